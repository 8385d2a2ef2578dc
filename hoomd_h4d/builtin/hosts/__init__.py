"""The fixed atoms of a host or a pore: their fields, and the spaces between them."""
