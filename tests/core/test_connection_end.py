"""The ways in which a connection or a bearer ends, on S1 and on NG."""

import pytest

from tcdissect.events import Drb, DrbRelease, Gap, RrcRelease, Sdu
from tests.core.lab import TARGET
from tests.core.s1_lab import S1Lab

PASS, MISSING = ("pass",), ("fail", "missing-uplink")


def whole_reset(lab):
    lab.reset()
    lab.connect()


def partial_reset(lab):
    lab.reset(lab.leg)
    lab.connect()


def new_connection_first(lab):
    old = lab.leg
    lab.ask_for_service(TARGET)
    lab.release(leg=old)
    lab.set_up_context()


def old_one_never_released(lab):
    lab.connect(TARGET)


def radio_lost(lab):
    lab.up("UEContextReleaseRequest", {"Cause": ("radioNetwork", "radio-connection-with-ue-lost")})
    lab.release()
    lab.connect()


def numbers_not_known(lab):
    lab.up("ErrorIndication", {"Cause": ("radioNetwork", lab.unknown_id)})
    lab.connect()


def suspension(lab):
    lab.suspend()
    lab.wait(1)
    lab.resume()


def resume_elsewhere(lab):
    lab.suspend()
    lab.switch_path()


def suspension_given_up(lab):
    lab.suspend()
    lab.connect()


BREAKS = [whole_reset, partial_reset, new_connection_first, old_one_never_released, radio_lost, numbers_not_known]
ENDS = [*BREAKS, suspension, resume_elsewhere, suspension_given_up]


@pytest.mark.parametrize("end", ENDS)
def test_each_end_is_one_release_of_one_ue(lab, run, end):
    lab.start().loop()
    end(lab)
    judged = run(lab.finish())
    assert (len(judged.events(RrcRelease)), len(judged.events(Drb)), len(judged.result.ues)) == (1, 2, 1)


@pytest.mark.parametrize("end", ENDS)
@pytest.mark.parametrize(("size", "outcome"), [(8, PASS), (32, ("fail", "size-mismatch"))], ids=["right", "faulty"])
def test_the_end_of_a_connection_ends_mode_a_so_a_second_close_counts(run, end, size, outcome):
    lab = S1Lab().start()
    lab.loop()
    lab.wait(1)
    end(lab)
    lab.exchange("0f800003004000", "0f81")
    lab.echo(lab.send()[:size])
    assert run(lab.finish()).outcome == outcome


@pytest.mark.parametrize("end", BREAKS)
def test_what_was_sent_since_the_ue_was_last_heard_is_unknown(lab, run, end):
    lab.start().loop()
    lab.send()
    lab.wait(3)
    end(lab)
    assert run(lab.finish()).fates == {"echoed": 3, "unknown": 1}


@pytest.mark.parametrize("end", BREAKS)
def test_a_request_since_the_ue_was_last_heard_owes_no_answer(lab, run, end):
    lab.start().loop()
    lab.exchange("0f82", None)
    lab.wait(3)
    end(lab)
    assert run(lab.finish()).result.verdict == "inconclusive"


@pytest.mark.parametrize("end", BREAKS)
def test_a_request_that_the_ue_heard_and_left_unanswered_fails(lab, run, end):
    lab.start().exchange("0f8400", None)
    lab.wait(1)
    lab.loop()
    end(lab)
    assert "no-response" in run(lab.finish()).outcome


@pytest.mark.parametrize("end", ENDS)
def test_an_sdu_that_was_dropped_while_the_ue_was_heard_is_missing(lab, run, end):
    lab.start().send()
    lab.loop()
    end(lab)
    assert run(lab.finish()).fates == {"echoed": 3, "missing": 1}


@pytest.mark.parametrize("ids", ["both", "core", "ran"])
def test_a_partial_reset_ends_only_the_connections_that_it_names(lab, run, ids):
    other = type(lab)(lab.wire, ue=2)
    lab.start()
    other.start().loop()
    lab.reset(lab.leg, ids=ids)
    other.loop()
    judged = run(other.finish())
    assert ([event.ue for event in judged.events(RrcRelease)], judged.fates) == (["ue-1"], {"echoed": 6})


def test_a_whole_reset_ends_nothing_at_another_base_station(lab, run):
    other = type(lab)(lab.wire, ue=2)
    lab.start()
    other.connect(TARGET)
    other.reset()
    lab.loop()
    judged = run(lab.finish())
    assert ([event.ue for event in judged.events(RrcRelease)], judged.fates) == (["ue-2"], {"echoed": 3})


@pytest.mark.parametrize("how", ["release", "suspension"])
@pytest.mark.parametrize("faulty", [False, True], ids=["right", "faulty"])
def test_data_after_the_end_did_not_arrive_but_what_the_ue_holds_is_owed(lab, run, how, faulty):
    held = [lab.start("0f800103").send(), lab.send()]
    lab.wait(1)
    lab.command_release() if how == "release" else lab.suspend()
    lab.send()
    if how == "release":
        lab.up("UEContextReleaseComplete")
    lab.wait(2)
    lab.connect() if how == "release" else lab.resume()
    for sdu in held[faulty:]:
        lab.echo(sdu)
    lab.loop(1)
    judged = run(lab.finish())
    unconfirmed = ("inconclusive", "unsupported")  # What a release does to a loop is not known of TS 38.509.
    assert judged.outcome == (PASS if not faulty else MISSING if lab.protocol == "S1AP" else unconfirmed)
    downlink = [sdu.reception and sdu.reception.outcome for sdu in judged.events(Sdu) if not sdu.uplink]
    assert downlink == [None, None, "dropped", None]


def test_a_bearer_that_fails_to_resume_is_released(lab, run):
    lab.resources = [lab.first, lab.second]
    lab.start().suspend()
    resumed = len(lab.wire.frames) + 1
    lab.resume(failed=[lab.second])
    assert [event.drb for event in run(lab.finish()).events(Drb) if event.frame >= resumed] == [1]


def test_data_on_a_released_bearer_did_not_arrive_and_the_other_bearer_is_still_owed(lab, run):
    lab.resources = [lab.first, lab.second]
    lab.start("0f800100").loop()
    lab.release_resource(lab.second)
    lab.send(lab.second)
    lab.send()
    judged = run(lab.finish())
    assert judged.fates == {"echoed": 3, "discarded": 1, "missing": 1}
    assert [event.drb for event in judged.events(DrbRelease)] == [2]


def test_data_that_an_error_indication_answers_is_not_owed(lab, run):
    lab.start().loop()
    for _ in range(3):
        lab.send()
        lab.error_indication()
    judged = run(lab.finish())
    assert (judged.outcome, judged.fates) == (PASS, {"echoed": 3, "excused": 3})


def test_data_near_an_error_indication_is_unknown_and_later_data_is_owed(lab, run):
    lab.start().loop()
    lab.send()
    lab.error_indication()
    lab.send()
    lab.wait(1)
    lab.send()
    lab.loop()
    assert run(lab.finish()).fates == {"echoed": 6, "excused": 1, "unknown": 1, "missing": 1}


@pytest.mark.parametrize(
    ("answer", "outcome"), [("0f83", PASS), (None, ("fail", "no-response"))], ids=["right", "faulty"]
)
def test_a_cp_relocation_keeps_the_connection_and_spends_one_uplink_count(lab, run, answer, outcome):
    lab.start().loop()
    old, lab.leg = lab.leg, lab.new_leg(TARGET)
    count = lab.protect(True, b"")[-1]
    security = {"UL-CP-SecurityInformation": {"ul-NAS-MAC": (0, 16), "ul-NAS-Count": (count, 5)}}
    lab.up(
        "ENBCPRelocationIndication" if lab.protocol == "S1AP" else "RANCPRelocationIndication",
        lab.s_tmsi() | security,
        ids="ran",
    )
    lab.down("ConnectionEstablishmentIndication")
    lab.release(leg=old)
    lab.exchange("0f82", answer)
    lab.wait(10)
    lab.exchange("0f86", "0f87")
    judged = run(lab.wire.pcap())
    assert (judged.outcome, judged.events(RrcRelease), judged.events(Gap)) == (outcome, [], [])


def test_eps_bearers_below_5_get_a_drb_identity_of_their_own(run):
    lab = S1Lab()
    lab.first, lab.resources = 1, [1, 4, 5, 15]
    lab.start().loop()
    judged = run(lab.finish())
    assert {event.ebi: event.drb for event in judged.events(Drb)} == {1: 13, 4: 16, 5: 1, 15: 11}
    assert judged.outcome == PASS


def test_a_resume_at_another_enb_is_no_handover_that_could_take_a_held_echo(run):
    lab = S1Lab().start("0f800102")
    held = [lab.send(), lab.send()]
    lab.wait(1)
    lab.suspend()
    lab.wait(1)
    lab.switch_path()
    lab.echo(held[1])
    assert run(lab.finish()).outcome == MISSING


@pytest.mark.parametrize(("cause", "fate"), [(None, "unknown"), ("unspecified", "missing")], ids=["ids", "other"])
def test_an_error_indication_spares_only_if_it_says_that_the_ue_is_not_known(lab, run, cause, fate):
    lab.start().loop()
    lab.send()
    lab.wait(3)
    lab.up("ErrorIndication", {"Cause": ("radioNetwork", cause or lab.unknown_id)})
    lab.wait(10)
    lab.up("ErrorIndication", ids="none")
    assert run(lab.wire.pcap()).fates == {"echoed": 3, fate: 1}


@pytest.mark.parametrize(("lost", "verdict"), [(True, "inconclusive"), (False, "fail")], ids=["lost", "never sent"])
def test_a_request_may_be_lost_with_the_start_of_its_connection(lab, run, lost, verdict):
    lab.start().loop()
    lab.exchange("0f82", "0f83")
    lab.release()
    idle = len(lab.wire.frames)
    lab.connect()
    if lost:
        lab.exchange("0f86", None)
        del lab.wire.frames[idle:]
    lab.up("UplinkNASTransport", {"NAS-PDU": lab.protect(True, bytes.fromhex("0f87"))})
    assert run(lab.wire.pcap()).result.verdict == verdict
