"""The graphs that bonds make: their pieces, their near pairs and their isomorphisms."""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy.sparse import csr_array, eye_array, triu
from scipy.sparse.csgraph import connected_components

from hoomd_h4d.system import Ints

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


def pairs_within_three(vertices: int, links: Ints) -> tuple[Ints, Ints]:
    """In order, the pairs that up to three links join, and how many each takes."""
    step = adjacency(vertices, links) + eye_array(vertices, dtype=bool)
    nearness = triu(step.astype(int) + (step @ step).astype(int) + step @ step @ step, 1, "csr")
    nearness.sort_indices()
    return np.transpose(nearness.nonzero()).astype(np.int64), 4 - nearness.data
