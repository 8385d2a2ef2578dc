"""Tabulated pair forces and the reaction field, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import systems
from builtin_support import assert_forces, pair_curve, plan_for
from reference import Reference
from systems import lattice, make_engine

from hoomd_h4d.model.tabulated import PairCurve
from hoomd_h4d.system.box import Box
from hoomd_h4d.system.errors import InputError
from hoomd_h4d.system.state import State


def soft(r):
    return 12.5 * (1 - r / 1.4) ** 2 * 1.4, 25 * (1 - r / 1.4)


def yukawa(r):
    return 3 * np.exp(-r / 2) / r, 3 * np.exp(-r / 2) * (1 / r + 0.5) / r


def shifted_core(r):
    return 4 * ((r - 4) ** -12 - (r - 4) ** -6), 48 * (r - 4) ** -13 - 24 * (r - 4) ** -7


def curve_of(potential, r_min, r_cut):
    return pair_curve(lambda r: potential(r)[1], r_min, r_cut)


def two_at(distance, curve):
    model = replace(systems.ideal("A"), pair_curves={("A", "A"): curve}, cutoff=curve.r_cut + 1)
    state = State.at_rest(Box(40, 40, 40), [0, 0], [[0, 0, 0], [distance, 0, 0]])
    engine = make_engine(model, state)
    return engine.energy(state), engine.forces(state)[0][1, 0]


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize(
    ("potential", "r_min", "r_cut"), [(soft, 0, 1.4), (yukawa, 0.3, 15), (shifted_core, 4.6, 6.5)]
)
def test_a_pair_follows_its_curve_to_the_cutoff_and_no_further(potential, r_min, r_cut):
    curve = curve_of(potential, r_min, r_cut)
    shift = potential(r_cut)[0]
    exact = potential(curve.distances)[0] - shift
    assert curve.energy() == pytest.approx(exact, rel=1e-5, abs=1e-6)
    for r in np.linspace(r_min + 0.1, r_cut - 1e-4, 9):
        energy, force = potential(r)
        assert two_at(r, curve) == pytest.approx((energy - shift, force), rel=1e-3, abs=1e-5)
    assert two_at(r_cut + 1e-4, curve) == (0, 0)


@pytest.mark.usefixtures("instruction_set")
def test_a_core_is_finite_all_the_way_in():
    energy, force = yukawa(0.5)
    inside = energy - yukawa(3)[0] + 0.3 * force, force
    assert two_at(0.2, curve_of(yukawa, 0.5, 3)) == pytest.approx(inside, rel=1e-5)
    assert two_at(0, curve_of(soft, 0, 1.4)) == pytest.approx((soft(0)[0], 0), rel=3e-3)
    assert np.isfinite(two_at(1e-3, pair_curve(lambda r: r**-50, 0.01, 2))).all()


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("point", [1, 5, 10])
def test_each_pair_of_types_has_its_own_range_in_four_dimensions(point):
    terms = {("A", "A"): (soft, 1.4), ("B", "A"): (yukawa, 2.9), ("B", "C"): (yukawa, 1.7)}
    curves = {pair: curve_of(form, 0.2, r_cut) for pair, (form, r_cut) in terms.items()}
    model = systems.ideal("ABCD", {"bent": ("ABB", systems.BENT)})
    model = replace(model, pair_curves=curves, cutoff=2.9)
    state = lattice(model, (40, 12, 12), (5.0, 5.3, 5.6))
    plan = plan_for(model, state, pace=(9.0, 1.0))
    plan = replace(plan, flyers=np.array([45, 0]))
    altitude = np.zeros(len(state))
    altitude[plan.flyers] = plan.path.altitude[point]
    reference = Reference(model, state, altitude)
    name, flying = np.array(model.type_names)[reference.type], np.isin(reference.row, plan.flyers)

    def potential(i, j, r):
        energy, force = np.zeros((2, len(r)))
        for (a, b), (form, r_cut) in terms.items():
            acts = ((name[i] == a) & (name[j] == b)) | ((name[i] == b) & (name[j] == a))
            energy += acts * (r < r_cut) * (form(r)[0] - form(r_cut)[0])
            force += acts * (r < r_cut) * form(r)[1]
        scale = np.where(flying[i] | flying[j], plan.path.pair_scale[point], 1)
        return scale * energy, -scale * force

    energy, force = reference.pair_sum(2.9, potential)
    system = make_engine(model, state).flight_system(state, plan)
    assert system.energy(plan.path, point)[0] == pytest.approx(energy, rel=1e-6)
    assert_forces(system.forces(plan.path, point), reference.on_bodies(force), state)


@pytest.mark.parametrize("flight", [{}, {"electrostatics": "wolf", "coulomb_cutoff": 1.5}])
def test_a_reaction_field_replaces_the_ewald_sum_in_any_flight(flight):
    k, model = 0.03, systems.polar()
    model = replace(model, reaction_field=k, epsilon=0 * model.epsilon)
    state = lattice(model, (56, 4, 4), (5.1, 5.4, 5.8))
    plan, altitude, scale = plan_for(model, state, **flight), np.zeros(64), np.ones(64)
    altitude[plan.flyers], scale[plan.flyers] = plan.path.altitude[4], plan.path.real_charge[4]
    reference = Reference(model, state, altitude)
    q = reference.charge * scale[reference.row]

    def potential(i, j, r):
        shifted = 1 / r - 1 / 2.5 + k * (r**2 - 2.5**2)
        return q[i] * q[j] * shifted, q[i] * q[j] * (2 * k * r - 1 / r**2)

    energy, force = reference.pair_sum(2.5, potential)
    system = make_engine(model, state).flight_system(state, plan)
    assert system.energy(plan.path, 4)[2] == pytest.approx(energy, rel=1e-9)
    assert_forces(system.forces(plan.path, 4), reference.on_bodies(force), state)


@pytest.mark.parametrize(
    "arguments",
    [(1, 1, [1, 0]), (-1, 1, [1, 0]), (0, np.inf, [1, 0]), (0, 1, [1]), (0, 1, [np.nan, 0])],
)
def test_a_curve_that_means_nothing_is_refused(arguments):
    with pytest.raises(InputError, match="curve"):
        PairCurve(*arguments)


def test_a_model_that_says_two_things_is_refused():
    one, other = curve_of(soft, 0, 1.4), curve_of(yukawa, 0.5, 2)
    with pytest.raises(InputError, match="two pair curves"):
        replace(systems.ideal(), pair_curves={("A", "B"): one, ("B", "A"): other})
