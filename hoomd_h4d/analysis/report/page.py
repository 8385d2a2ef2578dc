"""`report.html`: one file, with no script and nothing to fetch."""

import base64
import io
import json
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
from matplotlib import rc_context
from matplotlib.figure import Figure

from hoomd_h4d.analysis.inside import traces
from hoomd_h4d.analysis.isotherm import Isotherm
from hoomd_h4d.analysis.overview import Overview
from hoomd_h4d.analysis.report import plots, tables
from hoomd_h4d.analysis.report.answer import Headline, answer, conditions, headlines
from hoomd_h4d.analysis.report.answer_plots import answer_figure, further_figure
from hoomd_h4d.analysis.report.columns import Columns, columns_of
from hoomd_h4d.analysis.report.files import write_text
from hoomd_h4d.analysis.report.picture import MOST_SITES, picture
from hoomd_h4d.analysis.report.reaction_tables import move_tables, titration_tables
from hoomd_h4d.analysis.report.relevance import relevant
from hoomd_h4d.analysis.report.reservoir_tables import one_point_hint, point_table, uptake_tables
from hoomd_h4d.analysis.report.tables import Cell, Table
from hoomd_h4d.system.errors import printable

_TEMPLATE = Path(__file__).with_name("page.html.jinja")
_IMAGES: dict[str, dict[str, Any]] = {
    "svg": {"metadata": {"Date": None}},
    "jpeg": {"dpi": 180, "bbox_inches": "tight", "pad_inches": 0.02, "pil_kwargs": {"quality": 82}},
}
_LONGEST_MODEL = 20_000  # characters
_TYPESET = {
    "overlap R_ov": "overlap",
    "osmotic": "osmotic coefficient",
    "chi_osmotic": "osmotic compressibility",
    "alpha_2": "α₂",
    "q -> 0": "q → 0",
    "ln gamma": "ln γ±",
    "Gibbs-Duhem chi^2": "Gibbs-Duhem χ²",
}


@dataclass(frozen=True)
class _Plot:
    caption: str
    figure: Figure


@dataclass(frozen=True)
class _Opening:
    """The answer: a curve or some numbers, the system beside them, and then sentences."""

    curve: _Plot | None = None
    numbers: Sequence[Headline] = ()
    conditions: str = ""
    picture: _Plot | None = None
    paragraphs: Sequence[list[str]] = ()


@dataclass(frozen=True)
class _Section:
    title: str
    tables: Sequence[Table] = ()
    plots: Sequence[_Plot] = ()
    introduction: str = ""
    has_keys: bool = False  # its rows are named as in a case file


_RESULTS = """N is the number of molecules in the box, or for a salt the number of neutral sets of
ions. βμ is the chemical potential divided by kT, and its excess is what it has beyond an ideal gas
of the same density. A trial is one attempt to insert or to delete, and the acceptance is the share
of trials that succeed."""
_REACTIONS = """A reaction's degree is its first product's share of its first reactant and its first
product together. In an ideal mixture, the product of the number densities, each to the power of its
change, is K. The excess of ln K is what a real mixture has beyond that."""
_LOADINGS = """A loading is all of a species that the host holds. The excess loading leaves out what
the gas outside has in as much room as helium finds in the host. N is the number in the box."""
_TRIALS = """A trial puts a molecule into the box or takes it out, either at once or in a short run
of MD called a flight. Its work βΔM is the βμ at which the trial would break even. Insertions mostly
cost more than the true βμ and deletions return less, and half of that gap is the dissipation. In a
good run the two distributions overlap, and the Crooks slope is within three errors of 1."""
_RANGE = """The run measures βμ for the steps from N to N + 1, and fits one smooth curve to them.
Π(N) follows from that curve: it is the relative probability of finding N in the box, if the box is
open to a reservoir at the stated βμ."""
_SPHERE = "Here N is the number in the sphere to which the trials are confined."
_SITES = """ A site is a peak of the density, in the coordinates of solute.pdb. Its occupancy is the
share of the frames that have a molecule there."""
_STRUCTURE = "These curves are averages over the frames of the trajectory."
_PROTOCOL = "These are all the settings of the run, with those that were left to their defaults."


def write_report(found: Overview, path: Path) -> None:
    """Write the page of one state point, one range or one isotherm."""
    found = relevant(found)
    columns, summaries = columns_of(found), [table for table, _ in move_tables(found)]
    held = [*titration_tables(found), *uptake_tables(found, columns), *tables.thermodynamics(found)]
    further = further_figure(found, columns)
    along = "curve" if found.titration else "isotherm"
    results = _Section(
        "Results",
        held + summaries if columns and columns.listed else summaries + held,
        [_Plot(f"More along the {along}, with one standard error.", further)] if further else [],
        _introduction(found, columns),
    )
    sections = [_spheres(found), results]
    sections += [_trials_of_reaction(found, name) for name in found.results.reactions]
    sections += [_trials(found, name) for name in found.results.species]
    if found.points:
        hint = printable(one_point_hint(found))
        sections.append(_Section("The points", [point_table(found)], (), hint))
    protocol = _PROTOCOL + " They are those of the first point." * bool(found.points)
    structure, curve = list(_structure(found)), answer_figure(found, columns)
    first = _Plot(printable(curve[1]), curve[0]) if curve else None
    if structure and not found.results.moves:  # all that a trajectory has to say
        first = structure.pop(0)
    sections += [
        _Section("Structure", (), structure, _STRUCTURE),
        _Section("Settings", list(_protocol(found)), (), protocol, has_keys=True),
    ]
    notes = [f"{name}: {note}" for name, x in found.results.moves.items() for note in x.notes]
    opening = _Opening(
        first,
        [] if first else headlines(found),
        conditions(found, columns),
        _picture(found),
        answer(found, columns, "±", "βμ"),
    )
    _write(path, found.sources, notes + found.warnings(), sections, opening)


def write_isotherm_report(found: Isotherm, sources: Sequence[Path], path: Path) -> None:
    """Write the page of runs at several concentrations."""
    caption = "Chemical potentials against the molality m, and the salt's activity coefficient."
    section = _Section("Against concentration", list(tables.isotherm_tables(found)))
    _write(path, sources, found.notes, [section], _Opening(_Plot(caption, plots.isotherm(found))))


def _introduction(found: Overview, columns: Columns | None) -> str:
    if columns and "excess_mol_per_kg" in columns.quantities:
        return _LOADINGS
    runs = [one.results for one in (found, *found.points.values())]
    parts = {_REACTIONS: any(x.reactions for x in runs), _RESULTS: any(x.species for x in runs)}
    return " ".join(text for text, applies in parts.items() if applies)


def _picture(found: Overview) -> _Plot | None:
    if not ((frame := found.last_frame) and len(frame.typeid)):
        return None
    # A run writes few frames if its trials are quick.
    caption = "The first frame" if found.record and not frame.step else "The last frame"
    if found.points:
        caption += f" of {[*found.points][-1]}"
    elif found.samples and found.samples.n_range:
        caption += ", at the lowest N of the range"
    elif found.samples and found.samples.measuring:
        measured = any(map(found.samples.measures, found.samples.species))
        caption += ", without the unit that the trials add" if measured else ", before the reaction"
    record = found.record
    if record and (maps := found.maps) and not (record.host or "walls" in record.case):
        centre = maps.solute.in_frame(frame, record).mean(axis=0)
        frame = replace(frame, position=frame.box.wrap(frame.position - centre))
        caption += f", centred on {maps.solute.species}"
    if len(frame.typeid) > MOST_SITES:
        caption += f". Of each kind, it shows up to {MOST_SITES:,} sites from the front"
    return _Plot(printable(f"{caption}."), picture(frame, record))


def _spheres(found: Overview) -> _Section:
    figures = []
    for name, each in found.results.species.items():
        if found.samples and each.inside:
            figure = plots.count_inside(traces(found.samples, name)[0], each.inside.distribution)
            caption = f"The amount of {name} in the sphere. It should cross its range many times."
            figures.append(_Plot(printable(caption), figure))
    introduction = _SPHERE + _SITES * bool(found.maps and found.maps.sites)
    return _Section("In the sphere", list(tables.sphere_tables(found)), figures, introduction)


def _trials_of_reaction(found: Overview, name: str) -> _Section:
    assert found.samples
    figures, samples, works = [], found.samples, found.works.get(name)
    if works:
        caption = "The works of forward and of reverse trials. Their curves should cross at ln K."
        figures.append(_Plot(caption, plots.work_distributions(works, reaction=True)))
    if len(rows := samples.reactions[name]) and not (samples.measures(name) or samples.n_range):
        figure = plots.product_count(rows, samples.stoichiometry.forms(name)[1])
        caption = (
            "The count of the first product. It should cross its range many times, and not drift."
        )
        figures.append(_Plot(caption, figure))
    content = list(tables.work_tables(name, works, reaction=True)) if works else []
    return _Section(f"Trials of {name}", content, figures)


def _trials(found: Overview, name: str) -> _Section:
    assert found.samples
    figures, rows, known = [], found.samples.species[name], found.results.species[name]
    if known.mean_n_by_count:
        caption = "Its mean amount beside the measured species, with a band of one standard error."
        plot = _Plot(caption, plots.beside_range(known.mean_n_by_count, name))
        return _Section(f"{name} along the range", (), [plot])
    if works := found.works.get(name):
        caption = "The works of insertions and of deletions. Their curves should cross at βμ."
        if works.log_ratio:
            caption += " The logarithm of their ratio should follow Crooks' line, of slope 1."
        figures.append(_Plot(caption, plots.work_distributions(works)))
    if len(rows) and not (known.measured or found.samples.n_range or found.samples.follows(name)):
        figure = plots.counts(rows, known, found.count_distributions.get(name))
        caption = "The number N in the box. It should cross its range many times, and not drift."
        figures.append(_Plot(caption, figure))
    content = list(tables.work_tables(name, works)) if works else []
    if known.log_pi:
        caption = "The fitted curve and what follows from it, with bands of one standard error."
        columns = columns_of(found)
        first_is_the_answer = not (columns and columns.is_curve and columns.answer)
        figure = plots.along_range(known, found.real, slice(int(first_is_the_answer), None))
        return _Section(f"The range of {name}", content, [*figures, _Plot(caption, figure)], _RANGE)
    is_first = name == next(iter(found.works), None)
    return _Section(f"Trials of {name}", content, figures, _TRIALS if is_first else "")


def _structure(found: Overview) -> Iterator[_Plot]:
    if (structure := found.structure) is None:
        return
    record = found.record
    length = {"real": "Å", "lj": "σ"}[record.units.name] if record else "length"
    # The shape of a host or a solute would own the curves at long range.
    shaped = bool((record and record.host) or found.maps) and not found.chosen_types
    q = f"$q$ (1/{length})"
    for quantity, x, y, caption in (
        ("pair_correlation", f"$r$ ({length})", "$g_{ij}(r)$", "Pair correlations."),
        (
            "running_structure_factor",
            f"$R$ ({length})",
            "$S_{ij}(R)$",
            "Running integrals of g(r). For a 1:1 salt's ions they end at its compressibility.",
        ),
        ("structure_factor", q, "$S_{ij}(q)$", "Partial structure factors."),
    ):
        if structure.pairs and (quantity == "pair_correlation" or not shaped):
            yield _Plot(caption, plots.partials(structure.pairs, quantity, x, y))
    if structure.number_structure_factor and not shaped:
        caption = "The structure factor of all particles, and that of any charges."
        yield _Plot(caption, plots.collective_structure_factors(structure, q))
    figure = plots.profiles(structure.density_profiles, structure.charge_profile, length)
    frames = structure.frames - structure.dropped
    yield _Plot(f"Profiles along z, from {frames} frames.", figure)


def _protocol(found: Overview) -> Iterator[Table]:
    settings = dict(found.settings or {})
    for name, table in settings.pop("exchange", {}).items():
        yield Table(f"Exchange of {name}", (), list(_flattened(table)))
    for name, table in settings.pop("reaction", {}).items():
        yield Table(f"Reaction {name}", (), list(_flattened(table)))
    if model := settings.pop("model", None):
        yield Table("Run", (), list(_flattened(settings)))
        rows = list(_flattened(model))
        if sum(len(key + value) for key, value in rows) > _LONGEST_MODEL:  # a protein's, say
            rows = [row for row in rows if "." not in row[0]] + [("the rest", "in resolved.toml")]
        yield Table("Model", (), rows)
    if record := found.record:
        yield Table("Software", (), list(_flattened({"engine": record.engine} | record.versions)))


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value if isinstance(value, str) else json.dumps(value, default=str)


def _write(
    path: Path,
    sources: Sequence[Path],
    notes: Sequence[str],
    sections: Sequence[_Section],
    opening: _Opening,
) -> None:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"cell": _cell, "label": _label, "image": _image}
    page = environment.from_string(_TEMPLATE.read_text(encoding="utf-8")).render(
        sources=[str(source) for source in sources],
        opening=opening,
        notes=notes,
        sections=[section for section in sections if section.tables or section.plots],
        version=version("hoomd-h4d"),
    )
    write_text(path, page)


def _cell(cell: Cell) -> str:
    text = tables.shown(cell, "±")
    return _TYPESET.get(text, text)


def _label(cell: Cell) -> str:
    """A row's or a column's name. Notes keep `beta_mu`, since they may mean the key."""
    text = re.sub(r"(?<![\w.])beta_mu\b", "βμ", _cell(cell))
    text = re.sub(r"(?<![\w.])ln_k\b", "ln K", text)
    return text.replace("xcess mu (", "xcess μ (").replace("/m3/", "/m³/")


def _image(figure: Figure, kind: str = "svg") -> str:
    """As an image of its own, in which nothing can run, and which the reader can save."""
    buffer = io.BytesIO()
    with warnings.catch_warnings(), rc_context({"svg.hashsalt": "hoomd-h4d"}):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables still show that name
        figure.savefig(buffer, format=kind, **_IMAGES[kind])
    media = kind.replace("svg", "svg+xml")
    return f"data:image/{media};base64,{base64.b64encode(buffer.getvalue()).decode()}"
