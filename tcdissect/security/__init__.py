"""LTE security as functions of their arguments: USIM algorithms, the key hierarchy, ciphering and integrity."""
