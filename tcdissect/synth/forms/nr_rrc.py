"""The NR RRC messages of a run (TS 38.331), in unaligned PER."""

from functools import partial
from typing import Any

from pycrate_asn1dir import RRCNR

from tcdissect.synth.forms.messages import RrcMessages, short_mac
from tcdissect.synth.pdcp import AsSecurity
from tcdissect.synth.view import AMF_POINTER, SSB_ARFCN, T_REORDERING, Bearer, Handover, Secondary, Subscriber

Value = dict[str, Any]

_SRBS = (1, 2)
_POLLING = {"t-PollRetransmit": "ms80", "pollPDU": "p16", "pollByte": "kB125", "maxRetxThreshold": "t4"}
_FREQUENCY = {
    "absoluteFrequencySSB": SSB_ARFCN,
    "frequencyBandList": [3],
    "absoluteFrequencyPointA": SSB_ARFCN - 846,
    "scs-SpecificCarrierList": [{"offsetToCarrier": 0, "subcarrierSpacing": "kHz15", "carrierBandwidth": 52}],
}
_LOGICAL_CHANNEL = {
    "priority": 10,
    "prioritisedBitRate": "infinity",
    "bucketSizeDuration": "ms100",
    "logicalChannelGroup": 0,
    "logicalChannelSR-Mask": False,
    "logicalChannelSR-DelayTimerApplied": False,
}


def _encode(name: str, value: Any) -> bytes:
    return bytes(getattr(RRCNR.NR_RRC_Definitions, name).to_uper(value))


def _extensible(name: str, body: Value, transaction: bool = True) -> Value:
    return {"criticalExtensions": (name, body)} | ({"rrc-TransactionIdentifier": 0} if transaction else {})


def _message(channel: str, name: str, body: Value, transaction: bool = True) -> bytes:
    message = {name: body} if channel == "UL_CCCH" else _extensible(name, body, transaction)
    return _encode(f"{channel}_Message", {"message": ("c1", (name, message))})


# Bearers


def _algorithms(security: AsSecurity) -> Value:
    return {"cipheringAlgorithm": f"nea{security.ciphering}", "integrityProtAlgorithm": f"nia{security.integrity}"}


def _sdap(bearer: Bearer, change: str, qfi: int) -> Value:
    headers = {f"sdap-Header{way}": "present" if bearer.has_header(way == "UL") else "absent" for way in ("DL", "UL")}
    sdap = {
        "pdu-Session": bearer.session,
        **headers,
        "defaultDRB": bearer.is_default,
        f"mappedQoS-Flows{change}": [qfi],
    }
    return {"cnAssociation": ("sdap-Config", sdap), "drb-Identity": bearer.drb}


def _pdcp(bearer: Bearer) -> Value:
    drb = {
        "discardTimer": bearer.discard_timer_name,
        **{f"pdcp-SN-Size{way}": f"len{bearer.pdcp_bits}bits" for way in ("UL", "DL")},
        "headerCompression": ("notUsed", 0),
        **({"integrityProtection": "enabled"} if bearer.integrity else {}),
    }
    config: Value = {"drb": drb, "t-Reordering": f"ms{T_REORDERING}"}
    if bearer.legs == "split":
        config["moreThanOneRLC"] = {"primaryPath": {"cellGroup": 1}, "ul-DataSplitThreshold": "b0"}
    return {"pdcp-Config": config}


def _drb_rlc(bearer: Bearer) -> Value:
    size, mode = {"sn-FieldLength": f"size{bearer.nr_rlc_bits}"}, bearer.rlc.upper()
    uplink, downlink = dict[str, str](size), size | {"t-Reassembly": "ms35"}
    if bearer.rlc == "am":
        uplink, downlink = uplink | _POLLING, downlink | {"t-StatusProhibit": "ms0"}
    ways = {f"ul-{mode}-RLC": uplink, f"dl-{mode}-RLC": downlink}
    return {
        "logicalChannelIdentity": bearer.nr_channel,
        "servedRadioBearer": ("drb-Identity", bearer.drb),
        "rlc-Config": ("am" if bearer.rlc == "am" else "um-Bi-Directional", ways),
        "mac-LogicalChannelConfig": {"ul-SpecificParameters": _LOGICAL_CHANNEL},
    }


def _srb_rlc(identity: int) -> Value:
    return {"logicalChannelIdentity": identity, "servedRadioBearer": ("srb-Identity", identity)}


def _restarted(srbs: tuple[int, ...], bearers: list[Bearer]) -> tuple[Value, list[Value]]:
    """The radio bearers and the RLC bearers of a reconfiguration that re-establishes both layers."""
    again = {"reestablishPDCP": "true"}
    radio = {"drb-ToAddModList": [{"drb-Identity": bearer.drb, **again} for bearer in bearers]}
    if srbs:
        radio["srb-ToAddModList"] = [{"srb-Identity": srb, **again} for srb in srbs]
    channels = [*srbs, *(bearer.nr_channel for bearer in bearers)]
    return radio, [{"logicalChannelIdentity": lcid, "reestablishRLC": "true"} for lcid in channels]


def _cell_group(rlc: list[Value], sync: tuple[int, int] | None = None, identity: int = 0) -> bytes:
    """`sync` is the PCI of the cell that the UE is to access, and its C-RNTI there."""
    group: Value = {"cellGroupId": identity} | ({"rlc-BearerToAddModList": rlc} if rlc else {})
    if sync:
        cell = {
            "physCellId": sync[0],
            "downlinkConfigCommon": {"frequencyInfoDL": _FREQUENCY},
            "dmrs-TypeA-Position": "pos2",
            "ss-PBCH-BlockPower": 0,
        }
        with_sync = {"spCellConfigCommon": cell, "newUE-Identity": sync[1], "t304": "ms1000"}
        group["spCellConfig"] = {"reconfigurationWithSync": with_sync} | ({"servCellIndex": 1} if identity else {})
    return _encode("CellGroupConfig", group)


def _changes(radio: Value, extension: Value | None = None) -> Value:
    return {"radioBearerConfig": radio} | ({"nonCriticalExtension": extension} if extension else {})


def _reconfiguration(changes: Value, bare: bool = False) -> bytes:
    """Inside another message it is `bare`: it lacks the choice of its logical channel."""
    if bare:
        return _encode("RRCReconfiguration", _extensible("rrcReconfiguration", changes))
    return _message("DL_DCCH", "rrcReconfiguration", changes)


def _add_bearers(bearers: list[Bearer], nas: bytes | None, srb2: bool) -> bytes:
    radio = {"drb-ToAddModList": [_sdap(bearer, "ToAdd", bearer.qfi) | _pdcp(bearer) for bearer in bearers]}
    rlc = [_drb_rlc(bearer) for bearer in bearers]
    if srb2:
        radio["srb-ToAddModList"] = [{"srb-Identity": 2}]
        rlc.insert(0, _srb_rlc(2))
    messages = {"dedicatedNAS-MessageList": [nas]} if nas else {}
    return _reconfiguration(_changes(radio, {"masterCellGroup": _cell_group(rlc), **messages}))


def remap(qfi: int, source: Bearer, target: Bearer) -> bytes:
    drbs = [_sdap(source, "ToRelease", qfi), _sdap(target, "ToAdd", qfi)]
    return _reconfiguration(_changes({"drb-ToAddModList": drbs}))


# The connection


def _request(subscriber: Subscriber, registered: bool) -> bytes:
    s_tmsi = ("ng-5G-S-TMSI-Part1", (AMF_POINTER << 32 | subscriber.m_tmsi | 1 << 38, 39))
    identity = s_tmsi if registered else ("randomValue", (0x5A5A5A0000 + subscriber.number, 39))
    cause = "mo-Data" if registered else "mo-Signalling"
    return _message(
        "UL_CCCH", "rrcSetupRequest", {"ue-Identity": identity, "establishmentCause": cause, "spare": (0, 1)}
    )


def _setup() -> bytes:
    radio = {"srb-ToAddModList": [{"srb-Identity": 1}]}
    return _message("DL_CCCH", "rrcSetup", {"radioBearerConfig": radio, "masterCellGroup": _cell_group([_srb_rlc(1)])})


def _setup_complete(nas: bytes) -> bytes:
    return _message("UL_DCCH", "rrcSetupComplete", {"selectedPLMN-Identity": 1, "dedicatedNAS-Message": nas})


def _information_transfer(uplink: bool, nas: bytes) -> bytes:
    way = "ul" if uplink else "dl"
    return _message(f"{way.upper()}_DCCH", f"{way}InformationTransfer", {"dedicatedNAS-Message": nas}, not uplink)


def _security_mode_command(security: AsSecurity) -> bytes:
    body = {"securityConfigSMC": {"securityAlgorithmConfig": _algorithms(security)}}
    return _message("DL_DCCH", "securityModeCommand", body)


# Mobility


def _handover_command(handover: Handover, rnti: int, bearers: list[Bearer], bare: bool = False) -> bytes:
    radio, rlc = _restarted(_SRBS, bearers)
    keys = {"keySetChangeIndicator": False, "nextHopChainingCount": handover.signalled_chaining_count}
    extension = {"masterCellGroup": _cell_group(rlc, (handover.pci, rnti)), "masterKeyUpdate": keys}
    return _reconfiguration(_changes(radio, extension), bare)


def handover_preparation() -> bytes:
    body = ("handoverPreparationInformation", {"ue-CapabilityRAT-List": list[Value]()})
    definition = RRCNR.NR_InterNodeDefinitions.HandoverPreparationInformation
    return bytes(definition.to_uper({"criticalExtensions": ("c1", body)}))


def handover_container(handover: Handover, rnti: int, bearers: list[Bearer]) -> bytes:
    body = ("handoverCommand", {"handoverCommandMessage": _handover_command(handover, rnti, bearers, bare=True)})
    return bytes(RRCNR.NR_InterNodeDefinitions.HandoverCommand.to_uper({"criticalExtensions": ("c1", body)}))


def _reestablishment_request(rnti: int, pci: int, security: AsSecurity) -> bytes:
    covered = (((pci << 36 | pci << 4 | 1) << 16 | rnti) << 2).to_bytes(8)
    identity = {"c-RNTI": rnti, "physCellId": pci, "shortMAC-I": short_mac(security, covered)}
    body = {"ue-Identity": identity, "reestablishmentCause": "otherFailure", "spare": (0, 1)}
    return _message("UL_CCCH", "rrcReestablishmentRequest", body)


def _resume_bearers(bearers: list[Bearer]) -> bytes:
    radio, rlc = _restarted((2,), bearers)
    return _reconfiguration(_changes(radio, {"masterCellGroup": _cell_group(rlc)}))


# EN-DC: the parts that LTE RRC carries as octets


def secondary_parts(node: Secondary, rnti: int, bearer: Bearer) -> tuple[bytes, bytes]:
    """The secondary node's RRCReconfiguration and RadioBearerConfig. They add the bearer, or move it to a new node."""
    if node.is_first:
        drb = {"cnAssociation": ("eps-BearerIdentity", bearer.ebi), "drb-Identity": bearer.drb} | _pdcp(bearer)
        radio, rlc = dict[str, Any]({"drb-ToAddModList": [drb]}), [_drb_rlc(bearer)]
    else:
        radio, rlc = _restarted((), [bearer])
    radio["securityConfig"] = {"securityAlgorithmConfig": _algorithms(node.security), "keyToUse": "secondary"}
    group = _cell_group([] if bearer.legs == "mcg" else rlc, (node.pci, rnti), identity=1)
    return _reconfiguration({"secondaryCellGroup": group}, bare=True), _encode("RadioBearerConfig", radio)


def secondary_complete() -> bytes:
    return _encode("RRCReconfigurationComplete", _extensible("rrcReconfigurationComplete", {}))


MESSAGES = RrcMessages(
    request=_request,
    setup=_setup,
    setup_complete=_setup_complete,
    information_transfer=_information_transfer,
    security_mode_command=_security_mode_command,
    security_mode_complete=partial(_message, "UL_DCCH", "securityModeComplete", {}),
    add_bearers=_add_bearers,
    reconfiguration_complete=partial(_message, "UL_DCCH", "rrcReconfigurationComplete", {}),
    handover_command=_handover_command,
    reestablishment_request=_reestablishment_request,
    reestablishment=partial(_message, "DL_DCCH", "rrcReestablishment", {"nextHopChainingCount": 0}),
    reestablishment_complete=partial(_message, "UL_DCCH", "rrcReestablishmentComplete", {}),
    resume_bearers=_resume_bearers,
    release=partial(_message, "DL_DCCH", "rrcRelease", {}),
)
