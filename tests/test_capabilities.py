"""Each cell of the manual's table of capabilities, and each pair of them, against a closed form.

One run has many capabilities, so a few runs hold all the pairs.
"""

import random
import re
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np
import pytest
from capabilities import Setup, case_of, exchange_for, script_of
from manual import ROOT
from sampling import SIGMAS, mean_and_error
from scipy.special import expit

from hoomd_h4d import InputError
from hoomd_h4d.formats.trial_log import read_trials
from hoomd_h4d.formats.walker_folders import with_walkers
from hoomd_h4d.run.workers import Workers
from hoomd_h4d.stages import run_in_folder

# With the words by which the manual's table names each.
CAPABILITIES = {
    "open": "Open species",
    "fugacity": "`fugacity`",
    "measured": "Measured βμ",
    "range": "A range of N",
    "leap": "insertion) along a range",
    "open leap": "insertion of an open species",
    "window": "insertion of a salt that is measured at one N",
    "ghosts": "Widom test particles",
    "flight": "Flights",
    "no flight": "Trials without a flight",
    "salt": "Salts",
    "rigid": "rigid",
    "flexible": "flexible",
    "within": "Exchange regions",
    "pore": "pores",
    "host": "Hosts",
    "pressure": "Constant pressure",
    "table": "Pair tables",
    "field": "reaction field",
    "threads": "Several trials at once",
    "restart": "restart",
    "constraints": "Distance constraints",
    "reaction": "[Reactions]",
}
LATER = {
    "local": "[Local flights]",
    "swap": "[Ion swaps]",
    "sites": "Reactions of bonded",
    "follows": "follow atoms",
    "coupling": "`pressure_coupling`",
    "walkers": "[Walkers]",
    "pH": "a pH",
}
"""These have runs of their own, so that those of the others stay as they are."""
CAPABILITIES |= LATER
WAYS = "case", "run", "sample"
ALONE = {("run", "ghosts"): "no energy for one test particle", ("run", "threads"): None}
ALONE |= {("run", "walkers"): None, ("sample", "walkers"): None}
"""The cells that are gaps, with their refusals. None where there is no argument to refuse."""
GAPS = {
    ("measured", "range"): "one replica for each count",
    ("measured", "leap"): "one replica for each count",
    ("measured", "ghosts"): "one replica for each count",
    **{(name, "window"): "beside open species" for name in ("open", "fugacity", "open leap")},
    **{(name, "window"): "one replica for each count" for name in ("range", "leap")},
    ("window", "ghosts"): "one replica for each count",
    **{("window", name): "needs a bulk solvent" for name in ("pore", "host")},
    **{(name, "no flight"): "needs a flight that has steps" for name in ("open leap", "window")},
    ("window", "pH"): "beside open species",
    ("ghosts", "follows"): "cannot follow atoms",
    **{
        (name, barostat): reason
        for barostat in ("pressure", "coupling")
        for name, reason in (
            ("ghosts", "ghosts need a constant volume"),
            ("pore", "pore has a fixed size|beside fixed particles"),
            ("host", "host has a fixed size|beside fixed particles"),
        )
    },
}
REFUSED_REACTIONS = {
    ("reaction", "host", "fixed partner"): "field.* is computed once",
    ("reaction", "flexible", "exchanged site"): "drawn for one set of charges",
    ("reaction", "local reaction"): "a reaction moves the whole box",
    ("reaction", "follows", "following reaction"): "cannot follow atoms",
}
_CHANGING = "flight, local, swap, sites, walkers"
LATER_RUNS = [
    f"{_CHANGING}, follows, coupling, pressure, measured, window, salt, flexible, table, field, "
    "restart, constraints",
    f"{_CHANGING}, follows, pH, no flight, flexible, pore, host, table, threads, restart, "
    "constraints",
    f"{_CHANGING}, pH, range, leap, ghosts, pore",
    f"{_CHANGING}, follows, pH, coupling, pressure, open, fugacity, open leap, salt, rigid, "
    "within, field, reaction",
    "follows, coupling, pressure, range, leap, no flight, threads",
    "pH, measured",
]
"""The cheapest that a search found."""
TRIGGERED = [
    f"{_CHANGING}, follows, coupling, pressure, measured, restart",
    f"{_CHANGING}, follows, pH, pore, restart",
    "follows, coupling, pressure, range, leap, no flight",
]
"""For `simulation.run`, whose trials are too dear to hold all the pairs of the later ones."""
_FLOOR = 0.004  # for the quadrature, and for a barostat's measure of the volume


def pairs_of(names):
    return set(combinations([name for name in CAPABILITIES if name in names], 2))


def runs_of(way):
    """Sets of capabilities that hold every pair but the gaps, chosen greedily."""
    names = [name for name in CAPABILITIES if (way, name) not in ALONE]
    # One at a time, so that one more capability leaves the earlier runs as they are.
    first = [name for name in names if name not in LATER]
    runs = covering(first, covering(first[:-1], covering(first[:-2], [])))
    later = [{*text.split(", ")} & {*names} for text in (TRIGGERED if way == "run" else LATER_RUNS)]
    runs = runs + later if way == "run" else covering(names, runs + later)
    assert {*names} == set().union(*runs)
    return [
        pytest.param(way, frozenset(has), id=f"{way}: {', '.join(sorted(has))}") for has in runs
    ]


def covering(names, runs):
    missing, rng = pairs_of(names).difference(GAPS, *map(pairs_of, runs)), random.Random(0)
    while missing:
        options = []
        for _ in range(200):
            has = set(rng.choice(sorted(missing)))
            for name in rng.sample(names, 9):
                has |= set() if pairs_of(has | {name}) & GAPS.keys() else {name}
            options.append(has)
        runs.append(best := max(options, key=lambda has: len(pairs_of(has) & missing)))
        missing -= pairs_of(best)
    return runs


def trials_of(way, setup, folder):
    """In two parts, if it restarts."""
    log, threads = folder / "out" / "trials.csv", 1 + ("threads" in setup.has)
    roles, parts = setup.moves.values(), 1 + ("restart" in setup.has)
    mixed = len({role in ("open", "fugacity") for role in roles}) == 2
    total = (200 if way == "run" else 400) * len(roles) * (1 + mixed)
    total *= 3 if {"window", "within"} <= setup.has else 1  # few leaps find all six ions inside
    total *= 2 if {"reaction", "within", "no flight"} <= setup.has else 1  # MD empties the rest
    if way == "case":
        walkers = 1 + ("walkers" in setup.has)
        with ThreadPoolExecutor(threads) as pool:  # since processes are slow to start
            workers = Workers(pool, threads) if walkers > 1 else None
            for part in range(1, parts + 1):
                run = {"trials": total * part // parts // walkers, "walkers": walkers}
                case = case_of(setup, folder) | {"run": run}
                run_in_folder(case, log.parent, threads=threads, workers=workers)
        return [row for own in with_walkers([log.parent]) for row in read_trials(own / log.name)]
    hoomd = pytest.importorskip("hoomd")
    simulation, exchange = script_of(setup, log)
    for part in range(parts):
        if part:
            (logger := hoomd.logging.Logger()).add(exchange, ["restart_data"])
            hoomd.write.GSD.write(simulation.state, str(folder / "last.gsd"), logger=logger)
            simulation.operations.updaters.clear()
            (exchange := exchange_for(setup, log)).restore(folder / "last.gsd")
            simulation.operations.updaters.append(exchange)
        simulation.run(0)
        if way == "run":
            simulation.run(5 * total // parts)
        else:
            exchange.sample(total // parts, threads)
    return list(read_trials(log))


def deviations(setup, trials, shift=0.0):
    """By species, in errors: how far the trials are from the closed form, with beta_mu shifted."""
    found = {}
    for name, role in setup.moves.items():
        own = [trial for trial in trials if trial.species == name]
        if role in ("open", "fugacity"):
            ranged = [other for other, its in setup.roles.items() if its == "range"]
            means = [setup.mean_n(name, dict.fromkeys(ranged, k)) for k in range(4)]
            series = [
                t.n * np.exp(shift) / means[t.replica or 0] - 1 for t in own[len(own) // 10 :]
            ]
        else:  # Bennett's two sums are equal at the true beta_mu
            log_z, series = [setup.log_z({name: n}) for n in range(4)], []
            for deletion, insertion in zip(own[::2], own[1::2], strict=False):
                beta_mu = log_z[insertion.n] - log_z[deletion.n]
                beta_mu += 2 * shift * (deletion.n - insertion.n)
                up, down = (
                    np.nan if t.beta_work is None else t.beta_work for t in (insertion, deletion)
                )
                series.append(np.nansum([expit(beta_mu - up), -expit(down - beta_mu)]))
        mean, error = mean_and_error(series, blocks=10)
        found[name] = abs(mean) / np.hypot(error, _FLOOR)
    return found


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr("hoomd_h4d.builtin.trials.widom._PAIRS_PER_TRIAL", 20_000)
    monkeypatch.setattr("hoomd_h4d.builtin.trials.pooled_rounds.SPAN", 20)
    monkeypatch.setattr("hoomd_h4d.plan.ensembles.SPAN", 20)
    monkeypatch.setattr("hoomd_h4d.ensembles.mixed._FILLING_TASKS", 2)
    monkeypatch.setattr("hoomd_h4d.reservoirs.solution._IMPLICIT_UNITS", 12)


@pytest.mark.parametrize(("way", "has"), [run for way in WAYS for run in runs_of(way)])
def test_capabilities_combine(tmp_path, monkeypatch, way, has):
    # Few leaps find room, or few molecules have time to leave the region. That takes more rounds.
    if {"leap", "within"} <= has and ({"salt", "pore"} <= has or "constraints" in has):
        monkeypatch.setattr("hoomd_h4d.plan.plan._MOST_OPEN_TRIALS", 3)
    if "follows" in has:  # the light particle meets nothing, so it can do with the others' step
        monkeypatch.setattr("hoomd_h4d.case.checks.refusals._LONGEST_STEP", np.inf)
    trials = trials_of(way, setup := Setup(has), tmp_path)
    assert max(deviations(setup, trials).values()) < SIGMAS
    assert min(deviations(setup, trials, shift=1.0).values()) > SIGMAS


@pytest.mark.parametrize(
    ("way", "has", "reason"),
    [(way, pair, reason) for way in WAYS for pair, reason in (GAPS | REFUSED_REACTIONS).items()]
    + [(way, (name,), reason) for (way, name), reason in ALONE.items() if reason],
)
def test_a_gap_is_refused_with_its_reason(tmp_path, way, has, reason):
    with pytest.raises(InputError, match=reason):
        trials_of(way, Setup(frozenset(has)), tmp_path)


def test_the_manual_has_the_same_table():
    page = (ROOT / "docs/how-to/hoomd.md").read_text()
    rows = re.findall(r"^\| (.*) \| (yes|no).* \| (yes|no).* \| (yes|no).* \|$", page, re.MULTILINE)
    named = set()
    for text, *cells in rows:
        names = [name for name, words in CAPABILITIES.items() if words in text]
        assert names
        for name in names:
            assert cells == ["no" if (way, name) in ALONE else "yes" for way in WAYS]
        named.update(names)
    assert named == CAPABILITIES.keys()
