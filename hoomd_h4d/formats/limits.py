"""Limits of size, far above real use. They turn a slip of the finger into a message."""

MAX_SITES = 5_000_000
MAX_TYPES = 256
MAX_BONDED_TYPES = 5000
"""Of bonds, and as many of angles, of dihedrals and of impropers."""
MAX_FILE_CHARGES = 1500
"""The different charges that fixed atoms take from a file."""
MAX_SITES_PER_SPECIES = 1000
"""Of a rigid body, or the ions of a salt."""
MAX_SITES_PER_MOLECULE = 20_000
"""Of a flexible one, such as a protein's chain."""
MAX_SITES_PER_TOPOLOGY = 25_000
"""Of its different molecules together, so that a run can read back its case."""
MAX_STEPS = 10**9
MAX_CASE_BYTES = 2**24
MAX_TOML_DEPTH = 12
"""The parts of a dotted key, and the brackets inside each other."""
MAX_TOML_WORD = 1000
MAX_TOML_MARKS = 1_600_000
"""Brackets, dots, commas and equals signs: a protein takes about 55 for each atom."""
MAX_DATA_BYTES = 2**31
MAX_CUTOFF_CELLS = 2_000_000
"""The box's volume in cubes of the cutoff, which sets the size of cell lists and meshes."""
MAX_REDUCED_DENSITY = 3.0
"""The sum of sigma^3 over the volume. Close packing is 1.41, and water has 1.06."""
MAX_TIME_STEP = 10.0
"""In the internal unit of time."""
MAX_LENGTH_RATIO = 10.0
"""Between a flight's cutoffs or altitude and the model's cutoffs."""
MAX_PARTNERS = 8
"""On each side of a reaction."""
