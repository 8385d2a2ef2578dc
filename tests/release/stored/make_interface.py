"""How `interface.json` and `keys/*.json` were made, with release 0.1.0. Never remake them."""

import ast
import inspect
import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pydantic

import hoomd_h4d
from hoomd_h4d import cli
from hoomd_h4d.case import presets
from hoomd_h4d.case.case import build_case, load_case

PACKAGE = Path(hoomd_h4d.__file__).parent


def public_names(path, module):
    names = list(getattr(module, "__all__", ()))
    for node in ast.parse(path.read_text()).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign) and "TypeVar" not in ast.unparse(node):
            for target in getattr(node, "targets", None) or [node.target]:
                names += [each.id for each in ast.walk(target) if isinstance(each, ast.Name)]
    return sorted({name for name in names if not name.startswith("_")})


def parameters(thing):
    """As a lambda would list them, with `...` for a default that is no literal."""
    if not callable(thing) or not hasattr(thing, "__qualname__"):
        return None
    if "hoomd_h4d" not in thing.__module__ or getattr(thing, "_is_protocol", False):
        return None
    if inspect.isclass(thing) and issubclass(thing, (BaseException, int, pydantic.BaseModel)):
        return None
    listed = []
    for each in inspect.signature(thing).parameters.values():
        default = each.default
        if default is not each.empty:
            try:
                ast.literal_eval(repr(default))
            except (ValueError, SyntaxError):
                default = ...
        listed.append(each.replace(annotation=each.empty, default=default))
    return str(inspect.Signature(listed))[1:-1].replace("Ellipsis", "...")


def members(thing):
    ours = [base for base in thing.__mro__ if base.__module__.startswith("hoomd_h4d")]
    found = {name for base in ours for name in vars(base)}
    fields = getattr(thing, "__dataclass_fields__", {})
    return {
        name: parameters(getattr(thing, name))
        for name in sorted(found)
        if not name.startswith(("_", "model_")) and name not in fields
    }


def modules():
    for path in sorted(PACKAGE.rglob("*.py")):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        if parts[-1] == "__main__":
            continue
        module, listed = import_module(".".join(parts).removesuffix(".__init__")), {}
        for name in public_names(path, module):
            thing = getattr(module, name)
            listed[name] = parameters(thing)
            if inspect.isclass(thing):
                listed |= {f"{name}.{member}": text for member, text in members(thing).items()}
        yield module.__name__, listed


def commands():
    for name, parser in cli._parser()._subparsers._group_actions[0].choices.items():
        yield name, sorted(flag for action in parser._actions for flag in action.option_strings)


def preset_models():
    for name in presets.names():
        case = {"temperature": 1.0, "model": {"name": name}, "system": {"counts": {}}}
        yield name, build_case(case, Path("case.toml")).table.document()


def energy(path):
    command = [sys.executable, "-m", "hoomd_h4d", "energy", path, "--json"]
    return json.loads(subprocess.check_output(command))


if __name__ == "__main__":
    interface = {"modules": dict(modules()), "commands": dict(commands())}
    Path("interface.json").write_text(json.dumps(interface, indent=1) + "\n")
    Path("keys/presets.json").write_text(json.dumps(dict(preset_models())) + "\n")
    for path in Path("keys").glob("*.toml"):
        said = {"read": load_case(path).table.document(), "energy": energy(path)}
        path.with_suffix(".json").write_text(json.dumps(said) + "\n")
