"""Cases: the load combinations, corners or experiments in each of which a design is simulated."""
