"""However a run is stopped, it ends with the trials and frames of one that never was."""

import ctypes
import fcntl
import io
import os
import resource
import shutil
import signal
import struct
import sys
import threading
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from user_support import LJ_GAS, cli, contents, in_child, outputs, run, write_case

from hoomd_h4d.formats import checkpoint, storage, trajectory_writer, trial_log
from hoomd_h4d.moves.move import Move
from hoomd_h4d.protocol import defaults
from hoomd_h4d.run import folder

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
WRITING = {
    module.__file__ for module in (checkpoint, folder, storage, trajectory_writer, trial_log)
}


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    place = tmp_path_factory.mktemp("undisturbed")
    assert run(write_case(place, LJ_GAS), place / "out") == 0
    assert ",1,flown" in outputs(place / "out")[0]
    return outputs(place / "out")


@pytest.fixture
def case(tmp_path):
    return write_case(tmp_path, LJ_GAS)


@pytest.fixture
def half_done(tmp_path):
    assert run(write_case(tmp_path, LJ_GAS, {"run.trials": 7}), tmp_path / "out") == 0
    return tmp_path / "out"


def lines_written(case: Path, out: Path, fatal_line: int = 0) -> int:
    """Run, counting the lines executed in the modules that write, and die at `fatal_line`."""
    count = 0

    def trace(frame, event, _):
        nonlocal count
        if frame.f_code.co_filename not in WRITING:
            return None
        count += event == "line"
        if count == fatal_line > 0:
            os.kill(os.getpid(), signal.SIGKILL)
        return trace

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        run(case, out)
    finally:
        sys.settrace(previous)
    return count


def test_a_kill_at_any_line_loses_nothing(tmp_path, case, undisturbed):
    total = lines_written(case, tmp_path / "counted")
    for line in np.random.default_rng(1).choice(total - 1, 100, replace=False) + 1:
        out = tmp_path / str(line)
        assert in_child(lambda: lines_written(case, out, line)) == -signal.SIGKILL  # noqa: B023
        assert run(case, out) == 0
        assert outputs(out) == undisturbed, line


def test_frames_beyond_the_checkpoint_are_dropped(tmp_path, half_done, undisturbed):
    shorter, early = outputs(half_done), (half_done / "checkpoint.npz").read_bytes()
    assert run(write_case(tmp_path, LJ_GAS), half_done) == 0
    (half_done / "checkpoint.npz").write_bytes(early)
    for trials, expected in ((7, shorter), (12, undisturbed)):
        assert run(write_case(tmp_path, LJ_GAS, {"run.trials": trials}), half_done) == 0
        assert outputs(half_done) == expected


@pytest.mark.parametrize(("seconds_to_write", "trials"), [(0, [0, 4, 8, 12]), (0.4, [0, 7, 12])])
def test_checkpoints_come_by_the_clock_and_their_cost(
    tmp_path, case, monkeypatch, seconds_to_write, trials
):
    now, saved, write, trial = [0.0], [], checkpoint.Checkpoint.write, Move.trial

    def slow_write(self, path):
        now[0] += seconds_to_write
        saved.append(self.walk.trial)
        write(self, path)

    def slow_trial(*arguments):
        now[0] += 3
        return trial(*arguments)

    monkeypatch.setattr(folder, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(checkpoint.Checkpoint, "write", slow_write)
    monkeypatch.setattr(Move, "trial", slow_trial)
    assert run(case, tmp_path / "out") == 0
    assert saved == trials


def test_a_torn_row_and_a_torn_frame_are_repaired(tmp_path, undisturbed):
    out = tmp_path / "out"
    assert run(write_case(tmp_path, LJ_GAS, {"run.trials": 6}), out) == 0
    with (out / "trials.csv").open("a") as log:
        log.write("6,solvent,ins")
    data = bytearray((out / "trajectory.gsd").read_bytes())
    start, capacity = struct.unpack_from("<QQ", data, 8)  # the index, of 32 bytes to an entry
    used = sum(any(data[start + 32 * i : start + 32 * (i + 1)]) for i in range(capacity))
    data[start + 32 * (used - 5) : start + 32 * used] = bytes(32 * 5)
    (out / "trajectory.gsd").write_bytes(data)
    assert outputs(out)[1][2] != undisturbed[1][2]
    assert run(write_case(tmp_path, LJ_GAS), out) == 0
    assert outputs(out) == undisturbed


@pytest.mark.parametrize("room", [100, 2000, 6000, 8000, 10_000])
def test_a_full_disk_is_a_clear_error_and_the_run_resumes(tmp_path, case, undisturbed, room):
    def run_out_of_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
        sys.stderr = messages = io.StringIO()
        status = run(case, tmp_path / "out")
        return status if "the same command resumes" in messages.getvalue() else 98

    assert in_child(run_out_of_room) == 1
    assert run(case, tmp_path / "out") == 0
    assert outputs(tmp_path / "out") == undisturbed


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_and_stops_a_flight_that_never_ends(tmp_path, case, undisturbed, number):
    def fly_for_ever():
        trial = Move.trial

        def stuck(self, trial_number, *arguments):
            if trial_number == 5:
                signal.alarm(60)
                # Like a flight, this call cannot be interrupted and runs no Python handler.
                signal.pthread_sigmask(signal.SIG_BLOCK, [number])
                threading.Thread(target=os.kill, args=(os.getpid(), number)).start()
                ctypes.CDLL(None).sleep(100)
            return trial(self, trial_number, *arguments)

        Move.trial = stuck
        return run(case, tmp_path / "out")

    assert in_child(fly_for_ever) == 128 + number
    assert checkpoint.Checkpoint.read(tmp_path / "out" / "checkpoint.npz").walk.trial == 5
    assert run(case, tmp_path / "out") == 0
    assert outputs(tmp_path / "out") == undisturbed


def test_more_trials_extend_a_run_and_fewer_leave_it_alone(tmp_path, half_done, undisturbed):
    for trials in (12, 12, 3):
        assert run(write_case(tmp_path, LJ_GAS, {"run.trials": trials}), half_done) == 0
        assert outputs(half_done) == undisturbed


def test_a_measurement_resumes_with_its_replicas(tmp_path):
    measuring = {"exchange.solvent.beta_mu": None, "pressure": 0.2, "md.equilibrate": 50}
    for trials, out in ((12, "whole"), (5, "parts"), (12, "parts")):
        assert (
            run(write_case(tmp_path, LJ_GAS, measuring | {"run.trials": trials}), tmp_path / out)
            == 0
        )
    assert outputs(tmp_path / "parts") == outputs(tmp_path / "whole")


def test_a_run_keeps_its_settings_when_defaults_change(
    tmp_path, half_done, undisturbed, monkeypatch
):
    dynamics = defaults.default_dynamics
    monkeypatch.setattr(
        defaults, "default_dynamics", lambda *given: replace(dynamics(*given), damping=0.01)
    )
    assert run(write_case(tmp_path, LJ_GAS), half_done) == 0
    assert outputs(half_done) == undisturbed


def test_a_run_goes_on_from_its_resolved_case(half_done, undisturbed):
    resolved = half_done / "resolved.toml"
    resolved.write_text(resolved.read_text().replace("trials = 7", "trials = 12"))
    assert run(resolved, half_done) == 0
    assert outputs(half_done) == undisturbed


def assert_refused(case, out, capsys, message):
    before = contents(out)
    assert run(case, out) == 2
    assert message in capsys.readouterr().err
    assert contents(out) == before


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"temperature": 2.5}, "temperature is 2.0 there and 2.5 here"),
        ({"model.types.solvent.mass": 2.0}, "model.types.solvent.mass is 1.0 there"),
        ({"exchange.solvent.beta_mu": None}, "beta_mu is -2.0 there and not set here"),
    ],
)
def test_a_changed_case_is_refused(tmp_path, half_done, capsys, changes, message):
    assert_refused(write_case(tmp_path, LJ_GAS, changes), half_done, capsys, message)


def test_a_changed_start_file_is_refused(tmp_path, half_done, capsys):
    shutil.copy(half_done / "trajectory.gsd", tmp_path / "start.gsd")
    assert run(write_case(tmp_path, LJ_GAS), half_done) == 0
    case = write_case(tmp_path, LJ_GAS, {"system": {"file": "start.gsd"}})
    assert run(case, tmp_path / "second") == 0
    shutil.copy(half_done / "trajectory.gsd", tmp_path / "start.gsd")
    assert_refused(case, tmp_path / "second", capsys, "system.file has changed")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("resolved.toml", b"temperature = 2.0", b"temperature = 3.0", "has been edited"),
        ("run.toml", b"format = 1", b"format = 2", "has format 2"),
        ("checkpoint.npz", b"PK", b"??", "is damaged"),
        ("checkpoint.npz", None, None, "no checkpoint.npz"),
        ("run.toml", None, None, "holds other files"),
    ],
)
def test_a_damaged_folder_is_refused(tmp_path, half_done, capsys, name, old, new, message):
    if old is None:
        (half_done / name).unlink()
    else:
        (half_done / name).write_bytes((half_done / name).read_bytes().replace(old, new))
    assert_refused(tmp_path / "case.toml", half_done, capsys, message)


def test_a_second_process_is_refused(tmp_path, half_done, capsys):
    with (half_done / ".lock").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert_refused(write_case(tmp_path, LJ_GAS), half_done, capsys, "another process")
        assert cli("analyze", half_done) == 0
