"""The AT commands of out-of-coverage V2X tests (TS 27.007 clause 15), as the TC messages that they stand for."""

import re

from tcdissect import tc

_LINE = re.compile(r"\s*(?:AT)?\s*\+\s*(CATM|CCUTLE|CUTCR|CUSPCREQ)\b\s*([=:]?)(.*)", re.IGNORECASE | re.DOTALL)
_ERROR = re.compile(r"\s*(\+CME )?ERROR", re.IGNORECASE)


def is_ok(text: str) -> bool:
    return text.strip().upper() == "OK"


def is_error(text: str) -> bool:
    return bool(_ERROR.match(text))


def translate(text: str, uplink: bool) -> tc.Message | None:
    """None for a line that changes nothing. A line that cannot be read gives a message with a problem."""
    found = _LINE.match(text)
    if not found or "?" in found[3] or (found[2] == ":") != uplink:
        return None
    command = found[1].upper()
    values = [value.strip(' \t\r\n"[]') for value in found[3].split(",")]
    if command == "CUSPCREQ":
        return _counters(values) if uplink else _message(tc.Type.PROSE_REQUEST)
    if uplink or command == "CUTCR":
        return None
    if command == "CATM":
        if values[0] == "0":
            return _message(tc.Type.DEACTIVATE)
        right = values in (["1"], ["1", "1"])
        return _message(tc.Type.ACTIVATE, None if right else "+CATM takes 0, or 1 and test loop mode 1", mode="E")
    return _message(tc.Type.OPEN) if values[0] == "1" else _close(values)


def _close(values: list[str]) -> tc.Message:
    """5.4.2.4."""
    problem, listed = None, b""
    if values[:2] not in (["0", "0"], ["0", "1"]):
        problem = "+CCUTLE takes 1, or 0 and a direction of 0 or 1"
    elif values[1] == "0":
        octets = _octets(*values[3:]) if len(values) == 5 and values[2] == "1" else None
        if octets is None or len(octets) % 3 or len(octets) > 250:
            problem = "+CCUTLE for reception takes format 1, a length, and a list of 3-octet identities"
        else:
            listed = octets
    ids = [int.from_bytes(listed[at : at + 3], "little") for at in range(0, len(listed), 3)]
    return _message(tc.Type.CLOSE, problem, mode="E", transmit=int(values[1:2] == ["1"]), v2x=1, ids=ids)


def _counters(values: list[str]) -> tc.Message:
    """5.7.1.4 gives all three lists the same type, so they are known by their order."""
    lists = {}
    for index, name in enumerate(("pscch", "stch", "pssch")):
        group = values[4 * index : 4 * index + 4]
        octets = _octets(*group[2:]) if len(group) == 4 else None
        if octets is None or len(octets) % 4 or len(octets) > 252:
            return _message(tc.Type.PROSE_RESPONSE, "+CUSPCREQ must give three lists of 4-octet counters")
        lists[name] = [int.from_bytes(octets[at : at + 4]) for at in range(0, len(octets), 4)]
    return _message(tc.Type.PROSE_RESPONSE, None, **lists)


def _octets(length: str, digits: str) -> bytes | None:
    """A string of hexadecimal digits, or of binary ones where its stated length says so."""
    digits = digits.replace(" ", "")
    if digits and length == str(len(digits) // 8) and re.fullmatch(r"(?:[01]{8})+", digits):
        return int(digits, 2).to_bytes(len(digits) // 8)
    return bytes.fromhex(digits) if re.fullmatch(r"(?:[0-9a-fA-F]{2})*", digits) else None


def _message(kind: tc.Type, problem: str | None = None, **fields: object) -> tc.Message:
    message = tc.decode(tc.encode(tc.BY_TYPE[kind].name, **fields))
    if problem:
        message.problems.append(problem)
    return message
