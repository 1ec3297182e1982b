"""How radio bearers and RLC bearers are set up, and how RRC changes that (TS 38.331 5.3.5.5.4, 5.3.5.6.5)."""

import math
from dataclasses import dataclass, replace

from tcdissect.events import DRB_TO_5GS_BEARER, Sdap
from tcdissect.stack.radio.lte.rrc import Fields
from tcdissect.stack.radio.nr.rlc_pdu import AM12, Format

DRB_TO_LCID = 3
"""What TS 38.508-1 table 4.6.3-67 adds to the DRB identity."""
ROHC = "ROHC header compression"
_NOT_READ = {"ehc-Common": "Ethernet header compression", "bufferSize": "uplink data compression (UDC)"}


@dataclass(frozen=True)
class PdcpSetup:
    drb: int
    ebi: int
    assumed: bool = False
    session: int = 0
    sdap: Sdap | None = None
    sn_bits: tuple[int, int] = (18, 18)
    """Downlink, then uplink."""
    secondary: bool = False
    """It uses the secondary node's key."""
    ciphered: bool = True
    integrity: bool = False
    not_read: str | None = None
    """What the bearer uses that keeps its SDUs from being read."""
    t_reordering: float = math.inf
    out_of_order: bool = False
    discard_timer: float | None = None

    def has_sdap_header(self, uplink: bool) -> bool:
        return bool(self.sdap and (self.sdap.uplink_header if uplink else self.sdap.downlink_header))


@dataclass(frozen=True)
class RlcSetup:
    drb: int
    """0 where it serves another kind of bearer."""
    downlink: Format | None = AM12
    uplink: Format | None = AM12
    t_reassembly: float | None = None
    group: int | None = None
    """The logical channel group under which the UE reports its buffer."""

    def form(self, uplink: bool) -> Format:
        return (self.uplink if uplink else self.downlink) or self.uplink or self.downlink or AM12


def _seconds(value: object) -> float | None:
    """The value of a timer, such as `ms35` or `ms0dot5`. None for `infinity`."""
    number = str(value).removeprefix("ms").replace("dot", ".")
    return float(number) / 1000 if number.replace(".", "").isdigit() else None


def _bits(value: object, old: int) -> int:
    return int("".join(filter(str.isdigit, str(value))) or old)


def pdcp_changed(old: PdcpSetup | None, entry: Fields, key_to_use: str | None) -> PdcpSetup | None:
    """What one DRB-ToAddMod makes of a bearer. None where it modifies one whose set-up was not seen."""
    drb, ebi = entry.get("drb-Identity"), entry.get("eps-BearerIdentity")
    if (old is None or old.assumed) and "cnAssociation" in entry and "pdcp-Config" in entry:
        old = PdcpSetup(drb, ebi or drb + DRB_TO_5GS_BEARER)
    if old is None:
        return None
    setup = replace(old, secondary=key_to_use == "secondary") if key_to_use else old
    if "sdap-Config" in entry:
        qfis = set(setup.sdap.qfis if setup.sdap else ()) | set(entry.items("mappedQoS-FlowsToAdd"))
        qfis -= set(entry.items("mappedQoS-FlowsToRelease"))
        headers = (entry.get(f"sdap-Header{way}") == "present" for way in ("DL", "UL"))
        sdap = Sdap(entry.get("defaultDRB"), frozenset(qfis), *headers)
        setup = replace(setup, session=entry.get("pdu-Session"), sdap=sdap)
    if "pdcp-Config" not in entry:
        return setup
    unread = [text for name, text in _NOT_READ.items() if name in entry]
    if any(any(profiles.values()) for profiles in entry.all("profiles")):  # With no profile, nothing is compressed.
        unread.insert(0, ROHC)
    timers = [*entry.all("discardTimer"), *entry.within("discardTimerExt").all("setup")]
    timers += entry.within("discardTimerExt2").all("setup")
    reordering = _seconds(entry.get("t-Reordering"))
    whole = "headerCompression" in entry  # Without its part `drb`, PDCP-Config leaves all of that as it was.
    return replace(
        setup,
        sn_bits=(
            _bits(entry.get("pdcp-SN-SizeDL"), setup.sn_bits[False]),
            _bits(entry.get("pdcp-SN-SizeUL"), setup.sn_bits[True]),
        ),
        ciphered=setup.ciphered and "cipheringDisabled" not in entry,
        integrity=setup.integrity or "integrityProtection" in entry,
        not_read=unread[0] if unread else None if whole and setup.not_read == ROHC else setup.not_read,
        t_reordering=math.inf if reordering is None else reordering,
        out_of_order="outOfOrderDelivery" in entry if whole else setup.out_of_order,
        discard_timer=_seconds(timers[-1]) if timers else setup.discard_timer,
    )


def rlc_changed(old: RlcSetup | None, entry: Fields) -> RlcSetup | None:
    """What one RLC-BearerConfig makes of a logical channel. None where it modifies one that was not seen."""
    if old is None and "servedRadioBearer" not in entry:
        return None
    setup = replace(old or RlcSetup(0), drb=entry.get("drb-Identity", old.drb if old else 0))
    if "mac-LogicalChannelConfig" in entry:
        setup = replace(setup, group=entry.get("logicalChannelGroup"))

    def form(way: str, known: Format | None) -> Format | None:
        for am, name in ((True, f"{way}-AM-RLC"), (False, f"{way}-UM-RLC")):
            if name in entry:
                return Format(am, _bits(entry.within(name).get("sn-FieldLength"), (known or AM12).sn_bits))
        return None

    if any(name in entry for name in ("ul-AM-RLC", "ul-UM-RLC", "t-Reassembly")):
        setup = replace(setup, downlink=form("dl", setup.downlink), uplink=form("ul", setup.uplink))
    timer = entry.get("t-ReassemblyExt") or entry.get("t-Reassembly")
    return replace(setup, t_reassembly=_seconds(timer)) if timer else setup
