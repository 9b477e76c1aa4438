"""Piecewise-constant partitions."""
