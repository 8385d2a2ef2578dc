"""Labelled sites as an MDAnalysis Universe."""

from collections.abc import Sequence
from importlib import import_module
from itertools import groupby
from typing import Any

import numpy as np

from hoomd_h4d.system import InputError


def mdanalysis(module: str = "") -> Any:
    """MDAnalysis, or one of its modules."""
    try:
        return import_module("MDAnalysis" + module)
    except ImportError:
        raise InputError("this needs MDAnalysis: pip install 'hoomd-h4d[openmm]'") from None


def labelled_universe(molecules: Sequence[tuple[str, Sequence[str]]]) -> Any:
    """It has no positions. Each molecule is the name of its segment, and labels as "TYR 10 CA"."""
    segments = list(dict.fromkeys(name for name, _ in molecules))
    residues, names, sizes = list[tuple[str, int, int]](), list[str](), list[int]()
    for segment, labels in molecules:
        for (name, number), atoms in groupby(map(str.split, labels), key=lambda words: words[:2]):
            own = [words[2] for words in atoms]
            residues.append((name, int(number), segments.index(segment)))
            names += own
            sizes.append(len(own))
    resnames, resids, owners = zip(*residues, strict=True)
    universe = mdanalysis().Universe.empty(
        len(names),
        len(residues),
        len(segments),
        atom_resindex=np.repeat(np.arange(len(residues)), sizes),
        residue_segindex=owners,
    )
    columns = {"names": names, "resnames": resnames, "resids": resids, "resnums": resids}
    for key, values in (columns | {"segids": segments}).items():
        universe.add_TopologyAttr(key, list(values))
    return universe
