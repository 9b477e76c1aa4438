"""Exact total-variation denoising."""
