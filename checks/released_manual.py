"""Every example in the manual of a release runs, unedited, on the code as it is.

    python checks/released_manual.py [pytest's options]

The pages, scripts, shipped cases and docstrings come from git. They are cut short from outside: a
case is first checked whole, and then runs with few trials, little MD before them and, in water,
short flights. A script's `Simulation.run` returns early, and the tuner's clock runs fast. A page's
examples run in order in one folder, with stand-ins for the files that the page takes for granted.

A tutorial is skipped if its examples are those of today's, which the tests follow. Commands that
install, need several MPI ranks or a scheduler, or start a long benchmark are only checked for the
files, targets and options that they name.
"""

import ast
import contextlib
import doctest
import glob
import io
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tarfile
import textwrap
import time
import tomllib
import warnings
from pathlib import Path

if __name__ == "__main__":
    os.environ |= {"OPENBLAS_NUM_THREADS": "1", "MPLBACKEND": "agg"}
    os.execv(sys.executable, [sys.executable, "-m", "pytest", __file__, *sys.argv[1:]])

import numpy as np
import pytest
import tomli_w

import hoomd
import hoomd_h4d
from hoomd_h4d import cli

RELEASE = "ac9a91f"
ROOT = Path(__file__).parents[1]
TRIALS, EQUILIBRATION_STEPS, SCRIPT_STEPS, CLOCK_SPEED = 2, 20, 101, 200
POLAR_FLIGHT_STEPS = 50

# The trials of cases whose results a later example reads, by page and by file. None cuts nothing.
LONGER = {
    "activity-curve": {"*": 400},
    "concentration": {"brine.toml": None},
    "first-run": {"*": 40},
    "flexible-solute": {"*": 400},
    "pores": {"reservoir.toml": 400, "pore.toml": 400},
    "uptake": {"*": None},
}
NOT_RUN = ".", "cd", "conda", "export", "mpirun", "pip", "python", "python3", "row"

SALT = {
    "temperature": 1.0,
    "model": {"name": "lj-electrolyte"},
    "system": {"counts": {"solvent": 100, "salt": 4}, "box": [9.0] * 3},
    "exchange": {"salt": {"beta_mu": -14.81, "flight": {"steps": 20}}},
    "run": {"trials": TRIALS},
}
STEAM = {  # has all that the analysis of a brine asks for, and needs no flight
    "temperature": 2000.0,
    "pressure": 300.0,
    "model": {
        "name": "spce-nacl",
        "dielectric": 1000.0,
        "accuracy": 1e-2,
        "number_density": 0.0011,
    },
    "system": {"counts": {"water": 40}},
    "md": {"equilibrate": 200, "steps": 10},
    "exchange": {"salt": {"flight": {"steps": 0}}},
    "run": {"trials": 200},
}
WATER = {"temperature": 298.15, "exchange": {"water": {"flight": {"steps": 20}}}}


def released_files():
    paths = "README.md", "docs", "examples", "hoomd_h4d"
    packed = subprocess.check_output(["git", "archive", RELEASE, *paths], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        texts = (each for each in archive if each.name.endswith((".md", ".py", ".toml")))
        return {each.name: archive.extractfile(each).read().decode() for each in texts}


def examples_of(page):
    """The paragraph before each, its language and its text."""
    found = re.findall(r"((?:^(?!```).+\n)*)\n```(\w*)\n((?s:.*?))^```", page, re.M)
    return [(" ".join(before.split()), *rest) for before, *rest in found if rest[0] != "text"]


def docstring_examples(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            text = f"{ast.get_docstring(node)}\n"
            for found in re.findall(r"^Example::\n((?:\n|    .*\n)+)", text, re.M):
                yield getattr(node, "name", "module"), textwrap.dedent(found)


FILES = released_files()
PAGES = [name for name in FILES if name.endswith(".md") and examples_of(FILES[name])]
DOCSTRINGS = [
    pytest.param(text, id=f"{Path(name).stem}.{owner}")
    for name in FILES
    if name.startswith("hoomd_h4d/") and name.endswith(".py")
    for owner, text in docstring_examples(FILES[name])
]


def files_in(folder):
    return [name for name in FILES if Path(name).parent == Path(folder)]


# Cutting short


@pytest.fixture(autouse=True)
def lengths(tmp_path, monkeypatch):
    """Works in an empty folder. Returns the trials for a case by its file's name, or by "*"."""
    monkeypatch.chdir(tmp_path)
    trials, build_case = {"*": TRIALS}, hoomd_h4d.build_case
    whole_run, clock = hoomd.Simulation.run, time.perf_counter

    def short_case(document, path="case.toml"):
        whole, most = build_case(document, path), trials.get(Path(path).name, trials["*"])
        if most is None or Path(path).name == "stand-in":
            return whole
        run = {key: value for key, value in document.get("run", {}).items() if key != "minutes"}
        steps = EQUILIBRATION_STEPS if most == TRIALS else 500
        md = document.get("md", {}) | {"equilibrate": steps}
        short = {**document, "md": md, "run": run | {"trials": most}}
        if whole.preset and whole.table.model.units == "real":
            brief = {"flight": {"steps": POLAR_FLIGHT_STEPS}}
            short["exchange"] = {k: brief | v for k, v in document.get("exchange", {}).items()}
        return build_case(short, path)

    def short_run(simulation, steps, *others, **options):
        by_the_package = sys._getframe(1).f_globals["__name__"].startswith("hoomd")
        steps = steps if by_the_package else min(steps, SCRIPT_STEPS)
        whole_run(simulation, steps, *others, **options)

    hoomd_h4d.run_case  # noqa: B018  (loads the modules that import build_case)
    for name, module in list(sys.modules.items()):
        if name.startswith("hoomd_h4d") and vars(module).get("build_case") is build_case:
            monkeypatch.setattr(module, "build_case", short_case)
    monkeypatch.setattr(hoomd.Simulation, "run", short_run)
    monkeypatch.setattr(time, "perf_counter", lambda: CLOCK_SPEED * clock())
    return trials


# What the pages take for granted


def stand_in(case, out, **changes):
    hoomd_h4d.run_case(hoomd_h4d.build_case(case | changes, "stand-in"), out, trials_only=True)


def concentrations(*folders):
    for pairs, folder in enumerate(folders):
        stand_in(STEAM, folder, system={"counts": {"water": 40, "salt": 2 * pairs}})


def trajectory(path):
    Path(path).parent.mkdir(exist_ok=True)
    shutil.copy(ROOT / "tests/release/stored/script/out/trajectory.gsd", path)


def graphene():
    """Two sheets of 12 by 7 rectangular cells, as a LAMMPS data file."""
    cell = np.array([2.46, 4.26])
    basis = np.array([[0, 0], [0, 1 / 3], [0.5, 0.5], [0.5, 5 / 6]])
    sheet = (np.indices((12, 7)).reshape(2, -1).T[:, None] + basis).reshape(-1, 2) * cell
    atoms = [f"1 {x:.4f} {y:.4f} {z}" for z in (0.5, 19.5) for x, y in sheet]
    bounds = zip((*(cell * (12, 7)), 20), "xyz", strict=True)
    lines = ["graphene", "", f"{len(atoms)} atoms", "1 atom types", ""]
    lines += [f"0 {length:.4f} {axis}lo {axis}hi" for length, axis in bounds]
    lines += ["", "Masses", "", "1 12.011", "", "Atoms # atomic", ""]
    lines += [f"{number} {atom}" for number, atom in enumerate(atoms, 1)]
    Path("graphene.data").write_text("\n".join(lines) + "\n")


def host_file():
    """The tutorial's zeolite, with charges."""
    cif = examples_of(FILES["docs/tutorials/uptake.md"])[0][2]
    cif = cif.replace("_fract_z\n", "_fract_z\n_atom_site_charge\n")
    cif = re.sub(r"(?m)^Si1 .*", r"\g<0> 2.05", re.sub(r"(?m)^O\d .*", r"\g<0> -1.025", cif))
    Path("MFI.cif").write_text(cif)


def prepare(page):
    Path("case.toml").write_text(tomli_w.dumps(SALT))
    match page:
        case "concentration":
            Path("brine.toml").write_text(tomli_w.dumps(STEAM))
            concentrations("runs/a", "runs/b", "runs/c")
        case "ranges":
            salt = {"n_range": [0, 4], "flight": {"steps": 0}}
            stand_in(STEAM, "brine", exchange={"salt": salt}, run={"trials": 600})
        case "structure":
            trajectory("open.gsd")
        case "runs":
            trajectory("out/trajectory.gsd")
        case "cases" | "hosts":
            host_file()
        case "studies":
            shutil.copytree(ROOT / "signac_project", "signac_project")
            salt = {"salt": {"n_range": [0, 16]}}
            Path("signac_project/brine.toml").write_text(tomli_w.dumps(STEAM | {"exchange": salt}))


def completed(part):
    """A part of a case, in the least case that it fits."""
    model = part.get("model", {})
    if "exchange" in part and {"model", "system", "temperature"} <= part.keys():
        return part
    if "methane" in part.get("exchange", {}) or "methane" in model.get("species", {}):
        host = tomllib.loads(examples_of(FILES["docs/reference/cases.md"])[-1][2])
        rest = {"temperature": 300.0, "exchange": {"methane": {"fugacity": 1.0}}}
        model = host["model"] | {"units": "real", "cutoff": 11.5}
        return host | rest | part | {"model": model}
    if not model:
        return SALT | part
    model = model if "name" in model else {"units": "real", "cutoff": 9.0} | model
    return (
        WATER | {"system": {"counts": {"water": 60}, "box": [22.0] * 3}} | part | {"model": model}
    )


# Running an example


def run_toml(text):
    case = hoomd_h4d.build_case(completed(tomllib.loads(text)))
    out = Path(f"run-{len(glob.glob('run-*'))}")
    hoomd_h4d.run_case(case, out, trials_only=True)
    assert len((out / "trials.csv").read_text().splitlines()) > 1


def run_python(text):
    """A piece that makes no state gets a small electrolyte, with the names that it leaves out."""
    simulation = hoomd.Simulation(hoomd.device.CPU(notice_level=1), seed=1)
    names = {"__name__": "example", "hoomd": hoomd, "hoomd_h4d": hoomd_h4d}
    if "simulation" in text and "create_state" not in text:
        box = [9.0, 9.0, 30.0 if "pore." in text else 9.0]
        fluid = hoomd_h4d.preset.create_state(
            simulation, "lj-electrolyte", temperature=1.0, **SALT["system"]
        )
        simulation.state.set_box(box)
        methods = [hoomd.md.methods.Langevin(fluid.filter, 1.0)]
        simulation.operations.integrator = hoomd.md.Integrator(
            1e-6 if "pore." in text else 0.005, methods=methods, forces=fluid.forces
        )
        if "(exchange," in text:
            names["exchange"] = hoomd_h4d.update.Exchange(100, fluid.species["salt"], 1.0, -14.81)
            simulation.operations.updaters.append(names["exchange"])
    exec(text, names := names | {"simulation": simulation})
    simulation = names["simulation"]
    if simulation.state is not None and simulation.operations.integrator is not None:
        simulation.run(SCRIPT_STEPS if simulation.operations.updaters else 0)


def run_shell(text, monkeypatch):
    for line in text.splitlines():
        for words in (shlex.split(each, comments=True) for each in line.split("&&")):
            run_command(words, line, monkeypatch)


def run_command(words, line, monkeypatch):
    match words:
        case [variable, *rest] if "=" in variable:
            run_command(rest, line, monkeypatch)
        case ["mpirun", "-n", _, "hoomd-h4d", *arguments, "--ranks-per-walker", _]:
            run_command(["hoomd-h4d", *arguments, "--ranks-per-walker", "1"], line, monkeypatch)
        case ["mpirun", "-n", _, "hoomd-h4d", *_]:
            run_command(words[3:], line, monkeypatch)
            shutil.rmtree("out")
        case ["hoomd-h4d", "run", path, *_] if path.startswith("benchmarks/"):
            hoomd_h4d.load_case(ROOT / path)
        case ["hoomd-h4d", *arguments, ">", file]:
            with open(file, "w") as output, contextlib.redirect_stdout(output):
                run_command(["hoomd-h4d", *arguments], line, monkeypatch)
        case ["hoomd-h4d", *arguments]:
            arguments = [name for word in arguments for name in sorted(glob.glob(word)) or [word]]
            arguments += ["--threads", "1"] * (arguments[0] in ("run", "reservoir", "tune"))
            assert cli.main(arguments) == 0, line
        case ["python", "project.py" | "operations.py" as file, *_] if "--pretend" not in words:
            assert Path(file).exists()
        case ["python", "init.py" | "project.py", *_]:
            subprocess.run([sys.executable, *words[1:]], check=True)
        case ["python", file, *_] if Path(file).exists():
            runpy.run_path(file, run_name="__main__")
        case ["python", file, *arguments] if file[-3:] == ".py":
            path = ROOT / file if "/" in file else ROOT / "benchmarks" / file
            monkeypatch.syspath_prepend(path.parent)
            runpy.run_path(str(path))
            assert all((path.parent / word).exists() for word in arguments if "/" in word), line
        case ["cd", folder] if Path(folder).exists():
            monkeypatch.chdir(folder)
        case ["sed", *_]:
            subprocess.run(line, shell=True, check=True)
        case ["make", target, *_]:
            assert re.search(f"^{target}:", (ROOT / "Makefile").read_text(), re.M), line
        case [*_, "--file" | "--recipe", path] | [_, _, "--recipe", path, *_]:
            assert (ROOT / path).exists(), line
        case _:
            assert words[0] in NOT_RUN, line


# The checks


@pytest.mark.parametrize("name", PAGES, ids=lambda name: Path(name).stem)
def test_a_page(name, lengths, monkeypatch):
    examples, page = examples_of(FILES[name]), Path(name).stem
    if "tutorials" in name and (ROOT / name).exists():
        today = examples_of((ROOT / name).read_text())
        if [each[1:] for each in today] == [each[1:] for each in examples]:
            pytest.skip(f"tests/test_tutorials.py follows the very examples of {page}")
    prepare(page)
    lengths |= LONGER.get(page, {})
    for before, language, text in examples:
        if saved := re.search(r"(Save this as|Add this to the end of) `(.*?)`", before):
            with open(saved[2], "w" if saved[1].startswith("Save") else "a") as file:
                file.write(text)
        elif language == "sh":
            run_shell(text, monkeypatch)
        elif "ranks_per_partition" in text and not hoomd.version.mpi_enabled:
            warnings.warn(
                f"a script of {page} needs HOOMD-blue with MPI, so it was not run", stacklevel=1
            )
        elif language == "python":
            run_python(text)
        elif language != "pycon":
            run_toml(text)
    conversions = doctest.DocTestParser().get_doctest(FILES[name], {}, page, name, 0)
    assert doctest.DocTestRunner().run(conversions).failed == 0


def test_the_table_of_keys_for_a_graphene_pore():
    """An open pore is the one exception. Its beta_mu may be from a run in bulk, where the preset
    has a tail correction, and a number does not show that. So the case must say that it is not."""
    graphene()
    rows = re.findall(r"^\| `(\[\w+\])` \| `(.*)` \|$", FILES["docs/how-to/pores.md"], re.M)
    keys = "\n".join("\n".join([table, *row.split("`, `")]) for table, row in rows)
    keys = keys.replace("[model]", '[model]\nname = "spce"')
    measured = f"temperature = 298.15\n{keys}\n[exchange.water]\nflight.steps = 20\n"
    run_toml(measured)
    with pytest.raises(hoomd_h4d.InputError, match="tail = false"):
        run_toml(opened := f"{measured}beta_mu = -15.39")
    assert re.search("open pore.*`tail = false`", (ROOT / "CHANGELOG.md").read_text())
    run_toml(opened.replace("[model]", "[model]\ntail = false"))


@pytest.mark.parametrize("name", files_in("hoomd_h4d/examples"), ids=lambda name: Path(name).stem)
def test_a_shipped_case(name):
    run_toml(FILES[name])


@pytest.mark.parametrize("name", files_in("examples"), ids=lambda name: Path(name).stem)
@pytest.mark.filterwarnings("ignore:Mean of empty slice", "ignore:invalid value encountered")
def test_a_shipped_script(name, monkeypatch):
    path = Path(Path(name).name)
    path.write_text(FILES[name])
    monkeypatch.setattr(sys, "argv", [path.name, "60"])  # trials, too few for the last errors
    most = {"open_brine": 5, "polyelectrolyte": 600}.get(path.stem, SCRIPT_STEPS)
    monkeypatch.setitem(globals(), "SCRIPT_STEPS", most)
    runpy.run_path(str(path), run_name="__main__")


@pytest.mark.parametrize("text", DOCSTRINGS)
def test_a_docstring(text):
    if "analyze_runs" in text:
        stand_in(STEAM, "out")
    if "analyze_concentrations" in text:
        concentrations("dilute", "strong")
    run_python(text)
