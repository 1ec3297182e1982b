"""Handover, re-establishment, suspension and the ends of a connection, with the keys that follow them."""

import pytest

from tcdissect.events import Barring, DrbRelease, RatChange, Reestablishment, Reject, Remark
from tcdissect.stack.keyring import Keys
from tests.nr_radio import wire
from tests.nr_radio.rig import KAMF, KEYS, KGNB, Rig, derive, star
from tests.nr_radio.test_reception import DRB, PASS, A, B, C, D, down, fates, returns
from tests.nr_radio.wire import AM18, UM12, transaction

MISSING = ("fail", "missing-uplink")
RIGHT_OR_NOT = pytest.mark.parametrize("faulty", [False, True], ids=["right", "faulty"])
MODES = pytest.mark.parametrize("form", [AM18, UM12], ids=["am", "um"])


@pytest.fixture
def go_on(read):
    """Judges a run that goes on looping. A faulty UE drops an SDU then."""

    def run(rig, faulty=False):
        rig.wait(0.2)
        rig.send(False, C)
        return read(returns(rig, *[C] * (not faulty)).echo([D]).finish(), keys=KEYS)

    return run


@RIGHT_OR_NOT
@MODES
@pytest.mark.parametrize(("log", "rnti"), [("mac", 0x4602), ("mac", 0x4601), ("rlc", 0), ("pdcp", 0), ("gsmtap", 0)])
def test_a_handover_is_followed(go_on, faulty, form, log, rnti):
    rig = Rig(log, 2).start(form).echo([A, B])
    rig.wait(0.5)
    rig.hand_over(rnti)
    reading = go_on(rig, faulty)
    assert (reading.outcome, reading.matched) == (MISSING if faulty else PASS, 4 - faulty)
    assert [move.cause for move in reading.of(Reestablishment)] == ["handover"]
    assert "handover command to cell 2" in [remark.text for remark in reading.of(Remark)]


@pytest.mark.parametrize("cipher", [1, 2, 3])
def test_a_vertical_derivation_takes_the_next_hop(go_on, cipher):
    rig = Rig(cipher=cipher).start().echo([A])
    rig.order_handover(0x4602, chaining_count=2)
    rig.restart(0x4602, star(derive(KAMF, 0x6F, derive(KAMF, 0x6F, KGNB)), 2, 368410))
    rig.complete()
    assert go_on(rig).outcome == PASS


@RIGHT_OR_NOT
@pytest.mark.parametrize("rnti", [0x4601, 0x4602])
def test_a_reconfiguration_with_sync_may_keep_the_key_and_pdcp(go_on, faulty, rnti):
    rig = Rig(cipher=2).start().echo([A, B])
    rig.reconfigure(*rig.reestablishing(wire.sync(rnti), pdcp=False))
    rig.rnti = rnti
    rig.rlc_sn.clear()
    rig.complete()
    assert go_on(rig, faulty).outcome == (MISSING if faulty else PASS)


@pytest.mark.parametrize(
    ("resent", "echoed", "outcome"),
    [(True, True, PASS), (True, False, MISSING), (False, False, PASS)],
    ids=["sent-again", "faulty", "not-sent-again"],
)
def test_an_sdu_that_the_ue_reports_missing_after_a_handover_is_owed_once_sent_again(go_on, resent, echoed, outcome):
    rig = Rig(cipher=2).start().echo([A])
    rig.send(False, B, reported=False)
    rig.hand_over(0x4602)
    rig.pdcp(True, DRB, b"\0" + (1).to_bytes(4))
    if resent:
        rig.send(False, B, count=1)
    reading = go_on(returns(rig, *[B] * echoed))
    assert (reading.outcome, fates(reading).get("excused", 0)) == (outcome, not resent)
    assert any("first missing COUNT is 1" in remark.text for remark in reading.of(Remark))


def test_an_sdu_that_the_ue_reports_received_stays_owed(go_on):
    rig = Rig().start().echo([A])
    rig.send(False, B, reported=False)
    rig.hand_over(0x4602)
    rig.pdcp(True, DRB, b"\0" + (2).to_bytes(4))
    assert go_on(rig).outcome == MISSING


def test_an_uplink_hole_is_filled_in_the_new_cell(go_on):
    rig = Rig(cipher=2).start()
    rig.send(False, A)
    rig.send(False, B)
    rig.unlogged(rig.send, True, A)
    rig.send(True, B, reported=False)
    rig.hand_over(0x4602)
    rig.send(True, A, count=0)
    rig.send(True, B, count=1)
    reading = go_on(rig)
    assert (reading.outcome, reading.sdus(True)) == (PASS, [A, B, C, D])


@RIGHT_OR_NOT
@MODES
def test_a_re_establishment_finds_its_cell_by_search(go_on, faulty, form):
    rig = Rig(cipher=2).start(form).echo([A])
    rig.wait(1)
    rig.reestablish(0x4700, 1, 600_000 + 96 * 20)
    reading = go_on(rig, faulty)
    assert reading.outcome == (MISSING if faulty else PASS)
    assert reading.of(Reestablishment)[0].cause == "failure"


@RIGHT_OR_NOT
@pytest.mark.parametrize("chaining_count", [0, 1])
def test_a_suspended_connection_resumes_with_its_bearers(go_on, faulty, chaining_count):
    rig = Rig(cipher=2).start().echo([A])
    rig.hand_over(0x4602)
    rig.echo([B]).wait(0.5)
    rig.suspend(chaining_count)
    rig.wait(2)
    rig.resume(0x4700, star(derive(KAMF, 0x6F, KGNB) if chaining_count else rig.kgnb, 2, 368410))
    rig.exchange(b"\x0f\x82")
    rig.exchange(b"\x0f\x80\x00\x00")
    reading = go_on(rig, faulty)
    assert (reading.result.verdict, reading.sdus(False)) == ("fail" if faulty else "pass", [A, B, C, D])


def test_a_full_configuration_starts_every_count_anew(go_on):
    rig = Rig(cipher=2).start().echo([A, B])
    group = wire.cell_group(0, [wire.rlc_bearer(1, AM18)], wire.sync(0x4602, 2, 368410))
    update = {"keySetChangeIndicator": False, "nextHopChainingCount": 0}
    rig.reconfigure({"drb-ToAddModList": [wire.drb(1, wire.sdap())]}, group, fullConfig="true", masterKeyUpdate=update)
    rig.restart(0x4602, star(KGNB, 2, 368410))
    rig.count.clear()
    rig.complete()
    reading = go_on(rig)
    assert (reading.outcome, reading.matched, reading.of(DrbRelease)) == (PASS, 4, [])
    assert [move.full for move in reading.of(Reestablishment)] == [True]


def test_a_conditional_handover_command_changes_nothing_yet(go_on):
    rig = Rig(cipher=2).start().echo([A])
    bearers, group = rig.reestablishing(wire.sync(0x4602, 2, 368410))
    inner = transaction(
        "rrcReconfiguration", {"radioBearerConfig": bearers, "nonCriticalExtension": {"masterCellGroup": group}}
    )
    later = {
        "condReconfigToAddModList-r16": [
            {"condReconfigId-r16": 1, "condRRCReconfig-r16": ("RRCReconfiguration", inner)}
        ]
    }
    extension = {"conditionalReconfiguration-r16": later}
    rig.reconfigure(nonCriticalExtension={"nonCriticalExtension": {"nonCriticalExtension": extension}})
    rig.complete()
    reading = go_on(rig)
    assert (reading.outcome, reading.of(Reestablishment)) == (PASS, [])


def test_a_reconfiguration_in_segments_is_put_together(read):
    rig = Rig().start()
    release = transaction("rrcReconfiguration", {"radioBearerConfig": {"drb-ToReleaseList": [1]}})
    message = wire.rrc("DL_DCCH", "rrcReconfiguration", release)
    for number, (part, kind) in enumerate(((message[:2], "notLastSegment"), (message[2:], "lastSegment"))):
        fields = {
            "segmentNumber-r16": number,
            "rrc-MessageSegmentContainer-r16": part,
            "rrc-MessageSegmentType-r16": kind,
        }
        name = "dlDedicatedMessageSegment-r16"
        rig.rrc("DL_DCCH", name, {"criticalExtensions": (name, fields)})
    assert [event.drb for event in read(rig, keys=KEYS).of(DrbRelease)] == [1]


def test_what_was_never_acknowledged_before_a_release_is_not_held_against_the_ue(read):
    rig = Rig().start().echo([A])
    down(rig, 1, rig.protect(False, B))
    rig.wait(8)
    rig.release()
    assert read(rig, keys=KEYS).result.verdict == "inconclusive"


def test_the_wrong_key_is_never_used(read):
    reading = read(Rig(cipher=2).start().echo([A]).finish(), keys=Keys(kamf=bytes(32)))
    assert (reading.outcome, reading.sdus(False)) == (("inconclusive", "ciphered"), [])


def test_rejects_redirections_and_barring_are_told(read):
    rig = Rig().start().echo([A])
    rig.release(redirectedCarrierInfo=("eutra", {"eutraFrequency": 300}), nonCriticalExtension={"waitTime": 3})
    rig.wait(1)
    rig.rnti += 1
    rig.ask()
    rig.rrc("DL_CCCH", "rrcReject", {"criticalExtensions": ("rrcReject", {"waitTime": 10})})
    cell = {"plmn-IdentityList": [{"mcc": [0, 0, 1], "mnc": [0, 1]}], "cellIdentity": (1, 36)}
    sib1 = {"cellAccessRelatedInfo": {"plmn-IdentityInfoList": [cell | {"cellReservedForOperatorUse": "notReserved"}]}}
    factor = {"uac-BarringFactor": "p00", "uac-BarringTime": "s4", "uac-BarringForAccessIdentity": (0, 7)}
    barring = {
        "uac-BarringForCommon": [{"accessCategory": 7, "uac-barringInfoSetIndex": 1}],
        "uac-BarringInfoSetList": [factor],
    }
    for version in (sib1, sib1 | {"uac-BarringInfo": barring}, sib1):
        rig.mac(False, wire.rrc("BCCH_DL_SCH", "systemInformationBlockType1", version), kind=4)
    reading = read(rig, keys=KEYS)
    assert [(r.by, r.wait, r.refused) for r in reading.of(Reject)] == [
        ("RRCRelease", 3, False),
        ("RRCReject", 10, True),
    ]
    assert [(change.rat, change.followed) for change in reading.of(RatChange)] == [("nr", True), ("eutra", False)]
    assert [event.barred for event in reading.of(Barring)] == [True, False]
