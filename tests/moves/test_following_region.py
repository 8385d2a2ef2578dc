"""A sphere that follows some atoms: how they are named, and that trials in it keep the ensemble."""

import tomllib

import numpy as np
import pytest
from followed import BETA_MU, CASE, MEAN_IN_BOX, MEAN_INSIDE, RADIUS, SIDE, exact_positions
from numpy.random import default_rng
from sampling import SIGMAS, deviation
from user_support import edited, run, write_case

from hoomd_h4d import Bias, InputError, Sphere, build_case
from hoomd_h4d.builtin.trials.instant import CompiledLoop
from hoomd_h4d.case.start import start_state
from hoomd_h4d.ensembles.ensemble import Walk
from hoomd_h4d.moves.proposal import Proposal
from hoomd_h4d.moves.transfer import Transfer
from hoomd_h4d.moves.within import Following
from hoomd_h4d.run.job import Job
from hoomd_h4d.sampler.loop import sample
from hoomd_h4d.system import Box, Inertia, State

WITHIN = "exchange.gas.within"
FLIGHT = {"steps": 40, "dt": 0.01, "w_max": 1.85, "frozen": True, "masses": {"solute": 0.15}}
DECAY = {"reactants": ["solute"], "products": ["gas", "gas"], "ln_k": 0.0}
STRETCHES = {"md.every": 40, "run.trials_per_row": 1}


def counts_in(state):
    """Of the box and of the sphere, which is found here without the product."""
    arms = state.position[state.kind == 0] - state.position[state.kind == 1]
    arms -= SIDE * np.rint(arms / SIDE)
    return np.array([len(arms), np.sum(np.linalg.norm(arms, axis=1) < RADIUS)])


def drift_from_the_exact_ensemble(trials):
    """Of both counts in one trial with a flight, in standard errors. Detailed balance has none."""
    job, rng = Job(build_case(edited(CASE, {"exchange.gas.flight": FLIGHT}))), default_rng(1)
    [move], inertia, changes, accepted = job.moves, Inertia.of(job.case.model.bodies), [], 0
    for number in range(trials):
        points = exact_positions(rng)
        kinds = np.array([1, 2, *[0] * (len(points) - 2)])
        state = State.at_rest(job.start.box, kinds, points).thermalized(inertia, 1.0, rng)
        trial, after = move.trial(number, state, ("insert", "delete")[number % 2], BETA_MU, rng)
        changes.append(counts_in(after) - counts_in(state))
        accepted += trial.accepted
    assert accepted > trials / 20
    pairs = np.reshape(changes, (-1, 2, 2)).sum(axis=1)
    return np.max(np.abs(pairs.sum(axis=0)) / np.sqrt((pairs**2).sum(axis=0)))


def test_flights_beside_a_moving_molecule_keep_the_exact_ensemble():
    assert drift_from_the_exact_ensemble(2000) < SIGMAS


def test_a_sphere_that_stays_behind_in_the_flight_is_caught(monkeypatch):
    def with_the_first_sphere(self, state, *rest):
        self._unaimed = Proposal(self.protocol.unit, Bias(), self.protocol.within.at(state))
        return attempt(self, state, *rest)

    attempt = Transfer.attempt
    monkeypatch.setattr(Transfer, "attempt", with_the_first_sphere)
    assert drift_from_the_exact_ensemble(2000) > SIGMAS


def test_compiled_trials_give_the_counts_of_a_quadrature_and_change_nothing_outside(monkeypatch):
    exchange, farthest = CompiledLoop.exchange, []

    def watched(self, rows, state, *rest):
        log, end = exchange(self, rows, state, *rest)
        changed = {*map(tuple, state.position)} ^ {*map(tuple, end.position)}
        arms = state.box.reduce(np.reshape([*changed], (-1, 3)) - state.position[state.kind == 1])
        farthest.append(np.linalg.norm(arms, axis=1).max(initial=0))
        return log, end

    monkeypatch.setattr(CompiledLoop, "exchange", watched)
    job = Job(build_case(edited(CASE, STRETCHES)))
    steps = sample(job.ensemble(), Walk(0, (job._relaxed_start(),)), 40_000)
    counts = [counts_in(walk.states[0]) for _, walk in steps]
    assert deviation(counts[50:], [MEAN_IN_BOX, MEAN_INSIDE]) < SIGMAS
    assert 0.99 * RADIUS < max(farthest) <= RADIUS


def test_the_centroid_is_that_of_sites_across_a_face_and_of_a_turned_body():
    half_turn = np.array([[1.0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1]])
    points = np.array([[0.0, 0, 0], [4.6, 1, 0], [-4.0, 2, 0]])
    state = State.at_rest(Box(10, 10, 10), np.array([0, 0, 1]), points, half_turn)
    sphere = Following(2.0, ((0, 1, (0, 0, 0)), (1, 0, (0.2, 0, 0.6)))).at(state)
    assert sphere.center == pytest.approx((-4.8, 1.5, 0.3))


@pytest.mark.parametrize("measured", [False, True])
def test_a_selection_is_stored_as_sites_and_the_run_resumes(tmp_path, measured):
    changes = {f"{WITHIN}.atoms": "resid 43 or name CA"} | STRETCHES
    changes |= {"exchange.gas.beta_mu": None} if measured else {}
    assert run(write_case(tmp_path, CASE, changes), tmp_path / "out") == 0
    stored = tomllib.loads((tmp_path / "out/resolved.toml").read_text())
    sites = {"radius": RADIUS, "species": "solute", "sites": [0, 1]}
    assert stored["exchange"]["gas"]["within"] == sites
    assert run(write_case(tmp_path, CASE, changes | {"run.trials": 80}), tmp_path / "out") == 0


def test_one_of_several_molecules_is_named():
    case = build_case(edited(CASE, {"system.counts.solute": 3, f"{WITHIN}.molecule": 2}))
    state = start_state(case)
    third = state.box.wrap(state.position[state.kind == 1])[2]
    assert case.exchanges[0].within.at(state).center == pytest.approx(third)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({f"{WITHIN}.atoms": "resid 11"}, "selects no atom. .* from 'TYR 10 CA' to 'ASN 43 CB'"),
        ({f"{WITHIN}.atoms": "nmae CA"}, "cannot select"),
        ({f"{WITHIN}.atoms": "around 3 name CA"}, "cannot select"),
        ({f"{WITHIN}.atoms": ""}, "selects no atom"),
        ({f"{WITHIN}.center": [0.0] * 3}, "atoms cannot go with center"),
        ({f"{WITHIN}.species": "gas"}, "gas is without labels"),
        ({"model.species.twin": CASE["model"]["species"]["solute"]}, "atoms of solute and twin"),
        ({WITHIN: {"radius": 1.0, "species": "gas", "sites": [0]}}, "comes and goes with gas"),
        ({"reaction": {"decay": DECAY}}, "cannot follow solute, which comes and goes with decay"),
        ({WITHIN: {"radius": 1.0, "species": "solute", "sites": [2]}}, "from 0 to 1, not 2"),
        ({WITHIN: {"radius": 1.0, "species": "solute", "sites": [1, 1]}}, "twice"),
        ({WITHIN: {"radius": 1.0, "sites": [1]}}, "a species and its sites"),
        ({f"{WITHIN}.radius": 2.0}, "wider than the box"),
        ({"system.counts.solute": 2}, "holds 2 of solute: name one with molecule, from 0 to 1"),
        ({"system.counts.solute": 0}, "holds 0 of solute"),
        ({f"{WITHIN}.molecule": 1}, "holds 1 of solute"),
    ],
)
def test_what_has_no_meaning_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        start_state(build_case(edited(CASE, changes)))


@pytest.mark.parametrize(
    "keys", [{"tags": []}, {"tags": [1, 1]}, {"tags": "CA"}, {"tags": [0], "center": (1, 0, 0)}]
)
def test_bad_tags_are_refused(keys):
    with pytest.raises(InputError, match="tags"):
        Sphere(1.0, **keys)
