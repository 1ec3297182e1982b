"""Inputs for the readers of logs. Each function turns any octets into a file that its reader takes."""

import struct
from binascii import crc_hqx

from tests.logs import rig

_MIRROR = bytes(int(f"{octet:08b}"[::-1], 2) for octet in range(256))
_BETWEEN_ITEMS = b"<item>"
_LAYERS = ("ip", "ipv6", "udp", "sctp", "gtp", "s1ap", "nas-eps", "lte_rrc", "esp", "icmp", "exported_pdu", "data")
_RRC_HEADER = "1b" + "00" * 13 + "09" + "00" * 4

_RECONFIGURATION = (
    "c1: rrcConnectionReconfiguration: { rrc-TransactionIdentifier 0, criticalExtensions c1: "
    "rrcConnectionReconfiguration-r8: { dedicatedInfoNASList { '0F82'H }, radioResourceConfigDedicated { "
    "drb-ToAddModList { { drb-Identity 1, pdcp-Config { rlc-AM { statusReportRequired TRUE }, "
    "headerCompression notUsed: NULL } } } } } }"
)
_G_PDU = "[GTPU] TO [::1]:2152 G-PDU TEID=0x1 SDU_len=58: IP"
AMARISOFT_SEEDS = [
    text.encode()
    for text in (
        rig.record(36_000, "[NAS] DL 0001 EMM: Open", b"\x0f\x82", text="        Fields\n"),
        rig.record(36_000, "[NAS] UL 0001 5GMM: Complete", bytes.fromhex("7e0200000000017e005e"), most=8),
        rig.record(36_000, _G_PDU, b"\x30\xff\x00\x3a" + bytes(62), most=20) + rig.record(36_000, _G_PDU),
        "# Started on 2024-04-09 10:00:00\n"
        + rig.record(86_399.999, "[S1AP] FROM 10.0.0.1:36412 x", bytes.fromhex("000a4003000000"), text="        {}\n")
        + rig.record(0, "[PHY] UL 0001 PUSCH"),
        rig.record(1, "[RRC] DL 0001 01 DCCH: x", bytes.fromhex("0800107c10")) + "stray\n" + rig.dump(b"ab"),
        rig.rrc_text(1, "UL", rig.transfer("UL", "0F83"), 2) + rig.record(1, "[RRC] -  0002 01 Changing UE_ID to 0x1"),
        rig.rrc_text(1, "DL", _RECONFIGURATION),
        rig.rrc_text(1, "DL", "c1: x: { dedicatedNAS-Message '7E0054'H, y '01'B }", channel="DCCH-NR"),
    )
]
DIAG_SEEDS = [
    _BETWEEN_ITEMS.join(map(bytes.fromhex, items))
    for items in (
        ["ecb0010905000f8406", "edb0010905000f85000000000000"],
        [f"c0b0{_RRC_HEADER}05000800107c10"],
        [f"c0b01e{_RRC_HEADER[2:]}02000000010800", f"c0b01e{_RRC_HEADER[2:]}0300000007107c10"],
        ["eab00109050027000000000107 5e", "21b809"],
    )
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
    parts = [b"\x93\xb1"] * 3 + [part[:9000] for part in data.split(_BETWEEN_ITEMS)[:8] if len(part) > 1]
    return [struct.pack("<H2sQ", 10 + len(part), part[:2], at << 20) + part[2:] for at, part in enumerate(parts)]
