"""The sampler for many corners: weights integrated out."""
