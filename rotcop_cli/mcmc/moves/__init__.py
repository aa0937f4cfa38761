"""Moves: each takes a random generator and a state, and leaves the posterior invariant."""
