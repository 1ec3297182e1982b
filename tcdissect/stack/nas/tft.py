"""Traffic flow templates (TS 24.008 10.5.6.12), through pycrate."""

from typing import Any, Literal

from tcdissect.events import PacketFilter, Tft

_OPERATIONS: dict[int, Literal["create", "delete", "add", "replace", "remove"]] = {
    1: "create",
    2: "delete",
    3: "add",
    4: "replace",
    5: "remove",
}
UPLINK_BY_DIRECTION = (None, False, True, True)
_MASKED = {16: "remote-ipv4", 17: "local-ipv4", 32: "remote-ipv6", 112: "traffic-class"}
_PREFIXED = {33: "remote-ipv6", 35: "local-ipv6"}
_EXACT = {48: ("protocol", 0xFF), 96: ("spi", 0xFFFF_FFFF), 128: ("flow-label", 0xF_FFFF)}
_PORTS = {64: "local-port", 65: "local-port", 80: "remote-port", 81: "remote-port"}


def read_tft(value: bytes) -> Tft:
    from pycrate_mobile.TS24008_IE import TFT

    try:
        parsed = TFT()
        parsed.from_bytes(value)
        operation = _OPERATIONS.get(parsed["Opcode"].get_val())
        if operation is None or operation == "delete":
            return Tft(operation or "none")
        if operation == "remove":
            return Tft(operation, tuple(PacketFilter(i[1], 0, False, ()) for i in parsed["PktFilterIds"].get_val()))
        return Tft(operation, tuple(_filter(item) for item in parsed["PktFilters"]))
    except Exception:  # pycrate raises many kinds.
        return Tft("unreadable")


def _filter(item: Any) -> PacketFilter:
    uplink = UPLINK_BY_DIRECTION[item["Dir"].get_val()]
    components = tuple(component(part.to_bytes()) for part in item["Cont"])
    return PacketFilter(item["Id"].get_val(), item["Precedence"].get_val(), uplink, components)


def component(octets: bytes) -> tuple[str, int, int]:
    """One packet filter component, from its type on. QoS rules code theirs alike."""
    kind, value = octets[0], octets[1:]
    if kind in _MASKED:
        half = len(value) // 2
        return _MASKED[kind], int.from_bytes(value[:half]), int.from_bytes(value[half:])
    if kind in _PREFIXED:
        return _PREFIXED[kind], int.from_bytes(value[:16]), (1 << 128) - (1 << 128 - value[16])
    if kind in _PORTS:
        return _PORTS[kind], int.from_bytes(value[:2]), int.from_bytes(value[-2:])
    name, mask = _EXACT[kind]
    return name, int.from_bytes(value), mask
