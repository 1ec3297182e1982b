"""The link between the base stations and the core, on Ethernet: what S1 has in common with N2 and N3."""

import itertools

from tcdissect.synth import wire
from tcdissect.synth.forms.application import ApplicationProtocol, Elements
from tcdissect.synth.forms.sctp import Association
from tcdissect.synth.view import STEP, Bearer, Handover, NasPdu, Sdu, Subscriber, View

GATEWAY = bytes([192, 0, 2, 2])
"""The S-GW or the UPF."""
_CONTROL_PLANE = bytes([192, 0, 2, 1])


class Node:
    """An eNB or gNB with one cell, and its association with the MME or AMF."""

    def __init__(self, network: "Network", number: int) -> None:
        self.number = number
        self.address = bytes([192, 0, 2, 100 + number])
        self.association = Association(network.lan, network.clock, self.address, _CONTROL_PLANE, network.protocol)
        self.ue_ids = itertools.count(1)
        self.teids = itertools.count(1)


class Network:
    """What the UEs of one capture share."""

    def __init__(self, capture: wire.Pcap, protocol: ApplicationProtocol) -> None:
        self.clock = capture.clock
        self.protocol = protocol
        self.lan = wire.Lan(capture)
        self.ue_ids = itertools.count(1001)
        self.nodes: dict[int, Node] = {}


class Connection:
    """One UE's signalling connection at one node."""

    def __init__(self, node: Node, core_id: int, protocol: str) -> None:
        self.node = node
        self.core_id = core_id
        self.node_id = next(node.ue_ids)
        core, ran = ("MME", "ENB") if protocol == "S1AP" else ("AMF", "RAN")
        self.ids = {f"{core}-UE-{protocol}-ID": core_id, f"{ran}-UE-{protocol}-ID": self.node_id}
        self.teids: dict[int, int] = {}
        """The node's end of each tunnel."""

    def admit(self, tunnel: int) -> tuple[bytes, int]:
        self.teids[tunnel] = next(self.node.teids)
        return self.node.address, self.teids[tunnel]


def endpoint(address: bytes, teid: int) -> Elements:
    return {"transportLayerAddress": (int.from_bytes(address), 32), "gTP-TEID": teid.to_bytes(4)}


def key_bits(key: bytes) -> tuple[int, int]:
    return int.from_bytes(key), 256


class CoreView(View):
    """A subclass gives the messages of its protocol."""

    _connection: Connection

    def __init__(self, network: Network, subscriber: Subscriber) -> None:
        super().__init__(network.clock, subscriber)
        self._network = network
        self._node_number = 1
        self._bearers: list[Bearer] = []

    def _setup(self, node: Node) -> dict[str, Elements]:
        """The request and the response that bring a node into service."""
        raise NotImplementedError

    def _tunnel(self, bearer: Bearer) -> int:
        """The EPS bearer or the PDU session."""
        raise NotImplementedError

    def _location(self, node: Node) -> Elements:
        raise NotImplementedError

    def _id_pair(self, connection: Connection) -> Elements:
        raise NotImplementedError

    def _switch_path(self, handover: Handover) -> None:
        raise NotImplementedError

    def _prepare_handover(self, target: Connection, handover: Handover) -> None:
        raise NotImplementedError

    def _send(self, uplink: bool, name: str, elements: Elements, on: Connection | None = None) -> None:
        (on or self._connection).node.association.send(uplink, 1, self._network.protocol.encode(name, elements))
        self.clock.wait(STEP)

    def _new_connection(self, core_id: int | None = None) -> Connection:
        network, number = self._network, self._node_number
        if number not in network.nodes:
            node = network.nodes[number] = Node(network, number)
            for uplink, (name, elements) in zip((True, False), self._setup(node).items(), strict=True):
                node.association.send(uplink, 0, network.protocol.encode(name, elements))
        return Connection(network.nodes[number], core_id or next(network.ue_ids), network.protocol.name)

    def _uplink_teid(self, tunnel: int) -> int:
        return 0x10000 + (self.subscriber.number << 4 | tunnel)

    def nas(self, uplink: bool, pdu: NasPdu) -> None:
        elements = {**self._connection.ids, "NAS-PDU": pdu.sent}
        if uplink:
            self._send(True, "UplinkNASTransport", elements | self._location(self._connection.node))
        else:
            self._send(False, "DownlinkNASTransport", elements)

    def hand_over(self, handover: Handover) -> None:
        source, self._node_number = self._connection, handover.pci
        target = self._new_connection(None if handover.through_core else source.core_id)
        if handover.through_core:
            self._prepare_handover(target, handover)
            self._connection = target
            self._send(True, "HandoverNotify", target.ids | self._location(target.node))
        else:
            self._connection = target
            self._switch_path(handover)
        for teid in source.teids.values():
            self._network.lan.tunnel(GATEWAY, source.node.address, teid, None)
        if handover.through_core:
            self._release(source, ("radioNetwork", "successful-handover"))

    def release(self) -> None:
        self._release(self._connection, ("nas", "normal-release"))

    def _release(self, connection: Connection, cause: tuple[str, str]) -> None:
        self._send(False, "UEContextReleaseCommand", {**self._id_pair(connection), "Cause": cause}, on=connection)
        self._send(True, "UEContextReleaseComplete", connection.ids, on=connection)

    def sdu(self, uplink: bool, bearer: Bearer, sdu: Sdu) -> None:
        if not sdu.data:  # An SDAP end marker goes no further than the gNB.
            return
        node, tunnel, lan = self._connection.node.address, self._tunnel(bearer), self._network.lan
        container = bytes([uplink << 4, sdu.qfi]) if self.subscriber.five_g else b""
        if uplink:
            lan.tunnel(node, GATEWAY, self._uplink_teid(tunnel), sdu.data, container)
        else:
            lan.tunnel(GATEWAY, node, self._connection.teids[tunnel], sdu.data, container)
