"""The AT commands of out-of-coverage V2X tests (TS 27.007 clause 15), as the TC messages that they stand for."""

import re
from typing import NamedTuple

from tcdissect import tc

_COMMAND = re.compile(r"\+(CATM|CCUTLE|CUTCR|CUSPCREQ)\b(?!:)(=?)(.*)", re.DOTALL)
_PART = re.compile(r'(?:[^;"]|"[^"]*"?)+')
_BASIC_COMMANDS = re.compile(r"(?:AT)?((?:&?[A-Z][0-9]*(?:=[0-9]+)?)*)")
_COUNTERS = re.compile(r"\+CUSPCREQ:(.*)")
_ERROR = re.compile(r"(\+CME)?ERROR|4$")
_CHANNELS = ("pscch", "stch", "pssch")


class CommandLine(NamedTuple):
    """The commands of one line share one result code (TS 27.007 4.1)."""

    messages: list[tc.Message]
    """In order. A command that cannot be read gives a message with a problem."""
    has_others: bool
    """It also holds a command that stands for no TC message."""
    resets_time: bool
    """It holds +CUTCR, which starts a scenario in which the UE moves (5.5.3)."""


def lines(text: str) -> list[str]:
    """Case, spaces and the NULs that pad a serial log mean nothing in a line, and an event may hold several."""
    found = re.split(r"[\r\n]+|<CR>|<LF>", text.upper().replace("\0", ""))
    return [line for line in ("".join(line.split()) for line in found) if line]


def is_ok(line: str) -> bool:
    return line in ("OK", "0")


def is_error(line: str) -> bool:
    return bool(_ERROR.match(line))


def commands(line: str) -> CommandLine:
    basic = _BASIC_COMMANDS.match(line)
    assert basic is not None
    parts = _PART.findall(line[basic.end() :])
    found = [command for part in parts if (command := _COMMAND.fullmatch(part)) and "?" not in command[3]]
    messages = [_request(command[1], _values(command[3])) for command in found if command[1] != "CUTCR"]
    return CommandLine(messages, bool(basic[1]) or len(messages) < len(parts), len(messages) < len(found))


def _values(text: str) -> list[str]:
    return [value.strip('"[]') for value in text.split(",")]


def _number(value: str) -> int | None:
    """Leading zeros mean nothing."""
    return int(value) if re.fullmatch(r"[0-9]{1,20}", value) else None


def _request(command: str, values: list[str]) -> tc.Message:
    numbers = [_number(value) for value in values]
    if command == "CUSPCREQ":
        return _message(tc.Type.PROSE_REQUEST)
    if command == "CCUTLE":
        return _message(tc.Type.OPEN) if numbers[0] == 1 else _close(numbers, values)
    if numbers[0] == 0:
        return _message(tc.Type.DEACTIVATE)
    right = numbers in ([1], [1, 1])
    return _message(tc.Type.ACTIVATE, None if right else "+CATM takes 0, or 1 and test loop mode 1", mode="E")


def _close(numbers: list[int | None], values: list[str]) -> tc.Message:
    """5.4.2.4. The identities are given as 6.1 orders their octets; the loop also tries the other order."""
    problem, listed = None, b""
    if numbers[:2] not in ([0, 0], [0, 1]):
        problem = "+CCUTLE takes 1, or 0 and a direction of 0 or 1"
    elif numbers[1] == 0:
        octets = _octets(*values[3:]) if len(values) == 5 and numbers[2] == 1 else None
        if octets is None or len(octets) % 3 or len(octets) > 250:
            problem = "+CCUTLE for reception takes format 1, a length, and a list of 3-octet identities"
        else:
            listed = octets
    ids = [int.from_bytes(listed[at : at + 3], "little") for at in range(0, len(listed), 3)]
    return _message(tc.Type.CLOSE, problem, mode="E", transmit=int(numbers[1:2] == [1]), v2x=1, ids=ids)


def counters(line: str) -> tc.Message | None:
    """The answer to +CUSPCREQ, if the line is one.

    5.7.1.4 gives all three lists the same type, so they are known by their order. 3GPP's test suite reads only two.
    """
    found = _COUNTERS.match(line)
    if not found:
        return None
    values, lists = _values(found[1].rstrip(",")), {}
    for index, name in enumerate(_CHANNELS[:2] if len(values) == 8 else _CHANNELS):
        group = values[4 * index : 4 * index + 4]
        octets = _octets(*group[2:]) if len(group) == 4 else None
        if octets is None or len(octets) % 4 or len(octets) > 252:
            return _message(tc.Type.PROSE_RESPONSE, "+CUSPCREQ must give two or three lists of 4-octet counters")
        lists[name] = [int.from_bytes(octets[at : at + 4]) for at in range(0, len(octets), 4)]
    return _message(tc.Type.PROSE_RESPONSE, None, **lists)


def _octets(length: str, digits: str) -> bytes | None:
    """A string of hexadecimal digits, or of binary ones where its stated length says so."""
    if _number(length) == len(digits) // 8 and re.fullmatch(r"(?:[01]{8})+", digits):
        return int(digits, 2).to_bytes(len(digits) // 8)
    return bytes.fromhex(digits) if re.fullmatch(r"(?:[0-9A-F]{2})*", digits) else None


def _message(kind: tc.Type, problem: str | None = None, **fields: object) -> tc.Message:
    message = tc.decode(tc.encode(tc.BY_TYPE[kind].name, **fields))
    if problem:
        message.problems.append(problem)
    return message
