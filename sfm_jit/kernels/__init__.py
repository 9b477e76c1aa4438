"""Compiled loops on flat arrays. They check nothing and are not public."""
