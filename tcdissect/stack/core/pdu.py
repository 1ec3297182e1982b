"""What S1AP and NGAP PDUs share: their outer frame in aligned PER, and information elements that pycrate decodes."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

from tcdissect import asn1

_OUTCOMES = (0x00, 0x20, 0x40)
_TELLTALES = {
    "NGAP": {10, 85, (41, 114), (20, 88), (20, 111), (21, 1), (21, 15), (21, 27), (24, 115)},
    "S1AP": {8, (1, 0), (23, 99), (14, 92), (14, 93), (17, 59), (17, 105), (10, 80)},
}
"""The ids of elements, alone or after a procedure code, that only one of the two has. They are the UE's numbers, and
what RESET, the set-up of the interface and PAGING start with."""
_NAS_TRANSPORTS = {("S1AP", 11): 26, ("S1AP", 13): 26, ("NGAP", 4): 38, ("NGAP", 46): 38}
"""The procedure codes of DOWNLINK and UPLINK NAS TRANSPORT, with the id of NAS-PDU."""
_MOST_REMEMBERED = 256

Elements = dict[str, Any]
"""The information elements of a message, by the names of their ids without `id-`."""
_remembered: dict[tuple[str, int, bytes, bytes], Elements] = {}


def looks_like(data: bytes) -> bool:
    """Whether the outer frame of an S1AP or NGAP PDU fits these octets exactly."""
    if len(data) < 7 or data[0] not in _OUTCOMES or data[2] & 0x3F:
        return False
    return len(data) == sum(_length(data, 3))


def protocol_of(data: bytes) -> str | None:
    """`S1AP` or `NGAP`, told without decoding, and of a PDU that is cut short too. None if nothing in it tells."""
    marks = {mark for element, _ in _element_places(data) for mark in (element, (data[1], element))}
    return next((name for name, telltales in _TELLTALES.items() if marks & telltales), None)


def _length(data: bytes, at: int) -> tuple[int, int]:
    """A length determinant (X.691 11.9): where the content starts, and its size or that of its first fragment."""
    first = int.from_bytes(data[at : at + 1])
    if first >= 0xC0:
        return at + 1, (first & 7) << 14
    return (at + 1, first) if first < 0x80 else (at + 2, int.from_bytes(data[at : at + 2]) & 0x3FFF)


def _element_places(data: bytes) -> Iterator[tuple[int, int]]:
    """The id of each element, and where its length stands."""
    at = _length(data, 3)[0] + 3
    for _ in range(int.from_bytes(data[at - 2 : at])):
        if at + 3 > len(data):
            return
        yield int.from_bytes(data[at : at + 2]), at + 3
        at = sum(_length(data, at + 3))


def elements(protocol: str, data: bytes) -> Elements:
    """Decodes a PDU of `S1AP` or `NGAP`. At any depth, an element or a CHOICE becomes a dict with one key.

    An element that the message should not have, or that is of a later release, is left out.
    """
    nas_id = _NAS_TRANSPORTS.get((protocol, data[1])) if looks_like(data) and not data[0] else None
    at = next((at for element, at in _element_places(data) if element == nas_id), None) if nas_id else None
    if at is None:
        return _decode(protocol, data)
    content, size = _length(data, at)
    start, octets = _length(data, content)
    if start + octets != content + size or content + size > len(data):
        return _decode(protocol, data)
    # In modes G to I thousands of these differ in their NAS message alone, so the rest is decoded once.
    rest = (protocol, data[1], data[_length(data, 3)[0] : at], data[start + octets :])
    if rest not in _remembered:
        if len(_remembered) >= _MOST_REMEMBERED:
            _remembered.clear()
        _remembered[rest] = _decode(protocol, data)
    return _remembered[rest] | {"NAS-PDU": data[start : start + octets]}


def _decode(protocol: str, data: bytes) -> Elements:
    codec, names = _codec(protocol)
    with _no_bound_checks():
        codec.from_aper(data)

    def plain(value: Any) -> Any:
        if isinstance(value, list):
            return [plain(item) for item in value]
        if isinstance(value, tuple) and isinstance(value[0], str):
            return {value[0]: plain(value[1])}
        if not isinstance(value, dict):
            return value
        if "criticality" in value and "id" in value:
            kind, content = value.get("value") or value["extensionValue"]
            return {} if kind.startswith("_unk") else {names[value["id"]]: plain(content)}
        return {name: plain(item) for name, item in value.items()}

    message = codec.get_val()[1]["value"][1]
    return {name: value for element in plain(message["protocolIEs"]) for name, value in element.items()}


def within(value: Any, name: str, avoid: Callable[[str], Any] | None = None) -> Iterator[Any]:
    """Each value of that name at any depth, but for those under a name to `avoid`."""
    if isinstance(value, list):
        for item in value:
            yield from within(item, name, avoid)
    elif isinstance(value, dict):
        for key, item in value.items():
            if key == name:
                yield item
            elif not (avoid and avoid(key)):
                yield from within(item, name, avoid)


def first(value: Any, *names: str) -> Any:
    """The first value at any depth that has one of these names, or None."""
    return next((found for name in names for found in within(value, name)), None)


def addresses(bit_string: tuple[int, int]) -> tuple[bytes, ...]:
    """A Transport Layer Address holds IPv4, IPv6, or one of each (TS 36.414 5.3, 38.414 5.3)."""
    value, bits = bit_string
    octets = value.to_bytes((bits + 7) // 8)
    return (octets[:4], octets[4:]) if len(octets) == 20 else (octets,)


@contextlib.contextmanager
def _no_bound_checks() -> Iterator[None]:
    """After decoding, pycrate checks each value against its constraints. That doubles the time of modes G to I."""
    from pycrate_asn1rt.asnobj import ASN1Obj

    before, ASN1Obj._SAFE_BND = ASN1Obj._SAFE_BND, False
    try:
        yield
    finally:
        ASN1Obj._SAFE_BND = before


@functools.cache
def _codec(protocol: str) -> tuple[Any, dict[int, str]]:
    """The type of its PDU, and the names of its elements."""
    pdu = asn1.definitions(protocol, f"{protocol}-PDU-Descriptions")[f"{protocol}-PDU"]
    _prepare_pycrate()
    names = {
        constant._val: name.removeprefix("id-")
        for name, constant in asn1.definitions(protocol, f"{protocol}-Constants").items()
        if name.startswith("id-") and constant._typeref.called[1] == "ProtocolIE-ID"
    }
    return pdu, names


@functools.cache
def _prepare_pycrate() -> None:
    """Some eNBs give an element more octets than its value takes. pycrate would go on from the value's end."""
    from pycrate_asn1rt.codecs import ASN1CodecPER

    original = ASN1CodecPER.decode_unconst_open

    def by_its_length(char: Any, wrapped: Any = None) -> Any:
        if wrapped is None or not ASN1CodecPER.ALIGNED:
            return original(char, wrapped)
        wrapped.from_aper(original(char))
        return wrapped._val

    ASN1CodecPER.decode_unconst_open = staticmethod(by_its_length)
