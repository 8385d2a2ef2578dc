"""All that is known of one state point: from its trials, from its frames, and against a bulk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hoomd_h4d.analysis.composition import bodies, sites
from hoomd_h4d.analysis.counts import REACTING
from hoomd_h4d.analysis.estimates import Results
from hoomd_h4d.analysis.henry import Henry, henry_in_liquid
from hoomd_h4d.analysis.inside import traces
from hoomd_h4d.analysis.laboratory import in_laboratory_terms
from hoomd_h4d.analysis.partition import against_bulk
from hoomd_h4d.analysis.ranges import Question
from hoomd_h4d.analysis.results import results_of
from hoomd_h4d.analysis.samples import Samples, load_samples
from hoomd_h4d.analysis.spans import by_span
from hoomd_h4d.analysis.titration import Titration, titration_of
from hoomd_h4d.analysis.uptake import Point, points_of
from hoomd_h4d.estimators.bennett import as_of_one_unit
from hoomd_h4d.estimators.blocks import Curve
from hoomd_h4d.estimators.fluctuations import count_distribution
from hoomd_h4d.estimators.series import Estimate, NoEstimate, noting
from hoomd_h4d.estimators.works import Works, describe_works
from hoomd_h4d.formats import trajectory_writer
from hoomd_h4d.formats.point_folders import point_folders, system_of
from hoomd_h4d.formats.record import RESOLVED_FILE_NAME, Record, differences
from hoomd_h4d.formats.structures.gsd_frame import is_gsd
from hoomd_h4d.formats.toml_file import read_toml
from hoomd_h4d.formats.trajectory_reader import Frame, last_frame
from hoomd_h4d.formats.walker_folders import with_walkers
from hoomd_h4d.model.reservoir import Reservoir
from hoomd_h4d.system import InputError

if TYPE_CHECKING:  # `run` prints a summary, and should not wait for freud
    from hoomd_h4d.analysis.trajectory.density_map import Maps
    from hoomd_h4d.analysis.trajectory.long_range_limits import ByRoute
    from hoomd_h4d.analysis.trajectory.structure import Structure

ROUTES = ("fluctuations", "works", "structure_factor", "pair_integral")
_MOST_SOLUTE_TYPES = 6


@dataclass
class Overview:
    """Everything that `analyze` reports. A part is missing where its data are."""

    sources: Sequence[Path]
    samples: Samples | None = None
    results: Results = field(default_factory=Results)
    settings: dict[str, Any] | None = None
    """The first run's resolved case."""
    works: dict[str, Works] = field(default_factory=dict)
    count_distributions: dict[str, Curve] = field(default_factory=dict)
    structure: "Structure | None" = None
    maps: "Maps | None" = None
    chosen_types: bool = False
    """Whether the user named the types of that structure."""
    last_frame: Frame | None = None
    """Of the first run, or of the last point."""
    chi_osmotic: dict[str, "ByRoute"] = field(default_factory=dict)
    henry: dict[str, Henry] = field(default_factory=dict)
    partition_coefficients: dict[str, Estimate | None] = field(default_factory=dict)
    isotherm: list[Point] = field(default_factory=list)
    """For a `[reservoir]`."""
    points: dict[str, "Overview"] = field(default_factory=dict)
    """If each of its points has a run of its own, these take the place of the rest."""
    titration: Titration | None = None
    """If those points differ in their pH."""
    notes: list[str] = field(default_factory=list)

    @property
    def record(self) -> Record | None:
        """That of the first run, if it has one."""
        first = next(iter(self.points.values()), self)
        return first.samples.record if first.samples else None

    @property
    def real(self) -> bool:
        """Whether its units are known to be real ones."""
        return bool(self.record and self.record.kT_kj_per_mol)

    @property
    def reservoirs(self) -> list[Reservoir]:
        """Those of `isotherm`. A script's log may have one too."""
        runs = [one.samples for one in self.points.values()] or [self.samples]
        return [reservoir for run in runs if run for reservoir in run.reservoirs]

    @property
    def reservoir_sources(self) -> list[str]:
        return list(dict.fromkeys(source for each in self.reservoirs for source in each.sources))

    @property
    def void_fraction(self) -> float | None:
        return self.record.host.get("void_fraction") if self.record and self.record.host else None

    def warnings(self) -> list[str]:
        """The notes that do not belong to one species' results, and all those of the points."""
        if self.points:
            own = self.titration.notes if self.titration else []
            return _notes_of_points(self.points) + own + self.notes
        works = [f"{name}: {note}" for name, each in self.works.items() for note in each.notes]
        return works + (self.structure.notes if self.structure else []) + self.notes


def outline(sources: Sequence[Path], question: Question | None = None) -> Overview:
    """The answers of runs, without their diagnostics."""
    if any(map(point_folders, sources)):
        return _of_points(sources)
    samples = load_samples(sources)
    if samples.n_range is None:
        _refuse_question(question)
    results = in_laboratory_terms(samples, results_of(samples, question))
    found = Overview(sources, samples, results, isotherm=points_of(samples, results))
    for name, each in results.species.items():
        if henry := henry_in_liquid(samples, name, each):
            found.henry[name] = henry
    if (resolved := sources[0] / RESOLVED_FILE_NAME).is_file():
        found.settings = read_toml(resolved)
    return found


def overview(
    sources: Sequence[Path],
    bulk: Path | None = None,
    types: Sequence[str] | None = None,
    trials_only: bool = False,
    question: Question | None = None,
) -> Overview:
    """`sources` are runs of one state point or one `[reservoir]`, or else GSD files of one."""
    points = max(map(point_folders, sources))
    if points and (bulk or types or question not in (None, Question())):
        raise InputError(f"that option needs one point, such as {points[0]}")
    files = [path for path in sources if path.is_file() and is_gsd(path)]
    if files and len(files) < len(sources):
        raise InputError("give either runs or GSD files, not both")
    if files and (bulk or trials_only):
        option = "--bulk" if bulk else "--trials-only"
        raise InputError(f"{option} needs a run's folder or its log of trials, not a GSD file")
    if files:
        _refuse_question(question)
    found = Overview(sources) if files else outline(sources, question)
    samples, results, found.chosen_types = found.samples, found.results, bool(types)
    ranged = samples is not None and samples.n_range is not None
    if types and ranged:
        raise InputError("--types needs a trajectory of one state point, and this is a range of N")
    if samples:
        for name in () if ranged else samples.species:
            _add_species(found, samples, name)
        for name, reaction in () if ranged else results.reactions.items():
            _add_works(found, samples, name, reaction.ln_k)
        if bulk is not None:
            found.partition_coefficients, notes = against_bulk(samples, results, bulk)
            found.notes += notes
    if not trials_only:
        folder = [found, *found.points.values()][-1].sources[0]
        _add_last_frame(found, files[0] if files else folder / trajectory_writer.FILE_NAME)
    if not (trials_only or ranged or points):
        _add_maps(found)
        files = files or [path / trajectory_writer.FILE_NAME for path in with_walkers(sources)]
        with noting(found.notes, "structure"):
            _add_structure(found, files, types)
    if samples and not samples.record and not found.structure:
        _withhold_chi(found)
        if samples.species and (samples.opened or not samples.measuring):
            found.notes.append("no chi_osmotic: only a script's trajectory shows what is closed")
    return found


def _refuse_question(question: Question | None) -> None:
    if question and question.dielectric is not None:
        raise InputError("--dielectric goes with --isotherm, or with a run that has an n_range")
    if question not in (None, Question()):
        raise InputError("--beta-mu, --fugacity and --solid need a run with an n_range")


def _of_points(sources: Sequence[Path]) -> Overview:
    """Points of the same name are pooled."""
    by_name = dict[str, list[Path]]()
    for source in sources:
        if not (folders := point_folders(source)):
            raise InputError(f"{source} holds no points of a [reservoir], as the others do")
        for folder in folders:
            by_name.setdefault(folder.name, []).append(folder)
    each = {name: outline(folders) for name, folders in by_name.items()}
    systems = {name: system_of(one.record) for name, one in each.items() if one.record}
    for name, system in systems.items():
        for reason in differences(next(iter(systems.values())), system):
            raise InputError(f"{name} is not on one curve with {next(iter(systems))}: {reason}")
    if not all(one.isotherm for one in each.values()):
        raise InputError(f"the runs in {sources[0]} have no [reservoir]: analyse them one by one")
    points = dict(sorted(each.items(), key=lambda item: item[1].isotherm[0].order))
    found = Overview(sources, settings=next(iter(points.values())).settings, points=points)
    found.isotherm = [one.isotherm[0] for one in points.values()]
    runs = [(one.samples, one.results) for one in points.values() if one.samples]
    found.titration = titration_of(runs)
    return found


def _notes_of_points(points: Mapping[str, Overview]) -> list[str]:
    """Each once, with the places where it holds unless that is everywhere."""
    every = {
        f"{label}, {name}": each.notes
        for label, one in points.items()
        for name, each in one.results.moves.items()
    }
    places = {n: [p for p in every if n in every[p]] for notes in every.values() for n in notes}
    return [n if len(at) == len(every) else f"{'; '.join(at)}: {n}" for n, at in places.items()]


def _add_last_frame(found: Overview, file: Path) -> None:
    try:
        found.last_frame = last_frame(file) if file.is_file() else None
    except InputError as error:
        found.notes.append(f"no picture: {error}")


def _add_works(found: Overview, samples: Samples, name: str, measured: Estimate | None) -> None:
    rows = samples.kept(name)
    rows = by_span(rows)[0] if samples.measures(name) else rows
    beta_mu = samples.reservoir(name)
    if beta_mu is None and measured:
        beta_mu = measured.value
    works = as_of_one_unit(rows["beta_work"], rows["units"], beta_mu or 0.0)
    shown = (rows["units"] == 1) | (beta_mu is not None)
    try:
        found.works[name] = describe_works(works[shown], rows["inserting"][shown], beta_mu)
    except NoEstimate as reason:
        found.notes.append(f"{name}: no distributions of the work, {reason}")


def _add_species(found: Overview, samples: Samples, name: str) -> None:
    known = found.results.species[name]
    _add_works(found, samples, name, known.beta_mu)
    if known.mean_n:
        found.count_distributions[name] = count_distribution(samples.kept(name)["n"])
    if known.measured or samples.walls:
        return
    routes = {"fluctuations": known.by_histogram, "works": known.by_works}
    found.chi_osmotic[name] = dict.fromkeys(ROUTES) | {
        route: counts.chi_osmotic for route, counts in routes.items() if counts
    }


def _withhold_chi(found: Overview) -> None:
    for known in found.results.species.values():
        known.withhold_chi()
    found.chi_osmotic = {name: dict.fromkeys(ROUTES) for name in found.chi_osmotic}


def _add_maps(found: Overview) -> None:
    from hoomd_h4d.analysis.trajectory.density_map import density_maps
    from hoomd_h4d.analysis.trajectory.solute import Solute

    samples, results, record = found.samples, found.results, found.record
    if not (samples and record and (solute := Solute.of(record))):
        return
    firsts = dict(zip(samples.folders, samples.dropped, strict=True))
    for one in (one for name in record.in_spheres for one in traces(samples, name)):
        firsts[one.folder] = max(firsts[one.folder], int(one.trial[one.kept.argmax()]))
    runs = [(folder / trajectory_writer.FILE_NAME, first) for folder, first in firsts.items()]
    mixed = [name for name, each in results.species.items() if each.inside and each.inside.mean_n]
    try:
        found.maps = density_maps(record, solute, runs, mixed)
        found.notes += found.maps.notes
    except (NoEstimate, InputError) as reason:
        found.notes.append(f"no density map, {reason}")


def _add_structure(found: Overview, files: Sequence[Path], types: Sequence[str] | None) -> None:
    from hoomd_h4d.analysis.trajectory.structure import analyze_trajectory

    if absent := [file for file in files if not file.is_file()]:
        raise NoEstimate(f"there is no {absent[0]}")
    samples, species, first_steps, solvent = found.samples, None, None, None
    for name in samples.opened if samples else ():
        own, reaction = found.results.species.get(name), found.results.reactions.get(name)
        if not (own.mean_n if own else reaction and reaction.in_equilibrium):
            raise NoEstimate(f"since it depends on the count of {name}, whose mean is not known")
    reacting = bool(samples and samples.stoichiometry.reacting)
    if samples and (record := samples.record):  # only then is a frame's step a number of trials
        model, first_steps = record.case["model"], samples.dropped
        present = [n for n in model["species"] if all(map(record.counts.get, bodies(model, n)))]
        species = {name: sites(model, name) for name in [*record.species, *present]}
        solvent = _without_solutes(record, present)
    follows = samples and any(map(samples.follows, samples.species))
    structure = found.structure = analyze_trajectory(
        *files,
        types=types or solvent,
        species=species,
        first_steps=first_steps,
        walls=samples is not None and samples.walls,
        uniform=solvent is None and not (reacting or follows),
    )
    if reacting and not (samples and samples.walls):
        structure.notes.append(f"no Kirkwood-Buff integrals, {REACTING}")
    if structure.fixed_amounts and samples:  # a script's log alone does not show them
        _withhold_chi(found)
    for name, by_frames in structure.chi_osmotic.items():
        routes = found.chi_osmotic.setdefault(name, dict.fromkeys(ROUTES))
        for route, estimate in by_frames.items():
            routes[route] = routes[route] or estimate  # there are more trials than frames


def _without_solutes(record: Record, present: Sequence[str]) -> list[str] | None:
    """The types to analyse, if a solute from a topology has so many that they would hide these."""
    model = record.case["model"]
    solutes = [n for n in present if "labels" in model["species"][n] and n not in record.species]
    if len({site for name in solutes for site in sites(model, name)}) <= _MOST_SOLUTE_TYPES:
        return None
    others = (site for name in present if name not in solutes for site in sites(model, name))
    return list(dict.fromkeys(others)) or None
