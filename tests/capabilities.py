"""One system that can have any of the capabilities, as a case and as a script, and its closed form.

The species are ideal. Each has one kind of site that feels the walls, a host with a sealed cage,
and a tabulated well round one particle P. So each such site multiplies the partition function by
the integral of its Boltzmann factor. A reaction field acts on a pair of ions that stands by.
The partners of the reaction U = W + Y all have such a site.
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


@dataclass(frozen=True)
class Setup:
    """The system that has these capabilities."""

    has: frozenset[str]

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
        counts = {"solvent": SOLVENT * bulk, "P": not self.fixed}
        return {name: int(n) for name, n in (counts | {"ions": "field" in self.has}).items() if n}

    @property
    def start(self):
        """A window reaches to one count below that of its salt."""
        salt = {"salt": 1} if "window" in self.has else {}
        return self.closed | salt | ({"U": REACTANTS} if self.partners else {})

    @property
    def partners(self):
        return [*PARTNERS] * ("reaction" in self.has)

    @property
    def moves(self):
        """The `roles`, and that of the reaction."""
        role = "measured" if self.has & {"measured", "window"} else "open"
        return self.roles | ({"reaction": role} if self.partners else {})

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
        names += spare[: max(max(len(wanted), len(has & {"flight", "no flight"})) - len(names), 0)]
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
        return FLIGHT if flies else {"steps": 0}

    def beta_mu(self, name):
        """That of a reservoir which puts a few in the box."""
        return self.feeling(name) * math.log(MEAN / LENGTH**3)

    @staticmethod
    def feeling(name):
        return 1 if name == "reaction" else sum(map(str.isupper, SITES[name]))

    @property
    def fills_cage(self):
        """Walls have no rule for cages, and a region says where its species go."""
        return bool(self.has & {"pore", "within"})

    def log_z(self, counts):
        """Of these counts, with other measured species as they start, and other open ones free."""
        room = _room(fields := self.has & {"host", "pore", "table"}, self.fills_cage)
        log_weight = np.zeros(1)
        if "pressure" in self.has:
            volume = np.linspace(0.3, 2.5, 400) * LENGTH**3
            bodies = sum(self.closed.values()) + ("field" in self.has)
            log_weight, room = (
                bodies * np.log(volume) - PRESSURE * volume,
                room - LENGTH**3 + volume,
            )
        for name, role in self.moves.items():
            free = name not in counts and role in ("open", "fugacity")
            n = (
                np.arange(30)[:, None]
                if free
                else np.full((1, 1), (self.start | counts).get(name, 0))
            )
            own = self.feeling(name) * (n * np.log(room) - gammaln(n + 1))
            if name == "reaction":  # it has no region, so only walls let it into a cage
                cage = _room(fields, "pore" in self.has) - _room(fields, self.fills_cage)
                own = n * np.log(room + cage) + REACTANTS * np.log(room) - 2 * gammaln(n + 1)
                own -= gammaln(REACTANTS - n + 1)
            log_weight = log_weight + logsumexp(own + free * n * self.beta_mu(name), axis=0)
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
    has, roles, felt = setup.has, setup.roles, FEELING + setup.partners
    types = {name: {"mass": 1.0} for name in [*"".join(SITES.values()), *"PCS", *setup.partners]}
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
        "ions": {"ions": ["plus", "minus"]},
    }
    model = {"units": "lj", "cutoff": CUTOFF, "types": types, "pairs": pairs}
    model["species"] = {name: species[name] for name in [*roles, *setup.closed]}
    model["species"] |= {name: {"sites": [name]} for name in setup.partners}
    if "flexible" in roles:
        model["bonds"] = {
            "spring": {"length": 0.3} if "constraints" in has else {"k": 400.0, "r0": 0.3}
        }
    if "field" in has:
        types |= {name: {"mass": 1.0, "charge": q} for name, q in (("plus", 0.5), ("minus", -0.5))}
        pairs["plus"] = {"minus": {"sigma": 1.0, "epsilon": 1.0}}
        model |= {"reaction_field": 20.0, "coulomb_cutoff": 2.0}
    case = {
        "temperature": 1.0,
        "seed": 1,
        "model": model,
        "md": {"dt": 0.004, "damping": 1.0, "equilibrate": 200},
    }
    case["system"] = {"box": [LENGTH] * 3, "counts": setup.start or {next(iter(roles)): 0}}
    names, positions = setup.atoms
    if names:
        lines = [f"{name} {x} {y} {z}" for name, (x, y, z) in zip(names, positions, strict=True)]
        (folder / "fixed.xyz").write_text("\n".join([str(len(names)), "", *lines, ""]))
        case["system"]["file"] = str(folder / "fixed.xyz")
    if "pore" in has:
        feeling = {name: {"sigma": 1.0, "epsilon": 1.0} for name in [*felt, "plus", "minus"]}
        held = {name: table for name, table in feeling.items() if name in types}
        case["walls"] = {"sigma": 1.0, "epsilon": 0.0, "types": held, "fixed": sorted(set(names))}
    elif names:
        case["system"]["fixed"] = sorted(set(names))
    if "pressure" in has:
        case["pressure"] = PRESSURE
    case["exchange"] = {name: exchange_of(setup, name) for name in roles}
    if setup.partners:
        case["reaction"] = {"reaction": reaction_of(setup)}
    return case


def reaction_of(setup):
    """Its keys."""
    table = {"reactants": ["U"], "products": ["W", "Y"], "flight": setup.flight("reaction")}
    table |= {"block_cages": False} if {"host", "pore"} <= setup.has else {}
    return table | (
        {"ln_k": setup.beta_mu("reaction")} if setup.moves["reaction"] == "open" else {}
    )


def exchange_of(setup, name):
    """The keys of one species."""
    has, role, table = setup.has, setup.roles[name], {"flight": setup.flight(name)}
    if role == "range":
        table["n_range"] = [0, 3]
        table |= {key: value for key, value in (("leap", 2), ("ghosts", True)) if key in has}
    elif role != "measured":
        beta_mu = setup.beta_mu(name)
        table |= {"fugacity": math.exp(beta_mu)} if role == "fugacity" else {"beta_mu": beta_mu}
    if leap := setup.leap(name):
        table.setdefault("leap", leap)
    if "within" in has:
        table["within"] = {"z_min": -2.8, "z_max": 2.8}
    elif {"host", "pore"} <= has:
        table["block_cages"] = False
    return table


def script_of(setup, log):
    """A simulation and its Exchange."""
    import hoomd
    import hoomd_h4d

    md, has, (names, fixed) = hoomd.md, setup.has, setup.atoms
    members = {"solvent": ["S"], "P": ["P"], "ions": ["plus", "minus"], "salt": ["K", "X"]}
    members["U"], felt = ["U"], FEELING + setup.partners
    start = sorted(setup.start.items(), key=lambda item: item[0] != "salt")
    free = [site for name, count in start for site in members[name] * count]
    types = [*"".join(SITES.values()), *"PCS", "plus", "minus", "rigid", *setup.partners]
    snapshot, rng = hoomd.Snapshot(), np.random.default_rng(1)
    snapshot.configuration.box = [LENGTH, LENGTH, LENGTH + 3 * ("pore" in has), 0, 0, 0]
    particles, everyone = snapshot.particles, [*names, *free]
    particles.N, particles.types, snapshot.bonds.types = len(everyone), types, ["spring"]
    places = rng.uniform(-2.0, 2.0, (len(free), 3))
    places[-2:] = [[3.0, 0, 0], [0, 3.0, 0]][: len(free)] or 0
    for row, place in zip(
        np.flatnonzero([name == "U" for name in free]), 2.2 - 4.4 * np.eye(3), strict=False
    ):
        places[row] = place
    particles.position[:] = np.vstack([fixed, places])
    particles.typeid[:] = [types.index(name) for name in everyone]
    particles.charge[:] = [{"plus": 0.5, "minus": -0.5}.get(name, 0.0) for name in everyone]
    particles.velocity[len(names) :] = rng.standard_normal((len(free), 3))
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
    if "pressure" in has:
        thermostat = md.methods.thermostats.Bussi(1.0, 0.2)
        method = md.methods.ConstantPressure(moving, PRESSURE, 0.5, "xyz", thermostat)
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
    from hoomd_h4d import Flight, Reaction, Slab, Species, update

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
    tables = {name: exchange_of(setup, name) for name in setup.roles}

    def by_species(key, make=lambda value: value):
        return {name: make(table[key]) for name, table in tables.items() if key in table}

    reactions = []
    if setup.partners:
        table = reaction_of(setup) | {"flight": Flight(**setup.flight("reaction"))}
        own = {"masses": dict.fromkeys(PARTNERS, 1.0), "charges": dict.fromkeys(PARTNERS, 0)}
        reactions.append(Reaction("reaction", **table, **own))
    return update.Exchange(
        5,
        [species[name] for name in tables],
        1.0,
        dict.fromkeys(tables) | by_species("beta_mu"),
        by_species("flight", lambda table: Flight(**table)),
        trial_log=log,
        within=by_species("within", lambda table: Slab(**table)),
        fugacity=by_species("fugacity"),
        block_cages=by_species("block_cages"),
        leap=by_species("leap"),
        reactions=reactions,
        **{key: value for key in ("n_range", "ghosts") for value in by_species(key).values()},
    )
