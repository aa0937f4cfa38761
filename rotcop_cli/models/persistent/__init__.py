"""Mixtures whose parameters follow latent series: a level, a season and the recent past."""
