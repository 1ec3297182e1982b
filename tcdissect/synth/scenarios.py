"""The scenarios of `tcdissect synth`, each with the forms that can carry it and the faults that it can have."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from tcdissect.synth import scripts
from tcdissect.synth.faults import Fault as F
from tcdissect.synth.link import Planes
from tcdissect.synth.nas import DEFAULT_EBI
from tcdissect.synth.tester import Tester
from tcdissect.synth.view import Access, Bearer


class Scenario(NamedTuple):
    name: str
    summary: str
    script: Callable[[Tester], None]
    forms: tuple[str, ...]
    """The first is the default."""
    faults: tuple[F, ...]
    planes: Planes = "user"
    access: Access = "lte"
    unproven_in: str | None = None
    """A form that shows the faults, and too little to prove the UE right."""
    unconfirmed: str | None = None
    """It rests on a point of TS 38.509 that is not confirmed. So a fault is inconclusive, under this rule."""


FORMS = ("s1", "n2n3", "mac", "gsmtap", "trace")
_NAS = ("s1", "mac", "gsmtap", "trace")
_USER_PLANE = ("s1", "mac", "trace")
_RADIO = ("mac", "trace")
_MAC = ("mac",)
_5GS = ("n2n3", "mac", "trace")
_TRACE = ("trace",)

_CONTENT = (F.FLIPPED_OCTET, F.EXTRA_OCTET)
_ECHO = (*_CONTENT, F.DROPPED_ECHO, F.NO_ECHO, F.DOUBLE_ECHO, F.SWAPPED_ECHOES)
_LOOP = (*_ECHO, F.OWN_TRAFFIC, F.LOOP_AFTER_OPEN)
_ANSWER = (F.NO_ANSWER, F.DOUBLE_ANSWER, F.LONG_ANSWER, F.UNPROTECTED_ANSWER, F.WRONG_MAC)
_MOBILITY = (F.FLIPPED_OCTET, F.DROPPED_ECHO)
_HANDOVER = (*_MOBILITY, F.STOP_AT_HANDOVER)
_SCALING = (F.IGNORED_SCALING, F.BITS_AS_OCTETS, F.ZERO_PADDING)
_DELAY = (F.IGNORED_DELAY, F.TIMER_FROM_CLOSE, F.LAST_IN_FIRST_OUT)
_BROADCAST = (F.COUNTED_ALL, F.DEAF_IN_IDLE, F.ONE_SHORT)
_LISTS = (F.ONE_SHORT, F.NO_LAST_COUNTER)
_REPEAT = (F.FLIPPED_OCTET, F.REPETITION_SHORT)
_LATEST = (F.TIMER_FROM_CLOSE, F.KEPT_ALL)

_LTE = (
    Scenario(
        "mode-a",
        "IP packets come back on one DRB.",
        partial(scripts.echo, mode="A", lb=[]),
        _USER_PLANE,
        (*_LOOP, *_ANSWER, F.CLOSED_TWICE),
    ),
    Scenario("mode-a-equal", "All SDUs are equal.", scripts.equal_sdus, _USER_PLANE, (F.DROPPED_ECHO, F.DOUBLE_ECHO)),
    Scenario("mode-a-drbs", "Three DRBs, the last with RLC UM.", scripts.three_drbs, _USER_PLANE, (F.WRONG_DRB,)),
    Scenario(
        "mode-a-scaling",
        "DRB 1 is scaled up to 180 octets, DRB 2 down to 40, and DRB 3 to nothing.",
        partial(scripts.three_drbs, bits=(1440, 320, 0)),
        _USER_PLANE,
        (*_SCALING, F.ECHO_AT_SIZE_ZERO),
    ),
    Scenario(
        "mode-a-x2-handover",
        "The loop lasts through a handover with a path switch.",
        partial(scripts.interrupted, interruption=Tester.hand_over),
        ("s1", "mac"),
        _HANDOVER,
    ),
    Scenario(
        "mode-a-s1-handover",
        "The loop lasts through a handover by way of the MME.",
        partial(scripts.interrupted, interruption=partial(Tester.hand_over, through_core=True)),
        ("s1", "mac"),
        _HANDOVER,
    ),
    Scenario(
        "mode-a-reestablishment",
        "The loop lasts through a radio link failure.",
        partial(scripts.interrupted, interruption=Tester.break_link),
        _MAC,
        _MOBILITY,
    ),
    Scenario(
        "mode-a-discard-timer",
        "Grants are withheld. Two echoes outlive the PDCP discard timer, and are excused.",
        scripts.starved,
        _RADIO,
        (F.DROPPED_ECHO, F.EARLY_DISCARD),
    ),
    Scenario(
        "mode-a-um-handover",
        "Two echoes on RLC UM wait for a grant at a handover, and are excused.",
        scripts.starved_handover,
        _MAC,
        _MOBILITY,
    ),
    Scenario("mode-b", "IP packets come back at once.", partial(scripts.echo, mode="B", delay_s=0), _USER_PLANE, _LOOP),
    Scenario("mode-b-delay", "The first packets are held for 2 s.", scripts.delayed_ip, _USER_PLANE, _DELAY),
    Scenario(
        "mode-b-idle",
        "The delay timer expires in idle mode, and the UE asks for service.",
        partial(scripts.delayed_ip, idle=True),
        _USER_PLANE,
        (F.DROPPED_ECHO, F.TIMER_FROM_CLOSE),
    ),
    Scenario(
        "mode-b-tft",
        "Uplink filters that overlap spread packets over three bearers.",
        scripts.routed_ip,
        _USER_PLANE,
        (F.IGNORED_TFT, F.IGNORED_PRECEDENCE),
    ),
    Scenario("mode-b-utra", "The loop goes on in UTRA and back in E-UTRA.", scripts.ip_in_utra, _TRACE, _MOBILITY),
    Scenario("mode-c", "One of two MTCHs is counted, connected and idle.", scripts.mbms, _RADIO, _BROADCAST),
    Scenario("mode-d", "Discovery messages are counted by ProSe App Code.", scripts.monitor, _TRACE, _LISTS),
    Scenario(
        "mode-d-announce",
        "The UE announces the fixed discovery message.",
        partial(scripts.sidelink_transmit, mode="D", announce=1, codes=[]),
        _TRACE,
        _CONTENT,
    ),
    Scenario(
        "mode-e",
        "ProSe sidelink packets are counted by destination.",
        partial(scripts.sidelink_receive, v2x=False),
        _TRACE,
        _LISTS,
    ),
    Scenario(
        "mode-e-transmit",
        "The UE sends the fixed ProSe packet.",
        partial(scripts.sidelink_transmit, mode="E", transmit=1, v2x=0, ids=[]),
        _RADIO,
        _CONTENT,
    ),
    Scenario(
        "mode-e-v2x",
        "V2X sidelink packets are counted by destination. A MAC log lacks the PSCCH.",
        partial(scripts.sidelink_receive, v2x=True),
        ("trace", "mac"),
        _LISTS,
        unproven_in="mac",
    ),
    Scenario(
        "mode-e-v2x-transmit",
        "The UE sends the fixed V2X packet.",
        partial(scripts.sidelink_transmit, mode="E", transmit=1, v2x=1, ids=[]),
        _RADIO,
        _CONTENT,
    ),
    Scenario("mode-e-at", "V2X out of coverage, driven by AT commands.", scripts.out_of_coverage, _TRACE, _LISTS),
    Scenario("mode-f", "One of two G-RNTIs is counted, connected and idle.", scripts.sc_ptm, _RADIO, _BROADCAST),
    Scenario(
        "mode-g",
        "ESM data comes back twice through EMM.",
        partial(scripts.repeated, mode="G"),
        _NAS,
        _REPEAT,
        "control",
    ),
    Scenario(
        "mode-g-delay",
        "Only the latest data outlasts a delay of 2 s.",
        partial(scripts.repeated, mode="G", delayed=True),
        _NAS,
        _LATEST,
        "control",
    ),
    Scenario(
        "mode-g-idle",
        "An idle NB-IoT UE returns its data inside CONTROL PLANE SERVICE REQUEST.",
        partial(scripts.repeated, mode="G", delayed=True, idle=True),
        _NAS,
        (F.TIMER_FROM_CLOSE, F.FLIPPED_OCTET),
        "control",
        access="nb-iot",
    ),
    Scenario(
        "mode-g-rlc",
        "ESM data comes back twice as RLC SDUs on SRB2.",
        partial(scripts.repeated, mode="G", rlc_sap=1),
        _RADIO,
        _REPEAT,
        "both",
    ),
    Scenario(
        "mode-g-rlc-nb-iot",
        "ESM data comes back twice as RLC SDUs on SRB1bis.",
        partial(scripts.repeated, mode="G", rlc_sap=1),
        _RADIO,
        _REPEAT,
        "control",
        access="nb-iot",
    ),
    Scenario(
        "mode-h",
        "SMS user data comes back twice by SMS.",
        partial(scripts.repeated, mode="H"),
        _NAS,
        _REPEAT,
        "control",
    ),
    Scenario(
        "mode-h-delay",
        "Only the latest short message outlasts a delay of 2 s.",
        partial(scripts.repeated, mode="H", delayed=True),
        _NAS,
        _LATEST,
        "control",
    ),
    Scenario(
        "mode-h-rlc",
        "SMS user data comes back twice as RLC SDUs on SRB2.",
        partial(scripts.repeated, mode="H", rlc_sap=1),
        _RADIO,
        _REPEAT,
        "both",
    ),
    Scenario("mode-i", "IP packets come back in ESM DATA TRANSPORT.", scripts.control_plane_ip, _NAS, _ECHO, "control"),
    Scenario(
        "mode-i-tft",
        "An NB-IoT UE discards the packets that its uplink filter does not match.",
        partial(scripts.control_plane_ip, filtered=True),
        _NAS,
        (F.UNMATCHED_RETURNED,),
        "control",
        access="nb-iot",
    ),
    Scenario(
        "antenna",
        "The UE reports power and phase on carrier 1.",
        scripts.antenna,
        _NAS,
        (F.WRONG_CARRIER, F.PHASE_OUT_OF_RANGE, F.NO_ANSWER),
    ),
    Scenario(
        "antenna-udp",
        "The antenna test application answers over UDP, outside any tunnel.",
        scripts.antenna_application,
        ("s1",),
        (F.PHASE_OUT_OF_RANGE,),
    ),
    Scenario(
        "positioning", "Stored positions are reset, and a new one given.", scripts.positioning, _NAS, (F.STRAY_ANSWER,)
    ),
    Scenario(
        "set-ul", "SET UL MESSAGE REQUEST is answered.", scripts.set_ul_message, _NAS, (F.NO_ANSWER, F.DOUBLE_ANSWER)
    ),
)

_nr = partial(Scenario, access="nr")
_NR = (
    _nr(
        "nr-mode-a",
        "5G standalone: IP packets come back on one DRB.",
        partial(scripts.echo, mode="A", lb=[]),
        _5GS,
        (*_LOOP, *_ANSWER, F.CLOSED_TWICE),
    ),
    _nr("nr-mode-a-drbs", "Three PDU sessions, the last with RLC UM.", scripts.three_drbs, _5GS, (F.WRONG_DRB,)),
    _nr(
        "nr-mode-a-scaling",
        "The DRBs of three PDU sessions are scaled to 180 octets, to 40, and to nothing.",
        partial(scripts.three_drbs, bits=(1440, 320, 0)),
        _5GS,
        (*_SCALING, F.ECHO_AT_SIZE_ZERO),
    ),
    _nr(
        "nr-mode-a-integrity",
        "The DRB is integrity protected.",
        partial(scripts.echo, mode="A", bearer=Bearer(DEFAULT_EBI, integrity=True), lb=[]),
        _MAC,
        _CONTENT,
    ),
    _nr(
        "nr-mode-a-xn-handover",
        "The loop lasts through a reconfiguration with sync and a path switch.",
        partial(scripts.interrupted, interruption=Tester.hand_over),
        ("n2n3", "mac"),
        _HANDOVER,
    ),
    _nr(
        "nr-mode-a-n2-handover",
        "The loop lasts through a handover by way of the AMF, with a key from NH.",
        partial(scripts.interrupted, interruption=partial(Tester.hand_over, through_core=True)),
        ("n2n3", "mac"),
        _HANDOVER,
    ),
    _nr(
        "nr-mode-a-reestablishment",
        "The loop lasts through a radio link failure.",
        partial(scripts.interrupted, interruption=Tester.break_link),
        _MAC,
        _MOBILITY,
    ),
    _nr(
        "nr-mode-a-discard-timer",
        "Grants are withheld. Two echoes outlive the PDCP discard timer, and are excused.",
        scripts.starved,
        _RADIO,
        (F.DROPPED_ECHO, F.EARLY_DISCARD),
    ),
    _nr(
        "nr-mode-a-am-wrap",
        "4,096 more packets come first, and take the 12-bit numbers of PDCP and RLC AM round.",
        partial(scripts.wrapping, rlc="am"),
        _MAC,
        (F.DROPPED_ECHO,),
    ),
    _nr(
        "nr-mode-a-um-wrap",
        "4,096 more packets come first, and take the numbers of PDCP (12 bits) and RLC UM (6 bits) round.",
        partial(scripts.wrapping, rlc="um"),
        _MAC,
        (F.FLIPPED_OCTET,),
    ),
    _nr(
        "nr-mode-a-um-loss",
        "The radio loses two more SDUs on RLC UM: one whole, one in part.",
        scripts.lossy,
        _MAC,
        _MOBILITY,
    ),
    _nr("nr-mode-b", "IP packets come back at once.", partial(scripts.echo, mode="B", delay_s=0), _5GS, _LOOP),
    _nr("nr-mode-b-delay", "The first packets are held for 2 s.", scripts.delayed_ip, _5GS, _DELAY),
    _nr(
        "nr-mode-b-idle",
        "The delay timer expires in idle mode, and the UE asks for service.",
        partial(scripts.delayed_ip, idle=True),
        _5GS,
        (F.DROPPED_ECHO,),
        unconfirmed="unsupported",
    ),
    _nr(
        "nr-mode-b-qos",
        "QoS rules that overlap spread packets over three QoS flows, each with its DRB.",
        scripts.routed_ip,
        _5GS,
        (F.IGNORED_TFT, F.IGNORED_PRECEDENCE, F.WRONG_QFI),
    ),
    _nr(
        "nr-mode-b-unmatched",
        "The UE discards the packets that no QoS rule matches.",
        scripts.filtered_ip,
        _5GS,
        (F.UNMATCHED_RETURNED,),
    ),
    _nr(
        "nr-mode-b-remap",
        "RRC moves a QoS flow to another DRB. The old one gets an end marker.",
        partial(scripts.remapped_ip, reflective=False),
        _RADIO,
        (F.IGNORED_REMAPPING, F.WRONG_QFI),
    ),
    _nr(
        "nr-mode-b-rdi",
        "The RDI bit of a downlink SDAP header moves a QoS flow to another DRB.",
        partial(scripts.remapped_ip, reflective=True),
        _RADIO,
        (F.IGNORED_RDI, F.WRONG_QFI),
    ),
    _nr(
        "nr-mode-c",
        "One of two MBS broadcast channels is counted.",
        scripts.mbs,
        _TRACE,
        (F.COUNTED_ALL, F.ONE_SHORT),
        unconfirmed="counter-mismatch",
    ),
)

_en_dc = partial(Scenario, access="en-dc")
_SCG, _SPLIT = Bearer(DEFAULT_EBI, legs="scg"), Bearer(DEFAULT_EBI, legs="split")
_EN_DC = (
    _en_dc(
        "endc-mode-a",
        "EN-DC: the TC messages travel on LTE, and the data on an SCG bearer.",
        partial(scripts.echo, mode="A", bearer=_SCG, lb=[]),
        _RADIO,
        _LOOP,
    ),
    _en_dc(
        "endc-mode-a-mcg",
        "The bearer has NR PDCP, on LTE's RLC alone.",
        partial(scripts.echo, mode="A", lb=[]),
        _MAC,
        _MOBILITY,
    ),
    _en_dc(
        "endc-mode-a-split",
        "Each SDU and each echo takes either leg of a split bearer.",
        partial(scripts.echo, mode="A", bearer=_SPLIT, lb=[]),
        _MAC,
        _ECHO,
    ),
    _en_dc(
        "endc-mode-a-scaling",
        "An SCG bearer is scaled up to 180 octets.",
        partial(scripts.scaled, bearer=_SCG, bits=1440),
        _RADIO,
        _SCALING,
    ),
    _en_dc(
        "endc-mode-a-scg-change",
        "A split bearer moves to another secondary node, with a new key.",
        partial(scripts.interrupted, interruption=Tester.change_secondary, bearer=_SPLIT),
        _MAC,
        _HANDOVER,
    ),
    _en_dc(
        "endc-mode-b",
        "IP packets come back at once on a split bearer.",
        partial(scripts.echo, mode="B", bearer=_SPLIT, delay_s=0),
        _MAC,
        _MOBILITY,
    ),
)
SCENARIOS = {scenario.name: scenario for scenario in (*_LTE, *_NR, *_EN_DC)}

NOT_SHOWN = (
    "retransmission on the radio, loss on RLC AM or in the uplink, and frames that the capture lacks",
    "IPv6, DHCP, a second PDN in EPS, and packet filters other than port ranges",
    "mode B in GERAN and CDMA2000, and user-plane data in NB-IoT",
    "in 5G: mode E, reflective QoS, RRC_INACTIVE, NR-DC, PDCP duplication, and a change to or from EPS",
    "more than one UE, MBSFN area or MCH",
    "Milenage, re-authentication and header compression",
    "UE capabilities, and paging",
    "releases before 17",
)
