"""Several files as one run."""

import heapq
from collections.abc import Iterator, Sequence
from operator import itemgetter

from tcdissect.capture.source import Source
from tcdissect.capture.stream import Frame
from tcdissect.errors import CaptureError


def merged(sources: Sequence[Source], offsets: Sequence[float]) -> Iterator[Frame]:
    """The frames of all sources by time, once each has its offset added. Of equal times, the earlier source is first.

    Each source keeps its own order. This is the order in which merged frames are numbered.
    """
    return heapq.merge(*map(_frames, sources, offsets), key=itemgetter(0))


def _frames(source: Source, offset: float) -> Iterator[Frame]:
    try:
        if offset:
            yield from ((time + offset, link, data, cut) for time, link, data, cut in source.frames())
        else:
            yield from source.frames()
    except CaptureError as error:
        raise type(error)(f"{source.path}: {error}") from error
