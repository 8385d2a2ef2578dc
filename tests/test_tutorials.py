"""Each tutorial works when it is followed word for word, with its runs cut short."""

import re
from importlib.util import find_spec
from pathlib import Path

import pytest
from follow import follow, page_of, pictures_of
from manual import ROOT, TUTORIALS
from openmm import app

SHORTER = {
    "first-run": {r"trials = \d+": "trials = 40\n[md]\nequilibrate = 500"},
    "salt-in-a-script": {r"run\(2000\)": "run(400)", r"run\(10_000\)": "run(150)"},
    "activity-curve": {r"trials = \d+": "trials = 400\n[md]\nequilibrate = 500", r"0, 16": "0, 4"},
    "titration": {
        r"trials = [\d_]+": "trials = 10_000",
        r"pH = \[.*": "pH = [5, 5.5]\nbeta_mu_error = 0.1",
    },
    "uptake": {},
    "buried-water": {r"trials = \d+": "trials = 28", r"equilibrate = \d+": "equilibrate = 50"},
    "water-in-a-mof": {
        r"trials = [\d_]+": "trials = 40\n[md]\nequilibrate = 200",
        "0, 275": "0, 2",
    },
    "flexible-solute": {r"trials = \d+": "trials = 400\n[md]\nequilibrate = 500"},
}


def outline(text):
    """The lines of some output, without their numbers."""
    lines = (re.sub(r"[-\d.]*\d[e\-\d]*|\binf\b|\s+", "", line) for line in text.splitlines())
    return set(lines) - {"", "..."}


def stand_in_for_bpti(folder):
    """OpenMM's villin in water, renumbered to have the two residues that the tutorial selects."""
    file = app.PDBFile(str(Path(app.__file__).with_name("data") / "test.pdb"))
    list(file.topology.residues())[24].id = "43"
    app.PDBFile.writeFile(
        file.topology, file.positions, str(folder / "bpti-equil.pdb"), keepIds=True
    )


@pytest.mark.parametrize("name", [page.stem for page in TUTORIALS])
def test_a_tutorial_can_be_followed(name, tmp_path):
    page = page_of(name)
    if "bpti-equil.pdb" in page:
        stand_in_for_bpti(tmp_path)
    if "import hoomd\n" in page and not find_spec("hoomd"):
        pytest.skip("HOOMD-blue is absent")
    assert all(re.search(pattern, page) for pattern in SHORTER[name])

    def shorten(text):
        for pattern, replacement in SHORTER[name].items():
            text = re.sub(pattern, replacement, text)
        return text

    printed = outline(follow(name, tmp_path, shorten))
    for shown in re.findall(r"^```text\n(.*?)^```", page, re.M | re.S):
        assert outline(shown) & printed  # a short run withholds some of the rest
    assert pictures_of(name)
    for picture in pictures_of(name):
        assert (tmp_path / picture).stat().st_size > 5000
        assert f"../pictures/{picture}" in page and (ROOT / "docs/pictures" / picture).exists()
