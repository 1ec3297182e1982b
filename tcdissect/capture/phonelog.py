"""Records of a "3GPP protocols transcript" from a phone, as Wireshark hands them over. The context is in words."""

import re

from tcdissect.capture import reframe
from tcdissect.capture.reframe import Packet

# Time, protocol, direction, context.
HEADER = re.compile(rb"\d+\.\d{4}\0([\w.-]*)\0([\0\1])([^\0]*)\0")

_RNTI_TYPES = ("NO_RNTI", "P_RNTI", "RA_RNTI", "C_RNTI", "SI_RNTI")
_RLC_MODES = {"TM": 1, "UM": 2, "AM": 4, "NA": 8}
_RLC_CHANNELS = {"SRB": 4, "DRB": 5}
_RRC_CHANNELS = {"DCCH": reframe.DCCH, "CCCH": reframe.CCCH, "PCCH": reframe.PCCH, "BCCH": reframe.BCCH}


def translate(record: bytes) -> Packet:
    """What cannot be read is given its protocol's name, under which the stack counts it."""
    header = HEADER.match(record)
    if not header:
        return reframe.exported("log3gpp", record)
    protocol, pdu = header[1].decode(), record[header.end() :]
    try:
        packet = _lte(protocol, header[2][0], header[3].decode(), pdu)
    except (ValueError, LookupError, OverflowError):
        packet = None
    return packet or reframe.exported(f"log3gpp.{protocol}", pdu)


def _lte(protocol: str, direction: int, context: str, pdu: bytes) -> Packet | None:
    words = context.split()
    sn_bits = int(found[1]) if (found := re.search(r"SN_(\d+)b", context)) else 0
    if protocol == "TXT":
        return reframe.NO_PACKET
    if protocol == "NAS-EPS":
        return reframe.exported("nas-eps", pdu)
    if protocol.startswith("LTE-RRC."):
        return reframe.rrc(pdu, direction, _RRC_CHANNELS[protocol.split(".")[1]], on_bch=protocol.endswith(".BCH"))
    if protocol == "LTE-MAC":
        rnti_type = _RNTI_TYPES.index(words[1])
        return reframe.mac(pdu, direction, tdd=words[0] == "TDD", rnti_type=rnti_type, rnti=int(words[2]))
    if protocol == "LTE-RLC":
        mode, channel = _RLC_MODES[words[2]], _RLC_CHANNELS[words[0]]
        return reframe.rlc(pdu, direction, mode=mode, sn_bits=sn_bits, channel=channel, bearer=int(words[1]))
    if protocol == "LTE-PDCP":
        user_plane = words[0] == "DRB"
        return reframe.pdcp(pdu, direction, user_plane=user_plane, sn_bits=sn_bits if user_plane else 5)
    return None
