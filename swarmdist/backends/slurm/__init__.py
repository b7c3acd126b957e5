"""Sharing a SLURM allocation among simulations. `bin` has the wrappers that they find in place of its commands."""
