"""Each reader and each term, beside OpenMM's Reference platform."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import openmm
import pytest
import topology_files as made
from openmm import app
from openmm_support import KCAL, assert_agreement, ours, periodic
from topology_files import BOX, FIX, KJ, TORSIONS, places, started
from user_support import outputs, run, write_case

from hoomd_h4d import InputError, build_case
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.case import start_state
from hoomd_h4d.model import Dynamics

SPRINGS = {"constraints": "none"}
H_BONDS = {"constraints": app.HBonds}
ALL = {"bonds", "angles", "torsions", "lj", "coulomb"}
DIHEDRALS = """[ dihedrals ]
1 2 3 4 3 2.9 -1.4 0.2 -1.7 0.6 -0.3
2 3 4 5 9 40 2.0 1
2 3 4 5 9 0 0.7 3
3 4 5 6 5 1.0 2.0 3.0 0.5
2 1 3 8 2 -35 60
8 1 2 3 4 180 4.6 2"""
WATER = """[ atomtypes ]
OW 8 16 0 A 0.315 0.636
HW 1 1.008 0 A 0 0
[ moleculetype ]
W 2
[ atoms ]
1 OW 1 {0} OW 1 -0.8
2 HW 1 {0} HW1 1 0.4
3 HW 1 {0} HW2 1 0.4
#ifndef FLEXIBLE
[ settles ]
1 1 0.1 0.1633
[ exclusions ]
1 2 3
2 3
#else
[ bonds ]
1 2 1 0.101 3e5
1 3 1 0.101 3e5
[ angles ]
2 1 3 1 113 300
#endif
"""


def live(folder, system, positions=None, box=BOX):
    positions = places(system.getNumParticles() // 8) if positions is None else positions
    return {"topology": system, "coordinates": made.write_gro(folder / "a.gro", positions, box)}


def as_solute(keys, **model):
    system = {"counts": {"water": 0}, "box": [24.0] * 3}
    model = {"name": "tip3p", "species": {"chain": keys}} | model
    return build_case({"temperature": 300.0, "model": model, "system": system})


def energies(keys):
    case, state = started(keys, SPRINGS)
    return ours(case.model, state)[0]


@pytest.mark.parametrize("fixed", [False, True], ids=["mixed", "nbfix"])
@pytest.mark.parametrize("rule", [1, 2, 3])
def test_gromacs_files_have_openmms_energies(rule, fixed, tmp_path):
    fix = f"[ nonbond_params ]\nCA HA 1 {made.top_core(rule, *FIX[2:])}" * fixed
    stated = ["CB HA", *["CA CB", "CA OA"] * fixed]  # beside an NBFIX, OpenMM scales only c12
    given = "[ pairtypes ]\n" + "".join(f"{p} 1 {made.top_core(rule, 2.5, 0.05)}\n" for p in stated)
    keys = made.gromacs_files(
        tmp_path, 2, rule=rule, types=given + fix, terms=DIHEDRALS, pairs=TORSIONS
    )
    case, state = started(keys)
    system = app.GromacsTopFile(str(keys["topology"])).createSystem(**H_BONDS)
    assert assert_agreement(case.model, state, system) == ALL
    assert case.table.model.mixing == ("lorentz-berthelot" if rule == 2 else "geometric")
    assert case.table.system.molecules == [{"MOL": 2}]
    assert bool(case.table.model.pairs) == fixed
    assert case.table.model.species["MOL"].labels[5] == "MOL 7 O5"


@pytest.mark.parametrize("rule", [1, 2, 3])
@pytest.mark.parametrize("fixed", [False, True], ids=["mixed", "nbfix"])
def test_only_the_pairs_that_gromacs_lists_have_a_1_4_term(rule, fixed, tmp_path):
    """OpenMM by itself gives one to all of them, or beside an NBFIX to those of dihedrals."""
    types = f"[ nonbond_params ]\nCA OA 1 {made.top_core(rule, *FIX[2:])}" * fixed
    with_it, without = (
        energies(made.gromacs_files(tmp_path, rule=rule, types=types, pairs=pairs))
        for pairs in (TORSIONS, TORSIONS[:2] + TORSIONS[3:])
    )
    r, mixed = np.linalg.norm(made.SHAPE[2] - made.SHAPE[5]), 3.2 if rule == 2 else 10.2**0.5
    sigma, epsilon = FIX[2:] if fixed else (mixed, 0.022**0.5)
    expected = 0.5 * 4 * epsilon * ((sigma / r) ** 12 - (sigma / r) ** 6)
    assert with_it["lj"] - without["lj"] == pytest.approx(expected, abs=1e-5)
    assert with_it["coulomb"] - without["coulomb"] == pytest.approx(0.8 * 332.0637 * 0.06 / r, 1e-5)


def test_a_dihedral_takes_the_type_with_the_fewest_wildcards_as_in_gromacs(tmp_path):
    types = "[ dihedraltypes ]\nX CA CB CA 9 0 5 1\nCA CB CA X 9 0 6 1\nX CB CA X 9 0 7 1"
    by_type = made.gromacs_files(tmp_path, types=types, terms="[ dihedrals ]\n1 2 3 4 9")
    found = energies(by_type)["torsions"]
    stated = made.gromacs_files(tmp_path, terms="[ dihedrals ]\n1 2 3 4 9 0 5 1")
    assert found == pytest.approx(energies(stated)["torsions"]) != 0


@pytest.mark.parametrize("residue", ["SOL", "SPC"])
@pytest.mark.parametrize("flexible", [False, True])
def test_gromacs_water_settles_unless_its_file_defines_flexible(residue, flexible, tmp_path):
    (tmp_path / "water.itp").write_bytes(("; 1 Å\n" + WATER.format(residue)).encode("latin-1"))
    text = '[ defaults ]\n1 2 yes\n#include "water.itp"\n[ molecules ]\nW 1\n'
    (top := tmp_path / "w.top").write_text("#define FLEXIBLE\n" * flexible + text)
    keys = {"topology": top, "coordinates": [[0, 0, 0], [1, 0, 0], [-0.3, 0.9, 0]]}
    water = as_solute(keys, **SPRINGS).table.model.species["chain"]
    assert bool(water.angles) == flexible
    if not flexible:
        assert np.linalg.norm(np.subtract(*water.positions[1:])) == pytest.approx(1.633)


def test_the_constraints_of_a_gromacs_file_are_kept(tmp_path):
    keys = made.gromacs_files(tmp_path, terms="[ constraints ]\n5 7 2 0.2")
    case, state = started(keys)
    [molecule] = case.model.molecules.values()
    assert sorted(molecule.terms.constraints.tolist()) == [[1, 7], [4, 6], [5, 6]]
    assert np.linalg.norm(state.position[4] - state.position[6]) == pytest.approx(2.0)
    system = app.GromacsTopFile(str(keys["topology"])).createSystem(**H_BONDS)
    assert_agreement(case.model, state, system)
    with pytest.raises(InputError, match="it has constraints"):
        started(keys, SPRINGS)


@pytest.mark.parametrize("fixed", [False, True], ids=["mixed", "nbfix"])
def test_amber_files_have_openmms_energies(fixed, tmp_path):
    case, state = started(keys := made.amber_files(tmp_path, fixed), SPRINGS)
    system = app.AmberPrmtopFile(str(keys["topology"])).createSystem()
    assert assert_agreement(case.model, state, system) == ALL
    assert bool(case.table.model.pairs) == fixed
    assert (case.model.cutoff, case.model.tail, case.model.shift) == (10, True, False)


def test_charmm_files_have_openmms_energies(tmp_path):
    case, state = started(keys := made.charmm_files(tmp_path))
    parameters = app.CharmmParameterSet(str(keys["parameters"]))
    system = app.CharmmPsfFile(str(keys["topology"])).createSystem(parameters, **H_BONDS)
    assert assert_agreement(case.model, state, system) == ALL | {"cmaps"}
    chain = case.table.model.species["MOL"]
    assert chain.urey_bradley and chain.impropers and case.table.model.pairs
    assert (case.model.cutoff, case.model.switch, case.model.tail) == (12, 10, False)
    # CHARMM's file has a row for each first torsion, and both from -180°.
    assert np.array(*case.table.model.cmaps.values()) == pytest.approx(made.GRID, abs=1e-7)


def test_a_protein_in_a_pdb_file_has_openmms_energies(tmp_path):
    """The villin that OpenMM ships, in ff19SB, which has a map for each."""
    whole = app.PDBFile(str(Path(app.__file__).with_name("data") / "test.pdb"))
    modeller = app.Modeller(whole.topology, whole.positions)
    modeller.delete(r for r in whole.topology.residues() if r.name == "HOH")
    modeller.topology.setPeriodicBoxVectors(np.diag([3.2, 3.2, 3.2]))
    with (pdb := tmp_path / "villin.pdb").open("w") as file:
        app.PDBFile.writeFile(modeller.topology, modeller.positions, file)
    files = ["amber19/protein.ff19SB.xml", "amber19/tip3p.xml"]
    system = app.ForceField(*files).createSystem(app.PDBFile(str(pdb)).topology, **H_BONDS)
    case, state = started({"topology": pdb, "coordinates": pdb, "parameters": files})
    assert assert_agreement(case.model, state, system) == ALL | {"cmaps"}
    assert case.table.system.molecules == [{"protein": 1}, {"Cl": 2}]


@pytest.mark.parametrize("file", ["amber14/tip4pew.xml", "tip5p.xml", "charmm36/water.xml"])
def test_rigid_waters_and_ions_have_openmms_energies(file, tmp_path):
    files = [file]
    keys = made.brine_files(tmp_path, files, ions=("Na", "Cl") * ("amber" in file))
    case, state = started(keys)
    system = app.ForceField(*files).createSystem(app.PDBFile(str(keys["topology"])).topology)
    assert {"lj", "coulomb"} <= assert_agreement(case.model, state, system)
    assert not case.model.molecules and ("NaCl" in case.model.species) == ("amber" in file)
    assert bool(case.table.model.types["H"].epsilon) == ("charmm" in file)


@pytest.mark.parametrize(
    "site",
    [
        lambda: openmm.TwoParticleAverageSite(5, 4, 1.3, -0.3),
        lambda: openmm.ThreeParticleAverageSite(5, 4, 6, 0.7, 0.2, 0.1),
        lambda: openmm.OutOfPlaneSite(5, 4, 6, -0.2, -0.3, 4.0),
        lambda: openmm.LocalCoordinatesSite(
            [5, 4, 6, 3],
            [0.7, 0.1, 0.1, 0.1],
            [-1, 0.5, 0.5, 0],
            [0, -1, 0, 1],
            [0.03, -0.02, 0.04],
        ),
    ],
    ids=["two", "three", "out of plane", "local"],
)
def test_a_virtual_site_of_a_flexible_molecule_has_openmms_forces(site, tmp_path):
    system = made.live_system()
    pairs = system.getForce(0)
    system.setVirtualSite(system.addParticle(0.0), site())
    pairs.addParticle(-0.3, 0.1, 0.2)
    pairs.setParticleParameters(5, -0.3, 0.3, 0.8)
    for other in (3, 4, 5, 6):
        pairs.addException(other, 8, 0.0, 1.0, 0.0)
    case, state = started(live(tmp_path, system, np.vstack([places(), places()[5] + 0.3])))
    assert_agreement(case.model, state, system)


@pytest.mark.parametrize(
    "site",
    [
        lambda o, a, b: openmm.TwoParticleAverageSite(o, a, 0.8, 0.2),
        lambda o, a, b: openmm.LocalCoordinatesSite(
            [o, a, b], [1, 0, 0], [-1, 0.5, 0.5], [0, -1, 1], [0.02, 0.01, -0.03]
        ),
    ],
    ids=["two", "local"],
)
def test_the_other_virtual_sites_of_a_rigid_molecule_have_openmms_forces(site, tmp_path):
    keys = made.brine_files(tmp_path, ["amber14/tip4pew.xml"])
    system = app.ForceField(*keys["parameters"]).createSystem(
        app.PDBFile(str(keys["topology"])).topology, app.PME
    )
    for first in range(0, 24, 4):
        system.setVirtualSite(first + 3, site(first, first + 1, first + 2))
    case, state = started({"topology": system, "coordinates": keys["coordinates"]})
    assert "coulomb" in assert_agreement(case.model, state, system) and not case.model.molecules


def test_waters_whose_atoms_come_in_another_order_are_pointed_out(tmp_path, caplog):
    keys = made.brine_files(tmp_path, ["amber14/tip3p.xml"], ())
    lines = keys["topology"].read_text().splitlines(keepends=True)
    lines[2], lines[3] = lines[3], lines[2]
    keys["topology"].write_text("".join(lines))
    assert started(keys)[0].table.system.molecules == [{"water": 1}, {"water-2": 5}]
    assert "the species water-2" in caplog.text


def test_a_serialised_system_in_a_tilted_box_keeps_its_switch_and_its_tail(tmp_path):
    system, box = made.live_system(3), np.array([[24.0, 0, 0], [7, 23, 0], [-6, 9, 25]])
    pairs = system.getForce(0)
    pairs.setCutoffDistance(0.9)
    pairs.setUseSwitchingFunction(True)
    pairs.setSwitchingDistance(0.7)
    (xml := tmp_path / "system.xml").write_text(openmm.XmlSerializer.serialize(system))
    fractions = places(3) @ np.linalg.inv(box)
    case, state = started(live(tmp_path, system, fractions % 1 @ box, box) | {"topology": xml})
    assert (case.model.cutoff, case.model.switch, case.model.tail) == (9, 7, True)
    assert state.box.vectors == pytest.approx(box)
    assert_agreement(case.model, state, system)

    def energy(with_tail):
        own = periodic(system, case.model, state)
        own.getForce(0).setNonbondedMethod(pairs.CutoffPeriodic)
        own.getForce(0).setUseDispersionCorrection(with_tail)
        platform = openmm.Platform.getPlatformByName("Reference")
        context = openmm.Context(own, openmm.VerletIntegrator(1e-3), platform)
        context.setPositions(state.position / 10)
        return context.getState(getEnergy=True).getPotentialEnergy().value_in_unit(KCAL)

    # OpenMM averages over the N (N + 1) / 2 pairs that include each site with itself.
    types = case.model.site_counts[state.kind].sum(axis=0)
    engine = BuiltinEngine(case.model, Dynamics(kT=0.6, dt=0.01, damping=1.0), state.box)
    selves = types @ case.model.tail_coefficients().diagonal() / state.box.volume
    tail = (engine.energies(state).tail + selves) * 24 / 25
    assert tail == pytest.approx(energy(True) - energy(False), rel=1e-5)


def test_the_force_that_has_the_cores_says_how_they_end(tmp_path):
    keys = made.gromacs_files(tmp_path, rule=3)
    file = app.GromacsTopFile(str(keys["topology"]), BOX / 10)
    system = file.createSystem(app.PME, 1.0, useDispersionCorrection=False)
    system.getForce(1).setUseSwitchingFunction(True)
    system.getForce(1).setSwitchingDistance(0.8)
    model = started(keys | {"topology": system})[0].model
    assert (model.switch, model.tail, model.shift) == (8, False, False)


def test_an_atom_that_gains_its_charge_in_a_reaction_gains_its_1_4_terms(tmp_path, monkeypatch):
    protonated = made.live_system()
    monkeypatch.setattr(made, "CHARGES", [*made.CHARGES[:5], -0.2, 0.0, made.CHARGES[7]])
    keys = live(tmp_path, made.live_system())
    [name] = started(keys)[0].model.species
    groups = {"O": {"species": name, "sites": [5, 6]}, "OH": {"charges": [-0.6, 0.4]}}
    reaction = {"acid": {"reactants": ["O"], "products": ["OH"]}}
    case, state = started(keys, SPRINGS | {"groups": groups}, reaction=reaction)
    kind = state.kind.copy()
    kind[5:7] = case.reactions[0].products[0].kinds[0]
    engine = BuiltinEngine(case.model, Dynamics(kT=0.6, dt=0.01, damping=1.0), state.box)
    written, _ = started(live(tmp_path, protonated), SPRINGS)
    expected = BuiltinEngine(written.model, engine.dynamics, state.box).energy(state)
    assert engine.energy(replace(state, kind=kind)) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(("excess", "is_evened"), [(0.0024, True), (0.02, False)])
def test_charges_are_evened_out_only_if_they_miss_by_rounding(excess, is_evened, tmp_path):
    system = made.live_system()
    system.getForce(0).setParticleParameters(0, -0.2 + excess, 0.34, 0.11 * KJ)
    if not is_evened:
        with pytest.raises(InputError, match=r"net charge of \+0\.02"):
            started(live(tmp_path, system))
        return
    case, state = started(live(tmp_path, system))
    assert case.model.charges_in(state)[1:] == pytest.approx(np.array(made.CHARGES[1:]) - 0.0003)
    assert_agreement(case.model, state, system)


@pytest.mark.parametrize("heavy", [3.024, 4.0])
def test_repartitioned_hydrogens_are_still_hydrogens(heavy, tmp_path):
    keys = made.gromacs_files(tmp_path)
    system = app.GromacsTopFile(str(keys["topology"])).createSystem(
        **H_BONDS, hydrogenMass=heavy * openmm.unit.amu
    )
    model = as_solute({"topology": system, "coordinates": places()}).table.model
    assert [site.rstrip("0123456789") for site in model.species["chain"].sites[6:]] == ["H", "H"]
    assert sum(model.types[site].mass for site in model.species["chain"].sites) == pytest.approx(
        sum(made.TYPES[site][1] for site in made.SITES)
    )


def test_a_box_as_small_as_its_molecule_does_not_fold_it(tmp_path):
    keys = made.gromacs_files(tmp_path)
    made.write_gro(keys["coordinates"], made.SHAPE, np.diag(np.ptp(made.SHAPE, axis=0)))
    assert as_solute(keys).table.model.species["chain"].positions == pytest.approx(made.SHAPE)


def test_a_solute_keeps_its_own_terms_and_leaves_the_presets_alone(tmp_path):
    keys = made.amber_files(tmp_path, fixed=True)
    case = as_solute(keys, cutoff=10.0, **SPRINGS)
    system = {"file": str(keys["coordinates"]), "molecules": [{"chain": 1}]}
    case = build_case(case.table.document() | {"system": system})
    reference = app.AmberPrmtopFile(str(keys["topology"])).createSystem()
    assert assert_agreement(case.model, start_state(case), reference) == ALL
    assert case.table.model.types["O"].sigma == 3.1507


def test_a_mixing_rule_that_differs_from_the_liquids_must_be_chosen(tmp_path):
    keys = made.gromacs_files(tmp_path, rule=3)
    with pytest.raises(InputError, match='has mixing = "geometric", and the rest'):
        as_solute(keys)
    for rule, with_water in (("geometric", (3.9 * 3.1507) ** 0.5), ("lorentz-berthelot", 3.52535)):
        model = as_solute(keys, mixing=rule).model
        first, second, oxygen = map(model.type_names.index, ("C1", "C2", "O"))
        assert model.sigma[first, second] == pytest.approx((3.4 * 3.9) ** 0.5)
        assert model.sigma[second, oxygen] == pytest.approx(with_water)
    with pytest.raises(InputError, match='has mixing = "lorentz-berthelot", and the rest'):
        started(keys, {"species": {"guest": made.amber_files(tmp_path)}})


def test_a_gromacs_file_tells_its_rule_even_if_it_has_one_core(tmp_path):
    (top := tmp_path / "w.top").write_text(
        f"[ defaults ]\n1 3 yes\n{WATER.format('SOL')}[ molecules ]\nW 1\n"
    )
    with pytest.raises(InputError, match='has mixing = "geometric"'):
        as_solute({"topology": top, "coordinates": np.eye(3)})


def test_a_case_overrides_the_types_and_pairs_of_a_topology(tmp_path):
    keys = made.amber_files(tmp_path, fixed=True)
    own = {"types": {"C1": {"sigma": 3.0}}, "pairs": {"C2": {"O1": {"epsilon": 0.5}}}}
    for model in (as_solute(keys, **own).model, started(keys, own)[0].model):
        first, second, oxygen = map(model.type_names.index, ("C1", "C2", "O1"))
        assert model.sigma[first, second] == pytest.approx(3.45)
        assert (model.sigma[second, oxygen], model.epsilon[second, oxygen]) == pytest.approx(
            (FIX[2], 0.5)
        )
    with pytest.raises(InputError, match="C1: its charge acts on nothing"):
        started(keys, {"types": {"C1": {"charge": 0.1}}})
    guest = {"types": {"C1": {"mass": 16.0, "sigma": 3.7, "epsilon": 0.3}}}
    with pytest.raises(InputError, match="replaces the topology's own C1"):
        started(keys, guest | {"species": {"methane": {"sites": ["C1"]}}})


def test_copies_whose_terms_come_in_another_order_are_one_species(tmp_path):
    system = made.live_system(2)
    angles = system.getForce(2)
    first, second = (angles.getAngleParameters(n) for n in (0, 1))
    angles.setAngleParameters(0, *second[2::-1], *second[3:])
    angles.setAngleParameters(1, *first)
    assert started(live(tmp_path, system))[0].table.system.molecules == [{"molecule": 2}]


def test_a_resolved_case_resumes_and_runs_without_the_topology(tmp_path):
    keys = made.brine_files(tmp_path, ["amber14/tip3p.xml"])
    system = {"topology": "brine.pdb", "coordinates": "start.pdb", "parameters": keys["parameters"]}
    (tmp_path / "start.pdb").write_bytes(keys["topology"].read_bytes())
    chain = {key: path.name for key, path in made.amber_files(tmp_path).items()}
    case = {
        "temperature": 298.15,
        "model": {"species": {"chain": chain}},
        "system": system,
        "md": {"equilibrate": 20, "steps": 5},
        "exchange": {"water": {"beta_mu": -9.0, "flight": {"steps": 5}}},
    }
    for name, trials in (("whole", 6), ("parts", 3)):
        assert run(write_case(tmp_path, case, {"run.trials": trials}), tmp_path / name) == 0
    for file in ("brine.pdb", *chain.values()):
        (tmp_path / file).unlink()
    resolved = tmp_path / "parts/resolved.toml"
    resolved.write_text(resolved.read_text().replace("trials = 3", "trials = 6"))
    assert run(resolved, tmp_path / "parts") == run(resolved, tmp_path / "again") == 0
    logs = [outputs(tmp_path / name)[0] for name in ("whole", "parts", "again")]
    assert logs[0] == logs[1] == logs[2]
