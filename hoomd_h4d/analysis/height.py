"""The mean height of a box whose barostat moves z apart: the spacing of its layers."""

import math

import numpy as np

from hoomd_h4d.analysis.estimates import Results
from hoomd_h4d.analysis.samples import Rows, Samples
from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.formats import trajectory_writer
from hoomd_h4d.formats.record import Record
from hoomd_h4d.formats.trajectory_reader import read_frames
from hoomd_h4d.system import Floats, InputError


def mean_height(samples: Samples, results: Results) -> Estimate | None:
    """None if there is none to give. A note of the first move says why, if there should be."""
    record = samples.record
    if record is None or record.pressure_coupling == "isotropic":
        return None
    with series.noting(next(iter(results.moves.values())).notes, "height of the box"):
        along_z = record.pressure_coupling == "z"
        heights = _from_trials(samples, record) if along_z else _from_frames(samples)
        if len(heights) < series.FEWEST_INDEPENDENT or not series.long_enough(heights):
            raise NoEstimate("too short: it has not yet crossed its range often enough")
        if not np.ptp(heights):
            raise NoEstimate("since the barostat has never changed it")
        return _no_surer_than_counts(heights, samples, results, record)
    return None


def _from_trials(samples: Samples, record: Record) -> Floats:
    """The area is fixed. The insertions of a measurement are those in the system at N."""
    rows = max(
        map(samples.kept, [*filter(samples.measures, samples.moves)] or samples.moves), key=len
    )
    rows = rows[rows["inserting"]] if record.measuring else rows
    return np.asarray(rows["volume"] / math.prod(record.box[:2]))


def _from_frames(samples: Samples) -> Floats:
    """The log has only the volume, which may settle long before the shape does."""
    kept = []
    for folder, first in zip(samples.folders, samples.dropped, strict=True):
        try:
            frames = read_frames(folder / trajectory_writer.FILE_NAME)
            own = np.array([frame.box.lz for frame in frames if frame.step >= first])
        except InputError as error:
            raise NoEstimate(f"since it comes from the frames: {error}") from None
        kept.append(own[series.equilibration(own) :])
    return np.concatenate(kept)


def _no_surer_than_counts(
    heights: Floats, samples: Samples, results: Results, record: Record
) -> Estimate:
    """The height follows each open count, with its slow swings and the error of its reservoir."""
    found, carried = series.mean(heights), [0.0]
    for name in () if record.measuring else record.species:
        if (own := results.species[name]).mean_n is None:
            raise NoEstimate(f"since it follows the count of {name}, which has no mean yet")
        slope = _slope(heights, samples.kept(name))
        found = found.at_least(slope * own.by_histogram.mean_n.error if own.by_histogram else 0.0)
        carried.append(slope * own.error_from_reservoir)
    for name in () if record.measuring else samples.stoichiometry.reacting:
        moves, reaction = samples.stoichiometry, results.reactions[name]
        if not (count := reaction.counts.get(moves.forms(name)[1])):
            raise NoEstimate(f"since it follows the reaction {name}, which has no mean yet")
        found = found.at_least(_slope(heights, samples.kept(name)) * count.error / moves.step(name))
    # Each count's error has the parts of all reservoirs, so they are not independent.
    return found.widened(max(carried))


def _slope(heights: Floats, rows: Rows) -> float:
    """Against N, with which the height is taken to be as correlated as the volume is."""
    correlation = abs(series.correlation(rows["n"], rows["volume"]))
    return correlation and float(correlation * heights.std() / rows["n"].std())
