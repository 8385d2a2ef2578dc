"""The columns that only some logs have."""

import itertools
import warnings
from contextlib import closing
from dataclasses import replace
from operator import attrgetter

import pytest

from hoomd_h4d.formats.count_log import CountWriter, read_counts
from hoomd_h4d.formats.trial_log import TrialWriter, read_trials
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.system import InputError

PLAIN = Trial(0, "salt", "insert", 3, 125.0, -1.23456, False, "flown")
FURTHER = {
    "energies": replace(PLAIN, beta_energy=-7.5),
    "spans": PLAIN.standing_for(4, 0.25, 3.5, 12.5),
    "replicas": replace(PLAIN, species="water", replica=12),
}
LEAP = replace(PLAIN, units=12)


@pytest.mark.parametrize("order", list(itertools.permutations(FURTHER)))
def test_a_log_gains_columns_in_silence_and_loses_none(tmp_path, order):
    path, written = tmp_path / "trials.csv", []
    for option in (None, *order, None):
        asked = {option: True} if option else {}
        with warnings.catch_warnings(action="error"), TrialWriter(path, **asked) as writer:
            for trial in (FURTHER.get(option, PLAIN), PLAIN):
                written.append(replace(trial, trial=writer.trials))
                writer.write(written[-1])
        assert list(read_trials(path)) == written
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("option", [None, *FURTHER])
def test_the_first_leap_brings_its_column_and_no_cut_misreads_it(tmp_path, option):
    path, written = tmp_path / "trials.csv", []
    with TrialWriter(path, **({option: True} if option else {})) as writer:
        for trial in (FURTHER.get(option, PLAIN), PLAIN, LEAP):
            assert "units" not in path.read_text()
            written.append(replace(trial, trial=writer.trials))
            writer.write(written[-1])
    assert list(read_trials(path)) == written and list(tmp_path.iterdir()) == [path]
    text = path.read_text()
    assert "beta_work,accepted,units,outcome" in text
    for end in range(text.rindex("insert"), len(text)):
        path.write_text(text[:end])
        assert list(read_trials(path)) in (written[:-1], written)
    for units in (0, 17, ""):
        path.write_text(text.replace(",12,flown", f",{units},flown"))
        with pytest.raises(InputError, match="units"):
            list(read_trials(path))


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        lambda text: text.rstrip("\n"),
        lambda text: text.replace(",12,", ",12.0,"),
    ],
)
def test_replicas_survive_a_spreadsheet(tmp_path, saved):
    path, written = tmp_path / "trials.csv", [PLAIN, replace(FURTHER["replicas"], trial=1)]
    with TrialWriter(path, replicas=True) as writer:
        writer.write(*written)
    clean = path.read_bytes()
    path.write_bytes(saved(clean.decode()).encode())
    assert list(read_trials(path)) == written
    with warnings.catch_warnings(action="ignore"), TrialWriter(path):
        assert path.read_bytes() == clean


def test_a_torn_row_never_gets_another_replica(tmp_path):
    path = tmp_path / "trials.csv"
    with TrialWriter(path, replicas=True) as writer:
        writer.write(PLAIN, replace(FURTHER["replicas"], trial=1))
    whole = path.read_bytes()
    for end in range(whole.index(b"1,water"), len(whole) - 1):
        path.write_bytes(whole[:end])
        assert list(read_trials(path)) == [PLAIN]


@pytest.mark.parametrize("names", [["CO", "Co"], ["acid form", "1,4-dioxane"]])
def test_counts_keep_apart_whatever_their_bodies_are_called(tmp_path, names):
    path = tmp_path / "counts.csv"
    for number in range(2):  # the second resumes
        with closing(CountWriter(path, names, number, attrgetter("counts"))) as writer:
            writer.write(replace(PLAIN, trial=number, counts={names[0]: 3, names[1]: number}))
    assert read_counts(path, names)[:, 2:].tolist() == [[3, 0], [3, 1]]
    assert read_counts(path, names[::-1])[:, 2:].tolist() == [[0, 3], [1, 3]]
