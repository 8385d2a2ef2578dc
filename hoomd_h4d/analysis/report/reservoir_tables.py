"""The tables of what a box holds beside its reservoir: an isotherm, its ions, and its sources."""

from collections.abc import Iterator, Sequence

from hoomd_h4d.analysis.estimates import ReactionResults
from hoomd_h4d.analysis.overview import Overview
from hoomd_h4d.analysis.report.columns import Columns, with_unit
from hoomd_h4d.analysis.report.tables import Cell, Table, some
from hoomd_h4d.estimators.series import Column, Estimate


def uptake_tables(found: Overview, columns: Columns | None) -> Iterator[Table]:
    """Those that belong to the answer."""
    if columns and columns.listed:
        yield from _against_conditions(columns)
    else:
        yield from _ions(found)
        if found.isotherm and (ratios := found.isotherm[0].selectivity):
            yield Table("Selectivity", (), list(ratios.items()))
    if height := found.results.box_height:
        yield Table("Box", (), [(with_unit("mean height", "Å" * found.real), height)])
    if void := found.void_fraction:
        yield Table("Host", (), [("void fraction, by helium", f"{void:.3f}")])
    yield from _reservoir(found, columns)


def one_point_hint(found: Overview) -> str:
    """Where to find what the analysis of a curve leaves out."""
    folder = next(iter(found.points.values())).sources[0]
    return f"For the diagnostics of one point, analyse its folder alone: hoomd-h4d analyze {folder}"


def point_table(found: Overview) -> Table:
    """How each point of a curve was sampled."""
    species = [
        (label, name, each)
        for label, one in found.points.items()
        for name, each in one.results.moves.items()
    ]
    reactions = any(isinstance(each, ReactionResults) for *_, each in species)
    header = ["point", "species" + " or reaction" * reactions, "trials", "acceptance"]
    rows: list[list[Cell]] = [[*names, str(x.trials), x.acceptance] for *names, x in species]
    if any(each.error_from_reservoir for *_, each in species):
        header.append("error from the reservoir")
        for row, (*_, each) in zip(rows, species, strict=True):
            of = ("degree", "ln_k") if isinstance(each, ReactionResults) else ("N", "beta_mu")
            row.append(f"{each.error_from_reservoir:.2g} in {of[each.measured]}")
    return Table("Trials", header, rows)


def _against_conditions(columns: Columns) -> Iterator[Table]:
    conditions = [each for each in columns.conditions if each.varies] or columns.conditions
    given = [[f"{value:.4g}" for value in each.values] for each in conditions]
    for key, by_name in columns.quantities.items():
        rows = list(zip(*given, *map(cells, by_name.values()), strict=True))
        header = [*(each.label for each in conditions), *by_name]
        title = columns.label(key)
        title = title if title.startswith("beta_mu") else title[0].upper() + title[1:]
        yield Table(title, header, rows if columns.reservoirs else some(rows))


def cells(column: Column) -> list[Cell]:
    """What was given, and not sampled, has no error to show."""
    return [f"{each.value:.6g}" if each and not each.error else each for each in column]


def _ions(found: Overview) -> Iterator[Table]:
    if not (ions := (results := found.results).ions):
        return
    heads = {
        "count": "count",
        "molarity": with_unit("concentration", "mol/L" * found.real),
        "molality": with_unit("molality", "mol/kg" * found.real),
        "partition_coefficient": "partition coefficient",
    }
    every = {head: [getattr(ion, key) for ion in ions.values()] for key, head in heads.items()}
    known = {head: cells(column) for head, column in every.items() if any(column)}
    yield Table("Ions in the box", ("", *known), list(zip(ions, *known.values(), strict=True)))
    potentials = ("in mV", results.donnan_potential_mv), ("in kT/e", results.donnan_potential)
    if rows := [(unit, each) for unit, each in potentials if each]:
        yield Table("Donnan potential, against the reservoir", (), rows)


def _reservoir(found: Overview, columns: Columns | None) -> Iterator[Table]:
    if not (reservoirs := found.reservoirs):
        return
    fixed = [each for each in (columns.conditions if columns else ()) if not each.varies]
    rows: list[Sequence[Cell]] = [(each.label, f"{each.values[0]:g}") for each in fixed]
    if len(gas := reservoirs[0].asked.get("gas", {})) > 1:
        rows += [(f"mole fraction of {name}", f"{share:.4g}") for name, share in gas.items()]
    if len(reservoirs) == 1:
        [only] = reservoirs
        for name, value in only.beta_mu.items():
            beta_mu = Estimate(value, only.beta_mu_error.get(name, 0.0))
            rows.append((f"beta_mu of {name}", *cells([beta_mu])))
        rows += [(f"fugacity of {name} (atm)", f"{x:.5g}") for name, x in only.fugacity.items()]
    if pressure := reservoirs[0].saturation_pressure:
        label = with_unit("saturation pressure of the model", "atm" * found.real)
        rows.append((label, f"{pressure:.3g}"))
    rows += [("beta_mu from", source) for source in found.reservoir_sources]
    yield Table("Reservoir", (), rows)
