"""The errors of estimates from leaps, on Gaussian works round a known curve."""

import math
from functools import partial

import numpy as np
import pytest
from scipy.special import softmax

from hoomd_h4d.estimators import windows
from hoomd_h4d.estimators.bennett import NotDecorrelated, bennett, bennett_at_fixed_n
from hoomd_h4d.estimators.range_fit import log_ways
from hoomd_h4d.estimators.series import NoEstimate
from hoomd_h4d.estimators.step_fit import fit_all_steps
from hoomd_h4d.estimators.weights import counts_from_works
from hoomd_h4d.moves.leap import LEAPING_SHARE, least_count

IDEAL = partial(log_ways, [(1, 0), (1, 0)])
N = np.arange(80)
_ROOT = np.sqrt((N + 0.5) / 9)
# By step: about that of NaCl in 500 waters, and that of ions which all pair up.
BRINE = IDEAL(N) - 2.34 * _ROOT / (1 + 1.15 * _ROOT) + 0.25 * _ROOT**2 - 0.5 / (N + 1) - 317
PAIRED = np.log1p(N)


def works(rng, truth, inserting, waste):
    return (
        truth + np.where(inserting, waste, -waste) + rng.normal(0, (2 * waste) ** 0.5, len(truth))
    )


def measured(seed, curve, n, units, rounds, waste, ideal=IDEAL):
    """With as many single rounds as leaps, and the twelve that come first."""
    rng, up, low = np.random.default_rng(seed), np.tile([False, True], rounds + 12), n - units // 2
    singles = works(rng, np.full(len(up), curve[n]), up, max(waste, 2.4))
    leaping = up[: 2 * rounds]
    leaps = works(rng, np.full(2 * rounds, curve[low:][:units].sum()), leaping, waste)
    columns, flown = (leaps, leaping, low + units * ~leaping), np.full(2 * rounds, units)
    found = windows.routes(lambda: bennett_at_fixed_n(singles, up).estimate, columns, flown, ideal)
    return windows.combined(found)


def scores_of(estimate, truth, seeds):
    """Each deviation in errors, and the errors, of the seeds that give a number."""
    found = []
    for seed in range(seeds):
        try:
            found.append(estimate(seed))
        except NoEstimate:
            continue
    values, errors = np.array([(each.value, each.error) for each in found]).T
    return (values - truth) / errors, errors


@pytest.mark.parametrize(("rounds", "waste"), [(10, 2.7), (16, 2.7), (24, 4.5)])
def test_a_few_leaps_give_errors_that_cover(rounds, waste):
    estimate = partial(measured, curve=BRINE, n=9, units=5, rounds=rounds, waste=waste)
    scores, errors = scores_of(estimate, BRINE[9], 200)
    assert len(scores) > 190 and np.median(errors) < 0.16
    assert abs(scores.mean()) < 0.2 and 0.8 < scores.std() < 1.1
    assert np.mean(np.abs(scores) < 2) > 0.93


@pytest.mark.parametrize("ideal", [IDEAL, windows.unknown_salt])
@pytest.mark.parametrize(("n", "units"), [(3, 3), (6, 5), (2, 5)])
def test_the_bend_of_a_window_stays_within_the_error_of_exact_leaps(n, units, ideal, monkeypatch):
    """Without its share of the error, it does not."""

    def score(curve):
        found = measured(0, curve, n, units, 20, 1e-8, ideal)
        return abs(found.value - curve[n]) / found.error

    assert score(BRINE) < 1 and score(PAIRED) < 1.6
    monkeypatch.setattr(windows, "_DOUBTFUL_SHARE", 0.0)
    assert score(PAIRED) > 3


def test_leaps_over_a_kink_are_found_out_by_the_single_flights():
    with pytest.raises(NotDecorrelated, match="leap = 1"):
        measured(0, BRINE + 4.0 * (N > 9), 9, 5, 100, 2.0)


def open_run(seed, curve, beta_mu, units, trials, waste, single_waste=3.8):
    """Its works, directions, counts and units, by the rules of a `LeapingMove`."""
    rng, sums, rows = np.random.default_rng(seed), np.r_[0, np.cumsum(curve)], []
    n = rng.choice(len(sums), p=softmax(beta_mu * np.arange(len(sums)) - sums))
    for leaping, coin, noise, luck in zip(
        *rng.random((2, trials)), rng.normal(size=trials), rng.exponential(size=trials), strict=True
    ):
        up, sign = coin < 0.5, 1 if coin < 0.5 else -1
        k = units if leaping < LEAPING_SHARE and n - (not up) >= least_count(units) else 1
        low, lost, work = n - k * (not up), waste if k > 1 else single_waste, math.nan
        if low >= least_count(k):
            work = sums[low + k] - sums[low] + sign * lost + noise * (2 * lost) ** 0.5
        rows.append((work, up, n, k))
        n += sign * k * (sign * (work - k * beta_mu) < luck)
    return tuple(map(np.array, zip(*rows, strict=True)))


@pytest.mark.parametrize("step", [2, 9])
def test_an_open_run_with_leaps_gives_errors_that_cover(step):
    """At the lower beta_mu, most of the run is below the counts from which leaps start."""
    beta_mu = BRINE[step]
    runs = [open_run(seed, BRINE, beta_mu, 3, 800, 4.0) for seed in range(80)]

    def mean_n(seed):
        work, up, n, units = runs[seed]
        return counts_from_works(fit_all_steps(work, up, n, IDEAL, units=units), beta_mu)[0]

    exact = N @ softmax(np.r_[0, np.cumsum(beta_mu - BRINE)[:-1]])
    by_works = scores_of(mean_n, exact, len(runs))[0]
    pooled = scores_of(lambda i: bennett(*runs[i][:2], runs[i][3]), beta_mu, len(runs))[0]
    for scores in (by_works, pooled):
        assert len(scores) > 70 and abs(scores.mean()) < 0.35 and scores.std() < 1.2
