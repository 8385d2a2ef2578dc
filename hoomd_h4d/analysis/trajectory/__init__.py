"""What a trajectory says of structure: g(r), S(q), Kirkwood-Buff integrals and profiles."""
