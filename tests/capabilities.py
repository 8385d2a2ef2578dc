"""One system that can have any of the capabilities, as a case and as a script, and its closed form.

The species are ideal. Each has one kind of site that feels the walls, a host with a sealed cage,
and a tabulated well round one particle P. So each such site multiplies the partition function by
the integral of its Boltzmann factor. A reaction field acts on a pair of ions that stands by.
The partners of the reaction U = W + Y all have such a site, and so do those of the change B = D.
With a pH, that sends an ion of the brine into the box. A region may follow the light particle M.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
from caged_host import shell
from scipy.special import gammaln, logsumexp, softmax

LENGTH, CUTOFF, WELL, HOLE = 6.6, 2 ** (1 / 6), 1.1, (3.2, 3.2, 0.0)
SOLVENT, PRESSURE, MEAN = 60, 0.22, 2.0
FLIGHT = {"steps": 2, "dt": 0.004, "w_max": 1.0}
R = np.linspace(0.0, WELL, 40)
U, F = -1.5 * (1 - (R / WELL) ** 2) ** 2, -6 * R / WELL**2 * (1 - (R / WELL) ** 2)
# By species: its sites, of which those in capitals feel the fields.
SITES = {"atom": "A", "salt": "KX", "rigid": "Rr", "flexible": "Ff"}
FEELING = [site for sites in SITES.values() for site in sites if site.isupper()]
PARTNERS, REACTANTS = "UWY", 3
LOCAL = {"region": 1.5, "tether": 0.3, "all_pairs": True}
TALLER, RADIUS, LIGHT = 1.5, 3.0, 0.01  # M is so quick that its sphere soon sweeps the box
BRINE, CHARGES = ["Na", "Cl"], {"D": -1.0, "Na": 1.0, "Cl": -1.0}
DIELECTRIC = 1e4  # in which those charges only keep count
MOLAR = 0.602214076  # the number density of 1 mol/L, for a unit of length of 10 Å
RESERVOIR = {"solvent": False, "length_unit": 10.0, "molarity": MEAN / LENGTH**3 / MOLAR, "pH": 7}
IMPLIED = {"local": "flight", "coupling": "pressure"}
IMPOSSIBLE = {
    "fixed partner": {"reactants": ["C"]},
    "exchanged site": {"reactants": ["F"], "products": ["W"]},
    "local reaction": {"flight": FLIGHT | LOCAL},
    "following reaction": {"within": {"radius": RADIUS, "species": "M", "sites": [0]}},
}
"""Keys for which a reaction is refused."""


@dataclass(frozen=True)
class Setup:
    """The system that has these capabilities."""

    has: frozenset[str]

    def __post_init__(self):
        object.__setattr__(self, "has", self.has | {IMPLIED.get(name, name) for name in self.has})

    @property
    def height(self):
        """A box that changes only along z needs room to shrink."""
        return LENGTH * (TALLER if "coupling" in self.has else 1)

    @property
    def pressure(self):
        return PRESSURE * LENGTH / self.height

    @property
    def fixed(self):
        """Whether P is an atom that never moves."""
        return bool(self.has & {"host", "pore"})

    @property
    def atoms(self):
        """The types and the positions of the fixed ones."""
        cage = shell() if "host" in self.has else np.zeros((0, 3))
        return ["P", *"C" * len(cage)] * self.fixed, np.vstack([HOLE, cage])[
            : len(cage) + self.fixed
        ]

    @property
    def closed(self):
        bulk = "pressure" in self.has or ("window" in self.has and "pore" not in self.has)
        counts = {"solvent": SOLVENT * bulk, "M": "follows" in self.has, "P": not self.fixed}
        return {name: int(n) for name, n in (counts | {"ions": "field" in self.has}).items() if n}

    @property
    def start(self):
        """A window reaches to one count below that of its salt."""
        salt = {"salt": 1} if "window" in self.has else {}
        changing = {"chain": 1} if "sites" in self.has else {"B": REACTANTS} if self.forms else {}
        return changing | self.closed | salt | ({"U": REACTANTS} if self.partners else {})

    @property
    def forms(self):
        """Of the change in place. They are beads of a chain, or else free and unlike in mass."""
        masses = {"B": 1.0, "D": 1.0 if "sites" in self.has else 3.0}
        return masses if self.has & {"swap", "sites", "pH"} else {}

    @property
    def others(self):
        """The types, beside those of `SITES`, that feel the fields."""
        return [*self.partners, *self.forms, *BRINE * ("pH" in self.has)]

    @property
    def rigid_chain(self):
        """`sample` has no barostat for the constraints of what is never exchanged."""
        return {"sites", "constraints"} <= self.has and "pressure" not in self.has

    @property
    def follower(self):
        """Few leaps of a window would find all six ions in the sphere."""
        names = [name for name in self.roles if name != "salt" or "window" not in self.has]
        return names[0] if "follows" in self.has else None

    @property
    def partners(self):
        return [*PARTNERS] * ("reaction" in self.has)

    @property
    def moves(self):
        """The `roles`, and those of the reactions and the brine."""
        role = "measured" if self.has & {"measured", "window"} else "open"
        changes = {"change": role} if self.forms else {}
        changes |= {"change": "open", "brine": "open"} if "pH" in self.has else {}
        return self.roles | ({"reaction": role} if self.partners else {}) | changes

    @property
    def roles(self):
        """By species: "range", "measured", "open" or "fugacity"."""
        has = self.has | ({"salt", "measured"} if "window" in self.has else set())
        has |= {"open"} if "open leap" in has else set()
        has |= {"flexible"} if "constraints" in has else set()
        names = [name for name in SITES if name in has]
        names.sort(key=lambda name: "window" in has and name != "salt")
        wanted = ["range"] * bool(has & {"range", "leap", "ghosts"})
        wanted += [role for role in ("measured", "open", "fugacity") if role in has]
        wanted = wanted or ["open"]
        spare = [name for name in ("atom", "rigid", "flexible") if name not in names]
        regions = ("follows" in has) + bool(has & {"within", "window"})
        least = max(len(wanted), len(has & {"flight", "no flight"}), regions)
        names += spare[: max(least - len(names), 0)]
        roles = [*wanted, *["measured" if wanted == ["measured"] else "open"] * 4]
        if "salt" in names and roles[names.index("salt")] == "fugacity":  # it is no gas
            names = [name for name in names if name != "salt"] or spare[:1]
            names.append("salt")
        return dict(zip(names, roles, strict=False))

    def leap(self, name):
        """Of a species without a range."""
        if "window" in self.has and name == "salt":
            return 3
        opened = [other for other, role in self.roles.items() if role == "open"]
        return 2 if "open leap" in self.has and name == opened[0] else None

    def flight(self, name):
        first = name == next(iter(self.roles))
        flies = "flight" in self.has and (first or "no flight" not in self.has)
        flies |= bool(self.leap(name)) and "no flight" not in self.has
        flies = "swap" in self.has if name == "change" else flies and name != "brine"
        local = LOCAL if "local" in self.has and name in self.roles else {}
        return FLIGHT | local if flies else {"steps": 0}

    def beta_mu(self, name):
        """That of a reservoir which puts a few in the box."""
        return self.feeling(name) * math.log(MEAN / LENGTH**3)

    def feeling(self, name):
        """How many more sites feel the fields after one step."""
        own = {"reaction": 1, "brine": 2, "change": int("pH" in self.has)}
        return own[name] if name in own else sum(map(str.isupper, SITES[name]))

    @property
    def fills_cage(self):
        """Walls have no rule for cages, and a region says where its species go."""
        return bool(self.has & {"pore", "within", "follows"})

    def log_z(self, counts):
        """Of these counts, with other measured species as they start, and other open ones free."""
        room = _room(fields := self.has & {"host", "pore", "table"}, self.fills_cage)
        log_weight = np.zeros(1)
        if "pressure" in self.has:
            volume = np.linspace(0.3, 2.5, 400) * LENGTH**2 * self.height
            bodies = sum(self.closed.values()) + ("field" in self.has)
            bodies += self.start.get("chain", 0) + self.start.get("B", 0)
            log_weight, room = (
                bodies * np.log(volume) - self.pressure * volume,
                room - LENGTH**3 + volume,
            )

        def counts_of(name):
            """And the logarithm of the reservoir's factor for each."""
            if name in counts or self.moves[name] not in ("open", "fugacity"):
                return np.full((1, 1), (self.start | counts).get(name, 0)), 0.0
            return (n := np.arange(30)[:, None]), n * self.beta_mu(name)

        def ideal(n):
            return n * np.log(room) - gammaln(n + 1)

        for name in (name for name in self.moves if name != "brine"):
            n, log_factor = counts_of(name)
            own = self.feeling(name) * ideal(n)
            if name == "change":
                own = -gammaln(n + 1) - gammaln(REACTANTS - n + 1)
            if name == "change" and "pH" in self.has:  # its cations are alike to the brine's
                salts, of_salts = counts_of("brine")
                own = own + logsumexp(ideal(n[:, None] + salts) + ideal(salts) + of_salts, axis=1)
            if name == "reaction":  # it has no region, so only walls let it into a cage
                cage = _room(fields, "pore" in self.has) - _room(fields, self.fills_cage)
                own = n * np.log(room + cage) + REACTANTS * np.log(room) - 2 * gammaln(n + 1)
                own -= gammaln(REACTANTS - n + 1)
            log_weight = log_weight + logsumexp(own + log_factor, axis=0)
        return logsumexp(log_weight)

    def mean_n(self, name, beside):
        n = np.arange(25)
        log_p = [self.log_z({**beside, name: k}) for k in n]
        return n @ softmax(np.array(log_p) + n * self.beta_mu(name))


@cache
def _room(fields, fills_cage):
    points = ((np.indices((66,) * 3).reshape(3, -1).T + 0.5) / 66 - 0.5) * LENGTH

    def distance(centre):
        return np.linalg.norm((points - centre + LENGTH / 2) % LENGTH - LENGTH / 2, axis=1)

    energy = np.interp(distance(HOLE), R, U) * ("table" in fields)
    if "host" in fields:
        near = np.linalg.norm(points, axis=1) < 1.5 + CUTOFF
        for atom in shell():
            r = np.linalg.norm(points[near] - atom, axis=1).clip(0.1, CUTOFF)
            energy[near] += 4 * (r**-12 - r**-6) + 1
        energy[np.linalg.norm(points, axis=1) < 1.5 * (not fills_cage)] = np.inf
    if "pore" in fields:
        gap = LENGTH / 2 - np.abs(points[:, 2])
        energy += sum(2 / 15 * d**-9 - d**-3 for d in (gap, LENGTH - gap))
    return LENGTH**3 * np.exp(-energy).mean()


def case_of(setup, folder):
    """With its start file, if it needs one, written in the folder."""
    has, roles, felt = setup.has, setup.roles, FEELING + setup.others
    types = {name: {"mass": 1.0} for name in [*"".join(SITES.values()), *"PCS", *setup.others]}
    types |= {name: {"mass": mass} for name, mass in setup.forms.items()}
    types |= {"M": {"mass": LIGHT}} if "follows" in has else {}
    pairs = {name: {"C": {"sigma": 1.0, "epsilon": 1.0}} for name in felt if "host" in has}
    for name in felt * ("table" in has):
        pairs.setdefault(name, {})["P"] = {
            "table": {"r": R.tolist(), "U": U.tolist(), "F": F.tolist()}
        }
    bond = {"bonds": {"spring": [[0, 1]]}}
    species = {
        "atom": {"sites": ["A"]},
        "salt": {"ions": ["K", "X"]},
        "rigid": {"sites": ["R", "r"], "positions": [[0.0, 0.0, 0.0], [0.3, 0.0, 0.0]]},
        "flexible": {"sites": ["F", "f"], **bond},
        "solvent": {"sites": ["S"]},
        "P": {"sites": ["P"]},
        "M": {"sites": ["M"]},
        "B": {"sites": ["B"]},
        "chain": {"sites": ["B"] * REACTANTS, "bonds": {"link": [[0, 1], [1, 2]]}},
        "ions": {"ions": ["plus", "minus"]},
    }
    model = {"units": "lj", "cutoff": CUTOFF, "types": types, "pairs": pairs}
    model["species"] = {name: species[name] for name in [*roles, *setup.closed]}
    model["species"] |= {name: {"sites": [name]} for name in setup.partners}
    model["species"] |= {name: species[name] for name in setup.start.keys() & {"B", "chain"}}
    if "flexible" in roles:
        model["bonds"] = {
            "spring": {"length": 0.3} if "constraints" in has else {"k": 400.0, "r0": 0.3}
        }
    if "sites" in has:
        link = {"length": 0.3} if setup.rigid_chain else {"k": 400.0, "r0": 0.3}
        model.setdefault("bonds", {})["link"] = link
    if "pH" in has:
        types |= {name: types[name] | {"charge": charge} for name, charge in CHARGES.items()}
        model["species"]["brine"] = {"ions": BRINE}
        model |= {"dielectric": DIELECTRIC, "accuracy": 0.01}
    if "field" in has:
        q = 0.5 * math.sqrt(model.get("dielectric", 1))
        types |= {"plus": {"mass": 1.0, "charge": q}, "minus": {"mass": 1.0, "charge": -q}}
        pairs["plus"] = {"minus": {"sigma": 1.0, "epsilon": 1.0}}
        model |= {"reaction_field": 20.0, "coulomb_cutoff": 2.0}
    case = {
        "temperature": 1.0,
        "seed": 1,
        "model": model,
        "md": {"dt": 0.004, "damping": 1.0, "equilibrate": 200},
    }
    box = [LENGTH, LENGTH, setup.height]
    case["system"] = {"box": box, "counts": setup.start or {next(iter(roles)): 0}}
    names, positions = setup.atoms
    if names:
        lines = [f"{name} {x} {y} {z}" for name, (x, y, z) in zip(names, positions, strict=True)]
        (folder / "fixed.xyz").write_text("\n".join([str(len(names)), "", *lines, ""]))
        case["system"]["file"] = str(folder / "fixed.xyz")
    if "pore" in has:
        feeling = {name: {"sigma": 1.0, "epsilon": 1.0} for name in [*felt, "plus", "minus"]}
        feeling["M"] = {"sigma": 2.5, "epsilon": 1.0}
        held = {name: table for name, table in feeling.items() if name in types}
        case["walls"] = {"sigma": 1.0, "epsilon": 0.0, "types": held, "fixed": sorted(set(names))}
    elif names:
        case["system"]["fixed"] = sorted(set(names))
    if "pressure" in has:
        case["pressure"] = setup.pressure
    if "coupling" in has:
        case["pressure_coupling"] = "z"
    case["exchange"] = {name: exchange_of(setup, name) for name in roles}
    if setup.partners:
        case["reaction"] = {"reaction": reaction_of(setup)}
    if setup.forms:
        case.setdefault("reaction", {})["change"] = change_of(setup)
    if "pH" in has:
        case["reservoir"] = RESERVOIR | {"molarity": {"brine": RESERVOIR["molarity"]}}
        case["exchange"]["brine"] = exchange_of(setup, "brine")
    return case


def change_of(setup):
    """Its keys."""
    table = {"reactants": ["B"], "products": ["D"], "flight": setup.flight("change")}
    if "pH" in setup.has:
        return table | {"pKa": RESERVOIR["pH"]}
    return table | ({"ln_k": setup.beta_mu("change")} if setup.moves["change"] == "open" else {})


def reaction_of(setup):
    """Its keys."""
    table = {"reactants": ["U"], "products": ["W", "Y"], "flight": setup.flight("reaction")}
    table |= {"block_cages": False} if {"host", "pore"} <= setup.has else {}
    for name in setup.has & IMPOSSIBLE.keys():
        table |= IMPOSSIBLE[name]
    return table | (
        {"ln_k": setup.beta_mu("reaction")} if setup.moves["reaction"] == "open" else {}
    )


def exchange_of(setup, name):
    """The keys of one species."""
    has, role, table = setup.has, setup.moves[name], {"flight": setup.flight(name)}
    if role == "range":
        table["n_range"] = [0, 3]
        table |= {key: value for key, value in (("leap", 2), ("ghosts", True)) if key in has}
    elif role != "measured" and name != "brine":
        beta_mu = setup.beta_mu(name)
        table |= {"fugacity": math.exp(beta_mu)} if role == "fugacity" else {"beta_mu": beta_mu}
    if leap := setup.leap(name):
        table.setdefault("leap", leap)
    if name == setup.follower:
        table["within"] = {"radius": RADIUS, "species": "M", "sites": [0]}
    elif "within" in has:
        half = 2.8 * setup.height / LENGTH
        table["within"] = {"z_min": -half, "z_max": half}
    elif "host" in has and setup.fills_cage:
        table["block_cages"] = False
    return table


def script_of(setup, log):
    """A simulation and its Exchange."""
    import hoomd
    import hoomd_h4d

    md, has, (names, fixed) = hoomd.md, setup.has, setup.atoms
    members = {"solvent": ["S"], "P": ["P"], "ions": ["plus", "minus"], "salt": ["K", "X"]}
    members |= {"U": ["U"], "M": ["M"], "B": ["B"], "chain": ["B"] * REACTANTS}
    felt, first = FEELING + setup.others, {"M": 0, "chain": 1, "salt": 2}  # their tags must last
    start = sorted(setup.start.items(), key=lambda item: first.get(item[0], len(first)))
    free = [site for name, count in start for site in members[name] * count]
    types = [*"".join(SITES.values()), *"PCS", "plus", "minus", "rigid", *setup.others]
    types += ["M"] * ("follows" in has)
    snapshot, rng = hoomd.Snapshot(), np.random.default_rng(1)
    snapshot.configuration.box = [LENGTH, LENGTH, setup.height + 3 * ("pore" in has), 0, 0, 0]
    particles, everyone = snapshot.particles, [*names, *free]
    particles.N, particles.types, snapshot.bonds.types = len(everyone), types, ["spring"]
    places = rng.uniform(-2.0, 2.0, (len(free), 3))
    places[-2:] = [[3.0, 0, 0], [0, 3.0, 0]][: len(free)] or 0
    clear = {"U": 2.2 - 4.4 * np.eye(3), "B": -2.2 + 0.3 * np.tri(3), "M": np.zeros((1, 3))}
    for name in clear.keys() & {*free}:
        places[np.equal(free, name)] = clear[name]
    if "sites" in has:
        links = everyone.index("B") + np.array([[0, 1], [1, 2]])
        group = snapshot.constraints if setup.rigid_chain else snapshot.bonds
        group.N, group.group[:] = 2, links
        snapshot.constraints.value[:] = 0.3
    particles.position[:] = np.vstack([fixed, places])
    particles.typeid[:] = [types.index(name) for name in everyone]
    particles.charge[:] = [{"plus": 0.5, "minus": -0.5}.get(name, 0.0) for name in everyone]
    particles.velocity[len(names) :] = rng.standard_normal((len(free), 3))
    particles.mass[:] = [LIGHT if name == "M" else 1.0 for name in everyone]
    if "coupling" in has:  # no collision would share the heat between z and the other axes
        particles.velocity[:] /= particles.velocity.std(axis=0)
    particles.velocity[:] /= np.sqrt(particles.mass[:, None])
    simulation = hoomd.Simulation(hoomd.device.CPU(notice_level=1), seed=1)
    simulation.operations.tuners[0].grid = 8
    simulation.create_state_from_snapshot(snapshot)

    cells = md.nlist.Cell(0.3, exclusions=("bond", "body"))
    forces = [lj := md.pair.LJ(cells, 0.0, mode="shift"), bond := md.bond.Harmonic()]
    lj.params.default, bond.params["spring"] = (
        {"sigma": 1.0, "epsilon": 1.0},
        {"k": 400.0, "r0": 0.3},
    )
    lj.r_cut[[(name, "C") for name in felt]] = lj.r_cut["plus", "minus"] = CUTOFF
    if "table" in has:
        forces.append(table := md.pair.Table(cells, 0.0))
        table.params[list(combinations_with_replacement(types, 2))] = {
            "r_min": 0.0,
            "U": [0.0],
            "F": [0.0],
        }
        table.params[[(name, "P") for name in felt]] = {"r_min": 0.0, "U": U[:-1], "F": F[:-1]}
        table.r_cut[[(name, "P") for name in felt]] = WELL
    if "field" in has:
        forces.append(field := md.pair.ReactionField(cells, 2.0, mode="shift"))
        field.params.default = {"epsilon": 1.0, "eps_rf": 20.0, "use_charge": True}
    if "pore" in has:
        forces.append(walls := hoomd_h4d.pore.Walls(width=LENGTH))
        walls.params.default = {"sigma": 1.0, "epsilon": 0.0}
        walls.params[[*felt, "plus", "minus"]] = {"sigma": 1.0, "epsilon": 1.0}
        walls.params["M"] = {"sigma": 2.5, "epsilon": 1.0}
    rigid = md.constrain.Rigid()
    arms, unturned = [(-0.15, 0, 0), (0.15, 0, 0)], [(1, 0, 0, 0)] * 2
    rigid.body["rigid"] = {
        "constituent_types": ["R", "r"],
        "positions": arms,
        "orientations": unturned,
    }
    moving = hoomd.filter.SetDifference(
        hoomd.filter.Rigid(("center", "free")), hoomd.filter.Type(sorted(set(names)))
    )
    method = md.methods.Langevin(moving, 1.0)
    method.gamma["M"] = LIGHT
    if "pressure" in has:
        thermostat = md.methods.thermostats.Bussi(1.0, 0.2)
        method = md.methods.ConstantPressure(moving, setup.pressure, 0.5, "xyz", thermostat)
    if "coupling" in has:
        method.couple, method.box_dof = "none", [False, False, True, False, False, False]
    simulation.operations.integrator = md.Integrator(
        0.004, True, forces, methods=[method], rigid=rigid if "rigid" in setup.roles else None
    )
    if "constraints" in has:
        simulation.operations.integrator.constraints = [md.constrain.Distance(0.2)]
    simulation.operations.updaters.append(exchange := exchange_for(setup, log))
    return simulation, exchange


def exchange_for(setup, log):
    """With the same keys as the case."""
    import hoomd
    from hoomd_h4d import Flight, Reaction, Slab, Species, Sphere, find_reservoir, update

    dimer = hoomd.Snapshot()
    dimer.configuration.box = [9, 9, 9, 0, 0, 0]
    dimer.particles.N, dimer.particles.types, dimer.particles.typeid[:] = 2, ["F", "f"], [0, 1]
    dimer.particles.position[1] = [0.3, 0, 0]
    if "constraints" in setup.has:
        dimer.constraints.N, dimer.constraints.value[:], dimer.constraints.group[:] = 1, 0.3, [0, 1]
    else:
        dimer.bonds.N, dimer.bonds.types, dimer.bonds.group[:] = 1, ["spring"], [[0, 1]]
    species = {
        "atom": Species("atom", sites=["A"], masses={"A": 1.0}, charges={"A": 0}),
        "salt": Species(
            "salt", ions=["K", "X"], masses={"K": 1.0, "X": 1.0}, charges={"K": 0, "X": 0}
        ),
        "rigid": Species(
            "rigid",
            masses={"rigid": 2.0},
            charges={"R": 0, "r": 0},
            inertia={"rigid": (0, 0.045, 0.045)},
        ),
        "flexible": Species("flexible", template=dimer),
    }
    # No force of the script acts on these charges.
    charges = {"B": 0.0} | {
        name: q / DIELECTRIC * ("pH" in setup.has) for name, q in CHARGES.items()
    }
    ions = {"masses": dict.fromkeys(BRINE, 1.0), "charges": {name: charges[name] for name in BRINE}}
    species["brine"], reservoir = Species("brine", ions=BRINE, **ions), None
    tables = {name: exchange_of(setup, name) for name in setup.moves if name in species}
    if "pH" in setup.has:
        types = {name: {"mass": 1.0, "charge": CHARGES[name]} for name in BRINE}
        model = {"units": "lj", "cutoff": CUTOFF, "dielectric": DIELECTRIC, "accuracy": 0.01}
        model |= {"types": types, "species": {"brine": {"ions": BRINE}}}
        reservoir = find_reservoir(1.0, model, **RESERVOIR)

    def region(table):
        return Sphere(RADIUS, tags=[len(setup.atoms[0])]) if "radius" in table else Slab(**table)

    def by_species(key, make=lambda value: value):
        return {name: make(table[key]) for name, table in tables.items() if key in table}

    def reaction(name, table):
        within = region(table["within"]) if "within" in table else None
        return Reaction(name, **table | {"flight": Flight(**table["flight"]), "within": within})

    reactions = []
    if setup.partners:
        table = reaction_of(setup)
        own = [name for name in PARTNERS if name in table["reactants"] + table["products"]]
        given = {"masses": dict.fromkeys(own, 1.0), "charges": dict.fromkeys(own, 0)}
        reactions.append(reaction("reaction", table | given))
    if setup.forms:
        given = {"charges": {name: charges[name] for name in setup.forms}}
        given |= {} if "sites" in setup.has else {"masses": setup.forms}
        reactions.append(reaction("change", change_of(setup) | given))
    return update.Exchange(
        5,
        [species[name] for name in tables],
        1.0,
        dict.fromkeys(setup.roles) | by_species("beta_mu"),
        by_species("flight", lambda table: Flight(**table)),
        trial_log=log,
        within=by_species("within", region),
        reservoir=reservoir,
        fugacity=by_species("fugacity"),
        block_cages=by_species("block_cages"),
        leap=by_species("leap"),
        reactions=reactions,
        **{key: value for key in ("n_range", "ghosts") for value in by_species(key).values()},
    )
