"""`tcdissect decode`: one TC message, field by field."""

import os
import sys

import click

from tcdissect import limits, tc
from tcdissect.errors import TcdissectError
from tcdissect.hexinput import parse_hex

_SECURITY_HEADER = 6
_OTHER_PROTOCOLS = {0x2: "an ESM message", 0x7: "an EMM message"}


@click.command("decode")
@click.argument("digits", metavar="HEX", nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="Print the name and the fields as JSON.")
def command(digits: tuple[str, ...], as_json: bool) -> None:
    """Decode one TC message, plain or behind a null-ciphered security header.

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
    start = _SECURITY_HEADER if data[0] & 0xF == 0x7 and 0 < data[0] >> 4 < 5 else 0
    message = tc.decode(_tc_part(data, start))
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


def _tc_part(data: bytes, start: int) -> bytes:
    body = data[start:]
    if body and body[0] & 0xF == 0xF and (not start or (len(body) > 1 and body[1] in tc.BY_TYPE)):
        return body
    if start:
        raise TcdissectError(
            "behind the security header is no plain TC message. If it is ciphered, run `tcdissect show` on its capture"
        )
    what = _OTHER_PROTOCOLS.get(data[0] & 0xF, "no NAS message")
    raise TcdissectError(f"this is {what}. A TC message starts with 0f, or with a security header")


def _record(message: tc.Message) -> dict[str, object]:
    kind = message.kind
    return {
        "name": message.name,
        "fields": message.fields,
        "direction": kind and ("ul" if kind.uplink else "dl"),
        "clause": kind and f"36.509 {kind.clause}",
        "skip_indicator": message.skip,
        "octets": [{"name": s.field.name, "start": s.start, "end": s.end, "value": s.value} for s in message.spans],
        "problems": message.problems,
    }


def _lines(message: tc.Message, header: int) -> list[str]:
    lines = [click.style(message.name, bold=True)]
    if kind := message.kind:
        lines[0] += f"  ({'UE to test system' if kind.uplink else 'test system to UE'}, 36.509 {kind.clause})"
    if header:
        lines.append(f"  behind a security header of {header} octets, which the positions leave out")
    width = max((len(span.field.label) for span in message.spans), default=0)
    for field, start, end, _, _, text in message.spans:
        place = f"octet {start}" if end - start == 1 else f"octets {start}-{end - 1}"
        lines.append(f"  {place:<13} {message.data[start:end].hex(' '):<12} {field.label:<{width}}  {text}")
    if message.skip:
        lines.append(f"  the skip indicator is {message.skip}, so the receiver ignores this message")
    return lines + [f"{click.style('malformed', fg='red', bold=True)}: {problem}" for problem in message.problems]
