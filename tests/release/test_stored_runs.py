"""The run folders that release 0.1.0 wrote are analysed, resumed and extended, whole."""

import tomllib

import numpy as np
import pytest
import tomli_w
from release_support import (
    copy_of,
    differences,
    frames,
    holds,
    limits_of,
    printed_json,
    require_whole_analysis,
    rows,
)

from hoomd_h4d.cli import main

each_case = pytest.mark.parametrize("name", ["measuring", "isobaric", "water", "brine", "pore"])


def run_to(trials, out):
    path = out.parent / "case.toml"
    case = tomllib.loads(path.read_text())
    case["run"]["trials"] = trials
    path.write_text(tomli_w.dumps(case))
    assert main(["run", str(path), "--out", str(out), "--threads", "1"]) == 0


def checkpoint(out):
    with np.load(out / "checkpoint.npz") as arrays:
        return dict(arrays)


@each_case
def test_a_finished_run_is_analysed_as_the_release_analysed_it(name, tmp_path, capsys):
    out = copy_of(name, tmp_path) / "finished"
    withheld = limits_of([3, 4, 5]) if name == "isobaric" else ()
    for species in require_whole_analysis(capsys, out, withheld=withheld)["species"].values():
        assert species["acceptance"]
        assert species["beta_mu"] or name == "brine"  # whose works do not overlap
    assert (out / "report.html").stat().st_size


@each_case
def test_a_killed_run_is_analysed_as_the_release_analysed_it(name, tmp_path, capsys):
    # The volume of this gas swings by a sixth, and 201 trials hold under three samples of it.
    of_n = [f"species.salt.{key}" for key in ("mean_n", "var_n", "chi_osmotic")]
    of_n += ["chi_osmotic.salt.fluctuations", "details.salt.count_distribution"]
    out, withheld = copy_of(name, tmp_path) / "killed", of_n * (name == "isobaric")
    require_whole_analysis(capsys, out, "--no-report", withheld=withheld)


@pytest.mark.parametrize(
    ("now", "faults"),
    [
        ({"a": [{"b": {"value": 1.4, "error": 9.0}, "new": 1}]}, 0),
        ({"a": [{"b": None}]}, 1),
        ({"a": [{"b": {"value": 1.6, "error": 9.0}}]}, 1),
        ({"a": [{}]}, 1),
        ({"a": None}, 1),
    ],
)
def test_a_lost_key_or_a_moved_value_would_be_seen(now, faults):
    assert len(list(differences(now, {"a": [{"b": {"value": 1.0, "error": 0.5}}]}))) == faults


@each_case
@pytest.mark.parametrize("ending", ["finished", "killed"])
def test_a_run_goes_on_from_its_checkpoint_and_loses_nothing(name, ending, tmp_path, capsys):
    out = copy_of(name, tmp_path) / ending
    old_rows, old_frames, old_state = rows(out), frames(out), checkpoint(out)
    settings = tomllib.loads((out / "resolved.toml").read_text())
    saved, per_frame = int(old_state["trial"]), settings["run"]["trials_per_frame"]
    assert (len(old_rows) > saved) == (ending == "killed")

    run_to(saved, out)
    assert rows(out) == old_rows[:saved] and frames(out) == old_frames
    state = checkpoint(out)
    assert all(np.array_equal(state[key], old_state[key]) for key in old_state if "/" in key)

    total = saved + 3 * per_frame
    run_to(total, out)
    trials = rows(out)
    assert trials[:saved] == old_rows[:saved] and frames(out)[:-3] == old_frames
    settings["run"]["trials"] = total
    assert holds(tomllib.loads((out / "resolved.toml").read_text()), settings)

    assert [int(trial["trial"]) for trial in trials] == list(range(total))
    assert any(trial["beta_work"] for trial in trials[saved:])
    counts = {}
    for trial in trials:
        deletes = trial["direction"] == "delete"
        n = int(trial["n"]) - (deletes and name == "measuring")
        assert counts.get(trial["species"], n) == n
        counts[trial["species"]] = n + int(trial["accepted"]) * (-1 if deletes else 1)

    found = printed_json(capsys, "analyze", out, "--no-report", "--trials-only")
    assert sum(each["trials"] for each in found["details"].values()) == total
