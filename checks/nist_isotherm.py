"""Set a range of the Lennard-Jones fluid at T = 1.2 beside NIST's transition-matrix results.

The run is the first case of docs/how-to/ranges.md. NIST's table has the columns N, lnPI and
lnPIstd. The exit status is 1 if ln Pi is off by 0.3, or anything by three errors.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import hoomd_h4d

BETA_MU_OF_TABLE = -2.902929
SATURATION = {"beta_mu": -3.0309, "density_low": 0.1003, "density_high": 0.56329}
MOST_DISTANCE, MOST_ERRORS = 0.3, 3


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("table", type=Path)
    options = parser.parse_args()
    found = hoomd_h4d.analyze_runs(options.folder).as_dict()["details"]["solvent"]
    nist = np.genfromtxt(options.table, delimiter=",", names=True)
    if not found["coexistence"] or found["log_pi"]["n"] != nist["N"].tolist():
        raise SystemExit(f"the run does not cover NIST's range: {found['notes']}")
    theirs = nist["lnPI"] - nist["lnPI"][0] - BETA_MU_OF_TABLE * nist["N"]
    distance = np.abs(found["log_pi"]["value"] - theirs)
    errors = np.hypot(found["log_pi"]["error"], np.hypot(nist["lnPIstd"], nist["lnPIstd"][0]))
    ratios = [np.max(distance / errors)]
    print(f"ln Pi is off by at most {distance.max():.3f}, and by at most {ratios[0]:.1f} errors")
    print(f"its own error at the end of the range is {found['log_pi']['error'][-1]:.3f}")
    for key, published in SATURATION.items():
        ours = found["coexistence"][key]
        print(f"{key}: {ours['value']:.5f} ± {ours['error']:.5f}, and NIST has {published}")
        ratios.append(abs(ours["value"] - published) / ours["error"])
    return bool(distance.max() > MOST_DISTANCE or max(ratios) > MOST_ERRORS)


if __name__ == "__main__":
    sys.exit(main())
