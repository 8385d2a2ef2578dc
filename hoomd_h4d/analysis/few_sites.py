"""The mean count of a reaction's product from its works, where only a few groups titrate.

Each flight is dear and most are rejected. But a rejected one still measures its step, as in
`hoomd_h4d.estimators.weights`.
"""

import math

import numpy as np
from scipy.special import gammaln

from hoomd_h4d.analysis import counts
from hoomd_h4d.analysis.samples import Samples
from hoomd_h4d.analysis.spans import Rows, run_numbers
from hoomd_h4d.analysis.stoichiometry import Stoichiometry, Tied
from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.estimators.step_fit import fit_all_steps
from hoomd_h4d.estimators.weights import Weights
from hoomd_h4d.system import Floats, Ints

FEWEST_CHANGES = 10
_MOST_STEPS = 8  # more groups are those of a chain, whose shape changes more slowly than any count


def moments_from_works(samples: Samples, name: str, tied: Tied) -> tuple[Estimate, float]:
    """The mean and the variance of its first product, to which some partners are `tied`."""
    if not (ends := reach(samples, name, tied)):
        raise NoEstimate("only the counts are trusted here")
    moves, (low, high), rows = samples.stoichiometry, ends, rows_of_the_step(samples, name)
    step, n = moves.step(name), rows["n"]
    spare = moves.start[moves.forms(name)[1]] % step
    fewest = fewest_independent(samples)
    if rows["accepted"].sum() < FEWEST_CHANGES or series.independent_samples(n) < fewest:
        raise NoEstimate("too short")

    def ideal(n: Ints) -> Floats:
        after, before = (
            sum(gammaln(at + slope * (spare + step * x) + 1) for at, slope in tied.values())
            for x in (n + 1, n)
        )
        return np.asarray(after - before)

    fit = fit_all_steps(rows["beta_work"], rows["inserting"], n, ideal, series.margin(n))
    if fit.span != (low, high - 1):
        raise NoEstimate("too short")
    mean, variance = Weights.of(fit, 0.0, low, high).moments()
    # A run that saw too little of the rarer form would claim too small an error with it.
    towards_the_middle = math.copysign(mean.error / variance.value, (low + high) / 2 - mean.value)
    nearer = Weights.of(fit, towards_the_middle, low, high).moments()[0]
    mean = mean.at_least(abs(nearer.value - mean.value))
    return Estimate(spare + step * mean.value, step * mean.error), step**2 * variance.value


def fewest_independent(samples: Samples) -> int:
    """Fewer than the counts take, unless runs are pooled or some count is slow."""
    fewest = counts.fewest_independent(samples)
    return counts.FEWEST_FOR_WORKS if fewest == series.FEWEST_INDEPENDENT else fewest


def reach(samples: Samples, name: str, tied: Tied) -> tuple[int, int] | None:
    """The same as `ends_of`, or None unless the works may serve."""
    moves = samples.stoichiometry
    product, step = moves.forms(name)[1], moves.step(name)
    steps = (moves.changes[other].get(product, 0) for other in moves.constants)
    if samples.opened or (samples.reactions[name]["span"] > 1).any():
        return None
    # The rows show only the first product, which a catalyst's steps do not raise.
    if moves.changes[name].get(product) != step or any(k % step for k in steps):
        return None
    low, high = ends_of(moves, name, tied)
    return (int(low), int(high)) if high - low <= _MOST_STEPS else None


def ends_of(moves: Stoichiometry, name: str, tied: Tied) -> tuple[float, float]:
    """The `n` at which a reaction runs out of a partner. The second may be infinite."""
    step = moves.step(name)
    spare = moves.start[moves.forms(name)[1]] % step
    empty = [(k, round((-at / k - spare) / step, 6)) for at, k in tied.values() if k]
    high = min((math.floor(n) for k, n in empty if k < 0), default=math.inf)
    return max(math.ceil(n) for k, n in empty if k > 0), high


def rows_of_the_step(samples: Samples, name: str) -> Rows:
    """Of all reactions that make its first product alike, with each one's ln_k off its works."""
    moves, parts = samples.stoichiometry, []
    for other in (other for other in samples.reactions if other in moves.constants):
        if (moves.forms(other), moves.step(other)) == (moves.forms(name), moves.step(name)):
            parts.append(rows := samples.kept(other))
            rows["beta_work"] -= moves.constants[other]
    rows, run = np.concatenate(parts), np.concatenate([run_numbers(part) for part in parts])
    return rows[np.lexsort((rows["trial"], run))]
