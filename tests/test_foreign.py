"""Forms that only Wireshark opens. The files are written here; tshark's own reading of them is the reference."""

import gzip
import io
import os
import random
import shutil
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import dpkt
import pytest

from tcdissect import limits
from tcdissect.api import check_capture
from tcdissect.capture import NO_LINK, editcap, envelopes, open_source
from tcdissect.errors import CaptureError, LimitError, NotACaptureError

SAMPLES = Path(__file__).parents[1] / "samples"
S1, FLIPPED = SAMPLES / "srsran-mode-a-s1.pcapng", SAMPLES / "srsran-mode-b-flipped-octet.pcapng"
MAC, CIPHERED = SAMPLES / "srsran-mode-a-mac.pcap", SAMPLES / "srsran-mode-b-eea2-mac.pcap"
DATE = "March 3, 2025     10:00:00.0000\n"
DCT2000, PHONE = "Session Transcript (format 3.1)\n" + DATE, "3GPP protocols transcript\n" + DATE
FRAMINGS = ["-o", 'uat:user_dlts:"User 2 (DLT=149)","udp","0","","0",""']
FRAMINGS += [f"--enable-heuristic={layer}_lte_udp" for layer in ("mac", "rlc", "pdcp")]
IP = bytes(dpkt.ip.IP(src=b"\n\0\0\1", dst=b"\n\0\0\2", p=17, data=dpkt.udp.UDP(sport=7, dport=9, ulen=8)))
ETHERNET = bytes(12) + b"\x08\x00" + IP


def read(path):
    with open_source(str(path)) as source:
        return list(source.frames()), source.damage


def written(folder, content):
    path = folder / "run.log"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def fields(tshark, path, names, *options):
    command = [tshark, "-n", "-r", path, *options, "-T", "fields", *(f"-e{name}" for name in names)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [{name: value for name, value in zip(names, line.split("\t"), strict=True) if value} for line in lines]


def as_pcapng(folder, frames):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    out = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
    for index, (_, link, data, _) in enumerate(frames):
        out += block(1, struct.pack("<HHI", 162 if link == NO_LINK else link, 0, 0))
        out += block(6, struct.pack("<5I", index, 0, 0, len(data), len(data)) + data)
    (folder / "reframed.pcapng").write_bytes(out)
    return folder / "reframed.pcapng"


def line(protocol, octets, numbers="", time=1.0):
    return f"ue.1/{protocol}/1{numbers and ','}{numbers}/// s tm {time:.4f} l ${octets}\n"


def dct2000_of(capture):
    """One of the samples as a DCT2000 log that opens with a comment."""
    frames = read(capture)[0]
    log = DCT2000 + "test///// tm 0.0000 l $start\n"
    for time, link, data, _ in frames:
        time -= frames[0][0]
        if link == 1:
            log += line("ip", data[14:].hex(), time=time)
        else:
            direction, kind, rnti, ue = struct.unpack_from(">BBxHxH", data, 16)
            numbers = f"0,{kind},{direction},0,0,{rnti},{ue},{len(data) - 34},0,1"
            log += line("mac_r9_lte", data[34:].hex(), numbers, time)
    return log


def erf_of(capture):
    frames = read(capture)[0]
    out = struct.pack("<Q", int(frames[0][0]) << 32) + struct.pack(">BBHHH", 27, 4, 24, 0, 8) + bytes(8)  # Metadata.
    for time, _, data, _ in frames:
        body = bytes(2) + data + bytes(-(len(data) + 2) % 8)
        out += struct.pack("<Q", int(time * 2**32)) + struct.pack(">BBHHH", 2, 4, 16 + len(body), 0, len(data)) + body
    return out


def converted(folder, capture, form):
    subprocess.run([editcap.find(), "-F", form, capture, folder / "run.cap"], check=True)
    return folder / "run.cap"


@pytest.mark.parametrize(
    "form",
    "snoop netmon1 netmon2 k12text 5views commview-ncf lanalyzer nettl ngsniffer ngwsniffer_2_0 visual".split(),  # noqa: SIM905
)
def test_a_container_gives_the_frames_that_went_in(tshark, tmp_path, form):
    original, (frames, damage) = read(S1)[0], read(converted(tmp_path, S1, form))
    assert damage is None
    assert [frame[1:] for frame in frames] == [frame[1:] for frame in original]
    assert frames[-1][0] - frames[0][0] == pytest.approx(original[-1][0] - original[0][0], abs=0.002)


def test_erf_keeps_the_numbers_of_wireshark(tshark, tmp_path):
    path = written(tmp_path, erf_of(S1))
    frames = read(path)[0]
    assert len(frames) == len(fields(tshark, path, ["frame.number"]))
    assert [frame[1:] for frame in frames] == [(NO_LINK, b"", 0)] + [frame[1:] for frame in read(S1)[0]]


ACTIVATE_IN_RRC = "0800187c2000"  # DLInformationTransfer with 0f8400.
CLOSE_IN_S1AP = "000b4018000003000000020001000800020001001a0005040f800000"
MAC_PDU, RLC_PDU = "21021f0004", "a000000800187c200000000000"
COMPARED = [
    *(f"mac-lte.{name}" for name in ("radio-type", "direction", "rnti", "rnti-type", "ueid")),
    *("mac-lte.crc-status", "mac-lte.carrier-id", "mac-lte.dlsch.lcid", "mac-lte.ulsch.lcid"),
    *(
        f"rlc-lte.{name}"
        for name in ("mode", "direction", "ueid", "channel-type", "channel-id", "um.sn", "am.fixed.sn")
    ),
    *(f"pdcp-lte.{name}" for name in ("direction", "ueid", "channel-id", "plane", "seq-num")),
    *("lte-rrc.dedicatedInfoNAS", "lte-rrc.establishmentCause", "s1ap.NAS_PDU", "gsm_a.dtap.msg_tp_type", "ip.dst"),
]
DCT2000_LINES = [
    line("mac_r8_lte", MAC_PDU, "0,3,1,4,0,70,2,5,0,0"),
    line("mac_r9_lte", MAC_PDU, "1,3,0,4,0,70,2,5"),
    line("mac_r10_lte", MAC_PDU, "0,3,1,4,0,71,3,5,0,1,2,0,1,9,0,0,6,1,3,1,0,512,1"),
    line("mac_r10_lte", MAC_PDU, "0,3,0,4,0,71,3,5,0,1,2,9,6,0,0,3,1,0,512,0,1"),
    line("rlc_r8_lte", RLC_PDU, "4,1,0,10,1,4,2,13"),
    line("rlc_r9_lte", "05aabb", "2,0,0,5,3,5,7,3"),
    line("pdcp_r8_lte", "6110050002000101" + "4100" + ACTIVATE_IN_RRC + "00000000", "0,1,5,0"),
    line("pdcp_r9_lte", "6010050002010103" + "3503000700" + "450100" + "418005" + IP.hex(), "0,2,12,0"),
    line("pdcp_r9_lte", "7110050002010104" + "35020007" + "4185" + IP.hex(), "0,2,7,0"),
    line("rrc_r8_lte", "030f12050002000101aa06" + ACTIVATE_IN_RRC),
    line("rrc_r13_lte", "02811312050002000101" + "1e0100" + "aa8106" + ACTIVATE_IN_RRC),
    line("rrcpdcpprim_r9_lte", "00101a06000103020002aa06" + "5a1b2c3d4e56"),
    line("nas_rrc_r9_lte", "020a1100000002" + "13030f8400"),
    line("nas_rrc_r9_lte", "060f1100000002" + "140103150100" + "13020f85"),
    line("s1ap_r9", "6230" + "0a028e3c" + "09040a000001" + "0c0400000012" + "19" + CLOSE_IN_S1AP),
    line("s1ap_r9", "04000060" + "24000001" + "0d000001" + "0c00000800000012" + "19000038" + CLOSE_IN_S1AP),
    line("s1ap_r9", "62000060" + "00018e3c" + "090000080a000001" + "00" * 12 + "19000038" + CLOSE_IN_S1AP),
    line("ip", IP.hex()),
    line("ethernet", ETHERNET.hex()),
    f"sim///// tm 1.0000 l $RawTraffic: Interface: 1 r ${ETHERNET.hex()}\n",
]


def test_dct2000_lines_mean_what_they_mean_to_tshark(tshark, tmp_path):
    path = written(tmp_path, DCT2000 + "a line that is no record\n".join(DCT2000_LINES))
    expected = fields(tshark, path, COMPARED)
    ours = fields(tshark, as_pcapng(tmp_path, read(path)[0]), COMPARED, *FRAMINGS)
    assert len(expected) == len(DCT2000_LINES)
    assert all(expected)
    assert ours == expected


def test_phone_log_lines_mean_what_they_mean_to_tshark(tshark, tmp_path):
    lines = [
        f"LTE-MAC d FDD C_RNTI 70 SFN 4 ${MAC_PDU}",
        f"LTE-RLC d SRB 1 AM ${RLC_PDU}",
        "LTE-RLC u DRB 2 UM SN_5b $05aabb",
        f"LTE-PDCP u DRB SN_12b $8005{IP.hex()}",
        f"LTE-RRC.DCCH d ${ACTIVATE_IN_RRC}",
        "NAS-EPS u $0f85",
    ]
    path = written(tmp_path, PHONE + "".join(f"1.{n}000 {text}\n" for n, text in enumerate(lines)))
    expected = fields(tshark, path, COMPARED)
    ours = fields(tshark, as_pcapng(tmp_path, read(path)[0]), COMPARED, *FRAMINGS)
    assert len(ours) == len(expected) == len(lines)
    assert ours[4:] == expected[4:]
    # tshark 4.0 does not dissect the lower layers of such a log, so those are held against the lines' own words.
    said = [
        {"mac-lte.direction": "1", "mac-lte.rnti": "70", "mac-lte.rnti-type": "3"},
        {"rlc-lte.direction": "1", "rlc-lte.channel-id": "1", "lte-rrc.dedicatedInfoNAS": "0f8400"},
        {"rlc-lte.direction": "0", "rlc-lte.channel-id": "2", "rlc-lte.um.sn": "5"},
        {"pdcp-lte.direction": "0", "pdcp-lte.seq-num": "5", "ip.dst": "10.0.0.2"},
    ]
    assert all(words.items() <= frame.items() for words, frame in zip(said, ours, strict=False))


def test_dct2000_records_that_are_not_read_keep_their_place(tshark, tmp_path):
    lines = [
        "test///// tm 0.5000 l $a comment\n",
        "test///// tm 0.6000 printed text\n",
        line("pdcp_r8_lte", "6210", "0,1,5,0"),  # A confirmation.
        line("sip", "4f4b"),
        line("rrc_r8_lte", "030f12"),
        line("mac_r8_lte", MAC_PDU, "0,3,1,4,0,999999,2,5"),
    ]
    frames = read(written(tmp_path, DCT2000 + "".join(lines)))[0]
    assert [frame[1] for frame in frames] == [NO_LINK] * 3 + [252] * 3
    assert b"dct2000.sip" in frames[3][2]
    assert b"dct2000.rrc_r8_lte" in frames[4][2]


def test_spoilt_primitives_never_raise(tshark, tmp_path):
    chance, lines = random.Random(1), []
    for _ in range(2000):
        start, _, octets = chance.choice(DCT2000_LINES[:-1]).strip().partition("$")
        data = bytearray.fromhex(octets)
        data[chance.randrange(min(len(data), 16))] = chance.randrange(256)
        lines.append(f"{start}${data[: chance.randint(1, len(data))].hex()}\n")
    assert len(read(written(tmp_path, DCT2000 + "".join(lines)))[0]) == len(lines)


def trace_of(messages):
    """A TS 32.423 trace of S1AP PDUs, each with its time."""
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<traceCollecFile>\n<fileHeader fileFormatVersion="32.423 V10.0">\n'
        '<traceCollec beginTime="2025-03-03T10:00:00+00:00"/>\n</fileHeader>\n<traceRecSession>\n'
        + "".join(
            f'<msg function="S1" name="message" changeTime="{time:.3f}" vendorSpecific="false">\n'
            f'<rawMsg protocol="S1AP" version="10">{pdu.hex()}</rawMsg>\n</msg>\n'
            for time, pdu in messages
        )
        + "</traceRecSession>\n</traceCollecFile>\n"
    )


def test_a_32_423_trace(tshark, tmp_path):
    path = written(tmp_path, trace_of([(0.25, bytes.fromhex(CLOSE_IN_S1AP)), (1.5, bytes.fromhex(CLOSE_IN_S1AP))]))
    frames = read(path)[0]
    assert frames[1][0] - frames[0][0] == pytest.approx(1.25)
    assert fields(tshark, as_pcapng(tmp_path, frames), ["s1ap.NAS_PDU"]) == [{"s1ap.NAS_PDU": "0f800000"}] * 2


def outcome(result, shift=0):
    findings = [(f.rule, [frame + shift for frame in f.frames]) for f in result.findings if f.severity != "warning"]
    messages = [(message.frame + shift, message.hex) for ue in result.ues for message in ue.messages]
    return result.verdict, findings, messages, [loop.matched for ue in result.ues for loop in ue.loops]


@pytest.mark.parametrize(
    ("capture", "rewrite", "verdict"),
    [
        (S1, dct2000_of, "pass"),
        (FLIPPED, dct2000_of, "fail"),
        (FLIPPED, erf_of, "fail"),
        (MAC, dct2000_of, "pass"),
        (CIPHERED, dct2000_of, "pass"),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_a_run_gets_the_same_verdict_in_another_form(tshark, tmp_path, capture, rewrite, verdict):
    ours = outcome(check_capture(written(tmp_path, rewrite(capture))))
    assert ours[0] == verdict
    assert ours == outcome(check_capture(capture), shift=1)  # Each form starts with a record that is no packet.


def test_the_tc_messages_of_a_32_423_trace_are_judged(tshark, shared, tmp_path):
    capture = shared / "corpus/recorded/mode-b-eea2/s1ap.pcap"
    frames = read(capture)[0]
    result = check_capture(written(tmp_path, trace_of([(frame[0] - frames[0][0], frame[2]) for frame in frames])))
    assert outcome(result) == outcome(check_capture(capture))
    assert result.findings[0].rule == "no-user-plane"


@pytest.mark.parametrize("layer", ["rrc", "nas_rrc"])
def test_the_ues_of_a_dct2000_log_are_kept_apart(tshark, tmp_path, layer):
    def message(ue, uplink):
        if layer == "nas_rrc":
            return f"030911{ue:08x}13020f85" if uplink else f"020a11{ue:08x}13030f8400"
        return f"000e1205{ue:04x}000101aa05480041f0a0" if uplink else f"030f1205{ue:04x}000101aa06{ACTIVATE_IN_RRC}"

    steps = [(1, False), (2, False), (2, True)]
    log = DCT2000 + "".join(line(f"{layer}_r9_lte", message(*step), time=n) for n, step in enumerate(steps))
    result = check_capture(written(tmp_path, log))
    assert [[message.frame for message in ue.messages] for ue in result.ues] == [[1], [2, 3]]


SMALL = DCT2000 + line("ip", IP.hex()) * 3
SMALL_FRAMES = [(101, IP, 0)] * 3


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(SMALL.encode()),
        SMALL.replace("\n", "\r\n").encode(),
        SMALL.encode("utf-8-sig"),
        SMALL.encode("utf-16"),
    ],
    ids=["gzip", "crlf", "bom", "utf-16"],
)
@pytest.mark.parametrize("piped", [False, True])
def test_packed_piped_and_saved_by_an_editor(tshark, tmp_path, monkeypatch, content, piped):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    frames, damage = read("-" if piped else written(tmp_path, content))
    assert ([frame[1:] for frame in frames], damage) == (SMALL_FRAMES, None)
    assert not list(tmp_path.glob("tcdissect-*"))


def packed(packer, content):
    program = shutil.which(packer) or pytest.skip(f"{packer} is not installed")
    return subprocess.run([program, "-c"], input=content, capture_output=True, check=True).stdout


@pytest.mark.parametrize("packer", ["zstd", "lz4"])
def test_zstd_and_lz4(tshark, tmp_path, packer):
    frames = read(written(tmp_path, packed(packer, S1.read_bytes())))[0]
    assert [frame[1:] for frame in frames] == [frame[1:] for frame in read(S1)[0]]
    assert [frame[1:] for frame in read(written(tmp_path, packed(packer, SMALL.encode())))[0]] == SMALL_FRAMES
    for other in (b"notes\n", b'{"a": [1, 2, 3], "b": "Wireshark opens JSON"}'):
        with pytest.raises(NotACaptureError, match=f"{packer}.*Unpack it"):
            read(written(tmp_path, packed(packer, other)))


def test_a_file_that_unpacks_without_end(tshark, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACK_FREE_OCTETS", 1 << 20)
    record = struct.pack("<4I", 1, 0, 60000, 60000) + bytes(60000)
    with pytest.raises(LimitError, match="times its size"):
        read(written(tmp_path, packed("zstd", MAC.read_bytes()[:24] + record * 200)))


def test_every_octet_is_shown_to_the_caller_and_any_name_will_do(tshark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path, seen = converted(tmp_path, S1, "snoop").rename("-h & $x.cap"), []
    with open_source(str(path), seen.append) as source:
        assert len(list(source.frames())) == len(read(S1)[0])
    assert b"".join(seen) == path.read_bytes()


def test_files_cut_short_keep_their_whole_frames(tshark, tmp_path):
    frames, damage = read(written(tmp_path, converted(tmp_path, S1, "snoop").read_bytes()[:9000]))
    assert [frame[1:] for frame in frames] == [frame[1:] for frame in read(S1)[0]][: len(frames)] != []
    assert "cut short" in damage
    assert str(tmp_path) not in damage
    frames, damage = read(written(tmp_path, SMALL[:-9]))
    assert ([frame[1:] for frame in frames], damage) == (SMALL_FRAMES[:2], "it ends inside a line")


def test_a_damaged_file_gets_wiresharks_reason(tshark, tmp_path):
    with pytest.raises(CaptureError, match=r"starts like a snoop capture, but Wireshark cannot read it: .*version"):
        read(written(tmp_path, b"snoop\0\0\0" + b"\xff" * 100))


@pytest.fixture
def tools(tmp_path, monkeypatch):
    """An empty folder as the only place where programs are found."""
    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setattr(editcap, "usual_folders", list)
    return tmp_path / "bin"


@pytest.mark.parametrize(
    ("content", "name"),
    [(SMALL, "DCT2000"), (trace_of([]), "32.423"), (b"snoop\0\0\0", "snoop"), (erf_of(S1), "ERF")],
    ids=["dct2000", "32.423", "snoop", "erf"],
)
def test_without_wireshark_it_says_what_to_install(tools, tmp_path, content, name):
    with pytest.raises(CaptureError, match=f"{name}.*Install Wireshark") as caught:
        read(written(tmp_path, content))
    assert not isinstance(caught.value, NotACaptureError)


@pytest.mark.skipif(os.name == "nt", reason="the stand-in is a script")
@pytest.mark.parametrize(
    ("script", "message"),
    [("import time; time.sleep(30)", "no headway"), ("exit(9)", "status 9"), ("print('hello' * 9)", "unreadable")],
)
def test_an_editcap_that_misbehaves(tools, tmp_path, monkeypatch, script, message):
    if "sleep" in script:
        monkeypatch.setattr(editcap, "STALL_SECONDS", 0.2)
    (tools / "editcap").write_text(f"#!{sys.executable}\n{script}\n")
    (tools / "editcap").chmod(0o755)
    with pytest.raises(CaptureError, match=message):
        read(written(tmp_path, SMALL))


@pytest.mark.skipif(os.name == "nt", reason="it needs a symbolic link")
def test_editcap_is_found_beside_a_linked_tshark(tshark, tools):
    assert editcap.find() is None
    (tools / "tshark").symlink_to(tshark)
    assert Path(editcap.find()).parent == Path(tshark).resolve().parent


@pytest.mark.parametrize(
    ("content", "what"),
    [
        ("Run 4 failed.\nAsk about the antenna.\n", "text"),
        ("Session Transcript of Monday's meeting\nWe agreed.\n", "text"),
        ("+---------+---------------+----------+\n| a | table | here |\n", "text"),
        ("01-02 03:04:05.678 I/ril( 123): a line that Wireshark takes for logcat\n", "text"),
        ("Prüfung 4: größer als erwartet, später ändern\n".encode("latin-1"), "text"),
        ("time,rsrp,rsrq\n1,-80,-9\n", "CSV"),
        ('"No.","Time","Source"\n', "packet list"),
        ('<?xml version="1.0"?>\n<testsuites/>', "XML"),
        ("0000  45 00 00 1c 00 00 00 00\n", "hex dump"),
        (bytes(5000), "binary"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "octets",
)
def test_what_is_no_capture_is_named_without_starting_wireshark(tmp_path, monkeypatch, content, what):
    monkeypatch.setattr(editcap, "find", lambda: pytest.fail("Wireshark was looked for"))
    with pytest.raises(NotACaptureError, match=what):
        read(written(tmp_path, content))


def test_random_octets_are_no_capture(tmp_path):
    chance = random.Random(2)
    for _ in range(300):
        with pytest.raises(NotACaptureError):
            read(written(tmp_path, b"\x80" + chance.randbytes(chance.choice([20, 3000, 200_000]))))


ENVELOPES = [
    (9, b"\x00\x21" + IP),
    (50, b"\xff\x03\x00\x21" + IP),
    (104, b"\x0f\x00\x08\x00" + IP),
    (192, struct.pack("<BBHI", 0, 0, 8, 1) + ETHERNET),
    (197, bytes(8) + struct.pack(">BBHHH", 22, 4, 16 + len(IP), 0, len(IP)) + IP),
    (197, bytes(8) + struct.pack(">BBHHH", 0x82, 4, 26 + len(ETHERNET), 0, len(ETHERNET)) + bytes(10) + ETHERNET),
    (239, b"\2\0\0\0" + struct.pack("<HH4s", 5, 10, b"") + struct.pack("<HH", 4 + len(IP), 9) + IP),
    (258, struct.pack("<III", 108, 1, 1) + bytes(96) + ETHERNET),
]


@pytest.mark.parametrize(("link", "data"), ENVELOPES, ids=[str(link) for link, _ in ENVELOPES])
def test_envelopes(tshark, tmp_path, link, data):
    path = written(
        tmp_path, struct.pack("<IHHiIII4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, link, 1, 0, *[len(data)] * 2) + data
    )
    assert fields(tshark, path, ["udp.dstport"]) == [{"udp.dstport": "9"}]
    assert envelopes.unwrap((1.0, link, data, 0)) in [(1.0, 1, ETHERNET, 0), (1.0, 101, IP, 0)]
    assert all(len(envelopes.unwrap((1.0, link, data[:size], 0))) == 4 for size in range(len(data)))
