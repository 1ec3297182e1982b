"""The scenarios of `tcdissect synth`, each with the forms that can carry it and the faults that it can have."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from tcdissect.synth import scripts
from tcdissect.synth.faults import Fault as F
from tcdissect.synth.link import Link, Planes
from tcdissect.synth.tester import Tester


class Scenario(NamedTuple):
    name: str
    summary: str
    script: Callable[[Tester], None]
    forms: tuple[str, ...]
    """The first is the default."""
    faults: tuple[F, ...]
    planes: Planes = "user"
    nb_iot: bool = False
    unproven_in: str | None = None
    """A form that shows the faults, and too little to prove the UE right."""


FORMS = _NAS = ("s1", "mac", "gsmtap", "trace")
_USER_PLANE = ("s1", "mac", "trace")
_RADIO = ("mac", "trace")
_TRACE = ("trace",)

_CONTENT = (F.FLIPPED_OCTET, F.EXTRA_OCTET)
_ECHO = (*_CONTENT, F.DROPPED_ECHO, F.NO_ECHO, F.DOUBLE_ECHO, F.SWAPPED_ECHOES)
_LOOP = (*_ECHO, F.OWN_TRAFFIC, F.LOOP_AFTER_OPEN)
_ANSWER = (F.NO_ANSWER, F.DOUBLE_ANSWER, F.LONG_ANSWER, F.UNPROTECTED_ANSWER, F.WRONG_MAC)
_MOBILITY = (F.FLIPPED_OCTET, F.DROPPED_ECHO)
_BROADCAST = (F.COUNTED_ALL, F.DEAF_IN_IDLE, F.ONE_SHORT)
_LISTS = (F.ONE_SHORT, F.NO_LAST_COUNTER)
_REPEAT = (F.FLIPPED_OCTET, F.REPETITION_SHORT)
_LATEST = (F.TIMER_FROM_CLOSE, F.KEPT_ALL)

_TABLE = (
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
        (F.IGNORED_SCALING, F.BITS_AS_OCTETS, F.ZERO_PADDING, F.ECHO_AT_SIZE_ZERO),
    ),
    Scenario(
        "mode-a-x2-handover",
        "The loop lasts through a handover with a path switch.",
        partial(scripts.interrupted, interruption=partial(Link.hand_over, through_mme=False)),
        ("s1", "mac"),
        _MOBILITY,
    ),
    Scenario(
        "mode-a-s1-handover",
        "The loop lasts through a handover by way of the MME.",
        partial(scripts.interrupted, interruption=partial(Link.hand_over, through_mme=True)),
        ("s1", "mac"),
        _MOBILITY,
    ),
    Scenario(
        "mode-a-reestablishment",
        "The loop lasts through a radio link failure.",
        partial(scripts.interrupted, interruption=Link.reestablish),
        ("mac",),
        _MOBILITY,
    ),
    Scenario("mode-b", "IP packets come back at once.", partial(scripts.echo, mode="B", delay_s=0), _USER_PLANE, _LOOP),
    Scenario(
        "mode-b-delay",
        "The first packets are held for 2 s.",
        scripts.delayed_ip,
        _USER_PLANE,
        (F.IGNORED_DELAY, F.TIMER_FROM_CLOSE, F.LAST_IN_FIRST_OUT),
    ),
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
        nb_iot=True,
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
        nb_iot=True,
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
        nb_iot=True,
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
SCENARIOS = {scenario.name: scenario for scenario in _TABLE}

NOT_SHOWN = (
    "loss or retransmission on the radio, and frames that the capture lacks",
    "IPv6, DHCP, a second PDN, and packet filters other than port ranges",
    "mode B in GERAN and CDMA2000, and user-plane data in NB-IoT",
    "more than one UE, MBSFN area or MCH",
    "Milenage, re-authentication and header compression",
    "UE capabilities, and paging",
    "releases before 17",
)
