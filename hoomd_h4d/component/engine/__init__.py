"""HOOMD-blue as an engine of the method: energies, MD and flights in private simulations."""
