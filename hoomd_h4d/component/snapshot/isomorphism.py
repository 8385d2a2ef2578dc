"""Whether two templates are one molecule, whatever the order of their beads.

Beads get colours, which are refined by the colours of those that they are joined to. Where several
still share one, a pair of them is singled out, and the refinement goes on (McKay's method).
"""

import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hoomd_h4d.component.snapshot.template import LINKS, Bead, Joint, Template

_Colours = NDArray[np.uint64]
_REVERSIBLE = ("bonds", "angles", "dihedrals", "pairs", "constraints")


@lru_cache(maxsize=64)
def match(template: Template, other: Template) -> tuple[int, ...] | None:
    """For each bead of `template`, its place in `other`. None if they are different molecules.

    Numbers count as equal if they are so in single precision, to which GSD files round.
    """
    if template == other:
        return tuple(range(len(other.beads)))
    if len(template.beads) != len(other.beads):
        return None
    template, other = template.rounded(), other.rounded()
    if Counter(template.beads) != Counter(other.beads) or template.floppy != other.floppy:
        return None
    wanted, same_order = _joints(other, range(len(other.beads))), tuple(range(len(other.beads)))
    if template.beads == other.beads and _joints(template, same_order) == wanted:
        return same_order
    graphs = _Graph(template), _Graph(other)
    orders = _orders(graphs, graphs[0].colours, graphs[1].colours)
    return next((order for order in orders if _joints(template, order) == wanted), None)


def skeleton(template: Template) -> Template:
    """Only the types of its beads, and which of them are linked."""
    links = {tuple(sorted(joint.places)) for joint in template.within(*LINKS)}
    beads = tuple(Bead(bead.type, 0.0, 1.0) for bead in template.beads)
    return Template(beads, tuple(Joint("bonds", ends) for ends in sorted(links)))


def hashed(*columns: NDArray[Any]) -> _Colours:
    """One number for each row of these columns."""
    values = np.zeros(len(columns[0]), dtype=np.uint64)
    for column in columns:
        values = _mixed(values + (column.astype(float) + 0.5).view(np.uint64))
    return values


def _joints(template: Template, order: range | tuple[int, ...]) -> Counter[Joint]:
    def moved(joint: Joint) -> Joint:
        places = tuple(order[k] for k in joint.places)
        return replace(
            joint, places=min(places, places[:: -1 if joint.group in _REVERSIBLE else 1])
        )

    return Counter(map(moved, template.joints))


class _Graph:
    def __init__(self, template: Template) -> None:
        self.colours = _labels([(bead.type, bead.charge, bead.mass) for bead in template.beads])
        self._lists = []
        for group, found in groupby(sorted(template.joints), lambda joint: joint.group):
            joints = list(found)
            places = np.array([joint.places for joint in joints])
            labels = _labels([(group, joint.type, joint.length) for joint in joints])
            self._lists.append((places, labels))
            if group in _REVERSIBLE:
                self._lists.append((places[:, ::-1], labels))

    def refined(self, colours: _Colours) -> _Colours:
        while True:
            new = _mixed(colours)
            for places, label in self._lists:
                for column in places.T:
                    label = _mixed(label + colours[column])
                roles = np.arange(places.shape[1], dtype=np.uint64)
                np.add.at(new, places, _mixed(label[:, None] + roles))
            if len(np.unique(new)) <= len(np.unique(colours)):
                return new
            colours = new


def _orders(
    graphs: tuple[_Graph, _Graph], own: _Colours, others: _Colours
) -> Iterator[tuple[int, ...]]:
    own, others = graphs[0].refined(own), graphs[1].refined(others)
    if not np.array_equal(np.sort(own), np.sort(others)):
        return
    values, counts = np.unique(own, return_counts=True)
    if counts.max() == 1:
        yield tuple(np.argsort(others)[np.searchsorted(values, own)].tolist())
        return
    shared, places = values[counts.argmax()], np.arange(len(own))
    for candidate in np.flatnonzero(others == shared):
        chosen = places == np.argmax(own == shared), places == candidate
        yield from _orders(graphs, own + chosen[0], others + chosen[1])


def _labels(values: list[tuple[object, ...]]) -> _Colours:
    return _mixed(np.array([zlib.crc32(repr(value).encode()) for value in values], dtype=np.uint64))


def _mixed(values: _Colours) -> _Colours:
    """A hash: the finaliser of SplitMix64."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        values = (values ^ (values >> np.uint64(shift))) * np.uint64(factor)
    return values ^ (values >> np.uint64(31))
