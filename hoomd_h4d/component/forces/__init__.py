"""Reading HOOMD-blue's forces, and mirroring them with an altitude."""
