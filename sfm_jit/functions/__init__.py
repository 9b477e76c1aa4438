"""Set functions, one family a file, and the oracles that solvers ask them for. Not public."""
