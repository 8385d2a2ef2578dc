"""The estimates that a run watches, for its `until` and its forecast."""

import math
from collections.abc import Collection, Iterator
from pathlib import Path

from hoomd_h4d.analysis.estimates import Results, SpeciesResults
from hoomd_h4d.analysis.prospects import prospect
from hoomd_h4d.analysis.results import results_of
from hoomd_h4d.analysis.samples import Samples, load_samples
from hoomd_h4d.estimators.outlook import Outlook
from hoomd_h4d.estimators.series import Estimate


def watch(folder: Path, trials: int, keys: Collection[str]) -> Iterator[tuple[str, str, Outlook]]:
    """Yield the key, a label and the outlook for each species, from the first `trials`.

    Where open species stand beside measured ones, those have `mean_n`, and these `beta_mu`. So
    it is in any run that is given no `keys`. Reactions have `degree` and `ln_k` in the same way.
    """
    samples = load_samples([folder], trials)
    results = results_of(samples, by_n=False)
    yield from _of_reactions(samples, results, keys)
    for name, found in results.species.items():
        for key in keys or ["beta_mu" if found.measured else "mean_n"]:
            if key in ("ln_k", "degree"):
                continue
            if not samples.opened or found.measured == (key == "beta_mu"):
                label, estimate = _watched(found, key)
                if key == "mean_n" and samples.follows(name):
                    label, estimate = f"{key} in the sphere", getattr(found.inside, key, None)
                error = estimate.error if estimate else math.inf
                # The first errors of a mean that pass are the lucky ones.
                if (
                    estimate
                    and key == "mean_n"
                    and not (found.by_histogram or found.inside or samples.n_range)
                ):
                    error = max(error, prospect(samples, name, key).error)
                outlook = Outlook(estimate, error) if estimate else prospect(samples, name, key)
                yield key, f"{name}: {label}", outlook


def _of_reactions(
    samples: Samples, results: Results, keys: Collection[str]
) -> Iterator[tuple[str, str, Outlook]]:
    """Swaps that only speed a run count if they are all that a key can mean."""
    moves = samples.stoichiometry
    own = [name for name in results.reactions if not moves.is_implied(name)]
    for key in ("ln_k", "degree") if not samples.n_range else ():
        if key not in keys and keys:
            continue
        measured = key == "ln_k" and (samples.measuring or not keys)
        apt = [name for name, each in results.reactions.items() if each.measured == measured]
        for name in [name for name in apt if name in own] or apt * bool(keys):
            estimate = getattr(results.reactions[name], key)
            outlook = (
                Outlook(estimate, estimate.error) if estimate else prospect(samples, name, key)
            )
            yield key, f"{name}: {key}", outlook


def _watched(found: SpeciesResults, key: str) -> tuple[str, Estimate | None]:
    """Along a range, this is the step or the count that is least sure."""
    if curve := found.mean_n_by_count:
        worst = curve.error.argmax()
        return f"{key} at N = {curve.x[worst]:.0f}", curve.estimates()[worst]
    if found.log_pi is None:
        return key, getattr(found, key)
    if found.n_range and found.log_pi.n[-1] < found.n_range[1]:
        return f"{key} at N = {found.log_pi.n[-1]}", None
    n = max(found.beta_mu_fit, key=lambda n: found.beta_mu_fit[n].error)
    return f"{key} at N = {n}", found.beta_mu_fit[n]
