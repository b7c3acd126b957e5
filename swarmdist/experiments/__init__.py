"""Many-run experiments: problems x algorithms x seeds, and their statistics."""
