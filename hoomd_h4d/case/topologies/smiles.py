"""A molecule from its SMILES, with the parameters of a SMIRNOFF force field."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from hoomd_h4d.case.topologies.files import Coordinates, Source, beside_or_named
from hoomd_h4d.system import InputError

_SAGE = "openff{}-2.3.0.offxml"
_INSTALL = (
    "conda install --channel conda-forge openff-toolkit-base openff-interchange-base "
    "openff-nagl-base openff-nagl-models openff-forcefields rdkit"
)


def from_smiles(
    smiles: str, parameters: Sequence[str], folder: Path, h_bonds: bool
) -> tuple[Source, Coordinates]:
    """With one conformer, which says which stereoisomer it is."""
    if "." in smiles or not smiles.strip():
        raise InputError("a smiles should be that of one molecule")
    try:
        toolkit = import_module("openff.toolkit")
    except ImportError:
        raise InputError(f"a smiles needs the OpenFF toolkit: {_INSTALL}") from None
    files = beside_or_named(parameters, folder) or [_SAGE.format("_unconstrained" * (not h_bonds))]
    try:
        molecule = toolkit.Molecule.from_smiles(smiles)
        molecule.generate_conformers(n_conformers=1)
        molecule.generate_unique_atom_names()
        made = toolkit.ForceField(*files).create_interchange(molecule.to_topology())
        source = Source(made.to_openmm_system(), made.to_openmm_topology())
        positions = made.get_positions(include_virtual_sites=True).m_as("angstrom")
    except Exception as error:  # the toolkit's errors share no class with those of its back ends
        raise InputError(f"the OpenFF toolkit fails for {smiles:.80}: {error!s:.600}") from None
    return source, Coordinates(positions)
