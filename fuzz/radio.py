"""Targets for each layer of LTE and NR. The layers below it are written right, so that every input reaches it."""

from collections.abc import Callable
from typing import Any

from fuzz.session import KEYS, Lab, Part, Session, seed
from tcdissect.security import kdf
from tests.nr_radio import rig as nr
from tests.nr_radio import wire as nr_wire
from tests.nr_radio.test_dual_connectivity import EnDc
from tests.nr_radio.wire import AM12, AM18, UM6, UM12
from tests.radio import rig as lte
from tests.radio import wire as lte_wire
from tests.radio.air import TimedRig

DRB = "drb", 1
_BEARERS = (DRB, DRB, ("drb", 2), 1)
_UDP_PAYLOAD = 42
SDU = lte_wire.ipv4(lte_wire.udp(b"loop", 9))


def _both_ways(*pdus: bytes, choice: int = 0) -> bytes:
    return seed(*(Part(pdu, uplink, choice) for uplink in (False, True) for pdu in pdus))


def _numbered(pdu: bytes, number: int, start: int, bits: int) -> bytes:
    """Adds to the field at a bit of the header. So an input says how far a PDU is from the one that is due."""
    size = -(-(start + bits) // 8)
    header, shift = int.from_bytes(pdu[:size]), 8 * size - start - bits
    mask = (1 << bits) - 1 << shift
    return (header & ~mask | header + (number << shift) & mask).to_bytes(size) + pdu[size:]


def _counted(counter: Any, key: Any, step: bool = True) -> int:
    counter[key] += step
    return counter[key] - step


def _without_set_up(rig: Any) -> Any:
    """The capture starts too late for RRC, so formats have to be guessed."""
    del rig.frames[:-1]
    return rig


def _rrc_seeds(rig: Any, encode: Callable[..., bytes], script: Callable[[], Any]) -> list[bytes]:
    seeds, send = [], rig.rrc

    def note(name: str, kind: Any, value: Any, bearer: int = 1) -> None:
        seeds.append(seed(Part(encode(name, kind, value), name[0] == "U", 3 * ("CCCH" in name))))
        send(name, kind, value, bearer)

    rig.rrc = note
    script()
    return list(dict.fromkeys(seeds))


def _framings(rigs: list[Any]) -> Session:
    """A part is a whole UDP payload."""
    labs, seeds = [], []
    for rig in rigs:
        frames = [data for _, data in rig.frames[:3]] + rig.unlogged(rig.echo, [SDU])
        frames += rig.unlogged(rig.exchange, b"\x0f\x82")
        seeds += [seed(Part(data[_UDP_PAYLOAD:])) for data in frames]
        labs.append(Lab(rig))
    return Session(labs, lambda rig, part: rig.log(lte_wire.ethernet(part.pdu, 9999)), seeds)


# NR


def _nr(form: str = "mac", rlc: Any = AM18, sn_bits: int = 18, cipher: int = 0, at_ue: bool = False, **more: Any):
    rig = nr.Rig(form, cipher, at_ue=at_ue).start(rlc, sn_bits, **more)
    rig.add_drb(2, UM12, 12, flows=(2,), sdap=more.get("sdap", (False, False)))
    return rig


def _hand_over_nr(rig: nr.Rig) -> None:
    rig.hand_over(0x4700)


def _split() -> nr.Rig:
    """The NR leg of a split bearer, on which the LTE leg has carried some SDUs."""
    rig = EnDc(("nr", "lte")).echo([SDU, SDU + b"2", SDU + b"3"]).nr
    rig.finish = lambda: None
    return rig


def _nr_labs(*forms: str) -> list[Lab]:
    return [
        Lab(_nr(), midway=_hand_over_nr),
        Lab(_nr(rlc=AM12, at_ue=True), midway=lambda rig: rig.reestablish(0x4700, 2, 368410)),
        Lab(_nr(rlc=UM12), midway=_hand_over_nr),
        *(Lab(rig, keys=KEYS) for rig in (_nr(cipher=2, at_ue=True), _nr(integrity=True), _split())),
        *map(Lab, (_nr(rlc=UM6, sn_bits=12), _without_set_up(_nr()), *map(_nr, forms))),
    ]


_NR_PDCP = (b"\x80\0\0" + SDU, b"\x80\0" + SDU)


def nr_framings() -> Session:
    return _framings([_nr(form) for form in ("mac", "rlc", "pdcp", "gsmtap")])


def nr_mac() -> Session:
    data = nr_wire.sub_pdu(4, nr_wire.rlc_data(AM18, 0, _NR_PDCP[0]))
    down = ("3e 010203040506 3f", "3d 1f 3c 3b 39 00000000", "22 ff 0001 21 0001 02 abcd", "44 0003 000000 23")
    up = ("3d 25 3f" + "00" * 16, "3e 03 81 0500", "3a 4601 3b 20", "34 000000000000", "81 00 0000000000000000")
    seeds = [seed(Part(data + bytes.fromhex(rest), rest in up)) for rest in (*down, *up)]
    return Session(_nr_labs(), lambda rig, part: rig.mac(part.uplink, part.pdu), [_both_ways(data), *seeds])


def nr_rlc() -> Session:
    def send(rig: nr.Rig, part: Part) -> None:
        bearer, pdu = _BEARERS[part.choice], part.pdu
        (am, bits), first = rig.bearers.get(bearer, nr.Bearer()).form, int.from_bytes(pdu[:1])
        segment = first >> (4 if am else 6) & 3
        if am and first < 0x80:
            pdu = _numbered(pdu, rig.rlc_sn[not part.uplink, bearer], 4, bits)
        elif am or segment:
            pdu = _numbered(pdu, _counted(rig.rlc_sn, (part.uplink, bearer), segment in (0, 2)), -bits % 8, bits)
        rig.rlc(part.uplink, bearer, pdu)

    seeds, pdu = [], _NR_PDCP[0]
    for form in (AM18, AM12, UM12, UM6):
        halves = nr_wire.rlc_data(form, 0, pdu[:9], last=False), nr_wire.rlc_data(form, 0, pdu[9:], 9)
        seeds += [_both_ways(*halves), *(_both_ways(nr_wire.rlc_data(form, sn, pdu)) for sn in (0, 2))]
    for nacks in ((), [-1], [(-3, (2, 9), 2), -1]):
        seeds += [_both_ways(nr_wire.rlc_status(bits, 0, nacks)) for bits in (12, 18)]
    return Session(_nr_labs("rlc"), send, seeds)


def nr_pdcp() -> Session:
    def send(rig: nr.Rig, part: Part) -> None:
        bearer, pdu = _BEARERS[part.choice], part.pdu
        bits, key = rig.bearers.get(bearer, nr.Bearer()).sn_bits, (part.uplink, bearer)
        if pdu >= b"\x80" or bearer == 1:
            pdu = _numbered(pdu, _counted(rig.count, key), -bits % 8, bits)
        else:
            pdu = _numbered(pdu, rig.count[not part.uplink, bearer], 8, 32)
        rig.pdcp(part.uplink, bearer, pdu, reported=not part.choice)

    pdus = (*_NR_PDCP, b"\x80\0\2" + SDU, bytes(5), b"\0\xff\xff\xff\xfd\xa0", b"\x10\0")
    return Session(_nr_labs("pdcp"), send, [_both_ways(pdu, choice=choice) for pdu in pdus for choice in (0, 1)])


def nr_sdap() -> Session:
    headers = ((True, True), (False, True), (True, False))
    labs = [Lab(_nr("pdcp", close=close, sdap=sdap)) for close in (nr.CLOSE_B, nr.CLOSE_A) for sdap in headers]
    labs += [Lab(_nr(close=nr.CLOSE_B, sdap=headers[0], cipher=2), midway=_hand_over_nr, keys=KEYS)]
    labs += [Lab(_without_set_up(_nr(sdap=headers[0])))]
    pairs = ((b"\x01", b"\x81"), (b"\x82", b"\x82"), (b"\xc2", b"\x81"), (b"", b"\x81"), (b"\x01", b""))
    seeds = [seed(Part(down + SDU), Part(up + SDU, True)) for down, up in pairs] + [seed(Part(b"\x01", True))]
    return Session(labs, lambda rig, part: rig.send(part.uplink, part.pdu, 1 + part.choice // 2, reported=False), seeds)


def nr_rrc() -> Session:
    def send(rig: nr.Rig, part: Part) -> None:
        if part.choice < 3:
            rig.pdcp(part.uplink, 1, rig.protect(part.uplink, part.pdu, 1), reported=False)
        else:
            header = bytes([0 if len(part.pdu) > 6 else 52])
            rig.mac(part.uplink, header + part.pdu if part.uplink else nr_wire.sub_pdu(0, part.pdu))
        if part.choice == 1:  # What the message has set up is used.
            rig.echo([SDU])

    def script() -> None:
        rig.start(sdap=(True, True), integrity=True).add_drb(2, UM6, 12)
        rig.reconfigure({"drb-ToReleaseList": [2]}, fullConfig="true")
        rig.hand_over(0x4700)
        rig.reestablish(0x4701, 2, 368410)
        rig.suspend(1)
        rig.resume(0x4702, rig.kgnb)
        rig.finish()

    rig = nr.Rig()
    return Session([Lab(_nr()), Lab(_nr("pdcp"))], send, _rrc_seeds(rig, nr_wire.rrc, script), length=150, parts=1)


# LTE


def _lte(form: str = "mac", rlc: Any = lte.AM, bits: int = 12, cipher: int = 0, at_ue: bool = False, **more: Any):
    rig = TimedRig(form, cipher)
    rig.at_ue = at_ue
    rig.start(rlc, bits, **more).add_drb(2, lte.UM10)
    return rig


def _hand_over_lte(rig: lte.Rig) -> None:
    rig.order_handover(71, 2, earfcn=300)
    rig.restart(71, kdf.kenb_star(rig.kenb, 2, 300))
    rig.complete()


def _reestablish_lte(rig: lte.Rig) -> None:
    rig.ask_to_reestablish(80, old_cell=1)
    rig.restart(80, kdf.kenb_star(rig.kenb, 1, 300))
    rig.complete("rrcConnectionReestablishmentComplete")


def _lte_labs(*forms: str) -> list[Lab]:
    rigs = [_lte(rlc=lte.UM5, bits=7), _lte(rlc=lte.AM16, bits=18), _without_set_up(_lte())]
    return [
        Lab(_lte(discardTimer="ms100"), midway=_hand_over_lte),
        Lab(_lte(at_ue=True), midway=_reestablish_lte),
        Lab(_lte(rlc=lte.UM10, at_ue=True), midway=_hand_over_lte),
        Lab(_lte(cipher=2), midway=_hand_over_lte, keys=KEYS),
        *map(Lab, rigs),
        *(Lab(_lte(form), midway=_hand_over_lte) for form in forms),
    ]


_LTE_PDCP = b"\x80\0" + SDU


def lte_framings() -> Session:
    return _framings([_lte(form) for form in ("mac", "rlc", "pdcp", "gsmtap2", "gsmtap3", "gsmtap3-mac")])


def lte_mac() -> Session:
    data = 3, lte_wire.rlc_data(lte.AM, 0, [_LTE_PDCP])
    elements = [(28, bytes(6)), (29, b"\x94"), (30, b"\1\2\3"), (27, b"\0\x46"), (26, b"\x20")]
    seeds = [_both_ways(lte_wire.mac_pdu(data, elements=[element])) for element in elements]
    seeds += [_both_ways(lte_wire.mac_pdu(data, (0, bytes(6)), (4, bytes(130)))), _both_ways(lte_wire.mac_pdu(data))]
    return Session(_lte_labs(), lambda rig, part: rig.mac(part.uplink, part.pdu), seeds)


def lte_rlc() -> Session:
    def send(rig: lte.Rig, part: Part) -> None:
        bearer, pdu = _BEARERS[part.choice], part.pdu
        am, bits, _ = rig.bearers.get(bearer, [lte.AM])[0]
        if am and pdu < b"\x80":
            pdu = _numbered(pdu, rig.rlc_sn[not part.uplink, bearer], 4, bits)
        else:
            number = _counted(rig.rlc_sn, (part.uplink, bearer), not am or pdu < b"\xc0")
            pdu = _numbered(pdu, number, 8 if bits == 16 else -bits % 8, bits)
        rig.rlc(part.uplink, bearer, pdu)

    seeds, pdu, data = [], _LTE_PDCP, lte_wire.rlc_data
    for form in (lte.AM, lte.AM16, lte.UM10, lte.UM5):
        seeds += [_both_ways(data(form, 0, [pdu, pdu[:9]], unfinished=True), data(form, 0, [pdu[9:]], continues=True))]
        seeds += [_both_ways(data(form, sn, [pdu])) for sn in (0, 2)]
    halves = data(lte.AM, 0, [pdu[:9]], False, True, 0), data(lte.AM, 0, [pdu[9:]], True, False, 9, True)
    seeds += [_both_ways(lte_wire.rlc_status(10, 0, nacks)) for nacks in ((), [1], [(2, 3, 9), 5])]
    return Session(_lte_labs("rlc"), send, [*seeds, _both_ways(*halves)])


def lte_pdcp() -> Session:
    def send(rig: lte.Rig, part: Part) -> None:
        bearer, pdu = _BEARERS[part.choice], part.pdu
        bits = rig.bearers.get(bearer, (lte.AM, 5))[1]
        if pdu >= b"\x80" or bearer == 1:
            pdu = _numbered(pdu, _counted(rig.count, (part.uplink, bearer)), -bits % 8, bits)
        else:
            pdu = _numbered(pdu, rig.count[not part.uplink, bearer], -bits % 8, bits)
        if rig.form == "pdcp":
            rig._pdcp_frame(part.uplink, 1 + (bearer != 1), bits, 1, 1 + (part.choice == 2), pdu)
        else:
            rig.rlc_sdu(part.uplink, bearer, pdu, reported=not part.choice)

    pdus = (_LTE_PDCP, b"\x80\2" + SDU, b"\x80\0\0" + SDU, bytes(2), b"\x0f\xfd\xa0", b"\x10\0")
    return Session(_lte_labs("pdcp"), send, [_both_ways(pdu, choice=choice) for pdu in pdus for choice in (0, 1)])


def lte_rrc() -> Session:
    def send(rig: lte.Rig, part: Part) -> None:
        if part.choice < 3:
            rig.pdcp(part.uplink, 1, part.pdu, reported=False)
        elif rig.form == "pdcp":
            rig._pdcp_frame(part.uplink, 1, 5, 3, 0, part.pdu)
        else:
            rig.rlc(part.uplink, 0, part.pdu)
        if part.choice == 1:
            rig.echo([SDU])

    def script() -> None:
        rig.add_drb(2, lte.UM5, 7, discardTimer="ms100")
        rig.add_drb(3, lte.AM16, 18)
        split = {"drb-ToAddModList": [nr_wire.drb(4, ("eps-BearerIdentity", 8))]}
        en_dc.reconfigure(split, nr_wire.cell_group(1, [nr_wire.rlc_bearer(4, AM18)], nr_wire.sync(0x4601)), 7)
        _hand_over_lte(rig)
        _reestablish_lte(rig)
        rig.resume(90, rig.kenb, 1)
        rig.finish()
        rig.connect()
        rig.secure()

    en_dc = EnDc()
    rig = en_dc.lte
    labs = [Lab(_lte()), Lab(_lte("pdcp")), Lab(EnDc().lte)]
    return Session(labs, send, _rrc_seeds(rig, lte_wire.rrc, script), length=150, parts=1)
