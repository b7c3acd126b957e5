"""Models of the simulator, and the results that they rest on. They know no search."""
