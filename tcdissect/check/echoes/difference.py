"""How an uplink differs from the echo that was expected, as a score and in words."""

from tcdissect.events import Data
from tcdissect.model import packet
from tcdissect.model.echo import Echo

ALIKE = 0.6
SAME_BUT_DAMAGED = 1.0
NEARLY_EQUAL = 1.15
_SIZE_BONUS = 0.25
_SAMPLE = 128


def agrees(echo: Echo, uplink: Data) -> bool:
    """Equal, as far as the snap length lets one see."""
    if echo.cut == uplink.cut:
        return echo.data == uplink.data
    same_size = len(echo.data) + echo.cut == len(uplink.data) + uplink.cut
    return same_size and (echo.data.startswith(uplink.data) or uplink.data.startswith(echo.data))


def likeness(echo: Echo, uplink: Data) -> float:
    """The share of equal octets at the start of both, and a little more if the sizes agree."""
    expected, actual = echo.data, uplink.data
    source = echo.source.data
    if source is not expected and source and actual.startswith(source):
        return 2.0  # It is this SDU, wrongly scaled.
    common = min(len(expected), len(actual), _SAMPLE)
    bonus = _SIZE_BONUS * (len(expected) + echo.cut == len(actual) + uplink.cut)
    if common and expected[:common] == actual[:common]:
        return 1 + bonus
    return _xor(expected[:common], actual[:common]).count(0) / common + bonus if common else bonus


def _xor(one: bytes, other: bytes) -> bytes:
    return (int.from_bytes(one) ^ int.from_bytes(other)).to_bytes(len(one))


def at_octet(expected: bytes, actual: bytes, at: int) -> str:
    return f"differs at octet {at}: expected 0x{expected[at]:02x}, got 0x{actual[at]:02x}"


def content(echo: Echo, actual: bytes) -> str:
    """For an uplink of the right size."""
    common = min(len(echo.data), len(actual))
    expected, actual = echo.data[:common], actual[:common]
    difference = _xor(expected, actual)
    at, count = common - len(difference.lstrip(b"\0")), common - difference.count(0)
    text = at_octet(expected, actual, at)
    if pattern := _pattern(echo, expected, actual, at, count):
        return f"{text}; {pattern}"
    return text if count == 1 else f"{text}; {count} of its {common} octets differ"


def _pattern(echo: Echo, expected: bytes, actual: bytes, at: int, count: int) -> str | None:
    size = len(echo.source.data)
    if size <= at and len(set(actual[size:])) == 1:
        filler = "zeros" if not actual[size] else f"0x{actual[size]:02x}"
        return f"it is padded with {filler} where the {size}-octet downlink SDU should repeat"
    if size > len(actual) and echo.source.data.endswith(actual):
        return "it is the end of the downlink SDU, and should be its start"
    wanted, got = packet.parse(expected), packet.parse(actual)
    if wanted and got and wanted.source != wanted.destination:
        if (wanted.source, wanted.destination) == (got.destination, got.source):
            return "the source and destination addresses are swapped, as in a reply from an IP stack"
        if wanted.version == 4 and expected[20:] == actual[20:] and count > 1:
            return "only the IP header is changed, and the loop must leave it as it came"
    if count > 1 and not any(actual[at:]):
        return "from there on it is zeros"
    return None


def size(echo: Echo, uplink: Data) -> str:
    """For an uplink of another size."""
    expected, actual = len(echo.data) + echo.cut, len(uplink.data) + uplink.cut
    text = f"has {actual} octets, not {expected}"
    if actual == len(echo.source.data) + echo.source.cut:
        return f"{text}; that is the unscaled size of the downlink SDU"
    if actual == 8 * expected:
        return f"{text}; the size of {actual} bits was taken for octets"
    if echo.data.startswith(uplink.data):
        return f"{text}; it is cut short"
    return text if likeness(echo, uplink) >= ALIKE else f"{text}; its content differs too"


def what_is(data: Data) -> str:
    """A few words that help to tell whose packet it is."""
    parsed, octets = packet.parse(data.data), len(data.data) + data.cut
    if parsed is None:
        return f"{octets} octets"
    protocol = {1: "ICMP", 6: "TCP", 17: "UDP", 58: "ICMPv6"}.get(parsed.protocol, f"protocol {parsed.protocol}")
    port = f" to port {parsed.ports[1]}" if parsed.ports else ""
    return f"{octets} octets, IPv{parsed.version} {protocol}{port}"
