"""A first pass over trajectories: what they hold, and which frames are in equilibrium."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

from hoomd_h4d.analysis.composition import NEUTRAL, independent_amounts
from hoomd_h4d.estimators.series import NoEstimate, equilibration
from hoomd_h4d.formats.trajectory_reader import Frame, read_frames
from hoomd_h4d.system import Floats, InputError, Ints

FEWEST_FRAMES = 10
_ROUND_OFF = 1e-9


@dataclass(frozen=True)
class Survey:
    """The counts and volumes of the frames that are in equilibrium."""

    stretches: Sequence[tuple[Path, int, int]]
    """The frames to use: each file, with where they start and stop."""
    counts: Ints
    """By frame and type."""
    volumes: Floats
    narrowest: float
    """The least distance between two opposite faces of any box."""
    fullest: Frame

    @property
    def types(self) -> tuple[str, ...]:
        return self.fullest.types

    def frames(self) -> Iterator[Frame]:
        return chain.from_iterable(read_frames(*stretch) for stretch in self.stretches)

    def closed_amounts(self) -> int:
        """How many independent amounts stay fixed: one for a solvent, and one for a salt."""
        closed = np.ptp(self.counts, axis=0) == 0
        molecules = self._molecules.items()
        return independent_amounts([z for kind, z in molecules if closed[list(kind)].any()])

    def reacts(self) -> bool:
        """Whether some types only rise as others fall. No exchange keeps such a sum."""
        changes = (self.counts - self.counts[0])[:, np.ptp(self.counts, axis=0) > 0]
        if not changes.size:
            return False
        sums = np.vstack([changes, np.ones(changes.shape[1])])
        return bool(nnls(sums, np.r_[np.zeros(len(changes)), 1])[1] < _ROUND_OFF)

    def ionic_types(self) -> list[int]:
        return [site for kind, z in self._molecules.items() if abs(z) > NEUTRAL for site in kind]

    def evident_species(self) -> dict[str, list[str]]:
        """The sites of each neutral molecule, and of the salt if there is just one."""
        molecules = self._molecules
        species = [kind for kind, z in molecules.items() if abs(z) <= NEUTRAL]
        ions = [kind for kind in molecules if kind not in species]
        moving = [kind for kind in species if np.ptp(self.counts[:, kind[0]])]
        if not ions and len(moving) == 2 and self._in_step(moving[0][0], moving[1][0]):
            ions, species = moving, [kind for kind in species if kind not in moving]
        if len(ions) == 2:
            total = self.counts.sum(axis=0)
            first, second = (int(total[kind[0]]) // kind.count(kind[0]) for kind in ions)
            divisor = int(np.gcd(first, second))
            if (first + second) // divisor <= 8:  # else they are not all of one salt
                species.append(ions[0] * (first // divisor) + ions[1] * (second // divisor))
        sites = ([self.types[site] for site in kind] for kind in species)
        return {"+".join(dict.fromkeys(names)): names for names in sites}

    def units(self, sites: Sequence[str]) -> Floats | None:
        """By frame, the number of units with these sites. None if others have such sites too."""
        if not set(sites) <= set(self.types):
            return None
        each = [self.counts[:, self.types.index(t)] / k for t, k in Counter(sites).items()]
        return each[0] if each[0].any() and not np.ptp(each, axis=0).any() else None

    def _in_step(self, first: int, second: int) -> bool:
        return bool(np.linalg.matrix_rank(self.counts[:, [first, second]]) == 1)

    @cached_property
    def _molecules(self) -> dict[tuple[int, ...], float]:
        """The types in each kind of molecule or free particle, with its charge."""
        frame, members = self.fullest, defaultdict(list)
        for index, body in enumerate(frame.body.tolist()):
            members[body if body != -1 else (index,)].append(index)
        types, charges = frame.typeid.tolist(), frame.charge.tolist()
        return {
            tuple(sorted(types[i] for i in sites)): sum(charges[i] for i in sites)
            for sites in members.values()
        }


def survey(paths: Sequence[Path], first_steps: Sequence[int]) -> Survey:
    """Frames before each file's first step, or before its N and V settle, are left out."""
    stretches: list[tuple[Path, int, int]] = []
    kept, fullest = [], None
    for path, first_step in zip(paths, first_steps, strict=True):
        if any(path.samefile(other) for other, _, _ in stretches):
            raise InputError(f"{path} is given twice")
        rows, early = [], 0
        for frame in read_frames(path):
            if fullest is not None and frame.types != fullest.types:
                raise InputError(f"{path} has the types {frame.types}, after {fullest.types}")
            if fullest is None or len(frame.typeid) > len(fullest.typeid):
                fullest = frame
            width = frame.box.widths.min()
            counts = np.bincount(frame.typeid, minlength=len(frame.types))
            rows.append(np.concatenate([[width, frame.box.volume], counts]))
            early += frame.step < first_step
        start = max(early, *map(equilibration, np.transpose(rows)[1:])) if rows else 0
        stretches.append((path, start, len(rows)))
        kept += rows[start:]
    if fullest is None or len(kept) < FEWEST_FRAMES:
        raise NoEstimate(
            f"too short: it takes {FEWEST_FRAMES} frames in equilibrium, and there are {len(kept)}"
        )
    table = np.array(kept)
    return Survey(stretches, table[:, 2:].astype(np.int64), table[:, 1], table[:, 0].min(), fullest)
