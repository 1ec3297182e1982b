"""What MAC and RRC show of whether the UE could send."""

import pytest

from tcdissect.events import Barring, Drb, RatChange, Reestablishment, Reject, RrcRelease, UplinkBuffer
from tcdissect.security import kdf
from tests.radio import wire
from tests.radio.rig import UM10, Rig, drb_entry, packets

SDUS = packets(4)
SHORT_BSR, LONG_BSR = 29, 30
_GROUP_2 = {"priority": 5, "prioritisedBitRate": "infinity", "bucketSizeDuration": "ms100", "logicalChannelGroup": 2}


@pytest.mark.parametrize(
    ("elements", "padding", "waiting"),
    [
        ([], 20, [False]),
        ([], 0, []),
        ([(SHORT_BSR, b"\x85")], 20, [True]),
        ([(SHORT_BSR, b"\x80")], 0, [False]),
        ([(SHORT_BSR, b"\x05")], 0, [False]),
        ([(LONG_BSR, wire.bits((0, 6), (0, 6), (9, 6), (0, 6)))], 0, [True]),
        ([(LONG_BSR, wire.bits((9, 6), (9, 6), (0, 6), (9, 6)))], 0, [False]),
    ],
    ids=["padding", "full-grant", "data-and-padding", "none", "srbs-only", "long", "long-of-other-groups"],
)
def test_padding_and_reports_show_the_buffer(read, elements, padding, waiting):
    rig = Rig().start().echo(SDUS)
    entry = {"drb-Identity": 1, "logicalChannelConfig": {"ul-SpecificParameters": _GROUP_2}}
    rig.reconfigure(radioResourceConfigDedicated={"drb-ToAddModList": [entry]})
    rig.mac(True, wire.mac_pdu(elements=elements) + bytes(padding))
    assert [event.waiting for event in read(rig).of(UplinkBuffer)] == waiting


def test_a_scheduling_request_shows_data_waiting(read):
    rig = Rig().start().echo(SDUS)
    rig.mac(True, b"", rnti=0, more=b"\x11\0\2" + b"\0\0\0\x63" + b"\0\0\0\x46")
    assert [event.waiting for event in read(rig).of(UplinkBuffer)] == [True]


@pytest.mark.parametrize(("timer", "seconds"), [("ms150", 0.15), ("infinity", None)])
def test_the_discard_timer_comes_with_the_bearer(read, timer, seconds):
    assert [drb.discard_timer for drb in read(Rig().start(UM10, discardTimer=timer)).of(Drb)] == [seconds]


def test_a_full_configuration_after_a_failure_is_told(read):
    rig = Rig().start().echo(SDUS)
    rig.ask_to_reestablish(90, old_cell=1)
    rig.restart(90, kdf.kenb_star(rig.kenb, 1, 300))
    rig.complete("rrcConnectionReestablishmentComplete")
    full = {"nonCriticalExtension": {"fullConfig-r9": "true"}}
    rig.reconfigure(radioResourceConfigDedicated={"drb-ToAddModList": [drb_entry(1)]}, nonCriticalExtension=full)
    assert [(move.cause, move.full) for move in read(rig).of(Reestablishment)] == [
        ("failure", False),
        ("failure", True),
    ]


def test_a_reject_gives_its_wait(read):
    rig = Rig().start().finish()
    rig.wait(1)
    rig.rnti = 80
    fields = {"ue-Identity": ("randomValue", (1, 40)), "establishmentCause": "mo-Data", "spare": (0, 1)}
    rig.rrc("UL_CCCH", "rrcConnectionRequest", {"criticalExtensions": ("rrcConnectionRequest-r8", fields)})
    reject = {"criticalExtensions": ("c1", ("rrcConnectionReject-r8", {"waitTime": 10}))}
    rig.rrc("DL_CCCH", "rrcConnectionReject", reject)
    reading = read(rig)
    assert [(event.by, event.wait) for event in reading.of(Reject)] == [("RRCConnectionReject", 10)]
    assert [event.access_shown for event in reading.of(RrcRelease)] == [True]


@pytest.mark.parametrize(
    ("target", "changes"), [(("utra-FDD", 10700), [("utra", False)]), (("eutra", 300), [])], ids=str
)
def test_a_redirection_leaves_the_view_only_for_another_rat(read, target, changes):
    rig = Rig().start()
    rig.release(redirectedCarrierInfo=target)
    assert [(event.rat, event.followed) for event in read(rig).of(RatChange)] == changes


def broadcast(rig, *blocks):
    value = {"criticalExtensions": ("systemInformation-r8", {"sib-TypeAndInfo": list(blocks)})}
    rig.mac(False, wire.rrc("BCCH_DL_SCH", "systemInformation", value), kind=4, rnti=0xFFFF)


def test_sib14_bars_and_unbars(read):
    rig = Rig().start()
    for bitmap in (0, 0x3FF, 0x3FF, 0):
        common = ("eab-Common-r11", {"eab-Category-r11": "a", "eab-BarringBitmap-r11": (bitmap, 10)})
        broadcast(rig, ("sib14-v1130", {"eab-Param-r11": common}))
    assert [event.barred for event in read(rig).of(Barring)] == [True, False]
