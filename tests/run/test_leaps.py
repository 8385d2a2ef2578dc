"""Rounds of a range that fly several units at once."""

import itertools
import math
import tomllib

import numpy as np
import pytest
from chains import IDEAL_CHAINS
from leap_support import leap_beta_mu, rounds
from scipy.special import gammaln
from systems import points
from user_support import IDEAL_SALT, cli, edited, outputs, run, write_case

from hoomd_h4d import analyze_runs
from hoomd_h4d.case.case import build_case
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.moves.proposal import Proposal
from hoomd_h4d.run import resolved

SALT = edited(
    IDEAL_SALT,
    {
        "model.species.salt.ions": ["A", "B", "B"],
        "exchange.salt": {
            "n_range": [0, 8],
            "leap": 3,
            "flight": {"steps": 2, "dt": 0.01, "w_max": [1.0, 1.1, 1.1]},
            "bias": {"alpha": 0.0},
        },
        "run.trials": 130,
    },
)
N = np.arange(9)
SALT_LOG_PI = 3 * N * math.log(216) - gammaln(N + 1) - gammaln(2 * N + 1)
GAS = edited(
    SALT,
    {
        "model.types": {"A": {"mass": 1.0, "sigma": 2.0, "epsilon": 0.3}},
        "model.shift": True,
        "model.species": {"gas": {"sites": ["A"]}},
        "system.counts": {"gas": 0},
        "md": {"dt": 0.02, "equilibrate": 400, "steps": 100},
        "exchange": {"gas": {"n_range": [0, 6], "leap": 3, "flight": {"steps": 30, "dt": 0.02}}},
        "run.trials": 1600,
    },
)
BRINE = {
    "temperature": 298.15,
    "pressure": 1.0,
    "model": {"name": "spce-nacl"},
    "system": {"counts": {"water": 500, "salt": 0}},
    "exchange": {"salt": {"n_range": [0, 54]}},
}


def details(*folders):
    [found] = analyze_runs(*folders).as_dict()["details"].values()
    return found


def gas_log_pi(count):
    """With its error, from the mean Boltzmann factor of particles that are placed at random."""
    points, energy = np.random.default_rng(count).uniform(0, 6, (count, 200_000, 3)), 0.0
    for one, other in itertools.combinations(points, 2):
        r = np.minimum(np.linalg.norm((one - other + 3) % 6 - 3, axis=1), 2.5)
        energy += 1.2 * ((2 / r) ** 12 - (2 / r) ** 6 - 0.8**12 + 0.8**6)
    factors = np.exp(-energy)
    error = factors.std() / factors.mean() / math.sqrt(len(factors))
    return count * math.log(216) - gammaln(count + 1) + math.log(factors.mean()), error


def test_leaps_of_an_ideal_salt_are_exact_resume_anywhere_and_take_any_threads(tmp_path):
    assert cli("run", write_case(tmp_path, SALT), "--out", tmp_path / "whole", "--threads", 2) == 0
    flown = [deletion.n - insertion.n for deletion, insertion in rounds(tmp_path / "whole")]
    assert set(flown) == {1, 3} and 0.8 < flown.count(3) / len(flown) < 0.9
    assert details(tmp_path / "whole")["log_pi"]["value"] == pytest.approx(SALT_LOG_PI, abs=1e-3)
    for trials in (7, 100, 113, 130):
        assert run(write_case(tmp_path, SALT, {"run.trials": trials}), tmp_path / "parts") == 0
    assert outputs(tmp_path / "parts") == outputs(tmp_path / "whole")


def test_windows_with_different_leaps_pool_and_a_step_alone_has_only_its_own_works(tmp_path):
    for leap, ends in ((1, [0, 2]), (2, [2, 4]), (4, [3, 8])):
        changes = {"seed": leap, "exchange.salt.n_range": ends, "exchange.salt.leap": leap}
        assert run(write_case(tmp_path, SALT, changes), tmp_path / str(leap)) == 0
    found = details(tmp_path / "1", tmp_path / "2", tmp_path / "4")
    assert found["log_pi"]["value"] == pytest.approx(SALT_LOG_PI, abs=1e-3)
    steps = {int(n): each["value"] for n, each in found["beta_mu_by_n"].items()}
    assert {0, 1} <= steps.keys()
    assert steps == pytest.approx({n: -np.diff(SALT_LOG_PI)[n] for n in steps}, abs=1e-3)


def test_rows_of_different_rounds_are_not_taken_for_a_leap(tmp_path):
    assert run(write_case(tmp_path, SALT, {"run.trials": 600}), tmp_path / "out") == 0
    header, *lines = (log := tmp_path / "out/trials.csv").read_text().splitlines(keepends=True)
    log.write_text("".join([header, *lines[1:-1]]))
    assert details(tmp_path / "out")["log_pi"]["value"] == pytest.approx(SALT_LOG_PI, abs=1e-3)
    log.write_text("".join([header, *lines[::3]]))
    found = details(tmp_path / "out")
    assert found["log_pi"] is None and "no whole round" in found["notes"][-1]


@pytest.mark.parametrize("broken", [False, True])
def test_leaps_of_particles_that_repel_give_their_partition_functions(
    tmp_path, monkeypatch, broken
):
    """It fails if the flyers count as picked with replacement."""
    if broken:
        monkeypatch.setattr(
            Proposal, "log_picking", lambda _, state, flyers: -len(flyers) * math.log(len(state))
        )
    assert run(write_case(tmp_path, GAS), tmp_path / "out") == 0
    exact, scores = {0: (0.0, 0.0), 3: gas_log_pi(3), 6: gas_log_pi(6)}, []
    for low in (0, 3):
        leap = leap_beta_mu(tmp_path / "out", low, low + 3)
        assert leap.error < 0.12
        error = math.hypot(leap.error, exact[low][1], exact[low + 3][1])
        scores.append((leap.value + exact[low + 3][0] - exact[low][0]) / error)
    if not broken:
        found = details(tmp_path / "out")["log_pi"]
        scores += [(found["value"][n] - exact[n][0]) / found["error"][n] for n in (3, 6)]
    assert (np.abs(scores).max() > 3.5) == broken


def test_flexible_molecules_leap_too(tmp_path):
    table = {"n_range": [0, 4], "leap": 2, "flight": {"steps": 3}}
    changes = {"exchange": {"chain": table}, "system.counts": {"chain": 0}, "run.trials": 400}
    assert run(write_case(tmp_path, IDEAL_CHAINS, changes), tmp_path / "out") == 0
    found, volume = details(tmp_path / "out")["log_pi"], math.prod(IDEAL_CHAINS["system"]["box"])
    exact = N[:5] * math.log(volume) - gammaln(N[:5] + 1)
    assert np.all(np.abs(found["value"] - exact) <= 4 * np.array(found["error"]))
    assert found["error"][-1] < 0.1


@pytest.mark.parametrize(
    ("changes", "bodies", "leap"),
    [
        ({}, 500, 4),
        ({"exchange.salt.flight": {"steps": 20_000}}, 500, 4),
        ({"exchange.salt.leap": 5}, 500, 5),
        ({}, 250, 2),
        ({"exchange.salt.n_range": [0, 7]}, 500, 1),
        ({"exchange.salt.flight": {"path": "paper"}}, 500, 1),
        ({"exchange.salt.flight": {"region": 8.0}}, 500, 1),
        ({"exchange.salt.bias": {"decay": 3.0}}, 500, 1),
        ({"exchange.salt.within": {"radius": 8.0}}, 500, 1),
        ({"model.name": "lj-electrolyte", "system.counts": {"solvent": 5000}}, 5000, 1),
    ],
)
def test_by_default_only_a_salt_in_a_polar_solvent_leaps(changes, bodies, leap):
    settings = resolve(build_case(edited(BRINE, changes)), points(bodies))
    assert settings.case.table.exchange["salt"].leap == leap


@pytest.mark.parametrize(
    "flight", [{}, {"steps": 30_000}, {"path": "scaled", "schedule": "linear"}]
)
def test_a_leap_takes_short_time_steps_whatever_else_its_flight_sets(flight):
    leaping, single = (
        resolve(build_case(edited(BRINE, changes)), points(500)).protocols[0].flight
        for changes in ({"exchange.salt.flight": flight}, {"exchange.salt.leap": 1})
    )
    assert leaping.dt < 0.92 * single.dt and leaping.implied_path == "scaled"
    assert leaping.given().items() >= flight.items()


def test_a_stored_run_that_names_no_leap_goes_on_without_any(tmp_path, monkeypatch):
    single = {"exchange.salt.leap": None, "run.trials": 10}
    assert run(write_case(tmp_path, SALT, single), tmp_path / "out") == 0
    path = tmp_path / "out" / resolved.FILE_NAME
    older = edited(tomllib.loads(path.read_text()), {"exchange.salt.leap": None})
    resolved.write_resolved(path, build_case(older))
    monkeypatch.setattr("hoomd_h4d.protocol.leaps.along_range", lambda *_: 3)
    monkeypatch.setattr("hoomd_h4d.protocol.leaps.suits", lambda *_: True)
    assert run(write_case(tmp_path, SALT, single | {"run.trials": 30}), tmp_path / "out") == 0
    assert [d.n - i.n for d, i in rounds(tmp_path / "out")] == [1] * 15


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"exchange.salt.leap": 0}, "leap"),
        ({"exchange.salt.leap": 1.5}, "leap"),
        ({"exchange.salt.leap": 9}, "longer than n_range, which has 8"),
        ({"exchange.salt.leap": 6}, "18 bodies at once, and the limit is 16"),
        ({"exchange.salt.flight.steps": 4_000_000}, "12000000 steps"),
    ],
)
def test_a_leap_that_cannot_fly_is_refused(changes, words, tmp_path, capsys):
    assert run(write_case(tmp_path, SALT, changes), tmp_path / "out") == 2
    assert words in capsys.readouterr().err
