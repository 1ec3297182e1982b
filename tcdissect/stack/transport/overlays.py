"""The tunnels in which data centres and mirror ports carry S1 and N3. Each function finds the frame inside one."""

from collections.abc import Callable

Inner = tuple[int, int]
"""The EtherType of what is inside, and where it starts."""
Opener = Callable[[bytes, int], Inner | None]
"""Takes the octets and where the tunnel's header starts. It gives None for a form that it does not know."""

IPV4, IPV6, MPLS, ETHERNET = 0x0800, 0x86DD, 0x8847, 0x6558
_ERSPAN_2, _ERSPAN_3 = 0x88BE, 0x22EB
_GRE_CHECKSUM, _GRE_KEY, _GRE_SEQUENCE, _GRE_ROUTING_AND_VERSION = 0x8000, 0x2000, 0x1000, 0x4007
_VXLAN_NEXT_PROTOCOL = 0x04
_TZSP_PADDING, _TZSP_END = 0, 1


def _gre(data: bytes, at: int) -> Inner | None:
    """RFC 2784 and RFC 2890, with the three types of ERSPAN."""
    flags, kind = int.from_bytes(data[at : at + 2]), int.from_bytes(data[at + 2 : at + 4])
    if flags & _GRE_ROUTING_AND_VERSION:
        return None
    at += 4 + 4 * (flags & (_GRE_CHECKSUM | _GRE_KEY | _GRE_SEQUENCE)).bit_count()
    if kind == _ERSPAN_2:  # Type I has the same number, and neither a sequence number nor a header.
        return ETHERNET, at + (8 if flags & _GRE_SEQUENCE else 0)
    if kind == _ERSPAN_3:
        last = int.from_bytes(data[at + 10 : at + 12])
        return IPV4 if last >> 10 & 0x1F == 2 else ETHERNET, at + 12 + 8 * (last & 1)
    return kind, at


def _vxlan(data: bytes, at: int) -> Inner | None:
    """RFC 7348, and its generic protocol extension."""
    if not data[at] & _VXLAN_NEXT_PROTOCOL:
        return ETHERNET, at + 8
    kind = {1: IPV4, 2: IPV6, 3: ETHERNET}.get(data[at + 3])
    return (kind, at + 8) if kind else None


def _geneve(data: bytes, at: int) -> Inner | None:
    """RFC 8926."""
    return None if data[at] >> 6 else (int.from_bytes(data[at + 2 : at + 4]), at + 8 + 4 * data[at])


def _tzsp(data: bytes, at: int) -> Inner | None:
    """What the packet sniffer of a MikroTik router sends."""
    if data[at] != 1 or data[at + 2 : at + 4] != b"\0\1":
        return None
    at += 4
    while data[at] != _TZSP_END:
        at += 1 if data[at] == _TZSP_PADDING else 2 + data[at + 1]
    return ETHERNET, at + 1


def looks_like_vxlan(data: bytes, at: int) -> bool:
    """For a port other than the usual ones."""
    return data.startswith(b"\x08\0\0\0", at) and data.startswith((b"\x08\x00\x45", b"\x86\xdd\x60"), at + 20)


VXLAN: tuple[str, Opener] = ("VXLAN", _vxlan)
BY_PROTOCOL: dict[int, tuple[str, Opener]] = {
    4: ("IP in IP", lambda data, at: (IPV4, at)),
    41: ("IP in IP", lambda data, at: (IPV6, at)),
    47: ("GRE", _gre),
}
BY_PORT: dict[int, tuple[str, Opener]] = {
    **dict.fromkeys((4789, 4790, 8472), VXLAN),
    4754: ("GRE", _gre),
    6081: ("Geneve", _geneve),
    6635: ("MPLS in UDP", lambda data, at: (MPLS, at)),
    37008: ("TZSP", _tzsp),
}
UNREAD_PROTOCOLS = {50: "IPsec ESP", 97: "EtherIP", 115: "L2TP"}
UNREAD_PORTS = {1194: "OpenVPN", 1701: "L2TP", 4500: "IPsec ESP", 51820: "WireGuard", 51871: "WireGuard"}
