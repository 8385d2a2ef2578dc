"""Density maps as files for PyMOL and VMD, with the solute and the sites that they overlay."""

from pathlib import Path

import numpy as np

from hoomd_h4d.analysis.overview import Overview
from hoomd_h4d.analysis.report.files import in_file_name, write_text, writing
from hoomd_h4d.analysis.trajectory.molecules import elements, labels, masses
from hoomd_h4d.formats.density_files import pdb_text, write_map


def write_maps(found: Overview, folder: Path) -> list[Path]:
    """Returns the files. There are none if the run has no solute."""
    if not ((maps := found.maps) and (record := found.record)):
        return []
    name, paths = maps.solute.name, [folder / "solute.pdb"]
    write_text(paths[0], pdb_text(labels(record, name), elements(record, name), maps.reference))
    for body, density in maps.densities.items():
        paths.append(folder / f"density-{in_file_name(body)}.ccp4")
        with writing(paths[-1]) as scratch:
            write_map(scratch, density, maps.first, maps.spacing)
    for body, sites in maps.sites.items():
        heaviest = int(masses(record, body).argmax())
        residue, _, atom = labels(record, body)[heaviest].split()
        text = pdb_text(
            [f"{residue} {number} {atom}" for number in range(1, len(sites) + 1)],
            [elements(record, body)[heaviest]] * len(sites),
            np.array([site.position for site in sites]),
            [site.occupancy for site in sites],
        )
        paths.append(folder / f"sites-{in_file_name(body)}.pdb")
        write_text(paths[-1], text)
    return paths
