"""One UE on two cell groups: EN-DC with MCG, SCG and split bearers, and NR-DC."""

import pytest

from tcdissect.events import Drb
from tests.nr_radio import wire
from tests.nr_radio.rig import KEYS, KGNB, Bearer, Rig, derive
from tests.nr_radio.test_reception import DRB, PASS, A, B, C, D
from tests.nr_radio.wire import AM18, transaction
from tests.radio import rig as lte
from tests.radio import wire as lte_wire
from tests.radio.rig import packets

MISSING = ("fail", "missing-uplink")
RIGHT_OR_NOT = pytest.mark.parametrize("faulty", [False, True], ids=["right", "faulty"])


def security(key, cipher=2):
    chosen = {"cipheringAlgorithm": f"nea{cipher}", "integrityProtAlgorithm": "nia2"}
    return {"securityConfig": {"securityAlgorithmConfig": chosen, "keyToUse": key}}


def cell_group(group):
    return transaction("rrcReconfiguration", {"secondaryCellGroup": group})


class EnDc:
    """DRB 1 has NR PDCP, and a leg on each of `legs`. Its key is the secondary node's if it has one on NR."""

    def __init__(self, legs=("nr",), form="mac", access=False):
        self.lte, self.legs = lte.Rig(cipher=2), legs
        self.nr = Rig(form, 2, frames=self.lte.frames)
        self.lte.connect()
        self.lte.secure()
        self.nr.bearers[DRB], self.lte.bearers[DRB] = Bearer(AM18, 18, False), (lte.AM, 18, 3)
        self.nr.ciphering, self.nr.kgnb = True, derive(self.lte.kenb, 0x1C, (7).to_bytes(2))
        bearers = {"drb-ToAddModList": [wire.drb(1, ("eps-BearerIdentity", 5))]}
        entry = {name: value for name, value in lte.drb_entry(1).items() if not name.startswith(("eps", "pdcp"))}
        fields = {"radioResourceConfigDedicated": {"drb-ToAddModList": [entry]}} if "lte" in legs else {}
        if "nr" in legs:
            group = wire.cell_group(1, [wire.rlc_bearer(1, AM18)], wire.sync(self.nr.rnti))
            self.reconfigure(bearers | security("secondary"), group, 7, **fields)
        else:
            self.nr.key = lambda purpose, algorithm: derive(self.lte.kenb, 0x15, bytes([purpose]), bytes([algorithm]))[
                16:
            ]
            self.reconfigure(bearers | security("master"), **fields)
        self.lte.complete()
        if access:
            self.lte.wait(0.5)
            self.nr.mac(True, b"\x3a" + self.nr.rnti.to_bytes(2))
        self.lte.exchange(lte.CLOSE_A)
        self.lte.wait(0.3)
        self.lte.report(False, 1)

    def reconfigure(self, bearers=None, group=None, counter=None, **fields):
        """The fields of NR lie in the eighth extension of the message."""
        nr = {} if counter is None else {"sk-Counter-r15": counter}
        if bearers:
            nr["nr-RadioBearerConfig1-r15"] = wire.DEFINITIONS.RadioBearerConfig.to_uper(bearers)
        if group:
            octets = wire.DEFINITIONS.RRCReconfiguration.to_uper(cell_group(group))
            nr["nr-Config-r15"] = "setup", {"endc-ReleaseAndAdd-r15": False, "nr-SecondaryCellGroupConfig-r15": octets}
        for _ in range(8):
            nr = {"nonCriticalExtension": nr}
        self.lte.reconfigure(**fields, **nr)

    def carry(self, leg, uplink, pdu):
        if leg == "nr":
            self.nr.pdcp(uplink, DRB, pdu)
        else:
            self.lte.rlc_sdu(uplink, DRB, pdu)

    def echo(self, sdus, dropped=None):
        for index, sdu in enumerate(sdus):
            self.carry(self.legs[index % len(self.legs)], False, self.nr.protect(False, sdu))
            if sdu != dropped:
                self.carry(self.legs[index // 2 % len(self.legs)], True, self.nr.protect(True, sdu))
        return self

    def finish(self):
        return self.lte.finish()

    def file(self, signature):
        return lte_wire.pcap(1, [frame for frame in self.lte.frames if signature in frame[1][42:50]])


@RIGHT_OR_NOT
@pytest.mark.parametrize("ip", [True, False], ids=["ip", "random"])
@pytest.mark.parametrize("legs", [("nr",), ("lte",), ("nr", "lte")], ids=["scg", "mcg", "split"])
def test_each_kind_of_bearer_is_judged(read, faulty, ip, legs):
    sdus = packets(7, ip=ip)
    reading = read(EnDc(legs).echo(sdus, dropped=faulty and sdus[3]).finish())
    assert (reading.outcome, reading.sdus(False)) == (MISSING if faulty else PASS, sdus)
    assert [(drb.drb, drb.ebi, drb.nr, drb.rlc) for drb in reading.of(Drb)] == [(1, 5, True, "am")]


@pytest.mark.parametrize("form", ["rlc", "pdcp"])
def test_the_nr_leg_may_be_logged_at_a_higher_layer(read, form):
    reading = read(EnDc(form=form).echo([A, B, C]).finish())
    assert (reading.outcome, reading.matched) == (PASS, 3)


def test_the_legs_may_be_in_two_files(read):
    run = EnDc(("nr", "lte")).echo([A, B, C, D])
    run.finish()
    reading = read(run.file(b"-lte"), run.file(b"-nr"))
    assert (reading.outcome, reading.matched) == (PASS, 4)


@pytest.mark.parametrize(("skew", "verdict"), [(0, "fail"), (60, "inconclusive")])
def test_random_access_in_the_secondary_cell_vouches_for_the_clock_of_its_log(read, skew, verdict):
    run = EnDc(access=True).echo([A, B])
    run.lte.exchange(b"\x0f\x82")
    run.lte.wait(0.1)
    run.echo([C]).lte.wait(6)
    run.lte.exchange(b"\x0f\x86")
    run.lte.frames[:] = [(time + skew * (b"-nr" in data[42:50]), data) for time, data in run.lte.frames]
    assert read(run.file(b"-lte"), run.file(b"-nr")).result.verdict == verdict


@pytest.mark.parametrize("ways", [("lte", "nr"), ("nr", "lte"), ("lte", "lte")], ids="-".join)
def test_the_lte_half_of_a_split_bearer_asks_for_the_other(read, ways):
    run = EnDc(("nr", "lte"))
    for sdu in (A, B, C):
        for uplink, leg in enumerate(ways):
            run.carry(leg, bool(uplink), run.nr.protect(bool(uplink), sdu))
    run.finish()
    reading = read(run.file(b"-lte"))
    assert (reading.result.verdict, "gNB's log with --merge" in reading.text) == ("inconclusive", True)


@pytest.mark.parametrize(("from_start", "verdict"), [(True, "pass"), (False, "inconclusive")])
def test_nr_data_that_nothing_links_may_be_that_of_a_ue_whose_start_is_not_seen(read, from_start, verdict):
    anchor = lte.Rig().start().echo([A])
    anchor.exchange(b"\x0f\x82")
    if not from_start:
        del anchor.frames[:]
    anchor.exchange(lte.CLOSE_A)
    leg = Rig(frames=anchor.frames)
    leg.bearers[DRB] = Bearer(AM18, 18, False)
    leg.send(False, B)
    assert read(anchor.echo([C, D, A]).finish()).result.verdict == verdict


def test_a_leg_that_the_capture_lacks_is_not_forgotten_when_it_is_released(read):
    run = EnDc(("lte", "nr")).echo([A])
    run.carry("nr", False, run.nr.protect(False, B))
    run.reconfigure(group=wire.cell_group(1, **{"rlc-BearerToReleaseList": [4]}))
    run.lte.complete()
    run.finish()
    assert read(run.file(b"-lte")).outcome == ("inconclusive", "capture-gap")


@pytest.mark.parametrize(
    ("order", "outcome"), [((A, B), PASS), ((B, A), ("fail", "out-of-order"))], ids=["right", "faulty"]
)
def test_one_leg_may_overtake_the_other_both_ways(read, order, outcome):
    run = EnDc(("nr", "lte"))
    for uplink, sdus in ((False, (A, B)), (True, order)):
        first, second = (run.nr.protect(uplink, sdu) for sdu in sdus)
        run.carry("nr", uplink, second)
        run.lte.wait(0.05)
        run.carry("lte", uplink, first)
    assert read(run.finish()).outcome == outcome


def test_duplication_gives_each_sdu_once(read):
    run = EnDc(("nr", "lte"))
    for sdu in (A, B):
        for uplink in (False, True):
            pdu = run.nr.protect(uplink, sdu)
            run.carry("nr", uplink, pdu)
            run.carry("lte", uplink, pdu)
    reading = read(run.finish())
    assert (reading.outcome, reading.sdus(True)) == (PASS, [A, B])


def test_a_secondary_key_that_nothing_proves_is_not_used(read):
    run = EnDc()
    run.nr.kgnb = bytes(32)
    reading = read(run.echo([A, B]).finish())
    assert (reading.outcome, reading.sdus(False)) == (("inconclusive", "ciphered"), [])


@RIGHT_OR_NOT
@pytest.mark.parametrize("rnti", [0x4601, 0x4602])
def test_a_change_of_secondary_node_brings_a_new_key(read, faulty, rnti):
    run = EnDc()
    run.carry("nr", False, run.nr.protect(False, A))
    again = {"logicalChannelIdentity": 4, "reestablishRLC": "true"}
    bearers = {"drb-ToAddModList": [{"drb-Identity": 1, "reestablishPDCP": "true"}]}
    run.reconfigure(bearers, wire.cell_group(1, [again], wire.sync(rnti)), 8)
    run.carry("nr", True, run.nr.protect(True, A))  # The old cell's last PDU follows the command.
    run.nr.restart(rnti, derive(run.lte.kenb, 0x1C, (8).to_bytes(2)))
    run.lte.complete()
    run.lte.wait(0.2)
    reading = read(run.echo([B, C, D], dropped=faulty and C).finish())
    assert (reading.outcome, reading.matched) == (MISSING if faulty else PASS, 4 - faulty)


@pytest.mark.parametrize(
    ("echo", "outcome"), [(A, PASS), (A[:-1] + b"?", ("fail", "payload-mismatch"))], ids=["right", "faulty"]
)
def test_an_uplink_hole_is_filled_after_a_change_of_secondary_node(read, echo, outcome):
    run = EnDc(("nr", "lte"))
    for sdu in (A, B):
        run.carry("nr", False, run.nr.protect(False, sdu))
    run.carry("lte", True, run.nr.protect(True, B, count=1))
    again = {"logicalChannelIdentity": 4, "reestablishRLC": "true"}
    run.reconfigure(
        {"drb-ToAddModList": [{"drb-Identity": 1, "recoverPDCP": "true"}]},
        wire.cell_group(1, [again], wire.sync(0x4602)),
    )
    run.nr.rnti = 0x4602
    run.nr.rlc_sn.clear()
    run.lte.complete()
    run.carry("nr", True, run.nr.protect(True, echo, count=0))
    assert read(run.finish()).outcome == outcome


def test_a_bearer_moves_from_the_secondary_cell_group_to_the_master(read):
    run = EnDc().echo([A, B])
    entry = {name: value for name, value in lte.drb_entry(1).items() if not name.startswith(("eps", "pdcp"))}
    group = wire.cell_group(1, **{"rlc-BearerToReleaseList": [4]})
    bearers = {"drb-ToAddModList": [{"drb-Identity": 1, "recoverPDCP": "true"}]}
    run.reconfigure(bearers, group, radioResourceConfigDedicated={"drb-ToAddModList": [entry]})
    run.lte.complete()
    run.legs = ("lte",)
    reading = read(run.echo([C, D]).finish())
    assert (reading.outcome, reading.matched) == (PASS, 4)


def test_srb3_may_move_the_secondary_cell_group(read):
    run = EnDc().echo([A, B])
    group = wire.cell_group(1, [{"logicalChannelIdentity": 4, "reestablishRLC": "true"}], wire.sync(0x4700))
    run.nr.rrc("DL_DCCH", "rrcReconfiguration", cell_group(group), bearer=3)
    run.nr.rnti = 0x4700
    run.nr.rlc_sn.clear()
    reading = read(run.echo([C, D]).finish())
    assert (reading.outcome, reading.matched) == (PASS, 4)


@RIGHT_OR_NOT
def test_nr_dc_has_a_secondary_cell_group_under_its_own_key(read, faulty):
    master = Rig(cipher=2).start().echo([D])
    master.exchange(b"\x0f\x82")
    second = Rig(cipher=2, rnti=0x5000, frames=master.frames)
    second.bearers["drb", 2], second.ciphering = Bearer(AM18, 18, False), True
    second.kgnb = derive(KGNB, 0x79, (3).to_bytes(2))
    group = cell_group(wire.cell_group(1, [wire.rlc_bearer(2, AM18)], wire.sync(0x5000)))
    bearers = {"drb-ToAddModList": [wire.drb(2, wire.sdap(default=False, add=(2,)))]} | security("secondary")
    later = {
        "mrdc-SecondaryCellGroupConfig": (
            "setup",
            {"mrdc-SecondaryCellGroup": ("nr-SCG", ("RRCReconfiguration", group))},
        ),
        "radioBearerConfig2": ("RadioBearerConfig", bearers),
        "sk-Counter": 3,
    }
    master.reconfigure(nonCriticalExtension={"nonCriticalExtension": later})
    master.complete()
    master.exchange(b"\x0f\x80\x00\x00")
    second.echo([A], drb=2).send(False, B, drb=2)
    if not faulty:
        second.send(True, B, drb=2)
    second.echo([C], drb=2)
    assert read(master.echo([D]).finish(), keys=KEYS).outcome == (MISSING if faulty else PASS)
