"""Which sets of reservoirs one system can be open to."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hoomd_h4d.system import Floats, InputError, Ints

BETA_MU_DIGITS = 0.005
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Exchanged:
    """A species by name, and the kind of each body of its unit: an index or a name."""

    name: str
    kinds: Sequence[Hashable]
    beta_mu: float | None = None


def check_reservoirs(exchanged: Sequence[Exchanged], closed: Sequence[Exchanged] = ()) -> None:
    """Refuse two names for one species, and values of beta_mu that contradict each other.

    `closed` lists species that the user means to keep at their count.
    """
    every = [*exchanged, *closed]
    recipes = [Counter(one.kinds) for one in every]
    for i, j in combinations(range(len(every)), 2):
        if i < len(exchanged) and recipes[i] == recipes[j]:
            raise InputError(
                f"{every[i].name} and {every[j].name} are made of the same types, so no trial can "
                "tell them apart. Use one name for both, or give each a type of its own"
            )
    basis: list[int] = []
    for i in (i for i, one in enumerate(exchanged) if one.beta_mu is not None):
        if (shares := shares_of(recipes[i], [recipes[j] for j in basis])) is not None:
            _require_balance(exchanged[i], [exchanged[j] for j in basis], shares)
        else:
            basis.append(i)


def shares_of(
    recipe: Mapping[Hashable, int], parts: Sequence[Mapping[Hashable, int]]
) -> Floats | None:
    """How much of each part makes up the changes of counts in `recipe`. None if no sum does."""
    keys = list(dict.fromkeys(key for one in (recipe, *parts) for key in one))
    wanted, *others = (np.array([one.get(key, 0) for key in keys]) for one in (recipe, *parts))
    matrix = np.reshape(others, (len(parts), len(keys)))
    shares = np.linalg.lstsq(matrix.T, wanted, rcond=None)[0]
    made = np.allclose(shares @ matrix, wanted, rtol=0, atol=_ROUNDING)
    return np.where(np.abs(shares) > _ROUNDING, shares, 0.0) if made else None


def _require_balance(made: Exchanged, parts: Sequence[Exchanged], shares: Floats) -> None:
    """Otherwise matter would flow through the box for ever, from some reservoirs to the others."""
    needed = float(shares @ [part.beta_mu for part in parts])
    if np.isclose(np.array(made.beta_mu), needed, rtol=0, atol=BETA_MU_DIGITS):
        return
    terms = [(share, part.name) for share, part in zip(shares, parts, strict=True)]
    left, right = _side([(1, made.name), *((-n, name) for n, name in terms)]), _side(terms)
    raise InputError(
        f"the reservoirs have no equilibrium: {left} holds the same particles as {right}, so both "
        f"must have the same sum of beta_mu. Give {made.name} beta_mu = {needed:.8g} in place of "
        f"{made.beta_mu:.8g}, or do not exchange it: the others already supply it"
    )


def _side(terms: Sequence[tuple[float, str]]) -> str:
    return " + ".join(f"{n:.3g} {name}".removeprefix("1 ") for n, name in terms if n > _ROUNDING)


def require_fixed_size(open_kinds: Sequence[int], present: Ints) -> None:
    """At constant pressure, some of the kinds that are `present` must keep their count."""
    if open_kinds and np.isin(present, open_kinds).all():
        raise InputError(
            "every species is open at constant pressure, which has no equilibrium: nothing fixes "
            "the size of the system. Close one species, or keep the volume constant"
        )
