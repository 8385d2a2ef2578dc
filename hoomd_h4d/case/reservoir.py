"""What a `[reservoir]` asks for: its species, and one set of conditions for each of its points."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from hoomd_h4d.case.acidity import charges_of, with_acid_and_base
from hoomd_h4d.case.schema.case import CaseTable, ReservoirTable
from hoomd_h4d.case.schema.model import ModelTable
from hoomd_h4d.system import InputError, located
from hoomd_h4d.system.checks import require_known

_ROUNDING = 2e-3  # as in three thirds of 0.333
_SOLVENTS = "water", "solvent"
_CONCENTRATIONS = "molality", "molarity"
_LEAST_SALT = 1e-9


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """One point of a reservoir."""

    gas: dict[str, float] = field(default_factory=dict)
    """The mole fractions."""
    pressure: float | None = None
    humidity: float | None = None
    molality: dict[str, float] = field(default_factory=dict)
    molarity: dict[str, float] = field(default_factory=dict)
    solvent: str | None = None
    """The species of a humidity, or that in which the salts are. None if that is implicit."""
    open_solvent: bool = False
    dielectric: float | None = None
    beta_mu_error: float | None = field(default=None, compare=False)
    pH: float | None = None
    pKw: float | None = None
    acid: str | None = None
    """With a pH: the salt whose cation stands for H+. It is among the `salts`, perhaps with 0."""
    base: str | None = None
    """Likewise, that whose anion stands for OH-."""
    length_unit: float | None = None
    """In Å. With it, the molarities of a reduced model are in mol/L."""
    ln_k_error: float | None = field(default=None, compare=False)
    label: str = field(default="", compare=False)
    """What tells it from the other points of a list."""

    @property
    def salts(self) -> dict[str, float]:
        return self.molality or self.molarity

    @property
    def species(self) -> list[str]:
        """Those that the box trades with it."""
        return [*self.gas, *self.salts, *[self.solvent or ""] * self.open_solvent]

    def document(self) -> dict[str, Any]:
        given = {key: value for key, value in vars(self).items() if key != "label"}
        return {key: value for key, value in given.items() if value or isinstance(value, float)}


def conditions_in(table: CaseTable) -> list[Conditions]:
    """Of a case. There are none without a `[reservoir]`."""
    if table.reservoir is None:
        return []
    swells = table.pressure_coupling == "z"
    with located("reservoir"):
        points = conditions_of(table.reservoir, table.model, table.pressure, swells)
    for name in points[0].species:
        given = table.exchange[name].document() if name in table.exchange else {}
        for key in given.keys() & {"beta_mu", "fugacity"}:
            raise InputError(
                f"exchange.{name}.{key} cannot stand beside [reservoir], which sets it"
            )
        if "n_range" in given and points[0].pH is not None:
            raise InputError(f"exchange.{name}.n_range cannot go with a pH: give a list of pH")
        if "n_range" in given and len(points[0].species) > 1:
            raise InputError(
                f"exchange.{name}.n_range needs a [reservoir] of {name} alone, but this one has "
                f"{' and '.join(points[0].species)}"
            )
    return points


def conditions_of(
    table: ReservoirTable,
    model: ModelTable | None,
    box_pressure: float | None,
    swells: bool = False,
) -> list[Conditions]:
    """`box_pressure` is None at constant volume. Only a gas can do without a `model`.

    Layers that a box `swells` with take up solvent, as a pore does.
    """
    _check_kind(table, model)
    given: dict[str, Any] = table.document()
    if table.gas is not None:
        given["gas"] = _fractions(table.gas, model)
    if model is not None and given.keys() & {*_CONCENTRATIONS, "pH"}:
        key = "molality" if "molality" in given else "molarity"
        by_pH = table.acid, table.base
        given[key] = _salts(key, given[key], model, by_pH) if key in given else {}
        if table.pH is not None:
            given |= with_acid_and_base(key, given[key], table, model)
        _require_some(key, given)
        given["solvent"] = solvent = _solvent(table, model, required=key == "molality")
        given.setdefault("open_solvent", solvent is not None and (swells or box_pressure is None))
        if solvent is not None:
            given.setdefault("pressure", box_pressure or (1.0 if model.units == "real" else None))
            if given["pressure"] is None:
                raise InputError("give the pressure of the solution, since the case has none")
        for key in (k for k in ("pressure", "open_solvent") if given.get(k) and solvent is None):
            raise InputError(f"{key} has no meaning without a solvent")
        if table.dielectric and not (solvent and any(charges_of(model, solvent))):
            raise InputError("dielectric is for a solvent with charges: see model.dielectric")
    elif model is not None and table.humidity is not None:
        given |= {"solvent": _solvent(table, model, required=True), "open_solvent": True}
        if given["solvent"] in given.get("gas", ()):
            raise InputError(f"give {given['solvent']} either a humidity or a mole fraction")
    return [Conditions(**point, label=label) for label, point in _points(given)]


def _check_kind(table: ReservoirTable, model: ModelTable | None) -> None:
    given = table.document().keys()
    salts, others = given & {*_CONCENTRATIONS}, given & {"gas", "humidity"}
    for key in sorted(given & {"pKw", "acid", "base", "ln_k_error"}) if "pH" not in given else ():
        raise InputError(f"{key} has no meaning without a pH")
    salts = salts or given & {"pH"}
    if not (salts or others):
        raise InputError("it needs a gas, a humidity, a molality or a molarity, or a pH")
    if len(salts) + bool(others) > 1:
        raise InputError(f"{' and '.join(sorted(salts | others))} do not go together: give one")
    if "gas" in given and "pressure" not in given:
        raise InputError("a gas needs its pressure")
    if model is None and given - {"gas", "pressure"}:
        raise InputError(f"{min(given - {'gas', 'pressure'})} needs a model")
    if "gas" in given and model is not None and model.units != "real":
        raise InputError(
            'a gas needs units = "real". In reduced units, give a fugacity under [exchange.NAME]'
        )
    real = model is None or model.units == "real"
    if "length_unit" in given and (real or not given & {"molarity", "pH"}):
        raise InputError("length_unit is for a molarity or a pH in reduced units")
    if "pH" in given and not real and "length_unit" not in given:
        raise InputError(
            "a pH refers to mol/L, so in reduced units it needs length_unit, the unit of length "
            "in Å, such as 3.55. The molarity is then in mol/L too"
        )
    needless = {"open_solvent", "dielectric"} if others else set()
    if others == {"gas"}:
        needless |= {"solvent", "beta_mu_error"}
    elif others == {"humidity"} and model is not None and model.units == "real":
        needless |= {"pressure"}
    for key in sorted(needless & given):
        raise InputError(f"{key} has no meaning for a {' with a '.join(sorted(others))}")
    if others == {"humidity"} and "pressure" not in needless | given:
        raise InputError(
            "in reduced units, a humidity needs a pressure at which the solvent is liquid"
        )
    if isinstance(table.pressure, list) and "gas" not in given:
        raise InputError("only the pressure of a gas may be a list")


def _fractions(gas: str | dict[str, float], model: ModelTable | None) -> dict[str, float]:
    fractions = {gas: 1.0} if isinstance(gas, str) else gas
    if model is not None:
        for name in fractions:
            require_known("species", name, [n for n, entry in model.species.items() if entry.sites])
    if abs((total := sum(fractions.values())) - 1) > _ROUNDING:
        raise InputError(f"the mole fractions of gas add up to {total:g}, and not to 1")
    return {name: fraction / total for name, fraction in fractions.items()}


def _salts(
    key: str, given: Any, model: ModelTable, by_pH: Collection[str | None]
) -> dict[str, Any]:
    for name in given.keys() & by_pH if isinstance(given, dict) else ():
        raise InputError(f"the pH sets the {key} of {name}, so leave that out")
    salts = [name for name, entry in model.species.items() if entry.ions and name not in by_pH]
    if not salts:
        others = " but the acid or the base" * any(by_pH)
        raise InputError(f"{key} is that of a salt, and the model has none{others}")
    if not isinstance(given, dict) and len(salts) > 1:
        raise InputError(f"say which salt it is, as in {key} = {{ {salts[0]} = {given} }}")
    for name in (by_salt := given if isinstance(given, dict) else {salts[0]: given}):
        require_known("salt", name, salts)
    return by_salt


def _require_some(key: str, given: Mapping[str, Any]) -> None:
    """Only a salt that the pH adds to can do without."""
    for name, value in given[key].items():
        least = min(value) if isinstance(value, list) else value
        if least < _LEAST_SALT and name not in (given.get("acid"), given.get("base")):
            raise InputError(f"{key}.{name} should be greater than {_LEAST_SALT:g}, not {least:g}")


def _solvent(table: ReservoirTable, model: ModelTable, required: bool) -> str | None:
    ions = {ion for entry in model.species.values() for ion in entry.ions or ()}
    molecules = [name for name, entry in model.species.items() if entry.sites and name not in ions]
    neutral = [name for name in molecules if abs(sum(charges_of(model, name))) <= 0.1]
    if isinstance(table.solvent, str):
        require_known("solvent", table.solvent, neutral)
        return table.solvent
    usual = next((name for name in _SOLVENTS if name in neutral), None)
    if table.solvent is None and usual:
        return usual
    if table.solvent is None and neutral:
        implicit = "" if required else ", or solvent = false if it is implicit"
        raise InputError(f'name the solvent, as in solvent = "{neutral[0]}"{implicit}')
    if required:
        raise InputError("a molality or a humidity needs a solvent. Without one, give a molarity")
    return None


def _points(given: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Lists go in step, and a single number holds at every point."""
    flat = {
        (key, name): each
        for key, value in given.items()
        for name, each in (value.items() if isinstance(value, dict) else [("", value)])
    }
    lists = {place: value for place, value in flat.items() if isinstance(value, list)}
    if len(lengths := {len(values) for values in lists.values()}) > 1:
        raise InputError(f"its lists must be equally long, but have {sorted(lengths)} values")
    labels = list[str]()
    for index in range(math.prod(lengths)):
        point: dict[str, Any] = {}
        for (key, name), value in flat.items():
            value = value[index] if (key, name) in lists else value
            point[key] = point.get(key, {}) | {name: value} if name else value
        names = dict.fromkeys(key for key, _ in lists)
        label = "-".join([*names, *(f"{values[index]:.6g}" for values in lists.values())])
        if label in labels:
            raise InputError(f"it has the point {label} twice")
        labels.append(label)
        yield label, point
