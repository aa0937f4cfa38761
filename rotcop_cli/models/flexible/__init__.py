"""A vine of persistent mixtures, each of four corners and a centre that has no tail."""
