"""How the partners of a `[reaction]` are found, and which reactions are refused."""

import pytest
from reacting_mixture import IN_A_PORE, LINKS, MIXTURE, in_a_host
from user_support import edited

from hoomd_h4d import InputError, build_case, tune_case
from hoomd_h4d.case.start import start_state
from hoomd_h4d.run.job import Job

LABELS = ["GLY 1 N", "ASH 2 N", "ASH 2 OD", "ASH 2 CG", "ASH 3 OD", "ASH 3 CG"]
BY_LABELS = {"residue": "ASH", "atoms": ["CG", "OD"]}


def equation(reactants, products, ln_k=0.0):
    return {"reactants": reactants.split(), "products": products.split(), "ln_k": ln_k}


def reaction(changes, name):
    case = build_case(edited(MIXTURE, changes))
    return case, next(one for one in case.reactions if one.name == name)


@pytest.mark.parametrize(
    ("name", "in_place", "removed", "added"),
    [
        ("acid", [("HA", "A")], [], ["Na"]),
        ("calcium", [("Na", "Ca")], ["Na"], []),
        ("brine", [("water", "Na"), ("water", "Cl")], [], []),
    ],
)
def test_a_product_takes_the_place_of_a_reactant_wherever_it_can(name, in_place, removed, added):
    case, one = reaction({}, name)
    changes, *units = one.roles(case.model)
    assert sorted((old.name, new.name) for old, new in changes) == sorted(in_place)
    assert [[case.model.bodies[k].name for k in unit.kinds] for unit in units] == [removed, added]


def test_a_group_is_found_in_each_residue_of_its_name():
    changes = {"model.species.chain.labels": LABELS, "model.groups.B": BY_LABELS}
    changes |= {"model.species.chain.sites": ["HA", "HA", "Q", "P", "Q", "P"]}
    case, base = reaction(changes, "base")
    rows, _ = base.reactants[0].find((state := start_state(case)).kind)
    assert [[case.model.bodies[k].place for k in own] for own in state.kind[rows]] == [
        [3, 2],
        [5, 4],
    ] * 2


def test_a_constant_that_the_others_imply_is_taken_from_them():
    changes = {"exchange.salt.beta_mu": -9.0, "reaction.other": equation("HA Cl", "A")}
    assert reaction(changes | {"reaction.other.ln_k": None}, "other")[1].ln_k == pytest.approx(5.0)
    assert reaction(changes | {"reaction.other.ln_k": 5.001}, "other")[1].ln_k == 5.001


def test_a_site_feels_the_walls_in_each_of_its_forms():
    model = build_case(edited(MIXTURE, IN_A_PORE)).model
    assert [model.walls.epsilon[model.type_names.index(name)] for name in ("HA", "A")] == [0.5] * 2


def test_charges_that_only_a_reaction_makes_need_their_padding_too():
    changes = {f"model.types.{name}.charge": 0.0 for name in "PQ"} | IN_A_PORE
    changes |= {"system.counts": {"chain": 2}, "reaction": {"zwitterion": equation("HA B", "A BH")}}
    with pytest.raises(InputError, match=r"walls\.padding"):
        Job(build_case(edited(edited(MIXTURE, changes), {"walls.padding": 3.2})))


def test_a_start_file_may_hold_a_molecule_whose_first_site_reacts(tmp_path):
    sites = ["HA", "P", "Q", "P", "Q", "HA"]
    rows = "".join(f"{name} {x - 2.5} 0 0\n" for x, name in enumerate(sites))
    (path := tmp_path / "chain.xyz").write_text(f'6\nLattice="7 0 0 0 7 0 0 0 7"\n{rows}')
    changes = {"model.species.chain.sites": sites, "system": {"file": str(path)}}
    case, acid = reaction(changes, "acid")
    assert acid.reactants[0].find(start_state(case).kind)[0].tolist() == [[0], [5]]


DIMER = {"model.species.dimer": {"sites": ["P", "Q", "P", "Q"], "bonds": {"link": LINKS[:3]}}}
REFUSED = [
    (
        {"reaction.acid.products": ["A"]},
        r"acid: it would change the charge of the box by -1 \(A has",
    ),
    ({"reaction.calcium.reactants": ["Na"]}, "change the charge of the box by \\+1"),
    (
        {"exchange.salt.beta_mu": -9.0, "reaction.other": equation("HA Cl", "A", 4.0)},
        "other: it closes a cycle with salt and acid, .* ln_k = 5 in place of 4",
    ),
    ({"reaction.back": equation("Ca", "Na Na", -3.0)}, "cycle with calcium, .* ln_k = -4 in place"),
    ({"model.groups.BH": {"charges": [0, 0, 1]}}, "their bonds differ: they have 2 and 3 sites"),
    (
        DIMER | {"model.groups.BH": {"species": "dimer", "sites": [0, 2]}},
        "B cannot change into BH in place, since their bonds differ: their sites are joined",
    ),
    (
        {"reaction.acid.products": ["water", "salt"]},
        "HA is part of a molecule.* their bonds differ",
    ),
    ({"model.special_bonds.lj": [0, 0, 0.5]}, "would change the scaled pair force between"),
    ({"reaction.acid.products": ["A", "Naa"]}, "reaction.acid: .*Naa.*Na"),
    ({"reaction.brine": equation("H", "Na")}, "H is a site of the rigid water"),
    ({"reaction.brine": equation("salt", "Cl Na")}, "changes nothing"),
    ({"exchange.chain.beta_mu": -5.0}, "sites of chain react, so it cannot also come and go"),
    ({"model.groups.B.sites": [1, 2]}, "share a site"),
    ({"model.groups.B.sites": [3, 6]}, "model.groups.B: sites should differ, and go from 0 to 5"),
    ({"model.groups.B": BY_LABELS}, "no flexible molecule has a residue ASH"),
    (
        {"model.groups.B": BY_LABELS, "model.species.chain.labels": LABELS[:4] + LABELS[2:4]},
        "one molecule has two of ASH 2 OD",
    ),
    ({"model.groups.B": {"charges": [0, 0]}}, "no molecule has BH or B|no molecule has B or BH"),
    ({"model.groups.B.charges": [0, 0]}, "give either where its sites are"),
    ({"model.groups.Na": {"charges": [0]}}, "has the name of a type"),
    ({"reaction.acid.flight": {"region": 2.0}}, "flight.region has no meaning"),
    ({"reaction.brine.within": {"radius": 2.0}}, "all its partners change in place"),
    ({"reaction.acid.within": {"z_min": 8.0, "z_max": 9.0}}, "reaction.acid.within"),
    ({"reaction.acid.block_cages": True}, "reaction.acid: .*host"),
    (
        {f"model.types.{n}.epsilon": 0.0 for n in ("P", "Q", "HA", "A")}
        | {f"model.types.{n}.charge": 0.0 for n in "PQ"},
        "water and chain have opposite charges and no repulsion",
    ),
    ({"reaction.acid.flight": {"path": "paper"}}, "takes the scaled path"),
    ({"reaction.acid.flight": {"w_max": [1.0, 1.0]}}, "lists 2 altitudes, but 1 fly"),
    ({"exchange.salt.beta_mu": -9.0, "reaction.salt": equation("Ca", "Na Na")}, "has that name"),
    (
        {"reaction.acid": {"reactants": ["A", "Na"], "products": ["HA"]}},
        "takes 1 of A, but the box has 0",
    ),
    ({"reaction.acid": {"reactants": ["HA"], "products": ["Na", "A"]}}, "Put first a product"),
    (
        {"exchange.water.n_range": [30, 32], "reaction.acid.ln_k": None},
        "beside an n_range it needs",
    ),
    (
        IN_A_PORE | {"walls.types": {name: {"epsilon": 0.0} for name in ("P", "Q", "A")}},
        "chain would pass through the walls",
    ),
    (IN_A_PORE | {"walls.fixed": ["Ca"], "system.file": "none.xyz"}, "Ca is fixed"),
]


@pytest.mark.parametrize(("changes", "message"), REFUSED)
def test_a_reaction_that_cannot_be_sampled_is_refused_with_its_cause(changes, message):
    with pytest.raises(InputError, match=message):
        Job(build_case(edited(MIXTURE, changes)))


def test_a_case_with_only_reactions_has_nothing_to_tune():
    with pytest.raises(InputError, match="only exchanges are tuned"):
        tune_case(MIXTURE)


def test_a_host_cannot_react(tmp_path):
    with pytest.raises(InputError, match="X is fixed"):
        build_case(edited(MIXTURE, in_a_host(tmp_path) | {"reaction.acid": equation("X", "Y")}))


def test_a_reaction_that_empties_the_box_into_a_reservoir_leaves_a_pressure_nothing_to_hold():
    changes = {"pressure": 1.0, "system.counts.chain": 0, "exchange.water.beta_mu": -3.0}
    with pytest.raises(InputError, match="nothing fixes the size"):
        Job(build_case(edited(MIXTURE, changes)))
