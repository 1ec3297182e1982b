"""Judges the loops that return data: modes A, B, G, H and I."""
