"""Writes the reference pages of the manual from the code that they describe. A test fails when they are stale."""

import ast
import inspect
import json
from collections.abc import Iterator
from pathlib import Path

import click

import tcdissect
from tcdissect import cli, limits, tc
from tcdissect.check.rules import RULES
from tcdissect.tc.layout import Field, Kind, Layout, Switch, fields_of
from tcdissect.tc.table import APPLICATION_RESPONSE
from tcdissect.wireshark import fields as plugin

_GENERATED = "<!-- Written by docs/generate.py. Change the table that it reads, then run it. -->"
_PACKAGE = Path(tcdissect.__file__).parent


def _table(*headings: str) -> tuple[str, ...]:
    return "", _cells(*headings), "|---" * len(headings) + "|"


def _cells(*cells: str) -> str:
    return "| " + " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in cells) + " |"


def rules() -> Iterator[str]:
    yield from ("# Rules", "", _GENERATED, "")
    yield "Every finding belongs to one rule. `tcdissect explain RULE` prints the same text. How the rules are"
    yield "applied is in [judging.md](judging.md)."
    yield from _table("Rule", "Severity", "When")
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
    yield from _table("Type", "Message", "From", "Clause", "Since release")
    for kind in tc.MESSAGES:
        if kind.confirmed:
            yield f"{_heading(kind)} {kind.release if kind.spec == '36.509' else 'with NR'} |"
    yield from ("", "These types and their layouts are not confirmed. Such a message is named, and not judged.")
    yield from _table("Type", "Message", "From", "Clause")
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
    yield from ("", f"## {title}", *_table("Field", "Meaning", "Bits", "Values"))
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


def commands() -> Iterator[str]:
    yield from ("# Commands", "", _GENERATED, "", "`tcdissect COMMAND --help` prints the same text.")
    top = click.Context(cli.group, info_name="tcdissect")
    described: set[tuple[str, str]] = set()
    for name in cli.group.list_commands(top):
        command = cli.group.get_command(top, name)
        context = click.Context(command, top, name)
        yield from (
            "",
            f"## {name}",
            "",
            "```",
            " ".join([context.command_path, *command.collect_usage_pieces(context)]),
        )
        yield "```"
        for paragraph in inspect.cleandoc(command.help).split("\n\n"):
            examples = paragraph.removeprefix("\b\n")
            yield from ("", *(paragraph if examples == paragraph else f"```\n{examples}\n```").splitlines())
        options = [one.get_help_record(context) for one in command.params if isinstance(one, click.Option)]
        options = [option for option in options if option]
        if new := [option for option in options if option not in described]:
            yield from _table("Option", "Meaning")
            yield from (_cells(f"`{usage}`", meaning) for usage, meaning in new)
        if shared := [f"`{usage.split()[0]}`" for usage, meaning in options if (usage, meaning) in described]:
            yield from ("", f"As above: {', '.join(shared)}.")
        described.update(options)


def bounds() -> Iterator[str]:
    yield from ("# Limits on input", "", _GENERATED, "", limits.__doc__)
    yield from _table("In `tcdissect/limits.py`", "Limit", "What")
    names = []
    for node in ast.parse(inspect.getsource(limits)).body:
        match node:
            case ast.Assign(targets=[ast.Name(name)]):
                names.append(name)
            case ast.Expr(ast.Constant(str(meaning))) if names:
                yield _cells(", ".join(f"`{name}`" for name in names), "; ".join(map(_amount, names)), meaning)
                names = []


def _amount(name: str) -> str:
    value = getattr(limits, name)
    for unit, size in (("MiB", 1 << 20), ("KiB", 1 << 10)):
        if name.endswith("OCTETS") and value % size == 0:
            return f"{value // size} {unit}"
    return f"{value:,}"


def reception() -> Iterator[str]:
    yield from ("# Why the UE may not have got an SDU", "", _GENERATED, "")
    yield "The reasons that the [radio side](radio.md#did-the-ue-get-it) gives, with the SDU's fate if no echo comes."
    fates = {"dropped": "discarded", "either": "excused", "unknown": "unknown"}
    found = set()
    for path in (_PACKAGE / "stack" / "radio").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            match node:
                case ast.Call(ast.Name("Reception"), [ast.Constant(outcome), ast.Constant(why), ast.Constant(clause)]):
                    found.add((fates[outcome], clause, why))
    for title, in_nr in (("LTE", False), ("NR", True)):
        yield from ("", f"## {title}", *_table("Fate", "Reason", "TS"))
        yield from (_cells(fate, why, ts) for fate, ts, why in sorted(found) if ts.startswith("38.") == in_nr)


def fields() -> Iterator[str]:
    yield from ("# Wireshark fields", "", _GENERATED, "", "What the [plugin](wireshark.md) gives to display filters.")
    for title, group in (
        ("Every message", plugin.MESSAGE_FIELDS),
        ("The contents of messages", plugin.CONTENT_FIELDS),
        ("In an annotated capture", plugin.CHECK_FIELDS),
    ):
        yield from ("", f"## {title}", *_table("Field", "Meaning", "Type"))
        for field in group:
            notes = [field.unit] * bool(field.unit) + [f"{value} {word}" for value, word in enumerate(field.meanings)]
            yield _cells(f"`tcdissect.{field.name}`", field.label, ", ".join([field.type, *notes]))
    yield from ("", "## Expert info", *_table("Field", "Meaning", "Severity"))
    yield from (_cells(f"`tcdissect.expert.{e.name}`", e.text, e.severity.lower()) for e in plugin.EXPERTS)


def report() -> Iterator[str]:
    source = "report/report.schema.json"
    schema = json.loads((_PACKAGE / source).read_text(encoding="utf-8"))
    yield from ("# The JSON report", "", _GENERATED, "", f"From [the schema](../tcdissect/{source}).")
    for name, record in {"report": schema, **schema["$defs"]}.items():
        if "properties" in record:
            yield from ("", f"## {name}")
            yield from ("", record["description"]) if "description" in record else ()
            yield from (*_table("Key", "Type", "Meaning"), *_keys(record, schema["$defs"]))


def _keys(record: dict, definitions: dict, within: str = "") -> Iterator[str]:
    for key, value in record.get("properties", {}).items():
        meaning = value.get("description") or _resolved(value, definitions).get("description", "")
        yield _cells(f"{within}`{key}`", _json_type(value, definitions), meaning)
        yield from _keys(value.get("items", value), definitions, f"{within}`{key}` > ")


def _resolved(value: dict, definitions: dict) -> dict:
    return definitions[value["$ref"].rpartition("/")[2]] if "$ref" in value else value


def _json_type(value: dict, definitions: dict) -> str:
    name, value = value.get("$ref", "").rpartition("/")[2], _resolved(value, definitions)
    if name and "properties" in value:
        return f"[{name}](#{name})"
    if "items" in value:
        return f"list of {_json_type(value['items'], definitions)}"
    if "type" not in value:
        return ", ".join(f"`{choice}`" for choice in value.get("enum") or [value["const"]])
    return value["type"] if isinstance(value["type"], str) else " or ".join(value["type"])


PAGES = {
    "commands.md": commands,
    "fields.md": fields,
    "json.md": report,
    "limits.md": bounds,
    "messages.md": messages,
    "reception.md": reception,
    "rules.md": rules,
}

if __name__ == "__main__":
    for name, lines in PAGES.items():
        Path(__file__).with_name(name).write_text("\n".join(lines()) + "\n", encoding="utf-8", newline="\n")
