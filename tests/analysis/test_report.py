"""What `analyze` and `reservoir` make of whole runs, and the page that goes with it."""

import base64
import json
import math
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
import synthetic
from test_analyze_command import VOLUME, ideal_gas, log_in
from user_support import IDEAL_SALT, cli, edited, run, write_case

from hoomd_h4d.case import load_case, start_state
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.run.identity import describe_run

# An ideal salt in an ideal solvent at constant pressure, where each density is x p / kT.
SOLUTION = edited(
    IDEAL_SALT,
    {
        "pressure": 0.05,
        "model.number_density": 0.05,
        "model.types.W": {"mass": 2.0},
        "model.species.water": {"sites": ["W"]},
        "system": {"counts": {"water": 60}},
        "exchange": {"water": {"flight": {"steps": 0}}, "salt": {"flight": {"steps": 0}}},
    },
)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data + "\n"


def printed(capsys, *arguments):
    capsys.readouterr()
    assert cli(*arguments, "--json") == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def agrees(estimate, truth):
    return abs(estimate["value"] - truth) < 4 * estimate["error"]


def recorded(folder, case, changes, trials, **extra):
    """A run's folder with these trials, made without simulating."""
    folder.mkdir()
    loaded = load_case(write_case(folder, case, changes))
    record = describe_run(loaded, start_state(loaded), "builtin")
    replace(record, case=record.case | extra).write(folder / "run.toml")
    return log_in(folder, trials)


def test_every_route_agrees_on_a_run_of_an_ideal_salt(tmp_path, capsys):
    changes = {"run": {"trials": 1300, "trials_per_frame": 12}, "exchange.salt.beta_mu": -8.0}
    assert run(write_case(tmp_path, IDEAL_SALT, changes), tmp_path / "out") == 0
    found = printed(capsys, "analyze", tmp_path / "out", "--no-report")
    counts, odds = synthetic.salt_distribution(216 * math.exp(-8.0 / 2))
    chi = odds @ counts**2 / (odds @ counts) - odds @ counts
    routes = found["chi_osmotic"]["salt"]
    assert routes["works"] == found["species"]["salt"]["chi_osmotic"]
    assert agrees(routes.pop("fluctuations"), chi) and agrees(routes.pop("works"), chi)
    assert len(routes) == 2
    assert all(agrees(each, 0.5) and each["error"] < 0.1 for each in routes.values())
    seen = found["details"]["salt"]["count_distribution"]
    for n, value, error in zip(seen["x"], seen["value"], seen["error"], strict=True):
        assert abs(value - odds[int(n)]) < 4 * max(error, 0.002)


def test_names_stay_text_and_the_page_needs_nothing_else(tmp_path, capsys):
    name = '_<script>alert("$\\x$")</script>\x1b[2J 盐'
    frames = synthetic.open_gas(np.random.default_rng(1), 20, 12)
    log_in(tmp_path, (replace(trial, species=name) for trial in ideal_gas(2.0, 200)))
    synthetic.write_gsd(tmp_path / "trajectory.gsd", frames, types=[name])
    assert cli("analyze", tmp_path) == 0
    assert "\x1b" not in capsys.readouterr().out
    page = Page(tmp_path / "report.html")
    assert '<script>alert("$\\x$")</script>' in page.text and "too short" in page.text
    assert not page.tags & {"script", "link", "iframe"} and len(page.addresses) == 8
    assert page.addresses.pop(0).startswith("data:image/jpeg;base64,")
    for address in page.addresses:
        image = base64.b64decode(address.removeprefix("data:image/svg+xml;base64,"), validate=True)
        assert not any("script" in each.tag for each in ElementTree.fromstring(image).iter())


def test_a_crooks_plot_needs_more_than_a_few_bins(tmp_path):
    for trials, drawn in ((60, False), (3000, True)):
        out = log_in(tmp_path / str(trials), ideal_gas(2.0, trials))
        assert cli("analyze", out) == 0
        text = Page(out / "report.html").text
        assert "The works of insertions" in text and ("Crooks' line" in text) == drawn


def test_a_pore_has_profiles_and_a_partition_coefficient(tmp_path, capsys):
    gas = {
        "model.species": {"gas": {"sites": ["A"]}},
        "system.counts": {"gas": 0},
        "exchange": {"gas": {"beta_mu": math.log(4 / VOLUME)}},
    }
    bulk = recorded(tmp_path / "bulk", IDEAL_SALT, gas, ideal_gas(4.0, 3000))
    pore = recorded(tmp_path / "pore", IDEAL_SALT, gas, ideal_gas(1.0, 3000, seed=1), walls={})
    frames = synthetic.open_gas(np.random.default_rng(1), 20, 12)
    synthetic.write_gsd(pore / "trajectory.gsd", frames)
    found = printed(capsys, "analyze", pore, "--bulk", bulk, "--no-report")
    ratio = found["partition_coefficient"]["gas"]
    assert agrees(ratio, 0.25) and ratio["error"] < 0.03
    assert list(found["structure"]["density_profiles"]) == ["A"] and not found["structure"]["pairs"]
    assert not found["chi_osmotic"] and not (pore / "report.html").exists()

    other = gas | {"exchange": {"gas": {"beta_mu": -1.0}}}
    richer = recorded(tmp_path / "richer", IDEAL_SALT, other, ideal_gas(4.0, 1500))
    found = printed(capsys, "analyze", pore, "--bulk", richer, "--no-report", "--trials-only")
    assert any("not in equilibrium with the bulk" in note for note in found["notes"])
    assert found["partition_coefficient"] == {"gas": None}
    hotter = recorded(tmp_path / "hotter", IDEAL_SALT, gas | {"temperature": 2.0}, [])
    for wrong, message in ((hotter, "temperature is 2.0 there"), (pore, "has walls")):
        assert cli("analyze", pore, "--bulk", wrong) == 2
        assert message in capsys.readouterr().err


def test_a_fixed_solvent_in_a_fixed_box_leaves_no_compressibility(tmp_path, capsys):
    changes = {
        "model.types.W": {"mass": 2.0},
        "model.species": {"gas": {"sites": ["A"]}, "water": {"sites": ["W"]}},
        "system.counts": {"gas": 0, "water": 5},
        "exchange": {"gas": {"beta_mu": math.log(4 / VOLUME)}},
    }
    case = recorded(tmp_path / "case", IDEAL_SALT, changes, ideal_gas(4.0, 3000))
    script, rng = log_in(tmp_path / "script", ideal_gas(4.0, 3000)), np.random.default_rng(1)
    frames = synthetic.open_gas(rng, 20, 12)
    mixture = [(edge, [gas, rng.random((5, 3))]) for edge, [gas] in frames]
    synthetic.write_gsd(script / "trajectory.gsd", mixture)
    for folder in (case, script):
        found = printed(capsys, "analyze", folder, "--no-report")
        gas = found["species"]["gas"]
        assert agrees(gas["var_n"], 4.0) and gas["chi_osmotic"] is None
        assert not any(found["chi_osmotic"]["gas"].values())


def ideal_solutions(tmp_path, solvent_fault=0.0):
    """Folders, and their salt per solvent. The fault is in the solvent's beta_mu, for each pair."""
    rng, folders, ratios = np.random.default_rng(1), [], []
    for salt in (1, 4, 8, 14):
        steps = [("water", 599, 1, 600 + 2 * salt), ("salt", salt, 2, 599 + 2 * (salt + 1))]
        trials = [
            Trial(0, name, direction, n + (sign < 0), 1.0, work, False, "flown")
            for name, n, ions, total in steps
            for direction, sign in [("insert", 1), ("delete", -1)] * 100
            for beta_mu in [ions * math.log(0.05 * (n + 1) / total)]
            for fault in [solvent_fault * salt * (name == "water")]
            for work in [beta_mu + fault + sign * rng.normal(0.0002, 0.02)]
        ]
        counts = {"system.counts": {"water": 599, "salt": salt}}
        folders.append(recorded(tmp_path / str(salt), SOLUTION, counts, trials))
        ratios.append((salt + 1) / 599)
    return folders, ratios


def test_a_solvent_that_fails_gibbs_duhem_leaves_no_activity(tmp_path, capsys):
    found = printed(capsys, "analyze", "--isotherm", *ideal_solutions(tmp_path, 0.003)[0])
    assert found["gibbs_duhem"]["p_value"] < 1e-6 and found["activity"] is None


def test_an_ideal_solution_has_no_activity_and_obeys_gibbs_duhem(tmp_path, capsys):
    """Dilute enough for ln gamma = -ln(1 + 2 r), on the molality scale, to be a short series."""
    folders, ratios = ideal_solutions(tmp_path)
    found = printed(capsys, "analyze", "--isotherm", *folders)
    log_gamma = found["activity"]["log_gamma"]
    assert log_gamma["x"] == pytest.approx(np.array(ratios) / 2)
    misses = abs(log_gamma["value"] + np.log1p(2 * np.array(ratios)))
    assert np.all(misses < 4 * np.array(log_gamma["error"])) and max(log_gamma["error"]) < 0.003
    assert found["gibbs_duhem"]["p_value"] > 0.01 and not found["notes"]
    assert "Gibbs-Duhem" in Page(tmp_path / "report.html").text


def test_a_reservoir_of_an_ideal_solution_has_its_mole_fractions(tmp_path, capsys):
    case = write_case(
        tmp_path, SOLUTION, {"run.trials": 600, "md.steps": 120, "md.equilibrate": 400}
    )
    options = "--molality", 0.026, "--out", tmp_path / "out", "--threads", 1
    found = printed(capsys, "reservoir", case, *options)["beta_mu"]
    ratio = 0.026 * 2
    assert agrees(found["salt"], 2 * math.log(0.05 * ratio / (1 + 2 * ratio)))
    assert agrees(found["water"], math.log(0.05 / (1 + 2 * ratio)))
    assert found["salt"]["error"] < 0.12  # one pair too few would take off 0.58


@pytest.mark.parametrize(
    ("changes", "molality", "message"),
    [
        ({"pressure": None}, 0.1, "needs a pressure"),
        ({"system.counts.salt": 2}, 0.1, "the molality sets it"),
        ({"exchange.salt.beta_mu": -3.0}, 0.1, "leave out beta_mu"),
        ({"reaction.r": {"reactants": ["water"], "products": ["salt"]}}, 0.1, "leave out [reac"),
        ({}, 0.001, "takes 500 of water"),
        ({"model.species.salt": None, "exchange.salt": None}, 0.1, "one salt in one solvent"),
    ],
)
def test_an_impossible_reservoir_is_refused(tmp_path, capsys, changes, molality, message):
    case = write_case(tmp_path, SOLUTION, changes)
    assert cli("reservoir", case, "--molality", molality, "--out", tmp_path / "out") == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.gsd", "log"], "not both"),
        (["a.gsd", "a.gsd"], "given twice"),
        (["a.gsd", "--types", "C"], "C"),
        (["a.gsd", "--bulk", "log"], "--bulk needs"),
        (["torn.gsd"], "cannot use torn.gsd"),
        (["log", "--report", "log/trials.csv"], ".html"),
        (["log", "--report", "absent/report.html"], "cannot write"),
        (["log", "--dielectric", "70"], "goes with --isotherm"),
        (["log", "--isotherm"], "no run.toml"),
    ],
)
def test_a_mistake_is_named(tmp_path, capsys, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    log_in(tmp_path / "log", [])
    frames = synthetic.open_gas(np.random.default_rng(1), 5, 10)
    whole = synthetic.write_gsd(tmp_path / "a.gsd", frames).read_bytes()
    (tmp_path / "torn.gsd").write_bytes(whole[:300])
    assert cli("analyze", *arguments) == 2
    assert message in capsys.readouterr().err


def test_a_run_loads_none_of_the_heavy_libraries(tmp_path):
    script = (
        "import sys; from hoomd_h4d.cli import main; assert main(sys.argv[1:]) == 0; "
        "assert not {'freud', 'matplotlib', 'jinja2'} & sys.modules.keys()"
    )
    arguments = ["run", write_case(tmp_path, IDEAL_SALT), "--out", tmp_path / "out"]
    assert subprocess.run([sys.executable, "-c", script, *arguments]).returncode == 0
