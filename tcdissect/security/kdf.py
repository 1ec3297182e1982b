"""The EPS key hierarchy (TS 33.401 annex A)."""

import hmac
from enum import IntEnum


class Purpose(IntEnum):
    """What a key protects: the algorithm type distinguishers of table A.7-1."""

    NAS_ENC = 1
    NAS_INT = 2
    RRC_ENC = 3
    RRC_INT = 4
    UP_ENC = 5


def kasme(ck: bytes, ik: bytes, plmn: bytes, sqn_xor_ak: bytes) -> bytes:
    """KASME (A.2). `plmn` is the serving network's identity in the three octets that NAS gives it."""
    return _derive(ck + ik, 0x10, plmn, sqn_xor_ak)


def kenb(kasme: bytes, uplink_count: int) -> bytes:
    """KeNB (A.3), from an uplink NAS COUNT."""
    return _derive(kasme, 0x11, uplink_count.to_bytes(4))


def next_hop(kasme: bytes, previous: bytes) -> bytes:
    """NH (A.4). `previous` is the initial KeNB for the first of a chain, and the NH before for the rest."""
    return _derive(kasme, 0x12, previous)


def kenb_star(key: bytes, pci: int, earfcn: int) -> bytes:
    """KeNB* (A.5), from KeNB or NH and the target cell's physical identity and downlink EARFCN."""
    return _derive(key, 0x13, pci.to_bytes(2), earfcn.to_bytes(2 if earfcn <= 0xFFFF else 3))


def algorithm_key(key: bytes, purpose: Purpose, algorithm: int) -> bytes:
    """The 128-bit key of one algorithm (A.7), from KASME for NAS and from KeNB for the rest."""
    return _derive(key, 0x15, bytes([purpose]), bytes([algorithm]))[16:]


def _derive(key: bytes, function_code: int, *parameters: bytes) -> bytes:
    """The generic derivation of TS 33.220 B.2."""
    text = bytes([function_code]) + b"".join(parameter + len(parameter).to_bytes(2) for parameter in parameters)
    return hmac.digest(key, text, "sha256")
