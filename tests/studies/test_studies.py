"""The signac project, on a study of a few trials."""

import ast
import importlib
import json
import math
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import signac
from user_support import IDEAL_SALT, ROOT, write_case

import hoomd_h4d
from hoomd_h4d.case import start_state
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.run.job import Job

SOURCES = sorted(ROOT.glob("signac_project/*.py"))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A copy of the project, from which its modules are imported."""
    made = shutil.ignore_patterns("workspace", "comparison", ".*", "*.json", "__pycache__")
    copy = shutil.copytree(ROOT / "signac_project", tmp_path / "project", ignore=made)
    monkeypatch.syspath_prepend(copy)
    yield copy
    for source in SOURCES:
        sys.modules.pop(source.stem, None)


def init(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["init.py", *arguments])
    importlib.import_module("init").main()


def tiny_study():
    """An ideal salt, whose beta_mu needs no flight."""
    types = {name: {"mass": 1.0} for name in ("solvent", "cation", "anion")}
    ideal = {name: {"charge": 0.0, "epsilon": 0.0} | table for name, table in types.items()}
    flight = {"flight": {"steps": 0}}
    case = {
        "temperature": 1.0,
        "pressure": 0.05,
        "seed": 1,
        "model": {"name": "lj-electrolyte", "types": ideal, "number_density": 0.05},
        "system": {"counts": {"solvent": 50, "salt": 1}},
        "md": {"equilibrate": 2000, "steps": 1},
        "exchange": {"salt": flight},
    }
    plan = {"tune_seconds": 0.001, "measure": {"trials": 40}, "open": {"trials": 30}}
    yield {"study": "concentration", "case": case}, plan


def large_study():
    for state_point, plan in tiny_study():
        state_point["case"]["system"]["counts"]["solvent"] = 5000
        yield state_point, plan


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def test_a_study_resumes_completes_and_then_does_nothing(folder, monkeypatch):
    monkeypatch.setattr(importlib.import_module("studies"), "small", tiny_study)
    init(monkeypatch)
    workflow, operations = map(importlib.import_module, ("project", "operations"))
    project = workflow.Project(folder)
    [job] = project

    def cut_off(self, latest, progress):
        stretches = equilibrate(self, latest, progress)
        yield from (next(stretches), next(stretches))
        raise KeyboardInterrupt

    def resumed(self, latest, progress, **more):
        starts.append(latest and latest.equilibrated_steps)
        return equilibrate(self, latest, progress, **more)

    equilibrate, starts = Job.equilibrate, []
    monkeypatch.setattr(Job, "equilibrate", cut_off)
    with pytest.raises(KeyboardInterrupt):
        operations.equilibrate(job)
    assert not workflow.equilibrated(job)
    monkeypatch.setattr(Job, "equilibrate", resumed)
    project.run()
    assert starts[0] == 1000
    labels = {"equilibrated", "protocol_chosen", "measured", "opened", "analyzed"}
    assert set(project.labels(job)) == labels
    measured = job.doc["results"]["measure"]["species"]["salt"]["beta_mu"]["value"]
    assert job.doc["open_beta_mu"] == measured
    assert "flight.steps" in (folder / job.fn("open/report.html")).read_text(encoding="utf-8")
    table = (folder / "comparison" / "small" / "paper.md").read_text(encoding="utf-8")
    assert "-14.81 ± 0.01" in table and "| 50 + 1 |" in table and "**disagrees**" in table

    before = stamps(folder)
    init(monkeypatch)
    project.run()
    assert stamps(folder) == before

    job.doc["plan"]["measure"]["trials"] = 50
    project.run(names=["measure", "run_open"])
    assert (folder / job.fn("measure/trials.csv")).read_text().count("\n") == 51
    assert set(project.labels(job)) == labels - {"analyzed"}

    job.doc["plan"]["open"]["trials"] = 35
    project.run(names=["run_open"])
    assert job.doc["open_beta_mu"] == measured != job.doc["beta_mu"]["salt"]["value"]
    assert (folder / job.fn("open/trials.csv")).read_text().count("\n") == 36


def row_actions(folder):
    """Each action with the keys that it inherits, as row's manual describes."""
    workflow = tomllib.loads((folder / "workflow.toml").read_text())
    own = {action["name"]: action for action in workflow["action"]}
    default = workflow["default"]["action"] | {"previous_actions": []}
    return {name: default | own.get(each.get("from"), {}) | each for name, each in own.items()}


def row_submit(folder):
    """As `row submit --cluster=none`, with one group for each action. Returns those that ran."""
    actions, workspace = row_actions(folder), folder / "workspace"

    def completed(name, directory):
        return all((directory / product).exists() for product in actions[name]["products"])

    eligible = {
        name: [
            directory.name
            for directory in sorted(workspace.iterdir())
            if not completed(name, directory)
            and all(completed(previous, directory) for previous in action["previous_actions"])
        ]
        for name, action in actions.items()
    }
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for name in filter(eligible.get, actions):
        command = actions[name]["command"].replace("{directories}", " ".join(eligible[name]))
        variables = os.environ | {"ACTION_NAME": name, "PATH": path}
        subprocess.run(["bash", "-c", command], cwd=folder, env=variables, check=True)
    return list(filter(eligible.get, actions))


def uneven_study():
    """Beside a job with every stage: one that is too short to open, and one that only measures."""
    [(state_point, plan)] = tiny_study()
    yield state_point, plan
    short = {"measure": {"trials": 2}}
    for steps, other in ((1, plan | short), (2, short)):
        case = state_point["case"] | {"exchange": {"salt": {"flight": {"steps": steps}}}}
        yield {"study": "lj-salt-steps", "scanned": steps, "case": case}, other


def test_the_actions_of_row_take_every_job_to_the_end(folder, monkeypatch, capfd):
    monkeypatch.setattr(importlib.import_module("studies"), "small", uneven_study)
    init(monkeypatch)
    project, operations = signac.get_project(folder), importlib.import_module("operations")
    with pytest.raises(hoomd_h4d.InputError, match="before it is measured"):
        operations.run_open(next(iter(project)))
    operations.compare(*project)
    assert not (folder / "comparison").exists()

    for action in ("equilibrate", "tune", "measure", "run_open", "analyze", "compare"):
        assert row_submit(folder) == [action]
    assert row_submit(folder) == []
    assert capfd.readouterr().err.count("stays closed") == 1
    done = {job.sp.get("scanned"): ("protocol" in job.doc, "opened" in job.doc) for job in project}
    assert done == {None: (True, True), 1: (True, False), 2: (False, False)}
    assert (folder / "comparison/small/lj-salt-steps.pdf").exists()

    before = stamps(folder)
    importlib.import_module("project").Project(folder).run()  # signac-flow agrees that all is done
    assert stamps(folder / "workspace").items() <= before.items()


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: source.name)
def test_the_project_stands_on_public_names_alone(source):
    used = []
    for node in ast.walk(ast.parse(source.read_text())):
        if isinstance(node, ast.Import):
            used += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            used += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            used.append(f"{node.value.id}.{node.attr}")
    ours = {name.removeprefix("hoomd_h4d.") for name in used if name.startswith("hoomd_h4d.")}
    assert ours <= set(hoomd_h4d.__all__)


def test_every_case_is_valid_and_the_full_study_answers_every_published_value(folder, monkeypatch):
    init(monkeypatch, "--full")
    jobs = list(signac.get_project(folder))
    comparison, studies = map(importlib.import_module, ("comparison", "studies"))
    for value in comparison.VALUES:
        assert sum(comparison._answers(job, value) for job in jobs) == 1, value
    for state_point, _ in (*studies.small(), *studies.full()):
        case = hoomd_h4d.build_case(state_point["case"], folder / "case")
        assert len(start_state(case)) and resolve(case).protocols


@pytest.mark.parametrize(
    ("options", "wanted", "unwanted"),
    [
        (["--threads", "8"], ["--ntasks=1\n", "--cpus-per-task=8\n"], ["mpiexec", "gpus"]),
        (
            ["--engine", "hoomd", "--ranks", "2", "--gpu"],
            ["--ntasks=2\n", "--cpus-per-task=1\n", "--gpus-per-task=1\n", "mpiexec -n 2"],
            [],
        ),
    ],
)
def test_the_batch_script_asks_for_what_the_job_uses(
    folder, monkeypatch, capsys, options, wanted, unwanted
):
    monkeypatch.setattr(importlib.import_module("studies"), "full", large_study)
    init(monkeypatch, "--full", *options)
    workflow = importlib.import_module("project")
    workflow.Project(folder, environment=workflow._NoCluster).submit(pretend=True)
    script = capsys.readouterr().out
    assert "#SBATCH -t 02:00:00" in script and "equilibrate" in script
    assert all(line in script for line in wanted) and not any(w in script for w in unwanted)


def test_a_range_runs_as_one_window_to_a_job_and_is_pooled(folder, monkeypatch, tmp_path):
    changes = {"exchange.salt.beta_mu": None, "exchange.salt.n_range": [0, 7], "run.trials": 100}
    case = write_case(tmp_path, IDEAL_SALT, changes)
    init(monkeypatch, "--range", str(case), "--windows", "2")
    workflow = importlib.import_module("project")
    project = workflow.Project(folder)
    project.run()
    assert sorted(job.sp()["case"]["exchange"]["salt"]["n_range"] for job in project) == [
        [0, 3],
        [3, 7],
    ]
    assert workflow.compared(*project) and not any(map(workflow.no_beta_mu, project))
    pooled = json.loads((folder / f"comparison/range-{case.stem}/range.json").read_text())
    exact = [2 * (n * math.log(216) - math.lgamma(n + 1)) for n in range(8)]
    assert pooled["details"]["salt"]["log_pi"]["value"] == pytest.approx(exact, abs=1e-6)
    with pytest.raises(SystemExit):
        init(monkeypatch, "--range", str(case), "--windows", "8")
