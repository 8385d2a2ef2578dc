"""Accepted salt pairs per core-second, beside the published code's. Everything is from one run.

The published code's cost is LAMMPS's time per step here, with the paper's steps and acceptance.
"""

import argparse
import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from common import BETA_MU, System, system
from steps import step_costs

from hoomd_h4d import Bias, Flight
from hoomd_h4d.estimators.bennett import bennett_of_trials
from hoomd_h4d.estimators.series import (
    Estimate,
    NoEstimate,
    autocorrelation_time,
    independent_samples,
)
from hoomd_h4d.method.move import Protocol
from hoomd_h4d.method.trial import acceptance_probability

FEWEST_SAMPLES = 10  # of N, for an autocorrelation time to mean anything


@dataclass(frozen=True)
class Paper:
    protocol: Protocol
    md_steps: int
    lammps_steps: dict[str, int]
    acceptance: float


def paper(name: str, tested: System) -> Paper:
    if name == "lj":
        flight = Flight(steps=1000, dt=0.01, w_max=1.0, kappa_sr=1.0, kappa_lr=0.0)
        return Paper(tested.protocol(flight, Bias(alpha=5, x=0.8)), 1000, {"LAMMPS": 2000}, 0.13)
    dt = 4.0 * tested.case.units.time
    flight = Flight(steps=20_000, dt=dt, w_max=3.0, kappa_sr=1.0, kappa_lr=1.0, cutoff=14.0)
    steps = {"LAMMPS": 2000, "LAMMPS, 14 Å": 20_000}
    return Paper(tested.protocol(flight, Bias(alpha=0.1, x=4.0)), 2000, steps, 0.028)


def sample(
    name: str, label: str, protocol: Protocol, md_steps: int | None, seconds: float
) -> Estimate:
    """Run open, print what happened, and return the accepted exchanges per second."""
    trials, began = [], time.perf_counter()
    for trial in system(name).trials(protocol, BETA_MU[name], md_steps):
        trials.append(trial)
        if (spent := time.perf_counter() - began) > seconds:
            break
    moves = np.array([trial.direction for trial in trials if trial.accepted])
    print(f"  {label}: {len(moves)} of {len(trials)} trials accepted in {spent:.0f} s")
    # The sum of the probabilities has the mean of the count, and less noise.
    odds = np.zeros(len(trials))
    for row, trial in enumerate(trials):
        if trial.beta_work is not None:
            odds[row] = acceptance_probability(trial.direction, trial.beta_work, BETA_MU[name])
    rate, error = odds.sum() / spent, odds.std() * len(odds) ** 0.5 / spent
    print(f"    {rate:.3g} ± {error:.2g} per core-second, from the acceptance probabilities")
    if len(moves) < 2:
        return Estimate(rate, error)
    reversals = int(np.sum(moves[1:] != moves[:-1]))
    print(f"    {reversals} of {len(moves) - 1} go the opposite way to the one before")
    counts = [trial.n for trial in trials]
    tau = autocorrelation_time(counts) * spent / len(trials)
    caveat = "" if independent_samples(counts) >= FEWEST_SAMPLES else " or more (a short run)"
    print(
        f"    N = {np.mean(counts):.1f} ± {np.std(counts):.1f}, correlated for {tau:.3g} s{caveat}"
    )
    with suppress(NoEstimate):
        beta_mu = bennett_of_trials(trials)
        print(f"    the works give beta_mu = {beta_mu.value:.2f} ± {beta_mu.error:.2f}")
    return Estimate(rate, error)


def compare(name: str, seconds: float) -> None:
    tested, costs = system(name), step_costs(name)
    published = paper(name, tested)
    print(f"Salt exchange in {name}, on one core")
    ours = sample(name, "default", tested.protocol(), None, seconds)
    sample(name, "paper's protocol", published.protocol, published.md_steps, seconds / 4)
    sample(name, "plain insertion", tested.protocol(Flight(steps=0)), None, seconds / 20)
    if "LAMMPS" in costs and ours.value:
        per_trial = sum(costs[label] * n for label, n in published.lammps_steps.items())
        theirs = per_trial / published.acceptance
        print(f"  per accepted pair: published code {theirs:.0f} s, default {1 / ours.value:.3g} s")
        print(f"  ratio: {theirs * ours.value:.0f} ± {theirs * ours.error:.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lj", type=float, default=5, help="minutes of the default protocol")
    parser.add_argument("--nacl", type=float, default=20, help="the same; 0 skips it")
    for name, minutes in vars(parser.parse_args()).items():
        if minutes:
            compare(name, 60 * minutes)
