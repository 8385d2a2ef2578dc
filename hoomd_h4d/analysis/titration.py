"""The titration curve of a `[reservoir]` with a list of pH, from the counts of all its points."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.special import logit

from hoomd_h4d.analysis.composition import concentrations
from hoomd_h4d.analysis.estimates import Results
from hoomd_h4d.analysis.partner_counts import PartnerCounts
from hoomd_h4d.analysis.reactions import apparent_pka, protons
from hoomd_h4d.analysis.reservoir_errors import shifts_of
from hoomd_h4d.analysis.samples import Samples
from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.reweighting import OpenRun, Reweighting, Target
from hoomd_h4d.estimators.series import Column, Estimate, NoEstimate
from hoomd_h4d.system import Floats

_SPACING, _MOST_STEPS, _WIDEST_GAP = 0.05, 150, 3.0  # of pH
_SAME_VOLUME = 0.02

Run = tuple[Samples, Results]


@dataclass
class Titration:
    """Each list is along `pH`, and has None where the samples do not support a number."""

    pH: list[float] = field(default_factory=list)
    """That of each point, and a grid between them."""
    degree: dict[str, Column] = field(default_factory=dict)
    apparent_pka: dict[str, Column] = field(default_factory=dict)
    partition_coefficient: dict[str, Column] = field(default_factory=dict)
    pka_at_half: dict[str, Estimate | None] = field(default_factory=dict)
    """The pH at which the degree is 1/2."""
    notes: list[str] = field(default_factory=list)


def titration_of(runs: Sequence[Run]) -> Titration | None:
    """None unless they are at several pH, in rising order, and titrate something."""
    reservoirs, (first, results) = [samples.reservoirs[0] for samples, _ in runs], runs[0]
    if len({each.asked.get("pH") for each in reservoirs}) < max(len(runs), 2) or first.measuring:
        return None
    if not (names := [name for name in results.reactions if name in reservoirs[0].pKa]):
        return None
    found = Titration()
    ions = [ion for ion in reservoirs[0].ions if ion in first.stoichiometry.changing]
    found.degree, found.apparent_pka, found.partition_coefficient = (
        {name: Column() for name in keys} for keys in (names, names, ions)
    )
    for stretch in _stretches(filter(_has_mixed, runs)):
        with suppress(NoEstimate):
            _Stretch(stretch).extend(found)
    found.pka_at_half = {name: _half(found.pH, found.degree[name]) for name in names}
    found.notes = [_no_half(runs, name) for name in names if not found.pka_at_half[name]]
    return found


def _stretches(runs: Iterable[Run]) -> list[list[Run]]:
    """Across a wide gap, the reservoirs of two points do not tell those between them."""
    found = list[list[Run]]()
    for run in runs:
        last = found[-1][-1] if found else None
        if not last or _states(last) != _states(run) or _pH(run) - _pH(last) > _WIDEST_GAP:
            found.append([])
        found[-1].append(run)
    return found


def _pH(run: Run) -> float:
    return float(run[0].reservoirs[0].asked["pH"])


def _has_mixed(run: Run) -> bool:
    samples, results = run
    titrated = [results.reactions[name] for name in samples.reservoirs[0].pKa]
    if not (samples.tables and any(each.degree for each in titrated)):
        return False
    counts = _counts(samples)
    return len(counts) >= series.FEWEST_INDEPENDENT and not any(map(series.too_slow, counts.T))


def _counts(samples: Samples) -> Floats:
    bodies = sorted(samples.tables[0].counts)
    return np.vstack([np.transpose([one.counts[b] for b in bodies]) for one in samples.tables])


def _states(run: Run) -> tuple[list[str], list[float]]:
    """Points share their samples if their moves reach the same counts."""
    moves, bodies = run[0].stoichiometry, sorted(run[0].tables[0].counts)
    changes = moves.matrix(bodies, moves.constants)
    kept = np.eye(len(bodies)) - changes @ np.linalg.pinv(changes)
    return bodies, np.append(kept, kept @ [moves.start[b] for b in bodies]).round(6).tolist()


class _Stretch:
    """Some neighbouring points, and the reservoirs between them."""

    def __init__(self, runs: Sequence[Run]) -> None:
        every = [samples for samples, _ in runs]
        self._moves, self._bodies = every[0].stoichiometry, sorted(every[0].tables[0].counts)
        self._reservoirs = [each.reservoirs[0] for each in every]
        self._pH = np.array([_pH(run) for run in runs])
        self._volumes = np.array([each.most_kept()["volume"].mean() for each in every])
        self._densities = np.array([self._outside(each) for each in every])
        potentials = np.array([self._by_body(x, x.stoichiometry.constants) for x in every])
        self._beyond_ideal = potentials - np.log(self._densities)
        shifts = [shifts_of(each.reservoirs[0]) for each in every]
        self._shifts = [
            np.array(
                [self._by_body(x, own.get(key, {})) for x, own in zip(every, shifts, strict=True)]
            )
            for key in dict.fromkeys(key for own in shifts for key in own)
        ]
        self._runs = Reweighting(
            [
                OpenRun(_counts(run[0]), own, list(_known(run, self._bodies)))
                for run, own in zip(runs, potentials, strict=True)
            ]
        )

    def extend(self, found: Titration) -> None:
        grid = list(self._grid())
        if found.pH:  # a gap, which no line may cross
            found.pH.append((found.pH[-1] + grid[0]) / 2)
            for columns in (found.degree, found.apparent_pka, found.partition_coefficient):
                for column in columns.values():
                    column.append(None)
        for pH in grid:
            target = self._at(pH)
            found.pH.append(pH)
            for name, column in found.degree.items():
                column.append(degree := self._degree(name, pH, target))
                found.apparent_pka[name].append(
                    degree and apparent_pka(self._moves, name, pH, degree)
                )
            for ion, column in found.partition_coefficient.items():
                column.append(self._partition(ion, pH, target))

    def _grid(self) -> Iterator[float]:
        spacing = _SPACING * max(math.ceil(np.ptp(self._pH) / _SPACING / _MOST_STEPS), 1)
        for low, high in pairwise(self._pH):
            steps = math.ceil(round((high - low) / spacing, 6))
            yield from np.linspace(low, high, steps, endpoint=False).round(10).tolist()
        yield float(self._pH[-1])

    def _at(self, pH: float) -> Target:
        return self._runs.at(np.log(self._density(pH)) + self._between(self._beyond_ideal, pH))

    def _degree(self, name: str, pH: float, target: Target) -> Estimate | None:
        reactant, product = map(self._only, self._moves.forms(name))
        if not target.supports(reactant, product):
            return None
        both = target.means @ (reactant + product)
        degree = float(target.means @ product / both)
        rest = self._mean((product - degree * (reactant + product)) / both, pH, target)
        return Estimate(degree + rest.value, rest.error)

    def _partition(self, ion: str, pH: float, target: Target) -> Estimate | None:
        """The counts have no volume beside them, so that must be all but fixed between points."""
        near = self._volumes[list(self._neighbours(pH))]
        if not target.supports(own := self._only(ion)) or np.ptp(near) > _SAME_VOLUME * near[0]:
            return None
        outside = self._density(pH) @ own * np.interp(pH, self._pH, self._volumes)
        found = self._mean(own, pH, target).times(float(1 / outside))
        unsure = np.interp(pH, self._pH, [each.density_error(ion) for each in self._reservoirs])
        return found.widened(found.value * float(unsure))

    def _mean(self, factors: Floats, pH: float, target: Target) -> Estimate:
        carried = (target.covariance(factors, self._between(each, pH)) for each in self._shifts)
        return target.mean(factors).widened(math.hypot(*carried))

    def _density(self, pH: float) -> Floats:
        """Acid adds ions as 10^-pH, and base as 10^pH."""
        low, high = self._neighbours(pH)
        first, last = self._densities[[low, high]]
        if low == high:
            return np.asarray(first)
        rate = math.log(10) * np.where(last > first, 1, -1)
        way = np.expm1(rate * (pH - self._pH[low])) / np.expm1(rate * np.ptp(self._pH[[low, high]]))
        return np.asarray(first + way * (last - first))

    def _neighbours(self, pH: float) -> tuple[int, int]:
        return int(np.searchsorted(self._pH, pH, "right")) - 1, int(np.searchsorted(self._pH, pH))

    def _between(self, by_point: Floats, pH: float) -> Floats:
        return np.array([np.interp(pH, self._pH, column) for column in by_point.T])

    def _outside(self, samples: Samples) -> list[float]:
        """The number density of each body in the reservoir, or 1."""
        assert samples.record
        molarity, unit = concentrations(samples.record), samples.record.units.molarity
        return [molarity.get(body, 0.0) * unit or 1.0 for body in self._bodies]

    def _by_body(self, samples: Samples, constants: dict[str, float]) -> Floats:
        """Chemical potentials that give the moves these constants. What is conserved has none."""
        moves = samples.stoichiometry
        changes = moves.matrix(self._bodies, moves.independent)
        return np.asarray(
            np.linalg.pinv(changes.T) @ [constants.get(n, 0.0) for n in moves.independent]
        )

    def _only(self, body: str) -> Floats:
        return np.asarray(np.eye(len(self._bodies))[self._bodies.index(body)])


def _half(grid: Sequence[float], degrees: Column) -> Estimate | None:
    """Between two steps of the grid, where the logarithm of the ratio is all but straight."""
    for (low, a), (high, b) in pairwise(zip(grid, degrees, strict=True)):
        if a and b and (a.value < 0.5) != (b.value < 0.5):
            first, last = logit([a.value, b.value])
            way, slope = first / (first - last), abs(last - first) / (high - low) / 4
            error = a.error + way * (b.error - a.error)
            return Estimate(float(low + way * (high - low)), float(error / slope))
    return None


def _known(
    run: Run, bodies: Sequence[str]
) -> Iterator[tuple[Callable[[Floats], Floats], Estimate]]:
    """The means of a point that rest on more than its `counts.csv`, with only their own errors."""
    samples, results = run
    moves = samples.stoichiometry

    def units(unit: Mapping[str, int], counts: Floats) -> Floats:
        return np.asarray(
            np.min([counts[:, bodies.index(b)] // k for b, k in unit.items()], axis=0)
        )

    for product, name in {moves.forms(name)[1]: name for name in moves.reacting}.items():
        with suppress(NoEstimate):
            yield partial(units, {product: 1}), PartnerCounts(samples, name).mean(product)
    for name, found in results.species.items():
        if found.by_histogram:
            yield partial(units, moves.changes[name]), found.by_histogram.mean_n


def _no_half(runs: Sequence[Run], name: str) -> str:
    """Say where a further point would give it."""
    sign = protons(runs[0][0].stoichiometry, name)
    degrees = ((run[1].reactions[name].degree, _pH(run)) for run in runs)
    known = [(sign * (degree.value - 0.5), pH) for degree, pH in degrees if degree]
    for (a, low), (b, high) in pairwise(known):
        if a <= 0 < b:
            advice = f"add a point near pH {low - a * (high - low) / (b - a):.2f}, or run longer"
            return f"{name}: no pKa at a degree of 1/2, since the samples do not reach it: {advice}"
    return f"{name}: no pKa at a degree of 1/2, since no two points with a degree lie round it"
