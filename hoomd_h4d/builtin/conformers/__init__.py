"""The conformers of a lone flexible molecule, as its ideal gas has them."""
