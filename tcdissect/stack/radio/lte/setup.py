"""How a DRB is set up, and how RRC changes that (TS 36.331 5.3.10.3)."""

from dataclasses import dataclass, replace
from typing import Any

from tcdissect.events import DRB_TO_EBI
from tcdissect.stack.radio.lte.rlc_pdu import AM, UM5, UM10, Format
from tcdissect.stack.radio.lte.rrc import Fields

DRB_TO_LCID = 2
"""What TS 36.508 4.8.2.1.7 adds to the DRB identity."""

_PDCP_BITS = {"len7bits": 7, "len12bits": 12, "len15bits": 15, "len18bits": 18}
_NOT_READ = {
    "rohc": "ROHC header compression",
    "uplinkDataCompression": "uplink data compression (UDC)",
    "ehc-Common": "Ethernet header compression",
    "rn-IntegrityProtection": "integrity protection of user data",
    "t-Reordering": "PDCP reordering (a split or duplicated bearer)",
}


@dataclass(frozen=True)
class Setup:
    drb: int
    ebi: int
    lcid: int
    downlink: Format | None = AM
    uplink: Format | None = AM
    """None for a direction that the bearer lacks, and for both where a PDCP log does not tell the mode."""
    pdcp_bits: int = 12
    """0 where the log leaves the PDCP header out."""
    assumed: bool = False
    ciphered: bool = True
    not_read: str | None = None
    """What the bearer uses that keeps its SDUs from being read."""
    reordering: float | None = None
    """The downlink's t-Reordering in seconds, where it is known."""
    discard_timer: float | None = None
    group: int | None = None
    """The logical channel group under which the UE reports its buffer."""

    @property
    def am(self) -> bool | None:
        form = self.downlink or self.uplink
        return form.am if form else None

    def form(self, uplink: bool) -> Format:
        return (self.uplink if uplink else self.downlink) or self.uplink or self.downlink or AM


def seconds(values: list[Any]) -> float | None:
    """The last of a timer's values, such as `ms35`. None for `infinity`, and where there is none."""
    number = str(values[-1]).removeprefix("ms").partition("-")[0] if values else ""
    return int(number) / 1000 if number.isdigit() else None


def default(drb: int) -> Setup:
    return Setup(drb, drb + DRB_TO_EBI, drb + DRB_TO_LCID, assumed=True)


def changed(known: dict[int, Setup], entry: Any, nb_iot: bool, nr: bool = False) -> Setup | None:
    """What one DRB-ToAddMod makes of a bearer. None where it modifies one whose set-up was not seen.

    Under `nr` PDCP it sets up only RLC, and names no EPS bearer.
    """
    fields = Fields(entry)
    drb, ebi = fields.get("drb-Identity"), fields.get("eps-BearerIdentity")
    setup = known.get(drb)
    if setup is None or (setup.assumed and ebi is not None):
        if ebi is None and not nr:
            return None
        setup = replace(default(drb), assumed=ebi is None, pdcp_bits=7 if nb_iot else 12)
        if nb_iot:
            setup = replace(setup, lcid=drb + DRB_TO_LCID + 1)  # Channel 3 is SRB1bis.
    setup = replace(setup, ebi=setup.ebi if ebi is None else ebi)
    if lcids := fields.all("logicalChannelIdentity"):
        setup = replace(setup, lcid=lcids[-1])
    if "logicalChannelConfig" in fields:
        setup = replace(setup, group=fields.get("logicalChannelGroup", 0 if nb_iot else None))
    return _with_pdcp(_with_rlc(setup, fields.within("rlc-Config"), nb_iot), fields.within("pdcp-Config"))


def _with_rlc(setup: Setup, rlc: Fields, nb_iot: bool) -> Setup:
    def form(way: str, old: Format | None) -> Format | None:
        if "am" in rlc or (old and old.am and not any(name.startswith("um-") for name in rlc)):
            old = old if old and old.am else AM
            sn_bits = {None: old.sn_bits, True: 16, False: 10}[rlc.get(f"{way}-extended-RLC-AM-SN")]
            li_bits = {None: old.li_bits, True: 15, False: 11}[rlc.get(f"{way}-extended-RLC-LI-Field")]
            return Format(True, sn_bits, li_bits)
        if "um-Bi-Directional" in rlc or f"um-Uni-Directional-{way.upper()}" in rlc:
            return UM5 if nb_iot or rlc.within(f"{way}-UM-RLC").get("sn-FieldLength") == "size5" else UM10
        return None if any(name.startswith("um-") for name in rlc) else old

    reordering = seconds(rlc.all("t-Reordering"))
    reordering = setup.reordering if reordering is None else reordering
    return replace(setup, downlink=form("dl", setup.downlink), uplink=form("ul", setup.uplink), reordering=reordering)


def _with_pdcp(setup: Setup, pdcp: Fields) -> Setup:
    if "headerCompression" not in pdcp:
        return setup
    bits = next((_PDCP_BITS[size] for size in reversed(pdcp.all("pdcp-SN-Size")) if size in _PDCP_BITS), None)
    unread = [text for name, text in _NOT_READ.items() if name in pdcp]
    if "rohc" in pdcp and not any(any(profiles.values()) for profiles in pdcp.all("profiles")):
        unread.remove(_NOT_READ["rohc"])  # With no profile, nothing is compressed.
    return replace(
        setup,
        pdcp_bits=bits or setup.pdcp_bits,
        discard_timer=seconds(pdcp.all("discardTimer")) if "discardTimer" in pdcp else setup.discard_timer,
        ciphered="cipheringDisabled" not in pdcp,
        not_read=unread[0] if unread else None,
    )
