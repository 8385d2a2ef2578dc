"""Domain decomposition and partitions, on two ranks."""

import json
import os
import shutil
import subprocess
import sys

import gsd.hoomd
import mpi_scenarios
import numpy as np
import pytest
from hoomd_support import hoomd
from molecule_support import LISTS
from sampling import SIGMAS, distribution_deviation, ideal_distribution

from hoomd_h4d.analysis.results import analyze
from hoomd_h4d.formats.trial_log import read_trials

pytestmark = pytest.mark.skipif(
    not hoomd.version.mpi_enabled or shutil.which("mpirun") is None,
    reason="HOOMD-blue has no MPI here, or there is no mpirun",
)

# Open MPI's own settings, for containers that run as root on few cores.
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
}

WATER = """
temperature = 298.15
model = { name = "spce", cutoff = 4.5, accuracy = 1e-3 }
system = { counts = { water = 40 }, box = [28.0, 11.0, 11.0] }
md = { equilibrate = 10, steps = 5 }
exchange.water = { beta_mu = -15.0, flight = { steps = 50 } }
run = { trials = %d }
"""


def on_two_ranks(*arguments):
    # os.environ predates this process's own start of MPI, which would confuse mpirun.
    environment = {**os.environ, **OPEN_MPI, "OMP_NUM_THREADS": "1"}
    command = ["mpirun", "-n", "2", sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)


def test_two_ranks(device, tmp_path):
    """All in one test, so that parallel workers do not each start the ranks."""
    mpi_scenarios.main(tmp_path, type(device).__name__)
    result = on_two_ranks(mpi_scenarios.__file__, tmp_path, type(device).__name__)
    assert result.returncode == 0, result.stderr
    assert_same_trials_as_one_rank(tmp_path)
    assert_ideal(tmp_path / "ideal", 700, ideal_distribution(-7.5, 64.0, (1, 1)))
    assert_ideal(tmp_path / "chains", 400, ideal_distribution(-4.5, 250.0, (1,)))
    assert_same_topology_as_one_rank(tmp_path)
    assert_independent_walkers([tmp_path / f"walker-{index}" for index in range(2)])


def test_the_command_line_on_two_ranks_and_as_two_walkers(tmp_path):
    def run(trials, *options):
        (tmp_path / "case.toml").write_text(WATER % trials)
        command = ["run", tmp_path / "case.toml", "--engine", "hoomd", *options]
        return on_two_ranks("-m", "hoomd_h4d", *command)

    for trials in (3, 6):  # the second resumes the first
        result = run(trials, "--out", tmp_path / "shared")
        assert result.returncode == 0, result.stderr
        assert result.stdout.count("acceptance") == 1
    assert [t.trial for t in read_trials(tmp_path / "shared" / "trials.csv")] == list(range(6))

    result = run(6, "--out", tmp_path, "--ranks-per-walker", 1)
    assert result.returncode == 0, result.stderr
    assert analyze(*tmp_path.glob("walker-*")).species["water"].trials == 12

    result = run(6, "--out", tmp_path)  # only the root can tell that this folder is taken
    assert result.returncode == 2 and "holds other files" in result.stderr


def assert_same_trials_as_one_rank(folder):
    alone, first, second = (
        json.loads((folder / f"{name}.json").read_text()) for name in ("0-of-1", "0-of-2", "1-of-2")
    )
    for name, expected in alone.items():
        np.testing.assert_array_equal(first[name]["trials"], second[name]["trials"], err_msg=name)
        # The mesh is summed in single precision, in another order, and MD amplifies that.
        np.testing.assert_allclose(first[name]["trials"][:4], expected["trials"][:4], 1e-5, 1e-5)
        for key in ("trials", "positions"):
            np.testing.assert_allclose(first[name][key], expected[key], 1e-3, 1e-3, err_msg=name)
        works, counts = np.transpose(expected["trials"])
        assert np.isnan(works).all() if name == "blown" else set(np.diff(counts)) >= {-1, 1}, name


def assert_ideal(folder, trials, exact):
    counts = np.array([trial.n for trial in read_trials(folder / "trials.csv")])
    assert len(counts) == trials  # only one rank wrote
    assert distribution_deviation(counts[20:], exact) < SIGMAS


def assert_same_topology_as_one_rank(folder):
    def topology(ranks):
        with gsd.hoomd.open(folder / f"chains-builtin-{ranks}.gsd") as frames:
            names = (*LISTS, "constraints")
            return [[getattr(frame, name).group.tolist() for name in names] for frame in frames]

    assert topology(1) == topology(2)
    assert {len(frame[-1]) for frame in topology(2)} >= {0, 1, 2}


def assert_independent_walkers(folders):
    one, other = ([t.direction for t in read_trials(f / "trials.csv")] for f in folders)
    assert one != other
    assert analyze(*folders).species["salt"].trials == 120
