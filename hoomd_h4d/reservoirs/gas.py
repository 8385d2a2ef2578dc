"""The fugacities of a real gas, from CoolProp's reference equations of state."""

import re
from collections.abc import Mapping
from functools import cache
from itertools import combinations
from typing import Any

import CoolProp.CoolProp as coolprop
from scipy import constants

from hoomd_h4d.model.reservoir import Reservoir
from hoomd_h4d.model.units import REAL
from hoomd_h4d.system import InputError

_BY_HAND = "You can also give its fugacity under [exchange.NAME] in place of [reservoir]"


def gas_reservoir(fractions: Mapping[str, float], pressure: float, temperature: float) -> Reservoir:
    """At this pressure in atm. A gas that would condense is refused."""
    fluids = [fluid_of(name) for name in fractions]
    if len(set(fluids)) < len(fluids):
        raise InputError(f"two of {', '.join(fractions)} are the same gas")
    _require_vapour(dict(zip(fluids, fractions.values(), strict=True)), pressure, temperature)
    try:
        state = _state(fluids)
        state.set_mole_fractions(list(fractions.values()))
        state.specify_phase(coolprop.iphase_gas)
        state.update(coolprop.PT_INPUTS, pressure * constants.atm, temperature)
        fugacity = {name: state.fugacity(i) / constants.atm for i, name in enumerate(fractions)}
    except ValueError as error:
        where = f"{' and '.join(fractions)} at {pressure:g} atm and {temperature:g} K"
        raise InputError(f"CoolProp finds no gas of {where}: {error}. {_BY_HAND}") from None
    return Reservoir(
        asked={},
        beta_mu={name: REAL.ideal_beta_mu(each, temperature) for name, each in fugacity.items()},
        fugacity=fugacity,
        molarity={name: x * state.rhomolar() * constants.liter for name, x in fractions.items()},
        sources=[f"CoolProp {coolprop.get_global_param_string('version')}"],
    )


def fluid_of(name: str) -> str:
    """CoolProp's name for the gas that has this name, or this formula."""
    if (fluid := _fluids().get(name.lower())) is None:
        raise InputError(f"CoolProp knows no gas {name!r}, as it does CO2 or methane. {_BY_HAND}")
    return fluid


@cache
def _fluids() -> dict[str, str]:
    """A formula counts only for an element, since isomers share any other."""
    found = dict[str, str]()
    for fluid in coolprop.FluidsList():
        names = [fluid, fluid.removeprefix("n-"), *coolprop.get_aliases(fluid)]
        formula = re.fullmatch(r"([A-Z][a-z])(_\{?1\}?)?", _constant(fluid, "formula"))
        found |= {name.lower(): fluid for name in [*names, *([formula[1]] if formula else ())]}
    return found


def _constant(fluid: str, key: str) -> str:
    return str(coolprop.get_fluid_param_string(fluid, key))


def _state(fluids: list[str]) -> Any:
    """Pairs that have no fitted mixing rule are given Lorentz and Berthelot's."""
    fitted = coolprop.get_global_param_string("mixture_binary_pairs_list").split(",")
    for pair in combinations(fluids, 2):
        a, b = (_constant(fluid, "CAS") for fluid in pair)
        if f"{a}&{b}" not in fitted and f"{b}&{a}" not in fitted:
            coolprop.apply_simple_mixing_rule(a, b, "Lorentz-Berthelot")
    return coolprop.AbstractState("HEOS", "&".join(fluids))


def _require_vapour(fractions: Mapping[str, float], pressure: float, temperature: float) -> None:
    """By Raoult's law. Below its triple point, a gas is judged by its supercooled liquid."""
    dew = dict[str, float]()
    for fluid, fraction in fractions.items():
        if temperature < (state := _state([fluid])).T_critical():
            try:
                state.update(coolprop.QT_INPUTS, 1, temperature)
            except ValueError:
                raise InputError(
                    f"{temperature:g} K is too cold for CoolProp's {fluid}. {_BY_HAND}"
                ) from None
            dew[fluid] = fraction * constants.atm / state.p()
    if pressure * sum(dew.values()) > 1:
        what = "saturation pressure" if len(fractions) == 1 else "dew point"
        raise InputError(
            f"{pressure:g} atm is above the {what} of {1 / sum(dew.values()):.4g} atm, at which "
            f"{max(dew, key=dew.__getitem__)} condenses at {temperature:g} K"
        )
