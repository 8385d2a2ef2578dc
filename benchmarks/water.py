"""The density of SPC/E water at 298.15 K and 1 atm, and the temperatures of its two motions."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from common import System
from scipy.constants import Avogadro

from hoomd_h4d.case import start_state
from hoomd_h4d.case.case import build_case
from hoomd_h4d.estimators.series import mean
from hoomd_h4d.method.bodies import Inertia

TEMPERATURE, COUNT = 298.15, 300
STRETCHES, DROPPED, STEPS = 500, 60, 200

if __name__ == "__main__":
    document = {
        "temperature": TEMPERATURE,
        "pressure": 1.0,
        "model": {"name": "spce", "tail": True},
        "system": {"counts": {"water": COUNT}},
    }
    case = build_case(document, Path("water"))
    packed = System(case, start_state(case))
    engine, inertia = packed.engine(), Inertia.of(case.model.bodies)
    kelvin = TEMPERATURE / (1.5 * COUNT * case.kT)
    grams = COUNT * case.model.bodies[0].mass / Avogadro
    state, rows = engine.relax(packed.state, 1), []
    for seed in range(STRETCHES):
        state = engine.advance(state, STEPS, seed)
        rotation = replace(state, momentum=0 * state.momentum).kinetic_energy(inertia)
        translation = state.kinetic_energy(inertia) - rotation
        rows.append([1e24 * grams / state.box.volume, kelvin * translation, kelvin * rotation])
    labels = "density (g/cm³)", "translation (K)", "rotation (K)"
    for label, series in zip(labels, np.transpose(rows[DROPPED:]), strict=True):
        estimate = mean(series)
        print(f"{label:18}{estimate.value:.4g} ± {estimate.error:.2g}")
