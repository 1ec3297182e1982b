"""The framings in which test rigs and modems log their PDUs. Each is known by its content, not by its number."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import partial

from tcdissect.stack.context import Context
from tcdissect.stack.core import pdu as core_pdu
from tcdissect.stack.core.network import CoreNetwork
from tcdissect.stack.framings import exported, gsmtap, mac_lte
from tcdissect.stack.framings.logs import Logs, Origin
from tcdissect.stack.framings.upper_lte import PDCP_SIGNATURE, RLC_SIGNATURE, UpperLte
from tcdissect.stack.nas import messages as m
from tcdissect.stack.radio.lte import rrc
from tcdissect.stack.radio.lte.uu import Uu
from tcdissect.stack.radio.plaintext import is_ip
from tcdissect.stack.transport.ip import Ip, LinkLayer, Reader, Row, each

_USER_LINK_TYPES, _EXPORTED_PDU = range(147, 163), 252
_USUAL = {147: "mac-lte-framed", 148: "nas-eps", 149: "udp", 150: "s1ap", 151: "nas-5gs", 152: "ngap"}
"""What srsRAN writes under each number. That serves where the content tells nothing."""
_SETTLED = 3
"""Frames of one form after which a user link type is taken to hold no other."""
_UDP_HEADER = 8
_MAC_IN_UDP = _UDP_HEADER + len(mac_lte.SIGNATURE)
_SCAT_PORT = 47290
_MAC_NR, _RLC_NR, _PDCP_NR = b"mac-nr", b"rlc-nr", b"pdcp-nr"
_MAC_NR_IN_UDP = _UDP_HEADER + len(_MAC_NR)
_SIGNATURES = (mac_lte.SIGNATURE, RLC_SIGNATURE, PDCP_SIGNATURE, _MAC_NR, _RLC_NR, _PDCP_NR)
_PROTOCOL_NAME, _MOST_CAUSES = re.compile(r"[a-z0-9-]{1,40}"), 100
_LOG_LINES = ("dct2000-", "log3gpp-")
"""How the names start of the lines of a text log that could not be unwrapped."""
_FIVE_G_NAS = re.compile(rb"\x7e[\0-\4].|\x2e[\0-\x0f].[\xc1-\xdf]", re.DOTALL)
_RRC_CLASSES = {
    "dl-ccch": rrc.DL_CCCH,
    "dl-dcch": rrc.DL_DCCH,
    "ul-ccch": rrc.UL_CCCH,
    "ul-ccch1": rrc.UL_CCCH,
    "ul-dcch": rrc.UL_DCCH,
    "bcch-dl-sch": rrc.BCCH,
}


class Framings:
    def __init__(self, context: Context, core: CoreNetwork, ip: Ip) -> None:
        self._context = context
        self._uu = Uu(context)
        self.lookahead = self._uu.lookahead
        self._mac = mac_lte.MacLte(context, self._uu)
        self._upper = UpperLte(context, self._uu)
        self._logs = Logs(context, self._uu)
        self._gsmtap = gsmtap.Gsmtap(context, self._uu, self._mac, self._logs)
        self._readers: dict[str, LinkLayer] = {
            **dict.fromkeys(("mac-lte-framed", "mac-lte"), self._mac.frame),
            **dict.fromkeys(("mac-nr-framed", "mac-nr"), self._mac_nr),
            "nas-eps": partial(self._logs.bare_nas, "eps"),
            "nas-5gs": partial(self._logs.bare_nas, "5gs"),
            **dict.fromkeys(("s1ap", "ngap"), partial(self._uu.lookahead.call, core.bare)),
            "gsmtap": self._gsmtap.frame,
            "udp": self._bare_udp,
            **dict.fromkeys(("signed", "mac-lte-udp", "rlc-lte-udp", "pdcp-lte-udp"), self._signed),
            **dict.fromkeys(("ip", "ipv4", "ipv6"), ip.raw),
            **dict.fromkeys(("eth", "eth-withoutfcs", "eth-maybefcs"), ip.ethernet),
        }
        """By the names of Wireshark's dissectors, as `exported` spells them."""

    def link_layer(self, link_type: int) -> Reader | None:
        """What reads a link type that is not one of IP."""
        if link_type not in _USER_LINK_TYPES:
            return each(self._exported) if link_type == _EXPORTED_PDU else None
        seen: Counter[str] = Counter()
        signature, take_mac, logs = mac_lte.SIGNATURE, self._mac.frame, self._logs
        lte_signature, nr_signature = slice(_UDP_HEADER, _MAC_IN_UDP), slice(_UDP_HEADER, _MAC_NR_IN_UDP)
        settled: LinkLayer | None = None

        def read(rows: Iterable[Row]) -> None:
            for frame, time, data, cut in rows:
                if data[lte_signature] == signature:
                    take_mac(frame, time, data, cut, _MAC_IN_UDP)
                elif data[nr_signature] == _MAC_NR:
                    logs.nr.mac(frame, time, data, cut, _MAC_NR_IN_UDP)
                else:
                    (settled or recognise)(frame, time, data, cut)

        def recognise(frame: int, time: float, data: bytes, cut: int) -> None:
            nonlocal settled
            if name := _recognise(data, cut, _USUAL.get(link_type)):
                seen[name] += 1
            name = name or max(seen, key=seen.__getitem__, default="")
            settled = self._readers.get(name) if seen[name] >= _SETTLED else None
            if not self._named(name, frame, time, data, cut):
                self._context.skip(frame, time, f"link type {link_type} holds no form that is read")

        return read

    def udp(
        self, frame: int, time: float, source_port: int, port: int, payload: bytes, cut: int, path: bytes | None = None
    ) -> bool:
        """Reads a UDP payload if it is in one of the framings."""
        if payload.startswith(mac_lte.SIGNATURE):
            self._mac.frame(frame, time, payload, cut, len(mac_lte.SIGNATURE))
        elif payload.startswith(PDCP_SIGNATURE):
            modem = port == _SCAT_PORT
            self._upper.pdcp(frame, time, payload, cut, modem, self._logs.key(Origin(sim=path)) if modem else 0)
        elif payload.startswith(RLC_SIGNATURE):
            self._upper.rlc(frame, time, payload, cut)
        elif payload.startswith(_MAC_NR):
            self._logs.nr.mac(frame, time, payload, cut, len(_MAC_NR))
        elif payload.startswith(_RLC_NR):
            self._logs.nr.rlc(frame, time, payload, cut, len(_RLC_NR))
        elif payload.startswith(_PDCP_NR):
            self._logs.nr.pdcp(frame, time, payload, cut, len(_PDCP_NR))
        elif port == gsmtap.PORT or gsmtap.looks_like(payload):
            self._gsmtap.frame(frame, time, payload, cut, path)
        elif port == _SCAT_PORT:
            self._context.saw("IP packets with no direction or bearer")
            self._context.ignore("IP packet with no direction or bearer")
        else:
            return False
        return True

    def _mac_nr(self, frame: int, time: float, data: bytes, cut: int) -> None:
        self._logs.nr.mac(frame, time, data, cut)

    def _signed(self, frame: int, time: float, data: bytes, cut: int) -> None:
        if not self.udp(frame, time, 0, 0, data, cut):
            self._context.skip(
                frame, time, "the snap length cut a signature" if cut else "a frame has no known signature"
            )

    def _bare_udp(self, frame: int, time: float, data: bytes, cut: int) -> None:
        if not self.udp(frame, time, 0, int.from_bytes(data[2:4]), data[_UDP_HEADER:], cut):
            self._signed(frame, time, b"", cut)

    def _named(self, name: str, frame: int, time: float, data: bytes, cut: int) -> bool:
        if name in self._readers:
            self._readers[name](frame, time, data, cut)
        return name in self._readers

    def _exported(self, frame: int, time: float, data: bytes, cut: int) -> None:
        self._context.saw("Exported PDU")
        if not (found := exported.parse(data)):
            self._context.skip(frame, time, "the header of an Exported PDU is damaged or cut short")
            return
        name, origin, pdu = found
        if name in ("nas-eps", "nas-eps-plain", "nas-5gs", "nas-5gs-plain"):
            plain = name.endswith("plain")
            self._logs.nas_pdu("5gs" if "5gs" in name else "eps", plain, frame, time, pdu, cut, origin)
        elif name.startswith("lte-rrc-"):
            channel = name.removeprefix("lte-rrc-").removesuffix("-nb").removesuffix("-br")
            self._logs.rrc(_RRC_CLASSES.get(channel, ""), name.endswith("-nb"), frame, time, pdu, cut, origin)
        elif name.startswith("nr-rrc-"):
            self._logs.nr_rrc(_RRC_CLASSES.get(name.removeprefix("nr-rrc-"), ""), frame, time, pdu, cut, origin)
        elif name.startswith(_LOG_LINES) and ("lte" in name or "s1ap" in name):
            self._context.skip(frame, time, "a damaged LTE line of a test system's log")
        elif not self._named("signed" if pdu.startswith(_SIGNATURES) else name, frame, time, pdu, cut):
            fit = _PROTOCOL_NAME.fullmatch(name) and len(self._context.skipped) < _MOST_CAUSES
            self._context.ignore(f"Exported PDU of {name if fit else 'another protocol'}")

    def finish(self, frame: int, time: float) -> None:
        self._uu.finish(frame, time)


def _recognise(data: bytes, cut: int, usual: str | None) -> str | None:
    """The form of a frame under a user link type. Of several that fit, the usual one wins."""
    header = m.security_header(data)
    per = core_pdu.looks_like(data) or (bool(cut) and usual in ("s1ap", "ngap"))
    fits = {
        "signed": data.startswith(_SIGNATURES),
        "udp": data.startswith(_SIGNATURES, _UDP_HEADER) or (gsmtap.looks_like(data[_UDP_HEADER:]) and usual == "udp"),
        "ip": is_ip(data, len(data) + cut),
        "eth": data[12:14] in (b"\x08\x00", b"\x86\xdd") and is_ip(data[14:], len(data) + cut - 14),
        "gsmtap": gsmtap.looks_like(data),
        "mac-lte-framed": mac_lte.looks_framed(data),
        "s1ap": per,
        "ngap": per and usual == "ngap",
        "nas-eps": m.is_plausible(data, None)
        or (header in (1, 2, 3, 4, 5) and len(data) > 7)
        or (header == 12 and len(data) == 4),
        "nas-5gs": bool(_FIVE_G_NAS.match(data)) or (usual == "nas-5gs" and m.is_tc(data)),
    }
    if usual and fits[usual]:
        return usual
    return next((name for name, fit in fits.items() if fit), usual)
