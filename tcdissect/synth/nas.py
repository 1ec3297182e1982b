"""The EMM, ESM and SMS messages of a run, and their protection (TS 24.301, TS 24.011, TS 23.040)."""

from typing import NamedTuple

from tcdissect.security import algorithms, kdf
from tcdissect.synth.view import MME_CODE, MME_GROUP, PLMN, TAC, Bearer, NasPdu, Subscriber

DEFAULT_EBI = 5
ALGORITHMS = b"\xf0\x70"
"""Ciphering algorithms 0 to 3, and integrity algorithms 1 to 3."""

INTEGRITY_ONLY, CIPHERED, NEW_CONTEXT, NEW_CONTEXT_CIPHERED, PARTLY_CIPHERED = range(1, 6)
"""Security header types (9.3.1)."""

SECURITY_MODE_COMPLETE = b"\x07\x5e"
CONTROL_PLANE_SERVICE_REQUEST = b"\x07\x4d\x00\x78"
"""As far as the identifier of its ESM message container."""
SERVICE_ACCEPT = b"\x07\x4f"
ATTACH_COMPLETE = b"\x07\x43\x00\x03\x52\x00\xc2"
"""With ACTIVATE DEFAULT EPS BEARER CONTEXT ACCEPT."""


def lv(value: bytes, size: int = 1) -> bytes:
    return len(value).to_bytes(size) + value


def _guti(subscriber: Subscriber) -> bytes:
    return lv(b"\xf6" + PLMN + MME_GROUP + bytes([MME_CODE]) + subscriber.m_tmsi.to_bytes(4))


def attach_request(subscriber: Subscriber, ciot: bool) -> bytes:
    """With a PDN CONNECTIVITY REQUEST for IPv4. `ciot` asks for control plane CIoT optimisation, and for SMS."""
    digits = "9" + subscriber.imsi
    imsi = bytes.fromhex(digits[::-1])[::-1]
    capability = ALGORITHMS + (b"\x00\x00\x00\x04" if ciot else b"")
    return b"\x07\x41\x71" + lv(imsi) + lv(capability) + lv(b"\x02\x01\xd0\x11", 2) + (b"\xf5" if ciot else b"")


def authentication_request(rand: bytes, autn: bytes) -> bytes:
    return b"\x07\x52\x00" + rand + lv(autn)


def authentication_response(res: bytes) -> bytes:
    return b"\x07\x53" + lv(res)


def security_mode_command(ciphering: int, integrity: int) -> bytes:
    return bytes([0x07, 0x5D, ciphering << 4 | integrity, 0]) + lv(ALGORITHMS)


def attach_accept(subscriber: Subscriber, ciot: bool, control_plane_only: bool) -> bytes:
    """With ACTIVATE DEFAULT EPS BEARER CONTEXT REQUEST."""
    bearer = b"\x52\x01\xc1\x01\x09" + lv(b"\x04test") + lv(b"\x01" + subscriber.address)
    bearer += b"\x91" if control_plane_only else b""
    accept = b"\x07\x42\x01\x49" + lv(b"\x00" + PLMN + TAC) + lv(bearer, 2) + b"\x50" + _guti(subscriber)
    return accept + (b"\x64\x01\x80" if ciot else b"")


def switch_off(subscriber: Subscriber) -> bytes:
    return b"\x07\x45\x09" + _guti(subscriber)


class PortFilter(NamedTuple):
    """An uplink packet filter on a range of remote ports."""

    precedence: int
    lowest: int
    highest: int

    @property
    def component(self) -> bytes:
        return b"\x51" + self.lowest.to_bytes(2) + self.highest.to_bytes(2)

    def tft(self) -> bytes:
        """A new TFT of this one filter (TS 24.008 10.5.6.12)."""
        return lv(bytes([0x21, 0x21, self.precedence]) + lv(self.component))


def _esm(ebi: int, kind: int) -> bytes:
    return bytes([ebi << 4 | 2, 0, kind])


def dedicated_bearer(bearer: Bearer, port_filter: PortFilter) -> tuple[bytes, bytes]:
    """ACTIVATE DEDICATED EPS BEARER CONTEXT REQUEST and ACCEPT."""
    request = _esm(bearer.ebi, 0xC5) + bytes([DEFAULT_EBI, 1, bearer.qci]) + port_filter.tft()
    return request, _esm(bearer.ebi, 0xC6)


def modify_bearer(ebi: int, port_filter: PortFilter) -> tuple[bytes, bytes]:
    """MODIFY EPS BEARER CONTEXT REQUEST and ACCEPT."""
    return _esm(ebi, 0xC9) + b"\x36" + port_filter.tft(), _esm(ebi, 0xCA)


def esm_data(ebi: int, data: bytes) -> bytes:
    return _esm(ebi, 0xEB) + lv(data, 2)


def short_message(uplink: bool, reference: int, data: bytes) -> list[tuple[bool, bytes]]:
    """The four NAS transports of one SMS-SUBMIT or SMS-DELIVER of 8-bit data, each with whether it is uplink."""
    centre, party = b"\x03\x81\x21\x43", b"\x04\x81\x65\x87"
    if uplink:
        tpdu = bytes([0x01, reference]) + party + b"\x00\x04" + lv(data)
        relay = bytes([0, reference, 0]) + centre + lv(tpdu)
    else:
        tpdu = b"\x04" + party + b"\x00\x04" + bytes.fromhex("62101000000000") + lv(data)
        relay = bytes([1, reference]) + centre + b"\x00" + lv(tpdu)
    relay_ack = bytes([3 if uplink else 2, reference])
    exchange = (
        (uplink, b"\x09\x01" + lv(relay)),
        (not uplink, b"\x89\x04"),
        (not uplink, b"\x89\x01" + lv(relay_ack)),
        (uplink, b"\x09\x04"),
    )
    return [(up, (b"\x07\x63" if up else b"\x07\x62") + lv(message)) for up, message in exchange]


class NasSecurity:
    """An EPS or 5G NAS security context, as both ends hold it (4.4 of TS 24.301 and of TS 24.501)."""

    def __init__(self, root: bytes, ciphering: int, integrity: int, five_g: bool) -> None:
        self.root = root
        """KASME or KAMF."""
        self.ciphering = ciphering
        self.integrity = integrity
        self._five_g = five_g
        self._bearer = int(five_g)
        self._cipher_key = kdf.algorithm_key(root, kdf.Purpose.NAS_ENC, ciphering, five_g)
        self._integrity_key = kdf.algorithm_key(root, kdf.Purpose.NAS_INT, integrity, five_g)
        self.latest_count = {False: -1, True: -1}
        """By whether it is uplink."""

    def protect(self, uplink: bool, plain: bytes, header: int = CIPHERED) -> NasPdu:
        self.latest_count[uplink] += 1
        body = self._cipher(uplink, plain) if header in (CIPHERED, NEW_CONTEXT_CIPHERED) else plain
        return NasPdu(plain, self._seal(uplink, header, body))

    def service_request(self) -> NasPdu:
        """8.2.25: five bits of the COUNT and half a MAC."""
        self.latest_count[True] += 1
        start = bytes([0xC7, self.latest_count[True] % 32])
        return NasPdu(b"", start + self._mac(True, start)[2:])

    def with_container(self, start: bytes, content: bytes) -> NasPdu:
        """A first message of which only the content of its last element is ciphered (4.4.5, and 4.4.6 in 5GS)."""
        self.latest_count[True] += 1
        header = INTEGRITY_ONLY if self._five_g else PARTLY_CIPHERED
        return NasPdu(start + lv(content, 2), self._seal(True, header, start + lv(self._cipher(True, content), 2)))

    def without_mac(self, pdu: NasPdu) -> NasPdu:
        start = 1 + self._five_g
        return pdu._replace(sent=pdu.sent[:start] + bytes(4) + pdu.sent[start + 4 :])

    def _seal(self, uplink: bool, header: int, body: bytes) -> bytes:
        covered = bytes([self.latest_count[uplink] % 256]) + body
        return bytes([0x7E, header] if self._five_g else [header << 4 | 7]) + self._mac(uplink, covered) + covered

    def _cipher(self, uplink: bool, data: bytes) -> bytes:
        count = self.latest_count[uplink]
        return algorithms.cipher(self.ciphering, self._cipher_key, count, self._bearer, not uplink, data)

    def _mac(self, uplink: bool, data: bytes) -> bytes:
        count = self.latest_count[uplink]
        return algorithms.mac(self.integrity, self._integrity_key, count, self._bearer, not uplink, data)
