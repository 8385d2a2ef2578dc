"""Where the exchanged molecules sit round a solute: maps of their density, and its peaks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter, maximum_filter

from hoomd_h4d.analysis.trajectory.molecules import masses, molecules_in
from hoomd_h4d.analysis.trajectory.solute import Solute, superposed
from hoomd_h4d.estimators.occupancy import error_of_occupancy
from hoomd_h4d.estimators.series import NoEstimate
from hoomd_h4d.formats.record import Record
from hoomd_h4d.formats.trajectory_reader import Frame, read_frames
from hoomd_h4d.system import Floats, InputError, Ints

# In Å. In reduced units they are scaled, as if sigma were a water's diameter.
_SPACING, _BLUR, _MARGIN, _NEAR, _SITE, _APART, _WATER = 0.5, 0.5, 6.0, 6.0, 1.4, 2.4, 3.2
_MOST_POINTS = 200**3
_LEAST_OCCUPANCY = 0.2
_IMAGES = np.array(list(product((-1, 0, 1), repeat=3)))


@dataclass(frozen=True)
class Site:
    """A peak of a map."""

    position: tuple[float, ...]
    occupancy: float
    """The share of the frames that have a molecule there."""
    occupancy_error: float | None
    """None until the count in the sphere, and this site's own, have mixed."""


@dataclass
class Maps:
    """In the coordinates of `reference`."""

    solute: Solute
    reference: Floats
    """Its sites."""
    first: Ints
    """The corner of the grid, in units of its `spacing`."""
    spacing: float
    frames: int = 0
    densities: dict[str, Floats] = field(default_factory=dict)
    """By exchanged molecule or ion: the number density of its heaviest site."""
    sites: dict[str, list[Site]] = field(default_factory=dict)
    """Of those whose sphere follows the solute."""
    notes: list[str] = field(default_factory=list)


def density_maps(
    record: Record, solute: Solute, runs: Sequence[tuple[Path, int]], mixed: Sequence[str]
) -> Maps:
    """`runs` are trajectories, each with its first step in equilibrium.

    `mixed` are the species whose count in the sphere has a mean.
    """
    scale = 1.0 if record.kT_kj_per_mol else 1 / _WATER
    reference, notes = _reference(record, solute, runs[0][0])
    spheres = {
        body: (reference[within["sites"]].mean(axis=0), within["radius"], name in mixed)
        for name, unit in record.species.items()
        for body in unit
        if (within := record.within(name)).get("species") == solute.species
        and within.get("molecule", 0) == solute.number
    }
    fitted, margin = solute.heavy_sites(record), _MARGIN * scale
    for centre, radius, _ in [*spheres.values()][:1]:
        near = np.linalg.norm(reference[fitted] - centre, axis=1) < radius + _NEAR * scale
        fitted = fitted[near] if near.sum() >= 3 else fitted
    margin = max([margin, *(radius + _SITE * scale for _, radius, _ in spheres.values())])
    low, high = reference.min(axis=0) - margin, reference.max(axis=0) + margin
    spacing = max(_SPACING * scale, float(np.cbrt(np.prod(high - low) / _MOST_POINTS)))
    maps = Maps(solute, reference, np.floor(low / spacing).astype(np.int64), spacing, notes=notes)
    shape = tuple(np.ceil(high / spacing).astype(np.int64) - maps.first + 1)
    counts = {body: np.zeros(shape) for unit in record.species.values() for body in unit}
    close: dict[str, list[Floats]] = {body: [] for body in spheres}
    for frame in _frames(runs):
        maps.frames += 1
        for body, points in _points(frame, record, solute, fitted, reference, [*counts]):
            cells = np.rint(points / spacing).astype(np.int64) - maps.first
            np.add.at(counts[body], tuple(cells[((cells >= 0) & (cells < shape)).all(axis=1)].T), 1)
            if body in spheres:
                distance = np.linalg.norm(points - spheres[body][0], axis=1)
                close[body].append(points[distance < spheres[body][1] + 2 * _SITE * scale])
    if not maps.frames:
        raise NoEstimate("too short: no frame is in equilibrium")
    for body, count in counts.items():
        blurred = gaussian_filter(count, _BLUR * scale / spacing)
        maps.densities[body] = blurred / (maps.frames * spacing**3)
    for body, (centre, radius, has_mixed) in spheres.items():
        peaks = _peaks(maps, body, centre, radius)
        maps.sites[body] = _sites(peaks, close[body], scale, has_mixed)
    return maps


def _reference(record: Record, solute: Solute, trajectory: Path) -> tuple[Floats, list[str]]:
    notes = []
    try:
        if (start := solute.at_start(record, trajectory.parent)) is not None:
            return start, []
    except InputError as error:
        notes.append(f"the maps overlay the first frame, and not the starting coordinates: {error}")
    for frame in read_frames(trajectory):
        return solute.in_frame(frame, record), notes
    raise NoEstimate("there are no frames")


def _frames(runs: Sequence[tuple[Path, int]]) -> Iterator[Frame]:
    return (frame for path, first in runs for frame in read_frames(path) if frame.step >= first)


def _points(
    frame: Frame,
    record: Record,
    solute: Solute,
    fitted: Ints,
    reference: Floats,
    bodies: Sequence[str],
) -> Iterator[tuple[str, Floats]]:
    """With their periodic images, since the grid turns against the box."""
    molecules = molecules_in(frame, record)
    own = solute.positions(frame, molecules)
    centre = own.mean(axis=0)
    for body in bodies:
        heaviest = frame.position[molecules[body][:, masses(record, body).argmax()]]
        points = centre + frame.box.wrap(heaviest - centre)
        images = (points + (_IMAGES @ frame.box.vectors)[:, None]).reshape(-1, 3)
        yield body, superposed(images, own[fitted], reference[fitted])


def _peaks(maps: Maps, body: str, centre: Floats, radius: float) -> Floats:
    """Those in the sphere, from the highest down."""
    density = maps.densities[body]
    cells = np.argwhere((density == maximum_filter(density, 3)) & (density > 0))
    points = (cells[np.argsort(-density[tuple(cells.T)])] + maps.first) * maps.spacing
    return np.asarray(points[np.linalg.norm(points - centre, axis=1) <= radius])


def _sites(peaks: Floats, frames: Sequence[Floats], scale: float, mixed: bool) -> list[Site]:
    points, found = np.concatenate(frames), list[Site]()
    frame = np.repeat(np.arange(len(frames)), [len(each) for each in frames])
    for peak in peaks:
        if not (near := np.linalg.norm(points - peak, axis=1) < _SITE * scale).any():
            continue
        place = points[near].mean(axis=0)
        near = np.linalg.norm(points - place, axis=1) < _SITE * scale
        held = np.bincount(frame[near], minlength=len(frames)) > 0
        apart = all(np.linalg.norm(place - other.position) > _APART * scale for other in found)
        if apart and held.mean() >= _LEAST_OCCUPANCY:
            error = error_of_occupancy(held) if mixed else None
            found.append(Site(tuple(place.tolist()), float(held.mean()), error))
    return sorted(found, key=lambda site: -site.occupancy)
