"""A script's log, in which single trials take turns with stretches whose spans grow anew."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

from hoomd_h4d.analysis.results import analyze
from hoomd_h4d.analysis.samples import load_samples
from hoomd_h4d.formats.log_ensemble import LogEnsemble
from hoomd_h4d.formats.trial_log import TrialWriter
from hoomd_h4d.moves.trial import Trial

VOLUME, MEAN = 100.0, 5.0


def write_open(folder, spans, seed=0, waste=1.0):
    """An ideal gas, whose count is independent at each trial."""
    rng = np.random.default_rng(seed)
    with TrialWriter(folder / "trials.csv", spans=True) as writer:
        for span in spans:
            n, sign = rng.poisson(MEAN, span), int(rng.choice([1, -1]))
            larger, noise = n[0] + (sign > 0), rng.normal(waste, math.sqrt(2 * waste))
            work = math.log(larger / VOLUME) + sign * noise if larger else None
            accepted = bool(larger) and math.log(rng.random()) < sign * (math.log(0.05) - work)
            direction, outcome = "insert" if sign > 0 else "delete", "flown" if larger else "empty"
            trial = Trial(writer.trials, "gas", direction, n[0], VOLUME, work, accepted, outcome)
            writer.write(trial.standing_for(span, 0.4, n.mean(), np.mean(n**2)))
        return writer.trials


@pytest.mark.parametrize("call", [[1] * 333 + [4] * 50 + [32] * 100, [32] * 100 + [1] * 777])
def test_an_open_run_weighs_every_trial_alike(tmp_path, call):
    trials = write_open(tmp_path, call * 6)
    gas = analyze(tmp_path).species["gas"]
    assert gas.trials == trials
    assert gas.mean_n.error == pytest.approx(math.sqrt(MEAN / trials), rel=0.25)
    assert abs(gas.mean_n.value - MEAN) < 3 * gas.mean_n.error
    assert abs(gas.var_n.value - MEAN) < 3 * gas.var_n.error


def test_an_open_run_whose_logged_trials_all_failed_is_no_range(tmp_path):
    write_open(tmp_path, [32] * 200, waste=100.0)
    assert not analyze(tmp_path).measuring


def test_the_spans_of_an_earlier_ensemble_do_not_count(tmp_path):
    first = write_open(tmp_path, [1000] * 30)
    LogEnsemble(first).write(tmp_path / "trials.csv")
    write_open(tmp_path, [1] * 500, seed=1)
    samples = load_samples([tmp_path])
    assert len(samples.species["gas"]) == 500 and "first 30000 trials" in samples.notes[0]


def test_the_spans_of_a_measurement_share_what_changes_slowly(tmp_path):
    """beta_mu is 0, and a slow offset shifts the works of all spans alike."""
    spans, scores = np.tile([1] * 8 + [2] * 4 + [4] * 2 + [8], 150).tolist(), []
    for seed in range(30):
        rng, path = np.random.default_rng(seed), tmp_path / f"{seed}.csv"
        offsets = lfilter([0.05], [1, -0.97], rng.standard_normal(len(spans)))
        with TrialWriter(path, spans=True) as writer:
            for span, offset in zip(spans, offsets, strict=True):
                for direction, n, sign in (("delete", 4, -1), ("insert", 3, 1)):
                    work = offset + sign * rng.normal(0.15, 0.5)
                    trial = Trial(writer.trials, "x", direction, n, VOLUME, work, False, "flown")
                    writer.write(trial.standing_for(span, 0.0, n, n * n))
        if found := analyze(path).species["x"].beta_mu:
            scores.append(found.value / found.error)
    assert len(scores) > 15 and np.sqrt(np.mean(np.square(scores))) < 1.3
