"""Judges the loops that count or transmit: modes C to F."""
