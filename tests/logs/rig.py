"""Writes logs as logs are laid out, from the samples and from octets given in the tests."""

import struct
from pathlib import Path

import dpkt

from tcdissect import api

SAMPLES = Path(__file__).resolve().parents[2] / "samples"
RIGHT, FLIPPED = SAMPLES / "srsran-mode-a-s1.pcapng", SAMPLES / "srsran-mode-b-flipped-octet.pcapng"
CORES = (bytes([127, 0, 1, 100]), bytes([198, 51, 100, 3]))
"""Where the uplink tunnels end in the recordings."""
HEADER = (
    "# lteenb version 2024-03-15\n# Licensed to 'Secret Lab'\n# CFG=H4sIAsecret\n# Started on 2024-04-09 10:00:00\n"
)


def judged(tmp_path, content, name="log", **options):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return api.judge([str(path)], **options)


def rules(result):
    return {finding.rule for finding in result.findings if finding.severity == result.verdict}


def counts(result):
    loops = [(loop.downlink, loop.expected, loop.uplink, loop.matched) for ue in result.ues for loop in ue.loops]
    return result.verdict, rules(result), loops, [message.hex for ue in result.ues for message in ue.messages]


def ethernet_frames(sample):
    with sample.open("rb") as file:
        return list(dpkt.pcapng.Reader(file))


# Amarisoft


def dump(octets, most=None):
    shown, lines = octets[:most], []
    for at in range(0, len(shown), 16):
        row = shown[at : at + 16]
        digits = f"{row[:8].hex(' ')}  {row[8:].hex(' ')}"
        lines.append(f"        {at:04x}:  {digits:48}  {''.join(chr(o) if 32 <= o < 127 else '.' for o in row)}\n")
    return "".join(lines) + "        ...\n" * (0 < len(shown) < len(octets))


def record(seconds, line, octets=b"", most=None, text=""):
    hours, rest = divmod(round(seconds * 1000) % 86_400_000, 3_600_000)
    return f"{hours:02}:{rest // 60_000:02}:{rest % 60_000 / 1000:06.3f} {line}\n{dump(octets, most)}{text}"


def amarisoft(sample, *, in_mme=False, start=36_000, gtpu_size=None, s1ap_size=None, layer="S1AP"):
    """The S1 capture as the eNB, or the MME, would have logged it."""
    frames, parts = ethernet_frames(sample), [HEADER]
    for time, frame in frames:
        seconds, payload = start + time - frames[0][0], frame[34:]
        up = int.from_bytes(payload[2:4]) in (36412, 38412) if frame[23] == 132 else frame[30:34] in CORES
        way, peer = "TO" if up != in_mme else "FROM", "127.0.1.1" if in_mme else "127.0.1.100"
        if frame[23] == 17:
            pdu = payload[8:]
            title = f"G-PDU TEID=0x{pdu[4:8].hex()} SDU_len={len(pdu) - 8}: IP/UDP 192.0.2.1:7 > 172.16.0.2:9"
            parts.append(record(seconds, f"[GTPU] {way} {peer}:2152 {title}", pdu, gtpu_size))
        chunks = payload[12:] if frame[23] == 132 else b""
        while size := int.from_bytes(chunks[2:4]):
            if chunks[0] == 0:
                line = f"[{layer}] {way} {peer}:36412 A title"
                parts.append(record(seconds, line, chunks[16:size], s1ap_size, "        initiatingMessage: {}\n"))
            chunks = chunks[size + -size % 4 :]
    return "".join(parts)


def rrc_text(seconds, way, values, ue=1, channel="DCCH"):
    return record(seconds, f"[RRC] {way} {ue:04x} 01 {channel}: A title", text=f"        {{ message {values} }}\n")


def transfer(way, nas):
    name, ident = f"{way.lower()}InformationTransfer", "rrc-TransactionIdentifier 0, " * (way == "DL")
    return (
        f"c1: {name}: {{ {ident}criticalExtensions c1: {name}-r8: {{ dedicatedInfoType dedicatedInfoNAS: '{nas}'H }} }}"
    )


# Qualcomm


def item(seconds, code, body):
    return struct.pack("<HHQ", 12 + len(body), code, round((1.4e9 + seconds) * 800) << 16) + body


def nas_item(seconds, uplink, message):
    octets = bytes.fromhex(message)
    code = (0xB0E2 if octets[0] & 0xF == 2 else 0xB0EC) + uplink
    return item(seconds, code, b"\x01\x09\x05\x00" + octets + bytes(6 * uplink))


def crc_x25(data):
    crc = 0xFFFF
    for octet in data:
        crc ^= octet
        for _ in range(8):
            crc = crc >> 1 ^ (0x8408 if crc & 1 else 0)
    return crc ^ 0xFFFF


def framed(log_item, sim=None):
    frame = b"\x10\0" + log_item[:2] + log_item
    if sim is not None:
        frame = b"\x98\x01\0\0" + sim.to_bytes(4, "little") + frame
    frame += crc_x25(frame).to_bytes(2, "little")
    return frame.replace(b"\x7d", b"\x7d\x5d").replace(b"\x7e", b"\x7d\x5e") + b"\x7e"


DATA = "5200eb00047e7d5e01"
"""ESM DATA TRANSPORT, with octets that the framing must escape."""


def mode_g(echoes, start=0.0):
    """Seconds, uplink, NAS. The loop asks for two repetitions (TS 36.509 6.1)."""
    opening = [(0, "5201c101090504746573740501c0000209"), (1, "5200c2"), (0, "0f8406"), (1, "0f85")]
    steps = [*opening, (0, "0f80060200"), (1, "0f81"), (0, DATA), *[(1, DATA)] * echoes]
    closing = [(0, "0f82"), (1, "0f83"), (0, "0f86"), (1, "0f87")]
    return [
        (start + at / 10, *step) for first, part in ((0, steps), (80, closing)) for at, step in enumerate(part, first)
    ]
