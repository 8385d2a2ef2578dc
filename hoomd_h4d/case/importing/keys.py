"""The keys that an import can leave blank, and the commands of LAMMPS that can change each."""

import re

BLANK = "?"
Key = tuple[str, ...]
"""The tables that lead to a key of a case, and that key."""
TEMPERATURE, PRESSURE, WALLS = ("temperature",), ("pressure",), ("walls",)
CUTOFF, COULOMB_CUTOFF = ("model", "cutoff"), ("model", "coulomb_cutoff")
TYPES, PAIRS, SPECIES = ("model", "types"), ("model", "pairs"), ("model", "species")
SPECIAL_BONDS, BETA_MU = ("model", "special_bonds"), ("exchange", "beta_mu")
FILE, FIXED = ("system", "file"), ("system", "fixed")
ANYTHING = (TEMPERATURE, PAIRS, FILE)
"""The ensemble, the forces and the atoms: for a command whose effect is not known."""

# An empty tuple marks those that only set the output, the speed or the numerical method, or that
# define something for another command to use.
_COMMANDS: dict[str, tuple[Key, ...]] = {
    "(un)?compute|compute_modify|(un)?dump|dump_modify|thermo(_modify|_style)?|echo|info|log|print"
    "|restart|write_(coeff|data|dump|restart)|timer|shell": (),
    "atom_modify|balance|box|comm_(modify|style)|neighbor|newton|package|processors|suffix": (),
    "fix_modify|kspace_style|min_(modify|style)|minimize|reset_timestep|run|run_style|timestep": (),
    "lattice|molecule|region|(bond|angle|dihedral|pair)_write": (),
    "change_box|create_(atoms|bonds|box)|delete_(atoms|bonds)|displace_atoms|read_(data|dump)"
    "|replicate|reset_(atoms|atom_ids|mol_ids|ids)|set": (FILE,),
    "boundary": (WALLS,),
    "pair_(coeff|modify|style)|neigh_modify|kspace_modify|dielectric": (PAIRS, CUTOFF),
    "(bond|angle|dihedral|improper)_(coeff|style)": (SPECIES,),
    "special_bonds": (SPECIAL_BONDS,),
    "mass": (TYPES,),
    "group|velocity": (FIXED,),
    "atom_style|clear|dimension|(un)?fix|if|include|jump|kim(_\\w+)?|labelmap|next|partition|plugin"
    "|python|quit|read_restart|rerun|units|variable|hyper|neb|prd|tad|"
    "temper(/.*)?|mdi(/.*)?|message|server": ANYTHING,
}
_FIXES: dict[str, tuple[Key, ...]] = {
    "ave/.*|print|store(/force|/state)?|vector|halt|widom": (),
    "balance|dt/reset|momentum|recenter|tune/kspace": (),
    "wall/.*|addforce|aveforce|drag|efield|gravity|indent|lineforce|planeforce|setforce"
    "|spring(/self)?": (WALLS,),
    "restrain|spring/.*|colvars|plumed|smd": (PAIRS,),
    "cmap": (("model", "dihedrals"),),
    "viscous|heat|ehex|nvt/.*": (TEMPERATURE,),
    "move": (FIXED,),
    "gcmc": (BETA_MU,),
    "box/relax|deform": (PRESSURE,),
    "qeq.*|drude.*": (TYPES,),
    "append/atoms|atom/swap|bond/(break|create|react|swap)|deposit|evaporate|pour": (FILE,),
}
FORCES_ALONE = {WALLS, PAIRS, TEMPERATURE, FIXED}
"""A fix that touches only these leaves nothing behind once it is removed."""


def touched_by_command(name: str) -> tuple[Key, ...] | None:
    """None if it is no command that is known here."""
    return next((keys for names, keys in _COMMANDS.items() if re.fullmatch(names, name)), None)


def touched_by_fix(style: str) -> tuple[Key, ...]:
    """One that is not known here may change anything."""
    return next((keys for names, keys in _FIXES.items() if re.fullmatch(names, style)), ANYTHING)
