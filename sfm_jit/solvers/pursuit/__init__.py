"""Smooth losses with a penalty: cut pursuit and FISTA."""
