"""The directive `api`, which documents a module, a class or a function from its source.

Autodoc would import the package, and so would need HOOMD-blue. Griffe only reads it.
"""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from textwrap import indent

import griffe
from docutils.nodes import Node
from sphinx.application import Sphinx
from sphinx.ext.napoleon import GoogleDocstring
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

_STARS = {griffe.ParameterKind.var_positional: "*", griffe.ParameterKind.var_keyword: "**"}


class _Loggables(griffe.Extension):
    """Notes each loggable quantity as it is read, before a setter can take its name."""

    def on_function_instance(self, *, func: griffe.Function, **_: object) -> None:
        if any(each.callable_path == "hoomd.logging.log" for each in func.decorators):
            func.parent.extra["logged"][func.name] = func.docstring.value


@cache
def _package() -> griffe.Module:
    root, noting = Path(__file__).parents[2], griffe.load_extensions(_Loggables)
    return griffe.load("hoomd_h4d", search_paths=[root], extensions=noting, allow_inspection=False)


class Api(SphinxDirective):
    """With `:no-members:`, a class is shown without its attributes and methods."""

    required_arguments = 1
    option_spec = {"no-members": lambda _: True}  # noqa: RUF012

    def run(self) -> list[Node]:
        name = self.arguments[0]
        thing = _package()[name.removeprefix("hoomd_h4d.")]
        self.env.note_dependency(str(thing.filepath))
        module, _, short = name.rpartition(".")
        if thing.is_module:
            blocks = [f".. py:module:: {name}", self._text(thing)]
        elif thing.is_function:
            blocks = [f".. py:currentmodule:: {module}", self._function("function", thing)]
        else:
            blocks = [f".. py:currentmodule:: {module}", self._class(short, thing)]
        return self.parse_text_to_nodes("\n\n".join(blocks))

    def _text(self, thing: griffe.Object) -> str:
        text = thing.docstring.value if thing.docstring else ""
        kind = "attribute" if thing.is_attribute else "function"
        return str(GoogleDocstring(text, self.config, what=kind))

    def _function(self, kind: str, function: griffe.Function) -> str:
        head = f"py:{kind}:: {function.name}({_signature(function.parameters)})"
        return _entry(head, self._text(function))

    def _class(self, name: str, cls: griffe.Class) -> str:
        source = _with_inherited_arguments(cls)
        text, arguments = str(GoogleDocstring(source, self.config, what="function")), ""
        if ":param " in text:  # otherwise users do not make one themselves
            parameters = list(_constructor(cls, source))
            arguments = f"({_signature(parameters)})"
            for parameter in parameters:
                if parameter.kind not in _STARS and f":param {parameter.name}:" not in text:
                    logging.getLogger(__name__).warning(
                        "%s does not describe its argument %s", name, parameter.name
                    )
        members = [] if "no-members" in self.options else self._members(cls)
        return _entry(f"py:class:: {name}{arguments}", text, *members)

    def _members(self, cls: griffe.Class) -> Iterator[str]:
        shown = [m for m in cls.all_members.values() if m.docstring and m.name[0] != "_"]
        logged = {n: text for c in (cls, *cls.mro()) for n, text in c.extra["logged"].items()}
        for member in (member for member in shown if member.name not in logged):
            if member.is_attribute:
                yield _entry(f"py:attribute:: {member.name}", self._text(member))
            else:
                yield self._function("method", member)
        if logged:
            yield ".. rubric:: Loggable quantities\n\nA `hoomd.logging.Logger` can record these."
        for name, docstring in logged.items():
            kind, text = re.fullmatch(r"(?s)([\w.\[\], ]+): (.*)", docstring).groups()
            yield _entry(f"py:property:: {name}\n   :type: {kind}", text)


def _with_inherited_arguments(cls: griffe.Class) -> str:
    """Its docstring, with the arguments that the constructors of its bases describe."""
    inits = (base.members.get("__init__") for base in reversed(cls.mro()))
    lists = [i.docstring.value.partition("Args:")[2] for i in inits if i and i.docstring]
    text = cls.docstring.value if cls.docstring else ""
    return text.replace("Example::", f"Args:{''.join(lists)}\n\nExample::") if any(lists) else text


def _constructor(cls: griffe.Class, docstring: str) -> Iterator[griffe.Parameter]:
    """The named arguments of a class, and those that it passes on to its bases."""
    found = [c.members["__init__"] for c in (cls, *cls.mro()) if "__init__" in c.members]
    named = {p.name: p for init in found for p in list(init.parameters)[1:]}
    described = re.findall(r"^    (\w+)( \(optional\))?: ", docstring, re.MULTILINE)
    for name, optional in described:
        if name not in named:  # it belongs to a base in HOOMD-blue
            yield griffe.Parameter(name, default="None" if optional else None)
    order = [griffe.ParameterKind.keyword_only, griffe.ParameterKind.var_keyword]
    kept = [p for p in named.values() if p.kind != griffe.ParameterKind.var_positional]
    yield from sorted(kept, key=lambda p: order.index(p.kind) if p.kind in order else -1)


def _signature(parameters: list[griffe.Parameter]) -> str:
    parts: list[str] = []
    for parameter in parameters:
        starred = any(part.startswith("*") for part in parts)
        if parameter.kind == griffe.ParameterKind.keyword_only and not starred:
            parts.append("*")
        if parameter.kind in _STARS:
            parts.append(_STARS[parameter.kind] + parameter.name)
        elif parameter.name != "self":
            default = "" if parameter.default is None else f"={parameter.default}"
            parts.append(parameter.name + default.replace("dict()", "{}"))
    return ", ".join(parts)


def _entry(head: str, *blocks: str) -> str:
    return f".. {head}\n\n" + indent("\n\n".join(blocks), "   ")


def setup(app: Sphinx) -> None:
    app.add_directive("api", Api)
