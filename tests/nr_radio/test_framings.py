"""Every framing of NR gives the same run, and tshark reads the test captures as they were meant."""

import subprocess
import sys

import pytest

from tcdissect.events import Drb, RatChange, Sdu
from tests.nr_radio import wire
from tests.nr_radio.rig import KEYS, Rig
from tests.nr_radio.wire import AM12, AM18, UM6, UM12
from tests.radio import rig as lte_rig
from tests.radio import wire as lte
from tests.radio.rig import packets

FORMS = ["mac", "mac-149", "mac-160", "exported-mac", "rlc", "pdcp", "gsmtap", "exported"]
SDUS = packets(6)


def fields(tshark, tmp_path, rig, *names):
    (tmp_path / "run.pcap").write_bytes(rig.capture)
    options = [f"--enable-heuristic={layer}_nr_udp" for layer in ("mac", "rlc", "pdcp")]
    options += ["-o", 'uat:user_dlts:"User 2 (DLT=149)","udp","0","","0",""', "-o", "nas-5gs.null_decipher:TRUE"]
    command = [tshark, "-r", tmp_path / "run.pcap", *options, "-Tfields", *(f"-e{name}" for name in names)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [line.split("\t") for line in lines]


@pytest.mark.parametrize("cipher", [0, 2])
@pytest.mark.parametrize("form", FORMS)
def test_a_right_ue_passes_in_every_framing(read, form, cipher):
    reading = read(Rig(form, cipher).start().echo(SDUS).finish(), keys=KEYS)
    assert (reading.outcome, reading.matched, reading.sdus(True)) == (("pass",), 6, SDUS)
    assert [(drb.drb, drb.ebi, drb.session, drb.nr) for drb in reading.of(Drb)] == [(1, 41, 1, True)]
    assert [change.rat for change in reading.of(RatChange)] == ["nr"]


@pytest.mark.parametrize("form", FORMS)
def test_a_faulty_ue_fails_in_every_framing(read, form):
    rig = Rig(form, 2).start().echo(SDUS[:2])
    rig.send(False, SDUS[2])
    assert read(rig.echo(SDUS[3:]).finish(), keys=KEYS).outcome == ("fail", "missing-uplink")


@pytest.mark.parametrize("form", ["mac", "rlc", "pdcp", "exported"])
def test_tshark_reads_the_same_messages(tshark, tmp_path, form):
    rows = fields(tshark, tmp_path, Rig(form).start().echo(SDUS).finish(), "_ws.col.Info", "_ws.malformed")
    text = " ".join(row[0] for row in rows)
    for message in ("RRC Setup Request", "RRC Setup Complete", "Security Mode Command", "RRC Reconf", "RRC Release"):
        assert message in text
    assert "PDU session establishment accept" in text
    assert not any(row[1] for row in rows)


def test_tshark_reads_the_same_slot_tag(tshark, tmp_path):
    rig = Rig("mac-160").start()
    rig.form, rig.frames = "mac", [(time, lte.ethernet(data, 1)) for time, data in rig.frames]
    rows = fields(tshark, tmp_path, rig, "mac-nr.slot", "_ws.col.Info")
    assert all(row[0] for row in rows)
    assert "RRC Setup Request" in rows[0][1]


def test_tshark_reads_the_same_pdcp_frames(tshark, tmp_path):
    rig = Rig("pdcp", ue=7).start(sdap=(True, False), integrity=True)
    del rig.frames[:]
    for sdu in SDUS:
        rig.send(False, b"\x01" + sdu)
    names = ("pdcp-nr.ueid", "pdcp-nr.bearer-id", "pdcp-nr.seq-num", "sdap.qfi", "pdcp-nr.maci_present")
    assert fields(tshark, tmp_path, rig, *names) == [["7", "1", str(number), "1", "1"] for number in range(6)]


@pytest.mark.parametrize("form", [AM12, AM18, UM6, UM12], ids=str)
def test_tshark_reads_the_same_rlc_segments(tshark, tmp_path, read, form):
    rig, mode = Rig("rlc").start(form), "am" if form[0] else "um"
    start, pdu = len(rig.frames), rig.protect(False, SDUS[0])
    for offset, end in ((0, 9), (9, 20), (20, len(pdu))):
        rig.rlc(False, ("drb", 1), wire.rlc_data(form, 0, pdu[offset:end], offset, end == len(pdu)))
    rows = fields(tshark, tmp_path, rig, f"rlc-nr.{mode}.si", f"rlc-nr.{mode}.sn", f"rlc-nr.{mode}.so")[start:]
    assert rows == [["0x01", "0", ""], ["0x03", "0", "9"], ["0x02", "0", "20"]]
    assert read(rig, keys=KEYS).sdus(False) == SDUS[:1]


def test_lte_and_nr_share_a_file_and_an_rnti(read):
    eutra = lte_rig.Rig(rnti=0x4601).start()
    nr = Rig(frames=eutra.frames).start()
    for sdu in SDUS:
        eutra.echo([sdu])
        nr.echo([sdu[::-1]])
    eutra.finish()
    reading = read(nr.finish(), keys=KEYS)
    assert (reading.outcome, len(reading.result.ues), reading.matched) == (("pass",), 2, 12)


@pytest.mark.parametrize("form", ["mac", "rlc", "pdcp"])
def test_two_ues_stay_apart(read, form):
    one = Rig(form, rnti=1000, ue=1).start()
    other = Rig(form, rnti=1001, ue=2, frames=one.frames).start()
    for sdu in SDUS:
        one.echo([sdu])
        other.send(False, sdu)
        other.send(True, sdu[:-1] + b"?")
    one.finish()
    assert [ue.verdict for ue in read(other.finish(), keys=KEYS).result.ues] == ["pass", "fail"]


def test_layers_logged_side_by_side_give_each_sdu_once(read):
    rlc, pdcp = (Rig(form).start().echo(SDUS).finish() for form in ("mac", "pdcp"))
    rlc.frames = sorted([*rlc.frames, *((time + 0.0001, data) for time, data in pdcp.frames)])
    assert len(read(rlc, keys=KEYS).of(Sdu)) == 12


@pytest.mark.parametrize(
    ("frame", "why"),
    [
        (b"mac-nr\1\1\3\x55\1", "mac-nr context: it has the unknown tag 0x55"),
        (b"mac-nr\1\1\x09\1\0", "unknown RNTI type"),
        (b"mac-nr\1\1\3\1\x04\x09\0", "a MAC PDU is damaged"),
        (b"mac-nr\1\0\3\1\x25\0", "reserved LCID"),
        (b"rlc-nr\4\7\4\5\5\1\1\0", "no valid format"),
        (b"rlc-nr\4", "ends before its PDU"),
        (b"pdcp-nr\2\1\x80\0\0", "names no bearer"),
    ],
    ids=["tag", "rnti-type", "length", "lcid", "format", "short", "bearer"],
)
def test_a_bad_frame_is_counted_with_its_cause(read, frame, why):
    assert why in read(lte.pcap(1, [(0, lte.ethernet(frame, 9999))])).text


def test_a_snapped_capture_never_fails_the_ue(read):
    rig = Rig().start().echo(packets(8, seed=3)).finish()
    rig.frames = [(time, data[:200], len(data)) for time, data in rig.frames]
    reading = read(rig, keys=KEYS)
    assert reading.outcome == ("inconclusive", "capture-gap")
    assert "snap length" in reading.text


def test_an_lte_run_imports_nothing_of_nr(tmp_path):
    (tmp_path / "lte.pcap").write_bytes(lte_rig.Rig().start().echo(SDUS).finish().capture)
    script = "import sys; from tcdissect import api; api.judge(sys.argv[1:]); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script, tmp_path / "lte.pcap"], text=True).split()
    assert "tcdissect.stack.radio.lte.uu" in modules
    assert not [name for name in modules if name.endswith((".nr", "RRCNR"))]
