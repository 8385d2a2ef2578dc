"""What the user asks of each reaction, and the reactions that can have no equilibrium."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import scipy

from hoomd_h4d.builtin.hosts.cage_search import free_volume
from hoomd_h4d.ensembles.reservoirs import BETA_MU_DIGITS, shares_of
from hoomd_h4d.model import CHARGE_TOLERANCE, Model
from hoomd_h4d.model.reaction import FOLLOWS_NO_ATOMS
from hoomd_h4d.moves.bias import Bias
from hoomd_h4d.moves.change import Change
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.partner import Partner
from hoomd_h4d.moves.reaction import Protocol, ReactionProtocol
from hoomd_h4d.moves.within import Following, Within
from hoomd_h4d.plan.request import Request
from hoomd_h4d.protocol.crowding import needs_flight
from hoomd_h4d.protocol.defaults import open_slab
from hoomd_h4d.system import InputError, State, Unit, located
from hoomd_h4d.system.bodies import same_shape

_OF_A_REGION = "region", "region_edge", "tether", "all_pairs", "far_cutoff"
_UNLIKE_SHAPES = 2.0  # in unit charges: what it costs to turn one shape into another
_ROUNDING = 1e-6  # of the largest charge, as in a script's single precision


@dataclass(frozen=True)
class ReactionRequest:
    """One `[reaction.NAME]`, or one `Reaction` of an `Exchange`. None marks what was left out."""

    name: str
    reactants: tuple[Partner, ...]
    products: tuple[Partner, ...]
    ln_k: float | None = field(default=None, compare=False)
    flight: Flight | None = None
    within: Within | None = None
    block_cages: bool | None = None
    open: bool = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "open", self.ln_k is not None)
        flight = self.flight or Flight()
        for key in (key for key in _OF_A_REGION if key in flight.given()):
            if key != "region" or flight.local:
                raise InputError(f"flight.{key} has no meaning: a reaction moves the whole box")
        if flight.implied_path == "paper":
            raise InputError("a reaction takes the scaled path, which keeps the box neutral")
        if isinstance(self.within, Following):
            raise InputError(FOLLOWS_NO_ATOMS)
        if not self.recipe:
            raise InputError("its products are its reactants, so it changes nothing")

    @cached_property
    def recipe(self) -> dict[Hashable, int]:
        """By the `kinds` of each partner: how its count changes."""
        change = Counter(one.kinds for one in self.products)
        change.subtract(one.kinds for one in self.reactants)
        return {kinds: number for kinds, number in change.items() if number}

    @property
    def partners(self) -> tuple[Partner, ...]:
        """Each once, and the first product first."""
        return tuple(dict.fromkeys((*self.products, *self.reactants)))

    @property
    def kinds(self) -> list[int]:
        """Those whose counts it changes."""
        return sorted({kind for one in self.partners for place in one.kinds for kind in place})

    def roles(self, model: Model) -> tuple[tuple[Change, ...], Unit, Unit]:
        """What changes in place, what is removed, and what is added.

        A rigid product takes the place of the reactant that is most like it, so no cavity opens.
        """
        sides = self.reactants, self.products
        changes = list(zip(*([p for p in side if p.bound] for side in sides), strict=True))
        old, new = ([p for p in side if not p.bound] for side in sides)
        rigid = [[p for p in side if not model.molecule(p.kind)] for side in (old, new)]
        if all(rigid):
            costs = [[_unlikeness(model, a.kind, b.kind) for b in rigid[1]] for a in rigid[0]]
            for i, j in zip(*scipy.optimize.linear_sum_assignment(costs), strict=True):
                changes.append((rigid[0][i], rigid[1][j]))
                old.remove(rigid[0][i]), new.remove(rigid[1][j])  # type: ignore[func-returns-value]
        removed, added = (Unit(self.name, tuple(p.kind for p in side)) for side in (old, new))
        return tuple(changes), removed, added

    def flyers(self, model: Model, requests: Sequence[Request] = ()) -> Request:
        """What it removes and adds. Unless it says where, they go where their species goes."""
        kinds = tuple(kind for unit in self.roles(model)[1:] for kind in unit.kinds)
        own = Request(Unit(self.name, kinds), within=self.within, block_cages=self.block_cages)
        if own.says_where and not kinds:
            raise InputError(
                "all its partners change in place, so within and block_cages place none"
            )
        holders = (r for r in requests if kinds and {*kinds} <= {*r.unit.kinds} and not r.follows)
        where = own if own.says_where else next(holders, own)
        return replace(own, within=where.within, block_cages=where.block_cages, table="reaction")

    def protocol(
        self, model: Model, kT: float, requests: Sequence[Request] = ()
    ) -> ReactionProtocol:
        """Once its flight is complete. Its altitudes are those of what goes, and then comes."""
        assert self.flight and self.flight.w_max is not None
        changes, removed, added = self.roles(model)
        flyers = len((where := self.flyers(model, requests)).unit.kinds)
        if isinstance(self.flight.w_max, tuple) and len(self.flight.w_max) != flyers:
            raise InputError(f"w_max lists {len(self.flight.w_max)} altitudes, but {flyers} fly")
        altitudes = np.split(np.broadcast_to(self.flight.w_max, flyers), [len(removed.kinds)])

        def transfer(unit: Unit, w_max: Sequence[float]) -> Protocol | None:
            if not (unit.kinds and self.flight):
                return None
            flight = replace(self.flight, w_max=tuple(w_max))
            within = where.within or open_slab(model, unit, kT)
            return Protocol(unit, flight, Bias(), within, where.blocks(model))

        removes, adds = map(transfer, (removed, added), (w.tolist() for w in altitudes))
        return ReactionProtocol(self.name, self.flight, self.partners, changes, removes, adds)


def checked_reactions(
    model: Model,
    reactions: Sequence[ReactionRequest],
    requests: Sequence[Request],
    beta_mu: Mapping[str, float],
) -> tuple[ReactionRequest, ...]:
    """As `with_constants` gives them."""
    names = [one.unit.name for one in requests]
    for one in reactions:
        with located(f"reaction.{one.name}"):
            if one.name in names:
                raise InputError("an exchanged species or another reaction has that name too")
            _require_neutral(model, one)
            one.flyers(model).blocks(model)  # which refuses block_cages without a host
        names.append(one.name)
    found = with_constants(reactions, requests, beta_mu)
    opened = [recipe_of(one.unit) for one in requests if one.open]
    opened += [one.recipe for one in found if one.open]
    for one in (one for one in found if not one.open):
        with located(f"reaction.{one.name}"):
            _require_measurable(one, requests, opened)
    return found


def with_constants(
    reactions: Sequence[ReactionRequest], requests: Sequence[Request], beta_mu: Mapping[str, float]
) -> tuple[ReactionRequest, ...]:
    """With the ln_k of each that the open species and the other reactions imply."""
    known = [
        (one.unit.name, recipe_of(one.unit), beta_mu[one.unit.name]) for one in requests if one.open
    ]
    found = {}
    for one in sorted(reactions, key=lambda one: not one.open):
        with located(f"reaction.{one.name}"):
            found[one.name] = one = _in_keeping(one, known)
        if one.ln_k is not None:
            known.append((one.name, one.recipe, one.ln_k))
    return tuple(found[one.name] for one in reactions)


def as_recorded(model: Model, reactions: Sequence[ReactionRequest], start: State) -> dict[str, Any]:
    """The `reactions` and the `partners` of a `Record`."""

    def equation(one: ReactionRequest) -> dict[str, Any]:
        sides = {key: [p.name for p in getattr(one, key)] for key in ("reactants", "products")}
        return sides | ({} if one.ln_k is None else {"ln_k": one.ln_k})

    partners = {
        p.name: {"count": p.count(start.kind), "charge": charge_of(model, p), "bound": p.bound}
        for one in reactions
        for p in one.partners
    }
    return {"reactions": {one.name: equation(one) for one in reactions}, "partners": partners}


def default_swaps(
    model: Model,
    reactions: Sequence[ReactionRequest],
    requests: Sequence[Request],
    start: State,
    kT: float,
) -> list[ReactionRequest]:
    """Between open salts that share an ion, if that ion needs a flight. They have no ln_k yet.

    A swap happens anywhere, so an ion that is kept to a region or out of a cage gets none.
    """
    salts = [one for one in requests if len({*one.unit.kinds}) == 2 and one.within is None]
    if not all(one.open for one in requests) or not all(one.open for one in reactions):
        return []
    found, rng = list[ReactionRequest](), np.random.default_rng(0)
    for pair in combinations(salts, 2):
        units = [Counter(one.unit.kinds) for one in pair]
        shared = [*units[0].keys() & units[1].keys()]
        instant = any(one.flight and one.flight.steps == 0 for one in pair)
        if len(shared) != 1 or instant or any(map(model.molecule, units[0] | units[1])):
            continue
        kept_out = (k for one in pair if one.blocks(model) for k in {*one.unit.kinds} - {*shared})
        if any(free_volume(model, start, kind, kT).cages() for kind in kept_out):
            continue
        ions, sides = math.lcm(*(unit[shared[0]] for unit in units)), []
        for unit in units:
            [kind] = unit.keys() - {*shared}
            number = unit[kind] * ions // unit[shared[0]]
            sides.append((Partner.free(model.bodies[kind].name, kind),) * number)
        sides.sort(key=len, reverse=True)
        swap = ReactionRequest("-".join(side[0].name for side in sides), sides[0], sides[1])
        crowded = needs_flight(model, Protocol(pair[0].unit, Flight(), Bias()), start, rng)
        if crowded and shares_of(swap.recipe, [one.recipe for one in (*reactions, *found)]) is None:
            found.append(swap)
    return found


def with_flyers(
    model: Model, requests: Sequence[Request], reactions: Sequence[ReactionRequest]
) -> list[Request]:
    """The `requests`, and one for whatever each reaction flies: all that needs room."""
    flyers = (one.flyers(model, requests) for one in reactions)
    return [*requests, *(one for one in flyers if one.unit.kinds)]


def reacting_kinds(reactions: Sequence[ReactionRequest]) -> list[int]:
    """The kinds of body whose counts the open reactions change."""
    return [kind for one in reactions if one.open for kind in one.kinds]


def charge_of(model: Model, partner: Partner, place: int = 0) -> float:
    """A free molecule's is that of all its sites."""
    if not partner.bound:
        return float(model.member_charges(partner.kind).sum())
    return float(model.net_charges[list(partner.kinds[place])].sum())


def recipe_of(unit: Unit) -> dict[Hashable, int]:
    """As that of a reaction."""
    return {((kind,),): number for kind, number in Counter(unit.kinds).items()}


def _unlikeness(model: Model, old: int, new: int) -> float:
    charge = abs(model.net_charges[old] - model.net_charges[new])
    size = abs(math.log(model.diameter(old) / model.diameter(new)))
    return float(
        charge + size + _UNLIKE_SHAPES * (not same_shape(model.bodies[old], model.bodies[new]))
    )


def _require_neutral(model: Model, one: ReactionRequest) -> None:
    changes, removed, added = one.roles(model)
    flying = sum(
        sign * model.member_charges(kind).sum()
        for sign, unit in ((-1, removed), (1, added))
        for kind in unit.kinds
    )
    steps = [
        [charge_of(model, new, i) - charge_of(model, old, i) for i in range(len(old.kinds))]
        for old, new in changes
    ]
    leeway = CHARGE_TOLERANCE + _ROUNDING * np.abs(model.net_charges).max() * len(one.kinds)
    for extreme in (min, max):
        if abs(net := flying + sum(map(extreme, steps))) > leeway:
            each = ", ".join(f"{p.name} has {charge_of(model, p):+.6g}" for p in one.partners)
            raise InputError(
                f"it would change the charge of the box by {net:+.6g} ({each}), and the box must "
                "stay neutral: add a counter-ion to the reactants or the products"
            )


_Known = Sequence[tuple[str, Mapping[Hashable, int], float]]


def _in_keeping(one: ReactionRequest, known: _Known) -> ReactionRequest:
    """Otherwise matter would go round the cycle for ever."""
    shares = shares_of(one.recipe, [recipe for _, recipe, _ in known])
    if shares is None:
        return one
    implied = float(shares @ [value for *_, value in known])
    if one.ln_k is None:
        return replace(one, ln_k=implied)
    if abs(one.ln_k - implied) > BETA_MU_DIGITS:
        cycle = " and ".join(name for share, (name, *_) in zip(shares, known, strict=True) if share)
        raise InputError(
            f"it closes a cycle with {cycle}, whose constants disagree with it, so there is no "
            f"equilibrium. Give it ln_k = {implied:.8g} in place of {one.ln_k:.8g}, or none"
        )
    return one


def _require_measurable(
    one: ReactionRequest, requests: Sequence[Request], opened: Sequence[Mapping[Hashable, int]]
) -> None:
    if any(other.n_range for other in requests):
        raise InputError(
            "beside an n_range it needs an ln_k, since a range has one set of replicas"
        )
    first = one.products[0]
    if one.recipe.get(first.kinds, 0) < 1 or any(first.kinds in recipe for recipe in opened):
        raise InputError(
            f"its ln_k is measured at a fixed count of its first product, but that of {first.name} "
            "does not tell how far it has gone. Put first a product that nothing else changes"
        )
