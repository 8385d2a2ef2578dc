"""Open runs in which trials fly several units at once."""

import math

import numpy as np
import pytest
from sampling import SIGMAS, deviation, distribution_deviation, ideal_distribution
from scipy.special import gammaln, softmax
from user_support import IDEAL_SALT, cli, edited, outputs, run, write_case

from hoomd_h4d import analyze_runs
from hoomd_h4d.case.case import build_case
from hoomd_h4d.formats.trial_log import read_trials
from hoomd_h4d.moves import transfer
from hoomd_h4d.moves.acceptance import beta_work
from hoomd_h4d.moves.leap import LeapingMove
from hoomd_h4d.moves.move import Move
from hoomd_h4d.moves.proposal import Proposal
from hoomd_h4d.run.job import Job
from hoomd_h4d.sampler.loop import sample
from hoomd_h4d.system import Inertia

BETA_MU = -7.6
FLIGHT = {"steps": 1, "dt": 0.01, "region": math.inf}
SALT = edited(
    IDEAL_SALT,
    {
        "system.counts.salt": 4,
        "exchange.salt": {"beta_mu": BETA_MU, "leap": 3, "flight": FLIGHT, "easing": {}},
        "exchange.salt.bias": {"alpha": 0.0},
    },
)
EXACT = ideal_distribution(BETA_MU, 216, [1, 1])


def steps_of(case, trials):
    """Each trial, with the state after it."""
    job = Job(build_case(case))
    ensemble = job.ensemble()
    walk = ensemble.begin(job.engine.advance(job.start, case["md"]["equilibrate"], 1), 0)
    return [(trial, after.states[0]) for [trial], after in sample(ensemble, walk, trials)]


def with_replacement(_, state, flyers):
    return -len(flyers) * math.log(len(state) / 2)


def by_the_count_before(self, number, state, direction, ln_k, rng, abandoned=None):
    leaps = rng.random() < 2 / 3 and self.reaction.count(state) >= 3
    move, units = (self._leap, 3) if leaps else (self, 1)
    return Move.trial(move, number, state, direction, units * ln_k, rng)


@pytest.mark.parametrize(
    "fault",
    [
        None,
        (Proposal, "log_picking", with_replacement),
        (LeapingMove, "trial", by_the_count_before),
    ],
)
def test_an_ideal_salt_has_its_distribution_on_both_sides_of_the_least_count(fault, monkeypatch):
    """It fails if flyers count as picked with replacement, or a reverse is not as likely."""
    if fault:
        monkeypatch.setattr(*fault)
    trials = [trial for trial, _ in steps_of(SALT, 2500)]
    counts = np.array([trial.n for trial in trials])
    assert (distribution_deviation(counts, EXACT) > SIGMAS) == bool(fault)
    moves = [t.accepted * t.units * (1 if t.direction == "insert" else -1) for t in trials]
    assert np.diff(counts).tolist() == moves[:-1] and {*moves} == {-3, -1, 0, 1, 3}


def test_escorted_leaps_keep_the_osmotic_ensemble():
    """M ideal bodies at the pressure p have the weight M! / p^M, before their orders count."""
    changes = {
        "pressure": 0.2,
        "model.types.C": {"mass": 1.0},
        "model.species.gas": {"sites": ["C"]},
        "system.counts.gas": 30,
        "md": {"dt": 0.01, "damping": 0.2, "steps": 40, "equilibrate": 2000},
        "exchange.salt.easing": {"volume": 10.0, "entropy": 0.5},
    }
    n = np.arange(60)
    exact = softmax(n * (BETA_MU - 2 * math.log(0.2)) + gammaln(31 + 2 * n) - 2 * gammaln(n + 1))
    steps = steps_of(edited(SALT, changes), 1500)
    assert sum(trial.accepted and trial.units == 3 for trial, _ in steps) > 150
    assert distribution_deviation(np.array([trial.n for trial, _ in steps]), exact) < SIGMAS


@pytest.mark.parametrize("broken", [False, True])
def test_flights_that_heat_the_box_bias_neither_n_nor_the_temperature(broken, monkeypatch):
    """Coarse steps pump energy into a liquid that the ideal salt does not feel.

    It fails if the work leaves out most of that heat.
    """
    if broken:
        monkeypatch.setattr(transfer, "beta_work", lambda heat, *rest: beta_work(heat / 20, *rest))
    changes = {
        "model.types.C": {"mass": 1.0, "sigma": 1.0, "epsilon": 1.0},
        "model.shift": True,
        "model.species.liquid": {"sites": ["C"]},
        "system.counts.liquid": 150,
        "md": {"dt": 0.004, "damping": 1.5, "steps": 20, "equilibrate": 6000},
        "exchange.salt.flight": FLIGHT | {"steps": 4, "dt": 0.027, "ramp": 0},
    }
    steps = steps_of(case := edited(SALT, changes), 1200)
    flown = [trial for trial, _ in steps if trial.beta_work is not None and trial.units == 1]
    heats = [
        (t.beta_work - 2 * math.log((t.n + (sign > 0)) / 216)) * sign
        for t in flown
        for sign in [1 if t.direction == "insert" else -1]
    ]
    inertia = Inertia.of(build_case(case).model.bodies)
    by_body = [state.kinetic_energy(inertia) / len(state) for _, state in steps]
    counts = np.array([trial.n for trial, _ in steps])
    assert broken or np.mean(heats) > 2
    worst = max(distribution_deviation(counts, EXACT), deviation(by_body, 1.5))
    assert (worst > SIGMAS) == broken


def test_another_thread_never_sees_the_moves_without_their_leaps(monkeypatch):
    ensemble, seen, make = Job(build_case(SALT)).ensemble(), [], LeapingMove.__init__
    monkeypatch.setattr(
        LeapingMove,
        "__init__",
        lambda *args: seen.append(vars(ensemble).get("moves")) or make(*args),
    )
    assert isinstance(ensemble.moves[0], LeapingMove) and seen == [None]


def test_a_run_resumes_anywhere_and_its_analysis_counts_the_units(tmp_path):
    case = edited(SALT, {"run.trials": 900, "exchange.salt.easing": None})
    assert cli("run", write_case(tmp_path, case), "--out", tmp_path / "whole", "--threads", 2) == 0
    found = analyze_runs(tmp_path / "whole", trials_only=True).as_dict()
    species, details = found["species"]["salt"], found["details"]["salt"]
    assert species["mean_n"]["value"] == pytest.approx(np.arange(len(EXACT)) @ EXACT, abs=0.1)
    steps = {int(n): each["value"] for n, each in details["beta_mu_fit"].items()}
    assert steps == pytest.approx({n: 2 * math.log((n + 1) / 216) for n in steps}, abs=1e-3)
    for key, exact in (("beta_mu", BETA_MU), ("beta_mu_excess", 0.0)):
        assert abs(species[key]["value"] - exact) < SIGMAS * species[key]["error"] < 0.4
    leaps = [trial for trial in read_trials(tmp_path / "whole/trials.csv") if trial.units == 3]
    assert details["leaps"] == {"3": len(leaps)}
    for folder, ends in (("short", [40]), ("parts", [1, 13, 40])):
        for trials in ends:
            assert run(write_case(tmp_path, case, {"run.trials": trials}), tmp_path / folder) == 0
    assert outputs(tmp_path / "parts") == outputs(tmp_path / "short")
    assert [*read_trials(tmp_path / "parts/trials.csv")] == [
        *read_trials(tmp_path / "whole/trials.csv")
    ][:40]
