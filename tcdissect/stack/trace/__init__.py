"""Reads event traces: JSON Lines, one event a line. docs/traces.md describes the format."""

from tcdissect.stack.trace.reader import TraceReader

__all__ = ["TraceReader"]
