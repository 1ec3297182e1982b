"""Passes on what the reader of a log has counted and could not read."""

from functools import partial

from tcdissect.capture.notes import Notes
from tcdissect.events import NO_UE, Notice
from tcdissect.stack.context import Context

_MADE_UP = ("Exported PDU", "raw IP", "SCTP")
"""The wrappings in which a log's reader hands over its messages."""


def tell(notes: Notes, context: Context, time: float, cite: bool) -> None:
    """`cite` is false in a merged run, where the numbers of one log name no frame."""
    if notes.name:
        layers = [notes.name, *(layer for layer in context.layers if not cite or layer not in _MADE_UP)]
        context.layers.clear()
        context.layers.update(dict.fromkeys(layers))
    context.skipped.update(notes.ignored)
    for cause, (rule, frame, advice, spare) in notes.unread.items():
        notice = partial(Notice, time, frame if cite else 0, NO_UE)
        counted = f"{notes.ignored[cause]:,} skipped: {cause}"
        if spare:
            context.emit(notice("skipped-frames", counted))
            context.emit(notice(rule, f"{cause}. {advice}", bystander=True))
        else:
            context.emit(notice(rule, f"{counted}. {advice}"))
