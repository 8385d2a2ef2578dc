"""A study's figures, and its results beside the paper's."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from published import LJ_DIELECTRIC, VALUES, Published
from signac.job import Job

import hoomd_h4d

_SPCE_DIELECTRIC = 71.0  # only the Debye-Hückel curve depends on it
_SCANNED = {
    "steps": "$N_f$",
    "dt": r"$\delta t$",
    "screening": r"$\kappa_\mathrm{lr}$, $\kappa_\mathrm{sr}$, cutoff",
    "bias": r"$x_b$, $\alpha_b$",
}


class Estimate(NamedTuple):
    value: float
    error: float

    def __str__(self) -> str:
        decimals = max(1 - math.floor(math.log10(self.error or 1)), 0)
        return f"{self.value:.{decimals}f} ± {self.error:.{decimals}f}"


def write(jobs: Sequence[Job], folder: Path) -> None:
    for study, members in _grouped(jobs, lambda job: job.sp["study"]).items():
        if study != "concentration":
            _save(_efficiency(study, members), folder / study)
            continue
        for name, series in _grouped(members, _model_name).items():
            runs = [Path(job.fn("measure")) for job in series]
            dielectric = _SPCE_DIELECTRIC if name == "spce-nacl" else None
            isotherm = hoomd_h4d.analyze_concentrations(*runs, dielectric=dielectric)
            isotherm.write_report(folder / f"{name}.html")
            _save(isotherm.figure(), folder / name)
    (folder / "paper.md").write_text("\n".join(_table(jobs)) + "\n", encoding="utf-8")


def _efficiency(study: str, jobs: Sequence[Job]) -> Figure:
    """The acceptance, and the acceptance per step of the flight."""
    named = sorted({job.sp["scanned"] for job in jobs if isinstance(job.sp["scanned"], str)})
    figure = Figure(figsize=(7.0, 2.8), layout="constrained")
    axes = figure.subplots(1, 2)
    for (solvent, salt), series in sorted(_grouped(jobs, _counts).items()):
        rows = []
        for job in series:
            [(species, protocol)] = job.sp["case"]["exchange"].items()
            if rate := _result(job, species, "acceptance"):
                x = named.index(job.sp["scanned"]) if named else job.sp["scanned"]
                rows.append((x, *rate, protocol["flight"]["steps"]))
        x, value, error, steps = np.reshape(rows, (-1, 4)).T
        axes[0].errorbar(x, value, error, fmt="o", ms=3, label=f"{solvent} + {salt} pairs")
        axes[1].errorbar(x, value / steps, error / steps, fmt="o", ms=3)
    axes[0].legend(frameon=False, fontsize="small")
    ticks = sorted({job.sp["scanned"] for job in jobs})
    for each, y in zip(axes, (r"$P_\mathrm{acc}$", r"$P_\mathrm{acc} / N_f$"), strict=True):
        each.set(xlabel=_SCANNED[study.rpartition("-")[2]], ylabel=y)
        each.set_ylim(0, 1.2 * each.get_ylim()[1])  # room for the legend
        each.ticklabel_format(axis="y", scilimits=(-2, 2), useMathText=True)
        if named:
            each.set_xticks(range(len(named)), named, rotation=60)
        else:
            each.set(xscale="log", xlim=(ticks[0] / 1.3, ticks[-1] * 1.3))
            each.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            each.minorticks_off()
    return figure


def _table(jobs: Sequence[Job]) -> Iterator[str]:
    yield "# This study beside the paper\n"
    yield "A smaller box has finite-size effects of its own, which its error does not include.\n"
    yield "| system | quantity | paper | here | box here | difference |"
    yield "| --- | --- | --- | --- | --- | --- |"
    for paper in VALUES:
        job = next((job for job in jobs if _answers(job, paper)), None)
        ours = None if job is None else _result(job, paper.species, paper.quantity)
        difference, missing = "", "not run" if job is None else "too short, or no overlap"
        if ours and paper.error is not None:
            errors = abs(ours.value - paper.value) / math.hypot(ours.error, paper.error)
            difference = f"{errors:.1f} errors" + (", **disagrees**" if errors > 3 else "")
        elif ours:
            difference = f"{ours.value / paper.value:.2g} times the paper's"
        cells = (
            f"{paper.model}, {paper.solvent} + {paper.salt}",
            f"{paper.quantity} of {paper.species}"
            + (f" at {paper.scanned} steps" if paper.scanned else ""),
            f"{paper.value:g}" + (f" ± {paper.error:g}" if paper.error else ""),
            str(ours) if ours else missing,
            "" if job is None else "{} + {}".format(*_counts(job)),
            difference,
        )
        yield f"| {' | '.join(cells)} |"


def _answers(job: Job, paper: Published) -> bool:
    """A smaller box of the same composition answers for all but the counts themselves."""
    case, (solvent, salt) = job.sp["case"], _counts(job)
    return bool(
        (job.sp["study"], job.sp.get("scanned")) == (paper.study, paper.scanned)
        and case["model"]["name"] == paper.model
        and case["model"].get("dielectric", LJ_DIELECTRIC) == LJ_DIELECTRIC
        and paper.species in case["exchange"]
        and salt * paper.solvent == paper.salt * solvent
        and (solvent == paper.solvent or paper.quantity not in ("mean_n", "sigma_n"))
    )


def _result(job: Job, species: str, quantity: str) -> Estimate | None:
    run = job.doc["results"].get("measure" if quantity in ("beta_mu", "acceptance") else "open")
    found = run and run["species"][species]["var_n" if quantity == "sigma_n" else quantity]
    if not found:
        return None
    if quantity == "sigma_n":
        return Estimate(math.sqrt(found["value"]), found["error"] / math.sqrt(4 * found["value"]))
    return Estimate(found["value"], found["error"])


def _counts(job: Job) -> tuple[int, int]:
    counts = dict(job.sp["case"]["system"]["counts"])
    salt = counts.pop("salt")
    return sum(counts.values()), salt


def _model_name(job: Job) -> str:
    model = job.sp["case"]["model"]
    return str(model["name"]) + (f"-{model['dielectric']:g}" if "dielectric" in model else "")


def _grouped(jobs: Iterable[Job], key: Callable[[Job], Any]) -> dict[Any, list[Job]]:
    groups = defaultdict(list)
    for job in jobs:
        groups[key(job)].append(job)
    return groups


def _save(figure: Figure, stem: Path) -> None:
    for suffix in ("pdf", "png"):
        figure.savefig(f"{stem}.{suffix}", dpi=200)
