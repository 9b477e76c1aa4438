"""Cuts with many labels."""
