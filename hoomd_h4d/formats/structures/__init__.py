"""Other programs' files of atoms, and the scripts that go with them."""
