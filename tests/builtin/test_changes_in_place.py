"""The energies and forces of bodies that change their kind, at once or along a flight."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from reacting_mixture import IN_A_PORE, MIXTURE, in_a_host, prepared, reacted
from user_support import edited

from hoomd_h4d import Flight, build_case
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.builtin.trials.instant import CompiledLoop
from hoomd_h4d.moves.interface import Switch
from hoomd_h4d.moves.path import insertion_path
from hoomd_h4d.system import Inertia


@pytest.fixture(scope="module", params=["bulk", "pore", "host"])
def mixture(request, tmp_path_factory):
    places = {"bulk": {}, "pore": IN_A_PORE, "host": in_a_host(tmp_path_factory.mktemp("host"))}
    job, state = prepared(places[request.param])
    return job, reacted(job, state)


def test_a_molecule_in_another_form_has_the_energy_of_one_that_is_written_so():
    job, state = prepared({"system.counts.chain": 1})
    acid, base = (move.reaction.changes[0] for move in job.moves[:2])
    kind = state.kind.copy()
    for old, new in (acid, base):
        rows, place = old.find(state.kind)
        kind[rows[0]] = new.kinds[place[0]]
    written = {"reaction": None, "model.groups": None}
    written["model.species.chain.sites"] = ["P", "A", "R", "S", "Q", "HA"]
    for name, charge in (("R", 1.0), ("S", 0.0)):
        written[f"model.types.{name}"] = MIXTURE["model"]["types"]["Q"] | {"charge": charge}
    other = build_case(edited(MIXTURE, written)).model
    engine = BuiltinEngine(other, job.engine.dynamics, state.box)
    changed = replace(state, kind=kind)
    assert job.engine.energy(changed) == pytest.approx(engine.energy(state), abs=1e-8)
    assert abs(job.engine.energy(changed) - job.engine.energy(state)) > 0.1
    assert np.allclose(job.engine.forces(changed)[0], engine.forces(state)[0], atol=0.02)


@pytest.mark.parametrize("reaction", range(4))
def test_a_flight_has_the_forces_of_each_form_at_its_end(mixture, reaction):
    job, state = mixture
    changes, rng = job.moves[reaction].stages[-1][0]._changes, np.random.default_rng(4)
    nothing, flight = np.zeros(0, dtype=np.int64), Flight(steps=4, dt=0.001, w_max=1.0)
    changing, path = changes.pick(state, nothing, True, rng), insertion_path(flight, 0)
    flying = changes.given(state, changing.rows, changes.in_flight(changing), rng)
    switch = Switch(nothing, path, Inertia.of(job.engine.bodies), flight, changing=changing)
    system, found = job.engine.flight_system(flying, switch), []
    free = ~job.engine.model.fixed
    for index, kinds in ((0, changing.top), (4, changing.bottom)):
        kind = flying.kind.copy()
        kind[changing.rows] = kinds
        plain = job.engine.flight_system(replace(flying, kind=kind), replace(switch, changing=None))
        found.append(expected := plain.forces(path, index)[0][free[kind]])
        assert np.allclose(system.forces(path, index)[0][free[kind]], expected, 1e-4, 2e-3)
    assert np.abs(found[0] - found[1]).max() > 0.1


def counting(reaction, state, volume):
    """ln of the factor of METHOD.md, for a step forward from this state."""
    change = Counter(reaction.products)
    change.subtract(reaction.reactants)
    counts = {one: one.count(state.kind) for one in change}
    ways = sum(math.lgamma(n + 1) - math.lgamma(n + change[p] + 1) for p, n in counts.items())
    return ways + change.total() * math.log(volume)


@pytest.mark.parametrize("folded", [False, True])
def test_a_compiled_reaction_has_the_work_of_two_whole_energies(mixture, folded):
    job, state = mixture
    if folded:  # nothing keeps apart two sites that exclude each other
        last = np.flatnonzero([job.engine.bodies[kind].place == 5 for kind in state.kind])
        state = replace(state, position=state.position.copy())
        state.position[last] = state.position[last - 2] + 0.01
    loop, rng, seen = CompiledLoop(job.engine, job.moves, state), np.random.default_rng(5), set()
    reactions, aimed = {one.name: one for one in job.case.reactions}, job.engine.has_host
    for number in range(120):
        ln_k = [(-1) ** number * 1e9] * 4
        [trial], end = loop.exchange(range(1), state, ln_k, rng)
        if not trial.accepted or abs(trial.beta_work) > 1e4:
            continue
        before, after = (state, end) if trial.direction == "insert" else (end, state)
        move = job.moves[[*reactions].index(trial.species)]
        flying = move.reaction.adds or move.reaction.removes
        if aimed and flying:
            continue
        volume = flying.within.volume(state.box) if flying and flying.within else state.box.volume
        energy = (job.engine.energy(after) - job.engine.energy(before)) / job.case.kT
        expected = energy - counting(reactions[trial.species], before, volume)
        assert trial.beta_work == pytest.approx(expected, rel=1e-8, abs=1e-6)
        assert trial.n == move.reaction.count(state)
        seen.add((trial.species, trial.direction))
    assert len(seen) == (2 if aimed else 8)


def test_a_rejected_reaction_leaves_nothing_behind(mixture):
    """In a host, the energy that a long stretch has summed is that of its last state."""
    job, state = mixture
    loop, ln_k = CompiledLoop(job.engine, job.moves, state), [*job.case.ln_k.values()]
    (log, _), (_, end) = (
        loop.exchange(range(trials), state, ln_k, np.random.default_rng(6))
        for trials in (3000, 2999)
    )
    assert 20 < sum(trial.accepted for trial in log) < 2900
    assert job.case.model.net_charges[end.kind].sum() == pytest.approx(0, abs=1e-9)
    assert log[-1].beta_energy == pytest.approx(job.moves[0].beta_energy(end), abs=1e-6)


def test_a_site_that_is_held_still_changes_all_the_same():
    """As one in a gel's constraints is. Stale charges would make the flight irreversible."""
    job, state = prepared()
    changes, nothing = job.moves[0].stages[-1][0]._changes, np.zeros(0, dtype=np.int64)
    changing = changes.pick(state, nothing, True, np.random.default_rng(4))
    flight, moving = Flight(steps=4, dt=0.001, w_max=1.0), np.ones(len(state), dtype=bool)
    moving[changing.rows], path = False, insertion_path(flight, 0)
    switch = Switch(nothing, path, Inertia.of(job.engine.bodies), flight, changing=changing)
    free, held = (
        job.engine.flight_system(state, replace(switch, moving=m)) for m in (None, moving)
    )
    for index in (0, 4):
        found, expected = (system.forces(path, index)[0][moving] for system in (held, free))
        assert np.allclose(found, expected, 1e-4, 2e-3)


def assert_works_of_whole_energies(job, state, changes):
    """Of the acid alone, either way. `changes` gives ln of the factor of METHOD.md."""
    loop, seen = CompiledLoop(job.engine, job.moves[:1], state), set()
    for seed in range(40):
        rng, ln_k = np.random.default_rng(seed), [(-1) ** seed * 1e9]
        [trial], end = loop.exchange(range(1), state, ln_k, rng)
        if trial.accepted and abs(trial.beta_work) < 1e4:
            before, after = (state, end) if trial.direction == "insert" else (end, state)
            energy = (job.engine.energy(after) - job.engine.energy(before)) / job.case.kT
            assert trial.beta_work == pytest.approx(energy - changes(before), abs=1e-6)
            seen.add(tuple(np.flatnonzero(before.kind != after.kind[: len(before)])[:1]))
    assert len(seen) > 2


@pytest.mark.parametrize("gap", [0.02, 0.0])
def test_a_site_reacts_on_top_of_one_that_it_excludes(gap):
    """A chain without angles folds back so. Their Lennard-Jones energy would be 1e21."""
    job, state = prepared({"model.special_bonds.coulomb": [0, 0, 1]})
    acid, position = job.case.reactions[0], state.position.copy()
    rows = acid.reactants[0].find(state.kind)[0][1::2, 0]
    position[rows] = position[rows - 2] + [gap, 0, 0]
    state, volume = replace(state, position=position), state.box.volume
    assert_works_of_whole_energies(job, state, lambda before: counting(acid, before, volume))


def test_an_acid_that_is_also_free_in_both_forms_is_counted_once():
    free = {"model.species.acid": {"sites": ["HA"]}, "model.species.base": {"sites": ["A"]}}
    job, state = prepared(free | {"system.counts.acid": 3})
    model = job.case.model

    def count(name, state):
        return np.count_nonzero(state.sites(model.bodies)[1] == model.type_names.index(name))

    def changes(before):
        ways = count("HA", before) / (count("A", before) + 1) / (count("Na", before) + 1)
        return math.log(ways * before.box.volume)

    state = reacted(job, reacted(job, state))
    base, _, acid = job.case.reactions[0].partners
    assert [one.count(state.kind) for one in (acid, base)] == [5, 2]
    assert_works_of_whole_energies(job, state, changes)
