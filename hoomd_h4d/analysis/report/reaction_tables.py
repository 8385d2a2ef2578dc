"""The tables of reactions."""

from collections.abc import Iterator, Sequence

from hoomd_h4d.analysis.estimates import ReactionResults
from hoomd_h4d.analysis.overview import Overview
from hoomd_h4d.analysis.report.reservoir_tables import cells
from hoomd_h4d.analysis.report.tables import Cell, Table, some, summary, tally

_STEPS_OF_PH, _MOST_ROWS = (0.1, 0.25, 0.5, 1.0), 17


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


def move_tables(found: Overview) -> Iterator[tuple[Table, list[str]]]:
    """Those of the reactions and then of the species, each with its notes."""
    for name, reaction in found.results.reactions.items():
        yield reaction_table(name, reaction), reaction.notes
    for name, species in found.results.species.items():
        yield summary(name, species, found.henry.get(name)), species.notes


def titration_tables(found: Overview) -> Iterator[Table]:
    """What all the points of a list of pH say together."""
    if not (curve := found.titration):
        return
    if any(curve.pka_at_half.values()):
        yield Table("Apparent pKa, where the degree is 1/2", (), list(curve.pka_at_half.items()))
    columns = {f"degree of {name}": each for name, each in curve.degree.items()}
    columns |= {f"partition of {ion}": each for ion, each in curve.partition_coefficient.items()}
    columns = {head: column for head, column in columns.items() if any(column)}
    known = [row for row in zip(curve.pH, *columns.values(), strict=True) if any(row[1:])]
    round_ = ([row for row in known if round(row[0] / step, 6) % 1 == 0] for step in _STEPS_OF_PH)
    chosen = next((rows for rows in round_ if 1 < len(rows) <= _MOST_ROWS), some(known))
    if rows := [(f"{pH:.4g}", *estimates) for pH, *estimates in chosen]:
        yield Table("Titration curve, from all points together", ("pH", *columns), rows)
