"""Reactions in cases, against the sums over all compositions of a small ideal box."""

import itertools
import math

import gsd.hoomd
import numpy as np
import pytest
from caged_host import shell
from reacting_mixture import MIXTURE
from sampling import SIGMAS, deviation
from scipy.special import gammaln, softmax
from user_support import edited, outputs, run, write_case

from hoomd_h4d import build_case, run_case
from hoomd_h4d.builtin.trials.instant import CompiledLoop
from hoomd_h4d.case.start import start_state
from hoomd_h4d.case.swaps import with_swaps
from hoomd_h4d.ensembles.stretches import PlainLoop
from hoomd_h4d.formats.record import Record
from hoomd_h4d.moves.change import Changes
from hoomd_h4d.moves.proposal import Proposal
from hoomd_h4d.run.job import Job

VOLUME, SITES = 6.0**3, 6
LN_V = math.log(VOLUME)


def ideal(counts, reactions, exchange=None):
    """Nothing has a charge, so only the reactions' own balance keeps the box neutral."""
    types = {name: {"mass": 1.0} for name in ("H2A", "HA", "A", "B", "Na", "Cl")}
    species = {
        "chain": {"sites": ["H2A"] * 3, "bonds": {"link": [[0, 1], [1, 2]]}},
        "salt": {"ions": ["Na", "Cl"]},
        "gas": {"sites": ["B"]},
    }
    model = {"units": "lj", "cutoff": 2.5, "types": types, "species": species}
    flight = {"flight": {"steps": 0}}
    return {
        "temperature": 1.0,
        "model": model | {"bonds": {"link": {"k": 50.0, "r0": 1.0}}},
        "system": {"counts": counts, "box": [6.0] * 3},
        "exchange": {name: {"beta_mu": mu} | flight for name, mu in (exchange or {}).items()},
        "reaction": {
            f"r{i}": {"reactants": a.split(), "products": b.split(), "ln_k": ln_k} | flight
            for i, (a, b, ln_k) in enumerate(reactions)
        },
        "run": {"trials": 10},
    }


def ways(*counts):
    return -sum(gammaln(np.asarray(n) + 1) for n in counts)


def mass_action():
    n = np.arange(5)
    return n @ softmax(n * (6.5 - LN_V) + ways(4 - n, 4 - n, n))


def diprotic():
    weights = np.exp([0.0, 0.8, 0.8 - 0.5])
    return SITES * weights[1] / weights.sum()


def donnan():
    n, salt = np.array([*itertools.product(range(SITES + 1), range(40))]).T
    log_p = n * (-6.0 + LN_V) + salt * (-9.5 + 2 * LN_V) + ways(n, SITES - n, n + salt, salt)
    return n @ softmax(log_p)


SYSTEMS = {
    "mass action": (ideal({"salt": 4}, [("Na Cl", "B", 6.5)]), mass_action()),
    "Henderson-Hasselbalch": (ideal({"chain": 2}, [("H2A", "HA", 1.0)]), SITES / (1 + 1 / math.e)),
    "diprotic": (ideal({"chain": 2}, [("H2A", "HA", 0.8), ("HA", "A", -0.5)]), diprotic()),
    "Donnan": (ideal({"chain": 2}, [("H2A", "HA Na", -6.0)], {"salt": -9.5}), donnan()),
}


def deviation_of(name, compiled):
    """Of the count of the first reaction's first product."""
    document, expected = SYSTEMS[name]
    job = Job(build_case(document))
    loop = CompiledLoop(job.engine, job.moves, job.start) if compiled else PlainLoop(job.moves)
    ln_k = [job.settings.beta_mu[move.reaction.name] for move in job.moves]
    rows = range(0, 400_000, 20) if compiled else range(1200 * len(ln_k))
    log, _ = loop.exchange(rows, job.start, ln_k, np.random.default_rng(1))
    return deviation([trial.n for trial in log[100:] if trial.species == "r0"], expected)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("name", SYSTEMS)
def test_an_ideal_system_meets_its_closed_form(name, compiled):
    assert deviation_of(name, compiled) < SIGMAS


@pytest.mark.parametrize(
    ("name", "picker"), [*((name, Changes) for name in SYSTEMS), ("mass action", Proposal)]
)
def test_it_does_not_without_a_counting_factor(monkeypatch, name, picker):
    monkeypatch.setattr(picker, "log_picking", lambda *_: 0.0)
    assert deviation_of(name, compiled=False) > SIGMAS


def test_a_counter_ion_comes_and_goes_where_its_salt_does():
    document = edited(SYSTEMS["Donnan"][0], {"exchange.salt.within": {"z_min": 1.0, "z_max": 2.0}})
    for within, middle in ((None, 1.5), ({"z_min": -2.0, "z_max": -1.0}, -1.5)):
        job = Job(build_case(edited(document, {"reaction.r0.within": within})))
        for seed in range(5):
            attempt = job.moves[1].attempt(job.start, "insert", np.random.default_rng(seed))
            assert abs(attempt.state.position[-1, 2] - middle) <= 0.5
            assert attempt.beta_work == pytest.approx(-math.log(SITES * VOLUME / 6))


def ion(charge, sigma):
    return {"mass": 1.0, "charge": charge, "sigma": sigma, "epsilon": 1.0}


TWO_SALTS = {
    "temperature": 1.0,
    "seed": 4,
    "model": {
        "units": "lj",
        "cutoff": 2.5,
        "dielectric": 0.7,
        "types": {
            "Na": ion(1, 0.9),
            "K": ion(1, 1.3) | {"epsilon": 3.0},
            "Ca": ion(2, 1.2),
            "Cl": ion(-1, 1.0),
        },
        "species": {
            "NaCl": {"ions": ["Na", "Cl"]},
            "KCl": {"ions": ["K", "Cl"]},
            "CaCl2": {"ions": ["Ca", "Cl", "Cl"]},
        },
    },
    "system": {"counts": {"NaCl": 4}, "box": [6.0] * 3},
    "md": {"equilibrate": 400, "steps": 10},
}
INSTANT = {"flight": {"steps": 0}}


def measured(folder, changes, trials):
    case = edited(TWO_SALTS, changes | {"run.trials": trials})
    return run_case(case, folder, trials_only=True).as_dict()


def test_a_swap_is_the_difference_of_two_salts_with_a_flight_or_without(tmp_path):
    salts = measured(
        tmp_path / "salts", {"exchange": {"NaCl": INSTANT, "KCl": INSTANT}, "md.every": 200}, 40_000
    )
    sodium, potassium = (salts["species"][name]["beta_mu"] for name in ("NaCl", "KCl"))
    expected, error = (
        potassium["value"] - sodium["value"],
        math.hypot(sodium["error"], potassium["error"]),
    )
    for steps, trials in ((0, 2000), (20, 1000)):
        swap = {"reactants": ["Na"], "products": ["K"], "flight": {"steps": steps}}
        changes = {"system.counts.NaCl": 5, "reaction.swap": swap}
        found = measured(tmp_path / str(steps), changes, trials)["reactions"]["swap"]["ln_k"]
        leeway = SIGMAS * math.hypot(error, found["error"])
        assert abs(found["value"] - expected) < leeway < abs(expected - math.log(1 / 5))


SOLVENT = {"model.types.S": ion(0, 1.0), "model.species.solvent": {"sites": ["S"]}}
OPEN_SALTS = SOLVENT | {
    "system.counts.solvent": 140,
    "exchange": {
        name: {"beta_mu": mu, "flight": {"steps": 5}}
        for name, mu in (("NaCl", -9.0), ("KCl", -8.0), ("CaCl2", -15.0))
    },
    "run.trials": 12,
}


def test_open_salts_swap_by_default_in_a_liquid_with_the_differences_of_their_beta_mu(tmp_path):
    assert run(write_case(tmp_path, TWO_SALTS, OPEN_SALTS), tmp_path / "out") == 0
    assert Record.read(tmp_path / "out" / "run.toml").reactions == {
        "Na-K": {"reactants": ["Na"], "products": ["K"], "ln_k": pytest.approx(1.0)},
        "Na-Ca": {"reactants": ["Na", "Na"], "products": ["Ca"], "ln_k": pytest.approx(3.0)},
    }
    assert (
        run(write_case(tmp_path, TWO_SALTS, OPEN_SALTS | {"run.trials": 14}), tmp_path / "out") == 0
    )
    assert run(tmp_path / "out" / "resolved.toml", tmp_path / "again") == 0
    assert outputs(tmp_path / "again") == outputs(tmp_path / "out")


@pytest.mark.parametrize("change", [{"run.swaps": False}, {"system.counts.solvent": 0}])
def test_they_do_not_if_told_so_or_if_there_is_room(change):
    assert not Job(build_case(edited(TWO_SALTS, OPEN_SALTS | change))).case.reactions


@pytest.mark.parametrize("blocked", [True, False])
def test_no_default_swap_puts_an_ion_into_a_cage_that_is_left_empty(tmp_path, blocked):
    rows = "".join(f"C {x} {y} {z}\n" for x, y, z in shell())
    (path := tmp_path / "cage.xyz").write_text(f"60\n\n{rows}")
    host = {"system.file": str(path), "system.fixed": ["C"], "model.types.C": ion(0, 0.8)}
    host |= {"model.pairs.Na.C.epsilon": 0.0, "model.pairs.Cl.C.epsilon": 0.0}
    host |= {"exchange.KCl.block_cages": blocked, "exchange.CaCl2": None}
    case = build_case(edited(edited(TWO_SALTS, OPEN_SALTS), host))
    swaps = with_swaps(case, start_state(case)).reactions
    assert [one.name for one in swaps] == ([] if blocked else ["Na-K"])


def test_a_run_that_began_without_swaps_goes_on_without(tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr("hoomd_h4d.run.job.with_swaps", lambda case, _: case)
        assert run(write_case(tmp_path, TWO_SALTS, OPEN_SALTS), tmp_path / "out") == 0
    assert (
        run(write_case(tmp_path, TWO_SALTS, OPEN_SALTS | {"run.trials": 20}), tmp_path / "out") == 0
    )
    assert "Na-K" not in (tmp_path / "out" / "trials.csv").read_text()


@pytest.mark.parametrize("steps", [0, 20])
def test_a_run_resumes_to_the_same_chain_and_its_frames_show_the_forms(tmp_path, steps):
    changes = {f"reaction.{name}.flight": {"steps": steps} for name in MIXTURE["reaction"]}
    changes |= {"md.equilibrate": 200, "run.trials_per_frame": 16, "reaction.acid.ln_k": 5.0}
    for name, stops in (("whole", [96]), ("resumed", [33, 96])):
        for stop in stops:
            assert (
                run(write_case(tmp_path, MIXTURE, changes | {"run.trials": stop}), tmp_path / name)
                == 0
            )
    assert outputs(tmp_path / "whole") == outputs(tmp_path / "resumed")
    with gsd.hoomd.open(tmp_path / "whole" / "trajectory.gsd") as frames:
        first, last = frames[0], frames[-1]
    anions = last.particles.typeid == last.particles.types.index("A")
    assert anions.any() and (last.particles.charge[anions] == -1).all()
    assert last.particles.charge.sum() == pytest.approx(0, abs=1e-5)
    links = [np.sum(f.bonds.typeid == f.bonds.types.index("link")) for f in (first, last)]
    assert links == [10, 10]


def test_water_gets_a_flight_although_its_few_ions_would_repeat_their_works(tmp_path):
    case = {
        "temperature": 298.15,
        "model": {"name": "jc-spce", "salts": ["NaCl", "KCl"], "cutoff": 6.0},
        "system": {"counts": {"water": 64, "NaCl": 2}},
        "md": {"equilibrate": 500},
        "reaction": {"swap": {"reactants": ["Na"], "products": ["K"], "ln_k": 27.0}},
        "run": {"trials": 1},
    }
    assert run(write_case(tmp_path, case), tmp_path / "out") == 0
    assert "steps = 800" in (tmp_path / "out" / "resolved.toml").read_text()
