"""The receiving side of PDCP on a DRB, as a UE must run it (TS 36.323 5.1.2.1). Nothing here knows of a capture."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

Item = TypeVar("Item")


def header_octets(sn_bits: int) -> int:
    return sn_bits and sn_bits // 8 + 1


@dataclass(slots=True)
class PdcpReceiver(Generic[Item]):
    """Its state is kept as COUNTs, which hold RX_HFN as well as the sequence number (7.1)."""

    sn_bits: int
    am: bool
    last_submitted: int = -1
    """Last_Submitted_PDCP_RX_SN. On UM, where nothing is stored, Next_PDCP_RX_SN is the one after it."""
    stored: dict[int, Item] = field(default_factory=dict)
    """What RLC handed up out of sequence when it was re-established."""

    def count(self, sn: int) -> int:
        """The COUNT that a sequence number stands for. On AM it is an old one outside the Reordering_Window."""
        modulus = 1 << self.sn_bits
        step = (sn - self.last_submitted - 1) % modulus + 1
        return self.last_submitted + step - (modulus if self.am and step > modulus // 2 else 0)

    def discards(self, count: int) -> bool:
        """5.1.2.1.2. On UM nothing is discarded (5.1.2.1.3)."""
        return count <= self.last_submitted or count in self.stored

    def receive(self, count: int, item: Item, by_reestablishment: bool) -> Iterator[tuple[int, Item]]:
        """Stores an SDU, and gives those that go to the upper layer now."""
        self.stored[count] = item
        return self.submit(self.last_submitted if by_reestablishment else count)

    def submit(self, up_to: int) -> Iterator[tuple[int, Item]]:
        """Gives the stored SDUs up to this COUNT, and those that follow them without a break."""
        if self.stored and (up_to > self.last_submitted or self.last_submitted + 1 in self.stored):
            for count in sorted(self.stored):
                if count > max(up_to, self.last_submitted + 1):
                    break
                yield count, self.stored.pop(count)
                self.last_submitted = count

    def reestablish(self) -> None:
        """5.2.2. On AM the numbers go on."""
        if not self.am:
            self.last_submitted = -1


class StatusReport(NamedTuple):
    """6.2.6."""

    first_missing: int
    bitmap: bytes

    def has(self, after_first_missing: int) -> bool:
        """Whether the receiver has the SDU that lies so far after the first missing one."""
        octet, bit = divmod(after_first_missing - 1, 8)
        return after_first_missing < 0 or (0 <= octet < len(self.bitmap) and bool(self.bitmap[octet] << bit & 0x80))


def parse_status_report(pdu: bytes, sn_bits: int) -> StatusReport | None:
    """None for any other control PDU."""
    header = 2 if sn_bits <= 12 else 3
    if len(pdu) < header or pdu[0] & 0xF0 or sn_bits < 12:
        return None
    return StatusReport(int.from_bytes(pdu[:header]) & (1 << sn_bits) - 1, pdu[header:])
