"""A species is one stereoisomer, with all its conformations."""

import numpy as np
import pytest
from chains import torsion
from hydrocarbons import (
    CORES,
    KT,
    butene,
    case_with,
    decalin,
    methylated,
    molecule_with,
    ring,
    row,
    species,
)
from sampling import SIGMAS, counts_of, deviation, run_chain

from hoomd_h4d import InputError
from hoomd_h4d.builtin.conformers import conformations
from hoomd_h4d.builtin.conformers.conformations import LoneMolecule, lone_molecule
from hoomd_h4d.builtin.conformers.isomers import isomer_of
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.builtin.flexible_terms import FlexibleTerms
from hoomd_h4d.case import start_state
from hoomd_h4d.case.case import build_case
from hoomd_h4d.case.checks.molecule_checks import check_molecules
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.system.errors import RunError
from hoomd_h4d.system.state import State

PHI = np.linspace(-np.pi, np.pi, 3600, endpoint=False)
DOUBLE = "model.dihedrals.double.opls"
LOW = {DOUBLE: [0.0, 3.0 * KT, 0.0], "model.isomer_barrier": 2.0}  # which MD often crosses
# N-methylacetamide: C, C, N, C as in butene, then O on the carbon and a light site on the nitrogen
AMIDE = [*row(4), [1, 4], [2, 5]]
AMIDE_SIDES = [[-0.77, -1.33, 0], [2.31, 1.33, 0]]


def butene_at(degrees):
    return species(row(4), [[1, 2]], None if degrees is None else butene(degrees))


def amide(sites="CCNCON"):
    return species(AMIDE, [[1, 2]], [*butene(180), *AMIDE_SIDES], sites)


def drawn(molecule, count):
    return LoneMolecule(molecule, KT).draw(np.random.default_rng(1), count)


def cis(x):
    return np.cos(torsion(x, 0, 1, 2, 3)) > 0


def check(case, copies=()):
    kinds = np.tile(np.arange(len(case.model.bodies)), len(copies))
    box = start_state(case_with(butene_at(0))).box
    check_molecules(case, State.at_rest(box, kinds, np.reshape(copies, (-1, 3))))


@pytest.mark.parametrize("least_yield", [1e-5, 2.0], ids=["rejection", "chains"])
@pytest.mark.parametrize("degrees", [0, 30, 180, -150])
def test_a_double_bond_fills_the_well_of_its_positions(degrees, least_yield, monkeypatch):
    monkeypatch.setattr(conformations, "_LEAST_YIELD", least_yield)
    x = drawn(molecule_with(butene_at(degrees), {DOUBLE: [1.0, 14.0, 0.0]}), 1000)
    own = (np.cos(PHI) > 0) == (abs(degrees) < 90)
    weight = own * np.exp(-(0.5 * np.cos(PHI) - 7 * np.cos(2 * PHI)) / KT)
    assert (cis(x) == (abs(degrees) < 90)).all()
    exact = [np.average(f, weights=weight) for f in (np.sin(PHI), np.sin(PHI) ** 2)]
    sine = np.sin(torsion(x, 0, 1, 2, 3))
    assert deviation(np.column_stack([sine, sine**2]), exact) < SIGMAS


def test_a_barrier_below_the_setting_gives_the_equilibrium_mixture():
    case = case_with(butene_at(None), {"model.isomer_barrier": 24.0})
    check(case)
    assert deviation(cis(drawn(case.model.molecules[0], 1000)), 0.5) < SIGMAS


def test_the_barrier_is_the_sum_of_the_terms_on_the_bond():
    assert not cis(drawn(molecule_with(amide(), {DOUBLE: [0.0, 5 * KT, 0.0]}), 200)).any()
    lower = molecule_with(amide(), {DOUBLE: [0.0, 3 * KT, 0.0]})
    assert deviation(cis(drawn(lower, 200)), 0.5) < SIGMAS
    # Four threefold terms at 180 degrees to each other cancel, however high each is.
    assert not len(isomer_of(molecule_with(amide(), {DOUBLE: [0.0, 0.0, 20 * KT]}), KT))


def test_cold_butane_still_turns():
    kT, butane = KT / 3, molecule_with(species(row(4), positions=butene(180)))
    x = LoneMolecule(butane, kT).draw(np.random.default_rng(1), 5000)
    energy = (1.411 * np.cos(PHI) + 0.271 * np.cos(2 * PHI) + 3.145 * np.cos(3 * PHI)) / 2
    assert deviation(cis(x), np.average(np.cos(PHI) > 0, weights=np.exp(-energy / kT))) < SIGMAS


def test_a_double_bond_in_a_large_ring_stays_trans():
    loop = [
        [3.1, -0.9, 1.3],
        [2.2, -0.2, 2.4],
        [0.8, -0.6, 2.6],
        [-0.4, 0.3, 2.6],
        [-1.4, 1.0, 1.4],
    ]
    molecule = molecule_with(species(ring(9), [[1, 2]], [*butene(170), *loop]))
    assert not cis(LoneMolecule(molecule, KT).rough(np.random.default_rng(1), 20)).any()


@pytest.mark.parametrize("side", [1, -1], ids=["cis", "trans"])
def test_a_ring_keeps_its_isomer_and_flips_its_chair(side):
    """With no bulk and threefold torsions alone, either chair is as likely as the other."""
    even = {"opls": [0.0, 0.0, 1.0]}
    terms = {"model.dihedrals.single": even, "model.dihedrals.branched": even}
    terms["model.angles.bent.k"] = 50.0
    x = drawn(molecule_with(methylated({0: 1, 1: side}), terms), 120)
    heights = [
        np.linalg.det(x[:, arms] - x[:, [k]]) for k, arms in enumerate([(5, 1, 6), (0, 2, 7)])
    ]
    assert (np.sign(heights[0] * heights[1]) == side).all()
    assert deviation(torsion(x, 5, 0, 1, 2) > 0, 0.5) < SIGMAS


def test_cis_decalin_has_both_its_mirror_images():
    x = drawn(molecule_with(decalin(cis=True), CORES), 200)
    heights = [
        np.linalg.det(x[:, arms] - x[:, [k]]) for k, arms in enumerate([(5, 1, 9), (0, 2, 6)])
    ]
    assert (heights[0] * heights[1] > 0).all()
    assert deviation(torsion(x, 5, 0, 1, 2) > 0, 0.5) < SIGMAS


def without_positions(entry):
    return {key: value for key, value in entry.items() if key != "positions"}


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (butene_at(None), r"bond \[1, 2\] of m has two forms.*isomer_barrier above .* 23.5 kT"),
        (without_positions(amide()), "two forms"),
        (species(ring(9), [[1, 2]]), "two forms"),
        (without_positions(methylated({0: 1, 3: 1})), "site 0 of m has two hands"),
        (without_positions(decalin(cis=True)), "two hands"),
        (species([[0, 1], [0, 2], [0, 3]], sites="CCNO"), "two hands.*inversion_barrier"),
        (butene_at(90), "do not show whether"),
        (species(row(4), [[1, 2]], np.outer(range(4), [1.5, 0, 0])), "do not show whether"),
    ],
)
def test_an_isomer_that_is_not_shown_is_refused(entry, message):
    with pytest.raises(InputError, match=message):
        check(case_with(entry))


@pytest.mark.parametrize(
    "entry",
    [amide("CCNCOC"), methylated({0: 1}), species(ring(6), [[1, 2]]), species(row(5))],
    ids=["dimethylacetamide", "methylcyclohexane", "cyclohexene", "pentane"],
)
def test_a_molecule_with_one_isomer_needs_no_positions(entry):
    assert isomer_of(molecule_with(without_positions(entry)), KT).require_positions() is None


def shape(entry):
    return np.array(entry["positions"])


@pytest.mark.parametrize(
    ("entry", "other", "same"),
    [
        (butene_at(180), butene(0), False),
        (amide("CCNCOC"), shape(amide())[[0, 1, 2, 5, 4, 3]], True),
        (methylated({0: 1}), shape(methylated({0: -1})), True),
        (methylated({0: 1, 1: 1}), shape(methylated({0: -1, 1: -1})), True),  # meso
        (methylated({0: 1, 1: -1}), shape(methylated({0: -1, 1: 1})), False),  # its enantiomer
        (methylated({0: 1, 3: -1}), shape(methylated({0: -1, 3: 1})), True),
        (methylated({0: 1, 3: -1}), shape(methylated({0: 1, 3: 1})), False),
        (methylated({0: 1, 2: 1, 4: -1}), shape(methylated({0: -1, 2: 1, 4: 1})), True),
        (decalin(cis=True), -shape(decalin(cis=True)), True),
        (decalin(cis=True), shape(decalin(cis=False)), False),
    ],
)
def test_isomers_are_told_apart_whatever_the_numbering(entry, other, same):
    isomer = isomer_of(molecule_with(entry), KT)
    assert isomer.others(np.array([shape(entry), other])).tolist() == [False, not same]


def test_a_start_with_another_isomer_is_refused():
    copies = [butene(180), butene(0), butene(170)]
    with pytest.raises(InputError, match=r"1 of the 3 m .* number 2\. It differs at the bond"):
        check(case_with(butene_at(180)), copies)


def sampled(changes, trials):
    settings = resolve(case_with(butene_at(180), LOW | changes))
    case, state = settings.case, start_state(settings.case)
    engine = BuiltinEngine(case.model, settings.dynamics, state.box)
    steps = run_chain(engine, state, settings.protocols, case.beta_mu, trials, settings.md_steps)
    shapes = np.concatenate([walk.states[0].position.reshape(-1, 4, 3) for _, walk in steps])
    return counts_of(steps), shapes


@pytest.mark.parametrize(
    ("md_steps", "flight_steps", "guard"), [(30, 0, "advanced"), (0, 30, "flown")]
)
def test_no_md_or_flight_is_kept_that_crosses_the_barrier(
    md_steps, flight_steps, guard, monkeypatch
):
    exchange = {"beta_mu": float(np.log(2 / 30**3)), "flight": {"steps": flight_steps, "dt": 4.0}}
    changes = {"md": {"steps": md_steps, "dt": 4.0}, "exchange.m": exchange}
    counts, x = sampled(changes, 1500)
    assert not cis(x).any() and deviation(counts, 2.0) < SIGMAS
    exact = np.average(np.sin(PHI) ** 2, weights=np.exp(1.5 * np.cos(2 * PHI)))
    assert deviation(np.sin(torsion(x, 0, 1, 2, 3)) ** 2, exact) < SIGMAS
    monkeypatch.setattr(FlexibleTerms, guard, lambda _, start, end: end)
    assert cis(sampled(changes, 300)[1]).any()


def test_md_that_keeps_crossing_the_barrier_is_stopped():
    changes = {"system.counts.m": 60, "md.steps": 500, "exchange.m.beta_mu": -6.0}
    with pytest.raises(RunError, match=r"too often.*isomer_barrier above .* 3 kT"):
        sampled(changes, 5)


def test_a_packed_liquid_is_one_isomer_though_its_overlaps_twist_some(monkeypatch):
    liquid = {"system": {"counts": {"m": 50}, "box": [18.0] * 3}, DOUBLE: [0.0, 6 * KT, 0.0]}
    case = case_with(butene_at(0), CORES | LOW | liquid)
    start = start_state(case)
    engine = BuiltinEngine(case.model, resolve(case).dynamics, start.box)
    assert cis(engine.relax(start, 1).position.reshape(50, 4, 3)).all()
    monkeypatch.setattr(FlexibleTerms, "relaxed", lambda _, state, relax: relax(state))
    assert not cis(engine.relax(start, 1).position.reshape(50, 4, 3)).all()


def test_a_bond_too_stiff_for_the_inner_steps_is_refused():
    changes = {"system.counts.m": 1, "md": {"steps": 1, "dt": 50.0}, "model.bonds.b.k": 1e9}
    with pytest.raises(InputError, match="too stiff for MD"):
        sampled(changes | {"exchange.m.beta_mu": -9.0}, 1)


@pytest.mark.parametrize(("barrier", "kept"), [(14.0, True), (5.0, False)])
def test_a_double_bond_keeps_its_isomer_in_a_hot_host(barrier, kept):
    """At 573 K, 14 kcal/mol are only 12 kT."""
    butene = {"sites": ["C"] * 4, "bonds": {"b": [[0, 1], [1, 2], [2, 3]]}}
    butene |= {"angles": {"a": [[0, 1, 2], [1, 2, 3]]}, "dihedrals": {"d": [[0, 1, 2, 3]]}}
    butene["positions"] = [[-0.7, 1.212, 0], [0, 0, 0], [1.4, 0, 0], [2.1, 1.212, 0]]
    model = {"units": "real", "cutoff": 9.0, "types": {"C": {"mass": 14.0}}}
    model |= {"bonds": {"b": {"k": 600.0, "r0": 1.4}}, "species": {"butene": butene}}
    model |= {"angles": {"a": {"k": 140.0, "degrees": 120.0}}}
    model |= {"dihedrals": {"d": {"opls": [0.0, barrier, 0.0, 0.0]}}}
    case = build_case({"temperature": 573.0, "model": model, "system": {"counts": {}}})
    [molecule] = case.model.molecules.values()
    shapes = lone_molecule(molecule, case.kT).draw(np.random.default_rng(1), 200)
    assert (np.linalg.norm(shapes[:, 0] - shapes[:, 3], axis=1) < 3.35).all() == kept
