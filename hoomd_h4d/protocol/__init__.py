"""Choosing a flight and a bias: the defaults, and the search for better ones."""
