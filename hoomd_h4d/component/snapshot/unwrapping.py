"""Putting what is bonded and never exchanged, such as a protein, into one piece."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from hoomd_h4d.component.snapshot.contents import NO_BODY, Contents
from hoomd_h4d.model.graphs import adjacency, components
from hoomd_h4d.system import Ints


def unwrapped(contents: Contents) -> Contents:
    """It stays as it is if it has a rigid body, or is joined to its own image as a gel is."""
    if (contents.particles["body"][contents.tied] > NO_BODY).any():
        return contents
    lists = (groups.tags for groups in contents.topology.values())
    links = np.vstack([tags[:, k : k + 2] for tags in lists for k in range(tags.shape[1] - 1)])
    links, count = np.searchsorted(contents.tied, links), len(contents.tied)
    # One more vertex, which is linked to the first of each piece, makes a single tree of them.
    firsts = np.unique(components(count, links), return_index=True)[1]
    graph = adjacency(count + 1, np.vstack([links, np.column_stack([firsts, 0 * firsts + count])]))
    parent = breadth_first_order(graph, count)[1][:count]
    parent[firsts] = firsts
    box, position = contents.box, contents.particles["position"][contents.tied]

    def crossings(ends: Ints, starts: Ints) -> Ints:
        arms = position[ends] - position[starts]
        return np.array(np.rint((box.reduce(arms) - arms) @ np.linalg.inv(box.vectors)), np.int64)

    shift = crossings(np.arange(count), parent)
    while (parent != parent[parent]).any():  # each round doubles the way that is summed
        shift, parent = shift + shift[parent], parent[parent]
    if (crossings(*links.T) != shift[links[:, 0]] - shift[links[:, 1]]).any():
        return contents
    particles = {name: contents.particles[name].copy() for name in ("position", "image")}
    particles["position"][contents.tied] += shift @ box.vectors
    particles["image"][contents.tied] -= shift.astype(particles["image"].dtype)
    return replace(contents, particles={**contents.particles, **particles}, whole=True)
