"""Logs of a solute that is measured in an open solvent, from a model with closed forms.

Each pair of a solute and a solvent molecule costs COUPLING kT. Beside N solutes the solvent's count
is then Poisson distributed, with the mean RESERVOIR exp(-COUPLING N).
"""

import json
import math
import random

import numpy as np
import pytest
from scipy.special import softmax
from user_support import cli

from hoomd_h4d import InputError, analyze_runs
from hoomd_h4d.analysis import ranges, results
from hoomd_h4d.analysis.results import analyze
from hoomd_h4d.analysis.watch import watch
from hoomd_h4d.formats.trial_log import TrialWriter
from hoomd_h4d.moves.trial import Trial

VOLUME, RESERVOIR, COUPLING = 100.0, 12.0, 0.08
SOLVENT_BETA_MU = math.log(RESERVOIR / VOLUME)


def solvent(solutes):
    return RESERVOIR * np.exp(-COUPLING * np.asarray(solutes))


def beta_mu(solutes):
    return np.log((solutes + 1) / VOLUME) + solvent(solutes) - solvent(solutes + 1)


def cycles(seed, count, ends=(2, 3), hidden=0, waste=0.3, open_waste=0.3, start=None, kinds=1):
    """`hidden` trials follow each one in the log. Further `kinds` of solvent feel nothing."""
    rng, number, (low, high) = random.Random(seed), iter(range(10**9)), ends
    drawn = np.random.default_rng(seed).poisson
    counts = [
        [drawn(solvent(n)) if start is None else start, *drawn(3.0, kinds - 1)]
        for n in range(low, high + 1)
    ]

    def noisy(work, sign, mean):
        return work + sign * rng.gauss(mean, math.sqrt(2 * mean))

    def exchange(replica):
        kind, sign = rng.randrange(kinds), rng.choice((1, -1))
        n, direction = counts[replica][kind], "insert" if sign > 0 else "delete"
        head = ("solvent", "gas")[kind], direction, n, VOLUME
        if not (larger := n + (sign > 0)):
            return *head, None, False, "empty"
        excess = math.log(RESERVOIR / 3) if kind else COUPLING * (low + replica)
        work = noisy(math.log(larger / VOLUME) + excess, sign, open_waste)
        accepted = math.log(rng.random()) < sign * (SOLVENT_BETA_MU - work)
        counts[replica][kind] += sign * accepted
        return *head, work, accepted, "flown"

    for _ in range(count):
        step = rng.randrange(high - low)
        ideal, works = math.log((low + step + 1) / VOLUME), []
        for direction, sign, replica in (("delete", -1, step + 1), ("insert", 1, step)):
            works.append(noisy(ideal + COUPLING * counts[replica][0], sign, waste))
            row = direction, low + replica, VOLUME, works[-1], False, "flown"
            yield Trial(next(number), "solute", *row)
        if math.log(rng.random()) < works[0] - works[1]:
            counts[step], counts[step + 1] = counts[step + 1], counts[step]
        for replica in (step, step + 1):
            yield Trial(next(number), *exchange(replica), replica=replica)
            for _ in range(hidden):
                exchange(replica)


def log_of(folder, *arguments, **options):
    folder.mkdir(exist_ok=True)
    with TrialWriter(folder / "trials.csv", replicas=True) as writer:
        writer.write(*cycles(*arguments, **options))
    return folder


def score(estimate, truth):
    return (estimate.value - truth) / estimate.error


@pytest.mark.parametrize(
    "options", [{}, {"hidden": 20}, {"hidden": 10, "kinds": 2}, {"start": 150}]
)
def test_a_measurement_gives_the_solute_s_beta_mu_and_the_solvent_s_moments(tmp_path, options):
    found = analyze(log_of(tmp_path, 1, 3000, **options)).species
    assert found["solute"].measured and not found["solvent"].measured
    assert abs(score(found["solute"].beta_mu, beta_mu(2))) < 3
    assert found["solute"].beta_mu.error < 0.06
    assert abs(score(found["solvent"].mean_n, solvent(2))) < 3
    assert abs(score(found["solvent"].var_n, solvent(2))) < 3
    assert abs(score(found["solvent"].beta_mu, SOLVENT_BETA_MU)) < 3


@pytest.mark.parametrize("ends", [(2, 3), (0, 20)])
@pytest.mark.parametrize("open_waste", [9.0, 100.0])
def test_counts_that_only_swaps_move_are_not_taken_for_mixed(tmp_path, ends, open_waste):
    found = analyze(log_of(tmp_path, 2, 2000, ends, open_waste=open_waste)).species
    assert found["solute"].beta_mu is found["solute"].log_pi is found["solvent"].mean_n is None
    assert found["solvent"].beta_mu is found["solvent"].mean_n_by_count is None
    assert "the count of solvent has not mixed" in found["solute"].notes[0]


def test_a_range_gives_the_isotherms_of_both(tmp_path, capsys):
    n, reservoir = np.arange(17), -2.7
    p = softmax(np.cumsum(np.r_[0, reservoir - beta_mu(n[:-1])]))
    log_of(tmp_path, 3, 3000, (0, 16), hidden=10)
    assert cli("analyze", tmp_path, "--json", "--beta-mu", reservoir) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["mode"] == "mixed" and "solvent along" in (tmp_path / "report.html").read_text()
    log_pi, curve = (
        found["details"]["solute"]["log_pi"],
        found["details"]["solvent"]["mean_n_by_count"],
    )
    assert abs(log_pi["value"][-1] + beta_mu(n[:-1]).sum()) < 3 * log_pi["error"][-1]
    assert 0.5 < np.std((curve["value"] - solvent(n)) / curve["error"]) < 1.4
    for name, truth in (("solute", p @ n), ("solvent", p @ solvent(n))):
        mean = found["species"][name]["mean_n"]
        assert abs(mean["value"] - truth) < 3 * mean["error"] < 0.6


@pytest.mark.parametrize("ends", [(2, 3), (0, 5)])
def test_the_error_holds_what_a_slow_solvent_adds(tmp_path, monkeypatch, ends):
    """The works are so noisy that the correlation which the solvent gives them hardly shows."""
    logs = [log_of(tmp_path / str(seed), seed, 4000, ends, waste=1.5) for seed in range(4)]

    def mean_error():
        found = [analyze(log).species["solute"] for log in logs]
        return np.mean([f.log_pi.error[-1] if f.log_pi else f.beta_mu.error for f in found])

    with_solvent = mean_error()
    for module in (results, ranges):
        monkeypatch.setattr(module, "inflation", lambda _, noise: np.ones_like(noise))
    assert with_solvent > 1.05 * mean_error()


def test_runs_are_pooled_only_if_the_same_species_are_open(tmp_path):
    logs = [log_of(tmp_path / str(seed), seed, 500, hidden=20) for seed in range(3)]
    one, pooled = (analyze(*some).species["solute"].beta_mu for some in (logs[:1], logs))
    assert abs(score(pooled, beta_mu(2))) < 3 and pooled.error < 0.75 * one.error
    with pytest.raises(InputError, match="not open to the same species"):
        analyze(logs[0], log_of(tmp_path / "other", 9, 100, kinds=2))


def test_until_watches_what_each_species_has(tmp_path):
    log_of(tmp_path, 0, 500, hidden=20)
    seen = list(watch(tmp_path, 1999, ["beta_mu", "mean_n"]))
    assert [label for _, label, _ in seen] == ["solute: beta_mu", "solvent: mean_n"]
    assert all(outlook.estimate for *_, outlook in seen)


@pytest.mark.parametrize("rows", range(9))
def test_a_run_that_has_just_begun_gets_words(tmp_path, rows):
    lines = (log_of(tmp_path, 0, 2) / "trials.csv").read_text().splitlines(keepends=True)
    for kept in (lines[: rows + 1], lines[:1] + lines[rows + 1 :]):
        (tmp_path / "trials.csv").write_text("".join(kept))
        assert not any(
            each["mean_n"] for each in analyze_runs(tmp_path).as_dict()["species"].values()
        )
