"""How often the truth lies within the errors of a degree, an ln_k and a selectivity."""

import math
from dataclasses import replace

import made_up_reactions as made_up
import numpy as np
import pytest
from made_up_reactions import ACID, SWAP, VOLUME, coverage
from scipy.signal import lfilter
from scipy.special import gammaln, softmax

from hoomd_h4d.analysis.overview import overview
from hoomd_h4d.analysis.results import analyze
from hoomd_h4d.analysis.watch import watch
from hoomd_h4d.estimators.occupancy import equilibration, mean
from hoomd_h4d.formats.log_ensemble import LogEnsemble
from hoomd_h4d.formats.record import Record
from hoomd_h4d.model.reservoir import Reservoir

ONE_GROUP = {"HA": 1, "A": 0, "Na": 0}
RUNS = 50


def one_group(folder, rng, degree, trials, waste=1.5):
    ln_k = math.log(degree / (1 - degree) / VOLUME)
    return made_up.opened(folder, rng, ACID, ONE_GROUP, ln_k, trials, waste)


@pytest.mark.parametrize(("degree", "trials"), [(0.5, 200), (0.9, 400)])
def test_the_works_give_the_degree_of_one_group_from_a_few_dozen_changes(tmp_path, degree, trials):
    rng = np.random.default_rng(1)
    every = [analyze(one_group(tmp_path, rng, degree, trials)) for _ in range(RUNS)]
    found = [each.reactions["one"] for each in every if each.reactions["one"].degree]
    assert len(found) > 0.9 * RUNS and np.mean([each.degree_by_works for each in found]) > 0.8
    coverage([each.degree for each in found], degree)


def test_a_group_that_has_changed_a_few_times_has_no_degree_but_a_forecast(tmp_path):
    rng = np.random.default_rng(2)
    folder = one_group(tmp_path, rng, 0.5, 40, waste=3.0)
    found = analyze(folder).reactions["one"]
    assert found.degree is None and any("no degree, too short" in note for note in found.notes)
    [(key, _, early)] = watch(folder, 40, [])
    later = analyze(one_group(tmp_path, rng, 0.5, 1000, waste=3.0)).reactions["one"].degree
    assert key == "degree" and early.first > 1 and 0.4 < early.error / 5 / later.error < 3


def test_a_script_s_log_gives_the_degree_without_any_counts(tmp_path):
    folder = one_group(tmp_path, np.random.default_rng(3), 0.5, 300)
    expected, record = analyze(folder).reactions["one"].degree, Record.read(folder / "run.toml")
    for name in ("run.toml", "counts.csv"):
        (folder / name).unlink()
    LogEnsemble(reactions=record.reactions, partners=record.partners).write(folder / "trials.csv")
    found = analyze(folder)
    assert not found.species and found.reactions["one"].degree == expected


def test_the_error_of_a_calibration_is_that_of_the_apparent_pka(tmp_path):
    folder = one_group(tmp_path, np.random.default_rng(4), 0.7, 3000)
    alone, record = analyze(folder).reactions["one"], Record.read(folder / "run.toml")
    reservoir = Reservoir(asked={"pH": 5.0}, pKa={"one": 4.0}, ln_k_error={"one": 0.3})
    replace(record, reservoirs=[reservoir]).write(folder / "run.toml")
    found, a = analyze(folder).reactions["one"], alone.degree.value
    own = alone.degree.error / (a * (1 - a))
    assert found.apparent_pka.value == pytest.approx(5 - math.log10(a / (1 - a)))
    assert found.apparent_pka.error == pytest.approx(math.hypot(own, 0.3) / math.log(10))


def test_a_polyacid_s_slow_approach_is_dropped_and_its_slow_swings_are_counted(tmp_path):
    """Beside quick noise of 8 groups, its shape moves 3, and starts 20 off."""
    rng, time, memory, found = np.random.default_rng(5), np.arange(1000), math.exp(-1 / 20), []
    for _ in range(RUNS):
        shape = lfilter([3 * math.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(1000))
        settled = 360 - 20 * np.exp(-time / 60) + shape + rng.normal(0, 8, 1000)
        a = np.rint(settled * -np.expm1(-time / 3)).astype(int)
        made_up.counted(tmp_path, ACID | {"ln_k": 0.0}, {"HA": 800 - a, "A": a, "Na": a})
        found.append(analyze(tmp_path).reactions["one"])
    coverage([each.degree for each in found], 0.45)
    assert np.mean([each.dropped > 100 for each in found]) > 0.5


def test_an_approach_that_is_weaker_than_the_noise_is_dropped_too():
    noise = np.random.default_rng(8).normal(0, 8, (10, 4000))
    assert not any(map(equilibration, noise))
    assert min(map(equilibration, noise - 6 * np.exp(-np.arange(4000) / 200))) >= 80


def test_a_relaxation_that_is_not_dropped_widens_the_error():
    """It is smaller than the noise, and takes a third of the run. The plain error covers half."""
    noise = np.random.default_rng(9).normal(0, 8, (200, 1000))
    found = [mean([x[equilibration(x) :]], 15) for x in noise - 6 * np.exp(-np.arange(1000) / 300)]
    assert np.mean([abs(each.value) < 2 * each.error for each in found]) > 0.6
    settled = np.median([mean([x], 15).error for x in noise])
    assert settled == pytest.approx(8 / math.sqrt(1000), rel=0.2)


@pytest.mark.parametrize("groups", [1, 2])
def test_a_group_that_never_changes_does_not_hide_behind_a_quick_one(tmp_path, groups):
    a = made_up.sticky(np.random.default_rng(10), [0.5, 0.5], 1000, 0.5)
    made_up.counted(tmp_path, ACID | {"ln_k": 0.0}, {"HA": groups - a, "A": a, "Na": a})
    found = analyze(tmp_path).reactions["one"]
    assert bool(found.degree) == (groups == 1)
    assert any("often 1 but never above that" in note for note in found.notes) == (groups == 2)


def test_a_salt_carries_the_error_of_a_calibration_without_the_joint_counts(tmp_path):
    rng, reservoir = (
        np.random.default_rng(11),
        Reservoir(asked={"pH": 4.0}, ln_k_error={"one": 0.3}),
    )
    a = rng.binomial(20, 0.5, 2000)
    counts = {"HA": 20 - a, "A": a, "Na": a + (cl := rng.poisson(20 - a)), "Cl": cl}
    made_up.counted(tmp_path, ACID | {"ln_k": 0.0}, counts, 0.0, reservoir)
    covariance = 20 * 0.5 * 0.5
    carried = analyze(tmp_path).species["salt"].error_from_reservoir
    assert carried == pytest.approx(0.3 * covariance, rel=0.2)
    (tmp_path / "counts.csv").unlink()
    assert analyze(tmp_path).species["salt"].error_from_reservoir > 0.3 * covariance


def test_a_measured_ln_k_and_the_selectivity_from_two_of_them(tmp_path):
    rng, box, bulk, found = np.random.default_rng(6), tmp_path / "box", tmp_path / "bulk", []
    for _ in range(RUNS):
        made_up.measured(box, rng, SWAP, {"Na": 6, "Ca": 3}, -5.0, 60)
        made_up.measured(bulk, rng, SWAP, {"Na": 2, "Ca": 0}, -3.0, 30)
        found.append(overview([box], bulk, trials_only=True).results.reactions["one"])
    coverage([each.ln_k for each in found], math.log(4 / (6 * 5) * VOLUME) - 5)
    coverage([each.ln_k_excess for each in found], -5.0)
    coverage([each.ln_selectivity for each in found], math.log(2 * 12 / VOLUME) + 2)


def test_the_selectivity_of_an_open_swap_in_a_reservoir(tmp_path):
    rng, n, found = np.random.default_rng(7), np.arange(11), []
    salts = {"salt": 0.1, "CaCl2": 0.02}
    odds = softmax(-3.0 * n - gammaln(n + 1) - gammaln(21 - 2 * n))
    fraction, reservoir = odds @ n / 10, Reservoir(asked={"molarity": salts}, molarity=salts)
    for _ in range(RUNS):
        ca = made_up.sticky(rng, odds, 600, 0.2)
        counts = {"Na": 20 - 2 * ca, "Ca": ca}
        made_up.counted(tmp_path, SWAP | {"ln_k": 0.0}, counts, reservoir=reservoir)
        found.append(analyze(tmp_path).reactions["one"].ln_selectivity)
    coverage(found, math.log(fraction / (1 - fraction) ** 2 * 0.1**2 / 0.02))
