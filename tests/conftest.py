"""Ends a run by saying so if tests were skipped for want of HOOMD-blue. In CI that is a failure."""

import os
from importlib import import_module

import pytest

ADVICE = """
The component was NOT tested: every test that needs HOOMD-blue was skipped, as it is absent.
Put micromamba, mamba or conda on the PATH, and `make test` takes HOOMD-blue from conda-forge.
docs/how-to/install.md has the other ways."""


@pytest.fixture(autouse=True)
def own_cache(tmp_path_factory, monkeypatch):
    """No test reads or writes the user's bulk runs."""
    monkeypatch.setenv("HOOMD_H4D_CACHE", str(tmp_path_factory.getbasetemp() / "cache"))


def skipped_for_want_of_hoomd(config):
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    skipped = reporter.stats.get("skipped", ()) if reporter else ()
    if any("hoomd" in report.longrepr[2].lower() for report in skipped):
        try:
            import_module("hoomd.md")  # if it is there, they wanted something else of it
        except ImportError:
            return True
    return False


def pytest_sessionfinish(session):
    in_ci = os.environ.get("CI", "").lower() in ("true", "1")
    if in_ci and skipped_for_want_of_hoomd(session.config):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_unconfigure(config):
    if skipped_for_want_of_hoomd(config):
        config.get_terminal_writer().line(ADVICE, red=True)
