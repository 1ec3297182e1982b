"""The security header of a NAS message, which EPS and 5GS lay out alike (TS 24.301 9.1, TS 24.501 9.1.1)."""

from typing import NamedTuple

from tcdissect.events import System
from tcdissect.stack.nas.messages import EMM, ESM

INTEGRITY_ONLY, CIPHERED, NEW_CONTEXT, CIPHERED_NEW_CONTEXT, PARTLY_CIPHERED, SERVICE_REQUEST = 1, 2, 3, 4, 5, 12
"""Security header types. The last two exist only in EPS."""
FIVE_GMM, FIVE_GSM = 0x7E, 0x2E


class Protected(NamedTuple):
    """A security protected message. Of an EPS SERVICE REQUEST, `body` is the two octets before its short MAC."""

    header: int
    mac: bytes
    number: int
    """The sequence number, which is the low end of the COUNT."""
    body: bytes

    @property
    def modulus(self) -> int:
        return 32 if self.header == SERVICE_REQUEST else 256

    @property
    def in_clear(self) -> bool:
        """Whether the header says that the body is not ciphered."""
        return self.header in (INTEGRITY_ONLY, NEW_CONTEXT)

    @property
    def signed(self) -> bytes:
        """The octets that the MAC covers."""
        return self.body if self.header == SERVICE_REQUEST else self.number.to_bytes() + self.body


def system_of(pdu: bytes) -> System | None:
    """None for a TC message with no security header, which looks the same in both, and for what is no NAS."""
    if pdu and pdu[0] in (FIVE_GMM, FIVE_GSM):
        return "5gs"
    return "eps" if pdu and pdu[0] & 0xF in (EMM, ESM) else None


def split(pdu: bytes) -> Protected | None:
    """None for a message with no security header. Raises ValueError for one that is too short or of no known type."""
    if not pdu or (pdu[0] == FIVE_GMM and len(pdu) < 3):
        raise ValueError("the message is too short")
    if pdu[0] == FIVE_GMM:
        header, highest, at = pdu[1] & 0xF, CIPHERED_NEW_CONTEXT, 2
    else:
        header, highest, at = pdu[0] >> 4 if pdu[0] & 0xF == EMM else 0, PARTLY_CIPHERED, 1
        if header >= SERVICE_REQUEST and len(pdu) >= 4:
            return Protected(SERVICE_REQUEST, pdu[2:4], pdu[1] & 0x1F, pdu[:2])
    if not header:
        return None
    if header > highest or len(pdu) <= at + 5:
        raise ValueError("the security header is damaged")
    return Protected(header, pdu[at : at + 4], pdu[at + 4], pdu[at + 5 :])


def protected(pdu: bytes) -> Protected | None:
    """Like `split`, but a damaged message gives None too."""
    try:
        return split(pdu)
    except ValueError:
        return None
