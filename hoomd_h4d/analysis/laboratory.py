"""What an open run holds, in the terms of a laboratory, and with the error of its reservoir."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import constants

from hoomd_h4d.analysis.composition import (
    NEUTRAL,
    bodies,
    concentrations,
    fixed_bodies,
    total,
    whole_units,
)
from hoomd_h4d.analysis.estimates import Ion, ReactionResults, Results, SpeciesResults
from hoomd_h4d.analysis.height import mean_height
from hoomd_h4d.analysis.joint_counts import JointCounts
from hoomd_h4d.analysis.partner_counts import PartnerCounts
from hoomd_h4d.analysis.reactions import add_composition, add_degree
from hoomd_h4d.analysis.reservoir_errors import Shift, moved_by, shifts_of
from hoomd_h4d.analysis.samples import Samples
from hoomd_h4d.analysis.selectivity import add_from_reservoir
from hoomd_h4d.analysis.solution import Solution
from hoomd_h4d.analysis.stoichiometry import Stoichiometry
from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.series import Estimate, NoEstimate, correlation
from hoomd_h4d.formats.record import Record
from hoomd_h4d.system import Floats


def in_laboratory_terms(samples: Samples, results: Results) -> Results:
    """Complete the `results` of the trials alone."""
    if samples.n_range:
        return results
    joint, record = JointCounts.of(samples), samples.record
    kT = record.kT_kj_per_mol if record else None
    reservoir = samples.reservoirs[0] if samples.reservoirs else None
    spreads = {n: math.sqrt(x.var_n.value) for n, x in results.species.items() if x.var_n}
    spreads |= {n: float(x.std()) for n in samples.reactions if len(x := samples.kept(n)["n"])}
    carry = _Carry(list(shifts_of(reservoir).values()), spreads, joint)
    for name, found in results.species.items():
        if found.measured and found.beta_mu:
            if error := _carried_into_measured(samples, name, carry.shifts):
                found.widen_beta_mu(error, kT)
        elif found.mean_n and found.var_n:
            _carry_into_counts(found, carry, name)
        found.inside = found.inside and found.inside.widened(carry.of(name))
        if record and found.adsorption and found.mean_n:
            found.adsorption.add_loading(record, name, found.mean_n)
    for name, reaction in results.reactions.items():
        _complete(reaction, samples, name, carry.shifts)
    results = replace(results, box_height=mean_height(samples, results))
    if record is None or samples.measuring:
        return results
    if record.host and len(record.species) > 1 and not samples.stoichiometry.reacting:
        _add_heats(results, record, joint)
    ions = _ions(record, samples, results, joint, carry)
    donnan = _donnan(record, ions)  # in which an error of both ions' density outside cancels
    for name, ion in ions.items():
        if reservoir and (ratio := ion.partition_coefficient):
            ratio = ratio.widened(ratio.value * reservoir.density_error(name))
            ions[name] = replace(ion, partition_coefficient=ratio)
    in_mv = donnan.times(1e6 * kT / constants.e / constants.N_A) if donnan and kT else None
    return replace(
        results, ions=ions, donnan_potential=donnan, donnan_potential_mv=in_mv, joint=joint
    )


def _complete(found: ReactionResults, samples: Samples, name: str, shifts: list[Shift]) -> None:
    if found.measured and found.ln_k:
        error = found.error_from_reservoir = _carried_into_measured(samples, name, shifts)
        found.ln_k = found.ln_k.widened(error)
        found.ln_k_excess = found.ln_k_excess and found.ln_k_excess.widened(error)
    elif found.in_equilibrium and not found.measured:
        counts = PartnerCounts.of(samples, name)
        if found.degree:
            add_degree(found, samples, name, counts)
        add_composition(found, samples, name, counts)
        add_from_reservoir(found, samples, name, counts)


@dataclass(frozen=True)
class _Carry:
    """The errors of a reservoir."""

    shifts: list[Shift]
    spreads: dict[str, float]
    """By move: the standard deviation of how far it has gone."""
    joint: JointCounts | None

    def of(self, name: str) -> float:
        """That of one species' beta_mu."""
        return math.hypot(*(shift.get(name, 0.0) for shift in self.shifts))

    def error(self, spread: float, counts: Floats | None, own: str | None = None) -> float:
        """Of a mean with this standard deviation. Without its `counts`, this is an upper bound."""
        parts = []
        for shift in self.shifts:
            if self.joint and list(shift) != [own] and counts is not None:
                moved = moved_by(shift, self.joint.units) + 0 * counts
                parts.append(spread * float(moved.std()) * correlation(counts, moved))
            else:
                most = sum(abs(x) * self.spreads.get(move, 0.0) for move, x in shift.items())
                parts.append(spread * most)
        return math.hypot(*parts)

    def units(self, name: str) -> Floats | None:
        return self.joint.units[name] if self.joint else None


def _carry_into_counts(found: SpeciesResults, carry: _Carry, name: str) -> None:
    assert found.mean_n and found.var_n
    if error := carry.error(math.sqrt(found.var_n.value), carry.units(name), name):
        share = error / found.mean_n.value
        found.error_from_reservoir = error
        found.mean_n = found.mean_n.widened(error)
        found.var_n = found.var_n.widened(share * found.var_n.value)


def _carried_into_measured(samples: Samples, name: str, shifts: list[Shift]) -> float:
    """Its slope against an open species' beta_mu is how many of those one step drives out."""
    rows, gained = samples.kept(name), {}
    for counts, other in zip(rows["open_n"].T, samples.opened, strict=True):
        sides = (
            counts[np.isfinite(counts) & (rows["inserting"] == side)] for side in (True, False)
        )
        smaller, larger = map(series.mean, sides)
        gained[other] = math.hypot(larger.value - smaller.value, larger.error, smaller.error)
    return math.hypot(*(sum(abs(x) * gained.get(n, 0.0) for n, x in one.items()) for one in shifts))


def _add_heats(results: Results, record: Record, joint: JointCounts | None) -> None:
    gases = [name for name, unit in record.species.items() if len(unit) == 1]
    try:
        if joint is None:
            raise NoEstimate("too short, or the run has no counts.csv")
        if not all(found.mean_n for found in results.species.values()):
            raise NoEstimate("since it takes the mean N of every open species")
        heats = joint.heats()
    except NoEstimate as reason:
        for name in gases:
            results.species[name].notes.append(f"no heat of adsorption, {reason}")
        return
    for name in gases:
        if adsorption := results.species[name].adsorption:
            adsorption.set_heat(record, heats[name])


def _ions(
    record: Record, samples: Samples, results: Results, joint: JointCounts | None, carry: _Carry
) -> dict[str, Ion]:
    """Each that moves, whether it comes from a salt or is a counter-ion."""
    model, found = record.case["model"], {}
    fixed = fixed_bodies(record)
    of_salts = {body for unit in record.species.values() if len(unit) > 1 for body in unit}
    charged = {
        b for b, n in record.counts.items() if n and abs(total(model, b, "charge")) > NEUTRAL
    }
    charged |= {n for n, x in record.partners.items() if abs(x["charge"]) > NEUTRAL}
    fixed |= {name for name, each in record.partners.items() if each["bound"]}
    if not (names := [body for body in record.counts if body in (of_salts | charged) - fixed]):
        return {}
    rows = samples.most_kept()
    volume = series.mean(rows["volume"]).times(record.units.molarity) if len(rows) else None
    solvent, outside = _solvent_mass(record, results), concentrations(record)
    for name in names:
        if (count := _count(record, results, joint, carry, name)) and volume:
            molarity = count.over(volume)
            ratio = molarity.times(1 / outside[name]) if outside[name] else None
            found[name] = Ion(count, molarity, solvent and count.over(solvent), ratio)
    return found


def _count(
    record: Record, results: Results, joint: JointCounts | None, carry: _Carry, body: str
) -> Estimate | None:
    units = {name: Counter(unit) for name, unit in record.species.items()}
    moves = Stoichiometry.of(record)
    for name in (name for name in moves.reacting if body in moves.changes[name]):
        return results.reactions[name].counts.get(body)
    if not (sources := [name for name, unit in units.items() if body in unit]):
        return Estimate(record.counts[body], 0.0)
    unit, mean = units[sources[0]], results.species[sources[0]].mean_n
    if mean and sum(bool(unit.keys() & other.keys()) for other in moves.changes.values()) == 1:
        spare = record.counts[body] - unit[body] * whole_units(record.counts, unit)
        return Estimate(spare + unit[body] * mean.value, unit[body] * mean.error)
    if joint is None or not all(results.species[name].mean_n for name in sources):
        return None
    whole = np.min([joint.bodies[each] // k for each, k in unit.items()], axis=0)
    if mean and moves.reacting and np.array_equal(joint.bodies[body], unit[body] * whole):
        return mean.times(unit[body])  # of a co-ion, which the salt's own rows show more often
    with series.noting(results.species[sources[0]].notes, f"count of {body}"):
        counts = joint.bodies[body]
        return joint.mean(body).widened(carry.error(float(counts.std()), counts))
    return None


def _solvent_mass(record: Record, results: Results) -> Estimate | None:
    """In the box, such that a count over it is a molality."""
    model, asked = record.case["model"], record.reservoirs[0].asked if record.reservoirs else {}
    names = [asked["solvent"]] if "solvent" in asked else ["water", "solvent"]
    if (name := next((each for each in names if each in model["species"]), None)) is None:
        return None
    count: Estimate | None = Estimate(whole_units(record.counts, bodies(model, name)), 0.0)
    count = results.species[name].mean_n if name in record.opened else count
    for reaction in results.reactions.values() if name not in record.opened else ():
        count = reaction.counts.get(next(iter(bodies(model, name))), count)
    return count.times(Solution(model, "", name).solvent_mass) if count and count.value else None


def _donnan(record: Record, ions: Mapping[str, Ion]) -> Estimate | None:
    """e psi / kT, as it would be if the main cation and anion felt nothing else.

    It is None where the ions that the reservoir has are neutral among themselves for good.
    """
    outside, reacting = concentrations(record), Stoichiometry.of(record).reacting
    charge = {n: total(record.case["model"], n, "charge") for n, c in outside.items() if c}
    if abs(sum(z * record.counts[name] for name, z in charge.items())) < 0.1 and not reacting:
        return None
    main = [
        max((n for n in charge if side * charge[n] > NEUTRAL), key=outside.__getitem__, default="")
        for side in (1, -1)
    ]
    plus, minus = (ions[n].partition_coefficient if n in ions else None for n in main)
    if not (plus and minus and plus.value and minus.value):
        return None
    errors = plus.error / plus.value, minus.error / minus.value
    # The two ions of a lone salt come and go together.
    together = sum(len(unit) > 1 for unit in record.species.values()) == 1
    error = abs(errors[0] - errors[1]) if together else math.hypot(*errors)
    error = sum(errors) if reacting else error  # a charge that draws one ion drives out the other
    found = Estimate(math.log(minus.value / plus.value), error)
    return found.times(1 / (charge[main[0]] - charge[main[1]]))
