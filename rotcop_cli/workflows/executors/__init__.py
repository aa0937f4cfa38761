"""Where jobs run: in a pool of processes, or on Slurm."""
