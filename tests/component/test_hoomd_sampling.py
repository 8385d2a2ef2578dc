"""The ensembles that `Exchange` samples, against exact ones."""

import numpy as np
import pytest
import systems
from hoomd_support import ALL, bussi, hoomd, lennard_jones, md, open_to, simulation_of, snapshot_of
from sampling import (
    SIGMAS,
    deviation,
    distribution_deviation,
    ideal_distribution,
    protocol,
    run_chain,
)
from scipy.integrate import quad

import hoomd_h4d
from hoomd_h4d import Bias, Flight, Species
from hoomd_h4d.component.updater import session
from hoomd_h4d.estimators.bennett import bennett_of_trials
from hoomd_h4d.formats.trial_log import read_trials
from hoomd_h4d.moves import move, trial
from hoomd_h4d.moves.acceptance import acceptance_probability
from hoomd_h4d.system.bodies import Unit

IDEAL_SALT = Species("salt", ions=["A", "B"], masses={"A": 1.0, "B": 2.0})
STROLL = Flight(steps=4, dt=0.1, ramp=0, w_max=1.0, frozen=False)


def counts(simulation, exchange, trials, log):
    simulation.run(trials * exchange.trigger.period)
    return np.array([record.n for record in read_trials(log)])[trials // 20 :]


def ideal_salt_deviation(device, folder, engine, trials, flight=STROLL):
    simulation = simulation_of(device, snapshot_of([], 4.0, ["A", "B"]), dt=0.1)
    log, bias = folder / "trials.csv", Bias(alpha=0.5, x=0.8)
    exchange = open_to(
        simulation, -7.5, IDEAL_SALT, 10, flight=flight, bias=bias, engine=engine, trial_log=log
    )
    n = counts(simulation, exchange, trials, log)
    assert exchange.flown_by == engine
    return distribution_deviation(n, ideal_distribution(-7.5, 64.0, (1, 1)))


@pytest.mark.parametrize("engine", ["hoomd", "builtin"])
def test_an_ideal_salt_has_its_exact_distribution(device, tmp_path, engine):
    assert ideal_salt_deviation(device, tmp_path, engine, 1200) < SIGMAS


def test_a_rule_that_is_off_by_half_of_kt_is_caught(device, tmp_path, monkeypatch):
    def wrong(direction, beta_work, beta_mu):
        return acceptance_probability(direction, beta_work + 0.5, beta_mu)

    monkeypatch.setattr(move, "acceptance_probability", wrong)
    assert ideal_salt_deviation(device, tmp_path, "hoomd", 1200, Flight(steps=0)) > SIGMAS


def kinetic_energies(particles):
    """Of translation and of rotation, for each body. HOOMD-blue's angmom is 2 q (0, L)."""
    for i in np.flatnonzero(particles.typeid < 2):
        (w, *q), (s, *p) = particles.orientation[i], particles.angmom[i]
        spin = (w * np.array(p) - s * np.array(q) - np.cross(q, p)) / 2
        turns = particles.moment_inertia[i] > 0
        rotation = np.sum(spin[turns] ** 2 / particles.moment_inertia[i, turns])
        yield particles.mass[i] * np.sum(particles.velocity[i] ** 2) / 2, rotation / 2


def test_free_rotors_are_poisson_and_at_kt(device, tmp_path):
    """Bent and linear ones, with no friction to speak of, so each has to arrive at kT."""
    rigid, types = md.constrain.Rigid(), ["bent", "rod", "site"]
    for name, positions in (("bent", systems.BENT), ("rod", systems.LINEAR)):
        rigid.body[name] = {
            "constituent_types": ["site"] * 3,
            "positions": positions.tolist(),
            "orientations": [(1, 0, 0, 0)] * 3,
        }
    centres = hoomd.filter.Rigid(("center",))
    method = md.methods.Langevin(centres, 1.0, default_gamma=1e-9, default_gamma_r=(0, 0, 0))
    simulation = simulation_of(
        device, snapshot_of([], 4.0, types), [], method, rigid=rigid, integrate_rotational_dof=True
    )
    species = [
        Species("bent", masses={"bent": 2.0}, inertia={"bent": (0.1, 0.2, 0.3)}),
        Species("rod", masses={"rod": 3.0}, inertia={"rod": (0.0, 0.2, 0.2)}),
    ]
    beta_mu = {"bent": np.log(1.5 / 64), "rod": np.log(1.0 / 64)}
    open_to(simulation, beta_mu, species, flight=Flight(steps=4, dt=0.02))
    rows = []
    for _ in range(160):
        simulation.run(5)
        particles = simulation.state.get_snapshot().particles
        n = np.array([np.count_nonzero(particles.typeid == kind) for kind in (0, 1)])
        rows.append([*n, *n * (n - 1), *np.sum([(0, 0), *kinetic_energies(particles)], axis=0)])
    assert deviation(rows, [1.5, 1.0, 1.5**2, 1.0, 2.5 * 1.5, 1.5 * 1.5 + 1.0]) < SIGMAS


def test_a_gas_in_a_field_has_the_boltzmann_density(device):
    field, height, width = md.external.field.Periodic(), 2.0, 0.2
    field.params.default = {"A": height, "i": 0, "w": width, "p": 1}
    langevin = md.methods.Langevin(ALL, 1.0)
    simulation = simulation_of(device, snapshot_of([], 4.0, ["A"]), [field], langevin, dt=0.02)
    species, flight = Species("A", masses={"A": 1.0}), Flight(steps=20, dt=0.05, frozen=False)
    exchange = open_to(simulation, -4.6, species, 50, flight=flight)
    n = []
    for _ in range(1500):
        simulation.run(50)
        n.append(simulation.state.N_particles)
    assert exchange.blown_flights == 0
    weight = quad(lambda x: np.exp(-height * np.tanh(np.cos(x) / (2 * np.pi * width))), 0, np.pi)[0]
    assert deviation(n, np.exp(-4.6) * 64 * weight / np.pi) < SIGMAS
    assert deviation(n, np.exp(-4.6) * 64) > SIGMAS  # what it would be without the field


def test_a_trial_sees_the_drift_that_momentum_conserving_md_lacks(device, monkeypatch):
    def mean_square_momentum():
        simulation = simulation_of(device, snapshot_of(["A"] * 3, 4.0), dt=0.1)
        open_to(simulation, -1e9, Species("A"), flight=Flight(steps=0))
        seen = []

        def attempt(self, task, states, _):
            seen.append(np.sum(states[0].momentum ** 2))
            return [
                trial.Trial(task.trials[0], "A", "insert", 3, 64.0, None, False, "excluded")
            ], states

        monkeypatch.setattr(session.Open, "attempt", attempt)
        simulation.run(300)
        return deviation(seen, 9.0)

    assert mean_square_momentum() < SIGMAS
    monkeypatch.setattr(session, "with_drift", lambda state, *_: state)
    assert mean_square_momentum() > SIGMAS


@pytest.fixture(scope="module")
def builtin_beta_mu():
    model = systems.electrolyte(cutoff=2.0, coulomb_cutoff=2.0, coulomb_constant=4.0, accuracy=1e-3)
    state = systems.lattice(model, (16, 2, 2), 4.8)
    engine = systems.make_engine(model, state)
    exchange = protocol(Unit("salt", (1, 2)), MEASURE["flight"], MEASURE["bias"])
    steps = run_chain(engine, engine.relax(state, 1), [exchange], {}, 1500, md_steps=50)
    return bennett_of_trials(record for record, _ in steps)


MEASURE = {
    "flight": Flight(steps=50, dt=0.01, ramp=0, w_max=1.0, frozen=False),
    "bias": Bias(r_min=0.9, decay=0.6),
}


@pytest.mark.parametrize("engine", ["hoomd", "builtin"])
def test_an_electrolyte_has_the_builtin_engines_chemical_potential(device, engine, builtin_beta_mu):
    cell = md.nlist.Cell(0.3)
    pppm = hoomd_h4d.long_range.make_pppm_coulomb_forces(cell, (8, 8, 8), 4, 2.0, kappa=1.2)
    snapshot = snapshot_of(["cation", "anion"] * 2 + ["solvent"] * 16, 4.8)
    simulation = simulation_of(device, snapshot, [lennard_jones(cell), *pppm], bussi())
    simulation.run(1000)
    exchange = open_to(simulation, None, period=30, engine=engine, **MEASURE)
    simulation.run(300 * 30)
    assert (exchange.N, exchange.insert_moves[0], exchange.remove_moves[0]) == (2, 0, 0)
    error = np.hypot(exchange.measured_beta_mu_error, builtin_beta_mu.error)
    assert exchange.measured_beta_mu == pytest.approx(builtin_beta_mu.value, abs=3 * error)
    # The ideal value is many errors away, so that the agreement means something.
    assert abs(builtin_beta_mu.value - 2 * np.log(3 / 4.8**3)) > 6 * error
