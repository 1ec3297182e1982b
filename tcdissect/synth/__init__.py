"""Writes sample and benchmark captures."""
