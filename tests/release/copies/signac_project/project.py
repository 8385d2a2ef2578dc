"""The workflow for signac-flow: when each operation is due, and what it asks of a cluster."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import operations
from flow import FlowProject, aggregator, get_environment
from flow.environment import DefaultSlurmEnvironment
from flow.scheduling.slurm import SlurmScheduler
from operations import resources, sampled
from signac.job import Job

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


def equilibrated(job: Job) -> bool:
    return bool(job.isfile(operations.EQUILIBRATED))


def protocol_chosen(job: Job) -> bool:
    return "protocol" in job.doc or "tune_seconds" not in job.doc["plan"]


def measured(job: Job) -> bool:
    return bool(job.doc.get("measured") == job.doc["plan"]["measure"])


def no_beta_mu(job: Job) -> bool:
    """Some measurement was too short, or had no overlap."""
    return measured(job) and None in job.doc["beta_mu"].values()


def can_open(job: Job) -> bool:
    return measured(job) and "open" in job.doc["plan"] and bool(job.doc["beta_mu"].get("salt"))


def opened(job: Job) -> bool:
    return "opened" in job.doc and job.doc["opened"] == job.doc["plan"].get("open")


def runs_finished(job: Job) -> bool:
    return measured(job) and (opened(job) or not can_open(job))


def analyzed(job: Job) -> bool:
    return runs_finished(job) and job.doc().get("analyzed") == sampled(job)


def all_analyzed(*jobs: Job) -> bool:
    return all(map(analyzed, jobs))


def compared(*jobs: Job) -> bool:
    current = all(job.doc().get("compared") == sampled(job) for job in jobs)
    return current and (operations.comparison_folder(*jobs) / "paper.md").exists()


def _simulating(hours: float) -> dict[str, Any]:
    return {
        "nranks": lambda job: 0 if resources(job)["ranks"] == 1 else resources(job)["ranks"],
        "np": lambda job: resources(job)["threads"] * resources(job)["ranks"],
        "ngpu": lambda job: resources(job)["ranks"] * resources(job)["gpu"],
        "walltime": hours,
    }


def _add(
    operation: Callable[..., None], after: list[Condition], until: Condition, **options: Any
) -> None:
    Project.operation(operation, **options)
    Project.post(until)(operation)
    for condition in after:
        Project.pre(condition)(operation)


for label in (equilibrated, protocol_chosen, measured, no_beta_mu, opened, analyzed):
    Project.label(label)

_SERIAL = {"np": 1, "walltime": 1, "memory": "2g"}
_add(operations.equilibrate, [], equilibrated, directives=_simulating(2))
_add(operations.tune, [equilibrated], protocol_chosen, directives=_simulating(2))
_add(operations.measure, [equilibrated, protocol_chosen], measured, directives=_simulating(24))
_add(operations.run_open, [can_open], opened, directives=_simulating(24))
_add(operations.analyze, [runs_finished], analyzed, directives=_SERIAL)
_add(
    operations.compare,
    [all_analyzed],
    compared,
    directives=_SERIAL,
    aggregator=aggregator.groupby("size"),
)

if __name__ == "__main__":
    Project(Path(__file__).parent, environment=environment()).main()
