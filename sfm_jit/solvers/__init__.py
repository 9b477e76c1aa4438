"""Algorithms: Python outer loops that yield one iterate at a time. Not public."""
