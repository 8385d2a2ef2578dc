"""Flexible molecules of a case file on HOOMD-blue, and of a script, beside the built-in engine."""

import tomllib
from dataclasses import astuple

import numpy as np
import pytest
from chains import torsion
from hoomd_support import bussi, filled, hoomd, lennard_jones, md, open_to, run_until
from hydrocarbons import CORES, KT, butene, case_with, row, species
from manual import ROOT
from molecule_support import box_of, frame_of, runs, stirred, zigzag
from sampling import SIGMAS, mean_and_error
from user_support import cli, edited, write_case

from hoomd_h4d import Flight, Species, build_case, load_case, preset
from hoomd_h4d.builtin.conformers.conformations import lone_molecule
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.case.start import start_state
from hoomd_h4d.component.engine.for_case import HoomdEngine
from hoomd_h4d.formats.trial_log import read_trials
from hoomd_h4d.moves.move import Move
from hoomd_h4d.protocol.defaults import complete_protocol, default_dynamics

WCA, EDGE, BETA_MU = 2 ** (1 / 6), 5.0, -1.5
FENE = {"k": 30.0, "r0": 1.5, "epsilon": 1.0, "sigma": 1.0}
TRIMERS = {
    "temperature": 1.0,
    "seed": 1,
    "model": {
        "units": "lj",
        "cutoff": WCA,
        "types": {"a": {"mass": 1.0, "sigma": 1.0, "epsilon": 1.0}},
        "bonds": {"spring": {"fene": FENE}},
        "special_bonds": {"lj": [0, 1, 1], "coulomb": [0, 1, 1]},
        "species": {"chain": {"sites": ["a"] * 3, "bonds": {"spring": runs(3, 2)}}},
    },
    "system": {"counts": {"chain": 6}, "box": [EDGE] * 3},
    "md": {"equilibrate": 100, "steps": 20},
    "exchange": {"chain": {"beta_mu": BETA_MU, "flight": {"steps": 60}}},
    "run": {"trials": 1200},
}
TWISTED = {
    "model.cutoff": 2.0,
    "model.species.chain.sites": ["a"] * 5,
    "model.species.chain.bonds": {"spring": runs(5, 2)},
    "model.angles": {"bend": {"cosines": [3.0, 2.0, 4.0]}},
    "model.dihedrals": {"twist": {"periodic": {"k": 3.0, "n": 1, "degrees": 50.0}}},
    "model.impropers": {"flat": {"k": 2.0, "degrees": 20.0}},
    "model.species.chain.angles": {"bend": runs(5, 3)},
    "model.species.chain.dihedrals": {"twist": runs(5, 4)},
    "model.species.chain.impropers": {"flat": [[1, 0, 2, 3]]},
    "model.special_bonds.lj": [0, 0, 0.5],
    "system.counts.chain": 4,
}


def ethanol():
    case = tomllib.loads((ROOT / "hoomd_h4d/examples/ethanol.toml").read_text())
    del case["pressure"]
    system = {"counts": {"water": 12, "ethanol": 3}, "box": [18.0] * 3}
    return edited(case, {"system": system, "model.accuracy": 1e-6})


@pytest.mark.parametrize("make", [ethanol, lambda: edited(TRIMERS, TWISTED)])
def test_both_engines_have_the_same_energies_and_works(device, make, tmp_path):
    case = load_case(write_case(tmp_path, make()))
    model, state = case.model, start_state(case)
    dynamics = default_dynamics(model, case.kT, None)
    builtin = BuiltinEngine(model, dynamics, state.box)
    offloaded = HoomdEngine(model, dynamics, state.box, device=device, flights="builtin")
    state = offloaded.advance(builtin.relax(state, 1), 20, 1)
    expected = astuple(builtin.energies(state))
    assert astuple(offloaded.energies(state)) == pytest.approx(expected, abs=5e-3 * case.kT)

    unit = model.species[next(iter(model.molecules.values())).name]
    protocol = complete_protocol(model, unit, case.kT, Flight(steps=30), None)
    own = HoomdEngine(model, dynamics, state.box, device=device, flights="hoomd")
    for direction in ("insert", "delete"):
        works = [
            Move(engine, protocol, case.kT).attempt(state, direction, np.random.default_rng(4))
            for engine in (builtin, offloaded, own)
        ]
        assert works[1].beta_work == pytest.approx(works[0].beta_work, abs=0.01)
        assert works[2].beta_work == pytest.approx(works[0].beta_work, abs=1.5)


def test_a_preset_takes_a_cases_species_with_its_tables_and_scaled_pairs(device):
    keys = edited(TRIMERS, TWISTED)
    simulation, system = hoomd.Simulation(device, seed=1), keys["system"] | {"box": [12.0] * 3}
    simulation.operations.tuners[0].grid = 16
    found = preset.create_state(simulation, temperature=1.0, **system, **keys["model"])
    simulation.operations.integrator = md.Integrator(0.002, forces=found.forces, methods=[bussi()])
    exchange = open_to(simulation, 0.0, found.species["chain"], engine="builtin")
    run_until(simulation, lambda: exchange.N == 5)
    [molecule] = exchange._session.plan.model.molecules.values()
    [expected] = build_case(keys).model.molecules.values()
    assert molecule.neighbours == expected.neighbours
    own, theirs = (lone_molecule(one, 1.0) for one in (molecule, expected))
    for shape in theirs.draw(np.random.default_rng(1), 10):
        assert own.energy(shape) == pytest.approx(theirs.energy(shape), abs=2e-3)


def counts_in(folder):
    counts = np.array([trial.n for trial in read_trials(folder / "trials.csv")])
    return mean_and_error(counts[len(counts) // 10 :], blocks=10)


@pytest.mark.usefixtures("auto_offloads")
def test_a_script_and_a_case_on_either_engine_hold_as_many_chains(device, tmp_path):
    """They repel each other so much that an ideal gas would have 28."""
    assert cli("run", write_case(tmp_path, TRIMERS), "--out", tmp_path / "builtin") == 0
    shorter = write_case(tmp_path, TRIMERS, {"run.trials": 400})
    assert cli("run", shorter, "--out", tmp_path / "hoomd", "--engine", "hoomd") == 0

    frame = frame_of([*"aaa"], zigzag(3), bonds=runs(3, 2))
    forces = [filled(md.bond.FENEWCA(), delta=0.0, **FENE), lennard_jones(md.nlist.Cell(0.3), WCA)]
    simulation = stirred(device, box_of([frame] * 4, EDGE), forces)
    settings = {"flight": Flight(steps=60), "trial_log": tmp_path / "script" / "trials.csv"}
    open_to(simulation, BETA_MU, Species("chain", sites=[*"aaa"]), 20, engine="auto", **settings)
    simulation.run(20 * 500)
    simulation.operations.updaters.clear()

    expected, own_error = counts_in(tmp_path / "builtin")
    for name in ("hoomd", "script"):
        mean, error = counts_in(tmp_path / name)
        assert abs(mean - expected) < SIGMAS * np.hypot(error, own_error) < expected / 3


@pytest.mark.parametrize("shift", [True, False])
def test_hoomd_keeps_no_md_or_flight_that_makes_another_isomer(device, shift):
    """The barrier is so low that most of these stretches of MD would end beyond it."""
    low = {"model.dihedrals.double.opls": [0.0, 2 * KT, 0.0], "model.isomer_barrier": 1.0}
    changes = CORES | low | {"model.shift": shift, "system.counts.m": 2}
    case = case_with(species(row(4), [[1, 2]], butene(180)), changes)
    model, state = case.model, start_state(case)
    dynamics = default_dynamics(model, case.kT, None)
    engine = HoomdEngine(model, dynamics, state.box, device=device, flights="hoomd")
    protocol = complete_protocol(model, model.species["m"], case.kT, Flight(steps=40), None, None)
    move, rng = Move(engine, protocol, case.kT), np.random.default_rng(1)
    states = [state := engine.advance(state, 40, seed) for seed in range(12)]
    landed = [move.attempt(start, "insert", rng).state for start in states]
    assert None in landed and any(landed)
    x = np.concatenate([one.position for one in [*states, *filter(None, landed)]])
    cosines = np.cos(torsion(x.reshape(-1, 4, 3), 0, 1, 2, 3))
    assert cosines.max() < 0 and np.ptp(cosines) > 0.3
