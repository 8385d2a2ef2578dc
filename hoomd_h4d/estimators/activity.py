"""Activity coefficients and the Gibbs-Duhem check, from beta_mu against molality."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from hoomd_h4d.estimators.blocks import Curve
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.system import Floats

UNLIKELY = 0.01
_HIGHEST_POWER = 3
_NODES = 32
LEAST_ERROR = 1e-6  # an ideal system is measured exactly


@dataclass(frozen=True)
class DebyeHuckel:
    """ln gamma = -slope sqrt(m) / (1 + size sqrt(m))."""

    slope: float
    size: float

    @classmethod
    def of(cls, bjerrum: float, contact: float, charges: Floats, density: float) -> "DebyeHuckel":
        """`charges` are those of one unit's ions, and `density` is of units at a molality of 1."""
        kappa = np.sqrt(4 * np.pi * bjerrum * density * (charges @ charges))
        return cls(float(np.mean(charges**2) * bjerrum * kappa / 2), float(kappa * contact))

    def log_gamma(self, molality: Floats) -> Floats:
        return -self.slope * np.sqrt(molality) / (1 + self.size * np.sqrt(molality))


@dataclass(frozen=True)
class Activity:
    """beta_mu = standard + ions (ln m + ln gamma), with ln gamma = Debye-Hückel + powers of m."""

    ions: int
    limit: DebyeHuckel
    coefficients: Floats
    """The standard beta_mu, then the factors of m, m^2 and so on in ln gamma."""
    covariance: Floats
    log_gamma: Curve
    """Of the measured points."""
    p_value: float
    """The chance that a right form would fit them this badly."""

    @property
    def standard(self) -> Estimate:
        return Estimate(float(self.coefficients[0]), float(np.sqrt(self.covariance[0, 0])))

    def fitted_log_gamma(self, molality: Floats) -> Floats:
        powers = np.vander(molality, len(self.coefficients), increasing=True)[:, 1:]
        return self.limit.log_gamma(molality) + powers @ self.coefficients[1:]

    def beta_mu(self, molality: Floats) -> Floats:
        logs = np.log(molality) + self.fitted_log_gamma(molality)
        return np.asarray(self.coefficients[0] + self.ions * logs)


@dataclass(frozen=True)
class GibbsDuhem:
    """How well the solvent's beta_mu agrees with the salt's."""

    predicted: Curve
    """The solvent's beta_mu as the salt's implies it. Only its offset is fitted."""
    chi_squared: float
    degrees_of_freedom: int
    p_value: float


def mean_from_zero(function: Callable[[Floats], Floats], ends: Floats) -> Floats:
    """From 0 to each of the `ends`, of a function that is smooth in the root of its argument."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    root = (nodes + 1) / 2
    return np.asarray(function(np.outer(ends, root**2)) @ (weights * root))


def fit_activity(salt: Curve, ions: int, limit: DebyeHuckel) -> Activity:
    """Fit the salt's beta_mu against molality, with as few powers of m as the errors allow."""
    m, errors = salt.x, np.maximum(salt.error, LEAST_ERROR)
    most = min(len(np.unique(m)) - 2, _HIGHEST_POWER)
    if most < 1:
        raise NoEstimate("it takes the salt's beta_mu at three concentrations")
    rest = salt.value - ions * (np.log(m) + limit.log_gamma(m))
    for highest in range(1, most + 1):
        design = np.vander(m, highest + 1, increasing=True) * np.r_[1, [ions] * highest]
        solver = np.linalg.pinv(design / errors[:, None]) / errors
        misfit = float(np.sum(((rest - design @ solver @ rest) / errors) ** 2))
        freedom = len(m) - highest - 1
        if (p_value := float(chdtrc(freedom, misfit))) > UNLIKELY:
            break
    else:
        raise NoEstimate(
            "Debye-Hückel theory with powers of m does not fit the salt's beta_mu: add "
            "concentrations, above all dilute ones"
        )
    less_standard = (np.eye(len(m)) - solver[0]) / ions
    log_gamma = Curve(
        m, less_standard @ rest + limit.log_gamma(m), np.linalg.norm(less_standard * errors, axis=1)
    )
    return Activity(ions, limit, solver @ rest, solver * errors**2 @ solver.T, log_gamma, p_value)


def gibbs_duhem(activity: Activity, solvent: Curve, solvent_mass: float) -> GibbsDuhem:
    """Test d beta_mu_solvent = -m M d beta_mu_salt, where m M is units of salt per solvent."""
    m = solvent.x
    if len(np.unique(m)) < 2:
        raise NoEstimate("it takes the solvent's beta_mu at two concentrations")
    log_gamma, scale = activity.limit.log_gamma, -solvent_mass * activity.ions
    by_parts = m * (log_gamma(m) - mean_from_zero(log_gamma, m))
    k = np.arange(len(activity.coefficients))
    design = scale * k / (k + 1) * m[:, None] ** (k + 1)
    change = scale * (m + by_parts) + design @ activity.coefficients
    inherited = design @ activity.covariance @ design.T
    weights = np.linalg.inv(inherited + np.diag(np.maximum(solvent.error, LEAST_ERROR) ** 2))
    offset = weights.sum(axis=0) @ (solvent.value - change) / weights.sum()
    residual = solvent.value - change - offset
    misfit, freedom = float(residual @ weights @ residual), len(m) - 1
    centred = np.eye(len(m)) - weights.sum(axis=0) / weights.sum()
    own = (weights.sum(axis=0) / weights.sum() * solvent.error) ** 2
    errors = np.sqrt(np.diag(centred @ inherited @ centred.T).clip(min=0) + own.sum())
    return GibbsDuhem(
        Curve(m, change + offset, errors), misfit, freedom, float(chdtrc(freedom, misfit))
    )
