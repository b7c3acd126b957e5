"""Ways to run a simulator: `functions` and `commands`, and the `files` and `processes` that both need."""
