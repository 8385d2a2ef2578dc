"""At constant pressure, the Ewald sum must suit the box that is sampled."""

import math
import tomllib

import numpy as np
import pytest
from user_support import outputs, run, write_case

from hoomd_h4d.analysis.results import analyze
from hoomd_h4d.formats.checkpoint import Checkpoint
from hoomd_h4d.formats.trial_log import read_trials
from hoomd_h4d.run import equilibration, mesh

# A gas of dipoles, too thin to feel each other, that starts in a box of 1 / 300 of its volume.
GAS = {
    "temperature": 1.0,
    "pressure": 1e-4,
    "seed": 1,
    "model": {
        "units": "lj",
        "cutoff": 2.5,
        "types": {
            "P": {"mass": 1.0, "charge": 2.0, "sigma": 1.0, "epsilon": 0.3},
            "M": {"mass": 1.0, "charge": -2.0, "sigma": 1.0, "epsilon": 0.3},
        },
        "species": {"dipole": {"sites": ["P", "M"], "positions": [[0, 0, 0], [0.5, 0, 0]]}},
    },
    "system": {"counts": {"dipole": 8}, "box": [6.5, 6.5, 6.5]},
    "md": {"steps": 80, "every": 1},
    "exchange": {"dipole": {"flight": {"steps": 0}}},
    "run": {"trials": 400},
}


def resolved(out):
    return tomllib.loads((out / "resolved.toml").read_text())


def error_of_the_works(folder, changes=None):
    """Nearly every work is ln((N + 1) / V), but for the mesh's error in a dipole's own energy."""
    assert run(write_case(folder, GAS, changes), folder / "out") == 0
    trials = [t for t in read_trials(folder / "out/trials.csv") if t.direction == "insert"]
    return float(np.median([abs(t.beta_work - math.log(9 / t.volume)) for t in trials]))


def test_a_gas_that_expands_has_the_beta_mu_of_its_pressure(tmp_path):
    assert error_of_the_works(tmp_path) < 0.005
    beta_mu = analyze(tmp_path / "out").species["dipole"].beta_mu
    assert beta_mu.value == pytest.approx(math.log(1e-4), abs=3.5 * beta_mu.error)
    assert beta_mu.error < 0.15 and resolved(tmp_path / "out")["model"]["coulomb_cutoff"] > 5
    assert run(tmp_path / "out/resolved.toml", tmp_path / "out") == 0


def test_the_first_mesh_would_be_seen_to_fail(tmp_path, monkeypatch):
    monkeypatch.setattr(mesh, "follows_box", lambda case: False)
    monkeypatch.setattr("hoomd_h4d.builtin.engine._OUTGROWN", 1e9)  # the engine's own safeguard
    assert error_of_the_works(tmp_path, {"run.trials": 40}) > 0.1


GROWING = {"pressure": 2e-3, "md.equilibrate": 0, "model.coulomb_cutoff": 3.0, "run.trials": 120}


def test_a_box_that_grows_while_sampling_never_outgrows_its_mesh(tmp_path):
    assert error_of_the_works(tmp_path, GROWING | {"model.types.P.epsilon": 0.01}) < 0.02
    volumes = [trial.volume for trial in read_trials(tmp_path / "out/trials.csv")]
    assert (
        8 * volumes[0]
        < max(volumes)
        <= Checkpoint.read(tmp_path / "out/checkpoint.npz").mesh_volume
    )
    assert resolved(tmp_path / "out")["model"]["coulomb_cutoff"] == 3.0


def test_a_run_whose_mesh_changes_resumes_unchanged(tmp_path):
    for out, trials in (("whole", 40), ("parts", 7), ("parts", 18), ("parts", 40)):
        case = write_case(tmp_path, GAS, GROWING | {"run.trials": trials})
        assert run(case, tmp_path / out) == 0
    assert outputs(tmp_path / "parts") == outputs(tmp_path / "whole")


def test_the_mesh_suits_the_largest_replica_of_a_range(tmp_path):
    changes = {"pressure": 0.01, "system.counts": {"dipole": 0, "atom": 2}, "run.trials": 2}
    changes |= {"model.types.A": {"mass": 1.0}, "model.species.atom": {"sites": ["A"]}}
    changes |= {"exchange.dipole.n_range": [0, 30], "model.coulomb_cutoff": 2.5}
    assert run(write_case(tmp_path, GAS, changes), tmp_path / "out") == 0
    latest = Checkpoint.read(tmp_path / "out/checkpoint.npz")
    volumes = [state.box.volume for state in latest.walk.states]
    assert 4 * volumes[0] < max(volumes) <= latest.mesh_volume


@pytest.mark.parametrize("doublings", [5, 0])
def test_equilibration_lasts_until_the_volume_has_settled(tmp_path, monkeypatch, doublings):
    monkeypatch.setattr(equilibration, "_DOUBLINGS", doublings)
    case = {"temperature": 2.0, "pressure": 2e-3, "seed": 1, "model": {"name": "lj"}}
    case |= {"system": {"counts": {"solvent": 200}}, "run": {"trials": 2}}
    case |= {"exchange": {"solvent": {"flight": {"steps": 0}}}}
    assert run(write_case(tmp_path, case), tmp_path / "out") == 0
    volume = [*read_trials(tmp_path / "out/trials.csv")][1].volume
    settled = volume == pytest.approx(201 * 2.0 / 2e-3, rel=4 / math.sqrt(200))
    assert settled == bool(doublings) == (resolved(tmp_path / "out")["md"]["equilibrate"] > 4000)
