"""Measures the curves in hoomd_h4d/reservoirs/data, and writes those files.

    python checks/salt_curves.py FOLDER [--trials N] [MODEL ...]

For each model, eight runs measure pure water, and one range measures NaCl up to 6 mol/kg. The runs
stay in FOLDER, and resume. Without --trials, each range has as many as its present file says.
"""

import argparse
import math
from pathlib import Path

import numpy as np

from hoomd_h4d.analysis.ranges import Question
from hoomd_h4d.analysis.results import results_of
from hoomd_h4d.analysis.samples import load_samples
from hoomd_h4d.formats.toml_file import read_toml
from hoomd_h4d.model.units import REAL
from hoomd_h4d.reservoirs.shipped import DATA, IONS, SALT, WATER
from hoomd_h4d.stages import run_in_folder

TEMPERATURE, PRESSURE, WATERS, PAIRS = 298.15, 1.0, 500, 54
SEEDS, WATER_TRIALS = range(1, 9), 1000
# Rough values for the waters, which give the curves their shape below 0.1 mol/kg.
DIELECTRIC = {"jc-spce": 68.0, "jc-tip3p": 97.0, "madrid-2019": 58.0}
KNOTS = 1, 2, 3, 5, 7, 9, 13, 18, 23, 27, 36, 45, 54
COLUMNS = {
    "molality": "mol/kg",
    "beta_mu_less_ideal": "the salt's beta_mu less 2 ln(molality), as a large system has it",
    "beta_mu_error": "its standard error",
    "log_water_activity": "by Gibbs-Duhem",
    "log_water_activity_error": "its standard error",
    "volume_per_water": "in cubic Å",
}


def run(folder: Path, model: str, seed: int, counts: dict, exchange: dict, trials: int) -> Path:
    case = {
        "temperature": TEMPERATURE,
        "pressure": PRESSURE,
        "seed": seed,
        "model": {"name": model},
        "system": {"counts": counts},
        "exchange": exchange,
        "run": {"trials": trials},
    }
    run_in_folder(case, folder)
    return folder


def pure_water(folder: Path, model: str) -> tuple[dict[str, float], float]:
    """The table `[water]`, and the volume of a molecule."""
    runs = [
        run(folder / f"w-{model}-{seed}", model, seed, {WATER: WATERS}, {WATER: {}}, WATER_TRIALS)
        for seed in SEEDS
    ]
    samples = load_samples(runs)
    beta_mu, rows = results_of(samples).species[WATER].beta_mu, samples.kept(WATER)
    each = [results_of(load_samples([one])).species[WATER].beta_mu for one in runs]
    misses = [(one.value - beta_mu.value) / one.error for one in each]
    print(f"{model}: water has {beta_mu.text()}, chi^2 = {np.sum(np.square(misses)):.1f} for 7")
    beta_mu = beta_mu.at_least(beta_mu.error * math.sqrt(np.sum(np.square(misses)) / 7))
    volumes = rows["volume"][rows["inserting"]]
    softness = volumes.var() / volumes.mean() / (TEMPERATURE * REAL.temperature) * REAL.pressure
    table = {"beta_mu": beta_mu.value, "beta_mu_error": beta_mu.error, "compressibility": softness}
    return table, volumes.mean() / WATERS


def salt_rows(folder: Path, model: str, trials: int, water_volume: float) -> np.ndarray:
    counts, exchange = {WATER: WATERS, SALT: 0}, {SALT: {"n_range": [0, PAIRS]}}
    samples = load_samples([run(folder / model, model, 1, counts, exchange, trials)])
    found = results_of(samples, Question(dielectric=DIELECTRIC[model])).species[SALT]
    if found.activity is None or len(found.beta_mu_by_molality.x) < PAIRS:
        raise SystemExit(f"{model}: {found.notes}")
    curve, water, rows = (
        found.beta_mu_by_molality,
        found.activity.solvent_activity,
        samples.kept(SALT),
    )
    powers = np.power.outer(rows["n"], [1, 2]).astype(float)
    growth = np.linalg.lstsq(powers, rows["volume"] / WATERS - water_volume, rcond=None)[0]
    table = np.column_stack(
        [
            curve.x,
            curve.value - IONS * np.log(curve.x),
            curve.error,
            np.log(water.value),
            water.error / water.value,
            water_volume + np.power.outer(np.arange(1, PAIRS + 1), [1, 2]) @ growth,
        ]
    )
    standard = found.activity.standard
    print(
        f"{model}: the salt's errors reach {curve.error.max():.2f}, p = {found.p_value_of_fit:.2g}"
    )
    pure = [0, standard.value, standard.error, 0, 0, water_volume]
    return np.vstack([pure, table[np.subtract(KNOTS, 1)]])


def text(model: str, trials: int, water: dict[str, float], rows: np.ndarray) -> str:
    rows[-1, 0] = math.ceil(100 * rows[-1, 0]) / 100  # 5.995 mol/kg stands for 6
    lines = [
        f"# Measured and written by `python checks/salt_curves.py FOLDER {model}`.",
        f"temperature = {TEMPERATURE}",
        f"pressure = {PRESSURE}",
        f"trials = {trials}",
        "\n[water] # pure, with its compressibility in 1/atm",
        *(f"{key} = {value:.5g}" for key, value in water.items()),
        "\n[curve]\ncolumns = [",
        *(f'    "{name}", # {meaning}' for name, meaning in COLUMNS.items()),
        "]\nrows = [",
        *(f"    [{', '.join(f'{x:.4f}' for x in row)}]," for row in rows),
        "]\n",
    ]
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("models", nargs="*", default=list(DIELECTRIC))
    parser.add_argument("--trials", type=int)
    options = parser.parse_args()
    for model in options.models:
        path = DATA / f"{model}.toml"
        trials = options.trials or read_toml(path)["trials"]
        water, volume = pure_water(options.folder, model)
        rows = salt_rows(options.folder, model, trials, volume)
        path.write_text(text(model, trials, water, rows), encoding="utf-8")


if __name__ == "__main__":
    main()
