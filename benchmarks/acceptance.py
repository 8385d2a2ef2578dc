"""A case's acceptance at a given beta mu, with flights of several lengths.

python benchmarks/acceptance.py CASE BETA_MU STEPS:ROUNDS...

A round is some MD, an insertion and a deletion. None is accepted, so the counts stay the case's.
"""

import argparse
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import equilibrated

from hoomd_h4d.case import load_case
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.moves.acceptance import acceptance_probability
from hoomd_h4d.moves.move import Move
from hoomd_h4d.protocol.tuning import Pilots, log_acceptance
from hoomd_h4d.system.randomness import draw_seed

MD_STEPS = 200


def describe(pilots: Pilots, beta_mu: float) -> str:
    insertions = [acceptance_probability("insert", work, beta_mu) for work in pilots.insertions]
    deletions = [acceptance_probability("delete", -work, beta_mu) for work in pilots.deletions]
    percent = 50 * np.add(insertions, deletions)
    work, error, share = pilots.dissipation()
    low, high = (100 * share * math.exp(log_acceptance(work + sign * error)) for sign in (1, -1))
    return (
        f"accepts {percent.mean():.2g} ± {percent.std(ddof=1) / math.sqrt(len(percent)):.1g}%; "
        f"dissipates {work:.1f} ± {error:.1f} kT, so if Gaussian, {low:.2g} to {high:.2g}%"
    )


def scan(case: Path, beta_mu: float, lengths: list[str]) -> None:
    settings = resolve(load_case(case))
    (protocol,) = settings.protocols
    tested = equilibrated(settings.case, settings.equilibration_steps)
    engine, state, rng = tested.engine(), tested.state, np.random.default_rng(1)
    for steps, rounds in (map(int, length.split(":")) for length in lengths):
        flight = replace(protocol.flight, steps=steps)
        pilots = Pilots(Move(engine, replace(protocol, flight=flight), tested.case.kT))
        for _ in range(rounds):
            state = engine.advance(state, MD_STEPS, draw_seed(rng))
            pilots.fly(state, rng)
        print(f"{steps} steps, {2 * rounds} flights: {describe(pilots, beta_mu)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("beta_mu", type=float)
    parser.add_argument("lengths", nargs="+", metavar="STEPS:ROUNDS")
    scan(**vars(parser.parse_args()))
