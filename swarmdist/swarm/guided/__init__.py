"""`guided`: a swarm that learns from every result. docs/algorithms.md explains how its parts fit together."""
