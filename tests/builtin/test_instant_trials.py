"""The compiled loop makes the very chain that the Python one does, given the same numbers."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from builtin_support import as_curves
from user_support import edited

from hoomd_h4d.builtin.conformers.conformations import LoneMolecule
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.builtin.hosts import cage_search
from hoomd_h4d.builtin.trials.instant import CompiledLoop, compiles
from hoomd_h4d.case.case import build_case
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.ensembles.stretches import PlainLoop
from hoomd_h4d.model.forms import harmonic_bond
from hoomd_h4d.model.tabulated import Topology
from hoomd_h4d.moves import proposal
from hoomd_h4d.moves.move import Move
from hoomd_h4d.moves.spaces import Blocked
from hoomd_h4d.system.bodies import member_kinds
from hoomd_h4d.system.box import Box
from hoomd_h4d.system.state import State, random_orientations


class Uniforms:
    """The methods of a generator that a trial calls, made of uniform numbers as in the C++."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed).random

    def uniform(self, low, high):
        return low + (high - low) * self.random()

    def integers(self, count):
        return int(count * self.random())

    def choice(self, options, size=None, p=None):
        options = np.arange(options) if np.isscalar(options) else np.asarray(options)
        shares = np.full(len(options), 1 / len(options)) if p is None else p
        return options[np.searchsorted(np.cumsum(shares), self.random(size), side="right")]

    def standard_normal(self, shape):
        if np.size(shape) == 3:  # momenta, on which no work depends
            return np.zeros(shape)
        radius, angle = self.random((-(-np.prod(shape) // 2), 2)).T
        pairs = np.sqrt(-2 * np.log1p(-radius)) * np.exp(2j * np.pi * angle)
        return pairs.view(float)[: np.prod(shape)].reshape(shape)


def site(mass=1.0, charge=0.0, sigma=1.0, epsilon=0.5):
    return {"mass": mass, "charge": charge, "sigma": sigma, "epsilon": epsilon}


BASE = {
    "temperature": 1.5,
    "model": {
        "units": "lj",
        "cutoff": 2.5,
        "types": {
            "A": site(),
            "M": site(charge=2.0, sigma=0.9),
            "K": site(charge=1.0, sigma=0.8),
            "X": site(charge=-1.0, sigma=1.1),
            "O": site(charge=-0.6),
            "H": site(mass=0.3, charge=0.3, sigma=0.4, epsilon=0.1),
            "C": site(charge=0.5, epsilon=0.8),
            "N": site(charge=-0.5, sigma=0.9),
        },
        "species": {
            "atom": {"sites": ["A"]},
            "kx": {"ions": ["K", "X"]},
            "mx2": {"ions": ["M", "X", "X"]},
            "water": {
                "sites": ["O", "H", "H"],
                "positions": [[0.0, 0, 0], [0.4, 0, 0], [0, 0.4, 0]],
            },
            "frame": {"ions": ["C", "N"]},
        },
        "dielectric": 3.0,
    },
    "system": {"counts": {}, "box": [6.0, 6.5, 7.0]},
}
NEUTRAL = {f"model.types.{name}.charge": 0.0 for name in BASE["model"]["types"]}
NO_DIPOLES = {"model.species.water": None}
CHAINS = {
    "model.bonds": {"b": {"k": 400.0, "r0": 0.25}},
    "model.angles": {"a": {"k": 10.0, "degrees": 130.0}},
    "model.special_bonds": {"lj": [0, 0, 0.5]},
    "model.species.chain": {
        "sites": ["H", "H", "M", "H", "H"],
        "bonds": {"b": [[0, 1], [1, 2], [2, 3], [3, 4]]},
        "angles": {"a": [[0, 1, 2], [1, 2, 3], [2, 3, 4]]},
    },
    "model.species.both": {"ions": ["chain", "K", "K"]},
}
# Like charges, which can be drawn by rejection. The ends lie beyond the Coulomb cutoff.
CHARGED_CHAINS = CHAINS | {
    "model.special_bonds": {"lj": [0, 0, 0.5], "coulomb": [0, 0, 0.5]},
    "model.types.H.charge": 0.25,
    "model.types.O.charge": -0.5,
    "model.species.both": {"ions": ["chain", "X", "X", "X"]},
    "model.dielectric": 30.0,
}
SHORT_COULOMB = {"model.coulomb_cutoff": 0.7, "model.accuracy": 1e-2}
GAUSSIAN = {
    "r": np.linspace(0, 2, 50).tolist(),
    "U": np.exp(-(np.linspace(0, 4, 50) ** 2)).tolist(),
}
TILTED = Box(6.0, 6.5, 7.0, 0.4, -0.3, 0.45)
WALLS = {"walls": {"sigma": 1.0, "epsilon": 1.0, "surface_charge": [2 / 39, -4 / 39]}}
RADIAL, BIMODAL = {"r_min": 0.9, "decay": 0.7}, {"alpha": 2.0, "x": 0.7, "excluded_volume": 1.0}
SPHERE, SLAB = {"radius": 2.6, "center": [2.0, 0.0, -3.0]}, {"z_min": -1.0, "z_max": 3.0}


def system(exchanges, changes=None, box=None, host=False, model=lambda model: model):
    return exchanges, changes or {}, box, host, model


def with_network(model):
    """Springs and exclusions among the first four of C and N."""
    ends, spring = np.array([[0, 1], [1, 2], [2, 3]]), harmonic_bond("b", 0.5, 1.0, 9.0)
    topology = Topology((spring,), np.pad(ends, ((0, 0), (0, 1))), exclusions=ends)
    return replace(model, topology=topology, bonded_kinds=model.species["frame"].kinds)


SYSTEMS = {
    "tail": system({"atom": {}}, NEUTRAL | {"model.tail": True}),
    "own images": system({"water": {}, "kx": {}}, {"model.cutoff": 6.3}, TILTED),
    "many cells": system({"atom": {}}, NEUTRAL, Box(22.5, 23.0, 24.0, -0.5, 0.2, 0.3)),
    "curves": system({"atom": {}}, NEUTRAL, model=as_curves),
    "shared ion": system({"kx": {"bias": RADIAL}, "mx2": {"bias": BIMODAL}}, NO_DIPOLES, TILTED),
    "no bias": system({"mx2": {"bias": {"alpha": 0.0}}}, NO_DIPOLES | {"model.tail": True}),
    "reaction field": system({"kx": {}}, model=lambda m: replace(m, reaction_field=0.03)),
    "within": system({"kx": {"within": SPHERE, "bias": RADIAL}, "mx2": {"within": SLAB}}),
    "charged pore": system({"water": {}, "kx": {"bias": RADIAL}}, WALLS),
    "host": system({"water": {}, "atom": {}}, {"model.tail": True}, TILTED, host=True),
    "chains in a host": system(
        {"chain": {}, "atom": {}}, NEUTRAL | CHAINS | {"model.tail": True}, TILTED, host=True
    ),
    "chains in a pore": system(
        {"both": {"bias": RADIAL}}, NEUTRAL | CHAINS | {"walls": {"sigma": 0.3, "epsilon": 1.0}}
    ),
    "charged chains": system({"both": {"bias": RADIAL}}, CHARGED_CHAINS | SHORT_COULOMB, TILTED),
    "chains in a reaction field": system(
        {"both": {}}, CHARGED_CHAINS | {"model.coulomb_cutoff": 2.0, "model.reaction_field": 90.0}
    ),
    "closed charged chains": system({"water": {}, "kx": {}}, CHARGED_CHAINS),
    "a table and a tail": system(
        {"atom": {}, "water": {}}, {"model.tail": True, "model.pairs.A.O.table": GAUSSIAN}
    ),
    "a network": system({"water": {}, "kx": {"bias": RADIAL}}, box=TILTED, model=with_network),
    "salt in a host": system({"kx": {"bias": BIMODAL}, "mx2": {}}, host=True),
}


def without_poses(monkeypatch):
    """The plain loop has no choice among them."""
    monkeypatch.setattr("hoomd_h4d.builtin.trials.instant.pose_aim", lambda *_: None)


def prepared(name, monkeypatch, measured=None, poses=False):
    """The two loops, and states at N and N + 1 with bodies of every kind on a shaken lattice.

    The loops exchange only the first `measured` species.
    """
    exchanges, changes, box, host, changed = SYSTEMS[name]
    tables = {species: {"flight": {"steps": 0}} | table for species, table in exchanges.items()}
    settings = resolve(build_case(edited(BASE, changes | {"exchange": tables})))
    model, rng = changed(settings.case.model), np.random.default_rng(1)
    bodies = tuple(replace(body, fixed=host and body.name in "CN") for body in model.bodies)
    model, box = replace(model, bodies=bodies), box or Box(*BASE["system"]["box"])
    side = int(box.lx / 1.5)
    shares = (np.indices((side,) * 3).reshape(3, -1).T + 0.5) / side - 0.5
    units = [unit.kinds for unit in model.species.values()] * (len(shares) // 24)
    kind = rng.permutation(np.concatenate([*units, units[1][:1], units[1][:1]]))
    position = rng.permutation(shares)[: len(kind)] @ box.vectors * [1, 1, 0.8]
    position += (
        rng.normal(0, 0.1, position.shape) + rng.integers(-2, 3, (len(kind), 1)) * box.vectors[1]
    )
    state = State.at_rest(model.padded(box), kind, position, random_orientations(len(kind), rng))
    kinds = [member_kinds(bodies, k) for k in kind]  # a flexible molecule lies straight along x
    state = replace(
        state.select(np.repeat(range(len(kind)), list(map(len, kinds)))), kind=np.hstack(kinds)
    )
    along = np.array([body.place for body in bodies])[state.kind]
    state = replace(state, position=state.position + np.outer(along, [0.15, 0.01, 0]))
    engine = BuiltinEngine(model, settings.dynamics, state.box)
    protocols = [replace(protocol, block_cages=host) for protocol in settings.protocols]

    def stripes(cell, kind, _):
        grid, weights = cell.grid(1.0), np.arange(1.0, 1 + len(model.member_types(kind)))
        marker = cage_search._marker(model, kind, weights / weights.sum())
        return (Blocked(grid, marker, np.indices(grid.shape).sum(axis=0) % 7 == 0),)

    monkeypatch.setattr(cage_search, "_cages", stripes)
    moves = [Move(engine, protocol, settings.case.kT) for protocol in protocols]
    states, beta_mu = [state], []
    for move in moves:
        attempts = [move.attempt(state, "insert", rng) for _ in range(20)]
        gentle = sorted((a for a in attempts if a.state), key=lambda a: a.beta_work)[1]
        states.append(gentle.state)
        beta_mu.append(gentle.beta_work)
    # The compiled loop spares itself the orientations of a unit of single sites.
    place = proposal.Proposal.place

    def placing(self, *arguments):
        turns = any(bodies[kind].extent for kind in self.unit.kinds)
        with monkeypatch.context() as patch:
            if not turns:
                patch.setattr(proposal, "random_orientations", lambda n, _: np.eye(4)[[0] * n])
            return place(self, *arguments)

    monkeypatch.setattr(proposal.Proposal, "place", placing)
    if not poses:
        without_poses(monkeypatch)
    moves = moves[:measured]
    return PlainLoop(moves), CompiledLoop(engine, moves, state), tuple(states), beta_mu


def assert_same_rows(found, expected):
    for row, reference in zip(found, expected, strict=True):
        row = row if reference.beta_energy is not None else replace(row, beta_energy=None)
        near = (
            pytest.approx(x, rel=1e-9, abs=1e-8) if isinstance(x, float) else x
            for x in astuple(reference)
        )
        assert astuple(row) == tuple(near)


def assert_same_state(found, expected):
    np.testing.assert_array_equal(found.kind, expected.kind)
    np.testing.assert_allclose(found.box.wrap(found.position - expected.position), 0, atol=1e-9)
    np.testing.assert_allclose(found.orientation, expected.orientation, atol=1e-12)


@pytest.mark.parametrize("name", SYSTEMS)
def test_an_open_run(name, monkeypatch):
    plain, compiled, (state, *_), beta_mu = prepared(name, monkeypatch)
    accepted = set()
    for rows in (range(100), range(120, 160, 8)):
        expected, end = plain.exchange(rows, state, beta_mu, Uniforms(rows.start))
        found, state = compiled.exchange(rows, state, beta_mu, np.random.default_rng(rows.start))
        assert_same_rows(found, expected)
        assert_same_state(state, end)
        accepted |= {row.direction for row in found if row.accepted}
    assert len(accepted) == 2


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_measurement(name, monkeypatch):
    plain, compiled, states, _ = prepared(name, monkeypatch)
    first = states[0]
    for rows in (range(20), range(0, 90, 9)):
        expected, ends = plain.measure(rows, states, Uniforms(rows.step))
        found, states = compiled.measure(rows, states, np.random.default_rng(rows.step))
        assert_same_rows(found, expected)
        for state, end in zip(states, ends, strict=True):
            assert_same_state(state, end)
    assert not np.array_equal(states[0].position, first.position)


@pytest.mark.parametrize("name", ["a table and a tail", "shared ion", "host", "chains in a host"])
def test_replicas_may_differ_in_a_species_that_is_open(name, monkeypatch):
    plain, compiled, (_, larger, with_another), _ = prepared(name, monkeypatch, measured=1)
    states, swaps = (with_another, larger), 0
    for seed in range(30):
        expected, ends = plain.measure(range(2), states, Uniforms(seed))
        found, after = compiled.measure(range(2), states, np.random.default_rng(seed))
        assert_same_rows(found, expected)
        for state, end in zip(after, ends, strict=True):
            assert_same_state(state, end)
        swaps, states = swaps + (len(after[0]) != len(states[0])), after
    assert swaps  # each takes the other species' extra unit to the other replica


def test_no_conformer_of_a_closed_molecule_is_drawn(monkeypatch):
    def refuse(*_):
        raise AssertionError("conformers were sampled")

    monkeypatch.setattr(LoneMolecule, "__init__", refuse)
    _, compiled, (state, *_), beta_mu = prepared("closed charged chains", monkeypatch)
    model = build_case(edited(BASE, CHARGED_CHAINS)).model
    assert compiles(model, [model.species["water"], model.species["kx"]], 1.5)
    _, end = compiled.exchange(range(200), state, beta_mu, np.random.default_rng(0))
    sites = [s.position[np.isin(s.kind, list(model.molecules))] for s in (state, end)]
    assert len(sites[0]) and np.array_equal(*sites)


@pytest.mark.usefixtures("instruction_set")
def test_each_instruction_set(monkeypatch):
    test_an_open_run("host", monkeypatch)


def test_inserted_bodies_get_thermal_momenta(monkeypatch):
    _, compiled, (state, *_), _ = prepared("many cells", monkeypatch)
    _, end = compiled.exchange(range(1000), state, [0.0], np.random.default_rng(0))
    momenta = end.momentum[end.momentum.any(axis=1)]
    assert len(momenta) >= len(end) - len(state) > 200
    assert momenta.var() == pytest.approx(1.5, rel=4 * np.sqrt(2 / momenta.size))
