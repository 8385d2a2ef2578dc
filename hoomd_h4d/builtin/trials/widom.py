"""Rounds of a measurement without flights, for a fluid of Lennard-Jones atoms that has room.

An insertion runs a Monte Carlo chain at N, and now and then scans it with a lattice of test
particles that is shifted at random. Its work comes from the mean W of their Boltzmann factors, as
in Widom's method. A deletion turns one of N + 1 atoms into a test particle, and grows such a chain
round it. That draws each chain W times as often as an insertion does, which is Crooks' relation. So
these are ordinary works, only very narrow, and the two chains can take the ordinary test on a swap.
The plain one then ends in the replica at N, and a test particle of the other, chosen by its factor,
makes that at N + 1.

The time step of plain MD would bias every beta_mu a little, and ln Pi adds up hundreds. A liquid
forgets its energy much sooner by MD, though, so there each round begins with a hybrid move.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hoomd_h4d.builtin import native
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.builtin.trials.hybrid import HybridMoves
from hoomd_h4d.ensembles.ensemble import Result, States, Task
from hoomd_h4d.model import Model
from hoomd_h4d.moves.acceptance import swap_probability
from hoomd_h4d.moves.trial import Direction, Outcome, Trial
from hoomd_h4d.system import Floats, State, Unit
from hoomd_h4d.system.randomness import Purpose, draw_seed, stream

_CROWDED = 0.85  # the sum of sigma^3 over the volume, beyond which flights do better
_LIQUID = 0.4  # the same sum, beyond which hybrid moves pay
_MOST_ATOMS = 5000  # a test particle looks at every atom, and a flight only at those near it
# A trial should cost much more than its row of the log, and move each atom several times.
_PAIRS_PER_TRIAL, _PAIRS_PER_MOVE, _LEAST_SWEEPS = 3_000_000, 100, 6
_CORE = 25.0  # kT with one atom, beyond which a test particle counts for nothing
_LONGEST_ROW, _PARTS = 32, 2.0**32


@dataclass(frozen=True)
class Rules:
    """What src/engine/trials/widom.cc reads. They depend on the counts alone."""

    lengths: list[float]
    cutoff_squared: float
    pairs: list[list[list[float]]]
    """By kinds: c6, c12 and the shift, over kT, and the radius of the core."""
    test_kind: int
    step: float
    jumps: float
    moves_per_scan: int
    lattice: list[int]


def takes_test_particles(model: Model, unit: Unit) -> bool:
    """Whether this is one atom among others, all free and with Lennard-Jones forces alone."""
    atoms = all(len(body.site_types) == 1 and not body.fixed for body in model.bodies)
    more = model.charged or model.pair_curves or model.molecules or model.walls or model.switch
    return atoms and len(unit.kinds) == 1 and not (more or model.topology)


class WidomRounds:
    """At constant volume, for a model and a unit that `takes_test_particles`."""

    def __init__(self, engine: BuiltinEngine, unit: Unit, seed: int) -> None:
        model, kT = engine.model, engine.dynamics.kT
        self._engine, self._hybrids = engine, dict[int, HybridMoves]()
        self._known_rules = dict[tuple[object, ...], Rules]()
        self._native, self._model, self._unit, self._seed = native.load(), model, unit, seed
        types = np.ix_(*2 * [[body.site_types[0] for body in model.bodies]])
        sigma, depth = model.sigma[types], 4 * model.epsilon[types] / kT
        c6, c12 = depth * sigma**6, depth * sigma**12
        shift = model.shift * (c12 / model.cutoff**12 - c6 / model.cutoff**6)
        with np.errstate(divide="ignore"):
            core = sigma * (0.5 + np.sqrt(0.25 + (_CORE + shift) / depth)) ** (-1 / 6)
        self._pairs = np.stack(
            [c6, c12, shift, np.minimum(core, 0.99 * model.cutoff)], axis=-1
        ).tolist()
        self._tail, self._sigma = (
            model.tail_coefficients()[types] / kT,
            np.diag(sigma * (depth > 0)),
        )

    def suits(self, smaller: State) -> bool:
        """Whether to use them for the step from this state's counts."""
        box = smaller.box
        fits = not box.triclinic and float(box.lengths.min()) >= 2 * self._model.cutoff
        return fits and len(smaller) < _MOST_ATOMS and self._crowding(smaller) < _CROWDED

    def round(self, task: Task, pair: States) -> Result:
        (deleting, inserting), (smaller, larger) = task.trials, pair
        rng = stream(self._seed, Purpose.TRIAL, deleting)
        # Beside an open species the two differ in its count too, and a swap trades that.
        last = np.flatnonzero(larger.kind == self._unit.kinds[0])[-1:]
        below = smaller, larger.without(last)
        smaller, larger = (
            self._hybrid(state).move(state, rng) if self._crowding(own) > _LIQUID else state
            for state, own in zip(pair, below, strict=True)
        )
        deletion, *from_above = self._trial(deleting, "delete", below[1], larger, rng)
        insertion, *from_below = self._trial(inserting, "insert", smaller, smaller, rng)
        if rng.random() < swap_probability(deletion, insertion):
            from_above, from_below = from_below, from_above
            if (self._counts(below[0]) != self._counts(below[1])).any():
                new = larger.select(last)
                smaller, larger = larger.without(last), smaller.extended(new)
        states = _with_points(smaller, from_below[0]), _with_points(larger, from_above[1])
        return (deletion, insertion), states

    def _trial(
        self,
        number: int,
        direction: Direction,
        smaller: State,
        start: State,
        rng: np.random.Generator,
    ) -> tuple[Trial, Floats, Floats]:
        """Also the last state of its chain and the chosen one, in fractions of the box."""
        box, [kind], counts = start.box, self._unit.kinds, self._counts(smaller)
        points = (np.floor(start.position / box.lengths * _PARTS) % _PARTS).astype(np.uint32)
        moves = max(
            _PAIRS_PER_TRIAL // (len(smaller) + _PAIRS_PER_MOVE), _LEAST_SWEEPS * len(smaller)
        )
        if (key := (box, *counts)) not in self._known_rules:
            self._known_rules[key] = self._rules(smaller)
        rules = self._known_rules[key]
        mean, last, chosen = self._native.widom_trial(
            rules,
            start.kind.tolist(),
            points,
            direction == "insert",
            moves // rules.moves_per_scan,
            draw_seed(rng),
        )
        tail = (2 * self._tail[kind] @ counts + self._tail[kind, kind]) / box.volume
        work = float(tail) - math.log(mean * box.volume / (counts[kind] + 1)) if mean else None
        outcome: Outcome = "flown" if mean else "excluded"
        n = self._unit.count(start.kind)
        trial = Trial(number, self._unit.name, direction, n, box.volume, work, False, outcome)
        return trial, last.view(np.int32) / _PARTS, chosen.view(np.int32) / _PARTS

    def _hybrid(self, state: State) -> HybridMoves:
        """Each holds an engine, so states of like size share one."""
        atoms = 1 << len(state).bit_length()
        if atoms not in self._hybrids:
            self._hybrids[atoms] = HybridMoves(self._engine, state.box, atoms)
        return self._hybrids[atoms]

    def _rules(self, smaller: State) -> Rules:
        """The denser, the shorter the steps and the rarer a hole."""
        room, box, atoms = 1 - self._crowding(smaller), smaller.box, len(smaller) + 10
        spacing = np.cbrt(box.volume / (2 * atoms) * room**2.5)
        return Rules(
            lengths=box.lengths.tolist(),
            cutoff_squared=self._model.cutoff**2,
            pairs=self._pairs,
            test_kind=self._unit.kinds[0],
            step=max(0.6 * room, 0.2) * float(self._sigma.max()),
            jumps=0.5 * room**2,
            moves_per_scan=2 * atoms,
            lattice=np.clip(np.rint(box.lengths / spacing), 1, _LONGEST_ROW).astype(int).tolist(),
        )

    def _counts(self, state: State) -> Floats:
        return np.bincount(state.kind, minlength=len(self._sigma)).astype(float)

    def _crowding(self, state: State) -> float:
        return float(self._counts(state) @ self._sigma**3 / state.box.volume)


def _with_points(state: State, fractions: Floats) -> State:
    """These come kind by kind. Momenta are independent of places, so each row keeps its own."""
    if len(fractions) < len(state):  # no test particle had any weight, not even the deleted atom
        return state
    position = np.empty_like(state.position)
    position[np.argsort(state.kind, kind="stable")] = fractions * state.box.lengths
    return replace(state, position=position)
