"""What the test system does in each scenario."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

from tcdissect.synth import traffic
from tcdissect.synth.clock import MS, SECOND
from tcdissect.synth.loops import SIDELINK_PERIOD
from tcdissect.synth.nas import DEFAULT_EBI, PortFilter
from tcdissect.synth.rlc import Mode
from tcdissect.synth.tester import DEFAULT_BEARER, Tester
from tcdissect.synth.view import STEP, Bearer, Mtch
from tcdissect.tc import Type

_DELAY_S = 2
_MOST_HELD = 4
"""Packets sent under a delay timer. All of them arrive well before it expires, even where it starts too soon."""
_DISCARD_TIMER = 300
_WRAP = 4096
_LARGE_BEFORE_WRAP = 600
"""Enough to take the 6-bit numbers of RLC UM round, which only segmented SDUs have."""
_WIDE_FILTER = PortFilter(precedence=20, lowest=40010, highest=40019)
_NARROW_FILTER = PortFilter(precedence=10, lowest=40015, highest=40015)
_MTCHS = [Mtch(area=1, mch=0, lcid=1), Mtch(area=1, mch=0, lcid=2)]
_G_RNTIS = [0x1234, 0x3412]
_APP_CODES = [0x123, 0x023, 0x077]
_PROSE_IDS = [0x11, 0x22, 0x33]
_V2X_IDS = [0x0A0B0C, 0x010203, 0x0C0B0A]
"""In each of these three lists, the UE is told of the first two identities."""


def _turns(tester: Tester, choices: list[Any], count: int | None = None) -> Iterator[Any]:
    """One of `choices` for each packet, in turn."""
    return itertools.islice(itertools.cycle(choices), tester.packets if count is None else count)


def _add_two_bearers(tester: Tester, sessions: tuple[int, int] = (1, 1), downlink_headers: bool = False) -> None:
    """Only 5GS has sessions and headers."""
    headers = (downlink_headers, True)
    tester.add_bearer(Bearer(6, session=sessions[0], sdap_headers=headers), _WIDE_FILTER)
    tester.add_bearer(Bearer(7, "um", session=sessions[1], sdap_headers=headers), _NARROW_FILTER)
    tester.rest()


# Modes A and B


def echo(tester: Tester, mode: str, bearer: Bearer = DEFAULT_BEARER, **setup: Any) -> None:
    """One more packet follows OPEN UE TEST LOOP. It must not come back."""
    with tester.attached(mode, bearer):
        with tester.loop(mode, **setup):
            tester.send_sdus(tester.imix())
        tester.send_sdu(tester.packet())


def equal_sdus(tester: Tester) -> None:
    with tester.attached("A"), tester.loop("A", lb=[]):
        tester.send_sdus(_turns(tester, [tester.packet()]))


def _lb_setup(tester: Tester, bits: tuple[int, ...]) -> list[dict[str, int]]:
    nr = tester.link.bearers[DEFAULT_EBI].nr
    return [{"drb_identity": drb, "nr_drb": nr, "ul_sdu_bits": size} for drb, size in enumerate(bits, 1)]


def _not_ip(tester: Tester) -> bytes:
    """Mode A never looks into an SDU."""
    return traffic.payload(tester.random, tester.random.randrange(50, 90))


def scaled(tester: Tester, bearer: Bearer, bits: int) -> None:
    with tester.attached("A", bearer), tester.loop("A", lb=_lb_setup(tester, (bits,))):
        tester.send_sdus(_not_ip(tester) for _ in range(tester.packets))


def three_drbs(tester: Tester, bits: tuple[int, ...] = ()) -> None:
    """`bits` are the uplink sizes of DRBs 1 to 3."""
    with tester.attached("A"):
        _add_two_bearers(tester, sessions=(2, 3))
        with tester.loop("A", lb=_lb_setup(tester, bits)):
            for ebi in _turns(tester, [5, 6, 7]):
                tester.send_sdu(_not_ip(tester), ebi)


def interrupted(tester: Tester, interruption: Callable[[Tester], None], bearer: Bearer = DEFAULT_BEARER) -> None:
    """Mode A, interrupted while the echoes of its second burst are on their way."""
    third = tester.packets // 3
    with tester.attached("A", bearer), tester.loop("A", lb=[]):
        tester.send_sdus(tester.imix(tester.packets - 2 * third))
        tester.rest(2 * SECOND)
        tester.send_sdus(tester.imix(third))
        interruption(tester)
        tester.send_sdus(tester.imix(third))


def _send_small(tester: Tester, count: int) -> None:
    tester.send_sdus(tester.packet() for _ in range(count))


def starved(tester: Tester) -> None:
    """Three packets come while grants are withheld, and the first two outlive the discard timer."""
    with tester.attached("A", Bearer(DEFAULT_EBI, discard_timer=_DISCARD_TIMER)), tester.loop("A", lb=[]):
        _send_small(tester, tester.packets - 4)
        tester.rest()
        with tester.no_grants():
            tester.send_sdus([tester.packet(), tester.packet()])
            tester.rest(2 * _DISCARD_TIMER * MS)
            tester.send_sdu(tester.packet())
            tester.rest(_DISCARD_TIMER * MS // 3)
        tester.send_sdu(tester.packet())


def starved_handover(tester: Tester) -> None:
    """Two echoes on RLC UM still wait for a grant at the handover. The third echo proves that the second had one."""
    with tester.attached("A", Bearer(DEFAULT_EBI, "um")), tester.loop("A", lb=[]):
        _send_small(tester, tester.packets - 3)
        tester.rest()
        with tester.no_grants():
            _send_small(tester, 2)
            tester.rest()
            tester.hand_over()
        _send_small(tester, 1)


def wrapping(tester: Tester, rlc: Mode) -> None:
    """The packets that count come after as many as take a number of 12 bits round."""
    with tester.attached("A", Bearer(DEFAULT_EBI, rlc, short_numbers=True)), tester.loop("A", lb=[]):
        tester.ue.spare(_WRAP)
        _send_small(tester, _WRAP - _LARGE_BEFORE_WRAP)
        tester.send_sdus(tester.imix(_LARGE_BEFORE_WRAP + tester.packets))


def lossy(tester: Tester) -> None:
    """The radio loses one SDU whole, and the last segment of another."""
    third = tester.packets // 3
    with tester.attached("A", Bearer(DEFAULT_EBI, "um")), tester.loop("A", lb=[]):
        tester.send_sdus(tester.imix(tester.packets - 2 * third))
        for arriving in (0, 30):
            tester.lose_sdu(tester.packet(), arriving)
            tester.send_sdus(tester.imix(third))
        tester.rest()


def _delay(tester: Tester, send: Callable[[], None], idle: bool) -> None:
    """Sends some packets under the delay timer, and the rest after it."""
    held = min(tester.packets // 2, _MOST_HELD)
    tester.rest(SECOND)
    for _ in range(held):
        send()
    if idle:
        tester.rest()
        tester.link.release()
    tester.rest(_DELAY_S * SECOND + traffic.REST)
    for _ in range(tester.packets - held):
        send()


def delayed_ip(tester: Tester, idle: bool = False) -> None:
    with tester.attached("B"), tester.loop("B", delay_s=_DELAY_S):
        _delay(tester, lambda: tester.send_sdu(tester.packet()), idle)


def _to_three_ports(tester: Tester, count: int | None = None) -> None:
    """They match the wide filter, both filters, and neither."""
    tester.send_sdus(tester.packet(port) for port in _turns(tester, [40011, 40015, 40020], count))


def routed_ip(tester: Tester) -> None:
    with tester.attached("B"):
        _add_two_bearers(tester)
        with tester.loop("B", delay_s=0):
            _to_three_ports(tester)


def filtered_ip(tester: Tester) -> None:
    """With a filter on the only flow, every third packet matches nothing."""
    with tester.attached("B"):
        tester.link.set_filter(DEFAULT_EBI, _WIDE_FILTER)
        with tester.loop("B", delay_s=0):
            _to_three_ports(tester)


def remapped_ip(tester: Tester, reflective: bool) -> None:
    """Half way, the wide filter's QoS flow moves from DRB 2 to DRB 3."""
    half = tester.packets // 2
    with tester.attached("B", Bearer(DEFAULT_EBI, sdap_headers=(reflective, True))):
        _add_two_bearers(tester, downlink_headers=reflective)
        with tester.loop("B", delay_s=0):
            _to_three_ports(tester, half)
            tester.rest()
            if reflective:
                tester.send_sdu(tester.packet(40011), 7, reflect=6)
                tester.rest()
            else:
                tester.remap(6, source=6, target=7)
            _to_three_ports(tester, tester.packets - half - reflective)


def ip_in_utra(tester: Tester) -> None:
    with tester.attached("B"), tester.loop("B", delay_s=0):
        for rat, count in (("utra", tester.packets // 2), ("eutra", tester.packets - tester.packets // 2)):
            tester.view.change_rat(rat, list(tester.link.bearers.values()))
            tester.send_sdus(tester.imix(count))
            tester.rest()


# Modes C to F


def _count_broadcast(tester: Tester, show: Callable[[Any, bytes], None], channels: list[Any], request: Type) -> None:
    """Half the packets come while the UE is connected, and half while it is idle."""
    for number, channel in enumerate(_turns(tester, [channels[0], *channels])):
        if number == tester.packets // 2:
            tester.link.release()
        show(channel, tester.packet())
        tester.ue.hear("broadcast", channel)
        tester.rest(2 * STEP)
    tester.link.request_service()
    tester.command(request)
    tester.rest()
    show(channels[0], tester.packet())  # Its RLC number shows that the capture lacks none before it.


def mbms(tester: Tester) -> None:
    area, mch, lcid = _MTCHS[0]
    with tester.attached("C"):
        tester.view.announce_mtchs(_MTCHS)
        tester.view.mtch(_MTCHS[0], tester.packet())  # Before the loop, so not to be counted.
        tester.rest()
        with tester.loop("C", mbsfn_area=area, mch=mch, lcid=lcid):
            _count_broadcast(tester, tester.view.mtch, _MTCHS, Type.MBMS_REQUEST)


def mbs(tester: Tester) -> None:
    channels = [Mtch(0, 0, lcid=1), Mtch(0, 0, lcid=4)]
    with tester.attached("C"), tester.loop("C", broadcast=1, mtch_lcid=channels[0].lcid):
        _count_broadcast(tester, tester.view.mtch, channels, Type.MBMS_REQUEST)


def sc_ptm(tester: Tester) -> None:
    with tester.attached("F"):
        tester.view.announce_sc_mtchs(_G_RNTIS)
        with tester.loop("F", g_rnti=_G_RNTIS[0]):
            _count_broadcast(tester, tester.view.sc_mtch, _G_RNTIS, Type.SCPTM_REQUEST)


def monitor(tester: Tester) -> None:
    with tester.attached("D"), tester.loop("D", announce=0, codes=_APP_CODES[:2]):
        for low_bits in _turns(tester, [_APP_CODES[0], *_APP_CODES]):
            code = tester.random.getrandbits(175) << 9 | low_bits
            tester.view.discovery(False, b"\x41" + code.to_bytes(23) + bytes(5))
            tester.ue.hear("psdch", low_bits)
            tester.rest(SIDELINK_PERIOD)
        tester.command(Type.PROSE_REQUEST)


def _send_on_sidelink(tester: Tester, identities: list[int], v2x: bool) -> None:
    for destination in _turns(tester, [identities[0], *identities]):
        tester.view.sidelink(False, destination, v2x, tester.packet())
        for channel in ("pscch", "pssch", "stch"):
            tester.ue.hear(channel, destination)
        tester.rest(SIDELINK_PERIOD)


def sidelink_receive(tester: Tester, v2x: bool) -> None:
    identities = _V2X_IDS if v2x else _PROSE_IDS
    with tester.attached("E"), tester.loop("E", transmit=0, v2x=v2x, ids=identities[:2]):
        _send_on_sidelink(tester, identities, v2x)
        tester.command(Type.PROSE_REQUEST)


def sidelink_transmit(tester: Tester, mode: str, **setup: Any) -> None:
    with tester.attached(mode), tester.loop(mode, **setup):
        tester.rest((tester.packets - 2) * SIDELINK_PERIOD)  # Two more periods end in the rests around this one.


def out_of_coverage(tester: Tester) -> None:
    """V2X with no cell. The monitor list has the octets that CLOSE UE TEST LOOP would give it."""
    monitored = _V2X_IDS[:2]
    octets = b"".join(identity.to_bytes(3, "little") for identity in monitored)
    tester.at("AT+CUTCR")
    tester.at("AT+CATM=1,1")
    close = f'AT+CCUTLE=0,0,1,{len(octets)},"{octets.hex().upper()}"'
    tester.at(close, Type.CLOSE, mode="E", transmit=0, v2x=1, ids=monitored)
    _send_on_sidelink(tester, _V2X_IDS, v2x=True)
    tester.at("AT+CUSPCREQ", Type.PROSE_REQUEST)
    tester.at("AT+CCUTLE=1", Type.OPEN)
    tester.at("AT+CATM=0")


# Modes G to I


def repeated(tester: Tester, mode: str, rlc_sap: int = 0, delayed: bool = False, idle: bool = False) -> None:
    # Wireshark takes any SDU on an SRB for RRC. With this start, it sees a message of a future release.
    start = b"" if not rlc_sap else b"\xc0" if tester.view.subscriber.nb_iot else b"\x00\xc0"

    def send() -> None:
        data = start + traffic.payload(tester.random, tester.random.randrange(20, 60))
        tester.send_control_data(data, sms=mode == "H")

    setup = {"rlc_sap": rlc_sap, "repetitions": 1 if delayed else 2, "delay_s": _DELAY_S * delayed}
    with tester.attached(mode), tester.loop(mode, **setup):
        if delayed:
            _delay(tester, send, idle)
        else:
            for _ in range(tester.packets):
                send()


def control_plane_ip(tester: Tester, filtered: bool = False) -> None:
    """With a filter on the only bearer, every third packet matches nothing."""
    with tester.attached("I"):
        if filtered:
            tester.link.set_filter(DEFAULT_EBI, _WIDE_FILTER)
        with tester.loop("I"):
            for port in _turns(tester, [40011, 40015, 40020]):
                tester.send_control_data(tester.packet(port))


# Procedures without a loop


def antenna(tester: Tester) -> None:
    with tester.attached():
        tester.command(Type.ANTENNA_REQUEST, carrier=1)


def antenna_application(tester: Tester) -> None:
    tester.view.datagram(False, b"\x00\x03")
    tester.rest()
    tester.view.datagram(True, tester.ue.measure_for_application())


def positioning(tester: Tester) -> None:
    place = {"south": 0, "latitude": 4_500_000, "longitude": 540_000, "depth": 0, "altitude": 120}
    with tester.attached("A"):
        tester.command(Type.RESET_POSITIONING, technology="AGNSS")
        tester.rest()
        tester.command(Type.UPDATE_LOCATION, **place, bearing=90, speed=50, tod_ms=1_800_000)


def set_ul_message(tester: Tester) -> None:
    with tester.attached("A"):
        tester.command(Type.SET_UL_REQUEST, use_preconfigured=1)
