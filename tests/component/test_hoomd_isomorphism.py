"""Matching molecules, against a search through every order of their beads."""

from collections import Counter
from itertools import permutations

import hoomd_support  # noqa: F401
import numpy as np

from hoomd_h4d.component.snapshot.template import Bead, Joint, Template, match
from hoomd_h4d.model.graphs import vertex_map

SIZES = {"bonds": 2, "angles": 3, "impropers": 4}


def molecule(types, joints):
    beads = tuple(Bead(str(name), 0.0, 1.0) for name in types)
    return Template(beads, tuple(Joint(group, tuple(map(int, row))) for group, row in joints))


def spelled(template, order):
    """Only an improper has a direction."""
    rows = ((j.group, tuple(order[k] for k in j.places)) for j in template.joints)
    joints = Counter((g, row if g == "impropers" else min(row, row[::-1])) for g, row in rows)
    return dict(zip(order, template.types, strict=True)), joints


def shuffled(types, joints, rng):
    order = rng.permutation(len(types))
    return np.array(types)[np.argsort(order)], [(g, order[list(row)]) for g, row in joints]


def test_small_molecules_match_just_when_some_order_of_beads_does():
    rng, outcomes = np.random.default_rng(1), Counter()
    for _ in range(200):
        types, groups = rng.choice(["a", "a", "a", "b"], 5), rng.choice(list(SIZES), 3)
        joints = [(group, rng.permutation(5)[: SIZES[group]]) for group in groups]
        changed = [(g, row[:: rng.choice([1, -1])]) for g, row in joints]
        one, other = molecule(types, joints), molecule(*shuffled(types, changed, rng))
        wanted = spelled(other, range(5))
        orders = [order for order in permutations(range(5)) if spelled(one, order) == wanted]
        assert match(one, other) in (orders or [None])
        outcomes[bool(orders)] += 1
    assert min(outcomes[True], outcomes[False]) > 40


def test_long_alkanes_that_differ_far_from_their_ends_are_told_apart():
    """Each CH2 doubles the orders that a search by trial and error would go through."""

    def alkane(branch, carbons=330):
        bonds = [(i, i + 1) for i in range(carbons - 2)] + [(branch, carbons - 1)]
        spare = 4 - np.bincount(np.ravel(bonds))
        bonds += [(c, carbons + h) for h, c in enumerate(np.repeat(range(carbons), spare))]
        types, joints = [0] * carbons + [1] * spare.sum(), [("bonds", row) for row in bonds]
        return shuffled(types, joints, np.random.default_rng(branch))

    def graph(types, joints):
        return types.tolist(), [row.tolist() for _, row in joints]

    first, mirrored, isomer = alkane(160), alkane(168), alkane(161)
    for order in (
        match(molecule(*first), molecule(*mirrored)),
        vertex_map(graph(*first), graph(*mirrored)),
    ):
        assert spelled(molecule(*first), order) == spelled(molecule(*mirrored), range(len(order)))
    assert match(molecule(*first), molecule(*isomer)) is None
    assert vertex_map(graph(*first), graph(*isomer)) is None
