"""Both ways of drawing a lone molecule, against quadratures and against each other."""

from dataclasses import replace

import numpy as np
import pytest
from chains import (
    ETHANOL,
    IDEAL_CHAINS,
    angle,
    case_of,
    exact_shape_features,
    length,
    molecule_of,
    shape_features,
    torsion,
)
from sampling import SIGMAS, deviation, mean_and_error

from hoomd_h4d import InputError
from hoomd_h4d.builtin.conformers import conformations, conformer_sampling
from hoomd_h4d.builtin.conformers.conformations import LoneMolecule
from hoomd_h4d.model.molecule import Molecule
from hoomd_h4d.model.tabulated import Topology

TETRAHEDRON = [[0, 0, 0], [0.6, 0.6, 0.6], [0.6, -0.6, -0.6], [-0.6, 0.6, -0.6], [-0.6, -0.6, 0.6]]
UNLIKE = {name: {"mass": 1.0 + i} for i, name in enumerate("ABCD")}


@pytest.fixture(params=["rejection", "chains"])
def draw(request, monkeypatch):
    by_rejection = request.param == "rejection"
    monkeypatch.setattr(conformations, "_LEAST_YIELD", 1e-5 if by_rejection else 2.0)

    def drawn(molecule, count=3000):
        gas = LoneMolecule(molecule, 1.0)
        assert gas.by_rejection == by_rejection
        return gas.draw(np.random.default_rng(1), count)

    return drawn


def star(arms, k, **more):
    """A centre with unlike neighbours."""
    ends = range(1, arms + 1)
    species = {
        "sites": ["A", *"ABCD"[:arms]],
        "bonds": {"b": [[0, end] for end in ends]},
        "angles": {"a": [[a, 0, b] for a in ends for b in ends if a < b]},
    }
    return molecule_of(species | more, types=UNLIKE, angles={"a": {"k": k, "degrees": 109.5}})


def test_a_chain_has_the_shapes_of_a_quadrature(draw):
    x = draw(case_of(IDEAL_CHAINS).model.molecules[0], 6000)
    assert deviation(shape_features(x), exact_shape_features()) < SIGMAS
    assert not x[:, 1].any()  # the anchor
    axis = (x[:, 3] - x[:, 0]) / length(x, 0, 3)[:, None]
    assert deviation(np.hstack([axis, axis**2]), [0, 0, 0, 1 / 3, 1 / 3, 1 / 3]) < SIGMAS
    side = np.sign(torsion(x, 0, 1, 2, 3))
    assert abs(np.corrcoef(side[1:], side[:-1])[0, 1]) < SIGMAS / np.sqrt(len(x))


def test_pair_terms_within_a_molecule_count(draw):
    """A freely jointed trimer of FENE bonds, whose ends feel Lennard-Jones and Coulomb terms."""
    molecule = molecule_of(
        {"sites": list("ABA"), "bonds": {"b": [[0, 1], [1, 2]]}},
        types={
            "A": {"mass": 1.0, "charge": 1.0, "sigma": 1.0, "epsilon": 1.5},
            "B": {"mass": 1.0, "charge": -2.0},
        },
        bonds={"b": {"fene": {"k": 30.0, "r0": 1.5, "epsilon": 1.0, "sigma": 1.0}}},
        special_bonds={"lj": [0, 1, 1], "coulomb": [0, 0.5, 1]},
    )
    a, b, cosine = np.meshgrid(*[np.linspace(0.75, 1.25, 80)] * 2, np.arange(-0.9975, 1, 0.005))
    ends = np.sqrt(a**2 + b**2 - 2 * a * b * cosine)
    core = [(r < 2 ** (1 / 6)) * (4 * (r**-12 - r**-6) + 1) for r in (a, b)]
    bonds = sum(core) - 33.75 * np.log((1 - a**2 / 2.25) * (1 - b**2 / 2.25))
    weight = (a * b) ** 2 * np.exp(-bonds - 6 * (ends**-12 - ends**-6) - 0.5 / ends)
    x = draw(molecule)
    found = np.column_stack([length(x, 0, 1), length(x, 0, 2), length(x, 0, 2) < 1.3])
    assert deviation(found, [np.average(f, weights=weight) for f in (a, ends, ends < 1.3)]) < SIGMAS


def test_a_ring_has_the_shapes_of_a_quadrature(draw):
    ring = molecule_of({"sites": list("AAA"), "bonds": {"b": [[0, 1], [1, 2], [0, 2]]}})
    a, b, c = np.meshgrid(*[np.linspace(0.2, 1.9, 90)] * 3)
    triangle = (np.abs(a - b) < c) & (c < a + b)
    weight = triangle * a * b * c * np.exp(-30 * ((a - 1) ** 2 + (b - 1) ** 2 + (c - 1) ** 2))
    x = draw(ring, 2000)
    sides = np.column_stack([length(x, 0, 1), length(x, 1, 2), length(x, 0, 2)])
    exact = [np.average(f, weights=weight) for f in (a, (a - 1) ** 2)]
    assert deviation(np.hstack([sides, (sides - 1) ** 2]), np.repeat(exact, 3)) < SIGMAS


def test_constraints_are_weighed_as_constrained_md_weighs_them(draw):
    """Kramers's trimer, with a light middle. Stiff springs would give a mean cos^2 of 1/3."""
    terms = Topology(constraints=np.array([[0, 1], [1, 2]]), lengths=np.array([1.0, 1.5]))
    masses = np.array([10.0, 1.0, 10.0])
    trimer = Molecule(
        name="t", site_types=(0, 0, 0), masses=masses, charges=0 * masses, terms=terms
    )
    x, cosine = draw(trimer, 4000), np.arange(-0.9995, 1, 0.001)
    exact = np.average(cosine**2, weights=np.sqrt(1 - (cosine / 1.1) ** 2))
    assert np.allclose([length(x, 0, 1), length(x, 1, 2)], [[1.0], [1.5]], rtol=1e-9)
    assert deviation(np.cos(angle(x, 0, 1, 2)) ** 2, exact) < SIGMAS
    assert deviation(np.cos(angle(x, 0, 1, 2)) ** 2, 1 / 3) > SIGMAS
    momenta = LoneMolecule(trimer, 1.0).constrained(x[0], np.arange(9.0).reshape(3, 3))
    stretching = np.diff(momenta / masses[:, None], axis=0) * np.diff(x[0], axis=0)
    assert stretching.sum(axis=1) == pytest.approx([0, 0], abs=1e-8)


@pytest.mark.parametrize("mirror", [1, -1])
def test_a_stereocentre_keeps_the_hand_of_its_positions(draw, mirror):
    positions = np.array(TETRAHEDRON) * [1, 1, mirror]
    molecule = star(4, 20.0, positions=positions.tolist())
    x = draw(molecule, 300)
    hands = np.sign(np.linalg.det(x[:, 2:] - x[:, 1:2]))
    assert (hands == np.sign(np.linalg.det(positions[2:] - positions[1]))).all()


def test_a_centre_that_md_inverts_has_both_hands(draw):
    x = draw(star(3, 80.0, positions=TETRAHEDRON[:4]), 500)  # a barrier of 4 kT
    assert deviation(np.linalg.det(x[:, 1:] - x[:, :1]) > 0, 0.5) < SIGMAS


def test_the_two_ways_agree_on_a_branched_molecule(monkeypatch):
    species = {
        "sites": list("AAAAAA"),
        "bonds": {"b": [[0, 1], [1, 2], [1, 3], [3, 4], [4, 5]]},
        "angles": {"a": [[0, 1, 2], [0, 1, 3], [2, 1, 3], [1, 3, 4], [3, 4, 5]]},
        "dihedrals": {"d": [[0, 1, 3, 4], [1, 3, 4, 5]]},
        "impropers": {"i": [[1, 0, 2, 3]]},
    }
    molecule = molecule_of(
        species,
        types={"A": {"mass": 1.0, "sigma": 1.2, "epsilon": 0.5}},
        impropers={"i": {"k": 10.0, "degrees": 30.0}},
    )
    found = []
    for least in (1e-5, 2.0):
        monkeypatch.setattr(conformations, "_LEAST_YIELD", least)
        gas = LoneMolecule(molecule, 1.0)
        x = gas.draw(np.random.default_rng(2), 1500)
        shapes = [length(x, 0, 5), length(x, 2, 5), angle(x, 0, 1, 2), torsion(x, 0, 1, 3, 4) > 0]
        found.append(mean_and_error(np.column_stack([*shapes, list(map(gas.energy, x))])))
    (one, error), (other, other_error) = found
    assert (np.abs(one - other) / np.hypot(error, other_error)).max() < SIGMAS


def test_a_draw_depends_on_nothing_but_its_generator():
    first, second = (LoneMolecule(case_of(ETHANOL).model.molecules[1], 0.6) for _ in range(2))
    assert not first.by_rejection
    first.draw(np.random.default_rng(5), 3)
    assert np.array_equal(*(gas.draw(np.random.default_rng(6)) for gas in (first, second)))


def test_what_cannot_be_drawn_is_refused(monkeypatch):
    flat = replace(star(4, 50.0), positions=np.array(TETRAHEDRON) * [1, 1, 0])
    with pytest.raises(InputError, match="flat round its site 0"):
        LoneMolecule(flat, 1.0)
    monkeypatch.setattr(conformations, "_LEAST_YIELD", 2.0)
    monkeypatch.setattr(
        conformer_sampling, "_turns", lambda *_: []
    )  # so few chains cross the barriers
    monkeypatch.setattr(conformer_sampling, "_MOST_TERMS", 2e4)
    lower = case_of(IDEAL_CHAINS, {"model.dihedrals.d": {"periodic": {"k": 5.0, "n": 3}}})
    with pytest.raises(InputError, match="does not forget its start"):
        LoneMolecule(lower.model.molecules[0], 1.0).draw(np.random.default_rng(0))
