"""Containers: a file in, frames out. Files are known by their content, never by their name."""

from tcdissect.capture.source import Source, open_source
from tcdissect.capture.stream import NO_LINK, Frame

__all__ = ["NO_LINK", "Frame", "Source", "open_source"]
