"""Tell which of a file's atoms is which site of a flexible molecule."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

from hoomd_h4d.model.molecule import Molecule, refined_colours

Links = tuple[tuple[int, int], ...]


@lru_cache(maxsize=1024)
def site_order(molecule: Molecule, types: tuple[int, ...], links: Links) -> list[int] | None:
    """For each site, one of the atoms that have these `types` and `links`. None if they differ.

    Without any link, the atoms must already be in the order of the sites.
    """
    if types == molecule.site_types and links in ((), tuple(map(tuple, molecule.links.tolist()))):
        return list(range(len(types)))
    return isomorphism(
        molecule.site_types, molecule.neighbours, types, neighbours_of(len(types), links)
    )


def neighbours_of(count: int, links: Iterable[Sequence[int]]) -> list[list[int]]:
    """For each of so many atoms, those that it is linked to."""
    neighbours: list[list[int]] = [[] for _ in range(count)]
    for a, b in links:
        neighbours[a].append(b)
        neighbours[b].append(a)
    return neighbours


def isomorphism(
    types: tuple[int, ...],
    neighbours: list[list[int]],
    other_types: tuple[int, ...],
    other_neighbours: list[list[int]],
) -> list[int] | None:
    """For each atom of one connected graph, its image in another, or None if they differ."""
    ours, theirs = (
        refined_colours(types, neighbours),
        refined_colours(other_types, other_neighbours),
    )
    if sorted(ours) != sorted(theirs):
        return None
    outward = [0]
    for atom in outward:
        outward += [other for other in neighbours[atom] if other not in outward]
    image: dict[int, int] = {}

    def extend(done: int) -> bool:
        if done == len(outward):
            return True
        atom = outward[done]
        beside = [other_neighbours[image[n]] for n in neighbours[atom] if n in image]
        choices = set(range(len(theirs))).intersection(*beside).difference(image.values())
        for choice in sorted(choice for choice in choices if theirs[choice] == ours[atom]):
            image[atom] = choice
            if extend(done + 1):
                return True
            del image[atom]
        return False

    return [image[atom] for atom in range(len(ours))] if extend(0) else None
