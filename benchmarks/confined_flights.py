"""Accepted exchanges of water for a core-second in a pore and a host, with and without a region.

    python benchmarks/confined_flights.py

Each is an open run on one core, with its MD, log and frames. The two kinds of flight take turns
to extend their runs from the same start. `steps = 800` asks for the flight that moves every water.
"""

import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from local_flights import acceptance
from water_in_mof import host_case

from hoomd_h4d import equilibrate_case
from hoomd_h4d.stages import run_in_folder

BETA_MU, TURNS = -15.3, 2
FIXED = ["Mg", "O_host", "C", "H_host"]
PORE = {
    "temperature": 298.15,
    "model": {"name": "spce-nacl", "species": {"counterion": {"sites": ["Na"]}}},
    "system": {"counts": {"water": 410, "counterion": 8}, "box": [25.0, 25.0, 23.0]},
    "walls": {"sigma": 3.0, "epsilon": 1.0, "surface_charge": -0.0064},
}


def compare(case: dict[str, Any], start: dict[str, Any], folder: Path, *trials: int) -> None:
    """The `trials` of a turn are for the whole box and for a region."""
    flights = {"whole box": {"flight": {"steps": 800}}, "local": {}}
    spent, case = dict.fromkeys(flights, 0.0), case | {"system": start, "md": {"equilibrate": 0}}
    for turn in range(TURNS + 1):
        for (name, flight), count in zip(flights.items(), trials, strict=True):
            own = {"exchange": {"water": {"beta_mu": BETA_MU, **flight}}}
            times = [time.process_time()]
            for _ in range(2):  # the second call shows what it costs to open the run
                run_in_folder(case | own | {"run": {"trials": 1 + turn * count}}, folder / name)
                times.append(time.process_time())
            spent[name] += (2 * times[1] - times[0] - times[2]) / (count * TURNS) if turn else 0
    for (name, cost), count in zip(spent.items(), trials, strict=True):
        line = f"{folder.name}, {name}: {1e3 * cost:.1f} ms a trial"
        if count * TURNS >= 100:
            odds, error = acceptance(folder / name, BETA_MU)
            line += f", {odds:.3f} ± {error:.3f} accepted, {odds / cost:.3g} for a core-second"
        print(line, flush=True)


def settled(case: dict[str, Any], folder: Path) -> str:
    closed = {"exchange": {"water": {}}, "md": {"equilibrate": 5000}}
    return str(equilibrate_case(case | closed, folder))


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        start = {"file": settled(PORE, folder / "packed pore")}
        compare(PORE, start, folder / "410 waters in a pore", 90, 400)
        compare(PORE, start | {"repeat": [3, 3, 1]}, folder / "3690 waters in a pore", 2, 250)
        host = host_case(folder)
        host["system"]["counts"] = {"water": 255}
        start = {"file": settled(host, folder / "packed host"), "fixed": FIXED}
        compare(host, start, folder / "255 waters in Mg-MOF-74", 120, 600)
