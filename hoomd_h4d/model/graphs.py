"""The graphs that bonds make: their pieces, periodic images, near pairs and isomorphisms."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, triu
from scipy.sparse.csgraph import breadth_first_order, connected_components

from hoomd_h4d.system import Box, Floats, Ints, Mask

Graph = tuple[Sequence[Hashable], Sequence[tuple[int, int]]]
"""A label for each vertex, and the edges."""


def vertex_map(graph: Graph, other: Graph) -> list[int] | None:
    """For each vertex of `graph`, its image in `other`, of the same label. None if they differ.

    This is igraph's BLISS. VF2 takes minutes for an alkane of 30 carbons with its dihedrals.
    """
    import igraph  # slow to import, and most runs never need it

    colours = {label: index for index, label in enumerate(dict.fromkeys((*graph[0], *other[0])))}
    first, second = (igraph.Graph(len(g[0]), g[1]).simplify() for g in (graph, other))
    own, others = ([colours[label] for label in g[0]] for g in (graph, other))
    same, images, _ = first.isomorphic_bliss(
        second, return_mapping_12=True, color1=own, color2=others
    )
    return list(images) if same else None


def adjacency(vertices: int, links: Ints) -> csr_array:
    """Symmetric, with the neighbours of each vertex in order."""
    ends = np.vstack([links, links[:, ::-1]]).T.astype(np.int32)
    return csr_array((np.ones(ends.shape[1], dtype=bool), tuple(ends)), (vertices, vertices))


def components(vertices: int, links: Ints) -> Ints:
    """For each vertex, the number of its piece. They are in the order of their first vertices."""
    return np.asarray(connected_components(adjacency(vertices, links))[1])


class PeriodicPieces(NamedTuple):
    """Those of a graph in a periodic box."""

    number: Ints
    """By vertex, as `components` gives it."""
    shift: Ints
    """By vertex: the edges of the box that take it to its place beside the first of its piece."""
    endless: Mask
    """By piece: whether it is joined to its own image, so that no shifts make it whole."""


def periodic_pieces(vertices: int, links: Ints, crossings: Ints) -> PeriodicPieces:
    """`crossings` has the edges of the box that take each link's first vertex to its second."""
    piece = components(vertices, links)
    firsts = np.unique(piece, return_index=True)[1]
    # One more vertex, which is linked to the first of each piece, makes a single tree of them.
    to_root = np.column_stack([firsts, np.full(len(firsts), vertices)])
    graph = adjacency(vertices + 1, np.vstack([links, to_root]))
    parent = breadth_first_order(graph, vertices)[1][:vertices]
    shift = np.zeros((vertices, 3), dtype=np.int64)
    for (near, far), sign in ((links.T, 1), (links.T[::-1], -1)):
        in_tree = parent[near] == far
        shift[near[in_tree]] = sign * crossings[in_tree]
    parent[firsts] = firsts
    while (parent != parent[parent]).any():  # each round doubles the way that is summed
        shift, parent = shift + shift[parent], parent[parent]
    stretched = (crossings != shift[links[:, 0]] - shift[links[:, 1]]).any(axis=1)
    return PeriodicPieces(piece, shift, np.bincount(piece[links[:, 0]], stretched, len(firsts)) > 0)


def bonded_pieces(box: Box, positions: Floats, links: Ints) -> PeriodicPieces:
    """Of sites whose `links` each join the nearest images."""
    arms = positions[links[:, 0]] - positions[links[:, 1]]
    crossings = np.rint((box.reduce(arms) - arms) @ np.linalg.inv(box.vectors))
    return periodic_pieces(len(positions), links, crossings.astype(np.int64))


def pairs_within_three(vertices: int, links: Ints) -> tuple[Ints, Ints]:
    """In order, the pairs that up to three links join, and how many each takes."""
    step = adjacency(vertices, links) + eye_array(vertices, dtype=bool)
    nearness = triu(step.astype(int) + (step @ step).astype(int) + step @ step @ step, 1, "csr")
    nearness.sort_indices()
    return np.transpose(nearness.nonzero()).astype(np.int64), 4 - nearness.data
