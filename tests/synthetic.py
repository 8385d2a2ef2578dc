"""Trajectories whose structure is known exactly, sampled without any simulation."""

import gsd.fl
import numpy as np
from scipy.special import gammaln

from hoomd_h4d.formats.trial_log import TrialWriter

EDGE = 8.0
VOLUME = EDGE**3


def write_gsd(path, frames, types=("A", "B"), charges=None):
    """Each frame is a box edge and, for each type, its positions as fractions of the box."""
    names = np.array([name.encode() for name in types], "S64").view(np.int8).reshape(len(types), -1)
    with gsd.fl.open(str(path), "w", "a test", "hoomd", (1, 4)) as file:
        file.write_chunk("particles/types", names)
        for edge, groups in frames:
            typeid = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
            file.write_chunk("configuration/box", np.float32([edge, edge, edge, 0, 0, 0]))
            file.write_chunk("particles/N", np.uint32([len(typeid)]))
            if len(typeid):
                fractions = np.concatenate(groups) % 1 - 0.5
                file.write_chunk("particles/typeid", np.uint32(typeid))
                file.write_chunk("particles/position", np.float32(edge * fractions))
                if charges:
                    file.write_chunk("particles/charge", np.float32(charges)[typeid])
            file.end_frame()
    return path


def open_gas(rng, mean_n, frames, renewed=1.0):
    """Each frame replaces a share of the particles, which keeps them Poisson distributed."""
    points = rng.random((rng.poisson(mean_n), 3))
    for _ in range(frames):
        kept = points[rng.random(len(points)) > renewed]
        points = np.concatenate([kept, rng.random((rng.poisson(renewed * mean_n), 3))])
        yield EDGE, [points]


def salt_distribution(activity):
    """P(N) of an ideal 1:1 salt is proportional to activity^2N / N!^2."""
    n = np.arange(int(4 * activity) + 20)
    log_weights = 2 * (n * np.log(activity) - gammaln(n + 1))
    weights = np.exp(log_weights - log_weights.max())
    return n, weights / weights.sum()


def open_salt(rng, activity, frames):
    counts, odds = salt_distribution(activity)
    for n in rng.choice(counts, frames, p=odds):
        yield EDGE, rng.random((2, n, 3))


def bound_pairs(rng, counts, width):
    """An ideal gas of pairs, each with a Gaussian bond."""
    for n in counts:
        first = rng.random((n, 3))
        yield EDGE, [first, first + rng.normal(0, width / EDGE, (n, 3))]


def isobaric_mixture(rng, solvent, solute_density, frames):
    """An ideal solute is open, in an ideal solvent that is closed and takes the rest of p."""
    for volume in rng.gamma(solvent + 1, VOLUME / (solvent + 1), frames):
        solute = rng.poisson(solute_density * volume)
        yield np.cbrt(volume), [rng.random((solvent, 3)), rng.random((solute, 3))]


def log_in(folder, trials):
    folder.mkdir(exist_ok=True)
    with TrialWriter(folder / "trials.csv") as writer:
        for trial in trials:
            writer.write(trial)
    return folder
