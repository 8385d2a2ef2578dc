"""Case files: their meaning, their encodings and their mistakes."""

import codecs
import math
import tomllib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from user_support import BRINE, ROOT, edited, preset_model, run, write_case

from hoomd_h4d.case import load_case, presets, start_state
from hoomd_h4d.case.case import build_case
from hoomd_h4d.case.schema.values import TomlTable
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.case.start import body_counts
from hoomd_h4d.system.errors import InputError


def case_of(changes: dict):
    return build_case(edited(BRINE, changes), Path("case.toml"))


def test_real_units_match_the_constants_of_lammps():
    case = case_of({"pressure": 1.0, "md.dt": 2.0, "exchange.water.flight.dt": 4.0})
    resolved = resolve(case)
    assert case.kT == pytest.approx(0.0019872067 * 298.15, rel=2e-6)
    assert case.pressure == pytest.approx(1 / 68568.415, rel=2e-6)
    assert case.model.coulomb_constant == pytest.approx(332.06371, rel=1e-7)
    assert resolved.dynamics.dt == pytest.approx(2 / 48.88821291, rel=1e-7)
    assert resolved.protocols[0].flight.dt == pytest.approx(4 / 48.88821291, rel=1e-7)


def test_presets_hold_the_published_parameters():
    brine = preset_model("spce-nacl")
    oxygen, _, sodium, chloride = map(brine.type_names.index, ("O", "H", "Na", "Cl"))
    assert brine.sigma[oxygen, sodium] == pytest.approx(2.66425)
    assert brine.epsilon[sodium, chloride] == pytest.approx(0.067146, abs=1e-6)
    assert [body.name for body in brine.bodies] == ["water", "Na", "Cl"]
    first, second = brine.bodies[0].offsets[1:] - brine.bodies[0].offsets[0]
    assert np.linalg.norm([first, second], axis=1) == pytest.approx(1.0)
    assert math.degrees(math.acos(first @ second)) == pytest.approx(109.47)
    assert preset_model("spce").sigma[0, 0] == 3.166
    electrolyte = preset_model("lj-electrolyte")
    assert (electrolyte.coulomb_constant, electrolyte.coulomb_cutoff) == (5.0, 3.5)


def test_an_override_changes_one_key_and_keeps_the_rest():
    model = preset_model("spce", tail=True, types={"O": {"sigma": 3.2}})
    assert (model.sigma[0, 0], model.type_charges[0]) == (3.2, -0.8476)
    assert model.tail and not model.shift
    assert preset_model("spce").sigma[0, 0] == 3.166


@pytest.mark.parametrize("name", presets.names())
def test_a_preset_ends_its_potential_as_its_source_does(name):
    model = preset_model(name)
    assert model.shift != model.tail == (name not in ("lj", "lj-electrolyte", "spce-nacl"))
    for override in ({"shift": True}, {"tail": False}):
        assert preset_model(name, **override).shift and not preset_model(name, **override).tail
    assert not preset_model(name, shift=False).tail


def test_a_preset_between_walls_has_no_tail():
    pore = {"model": {"name": "spce"}, "walls": {"sigma": 3.0, "epsilon": 0.2}}
    pore |= {"temperature": 300.0, "system": {"counts": {"water": 1}, "box": [20.0] * 3}}
    assert build_case(pore).model.shift
    with pytest.raises(InputError, match=r"cannot go with model\.tail"):
        build_case(pore | {"model": {"name": "spce", "tail": True}})


def test_mixing_rules_and_single_pairs():
    changes = {"model.mixing": "geometric", "model.pairs.Cl.Na": {"epsilon": 0.5}}
    model = case_of(changes).model
    assert model.sigma[2, 3] == pytest.approx(math.sqrt(2.1595 * 4.8305))
    assert model.epsilon[2, 3] == model.epsilon[3, 2] == 0.5
    assert model.epsilon[0, 2] == pytest.approx(math.sqrt(0.155354 * 0.352644))


def test_an_ion_may_be_a_rigid_species_and_salts_may_share_it():
    case = case_of(
        {
            "model.types.X": {"mass": 16.0, "charge": -1.4238},
            "model.species.hydroxide": {"sites": ["X", "H"], "positions": [[0, 0, 0], [1, 0, 0]]},
            "model.species.lye": {"ions": ["Na", "hydroxide"]},
            "system.counts.lye": 2,
        }
    )
    counts = body_counts(case.model, start_state(case))
    assert counts == {"water": 8, "Na": 3, "Cl": 1, "hydroxide": 2}


def test_counts_without_a_box_take_the_density_of_the_liquid():
    case = case_of({"system": {"counts": {"water": 500}}})
    grams_per_ml = 500 * 18.015 / 0.602214 / start_state(case).box.volume
    assert grams_per_ml == pytest.approx(0.997, abs=0.005)


def test_a_resolved_case_resolves_to_itself():
    once = resolve(case_of({"exchange.salt": {}})).case
    assert resolve(once).case.table == once.table


TEXT = '# Température, 25 °C\ntemperature = 1.5\n\n[model]\nname = "lj"\n[system]\nfile = "a"\n'


@pytest.mark.parametrize(
    "data",
    [
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace(" = ", "\t=\xa0").encode(),
        codecs.BOM_UTF8 + TEXT.encode(),
        *(TEXT.encode(name) for name in ("latin-1", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
    ],
    ids=range(9),
)
def test_encodings_and_line_ends_do_not_matter(tmp_path, data):
    (tmp_path / "case.toml").write_bytes(data)
    assert load_case(tmp_path / "case.toml").table == build_case(tomllib.loads(TEXT), Path()).table


@pytest.mark.parametrize(
    ("text", "message"),
    [(" \n", "is empty"), ("seed = 1\ntemperature = 1,5\n", "line 2, .*: temperature = 1,5")],
)
def test_a_file_that_is_no_toml_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "case.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_case(tmp_path / "case.toml")


def test_a_sea_of_solvent_does_not_hide_a_net_charge():
    system = {"counts": {"water": 1_200_000, "ion": 1}}
    with pytest.raises(InputError, match=r"net charge of \+1"):
        start_state(case_of({"model.species.ion.sites": ["Na"], "system": system}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"temperature": None, "temprature": 300.0}, "did you mean 'temperature'"),
        ({"model.types.O.sigam": 3.0}, "model.types.O.sigam: did you mean 'sigma'"),
        ({"model.pairs.O.H.eps": 3.0}, "did you mean 'epsilon'"),
        ({"exchange.water.flight.wmax": 3.0}, "did you mean 'w_max'"),
        ({"exchange.watr": {}}, "did you mean 'water'"),
        ({"model.name": "spc/e"}, "did you mean 'spce'"),
        ({"model.name": None}, "model needs a name"),
        ({"run.seed": 1}, "belongs at the top"),
        ({"temperature": math.nan}, "temperature should be a finite number"),
        ({"temperature": -1.0}, "temperature should be greater than"),
        ({"temperature": "300"}, "temperature should be a number"),
        ({"run.trials": 1.5}, "run.trials should be a whole number"),
        ({"run": None}, "needs trials, minutes or until"),
        ({"md.dt": 1e4}, "md.dt should be at most"),
        ({"exchange": None}, "nothing is exchanged"),
        ({"exchange.water.flight.steps": -1}, "exchange.water: flight: steps must be"),
        (
            {
                "model.types.O.charge": 0.0,
                "model.types.H.charge": 0.0,
                "model.types.Na.charge": 0.0,
                "model.types.Cl.charge": 0.0,
                "exchange.water.flight.mesh_every": 2,
            },
            "without charges",
        ),
        ({"exchange.water.flight.cutoff": 1e4}, "cutoff should be from"),
        ({"exchange.water.flight.w_max": [1.0, 2.0]}, "w_max lists 2 altitudes"),
        ({"exchange.water.flight.masses": {"argon": 1.0}}, "argon"),
        ({"exchange.water.bias.alpha": 1.0}, "single body"),
        ({"exchange.salt.n_range": [1, 3]}, "water needs a beta_mu or a fugacity"),
        (
            {"pressure": 1.0, "exchange": {"salt": {"beta_mu": -1.0}, "water": {"beta_mu": -1.0}}},
            "no equilibrium",
        ),
        ({"walls": {"sigma": 1.0}}, "both sigma and epsilon"),
        ({"model.species.salt.ions": ["Na", "Cl", "Cl"]}, "salt is not neutral"),
        ({"model.species.ion.sites": ["Na"], "exchange.ion": {}}, "ion is not neutral"),
        ({"model.species.ion.sites": ["Na"], "system.counts.ion": 1}, "net charge of +1"),
        ({"model.species.water.positions": [[0, 0, 0]]}, "3 sites need as many positions"),
        ({"model.types.H.mass": 0.0}, "cannot turn"),
        ({"model.types.Na.mass": 0.0}, "Na has no mass"),
        ({"model.types.H.epsilon": 0.1}, "both sigma and epsilon"),
        ({"model.pairs": {"O": {"H": {}}, "H": {"O": {}}}}, "both orders"),
        ({"model.cutoff": 7.5}, "model.cutoff = 7.5 is more than half the box"),
        ({"system.counts.water": 10**9}, "system.counts.water should be less than"),
        ({"system": {"counts": {"water": 4_000_000}}}, "the limit is 5,000,000"),
        ({"system.counts.water": 1000}, "too small for its counts"),
        ({"system.box": [1e6, 1e6, 1e6]}, "too large"),
        ({"system.file": "water.data"}, "either counts or a file"),
        ({"system": {"file": "absent.data"}}, "absent.data: No such file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_exits_with_2_and_one_line_and_writes_nothing(tmp_path, capsys, changes, message):
    assert run(write_case(tmp_path, BRINE, changes), tmp_path / "out") == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert printed.err.count("\n") == 1 and not printed.out
    assert not (tmp_path / "out").exists()


def dotted_keys(table: dict, prefix: str = ""):
    for key, value in table.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from dotted_keys(value, f"{prefix}{key}.")


COMPLETE = resolve(case_of({"exchange.salt": {}, "model.pairs.O.Na.sigma": 2.7})).case
TOML_VALUES = st.recursive(
    st.booleans() | st.integers(-3, 50) | st.floats() | st.sampled_from(["", "O", "water", "é"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("Ox"), inner),
    max_leaves=4,
)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(list(dotted_keys(COMPLETE.table.document()))), st.none() | TOML_VALUES)
def test_any_value_at_any_key_gives_a_finite_state_or_a_message(key, value):
    with suppress(InputError):
        state = start_state(build_case(edited(COMPLETE.table.document(), {key: value}), Path()))
        assert np.isfinite([state.position, state.momentum, state.angular_momentum]).all()


def test_the_manual_names_every_key():
    manual = (ROOT / "docs/reference/cases.md").read_text(encoding="utf-8")
    keys = {key for table in TomlTable.__subclasses__() for key in table.model_fields}
    assert {key for key in keys if f"`{key}`" not in manual and f"[{key}" not in manual} == set()
