"""Access stratum keys, and a UE that changes cell, key or RNTI."""

import pytest

from tcdissect.events import RrcRelease, Sdu
from tcdissect.security import kdf
from tcdissect.stack.keyring import Keys
from tests.radio import wire
from tests.radio.rig import AM, CLOSE_A, KASME, UM5, UM10, Rig, packets

SDUS = packets(10, ip=False)
DRB = ("drb", 1)
KENB = kdf.kenb(KASME, 0)
NH1 = kdf.next_hop(KASME, KENB)
NH2 = kdf.next_hop(KASME, NH1)


def hand_over(rig, rnti, base, cell, earfcn, chaining_count=0, told=True):
    rig.wait(0.3)
    rig.order_handover(rnti, cell, chaining_count, earfcn if told else None)
    rig.restart(rnti, kdf.kenb_star(base, cell, earfcn))
    rig.wait(0.03)
    rig.complete()


@pytest.mark.parametrize("cipher", [1, 2, 3])
def test_each_cipher(read, cipher):
    reading = read(Rig(cipher=cipher).start().echo(SDUS).finish())
    assert (reading.outcome, reading.sdus(True)) == (("pass",), SDUS)
    assert [message.deciphered for message in reading.result.ues[0].messages] == [False] * 2 + [True] * 6


@pytest.mark.parametrize("keys", [Keys(), Keys(kasme=bytes(32))], ids=["none", "wrong"])
@pytest.mark.parametrize("form", ["mac", "pdcp", "gsmtap2"])
def test_without_the_key_no_octet_is_judged(read, form, keys):
    reading = read(Rig(form, cipher=2).start().echo(packets(100, ip=False)).finish(), keys=keys)
    assert (reading.result.verdict, reading.of(Sdu)) == ("inconclusive", [])
    assert "ciphered" in reading.outcome
    assert "--kasme" in reading.text
    assert reading.result.seen.undeciphered >= 200


@pytest.mark.parametrize("keys", [Keys(), Keys(kasme=KASME)], ids=["none", "right"])
@pytest.mark.parametrize("form", ["rlc", "pdcp", "gsmtap2"])
def test_a_log_inside_the_ue_may_hold_plaintext_under_a_cipher(read, form, keys):
    reading = read(Rig(form, cipher=2, logs_plain=True).start().echo(SDUS).finish(), keys=keys)
    assert (reading.outcome, reading.sdus(True)) == (("pass",), SDUS)


def test_the_command_and_the_first_ciphered_pdu_may_share_a_mac_pdu(read):
    rig = Rig("mac-147", cipher=2)
    rig.connect()
    command, _, complete, _ = rig.unlogged(rig.secure)
    reconfiguration, *rest = rig.unlogged(rig.add_drb)
    at = len(wire.mac_context(False, 70)) + 3
    rig.mac(False, wire.mac_pdu((1, command[at:-3]), (1, reconfiguration[at:-3])))
    for frame in (complete, *rest):
        rig.log(frame)
    rig.exchange(CLOSE_A)
    assert read(rig.echo(SDUS).finish()).outcome == ("pass",)


def test_a_lost_security_mode_command_leaves_the_rest_readable(read):
    rig = Rig(cipher=2)
    rig.connect()
    for frame in rig.unlogged(rig.secure)[1:]:
        rig.log(frame)
    rig.add_drb()
    rig.exchange(CLOSE_A)
    assert read(rig.echo(SDUS).finish()).sdus(True) == SDUS


@pytest.mark.parametrize("form", ["gsmtap3", "gsmtap3-mac"])
@pytest.mark.parametrize("right", [True, False])
def test_keys_in_a_gsmtap_header_are_used_once_proven(read, form, right):
    rig, sdus = Rig(form, cipher=2), packets(5)
    purposes = {0x204: kdf.Purpose.RRC_ENC, 0x205: kdf.Purpose.RRC_INT, 0x206: kdf.Purpose.UP_ENC}
    rig.items += [
        (tag, kdf.algorithm_key(KENB if right or tag < 0x206 else NH1, purpose, 2)) for tag, purpose in purposes.items()
    ]
    reading = read(rig.start().echo(sdus).finish(), keys=Keys())
    assert (reading.outcome, reading.sdus(True)) == ((("pass",), sdus) if right else (("inconclusive", "ciphered"), []))


@pytest.mark.parametrize("ip", [True, False])
def test_a_loss_that_hides_whole_cycles_of_count_gives_no_garbage(read, ip):
    sdus = packets(320, ip=ip)
    rig = Rig(cipher=2).start(UM10, 7).echo(sdus[:10])
    rig.unlogged(rig.echo, sdus[10:310])
    reading = read(rig.echo(sdus[310:]).finish())
    assert reading.outcome == ("inconclusive", "capture-gap")
    assert reading.sdus(True) == sdus[:10] + (sdus[310:] if ip else [])


@pytest.mark.parametrize(("rlc", "pdcp_bits"), [(AM, 12), (UM5, 7)], ids=str)
@pytest.mark.parametrize("form", ["mac", "rlc", "pdcp"])
def test_handovers_follow_the_chain_of_keys(read, form, rlc, pdcp_bits):
    rig = Rig(form, cipher=2).start(rlc, pdcp_bits).echo(SDUS[:2])
    hand_over(rig, 71, KENB, 2, 3350)
    hand_over(rig.echo(SDUS[2:4]), 72, NH2, 3, 3350, chaining_count=2, told=False)
    hand_over(rig.echo(SDUS[4:6]), 72, rig.kenb, 3, 3350, chaining_count=2, told=False)
    reading = read(rig.echo(SDUS[6:]).finish())
    assert (reading.outcome, reading.matched, len(reading.of(RrcRelease))) == (("pass",), 10, 1)


def test_a_frequency_that_the_capture_never_names_is_found(read):
    rig = Rig(cipher=2).start().echo(SDUS[:2])
    hand_over(rig, 71, KENB, 2, 5230, told=False)
    assert read(rig.echo(SDUS[2:]).finish()).matched == 10


def test_data_may_come_in_the_new_cell_before_the_message_that_proves_its_key(read):
    rig = Rig(cipher=2).start().echo(SDUS[:2])
    rig.order_handover(71, 2, earfcn=300)
    rig.restart(71, kdf.kenb_star(KENB, 2, 300))
    rig.send(False, SDUS[2])
    rig.complete()
    rig.send(True, SDUS[2])
    reading = read(rig.finish())
    assert (reading.outcome, reading.matched) == (("pass",), 3)


def test_pdcp_fills_a_hole_and_repeats_the_rest_after_a_handover(read):
    rig = Rig(cipher=2).start().echo(SDUS[:2])
    for sdu in SDUS[2:5]:
        rig.send(False, sdu)
    rig.unlogged(rig.send, True, SDUS[2])
    rig.send(True, SDUS[3], reported=False)
    rig.send(True, SDUS[4], reported=False)
    hand_over(rig, 71, KENB, 2, 300)
    for count in (2, 3, 4):
        rig.send(True, SDUS[count], count=count)
    reading = read(rig.echo(SDUS[5:]).finish())
    assert (reading.outcome, reading.sdus(True)) == (("pass",), SDUS)


@pytest.mark.parametrize("new_cell", [1, 4])
def test_reestablishment_keeps_the_ue_and_its_loop(read, new_cell):
    rig = Rig(cipher=2).start().echo(SDUS[:4])
    rig.ask_to_reestablish(90, old_cell=1)
    rig.restart(90, kdf.kenb_star(KENB, new_cell, 300))
    rig.complete("rrcConnectionReestablishmentComplete")
    rig.send(False, SDUS[3], count=3)
    reading = read(rig.echo(SDUS[4:]).finish())
    assert (reading.outcome, reading.matched, len(reading.of(RrcRelease))) == (("pass",), 10, 1)


def test_a_lost_handover_command_does_not_make_a_second_ue(read):
    rig = Rig().start().echo(SDUS[:2])
    rig.send(False, SDUS[2])
    rig.unlogged(rig.order_handover, 71, 2)
    rig.restart(71, KENB)
    rig.complete()
    rig.send(True, SDUS[2])
    reading = read(rig.echo(SDUS[3:]).finish())
    assert (reading.outcome, len(reading.result.ues), reading.sdus(True)) == (("inconclusive", "capture-gap"), 1, SDUS)


def test_a_handover_out_of_the_capture_fails_nothing(read):
    rig = Rig().start().echo(SDUS[:2])
    rig.send(False, SDUS[2])
    rig.order_handover(71, 2)
    rig.wait(10)
    rig.mac(False, b"\x40\0", kind=1)
    assert read(rig).outcome == ("inconclusive", "capture-gap")


def test_a_suspended_connection_resumes_with_its_bearers(read):
    rig = Rig(cipher=2)
    rig.connect()
    rig.secure()
    rig.add_drb(1, UM10, ebi=7)
    rig.release("rrc-Suspend-v1320")
    rig.wait(2)
    rig.resume(80, kdf.kenb_star(NH1, 0, 300), chaining_count=1)
    rig.exchange(CLOSE_A)
    reading = read(rig.echo(SDUS).finish())
    assert (reading.outcome, reading.matched, {sdu.ebi for sdu in reading.of(Sdu)}) == (("pass",), 10, {7})


def test_after_random_access_a_pdu_belongs_to_the_rnti_in_its_control_element(read):
    rig = Rig().start().echo(SDUS[:2])
    rig.send(False, SDUS[2])
    rig.unlogged(rig.send, True, SDUS[2])
    pdu = wire.mac_pdu((3, wire.rlc_data(AM, 2, [b"\x80\x02" + SDUS[2]])), elements=[(27, (70).to_bytes(2))])
    rig.mac(True, pdu, rnti=99)
    reading = read(rig.echo(SDUS[3:]).finish())
    assert (reading.outcome, reading.matched) == (("pass",), 10)


@pytest.mark.parametrize(
    ("form", "rntis", "tags"),
    [("mac", (70, 71), (0, 0)), ("mac", (70, 70), (1, 2)), ("rlc", (70, 71), (5, 0)), ("pdcp", (70, 71), (0, 1))],
    ids=str,
)
def test_two_ues_are_kept_apart(read, form, rntis, tags):
    frames = []
    right, faulty = (Rig(form, 2, rntis[n], tags[n], frames=frames, imsi_end=0x11 * n).start() for n in range(2))
    for sdu in SDUS:
        right.echo([sdu])
        faulty.send(False, sdu)
        faulty.send(True, sdu[:-1] + b"?")
    right.finish()
    assert [ue.verdict for ue in read(faulty.finish()).result.ues] == ["pass", "fail"]


@pytest.mark.parametrize("cipher", [0, 2])
def test_raw_sdus_on_srb2_are_data_and_leave_the_count_alone(read, cipher):
    rig = Rig(cipher=cipher)
    rig.connect()
    rig.secure()
    rig.nas(False, bytes.fromhex("5201c101090504746573740501c0000209"))
    rig.nas(True, bytes.fromhex("5200c2"), bearer=2)
    rig.exchange(bytes.fromhex("0f80068100"))
    for data in (b"\x01\x10\0\0\0\0\0", b"x", *SDUS):
        rig.nas(False, bytes.fromhex("5200eb") + len(data).to_bytes(2) + data, bearer=2)
        rig.rlc_sdu(True, 2, data)
    rig.nas(False, b"\x0f\x82", bearer=2)
    rig.nas(True, b"\x0f\x83", bearer=2)
    reading = read(rig)
    assert (reading.outcome, reading.matched, reading.result.skipped) == (("pass",), 12, {})


@pytest.mark.parametrize("handovers", [1, 2])
@pytest.mark.parametrize("faulty", [False, True])
def test_the_source_cell_may_repeat_its_command_under_the_targets_rnti(read, handovers, faulty):
    rig = Rig(cipher=2).start().echo(SDUS[:2])
    for cell in range(handovers):
        rig.wait(0.3)
        command = rig.unlogged(rig.order_handover, 70, cell, earfcn=300)[0]
        rig.log(command)
        rig.restart(70, kdf.kenb_star(rig.kenb, cell, 300))
        rig.mac(True, wire.mac_pdu(elements=[(27, (70).to_bytes(2))]), rnti=71)
        rig.log(command)
        rig.complete()
    rig.echo(SDUS[2:5]).send(False, SDUS[5])
    if not faulty:
        rig.send(True, SDUS[5])
    assert read(rig.echo(SDUS[6:]).finish()).outcome == (("fail", "missing-uplink") if faulty else ("pass",))


@pytest.mark.parametrize("faulty", [False, True])
def test_a_pdu_that_the_target_sends_again_is_not_the_source_cells_next(read, faulty):
    rig = Rig().start().echo(SDUS[:1])
    rig.order_handover(70, 2, earfcn=300)
    rig.restart(70, kdf.kenb_star(rig.kenb, 2, 300))
    rig.complete()
    rig.echo(SDUS[1:2])
    (late,) = rig.unlogged(rig.send, False, SDUS[2], reported=False)
    for sdu in SDUS[3:8]:
        rig.send(False, sdu, reported=False)
    rig.log(late)
    rig.report(False, ("drb", 1))
    for sdu in SDUS[2 + faulty : 8]:
        rig.send(True, sdu)
    assert read(rig.finish()).outcome == (("fail", "missing-uplink") if faulty else ("pass",))


@pytest.mark.parametrize("moves_before", [0, 2])
def test_the_keys_are_followed_out_of_null_ciphering_and_null_integrity(read, moves_before):
    rig = Rig(integrity=0).start().echo(SDUS[:2])
    for cell in range(moves_before):
        hand_over(rig, rig.rnti + 1, rig.kenb, cell, 300)
    rig.order_handover(90, 7, earfcn=300, algorithms={"cipheringAlgorithm": "eea2", "integrityProtAlgorithm": "eia2"})
    rig.restart(90, kdf.kenb_star(rig.kenb, 7, 300))
    rig.cipher = rig.integrity = 2
    rig.complete()
    reading = read(rig.echo(SDUS[2:]).finish())
    assert (reading.outcome, reading.sdus(True)) == (("pass",), SDUS)


@pytest.mark.parametrize("spare", [b"\0", b"\0\0\0"], ids=["one", "three"])
@pytest.mark.parametrize(("cipher", "logs_plain"), [(0, False), (2, True)], ids=["eea0", "plaintext-log"])
def test_spare_octets_may_follow_any_message(read, cipher, logs_plain, spare):
    rig = Rig("pdcp" if logs_plain else "mac", cipher, logs_plain=logs_plain)
    rig.spare = spare
    reading = read(rig.start().echo(SDUS).finish(), keys=Keys())
    assert (reading.outcome, reading.matched, reading.result.seen.undeciphered) == (("pass",), 10, 0)
