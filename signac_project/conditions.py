"""How far a job has come."""

from pathlib import Path
from typing import Any

from signac.job import Job

EQUILIBRATED = "equilibrated.gsd"


def is_window(job: Job) -> bool:
    """Whether it is a part of a range of N."""
    return bool(job.sp["study"] == "range")


def equilibrated(job: Job) -> bool:
    return bool(job.isfile(EQUILIBRATED))


def protocol_chosen(job: Job) -> bool:
    return "protocol" in job.doc or "tune_seconds" not in job.doc["plan"]


def measured(job: Job) -> bool:
    return bool(job.doc.get("measured") == job.doc["plan"]["measure"])


def no_beta_mu(job: Job) -> bool:
    """Some measurement was too short, or had no overlap."""
    return measured(job) and not is_window(job) and None in job.doc["beta_mu"].values()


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
    product = "range.json" if is_window(jobs[0]) else "paper.md"
    return current and (comparison_folder(*jobs) / product).exists()


def comparison_folder(*jobs: Job) -> Path:
    return Path(jobs[0].project.fn("comparison"), jobs[0].sp["size"])


def sampled(job: Job) -> list[Any]:
    """How far the job's two runs have come. What is derived from them is stale if this changes."""
    document = job.doc()
    return [document.get("measured"), document.get("opened")]
