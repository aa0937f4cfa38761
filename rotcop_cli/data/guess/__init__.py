"""Guess a config from a data file."""
