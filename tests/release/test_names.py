"""Every module of release 0.1.0 imports, offers the names that it defined, and takes their calls.

`stored/interface.json` lists them, with their parameters as a lambda would write them.
"""

import json
import subprocess
import sys
from functools import reduce
from importlib import import_module
from importlib.util import find_spec
from inspect import Parameter, isclass, signature

import pytest
from release_support import STORED

from hoomd_h4d.case import load_case, start_state

MODULES = json.loads((STORED / "interface.json").read_text())["modules"]
NEED_HOOMD = ("component", "long_range", "pair", "pore", "preset", "update")
IN_THE_MANUAL = {
    "hoomd_h4d": ["Bias", "Flight", "Slab", "Species", "Sphere"],
    "hoomd_h4d.analysis.activity": ["fit_activity", "gibbs_duhem", "Activity", "GibbsDuhem"],
    "hoomd_h4d.analysis.bennett": ["bennett"],
    "hoomd_h4d.analysis.fluctuations": ["chi_from_fluctuations"],
    "hoomd_h4d.analysis.isotherm": ["analyze_isotherm", "Isotherm"],
    "hoomd_h4d.analysis.plots": ["isotherm", "work_distributions"],
    "hoomd_h4d.analysis.results": ["analyze", "Results", "SpeciesResults"],
    "hoomd_h4d.analysis.series": [
        *("autocorrelation_time", "equilibration", "mean", "variance", "Estimate", "NoEstimate")
    ],
    "hoomd_h4d.analysis.structure": ["analyze_trajectory", "Structure"],
    "hoomd_h4d.analysis.works": ["describe_works", "Works"],
    "hoomd_h4d.long_range": ["Coulomb", "make_pppm_coulomb_forces"],
    "hoomd_h4d.pair": ["Ewald", "ForceShiftedLJ", "LJ", "Mie", "Wolf", "Yukawa"],
    "hoomd_h4d.pore": ["SlabCorrection", "Walls"],
    "hoomd_h4d.preset": ["Preset", "create_state"],
    "hoomd_h4d.run.trial_log": ["TrialWriter", "read_trials"],
    "hoomd_h4d.update": ["Exchange"],
}
"""With the classes that its functions return. These keep their members and their defaults too."""

IF_GONE = """To keep an old name, add to hoomd_h4d/_moved.py:
    in MOVED,   "{old}": [..., "the.module.that.holds.it.now"]
    in RENAMED, "old_name": "new_name", if it is also called something else now.
    in KEYWORDS, "today's.module": {{"function_or_class": {{"old_parameter": "new_parameter"}}}}
A name that nothing replaces goes into hoomd_h4d/_retired.py, with "_retired" in MOVED.
A new parameter goes last, and has a default."""

pytestmark = pytest.mark.filterwarnings("ignore:hoomd_h4d:DeprecationWarning")


def refused_calls(now, parameters, same_defaults):
    """How a call that suited these parameters could now fail, or mean something else."""
    old, new = signature(eval(f"lambda {parameters}: None")).parameters, signature(now).parameters
    renamed = getattr(now.__init__ if isclass(now) else now, "old_keywords", {})
    old = {renamed.get(name, name): each for name, each in old.items()}
    kinds, order = {each.kind for each in new.values()}, list(new)
    for place, (name, then) in enumerate(old.items()):
        if then.kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD):
            if then.kind not in kinds:
                yield f"no longer takes {then}"
        elif name not in new:
            yield f"no longer takes {name}"
        elif then.kind != Parameter.KEYWORD_ONLY and (
            order.index(name) != place or new[name].kind != then.kind
        ):
            yield f"no longer takes {name} as argument {place + 1}"
        elif same_defaults and then.default not in (Parameter.empty, ..., new[name].default):
            yield f"has another default for {name} than {then.default!r}"
    for name, each in new.items():
        was_required = name in old and old[name].default is Parameter.empty
        is_variadic = each.kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
        if each.default is Parameter.empty and not (was_required or is_variadic):
            yield f"now requires {name}"


def losses(module, listed):
    for name, parameters in listed.items():
        in_the_manual = name.partition(".")[0] in IN_THE_MANUAL.get(module.__name__, ())
        if "." in name and not in_the_manual:
            continue
        try:
            now = reduce(getattr, name.split("."), module)
        except AttributeError:
            yield f"{name} has gone"
            continue
        if parameters is not None:
            yield from (f"{name} {how}" for how in refused_calls(now, parameters, in_the_manual))


@pytest.mark.parametrize("name", MODULES)
def test_a_module_keeps_its_names_and_their_parameters(name):
    old = name.removeprefix("hoomd_h4d.")
    if old.partition(".")[0] in NEED_HOOMD and not find_spec("hoomd"):
        pytest.skip("HOOMD-blue is absent, so the component is not tested")
    assert set(IN_THE_MANUAL.get(name, ())) <= MODULES[name].keys()
    try:
        lost = list(losses(import_module(name), MODULES[name]))
    except ModuleNotFoundError as error:
        lost = [str(error)]
    if lost:
        pytest.fail("\n".join([f"In {name}:", *lost, IF_GONE.format(old=old)]), pytrace=False)


@pytest.mark.parametrize(
    ("now", "fault"),
    [
        (lambda a, b=1, new=0, *, c=2: None, None),
        (lambda a, b=1, c=2: None, None),
        (lambda a, new=0, b=1, *, c=2: None, "b as argument 2"),
        (lambda a, *, b=1, c=2: None, "b as argument 2"),
        (lambda a, b=1: None, "no longer takes c"),
        (lambda a, b=1, *, c=3: None, "another default for c"),
        (lambda a, b=1, *, c=2, new: None, "requires new"),
    ],
)
def test_a_changed_signature_would_be_seen(now, fault):
    found = list(refused_calls(now, "a, b=1, *, c=2", same_defaults=True))
    assert [fault in each for each in found] == ([True] if fault else [])


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("from hoomd_h4d.errors import InputError", "errors has moved to hoomd_h4d.method.errors"),
        ("import hoomd_h4d; hoomd_h4d.species.Species", "moved to hoomd_h4d.model.species"),
        ("from hoomd_h4d.case.case import Exchange", "moved to hoomd_h4d.case.case.ExchangeEntry"),
        ("from hoomd_h4d import arrays", "moved to hoomd_h4d.method.arrays"),
        ("from hoomd_h4d.method.errors import InputError", ""),
    ],
)
def test_a_script_is_told_the_new_name(line, warning):
    said = subprocess.run([sys.executable, "-c", line], capture_output=True, text=True, check=True)
    assert warning in said.stderr
    assert said.stderr.count("<string>:1: DeprecationWarning") == bool(warning)


def test_an_old_keyword_and_a_retired_class_give_what_they_gave():
    from hoomd_h4d.case.force_field import ForceField

    case = load_case(STORED / "water/case.toml")
    model = case.force_field.model
    heavy = ForceField(model, case.units, model.species, 2 * model.masses)
    with pytest.warns(DeprecationWarning, match="Case.__init__ has moved to model"):
        again = type(case)(case.path, case.table, None, force_field=heavy, exchanges=())
    assert again.force_field.masses[0] == 2 * 15.9994 and len(start_state(again)) == 4
