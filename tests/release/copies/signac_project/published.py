"""The values that Kim, Belloni and Rotenberg give in J. Chem. Phys. 159, 144802 (2023)."""

from typing import NamedTuple


class Published(NamedTuple):
    model: str
    solvent: int
    salt: int
    species: str
    quantity: str
    value: float
    error: float | None = None
    study: str = "concentration"
    scanned: int | None = None


LJ_DIELECTRIC = 0.2
_DILUTE, _DENSE = ("lj-electrolyte", 5000, 100), ("lj-electrolyte", 5000, 2000)
_WEAK, _MOLAL, _STRONG = (("spce-nacl", 500, salt) for salt in (4, 9, 36))

VALUES = [
    Published(*_DILUTE, "solvent", "beta_mu", -1.754, 0.007),
    Published(*_DILUTE, "salt", "beta_mu", -14.81, 0.01),
    Published(*_DILUTE, "salt", "mean_n", 100.0, 0.7),
    Published(*_DILUTE, "salt", "sigma_n", 9.7, 0.5),
    Published(*_DILUTE, "salt", "acceptance", 0.13, None, "lj-salt-steps", 1000),
    Published(*_DENSE, "solvent", "beta_mu", -2.12, 0.01),
    Published(*_DENSE, "salt", "beta_mu", -11.78, 0.01),
    Published(*_DENSE, "salt", "mean_n", 1993, 1),
    Published(*_DENSE, "salt", "sigma_n", 8, 1),
    Published(*_DENSE, "salt", "acceptance", 0.15, None, "lj-salt-steps", 2000),
    Published(*_WEAK, "water", "beta_mu", -15.39, 0.03),
    Published(*_STRONG, "water", "beta_mu", -15.51, 0.05),
    *(
        Published(*_WEAK, "water", "acceptance", rate, None, "water-steps", steps)
        for steps, rate in {100: 0.0042, 200: 0.01, 400: 0.027, 800: 0.046, 1600: 0.065}.items()
    ),
    Published(*_MOLAL, "salt", "beta_mu", -313.4, 0.3),
    Published(*_MOLAL, "salt", "mean_n", 10.0, 0.4),
    Published(*_MOLAL, "salt", "sigma_n", 2.0, 0.3),
    Published(*_MOLAL, "salt", "chi_osmotic", 0.48, 0.05),
    Published(*_MOLAL, "salt", "acceptance", 0.0002, None, "nacl-steps", 2000),
    Published(*_MOLAL, "salt", "acceptance", 0.0026, 0.0006, "nacl-steps", 5000),
    Published(*_MOLAL, "salt", "acceptance", 0.012, 0.001, "nacl-steps", 10_000),
    Published(*_MOLAL, "salt", "acceptance", 0.028, 0.001, "nacl-steps", 20_000),
    Published(*_MOLAL, "salt", "acceptance", 0.047, 0.003, "nacl-steps", 40_000),
]
