"""The bonded terms of a state, which follow from its kinds."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from hoomd_h4d.builtin.bonded import Bonding
from hoomd_h4d.builtin.conformers.isomers import Isomer, isomer_of
from hoomd_h4d.builtin.constraints import MoleculeConstraints, constraints_in
from hoomd_h4d.model import Model
from hoomd_h4d.model.tabulated import Topology
from hoomd_h4d.model.vibrations import highest_frequency
from hoomd_h4d.system import Floats, Inertia, InputError, Ints, Mask, RunError, State
from hoomd_h4d.system.bodies import first_rows, member_kinds

# In radians of the quickest vibration. MD widens its distribution by an eighth of this squared,
# and nothing corrects that. A flight only loses a little acceptance.
_PHASE_IN_MD, _PHASE_IN_FLIGHT = 0.2, 0.4
_MOST_INNER_STEPS = 10_000
_MOST_ISOMERISED = 4  # in one stretch of MD. With more, hardly a stretch would be kept.
_MOST_RELAXATIONS = 10


class FlexibleTerms:
    """Those of the model's molecules and of its `topology`. With neither, it changes nothing."""

    def __init__(self, model: Model, kT: float) -> None:
        self._model, self._kT = model, kT
        self._sites = model.site_counts.sum(axis=1)
        self._small = {k: one for k, one in model.molecules.items() if not one.is_large}
        self._has_bonding = model.topology is not None or self._small != model.molecules
        # One list of curves for every state, so that they are compiled once.
        every = [one.terms if one.is_large else one.lone for one in model.molecules.values()]
        self._curves = Topology.joined(
            [Topology(), *(Topology(t.curves, maps=t.maps) for t in every)]
        )
        self._topology = lru_cache(maxsize=8)(self._derive)
        self._bonding = lru_cache(maxsize=8)(lambda k: Bonding(model, np.frombuffer(k, np.int64)))
        self._frequency = lru_cache(maxsize=8)(self._highest_frequency)
        self._constraints = lru_cache(maxsize=8)(
            lambda k: constraints_in(model, np.frombuffer(k, np.int64))
        )
        self._in_small = np.array(
            [member_kinds(model.bodies, k).start in self._small for k in range(len(model.bodies))]
        )
        self._reacting = {k: m for k, m in model.molecules.items() if len(m.scaled_coulomb.coulomb)}

    def topology(self, kind: Ints, rows: Ints | None, flying: Mask) -> Topology | None:
        """Among some `rows`, or all. A molecule that is `flying` has all its inner terms here."""
        parts = []
        if self._model.molecules:
            own = kind if rows is None else kind.take(rows)
            parts.append(self._topology(self._key(own), flying.tobytes()))
        if self._reacting:
            parts.append(self._scaled_coulomb(kind, rows))
        if bonding := self.bonding(kind):
            parts.append(bonding.topology(kind, rows))
        return Topology.joined(parts) if parts else None

    def bonding(self, kind: Ints) -> Bonding | None:
        return self._bonding(self._key(kind)) if self._has_bonding else None

    def constraints(self, kind: Ints) -> MoleculeConstraints | None:
        if not (self._model.molecules or self._model.whole_topology):
            return None
        return self._constraints(self._key(kind))

    def with_partners(self, kind: Ints, chosen: Mask, moving: Mask) -> Mask:
        """`chosen`, all that is bonded to a `moving` body, and the rest of a small molecule."""
        if bonding := self.bonding(kind):
            chosen = chosen.copy()
            chosen[bonding.partners(moving)] = True
        if not self._small:
            return chosen
        first = first_rows(self._model.bodies, kind)
        return chosen | (np.bincount(first, chosen & self._in_small.take(kind)).take(first) > 0)

    def inner_steps(self, inertia: Inertia, dt: float, in_flight: bool) -> int:
        """How many steps the bonded terms take within one of `dt`. No state has a say in it."""
        phase = dt * self._frequency(inertia.mass.tobytes())
        if in_flight and (springs := self._model.topology_stiffness):
            lightest = inertia.mass[list(self._model.bonded_kinds)].min()
            phase = max(phase, dt * math.sqrt(2 * springs / lightest))
        steps = math.ceil(phase / (_PHASE_IN_FLIGHT if in_flight else _PHASE_IN_MD))
        if steps > _MOST_INNER_STEPS and not in_flight:
            raise InputError(
                f"the bonded terms are too stiff for MD: one step would need {steps:,} inner "
                f"ones, and may have {_MOST_INNER_STEPS:,}. Soften them, or shorten md.dt"
            )
        return min(max(steps, 1), _MOST_INNER_STEPS)

    def flown(self, start: State, end: State | None) -> State | None:
        """`end`, unless the flight made another isomer. Its reverse is refused too."""
        return None if end is None or self._isomerised(start, end) else end

    def advanced(self, start: State, end: State) -> State:
        """`end`, unless the MD made another isomer: then it bounces back, as from a hard wall."""
        if len(changed := self._isomerised(start, end)) > _MOST_ISOMERISED:
            raise _too_often(*changed[0], start, end)
        return start.reversed() if changed else end

    def relaxed(self, start: State, relax: Callable[[State], State]) -> State:
        """`relax` of a packing. A molecule that it crushes into another isomer is put back."""
        state = start
        for _ in range(_MOST_RELAXATIONS):
            end = relax(state)
            if not (changed := self._isomerised(start, end)):
                return end
            position = end.position.copy()
            for _, rows in changed:
                old, new = (x - x.mean(axis=0) for x in (start.position[rows], position[rows]))
                position[rows] += Rotation.align_vectors(new, old)[0].apply(old) - new
            state = replace(end, position=position)
        raise _too_often(*changed[0], start, end)

    def _isomerised(self, start: State, end: State) -> list[tuple[Isomer, Ints]]:
        """The rows of each molecule that has changed."""
        changed = []
        for first, molecule in self._small.items():
            if len(isomer := isomer_of(molecule, self._kT)):
                rows = molecule.rows(self._model.written_kinds.take(start.kind), first)
                differs = isomer.forms(start.position[rows]) != isomer.forms(end.position[rows])
                changed += [(isomer, own) for own in rows[differs.any(axis=1)]]
        return changed

    def shares(self, kind: Ints) -> Topology:
        """The `scaled_coulomb` of all molecules, between rows."""
        written = self._model.written_kinds.take(kind)
        each = (
            m.scaled_coulomb.repeated(np.flatnonzero(written == k))
            for k, m in self._reacting.items()
        )
        return Topology.joined([Topology(), *each])

    def _key(self, kind: Ints) -> bytes:
        return self._model.written_kinds.take(kind).astype(np.int64).tobytes()

    def _scaled_coulomb(self, kind: Ints, rows: Ints | None) -> Topology:
        """What the present charges of sites that react add to their scaled terms as written."""
        model, written = self._model, self._model.written_kinds.take(kind)
        terms = self.shares(kind)
        now, before = (model.net_charges[k[terms.coulomb]].prod(axis=1) for k in (kind, written))
        strengths = model.coulomb_constant * terms.coulomb_strengths * (now - before)
        present = np.arange(len(kind)) if rows is None else rows
        sites, number = self._sites.take(kind[present]), np.full(len(kind), -1)
        number[present] = np.cumsum(sites) - sites
        return replace(terms, coulomb_strengths=strengths).renumbered(number)

    def _derive(self, kinds: bytes, in_flight: bytes) -> Topology:
        kind, flying = np.frombuffer(kinds, dtype=np.int64), np.frombuffer(in_flight, dtype=bool)
        sites = self._sites.take(kind)
        first_site, parts = np.cumsum(sites) - sites, [self._curves]
        for first, molecule in self._small.items():
            for terms, chosen in ((molecule.terms, ~flying), (molecule.lone, flying)):
                if len(starts := first_site[(kind == first) & chosen]):
                    parts.append(terms.repeated(starts))
        return Topology.joined(parts)

    def _highest_frequency(self, by_kind: bytes) -> float:
        masses: Floats = np.frombuffer(by_kind)
        molecules = self._model.molecules.items()
        each = (highest_frequency(m, self._kT, masses[k : k + len(m)]) for k, m in molecules)
        return max(each, default=0.0)


def _too_often(isomer: Isomer, rows: Ints, start: State, end: State) -> RunError:
    return RunError(
        "the MD turns molecules into another stereoisomer too often for them to be kept apart. "
        + isomer.difference(start.position[rows], end.position[rows])
    )
