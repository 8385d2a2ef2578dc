"""What is done to a job. Each operation is a plain function of it, and resumes if it was cut off.

Any workflow manager can call them: `python operations.py OPERATION JOB_ID...`.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import signac
from signac.job import Job

from hoomd_h4d.analysis.report import as_json, plain
from hoomd_h4d.analysis.results import analyze as analyze_trials
from hoomd_h4d.case.case import build_case
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.run.checkpoint import Checkpoint
from hoomd_h4d.run.job import Job as Simulation
from hoomd_h4d.run.progress import Progress
from hoomd_h4d.run.session import run_to_end
from hoomd_h4d.run.storage import replacing
from hoomd_h4d.run.trajectory import TrajectoryWriter

EQUILIBRATED = "equilibrated.gsd"
_SETTLING = 4  # a later stage first repeats one part in this many of the equilibration
_FEWEST_TO_SPLIT = 4000  # molecules and ions. A smaller box is too narrow for two domains.


def resources(job: Job) -> dict[str, Any]:
    """The engine, threads, ranks and GPU that this job can use, of those that the project has."""
    offered = dict(job.project.doc["resources"])
    if "scanned" in job.sp or offered["engine"] == "builtin":
        # The paper's flights in water have a cutoff beyond half the box, which HOOMD-blue refuses.
        return offered | {"engine": "builtin", "ranks": 1, "gpu": False}
    large = sum(job.sp["case"]["system"]["counts"].values()) >= _FEWEST_TO_SPLIT
    return offered | {"ranks": offered["ranks"] if large else 1}


def equilibrate(job: Job) -> None:
    simulation, saved = _simulation(job, job.sp()["case"]), Path(job.fn("equilibrating.npz"))
    ranks = simulation.ranks
    resumed = ranks.share(lambda: Checkpoint.read(saved) if saved.exists() else None)
    with Progress(quiet=not ranks.root) as progress:
        for latest in simulation.equilibrate(resumed, progress):
            if ranks.root:
                latest.write(saved)
    if ranks.root:
        with replacing(Path(job.fn(EQUILIBRATED))) as scratch:
            scratch.unlink(missing_ok=True)
            frames = TrajectoryWriter(scratch, simulation.case.force_field)
            frames.write(0, latest.walk.states[0])
            frames.close()
        saved.unlink()


def tune(job: Job) -> None:
    simulation = _simulation(job, _later_case(job))
    seconds, say = job.doc["plan"]["tune_seconds"], Progress(not simulation.ranks.root).say
    tuned = simulation.tune(simulation.settings.protocols, simulation.start, seconds, say)
    if simulation.ranks.root:
        job.doc["protocol"] = resolve(simulation.case, tuned).case.table.document()["exchange"]


def measure(job: Job) -> None:
    length = job.doc()["plan"]["measure"]
    simulation = _simulation(job, _later_case(job) | {"run": length})
    run_to_end(simulation, Path(job.fn("measure")))
    if simulation.ranks.root:
        found = analyze_trials(job.fn("measure")).species
        beta_mu = {name: plain(each.beta_mu) for name, each in found.items()}
        job.doc.update({"beta_mu": beta_mu, "measured": length})


def run_open(job: Job) -> None:
    """Open to the salt. A run keeps its first beta_mu, even if the measurement goes on."""
    document, case = job.doc(), _later_case(job)
    beta_mu = document.get("open_beta_mu", document["beta_mu"]["salt"]["value"])
    case["exchange"] = {"salt": case["exchange"]["salt"] | {"beta_mu": beta_mu}}
    simulation = _simulation(
        job, case | {"run": document["plan"]["open"], "seed": case["seed"] + 1}
    )
    if simulation.ranks.root:
        job.doc["open_beta_mu"] = beta_mu
    run_to_end(simulation, Path(job.fn("open")))
    if simulation.ranks.root:
        job.doc["opened"] = document["plan"]["open"]


def analyze(job: Job) -> None:
    from hoomd_h4d.analysis.overview import overview
    from hoomd_h4d.analysis.page import write_report

    results = {}
    for run in ("measure", "open") if "opened" in job.doc else ("measure",):
        found = overview([Path(job.fn(run))], trials_only="scanned" in job.sp)
        write_report(found, Path(job.fn(run), "report.html"))
        everything = as_json(found)
        notes = [note for each in everything["details"].values() for note in each["notes"]]
        results[run] = {key: everything[key] for key in ("species", "chi_osmotic")}
        results[run]["notes"] = notes + everything["notes"]
    job.doc.update({"results": results, "analyzed": sampled(job)})


def compare(*jobs: Job) -> None:
    """Draw the figures of one study, small or full, and set its results beside the paper's."""
    import comparison

    folder = comparison_folder(*jobs)
    folder.mkdir(parents=True, exist_ok=True)
    comparison.write(jobs, folder)
    for job in jobs:
        job.doc["compared"] = sampled(job)


def comparison_folder(*jobs: Job) -> Path:
    return Path(jobs[0].project.fn("comparison"), jobs[0].sp["size"])


def sampled(job: Job) -> list[Any]:
    """How far the job's two runs have come. What is derived from them is stale if this changes."""
    document = job.doc()
    return [document.get("measured"), document.get("opened")]


def _later_case(job: Job) -> dict[str, Any]:
    case: dict[str, Any] = job.sp()["case"]
    return case | {
        "system": {"file": EQUILIBRATED},
        "md": case["md"] | {"equilibrate": case["md"]["equilibrate"] // _SETTLING},
        "exchange": job.doc().get("protocol", case["exchange"]),
    }


def _simulation(job: Job, document: dict[str, Any]) -> Simulation:
    case, offered = build_case(document, Path(job.fn("signac_statepoint.json"))), resources(job)
    return Simulation(case, offered["engine"], offered["threads"])


def main() -> None:
    each: list[Callable[[Job], None]] = [equilibrate, tune, measure, run_open, analyze]
    by_name = {operation.__name__: operation for operation in each}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("operation", choices=[*by_name, "compare"])
    parser.add_argument("ids", nargs="+", metavar="JOB_ID")
    options = parser.parse_args()
    project = signac.get_project(Path(__file__).parent)
    jobs = [project.open_job(id=job_id) for job_id in options.ids]
    if options.operation == "compare":
        compare(*jobs)
    else:
        for job in jobs:
            by_name[options.operation](job)


if __name__ == "__main__":
    main()
