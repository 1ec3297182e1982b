"""A core, two base stations and a UE, scripted step by step. The same script writes S1, or N2 and N3."""

import itertools
import struct
from dataclasses import dataclass, field

from tests.core.encode import encode, transfer

CORE, GATEWAY = bytes([192, 0, 2, 1]), bytes([192, 0, 2, 2])
SOURCE, TARGET = bytes([192, 0, 2, 11]), bytes([192, 0, 2, 12])
PLMN = bytes.fromhex("00f110")
CAUSE = ("radioNetwork", "unspecified")
ROUND_TRIP = 0.02


class Wire:
    """Raw IPv4 frames."""

    def __init__(self):
        self.now = 0.0
        self.frames = []
        self.pdus = []
        """Each with its protocol and the name of its message."""
        self._tsns = {}

    def _ip(self, source, destination, protocol, payload):
        header = struct.pack(">BxHHxxBBxx", 0x45, 20 + len(payload), len(self.frames) + 1, 64, protocol)
        self.frames.append((self.now, header + source + destination + payload))

    def sctp(self, source, destination, protocol, name, values):
        pdu = encode(protocol, name, values)
        self.pdus.append((protocol, name, pdu))
        port, payload_protocol = (36412, 18) if protocol == "S1AP" else (38412, 60)
        tsn = next(self._tsns.setdefault((source, destination, port), itertools.count(1)))
        chunk = struct.pack(">BBHIHHI", 0, 3, 16 + len(pdu), tsn, 1, tsn - 1, payload_protocol) + pdu
        tag = source[2:] + destination[2:]
        self._ip(source, destination, 132, struct.pack(">HH4s4x", port, port, tag) + chunk + bytes(-len(pdu) % 4))
        self.now += 0.002

    def gtpu(self, source, destination, teid, body, kind=0xFF, flags=0x30):
        message = struct.pack(">BBHI", flags, kind, len(body), teid) + body
        self._ip(source, destination, 17, struct.pack(">HHHxx", 2152, 2152, 8 + len(message)) + message)

    def pcap(self):
        return pcap(self.frames, 101)


def pcap(frames, link_type):
    out = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, link_type)
    for time, data in frames:
        out += struct.pack("<IIII", *divmod(round(time * 10**6) + 10**15, 10**6), len(data), len(data)) + data
    return out


@dataclass
class Leg:
    """A UE's connection at one base station."""

    node: bytes
    core_id: int
    ran_id: int
    teids: dict = field(default_factory=dict)
    """Of its downlink tunnels."""


def address(octets):
    return int.from_bytes(octets), len(octets) * 8


class Lab:
    """What the two systems share. `first` and `second` are the UE's E-RABs or PDU sessions."""

    def __init__(self, wire=None, ue=1):
        self.wire = wire or Wire()
        self.ue = ue
        self.leg = None
        self._numbers = itertools.count(ue * 100)
        self._nas_counts = {True: itertools.count(), False: itertools.count()}
        self._sdus = itertools.count(ue << 8)
        self.resources = [self.first]

    def wait(self, seconds):
        self.wire.now += seconds

    def new_leg(self, node=SOURCE, core_id=None):
        leg = Leg(node, core_id or next(self._numbers), next(self._numbers))
        leg.teids = {resource: next(self._numbers) for resource in range(16)}
        return leg

    def ids(self, leg, which="both"):
        ids = {"core": (self.core_id, leg.core_id), "ran": (self.ran_id, leg.ran_id)}
        return dict(pair for side, pair in ids.items() if which in ("both", side))

    def up(self, name, values=None, leg=None, ids="both"):
        leg = leg or self.leg
        self.wire.sctp(leg.node, CORE, self.protocol, name, self.ids(leg, ids) | (values or {}))

    def down(self, name, values=None, leg=None, ids="both"):
        leg = leg or self.leg
        self.wire.sctp(CORE, leg.node, self.protocol, name, self.ids(leg, ids) | (values or {}))

    def uplink_teid(self, resource):
        return self.ue << 16 | resource

    # NAS, under the null cipher

    def protect(self, uplink, message, header=2):
        return self.security_header(header) + bytes([0, 0, 0, self.ue, next(self._nas_counts[uplink])]) + message

    def exchange(self, request, answer):
        self.down("DownlinkNASTransport", {"NAS-PDU": self.protect(False, bytes.fromhex(request))})
        self.wait(ROUND_TRIP)
        if answer:
            self.up("UplinkNASTransport", {"NAS-PDU": self.protect(True, bytes.fromhex(answer))})
        self.wait(0.1)

    def connect(self, node=SOURCE):
        self.ask_for_service(node)
        self.set_up_context()

    def ask_for_service(self, node=SOURCE):
        self.leg = self.new_leg(node)
        self.up("InitialUEMessage", {"NAS-PDU": self.service_request(), **self.s_tmsi()}, ids="ran")

    def start(self, close="0f800000"):
        """Up to a closed loop. The capture starts after the attach."""
        self.ask_for_service()
        self._nas_counts = {True: itertools.count(), False: itertools.count()}
        self.down("DownlinkNASTransport", {"NAS-PDU": self.protect(False, self.security_mode_command, 3)})
        self.up("UplinkNASTransport", {"NAS-PDU": self.protect(True, self.security_mode_complete, 4)})
        self.set_up_context()
        self.exchange(close, "0f81")
        return self

    def finish(self):
        self.wait(10)
        self.exchange("0f82", "0f83")
        self.wait(10)
        self.exchange("0f86", "0f87")
        return self.wire.pcap()

    # Data

    def send(self, resource=None, leg=None):
        """One downlink SDU, of a content of its own."""
        leg, number = leg or self.leg, next(self._sdus)
        sdu = struct.pack(">BxHHxxBBxx8s", 0x45, 32, number, 64, 17, bytes([10, 0, 0, 1, 10, 0, 0, 2]))
        sdu += struct.pack(">HHHxxI", 9, 9, 12, number)
        self._g_pdu(GATEWAY, leg.node, leg.teids[resource or self.first], sdu, uplink=False)
        self.wait(ROUND_TRIP)
        return sdu

    def echo(self, sdu, resource=None):
        self._g_pdu(self.leg.node, GATEWAY, self.uplink_teid(resource or self.first), sdu, uplink=True)
        self.wait(ROUND_TRIP)

    def loop(self, count=3, resource=None):
        for _ in range(count):
            self.echo(self.send(resource), resource)

    def _g_pdu(self, source, destination, teid, sdu, uplink):
        self.wire.gtpu(source, destination, teid, sdu)

    def error_indication(self):
        body = bytes(4) + b"\x10" + self.leg.teids[self.first].to_bytes(4) + b"\x85\x00\x04" + self.leg.node
        self.wire.gtpu(self.leg.node, GATEWAY, 0, body, kind=26, flags=0x32)

    def end_marker(self, leg=None):
        leg = leg or self.leg
        self.wire.gtpu(GATEWAY, leg.node, leg.teids[self.first], b"", kind=254)

    # Procedures

    def command_release(self, cause="unspecified", leg=None):
        values = {"Cause": ("radioNetwork", cause), **self.id_pair(leg or self.leg)}
        self.down("UEContextReleaseCommand", values, leg, ids="none")

    def release(self, cause="unspecified", leg=None):
        self.command_release(cause, leg)
        self.up("UEContextReleaseComplete", leg=leg)

    def suspend(self):
        self.up("UEContextSuspendRequest")
        self.down("UEContextSuspendResponse")

    def require_handover(self, kind=None):
        self.up("HandoverRequired", {"HandoverType": kind or self.intra, "Cause": CAUSE})

    def command_handover(self, kind=None):
        self.down("HandoverCommand", {"HandoverType": kind or self.intra})

    def prepare_handover(self, admitted=None, node=TARGET):
        """Up to the target's answer. Gives the target's leg."""
        self.require_handover()
        return self.allocate(admitted, node)

    def notify(self, target):
        source, self.leg = self.leg, target
        self.up("HandoverNotify")
        self.release("successful-handover", source)

    def cancel_handover(self, target):
        self.up("HandoverCancel", {"Cause": CAUSE})
        self.down("HandoverCancelAcknowledge")
        self.release("handover-cancelled", target)

    def switch_path(self, resources=None, released=(), node=TARGET):
        source, self.leg = self.leg, self.new_leg(node, self.leg.core_id)
        values = {"Source" + self.core_id: source.core_id, **self.to_be_switched(resources or self.resources)}
        self.up("PathSwitchRequest", values, ids="ran")
        self.end_marker(source)
        self.down("PathSwitchRequestAcknowledge", self.not_switched(released) if released else {})


class S1Lab(Lab):
    protocol, core_id, ran_id = "S1AP", "MME-UE-S1AP-ID", "eNB-UE-S1AP-ID"
    first, second = 5, 6
    intra, to_other_rat, redirection = "intralte", "ltetoutran", "interrat-redirection"
    security_mode_command, security_mode_complete = bytes.fromhex("075d020002e0e0"), bytes.fromhex("075e")

    def security_header(self, header):
        return bytes([header << 4 | 7])

    def service_request(self):
        return bytes([0xC7, next(self._nas_counts[True]) % 32, 0, self.ue])

    def s_tmsi(self):
        return {"S-TMSI": {"mMEC": b"\x01", "m-TMSI": self.ue.to_bytes(4)}}

    def id_pair(self, leg):
        return {"UE-S1AP-IDs": ("uE-S1AP-ID-pair", {"mME-UE-S1AP-ID": leg.core_id, "eNB-UE-S1AP-ID": leg.ran_id})}

    def _uplinks(self, qos="e-RABlevelQoSParameters"):
        priority = {
            "priorityLevel": 1,
            "pre-emptionCapability": "shall-not-trigger-pre-emption",
            "pre-emptionVulnerability": "not-pre-emptable",
        }
        return [
            self._end(erab, GATEWAY, self.uplink_teid(erab))
            | {qos: {"qCI": 9, "allocationRetentionPriority": priority}}
            for erab in self.resources
        ]

    def _downlinks(self, leg, erabs, name="gTP-TEID"):
        return [self._end(erab, leg.node, leg.teids[erab], name) for erab in erabs]

    @staticmethod
    def _end(erab, node, teid, name="gTP-TEID"):
        return {"e-RAB-ID": erab, "transportLayerAddress": address(node), name: teid.to_bytes(4)}

    @staticmethod
    def _with_cause(erabs):
        return [{"e-RAB-ID": erab, "cause": CAUSE} for erab in erabs]

    def set_up_context(self):
        self.down("InitialContextSetupRequest", {"E-RABToBeSetupListCtxtSUReq": self._uplinks()})
        self.up("InitialContextSetupResponse", {"E-RABSetupListCtxtSURes": self._downlinks(self.leg, self.resources)})

    def release_resource(self, erab):
        self.down("E-RABReleaseCommand", {"E-RABToBeReleasedList": self._with_cause([erab])})

    def allocate(self, admitted=None, node=TARGET):
        target, admitted = self.new_leg(node), admitted or self.resources
        values = {"HandoverType": self.intra, "E-RABToBeSetupListHOReq": self._uplinks("e-RABlevelQosParameters")}
        self.down("HandoverRequest", values, target, ids="core")
        values = {"E-RABAdmittedList": self._downlinks(target, admitted)}
        if refused := [erab for erab in self.resources if erab not in admitted]:
            values["E-RABFailedToSetupListHOReqAck"] = self._with_cause(refused)
        self.up("HandoverRequestAcknowledge", values, target)
        return target

    def to_be_switched(self, erabs):
        return {"E-RABToBeSwitchedDLList": self._downlinks(self.leg, erabs)}

    def not_switched(self, erabs):
        return {"E-RABToBeReleasedList": self._with_cause(erabs)}

    def resume(self, failed=()):
        self.up(
            "UEContextResumeRequest", {"E-RABFailedToResumeListResumeReq": self._with_cause(failed)} if failed else {}
        )
        self.down("UEContextResumeResponse")

    def move_to_secondary_node(self):
        self.leg.teids[self.first] += 1000
        self.up(
            "E-RABModificationIndication",
            {"E-RABToBeModifiedListBearerModInd": self._downlinks(self.leg, [self.first], "dL-GTP-TEID")},
        )
        self.down("E-RABModificationConfirm")

    def reset(self, *legs, ids="both"):
        items = [
            {
                "id": 91,
                "criticality": "reject",
                "value": (
                    "UE-associatedLogicalS1-ConnectionItem",
                    {name[0].lower() + name[1:]: value for name, value in self.ids(leg, ids).items()},
                ),
            }
            for leg in legs
        ]
        kind = ("partOfS1-Interface", items) if legs else ("s1-Interface", "reset-all")
        self.up("Reset", {"Cause": CAUSE, "ResetType": kind}, ids="none")
        self.down("ResetAcknowledge", ids="none")


class NgLab(Lab):
    protocol, core_id, ran_id = "NGAP", "AMF-UE-NGAP-ID", "RAN-UE-NGAP-ID"
    first, second = 3, 1
    intra, to_other_rat, redirection = "intra5gs", "fivegs-to-eps", "redirection"
    security_mode_command, security_mode_complete = bytes.fromhex("7e005d020002e0e0"), bytes.fromhex("7e005e")
    qfi = 1
    """None for GTP-U with no PDU session container."""

    def security_header(self, header):
        return bytes([0x7E, header])

    def service_request(self):
        return self.protect(True, bytes.fromhex("7e004c100007f40041") + self.ue.to_bytes(4), 1)

    def s_tmsi(self):
        return {"FiveG-S-TMSI": {"aMFSetID": (1, 10), "aMFPointer": (1, 6), "fiveG-TMSI": self.ue.to_bytes(4)}}

    def id_pair(self, leg):
        return {"UE-NGAP-IDs": ("uE-NGAP-ID-pair", {"aMF-UE-NGAP-ID": leg.core_id, "rAN-UE-NGAP-ID": leg.ran_id})}

    def _g_pdu(self, source, destination, teid, sdu, uplink):
        container = b"" if self.qfi is None else bytes([0, 0, 0, 0x85, 1, uplink << 4, self.qfi, 0])
        self.wire.gtpu(source, destination, teid, container + sdu, flags=0x34 if container else 0x30)

    @staticmethod
    def tunnel(node, teid):
        return "gTPTunnel", {"transportLayerAddress": address(node), "gTP-TEID": teid.to_bytes(4)}

    def flows_at(self, node, teid):
        return {
            "uPTransportLayerInformation": self.tunnel(node, teid),
            "associatedQosFlowList": [{"qosFlowIdentifier": 1}],
        }

    @staticmethod
    def item(session, name, value):
        """Of a list of sessions, where the field is named after its transfer."""
        return {"pDUSessionID": session, name[0].lower() + name[1:]: (name, value)}

    def requested(self, session, name="pDUSessionResourceSetupRequestTransfer"):
        priority = {
            "priorityLevelARP": 1,
            "pre-emptionCapability": "shall-not-trigger-pre-emption",
            "pre-emptionVulnerability": "not-pre-emptable",
        }
        qos = {"qosCharacteristics": ("nonDynamic5QI", {"fiveQI": 9}), "allocationAndRetentionPriority": priority}
        values = {
            "UL-NGU-UP-TNLInformation": self.tunnel(GATEWAY, self.uplink_teid(session)),
            "PDUSessionType": "ipv4",
            "QosFlowSetupRequestList": [{"qosFlowIdentifier": 1, "qosFlowLevelQosParameters": qos}],
        }
        content = transfer("PDUSessionResourceSetupRequestTransfer", values)
        return {"pDUSessionID": session, "s-NSSAI": {"sST": b"\x01"}, name: content}

    def granted(self, session, **more):
        flows = self.flows_at(self.leg.node, self.leg.teids[session])
        return self.item(
            session, "PDUSessionResourceSetupResponseTransfer", {"dLQosFlowPerTNLInformation": flows, **more}
        )

    def set_up_context(self):
        requested, granted = ([make(session) for session in self.resources] for make in (self.requested, self.granted))
        self.down("InitialContextSetupRequest", {"PDUSessionResourceSetupListCxtReq": requested})
        self.up("InitialContextSetupResponse", {"PDUSessionResourceSetupListCxtRes": granted})

    def release_resource(self, session):
        item = self.item(session, "PDUSessionResourceReleaseCommandTransfer", {"cause": CAUSE})
        self.down("PDUSessionResourceReleaseCommand", {"PDUSessionResourceToReleaseListRelCmd": [item]})

    def allocate(self, admitted=None, node=TARGET):
        target, admitted = self.new_leg(node), admitted or self.resources
        requested = [self.requested(session, "handoverRequestTransfer") for session in self.resources]
        values = {"HandoverType": self.intra, "PDUSessionResourceSetupListHOReq": requested}
        self.down("HandoverRequest", values, target, ids="core")
        items = [
            self.item(
                session,
                "HandoverRequestAcknowledgeTransfer",
                {
                    "dL-NGU-UP-TNLInformation": self.tunnel(node, target.teids[session]),
                    "dLForwardingUP-TNLInformation": self.tunnel(node, 0xF000 + session),
                    "qosFlowSetupResponseList": [{"qosFlowIdentifier": 1}],
                },
            )
            for session in admitted
        ]
        self.up("HandoverRequestAcknowledge", {"PDUSessionResourceAdmittedList": items}, target)
        return target

    def to_be_switched(self, sessions):
        items = [
            self.item(
                session,
                "PathSwitchRequestTransfer",
                {
                    "dL-NGU-UP-TNLInformation": self.tunnel(self.leg.node, self.leg.teids[session]),
                    "qosFlowAcceptedList": [{"qosFlowIdentifier": 1}],
                },
            )
            for session in sessions
        ]
        return {"PDUSessionResourceToBeSwitchedDLList": items}

    def not_switched(self, sessions):
        items = [self.item(session, "PathSwitchRequestUnsuccessfulTransfer", {"cause": CAUSE}) for session in sessions]
        return {"PDUSessionResourceReleasedListPSAck": items}

    def resume(self, failed=()):
        items = [{"pDUSessionID": session, "cause": CAUSE} for session in failed]
        self.up("UEContextResumeRequest", {"PDUSessionResourceFailedToResumeListRESReq": items} if failed else {})
        self.down("UEContextResumeResponse")

    def move_to_secondary_node(self):
        self.leg.teids[self.first] += 1000
        value = {"dLQosFlowPerTNLInformation": self.flows_at(self.leg.node, self.leg.teids[self.first])}
        item = self.item(self.first, "PDUSessionResourceModifyIndicationTransfer", value)
        self.up("PDUSessionResourceModifyIndication", {"PDUSessionResourceModifyListModInd": [item]})

    def reset(self, *legs, ids="both"):
        items = [{name[0].lower() + name[1:]: value for name, value in self.ids(leg, ids).items()} for leg in legs]
        kind = ("partOfNG-Interface", items) if legs else ("nG-Interface", "reset-all")
        self.up("NGReset", {"Cause": CAUSE, "ResetType": kind}, ids="none")
        self.down("NGResetAcknowledge", ids="none")
