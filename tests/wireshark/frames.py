"""NAS messages in each framing that Wireshark reads, and TC messages to put in them."""

import struct
from pathlib import Path
from random import Random

from tcdissect import tc
from tcdissect.synth import wire

ROOT = Path(__file__).resolve().parents[2]
SAMPLES = ROOT / "samples"
RAW_IP, MAC_LINK, NAS_LINK, UDP_LINK, S1AP_LINK, EXPORTED = 101, 147, 148, 149, 150, 252
NAS_5GS_LINK, NGAP_LINK = 151, 152
ENB, MME = bytes([10, 0, 0, 1]), bytes([10, 0, 0, 2])
_RIGHT = """
    0f8000060140022f801f 0f80012d 0f8002a50d1b 0f80030005002301c400 0f8004030011c8 0f80040702563412efcdab 0f80053412
    0f8006850a 0f80077fc8 0f8008 0f8406 0f8805 0f8affffffff 0f8bb02b35cb40eb84d287c03036ee7f 0f9003 0f9100008000
    0f8b8000000000000000000000000000 0f8d0000040000000701040000000102040000000203040000000f 0f910302a14da3be3039
    0fac01 0f800000 0f800003014022 0fa003 0fa600 0fa60100f110 0fa60221635402 0fa601000000 0fa802 0fa401 0f8002010280
"""


def pcap(link, frames, step=0.02, order="<", snap=65535):
    out = struct.pack(order + "IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, snap, link)
    for index, frame in enumerate(frames):
        seconds, fraction = divmod(round(index * step * 1e6), 10**6)
        out += struct.pack(order + "IIII", 1_700_000_000 + seconds, fraction, len(frame[:snap]), len(frame))
        out += frame[:snap]
    return out


def block(kind, body, options=(), order="<"):
    """A pcapng block."""
    body += bytes(-len(body) % 4)
    for code, value in options:
        body += struct.pack(order + "HH", code, len(value)) + value + bytes(-len(value) % 4)
    body += bytes(4) if options else b""
    return struct.pack(order + "II", kind, len(body) + 12) + body + struct.pack(order + "I", len(body) + 12)


def section(options=(), order="<"):
    return block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), options, order)


def interface(link, options=(), order="<"):
    return block(1, struct.pack(order + "HHI", link, 0, 0), options, order)


def packet(data, stamp=0, options=(), number=0, order="<"):
    head = struct.pack(order + "IIIII", number, *divmod(stamp, 2**32), len(data), len(data))
    return block(6, head + data, options, order)


def commented(*comments):
    """A capture with one empty IP packet for each comment."""
    data = wire.ipv4(ENB, MME, 253, 0, b"")
    return section() + interface(RAW_IP) + b"".join(packet(data, 0, [(1, text)]) for text in comments)


def protected(message, number=1, header=2, mac=b"\x11\x22\x33\x44"):
    body = bytes.fromhex(message) if isinstance(message, str) else message
    return bytes([header << 4 | 7]) + mac + bytes([number % 256]) + body


def security_mode_command(cipher):
    return protected(bytes([7, 0x5D, cipher << 4 | 2, 0, 2, 0xF0, 0x70]), 0, header=3)


def attach_accept(tmsi):
    esm = "5201c101090706737273" + "61706e0501ac100002"
    return protected(f"0742013e060000f1100007{len(esm) // 2:04x}{esm}500bf600f11000011a{tmsi:08x}")


def goes_up(nas):
    body = nas[6:] if nas[0] & 15 == 7 and nas[0] >> 4 else nas
    return len(body) > 1 and body[0] & 15 == 15 and body[1] in tc.BY_TYPE and tc.BY_TYPE[body[1]].uplink


def _sized(value):
    """A PER length, and the value."""
    return (len(value).to_bytes() if len(value) < 128 else (0x8000 | len(value)).to_bytes(2)) + value


def _s1ap(procedure, elements):
    listed = b"".join(struct.pack(">HB", number, 0) + _sized(value) for number, value in elements)
    return bytes([0, procedure, 0x40]) + _sized(b"\0" + len(elements).to_bytes(2) + listed)


def s1ap(nas, ue=1, up=None, mme_id=None):
    """Uplink or Downlink NAS Transport."""
    up = goes_up(nas) if up is None else up
    return _s1ap(13 if up else 11, [(0, bytes([0, mme_id or ue])), (8, bytes([0, ue])), (26, _sized(nas))])


def ngap(nas, ue=1, up=False):
    """The same in NGAP, whose PDUs have the same frame."""
    return _s1ap(46 if up else 4, [(10, bytes([0, ue])), (85, bytes([0, ue])), (38, _sized(nas))])


def initial_ue_message(ue, tmsi):
    """A SERVICE REQUEST from idle."""
    return _s1ap(12, [(8, bytes([0, ue])), (26, _sized(b"\xc7\x05\x12\x34")), (96, b"\x06\x80" + tmsi.to_bytes(4))])


def sctp(pdus, tsn=1):
    """One IP packet with a DATA chunk for each S1AP PDU."""
    chunks = b"".join(
        struct.pack(">BBHIHHI", 0, 3, 16 + len(pdu), tsn + index, 1, tsn + index, 18) + pdu + bytes(-len(pdu) % 4)
        for index, pdu in enumerate(pdus)
    )
    return wire.ipv4(MME, ENB, wire.SCTP, tsn, struct.pack(">HHII", 36412, 36412, 1, 0) + chunks)


def rrc(nas):
    """ULInformationTransfer or DLInformationTransfer in unaligned PER."""
    head = "0100100000" + "0" if goes_up(nas) else "0000100000" + "000"
    bits = head + "".join(f"{octet:08b}" for octet in _sized(nas))
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


def gsmtap(kind, sub_type, payload):
    header = struct.pack(">BBBBHbbIBBBB", 2, 4, kind, 0, 0, 0, 0, 0, sub_type, 0, 0, 0)
    return wire.ipv4(ENB, MME, wire.UDP, 0, wire.udp(4729, 4729, header + payload))


def exported(name, payload):
    name = name.encode() + bytes(-len(name) % 4)
    return struct.pack(">HH", 12, len(name)) + name + bytes(4) + payload


def mac(nas, number, rnti=70):
    """A MAC PDU with one whole RLC AM PDU on SRB1, behind the context of link type 147."""
    context = struct.pack(">BBBBHBHB", 1, not goes_up(nas), 3, 2, rnti, 3, rnti, 1)
    return context + b"\x01" + (0x8000 | number).to_bytes(2) + bytes([number % 32]) + rrc(nas) + bytes(4)


def faults_of(message):
    """A 5G message whose layout is not known is not malformed."""
    return [] if message.unconfirmed else message.problems


def odd_messages(count, seed=36509):
    """Right messages, every truncation of them, and random changes to them. All have the TC discriminator."""
    random = Random(seed)
    right = [bytes.fromhex(text) for text in _RIGHT.split()]
    right.append(bytes.fromhex("0f9100008001" + "80020003" * 7))
    right.append(bytes.fromhex("0f80001b" + "000800" * 9))
    messages = [message[:size] for message in right for size in range(1, len(message) + 1)]
    for _ in range(count):
        changed = bytearray(random.choice(right) + random.randbytes(random.choice((0, 0, 0, 1, 4))))
        for _ in range(random.randint(1, 3)):
            changed[random.randrange(1, len(changed))] = random.choice((random.randrange(256), random.randrange(9)))
        changed[0] |= random.choice((0, 0, 0, 0, random.randrange(16))) << 4
        messages.append(bytes(changed))
    messages += [bytes([15, kind]) + random.randbytes(size) for kind in tc.BY_TYPE for size in (0, 1, 4, 14)]
    return list(dict.fromkeys(messages))
