"""Ideal gases of flexible molecules, whose P(N) and shapes are known exactly."""

import gsd.hoomd
import numpy as np
import pytest
from chains import IDEAL_CHAINS, case_of, exact_shape_features, shape_features
from sampling import (
    SIGMAS,
    counts_of,
    deviation,
    distribution_deviation,
    ideal_distribution,
    run_chain,
)

from hoomd_h4d import build_case
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.case import start_state
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.model.molecule import MOST_SITES
from hoomd_h4d.moves.members import Members
from hoomd_h4d.run.job import Job

FLIGHT = "exchange.chain.flight"


def engine_and_start(changes):
    settings = resolve(case_of(IDEAL_CHAINS, changes))
    state = start_state(settings.case)
    return settings, BuiltinEngine(settings.case.model, settings.dynamics, state.box), state


def sample(changes, trials=1200):
    settings, engine, state = engine_and_start(changes)
    beta_mu = settings.case.beta_mu
    return run_chain(engine, state, settings.protocols, beta_mu, trials, settings.md_steps)


def count_deviation(steps):
    return distribution_deviation(counts_of(steps), ideal_distribution(-4.2, 216.0, (1,)))


@pytest.mark.parametrize(
    "changes",
    [
        {f"{FLIGHT}.steps": 0, "md.steps": 0},
        {f"{FLIGHT}.region": 1.5, f"{FLIGHT}.region_edge": 0.6},
        {f"{FLIGHT}.frozen": False, f"{FLIGHT}.masses": {"chain": 0.2}},
        {"exchange.chain.within": {"radius": 2.5}},
    ],
    ids=str,
)
def test_ideal_chains_have_the_exact_counts_and_shapes(changes):
    steps = sample(changes, 1600)
    assert count_deviation(steps) < SIGMAS
    chains = [walk.states[0].position.reshape(-1, 4, 3) for _, walk in steps[80:]]
    excess = [(shape_features(x) - exact_shape_features_once).sum(axis=0) for x in chains]
    assert deviation(excess, 0.0) < SIGMAS


exact_shape_features_once = exact_shape_features()


def test_the_inner_energy_left_out_at_the_top_is_caught(monkeypatch):
    monkeypatch.setattr(Members, "inner_energy", lambda *_: 0.0)
    assert np.mean(counts_of(sample({}, 400))) < 0.5 * 216 * np.exp(-4.2)


def test_the_inner_energy_left_out_at_the_bottom_is_caught(monkeypatch):
    monkeypatch.setattr(BuiltinEngine, "energy", lambda *_: 0.0)
    assert np.mean(counts_of(sample({}, 200))) > 2 * 216 * np.exp(-4.2)


def test_a_salt_of_two_flexible_ions_and_an_atom_has_the_exact_counts():
    changes = {
        "model.species.salt": {"ions": ["B", "chain", "chain"]},
        "system.counts": {"salt": 1},
        "exchange": {"salt": {"beta_mu": -12.5, "flight": {"steps": 4, "dt": 0.04}}},
        "exchange.salt.bias": {"alpha": 0.5, "x": 0.8},
    }
    exact = ideal_distribution(-12.5, 216.0, (1, 2))
    assert distribution_deviation(counts_of(sample(changes, 1500)), exact) < SIGMAS


def test_a_lone_charged_molecule_has_only_its_images_for_an_excess():
    """A dipole p in a cube, with a conductor round the lattice, gains 2 pi p^2 / 3 V."""
    changes = {
        "model.types": {"A": {"mass": 1.0, "charge": 1.0}, "B": {"mass": 1.0, "charge": -1.0}},
        "model.special_bonds": {"coulomb": [0, 0, 0.5]},
        "model.cutoff": 12.0,
        "model.accuracy": 1e-7,
        "system": {"counts": {"chain": 1}, "box": [30.0] * 3},
    }
    _, engine, state = engine_and_start(changes)
    dipole = [1, -1, -1, 1] @ state.position
    excess = engine.energy(state) - engine.conformations(0).energy(state.position)
    assert excess == pytest.approx(-2 * np.pi / 3 * dipole @ dipole / 30**3, rel=0.05)


def test_the_barostat_counts_molecules_and_leaves_their_bonds_alone():
    changes = {"pressure": 0.02, "system.counts.chain": 4, "model.bonds.b.k": 5000.0}
    _, engine, state = engine_and_start(changes)
    volumes = [(state := engine.advance(state, 400, seed)).box.volume for seed in range(500)]
    assert deviation(volumes[20:], 5 / 0.02) < SIGMAS
    assert np.std(volumes) > 0.3 * 250  # it is sqrt(5) / 0.02


def test_a_chain_too_large_to_draw_may_sit_in_a_host_and_trials_log_their_energies(tmp_path):
    sites, beads = MOST_SITES + 1, {"mass": 1.0, "sigma": 1.0, "epsilon": 1.0}
    turns = np.arange(sites) / 4
    helix = np.transpose([4 * np.cos(turns), 4 * np.sin(turns), turns / 5])
    links = [[i, i + 1] for i in range(sites - 1)]
    frame = gsd.hoomd.Frame()
    frame.configuration.box = [12, 12, 30, 0, 0, 0]
    frame.particles.N, frame.particles.types = sites + 1, ["P", "X"]
    frame.particles.typeid = [0] * sites + [1]
    frame.particles.position = [*(helix - [0, 0, 12.5]), [0, 0, 0]]
    frame.bonds.N, frame.bonds.types, frame.bonds.group = len(links), ["link"], links
    with gsd.hoomd.open(tmp_path / "start.gsd", "w") as file:
        file.append(frame)
    model = {
        "units": "lj",
        "cutoff": 2.5,
        "types": dict.fromkeys("PXG", beads),
        "bonds": {"link": {"k": 100.0, "r0": 1.0}},
        "species": {
            "chain": {"sites": ["P"] * sites, "bonds": {"link": links}},
            "gas": {"sites": ["G"]},
        },
    }
    case = {
        "temperature": 1.0,
        "model": model,
        "system": {"file": str(tmp_path / "start.gsd"), "fixed": ["X"]},
        "exchange": {"gas": {"beta_mu": -4.0, "flight": {"steps": 0}}},
        "run": {"trials": 1},
    }
    job, rng = Job(build_case(case)), np.random.default_rng(0)
    [move], start = job.moves, job.start
    larger = move.attempt(start, "insert", rng).state
    gained = job.engine.energy(larger) - job.engine.energy(start)
    assert move.beta_energy(larger) - move.beta_energy(start) == pytest.approx(gained)
