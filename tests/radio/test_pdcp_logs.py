"""PDCP logs as rigs and modems write them: with no bearer id, with cut PDUs, with copies, and beside a log of NAS."""

import pytest

from tcdissect.security import algorithms, kdf
from tests.radio import wire
from tests.radio.rig import AM, CLOSE_A, KASME, UM5, UM10, Rig, packets

SDUS = packets(6)
PASS, GAP = ("pass",), ("inconclusive", "capture-gap")
USER_PLANE = 2


class Nameless(Rig):
    """Logs no bearer id, and at most `most` octets of a user-plane PDU."""

    most = None

    def _pdcp_frame(self, uplink, plane, sn_bits, channel, identity, pdu):
        context = bytes([channel == 3, plane, 0, 2, sn_bits, 3, not uplink, 4, channel, 1])
        logged = pdu[: self.most] if plane == USER_PLANE else pdu
        self.log(wire.ethernet(b"pdcp-lte" + context + logged, 47290 if "gsmtap" in self.form else 9999))


class WithNasLog(Rig):
    def nas(self, uplink, body, header=2, bearer=1):
        self.log(wire.ethernet(wire.gsmtap2(0x12, 0, body), 4729))
        super().nas(uplink, body, header, bearer)


class SignsDownlinkOnly(Rig):
    """Logs the uplink before its MAC is computed, from the message `unsigned_from` on."""

    unsigned_from = 0

    def protected(self, uplink, body, header=2):
        if body[:2] == b"\x07\x5d":
            body = b"\x07\x5d\x02" + body[3:]  # EIA2
        pdu = super().protected(uplink, body, header)
        if uplink and pdu[5] >= self.unsigned_from:
            return pdu
        key = kdf.algorithm_key(KASME, kdf.Purpose.NAS_INT, 2)
        return pdu[:1] + algorithms.mac(2, key, pdu[5], 0, not uplink, pdu[5:]) + pdu[5:]


@pytest.mark.parametrize("cipher", [0, 2])
def test_both_srbs_and_the_one_drb_are_found_with_no_bearer_id(read, cipher):
    rig = Nameless("pdcp", cipher)
    rig.connect()
    rig.secure()
    rig.add_drb(3)
    rig.nas(False, CLOSE_A, bearer=2)
    rig.nas(True, b"\x0f\x81", bearer=2)
    rig.wait(0.3)
    reading = read(rig.echo(SDUS, drb=3).finish())
    assert (reading.outcome, reading.matched, reading.losses) == (PASS, len(SDUS), [])


def test_several_drbs_with_no_bearer_id_are_not_judged(read):
    rig = Nameless("pdcp")
    rig.connect()
    rig.secure()
    rig.add_drb(1)
    rig.add_drb(2)
    rig.exchange(CLOSE_A)
    reading = read(rig.echo(SDUS[:3], drb=1).echo(SDUS[3:], drb=2).finish())
    assert reading.outcome == ("inconclusive", "unsupported")
    assert "Log the bearer id" in reading.text


@pytest.mark.parametrize("cipher", [0, 2])
@pytest.mark.parametrize(
    ("most", "outcome"), [(None, PASS), (4, ("inconclusive", "no-user-plane")), (2 + min(map(len, SDUS)), GAP)]
)
def test_a_modems_nameless_pdus_count_where_they_are_whole(read, cipher, most, outcome):
    rig = Nameless("gsmtap2", cipher)
    rig.most = most
    assert read(rig.start().echo(sorted(SDUS, key=len)).finish()).outcome == outcome


@pytest.mark.parametrize("rlc", [AM, UM10], ids=str)
@pytest.mark.parametrize(("missing", "outcome"), [(1, GAP), (2, ("fail", "missing-uplink"))])
def test_one_lost_frame_excuses_only_the_last_echo(read, rlc, missing, outcome):
    rig = Rig("pdcp").start(rlc).echo(SDUS[:-missing])
    for sdu in SDUS[-missing:]:
        rig.send(False, sdu)
    assert read(rig.finish()).outcome == outcome


@pytest.mark.parametrize(("rlc", "pdcp_bits"), [(AM, 12), (UM5, 7)], ids=str)
def test_a_burst_logged_twice_counts_once(read, rlc, pdcp_bits):
    rig = Rig("pdcp").start(rlc, pdcp_bits)
    for uplink in (False, True):
        burst = [data for sdu in SDUS for data in rig.unlogged(rig.send, uplink, sdu)]
        for data in burst * 2:
            rig.wait(-0.0019)
            rig.log(data)
    reading = read(rig.finish())
    assert (reading.outcome, reading.sdus(True)) == (PASS, SDUS)


def test_pdus_logged_on_both_sides_of_the_cipher_count_once(read):
    ciphered, plain = (Rig("pdcp", 2, logs_plain=plain).start().echo(SDUS).finish() for plain in (False, True))
    ciphered.frames = [frame for pair in zip(ciphered.frames, plain.frames, strict=True) for frame in pair]
    reading = read(ciphered)
    assert (reading.outcome, reading.sdus(True)) == (PASS, SDUS)


def test_a_log_of_nas_does_not_overtake_data_that_waits_for_its_key(read):
    reading = read(WithNasLog("gsmtap2", cipher=2).start().echo(SDUS).finish())
    assert (reading.outcome, reading.matched) == (PASS, len(SDUS))


@pytest.mark.parametrize("form", ["pdcp", "gsmtap2"])
@pytest.mark.parametrize(("unsigned_from", "outcome"), [(0, PASS), (1, ("fail", "integrity-failure"))])
def test_a_mac_of_zero_fails_unless_emm_messages_have_it_too(read, form, unsigned_from, outcome):
    rig = SignsDownlinkOnly(form)
    rig.unsigned_from = unsigned_from
    assert read(rig.start().echo(SDUS).finish()).outcome == outcome
