"""A live check with no pipe and no real time: a script says what comes, and for how long nothing does."""

import struct
from dataclasses import dataclass, field

from tcdissect import api
from tcdissect.check.results import CaptureResult, Settings
from tcdissect.live.feed import TICK, Feed
from tcdissect.live.watch import Watch
from tcdissect.stack.keyring import Keys


class Script(Feed):
    """Each step is octets, or seconds of silence."""

    def __init__(self, path, steps, tick=TICK):
        super().__init__(path)
        self._steps, self._tick, self.now = steps, tick, 0.0

    def clock(self):
        return self.now

    def pieces(self):
        for step in self._steps:
            if isinstance(step, bytes):
                yield step
                continue
            for _ in range(round(step / self._tick)):
                self.now += self._tick
                yield b""


@dataclass
class Told:
    """Stands in for the terminal."""

    feed: Script
    is_terminal = True
    messages: list = field(default_factory=list)
    findings: list = field(default_factory=list)
    pendings: list = field(default_factory=list)
    clearings: list = field(default_factory=list)
    notes: list = field(default_factory=list)
    when: dict = field(default_factory=dict)
    loops: list = field(default_factory=list)
    state: str = ""
    result: CaptureResult | None = None

    def message(self, message, ue):
        self.messages.append(message)
        self.when[message.name] = self.feed.now

    def finding(self, finding, name_ue):
        self.findings.append(finding)
        self.when[finding.rule] = self.feed.now

    def pending(self, finding, name_ue):
        self.pendings.append(finding)
        self.when[finding.rule] = self.feed.now

    def cleared(self, finding):
        self.clearings.append(finding)

    def show(self, loops, state):
        self.loops, self.state = [loop for _, loop in loops], state

    def note(self, text):
        self.notes.append(text)

    def leave(self):
        pass


def watch(steps, path="-", settings=None, keys=None, tick=TICK):
    settings, keys, feed = settings or Settings(), keys or Keys(), Script(path, steps, tick)
    told = Told(feed)
    source = Watch(feed, settings, keys, told)
    told.result = api.judge([path], settings, keys, watch=source)
    source.close(told.result.findings)
    return told


def records(data):
    """The octets of a pcap, a pcapng or a text, cut after each record. The header is one."""
    if data[:4] == b"\x0a\x0d\x0d\x0a":
        size, at = struct.Struct("<4xI" if data[8] == 0x4D else ">4xI"), 0
        more = 0
    elif data[1:3] == b"\xc3\xb2" or data[1:3] == b"\x3c\xb2":
        size, at, more = struct.Struct("<8xI"), 24, 16
    else:
        return data.splitlines(keepends=True)
    parts = [data[:at]] if at else []
    while at + size.size <= len(data) and (length := size.unpack_from(data, at)[0] + more):
        parts.append(data[at : at + length])
        at += length
    return parts + [data[at:]] * (at < len(data))


def paused(parts, seconds):
    """A silence between any two parts."""
    return [step for part in parts for step in (seconds, part)][1:]


def retracted(told):
    """The findings that were told as certain, and that the report lacks."""
    return [
        finding
        for finding in told.findings
        if not any(
            (final.rule, final.severity) == (finding.rule, finding.severity)
            and (not finding.frames or set(finding.frames) & set(final.frames))
            for final in told.result.findings
        )
    ]
