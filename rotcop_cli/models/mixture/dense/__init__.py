"""The sampler for few corners: allocations summed out, and delayed acceptance."""
