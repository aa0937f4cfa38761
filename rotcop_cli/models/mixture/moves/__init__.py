"""Moves that several samplers share. Each leaves the posterior invariant."""
