"""Compares what the UE sent with what the reference UE would send, and gives the verdict."""
