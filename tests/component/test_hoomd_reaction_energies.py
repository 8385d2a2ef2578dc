"""After a change in place, HOOMD-blue and the built-in engine have the same energies."""

import math
from dataclasses import astuple

import numpy as np
import pytest
from hoomd_support import filled, hoomd, md, run_until, simulation_of, total_energy
from molecule_support import runs
from reaction_support import NACL, Q, acid, chain, charged_forces, reacting
from user_support import cli, edited, write_case

from hoomd_h4d import Flight, Group, Reaction, build_case, load_case, preset
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.case.start import start_state
from hoomd_h4d.component.engine import offloading
from hoomd_h4d.component.engine.for_case import HoomdEngine
from hoomd_h4d.component.engine.handover import builtin_engine
from hoomd_h4d.formats.trial_log import read_trials
from hoomd_h4d.moves.move import Move
from hoomd_h4d.plan.ensembles import compiled_loop
from hoomd_h4d.system import Box, State
from hoomd_h4d.update import Exchange

NEUTRAL = Group("neutral", ["HA", "HA"], [0.4 * Q, -0.4 * Q])
IONISED = Group("ionised", ["HA", "A"], [0.0, -Q])


def beads(ring=False, **lists):
    return chain(["HA"] * 7, ring=ring), charged_forces(**lists), acid()


def groups():
    """As in a force field: the third neighbours have half of Coulomb's law."""
    snapshot = chain(["HA"] * 6, charges=[*NEUTRAL.charges] * 3)
    pairs = snapshot.pairs
    pairs.N, pairs.types, pairs.group[:] = 3, ["1-4"], np.array(runs(6, 4))[:, [0, 3]]
    scaled = filled(md.special_pair.Coulomb(), alpha=0.5)
    scaled.r_cut["1-4"] = 100.0
    excluded = ("bond", "special_pair")
    reaction = Reaction("acid", [NEUTRAL], [IONISED, "Na"], 0.0)
    return snapshot, [*charged_forces(excluded, excluded), scaled], reaction


SYSTEMS = {
    "one list of exclusions": (beads, True),
    "bonded charges interact": (lambda: beads(coulomb=()), True),
    "those of a gel too": (lambda: beads(ring=True, coulomb=()), False),
    "bonded cores interact": (lambda: beads(cores=()), False),
    "groups": (groups, True),
}


@pytest.mark.parametrize(("make", "compiles"), SYSTEMS.values(), ids=SYSTEMS)
def test_the_builtin_engine_has_a_scripts_energy_in_every_form(device, make, compiles):
    snapshot, forces, reaction = make()
    _, exchange = reacting(device, snapshot, forces, [reaction], NACL, beta_mu=-9.0)
    session, reading = exchange._prepare()
    state, theirs, rng = reading.census.state, session.engine.energy, np.random.default_rng(1)
    own = session.engine.blueprint, reading.bath, session.plan.model, state, reading.contents
    engine = builtin_engine(*own, theirs, 1)
    move = Move(engine, session.plan.all_protocols[-1], 1.0)
    loop = compiled_loop([move], state)
    assert (loop is not None) == compiles
    sites = move.reaction.partners[-1].count(state.kind)
    for n in range(3):
        while True:
            if loop:
                [trial], end = loop.exchange(range(1), state, [3.0], rng)
            else:
                trial, end = move.trial(0, state, "insert", 3.0, rng)
            if trial.accepted and trial.direction == "insert":
                break
        ideal = math.log((n + 1) ** 2 / (sites - n) / state.box.volume)
        change = theirs(end) - theirs(state)
        assert trial.beta_work - ideal == pytest.approx(change, abs=0.01)
        assert engine.energy(end) - engine.energy(state) == pytest.approx(change, abs=0.01)
        state = end


def hoomds_own():
    forces = charged_forces(mode="none", tail_correction=True)[:2]
    cells = md.nlist.Cell(0.3)
    return [*forces, *md.long_range.pppm.make_pppm_coulomb_forces(cells, (16,) * 3, 6, 2.6)]


def test_pppm_and_the_tail_correction_follow_a_change_that_keeps_n(device):
    snapshot = chain(["HA"] * 5, free=["Na", "Cl"] * 2)
    snapshot.particles.charge[5:] = [Q, -Q] * 2
    snapshot.particles.types = [*snapshot.particles.types, "X"]
    halves = {"charges": {"A": -Q / 2, "X": -Q / 2}, "masses": {"X": 1.0}}
    reaction = Reaction("acid", ["HA", "Cl"], ["A", "X"], 30.0, **halves)
    with pytest.warns(RuntimeWarning, match="tail correction"):
        simulation, exchange = reacting(device, snapshot, hoomds_own(), [reaction])
    run_until(simulation, lambda: exchange.degree_acid > 0)
    simulation.operations.updaters.clear()
    simulation.run(1)
    fresh = simulation_of(device, simulation.state.get_snapshot(), hoomds_own())
    fresh.run(0)
    assert simulation.state.N_particles == 9
    assert total_energy(simulation) == pytest.approx(total_energy(fresh), abs=2e-3)


CASE = {
    "temperature": 1.0,
    "seed": 1,
    "model": {
        "units": "lj",
        "cutoff": 2.0,
        "coulomb_cutoff": 2.8,
        "accuracy": 1e-5,
        "special_bonds": {"lj": [0, 0, 0], "coulomb": [0, 0, 0.5]},
        "types": {
            "HA": {"mass": 1.0, "sigma": 1.0, "epsilon": 1.0},
            "A": {"mass": 1.0, "charge": -1.0, "sigma": 0.9, "epsilon": 1.5},
            "Na": {"mass": 1.0, "charge": 1.0, "sigma": 1.0, "epsilon": 1.0},
            "K": {"mass": 2.0, "charge": 1.0, "sigma": 1.1, "epsilon": 1.0},
        },
        "bonds": {"link": {"k": 60.0, "r0": 1.0}},
        "species": {"chain": {"sites": ["HA"] * 5, "bonds": {"link": runs(5, 2)}}},
    },
    "system": {"counts": {"chain": 2}, "box": [7.0] * 3},
    "md": {"equilibrate": 20, "steps": 2},
    "reaction": {
        "acid": {"reactants": ["HA"], "products": ["A", "Na"], "ln_k": 0.0},
        "swap": {"reactants": ["Na"], "products": ["K"], "ln_k": 0.0, "flight": {"steps": 10}},
    },
    "run": {"trials": 40},
}


def test_a_case_has_the_same_energies_and_works_on_both_engines(device, tmp_path, monkeypatch):
    monkeypatch.setattr(offloading, "_MOST_RANKS", 0)  # as where nothing else would be offloaded
    case = load_case(write_case(tmp_path, CASE))
    plan = resolve(case, state := start_state(case))
    builtin = BuiltinEngine(case.model, plan.dynamics, state.box)
    other = HoomdEngine(case.model, plan.dynamics, state.box, device=device, blended=plan.blended)
    state, (ionise, swap) = builtin.relax(state, 1), plan.all_protocols
    for seed, protocol in enumerate([ionise] * 8 + [swap]):
        ours, theirs = (
            Move(engine, protocol, 1.0).attempt(state, "insert", np.random.default_rng(seed))
            for engine in (builtin, other)
        )
        assert theirs.beta_work == pytest.approx(ours.beta_work, rel=1e-4, abs=0.01)
        state = builtin.relax(ours.state, seed)
    state = other.advance(state, 20, 1)
    expected = astuple(builtin.energies(state))
    assert astuple(other.energies(state)) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("species", [{}, {"counter": {"sites": ["Na"]}}], ids=["bare", "with ions"])
@pytest.mark.parametrize("lj", [0, 1])
def test_a_preset_has_the_forces_of_its_case_once_sites_gain_a_charge(device, species, lj):
    changes = {"model.special_bonds.lj": [0, 0, lj], "model.types.A.epsilon": 1.0}
    changes |= {"model.types.A.sigma": 1.0, "model.species": CASE["model"]["species"] | species}
    document, simulation = edited(CASE, changes), hoomd.Simulation(device, seed=1)
    model = preset.create_state(
        simulation, temperature=1.0, **document["system"], **document["model"]
    )
    method = md.methods.Langevin(model.filter, 1.0)
    simulation.operations.integrator = md.Integrator(0.002, forces=model.forces, methods=[method])
    given = {"masses": {"Na": 1.0}, "charges": {"A": -1.0, "Na": 1.0}, "flight": Flight(steps=0)}
    reaction = Reaction("acid", ["HA"], ["A", "Na"], 5.0, **given)
    simulation.operations.updaters.append(exchange := Exchange(1, kT=1.0, reactions=[reaction]))
    run_until(simulation, lambda: exchange.degree_acid == 1)

    case, particles = build_case(document), simulation.state.get_snapshot().particles
    (anion, cation), box = case.reactions[0].products, Box(*document["system"]["box"])
    kinds = np.array([*np.ravel(anion.kinds * 2), *[cation.kind] * 10])
    position = particles.position + particles.image * box.lengths
    state = State.at_rest(box, kinds, position, particles.orientation)
    engine = BuiltinEngine(case.model, resolve(case, state).dynamics, box)
    assert total_energy(simulation) == pytest.approx(engine.energies(state).total, abs=0.02)


def test_a_case_with_reactions_runs_on_hoomd(tmp_path):
    path = write_case(tmp_path, edited(CASE, {"model.accuracy": 1e-3}))
    assert cli("run", path, "--engine", "hoomd", "--out", tmp_path / "out") == 0
    trials = read_trials(tmp_path / "out/trials.csv")
    assert {trial.species for trial in trials if trial.accepted} == {"acid", "swap"}
