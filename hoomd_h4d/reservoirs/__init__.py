"""From a reservoir as a laboratory states it, to the chemical potentials that a run needs."""
