"""The key hierarchies of EPS (TS 33.401 annex A) and 5GS (TS 33.501 annex A)."""

import hmac
from enum import IntEnum


class Purpose(IntEnum):
    """What a key protects: the algorithm type distinguishers of table A.7-1."""

    NAS_ENC = 1
    NAS_INT = 2
    RRC_ENC = 3
    RRC_INT = 4
    UP_ENC = 5
    UP_INT = 6


def kasme(ck: bytes, ik: bytes, plmn: bytes, sqn_xor_ak: bytes) -> bytes:
    """KASME (A.2). `plmn` is the serving network's identity in the three octets that NAS gives it."""
    return _derive(ck + ik, 0x10, plmn, sqn_xor_ak)


def kenb(kasme: bytes, uplink_count: int) -> bytes:
    """KeNB (A.3), from an uplink NAS COUNT."""
    return _derive(kasme, 0x11, uplink_count.to_bytes(4))


def next_hop(root: bytes, previous: bytes, five_g: bool = False) -> bytes:
    """NH, from KASME (A.4) or KAMF (33.501 A.10). `previous` is the NH before, or the initial KeNB or KgNB."""
    return _derive(root, 0x6F if five_g else 0x12, previous)


def kenb_star(key: bytes, pci: int, earfcn: int) -> bytes:
    """KeNB* (A.5), from KeNB or NH and the target cell's physical identity and downlink EARFCN."""
    return _derive(key, 0x13, pci.to_bytes(2), earfcn.to_bytes(2 if earfcn <= 0xFFFF else 3))


def algorithm_key(key: bytes, purpose: Purpose, algorithm: int, five_g: bool = False) -> bytes:
    """The 128-bit key of one algorithm (A.7; 33.501 A.8): from KASME or KAMF for NAS, else from KeNB or KgNB."""
    return _derive(key, 0x69 if five_g else 0x15, bytes([purpose]), bytes([algorithm]))[16:]


def s_kgnb(key: bytes, counter: int, five_g: bool = False) -> bytes:
    """The secondary node's key, from the master's: S-KgNB in EN-DC (A.15), and KSN under a 5GC (33.501 A.16)."""
    return _derive(key, 0x79 if five_g else 0x1C, counter.to_bytes(2))


def serving_network_name(mcc: str, mnc: str) -> str:
    """As TS 24.501 9.12.1 spells it."""
    return f"5G:mnc{mnc:0>3}.mcc{mcc}.3gppnetwork.org"


def kausf(ck: bytes, ik: bytes, network: str, sqn_xor_ak: bytes) -> bytes:
    """KAUSF for 5G AKA (33.501 A.2)."""
    return _derive(ck + ik, 0x6A, network.encode(), sqn_xor_ak)


def kseaf(kausf: bytes, network: str) -> bytes:
    """KSEAF (33.501 A.6)."""
    return _derive(kausf, 0x6C, network.encode())


def kamf(kseaf: bytes, imsi: str, abba: bytes) -> bytes:
    """KAMF (33.501 A.7), for a SUPI that is an IMSI."""
    return _derive(kseaf, 0x6D, imsi.encode(), abba)


def kgnb(kamf: bytes, uplink_count: int) -> bytes:
    """KgNB for 3GPP access (33.501 A.9), from an uplink NAS COUNT."""
    return _derive(kamf, 0x6E, uplink_count.to_bytes(4), b"\x01")


def kgnb_star(key: bytes, pci: int, arfcn: int) -> bytes:
    """KNG-RAN* for a target gNB (33.501 A.11), from KgNB or NH, the cell's physical identity and its SSB's ARFCN."""
    return _derive(key, 0x70, pci.to_bytes(2), arfcn.to_bytes(3))


def _derive(key: bytes, function_code: int, *parameters: bytes) -> bytes:
    """The generic derivation of TS 33.220 B.2."""
    text = bytes([function_code]) + b"".join(parameter + len(parameter).to_bytes(2) for parameter in parameters)
    return hmac.digest(key, text, "sha256")
