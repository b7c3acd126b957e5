"""What is to be optimised: variables, expressions, constraints, and the outcome of a simulation."""
