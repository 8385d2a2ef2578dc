"""The choice among poses leaves the distribution of N as it is."""

import numpy as np
import pytest
from caged_host import CELL, CUTOFF, DEPTH, POINTS, energy_at, shell
from scipy.spatial.transform import Rotation
from test_instant_trials import prepared
from user_support import write_case

from hoomd_h4d.builtin.trials import poses
from hoomd_h4d.builtin.trials.instant import CompiledLoop
from hoomd_h4d.case import load_case
from hoomd_h4d.estimators import series
from hoomd_h4d.run.job import Job

BENT, ATOMS = [[0.0, 0, 0], [0.5, 0, 0], [0.6, 0.5, 0]], shell()[::6]
IDEAL = {
    "temperature": 1.0,
    "model": {
        "units": "lj",
        "cutoff": CUTOFF,
        "types": {name: {"mass": 1.0, "sigma": 1.0, "epsilon": DEPTH} for name in "CA"},
        "pairs": {"A": {"A": {"epsilon": 1e-30}}},
        "species": {"gas": {"sites": ["A"] * 3, "positions": BENT}},
    },
    "system": {"file": "host.xyz", "fixed": ["C"], "repeat": [2, 1, 1]},
    "exchange": {"gas": {"beta_mu": 0.0}},
}


@pytest.fixture(autouse=True)
def even_in_an_easy_host(monkeypatch):
    monkeypatch.setattr(poses, "_GOOD_ENOUGH", 1.0)


def sampled(loop, state, beta_mu, trials, species):
    """The mean of N and its variance, and the acceptance."""
    rng = np.random.default_rng(0)
    _, state = loop.exchange(range(0, trials // 10, 50), state, beta_mu, rng)
    log, _ = loop.exchange(range(0, trials, 50), state, beta_mu, rng)
    n, n2, accepted = np.array(
        [(row.span_n, row.span_n2, row.span_acceptance) for row in log if row.species == species]
    ).T
    return series.mean(n), series.mean(n2 - 2 * n * n.mean() + n.mean() ** 2), accepted.mean()


def test_an_ideal_gas_has_poissons_distribution_though_it_covers_cells(tmp_path, monkeypatch):
    lattice = " ".join(map(str, CELL.vectors.ravel()))
    lines = [str(len(ATOMS)), f'Lattice="{lattice}"', *("C {} {} {}".format(*r) for r in ATOMS)]
    (tmp_path / "host.xyz").write_text("\n".join(lines) + "\n")
    monkeypatch.setattr(poses, "_radii", lambda model, *_: [np.full(3, 0.7)] * len(model.bodies))
    monkeypatch.setattr(poses, "_LEAK", 0.3)
    job = Job(load_case(write_case(tmp_path, IDEAL, {})))
    turns = Rotation.random(len(POINTS), rng=0)
    energy = sum(energy_at(POINTS + turns.apply(site), ATOMS) for site in BENT)
    beta_mu = np.log(6 / (2 * CELL.volume * np.exp(-energy).mean()))
    loop = CompiledLoop(job.engine, job.moves, job.start)
    mean, variance, _ = sampled(loop, job.start, [beta_mu], 100_000, "gas")
    assert mean.error < 0.07
    assert mean.value == pytest.approx(6, abs=4 * mean.error)
    assert variance.value == pytest.approx(6, abs=4 * variance.error)


def test_water_in_a_crowded_host_with_charges_has_the_count_of_plain_trials(monkeypatch):
    found = []
    for chosen, trials in ((True, 40_000), (False, 120_000)):
        with monkeypatch.context() as patch:
            _, loop, (state, *_), _ = prepared("host", patch, measured=1, poses=chosen)
        found.append(sampled(loop, state, [-3.5], trials, "water"))
    (mean, _, accepted), (plain, _, plainly_accepted) = found
    error = np.hypot(mean.error, plain.error)
    assert error < 0.025 * plain.value
    assert mean.value == pytest.approx(plain.value, abs=4 * error)
    assert accepted > 1.2 * plainly_accepted
