"""Whole tasks: fit, sweep and evaluate, and the executors that carry them out."""
