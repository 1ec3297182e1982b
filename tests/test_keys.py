"""`tcdissect keys`, against the keys that srsRAN itself logged, and against tshark's deciphering."""

import base64
import json
import os
import shlex
import subprocess
import sys

import pytest
from click.testing import CliRunner

from tcdissect.capture import open_source
from tcdissect.cli import main
from tcdissect.stack.keyring import Derived
from tcdissect.wireshark import keys as wireshark

NAMES = {"k_asme": "KASME", "k_nas_enc": "KNASenc", "k_nas_int": "KNASint"}
RADIO_NAMES = {"k_enb": "KeNB", "k_rrc_enc": "KRRCenc", "k_rrc_int": "KRRCint", "k_up_enc": "KUPenc"}
posix_only = pytest.mark.skipif(os.name == "nt", reason="the commands are split as a POSIX shell would")


def tcdissect(*words, stdin=b"", **variables):
    """The exit status, standard output and standard error of the command line."""
    environment = dict.fromkeys(name for name in os.environ if name.startswith("TCDISSECT_")) | variables
    with CliRunner().isolation(stdin, environment) as (output, errors, _), pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", ["tcdissect", *map(str, words)])
        with pytest.raises(SystemExit) as left:
            main()
        sys.stderr.flush()
        return left.value.code, output.getvalue().decode(), errors.getvalue().decode()


@pytest.fixture
def recorded(shared):
    return shared / "corpus/recorded"


def truth(folder):
    return json.loads((folder / "truth.json").read_text())["keys"]


def logged(folder, radio):
    keys = truth(folder)
    found = {(name, keys[field]) for field, name in NAMES.items()}
    return found | {(name, c[field]) for c in keys["connections"] if radio for field, name in RADIO_NAMES.items()}


def printed(output):
    return {(key["name"], key["hex"]) for key in json.loads(output)["keys"]}


@pytest.mark.parametrize("run", ["mode-a-eea1", "mode-b-eea2", "mode-a-scale-eea3", "mode-b-delay-across-idle"])
@pytest.mark.parametrize("view", ["s1.pcapng", "enb-mac.pcap"])
def test_the_keys_are_those_that_srsran_logged(recorded, run, view):
    status, output, _ = tcdissect("keys", recorded / run / view, "--json")
    assert status == 0
    assert printed(output) == logged(recorded / run, radio="mac" in view)
    assert {key["ue"] for key in json.loads(output)["keys"]} == {"imsi-001010123456789"}


def test_the_table_holds_whole_keys_even_in_a_narrow_terminal(recorded):
    folder = recorded / "mode-b-eea2"
    status, output, _ = tcdissect("keys", "-", stdin=(folder / "s1.pcapng").read_bytes(), COLUMNS="40")
    assert status == 0
    assert output.startswith("imsi-001010123456789\n")
    assert {tuple(line.split()[1:3]) for line in output.splitlines()[2:]} == logged(folder, radio=False)


def test_milenage_by_option_and_by_environment(recorded):
    folder = recorded / "mode-b-milenage"
    capture, keys = folder / "s1.pcapng", truth(folder)
    for status, output, _ in (
        tcdissect("keys", capture, "--json", "--k", keys["k"], "--opc", keys["opc"]),
        tcdissect("keys", capture, "--json", TCDISSECT_K=keys["k"], TCDISSECT_OPC=keys["opc"]),
        tcdissect("keys", capture, "--json", "--kasme", keys["k_asme"]),
    ):
        assert (status, printed(output)) == (0, logged(folder, radio=False))


def test_with_no_key_it_says_why(recorded, tmp_path):
    capture = recorded / "mode-b-milenage/s1.pcapng"
    status, output, errors = tcdissect("keys", capture)
    assert (status, output) == (3, "")
    assert "no key fits" in errors
    status, output, _ = tcdissect("keys", capture, "--json")
    assert (status, json.loads(output)["keys"]) == (3, [])
    assert "--k" in json.loads(output)["reason"]
    (tmp_path / "trace.jsonl").write_text('{"time": 0, "event": "nas", "direction": "dl", "hex": "0f8400"}\n')
    status, _, errors = tcdissect("keys", tmp_path / "trace.jsonl")
    assert status == 3
    assert "authentication" in errors


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent.pcap"], "absent.pcap"),
        (["-", "--wireshark"], "names the file"),
        (["absent.pcap", "--json", "--wireshark"], "only one"),
    ],
)
def test_wrong_calls(words, message):
    status, _, errors = tcdissect("keys", *words)
    assert status == 2
    assert message in errors


def deciphered_by(tshark, commands, folder, layer="pdcp-lte"):
    """The UDP payloads that tshark finds inside PDCP with these commands."""
    payloads = set()
    for words in commands:
        assert words[0] == "tshark"
        show = [] if "-w" in words else ["-n", "-Y", layer, "-T", "fields", "-e", "udp.payload"]
        done = subprocess.run([tshark, *words[1:], *show], cwd=folder, capture_output=True, text=True, check=True)
        payloads.update(done.stdout.replace(",", " ").split())
    return payloads


def sent(folder):
    """The UDP payloads among the IPv4 packets that the UE logged."""
    packets = [bytes.fromhex(json.loads(line)["hex"]) for line in (folder / "sdus.jsonl").read_text().splitlines()]
    payloads = {packet[28:].hex() for packet in packets if packet[9] == 17 and packet[28:]}
    assert len(payloads) > 10
    return payloads


@posix_only
@pytest.mark.parametrize("run", ["mode-b-eea2", "idle-then-paging", "mode-b-delay-across-idle"])
def test_tshark_deciphers_the_user_plane_with_what_is_printed(tshark, recorded, tmp_path, run):
    capture = tmp_path / "a run's log.pcap"
    capture.write_bytes((recorded / run / "enb-mac.pcap").read_bytes())
    status, output, _ = tcdissect("keys", capture, "--wireshark")
    assert status == 0
    commands = [words for line in output.splitlines() if (words := shlex.split(line, comments=True))]
    assert sent(recorded / run) <= deciphered_by(tshark, commands, tmp_path)
    assert truth(recorded / run)["k_nas_enc"] in output


def test_tshark_loads_the_rows_as_its_table(tshark, recorded, tmp_path, monkeypatch):
    folder = recorded / "mode-b-eea2"
    status, output, _ = tcdissect("keys", folder / "enb-mac.pcap", "--wireshark-rows")
    assert status == 0
    command = [
        *("tshark", "-r", folder / "enb-mac.pcap", "-o", 'uat:user_dlts:"User 2 (DLT=149)","udp","0","","0",""'),
        *("--enable-heuristic", "mac_lte_udp", "-o", "pdcp-lte.decipher_userplane:TRUE"),
        *("-o", "mac-lte.lcid_to_drb_mapping_source:From configuration protocol"),
    ]
    monkeypatch.setenv("WIRESHARK_CONFIG_DIR", str(tmp_path))
    assert not sent(folder) & deciphered_by(tshark, [command], tmp_path)
    (tmp_path / "pdcp_lte_ue_keys").write_text(output)
    assert sent(folder) <= deciphered_by(tshark, [command], tmp_path)


def test_a_view_with_no_radio_keys_gives_the_nas_key_alone(recorded):
    status, output, _ = tcdissect("keys", recorded / "mode-b-eea2/s1.pcapng", "--wireshark")
    assert status == 0
    assert all(line.startswith("#") for line in output.splitlines())
    assert truth(recorded / "mode-b-eea2")["k_nas_enc"] in output


def test_connections_are_cut_out_only_where_they_share_a_ue_id(tmp_path):
    def keys(ue, frame, tag):
        return [Derived(ue, frame, name, bytes([frame]) * 16, "", tag) for name in ("KRRCint", "KRRCenc")]

    pdu = bytes(8) + b"pdcp-lte\0\1\0\1"
    record = bytes(3) + b"\1" + bytes(4) + len(pdu).to_bytes(4) * 2 + pdu
    capture = tmp_path / "run.pcap"
    capture.write_bytes(bytes.fromhex("a1b2c3d4 00020004 00000000 00000000 0000ffff 00000099") + record * 9)
    found = wireshark.connections(keys("a", 1, 1) + keys("b", 2, 2) + keys("c", 3, 3) + keys("c", 7, 3))
    assert found[0].row == f'"1","{"01" * 16}","","{"01" * 16}"'
    together, first, second = wireshark.tshark_runs(str(capture), found)
    assert [connection.ue for connection in together.connections] == ["a", "b"]
    assert 'uat:user_dlts:"User 6 (DLT=153)","udp","0","","0",""' in together.commands[0]
    assert "frame.number < 7" in first.commands[0]
    assert "frame.number >= 7" in second.commands[0]


def forms_of(key):
    octets = bytes.fromhex(key)
    texts = [key, key.upper(), octets.hex(" "), octets.hex(":"), repr(octets)[2:-1], base64.b64encode(octets).decode()]
    return [octets, *(text.encode() for text in texts)]


@pytest.mark.parametrize(
    ("run", "view"),
    [("mode-b-milenage", "enb-mac.pcap"), ("mode-b-milenage", "s1.pcapng"), ("fault-flip-eea2", "ue-mac.pcap")],
)
def test_no_other_output_holds_a_key(recorded, tmp_path, run, view):
    capture, keys = recorded / run / view, truth(recorded / run)
    given = ["--k", keys["k"], *(["--opc", keys["opc"]] if keys["opc"] else [])]
    reports = [word for name in ("json", "html", "junit", "annotate") for word in (f"--{name}", tmp_path / name)]
    (tmp_path / "notes").write_text("no capture")
    calls = [
        (["check", capture, *given, *reports], (0, 1)),
        (["show", capture, *given], (0,)),
        (["show", capture, "--events", *given], (0,)),
        (["check", capture, "--k", keys["ck"], "--kasme", keys["connections"][0]["k_enb"]], (0, 1, 3)),
        (["check", tmp_path / "notes", *given], (2,)),
        (["check", capture, "--k", keys["k"] + "zz"], (2,)),
        (["check", capture, "--k", keys["k_asme"]], (2,)),
        (["keys", tmp_path / "notes", *given], (2,)),
    ]
    outputs = []
    for words, statuses in calls:
        status, *texts = tcdissect(*words)
        assert status in statuses, texts
        outputs += [text.encode() for text in texts]
    outputs += [(tmp_path / name).read_bytes() for name in ("json", "html", "junit")]
    # An annotated capture keeps its frames, and S1AP itself hands KeNB to the eNB.
    annotated = (tmp_path / "annotate").read_bytes()
    with open_source(str(capture)) as source:
        for frame in source.frames():
            annotated = annotated.replace(frame[2], b"", 1)
    outputs.append(annotated)
    secrets = [keys[name] for name in ("k", "opc", "ck", "ik") if keys[name]]
    secrets += [key for _, key in logged(recorded / run, radio=True)]
    assert not [key for key in secrets for form in forms_of(key) for output in outputs if form in output]


EN_DC_BEARER = [
    *("-o", "mac-nr.lcid_to_drb_mapping_source:From static table"),
    *("-o", 'uat:drb_bearerconfig:"LCID 4","1","AM, SN Len=18","AM, SN Len=18"'),
    *("-o", "rlc-nr.call_pdcp_for_ul_drb:18-bit SN", "-o", "rlc-nr.call_pdcp_for_dl_drb:18-bit SN"),
]


@posix_only
@pytest.mark.parametrize(
    ("capture", "by_hand"),
    [("sa-mode-a-up-integrity/gnb-mac.pcap", []), ("endc-mode-a-scale-up-nea2/ue-mac.pcap", EN_DC_BEARER)],
    ids=["standalone", "EN-DC"],
)
def test_tshark_deciphers_nr_with_what_is_printed(tshark, shared, tmp_path, capture, by_hand):
    path = shared / "corpus/nr" / capture
    _, output, _ = tcdissect("keys", path, "--wireshark")
    commands = [words + by_hand for line in output.splitlines() if (words := shlex.split(line, comments=True))]
    packets = [bytes.fromhex(json.loads(line)["hex"]) for line in (path.parent / "sdus.jsonl").read_text().splitlines()]
    payloads = {packet[28:].hex() for packet in packets if packet[9] == 17 and packet[28:]}
    assert len(deciphered_by(tshark, commands, tmp_path, "pdcp-nr") & payloads) >= 5
    assert ("by hand" in output) == bool(by_hand)


def test_the_row_for_nr_holds_the_logged_keys(shared):
    folder = shared / "corpus/nr/sa-mode-a-up-integrity"
    _, output, _ = tcdissect("keys", folder / "gnb-mac.pcap", "--wireshark-rows")
    (keys,) = truth(folder)["connections"]
    assert '"0","{k_rrc_enc}","{k_up_enc}","{k_rrc_int}","{k_up_int}"'.format(**keys) in output.splitlines()
    assert "# pdcp_nr_ue_keys" in output
