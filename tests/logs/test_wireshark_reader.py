"""--reader wireshark: what tshark unwraps is judged as the bare capture is."""

import io
import os
import struct
import sys

import dpkt
import pytest
from click.testing import CliRunner
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from tcdissect import api, cli
from tcdissect.capture import editcap
from tcdissect.errors import CaptureError, NotACaptureError
from tests.logs.rig import FLIPPED, RIGHT, counts, ethernet_frames, judged

pytest.importorskip("pyshark")
KEY = bytes(range(16))
PROBE, COLLECTOR = bytes([10, 0, 0, 1]), bytes([10, 0, 0, 2])


@pytest.fixture(autouse=True)
def profile(tmp_path, monkeypatch, tshark):
    """A Wireshark profile that has the IPsec key."""
    folder = tmp_path / "profile"
    folder.mkdir()
    (folder / "preferences").write_text("esp.enable_encryption_decode: TRUE\n")
    (folder / "esp_sa").write_text(f'"IPv4","*","*","0x00000100","AES-CBC [RFC3602]","0x{KEY.hex()}","NULL",""\n')
    monkeypatch.setenv("WIRESHARK_CONFIG_DIR", str(folder))
    return folder


def ip(protocol, payload, number, source=PROBE, destination=COLLECTOR, **fields):
    packet = dpkt.ip.IP(src=source, dst=destination, p=protocol, id=number, data=payload, **fields)
    return bytes(12) + b"\x08\x00" + bytes(packet)


def udp(port, payload):
    return struct.pack(">HHHH", port, port, 8 + len(payload), 0) + payload


def esp(protocol, payload, number):
    padding = bytes(range(1, 1 + -(len(payload) + 2) % 16))
    cipher = Cipher(algorithms.AES(KEY), modes.CBC(number.to_bytes(16))).encryptor()
    return (
        struct.pack(">II", 0x100, number)
        + number.to_bytes(16)
        + cipher.update(payload + padding + bytes([len(padding), protocol]))
    )


def in_tzsp(frame, number):
    yield ip(17, udp(37008, b"\x01\x00\x00\x01\x01" + frame), number)


def in_fragments_of_tzsp(frame, number):
    datagram = udp(37008, b"\x01\x00\x00\x01\x01" + frame)
    for at in range(0, len(datagram), 96):
        yield ip(17, datagram[at : at + 96], number, _flags_offset=(at + 96 < len(datagram)) << 13 | at // 8)


def in_esp_tunnel(frame, number):
    yield ip(50, esp(4, frame[14:], number), number)


def in_esp_transport(frame, number):
    yield ip(50, esp(frame[23], frame[34:], number), number, frame[26:30], frame[30:34])


def wrapped(sample, wrap):
    file = io.BytesIO()
    writer = dpkt.pcap.Writer(file, snaplen=65535)
    for number, (time, frame) in enumerate(ethernet_frames(sample), 1):
        for outer in wrap(frame, number):
            writer.writepkt(outer, time)
    return file.getvalue()


@pytest.mark.parametrize("sample", [RIGHT, FLIPPED])
def test_a_plain_capture_gives_the_same_result(sample):
    native, dissected = api.judge([str(sample)]), api.judge([str(sample)], reader="wireshark")
    assert (counts(dissected), dissected.seen, dissected.frames) == (counts(native), native.seen, native.frames)
    assert [finding.frames for finding in dissected.findings] == [finding.frames for finding in native.findings]


@pytest.mark.parametrize("wrap", [in_tzsp, in_fragments_of_tzsp, in_esp_tunnel, in_esp_transport])
def test_a_wrapped_capture_gives_the_same_result(tmp_path, wrap):
    native, dissected = api.judge([str(FLIPPED)]), judged(tmp_path, wrapped(FLIPPED, wrap), reader="wireshark")
    assert (counts(dissected), dissected.seen) == (counts(native), native.seen)


def test_a_vendors_framing_is_read_through_the_users_preferences(tmp_path, profile):
    (profile / "user_dlts").write_text('"User 9 (DLT=156)","lte-rrc.dl.dcch","5","","0",""\n')
    file = io.BytesIO()
    dpkt.pcap.Writer(file, linktype=156).writepkt(b"ACME!" + bytes.fromhex("0800107c10"), 1)
    assert counts(judged(tmp_path, file.getvalue(), reader="wireshark"))[3] == ["0f82"]


def test_it_is_suggested_where_nothing_was_found_and_reads_a_pipe(tmp_path):
    capture = wrapped(RIGHT, in_esp_tunnel)
    plain = CliRunner().invoke(cli.group, ["check", "-"], input=capture)
    assert (plain.exit_code, "--reader wireshark" in plain.stdout) == (3, True)
    assert CliRunner().invoke(cli.group, ["check", "--reader", "wireshark", "-"], input=capture).exit_code == 0


def test_progress_adds_up_to_the_file():
    steps = []
    api.judge([str(RIGHT)], reader="wireshark", on_progress=steps.append)
    assert sum(steps) == os.path.getsize(RIGHT)


def test_a_file_cut_short_is_judged_as_far_as_it_goes(tmp_path):
    result = judged(tmp_path, FLIPPED.read_bytes()[:-10], reader="wireshark")
    assert {"payload-mismatch", "truncated-file"} <= {finding.rule for finding in result.findings}


def test_a_file_that_tshark_refuses_is_no_capture(tmp_path):
    with pytest.raises(NotACaptureError, match="tshark cannot read it"):
        judged(tmp_path, "Ask about the antenna.\n", reader="wireshark")


@pytest.mark.parametrize(
    ("spoil", "advice"),
    [
        pytest.param(
            lambda patch: patch.setitem(sys.modules, "pyshark", None), r"tcdissect\[wireshark\]", id="pyshark"
        ),
        pytest.param(lambda patch: patch.setattr(editcap, "find", lambda name: None), "Install Wireshark", id="tshark"),
        pytest.param(lambda patch: patch.setattr("pyshark.FileCapture.__init__", None), "upgrade pyshark", id="broken"),
    ],
)
def test_what_is_missing_is_named_and_plain_check_needs_none_of_it(monkeypatch, spoil, advice):
    spoil(monkeypatch)
    with pytest.raises(CaptureError, match=advice):
        api.judge([str(RIGHT)], reader="wireshark")
    assert api.judge([str(RIGHT)]).verdict == "pass"


def test_the_files_drop_counters_still_count(shared):
    path = str(shared / "corpus/field/lost-frame-counted-in-interface-statistics.pcapng")
    assert counts(api.judge([path], reader="wireshark")) == counts(api.judge([path]))
