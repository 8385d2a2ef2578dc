"""The built-in engine's fast ways to make trials without a flight."""
