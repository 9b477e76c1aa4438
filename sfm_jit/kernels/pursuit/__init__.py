"""Kernels of the inverse problems."""
