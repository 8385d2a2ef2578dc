"""The inside of the HOOMD-blue component. Importing it fails, with advice, without HOOMD-blue."""

from collections.abc import Mapping

__all__ = ["extension"]

_GET_HOOMD = (
    "pip cannot install it, but `conda env create --file environment.yml` in the source of "
    "hoomd-h4d takes it from conda-forge."
)
_REBUILD = (
    "With HOOMD-blue 5.4, 6 or 7 importable, build hoomd-h4d again from its source: "
    "`pip install --no-build-isolation --force-reinstall --no-deps .`"
)


def _require_same_build(built_for: Mapping[str, object]) -> None:
    """Refuse a HOOMD-blue whose classes are not laid out as the extension takes them to be."""
    differences = [
        f"{name} is {getattr(hoomd.version, name)}, not {expected}"
        for name, expected in built_for.items()
        if getattr(hoomd.version, name) != expected
    ]
    if differences:
        raise ImportError(
            f"hoomd-h4d was built for another HOOMD-blue: this one's {'; '.join(differences)}. "
            + _REBUILD
        )


try:
    import hoomd
except ImportError as error:
    raise ImportError(f"this needs HOOMD-blue ({error}). {_GET_HOOMD} {_REBUILD}") from None
try:
    import hoomd.md  # loads the libraries that the extension links to

    import hoomd_h4d.component._hoomd_h4d as extension
except ImportError as error:
    raise ImportError(
        f"hoomd-h4d was not built for this HOOMD-blue {hoomd.version.version} ({error}). {_REBUILD}"
    ) from None
_require_same_build(extension.built_for)
