"""Each framing gives the same run the same verdict, and tshark reads the test's captures as they were meant."""

import subprocess

import pytest

from tcdissect.events import EsmData
from tcdissect.stack.keyring import Keys
from tests.radio import wire
from tests.radio.rig import AM, AM16, UM5, UM10, Rig, packets

FORMS = [
    "mac",
    "mac-147",
    "mac-149",
    "exported-mac",
    "gsmtap2-mac",
    "gsmtap3-mac",
    "rlc",
    "pdcp",
    "gsmtap2",
    "gsmtap3",
    "exported-rrc",
]
FORMATS = [(AM, 12), (AM, 15), (AM16, 18), (UM10, 12), (UM5, 7)]
SDUS = packets(6)
TC_TYPES = ["0x84", "0x85", "0x80", "0x81", "0x82", "0x83", "0x86", "0x87"]


def fields(tshark, path, field):
    options = [f"--enable-heuristic={layer}_lte_udp" for layer in ("mac", "rlc", "pdcp")]
    for preference in (
        'uat:user_dlts:"User 0 (DLT=147)","mac-lte-framed","0","","0",""',
        'uat:user_dlts:"User 2 (DLT=149)","udp","0","","0",""',
        "mac-lte.lcid_to_drb_mapping_source:From configuration protocol",
        "rlc-lte.call_pdcp_for_drb:Use signalled value",
        "udp.try_heuristic_first:TRUE",
    ):
        options += ["-o", preference]
    command = [tshark, "-r", path, *options, "-T", "fields", *(f"-e{name}" for name in field)]
    rows = [
        row.split("\t")
        for row in subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    ]
    return [[row[column].split(",")[-1] for row in rows if row[column]] for column in range(len(field))]


@pytest.mark.parametrize("cipher", [0, 2])
@pytest.mark.parametrize("form", FORMS)
def test_a_right_run_passes(read, form, cipher):
    reading = read(Rig(form, cipher).start().echo(SDUS).finish())
    assert (reading.outcome, reading.matched) == (("pass",), len(SDUS))


@pytest.mark.parametrize("form", FORMS)
def test_a_skipped_echo_fails(read, form):
    rig = Rig(form).start().echo(SDUS[:2])
    rig.send(False, SDUS[2])
    assert read(rig.echo(SDUS[3:]).finish()).outcome == ("fail", "missing-uplink")


@pytest.mark.parametrize("form", FORMS)
def test_frames_captured_twice_count_once(read, form):
    rig = Rig(form).start(UM10).echo([SDUS[0]] * 4).finish()
    rig.frames = [(time + delay, data) for time, data in rig.frames for delay in (0, 1e-5)]
    reading = read(rig)
    assert (reading.outcome, reading.matched, len(reading.result.ues[0].messages)) == (("pass",), 4, 8)


@pytest.mark.parametrize(("rlc", "pdcp_bits"), FORMATS, ids=str)
@pytest.mark.parametrize("form", ["mac", "rlc", "pdcp"])
def test_each_length_of_sequence_number(read, form, rlc, pdcp_bits):
    sdus = packets(140, ip=False)
    reading = read(Rig(form, cipher=2).start(rlc, pdcp_bits, ebi=9, lcid=7).echo(sdus).finish())
    assert (reading.outcome, reading.sdus(True)) == (("pass",), sdus)


@pytest.mark.parametrize(
    ("form", "rlc", "pdcp_bits"),
    [
        *((form, AM, 12) for form in FORMS if form != "gsmtap3" and not form.startswith(("gsmtap2-", "gsmtap3-"))),
        ("mac", UM5, 7),
        ("rlc", AM16, 12),
        ("pdcp", AM, 15),
        ("pdcp", AM, 18),
    ],
    ids=str,
)
def test_tshark_reads_the_same(tshark, tmp_path, form, rlc, pdcp_bits):
    path = tmp_path / "run.pcap"
    path.write_bytes(Rig(form).start(rlc, pdcp_bits).echo(SDUS).finish().capture)
    types, payloads = fields(tshark, path, ["gsm_a.dtap.msg_tp_type", "udp.payload"])
    assert types == TC_TYPES
    sent = [sdu[28:].hex() for sdu in SDUS for _ in range(2)]
    assert [payload for payload in payloads if payload in sent] == sent


@pytest.mark.parametrize("link_type", [147, 148, 150, 162])
@pytest.mark.parametrize(
    ("form", "strip"), [("mac-147", 0), ("mac-149", 0), ("mac-149", 8), ("rlc", 34), ("pdcp", 14), ("mac", 0)]
)
def test_a_user_link_type_is_known_by_its_content(read, link_type, form, strip):
    frames = Rig(form).start().echo(SDUS).finish().frames
    assert read(wire.pcap(link_type, [(time, data[strip:]) for time, data in frames])).outcome == ("pass",)


@pytest.mark.parametrize("name", ["s1ap.pcap", "ue-nas.pcap"])
def test_bare_signalling_under_another_number_or_as_exported_pdu(read, shared, name):
    octets = (shared / "corpus/recorded/mode-a-echo" / name).read_bytes()
    frames, at = [], 24
    while at < len(octets):
        size = int.from_bytes(octets[at + 8 : at + 12], "little")
        frames.append((len(frames) / 100, octets[at + 16 : at + 16 + size]))
        at += 16 + size
    exported = [(time, wire.exported("s1ap" if "s1ap" in name else "nas-eps", pdu)) for time, pdu in frames]
    for capture in (wire.pcap(147, frames), wire.pcap(155, frames), wire.pcap(252, exported)):
        (ue,) = read(capture, keys=Keys()).result.ues
        assert [f"0x{message.hex[2:4]}" for message in ue.messages] == TC_TYPES


def test_failed_crcs_events_and_unknown_tags_are_counted(read):
    rig = Rig().start()
    wrong = wire.mac_pdu((3, wire.rlc_data(AM, 0, [b"\x80\0 not what was sent"])))
    rig.mac(False, wrong, more=b"\x07\x00")
    rig.mac(False, wrong, more=b"\x05\x01")
    rig.mac(True, b"", more=b"\x11\x00\x01\x00\x00\x00\x46")
    rig.mac(False, wrong, more=b"\x0b\x02\x01\x01\x77")
    rig.mac(True, bytes(7))
    reading = read(rig.echo(SDUS).finish())
    assert reading.outcome == ("pass",)
    assert reading.result.skipped == {
        "MAC PDU with a failed CRC": 1,
        "MAC event or predefined data": 2,
        "mac-lte context: it has the unknown tag 0x77": 1,
        "MAC PDU of zeros": 1,
    }


def _mode_g(wrap):
    data = bytes.fromhex("5200eb0009") + b"some data"
    steps = [
        "5201c101090504746573740501c0000209",
        "^5200c2",
        "0f8406",
        "^0f85",
        "0f80060200",
        "^0f81",
        data.hex(),
        *[f"^{data.hex()}"] * 2,
        "0f82",
        "^0f83",
    ]
    return [(n / 10, wrap(step[0] == "^", bytes.fromhex(step.lstrip("^")))) for n, step in enumerate(steps)]


def test_a_direction_is_taken_from_a_flag_only_once_it_has_proved_itself(read):
    flagged = _mode_g(lambda uplink, pdu: wire.ethernet(wire.gsmtap2(0x12, 0, pdu, uplink), 4729))
    assert read(wire.pcap(1, flagged)).outcome == ("pass",)
    never_set = _mode_g(lambda uplink, pdu: wire.ethernet(wire.gsmtap2(0x12, 0, pdu), 4729))
    reading = read(wire.pcap(1, never_set))
    assert (reading.result.verdict, reading.of(EsmData)) == ("inconclusive", [])


@pytest.mark.parametrize("at_ue", [False, True])
def test_exported_direction_serves_from_either_side(read, at_ue):
    frames = _mode_g(lambda uplink, pdu: wire.exported("nas-eps_plain", pdu, [(35, (uplink != at_ue).to_bytes(4))]))
    assert read(wire.pcap(252, frames)).outcome == ("pass",)


class Modem(Rig):
    """Logs as SCAT does: NAS in three forms, both versions of GSMTAP, bare MAC headers, and IP with no direction."""

    def nas(self, uplink, body, header=2, bearer=1):
        self.log(wire.ethernet(wire.gsmtap3(0x400, 0, wire.mac_context(uplink, 70) + b"\x21\x20\x1f"), 4729))
        super().nas(uplink, body, header, bearer)
        self._nas[uplink] -= 1
        self.log(wire.ethernet(wire.gsmtap2(0x12, 1, self.protected(uplink, body, header)), 4729))
        self.log(wire.ethernet(wire.gsmtap3(0x404, 0, body), 4729))

    def send(self, uplink, data, drb=1):
        self.log(wire.ethernet(data, 47290))


def test_a_modem_log_gives_each_message_once_and_its_bare_packets_prove_nothing(read):
    rig = Modem("gsmtap2").start().echo(SDUS[:3])
    rig.send(False, SDUS[3])
    reading = read(rig.finish())
    assert reading.outcome == ("inconclusive", "no-user-plane")
    assert [f"0x{message.hex[2:4]}" for message in reading.result.ues[0].messages] == TC_TYPES
    assert reading.result.skipped["IP packet with no direction or bearer"] == 7


def test_two_layers_of_one_run_in_one_file_give_each_sdu_once(read):
    logs = [Rig(form).start().echo(SDUS).finish() for form in ("rlc", "mac")]
    logs[1].frames = [(time + 1e-4, data) for time, data in logs[1].frames]
    reading = read(*logs)
    assert (reading.outcome, reading.sdus(True), len(reading.result.ues)) == (("pass",), SDUS, 1)


def test_exported_pdu_named_after_the_mac_dissector(read):
    frames = Rig("mac-147").start().echo(SDUS).finish().frames
    assert read(wire.pcap(252, [(time, wire.exported("mac-lte", data)) for time, data in frames])).outcome == ("pass",)
