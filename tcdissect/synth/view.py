"""What a run tells the point from which it is watched. Each form of capture is a `View`."""

from typing import Literal, NamedTuple

from tcdissect.synth.clock import MS, Clock
from tcdissect.synth.pdcp import AsSecurity
from tcdissect.synth.rlc import Mode

PLMN = bytes.fromhex("00f110")
"""MCC 001, MNC 01."""
TAC = b"\x00\x01"
MME_GROUP = b"\x00\x01"
MME_CODE = 1
EARFCN = 1575
TAC_5GS = b"\x00\x00\x01"
AMF_REGION, AMF_SET, AMF_POINTER = 1, 1, 1
SLICE = b"\x01"
SSB_ARFCN = 368410
T_REORDERING = 100
"""That of NR PDCP, in milliseconds."""
STEP = 10 * MS
"""The time from one signalling message to the next."""


Access = Literal["lte", "nb-iot", "en-dc", "nr"]
"""`nr` is standalone, under a 5G core. The others are under an EPC."""


class Subscriber(NamedTuple):
    number: int
    """UEs count from 0."""
    access: Access = "lte"

    @property
    def nb_iot(self) -> bool:
        return self.access == "nb-iot"

    @property
    def five_g(self) -> bool:
        return self.access == "nr"

    @property
    def imsi(self) -> str:
        return f"00101{123456789 + self.number:010}"

    @property
    def m_tmsi(self) -> int:
        return 0xC0DE0000 + self.number

    @property
    def address(self) -> bytes:
        return (0x0A2D0002 + self.number).to_bytes(4)


class Bearer(NamedTuple):
    """An EPS bearer and its DRB, paired as in TS 36.508 4.8.2.1.7. In 5GS, a QoS flow takes the EPS bearer's number."""

    ebi: int
    rlc: Mode = "am"
    discard_timer: int | None = None
    """In milliseconds."""
    nr: bool = False
    """It has NR PDCP."""
    short_numbers: bool = False
    """In NR, its sequence numbers have the shorter of their two sizes."""
    integrity: bool = False
    legs: Literal["mcg", "scg", "split"] = "mcg"
    session: int = 1
    sdap_headers: tuple[bool, bool] = (False, True)
    """By whether it is uplink. The default is that of TS 38.508-1."""

    @property
    def drb(self) -> int:
        return self.ebi - 4

    @property
    def qfi(self) -> int:
        return self.ebi

    @property
    def is_default(self) -> bool:
        """DRB n is the default DRB of PDU session n."""
        return self.drb == self.session

    def has_header(self, uplink: bool) -> bool:
        return self.sdap_headers[uplink]

    @property
    def lte_channel(self) -> int:
        return self.drb + 2

    @property
    def nr_channel(self) -> int:
        return self.drb + 3

    @property
    def pdcp_bits(self) -> int:
        return 18 if self.nr and not self.short_numbers else 12

    @property
    def nr_rlc_bits(self) -> int:
        return (18 if self.rlc == "am" else 12) - 6 * self.short_numbers

    @property
    def discard_timer_name(self) -> str:
        return f"ms{self.discard_timer}" if self.discard_timer else "infinity"

    @property
    def qci(self) -> int:
        return 9 if self.rlc == "am" else 7


class Sdu(NamedTuple):
    """User data. A view of EPS shows `data` alone."""

    data: bytes
    qfi: int
    header: bytes = b""
    """That of SDAP."""


class NasPdu(NamedTuple):
    plain: bytes
    """Empty for a SERVICE REQUEST, which has no plain form."""
    sent: bytes


class Mtch(NamedTuple):
    area: int
    mch: int
    lcid: int


class Handover(NamedTuple):
    """A move to another cell."""

    pci: int
    chaining_count: int
    security: AsSecurity
    next_hop: bytes
    """The NH that the MME or AMF hands to the target."""
    through_core: bool

    @property
    def signalled_chaining_count(self) -> int:
        """Between base stations, the new key comes from the old one, and the count stays."""
        return self.chaining_count if self.through_core else 0


class Secondary(NamedTuple):
    """A secondary node in EN-DC."""

    pci: int
    counter: int
    """The sk-Counter of its key."""
    security: AsSecurity

    @property
    def is_first(self) -> bool:
        return self.counter == 0


class View:
    """One UE as one form shows it. What the form cannot show passes unseen.

    Procedures take time on the clock. Data returns at once.
    """

    def __init__(self, clock: Clock, subscriber: Subscriber) -> None:
        self.clock = clock
        self.subscriber = subscriber

    # Procedures

    def connect(self, pdu: NasPdu, registered: bool) -> None:
        """The UE leaves idle mode with its first NAS message."""

    def nas(self, uplink: bool, pdu: NasPdu) -> None:
        """A NAS message travels on its own."""

    def open_context(self, security: AsSecurity, bearers: list[Bearer], pdu: NasPdu | None) -> None:
        """Security starts on the radio, and SRB2 and the DRBs are set up."""

    def add_bearer(self, bearer: Bearer, pdu: NasPdu) -> None:
        """A further DRB is set up."""

    def hand_over(self, handover: Handover) -> None:
        """The UE moves to another base station."""

    def reestablish(self, security: AsSecurity) -> None:
        """The radio link fails, and the UE comes back to the same cell."""

    def remap(self, qfi: int, source: Bearer, target: Bearer) -> None:
        """RRC maps an uplink QoS flow to another DRB."""

    def use_secondary(self, node: Secondary, bearer: Bearer) -> None:
        """The bearer moves to a secondary node, from the eNB or from the node before."""

    def grants(self, withheld: bool) -> None:
        """The test system stops giving uplink grants, or gives them again."""

    def change_rat(self, rat: str, bearers: list[Bearer]) -> None:
        """The UE is handed over to another radio access technology."""

    def release(self) -> None:
        """The UE goes idle."""

    def announce_mtchs(self, channels: list[Mtch]) -> None:
        """The cell broadcasts where these channels of one MCH are."""

    def announce_sc_mtchs(self, g_rntis: list[int]) -> None:
        """The cell broadcasts its SC-PTM sessions."""

    # Data

    def sdu(self, uplink: bool, bearer: Bearer, sdu: Sdu) -> None:
        """A user-plane SDU."""

    def lost_sdu(self, bearer: Bearer, data: bytes, arriving: int) -> None:
        """A downlink SDU on RLC UM, of which only so many octets reach the UE."""

    def srb_sdu(self, data: bytes) -> None:
        """An uplink RLC SDU on SRB2 or SRB1bis that is not RRC."""

    def mtch(self, channel: Mtch, packet: bytes) -> None:
        """An MBMS packet."""

    def sc_mtch(self, g_rnti: int, packet: bytes) -> None:
        """An SC-PTM packet."""

    def discovery(self, uplink: bool, message: bytes) -> None:
        """A ProSe discovery message."""

    def sidelink(self, uplink: bool, destination: int, v2x: bool, packet: bytes) -> None:
        """An STCH packet, in one PSSCH block that one PSCCH block announces."""

    def at(self, uplink: bool, line: str) -> None:
        """An AT command or its response."""

    def datagram(self, uplink: bool, data: bytes) -> None:
        """A message of the antenna test application."""
