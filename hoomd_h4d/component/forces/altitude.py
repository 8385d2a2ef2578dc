"""The settings that the public altitude-aware forces share."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

import hoomd
from hoomd_h4d.system.checks import require_number


def checked(name: str, value: Any) -> float:
    """Return a number of zero or more as a float, and refuse anything else."""
    require_number(name, "None" if value is None else value, zero=True)
    return float(value)


def setting(name: str) -> Any:
    """A property for such a number, which takes effect at once. The force keeps it as `_name`."""

    def change(force: Any, value: float) -> None:
        setattr(force, f"_{name}", checked(name, value))
        if force._attached:
            force._send_point()

    return property(attrgetter(f"_{name}"), change)


class AtAltitude(metaclass=hoomd.logging.Loggable):
    """Mixed into a HOOMD-blue force, which passes the settings on in `_send_point`."""

    _altitude = 0.0
    _send_point: Callable[[], None]

    @hoomd.logging.log
    def altitude(self) -> float:
        """float: The flyers' distance from the other particles in the fourth dimension."""
        return self._altitude

    altitude = altitude.setter(setting("altitude").fset)

    def _post_attach_hook(self) -> None:
        self._send_point()
