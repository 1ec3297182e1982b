"""Octets for the tests, written from the specifications and from Wireshark's framings, with no help from the stack."""

import struct

from pycrate_asn1dir import RRCLTE


def bits(*fields):
    """Packs (value, width) pairs, and pads them to whole octets."""
    text = "".join(f"{value:0{width}b}" for value, width in fields)
    text += "0" * (-len(text) % 8)
    return int(text, 2).to_bytes(len(text) // 8)


def rlc_data(form, sn, pieces, continues=False, unfinished=False, offset=None, last=False):
    """`form` is (am, bits of the SN, bits of a length indicator). TS 36.322 6.2.1.3 to 6.2.1.5."""
    am, sn_bits, li_bits = form
    middle = [(continues, 1), (unfinished, 1), (len(pieces) > 1, 1)]
    if not am:
        fields = [*([(0, 3)] if sn_bits == 10 else []), *middle, (sn, sn_bits)]
    else:
        fields = [(1, 1), (offset is not None, 1), (1, 1), *middle]
        fields += [(sn, 10)] if sn_bits == 10 else [(last, 1), (0, 1), (sn, 16)]
        if offset is not None:
            fields += [(last, 1), (offset, 15)] if sn_bits == 10 else [(offset, 16)]
    for index, piece in enumerate(pieces[:-1]):
        fields += [(index < len(pieces) - 2, 1), (len(piece), li_bits)]
    return bits(*fields) + b"".join(pieces)


def rlc_status(sn_bits, ack, nacks=()):
    """A NACK is a number, or a number and two offsets."""
    fields = [(0, 4), (ack, sn_bits), (bool(nacks), 1)]
    for index, nack in enumerate(nacks):
        sn, *offsets = nack if isinstance(nack, tuple) else (nack,)
        fields += [(sn, sn_bits), (index < len(nacks) - 1, 1), (bool(offsets), 1)]
        fields += [(offset, 15 if sn_bits == 10 else 16) for offset in offsets]
    return bits(*fields)


def pdcp_header(sn_bits, count, data=True):
    """TS 36.323 6.2.2 to 6.2.4."""
    return bits((data, 1), (count % 2**sn_bits, sn_bits | 7))


def mac_pdu(*sdus, elements=()):
    """Control elements of fixed size, then SDUs, each as (LCID, octets), then padding."""
    header = b"".join(bytes([0x20 | lcid]) for lcid, _ in elements)
    for lcid, sdu in sdus:
        length = bytes([len(sdu)]) if len(sdu) < 128 else (0x8000 | len(sdu)).to_bytes(2)
        header += bytes([0x20 | lcid]) + length
    return header + b"\x1f" + b"".join(octets for _, octets in (*elements, *sdus)) + bytes(3)


def mac_context(uplink, rnti, kind=3, ue=0, nb_iot=False, more=b"", tdd=False):
    return struct.pack(">3BBHBHBB", 1 + tdd, not uplink, kind, 2, rnti, 3, ue, 15, nb_iot) + more + b"\x01"


def rrc(name, choice, value, nb_iot=False):
    """`name` is the class, such as DL_DCCH. `choice` is the message, or the path to it."""
    module = RRCLTE.NBIOT_RRC_Definitions if nb_iot else RRCLTE.EUTRA_RRC_Definitions
    for step in reversed(("c1", choice) if isinstance(choice, str) else choice):
        value = (step, value)
    return getattr(module, f"{name}_Message{'_NB' * nb_iot}").to_uper({"message": value})


def udp(payload, port):
    return struct.pack(">HHHH", 50000, port, 8 + len(payload), 0) + payload


def ipv4(payload, protocol=17, ident=0):
    header = struct.pack(">BxHHxxBB", 0x45, 20 + len(payload), ident, 64, protocol), bytes([10, 0, 0, 1, 10, 0, 0, 2])
    checksum = -int.from_bytes(header[0] + header[1]) % 0xFFFF
    return header[0] + checksum.to_bytes(2) + header[1] + payload


def ethernet(payload, port):
    return bytes(12) + b"\x08\x00" + ipv4(udp(payload, port))


def gsmtap2(kind, subtype, payload, uplink=False):
    return struct.pack(">BBBxH6xB3x", 2, 4, kind, 0x4000 * uplink, subtype) + payload


def gsmtap3(kind, subtype, payload, items=((2, b"\0\1\4\xe2"),)):
    metadata = b"".join(struct.pack(">HH", tag, len(value)) + value for tag, value in items) + b"\xff\xfe"
    return struct.pack(">BxHHH", 3, -(-(8 + len(metadata)) // 4), kind, subtype) + metadata + payload


def exported(name, payload, items=(), tag=12):
    name = name.encode() + bytes(-len(name) % 4)
    return b"".join(struct.pack(">HH", t, len(v)) + v for t, v in ((tag, name), *items, (0, b""))) + payload


def pcap(link_type, frames):
    """`frames` are (time, octets), or (time, octets, original size)."""
    out = [struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 262144, link_type)]
    for time, data, *size in frames:
        seconds, micro = divmod(round(time * 1e6), 10**6)
        out.append(struct.pack("<IIII", 1_700_000_000 + seconds, micro, len(data), *(size or [len(data)])) + data)
    return b"".join(out)
