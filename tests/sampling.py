"""Runs short chains, and compares them with exact answers in units of their own error."""

import numpy as np
from scipy.special import gammaln, softmax

from hoomd_h4d import Bias
from hoomd_h4d.ensembles.measured import Measured
from hoomd_h4d.ensembles.open import Open
from hoomd_h4d.moves.reaction import Protocol
from hoomd_h4d.sampler.loop import sample

SIGMAS = 4.0


def mean_and_error(series, blocks=20):
    """Along the first axis, from blocks that are each far longer than the correlation time."""
    series = np.asarray(series, dtype=float)
    means = np.array([block.mean(axis=0) for block in np.array_split(series, blocks)])
    return means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(blocks)


def deviation(series, expected):
    """The largest distance of the series' means from `expected`, in standard errors."""
    mean, error = mean_and_error(series)
    return float(np.max(np.abs(mean - expected) / error))


def protocol(unit, flight, bias=None):
    return Protocol(unit, flight, bias or Bias())


def trials_of(ensemble, walk, count):
    """Each trial with the walk after it."""
    return [(trial, after) for [trial], after in sample(ensemble, walk, walk.trial + count)]


def run_chain(engine, state, protocols, beta_mu, trials, md_steps, seed=1, md_every=1):
    """The same. An empty `beta_mu` measures."""
    common = engine, protocols, engine.dynamics.kT, seed, md_steps, md_every
    ensemble = Open(*common, beta_mu=beta_mu) if beta_mu else Measured(*common)
    return trials_of(ensemble, ensemble.begin(state, 20 * md_steps), trials)


def counts_of(steps):
    return np.array([trial.n for trial, _ in steps[len(steps) // 20 :]])


def ideal_distribution(beta_mu, volume, multiplicities, most=80):
    """P(N) of an ideal unit that holds these numbers of ions of each type."""
    n = np.arange(most)
    log_p = n * (beta_mu + sum(multiplicities) * np.log(volume))
    return softmax(log_p - sum(gammaln(m * n + 1) for m in multiplicities))


def distribution_deviation(counts, exact):
    """The worst of the mean and of each P(N) above 3 %, in standard errors."""
    likely = np.flatnonzero(exact > 0.03)
    observed = np.column_stack([counts, counts[:, None] == likely])
    return deviation(observed, [np.arange(len(exact)) @ exact, *exact[likely]])
