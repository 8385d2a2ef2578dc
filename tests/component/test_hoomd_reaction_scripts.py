"""What a script can do with reactions: logs, restarts, a pH, default swaps, and what is refused."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hoomd_support import (
    SHORT,
    bussi,
    hoomd,
    lennard_jones,
    md,
    run_until,
    screened_pppm,
    simulation_of,
    snapshot_of,
)
from reaction_support import NACL, Q, acid, chain, charged_forces, names_in, reacting, springs

from hoomd_h4d import Group, InputError, Reaction, Reservoir, Species, Sphere
from hoomd_h4d.component.engine import offloading
from hoomd_h4d.formats.count_log import read_counts
from hoomd_h4d.formats.log_ensemble import LogEnsemble
from hoomd_h4d.formats.trial_log import read_trials
from hoomd_h4d.update import Exchange

FLIP = Reaction("acid", ["HA"], ["A"], 0.0)


def test_a_restart_goes_on_with_the_counters_and_the_counts(device, tmp_path):
    log, frame = tmp_path / "trials.csv", tmp_path / "last.gsd"
    simulation, first = reacting(device, chain(["HA"] * 4), [springs()], [FLIP], trial_log=log)
    simulation.run(12)
    (logger := hoomd.logging.Logger()).add(first)
    hoomd.write.GSD.write(simulation.state, str(frame), logger=logger)
    acceptance = first.acceptance_acid
    assert pickle.loads(pickle.dumps(first)).reaction_acceptance == [acceptance]
    simulation.run(5)  # these are lost
    simulation.operations.updaters.clear()

    later = hoomd.Simulation(device, 1)
    later.operations.tuners[0].grid = 8
    later.create_state_from_gsd(str(frame))
    later.operations.integrator = md.Integrator(0.005, forces=[springs()], methods=[bussi()])
    (second := Exchange(1, kT=1.0, reactions=[FLIP], trial_log=log)).restore(frame)
    assert 0 < second.acceptance_acid == acceptance
    later.operations.updaters.append(second)
    later.run(3)
    counts = read_counts(tmp_path / "counts.csv", ["A", "HA"])[:, 2:]
    assert counts.tolist() == [[trial.n, 4 - trial.n] for trial in read_trials(log)]
    assert len(counts) == 15 and LogEnsemble.read(log).first_trial == 0


@pytest.mark.parametrize("rounded", ["charge", "length"])
def test_a_measurement_beside_a_molecule_outlasts_the_rounding_of_a_restart(
    device, tmp_path, rounded
):
    log, frame = tmp_path / "trials.csv", tmp_path / "last.gsd"
    snapshot = chain(["HA", "Na", "Cl"], charges=[0, 0.3, -0.3] if rounded == "charge" else None)
    if rounded == "length":
        snapshot.particles.position[2] = snapshot.particles.position[1] + [0, 0, 0.9]
        held = snapshot.constraints
        held.N, held.value[:], held.group[:] = 1, 0.9, [1, 2]

    def measuring(simulation):
        held = [md.constrain.Distance()] * (rounded == "length")
        simulation.operations.integrator = md.Integrator(
            0.002, forces=[springs()], methods=[bussi()], constraints=held
        )
        return Exchange(1, kT=1.0, reactions=[replace(FLIP, ln_k=None)], trial_log=log)

    simulation, later = hoomd.Simulation(device, 1), hoomd.Simulation(device, 1)
    simulation.operations.tuners[0].grid = later.operations.tuners[0].grid = 8
    simulation.create_state_from_snapshot(snapshot)
    simulation.operations.updaters.append(first := measuring(simulation))
    simulation.run(4)
    (logger := hoomd.logging.Logger()).add(first, ["restart_data"])
    hoomd.write.GSD.write(simulation.state, str(frame), logger=logger)
    simulation.operations.updaters.clear()
    later.create_state_from_gsd(str(frame))
    (second := measuring(later)).restore(frame)
    later.operations.updaters.append(second)
    later.run(2)
    assert LogEnsemble.read(log).first_trial == 0 and len(list(read_trials(log))) == 6


def test_a_new_ln_k_is_a_new_ensemble_in_the_same_session(device, tmp_path):
    log, ramp = tmp_path / "trials.csv", hoomd.variant.Ramp(30.0, -30.0, 30, 1)
    reaction, site = replace(FLIP, ln_k=ramp), Sphere(2.0, tags=[1])
    gas = {"species": Species("Cl", masses={"Cl": 1}), "beta_mu": -30.0, "within": site}
    simulation, exchange = reacting(
        device, chain(["HA"] * 2), [springs()], [reaction], trial_log=log, **gas
    )
    session = exchange._session
    simulation.run(30)
    assert exchange.degree == [1.0]
    simulation.run(30)
    assert exchange.degree == [0.0]
    exchange.reactions = [replace(FLIP, ln_k=30.0)]
    simulation.run(30)
    assert exchange.degree == [1.0] and exchange._session is session
    assert LogEnsemble.read(log).first_trial == 60


def test_a_pka_takes_its_counter_ion_and_its_ln_k_from_the_reservoir(device, tmp_path):
    ion = {"ln_density": -4.0, "counter": True, "beta_mu": -4.5, "shares": {"salt": 0.5}}
    ions = {"Na": ion | {"charge": 1.0}, "Cl": ion | {"charge": -1.0}}
    solution = Reservoir(asked={"pH": 6.0}, beta_mu={"salt": -9.0}, ions=ions)
    reaction = Reaction("acid", ["HA"], ["A"], pKa=4.0, charges={"A": -Q})
    given = {"reservoir": solution, "trial_log": (log := tmp_path / "trials.csv")}
    simulation, exchange = reacting(
        device, chain(["HA"] * 3), charged_forces(), [reaction], NACL, **given
    )
    run_until(simulation, lambda: exchange.degree_acid > 0)
    assert simulation.state.get_snapshot().particles.charge.sum() == pytest.approx(0)
    ln_k = pytest.approx(2 * math.log(10) - 4.5)
    expected = {"reactants": ["HA"], "products": ["A", "Na"], "ln_k": ln_k}
    assert LogEnsemble.read(log).reactions == {"acid": expected}
    exchange.reservoir = replace(solution, molarity={"salt": 0.01, "HCl": 0.01})
    with pytest.raises(InputError, match="without its HCl"):
        simulation.run(1)


@pytest.mark.parametrize("settings", [{}, {"swaps": False}, {"engine": "hoomd"}])
@pytest.mark.usefixtures("auto_offloads")
def test_two_open_salts_in_a_liquid_swap_their_ions_by_default(device, tmp_path, settings):
    snapshot = snapshot_of(["S"] * 58 + ["Na", "Cl", "K", "Cl"], 4.6, ["S", "Na", "K", "Cl"])
    salts = [Species(f"{ion}Cl", ions=[ion, "Cl"]) for ion in ("Na", "K")]
    settings = {"trial_log": (log := tmp_path / "trials.csv"), "flight": SHORT, **settings}
    settings["beta_mu"] = {"NaCl": -9.0, "KCl": -7.0}
    forces = [lennard_jones(md.nlist.Cell(0.2))]
    simulation, exchange = reacting(device, snapshot, forces, [], salts, **settings)
    exchange.beta_mu = {"NaCl": -9.0, "KCl": -6.0}
    simulation.run(8)
    swap = {"reactants": ["Na"], "products": ["K"], "ln_k": pytest.approx(3.0)}
    expected = {} if {"swaps", "engine"} & settings.keys() else {"Na-K": swap}
    assert LogEnsemble.read(log).reactions == expected
    assert {trial.species for trial in read_trials(log)} - {"NaCl", "KCl"} == expected.keys()


def test_a_rigid_molecule_swaps_for_a_particle_beside_a_chain(device):
    snapshot = chain(["HA"] * 3, types=["HA", "rod", "end", "Cl"], free=["rod"] * 2)
    snapshot.particles.moment_inertia[3:] = [0.0, 0.1, 0.1]
    (rigid := md.constrain.Rigid()).body["rod"] = {
        "constituent_types": ["end"] * 2,
        "positions": [(-0.2, 0, 0), (0.2, 0, 0)],
        "orientations": [(1, 0, 0, 0)] * 2,
    }
    method = md.methods.Langevin(hoomd.filter.Rigid(("center", "free")), 1.0)
    own = {"rigid": rigid, "integrate_rotational_dof": True}
    simulation = simulation_of(device, snapshot, [springs()], method, **own)
    rigid.create_bodies(simulation.state)
    ln_k = hoomd.variant.Ramp(30.0, -30.0, 15, 1)
    swap = Reaction("swap", ["rod"], ["Cl"], ln_k, flight=SHORT, masses={"Cl": 3.0})
    simulation.operations.updaters.append(Exchange(1, kT=1.0, reactions=[swap]))
    simulation.run(15)
    assert names_in(simulation) == ["HA"] * 3 + ["Cl"] * 2
    assert simulation.state.get_snapshot().particles.mass.tolist() == [1, 1, 1, 3, 3]
    simulation.run(15)
    assert names_in(simulation) == ["HA"] * 3 + ["rod", "end", "end"] * 2
    assert simulation.state.get_snapshot().bonds.group.tolist() == [[0, 1], [1, 2]]
    simulation.operations.updaters[0].reactions = [replace(swap, reactants=["end"])]
    with pytest.raises(InputError, match="site of the rigid rod"):
        simulation.run(1)


def test_a_change_in_flight_is_offloaded_wherever_the_script_runs(monkeypatch, capfd):
    monkeypatch.setattr(offloading, "_MOST_RANKS", 0)  # as on many ranks or a GPU
    reaction = replace(FLIP, ln_k=30.0, flight=SHORT)
    simulation, exchange = reacting(hoomd.device.CPU(), chain(["HA"] * 3), [springs()], [reaction])
    run_until(simulation, lambda: exchange.degree_acid > 0)
    assert "all flights are offloaded" in capfd.readouterr().out


def test_the_particles_of_a_floppy_body_react_in_a_state_without_bonds(device):
    snapshot = snapshot_of(["HA"] * 3, 6.0, ["HA", "A"])
    snapshot.particles.body[:] = -2
    simulation, exchange = reacting(device, snapshot, [], [replace(FLIP, ln_k=30.0)])
    run_until(simulation, lambda: exchange.degree_acid == 1)
    assert simulation.state.get_snapshot().particles.body.tolist() == [-2] * 3


def pair(name, types, **more):
    return Group(name, types, [0.0, 0.0], **more)


def between(old, new):
    return [Reaction("acid", [old], [new], 0.0)]


TWO, SALTED = ["HA"] * 2, {"species": NACL, "beta_mu": -9.0}
CHAIN = {"species": Species("chain", sites=["HA"] * 4), "beta_mu": 0.0}
REFUSED = {
    "charge of the box by -1": ([replace(FLIP, charges={"A": -Q})], {}),
    "closes a cycle with salt and acid": (
        [acid(), Reaction("other", ["HA", "Cl"], ["A"], 0.0)],
        SALTED,
    ),
    "bonds differ: they have 2 and 1": (between(pair("two", TWO), Group("one", ["A"], [0])), {}),
    "bonds differ: the particles": (
        between(pair("a", TWO, tags=[[0, 3], [1, 2]]), pair("b", ["A", "A"])),
        {},
    ),
    "none of .* can be its other form": (between("HA", "Na"), SALTED),
    "particle 1 is in two groups": (between(pair("a", TWO), pair("b", ["A", "A"])), {}),
    "lack the types or charges": (
        between(pair("a", ["A", "A"], tags=[[0, 1]]), pair("b", ["A", "HA"])),
        {},
    ),
    "no run of bonded particles": (between(pair("a", ["A", "A"]), pair("b", ["A", "HA"])), {}),
    "needs charges={'A'": ([acid(charges={})], SALTED),
    "its reaction needs masses={'Na'": ([acid()], {}),
    r"gives masses\['A'\] = 5": ([acid(masses={"A": 5})], SALTED),
    "did you mean 'HA'": (between("ha", "A"), {}),
    "cannot also come and go": ([acid(masses={"Na": 1}, charges={"A": -Q, "Na": Q})], CHAIN),
    'but engine is "hoomd"': ([acid(flight=SHORT)], {**SALTED, "engine": "hoomd"}),
    "a pKa needs a reservoir with a pH": ([acid(None, pKa=4.0)], SALTED),
    "beta_mu is for species": ([FLIP], {"beta_mu": 0.0}),
    "a name of its own": ([FLIP, FLIP], {}),
}


@pytest.mark.parametrize("reason", REFUSED)
def test_a_refusal_names_its_cause(device, reason):
    reactions, settings = REFUSED[reason]
    with pytest.raises(InputError, match=reason):
        reacting(device, chain(["HA"] * 4), charged_forces(), reactions, **settings)


def test_what_the_simulation_itself_rules_out_is_refused(device):
    snapshot = chain(["HA"] * 3, free=["Na", "Cl"])
    snapshot.particles.charge[3:] = [Q, -Q]
    with pytest.raises(InputError, match=r"changes a body in place.*PPPM is screened"):
        reacting(device, snapshot, [springs(), *screened_pppm()], [acid(flight=SHORT)])
    simulation = simulation_of(device, snapshot, [springs()], bussi(hoomd.filter.Type(["HA"])))
    simulation.operations.updaters.append(Exchange(1, kT=1.0, reactions=[FLIP]))
    with pytest.raises(InputError, match="would move particle 0 as A"):
        simulation.run(0)
    simulation, _ = reacting(device, snapshot, [springs()], [FLIP])
    simulation.operations.updaters.append(Exchange(1, Species("Na"), 1.0, -9.0))
    with pytest.raises(InputError, match="give one Exchange all"):
        simulation.run(1)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: Reaction("r", "HA", ["A"]), "must be a list"),
        (lambda: Reaction("r", ["HA"], []), "must be a list"),
        (lambda: Reaction("r", ["HA"], ["A"], np.nan), "finite number"),
        (lambda: Reaction("r", ["HA"], ["A"], 0.0, pKa=4.0), "not both"),
        (lambda: Group("g", TWO, [0.0]), "list of 2 charges"),
        (lambda: pair("g", TWO, tags=[0, 1]), "list of 2 tags"),
    ],
)
def test_bad_arguments_are_refused(make, reason):
    with pytest.raises(InputError, match=reason):
        make()
