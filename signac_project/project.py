"""Gives signac-flow the workflow of `workflow.toml`."""

import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import operations
from conditions import (
    all_analyzed,
    analyzed,
    compared,
    equilibrated,
    measured,
    no_beta_mu,
    opened,
    protocol_chosen,
    runs_finished,
)
from flow import FlowProject, aggregator, get_environment
from flow.environment import DefaultSlurmEnvironment
from flow.scheduling.slurm import SlurmScheduler
from operations import resources

Condition = Callable[..., bool]


class Project(FlowProject):
    pass


class _AbsentScheduler(SlurmScheduler):
    def jobs(self) -> list[object]:
        return []

    def submit(self, script: str, *, pretend: bool = False, **_: object) -> None:
        if not pretend:
            raise SystemExit("this machine has no scheduler: use `run`, or `submit --pretend`")
        print(script)


class _AnySlurm(DefaultSlurmEnvironment):
    """signac-flow refuses a GPU on a cluster whose partitions it does not know."""

    @classmethod
    def is_present(cls) -> bool:
        return False  # `environment` below chooses it

    @classmethod
    def _get_scheduler_values(cls, context: dict[str, Any]) -> Any:
        return super()._get_scheduler_values(context | {"force": True})


class _NoCluster(_AnySlurm):
    """Lets `submit --pretend` show a SLURM script where there is no scheduler."""

    scheduler_type = _AbsentScheduler


def environment() -> Any:
    found = get_environment()
    if found.scheduler_type is None:
        return _NoCluster
    return _AnySlurm if found is DefaultSlurmEnvironment else found


def _directives(action: dict[str, Any]) -> dict[str, Any]:
    [time] = action.get("resources", {}).get("walltime", {"": "01:00:00"}).values()
    days, _, clock = time.rpartition(" days, ")
    hours = 24 * int(days or 0) + int(clock.partition(":")[0])
    if "equilibrate" not in (action["name"], action.get("from")):
        return {"np": 1, "walltime": hours, "memory": "2g"}
    return {
        "nranks": lambda job: 0 if resources(job)["ranks"] == 1 else resources(job)["ranks"],
        "np": lambda job: resources(job)["threads"] * resources(job)["ranks"],
        "ngpu": lambda job: resources(job)["ranks"] * resources(job)["gpu"],
        "walltime": hours,
    }


def _earlier(name: str) -> list[str]:
    return [n for one in _ACTIONS[name].get("previous_actions", []) for n in (*_earlier(one), one)]


# row knows what is done by files. Here a job's document tells, so that a longer plan is noticed.
_DONE: dict[str, Condition] = {
    "equilibrate": equilibrated,
    "tune": protocol_chosen,
    "measure": measured,
    "run_open": runs_finished,
    "analyze": analyzed,
    "compare": compared,
}
_WORKFLOW = tomllib.loads(Path(__file__).with_name("workflow.toml").read_text(encoding="utf-8"))
_ACTIONS = {action["name"]: action for action in _WORKFLOW["action"]}

for label in (equilibrated, protocol_chosen, measured, no_beta_mu, opened, analyzed):
    Project.label(label)

for name, action in _ACTIONS.items():
    operation, together = getattr(operations, name), name == "compare"
    directives = _directives(_ACTIONS.get(action.get("from"), {}) | action)
    groups = aggregator.groupby("size") if together else None
    Project.operation(operation, directives=directives, aggregator=groups)
    Project.post(_DONE[name])(operation)
    for condition in [all_analyzed] if together else map(_DONE.get, _earlier(name)):
        Project.pre(condition)(operation)

if __name__ == "__main__":
    Project(Path(__file__).parent, environment=environment()).main()
