"""How much work comes before the first trial. Only the forecast needs to know."""

from hoomd_h4d.ensembles.escort import PILOT_FLIGHTS
from hoomd_h4d.ensembles.replicas import FLIGHTS
from hoomd_h4d.plan.plan import Plan
from hoomd_h4d.protocol.defaults import default_equilibration
from hoomd_h4d.system import State


def steps_to_prepare(plan: Plan, state: State, settling_steps: int) -> float:
    """From this equilibrated state on, in steps of its MD. A local flight counts for none."""
    total = 0.0
    for one, protocol in zip(plan.requests, plan.protocols, strict=True):
        flown, hasty, hastiest = (
            (each.flight.steps or 0) * (not each.flight.local)
            for each in (protocol, protocol.hasty(), protocol.hasty().hasty())
        )
        if one.n_range:
            total += (one.n_range[1] - protocol.count(state)) * (settling_steps + hastiest)
        elif not one.open:
            total += settling_steps + FLIGHTS * flown
            total += one.leaps * (2 * settling_steps + (one.leap or 1) * flown)
        if not (one.easing or plan.obstacle_to_easing(one)):
            total += PILOT_FLIGHTS * hasty
            total += 0 if one.n_range else 2 * default_equilibration(plan.model)
    measured = (one.flight for one in plan.reactions if one.flight and not one.open)
    return total + sum(settling_steps + FLIGHTS * (flight.steps or 0) for flight in measured)


def bodies_grown(plan: Plan, top: State) -> tuple[float, float]:
    """Summed over a range's replicas: up to this `top` one, and up to the last.

    A host's atoms count too, for what even an empty one costs.
    """
    assert plan.ranged and plan.ranged.n_range
    count, each = plan.protocol(plan.ranged).count(top), len(plan.ranged.unit.kinds)
    others = len(top) - each * count
    done, total = (n * (others + each * n / 2) for n in (count, plan.ranged.n_range[1]))
    return done, total
