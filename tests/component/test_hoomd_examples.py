"""The shipped scripts run, cut short."""

import runpy
import sys

import hoomd_support  # noqa: F401
import pytest
from manual import ROOT


def test_a_kremer_grest_polyelectrolyte_needs_only_the_updater(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["polyelectrolyte.py", "120"])
    script = runpy.run_path(str(ROOT / "examples/polyelectrolyte.py"))
    # Debye and Hückel give -0.3 for its excess over 2 ln(11 / 8000).
    assert script["beta_mu"] == pytest.approx(-13.48, abs=0.4)
    assert len(set(script["counts"])) > 1
    assert "exchanged with no flight" in capfd.readouterr().out


def test_a_weak_polyacid_ionises_at_its_ph(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["weak_polyacid.py", "4000"])
    # A rough reservoir will do for so short a run.
    monkeypatch.setattr("hoomd_h4d.reservoirs.acidity._IMPLICIT_ERROR", 0.2)
    script = runpy.run_path(str(ROOT / "examples/weak_polyacid.py"))
    # Landsgesell et al. have 0.4566, and a lone acid would have 0.99.
    assert script["triggered"] == pytest.approx(0.4566, abs=0.08)
