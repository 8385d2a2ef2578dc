"""A case with a `[reservoir]`, as the ordinary runs that answer it."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from hoomd_h4d.case.case import Case, rebuilt
from hoomd_h4d.case.reservoir import Conditions, conditions_in
from hoomd_h4d.case.titrations import Acid, acids_of, ideal_ions
from hoomd_h4d.formats import record
from hoomd_h4d.formats.record import Record, differences
from hoomd_h4d.model.reservoir import Reservoir
from hoomd_h4d.model.units import REAL
from hoomd_h4d.reservoirs.bulk import Liquid, Run
from hoomd_h4d.system import InputError, located
from hoomd_h4d.system.errors import printable


def reservoir_at(
    asked: Conditions, liquid: Liquid, run: Run, acids: Sequence[Acid] = ()
) -> Reservoir:
    """`liquid` is the user's whole model, and `run` makes any bulk run that is needed."""
    found = Reservoir(asked=asked.document())
    if asked.gas and asked.pressure:
        from hoomd_h4d.reservoirs.gas import gas_reservoir  # CoolProp takes seconds to load

        found = found.joined(gas_reservoir(asked.gas, asked.pressure, liquid.temperature))
    if asked.humidity or asked.salts:
        from hoomd_h4d.reservoirs.acidity import acidic_reservoir
        from hoomd_h4d.reservoirs.calibration import calibrated
        from hoomd_h4d.reservoirs.solution import solution_reservoir, vapour_reservoir

        real_vapour = asked.humidity and liquid.model["units"] == "real"
        liquid = replace(liquid, pressure=1.0 if real_vapour else asked.pressure)
        molar = REAL.molarity * (asked.length_unit or 1.0) ** 3
        if asked.length_unit:
            asked = replace(asked, molarity={n: c * molar for n, c in asked.molarity.items()})
        if asked.pH is not None:
            found = found.joined(acidic_reservoir(liquid, asked, molar, run))
            return calibrated(found, acids, asked, liquid, run)
        find = vapour_reservoir if asked.humidity else solution_reservoir
        found = found.joined(find(liquid, asked, run))
    return found


def liquid_of(case: Case) -> Liquid:
    """The case's model, without the Coulomb cutoff that its own box has led to."""
    model = case.table.model.document()
    if "coulomb_cutoff" in case.implied:
        del model["coulomb_cutoff"]
    return Liquid(model, case.table.temperature, None, case.preset)


def runs_of(
    case: Case, out: Path | None, run: Run, check: Callable[[Case], object]
) -> Iterator[tuple[Case, str]]:
    """Each ordinary case, with the name of its folder in `out`.

    Every point is found before the first run, so that none is refused hours later. `check` sees the
    case before any bulk run, for the same reason. A run that resumes keeps its reservoir.
    """
    if not (points := conditions_in(case.table)):
        yield case, ""
        return
    ranged = any(one.n_range and one.unit.name in points[0].species for one in case.exchanges)
    groups = {"": points} if ranged else {point.label: [point] for point in points}
    done, acids = set[Path](), acids_of(case.table, case.model, case.sides)

    def checked_run(bulk: Case, folder: Path) -> None:
        if not done:
            check(_opened(case, [_stand_in(case, points[0], acids)], "", 1))
        if folder not in done:  # all humidities have one liquid
            run(bulk, folder)
            done.add(folder)

    found = dict[str, list[Reservoir]]()
    for label, asked in groups.items():
        stored = None if out is None else _stored(out / label, asked, acids)
        try:
            found[label] = stored or [
                reservoir_at(point, liquid_of(case), checked_run, acids) for point in asked
            ]
        except InputError as error:
            placed = str(error).startswith(printable(f"{case.path}: "))  # by the check
            raise error if placed else type(error)(f"{case.path}: reservoir: {error}") from None
    for label, reservoirs in found.items():
        yield _opened(case, reservoirs, label, len(found)), label


def _stand_in(case: Case, point: Conditions, acids: Sequence[Acid]) -> Reservoir:
    """It has all that the real one will have, but with zeros."""
    return Reservoir(
        asked=point.document(),
        beta_mu=dict.fromkeys(point.species, 0.0),
        ions=ideal_ions(case.table, point) if acids else {},
        ln_k_excess={acid.name: 0.0 for acid in acids},
    )


def _stored(
    folder: Path, asked: Sequence[Conditions], acids: Sequence[Acid]
) -> list[Reservoir] | None:
    if not (path := folder / record.FILE_NAME).is_file():
        return None
    stored = Record.read(path).reservoirs
    if len(stored) != len(asked):
        raise InputError(f"{folder} holds a run with another [reservoir]: choose a new folder")
    for old, new in zip(stored, asked, strict=True):
        changes = [*differences(old.asked, new.document(), "reservoir")]
        for acid in acids if not changes else ():
            compound = acid.compound(acid.titration(old.ions), new.solvent)
            there = {key: getattr(old, key).get(acid.name) for key in ("pKa", "model_compound")}
            here = {"pKa": acid.pKa, "model_compound": compound and compound.name}
            changes += differences(there, here, f"reaction.{acid.name}")
        for change in changes:
            raise InputError(f"{folder} holds a run of another case: {change}. Choose a new folder")
    return stored


def _opened(case: Case, reservoirs: Sequence[Reservoir], label: str, runs: int) -> Case:
    """The runs share the case's minutes, and each has random numbers of its own."""
    document, first = case.table.document(), reservoirs[0]
    del document["reservoir"]
    for name, beta_mu in first.beta_mu.items():
        if "n_range" not in (table := document["exchange"].setdefault(name, {})):
            gas = name in first.fugacity
            table |= {"fugacity": first.fugacity[name]} if gas else {"beta_mu": beta_mu}
    for acid in acids_of(case.table, case.model, case.sides):
        titration = acid.titration(first.ions)
        reservoirs = [first := titration.entered(first, acid.name, acid.pKa)]
        table = acid.table.model_dump(exclude={"pKa", "model_compound"}, exclude_none=True)
        table |= {"reactants": [*titration.reactants], "products": [*titration.products]}
        document["reaction"][acid.name] = table | {"ln_k": first.ln_k[acid.name]}
    document["seed"] ^= zlib.crc32(label.encode()) << 24
    if "minutes" in document["run"]:
        document["run"]["minutes"] /= runs
    with located(case.path):
        return rebuilt(replace(case, reservoirs=tuple(reservoirs)), document)
