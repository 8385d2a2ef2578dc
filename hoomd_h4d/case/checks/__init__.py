"""Cases that could run, but not to the numbers that were meant."""
