"""A picture of one frame, in which the host, the walls, the solvent and the guests differ."""

from dataclasses import dataclass
from itertools import combinations, cycle, product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from hoomd_h4d.analysis.composition import NEUTRAL, sites, total
from hoomd_h4d.analysis.report.plots import COLORS, legend_name
from hoomd_h4d.analysis.trajectory.molecules import molecules_in
from hoomd_h4d.formats.record import Record
from hoomd_h4d.formats.trajectory_reader import Frame
from hoomd_h4d.system import Floats, Ints

MOST_SITES = 10_000
"""Of each group. Those behind them would be hidden anyway."""
# z points up, and the view is nearly along y, so that the channels of a crystal show.
_VIEW = Rotation.from_euler("zx", [-6, -85], degrees=True)
_HOST, _SOLVENT, _WALL = "#8c8c8c", "#b9d3e3", "#c9b48a"
_SOLVENT_SHARE = 0.7
_MOST_GROUPS = 8


@dataclass(frozen=True)
class _Group:
    name: str
    sites: Ints
    color: str
    scale: float


def picture(frame: Frame, record: Record | None) -> Figure:
    """The sites are spheres, seen in parallel projection."""
    figure = Figure(figsize=(3.2, 3.6))
    axes = figure.add_axes((0.01, 0.14, 0.98, 0.85), aspect="equal")
    axes.set_axis_off()
    seen = _VIEW.apply(frame.position)
    groups, diameters = _groups(frame, record), _diameters(frame, record)
    parts = [(g, g.sites[np.argsort(-seen[g.sites, 2])[:MOST_SITES]]) for g in groups]
    shown = np.concatenate([own for _, own in parts])
    widths = np.concatenate([g.scale * diameters[own] for g, own in parts])
    colors = np.concatenate([np.tile(to_rgb(g.color), (len(own), 1)) for g, own in parts])
    depth = seen[shown, 2]
    haze = 0.45 * (depth.max() - depth)[:, None] / (np.ptp(depth) or 1.0)
    colors += haze * (1 - colors)
    behind = np.concatenate([np.full(len(own), g.color == _SOLVENT) for g, own in parts])
    order = np.lexsort((depth, ~behind))  # a liquid would hide all that is in it
    spheres = EllipseCollection(
        widths[order],
        widths[order],
        0,
        units="xy",
        offsets=seen[shown[order], :2],
        offset_transform=axes.transData,
        facecolors=colors[order],
        edgecolors=0.5 * colors[order],
        linewidths=0.4 if len(shown) < MOST_SITES / 2 else 0.1,
        zorder=2,
    )
    axes.add_collection(spheres)
    keys: list[Line2D | Patch] = [
        Line2D([], [], ls="", marker="o", color=g.color, label=legend_name(g.name, most=14))
        for g in groups
    ]
    walls = bool(record and "walls" in record.case)
    _draw_box(axes, frame, walls, margin=float(widths.max()) / 2)
    keys += [Patch(color=_WALL, label="walls")] * walls
    style = {"frameon": False, "fontsize": 8.5, "handletextpad": 0.2, "columnspacing": 0.8}
    figure.legend(handles=keys, loc="lower center", ncols=3, handlelength=1.2, **style)
    return figure


def _draw_box(axes: Axes, frame: Frame, walls: bool, margin: float) -> None:
    fractions = np.array(list(product((-0.5, 0.5), repeat=3)))
    corners = _VIEW.apply(fractions @ frame.box.vectors)[:, :2]
    edges = [corners[[i, j]] for i, j in combinations(range(8), 2) if (i ^ j).bit_count() == 1]
    axes.add_collection(LineCollection(edges, colors="0.55", linewidths=0.6, zorder=1))
    for side in (0, 1) if walls else ():
        axes.add_patch(Polygon(corners[np.array([0, 2, 6, 4]) + side], color=_WALL, zorder=0))
    low, high = corners.min(axis=0) - margin, corners.max(axis=0) + margin
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


def _diameters(frame: Frame, record: Record | None) -> Floats:
    """Sigma if it is known, and else what the spacing of the particles suggests."""
    spacing = np.cbrt(frame.box.volume / max(len(frame.typeid), 200))
    types = record.case["model"]["types"] if record else {}
    sigma = np.array([types.get(name, {}).get("sigma", 0.0) for name in frame.types])
    return np.asarray(np.maximum(sigma, 0.5 * sigma.max() or 0.8 * spacing)[frame.typeid])


def _groups(frame: Frame, record: Record | None) -> list[_Group]:
    names = _names(frame, record)
    members = {name: np.flatnonzero(names == name) for name in np.unique(names).tolist()}
    groups = [_Group("host", members.pop(""), _HOST, 0.3)] if "" in members else []
    by_size = sorted(members, key=lambda name: -len(members[name]))
    moving = sum(map(len, members.values()))
    if len(members) > 1 and not groups and len(members[by_size[0]]) > _SOLVENT_SHARE * moving:
        groups.append(_Group(by_size[0], members.pop(by_size.pop(0)), _SOLVENT, 0.55))
    if rare := by_size[_MOST_GROUPS - 2 :]:
        members["others"] = np.concatenate([members.pop(name) for name in rare])
    order = [*record.species, *record.counts] if record else []
    listed = sorted(members, key=lambda name: [*order, name].index(name))
    return groups + [_Group(n, members[n], c, 0.7) for n, c in zip(listed, cycle(COLORS))]


def _names(frame: Frame, record: Record | None) -> NDArray[np.object_]:
    """For each site: its neutral species or polyatomic ion, else its type. Fixed ones have none."""
    names = np.array([name or "?" for name in frame.types], dtype=object)[frame.typeid]
    if record is None:
        return names
    model, case = record.case["model"], record.case
    # Molecules with the same types have the same sum of these.
    marks = np.random.default_rng(0).integers(2**30, size=len(frame.types))
    weights = dict(zip(frame.types, marks, strict=True))
    _, molecule = np.unique(frame.body, return_inverse=True)
    sums = np.bincount(molecule, marks[frame.typeid])[molecule]
    for name in sorted(model["species"], key=record.species.__contains__):
        own = sites(model, name)
        is_ion = len(own) == 1 and abs(total(model, name, "charge")) > NEUTRAL
        if "ions" not in model["species"][name] and not is_ion:
            names[sums == sum(weights.get(site, 0.5) for site in own)] = name
    if forms := [name for name, each in record.partners.items() if each["bound"]]:
        for name, found in molecules_in(frame, record).items():
            names[found] = name if found.shape[1] > 1 else names[found]
        for name in (name for name in forms if name in frame.types):
            names[frame.typeid == frame.types.index(name)] = name
    fixed = [*case["system"].get("fixed", ()), *case.get("walls", {}).get("fixed", ())]
    fixed += record.host["types"] if record.host else ()
    names[np.isin(np.array(frame.types), fixed)[frame.typeid]] = ""
    return names
