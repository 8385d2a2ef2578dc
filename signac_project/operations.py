"""What is done to a job. Each operation is a plain function of it, and resumes if it was cut off.

Any workflow manager can call them: `python operations.py OPERATION JOB_ID...`. One that does not
apply to a job does nothing. Under MPI, hoomd-h4d gives a result only to the rank that should write.
"""

import argparse
import json
import shutil
import sys
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import conditions
import signac
from conditions import EQUILIBRATED, sampled
from signac.job import Job

import hoomd_h4d

_SETTLING = 4  # a later stage first repeats one part in this many of the equilibration
_FEWEST_TO_SPLIT = 4000  # molecules and ions. A smaller box is too narrow for two domains.


def resources(job: Job) -> dict[str, Any]:
    """The engine, threads, ranks and GPU that this job can use, of those that the project has."""
    offered = dict(job.project.doc["resources"])
    if "scanned" in job.sp or offered["engine"] == "builtin":
        # The paper's flights in water have a cutoff beyond half the box, which HOOMD-blue refuses.
        return offered | {"engine": "builtin", "ranks": 1, "gpu": False}
    large = sum(job.sp["case"]["system"].get("counts", {}).values()) >= _FEWEST_TO_SPLIT
    return offered | {"ranks": offered["ranks"] if large else 1}


def equilibrate(job: Job) -> None:
    if conditions.equilibrated(job):
        return
    window = conditions.is_window(job)  # its measurement goes on in the same folder
    case = _case(job, job.sp()["case"] | ({"run": job.doc()["plan"]["measure"]} if window else {}))
    folder = job.fn("measure" if window else "equilibrating")
    if file := hoomd_h4d.equilibrate_case(case, folder, **_engine(job)):
        file.replace(job.fn(EQUILIBRATED))
        if not window:
            shutil.rmtree(file.parent)


def tune(job: Job) -> None:
    if not conditions.protocol_chosen(job):
        case, minutes = _later_case(job), job.doc["plan"]["tune_seconds"] / 60
        case["md"]["equilibrate"] = 0
        if not (protocol := hoomd_h4d.tune_case(_case(job, case), minutes, **_engine(job))):
            return
        job.doc["protocol"] = protocol
    _leave_product(job, "tune")


def measure(job: Job) -> None:
    length = job.doc()["plan"]["measure"]
    if analysis := _run(job, _later_case(job) | {"run": length}, "measure"):
        found = analysis.as_dict()["species"]
        beta_mu = {name: each["beta_mu"] for name, each in found.items()}
        job.doc.update({"beta_mu": beta_mu, "measured": length})
        _leave_product(job, "measure")


def run_open(job: Job) -> None:
    """Open to the salt, if that is planned and its beta_mu is known."""
    if not conditions.measured(job):
        raise hoomd_h4d.InputError(f"job {job.id} cannot be opened before it is measured")
    if conditions.can_open(job):
        case, length, beta_mu = _later_case(job), job.doc()["plan"]["open"], _reservoir(job)
        case["exchange"] = {"salt": case["exchange"]["salt"] | {"beta_mu": beta_mu}}
        if not _run(job, case | {"run": length, "seed": case["seed"] + 1}, "open"):
            return
        job.doc.update({"open_beta_mu": beta_mu, "opened": length})
    elif "open" in job.doc["plan"]:
        print(f"job {job.id} stays closed: measure its salt for longer", file=sys.stderr)
    _leave_product(job, "run_open")


def analyze(job: Job) -> None:
    results = {}
    for run in ("measure", "open") if "opened" in job.doc else ("measure",):
        found = hoomd_h4d.analyze_runs(job.fn(run), trials_only="scanned" in job.sp)
        found.write_report(Path(job.fn(run), "report.html"))
        everything = found.as_dict()
        notes = [note for each in everything["details"].values() for note in each["notes"]]
        results[run] = {key: everything[key] for key in ("species", "chi_osmotic")}
        results[run]["notes"] = notes + everything["notes"]
    job.doc.update({"results": results, "analyzed": sampled(job)})
    _leave_product(job, "analyze")


def compare(*jobs: Job) -> None:
    """Draw one study's figures, and set its results beside the paper's, or pool a range."""
    import comparison

    if not conditions.all_analyzed(*jobs):
        print("the comparison waits until all jobs of its study are analysed", file=sys.stderr)
        return
    folder = conditions.comparison_folder(*jobs)
    folder.mkdir(parents=True, exist_ok=True)
    if conditions.is_window(jobs[0]):
        pooled = hoomd_h4d.analyze_runs(*sorted(job.fn("measure") for job in jobs))
        pooled.write_report(folder / "report.html")
        (folder / "range.json").write_text(json.dumps(pooled.as_dict()), encoding="utf-8")
    else:
        comparison.write(jobs, folder)
    for job in jobs:
        job.doc["compared"] = sampled(job)
        _leave_product(job, "compare")


def _leave_product(job: Job, operation: str) -> None:
    """row knows what is done only by the files that exist."""
    Path(job.fn(f"{operation}.done")).touch()


def _reservoir(job: Job) -> float:
    """An open run keeps its first beta_mu, even if the measurement goes on."""
    record = Path(job.fn("open/run.toml"))
    if not record.exists():
        return float(job.doc["beta_mu"]["salt"]["value"])
    first = tomllib.loads(record.read_text(encoding="utf-8"))
    return float(first["case"]["exchange"]["salt"]["beta_mu"])


def _later_case(job: Job) -> dict[str, Any]:
    case: dict[str, Any] = job.sp()["case"]
    if conditions.is_window(job):
        return case
    return case | {
        "system": {"file": EQUILIBRATED},
        "md": case["md"] | {"equilibrate": case["md"]["equilibrate"] // _SETTLING},
        "exchange": job.doc().get("protocol", case["exchange"]),
    }


def _case(job: Job, document: dict[str, Any]) -> hoomd_h4d.Case:
    return hoomd_h4d.build_case(document, job.fn("signac_statepoint.json"))


def _engine(job: Job) -> dict[str, Any]:
    return {key: resources(job)[key] for key in ("engine", "threads")}


def _run(job: Job, document: dict[str, Any], folder: str) -> hoomd_h4d.Analysis | None:
    case = _case(job, document)
    return hoomd_h4d.run_case(
        case, job.fn(folder), exit_if_signalled=True, trials_only=True, **_engine(job)
    )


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
        for size in {job.sp["size"] for job in jobs}:
            compare(*project.find_jobs({"size": size}))
    else:
        for job in jobs:
            by_name[options.operation](job)


if __name__ == "__main__":
    try:
        main()
    except (hoomd_h4d.InputError, hoomd_h4d.RunError) as error:
        sys.exit(f"error: {error}")
