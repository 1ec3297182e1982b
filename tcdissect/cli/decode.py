"""`tcdissect decode`: one TC message, field by field."""

import os
import sys

import click

from tcdissect import limits, tc
from tcdissect.errors import TcdissectError
from tcdissect.hexinput import parse_hex
from tcdissect.tc.layout import System

_HEADER_OCTETS: dict[System, int] = {"eps": 6, "5gs": 7}
_5GMM, _5GSM = 0x7E, 0x2E
_OTHER_PROTOCOLS = {0x2: "an ESM message", 0x7: "an EMM message"}
_OTHER_5GS_PROTOCOLS = {_5GMM: "a 5GMM message", _5GSM: "a 5GSM message"}


@click.command("decode")
@click.argument("digits", metavar="HEX", nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="Print the name and the fields as JSON.")
@click.option(
    "--5gs", "in_5gs", is_flag=True, help="Read a plain message as sent in 5GS, where mode C is set up differently."
)
def command(digits: tuple[str, ...], as_json: bool, in_5gs: bool) -> None:
    """Decode one TC message, plain or behind a null-ciphered EPS or 5GS security header.

    HEX may hold spaces, colons and 0x, in either case; - reads it from standard input. The exit status is 1 if the
    message is malformed.
    """
    try:
        data = parse_hex(_piped() if digits == ("-",) else " ".join(digits))
    except ValueError as error:
        if os.path.isfile(digits[0]):
            raise TcdissectError(f"decode takes hex. For a capture, run: tcdissect show {digits[0]}") from None
        raise TcdissectError(
            f"the message cannot be read: {error}. Give it as in `tcdissect decode 0f800000`"
        ) from None
    header = _security_header(data)
    start = _HEADER_OCTETS[header] if header else 0
    message = tc.decode(_tc_part(data, start), "5gs" if in_5gs else header or "eps")
    if as_json:
        import json

        click.echo(json.dumps(_record(message)))
    else:
        click.echo("\n".join(_lines(message, start)))
    if message.problems:
        sys.exit(1)


def _piped() -> str:
    octets = sys.stdin.buffer.read(limits.LINE_OCTETS + 1) if sys.stdin else b""
    if len(octets) > limits.LINE_OCTETS:
        raise ValueError("it is longer than any message")
    return octets.decode("utf-16" if octets[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8", "replace")


def _security_header(data: bytes) -> System | None:
    """Whose header the message starts with (TS 24.301 9.1, 24.501 9.1.1)."""
    if data[0] == _5GMM and len(data) > 1 and 0 < data[1] & 0xF < 5:
        return "5gs"
    return "eps" if data[0] & 0xF == 0x7 and 0 < data[0] >> 4 < 5 else None


def _tc_part(data: bytes, start: int) -> bytes:
    body = data[start:]
    if body and body[0] & 0xF == 0xF and (not start or (len(body) > 1 and body[1] in tc.BY_TYPE)):
        return body
    if start:
        raise TcdissectError(
            "behind the security header is no plain TC message. If it is ciphered, run `tcdissect show` on its capture"
        )
    what = _OTHER_5GS_PROTOCOLS.get(data[0]) or _OTHER_PROTOCOLS.get(data[0] & 0xF, "no NAS message")
    raise TcdissectError(f"this is {what}. A TC message starts with 0f, or with a security header")


def _record(message: tc.Message) -> dict[str, object]:
    kind = message.kind
    return {
        "name": message.name,
        "fields": message.fields,
        "direction": kind and ("ul" if kind.uplink else "dl"),
        "clause": kind and kind.cited,
        "confirmed": not message.unconfirmed,
        "skip_indicator": message.skip,
        "octets": [{"name": s.field.name, "start": s.start, "end": s.end, "value": s.value} for s in message.spans],
        "problems": message.problems,
    }


def _lines(message: tc.Message, header: int) -> list[str]:
    lines = [click.style(message.name, bold=True)]
    if kind := message.kind:
        lines[0] += f"  ({'UE to test system' if kind.uplink else 'test system to UE'}, {kind.cited})"
    if header:
        lines.append(f"  behind a security header of {header} octets, which the positions leave out")
    width = max((len(span.field.label) for span in message.notable), default=0)
    for field, start, end, _, _, text in message.notable:
        place = f"octet {start}" if end - start == 1 else f"octets {start}-{end - 1}"
        lines.append(f"  {place:<13} {message.data[start:end].hex(' '):<12} {field.label:<{width}}  {text}")
    if message.kind and message.unconfirmed:
        body = f", so its body is not read: {message.data[2:].hex(' ')}" if message.data[2:] else ""
        lines.append(f"  the type and the layout of this message are not confirmed{body}")
    if message.skip:
        lines.append(f"  the skip indicator is {message.skip}, so the receiver ignores this message")
    return lines + [f"{click.style('malformed', fg='red', bold=True)}: {problem}" for problem in message.problems]
