"""Puts what went wrong with an echo into a finding and a fate: the words, the frames and the evidence."""

from collections.abc import Callable

from tcdissect.check.echoes import difference
from tcdissect.check.echoes.fates import Fates
from tcdissect.check.echoes.history import Kept
from tcdissect.check.echoes.ledger import Ledger
from tcdissect.check.echoes.waiting import Entry, by_number
from tcdissect.check.findings import Findings
from tcdissect.check.results import PacketEvidence, Row
from tcdissect.events import Data, Gap, View
from tcdissect.model.echo import route_of
from tcdissect.model.loop import Ban, Reason

LOSS = "loss"
"""Tags the findings that --max-loss can waive."""
OWN_DATA = "own data"
_MOST_DUPLICATES = 64
_HOW_WRONG = {
    "size-mismatch": "it came back with another size",
    "payload-mismatch": "it came back with other content",
    "wrong-bearer": "it came back on another bearer",
    "out-of-order": "it came back after a later one",
    "early-uplink": "it came back before the delay was over",
    "duplicate-uplink": "it came back more often than it should",
}


class Faults:
    def __init__(self, findings: Findings, fates: Fates) -> None:
        self._findings = findings
        self.fates = fates
        self.view: View | None = None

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
        entry.outcome, time = rule, (uplink or echo.source).time
        if rule in _HOW_WRONG:
            self.fates.settle(entry, "wrong", _HOW_WRONG[rule], clause or echo.loop.clause, rule)
        if not self._findings.only_count(rule, loop, tag, count, time):
            self._findings.add(
                rule,
                time,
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

    def wrong_flow(self, entry: Entry, qfi: int) -> None:
        echo = entry.echo
        text = f"the echo of frame {echo.source.frame} came on QoS flow {qfi}; {echo.loop.why_route(echo)}"
        self._add("wrong-bearer", entry, lambda: text)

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
        self._warn("late-uplink", entry, f"came {seconds:.1f} s after it was due", None)

    def outstayed(self, entry: Entry, timer: float) -> None:
        self._warn("late-uplink", entry, f"came after its PDCP discard timer of {timer:g} s had run out", "36.323 5.4")

    def _warn(self, rule: str, entry: Entry, what: str, clause: str | None) -> None:
        text = f"the echo of frame {entry.echo.source.frame} {what}"
        self._add(rule, entry, lambda: text, clause=clause, tag=clause)
        entry.outcome = "matched"

    def assumed(self, entry: Entry, why: Reason) -> None:
        self._add("assumption", entry, lambda: why.text, clause=why.clause, tag=why.text)
        entry.outcome = "matched"

    def missing(self, entry: Entry, proof: str) -> None:
        source, caveat = entry.echo.source, ""
        if self.view and self.view.core:
            caveat = ". The radio or the base station may have lost it, which a MAC log would show"
        if self.view and not self.view.numbered:
            caveat += ". This view has no sequence numbers: a lost frame would look the same"
        self._add(
            "missing-uplink",
            entry,
            lambda: f"the echo of frame {source.frame} ({len(source.data)} octets) never came, though {proof}{caveat}",
            tag=LOSS,
            count=entry.stands_for,
        )
        self.fates.settle(entry, "missing", "it was owed, and never came", entry.echo.loop.clause, "missing-uplink")

    def still_owed(self, entry: Entry, timeout: float) -> None:
        text = (
            f"the echo of frame {entry.echo.source.frame} is still owed when the capture ends. Let the capture run "
            f"{timeout:g} s past the time when the UE can send it, or lower --timeout"
        )
        self._add("capture-ends-early", entry, lambda: text, count=entry.stands_for)
        self.fates.settle(entry, "unknown", "the capture ends while it is owed", entry.echo.loop.clause)

    def unknown(self, entry: Entry, why: Reason, rule: str) -> None:
        """It never came, and nothing tells whether it was owed."""
        text = f"the echo of frame {entry.echo.source.frame} never came, but {why.text}"
        self._add(rule, entry, lambda: text, clause=why.clause, tag=LOSS, count=entry.stands_for)
        self.fates.settle(entry, "unknown", why.text, why.clause)

    def swallowed(self, entry: Entry, gap: Gap) -> None:
        entry.outcome = gap.rule
        self.gap(gap, entry.ledger, entry.echo.source.frame)
        self.fates.settle(entry, "unknown", gap.why, gap.clause or entry.echo.loop.clause)

    def unprovable(self, entry: Entry, why: str) -> None:
        text = f"the echo of frame {entry.echo.source.frame} cannot be checked: {why}"
        self._add("capture-gap", entry, lambda: text, tag=why)
        self.fates.settle(entry, "unknown", why, entry.echo.loop.clause)

    def sourceless(self, uplink: Data, gap: Gap, ledger: Ledger) -> None:
        """It may be the right echo of downlink data that a gap has taken."""
        self.gap(gap, ledger, uplink.frame)
        self.fates.unexpected(uplink, ledger, ledger.name(route_of(uplink)), gap.why, gap.clause or ledger.loop.clause)

    def gap(self, gap: Gap, ledger: Ledger, *frames: int) -> None:
        """A gap has taken data of this loop. It is counted once, however many packets it explains."""
        direction = "uplink" if gap.uplink else "downlink"
        self._findings.add(
            gap.rule,
            gap.time,
            (gap.frame, *frames),
            f"{direction} data of the mode {ledger.loop.mode} loop cannot be checked: {gap.why}",
            clause=gap.clause,
            loop=ledger.index,
            tag=LOSS if gap.rule == "capture-gap" else None,
            count=0 if frames else 1,
        )

    def duplicate(self, uplink: Data, first: Entry, recurs: bool) -> None:
        """With `recurs`, the test system sends this content again and again."""
        assert first.uplink is not None
        unnumbered = recurs and self.view and not self.view.numbered
        caveat = ". This view has no sequence numbers: a lost downlink frame would look the same" if unnumbered else ""
        source, ledger, rule = first.echo.source, first.ledger, "duplicate-uplink"
        first.more = (*first.more[:_MOST_DUPLICATES], uplink)
        self.fates.settle(first, "wrong", _HOW_WRONG[rule], first.echo.loop.clause, rule)
        self._findings.add(
            rule,
            uplink.time,
            (source.frame, first.uplink.frame, uplink.frame),
            f"{ledger.name(route_of(uplink))}: frame {uplink.frame} echoes frame {source.frame} again; "
            f"frame {first.uplink.frame} had returned it{caveat}",
            clause=first.echo.loop.clause,
            loop=ledger.index,
            evidence=lambda: _duplicate_evidence(uplink, first),
        )

    def unexpected(self, uplink: Data, ban: Ban, ledger: Ledger | None, kept: Kept | None) -> None:
        """`kept` is downlink data of the same content, which the UE had to keep to itself."""
        bearer = f"DRB {uplink.drb}" if uplink.drb > 0 else f"EPS bearer {uplink.ebi}"
        bearer, source = ledger.name(route_of(uplink)) if ledger else bearer, kept.source if kept else None
        if kept and (entry := kept.entry):
            entry.more = (*entry.more[:_MOST_DUPLICATES], uplink)
            self.fates.settle(entry, "wrong", f"it came back, though {ban.reason}", ban.clause, "unexpected-uplink")
        else:
            self.fates.unexpected(uplink, ledger, bearer, ban.reason, ban.clause)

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
