"""Accepted salt pairs per core-second, beside the published code's. Everything is from one run.

The published code's cost is LAMMPS's time per step here, with the paper's steps and acceptance.
"""

import argparse
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from common import BETA_MU, System, document, run_as_a_user, system
from rivals import lammps_step

from hoomd_h4d import Bias, Flight, analyze_runs
from hoomd_h4d.estimators.bennett import bennett_of_trials
from hoomd_h4d.estimators.series import (
    Estimate,
    NoEstimate,
    autocorrelation_time,
    independent_samples,
)
from hoomd_h4d.moves.acceptance import acceptance_probability
from hoomd_h4d.moves.reaction import Protocol
from hoomd_h4d.moves.trial import Trial

TURNS = 8
FEWEST_SAMPLES = 10  # of N, for an autocorrelation time to mean anything


@dataclass(frozen=True)
class Paper:
    protocol: Protocol
    md_steps: int
    lammps_steps: dict[float | None, int]
    """By cutoff, where None is the model's."""
    acceptance: float


def paper(name: str, tested: System) -> Paper:
    if name == "lj":
        flight = Flight(steps=1000, dt=0.01, w_max=1.0, kappa_sr=1.0, kappa_lr=0.0)
        return Paper(tested.protocol(flight, Bias(alpha=5, x=0.8)), 1000, {None: 2000}, 0.13)
    dt = 4.0 * tested.case.units.time
    flight = Flight(steps=20_000, dt=dt, w_max=3.0, kappa_sr=1.0, kappa_lr=1.0, cutoff=14.0)
    steps = {None: 2000, 14.0: 20_000}
    return Paper(tested.protocol(flight, Bias(alpha=0.1, x=4.0)), 2000, steps, 0.028)


def sample(
    name: str, protocol: Protocol, md_steps: int | None, seconds: float
) -> tuple[list[Trial], float]:
    """The trials of an open run of about so many core-seconds, and how many it took."""
    trials, began = [], time.process_time()
    for trial in system(name).trials(protocol, BETA_MU[name], md_steps):
        trials.append(trial)
        if (spent := time.process_time() - began) > seconds:
            break
    return trials, spent


def exchange_rate(name: str, label: str, trials: list[Trial], spent: float) -> Estimate:
    """Print what happened, and return the accepted exchanges per core-second."""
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


def published_trial(tested: System, published: Paper) -> float:
    """The core-seconds of one of its trials, or 0 without LAMMPS."""
    rival = tested.case, tested.state, tested.engine().dynamics.dt
    return sum(
        steps * (lammps_step(*rival, 60, cutoff) or 0.0)
        for cutoff, steps in published.lammps_steps.items()
    )


def compare(name: str, trials: int, others: bool) -> None:
    tested = system(name)
    published, spent, timings = paper(name, tested), 0.0, []
    print(f"Salt exchange in {name}, on one core")
    case = document(name) | {"exchange": {"salt": {"beta_mu": BETA_MU[name]}}}
    with TemporaryDirectory() as folder:
        # The two codes take turns, since a shared machine's speed drifts.
        for turn in range(1, TURNS + 1):
            timings.append(published_trial(tested, published))
            so_far = {"run": {"trials": trials * turn // TURNS}}
            log, seconds = run_as_a_user(case | so_far, Path(folder))
            spent += seconds
        ours = exchange_rate(name, "default", log, spent)
        found = analyze_runs(folder, trials_only=True).as_dict()["species"]["salt"]
        print(f"    analyze gives mean_n = {found['mean_n']} and var_n = {found['var_n']}")
    if others:
        theirs = sample(name, published.protocol, published.md_steps, spent / 4)
        exchange_rate(name, "paper's protocol", *theirs)
        plain = sample(name, tested.protocol(Flight(steps=0)), None, spent / 20)
        exchange_rate(name, "plain insertion", *plain)
    if all(timings) and ours.value:
        cost = np.mean(timings) / published.acceptance
        print(f"  per accepted pair: published code {cost:.0f} s, default {1 / ours.value:.3g} s")
        print(f"  ratio: {cost * ours.value:.0f} ± {cost * ours.error:.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lj", type=int, default=6000, help="trials; 0 skips this system")
    parser.add_argument("--nacl", type=int, default=640, help="the same")
    parser.add_argument("--others", action="store_true", help="also the paper's flight, and none")
    arguments = parser.parse_args()
    for name in ("lj", "nacl"):
        if trials := getattr(arguments, name):
            compare(name, trials, arguments.others)
