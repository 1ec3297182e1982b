"""Gives the check the octets of a live capture, and tells of the run whenever the check asks for more.

The verdict comes from the same check as that of a file, which holds frames back until later ones have put them in order
and explained them. What is told meanwhile comes from previews. Nothing flows back from them, so how the input is cut or
delayed cannot change a report, but for `Watch.waited`.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO, cast

from tcdissect.capture import Source
from tcdissect.capture.stream import Stream
from tcdissect.check.outlook import Foreseen
from tcdissect.check.results import Finding, LoopResult, Settings
from tcdissect.errors import TcdissectError
from tcdissect.live.feed import Feed
from tcdissect.live.preview import Preview
from tcdissect.live.source import Followed, follow
from tcdissect.live.ticker import Ticker
from tcdissect.report.wording import counted
from tcdissect.stack.keyring import Keys

_SETTLE = 0.25
"""Seconds for which a finding must have stood before it is told."""
_LOOK_EVERY, _LOOK_SHARE = 0.075, 0.2
"""The least seconds between looks at the preview, and the largest share of the time that its findings may take."""
_LONGEST_TICK = 0.5
"""A longer one means that this process stood still, and not the capture."""
_LEAST_WAIT = 0.25
"""A shorter silence is only the writer catching its breath."""
_WORTH_SAYING = 1.0
_BLOCK = 4096
"""A writer that buffers gives multiples of this."""
_FRAMES_FOR_RADIO = 5000
"""A capture that shows no radio layer in so many frames needs no hasty preview."""


@dataclass
class _Standing:
    foreseen: Foreseen
    since: float
    told: bool = False


class Watch:
    def __init__(self, feed: Feed, settings: Settings, keys: Keys, ticker: Ticker, copy: str | None = None) -> None:
        """`copy` names a file that is to get every octet, for --annotate."""
        self._feed, self._settings, self._keys, self._ticker, self._copy = feed, settings, keys, ticker, copy
        self._pieces, self._piece = feed.pieces(), b""
        self._octets, self._ending = 0, b""
        self._source: Followed | None = None
        self._previews: list[Preview] = []
        """The first gives the findings and the counts. A second is hasty."""
        self._last = 0
        self._silence = self._next_look = self._next_findings = 0.0
        self._greeted = False
        self._loops: list[tuple[str, LoopResult]] = []
        self._messages: set[tuple[int, str, str]] = set()
        self._standing: dict[Hashable, _Standing] = {}

    # The input

    def open(self, on_read: Callable[[bytes], None]) -> Source:
        source = follow(self._feed.path, Stream(cast(BinaryIO, self), on_read))
        if self._copy and source.kind == "trace":
            raise TcdissectError("an event trace has no frames to annotate. Use --html for it")
        kinds = (False, True) if source.kind in ("pcap", "pcapng") else (False,)
        self._previews = [Preview(self._settings, self._keys, source.keeps_order, hasty) for hasty in kinds]
        self._source = source
        return source

    def read(self, size: int) -> bytes:
        """Waits for at least one octet, or for the end."""
        while not self._piece:
            self._attend()
            before, piece = self._feed.clock(), next(self._pieces, None)
            if piece is None:
                return b""
            if piece:
                self._keep(piece)
            elif not (self._feed.stopped or self._writer_has_finished):
                self._silence += min(self._feed.clock() - before, _LONGEST_TICK)
        data, self._piece = self._piece[:size], self._piece[size:]
        return data

    def _keep(self, piece: bytes) -> None:
        self._piece, self._octets, self._ending = piece, self._octets + len(piece), (self._ending + piece[-4:])[-4:]
        try:
            if self._copy:
                with open(self._copy, "ab") as file:
                    file.write(piece)
        except OSError as error:
            why = f"the copy for --annotate cannot be written: {error.strerror}. Free some space, or set TMPDIR"
            raise TcdissectError(why) from error

    @property
    def waited(self) -> float:
        """For how long the capture has run on since its last frame."""
        counts = self._source and self._source.last == self._last and not self._why_silence_proves_nothing(self._source)
        return self._silence if counts and self._silence >= _LEAST_WAIT else 0.0

    @property
    def _writer_has_finished(self) -> bool:
        """A pipe tells that by closing."""
        return self._feed.is_file and self._source is not None and self._source.stream.summed_up

    def _why_silence_proves_nothing(self, source: Followed) -> str | None:
        if not self._feed.being_written:
            return "the file is not growing"
        if source.stream.packed or not source.is_between_records(self._ending) or not self._octets % _BLOCK:
            return "the writer holds frames back; tcpdump needs -U" if source.kind == "pcap" else "more may be buffered"
        return None

    # The output

    def _attend(self) -> None:
        source, clock = self._source, self._feed.clock()
        if source is None:
            if self._silence >= _WORTH_SAYING and self._ticker.is_terminal and not self._greeted:
                self._greeted = True  # No counts are drawn yet: sudo may be asking for a password.
                self._ticker.note("waiting for the capture to start. Ctrl-C ends it")
                self._ticker.show((), None)
            return
        if source.last != self._last:
            self._last, self._silence = source.last, 0.0
        taken = source.take(clock)
        with self._sparing_the_verdict():
            for preview in self._previews:
                preview.push(*taken)
            if self._previews and clock >= self._next_look and not self._feed.stopped:
                self._next_look = clock + _LOOK_EVERY
                self._look(source, self._previews[0], clock)

    @contextmanager
    def _sparing_the_verdict(self) -> Iterator[None]:
        """A run of hours must not be lost to a fault in what only informs."""
        try:
            yield
        except Exception as error:
            self._previews = []
            self._ticker.note(f"no more is told until the capture ends ({type(error).__name__}). Please report this")
            self._ticker.show((), None)

    def _look(self, source: Followed, preview: Preview, clock: float) -> None:
        for each in self._previews:
            each.advance(clock, self.waited)
        self._tell_messages()
        if self._last > _FRAMES_FOR_RADIO and preview.now and not preview.has_radio:
            del self._previews[1:]
        if clock >= self._next_findings:
            began, outlook = self._feed.clock(), preview.outlook
            self._tell_findings(outlook.findings(preview.now, preview.is_sound and source.is_exact), clock)
            self._loops = outlook.loops() if self._ticker.is_terminal else []
            self._next_findings = clock + (self._feed.clock() - began) / _LOOK_SHARE
        self._ticker.show(self._loops, self._state(source, preview.held_up_for(clock)))

    def _tell_messages(self) -> None:
        for outlook in (preview.outlook for preview in self._previews):
            for ue, message in outlook.new_messages():
                if (key := (message.frame, message.direction, message.hex)) not in self._messages:
                    self._messages.add(key)
                    self._ticker.message(message, ue if outlook.several_ues else None)

    def _tell_findings(self, found: dict[Hashable, Foreseen], clock: float) -> None:
        for key, old in list(self._standing.items()):
            if key not in found and not (old.told and old.foreseen.certain):
                del self._standing[key]
                if old.told:
                    self._ticker.cleared(old.foreseen.finding)
        for key, foreseen in found.items():
            old = self._standing.setdefault(key, _Standing(foreseen, clock))
            if foreseen.certain > old.foreseen.certain:
                self._standing[key] = _Standing(foreseen, clock)
            elif not old.told and clock - old.since >= _SETTLE:
                old.foreseen, old.told = foreseen, True
                tell = self._ticker.finding if foreseen.certain else self._ticker.pending
                tell(foreseen.finding, self._previews[0].outlook.several_ues)

    def _state(self, source: Followed, held_up_for: float) -> str:
        state = counted(self._last, "line" if source.kind == "trace" else source.notes.unit)
        if self._writer_has_finished:
            state += ", and the writer has finished"
        elif self._silence >= _WORTH_SAYING:
            why = self._why_silence_proves_nothing(source)
            state += f", none for {self._silence:.0f} s" + (f" ({why})" if why else "")
        if held_up_for >= _WORTH_SAYING:
            state += "; the counts wait for a missing RLC PDU"
        return f"{state}. Ctrl-C ends it"

    def close(self, findings: Sequence[Finding] | None) -> None:
        """Tells the last messages, and what the report lacks of all that was told. `findings` is None on an error."""
        if self._source and findings is not None:
            taken = self._source.take(math.inf)
            with self._sparing_the_verdict():
                for preview in self._previews:
                    preview.push(*taken)
                    preview.drain()
                self._tell_messages()
            final = {(finding.rule, finding.severity) for finding in findings}
            for finding in (old.foreseen.finding for old in self._standing.values() if old.told):
                if (finding.rule, finding.severity) not in final:
                    self._ticker.cleared(finding)
        if self._feed.replaced:
            self._ticker.note("the file was emptied, replaced or removed, which ends the capture")
        self._ticker.leave()
