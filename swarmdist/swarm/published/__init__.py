"""The published swarms: one loop, and a recipe of shared parts for each name."""
