"""The smooth, convex data terms of `solve_regularized`."""
