"""Growing the replicas of a range."""

from dataclasses import replace

import numpy as np
import pytest
import systems
from sampling import protocol
from user_support import BRINE, LJ_GAS, edited, run, write_case

from hoomd_h4d import Flight, build_case
from hoomd_h4d.ensembles.replicas import with_one_more
from hoomd_h4d.formats.checkpoint import Checkpoint
from hoomd_h4d.moves.move import Move
from hoomd_h4d.moves.trial import Attempt
from hoomd_h4d.run.job import Job
from hoomd_h4d.run.progress import Progress
from hoomd_h4d.system import Inertia
from hoomd_h4d.system.bodies import Unit
from hoomd_h4d.system.errors import RunError

# The ions of a pair are often drawn on top of each other, and a flight does not part them.
THIN_SALT = {
    "temperature": 2.0,
    "model": {"name": "lj-electrolyte", "dielectric": 0.1, "accuracy": 1e-3},
    "system": {"counts": {"solvent": 4, "salt": 0}, "box": [9.0, 9.0, 9.0]},
    "md": {"equilibrate": 1000},
    "exchange": {"salt": {"n_range": [0, 40], "bias": {"alpha": 0.3, "x": 0.0}}},
    "run": {"trials": 2},
}


@pytest.mark.parametrize("seed", range(3))
def test_no_replica_is_grown_from_an_overlap(tmp_path, seed):
    assert run(write_case(tmp_path, THIN_SALT, {"seed": seed}), tmp_path / "out") == 0
    states = Checkpoint.read(tmp_path / "out/checkpoint.npz").walk.states
    assert [len(state) for state in states] == list(range(4, 85, 2))
    assert max(np.abs(state.momentum).max() for state in states) < 8 * 2**0.5


def landing_at(distances):
    """A move whose landings are all said to be gentle, and are so far from the one other atom."""
    model = systems.lennard_jones()
    state = systems.lattice(model, (1,), 6.0)
    flight = Flight(steps=0, dt=0.005, w_max=1.0)
    move = Move(systems.make_engine(model, state), protocol(Unit("solvent", (0,)), flight), 1.0)
    others = (replace(state, position=state.position + np.array([r, 0, 0])) for r in distances)
    move.attempt = lambda *_: Attempt("flown", -10.0, state.extended(next(others)))
    return with_one_more(move, state, 50, np.random.default_rng(1), hurried=True)


def test_a_landing_that_md_cannot_bear_gives_way_to_the_next():
    assert np.abs(landing_at([0.1, 0.6, 1.2]).momentum).max() < 5
    with pytest.raises(RunError, match=r"at N = 1: .*the box has no room for more"):
        landing_at([0.1] * 5)


def test_a_range_that_cannot_fit_is_refused_at_once(tmp_path, capsys):
    changes = {"exchange.solvent": {"n_range": [20, 600]}}
    assert run(write_case(tmp_path, LJ_GAS, changes), tmp_path / "out") == 2
    assert "n_range ends at 600: the box is too small" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_replicas_in_a_polar_liquid_do_not_keep_the_heat_of_their_landings():
    case = edited(BRINE, {"system": {"counts": {"water": 60}}, "pressure": 1.0})
    flight = {"n_range": [0, 6], "flight": {"steps": 100}}
    job = Job(build_case(case | {"exchange": {"salt": flight}, "md": {"equilibrate": 1000}}))
    *_, equilibrated = job.equilibrate(None, Progress(quiet=True))
    states = job.ensemble().begin(equilibrated.walk.states[0], 200).states[1:]
    inertia = Inertia.of(job.engine.bodies)
    kinetic = sum(state.kinetic_energy(inertia) for state in states) / job.case.kT
    expected = sum(inertia.degrees_of_freedom.take(state.kind).sum() for state in states) / 2
    assert 0.9 < kinetic / expected < 1.22  # chance gives 3%, and the thermostat alone leaves 40%
