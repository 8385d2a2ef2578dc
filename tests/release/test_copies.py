"""The examples and the signac project, as people copied them from release 0.1.0, run unchanged.

They are cut short from outside. HOOMD_H4D_WHOLE_STUDY=1 gives the small study its own lengths.
"""

import hashlib
import os
import runpy
import shutil
import subprocess
import sys

import pytest
import signac
from release_support import RELEASE, frames, printed_json, rows

COPIES = RELEASE / "copies"


@pytest.fixture
def hoomd(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return pytest.importorskip("hoomd", reason="HOOMD-blue is absent")


def test_nobody_has_edited_the_copies():
    files = [path for path in sorted(COPIES.rglob("*")) if path.suffix in (".py", ".sh")]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in files))
    assert digest.hexdigest().startswith("97b4634c31b48109")


def test_the_polyelectrolyte_runs(hoomd, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["polyelectrolyte.py", "120"])
    script = runpy.run_path(str(COPIES / "examples/polyelectrolyte.py"))
    assert script["beta_mu"] == pytest.approx(-13.47, abs=0.5)  # as its manual says
    script["chain"].operations.writers[0].flush()
    assert len(set(script["counts"])) > 1 and frames(tmp_path / "chain")
    found = printed_json(capsys, "analyze", "chain", "--no-report")
    assert found["details"]["salt"]["trials"] == 120


def test_the_open_brine_runs(hoomd, tmp_path, monkeypatch):
    path, whole_run = str(COPIES / "examples/open_brine.py"), hoomd.Simulation.run

    def short_run(simulation, steps, *others, **options):
        by_the_script = sys._getframe(1).f_code.co_filename == path
        whole_run(simulation, 100 if by_the_script else steps, *others, **options)

    monkeypatch.setattr(hoomd.Simulation, "run", short_run)
    script = runpy.run_path(path)
    [trial] = rows(tmp_path / "brine")
    assert script["simulation"].timestep == 200
    assert (trial["n"], trial["outcome"]) == ("9", "flown")
    assert float(trial["beta_work"]) == pytest.approx(-313.8, abs=50)


def shorten(plan):
    plan["measure"]["trials"] = 80 if "open" in plan else 2
    if "open" in plan:
        plan["open"]["trials"] = 8
    if "tune_seconds" in plan:
        plan["tune_seconds"] = 0.001


def test_the_small_study_runs_every_job_to_the_end(tmp_path):
    folder = shutil.copytree(COPIES / "signac_project", tmp_path / "study")
    subprocess.run([sys.executable, "init.py"], cwd=folder, check=True)
    jobs = list(signac.get_project(folder))
    if not os.environ.get("HOOMD_H4D_WHOLE_STUDY"):
        for job in jobs:
            shorten(job.doc["plan"])
    subprocess.run([sys.executable, "project.py", "run"], cwd=folder, check=True)

    assert len(jobs) == 10 and sum("opened" in job.doc for job in jobs) == 1
    for job in jobs:
        assert "compared" in job.doc
        for run in job.doc["results"]:
            assert len(rows(folder / job.fn(run))) == job.doc["plan"][run]["trials"]
            assert job.isfile(f"{run}/report.html")
    made = {path.name for path in (folder / "comparison/small").iterdir()}
    assert made >= {"paper.md", "lj-salt-steps.png", "lj-electrolyte-0.2.pdf", "spce-nacl.html"}
