"""Putting what is bonded and never exchanged, such as a protein, into one piece."""

from dataclasses import replace

import numpy as np

from hoomd_h4d.component.snapshot.contents import NO_BODY, Contents
from hoomd_h4d.model.graphs import bonded_pieces


def unwrapped(contents: Contents) -> Contents:
    """It stays as it is if it has a rigid body, or is joined to its own image as a gel is."""
    if (contents.particles["body"][contents.tied] > NO_BODY).any():
        return contents
    box, position = contents.box, contents.particles["position"][contents.tied]
    _, shift, endless = bonded_pieces(box, position, np.searchsorted(contents.tied, contents.ties))
    if endless.any():
        return contents
    particles = {name: contents.particles[name].copy() for name in ("position", "image")}
    particles["position"][contents.tied] += shift @ box.vectors
    particles["image"][contents.tied] -= shift.astype(particles["image"].dtype)
    return replace(contents, particles={**contents.particles, **particles}, whole=True)
