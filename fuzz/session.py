"""What a fuzz target is, and the kind whose inputs follow each other in one run.

Setting up a connection takes several milliseconds, and a PDU a hundredth of that. So the inputs share a run: it is set
up, takes some of them, and is ended and judged. What reproduces a crash is then the run so far, not the last input.
"""

import contextlib
import copy
import io
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from tcdissect.capture import Frame
from tcdissect.capture.batch import Batch
from tcdissect.capture.order import Order
from tcdissect.capture.source import Source, identify
from tcdissect.capture.stream import Stream
from tcdissect.check.judge import Judge
from tcdissect.check.results import CaptureResult, Settings
from tcdissect.errors import CaptureError
from tcdissect.events import NO_UE, End
from tcdissect.stack.context import Context
from tcdissect.stack.dissector import Dissector
from tcdissect.stack.keyring import Keys
from tcdissect.stack.trace import TraceReader
from tests.nr_radio.rig import KAMF
from tests.radio.rig import KASME
from tests.radio.wire import pcap

KEYS = Keys(kasme=KASME, kamf=KAMF)
"""Those of the radio rigs. With keys, a NAS message with a wrong MAC starts a long search, so few labs have them."""
BETWEEN = b"<pdu>"
_PAUSES = (0.0, 0.0, 0.06, 1.5)


class Check:
    """The stack and the judge, fed by hand."""

    def __init__(self, keys: Keys | None = None) -> None:
        self._judge = Judge(Settings())
        self._context = Context(self._judge.handle, keys)
        self._order = Order()
        self._dissector, self.trace = Dissector(self._context, self._order), TraceReader(self._context)

    def take(self, frames: Sequence[Frame]) -> "Check":
        self._dissector.push(Batch.of(enumerate(frames, self._dissector.frames + 1)))
        self._dissector.release(self._order.mark())
        return self

    def finish(self) -> CaptureResult:
        self._dissector.finish()
        self._judge.handle(End(max(self._dissector.duration, self.trace.duration), 0, NO_UE))
        return self._judge.finish("", list(self._context.layers))


def source_of(data: bytes) -> Source:
    stream = Stream(io.BytesIO(data))
    return Source("", identify(stream), stream)


class Target:
    """Takes any octets. Refusing them with a CaptureError is no crash."""

    def __init__(self, take: Callable[[bytes], Any], seeds: Sequence[bytes]) -> None:
        self._take, self.seeds, self._last = take, seeds, b""
        self.result: CaptureResult | None = None
        """Of the last run that was judged."""
        self._check: Check | None = None

    def __call__(self, data: bytes) -> None:
        self._last = data
        with contextlib.suppress(CaptureError):
            self._take(data)

    def evidence(self) -> bytes:
        """What reproduces a crash."""
        return self._last

    def end(self) -> None:
        """Judges the run that the inputs so far have made."""
        check, self._check = self._check, None
        if check:
            self.result = check.finish()

    def reset(self) -> None:
        """After a crash, the next input starts a new run."""
        self._check = None


class Part(NamedTuple):
    """One PDU of an input. The octet before it says how it is sent."""

    pdu: bytes
    uplink: bool = False
    choice: int = 0
    """One of four bearers or channels, as the target has them."""
    pause: float = 0.0
    lost: bool = False
    cut: bool = False

    @classmethod
    def parse(cls, octets: bytes) -> "Part":
        how = octets[0]
        return cls(octets[1:], bool(how & 1), how >> 1 & 3, _PAUSES[how >> 3 & 3], how >> 5 == 6, how >> 5 == 7)


def seed(*parts: Part) -> bytes:
    return BETWEEN.join(bytes([part.uplink | part.choice << 1]) + part.pdu for part in parts)


class Lab(NamedTuple):
    """A run that is set up. `rig` has `frames`, as times and octets, and `wait` and `finish`."""

    rig: Any
    link: int = 1
    midway: Callable[[Any], Any] | None = None
    """What befalls the UE halfway through, such as a handover."""
    keys: Keys | None = None


class Session(Target):
    """`send` has the rig log one part. The labs take turns, with `length` inputs of up to `parts` each."""

    def __init__(
        self,
        labs: Sequence[Lab],
        send: Callable[[Any, Part], Any],
        seeds: Sequence[bytes],
        length: int = 300,
        parts: int = 4,
    ) -> None:
        super().__init__(self._next, seeds)
        self._labs, self._send, self._length, self._parts = itertools.cycle(labs), send, length, parts

    def _next(self, data: bytes) -> None:
        check = self._check = self._check or self._start()
        self._inputs += 1
        if self._lab.midway and self._inputs == self._length // 2:
            self._lab.midway(self._rig)
        for part in map(Part.parse, filter(None, data.split(BETWEEN)[: self._parts])):
            self._collect()
            self._rig.wait(part.pause)
            self._send(self._rig, part)
            self._collect(part)
        self._feed(check)
        if self._inputs >= self._length:
            self.end()

    def _start(self) -> Check:
        self._lab = next(self._labs)
        self._rig, self._frames = copy.deepcopy(self._lab.rig), []
        self._inputs = self._collected = self._fed = 0
        return Check(self._lab.keys)

    def _collect(self, part: Part | None = None) -> None:
        new, self._collected = self._rig.frames[self._collected :], len(self._rig.frames)
        for time, data in () if part and part.lost else new:
            cut = min(len(part.pdu), len(data)) // 2 if part and part.cut else 0
            self._frames.append((time, self._lab.link, data[: len(data) - cut], cut))

    def _feed(self, check: Check) -> None:
        self._collect()
        check.take(self._frames[self._fed :])
        self._fed = len(self._frames)

    def end(self) -> None:
        if self._check:
            self._rig.finish()
            self._feed(self._check)
        super().end()

    def evidence(self) -> bytes:
        return pcap(self._lab.link, [(time, data, len(data) + cut) for time, _, data, cut in self._frames])


class Recording:
    """A rig that plays the start of a run, then whole frames that it is given, then the rest of the run."""

    def __init__(self, frames: Sequence[Frame], pause_at: int) -> None:
        timed = [(frame[0] - frames[0][0], frame[2]) for frame in frames]
        self.frames, self._rest, self._waited = timed[:pause_at], tuple(timed[pause_at:]), 0.0

    def wait(self, seconds: float) -> None:
        self._waited += seconds

    def send(self, part: Part) -> None:
        self.wait(0.001)
        self.frames.append((self._rest[0][0] + self._waited, part.pdu))

    def finish(self) -> None:
        self.frames += [(time + self._waited, data) for time, data in self._rest]
