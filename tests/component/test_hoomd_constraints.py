"""Distance constraints that the built-in engine keeps for a script, and HOOMD-blue for a case.

Two rods on a light centre have a cosine with the density sqrt(1 - (cosine m / (m + m'))^2), where
m is the mass of an end and m' that of the centre. Springs would make it uniform.
"""

from dataclasses import replace

import numpy as np
import pytest
from hoomd_support import RICH, Call, hoomd, md, open_to, simulation_of
from molecule_support import box_of, frame_of, runs, zigzag
from sampling import SIGMAS, deviation

from hoomd_h4d import Flight, InputError, Species, build_case
from hoomd_h4d.builtin.constraints import rattled
from hoomd_h4d.case.start import start_state
from hoomd_h4d.component.engine.for_case import HoomdEngine
from hoomd_h4d.model import Dynamics
from hoomd_h4d.model.tabulated import Topology
from hoomd_h4d.system import Box

EDGE, END, CENTRE = 8.0, 10.0, 0.5
HINGE = frame_of([*"aba"], zigzag(3), masses=[END, CENTRE, END], constraints=runs(3, 2))
GAS = Species("A", masses={"A": 1.0})
TUMBLING = Flight(steps=25, dt=0.04, w_max=1.0, ramp=0, frozen=False, masses={"a": 1.0, "b": 1.0})


def mean_square(share=END / (END + CENTRE)):
    cosine = np.linspace(-1, 1, 4001)
    return np.average(cosine**2, weights=np.sqrt(1 - (share * cosine) ** 2))


def hinges(device, count, dt):
    snapshot = box_of([HINGE] * count, EDGE, ["A"])
    return simulation_of(device, snapshot, dt=dt, constraints=[md.constrain.Distance(0.05)])


def rods_in(simulation):
    """By hinge, the two from its centre."""
    snapshot = simulation.state.get_snapshot()
    arms = np.diff(snapshot.particles.position[snapshot.constraints.group.astype(int)], axis=1)
    return (arms - EDGE * np.rint(arms / EDGE)).reshape(-1, 2, 3)


def squares(rods):
    return np.prod(rods, axis=1).sum(axis=1) ** 2


def test_flights_alone_give_bystanders_the_angles_of_their_real_masses(device):
    """The MD is too short to move anything, and the flight's own masses would give other angles."""
    simulation, seen = hinges(device, 3, 1e-5), []
    open_to(simulation, np.log(3 / EDGE**3), GAS, flight=TUMBLING, engine="builtin")
    record = Call(lambda _: seen.append(squares(rods_in(simulation)).mean()))
    simulation.operations.writers.append(hoomd.write.CustomWriter(1, record))
    simulation.run(1000)
    assert deviation(seen, mean_square()) < SIGMAS < deviation(seen, mean_square(0.5))


def test_a_flight_keeps_the_lengths_that_it_finds(device):
    simulation = hinges(device, 8, 0.002)
    exchange = open_to(simulation, RICH, GAS, flight=TUMBLING, engine="builtin")
    simulation.run(2)
    session = exchange._session
    start = session._planning._reading.census.state
    start = replace(start, position=1.01 * start.position)
    end = session.moves[0].attempt(start, "insert", np.random.default_rng(1)).state
    before, after = (np.diff(s.position[:24].reshape(8, 3, 3), axis=1) for s in (start, end))
    assert np.linalg.norm(after - before, axis=-1).mean() > 0.3
    assert np.linalg.norm(after, axis=-1) == pytest.approx(np.full((8, 2), 1.01), rel=1e-3)
    assert np.linalg.norm(after, axis=-1) == pytest.approx(np.linalg.norm(before, axis=-1), 1e-9)


@pytest.mark.parametrize("exchanged", [True, False])
def test_the_built_in_engine_takes_over_a_script_with_constraints(device, exchanged):
    simulation, beta_mu = hinges(device, 8, 0.01), np.log(8 / EDGE**3)
    species = Species("hinge", template=HINGE) if exchanged else GAS
    flight = replace(TUMBLING, steps=5, masses=None)
    exchange = open_to(simulation, beta_mu, species, 10**6, flight=flight, engine="builtin")
    simulation.run(0)
    counts, excess = [], []
    for _ in range(40):
        exchange.sample(trials=20)
        rods = rods_in(simulation)
        assert np.linalg.norm(rods, axis=-1) == pytest.approx(np.ones((len(rods), 2)), 1e-6)
        counts.append(exchange.N), excess.append(np.sum(squares(rods) - mean_square()))
    assert deviation(counts, 8) < SIGMAS and deviation(excess, 0.0) < SIGMAS


def case_with(**species):
    types = {"a": {"mass": END}, "b": {"mass": CENTRE}, "v": {"mass": 0.0}}
    model = {"units": "lj", "cutoff": 1.0, "types": types, "bonds": {"rod": {"length": 1.0}}}
    model["species"] = {"hinge": {"sites": [*"aba"], "bonds": {"rod": runs(3, 2)}, **species}}
    system = {"counts": {"hinge": 20}, "box": [EDGE] * 3}
    return build_case({"temperature": 1.0, "seed": 1, "model": model, "system": system})


def test_hoomd_keeps_a_cases_constraints_and_its_pressure(device):
    """An ideal gas of N molecules has the mean volume (N + 1) kT / P."""
    case, pressure, seen = case_with(), 21 / EDGE**3, []
    state, dynamics = start_state(case), Dynamics(kT=1.0, dt=0.01, damping=0.5, pressure=pressure)
    engine = HoomdEngine(case.model, dynamics, state.box, device=device)
    for seed in range(300):
        state = engine.advance(state, 200, seed)
        rods = np.diff(state.position.reshape(-1, 3, 3), axis=1)
        assert np.linalg.norm(rods, axis=-1) == pytest.approx(np.ones((20, 2)), 2e-3)
        seen.append((squares(rods).mean(), state.box.volume))
    assert deviation(seen, (mean_square(), EDGE**3)) < SIGMAS
    assert deviation(np.array(seen)[:, 0], 1 / 3) > SIGMAS


def test_a_virtual_site_in_a_flexible_molecule_is_refused_by_name(device):
    site = {"site": 3, "parents": [0, 2], "weights": [0.5, 0.5]}
    positions = [*zigzag(3).tolist(), [0.8, 0.0, 0.0]]
    case = case_with(sites=[*"abav"], virtual_sites=[site], positions=positions)
    with pytest.raises(InputError, match="hinge has virtual sites"):
        HoomdEngine(case.model, Dynamics(kT=1.0, dt=0.01, damping=1.0), Box(9, 9, 9), device=device)


def test_straight_rods_on_a_light_site_get_momenta_that_keep_them():
    """Iteration would need a million rounds."""
    position, inverse = np.array([[-1, 1e-3, 0], [0, 0, 0], [1, 1e-3, 0]]), np.array([1, 1e5, 1])
    terms, drawn = Topology(constraints=runs(3, 2), lengths=[1, 1]), np.eye(3)
    momentum = rattled(terms, inverse, position, drawn)
    rates = np.diff(position, axis=0) * np.diff(momentum * inverse[:, None], axis=0)
    assert rates.sum(axis=1) == pytest.approx([0, 0], abs=1e-6)
    assert momentum.sum(axis=0) == pytest.approx(drawn.sum(axis=0))
