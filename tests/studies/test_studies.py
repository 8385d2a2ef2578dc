"""The signac project, on a study of a few trials."""

import importlib
import shutil
import sys

import pytest
import signac
from user_support import ROOT

from hoomd_h4d.case import start_state
from hoomd_h4d.case.case import build_case
from hoomd_h4d.case.settings import resolve

MODULES = ("comparison", "init", "operations", "project", "published", "studies")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A copy of the project, from which its modules are imported."""
    made = shutil.ignore_patterns("workspace", "comparison", ".*", "*.json", "__pycache__")
    copy = shutil.copytree(ROOT / "signac_project", tmp_path / "project", ignore=made)
    monkeypatch.syspath_prepend(copy)
    yield copy
    for name in MODULES:
        sys.modules.pop(name, None)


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

    def resumed(self, latest, progress):
        starts.append(latest and latest.equilibrated_steps)
        return equilibrate(self, latest, progress)

    equilibrate, starts = operations.Simulation.equilibrate, []
    monkeypatch.setattr(operations.Simulation, "equilibrate", cut_off)
    with pytest.raises(KeyboardInterrupt):
        operations.equilibrate(job)
    assert not workflow.equilibrated(job)
    monkeypatch.setattr(operations.Simulation, "equilibrate", resumed)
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


def test_every_case_is_valid_and_the_full_study_answers_every_published_value(folder, monkeypatch):
    init(monkeypatch, "--full")
    jobs = list(signac.get_project(folder))
    comparison, studies = map(importlib.import_module, ("comparison", "studies"))
    for value in comparison.VALUES:
        assert sum(comparison._answers(job, value) for job in jobs) == 1, value
    for state_point, _ in (*studies.small(), *studies.full()):
        case = build_case(state_point["case"], folder / "case")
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
