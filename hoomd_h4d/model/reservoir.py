"""A reservoir, in the terms of a laboratory and as chemical potentials."""

from dataclasses import asdict, dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Reservoir:
    """What `find_reservoir` returns. Give it to `hoomd_h4d.update.Exchange`.

    Each mapping is by the name of a species, an ion or a reaction. Pressures are in atm, and in a
    reduced model every number but those that were `asked` is in reduced units.

    Example::

        air = hoomd_h4d.find_reservoir(298.15, gas={"N2": 0.79, "O2": 0.21}, pressure=1.0)
        print(air.beta_mu["O2"], air.fugacity["O2"])
    """

    asked: dict[str, Any]
    """The keys of ``[reservoir]`` that state it, with one value in place of any list, such as
    ``asked["pH"]``."""
    beta_mu: dict[str, float] = field(default_factory=dict)
    """The chemical potentials divided by kT."""
    beta_mu_error: dict[str, float] = field(default_factory=dict)
    """The standard errors of those that were measured."""
    fugacity: dict[str, float] = field(default_factory=dict)
    """Of the gases."""
    molality: dict[str, float] = field(default_factory=dict)
    """Of the salts [mol/kg]."""
    molarity: dict[str, float] = field(default_factory=dict)
    """Of all species [mol/L]."""
    saturation_pressure: float | None = None
    """With a humidity: that of the model's liquid, if its vapour were ideal."""
    sources: list[str] = field(default_factory=list)
    """Where the chemical potentials come from."""
    ions: dict[str, dict[str, Any]] = field(default_factory=dict)
    """With a pH: each ion's ``charge`` and ``ln_density``, and whether it may be the ``counter``
    ion of an acid or a base. In an implicit solvent also its ``beta_mu``, the ``shares`` that
    this takes of a change in each salt's, and the ``ln_density_error`` of the acid or base."""
    pKa: dict[str, float] = field(default_factory=dict)
    """Of the reactions that are titrated in it."""
    ln_k: dict[str, float] = field(default_factory=dict)
    """Of the same reactions with their counter-ions, at this pH. Each rises by ln 10 with a unit of
    pH if its first product is the more negative form, and else falls."""
    ln_k_shares: dict[str, dict[str, float]] = field(default_factory=dict)
    """By reaction and salt: the slope of `ln_k` against an error in that salt's `beta_mu`."""
    model_compound: dict[str, str] = field(default_factory=dict)
    """The species on which a reaction was calibrated."""
    ions_gained: dict[str, dict[str, int]] = field(default_factory=dict)
    """By how much the reaction that was calibrated changes the count of each ion."""
    ln_k_excess: dict[str, float] = field(default_factory=dict)
    """What the reaction of that species has beyond the ideal part of its ln K."""
    ln_k_error: dict[str, float] = field(default_factory=dict)
    """The standard error of that, and so of `ln_k`. It is independent of `beta_mu_error`, and the
    points of a list of pH share it."""

    @property
    def pressure(self) -> float | None:
        """Of the dry gas, or else of a vapour alone."""
        if self.fugacity:
            return float(self.asked["pressure"])
        return self.saturation_pressure and self.saturation_pressure * self.asked["humidity"]

    def density_error(self, ion: str) -> float:
        """As a share of that ion's density."""
        return float(self.ions.get(ion, {}).get("ln_density_error", 0.0))

    def joined(self, other: "Reservoir") -> "Reservoir":
        """With the species of another too."""
        own, more = asdict(self), asdict(other)
        tables = {key: own[key] | more[key] for key in own if isinstance(own[key], dict)}
        saturation = self.saturation_pressure or other.saturation_pressure
        sources = [*self.sources, *other.sources]
        return Reservoir(**tables, saturation_pressure=saturation, sources=sources)

    def document(self) -> dict[str, Any]:
        """As TOML or JSON can hold it."""
        return {key: value for key, value in asdict(self).items() if value}
