"""Writes docs/rules.md and docs/messages.md from their tables. A test fails when they are stale."""

from collections.abc import Iterator
from pathlib import Path

from tcdissect import tc
from tcdissect.check.rules import RULES
from tcdissect.tc.layout import Field, Kind, Layout, Switch, fields_of
from tcdissect.tc.table import APPLICATION_RESPONSE

_GENERATED = "<!-- Written by docs/generate.py. Change the table that it reads, then run it. -->"


def rules() -> Iterator[str]:
    yield from ("# Rules", "", _GENERATED, "")
    yield "Every finding belongs to one rule. `tcdissect explain RULE` prints the same text. How the rules are"
    yield "applied is in [judging.md](judging.md)."
    yield from ("", "| Rule | Severity | When |", "|---|---|---|")
    for rule in RULES.values():
        severity = "fail from the UE, inconclusive from the test system" if rule.by_sender else rule.severity
        yield f"| [`{rule.name}`](#{rule.name}) | {severity} | {rule.summary} |"
    for rule in RULES.values():
        yield from ("", f"## {rule.name}", "", f"{rule.meaning} (TS {rule.clause})", "", "Usual causes:", "")
        yield from (f"- {cause}" for cause in rule.causes)
        yield from ("", f"Next: {rule.advice}")


def messages() -> Iterator[str]:
    yield from ("# TC messages", "", _GENERATED, "")
    yield "The messages of TS 36.509 and 38.509. A field has the same name in `decode --json`, in the JSON report,"
    yield "in the Python API and, after `tcdissect.`, in Wireshark. Reserved bits are ignored on receipt."
    yield from ("", "| Type | Message | From | Clause | Since release |", "|---|---|---|---|---|")
    for kind in tc.MESSAGES:
        if kind.confirmed:
            yield f"{_heading(kind)} {kind.release if kind.spec == '36.509' else 'with NR'} |"
    yield from ("", "These types and their layouts are not confirmed. Such a message is named, and not judged.")
    yield from ("", "| Type | Message | From | Clause |", "|---|---|---|---|")
    yield from (_heading(kind) for kind in tc.MESSAGES if not kind.confirmed)
    for kind in tc.MESSAGES:
        if kind.layout:
            yield from _fields(kind.name, _rows(kind.layout))
    for kind in tc.IN_5GS.values():
        in_eps = set(_rows(tc.BY_TYPE[kind.type].layout))
        yield from _fields(f"{kind.name}, where 5GS differs", (row for row in _rows(kind.layout) if row not in in_eps))
    yield from _fields(f"{APPLICATION_RESPONSE.name} over UDP (9.1.2)", _rows(APPLICATION_RESPONSE.layout))


def _heading(kind: Kind) -> str:
    return f"| 0x{kind.type:02X} | {kind.name} | {'UE' if kind.uplink else 'test system'} | {kind.cited} |"


def _rows(layout: Layout) -> Iterator[str]:
    for node in layout:
        if isinstance(node, Switch) and node.on == "mode":
            for mode, case in zip(tc.MODES, node.cases, strict=True):
                yield from (_row(field, f"Mode {mode}: ") for field in fields_of(case))
        else:
            yield from (_row(field) for field in fields_of((node,)))


def _fields(title: str, rows: Iterator[str]) -> Iterator[str]:
    yield from ("", f"## {title}", "", "| Field | Meaning | Bits | Values |", "|---|---|---|---|")
    yield from dict.fromkeys(rows)


def _row(field: Field, prefix: str = "") -> str:
    return f"| `{field.name}` | {prefix}{field.label}{', a list' * field.many} | {field.width} | {_values(field)} |"


def _values(field: Field) -> str:
    if field.plmn:
        return "`all`, or the MCC and the MNC as in `001-01`"
    if words := field.names or [f"{number} {meaning}" for number, meaning in enumerate(field.meanings)]:
        others = "; the UE ignores any other" * field.ignorable
        since = [f" (release {r})" * (r > field.releases[0]) for r in field.releases] or [""] * len(words)
        return ", ".join(word + note for word, note in zip(words, since, strict=True)) + others
    lowest = -(1 << field.width - 1) if field.signed else 0
    ends = (lowest, field.highest or lowest + (1 << field.width) - 1)
    low, high = (f"{(end + field.offset) / field.divisor + 0:.10g}" for end in ends)
    step = f", in steps of {field.step}" * (field.step > 1)
    real = f"; also as `{field.real.name}`, in {field.real.unit}" if field.real else ""
    return f"{low} to {high} {field.unit}".rstrip() + step + real


PAGES = {"rules.md": rules, "messages.md": messages}

if __name__ == "__main__":
    for name, lines in PAGES.items():
        Path(__file__).with_name(name).write_text("\n".join(lines()) + "\n", encoding="utf-8", newline="\n")
