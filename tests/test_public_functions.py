"""The top-level functions do what the commands do, and load only when they are used."""

import json
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import gsd.hoomd
import numpy as np
import pytest
from manual import API, examples
from user_support import LJ_GAS, cli, outputs, run, write_case

import hoomd_h4d
from hoomd_h4d.run.progress import Progress


def printed_by(script):
    return subprocess.check_output([sys.executable, "-c", script], text=True).split()


def test_importing_the_package_loads_nothing_slow():
    loaded = printed_by("import sys, hoomd_h4d; dir(hoomd_h4d); print(*sys.modules)")
    assert not {"freud", "hoomd", "matplotlib", "pydantic", "rich"} & set(loaded)


def test_every_public_name_is_offered_and_in_the_manual():
    for name in hoomd_h4d.__all__:
        assert getattr(hoomd_h4d, name).__name__ == name
        assert name in dir(hoomd_h4d) and f"hoomd_h4d.{name}" in API


def test_tab_completion_offers_the_component():
    pytest.importorskip("hoomd", reason="HOOMD-blue is absent")
    offered = printed_by("import hoomd_h4d; print(*dir(hoomd_h4d))")
    assert {"long_range", "pair", "pore", "preset", "update"} <= set(offered)


def test_help_works_without_hoomd():
    script = "import sys; sys.modules['hoomd'] = None; import hoomd_h4d; help(hoomd_h4d)"
    assert "run_case" in " ".join(printed_by(script))


@pytest.mark.parametrize("text", examples("python", containing="run_case"))
def test_the_manual_measures_a_thin_fluid(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(text, names := {})
    # ln(density) + 2 B2 density, with B2 = -0.77 by quadrature of the shifted potential at kT = 2
    assert names["beta_mu"]["value"] == pytest.approx(np.log(51 / 343) - 0.22, abs=0.3)


def test_a_run_from_a_thread_equals_that_of_the_command(tmp_path, capsys):
    case = write_case(tmp_path, LJ_GAS)
    assert run(case, tmp_path / "command") == 0
    with ThreadPoolExecutor(1) as pool:
        folder = tmp_path / "function"
        found = pool.submit(hoomd_h4d.run_case, str(case), str(folder)).result()
    assert outputs(folder) == outputs(tmp_path / "command")
    capsys.readouterr()
    assert cli("analyze", folder, "--json", "--no-report") == 0
    assert json.loads(capsys.readouterr().out) == found.as_dict()


def test_ctrl_c_reaches_the_caller_and_the_run_resumes(tmp_path, monkeypatch):
    case = hoomd_h4d.build_case(LJ_GAS)
    with monkeypatch.context() as patch:
        patch.setattr(
            Progress,
            "count",
            lambda *_, **_options: signal.default_int_handler(signal.SIGINT, None),
        )
        with pytest.raises(KeyboardInterrupt):
            hoomd_h4d.run_case(case, tmp_path / "stopped")
    assert np.load(tmp_path / "stopped/checkpoint.npz")["trial"] == 1
    for out in ("stopped", "whole"):
        hoomd_h4d.run_case(LJ_GAS, tmp_path / out, trials_only=True)
    assert outputs(tmp_path / "stopped") == outputs(tmp_path / "whole")


def test_equilibrating_gives_the_first_frame_of_the_run_and_refuses_another_case(tmp_path):
    case = hoomd_h4d.build_case(LJ_GAS)
    file = hoomd_h4d.equilibrate_case(case, tmp_path / "start")
    hoomd_h4d.run_case(case, folder := tmp_path / "run")
    with gsd.hoomd.open(file) as alone, gsd.hoomd.open(folder / "trajectory.gsd") as whole:
        assert np.array_equal(alone[0].particles.position, whole[0].particles.position)
    with pytest.raises(hoomd_h4d.InputError, match="another case"):
        hoomd_h4d.equilibrate_case(hoomd_h4d.build_case(LJ_GAS | {"seed": 4}), tmp_path / "start")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda case: hoomd_h4d.run_case(case, "out", engine="built-in"), "mean 'builtin'"),
        (lambda case: hoomd_h4d.run_case(case, "out", threads=0), "threads must"),
        (lambda case: hoomd_h4d.run_case([LJ_GAS], "out"), "a mapping"),
        (lambda case: hoomd_h4d.tune_case(case, -1), "minutes must"),
        (lambda case: hoomd_h4d.analyze_runs(), "at least one"),
        (lambda case: hoomd_h4d.analyze_runs(["a", "b"]), "one by one"),
        (lambda case: hoomd_h4d.analyze_runs("out", types="Na"), "list"),
        (lambda case: hoomd_h4d.analyze_runs("out", types=["Na"], trials_only=True), "not go"),
        (lambda case: hoomd_h4d.analyze_concentrations("out", dielectric=0), "dielectric must"),
    ],
)
def test_a_bad_argument_is_refused_before_anything_is_written(call, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(hoomd_h4d.InputError, match=message):
        call(hoomd_h4d.build_case(LJ_GAS))
    assert not list(tmp_path.iterdir())
