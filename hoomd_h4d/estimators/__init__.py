"""Pure functions of arrays, which give an estimate with its error or say why they cannot."""
