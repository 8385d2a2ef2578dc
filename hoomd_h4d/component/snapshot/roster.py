"""The flexible molecules that a simulation exchanges, each under one template."""

from collections.abc import Sequence
from functools import cached_property

from hoomd_h4d.component.snapshot.contents import Contents
from hoomd_h4d.component.snapshot.isomorphism import match
from hoomd_h4d.component.snapshot.molecule_search import MoleculeSearch
from hoomd_h4d.component.snapshot.template import Template
from hoomd_h4d.system import InputError, Ints


class Roster:
    """It starts from the templates that earlier trials used, so that those outlive their copies."""

    def __init__(self, contents: Contents, known: Sequence[Template]) -> None:
        self._contents = contents
        self._templates: list[Template] = []
        for template in dict.fromkeys(known):
            if self._listed(template) is None:
                self._add(self._checked(template))

    def enrol(self, template: Template) -> Template:
        """The one in use for this molecule."""
        return self._listed(template) or self._add(self._search.as_held(self._checked(template)))

    def enrol_by_types(self, types: Sequence[str], name: str) -> Template:
        """That of the state's molecules which have these types."""
        alike = [known for known in self._templates if sorted(known.types) == sorted(types)]
        found = next((known for known in alike if known.name == name), None)
        found = found or self._search.made_of(types, name) or next(iter(alike), None)
        if found is None:
            raise InputError(
                f"species {name} has the sites {list(types)}, but no rigid body of the integrator "
                "has those constituents, and no molecule in the state is bonded from them. To "
                "start without one, give a template"
            )
        return self.enrol(found)

    def found(self) -> list[tuple[Template, Ints]]:
        """Each template, with the tags (molecules, beads) of its copies."""
        templates = sorted(self._templates, key=lambda template: template.name)
        return [(template, self._search.copies(template)) for template in templates]

    @cached_property
    def _search(self) -> MoleculeSearch:
        return MoleculeSearch(self._contents)

    def _listed(self, template: Template) -> Template | None:
        return next((t for t in self._templates if match(t, template) is not None), None)

    def _add(self, template: Template) -> Template:
        if any(other.name == template.name for other in self._templates):
            raise InputError(f"two different molecules are named {template.name}: rename one")
        self._templates.append(template)
        return template

    def _checked(self, template: Template) -> Template:
        for name in sorted(set(template.types) - set(self._contents.types)):
            raise InputError(f"{template.name} needs the particle type {name!r} in the state")
        for joint in (joint for joint in template.joints if joint.group != "constraints"):
            groups = self._contents.topology.get(joint.group)
            if joint.type not in (types := groups.types if groups else []):
                raise InputError(
                    f"{template.name} has {joint.group} of the type {joint.type!r}, but the state "
                    f"has only {list(types)}. HOOMD-blue cannot add a type later, so list it in "
                    f"{joint.group}.types of the snapshot that you start from"
                )
        if not all(bead.mass > 0 for bead in template.beads):
            raise InputError(f"each particle of {template.name} needs a mass above zero")
        return template
