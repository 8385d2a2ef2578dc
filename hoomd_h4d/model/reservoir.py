"""A reservoir, in the terms of a laboratory and as chemical potentials."""

from dataclasses import asdict, dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Reservoir:
    """What `find_reservoir` returns. Give it to `hoomd_h4d.update.Exchange`.

    Each mapping is by the name of a species. Pressures are in atm, and in a reduced model every
    number is in reduced units.

    Example::

        air = hoomd_h4d.find_reservoir(298.15, gas={"N2": 0.79, "O2": 0.21}, pressure=1.0)
        print(air.beta_mu["O2"], air.fugacity["O2"])
    """

    asked: dict[str, Any]
    """The keys of ``[reservoir]`` that state it, with one value in place of any list."""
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

    @property
    def pressure(self) -> float | None:
        """Of the dry gas, or else of a vapour alone."""
        if self.fugacity:
            return float(self.asked["pressure"])
        return self.saturation_pressure and self.saturation_pressure * self.asked["humidity"]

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
