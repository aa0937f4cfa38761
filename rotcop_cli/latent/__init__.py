"""Latent series, which move a model's parameters over time: their prior, sampler and forecast."""
