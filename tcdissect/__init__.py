"""Judge LTE test loop captures (3GPP TS 36.509)."""

__version__ = "0.1.0"
