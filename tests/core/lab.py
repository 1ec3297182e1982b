"""A core, two base stations and a UE, scripted step by step. The same script writes S1, or N2 and N3."""

import itertools
import struct
from dataclasses import dataclass, field

from tests.core.wire import Wire

CORE, GATEWAY = bytes([192, 0, 2, 1]), bytes([192, 0, 2, 2])
SOURCE, TARGET = bytes([192, 0, 2, 11]), bytes([192, 0, 2, 12])
CAUSE = ("radioNetwork", "unspecified")
ROUND_TRIP = 0.02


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
