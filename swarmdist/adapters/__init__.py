"""Ways to run a simulator: a Python function, or an external command with its templates and readers."""
