"""`guided`: a swarm that learns from every result. docs/method.md explains how its parts fit together."""
