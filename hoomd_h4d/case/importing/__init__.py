"""`hoomd-h4d import`: a case from a configuration file and what it says of a force field."""
