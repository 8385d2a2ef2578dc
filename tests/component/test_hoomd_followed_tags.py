"""A `Sphere` that follows particles of a script by their tags."""

import numpy as np
import pytest
from hoomd_support import open_to, simulation_of, snapshot_of

from hoomd_h4d import Flight, InputError, Species, Sphere

GAS = Species("gas", masses={"gas": 1.0})


def test_new_particles_appear_round_the_tag_wherever_it_goes(device):
    snapshot = snapshot_of(["solute"] * 3 + ["gas"] * 5, 8.0)
    simulation = simulation_of(device, snapshot, dt=0.05)
    within = Sphere(1.0, tags=[1])
    exchange = open_to(simulation, -1.0, GAS, flight=Flight(steps=0), within=within)
    distances, centres, count = [], [], 8
    for _ in range(150):
        simulation.run(1)
        position = simulation.state.get_snapshot().particles.position.copy()
        if len(position) > count:
            distances.append(np.linalg.norm((position[-1] - position[1] + 4) % 8 - 4))
            centres.append(position[1])
        count = len(position)
    assert len(distances) > 20 and exchange.within == within
    assert np.ptp(centres, axis=0).max() > 2
    assert 0.8 < max(distances) < 1.3  # a step of MD follows each trial


@pytest.mark.parametrize(
    ("names", "tag", "message"),
    [
        (["gas", "solute"], 1, "tags from 0 up change"),
        (["solute", "gas"], 1, "not exchanged"),
        (["solute"], 1, "the last is 0"),
    ],
)
def test_a_tag_that_would_not_last_is_refused(device, names, tag, message):
    simulation = simulation_of(device, snapshot_of(names, 8.0, ["solute", "gas"]))
    open_to(simulation, -1.0, GAS, flight=Flight(steps=0), within=Sphere(1.0, tags=[tag]))
    with pytest.raises(InputError, match=message):
        simulation.run(1)
