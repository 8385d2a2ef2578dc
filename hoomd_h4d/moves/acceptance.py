"""The one acceptance rule.

A move takes reactants to products: each partner is removed, added, or changed in place. It and its
reverse are tried with equal odds. With the change dH in the potential and the kinetic energy,

    work = dH / kT + ln q(forward) - ln q(reverse)
    accept the forward move with min(1, exp(ln_k - work)), and the reverse with the inverse.

q is the density with which the move places what it adds, times the odds that it picks what it
removes or changes:

    partner               q(forward)    q(reverse)         so the work has
    a molecule, added     1 / V         1 / (N + 1)        -ln[V / (N + 1)]
    an ion pair, added    b / V         b / ((N + 1) S)    -ln[V / ((N + 1) S)]
    A changed into B      1 / N_A       1 / (N_B + 1)      -ln[N_A / (N_B + 1)]

An exchange is the move with no reactants: forward is insertion, and ln_k is beta_mu.
"""

import math

from hoomd_h4d.moves.trial import Direction, Trial


def beta_work(energy_change: float, kT: float, log_forward: float, log_reverse: float) -> float:
    """Of the forward move, whichever way it was made."""
    return energy_change / kT - (log_reverse - log_forward)


def acceptance_probability(direction: Direction, beta_work: float, ln_k: float) -> float:
    """Metropolis' rule."""
    gain = ln_k - beta_work
    return math.exp(min(0.0, gain if direction == "insert" else -gain))


def swap_probability(deletion: Trial, insertion: Trial) -> float:
    """Of accepting both together, in two replicas. Then ln_k cancels."""
    if deletion.beta_work is None or insertion.beta_work is None:
        return 0.0
    return acceptance_probability("insert", insertion.beta_work, deletion.beta_work)
