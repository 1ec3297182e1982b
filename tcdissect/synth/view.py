"""What a run tells the point from which it is watched. Each form of capture is a `View`."""

from typing import NamedTuple

from tcdissect.synth.clock import MS, Clock
from tcdissect.synth.rlc import AsSecurity, Mode

PLMN = bytes.fromhex("00f110")
"""MCC 001, MNC 01."""
TAC = b"\x00\x01"
MME_GROUP = b"\x00\x01"
MME_CODE = 1
EARFCN = 1575
STEP = 10 * MS
"""The time from one signalling message to the next."""


class Subscriber(NamedTuple):
    number: int
    """UEs count from 0."""
    nb_iot: bool = False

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
    """An EPS bearer and its DRB, paired as in TS 36.508 4.8.2.1.7."""

    ebi: int
    rlc: Mode = "am"

    @property
    def drb(self) -> int:
        return self.ebi - 4

    @property
    def qci(self) -> int:
        return 9 if self.rlc == "am" else 7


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
    """The NH that the MME hands to the target."""
    through_mme: bool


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
        """The UE moves to another eNB."""

    def reestablish(self, security: AsSecurity) -> None:
        """The radio link fails, and the UE comes back to the same cell."""

    def change_rat(self, rat: str, bearers: list[Bearer]) -> None:
        """The UE is handed over to another radio access technology."""

    def release(self) -> None:
        """The UE goes idle."""

    def announce_mtchs(self, channels: list[Mtch]) -> None:
        """The cell broadcasts where these channels of one MCH are."""

    def announce_sc_mtchs(self, g_rntis: list[int]) -> None:
        """The cell broadcasts its SC-PTM sessions."""

    # Data

    def sdu(self, uplink: bool, bearer: Bearer, data: bytes) -> None:
        """A user-plane SDU."""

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
