"""Folders of runs with one reaction, made up without any simulation, whose answers are known."""

import math
from collections import Counter

import numpy as np
from scipy.special import gammaln

from hoomd_h4d.formats.record import Record
from hoomd_h4d.formats.trial_log import TrialWriter
from hoomd_h4d.moves.trial import Trial

SIDE = 10.0
VOLUME = SIDE**3
CHARGES = {"HA": 0.0, "A": -1.0, "Na": 1.0, "Ca": 2.0, "Cl": -1.0}
BOUND = "HA", "A"
ACID = {"reactants": ["HA"], "products": ["A", "Na"]}
SWAP = {"reactants": ["Na", "Na"], "products": ["Ca"]}


def written(folder, reaction, start, trials, counts=None, salt=None, reservoir=None):
    """`counts` has a row for each trial, and a column for each name in `start`."""
    folder.mkdir(exist_ok=True, parents=True)
    model = {
        "units": "lj",
        "types": {name: {"mass": 1.0, "charge": z} for name, z in CHARGES.items()},
        "species": {"salt": {"ions": ["Na", "Cl"]}, "CaCl2": {"ions": ["Ca", "Cl", "Cl"]}},
    }
    exchange = {} if salt is None else {"salt": {"beta_mu": salt}}
    Record(
        engine="builtin",
        versions={},
        case={"temperature": 1.0, "seed": 1, "model": model, "system": {}, "exchange": exchange},
        box=[SIDE] * 3,
        counts={"Cl": 0} | {name: n for name, n in start.items() if name not in BOUND},
        species={name: ["Na", "Cl"] for name in exchange},
        reservoirs=[reservoir] if reservoir else [],
        reactions={"one": reaction},
        partners={
            name: {"count": start[name], "charge": CHARGES[name], "bound": name in BOUND}
            for name in reaction["reactants"] + reaction["products"]
        },
    ).write(folder / "run.toml")
    (folder / "trials.csv").unlink(missing_ok=True)
    with TrialWriter(folder / "trials.csv") as writer:
        writer.write(*trials)
    if counts is not None:
        lines = ["trial,beta_energy," + ",".join(f"n_{name}" for name in start)]
        lines += [f"{i},," + ",".join(map(str, row)) for i, row in enumerate(np.array(counts))]
        (folder / "counts.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder


def changes(reaction, start):
    change = Counter(reaction["products"])
    change.subtract(reaction["reactants"])
    return np.array([change[name] for name in start])


def ideal_ln_k(counts, change):
    """METHOD's counting factor, for one step from these counts."""
    return np.sum(gammaln(counts + change + 1) - gammaln(counts + 1)) - change.sum() * math.log(
        VOLUME
    )


def work(rng, free_energy, forward, waste):
    """Gaussian works obey Crooks' relation if their variance is twice what they waste."""
    return float(rng.normal(free_energy + (waste if forward else -waste), math.sqrt(2 * waste)))


def measured(folder, rng, reaction, start, excess, rounds, waste=1.0):
    counts, change = np.array([*start.values()]), changes(reaction, start)
    ln_k, n, trials = ideal_ln_k(counts, change) + excess, start[reaction["products"][0]], []
    for number in range(2 * rounds):
        forward = number % 2 == 1
        made = n + (not forward), VOLUME, work(rng, ln_k, forward, waste), False, "flown"
        trials.append(Trial(number, "one", "insert" if forward else "delete", *made))
    return written(folder, reaction, start, trials)


def opened(folder, rng, reaction, start, ln_k, length, waste=1.0):
    """Metropolis' chain of an ideal mixture, whose flights waste some work."""
    now, change = np.array([*start.values()]), changes(reaction, start)
    product, trials, counts = [*start].index(reaction["products"][0]), [], []
    for number in range(length):
        counts.append(now)
        after = now + (change if (forward := rng.random() < 0.5) else -change)
        made = None, False, "empty"
        if after.min() >= 0:
            done = work(rng, ideal_ln_k(now if forward else after, change), forward, waste)
            made = done, bool(rng.exponential() > (done - ln_k) * (1 if forward else -1)), "flown"
        direction = "insert" if forward else "delete"
        trials.append(Trial(number, "one", direction, int(now[product]), VOLUME, *made))
        now = after if made[1] else now
    return written(folder, reaction | {"ln_k": ln_k}, start, trials, counts)


def counted(folder, reaction, counts, salt=None, reservoir=None):
    """A run with these `counts` by name, whose works say nothing."""
    names = ["one"] if salt is None else ["one", "salt"]
    columns = {"one": counts[reaction["products"][0]], "salt": counts.get("Cl")}
    trials = [
        Trial(i, name, "insert", int(columns[name][i]), VOLUME, 0.0, True, "flown")
        for i in range(len(columns["one"]))
        for name in [names[i % len(names)]]
    ]
    start = {name: int(each[0]) for name, each in counts.items()}
    return written(
        folder, reaction, start, trials, np.transpose([*counts.values()]), salt, reservoir
    )


def sticky(rng, odds, length, renewed):
    """Draws by these `odds`, each of which lasts for 1 / `renewed` samples on average."""
    fresh = rng.choice(len(odds), length, p=odds)
    return fresh[np.maximum.accumulate(np.arange(length) * (rng.random(length) < renewed))]


def coverage(estimates, truth):
    """Nearly all are given, they lie within two errors, and those errors are not far too wide."""
    misses = np.array([(each.value - truth) / each.error for each in estimates if each])
    assert len(misses) > 0.85 * len(estimates)
    assert np.mean(np.abs(misses) < 2) > 0.95 - 3 * math.sqrt(0.05 / len(misses))
    assert 0.6 < np.sqrt(np.mean(misses**2)) < 1.35
