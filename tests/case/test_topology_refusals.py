"""What no case can hold is refused by name, and so is a file that would be misread."""

import importlib.util

import numpy as np
import openmm
import pytest
import topology_files as made
from topology_files import places, started

from hoomd_h4d import InputError
from hoomd_h4d.formats import limits


def added(force):
    return lambda system: system.addForce(force())


def offset(system):
    system.getForce(0).addGlobalParameter("lambda", 1.0)
    system.getForce(0).addParticleParameterOffset("lambda", 0, 0.1, 0.0, 0.0)


def custom_pairs(formula, cutoff=1.0, excluding=True):
    def change(system):
        force, pairs = openmm.CustomNonbondedForce(formula), system.getForce(0)
        force.setNonbondedMethod(force.CutoffPeriodic)
        force.setCutoffDistance(cutoff)
        force.setUseLongRangeCorrection(True)
        for _ in range(system.getNumParticles()):
            force.addParticle([])
        for index in range(pairs.getNumExceptions() * excluding):
            force.addExclusion(*pairs.getExceptionParameters(index)[:2])
        system.addForce(force)

    return change


def custom_torsion(system):
    force = openmm.CustomTorsionForce("exp(cos(theta))")
    force.addTorsion(0, 1, 2, 3, [])
    system.addForce(force)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (added(openmm.GBSAOBCForce), r"GBSAOBCForce \(implicit solvent\)"),
        (added(openmm.CustomGBForce), r"CustomGBForce \(implicit solvent\)"),
        (added(openmm.DrudeForce), r"DrudeForce \(polarizable\)"),
        (added(openmm.AmoebaMultipoleForce), "AmoebaMultipoleForce"),
        (added(lambda: openmm.CustomExternalForce("x^2")), "a restraint"),
        (added(openmm.NonbondedForce), "several of NonbondedForce"),
        (lambda s: s.getForce(0).setNonbondedMethod(openmm.NonbondedForce.LJPME), "LJPME"),
        (lambda s: s.getForce(0).setNonbondedMethod(2), "CutoffPeriodic"),
        (lambda s: s.getForce(0).setNonbondedMethod(0), "model.cutoff must be given"),
        (lambda s: s.getForce(0).addException(0, 9, 0, 1, 0), "exceptions between molecules"),
        (lambda s: s.getForce(0).setParticleParameters(0, -0.2, -0.3, 1), "negative sigma"),
        (lambda s: s.setParticleMass(3, 0), "has no mass"),
        (offset, "parameter offsets"),
        (custom_pairs("exp(-30*r)-1e-3/r^6"), r"no term for exp\(-30\*r\)"),
        (custom_pairs("(1e-6/r^12-1e-3/r^6)*step(1.2-r)"), "not Lennard-Jones's"),
        (custom_pairs("1e-6/r^12-1e-3/r^6", cutoff=0.9), "differ in their cutoff"),
        (custom_pairs("1e-6/r^12-1e-3/r^6", excluding=False), "its exclusions are not"),
        (custom_torsion, r"exp\(cos\(theta\)\), which is not harmonic"),
    ],
)
def test_a_term_of_a_system_is_refused_by_name(change, message, tmp_path):
    change(system := made.live_system(2))
    with pytest.raises(InputError, match=message):
        started({"topology": system, "coordinates": made.write_gro(tmp_path / "a.gro", places(2))})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 2 1 0.145", "1 2 2 0.145", "GROMOSBondForce"),
        ("1 2 3 1 109", "1 2 3 2 109", "GROMOSAngleForce"),
        ("1 2 1 0.145", "1 2 3 0.145", r"Unsupported function type in \[ bonds \]"),
        ("[ system ]", "[ position_restraints ]\n1 1 9 9 9\n[ system ]", "position_restraints"),
        ("[ system ]", "[ polarization ]\n1 2 1 0.001\n[ system ]", r"\[ polarization \]"),
        ("[ system ]", "[ virtual_sitesn ]\n8 1 1 2\n[ system ]", "Virtual sites"),
        ("MOL 1\n", "MOL 1\n[ intermolecular_interactions ]\n", "intermolecular_interactions"),
        ("MOL 3", "MOL 1", "nrexcl = 1"),
        ("[ pairs ]", "[ pairs ]\n4 1 1", "each come once"),
        ("[ pairs ]", "[ pairs ]\n1 6 1", "must be excluded"),
        ("[ atoms ]", '#include "amber.ff/none.itp"\n[ atoms ]', "amber.ff/none.itp"),
        ("1 CA 7", "1 CZ 7", "it finds no 'CZ'"),
        ("MOL 1\n", "MOL 2\n", "16 atoms, but the coordinates have 8"),
    ],
)
def test_a_term_of_gromacs_is_refused_by_name(old, new, message, tmp_path):
    keys = made.gromacs_files(tmp_path)
    assert old in made.top_text()
    keys["topology"].write_text(made.top_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        started(keys)


def test_restraints_that_are_not_defined_do_no_harm(tmp_path):
    terms = "#ifdef POSRES\n[ position_restraints ]\n1 1 9 9 9\n#endif"
    assert len(started(made.gromacs_files(tmp_path, terms=terms))[1]) == 8


@pytest.mark.parametrize(
    ("flags", "message"),
    [({"LENNARD_JONES_CCOEF": [100.0] * 10}, "12-6-4"), ({"IPOL": [1]}, "polarizable")],
)
def test_a_term_of_amber_is_refused_by_name(flags, message, tmp_path):
    with pytest.raises(InputError, match=message):
        started(made.amber_files(tmp_path, **flags))


@pytest.mark.parametrize(
    ("system", "model", "message"),
    [
        ({"counts": {"water": 1}}, {}, "takes no counts"),
        ({"box": [30.0] * 3}, {}, "brings its own box"),
        ({"topology": "a.mol2"}, {}, "should end in one of"),
        ({"topology": "a.psf"}, {}, "holds no force field"),
        ({"topology": "none.top"}, {}, "cannot read none.top"),
        ({"parameters": 3}, {}, "parameters should be"),
        ({}, {"name": "tip3p"}, "takes no model.name"),
        ({}, {"units": "lj"}, 'needs units = "real"'),
        ({}, {"salts": ["NaCl"]}, "lacks an ion of NaCl"),
        ({}, {"species": {"a": {"smiles": "C", "topology": "a.top"}}}, "in place of topology"),
        ({}, {"species": {"a": {"smiles": "CCO.O"}}}, "that of one molecule"),
        ({}, {"species": {"a": {"topology": "a.top"}}}, "coordinates is missing"),
    ],
)
def test_a_mistake_in_the_keys_is_named(system, model, message, tmp_path):
    with pytest.raises(InputError, match=message):
        started(made.gromacs_files(tmp_path) | system, model)


@pytest.mark.parametrize("positions", [3, [[0, 0]] * 8, np.full((8, 3), np.nan), [["a"] * 3] * 8])
def test_coordinates_in_python_must_be_points(positions, tmp_path):
    guest = {"topology": made.live_system(), "coordinates": positions}
    with pytest.raises(InputError, match="three finite numbers"):
        started(made.gromacs_files(tmp_path), {"species": {"guest": guest}})


def test_a_bad_smiles_or_a_missing_toolkit_is_named(tmp_path):
    """`checks/force_fields.py` tries the toolkit itself, which only conda-forge has."""
    message = "toolkit fails for C1C" if importlib.util.find_spec("openff") else "conda install"
    with pytest.raises(InputError, match=message):
        started(made.gromacs_files(tmp_path), {"species": {"guest": {"smiles": "C1C"}}})


def test_a_topology_that_a_run_could_not_read_back_is_refused(tmp_path):
    system, count = openmm.System(), limits.MAX_SITES_PER_TOPOLOGY + 1
    for atom in range(count):
        system.addParticle(12.0 + atom)
    gro = made.write_gro(tmp_path / "a.gro", np.zeros((count, 3)))
    with pytest.raises(InputError, match="25,001 atoms together"):
        started({"topology": system, "coordinates": gro})
