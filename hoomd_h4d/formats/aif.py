"""The adsorption information file (AIF) of Evans et al., Langmuir 37, 4222 (2021)."""

from collections.abc import Mapping, Sequence

from gemmi import cif

from hoomd_h4d.system.errors import printable

_DICTIONARY = "d546195"  # the version of the data names that pyGAPS reads


def aif_text(
    about: Mapping[str, str | float], columns: Mapping[str, Sequence[float]], relative: bool
) -> str:
    """One isotherm of absolute loadings, in K and mol/kg.

    Args:
        about: Data items, by their names without the first underscore.
        columns: By their names without `_adsorp_`.
        relative: Whether a pressure is a share of the saturation pressure, and not in atm.
    """
    items = {
        "audit_aif_version": _DICTIONARY,
        **about,
        "exptl_method": "simulation",
        "exptl_isotherm_type": "absolute",
        "units_temperature": "K",
        "units_pressure": "relative" if relative else "atm",
        "units_mass": "kg",
        "units_loading": "mol/kg",
        # pyGAPS 4.6 fails to parse the standard units, and takes these in their place.
        "pygaps_temperature_unit": "K",
        "pygaps_pressure_mode": "relative" if relative else "absolute",
        "pygaps_pressure_unit": "None" if relative else "atm",
        "pygaps_material_basis": "mass",
        "pygaps_material_unit": "kg",
        "pygaps_loading_basis": "molar",
        "pygaps_loading_unit": "mol",
    }
    document = cif.Document()
    block = document.add_new_block("isotherm")
    for name, value in items.items():
        block.set_pair(f"_{name}", cif.quote(printable(str(value))))
    loop = block.init_loop("_adsorp_", list(columns))
    loop.set_all_values([[repr(float(value)) for value in each] for each in columns.values()])
    return document.as_string()
