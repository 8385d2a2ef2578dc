"""Noticing a box that something other than the barostat keeps changing."""

from dataclasses import astuple, dataclass

import numpy as np

from hoomd_h4d.component.engine.sampler import Barostat
from hoomd_h4d.system import Box, InputError

RESIZED = (
    "the box keeps changing between trials, so the system is not in equilibrium. Estimates use "
    "only the trials after the resizing has ended"
)
_SOON = 20  # trials


@dataclass
class BoxWatch:
    """One change is a new ensemble. Another that follows soon after is a drive."""

    last: Box | None = None
    still: int = _SOON
    """The trials since the last change."""
    interval: int = 0
    """Those between the last two changes, if they were a drive."""
    tilted: bool = False

    def is_driven(self, box: Box, barostat: Barostat | None) -> bool:
        """Call it once for each trial. Raises InputError for a shear."""
        changed = ~np.isclose(astuple(box), astuple(self.last or box), rtol=1e-12, atol=1e-12)
        if barostat is not None:  # when it stretches a tilted box, the tilt factors change too
            changed &= ~np.array(barostat.box_dof)
            changed[3:] &= barostat.couple == "xyz" and all(barostat.box_dof[:3])
        self.last, self.still = box, self.still + 1
        if changed.any():
            self.interval = self.still if self.still <= _SOON else 0
            if self.interval and self.tilted and changed[3:].any():
                raise InputError(
                    "the box is being sheared, so there is no equilibrium to sample: remove the "
                    "updater that changes its tilt"
                )
            self.still, self.tilted = 0, bool(changed[3:].any())
        return self.still < 2 * self.interval
