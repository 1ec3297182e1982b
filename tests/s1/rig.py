"""Takes the recorded S1 samples apart with dpkt, and puts them together again as other rigs would have written them."""

import struct
from pathlib import Path

import dpkt

SAMPLES = Path(__file__).resolve().parents[2] / "samples"
RIGHT = SAMPLES / "srsran-mode-a-s1.pcapng"
"""60 echoes in mode A."""
FLIPPED = SAMPLES / "srsran-mode-b-flipped-octet.pcapng"
"""40 echoes in mode B, of which frame 63 is wrong."""
ENB = bytes([127, 0, 1, 1])


def ip_packets(path=RIGHT):
    """The time and the IPv4 packet of each frame."""
    with path.open("rb") as file:
        return [(float(time), frame[14:]) for time, frame in dpkt.pcapng.Reader(file)]


def is_gtp(packet):
    return packet[9] == 17


def is_uplink(packet):
    return packet[12:16] == ENB


def with_payload(packet, payload, ident=None, fragment=0):
    """The same IPv4 header before another payload."""
    ident = packet[4:6] if ident is None else ident.to_bytes(2)
    return packet[:2] + (20 + len(payload)).to_bytes(2) + ident + fragment.to_bytes(2) + packet[8:20] + payload


def with_gtp(packet, flags=0x30, optional=b"", sdu=None):
    body = optional + (packet[36:] if sdu is None else sdu)
    gtp = struct.pack(">BBH", flags, 0xFF, len(body)) + packet[32:36] + body
    return with_payload(packet, packet[20:24] + struct.pack(">HH", 8 + len(gtp), 0) + gtp)


def as_ipv6(packet):
    source, destination = (bytes.fromhex("20010db8") + bytes(8) + packet[at : at + 4] for at in (12, 16))
    return struct.pack(">IHBB", 6 << 28, len(packet) - 20, packet[9], 64) + source + destination + packet[20:]


def chunks(packet):
    found, at = [], 32
    while at < len(packet):
        size = int.from_bytes(packet[at + 2 : at + 4])
        found.append(packet[at : at + size])
        at += size + -size % 4
    return found


def with_chunks(packet, parts):
    return with_payload(packet, packet[20:32] + b"".join(part + bytes(-len(part) % 4) for part in parts))


def pcap(frames, link=101, order="<", nano=False, snap=65535):
    out = struct.pack(order + "IHHiIII", 0xA1B23C4D if nano else 0xA1B2C3D4, 2, 4, 0, 0, snap, link)
    for time, data in frames:
        stamp = divmod(round(time * 10**6) * (1000 if nano else 1), 10**9 if nano else 10**6)
        out += struct.pack(order + "IIII", *stamp, min(len(data), snap), len(data)) + data[:snap]
    return out


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    return struct.pack(order + "II", kind, len(body) + 12) + body + struct.pack(order + "I", len(body) + 12)


def section(order="<"):
    return block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)


def interface(link, order="<", resolution=6, offset=0):
    options = struct.pack(order + "HHB3xHHqI", 9, 1, resolution, 14, 8, offset, 0)
    return block(1, struct.pack(order + "HHI", link, 0, 0) + options, order)


def enhanced(index, ticks, data, order="<"):
    return block(6, struct.pack(order + "IIIII", index, ticks >> 32, ticks % 2**32, len(data), len(data)) + data, order)
