"""Puts what went wrong with an echo into a finding: the words, the frames and the evidence."""

from collections.abc import Callable

from tcdissect.check.echoes import difference
from tcdissect.check.echoes.ledger import Ledger
from tcdissect.check.echoes.waiting import Entry, by_number
from tcdissect.check.findings import Findings
from tcdissect.check.results import PacketEvidence, Row
from tcdissect.events import Data, Gap
from tcdissect.model.echo import Ban, route_of
from tcdissect.model.outputs import Unspecified

LOSS = "loss"
"""Tags the findings that --max-loss can waive."""
OWN_DATA = "own data"


class Faults:
    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self.numbered = True
        """Whether the view would show a lost frame."""

    def _add(
        self,
        rule: str,
        entry: Entry,
        text: Callable[[], str],
        *frames: int,
        clause: str | None = None,
        tag: str | None = None,
        count: int = 1,
    ) -> None:
        echo, uplink, loop = entry.echo, entry.uplink, entry.ledger.index
        entry.outcome = rule
        if not self._findings.only_count(rule, loop, tag, count):
            self._findings.add(
                rule,
                echo.source.time if uplink is None else uplink.time,
                (echo.source.frame, *frames) if uplink is None else (echo.source.frame, uplink.frame, *frames),
                lambda: f"{entry.book.name}: {text()}",
                clause=clause or echo.loop.clause,
                loop=loop,
                tag=tag,
                count=count,
                evidence=lambda: _evidence(entry, rule),
            )

    def spoilt(self, entry: Entry, uplink: Data) -> None:
        """`uplink` came in the place of this echo, and is not it."""
        echo = entry.echo
        which = f"the echo of frame {echo.source.frame}"
        if len(echo.data) + echo.cut != len(uplink.data) + uplink.cut:
            self._add("size-mismatch", entry, lambda: f"{which} {difference.size(echo, uplink)}")
        elif not (echo.data.startswith(uplink.data) or uplink.data.startswith(echo.data)):
            self._add("payload-mismatch", entry, lambda: f"{which} {difference.content(echo, uplink.data)}")
        else:
            came = entry.ledger.name(route_of(uplink))
            self._add("wrong-bearer", entry, lambda: f"{which} came on {came}; {echo.loop.why_route(echo)}")

    def out_of_order(self, entry: Entry, first: Entry) -> None:
        assert first.uplink is not None
        text = f"the echo of frame {entry.echo.source.frame} came after that of frame {first.echo.source.frame}"
        clause = "5.4.4.3" if entry.echo.not_before and entry.echo.loop.mode == "B" else entry.echo.loop.clause
        self._add("out-of-order", entry, lambda: text, first.echo.source.frame, first.uplink.frame, clause=clause)

    def early(self, entry: Entry, uplink: Data) -> None:
        timer = entry.echo.loop.timer
        self._add(
            "early-uplink",
            entry,
            lambda: (
                f"the echo of frame {entry.echo.source.frame} came {uplink.time - (timer.start or 0):.3f} s after "
                f"the first data; the delay is {timer.delay:g} s, with a tolerance of {timer.tolerance:g} s"
            ),
        )

    def late(self, entry: Entry, seconds: float) -> None:
        text = f"the echo of frame {entry.echo.source.frame} came {seconds:.1f} s after it was due"
        self._add("late-uplink", entry, lambda: text)
        entry.outcome = "matched"

    def missing(self, entry: Entry, proof: str, count: int) -> None:
        source = entry.echo.source
        caveat = "" if self.numbered else ". This view has no sequence numbers: a lost frame would look the same"
        self._add(
            "missing-uplink",
            entry,
            lambda: f"the echo of frame {source.frame} ({len(source.data)} octets) never came, though {proof}{caveat}",
            tag=LOSS,
            count=count,
        )

    def still_owed(self, entry: Entry, timeout: float, count: int) -> None:
        text = (
            f"the echo of frame {entry.echo.source.frame} is still owed when the capture ends. Let the capture run "
            f"{timeout:g} s past the time when it is due, or lower --timeout"
        )
        self._add("capture-ends-early", entry, lambda: text, count=count)

    def stranded(self, entry: Entry, count: int) -> None:
        text = f"the bearer went away just after frame {entry.echo.source.frame}, so its echo is taken not to be owed"
        self._add("assumption", entry, lambda: text, count=count)

    def unspecified(self, entry: Entry, why: Unspecified, count: int) -> None:
        text = f"the echo of frame {entry.echo.source.frame} never came, but {why.text}"
        self._add("unspecified-behaviour", entry, lambda: text, clause=why.clause, tag=LOSS, count=count)

    def unprovable(self, entry: Entry, why: str) -> None:
        text = f"the echo of frame {entry.echo.source.frame} cannot be checked: {why}"
        self._add("capture-gap", entry, lambda: text, tag=why)

    def gap(self, gap: Gap, ledger: Ledger, *frames: int) -> None:
        """A gap has taken data of this loop. It is counted once, however many packets it explains."""
        direction = "uplink" if gap.uplink else "downlink"
        self._findings.add(
            gap.rule,
            gap.time,
            (gap.frame, *frames),
            f"{direction} data of the mode {ledger.loop.mode} loop cannot be checked: {gap.why}",
            loop=ledger.index,
            tag=LOSS if gap.rule == "capture-gap" else None,
            count=0 if frames else 1,
        )

    def duplicate(self, uplink: Data, first: Entry) -> None:
        assert first.uplink is not None
        source, ledger = first.echo.source, first.ledger
        self._findings.add(
            "duplicate-uplink",
            uplink.time,
            (source.frame, first.uplink.frame, uplink.frame),
            f"{ledger.name(route_of(uplink))}: frame {uplink.frame} echoes frame {source.frame} again; "
            f"frame {first.uplink.frame} had returned it",
            clause=first.echo.loop.clause,
            loop=ledger.index,
            evidence=lambda: _duplicate_evidence(uplink, first),
        )

    def unexpected(self, uplink: Data, ban: Ban, ledger: Ledger | None, source: Data | None) -> None:
        """`source` is downlink data of the same content, which the UE had to keep to itself."""
        bearer = f"DRB {uplink.drb}" if uplink.drb else f"EPS bearer {uplink.ebi}"
        bearer = ledger.name(route_of(uplink)) if ledger else bearer

        def text() -> str:
            what = f"echoes frame {source.frame}" if source else f"({difference.what_is(uplink)}) echoes nothing"
            return f"{bearer}: frame {uplink.frame} {what}, and {ban.reason}"

        downlink, frame = (source.data, source.frame) if source else (None, None)
        self._findings.add(
            "unexpected-uplink",
            uplink.time,
            (source.frame, uplink.frame) if source else (uplink.frame,),
            text,
            clause=ban.clause,
            severity="warning" if ban.mild else None,
            loop=ledger.index if ledger else None,
            tag=ban.clause if source or not ledger else OWN_DATA,
            evidence=lambda: PacketEvidence(bearer, downlink, None, uplink.data, frame, uplink.frame),
        )

    def joined(self, entry: Entry, uplink: Data) -> None:
        text = (
            f"frame {uplink.frame} holds the data {entry.echo.loop.repetitions} times in one message, which is taken "
            "to be as good as that many messages"
        )
        self._add("assumption", entry, lambda: text, tag="joined")
        entry.outcome = "matched"


def _evidence(entry: Entry, rule: str) -> PacketEvidence:
    echo, uplink = entry.echo, entry.uplink
    return PacketEvidence(
        entry.book.name,
        echo.source.data,
        echo.data,
        uplink.data if uplink else None,
        echo.source.frame,
        uplink.frame if uplink else None,
        echo.loop.why_route(echo) if rule == "wrong-bearer" else "",
        _table(entry),
    )


def _duplicate_evidence(uplink: Data, first: Entry) -> PacketEvidence:
    source, rows = first.echo.source, _table(first)
    rows.insert(
        rows.index(_row(first)) + 1, Row(source.frame, None, uplink.frame, len(uplink.data), "duplicate-uplink")
    )
    return PacketEvidence(first.book.name, source.data, None, uplink.data, source.frame, uplink.frame, around=rows)


def _table(entry: Entry) -> list[Row]:
    return [_row(other) for other in sorted({entry, *(entry.around or ())}, key=by_number)]


def _row(entry: Entry) -> Row:
    echo, uplink = entry.echo, entry.uplink
    actual = len(uplink.data) + uplink.cut if uplink else None
    return Row(echo.source.frame, len(echo.data) + echo.cut, uplink.frame if uplink else None, actual, entry.outcome)
