"""The tables of reactions."""

from collections.abc import Iterator, Sequence

from hoomd_h4d.analysis.estimates import ReactionResults
from hoomd_h4d.analysis.overview import Overview
from hoomd_h4d.analysis.report.reservoir_tables import cells
from hoomd_h4d.analysis.report.tables import Cell, Table, tally


def reaction_table(name: str, found: ReactionResults) -> Table:
    """The estimates of one reaction."""
    given = found.given_ln_k
    rows: list[Sequence[Cell]] = [
        ("acceptance if it were open" if found.measured else "acceptance", found.acceptance),
        ("ln_k, as given", None if given is None else f"{given:.6g}"),
        ("ln_k" if found.measured else "ln_k, back from the works", found.ln_k),
        ("excess ln_k", found.ln_k_excess),
        ("degree" + ", from the works" * found.degree_by_works, found.degree),
        ("apparent pKa", found.apparent_pka),
        ("selectivity coefficient", found.selectivity),
        ("ln of that", found.ln_selectivity),
    ]
    for label, by_partner in (
        ("mean count", found.counts),
        ("mole fraction", found.mole_fractions),
        ("equivalent fraction", found.equivalent_fractions),
    ):
        pairs = zip(by_partner, cells([*by_partner.values()]), strict=True)
        rows += [(f"{label} of {partner}", cell) for partner, cell in pairs]
    if found.error_from_reservoir:
        label = f"error of {'ln_k' if found.measured else 'the degree'} from the reservoir alone"
        rows.append((label, f"{found.error_from_reservoir:.2g}"))
    kind = "measured for one step" if found.measured else "open"
    title = f"{name} ({found.equation}), {kind}: {tally(found)}"
    return Table(title, (), [row for row in rows if row[1]])


def reaction_tables(found: Overview) -> Iterator[tuple[Table, list[str]]]:
    """Each with its notes."""
    for name, each in found.results.reactions.items() if found.results else ():
        yield reaction_table(name, each), each.notes
