"""Estimators against closed forms, and their errors against their own scatter."""

import numpy as np
import pytest
from scipy.signal import lfilter

from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.bennett import bennett
from hoomd_h4d.estimators.series import NoEstimate

BETA_MU = -313.8
REPEATS = 100


def noise(rng, size, memory=0.0):
    """Unit variance, and the autocorrelation memory^lag."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(size + 500))[500:]


def gaussian_works(rng, size, width, share_inserting=0.5):
    """Crooks' relation puts the two means at beta_mu +- width^2 / 2."""
    inserting = rng.random(size) < share_inserting
    dissipation = width**2 / 2 + width * noise(rng, size)
    return BETA_MU + np.where(inserting, dissipation, -dissipation), inserting


def assert_calibrated(estimates, truth):
    """Unbiased within four errors of the mean, with errors the size of the scatter."""
    values, errors = np.transpose([(e.value, e.error) for e in estimates])
    assert abs(values.mean() - truth) < 4 * values.std() / np.sqrt(len(values))
    assert errors.mean() / values.std() == pytest.approx(1, abs=4 / np.sqrt(2 * len(values)))


@pytest.mark.parametrize(("width", "share"), [(1.0, 0.5), (4.0, 0.5), (2.0, 0.15)])
def test_bennett_finds_beta_mu_and_its_error(width, share):
    rng = np.random.default_rng(1)
    runs = [gaussian_works(rng, 1000, width, share) for _ in range(REPEATS)]
    assert_calibrated([bennett(*run) for run in runs], BETA_MU)


def test_bennetts_error_allows_for_correlation():
    rng = np.random.default_rng(2)
    inserting = np.arange(3000) % 2 == 0
    works = [
        BETA_MU + np.where(inserting, 2.0, -2.0) + 2 * noise(rng, 3000, memory=0.9)
        for _ in range(REPEATS)
    ]
    assert_calibrated([bennett(work, inserting) for work in works], BETA_MU)
    order = rng.permutation(3000)
    with pytest.raises(AssertionError):
        assert_calibrated([bennett(work[order], inserting[order]) for work in works], BETA_MU)


def test_a_trial_without_work_is_still_an_attempt():
    """If half of all insertions cannot succeed, inserting costs ln 2 more."""
    rng = np.random.default_rng(3)
    work, inserting = gaussian_works(rng, 4000, 1.0)
    lost = inserting & (rng.random(4000) < 0.5)
    counted = bennett(np.where(lost, np.nan, work), inserting)
    ignored = bennett(work[~lost], inserting[~lost])
    assert abs(counted.value - BETA_MU - np.log(2)) < 4 * counted.error
    assert abs(ignored.value - BETA_MU - np.log(2)) > 10 * ignored.error


def test_an_enormous_work_counts_like_none():
    work, inserting = gaussian_works(np.random.default_rng(4), 400, 1.0)
    overlapping = inserting & (np.arange(400) < 50)
    enormous, none = (bennett(np.where(overlapping, w, work), inserting) for w in (1e200, np.nan))
    assert enormous.value == pytest.approx(none.value, abs=1e-8)


@pytest.mark.parametrize(
    ("size", "width", "reason"), [(12, 1, "too short"), (500, 9, "no overlap")]
)
def test_bennett_gives_no_number_that_the_data_do_not_support(size, width, reason):
    with pytest.raises(NoEstimate, match=reason):
        bennett(*gaussian_works(np.random.default_rng(5), size, width))


@pytest.mark.parametrize("memory", [0.0, 0.9])
def test_mean_variance_and_autocorrelation_time_of_a_known_process(memory):
    rng = np.random.default_rng(6)
    runs = [3 + 2 * noise(rng, 4000, memory) for _ in range(REPEATS)]
    assert_calibrated([series.mean(run) for run in runs], 3.0)
    assert_calibrated([series.variance(run) for run in runs], 4.0)
    times = [series.autocorrelation_time(run) for run in runs]
    exact = (1 + memory) / (1 - memory) / 2
    assert exact * 0.95 < np.mean(times) < exact + 2 * np.std(times)  # it errs on the long side


def test_only_a_transient_is_dropped():
    steady = noise(np.random.default_rng(7), 4000, memory=0.8)
    assert series.equilibration(steady) == 0
    # The transient has sunk into the noise after 100 ln 20 = 300 samples.
    assert 200 <= series.equilibration(steady + 20 * np.exp(-np.arange(4000) / 100)) <= 1000


def test_an_excursion_after_a_typical_start_is_kept_however_long_the_rest():
    steady, time = noise(np.random.default_rng(7), 4000, memory=0.8), np.arange(4000)
    steady[0] = 0.0
    assert series.equilibration(steady + 4 * steady.std() * (abs(time - 900) < 200)) == 0
    assert series.equilibration(steady + 4 * steady.std() * np.exp(-time / 200) * (time > 0)) > 0


def test_an_excursion_of_a_short_run_is_not_taken_for_equilibration():
    """Dropping it would leave a quiet stretch, whose small variance passes for a converged one."""
    quiet = np.tile([9, 10, 11, 10, 9, 8, 7, 8], 3)
    excursion = [*range(9, 18), *range(18, 9, -1)]
    assert series.equilibration(np.repeat([*excursion, *quiet], 10)) == 0
    assert series.equilibration(np.repeat([*excursion[9:], *quiet], 10)) >= 60
