"""Draw a range of NaCl beside Mester and Panagiotopoulos's values, and print both as a table.

The run is that of nacl_isotherm.toml. Their values are from J. Chem. Phys. 142, 044507
(2015), by way of a secondary source, for a thermal wavelength of 1 Å.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hoomd_h4d

PUBLISHED, PUBLISHED_ERROR = {1.0: -314.62, 4.0: -310.67}, 0.1
CRYSTAL, SOLUBILITY = -311.1, 3.59
SPCE_DIELECTRIC = 71.0
SHOWN = (0.5, 1.0, 2.0, 3.0, 4.0, 5.0, 5.99)


def at(curve: dict[str, list[float]], molality: float) -> str:
    value, error = (
        np.interp(np.log(molality), np.log(curve["x"]), curve[k]) for k in ("value", "error")
    )
    return f"{value:.2f} ± {error:.2f}"


def figure(curves: dict[str, dict[str, list[float]]]) -> Figure:
    drawn = Figure(figsize=(9.0, 3.0), layout="constrained")
    panels = drawn.subplots(1, 3)
    for axes, (label, curve) in zip(panels, curves.items(), strict=True):
        x, value, error = (np.array(curve[key]) for key in ("x", "value", "error"))
        axes.plot(x, value, label="one run of hoomd-h4d")
        axes.fill_between(x, value - error, value + error, alpha=0.25, linewidth=0)
        axes.set(xlabel="molality (mol/kg)", ylabel=label, xlim=(0, 6.05))
    first, points = panels[0], (list(PUBLISHED), list(PUBLISHED.values()), PUBLISHED_ERROR)
    first.errorbar(*points, fmt="o", color="C3", markersize=4, label="Mester and Panagiotopoulos")
    first.plot(
        [0, SOLUBILITY], [CRYSTAL] * 2, ":|", color="C3", label="their crystal and solubility"
    )
    first.legend(frameon=False, fontsize=8, loc="lower right")
    return drawn


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--picture", type=Path, default=Path("docs/pictures/nacl_isotherm.png"))
    options = parser.parse_args()
    analysis = hoomd_h4d.analyze_runs(*options.folders, solid=CRYSTAL, dielectric=SPCE_DIELECTRIC)
    found = analysis.as_dict()["details"]["salt"]
    if found["activity"] is None:
        raise SystemExit(str(analysis))
    beta_mu, activity = found["beta_mu_by_molality"], found["activity"]
    curves = {
        r"$\beta\mu$": beta_mu,
        r"$\ln \gamma_\pm$": activity["log_gamma"],
        "osmotic coefficient": activity["osmotic_coefficient"],
    }
    figure(curves).savefig(options.picture, dpi=130)
    print("| mol/kg | βμ | ln γ± | osmotic coefficient | correction in βμ | published βμ |")
    print("| --- " * 6 + "|")
    for m in SHOWN:
        correction = np.interp(m, beta_mu["x"], found["finite_size_correction"])
        theirs = f"{PUBLISHED[m]} ± {PUBLISHED_ERROR}" if m in PUBLISHED else ""
        ours = " | ".join(at(curve, m) for curve in curves.values())
        print(f"| {m:.2g} | {ours} | {correction:+.2f} | {theirs} |".replace(" -", " −"))
    if saturated := found["solubility"]:
        print(
            f"solubility: {saturated['value']:.2f} ± {saturated['error']:.2f}; theirs {SOLUBILITY}"
        )
    worst = np.max(beta_mu["error"], where=np.array(beta_mu["x"]) >= SHOWN[0], initial=0)
    print(f"{found['trials']} flights; the largest error from {SHOWN[0]} mol/kg on is {worst:.3f}")
    print(f"powers of m: {activity['powers']}; p of the fit: {found['p_value_of_fit']:.2g}")
    print(*found["notes"], sep="\n")


if __name__ == "__main__":
    main()
