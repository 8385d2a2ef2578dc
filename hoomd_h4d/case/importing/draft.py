"""Write the case that a file and its script describe."""

import math
import re
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from scipy import constants

from hoomd_h4d.case.case import Case, build_case
from hoomd_h4d.case.importing import pair_terms
from hoomd_h4d.case.importing.bonded_molecules import BondedMolecules
from hoomd_h4d.case.importing.draft_text import case_text, dotted, with_notes
from hoomd_h4d.case.importing.keys import BETA_MU, BLANK, SPECIES, TEMPERATURE
from hoomd_h4d.case.importing.lammps_script import followed
from hoomd_h4d.case.importing.molecules import Lookalikes, apart_from_host, host_and_molecules
from hoomd_h4d.case.importing.setup import Setup
from hoomd_h4d.case.importing.styles import rest_value
from hoomd_h4d.case.start import body_counts, start_state
from hoomd_h4d.formats.limits import MAX_TYPES
from hoomd_h4d.formats.structures.elements import atomic_mass, element_of, element_weighing
from hoomd_h4d.formats.structures.start_file import parse_file
from hoomd_h4d.model import CHARGE_TOLERANCE
from hoomd_h4d.system import Floats, InputError, located

_CHARGE_DIGITS = 3e-3  # in e: what a flexible molecule's charges may miss a whole number by
_ATM_IN_BAR = constants.bar / constants.atm
_COARSE = 0.03  # in Å
_SHORT_WAY = (
    'A generic force field needs no blanks: keep only name = "generic-host" under [model] and the '
    'file under [system], and replace [exchange.guest] by [reservoir] with gas = "CO2" and '
    'pressure = "1 bar".'
)

_Table = dict[str, Any]


def import_case(file: Path, script: Path | None = None) -> str:
    """The text of a case file. One that has no blanks is known to start."""
    atoms = parse_file(file)
    if not len(atoms.type):
        raise InputError(f"{file} has no atoms")
    setup = Setup.of(atoms) if script is None else followed(script, file, atoms)
    with located(f"cannot import {file}"):
        draft = _Draft(setup)
        document, blanks = draft.document(file), setup.blanks
        body = case_text(document, dict.fromkeys(k for own in blanks.values() for k in own))
        notes = [f"{why} Blank: {', '.join(map(dotted, own))}." for why, own in blanks.items()]
        if f'"{BLANK}"' in body:
            notes.insert(0, f'Fill in each "{BLANK}" before you run this case.')
        else:
            draft.check(build_case(document))
    return with_notes(file, notes + setup.notes, body)


class _Draft:
    """Turns a setup into the tables of a case, and adds to its notes as it goes."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._note = setup, setup.notes.append
        self._bonded = BondedMolecules(setup)
        self._counts: dict[str, int] = {}
        pair_terms.settle_pairs(setup)
        atoms, flexible = setup.atoms, self._bonded.rows
        shared = np.unique(atoms.type[flexible]).tolist()
        if setup.has_script and len(np.unique(atoms.charge[~setup.holds.still])) <= MAX_TYPES:
            shared = np.unique(atoms.type[~setup.holds.still]).tolist()
        setup.split_by_charge(
            [t for t in shared if np.ptp(atoms.charge[atoms.type == t]) > CHARGE_TOLERANCE]
        )
        atoms = setup.atoms
        elements = atoms.elements or [element_weighing(mass) for mass in setup.masses]
        reduced = setup.units == "lj"
        if setup.units is None:
            reduced = not atoms.elements and (not any(elements) or bool((setup.masses == 1).all()))
            self._note(f"The units are not stated, and are taken as {'lj' if reduced else 'real'}.")
        self._reduced, self._elements = reduced, [""] * len(elements) if reduced else elements
        self._names = apart_from_host(atoms, self._elements, self._type_names(), self._note)
        if atoms.elements:  # labels such as Si1 and Si2 are one type
            first = np.array([self._names.index(name) for name in self._names])
            atoms = replace(atoms, type=first[atoms.type])
        self._atoms, self._present = atoms, np.unique(atoms.type).tolist()
        self._host, self._molecules = host_and_molecules(setup, atoms, self._elements, flexible)
        self._molecules += self._bonded.species(atoms.type)

    def document(self, file: Path) -> _Table:
        setup = self._setup
        if setup.temperature is None and not any(TEMPERATURE in k for k in setup.blanks.values()):
            self._note("The temperature is not stated: set it.")
        state = {"temperature": setup.temperature or (1.0 if self._reduced else 298.15)}
        if setup.pressure is not None:
            state["pressure"] = setup.pressure * (_ATM_IN_BAR if setup.units == "metal" else 1.0)
        model: _Table = {"units": "lj" if self._reduced else "real"}
        model |= pair_terms.pair_settings(setup, self._host, self._reduced)
        model["types"] = {self._names[index]: self._type(index) for index in self._present}
        model["pairs"] = pair_terms.cross_terms(setup, self._names, model["mixing"])
        model |= self._bonded.tables(min(model["cutoff"], model.get("coulomb_cutoff", math.inf)))
        model["species"] = self._species(model["types"])
        self._round_net_charges(model["types"], model["species"])
        if self._host and self._atoms.elements and not self._molecules:
            self._note(_SHORT_WAY)
        exchanged = self._exchanged(model)
        self._note(f"The case measures beta_mu of {exchanged}. Give it one to open the box.")
        for cause, keys in setup.blanks.items():
            own = ("exchange", exchanged, "beta_mu")
            setup.blanks[cause] = tuple(own if key == BETA_MU else key for key in keys)
        return state | {
            "model": model,
            "system": self._system(file, model),
            "exchange": {exchanged: {}},
            "run": {"minutes": 10},
        }

    def check(self, case: Case) -> None:
        """The case must start. That knows no script, and may join free atoms into a molecule."""
        counts = body_counts(case.model, start_state(case))
        copies = math.prod(case.table.system.repeat or ())
        joined = any(counts[name] != copies * own for name, own in self._counts.items())
        if self._setup.has_script and joined:
            raise InputError(
                "the script moves some atoms freely and holds others of the same types together: "
                "give the two sorts different types"
            )

    def _type_names(self) -> list[str]:
        atoms = self._setup.atoms
        names, numbers = [], []
        for own, element in zip(atoms.type_names, self._elements, strict=True):
            label = own[-1] if not own[-1].isdecimal() else ""
            # A structure's labels number its sites: OW stays, and HW1 and HW2 become HW.
            label = re.sub(r"(?<=[A-Za-z])[^A-Za-z].*", "", label) if atoms.elements else label
            label = element if label.lower() == element.lower() else label
            numbers.append(own[" " in own[0]])  # a type that was split by charge has two
            names.append(label or element or f"type{numbers[-1]}")
        if atoms.elements:
            return names
        counts = Counter(name for name, _ in set(zip(names, numbers, strict=True)))
        seen = Counter[str]()
        for index, number in enumerate(numbers):
            name = names[index] + number * (counts[names[index]] > 1)
            names[index] = f"{name}_{seen[name]}" if seen[name] else name
            seen[name] += 1
        return names

    def _type(self, index: int) -> _Table:
        name, mass = self._names[index], float(self._setup.masses[index])
        if math.isnan(mass):
            mass = atomic_mass(self._elements[index] or element_of(name)) or 0.0
        table: _Table = {"mass": mass or BLANK}
        charges = self._atoms.charge[self._atoms.type == index]
        differ = not np.ptp(charges) <= CHARGE_TOLERANCE
        if index in self._host and charges.any() and (differ or self._atoms.elements):
            table["charge"] = "file"
        elif differ:
            raise InputError(
                f"the atoms of type {self._atoms.type_names[index][0]} have charges from "
                f"{charges.min():g} to {charges.max():g}. Only those of a host or of a flexible "
                "molecule may differ: give each charge a type of its own"
            )
        elif charges[0] or (self._atoms.elements and not self._atoms.charge.any()):
            table["charge"] = float(charges[0]) if abs(charges[0]) > 0 else BLANK
        elif index in self._host and self._atoms.charge.any():
            table["charge"] = 0.0  # the script may have taken away one that the file gives
        own = pair_terms.own_coefficients(self._setup, index)
        if own == {} and index in self._host and (index, index) in self._atoms.pairs:
            own = {"sigma": 0.0, "epsilon": 0.0}  # likewise
        return table | ({"sigma": BLANK, "epsilon": BLANK} if own is None else own)

    def _species(self, types: _Table) -> _Table:
        species: _Table = {}
        for molecule in sorted(self._molecules, key=lambda molecule: -molecule.count):
            sites, positions = [self._names[index] for index in molecule.types], molecule.positions
            name = sites[0] if len(sites) == 1 else self._formula(molecule, {*species, *types})
            guessed = len(sites) > 1 and not molecule.terms and not self._setup.holds.moves
            self._note(f"It holds {molecule.count} of {name}{', taken as rigid' * guessed}.")
            self._counts[name] = molecule.count
            # A structure file may round its positions to hundredths.
            if not molecule.is_rigid and molecule.spread > _COARSE * bool(self._atoms.elements):
                cause = f"The atoms of {name} miss its mean shape by up to {molecule.spread:.2g}."
                self._setup.blank(cause, (*SPECIES, name, "positions"))
            if "tip4p" in self._setup.style and pair_terms.is_lennard_jones(self._setup.style):
                sites, positions = self._with_massless_site(molecule, name, types)
            species[name] = {"sites": sites} | molecule.terms
            if len(sites) > 1 and not molecule.is_plain_chain:
                species[name]["positions"] = (positions.round(6) + 0.0).tolist()
        return species

    def _with_massless_site(
        self, molecule: Lookalikes, name: str, types: _Table
    ) -> tuple[list[str], Floats]:
        """A tip4p style moves the charge of each oxygen along the bisector of its hydrogens."""
        setup, positions = self._setup, molecule.positions
        sites, line = [self._names[index] for index in molecule.types], setup.style_arguments
        if line is None:  # the file names the style, but only a script has its numbers
            setup.blank(f"Pair style {setup.style} needs its script: add --input SCRIPT.", SPECIES)
            return sites, positions
        oxygens, hydrogens = (
            [n for n, own in enumerate(molecule.types) if word in self._atoms.type_names[own]]
            for word in line.words[:2]
        )
        if not oxygens:
            return sites, positions
        if molecule.terms or (len(oxygens), len(hydrogens)) != (1, 2):
            cause = f"Only a rigid {name} of three atoms can have the massless site of tip4p."
            setup.blank(cause, (*SPECIES, name, "sites"))
            return sites, positions
        middle = positions[hydrogens].mean(axis=0) - positions[oxygens[0]]
        angle = math.radians(rest_value(setup.bonded["angles"], line.words[3]))
        height = rest_value(setup.bonded["bonds"], line.words[2]) * math.cos(angle / 2)
        share = line.real(4) / (height if height > 0 else np.linalg.norm(middle))
        is_split = sum(line.words[0] in names for names in self._atoms.type_names) > 1  # by charge
        own = f"M_{sites[oxygens[0]]}" if is_split or "M" in self._names else "M"
        types.setdefault(own, {"mass": 0.0, "charge": types[sites[oxygens[0]]].pop("charge", 0.0)})
        return [*sites, own], np.vstack([positions, positions[oxygens[0]] + share * middle])

    def _round_net_charges(self, types: _Table, species: _Table) -> None:
        """Fitted charges are rounded one by one. The largest of a molecule's own takes the rest."""
        for name, entry in species.items():
            charges = {site: types[site].get("charge", 0.0) for site in entry["sites"]}
            if "bonds" not in entry or self._reduced:
                continue
            net = sum(charges[site] for site in entry["sites"])
            others = (other["sites"] for other in species.values() if other != entry)
            own = sorted(set(charges).difference(*others))
            if own and CHARGE_TOLERANCE < abs(net - round(net)) < _CHARGE_DIGITS:
                site = max(own, key=lambda site: abs(charges[site]))
                change = (round(net) - net) / entry["sites"].count(site)
                types[site]["charge"] = charges[site] + change
                aim = f"so that {name} has {round(net)}"
                self._note(f"The charge of {site} is changed by {change:.2g}, {aim}.")

    def _formula(self, molecule: Lookalikes, taken: set[str]) -> str:
        elements = Counter(self._elements[index] for index in molecule.types)
        name = "".join(f"{element}{n if n > 1 else ''}" for element, n in sorted(elements.items()))
        name = "molecule" if "" in elements else {"H2O": "water"}.get(name, name)
        choices = (name, *(f"{name}_{number}" for number in range(2, len(taken) + 3)))
        return next(choice for choice in choices if choice not in taken)

    def _exchanged(self, model: _Table) -> str:
        """A salt if the ions make one, or else the commonest neutral species, or else a blank."""
        types, species = model["types"], model["species"]
        charges = {}
        for name, entry in species.items():
            given = (types[site].get("charge", 0.0) for site in entry["sites"])
            charges[name] = sum(charge for charge in given if charge != BLANK)
        cation, anion = (
            next((name for name, z in charges.items() if sign * z > CHARGE_TOLERANCE), None)
            for sign in (1, -1)
        )
        if cation and anion and "salt" not in species:
            ratio = Fraction(-charges[cation] / charges[anion]).limit_denominator(4)
            ions = [cation] * ratio.denominator + [anion] * ratio.numerator
            if abs(sum(charges[ion] for ion in ions)) <= CHARGE_TOLERANCE:
                species["salt"] = {"ions": ions}
                return "salt"
        for name in (name for name, z in charges.items() if abs(z) <= CHARGE_TOLERANCE):
            return str(name)
        types["guest"] = dict.fromkeys(("mass", "sigma", "epsilon"), BLANK)
        species["guest"] = {"sites": ["guest"]}
        return "guest"

    def _system(self, file: Path, model: _Table) -> _Table:
        self._note("system.file is looked for from the folder in which you save this case.")
        own = zip(self._atoms.type_names, self._names, self._elements, strict=True)
        labelled = bool(self._atoms.elements)
        types = {
            names[0]: name
            for names, name, element in own
            if name in model["types"] and name not in (*names, element * labelled)
        }
        system: _Table = {"file": str(file), "types": types}
        if self._host:
            system["fixed"] = [self._names[index] for index in self._host]
        if self._host and self._setup.holds.moves:
            self._note("The terms among fixed atoms are a constant, and are left out.")
        elif self._host:
            self._note(
                f"The atoms of {', '.join(system['fixed'])} form a large network, so they are "
                "taken for a host and held still. The terms among them are dropped."
            )
        if not self._atoms.has_box:
            self._note("With no box, a molecule that the boundary splits shows as pieces.")
            return system | {"box": [BLANK] * 3}
        width = 2 * max(model["cutoff"], model.get("coulomb_cutoff", 0.0))
        repeat = np.maximum(self._atoms.box.copies_to_span(width), self._setup.repeat).tolist()
        if repeat != self._setup.repeat:
            self._note("The cell is repeated, to be at least twice the cutoff wide.")
        return system | ({"repeat": repeat} if max(repeat) > 1 else {})
