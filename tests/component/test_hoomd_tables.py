"""A case's tabulated pairs and reaction field, with HOOMD-blue as the engine."""

import hoomd_support  # noqa: F401
import numpy as np
import pytest
from tables import ENDINGS, MIXTURE, direct_sum, mixture
from user_support import cli, write_case

from hoomd_h4d.component.engine.for_case import HoomdEngine
from hoomd_h4d.model import Dynamics


@pytest.mark.parametrize("changes", ENDINGS.values(), ids=ENDINGS)
def test_the_energy_is_a_direct_sum(device, changes):
    case, state = mixture(changes)
    dynamics = Dynamics(kT=1.5, dt=0.002, damping=1.0)
    engine = HoomdEngine(case.model, dynamics, state.box, device=device)
    found = engine.energies(state)
    assert (found.lj, found.tail, found.coulomb) == pytest.approx(direct_sum(case, state), rel=1e-5)
    assert engine.energy(state) == pytest.approx(found.total)
    # Only the steps of the Lennard-Jones pairs go unfelt, so blocks of MD are kept.
    assert not np.allclose(engine.advance(state, 200, 0).position, state.position)


def test_a_run_has_the_works_of_the_builtin_engine(tmp_path):
    changes = {
        "system.counts": {"atom": 10, "dipole": 10, "chain": 2},
        "exchange": {name: {"flight": {"steps": 30}} for name in ("dipole", "chain")},
        "md": {"equilibrate": 0, "steps": 0},
        "run.trials": 8,
    }
    case, works = write_case(tmp_path, MIXTURE, changes), []
    for engine in ("builtin", "hoomd"):
        assert cli("run", case, "--out", tmp_path / engine, "--engine", engine, "--threads", 1) == 0
        log = np.genfromtxt(tmp_path / engine / "trials.csv", delimiter=",", names=True)
        works.append(log["beta_work"])
    assert works[1] == pytest.approx(works[0], abs=1e-3)
