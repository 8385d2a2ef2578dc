"""Several walkers in one run, on threads, processes and a Dask scheduler of the test's own."""

import math
import os
import signal
import socket
import subprocess
import sys
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sampling import SIGMAS
from synthetic import log_in
from user_support import LJ_GAS, cli, contents, edited, outputs, write_case

import hoomd_h4d
from hoomd_h4d.analysis import counts, samples
from hoomd_h4d.analysis.results import analyze
from hoomd_h4d.formats.trial_log import holds_rows
from hoomd_h4d.formats.walker_folders import with_walkers
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.run import walkers
from hoomd_h4d.stages import run_in_folder

SMALL = edited(LJ_GAS, {"md.equilibrate": 50, "run": {"trials_per_frame": 50}})
UNTIL = edited(SMALL, {"run.until": {"beta_mu": 0.1}, "run.walkers": 3})
RANGE = edited(SMALL, {"exchange.solvent.beta_mu": None, "exchange.solvent.n_range": [20, 28]})
RANGE["run"]["trials"] = 260


def everything(folder):
    return [outputs(each) for each in with_walkers([folder])]


@pytest.fixture(scope="module")
def on_one_thread(tmp_path_factory):
    return run_in_folder(UNTIL, tmp_path_factory.mktemp("walkers") / "out")


def test_one_until_ends_all_walkers_at_the_same_trial(on_one_thread, tmp_path):
    logs = [log for log, _ in everything(on_one_thread)]
    assert len(set(logs)) == 3 and len({log.count("\n") for log in logs}) == 1
    pooled = analyze(on_one_thread).species["solvent"]
    assert pooled.trials == 3 * (logs[0].count("\n") - 1) and pooled.beta_mu.error <= 0.1
    assert abs(pooled.beta_mu.value + 2.0) < SIGMAS * pooled.beta_mu.error
    alone = run_in_folder(edited(SMALL, {"run.trials": pooled.trials // 3}), tmp_path)
    assert outputs(alone) == outputs(on_one_thread)


def test_they_do_not_depend_on_the_workers_or_on_where_they_stopped(
    on_one_thread, tmp_path, monkeypatch
):
    monkeypatch.setattr(walkers, "LEG_SECONDS", 0.0)
    monkeypatch.setattr(walkers, "WALKERS_PER_SECOND", 100)
    with ThreadPoolExecutor(2) as pool:
        for trials in (7, 130):
            hoomd_h4d.run_case(
                edited(UNTIL, {"run.trials": trials}), tmp_path, executor=pool, trials_only=True
            )
    run_in_folder(UNTIL, tmp_path, threads=2)
    assert everything(tmp_path) == everything(on_one_thread)


def test_walkers_along_a_range_resume(tmp_path, monkeypatch):
    case = edited(RANGE, {"exchange.solvent.n_range": [20, 22], "run.walkers": 2})
    whole = run_in_folder(case, tmp_path / "whole")
    monkeypatch.setattr(walkers, "LEG_SECONDS", 0.0)
    monkeypatch.setattr(walkers, "WALKERS_PER_SECOND", 100)
    for trials in (111, 260):
        run_in_folder(edited(case, {"run.trials": trials}), tmp_path / "parts")
    assert everything(tmp_path / "parts") == everything(whole) and len(everything(whole)) == 2


@pytest.mark.parametrize(
    ("case", "run", "expected"),
    [
        (SMALL, {"until": {"beta_mu": 9.0}}, 2),
        (SMALL, {"until": {"beta_mu": 9.0}, "trials": 4}, 1),
        (SMALL, {"minutes": 1e-4}, 1),
        (SMALL, {"minutes": 1e-4, "walkers": 3}, 3),
        (RANGE, {"until": {"beta_mu": 9.0}}, 1),
    ],
)
def test_by_default_each_worker_has_a_walker_where_that_pays(tmp_path, case, run, expected):
    with ThreadPoolExecutor(2) as pool:
        hoomd_h4d.run_case(
            case | {"run": run}, tmp_path, executor=pool, workers=2, trials_only=True
        )
    assert tomllib.loads((tmp_path / "resolved.toml").read_text())["run"]["walkers"] == expected
    assert len(list(tmp_path.glob("walker-*"))) == expected - 1


def test_many_short_walkers_from_one_start_give_no_biased_mean(tmp_path, monkeypatch):
    """Each relaxes from N = 60 towards 40, and is only a few relaxation times long."""

    def walker(seed):
        rng, n, rows = np.random.default_rng(seed), 60, []
        for number in range(500):
            sign = rng.choice([1, -1])
            work = math.log((n + (sign > 0)) / 40)
            accepted = bool(rng.random() < math.exp(-sign * work))
            direction = "insert" if sign > 0 else "delete"
            rows.append(Trial(number, "gas", direction, n, 40.0, work, accepted, "flown"))
            n += sign * accepted
        return log_in(tmp_path / str(seed), rows)

    folders = [walker(seed) for seed in range(120)]

    def off():
        found = counts.from_histogram((pooled := samples.load_samples(folders)).kept("gas"), pooled)
        return found and abs(found.mean_n.value - 40) / found.mean_n.error

    def beta_mu_off():
        found = analyze(*folders).species["gas"].beta_mu
        return abs(found.value) / found.error

    assert (off() or 0.0) < SIGMAS and beta_mu_off() < SIGMAS
    monkeypatch.setattr(counts, "drift_bias", lambda rows: 0.0)
    monkeypatch.setattr(counts, "INDEPENDENT_IN_EACH", 0)
    monkeypatch.setattr(samples, "_drop_common_drift", lambda runs: None)
    assert off() > SIGMAS and beta_mu_off() > SIGMAS


def stopped_while_sampling(folder, stop):
    """The status and the messages of a run on two processes, once all of those have ended."""
    case = write_case(folder, SMALL, {"run.minutes": 10, "run.trials_per_frame": 10**6})
    command = [sys.executable, "-m", "hoomd_h4d", "run", case, "--out", folder / "out"]
    with subprocess.Popen(
        [*command, "--threads", "2"], stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as run:
        first_log = folder / "out/trials.csv"
        while len(with_walkers([folder / "out"])) < 2 or not holds_rows(first_log):
            assert run.poll() is None
            time.sleep(0.1)
        stop(run)
        try:
            said = run.communicate(timeout=50)[1]  # it waits for every process that holds the pipe
        except subprocess.TimeoutExpired:
            os.killpg(run.pid, signal.SIGKILL)
            raise
    return run.returncode, said


def test_the_processes_of_a_run_that_is_killed_end_too(tmp_path):
    status, said = stopped_while_sampling(tmp_path, subprocess.Popen.kill)
    assert status == -signal.SIGKILL and "leaked" not in said


def test_a_signal_saves_every_walker_and_ends_their_processes(tmp_path):
    status, said = stopped_while_sampling(tmp_path, lambda run: os.killpg(run.pid, signal.SIGINT))
    assert status == 130 and said.splitlines()[-1].startswith("stopped and saved")
    for folder in with_walkers([tmp_path / "out"]):
        with np.load(folder / "checkpoint.npz") as stored:
            assert stored["trial"] == (folder / "trials.csv").read_text().count("\n") - 1 > 0


class KillsOnce:
    """A worker plugin: the worker that begins the so-manyth task dies, unless one has."""

    def __init__(self, mark, tasks):
        self.mark, self.left = mark, tasks

    def transition(self, key, start, finish, **_):
        self.left -= finish == "executing"
        if self.left == 0 and not self.mark.exists():
            self.mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)


def test_dask_gives_the_results_of_threads_although_workers_are_killed(on_one_thread, tmp_path):
    distributed = pytest.importorskip("distributed")
    import cloudpickle

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    ranged = run_in_folder(RANGE, tmp_path / "threads", threads=2)
    plugin = type("Plugin", (KillsOnce, distributed.WorkerPlugin), {})
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        for name, case, expected in (("range", RANGE, ranged), ("walkers", UNTIL, on_one_thread)):
            client.register_plugin(plugin(mark := tmp_path / f"{name}.killed", 3), name="killer")
            out, address = tmp_path / name, cluster.scheduler_address
            assert cli("run", write_case(tmp_path, case), "--out", out, "--scheduler", address) == 0
            assert mark.exists() and everything(out) == everything(expected)


def test_an_unreachable_scheduler_gets_one_message_and_changes_nothing(
    on_one_thread, tmp_path, capfd, monkeypatch
):
    pytest.importorskip("distributed")
    monkeypatch.setattr("hoomd_h4d.run.workers._SECONDS_TO_CONNECT", 0.3)
    before = [contents(on_one_thread / "walker-1"), (on_one_thread / "trials.csv").read_bytes()]
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{closed.getsockname()[1]}", "pigeon://loft"):
            case = write_case(tmp_path, UNTIL)
            assert cli("run", case, "--out", on_one_thread, "--scheduler", address) == 2
            [line] = capfd.readouterr().err.splitlines()
            assert f"cannot reach a Dask scheduler at {address}" in line
    assert before == [
        contents(on_one_thread / "walker-1"),
        (on_one_thread / "trials.csv").read_bytes(),
    ]
