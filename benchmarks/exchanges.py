"""Accepted salt pairs per core-second, beside the published code's. Everything is from one run.

The published code's cost is LAMMPS's time per step here, with the paper's steps and acceptance.
"""

import argparse
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from common import BETA_MU, System, document, run_as_a_user, system
from rivals import lammps_step

from hoomd_h4d import analyze_runs
from hoomd_h4d.estimators.bennett import bennett_of_trials
from hoomd_h4d.estimators.series import (
    Estimate,
    NoEstimate,
    autocorrelation_time,
    independent_samples,
)
from hoomd_h4d.moves.acceptance import acceptance_probability
from hoomd_h4d.moves.trial import Trial

TURNS = 8
FEWEST_SAMPLES = 10  # of N, for an autocorrelation time to mean anything

# The paper's steps in one trial by their cutoff, where None is the model's, and its acceptance.
PAPER = {"lj": ({None: 2000}, 0.13), "nacl": ({None: 2000, 14.0: 20_000}, 0.028)}


def exchange_rate(name: str, trials: list[Trial], spent: float) -> Estimate:
    """Print what happened, and return the accepted exchanges per core-second."""
    moves = np.array([trial.direction for trial in trials if trial.accepted])
    print(f"  {len(moves)} of {len(trials)} trials accepted in {spent:.0f} s")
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


def published_trial(tested: System, steps_by_cutoff: dict[float | None, int]) -> float:
    """The core-seconds of one of its trials, or 0 without LAMMPS."""
    rival = tested.case, tested.state, tested.engine().dynamics.dt
    return sum(
        steps * (lammps_step(*rival, 60, cutoff) or 0.0)
        for cutoff, steps in steps_by_cutoff.items()
    )


def compare(name: str, trials: int) -> None:
    tested = system(name)
    (steps, acceptance), spent, timings = PAPER[name], 0.0, []
    print(f"Salt exchange in {name}, on one core")
    case = document(name) | {"exchange": {"salt": {"beta_mu": BETA_MU[name]}}}
    with TemporaryDirectory() as folder:
        # The two codes take turns, since a shared machine's speed drifts.
        for turn in range(1, TURNS + 1):
            timings.append(published_trial(tested, steps))
            so_far = {"run": {"trials": trials * turn // TURNS}}
            log, seconds = run_as_a_user(case | so_far, Path(folder))
            spent += seconds
        ours = exchange_rate(name, log, spent)
        found = analyze_runs(folder, trials_only=True).as_dict()["species"]["salt"]
        print(f"    analyze gives mean_n = {found['mean_n']} and var_n = {found['var_n']}")
    if all(timings) and ours.value:
        cost = np.mean(timings) / acceptance
        print(f"  per accepted pair: published code {cost:.0f} s, default {1 / ours.value:.3g} s")
        print(f"  ratio: {cost * ours.value:.0f} ± {cost * ours.error:.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lj", type=int, default=6000, help="trials; 0 skips this system")
    parser.add_argument("--nacl", type=int, default=640, help="the same")
    arguments = parser.parse_args()
    for name in ("lj", "nacl"):
        if trials := getattr(arguments, name):
            compare(name, trials)
