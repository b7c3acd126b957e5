"""Reading the columns of a table that a solver has printed. Every line of its block is accounted for."""
