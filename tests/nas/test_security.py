"""One security mechanism for EPS and 5GS: algorithms, contexts, COUNTs, and what is caught in spite of them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tcdissect.events import Identity, Nas, Notice, ServiceRequest, SessionRelease
from tcdissect.security import kdf
from tcdissect.stack.nas.signalling import NasConnection
from tests.nas.rig import CLOSE, CLOSED, DOWN, GUTI, IMSI, OPEN, OPENED, STARTS, UP, VERIFIED_LOOP, Rig, octets

both = pytest.mark.parametrize("system", ["eps", "5gs"])
ROOT = bytes(range(32))
CONCEALED = "7e004179" + "00100100f1100000010" + "1" + "aa" * 8 + "2e02f070"
EAP_CHALLENGE = "7e005601020000780008" + "0101000832010000"


def with_key(system, **options):
    return Rig(system, **{"kamf" if system == "5gs" else "kasme": ROOT}, **options)


@both
@pytest.mark.parametrize(("ciphering", "integrity"), [(0, 1), (1, 2), (2, 3), (3, 1), (2, 0)])
def test_each_algorithm(system, ciphering, integrity):
    rig = Rig(system, ciphering, integrity).register().loop()
    assert rig.tc == [(message, "verified" if integrity else "unknown") for message, _ in VERIFIED_LOOP]
    assert {nas.system for nas in rig.of(Nas)} == {system}
    assert not rig.gaps


@both
@pytest.mark.parametrize(
    ("fault", "protection"),
    [({"mac": b"\1\2\3\4"}, "bad-mac"), ({"header": 1}, "unciphered"), ({"cipher": False}, "unciphered")],
    ids=["wrong MAC", "integrity only", "clear under a ciphered header"],
)
def test_a_badly_protected_answer_is_caught(system, fault, protection):
    rig = Rig(system).register()
    rig.send(DOWN, CLOSE)
    rig.send(UP, CLOSED, **fault)
    assert rig.tc[-1] == (CLOSED, protection)


@both
def test_an_answer_with_no_header_is_caught(system):
    rig = Rig(system).register()
    rig.raw(UP, CLOSED)
    assert (rig.tc, rig.of(Nas)[-1].system) == ([(CLOSED, "absent")], system)


@both
def test_ciphertext_under_an_integrity_only_header_is_read_and_named(system):
    rig = Rig(system).register()
    rig.send(DOWN, CLOSE, header=1, cipher=True)
    assert rig.tc == [(CLOSE, "verified")]
    assert [(notice.rule, notice.clause[-5:]) for notice in rig.of(Notice)] == [("assumption", "9.3.1")]


@both
def test_with_no_key_such_ciphertext_is_a_gap(system):
    rig = Rig(system)
    rig.secure(ROOT)
    rig.send(DOWN, CLOSE, header=1, cipher=True)
    assert [(gap.rule, gap.frame) for gap in rig.gaps] == [("ciphered", 2), ("ciphered", 3)]


@both
def test_a_command_may_name_an_earlier_challenge(system):
    rig = Rig(system)
    rig.raw(UP, STARTS[system])
    first = rig.challenge(1)
    rig.challenge(2)
    rig.secure(first)
    assert rig.loop().tc == VERIFIED_LOOP


@both
def test_an_earlier_context_comes_back_with_its_counts(system):
    rig = Rig(system).register()
    first = rig.root
    for _ in range(400):
        rig.loop()
    counts = rig.counts[UP], rig.counts[DOWN]
    rig.secure(rig.challenge(2))
    rig.secure(first, counts)
    assert rig.loop().tc[-4:] == VERIFIED_LOOP


@both
@pytest.mark.parametrize(("algorithm", "up", "down"), [(2, 300_000, 70_000), (3, 2000, 3), (1, 5, 1500)])
def test_a_given_key_finds_counts_that_were_high_before_the_capture(system, algorithm, up, down):
    rig = with_key(system, ciphering=algorithm, integrity=algorithm)
    rig.counts = {UP: up, DOWN: down}
    assert rig.loop().tc == VERIFIED_LOOP
    rig.send(UP, OPENED, mac=b"\1\2\3\4")
    assert rig.tc[-1] == (OPENED, "bad-mac")


def test_a_service_request_with_a_high_count_gives_its_kenb():
    rig = with_key("eps")
    rig.counts[UP] = 5000
    start = bytes([0xC7, 5000 % 32])
    rig.raw(UP, start + rig.mac(UP, start)[2:])
    assert (5000, kdf.kenb(ROOT, 5000)) in rig.link.ue.security.kenb_candidates(rig.context.keyring)


@both
def test_a_wrong_given_key_proves_nothing(system):
    rig = with_key(system)
    rig.root = bytes(32)
    rig.secure(rig.root)
    assert not rig.loop().tc
    assert not rig.context.keyring.derived
    assert {gap.why.split()[4] for gap in rig.gaps} == {"--kamf" if system == "5gs" else "--kasme"}


@pytest.mark.parametrize(("skipped", "lost"), [(0, 0), (1, 2)], ids=["alone", "after a lost message"])
def test_a_count_spent_on_reestablishment_is_no_gap(skipped, lost):
    rig = Rig("eps").register()
    rig.link.reestablishes(0.1, rig.counts[UP] + skipped)
    rig.counts[UP] += 1 + skipped
    assert rig.loop().tc == VERIFIED_LOOP
    assert sum(gap.count for gap in rig.gaps) == lost


@pytest.mark.parametrize("imsi", [None, "001019876543210"], ids=["not given", "given"])
def test_a_concealed_supi_takes_the_option(imsi):
    rig = Rig(imsi=imsi)
    rig.raw(UP, CONCEALED)
    rig.secure(rig.challenge(imsi="001019876543210"))
    assert rig.loop().tc == (VERIFIED_LOOP if imsi else [])
    assert {"--imsi" in gap.why for gap in rig.gaps} == (set() if imsi else {True})


def test_the_imsi_of_the_test_suites_needs_no_option():
    rig = Rig()
    rig.raw(UP, CONCEALED)
    rig.secure(rig.challenge(imsi="001010123456063"))
    assert rig.loop().tc == VERIFIED_LOOP


def test_eap_aka_is_named_where_it_hides_messages():
    rig = Rig()
    rig.raw(DOWN, EAP_CHALLENGE)
    rig.secure(ROOT)
    assert {(gap.rule, gap.clause, "EAP-AKA'" in gap.why) for gap in rig.loop().gaps} == {
        ("unsupported", "33.501 6.1.3.1", True)
    }


@pytest.mark.parametrize("options", [{"kamf": ROOT}, {"ciphering": 0}], ids=["with KAMF", "null ciphering"])
def test_eap_aka_costs_nothing_where_it_hides_none(options):
    rig = Rig(**options)
    rig.raw(DOWN, EAP_CHALLENGE)
    rig.secure(ROOT)
    assert [message for message, _ in rig.loop().tc] == [CLOSE, CLOSED, OPEN, OPENED]
    assert not rig.gaps
    assert all(notice.bystander for notice in rig.of(Notice))


def test_a_service_request_finds_its_ue_and_shows_its_container():
    rig = Rig().register()
    rig.send(DOWN, f"7e0042010177{GUTI}")
    rig.send(DOWN, "7e00680100132e0501c211000301000006060064060064" + "0000")
    rig.connect()
    clear, count = "7e004c110007f40040c0ffee01", rig.counts[UP]
    inner = rig.ciphered(UP, f"{clear}4002200050020000")
    rig.send(UP, f"{clear}71{len(inner):04x}{inner.hex()}", header=1)
    assert rig.loop().tc == VERIFIED_LOOP
    assert len(rig.of(Identity)) == len(rig.of(ServiceRequest)) == 1
    assert [event.session for event in rig.of(SessionRelease)] == [5]
    assert (count, kdf.kgnb(rig.root, count)) in rig.link.ue.security.kenb_candidates(rig.context.keyring)


def test_a_ue_keeps_a_context_in_each_system():
    rig = Rig("eps").register()
    eps = rig.root, rig.counts
    rig.connect()
    rig.system, rig.five_g = "5gs", True
    rig.register().loop()
    rig.connect()
    rig.system, rig.five_g, (rig.root, rig.counts) = "eps", False, eps
    assert rig.loop().tc == 2 * VERIFIED_LOOP
    assert len(rig.context.ues.all) == 1
    assert not rig.gaps


@pytest.mark.parametrize(
    "pdu", ["7e", "7e02", "7e020102030405", "7e0701020304050f81", "2701", "c700", "67010203040506"]
)
def test_a_damaged_header_is_a_gap(pdu):
    rig = Rig()
    rig.raw(UP, pdu)
    assert [gap.why for gap in rig.gaps] == ["a NAS message is damaged"]


@both
def test_counts_are_found_again_after_a_long_pause_in_the_capture(system):
    rig = Rig(system).register()
    rig.counts = {UP: 9000, DOWN: 3000}
    assert rig.loop().tc == VERIFIED_LOOP


@both
def test_a_lost_change_of_keys_fails_no_mac(system):
    rig = Rig(system, ciphering=0).register().loop()
    rig.root, rig.counts = bytes(32), {UP: 1, DOWN: 1}
    assert {protection for _, protection in rig.loop().tc[4:]} == {"unknown"}


@both
def test_a_wrong_mac_is_caught_once_the_keys_hold_again_after_a_loss(system):
    rig = Rig(system, ciphering=0).register()
    rig.counts = {UP: 4, DOWN: 4}
    rig.send(UP, OPENED, mac=b"\1\2\3\4")
    rig.send(DOWN, CLOSE)
    rig.send(UP, CLOSED, mac=b"\1\2\3\4")
    assert [protection for _, protection in rig.tc] == ["unknown", "verified", "bad-mac"]


def test_one_imsi_connected_in_both_systems_is_two_ues():
    lte, nr = Rig("eps").register(), Rig()
    nr.context, nr.events = lte.context, lte.events
    nr.connect()
    nr.register().loop()
    answers = [nas for nas in lte.loop().of(Nas) if nas.data == CLOSED]
    assert [(nas.ue, nas.system, nas.protection) for nas in answers] == [
        ("ue-2", "5gs", "verified"),
        ("ue-1", "eps", "verified"),
    ]
    assert [event.name for event in lte.of(Identity)] == [f"imsi-{IMSI}", f"imsi-{IMSI}-5gs"]


@both
@given(st.data())
def test_one_damaged_pdu_raises_nothing_and_verifies_nothing_new(system, data):
    rig, sent = Rig(system), []
    rig.raw = lambda uplink, pdu: sent.append((uplink, bytearray(octets(pdu))))
    rig.register().loop()
    victim = data.draw(st.sampled_from(sent))[1]
    victim[data.draw(st.integers(0, len(victim) - 1))] ^= data.draw(st.integers(1, 255))
    del victim[data.draw(st.integers(1, 2 * len(victim))) :]
    watcher = Rig(system)
    for uplink, pdu in sent:
        watcher.raw(uplink, bytes(pdu))
    assert {each for each in watcher.tc if each[1] == "verified"} <= set(VERIFIED_LOOP)


def test_data_that_another_view_holds_back_goes_before_a_message():
    rig = Rig().register()
    radio = NasConnection(rig.context, "radio", as_sent=True, vouched=True)
    radio.catch_ups.append(lambda: rig.events.append("held data"))
    assert radio.ue is rig.link.ue
    rig.send(DOWN, OPEN)
    assert (rig.events[-2], rig.events[-1].data) == ("held data", OPEN)
