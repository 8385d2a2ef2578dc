"""Hosts with cages that a molecule cannot enter, against quadratures that leave them out."""

import tomllib

import numpy as np
import pytest
from caged_host import CELL, CUTOFF, DEPTH, POINTS, RADIUS, energy_at, shell
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation
from scipy.stats import chisquare
from test_adsorption import assert_near, write_host
from test_instant_trials import Uniforms, assert_same_state, without_poses
from user_support import cli, write_case

from hoomd_h4d import analyze_runs, run_case
from hoomd_h4d.builtin.hosts import cage_search
from hoomd_h4d.builtin.hosts.unit_cell import UnitCell
from hoomd_h4d.builtin.trials.instant import CompiledLoop
from hoomd_h4d.case import load_case, start_state
from hoomd_h4d.ensembles.stretches import PlainLoop
from hoomd_h4d.moves.spaces import Blocked, Marker
from hoomd_h4d.run.job import Job
from hoomd_h4d.system.box import Box
from hoomd_h4d.system.errors import InputError, RunError

NONE = {"epsilon": 0.0}
# The guests feel the host and not each other.
CAGED = {
    "temperature": 1.0,
    "seed": 1,
    "model": {
        "units": "lj",
        "cutoff": CUTOFF,
        "types": {name: {"mass": 1.0, "sigma": 1.0, "epsilon": DEPTH} for name in "CAB"},
        "pairs": {"A": {"A": NONE, "B": NONE}, "B": {"B": NONE}},
        "species": {"gas": {"sites": ["A"]}},
    },
    "system": {"file": "host.xyz", "fixed": ["C"]},
    "md": {"equilibrate": 0},
    "exchange": {"gas": {}},
    "run": {"trials": 20_000},
}


OUTSIDE = np.linalg.norm(CELL.reduce(POINTS), axis=1) > RADIUS


def room(energy, kept=OUTSIDE):
    """The integral of the Boltzmann factor over one cell."""
    return CELL.volume * (np.exp(-energy) * kept).mean()


@pytest.fixture(scope="module")
def energy():
    found = energy_at(POINTS, shell())
    assert room(found, True) > 1.2 * room(found)
    return found


def case_in(folder, changes, atoms=None, box=CELL):
    write_host(folder, box, shell() if atoms is None else atoms)
    return write_case(folder, CAGED, changes)


def results(folder, changes, atoms=None, **question):
    run_case(case_in(folder, changes, atoms), folder / "out", threads=1, trials_only=True)
    return analyze_runs(folder / "out", trials_only=True, **question).as_dict()


def assert_room(found, expected, most_error=0.03):
    beta_mu = found["species"]["gas"]["beta_mu"]
    assert beta_mu["error"] < most_error
    assert beta_mu["value"] == pytest.approx(-np.log(expected), abs=3.5 * beta_mu["error"])


def in_cage(job, state):
    """How many guests are."""
    centre = job.start.position[0] - shell()[0]
    distance = np.linalg.norm(CELL.reduce(state.position[60:] - centre), axis=1)
    return np.count_nonzero(distance < RADIUS)


def test_a_cage_is_left_out_and_the_results_say_how_much_that_is(tmp_path, capsys, energy):
    found = results(tmp_path, {"system.repeat": [3, 2, 1]})
    assert_room(found, 6 * room(energy), 0.01)
    share = found["adsorption"]["gas"]["blocked_share"]
    assert share == pytest.approx(1 - OUTSIDE[energy < 25].mean(), rel=0.1)
    assert cli("analyze", tmp_path / "out", "--trials-only") == 0
    for text in (capsys.readouterr().out, (tmp_path / "out/report.html").read_text()):
        assert "sealed cages" in text and f"{100 * share:.3g}%" in text
    resolved = tomllib.loads((tmp_path / "out/resolved.toml").read_text())
    assert resolved["exchange"]["gas"]["block_cages"] is True


@pytest.mark.parametrize("gas", [{"block_cages": False}, {"within": {"z_min": -2.2, "z_max": 2.2}}])
def test_a_case_can_ask_for_the_cages(tmp_path, energy, gas):
    found = results(tmp_path, {"exchange.gas": gas})
    assert_room(found, room(energy, True))
    assert found["adsorption"]["gas"]["blocked_share"] == 0
    case = write_case(tmp_path, CAGED, {"run.trials": 100})
    run_case(case, tmp_path / "blocked", threads=1, trials_only=True)
    with pytest.raises(InputError, match="block_cages"):
        analyze_runs(tmp_path / "out", tmp_path / "blocked")


def test_an_open_run_and_a_range_leave_it_out(tmp_path, energy):
    beta_mu = float(np.log(2 / room(energy)))
    for name, gas, trials, question in (
        ("open", {"beta_mu": beta_mu}, 60_000, {}),
        ("range", {"n_range": [0, 14]}, 300, {"beta_mu": beta_mu}),
    ):
        (folder := tmp_path / name).mkdir()
        found = results(folder, {"exchange.gas": gas, "run.trials": trials}, **question)
        assert_near(found["species"]["gas"]["mean_n"], 2.0, 0.025)
        assert found["adsorption"]["gas"]["blocked_share"] > 0


def test_a_flyer_that_moves_cannot_end_in_it(tmp_path, energy):
    flight = {"steps": 12, "dt": 0.03, "ramp": 0, "w_max": 1.5, "frozen": False}
    changes = {"exchange.gas.flight": flight, "md.steps": 5, "run.trials": 3000}
    assert_room(results(tmp_path, changes), room(energy), 0.04)
    job, rng = Job(load_case(tmp_path / "case.toml")), np.random.default_rng(0)
    (move,) = job.moves
    ends = (move.attempt(job.start, "insert", rng).state for _ in range(200))
    assert sum(in_cage(job, end) for end in ends if end) == 0


def test_both_loops_land_alike_in_every_copy_of_the_cell(tmp_path, monkeypatch):
    without_poses(monkeypatch)
    dumbbell = {"sites": ["A", "B"], "positions": [[0.0, 0, 0], [0.3, 0, 0]]}
    changes = {"system.repeat": [3, 1, 2], "model.species.gas": dumbbell}
    job = Job(load_case(case_in(tmp_path, changes)))
    moves, trials = job.moves, (range(500), job.start, [10.0])
    _, plain = PlainLoop(moves).exchange(*trials, Uniforms(0))
    loop = CompiledLoop(job.engine, moves, job.start)
    assert_same_state(loop.exchange(*trials, np.random.default_rng(0))[1], plain)
    copies = np.floor(plain.position[360:] @ np.linalg.inv(CELL.vectors)) % [3, 1, 2] @ [2, 0, 1]
    assert len(copies) > 100 and chisquare(np.bincount(copies.astype(int), minlength=6))[1] > 1e-3


def test_md_may_carry_molecules_into_what_is_blocked(tmp_path, monkeypatch, energy):
    def half_the_cell(cell, *_):
        grid = cell.grid(1.0)
        return (Blocked(grid, Marker(), np.indices(grid.shape)[0] % 10 < 5),)

    monkeypatch.setattr(cage_search, "_cages", half_the_cell)
    atoms = shell()[:10]
    beta_mu = float(np.log(3 / room(energy_at(POINTS, atoms), True)))
    changes = {"exchange.gas.beta_mu": beta_mu, "md": {"steps": 40, "every": 20, "dt": 0.01}}
    assert_near(results(tmp_path, changes, atoms)["species"]["gas"]["mean_n"], 3.0, 0.04)


def test_a_flexible_molecule_is_kept_out_by_a_site_that_is_not_its_anchor(tmp_path):
    changes = {
        "model.types.B": {"mass": 5.0, "sigma": 1.0, "epsilon": DEPTH},
        "model.pairs.B.C": {"sigma": 0.4, "epsilon": DEPTH},
        "model.bonds.link": {"k": 1e4, "r0": 0.3},
        "model.species.gas": {"sites": ["A", "B"], "bonds": {"link": [[0, 1]]}},
    }
    ends = POINTS + Rotation.random(len(POINTS), rng=0).apply([0.3, 0, 0])
    exact = room(energy_at(POINTS, shell()) + energy_at(ends, shell(), 0.4))
    assert_room(results(tmp_path, changes), exact)


def ring(radius):
    turn = np.arange(6) * np.pi / 3
    return radius * np.c_[np.cos(turn), np.sin(turn), 0 * turn]


def flexible_ring(radius):
    around = [[[(i + k) % 6 for k in range(size)] for i in range(6)] for size in (2, 3, 4)]
    return {
        "model.bonds.link": {"k": 2000.0, "r0": radius},
        "model.angles.bend": {"k": 500.0, "degrees": 120.0},
        "model.species.gas": {
            "sites": ["A"] * 6,
            "bonds": {"link": around[0]},
            "angles": {"bend": around[1]},
        },
    }


@pytest.mark.parametrize(
    ("flexible", "left_out", "sealed"), [(0, 10, True), (1, 10, True), (0, 16, False)]
)
def test_a_window_that_each_site_passes_may_stop_the_molecule(tmp_path, flexible, left_out, sealed):
    box, atoms = Box(6.0, 6.0, 6.0), shell(150, 2.0)[left_out:]
    rigid = {"model.species.gas": {"sites": ["A"] * 6, "positions": ring(0.8).tolist()}}

    def share(changes):
        return Job(load_case(case_in(tmp_path, changes, atoms, box))).record.blocked_share("gas")

    def least_energy(height):
        def log_energy(x):
            centre = np.append(0.8 * np.tanh(x[:2]), height)
            sites = centre + Rotation.from_rotvec(x[2:]).apply(ring(0.8))
            sixth = cdist(sites, atoms) ** -6
            return np.log(20 + 4 * DEPTH * (sixth * (sixth - 1)).sum())

        starts = (np.r_[0, 0, turn] for turn in Rotation.random(8, rng=0).as_rotvec())
        return np.exp(min(minimize(log_energy, x, tol=1e-2).fun for x in starts)) - 20

    # It gets through the wider window only if it is tilted: upright, that costs over 100 kT.
    barrier = max(map(least_energy, np.arange(1.15, 2.0, 0.15)))
    assert barrier > 100 if sealed else barrier < 20
    assert share({}) == 0
    assert (share(flexible_ring(0.8) if flexible else rigid) > 0) == sealed


def test_a_file_of_many_cells_is_searched_as_one(tmp_path):
    shifts = np.indices((4, 3, 2)).reshape(3, -1).T @ CELL.vectors
    atoms = (shell() + shifts[:, None]).reshape(-1, 3)
    atoms += np.random.default_rng(0).normal(0, 1e-4, atoms.shape)

    def cell_of(atoms):
        case = load_case(case_in(tmp_path, {"exchange": None}, atoms, CELL.repeated([4, 3, 2])))
        return UnitCell.of(case.model, start_state(case))

    assert cell_of(atoms).repeat == (4, 3, 2) and len(cell_of(atoms).atoms) == 60
    atoms[-1, 0] += 0.05
    assert cell_of(atoms).repeat == (1, 1, 1)


def test_a_cell_that_is_too_large_to_search_is_refused_unless_it_is_nearly_empty(tmp_path):
    box = Box(80.0, 80.0, 80.0)
    with pytest.raises(InputError, match=r"small enough to search.*block_cages = false"):
        Job(load_case(case_in(tmp_path, {}, shell(), box)))
    assert len(Job(load_case(case_in(tmp_path, {}, shell(60, 30.0), box))).start) == 60


CLOSED = {"model.species.closed": {"sites": ["B"]}}
GRID = np.indices((8, 8, 8)).reshape(3, -1).T
WALLED = 0.5 * GRID[(GRID == 0).any(axis=1)], Box(4.0, 4.0, 4.0)


def test_a_host_without_channels_is_filled_only_if_the_case_says_so(tmp_path):
    with pytest.raises(InputError, match=r"no channel.*block_cages = false"):
        Job(load_case(case_in(tmp_path, {}, *WALLED)))
    changes = CLOSED | {"exchange.gas.block_cages": False, "system.counts": {"closed": 3}}
    Job(load_case(case_in(tmp_path, changes, *WALLED)))
    with pytest.raises(InputError, match="counts: fixed atoms leave 2 spaces"):
        Job(load_case(case_in(tmp_path, changes | {"system.repeat": [2, 1, 1]}, *WALLED)))


def test_packed_molecules_start_outside_the_cages(tmp_path):
    changes = CLOSED | {"system.counts": {"closed": 150, "gas": 150}}
    job = Job(load_case(case_in(tmp_path, changes)))
    assert in_cage(job, job.start) > 3 and in_cage(job, job._relaxed_start()) == 0


def test_a_packing_that_only_the_cages_could_hold_fails(tmp_path, monkeypatch):
    job = Job(load_case(case_in(tmp_path, {"system.counts": {"gas": 2}})))
    grid = UnitCell.of(job.case.model, job.start).grid(1.0)
    everywhere = [Blocked(grid, Marker(), np.ones(grid.shape, dtype=bool))]
    monkeypatch.setattr("hoomd_h4d.case.cages._away_from_home", lambda *_: everywhere)
    with pytest.raises(RunError, match=r"Lower system\.counts"):
        job._relaxed_start()


def test_a_file_may_put_only_closed_molecules_in_a_cage(tmp_path):
    def job_with(guest, changes):
        path = case_in(tmp_path, CLOSED | changes, np.vstack([shell(), [0, 0, 0]]))
        head, _, last = (tmp_path / "host.xyz").read_text().rpartition("C ")
        (tmp_path / "host.xyz").write_text(f"{head}{guest} {last}")
        return Job(load_case(path))

    with pytest.raises(InputError, match="1 of gas start in spaces that fixed atoms seal off"):
        job_with("A", {})
    for job in (job_with("B", {}), job_with("A", {"exchange.gas.block_cages": False})):
        assert in_cage(job, job._relaxed_start()) == 1


def test_the_case_must_say_whether_ions_enter_the_cages_of_a_charged_host(tmp_path):
    salt = {
        "model.types.A.charge": 1.0,
        "model.types.B.charge": -1.0,
        "model.pairs": None,
        "model.species": {"salt": {"ions": ["A", "B"]}, "counterion": {"sites": ["A"]}},
        "exchange": {"salt": {}},
    }
    assert Job(load_case(case_in(tmp_path, salt))).record.blocked_share("salt") > 0
    salt |= {"model.types.C.charge": -1 / 60, "system.counts": {"counterion": 1}}
    with pytest.raises(InputError, match="may pull an ion through"):
        Job(load_case(case_in(tmp_path, salt)))
    Job(load_case(case_in(tmp_path, salt | {"exchange.salt.block_cages": True})))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"system": {"counts": {}, "box": [5.0] * 3}}, "needs a host"),
        ({"exchange.gas.within": {"radius": 0.5, "center": [0.0] * 3}}, "no part of a channel"),
    ],
)
def test_blocking_needs_a_channel(tmp_path, changes, message):
    atoms = shell() + CELL.vectors.sum(axis=0) / 2
    with pytest.raises(InputError, match=message):
        Job(load_case(case_in(tmp_path, changes | {"exchange.gas.block_cages": True}, atoms)))
