"""Results laid out as tables, for the terminal and the page alike."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from hoomd_h4d.analysis.estimates import MoveResults, Results, SpeciesResults, in_kcal
from hoomd_h4d.analysis.henry import Henry
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.system.errors import printable

if TYPE_CHECKING:  # `run` prints a summary, and should not wait for freud
    from hoomd_h4d.analysis.isotherm import Isotherm
    from hoomd_h4d.analysis.overview import Overview
    from hoomd_h4d.analysis.trajectory.density_map import Site
    from hoomd_h4d.estimators.works import Works

Cell = str | Estimate | None
_T = TypeVar("_T")
_STEPS_SHOWN, _COUNTS_SHOWN = 8, 16
ESTIMATES = {
    "acceptance": "acceptance",
    "beta_mu": "beta_mu",
    "beta_mu_excess": "excess beta_mu",
    "mu_excess_kj_per_mol": "excess mu (kJ/mol)",
    "mean_n": "mean N",
    "var_n": "variance of N",
    "chi_osmotic": "chi_osmotic",
}
DIRECTIONS = {False: ("insertion", "deletion"), True: ("forward", "reverse")}
"""By whether they are a reaction's."""
_ADSORPTION = {
    "loading_per_cell": "loading (per cell)",
    "loading_mol_per_kg": "loading (mol/kg)",
    "loading_mg_per_g": "loading (mg/g)",
    "excess_mol_per_kg": "excess loading (mol/kg)",
    "henry_per_cell": "Henry coefficient (per cell and unit of pressure)",
    "henry_mol_per_kg_pa": "Henry coefficient (mol/kg/Pa)",
    "heat_kt": "heat of adsorption (kT)",
    "heat_kj_per_mol": "heat of adsorption (kJ/mol)",
}
_HENRY = {
    "mol_per_l_atm": "Henry constant (mol/L/atm)",
    "mol_per_m3_pa": "Henry constant (mol/m3/Pa)",
    "ostwald_coefficient": "Ostwald coefficient",
    "solubility_mol_per_l": "solubility at 1 atm (mol/L)",
    "solubility_mole_fraction": "solubility at 1 atm (mole fraction)",
}
_ROUTES = {
    "fluctuations": "fluctuations",
    "works": "slope of beta_mu",
    "structure_factor": "q -> 0",
    "pair_integral": "integral of g(r)",
}
_SHAPES = {
    "mean": "mean",
    "width": "standard deviation",
    "skewness": "skewness",
    "alpha_2": "alpha_2",
    "overlap": "overlap R_ov",
    "acceptance": "predicted acceptance",
}


@dataclass(frozen=True)
class Table:
    """A titled table, whose header may be empty."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]


def shown(cell: Cell, plus_minus: str = "+/-") -> str:
    """A cell as text."""
    if isinstance(cell, Estimate):
        return cell.text(plus_minus)
    return "-" if cell is None else printable(cell)


def tally(results: MoveResults) -> str:
    """How many trials there were, and what became of them."""
    text = f"{results.trials} trials"
    if results.dropped:
        text += f", {results.dropped} of them dropped as equilibration"
    if results.blown:
        text += f", {results.blown} rejected because their flight blew up"
    return text


def summary(name: str, results: SpeciesResults, henry: Henry | None) -> Table:
    """The estimates of one species."""
    labels = ESTIMATES | ({"acceptance": "acceptance if it were open"} if results.measured else {})
    rows = [*_rows(results.adsorption, _ADSORPTION), *_rows(results, labels), *_rows(henry, _HENRY)]
    if results.error_from_reservoir:
        label = f"error of {'beta_mu' if results.measured else 'mean N'} from the reservoir alone"
        rows.append((label, f"{results.error_from_reservoir:.2g}"))
    rows += [(f"trials of {k} units together", str(n)) for k, n in sorted(results.leaps.items())]
    rows += [(f"beta_mu from flights of {k}", x) for k, x in results.beta_mu_by_units.items()]
    if (host := results.adsorption) and host.blocked_share:
        rows.append(("room left out, in sealed cages", f"{100 * host.blocked_share:.3g}%"))
    if results.n_range is not None:
        rows.append(("N visited", "{} to {}".format(*results.n_range)))
    if results.log_pi:
        rows += _range_rows(results)
    if curve := results.mean_n_by_count:
        means = some(list(zip(curve.x, curve.estimates(), strict=True)))
        rows += [(f"mean N, beside {n:.0f} of the measured", mean) for n, mean in means]
    if results.tau_n is not None and results.tau_n_error is not None:
        rows.append(
            ("correlation time of N (trials)", Estimate(results.tau_n, results.tau_n_error))
        )
    kind = "measured along a range" if results.log_pi else "measured at fixed N"
    return Table(f"{name}, {kind if results.measured else 'open'}: {tally(results)}", (), rows)


def sphere_tables(found: "Overview") -> Iterator[Table]:
    """The count in each sphere, and the sites that the frames show there."""
    for name, each in found.results.species.items():
        if not (inside := each.inside):
            continue
        rows = list(_rows(inside, {"mean_n": "mean N"}))
        if shares := inside.distribution:
            pairs = zip(shares.x, shares.estimates(), strict=True)
            rows += [(f"probability of {n:.0f}", share) for n, share in pairs][
                :: 1 + len(shares.x) // _COUNTS_SHOWN
            ]
        rows += [("N visited", "{} to {}".format(*inside.visited)), ("last N", str(inside.last))]
        yield Table(f"{name} in the sphere", (), [*rows, ("changes of N", str(inside.changes))])
    if maps := found.maps:
        for name, sites in maps.sites.items():
            title = f"Sites of {name} in the sphere, from {maps.frames} frames"
            rows = [(*(f"{x:.2f}" for x in one.position), _occupancy(one)) for one in sites]
            yield Table(title, ("x", "y", "z", "occupancy"), rows or [("none", "", "", "")])


def _occupancy(site: "Site") -> Cell:
    error = site.occupancy_error
    return f"{site.occupancy:.2f} so far" if error is None else Estimate(site.occupancy, error)


def _rows(found: object, labels: Mapping[str, str]) -> Iterator[Sequence[Cell]]:
    for key, label in labels.items() if found else ():
        if estimate := getattr(found, key):
            yield label, estimate
            if key.endswith("kj_per_mol"):
                yield label.replace("kJ", "kcal"), in_kcal(estimate)


def some(items: Sequence[_T]) -> list[_T]:
    """Evenly spaced, and the last."""
    return [*items[: -1 : max(len(items) // _STEPS_SHOWN, 1)], *items[-1:]]


def _range_rows(results: SpeciesResults) -> Iterator[Sequence[Cell]]:
    for n, beta_mu in some(list(results.beta_mu_fit.items())):
        yield f"beta_mu, {n} to {n + 1}", beta_mu
    if phases := results.coexistence:
        yield "beta_mu at coexistence", phases.beta_mu
        yield "density of the thin phase", phases.density_low
        yield "density of the dense phase", phases.density_high
        yield "pressure at coexistence", phases.pressure
    if activity := results.activity:
        yield "standard beta_mu", activity.standard
    if results.solubility:
        yield "solubility (molality)", results.solubility


def molality_tables(results: Results) -> Iterator[Table]:
    """For a salt's range: some points of its curves, as a large system would have them."""
    for name, found in results.species.items():
        if (curve := found.beta_mu_by_molality) is None or found.finite_size_correction is None:
            continue
        curves = {"beta_mu": curve}
        if activity := found.activity:
            curves |= {"ln gamma": activity.log_gamma, "osmotic": activity.osmotic_coefficient}
            curves["solvent activity"] = activity.solvent_activity
        columns: list[Sequence[Cell]] = [
            [f"{m:.4g}" for m in curve.x],
            *(each.estimates() for each in curves.values()),
            [f"{x:+.3f}" for x in found.finite_size_correction],
        ]
        rows = some(list(zip(*columns, strict=True)))
        header = "molality", *curves, "correction in beta_mu"
        yield Table(f"{name}, corrected for the size of the box", header, rows)


def thermodynamics(found: "Overview") -> Iterator[Table]:
    """Partition coefficients, compressibilities and Kirkwood-Buff integrals, where known."""
    yield from molality_tables(found.results)
    if found.partition_coefficients:
        yield Table("Partition coefficients", (), list(found.partition_coefficients.items()))
    if any(any(routes.values()) for routes in found.chi_osmotic.values()):
        yield Table(
            "Osmotic compressibility, by route",
            ("", *_ROUTES.values()),
            [(name, *map(chi.get, _ROUTES)) for name, chi in found.chi_osmotic.items()],
        )
    structure, routes = found.structure, [route for route in _ROUTES if route != "works"]
    if structure is None or not any(any(pair.kirkwood_buff.values()) for pair in structure.pairs):
        return
    frames = f"{structure.frames - structure.dropped} of {structure.frames} frames"
    for title, key in (
        (f"Kirkwood-Buff integrals, from {frames}", "kirkwood_buff"),
        ("Partial structure factors at q = 0", "structure_factor_at_zero"),
    ):
        rows = [("-".join(p.types), *map(getattr(p, key).get, routes)) for p in structure.pairs]
        yield Table(title, ("", *(_ROUTES[route] for route in routes)), rows)


def work_tables(name: str, works: "Works", reaction: bool = False) -> Iterator[Table]:
    """The shapes of the two distributions of the work, and what they say together."""
    sides = works.insert, works.delete
    rows: list[Sequence[Cell]] = [
        (label, *(getattr(side, key) for side in sides)) for key, label in _SHAPES.items()
    ]
    if any(side.outliers for side in sides):
        rows.append(("too far out for the moments", *(str(side.outliers) for side in sides)))
    yield Table(f"Works of {name}", ("", *DIRECTIONS[reaction]), rows)
    both = [
        ("mean dissipation (kT)", works.dissipation),
        ("acceptance if Gaussian", works.gaussian_acceptance),
        ("Crooks slope (should be 1)", works.crooks_slope),
    ]
    yield Table(f"Works of {name}, both directions", (), both)


def isotherm_tables(found: "Isotherm") -> Iterator[Table]:
    """One table for each species, and one for the fit."""
    molality = f"molality ({found.molality_unit})"
    activity, check = found.activity, found.gibbs_duhem
    for name, curve in found.beta_mu.items():
        columns: dict[str, Sequence[Cell]] = {molality: [f"{m:.4g}" for m in curve.x]}
        curves = {"beta_mu": curve}
        if name == found.salt and activity:
            curves["ln gamma"] = activity.log_gamma
        if name == found.solvent and check:
            curves["by Gibbs-Duhem"] = check.predicted
        columns |= {key: c.estimates() for key, c in curves.items()}
        if name == found.salt and activity:
            columns["Debye-Hückel"] = [f"{x:.3f}" for x in activity.limit.log_gamma(curve.x)]
        if len(curve.x):
            yield Table(name, list(columns), list(zip(*columns.values(), strict=True)))
    rows: list[Sequence[Cell]] = []
    if activity:
        rows += [
            ("standard beta_mu", activity.standard),
            ("highest power of m", str(len(activity.coefficients) - 1)),
            ("p of the fit", f"{activity.p_value:.2g}"),
        ]
    if check:
        misfit = f"{check.chi_squared:.1f} for {check.degrees_of_freedom} degrees of freedom"
        rows.append(("Gibbs-Duhem chi^2", f"{misfit}, p = {check.p_value:.2g}"))
    if rows:
        yield Table("Fit", (), rows)
