"""An `Exchange` with an `n_range`."""

import math

import numpy as np
import pytest
from hoomd_support import filled, md, simulation_of, snapshot_of
from scipy.integrate import quad
from scipy.special import gammaln
from user_support import IDEAL_SALT, cli, write_case

import hoomd
import hoomd_h4d
from hoomd_h4d import Flight, InputError, Species
from hoomd_h4d.formats.trial_log import read_trials
from hoomd_h4d.moves.flight import MAX_FLYERS
from hoomd_h4d.run import job

GAS, VOLUME = Species("gas", sites=["A"], masses={"A": 1.0}), 216.0


def exchanging(device, species, names, epsilon=0.0, **settings):
    lj = filled(md.pair.LJ(md.nlist.Cell(0.4), 2.5, mode="shift"), sigma=2.5, epsilon=epsilon)
    simulation = simulation_of(device, snapshot_of(names, 6.0, ["A", "B"]), [lj])
    exchange = hoomd_h4d.update.Exchange(1, species, 1.0, **settings)
    simulation.operations.updaters.append(exchange)
    return simulation, exchange


@pytest.fixture(autouse=True)
def _little_md(monkeypatch):
    monkeypatch.setattr("hoomd_h4d.component.updater.session.default_equilibration", lambda _: 400)
    monkeypatch.setattr("hoomd_h4d.protocol.defaults.default_md_steps", lambda *_: 5)


def test_an_ideal_two_to_one_salt_gives_its_exact_ln_pi(device, tmp_path):
    salt, log = Species("salt", ions=["A", "B", "B"]), tmp_path / "trials.csv"
    settings = {"n_range": (1, 5), "flight": Flight(steps=0), "trial_log": log}
    simulation, exchange = exchanging(device, salt, ["A", "B", "B"], **settings)
    simulation.run(4)
    assert np.isnan(exchange.log_pi).all()
    simulation.run(106)
    n = np.arange(1, 6)
    exact = 3 * n * math.log(VOLUME) - gammaln(n + 1) - gammaln(2 * n + 1)
    assert exchange.log_pi == pytest.approx(exact - exact[0], abs=1e-5)
    assert exchange.N == 1 and math.isnan(exchange.measured_beta_mu)
    found = hoomd_h4d.analyze_runs(log).as_dict()["details"]["salt"]["log_pi"]
    assert found["n"] == n.tolist() and found["value"] == pytest.approx(exchange.log_pi, abs=1e-5)
    with pytest.raises(InputError, match="give --beta-mu"):
        hoomd_h4d.analyze_runs(log, fugacity=1.0)


def test_a_case_leaps_with_as_many_flyers_as_hoomd_takes(tmp_path):
    table = {"n_range": [0, 9], "leap": MAX_FLYERS // 2, "flight": {"steps": 1, "dt": 0.01}}
    changes = {
        "exchange.salt": table,
        "run.trials": 120,
    }
    case, out, n = write_case(tmp_path, IDEAL_SALT, changes), tmp_path / "out", np.arange(10)
    assert cli("run", case, "--out", out, "--engine", "hoomd") == 0
    found = hoomd_h4d.analyze_runs(out).as_dict()["details"]["salt"]["log_pi"]["value"]
    assert found == pytest.approx(2 * (n * math.log(VOLUME) - gammaln(n + 1)), abs=1e-3)


def test_an_eased_leap_has_the_same_work_on_both_engines(tmp_path, monkeypatch):
    monkeypatch.setattr(job, "refuse_wrong_results", lambda *_: None)  # their MD would differ
    flight = {"steps": 40, "dt": 0.01, "region": math.inf}
    table = {"n_range": [0, 2], "leap": 2, "flight": flight, "easing": {"volume": 20.0}}
    changes = {"pressure": 0.05, "exchange.salt": table, "run.trials": 8}
    changes |= {"model.species.gas": {"sites": ["C"]}, "model.types.C": {"mass": 1.0}}
    case = write_case(tmp_path, IDEAL_SALT, changes | {"system.counts": {"gas": 10}})
    works = []
    for engine in ("hoomd", "builtin"):
        assert cli("run", case, "--out", tmp_path / engine, "--engine", engine) == 0
        works.append([trial.beta_work for trial in read_trials(tmp_path / engine / "trials.csv")])
    assert works[0] == pytest.approx(works[1], abs=1e-3)


def test_from_an_empty_box_flights_give_the_second_virial_coefficient(device):
    def mayer(r):
        return 4 * math.pi * r**2 * math.expm1(-4 * ((2.5 / r) ** 12 - (2.5 / r) ** 6))

    simulation, exchange = exchanging(device, GAS, [], epsilon=1.0, n_range=(0, 2))
    simulation.run(400)
    excess = exchange.log_pi[2] - math.log(VOLUME**2 / 2)
    exact = math.log1p(quad(mayer, 1e-3, 2.5)[0] / VOLUME)
    assert abs(excess - exact) < 3.5 * exchange.log_pi_error[2] < -exact


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"n_range": (3, 3)}, "from a lower count"),
        ({"n_range": 3}, "two counts"),
        ({"n_range": (0.5, 3)}, "n_range"),
        ({"n_range": (2, 5), "beta_mu": -1.0}, "takes the place of beta_mu"),
        ({"n_range": (1, 5)}, "the box starts with 2"),
    ],
)
def test_a_range_that_cannot_run_is_refused(device, settings, words):
    with pytest.raises(InputError, match=words):
        exchanging(device, GAS, ["A", "A"], **settings)[0].run(0)


@pytest.mark.parametrize("beta_mu", [None, -7.6])
def test_without_a_range_the_running_estimate_counts_a_leap_as_analyze_does(
    device, tmp_path, beta_mu
):
    salt, log = Species("salt", ions=["A", "B"]), tmp_path / "trials.csv"
    lj = filled(md.pair.LJ(md.nlist.Cell(0.4), 2.5), sigma=1.0, epsilon=0.0)
    snapshot = snapshot_of([*"AB" * 4, *"C" * 9], 6.0, [*"ABC"])
    simulation, flight = simulation_of(device, snapshot, [lj]), Flight(steps=1, dt=0.005)
    exchange = hoomd_h4d.update.Exchange(1, salt, 1.0, beta_mu, flight, trial_log=log, leap=3)
    simulation.operations.updaters.append(exchange)
    simulation.run(80 if beta_mu is None else 200)
    assert {trial.units for trial in read_trials(log)} == {1, 3}
    (logger := hoomd.logging.Logger()).add(exchange, ["restart_data"])
    hoomd.write.GSD.write(simulation.state, str(tmp_path / "last.gsd"), logger=logger)
    (restored := hoomd_h4d.update.Exchange(1, salt, 1.0, beta_mu)).restore(tmp_path / "last.gsd")
    assert restored.net_units == exchange.net_units == exchange.N - 4
    found = hoomd_h4d.analyze_runs(log).as_dict()["species"]["salt"]["beta_mu"]
    for value, error in (
        found.values(),
        (exchange.measured_beta_mu, exchange.measured_beta_mu_error),
    ):
        assert abs(value - (beta_mu or 2 * math.log(5 / VOLUME))) < 4 * error + 1e-4 < 0.6
