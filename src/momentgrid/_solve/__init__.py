"""The drivers, one for each kind of problem, and `solve`, which chooses among them."""
