"""Inputs for the readers of logs. Each function turns any octets into a file that its reader takes."""

import struct
from binascii import crc_hqx

_MIRROR = bytes(int(f"{octet:08b}"[::-1], 2) for octet in range(256))
_BETWEEN_ITEMS = b"<item>"
_LAYERS = ("ip", "ipv6", "udp", "sctp", "gtp", "s1ap", "nas-eps", "lte_rrc", "esp", "icmp", "exported_pdu", "data")
_RRC_HEADER = "1b" + "00" * 13 + "09" + "00" * 4

AMARISOFT_SEEDS = [
    b"10:00:00.000 [NAS] DL 0001 EMM: Open\n        0000:  0f 82" + b" " * 45 + b"..\n        Fields\n",
    b"10:00:00.000 [GTPU] TO [::1]:2152 G-PDU TEID=0x1 SDU_len=58: IP\n        0000:  30 ff 00 3a\n        ...\n",
    b"# Started on 2024-04-09 10:00:00\n23:59:59.999 [S1AP] FROM 10.0.0.1:36412 x\n        0000:  00 0b 40 00\n        {}\n",
    b"1.000 [RRC] UL 0002 01 DCCH: x\n  { message c1: ulInformationTransfer: { criticalExtensions c1:\n"
    b"  ulInformationTransfer-r8: { dedicatedInfoType dedicatedInfoNAS: '0F83'H } } }\n"
    b"1.001 [RRC] -  0002 01 Changing UE_ID to 0x1\n",
]
DIAG_SEEDS = [
    _BETWEEN_ITEMS.join(map(bytes.fromhex, items))
    for items in (["ecb0010905000f8406", "edb0010905000f85000000000000"], [f"c0b0{_RRC_HEADER}05000800107c10"])
]


def amarisoft(data: bytes) -> bytes:
    return b"# lteenb version 2024-03-15\n" + data


def dlf(data: bytes) -> bytes:
    """Each part of the input is a log code and a body."""
    return b"".join(_items(data))


def qmdl(data: bytes) -> bytes:
    """The same in frames with a good CRC, and then the input as it is."""
    frames = []
    for item in _items(data):
        frame = b"\x10\0" + item[:2] + item
        frame += (crc_hqx(frame.translate(_MIRROR), 0xFFFF) ^ 0xFFFF).to_bytes(2).translate(_MIRROR)
        frames.append(frame.replace(b"\x7d", b"\x7d\x5d").replace(b"\x7e", b"\x7d\x5e") + b"\x7e")
    return b"".join(frames) + data


def tree(data: bytes) -> dict:
    """A frame as tshark prints it. Its first octets choose the layers, and where in the frame each lies."""
    names, layers = [], {"frame_raw": [data.hex(), 0, len(data)]}
    for kind, start, size in struct.iter_unpack("3B", data[:15].ljust(15)):
        names.append(_LAYERS[kind % len(_LAYERS)])
        start %= len(data) + 1
        layers.setdefault(f"{names[-1]}_raw", []).append([data[start : start + size].hex(), start, size])
    return {"frame": {"frame.protocols": ":".join(names)}, **layers}


def _items(data: bytes) -> list[bytes]:
    parts = [b"\x93\xb1"] * 3 + [part[:9000] for part in data.split(_BETWEEN_ITEMS) if len(part) > 1]
    return [struct.pack("<H2sQ", 10 + len(part), part[:2], at << 20) + part[2:] for at, part in enumerate(parts)]
