"""What every sampler shares: its interface, and the loop that runs one chain."""
