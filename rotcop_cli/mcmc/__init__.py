"""Samplers. `moves/` holds the moves, a sampler's sweep lists them, and `chain` loops."""
