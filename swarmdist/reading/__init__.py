"""Reading text, numbers, tables and JSON, as solvers print them and people save them."""
