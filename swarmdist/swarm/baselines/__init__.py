"""Searches that are no swarm, to compare with."""
