"""How each move of a run changes its counts. A *move* is an exchange or a reaction."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hoomd_h4d.formats.record import Record
from hoomd_h4d.system import Floats

Tied = dict[str, tuple[float, float]]
"""By partner: the offset and the slope of its count against that of another."""


@dataclass(frozen=True)
class Stoichiometry:
    """`reactions`, `partners` and `species` are as in a `Record`."""

    reactions: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    partners: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    species: Mapping[str, list[str]] = field(default_factory=dict)
    beta_mu: Mapping[str, float | None] = field(default_factory=dict)
    bodies: Mapping[str, int] = field(default_factory=dict)
    """Their counts at the start."""

    @classmethod
    def of(cls, record: Record) -> "Stoichiometry":
        return cls(record.reactions, record.partners, record.species, record.beta_mu, record.counts)

    @cached_property
    def start(self) -> Counter[str]:
        return Counter({**self.bodies, **{n: each["count"] for n, each in self.partners.items()}})

    @cached_property
    def changes(self) -> dict[str, dict[str, int]]:
        """By move: what one step forward adds to each count. None of these is 0."""
        found = {name: Counter(unit) for name, unit in self.species.items()}
        for name, reaction in self.reactions.items():
            found[name] = Counter(reaction["products"])
            found[name].subtract(reaction["reactants"])
        return {name: {b: k for b, k in each.items() if k} for name, each in found.items()}

    @cached_property
    def constants(self) -> dict[str, float]:
        """The beta_mu or the ln_k of each open move, with the species first."""
        given = {name: self.beta_mu.get(name) for name in self.species}
        given |= {name: reaction.get("ln_k") for name, reaction in self.reactions.items()}
        return {name: value for name, value in given.items() if value is not None}

    @cached_property
    def independent(self) -> list[str]:
        """The open species, and the open reactions that the moves before them do not add up to."""
        found = list[str]()
        for name in self.constants:
            found += [name] * (name in self.species or not self._within(name, found))
        return found

    @cached_property
    def reacting(self) -> list[str]:
        """The open reactions that do more than the open species could, as a mere swap does not."""
        species = [name for name in self.constants if name in self.species]
        reactions = (name for name in self.constants if name in self.reactions)
        return [name for name in reactions if not self._within(name, species)]

    @cached_property
    def changing(self) -> set[str]:
        """The counts that an open move changes."""
        return {body for name in self.constants for body in self.changes[name]}

    @cached_property
    def changed_by_reactions(self) -> set[str]:
        return {b for name in self.constants if name in self.reactions for b in self.changes[name]}

    def is_implied(self, name: str) -> bool:
        """Whether a reaction only does what the open species could, which is faster."""
        return name in self.constants and name not in self.reacting

    def forms(self, name: str) -> tuple[str, str]:
        """The first reactant of a reaction, and its first product."""
        return self.reactions[name]["reactants"][0], self.reactions[name]["products"][0]

    def step(self, name: str) -> int:
        """By how much a reaction raises its first product."""
        return max(self.changes[name].get(self.forms(name)[1], 1), 1)

    def equation(self, name: str) -> str:
        """Such as "N2 + 3 H2 = 2 NH3"."""
        sides = (Counter(self.reactions[name][side]) for side in ("reactants", "products"))
        return " = ".join(
            " + ".join(f"{k} {body}" if k > 1 else body for body, k in side.items())
            for side in sides
        )

    def matrix(self, bodies: Collection[str], moves: Collection[str]) -> Floats:
        """Their `changes`, with a row for each body."""
        rows = [[self.changes[move].get(body, 0) for move in moves] for body in bodies]
        return np.reshape(rows, (len(bodies), len(moves))).astype(float)

    def tied(self, product: str) -> Tied:
        """The partners whose counts follow from that of this one."""
        [own], found = self.matrix([product], self.constants), {product: (0.0, 1.0)}
        rows = zip(self.partners, self.matrix(self.partners, self.constants), strict=True)
        for name, row in rows if own.any() else ():
            if np.allclose(row, (slope := float(row @ own / (own @ own))) * own):
                found[name] = self.start[name] - slope * self.start[product], slope
        return found

    def extents(self, counts: Mapping[str, Floats]) -> dict[str, Floats]:
        """How far each `independent` move has gone to make these counts, but for a constant."""
        steps = np.linalg.pinv(self.matrix(counts, self.independent)) @ [*counts.values()]
        return dict(zip(self.independent, steps, strict=True))

    def _within(self, name: str, others: Collection[str]) -> bool:
        bodies = {body for move in (name, *others) for body in self.changes[move]}
        rank = np.linalg.matrix_rank(self.matrix(bodies, others)) if others else 0
        return bool(np.linalg.matrix_rank(self.matrix(bodies, [name, *others])) == rank)
