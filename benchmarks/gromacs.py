"""GROMACS on a state of ours, at its fastest settings that are as accurate as ours."""

import itertools
import re
from dataclasses import dataclass, replace

import numpy as np
from common import System
from rivals import run_commands
from scipy import constants
from scipy.spatial.distance import pdist

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.case import Case
from hoomd_h4d.system.arrays import Floats
from hoomd_h4d.system.state import State

_COULOMB = 138.935458  # kJ nm / mol
_BOLTZMANN = constants.R / 1000
_BAR = 1e5 * constants.N_A * 1e-30  # in kJ / (mol nm^3)
_PREPARE = ["gmx", "grompp", "-maxwarn", "5"]
_RUN = ["gmx", "mdrun", "-nt", "1", "-noconfout", "-notunepme"]


@dataclass(frozen=True)
class Ewald:
    """The lengths are in Lennard-Jones cutoffs."""

    cutoff: float
    tolerance: float
    spacing: float
    order: int = 4


def builtin_force_error(tested: System) -> float:
    """The root-mean-square error of the force on a body, over that force."""
    engine = tested.engine()
    exact = BuiltinEngine(replace(engine.model, accuracy=1e-8), engine.dynamics, tested.state.box)
    return _relative_error(engine.forces(tested.state)[0], exact.forces(tested.state)[0])


class Gromacs:
    """With SETTLE, PME, and its stochastic thermostat and barostat.

    A `topology` is the text that the case was read from. Its bonds to hydrogen are rigid.
    """

    def __init__(self, tested: System, topology: str | None = None) -> None:
        self._case, self._dt, self._text = tested.case, tested.engine().dynamics.dt, topology
        order = np.argsort(tested.state.kind, kind="stable")
        self._state = tested.state if topology else tested.state.select(order)
        real = self._case.table.model.units == "real"
        self._length, self._energy = (0.1, constants.calorie) if real else (1.0, 1.0)

    def fastest_within(self, error: float) -> tuple[Ewald, float]:
        """The settings, and the error that they leave in the forces."""
        exact, found = self._forces(Ewald(1.3, 1e-7, 0.06, order=8)), {}
        for cutoff, tolerance in itertools.product((1.0, 1.15, 1.3), (1e-3, 1e-4, 2e-5)):
            for spacing in 0.28 * 0.85 ** np.arange(8):
                ewald = Ewald(cutoff, tolerance, cutoff * round(float(spacing), 3))
                if (left := _relative_error(self._forces(ewald), exact)) <= error:
                    found[ewald] = left
                    break
        best = min(found, key=lambda ewald: self.step(ewald, 150))
        return best, found[best]

    def step(self, ewald: Ewald, steps: int) -> float:
        """In seconds."""
        output = run_commands(self._files(ewald, nsteps=2 * steps), _PREPARE, [*_RUN, "-resethway"])
        return float(re.findall(r"Time:\s+\S+\s+(\S+)", output)[-1]) / steps

    def _forces(self, ewald: Ewald) -> Floats:
        files = self._files(ewald, nsteps=0, nstfout=1)
        output = run_commands(files, _PREPARE, _RUN, ["gmx", "dump", "-f", "traj.trr"])
        by_site = [row.split(",") for row in re.findall(r"f\[ *\d+\]=\{(.*)\}", output)]
        forces = np.zeros((len(self._state), 3))
        np.add.at(forces, self._state.sites(self._case.model.bodies)[0], np.array(by_site, float))
        return forces

    def _files(self, ewald: Ewald, **more: float) -> dict[str, str]:
        case, state, length, energy = self._case, self._state, self._length, self._energy
        model, kT = case.model, case.kT * energy
        dt, cutoff = self._dt * length / np.sqrt(energy), model.cutoff * length
        assert case.pressure is not None
        settings = {
            "dt": dt,
            "constraints": "h-bonds",
            "coulombtype": "pme",
            "rcoulomb": ewald.cutoff * cutoff,
            "rvdw": cutoff,
            "ewald-rtol": ewald.tolerance,
            "fourierspacing": ewald.spacing * cutoff,
            "pme-order": ewald.order,
            "epsilon-r": _COULOMB / (model.coulomb_constant * length * energy),
            "tcoupl": "v-rescale",
            "tc-grps": "system",
            "tau-t": 400 * dt,
            "ref-t": kT / _BOLTZMANN,
            "pcoupl": "c-rescale",
            "tau-p": 2000 * dt,
            "nstpcouple": 40,
            "ref-p": case.pressure * energy / length**3 / _BAR,
            "compressibility": 0.1 * state.box.volume * length**3 / (len(state) * kT) * _BAR,
            "gen-vel": "yes",
            "gen-seed": 1,
            "gen-temp": kT / _BOLTZMANN,
            **more,
        }
        position = state.sites(model.bodies)[2] * length
        atoms = [f"{1:5d}{'M':<5}{'A':>5}{1:5d}{x:10.5f}{y:10.5f}{z:10.5f}" for x, y, z in position]
        box = " ".join(map(str, state.box.lengths * length))
        return {
            "grompp.mdp": "".join(f"{key} = {value}\n" for key, value in settings.items()),
            "conf.gro": "\n".join(["system", str(len(atoms)), *atoms, box, ""]),
            "topol.top": self._text or _topology(case, state, length, energy),
        }


def _relative_error(found: Floats, exact: Floats) -> float:
    return float(np.linalg.norm(found - exact) / np.linalg.norm(exact))


def _topology(case: Case, state: State, length: float, energy: float) -> str:
    model = case.model
    lines = ["[ defaults ]", "1 2", "[ atomtypes ]"]
    for t, name in enumerate(model.type_names):
        lj = f"{model.sigma[t, t] * length} {model.epsilon[t, t] * energy}"
        lines.append(f"T{t} {case.table.model.types[name].mass} {model.type_charges[t]} A {lj}")
    for kind, body in enumerate(model.bodies):
        lines += ["[ moleculetype ]", f"M{kind} 2", "[ atoms ]"]
        lines += [f"{i} T{t} 1 M A {i}" for i, t in enumerate(body.site_types, 1)]
        if len(body.site_types) == 3:
            bond, _, span = pdist(body.offsets) * length
            lines += ["[ settles ]", f"1 1 {bond} {span}", "[ exclusions ]", "1 2 3", "2 3"]
    lines += ["[ system ]", "system", "[ molecules ]"]
    lines += [f"M{kind} {count}" for kind, count in enumerate(np.bincount(state.kind))]
    return "\n".join(lines) + "\n"
