"""The sending side of PDCP (TS 36.323, TS 38.323)."""

from typing import NamedTuple

from tcdissect.security import algorithms, kdf


class AsSecurity(NamedTuple):
    """KeNB, KgNB or S-KgNB, and the algorithms in force under it."""

    root: bytes = bytes(32)
    ciphering: int = algorithms.NULL
    integrity: int = algorithms.NULL
    nr: bool = False

    def mac(self, count: int, bearer: int, downlink: bool, data: bytes, signalling: bool = True) -> bytes:
        purpose = kdf.Purpose.RRC_INT if signalling else kdf.Purpose.UP_INT
        key = kdf.algorithm_key(self.root, purpose, self.integrity, self.nr)
        return algorithms.mac(self.integrity, key, count, bearer, downlink, data)


class Format(NamedTuple):
    """The data PDUs of one direction of a radio bearer."""

    signalling: bool
    sn_bits: int
    integrity: bool = True
    sdap_header: bool = False
    """The SDU's first octet stays unciphered (TS 38.323 5.8)."""


class PdcpSender:
    """One direction of a radio bearer."""

    def __init__(self, identity: int, form: Format, uplink: bool, security: AsSecurity) -> None:
        self.count = 0
        self.unconfirmed: dict[int, bytes] = {}
        """By COUNT, the SDUs of an AM DRB that are to be sent again after a handover."""
        self._form = form
        self._bearer = identity - 1
        self._downlink = not uplink
        self.secure(security)

    def secure(self, security: AsSecurity) -> None:
        self._security = security
        purpose = kdf.Purpose.RRC_ENC if self._form.signalling else kdf.Purpose.UP_ENC
        key = kdf.algorithm_key(security.root, purpose, security.ciphering, security.nr)
        self._cipher = algorithms.BearerCipher(security.ciphering, key, self._bearer, self._downlink)

    def next_count(self) -> int:
        self.count += 1
        return self.count - 1

    def pdu(self, count: int, sdu: bytes) -> bytes:
        """A data PDU (6.2.2 and 6.2.3 of TS 36.323, 6.2.2 of TS 38.323)."""
        signalling, sn_bits, integrity, clear = self._form
        size = sn_bits // 8 + 1
        header = ((not signalling) << 8 * size - 1 | count % (1 << sn_bits)).to_bytes(size)
        mac = self._security.mac(count, self._bearer, self._downlink, header + sdu, signalling) if integrity else b""
        return header + sdu[:clear] + self._cipher.apply(count, sdu[clear:] + mac)
