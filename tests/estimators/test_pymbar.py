"""Bennett's estimate and its error, against pymbar's."""

import numpy as np
import pytest
from pymbar.other_estimators import bar

from hoomd_h4d.estimators.bennett import bennett

BETA_MU = -14.8
HOPELESS = 300.0  # a dissipation that pymbar can take in place of a trial without work


def gaussian(rng, inserting, dissipation):
    sign = np.where(inserting, 1, -1)
    return BETA_MU + sign * rng.normal(dissipation, np.sqrt(2 * dissipation), len(sign))


def skewed(rng, inserting, shape):
    """Two gamma densities whose scales are 1 / (b - 1) and 1 / b obey Crooks' relation."""
    return BETA_MU - shape * np.log(3) + rng.gamma(shape, np.where(inserting, 2, 2 / 3))


def by_pymbar(works, inserting):
    works = np.where(np.isnan(works), BETA_MU + np.where(inserting, 1, -1) * HOPELESS, works)
    found = bar(works[inserting], -works[~inserting])
    return found["Delta_f"], found["dDelta_f"]


@pytest.mark.parametrize("without_work", [0.0, 0.3])
@pytest.mark.parametrize("share_inserting", [0.5, 0.15])
@pytest.mark.parametrize(("draw", "size"), [(gaussian, 0.5), (gaussian, 8.0), (skewed, 4.0)])
def test_independent_works(draw, size, share_inserting, without_work):
    rng = np.random.default_rng(1)
    inserting = rng.random(20_000) < share_inserting
    works = draw(rng, inserting, size)
    works[rng.random(len(works)) < without_work] = np.nan
    value, error = by_pymbar(works, inserting)
    assert value == pytest.approx(BETA_MU, abs=4 * error)
    ours = bennett(works, inserting)
    assert ours.value == pytest.approx(value, abs=1e-8)
    assert ours.error == pytest.approx(error, rel=0.1)


def test_correlated_works_have_the_error_of_the_independent_ones_among_them():
    """Each work repeats, as in a chain that moves one time in five. pymbar does not see that."""
    rng, chance = np.random.default_rng(2), 0.2
    inserting = rng.random(5000) < 0.5
    repeats = rng.geometric(chance, len(inserting))
    works, inserting = gaussian(rng, inserting, 3.0).repeat(repeats), inserting.repeat(repeats)
    value, error = by_pymbar(works, inserting)
    inefficiency = 2 / chance - 1
    ours = bennett(works, inserting)
    assert ours.value == pytest.approx(value, abs=1e-8)
    assert ours.error == pytest.approx(error * np.sqrt(inefficiency), rel=0.15)
