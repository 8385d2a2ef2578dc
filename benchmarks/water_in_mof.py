"""Water in Mg-MOF-74, beside RASPA3 and beside a published run of RASPA2.

    micromamba create -p raspa -c conda-forge raspa3
    python water_in_mof.py raspa3 raspa --start 40 --cycles 7000 --first-cycles 1000
    python water_in_mof.py raspa3 raspa --beta-mu -15.3 --start 255 --cycles 500 --first-cycles 50
    python water_in_mof.py ours OUT --instant --trials 400000
    python water_in_mof.py published OUT --start 260 --trials 2500

All but the last take the host and the model of the tutorial, on one core. `published` takes the
model of gRASPA's example TIP4PEW-MgMOF-LJ1264 at its 2000 Pa. A run of ours resumes in its folder.
"""

import argparse
import json
import re
import sys
import time
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import gsd.hoomd
import numpy as np
import tomli_w
from raspa import core_seconds
from scipy import constants

from hoomd_h4d import analyze_runs, equilibrate_case
from hoomd_h4d.case.case import build_case
from hoomd_h4d.estimators import series
from hoomd_h4d.model.units import REAL
from hoomd_h4d.system import Box

TUTORIAL = Path(__file__).parents[1] / "docs/tutorials/water-in-a-mof.md"
KELVIN = REAL.temperature


def host_case(folder: Path) -> dict[str, Any]:
    """The tutorial's model and host, whose file goes into this folder."""
    blocks = dict(re.findall(r"^```(\w+)\n(.*?)^```", TUTORIAL.read_text(), re.M | re.S)[::-1])
    (file := folder.resolve() / "mof74.cif").write_text(blocks["none"])
    case = {key: tomllib.loads(blocks["toml"])[key] for key in ("temperature", "model")}
    return case | {"system": {"file": str(file)}}


def published_case(folder: Path) -> dict[str, Any]:
    """TIP4P-Ew, with the 12-6-4 term of Du, Rodriguez, Lin and Chen.

    The tutorial's box is too small for their cutoff of 12.8 Å. Its own cutoff and tail correction
    bind a water more strongly by about 0.1 kT.
    """
    case = host_case(folder)
    r = np.geomspace(1.5, case["model"]["cutoff"], 300)
    energy = KELVIN * (14427061 / r**12 - 2234 / r**6 - 5458 / r**4)
    x, y = 0.9572 * np.sin(half := np.radians(104.52 / 2)), 0.9572 * np.cos(half)
    case["model"] = {
        "name": ["generic-host", "tip4p-2005"],
        "cutoff": case["model"]["cutoff"],
        "types": {
            "O": {"sigma": 3.164, "epsilon": 81.9 * KELVIN},
            "H": {"charge": 0.52422},
            "M": {"charge": -1.04844},
        },
        "species": {"water": {"positions": [[0, 0, 0], [x, y, 0], [-x, y, 0], [0, 0.125, 0]]}},
        "pairs": {"Mg": {"O": {"table": {"r": r.tolist(), "U": (energy - energy[-1]).tolist()}}}},
    }
    return case | {"temperature": 298.0, "exchange": {"water": {"fugacity": 2000 / constants.atm}}}


def by_us(case: dict[str, Any], out: Path, start: int, trials: int) -> None:
    case["system"]["counts"], case["run"] = {"water": start}, {"trials": trials}
    (out / "case.toml").write_text(tomli_w.dumps(case))
    command = "-m", "hoomd_h4d", "run", "case.toml", "--out", "run", "--threads", 1
    seconds = core_seconds(out, sys.executable, *command)
    print(analyze_runs(out / "run", trials_only=True))
    print(f"This command took {seconds:.0f} core-seconds.")


def by_raspa(prefix: Path, beta_mu: float, start: int, cycles: int, first: int) -> None:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        _write_for_raspa(folder, beta_mu, start, cycles, first)
        began = time.perf_counter()
        seconds = core_seconds(folder, prefix.resolve() / "bin/raspa3")
        busy = seconds / (time.perf_counter() - began)  # its own times are by the wall's clock
        output = next(folder.glob("output/*.txt")).read_text()
    counts = [float(n) for n in re.findall(r"absolute adsorption: +(\S+) molecules \(", output)]
    sampling = busy * float(re.findall(r"Production simulation time: +(\S+)", output)[-1])
    swaps = re.findall(r"Swap \(CBMC\) +accepted: +(\d+) +(\d+)", output)[-1]
    print(f"{sum(map(int, swaps))} exchanges were accepted.")
    print("N:", *(f"{part.mean():.1f}" for part in np.array_split(counts, min(10, len(counts)))))
    print(f"{series.mean(counts)} in {sampling:.0f} of {seconds:.0f} core-seconds")


def _settled_sites(document: dict[str, Any], folder: Path, waters: int) -> list[list[float]]:
    """From our MD, in RASPA3's frame. It would lose most waters of a packing of its own."""
    system = document["system"] | {"counts": {"water": waters}}
    packed = document | {"system": system, "exchange": {"water": {}}}
    with gsd.hoomd.open(equilibrate_case(packed, folder / "start")) as frames:
        frame = frames[-1]
    box, atoms = Box(*map(float, frame.configuration.box)), frame.particles
    position = atoms.position + atoms.image @ box.vectors + box.vectors.sum(axis=0) / 2
    return position[np.isin(np.array(atoms.types)[atoms.typeid], ["O", "H"])].tolist()


def _write_for_raspa(folder: Path, beta_mu: float, start: int, cycles: int, first: int) -> None:
    document = host_case(folder)
    restart = {"water": _settled_sites(document, folder, start)}
    case, cif = build_case(document), folder / "mof74.cif"
    model, kT = case.table.model, constants.k * case.table.temperature
    sites = [line.split() for line in cif.read_text().splitlines() if len(line.split()) == 6]
    cif.write_text(cif.read_text().replace("name_H-M 'R -3'", "name_Hall '-R 3'"))
    own = [(f"{name}w", name, name, model.types[name].charge, False) for name in "OH"]
    hosts = {"O": "O_host", "H": "H_host"}
    own += [(label, e, hosts.get(e, e), float(q), True) for label, e, *_, q in sites]

    def lennard_jones(entry: Any) -> dict[str, Any]:
        values = [(entry.epsilon or 0.0) / KELVIN, entry.sigma or 1.0]
        return {"type": "lennard-jones", "parameters": values}

    field = {
        "MixingRule": "Lorentz-Berthelot",
        "TruncationMethod": "truncated",
        "TailCorrections": True,
        "CutOffVDW": model.cutoff,
        "EwaldPrecision": 1e-5,
        "PseudoAtoms": [
            {"name": name, "element": element, "print_as": element, "framework": fixed}
            | {"mass": model.types[kind].mass, "charge": charge}
            for name, element, kind, charge, fixed in own
        ],
        "SelfInteractions": [{"name": n} | lennard_jones(model.types[t]) for n, _, t, *_ in own],
        "BinaryInteractions": [{"names": ["Mg1", "Ow"]} | lennard_jones(model.pairs["Mg"]["O"])],
    }
    system = {
        "Type": "Framework",
        "Name": "mof74",
        "NumberOfUnitCells": [1, 1, 3],
        "ChargeMethod": "Ewald",
        "RestartFileName": "restart.json",
        "ExternalTemperature": case.table.temperature,
        "ExternalPressure": np.exp(beta_mu) * kT / constants.angstrom**3,
    }
    moves = {"TranslationProbability": 0.5, "RotationProbability": 0.5, "SwapProbability": 1.0}
    water = {"Name": "water", "FugacityCoefficient": 1.0, "CreateNumberOfMolecules": 0}
    simulation = {
        "SimulationType": "MonteCarlo",
        "NumberOfCycles": cycles,
        "NumberOfInitializationCycles": first,
        "PrintEvery": 10,
        "Systems": [system],
        "Components": [water | moves | {"IdealGasRosenbluthWeight": 1.0}],
    }
    molecule = {
        "CriticalTemperature": 647.096,
        "CriticalPressure": 2.2064e7,
        "AcentricFactor": 0.3443,
        "Type": "rigid",
        "pseudoAtoms": list(zip(("Ow", "Hw", "Hw"), model.species["water"].positions, strict=True)),
    }
    files = {"force_field": field, "simulation": simulation, "water": molecule, "restart": restart}
    for name, content in files.items():
        (folder / f"{name}.json").write_text(json.dumps(content))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("what", choices=["raspa3", "ours", "published"])
    parser.add_argument("folder", type=Path, help="RASPA3's environment, or that of our run")
    parser.add_argument("--beta-mu", type=float, default=-19.9)
    parser.add_argument("--start", type=int, default=0, help="the waters to start with")
    parser.add_argument("--trials", type=int, default=8000)
    parser.add_argument("--instant", action="store_true", help="make trials without a flight")
    parser.add_argument("--cycles", type=int, default=2000)
    parser.add_argument("--first-cycles", type=int, default=200)
    given = parser.parse_args()
    if given.what == "raspa3":
        by_raspa(given.folder, given.beta_mu, given.start, given.cycles, given.first_cycles)
        sys.exit()
    given.folder.mkdir(exist_ok=True)
    flight = {"flight": {"steps": 0}} if given.instant else {}
    opened = {"exchange": {"water": {"beta_mu": given.beta_mu, **flight}}}
    ours = host_case(given.folder) | opened
    chosen = published_case(given.folder) if given.what == "published" else ours
    by_us(chosen, given.folder, given.start, given.trials)
