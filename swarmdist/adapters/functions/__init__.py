"""A Python function as the simulator."""
