"""How often a salt pair is accepted with no flight, in the dilute Lennard-Jones electrolyte.

That is too rare to count in a run. So this draws millions of placements at once, and takes the
work of only those that overlap no particle. In equilibrium, deletions succeed as often.
"""

from dataclasses import replace

import numpy as np
from common import BETA_MU, system
from scipy.spatial import KDTree

from hoomd_h4d import Bias, Flight
from hoomd_h4d.estimators.series import mean
from hoomd_h4d.moves.acceptance import acceptance_probability
from hoomd_h4d.moves.bias import draw_separation
from hoomd_h4d.moves.proposal import Proposal
from hoomd_h4d.moves.transfer import Transfer
from hoomd_h4d.system.arrays import Floats, Mask
from hoomd_h4d.system.state import State

BIASES = {"the paper's bias": Bias(alpha=5, x=0.8), "no bias": Bias(alpha=0)}
CLOSEST = 0.85  # one contact this close costs 17 kT
CONFIGURATIONS, MD_STEPS = 30, 200
FIRST_IONS, PARTNERS = 100_000, 20


def clear_pairs(state: State, bias: Bias, rng: np.random.Generator) -> Floats:
    """Those of FIRST_IONS * PARTNERS placements with room for both ions, in shape (n, 2, 3)."""
    lengths = state.box.lengths
    tree = KDTree(state.position % lengths, boxsize=lengths)

    def clear(points: Floats) -> Mask:
        return np.asarray(np.isinf(tree.query(points, distance_upper_bound=CLOSEST)[0]))

    first = (rng.random((FIRST_IONS, 3)) - 0.5) * lengths
    first = np.repeat(first[clear(first)], PARTNERS, axis=0)
    second = first + [draw_separation(bias, state.box, rng) for _ in first]
    return np.stack([first, state.box.wrap(second)], axis=1)[clear(second)]


def acceptance(move: Transfer, state: State, rng: np.random.Generator) -> float:
    bias = move.protocol.bias
    unit = Proposal(move.protocol.unit, bias).place(state.box, rng)
    assert unit is not None
    flyers, total = len(state) + np.arange(2), 0.0
    for positions in clear_pairs(state, bias, rng):
        larger = state.extended(replace(unit, position=positions))
        work = move.beta_work(state, larger, larger, flyers, None)
        total += acceptance_probability("insert", work, BETA_MU["lj"])
    return total / (FIRST_IONS * PARTNERS)


if __name__ == "__main__":
    tested, rng = system("lj"), np.random.default_rng(1)
    for label, bias in BIASES.items():
        move = Transfer(tested.engine(), tested.protocol(Flight(steps=0), bias), tested.case.kT)
        state, shares = tested.state, []
        for seed in range(CONFIGURATIONS):
            state = move.engine.advance(state, MD_STEPS, seed)
            shares.append(acceptance(move, state, rng))
        estimate = mean(shares)
        print(f"with {label}: {estimate.value:.2g} ± {estimate.error:.1g} are accepted", flush=True)
