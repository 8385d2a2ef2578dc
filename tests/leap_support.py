"""The rounds of a range, without the curve that is fitted to them."""

import math

from hoomd_h4d.estimators.bennett import bennett_at_fixed_n
from hoomd_h4d.formats.trial_log import read_trials


def rounds(folder):
    trials = list(read_trials(folder / "trials.csv"))
    return list(zip(trials[::2], trials[1::2], strict=True))


def leap_beta_mu(folder, low, high):
    """Summed over the steps from `low` to `high`, from the rounds between those counts alone."""
    own = [t for d, i in rounds(folder) if (i.n, d.n) == (low, high) for t in (d, i)]
    works = [math.nan if trial.beta_work is None else trial.beta_work for trial in own]
    return bennett_at_fixed_n(works, [trial.direction == "insert" for trial in own]).estimate
