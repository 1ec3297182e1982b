"""Judges requests and their answers."""
