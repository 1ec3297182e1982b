"""The RRC messages of a run (TS 36.331), in unaligned PER."""

from functools import partial
from typing import Any

from pycrate_asn1dir import RRCLTE

from tcdissect.synth.forms.messages import RrcMessages, short_mac
from tcdissect.synth.pdcp import AsSecurity
from tcdissect.synth.view import EARFCN, MME_CODE, Bearer, Handover, Mtch, Secondary, Subscriber

Value = dict[str, Any]

_DEFAULT = ("defaultValue", 0)
_AM = {
    "ul-AM-RLC": {"t-PollRetransmit": "ms80", "pollPDU": "p16", "pollByte": "kB125", "maxRetxThreshold": "t4"},
    "dl-AM-RLC": {"t-Reordering": "ms80", "t-StatusProhibit": "ms0"},
}
_UM = {"ul-UM-RLC": {"sn-FieldLength": "size10"}, "dl-UM-RLC": {"sn-FieldLength": "size10", "t-Reordering": "ms50"}}
_COMMON_CONFIGURATION = {
    "prach-Config": {"rootSequenceIndex": 22},
    "pusch-ConfigCommon": {
        "pusch-ConfigBasic": {
            "n-SB": 1,
            "hoppingMode": "interSubFrame",
            "pusch-HoppingOffset": 4,
            "enable64QAM": False,
        },
        "ul-ReferenceSignalsPUSCH": {
            "groupHoppingEnabled": False,
            "groupAssignmentPUSCH": 0,
            "sequenceHoppingEnabled": False,
            "cyclicShift": 0,
        },
    },
    "ul-CyclicPrefixLength": "len1",
}
_SUBFRAME_1 = (0b100000, 6)


def _encode(channel: str, name: str, message: Value, nb_iot: bool = False) -> bytes:
    module = RRCLTE.NBIOT_RRC_Definitions if nb_iot else RRCLTE.EUTRA_RRC_Definitions
    return bytes(getattr(module, channel + "_NB" * nb_iot).to_uper({"message": ("c1", (name, message))}))


def _message(
    channel: str, name: str, body: Value, *, c1: bool = False, transaction: bool = True, nb_iot: bool = False
) -> bytes:
    """Wraps `body` in the critical extensions of its message, which for some has a further choice, `c1`."""
    choice: tuple[str, Any] = (name + ("-r13" if nb_iot else "-r8"), body)
    message: Value = {"criticalExtensions": ("c1", choice) if c1 else choice}
    if transaction:
        message["rrc-TransactionIdentifier"] = 0
    return _encode(f"{channel}_Message", name + "-r13" * nb_iot, message, nb_iot)


def _r13(body: Value, nb_iot: bool) -> Value:
    return {key + "-r13" * nb_iot: value for key, value in body.items()}


def _srb(identity: int) -> Value:
    return {"srb-ToAddModList": [{"srb-Identity": identity, "rlc-Config": _DEFAULT, "logicalChannelConfig": _DEFAULT}]}


def _connection_request(subscriber: Subscriber, registered: bool) -> bytes:
    s_tmsi = {"mmec": (MME_CODE, 8), "m-TMSI": (subscriber.m_tmsi, 32)}
    identity = ("s-TMSI", s_tmsi) if registered else ("randomValue", (0x5A5A5A0000 + subscriber.number, 40))
    body = {"ue-Identity": identity, "establishmentCause": "mo-Data" if registered else "mo-Signalling"}
    rest: Value = {"spare": (0, 1)}
    if subscriber.nb_iot:
        rest = {"earlyContentionResolution-r14": False, "cqi-NPDCCH-r14": "noMeasurements", "spare": (0, 17)}
    body = _r13(body, subscriber.nb_iot) | rest
    return _message("UL_CCCH", "rrcConnectionRequest", body, transaction=False, nb_iot=subscriber.nb_iot)


def _connection_setup(nb_iot: bool) -> bytes:
    narrow = {"srb-ToAddModList-r13": [{"rlc-Config-r13": _DEFAULT, "logicalChannelConfig-r13": _DEFAULT}]}
    body = _r13({"radioResourceConfigDedicated": narrow if nb_iot else _srb(1)}, nb_iot)
    return _message("DL_CCCH", "rrcConnectionSetup", body, c1=True, nb_iot=nb_iot)


def _connection_setup_complete(nas: bytes, nb_iot: bool) -> bytes:
    body = _r13({"selectedPLMN-Identity": 1, "dedicatedInfoNAS": nas}, nb_iot)
    return _message("UL_DCCH", "rrcConnectionSetupComplete", body, c1=not nb_iot, nb_iot=nb_iot)


def _information_transfer(uplink: bool, nas: bytes, nb_iot: bool) -> bytes:
    body: Value = {"dedicatedInfoNAS-r13": nas} if nb_iot else {"dedicatedInfoType": ("dedicatedInfoNAS", nas)}
    if uplink:
        return _message("UL_DCCH", "ulInformationTransfer", body, c1=not nb_iot, transaction=False, nb_iot=nb_iot)
    return _message("DL_DCCH", "dlInformationTransfer", body, c1=True, nb_iot=nb_iot)


def _connection_release(nb_iot: bool) -> bytes:
    return _message("DL_DCCH", "rrcConnectionRelease", _r13({"releaseCause": "other"}, nb_iot), c1=True, nb_iot=nb_iot)


def _security_mode_command(security: AsSecurity) -> bytes:
    chosen = {
        "cipheringAlgorithm": ("eea0", "eea1", "eea2", "eea3-v1130")[security.ciphering],
        "integrityProtAlgorithm": ("eia0-v920", "eia1", "eia2", "eia3-v1130")[security.integrity],
    }
    body = {"securityConfigSMC": {"securityAlgorithmConfig": chosen}}
    return _message("DL_DCCH", "securityModeCommand", body, c1=True)


def _complete(procedure: str) -> bytes:
    """The empty answer to `securityMode`, `rrcConnectionReconfiguration` or `rrcConnectionReestablishment`."""
    return _message("UL_DCCH", f"{procedure}Complete", {})


def _rlc_bearer(bearer: Bearer) -> Value:
    uplink = {"priority": 10, "prioritisedBitRate": "infinity", "bucketSizeDuration": "ms100", "logicalChannelGroup": 2}
    return {
        "drb-Identity": bearer.drb,
        "rlc-Config": ("am", _AM) if bearer.rlc == "am" else ("um-Bi-Directional", _UM),
        "logicalChannelIdentity": bearer.lte_channel,
        "logicalChannelConfig": {"ul-SpecificParameters": uplink},
    }


def _drb(bearer: Bearer) -> Value:
    am = bearer.rlc == "am"
    mode = {"rlc-AM": {"statusReportRequired": False}} if am else {"rlc-UM": {"pdcp-SN-Size": "len12bits"}}
    pdcp = {"discardTimer": bearer.discard_timer_name, **mode, "headerCompression": ("notUsed", 0)}
    return {"eps-BearerIdentity": bearer.ebi, "pdcp-Config": pdcp} | _rlc_bearer(bearer)


def _reconfiguration(body: Value) -> bytes:
    return _message("DL_DCCH", "rrcConnectionReconfiguration", body, c1=True)


def _add_bearers(bearers: list[Bearer], nas: bytes | None, srb2: bool) -> bytes:
    resources = (_srb(2) if srb2 else {}) | {"drb-ToAddModList": [_drb(bearer) for bearer in bearers]}
    body: Value = {"radioResourceConfigDedicated": resources}
    return _reconfiguration(body | ({"dedicatedInfoNASList": [nas]} if nas else {}))


def _resume_bearers(bearers: list[Bearer]) -> bytes:
    drbs = [{"drb-Identity": bearer.drb} for bearer in bearers]
    return _reconfiguration({"radioResourceConfigDedicated": _srb(2) | {"drb-ToAddModList": drbs}})


def _extended(depth: int, body: Value) -> Value:
    return {"nonCriticalExtension": _extended(depth - 1, body)} if depth else body


def use_secondary(node: Secondary, bearer: Bearer, cell_group: bytes, radio_bearers: bytes) -> bytes:
    """At the first secondary node, a DRB with NR PDCP takes the place of the one with LTE's (5.3.5.3)."""
    resources: Value = {"drb-ToReleaseList": [bearer.drb]} if node.is_first else {}
    if bearer.legs != "scg":
        again = {"drb-Identity": bearer.drb, "rlc-Config-v1510": {"reestablishRLC-r15": "true"}}
        resources["drb-ToAddModList"] = [_rlc_bearer(bearer) if node.is_first else again]
    nr = {
        "nr-Config-r15": ("setup", {"endc-ReleaseAndAdd-r15": False, "nr-SecondaryCellGroupConfig-r15": cell_group}),
        "sk-Counter-r15": node.counter,
        "nr-RadioBearerConfig1-r15": radio_bearers,
    }
    return _reconfiguration(({"radioResourceConfigDedicated": resources} if resources else {}) | _extended(8, nr))


def secondary_complete(nr_complete: bytes) -> bytes:
    body = _extended(6, {"scg-ConfigResponseNR-r15": nr_complete})
    return _message("UL_DCCH", "rrcConnectionReconfigurationComplete", body)


def handover_command(handover: Handover, rnti: int, bearers: list[Bearer]) -> bytes:
    """LTE re-establishes the bearers without naming them."""
    mobility = {
        "targetPhysCellId": handover.pci,
        "carrierFreq": {"dl-CarrierFreq": EARFCN},
        "t304": "ms1000",
        "newUE-Identity": (rnti, 16),
        "radioResourceConfigCommon": _COMMON_CONFIGURATION,
    }
    keys = {"keyChangeIndicator": False, "nextHopChainingCount": handover.signalled_chaining_count}
    return _reconfiguration({"mobilityControlInfo": mobility, "securityConfigHO": {"handoverType": ("intraLTE", keys)}})


def handover_preparation() -> bytes:
    body = ("handoverPreparationInformation-r8", {"ue-RadioAccessCapabilityInfo": list[Value]()})
    definition = RRCLTE.EUTRA_InterNodeDefinitions.HandoverPreparationInformation
    return bytes(definition.to_uper({"criticalExtensions": ("c1", body)}))


def handover_container(command: bytes) -> bytes:
    body = ("handoverCommand-r8", {"handoverCommandMessage": command})
    return bytes(RRCLTE.EUTRA_InterNodeDefinitions.HandoverCommand.to_uper({"criticalExtensions": ("c1", body)}))


def _reestablishment_request(rnti: int, pci: int, security: AsSecurity) -> bytes:
    cell = pci << 8 | 1
    covered = (((cell << 9 | pci) << 16 | rnti) << 3).to_bytes(7)
    identity = {"c-RNTI": (rnti, 16), "physCellId": pci, "shortMAC-I": short_mac(security, covered)}
    body = {"ue-Identity": identity, "reestablishmentCause": "otherFailure", "spare": (0, 2)}
    return _message("UL_CCCH", "rrcConnectionReestablishmentRequest", body, transaction=False)


def _reestablishment() -> bytes:
    body = {"radioResourceConfigDedicated": _srb(1), "nextHopChainingCount": 0}
    return _message("DL_CCCH", "rrcConnectionReestablishment", body, c1=True)


def messages(nb_iot: bool) -> RrcMessages:
    return RrcMessages(
        request=_connection_request,
        setup=partial(_connection_setup, nb_iot),
        setup_complete=partial(_connection_setup_complete, nb_iot=nb_iot),
        information_transfer=partial(_information_transfer, nb_iot=nb_iot),
        security_mode_command=_security_mode_command,
        security_mode_complete=partial(_complete, "securityMode"),
        add_bearers=_add_bearers,
        reconfiguration_complete=partial(_complete, "rrcConnectionReconfiguration"),
        handover_command=handover_command,
        reestablishment_request=_reestablishment_request,
        reestablishment=_reestablishment,
        reestablishment_complete=partial(_complete, "rrcConnectionReestablishment"),
        resume_bearers=_resume_bearers,
        release=partial(_connection_release, nb_iot),
    )


def _system_information(name: str, block: Value) -> bytes:
    body = ("systemInformation-r8", {"sib-TypeAndInfo": [(name, block)]})
    return _encode("BCCH_DL_SCH_Message", "systemInformation", {"criticalExtensions": body})


def _tmgi(service: int) -> Value:
    return {"plmn-Id-r9": ("plmn-Index-r9", 1), "serviceId-r9": service.to_bytes(3)}


def sib13(area: int) -> bytes:
    """One MBSFN area, whose MCCH comes in subframe 1 of every 32nd radio frame."""
    mcch = {
        "mcch-RepetitionPeriod-r9": "rf32",
        "mcch-Offset-r9": 0,
        "mcch-ModificationPeriod-r9": "rf512",
        "sf-AllocInfo-r9": _SUBFRAME_1,
        "signallingMCS-r9": "n2",
    }
    info = {
        "mbsfn-AreaId-r9": area,
        "non-MBSFNregionLength": "s2",
        "notificationIndicator-r9": 0,
        "mcch-Config-r9": mcch,
    }
    notification = {"notificationRepetitionCoeff-r9": "n4", "notificationOffset-r9": 0, "notificationSF-Index-r9": 1}
    return _system_information("sib13-v920", {"mbsfn-AreaInfoList-r9": [info], "notificationConfig-r9": notification})


def area_configuration(channels: list[Mtch]) -> bytes:
    """One MCH, which has subframe 1 of every radio frame."""
    subframes = {
        "radioframeAllocationPeriod": "n1",
        "radioframeAllocationOffset": 0,
        "subframeAllocation": ("oneFrame", _SUBFRAME_1),
    }
    mch = {
        "pmch-Config-r9": {"sf-AllocEnd-r9": 31, "dataMCS-r9": 10, "mch-SchedulingPeriod-r9": "rf32"},
        "mbms-SessionInfoList-r9": [
            {"tmgi-r9": _tmgi(one.lcid), "logicalChannelIdentity-r9": one.lcid} for one in channels
        ],
    }
    body = {"commonSF-Alloc-r9": [subframes], "commonSF-AllocPeriod-r9": "rf32", "pmch-InfoList-r9": [mch]}
    return _encode("MCCH_Message", "mbsfnAreaConfiguration-r9", body)


def sib20() -> bytes:
    block = {
        "sc-mcch-RepetitionPeriod-r13": "rf32",
        "sc-mcch-Offset-r13": 0,
        "sc-mcch-FirstSubframe-r13": 1,
        "sc-mcch-ModificationPeriod-r13": "rf512",
    }
    return _system_information("sib20-v1310", block)


def scptm_configuration(g_rntis: list[int]) -> bytes:
    sessions = [{"mbmsSessionInfo-r13": {"tmgi-r13": _tmgi(one)}, "g-RNTI-r13": (one, 16)} for one in g_rntis]
    return _encode("SC_MCCH_Message_r13", "scptmConfiguration-r13", {"sc-mtch-InfoList-r13": sessions})
