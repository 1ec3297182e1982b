"""Hexadecimal as people paste it."""

import re

_SEPARATORS = re.compile(r"[\s:,;._|-]+|\\x|0x", re.IGNORECASE)
_WRAPPING = "\"'`[]{}()<> \t\r\n\ufeff"


def parse_hex(text: str) -> bytes:
    """Takes spaces, colons, commas, `0x` and either case. Its ValueError never quotes the text, which may be a key."""
    text = re.sub(r"^b(?=['\"])|(?<=['\"])[hHoO]$", "", text.strip()).strip(_WRAPPING)  # b'..' and TTCN's '..'O
    groups = [group for group in _SEPARATORS.split(text) if group]
    if not groups:
        raise ValueError("it holds no hexadecimal digits")
    if len(groups) > 1 and all(len(group) <= 2 for group in groups) and re.search(r"0[xX]|[:,]", text):
        groups = [group.zfill(2) for group in groups]
    digits = "".join(groups)
    if not re.fullmatch(r"[0-9a-fA-F]+", digits):
        raise ValueError("it holds something other than hexadecimal digits")
    if any(len(group) % 2 for group in groups):
        raise ValueError("it has an odd number of digits, and each octet takes two")
    return bytes.fromhex(digits)
