"""Measurements along a range of N, from the case file to the report."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from ion_pair import pair_beta_mu
from sampling import trials_of
from scipy.special import gammaln, softmax
from user_support import IDEAL_SALT, LJ_GAS, cli, edited, outputs, run, write_case

from hoomd_h4d.analysis.ranges import MeasuredRange
from hoomd_h4d.case.case import build_case
from hoomd_h4d.ensembles.ensemble import Walk
from hoomd_h4d.ensembles.range import Range
from hoomd_h4d.ensembles.shares import Shares, step_of_round
from hoomd_h4d.formats.trial_log import read_trials
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.run.job import Job

SALT = edited(
    IDEAL_SALT,
    {
        "model.species.salt.ions": ["A", "B", "B"],
        "exchange.salt.beta_mu": None,
        "exchange.salt.n_range": [0, 8],
        "run.trials": 240,
    },
)
GAS = edited(
    SALT,
    {
        "model.species": {"gas": {"sites": ["A"]}},
        "system.counts": {"gas": 0},
        "exchange": {"gas": {"n_range": [0, 12], "flight": {"steps": 0}}},
        "run": {"until": {"beta_mu": 0.01}},
    },
)
FLUID = edited(
    LJ_GAS,
    {
        "exchange.solvent.beta_mu": None,
        "exchange.solvent.n_range": [21, 25],
        "md.equilibrate": 100,
        "run": {"trials": 130, "trials_per_frame": 50},
    },
)


def analysed(capsys, *arguments):
    capsys.readouterr()
    assert cli("analyze", *arguments, "--json") == 0
    return json.loads(capsys.readouterr().out)


def test_an_ideal_gas_gives_any_reservoir_within_its_range(tmp_path, capsys):
    out = tmp_path / "out"
    assert run(write_case(tmp_path, GAS), out) == 0
    assert "gas: N =" not in capsys.readouterr().err  # a range has no one count to show
    found, n = analysed(capsys, out, "--fugacity", 2 / 216), np.arange(13)
    log_pi = found["details"]["gas"]["log_pi"]
    assert log_pi["n"] == n.tolist() and found["details"]["gas"]["coexistence"] is None
    assert log_pi["value"] == pytest.approx(n * math.log(216) - gammaln(n + 1), abs=1e-6)
    for key, exact in {"mean_n": 2, "var_n": 2, "chi_osmotic": 1}.items():
        assert found["species"]["gas"][key]["value"] == pytest.approx(exact, abs=1e-3)
    assert np.all(np.abs(log_pi["value"] - n * math.log(216) + gammaln(n + 1)) <= log_pi["error"])
    assert not found["notes"] and not found["details"]["gas"]["notes"]
    assert "bands of one standard error" in (out / "report.html").read_text()
    assert cli("analyze", out, "--beta-mu", math.log(8 / 216)) == 2
    assert "runs off the range at 12" in capsys.readouterr().err
    assert cli("analyze", out, "--solid", -3) == 2


@pytest.mark.parametrize("ions", [1, 3])
def test_the_errors_of_ideal_systems_cover_over_seeds(ions, monkeypatch):
    """A part of the box to exchange in, and a bias, make the works of an ideal system noisy."""
    name, n = ("gas", "salt")[ions > 1], np.arange(9)
    noisy = (
        {"bias": {"alpha": 0.3, "x": 1.0}} if ions > 1 else {"within": {"z_min": -2, "z_max": 2}}
    )
    table = {"n_range": [0, 8], "flight": {"steps": 0}} | noisy
    job = Job(
        build_case(
            edited(SALT if ions > 1 else GAS, {"exchange": {name: table}, "run": {"trials": 2}})
        )
    )
    exact = ions * n * math.log(216) - gammaln(n + 1) - (ions > 1) * gammaln(2 * n + 1)

    def scattered(state, steps, seed):
        return replace(state, position=np.random.default_rng(seed).uniform(-3, 3, (len(state), 3)))

    monkeypatch.setattr(job.engine, "advance", scattered)  # as endless MD would leave it
    scores, states = [], ()
    for seed in range(20):
        ensemble = Range(job.engine, job.settings.protocols, 1.0, seed, 200, ends=(0, 8))
        states = states or [*ensemble.grow((job.start,), 0)][-1]
        trials = [t for t, _ in trials_of(ensemble, Walk(0, states), 160)]
        columns = [(t.beta_work or math.nan, t.direction == "insert", t.n) for t in trials]
        rows = np.rec.fromrecords(
            [(*row, 216.0) for row in columns], names="beta_work,inserting,n,volume"
        )
        found = MeasuredRange(rows, job.record, (0, 8)).log_pi()
        scores.append(((found.value - exact)[1:] / found.error[1:])[[1, 4, 7]])
    assert np.mean(np.abs(scores) < 2, axis=0).min() >= 0.85
    assert np.abs(np.mean(scores, axis=0)).max() < 0.7 and np.std(scores) > 0.5


def test_ghosts_give_way_to_flights_where_it_is_crowded(tmp_path, monkeypatch):
    """Step 21 takes scans along a chain, step 22 pooled insertions, and the others flights."""
    monkeypatch.setattr("hoomd_h4d.builtin.trials.widom._CROWDED", 21.5 / 5.5**3)
    monkeypatch.setattr("hoomd_h4d.plan.ensembles._CROWDED", 22.5 / 5.5**3)
    case = write_case(tmp_path, FLUID, {"exchange.solvent.ghosts": True, "run.trials": 40})
    assert cli("run", case, "--out", tmp_path / "whole", "--threads", 2) == 0
    works = {21: [], 22: [], 23: [], 24: []}
    for trial in read_trials(tmp_path / "whole/trials.csv"):
        works[trial.n - (trial.direction == "delete")].append(trial.beta_work or 0.0)
    assert np.std(works[21]) < 0.01 < np.std(works[22]) < 0.2 < np.std(works[23] + works[24])
    for trials in (7, 40):
        case = write_case(tmp_path, FLUID, {"exchange.solvent.ghosts": True, "run.trials": trials})
        assert run(case, tmp_path / "parts") == 0
    assert outputs(tmp_path / "parts") == outputs(tmp_path / "whole")


def test_the_loading_of_a_pore_follows_henrys_law(tmp_path, capsys):
    changes = {"walls": {"sigma": 1.0, "epsilon": 1.0}, "run": {"trials": 600}}
    assert run(write_case(tmp_path, GAS, changes), tmp_path / "out") == 0
    found = analysed(capsys, tmp_path / "out", "--no-report")["details"]["gas"]
    x, value, error = (np.array(found["loading"][key]) for key in ("x", "value", "error"))
    d = np.linspace(0.3, 5.7, 2000)
    u = 2 / 15 / d**9 - 1 / d**3
    henry = 36 * np.trapezoid(np.exp(-u - u[::-1]), d)
    assert len(x) > 10 and np.all(np.abs(value - henry * x) < 4 * error)
    assert np.median(error / value) < 0.15


def test_windows_of_an_ideal_two_to_one_salt_pool(tmp_path, capsys):
    for seed, ends in enumerate(([0, 5], [4, 8], [6, 8])):
        case = write_case(tmp_path, SALT, {"seed": seed, "exchange.salt.n_range": ends})
        assert run(case, tmp_path / str(seed)) == 0
    found = analysed(capsys, tmp_path / "0", tmp_path / "1", "--beta-mu", -15, "--no-report")
    n = np.arange(9)
    exact = 3 * n * math.log(216) - gammaln(n + 1) - gammaln(2 * n + 1)
    assert found["details"]["salt"]["log_pi"]["value"] == pytest.approx(exact, abs=1e-6)
    assert found["species"]["salt"]["mean_n"]["value"] == pytest.approx(softmax(exact - 15 * n) @ n)
    assert cli("analyze", tmp_path / "0", tmp_path / "2") == 2
    assert "no run has n_range = [5, 6]" in capsys.readouterr().err


def test_a_salt_without_solvent_begins_at_the_exact_beta_mu_of_one_pair(tmp_path, capsys):
    case = {
        "temperature": 1.0,
        "model": {"name": "lj-electrolyte"},
        "system": {"counts": {"salt": 0}, "box": [8.0, 8.0, 8.0]},
        "md": {"equilibrate": 500, "steps": 10},
        "exchange": {"salt": {"n_range": [0, 8], "flight": {"steps": 0}}},
        "run": {"trials": 400},
    }
    assert run(write_case(tmp_path, case), tmp_path / "out") == 0
    found = analysed(capsys, tmp_path / "out", "--no-report")["details"]["salt"]["beta_mu_fit"]["0"]
    assert abs(found["value"] - pair_beta_mu(8.0, 5.0, 2.5)) < 3.5 * found["error"] < 0.1


def test_the_solubility_of_an_ideal_salt(tmp_path, capsys):
    """The step to N pairs, and M bodies in all, has exp(beta_mu) = (N p)^2 / (M - 1) M."""
    changes = {
        "pressure": 0.05,
        "model.types.S": {"mass": 1.0},
        "model.species": {"salt": {"ions": ["A", "B"]}, "solvent": {"sites": ["S"]}},
        "system": {"counts": {"solvent": 40}, "box": [9.3, 9.3, 9.3]},
        "exchange.salt.n_range": [1, 6],
        "md": {"steps": 200, "equilibrate": 4000},
        "run.trials": 800,
    }
    out = tmp_path / "out"
    assert run(write_case(tmp_path, SALT, changes), out) == 0
    solid = 2 * math.log(4 * 0.05 / 48)
    found = analysed(capsys, out, "--solid", solid, "--no-report")["details"]["salt"]
    assert found["beta_mu_by_molality"]["x"] == pytest.approx(np.arange(2, 7) / 40)
    assert abs(found["solubility"]["value"] - 4 / 40) < 4 * found["solubility"]["error"] < 0.02
    found = analysed(capsys, out, "--solid", 0, "--no-report")["details"]["salt"]
    assert found["solubility"] is None and "widen n_range" in found["notes"][-1]


def test_a_range_resumes_anywhere_and_takes_any_threads(tmp_path, monkeypatch):
    assert cli("run", write_case(tmp_path, FLUID), "--out", tmp_path / "whole", "--threads", 2) == 0
    steps = {t.n for t in read_trials(tmp_path / "whole/trials.csv") if t.direction == "insert"}
    assert steps == {21, 22, 23, 24}
    grown = Range.grown

    def grown_until_stopped(ensemble, states, steps):
        if len(states[-1]) == 23:
            raise KeyboardInterrupt
        return grown(ensemble, states, steps)

    with monkeypatch.context() as patch:
        patch.setattr(Range, "grown", grown_until_stopped)
        assert run(write_case(tmp_path, FLUID), tmp_path / "parts") == 130
    for trials in (7, 100, 113, 130):
        assert run(write_case(tmp_path, FLUID, {"run.trials": trials}), tmp_path / "parts") == 0
    assert outputs(tmp_path / "parts") == outputs(tmp_path / "whole")


def shares_of_rounds(trials, low, high, **options):
    shares = Shares(low, high, **options)
    for deletion, insertion in zip(trials[::2], trials[1::2], strict=True):
        shares.add(deletion, insertion)
    return shares.planned()


def test_rounds_go_where_the_neighbours_are_noisy():
    def shares(dissipation):
        trials = [
            Trial(0, "gas", direction, n + larger, 1.0, sign * dissipation[n], False, "flown")
            for n in list(range(6)) * 100
            for direction, larger, sign in (("delete", 1, -1), ("insert", 0, 1))
        ]
        return shares_of_rounds(trials, 0, 6)

    uneven = shares([0, 0, 0, 2, 2, 2])
    assert uneven.sum() == pytest.approx(1) and uneven[5] > 3 * uneven[0] >= 3 * 0.15 / 6
    assert np.argmax(shares([0, 0, 0, 0, 0, 2])) == 4


def test_even_a_few_rounds_of_a_salt_go_to_the_ends_and_the_middle():
    """A parabola from M rounds has at best 3 / M of their variance, and 9 / M if they are even."""
    steps = [step_of_round(shares_of_rounds([], 0, 54, degree=2), k) for k in range(200)]
    powers = np.vander(np.linspace(-1, 1, 54), 3)
    variance = np.diag(powers @ np.linalg.inv(powers[steps].T @ powers[steps]) @ powers.T)
    assert 200 * variance.max() < 3.8
    assert np.abs(np.diff(steps)).min() > 1 and len(set(steps)) > 35


@pytest.mark.parametrize("leap", [1, 3])
def test_the_rounds_of_a_salt_even_out_the_errors_of_a_quiet_end_and_a_noisy_one(leap):
    """Gaussian works that dissipate 2 and 6 kT give Bennett's estimate variances of 4.7 and 28."""
    trials, waste, starts = [], np.linspace(2, 6, 55 - leap), []
    while len(trials) < 1000:
        shares = shares_of_rounds(trials, 0, 54, degree=2, leap=leap)
        for number in range(len(trials) // 2, int(0.6 * len(trials)) + 50):
            leaping, n = divmod(step_of_round(shares, number), 54)
            units, lost = leap if leaping else 1, waste[min(n, 54 - leap)]
            trials += [
                Trial(0, "salt", "delete", n + units, 1.0, -lost, False, "flown"),
                Trial(0, "salt", "insert", n, 1.0, lost, False, "flown"),
            ]
            starts += [n] * (units == leap)
    low, _, high = np.histogram(starts, [0, 13, 40, 54])[0]
    assert 3.5 < high / low < 8


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"exchange.solvent.n_range": [25, 25]}, "from a lower count to a higher"),
        ({"exchange.solvent.n_range": [25]}, "n_range"),
        ({"exchange.solvent.n_range": [10, 25]}, "the box starts with 20"),
        ({"exchange.solvent.beta_mu": -2.0}, "takes the place of beta_mu"),
        ({"exchange.solvent.n_range": None, "exchange.solvent.ghosts": True}, "needs an n_range"),
        ({"pressure": 1.0}, "has no equilibrium"),
        ({"run.until": {"mean_n": 0.1}}, "needs an open run"),
    ],
)
def test_a_range_that_cannot_run_is_refused(changes, words, tmp_path, capsys):
    assert run(write_case(tmp_path, FLUID, changes), tmp_path / "out") == 2
    assert words in capsys.readouterr().err


def test_a_reservoir_is_asked_only_of_a_range(tmp_path, capsys):
    assert run(write_case(tmp_path, IDEAL_SALT), tmp_path / "out") == 0
    assert cli("analyze", tmp_path / "out", "--beta-mu", -8) == 2
    assert "need a run with an n_range" in capsys.readouterr().err
