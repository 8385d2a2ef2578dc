"""Draw flight.png: four moments of one flight of NaCl into water, on the built-in engine.

A sheet of the liquid through both ions is seen from an angle. That leaves the vertical free for the
fourth dimension.
"""

from dataclasses import fields, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Ellipse
from PIL import Image

from hoomd_h4d import Bias, Flight, build_case
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.case import start_state
from hoomd_h4d.moves.interface import Switch
from hoomd_h4d.moves.move import Move
from hoomd_h4d.protocol import defaults
from hoomd_h4d.system.state import State

STEPS, MOMENTS = 3000, (0.0, 0.4, 0.7, 1.0)
RADIUS, THICKNESS, SHELL = 9.0, 4.4, 3.7  # of the sheet, and of an ion's neighbours, in Å
TILT, LIFT = 0.55, 3.0  # how much the sheet is foreshortened, and the altitude magnified
LOOKS = {
    "O": (0.85, "#d1495b"),
    "H": (0.5, "#f4f4f4"),
    "Na": (1.15, "#7b4fc4"),
    "Cl": (1.7, "#2a9d5c"),
}


class Filming(BuiltinEngine):
    """Flies in parts, and keeps the state after each."""

    def fly(self, state: State, switch: Switch) -> State:
        points = [round(moment * STEPS) for moment in MOMENTS]
        self.flyers, self.frames = switch.flyers, [(state, switch.path.altitude[0])]
        for first, last in pairwise(points):
            arrays = {f.name: getattr(switch.path, f.name) for f in fields(switch.path)}
            part = {key: x[first : last + len(x) - STEPS] for key, x in arrays.items()}
            state = super().fly(state, replace(switch, path=replace(switch.path, **part)))
            self.frames.append((state, switch.path.altitude[last]))
        return state


def film() -> Filming:
    system = {"counts": {"water": 300}}
    case = build_case({"temperature": 298.15, "model": {"name": "spce-nacl"}, "system": system})
    model, packed = case.model, start_state(case)
    engine = Filming(model, defaults.default_dynamics(model, case.kT, None), packed.box)
    liquid = engine.advance(engine.relax(packed, 1), 2000, 2)
    flight, bias = Flight(steps=STEPS, frozen=True), Bias(r_min=6.5, decay=0.2)
    protocol = defaults.complete_protocol(model, model.species["salt"], case.kT, flight, bias)
    Move(engine, protocol, case.kT).attempt(liquid, "insert", np.random.default_rng(3))
    return engine


def ball(axes: Axes, centre: np.ndarray, name: str, depth: float, pale: float = 0.0) -> None:
    radius, colour = LOOKS[name]
    base = np.array(to_rgb(colour)) * (1 - pale) + pale * 0.93
    for shine in np.linspace(0, 0.85, 7):
        shade = np.clip(base * (0.72 + 0.45 * shine) + 0.3 * shine**3, 0, 1)
        middle = centre + 0.35 * radius * shine * np.array([-1, 1])
        axes.add_patch(Circle(middle, radius * (1 - shine), color=shade, lw=0, zorder=depth))


def draw(axes: Axes, engine: Filming, state: State, altitudes: np.ndarray) -> None:
    first, second = state.position[engine.flyers]
    along = state.box.reduce((second - first)[None])[0]
    frame = np.linalg.qr(np.c_[along, np.eye(3)])[0]
    rows, types, sites = state.sites(engine.bodies)
    centres = state.box.reduce(state.position - first - along / 2) @ frame
    sites = centres[rows] + (sites - state.position[rows]) @ frame
    ions = centres[engine.flyers]
    apart = np.sqrt(((centres[:, None] - ions) ** 2).sum(axis=2) + altitudes**2).min(axis=1)
    shown = (np.hypot(*centres.T[:2]) < RADIUS - 0.8) & (abs(centres[:, 2]) < THICKNESS / 2)

    axes.add_patch(Ellipse((0, 0), 2 * RADIUS + 1.5, TILT * (2 * RADIUS + 3), color="#e3eef6"))
    for row, kind, (x, y, z) in zip(rows, types, sites, strict=True):
        name, depth = engine.model.type_names[kind], 50 - y + z
        if row in engine.flyers:
            top = LIFT * altitudes[list(engine.flyers).index(row)]
            axes.plot([x, x], [0, top], ":", color="0.25", lw=1.2, zorder=70)
            ball(axes, np.array([x, top]), name, 80 if top else depth + 2)
            if top:
                axes.add_patch(Ellipse((x, 0), 0.7, 0.7 * TILT, color="0.25", zorder=70))
            label = {"Na": "Na⁺", "Cl": "Cl⁻"}[name]
            axes.text(x, top, label, color="white", size=7, ha="center", va="center", zorder=90)
        elif shown[row]:
            place = np.array([x, TILT * y + 0.3 * z])
            ball(axes, place, name, depth, pale=0.0 if apart[row] < SHELL else 0.55)
    axes.set(xlim=(-10, 10), ylim=(-6.2, 12.6), aspect="equal")
    axes.axis("off")


if __name__ == "__main__":
    filmed = film()
    figure = Figure(figsize=(9, 2.45), layout="constrained")
    panels = figure.subplots(1, len(MOMENTS))
    for panel, moment, (now, heights) in zip(panels, MOMENTS, filmed.frames, strict=True):
        draw(panel, filmed, now, heights)
        panel.set_title(f"step {round(moment * STEPS)}", y=-0.12, size=10)
    panels[0].annotate("", (-9.5, 12), (-9.5, 4), arrowprops={"arrowstyle": "->"})
    panels[0].text(-9, 8, "fourth\ndimension", size=8, rotation=90, va="center", ma="center")
    figure.savefig(file := Path(__file__).with_suffix(".png"), dpi=120)
    Image.open(file).convert("RGB").quantize(200).save(file, optimize=True)  # a third of the size
