"""Each simulation as a job of its own, in the queue of SLURM, PBS or LSF."""
