"""The estimates that a run with `until` watches."""

from collections.abc import Collection, Iterator
from pathlib import Path

from hoomd_h4d.analysis.estimates import SpeciesResults
from hoomd_h4d.analysis.results import results_of
from hoomd_h4d.analysis.samples import load_samples
from hoomd_h4d.estimators.series import Estimate


def watch(
    folder: Path, trials: int, keys: Collection[str]
) -> Iterator[tuple[str, str, Estimate | None]]:
    """Yield the key, a label and the estimate for each species, from the first `trials`.

    Where open species stand beside measured ones, those have `mean_n`, and these `beta_mu`.
    """
    samples = load_samples([folder], trials)
    for name, found in results_of(samples).species.items():
        for key in keys:
            if not samples.opened or found.measured == (key == "beta_mu"):
                label, estimate = _watched(found, key)
                yield key, f"{name}: {label}", estimate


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
