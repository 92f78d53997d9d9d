"""Computing a study as a SLURM job array."""
