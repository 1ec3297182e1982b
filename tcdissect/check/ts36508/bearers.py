"""Names the reference EPS bearer contexts (TS 36.508 6.6) that a request matches, by its EPS QoS and its TFT."""

from typing import NamedTuple

from tcdissect.events import BearerRequest, PacketFilter

_DEFAULT_BY_QCI = {9: 1, 5: 2}  # Table 6.6.1-1. The bit rates of a non-GBR QCI are ignored (note 1).
_UDP = 17
_HOST_MASKS = {"remote-ipv4": (1 << 32) - 1, "remote-ipv6": (1 << 128) - 1}


class _Dedicated(NamedTuple):
    """A column of table 6.6.2-1. `rates` are the maximum and guaranteed kbit/s, up and down; None if ignored."""

    number: int
    qci: int
    rates: tuple[int, ...] | None
    filters: frozenset[int]


# Context 4 differs from context 1 in neither its EPS QoS nor its TFT.
_DEDICATED = (
    _Dedicated(1, 1, (384, 384, 128, 128), frozenset({1, 2})),
    _Dedicated(2, 5, None, frozenset({3})),
    _Dedicated(3, 2, (432, 432, 432, 432), frozenset({3})),
    _Dedicated(4, 1, (384, 384, 128, 128), frozenset({1, 2})),
)


def reference_contexts(request: BearerRequest) -> list[str]:
    """Every reference context that fits. One that fits in its QoS alone is named with that reservation."""
    if not request.qos or request.kind == "modify":
        return []
    qci = request.qos[0]
    if request.kind == "default":
        number = _DEFAULT_BY_QCI.get(qci)
        return [f"reference default EPS bearer context #{number} (36.508 table 6.6.1-1)"] if number else []

    rates = None if any(request.qos[5:]) else tuple(_kbit_per_second(code) for code in request.qos[1:5])
    filters = request.tft.filters if request.tft and request.tft.operation == "create" else ()
    numbers = sorted(_reference_filter(item, request.ebi) for item in filters)
    return [
        f"{'' if numbers == sorted(context.filters) else 'the QoS, but not the TFT, of '}"
        f"reference dedicated EPS bearer context #{context.number} (36.508 table 6.6.2-1)"
        for context in _DEDICATED
        if qci == context.qci and context.rates in (None, rates)
    ]


def _kbit_per_second(code: int) -> int:
    """TS 24.301 9.9.4.3."""
    if code < 0x40:
        return code
    if code < 0x80:
        return 64 + (code - 0x40) * 8
    return 0 if code == 0xFF else 576 + (code - 0x80) * 64


def _reference_filter(item: PacketFilter, ebi: int) -> int:
    """Which of the filters in tables 6.6.2-2 to 6.6.2-4 this is, or 0. The remote host is the lab's choice."""
    hosts = [part for part in item.components if _HOST_MASKS.get(part[0]) == part[2]]
    if len(hosts) != 1:
        return 0
    offset = ebi - 6

    def udp_to(port: int) -> set[tuple[str, int, int]]:
        return {("protocol", _UDP, 0xFF), ("remote-port", port + offset, port + offset)}

    references = [(0, offset, False, udp_to(31160)), (1, offset + 8, True, udp_to(61000)), (2, 15, True, set())]
    given = (item.identifier, item.precedence, item.uplink, set(item.components) - set(hosts))
    return references.index(given) + 1 if given in references else 0
