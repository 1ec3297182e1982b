"""`tcdissect open` and the menu's check. A script stands in for Wireshark's window, and tshark for its reading."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tcdissect.stack.keyring import Derived
from tcdissect.wireshark import launch
from tcdissect.wireshark.keys import Connection
from tcdissect.wireshark.radio import Radio
from tests.logs.rig import amarisoft
from tests.wireshark import frames as f

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the stand-in for Wireshark is a script")
CIPHERED, FLIPPED = f.SAMPLES / "srsran-mode-b-eea2-mac.pcap", f.SAMPLES / "srsran-mode-b-flipped-octet.pcapng"
TEST_K = "000102030405060708090a0b0c0d0e0f"
AWKWARD = "a b'$(touch x)`touch x`;\"é.pcapng"
TCDISSECT = [sys.executable, "-m", "tcdissect"]
RECORD = """
import json, os, shutil, sys
folder = os.environ["WIRESHARK_CONFIG_DIR"]
json.dump({"arguments": sys.argv[1:], "environment": dict(os.environ)}, open("call.json", "w"))
shutil.copytree(folder, "given", dirs_exist_ok=True)
open(os.path.join(folder, "preferences"), "a").write("changed: by Wireshark")
"""


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch):
    """A user with an empty configuration, a temporary folder of their own, and no Wireshark."""
    for name, variable in {"bin": "PATH", "temp": "TMPDIR", "config": "WIRESHARK_CONFIG_DIR", "home": "HOME"}.items():
        (tmp_path / name).mkdir()
        monkeypatch.setenv(variable, str(tmp_path / name))
    monkeypatch.chdir(tmp_path)


def wireshark(script, name="bin/wireshark"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(f"#!{sys.executable}\n{script}")
    Path(name).chmod(0o755)


def run(*arguments, **options):
    done = subprocess.run([*TCDISSECT, *map(str, arguments)], capture_output=True, text=True, **options)
    assert "Traceback" not in done.stderr
    return done


def with_tshark(tshark, *fields):
    """tshark takes the place of the window, with all that it was given but the frame to go to."""
    if os.geteuid() == 0 and b" 4.0." not in subprocess.check_output([tshark, "-v"]):
        pytest.skip("this tshark runs no Lua script for root")
    wireshark(f"""
import os, subprocess, sys
arguments = sys.argv[1:-4] + sys.argv[-2:] + ["-T", "fields"] + [f"-e{{field}}" for field in {fields!r}]
subprocess.run([{tshark!r}, *arguments], stdout=open("read.txt", "w"))
print(*os.listdir(os.environ["WIRESHARK_CONFIG_DIR"]), file=open("left.txt", "w"))
""")


def read():
    return [line.split("\t") for line in Path("read.txt").read_text().splitlines()]


def call():
    return json.loads(Path("call.json").read_text())


def test_it_opens_at_the_wrong_echo_with_the_options_of_check():
    wireshark(RECORD)
    shutil.copy(FLIPPED, AWKWARD)
    done = run("open", AWKWARD, "--json", "-", "--timeout", "2")
    (capture,) = json.loads(done.stdout)["captures"]
    assert (done.returncode, capture["options"]["timeout"]) == (1, 2)
    assert call()["arguments"][-4:-1] == ["-g", "63", "-r"]
    assert os.listdir("temp") == [] and not Path("x").exists()


def test_in_a_log_it_opens_at_the_frame_that_the_cited_line_became():
    wireshark(RECORD)
    Path("enb.log").write_text(amarisoft(FLIPPED))
    done = run("open", "enb.log")
    assert "frames 512, 620" in done.stdout and "frame 56, which is line 620 of the log" in done.stderr
    assert call()["arguments"][-4:-2] == ["-g", "56"]
    run("open", "-", input=amarisoft(FLIPPED))
    assert call()["arguments"][-4:-2] == ["-g", "1"]


def test_no_key_is_on_the_command_line_or_left_behind(monkeypatch):
    wireshark(RECORD)
    monkeypatch.setenv("TCDISSECT_K", TEST_K)
    done = run("open", CIPHERED, "--annotate", "kept.pcapng")
    keys = [key for key in Path("given/pdcp_lte_ue_keys").read_text().split('"') if len(key) == 32]
    assert (done.returncode, len(keys)) == (0, 3)
    seen = done.stdout + done.stderr + Path("call.json").read_text() + Path("kept.pcapng").read_text("latin-1")
    assert [key for key in (*keys, TEST_K) if key in seen] == []
    assert os.listdir("temp") == os.listdir("config") == []


def test_the_users_profile_is_used_and_never_written():
    wireshark(RECORD)
    Path("config/profiles/Lab").mkdir(parents=True)
    Path("config/recent_common").write_text("gui.last_used_profile: Lab\n")
    Path("config/profiles/Lab/colorfilters").write_text("@mine@ip@[0,0,0][0,0,0]\n")
    own = 'gui.column.format: \n\t"No.", "%m",\n\t"Remarks", "%i"\n'
    Path("dotfile").write_text(own)
    Path("config/profiles/Lab/preferences").symlink_to(Path("dotfile").absolute())
    run("open", CIPHERED)
    assert call()["arguments"][:2] == ["-C", "Lab"]
    given = Path("given/profiles/Lab/preferences").read_text()
    assert given.startswith(own) and '"Test loop", "%Cus:tcdissect.info:0:R", "Remarks"' in given
    colours = Path("given/profiles/Lab/colorfilters").read_text()
    assert colours.index("@tcdissect: failure@") < colours.index("@mine@")
    assert Path("dotfile").read_text() == own


def test_wireshark_deciphers_with_what_it_is_given_and_an_installed_plugin_gives_way(tshark):
    installed = Path("home/.local/lib/wireshark/plugins")
    installed.mkdir(parents=True)
    (installed / "tcdissect.lua").write_text('pcall(Proto, "tcdissect", "An older plugin")')
    with_tshark(tshark, "ip.dst", "tcdissect.echo_of")
    run("open", CIPHERED)
    addresses = [address for address, echoes in read() if echoes]
    assert addresses and all("172.16.0.2" in address for address in addresses)
    assert "preferences" in Path("left.txt").read_text() and "keys" not in Path("left.txt").read_text()


@pytest.mark.parametrize(
    "place",
    ["home/Applications/Wireshark.app/Contents/MacOS/Wireshark", "programs/Wireshark/wireshark"],
    ids=["macOS", "Windows"],
)
def test_it_is_found_in_its_usual_place_and_never_in_the_current_folder(monkeypatch, place):
    monkeypatch.setenv("ProgramFiles", os.path.abspath("programs"))
    wireshark(RECORD, place)
    wireshark(RECORD, "wireshark")
    monkeypatch.setenv("PATH", os.pathsep.join([".", ""]))
    assert place.lower().removeprefix("home") in launch.find().lower()


@pytest.mark.parametrize(
    ("script", "why"),
    [(None, "was not found"), ("exit('qt.qpa.xcb: could not connect to display')", "found no display")],
    ids=["absent", "no display"],
)
def test_without_a_window_it_says_where_the_copy_is(script, why):
    if script:
        wireshark(script)
    elif os.path.exists("/Applications/Wireshark.app"):
        pytest.skip("Wireshark is in its usual place")
    done = run("open", CIPHERED)
    (left,) = [path for path in Path("temp").absolute().rglob("*") if path.is_file()]
    assert (done.returncode, why in done.stderr, str(left) in done.stderr) == (0, True, True)
    assert b"tcdissect/1: verdict pass" in left.read_bytes()


def test_closing_the_terminal_leaves_nothing():
    wireshark(f"import os, signal\nos.kill(os.getppid(), {int(signal.SIGTERM)})\nsignal.pause()")
    assert run("open", CIPHERED).returncode == 130
    assert os.listdir("temp") == []


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        ([f.SAMPLES / "mode-d.jsonl"], "event trace"),
        ([CIPHERED, FLIPPED], "--merge"),
        (["absent.pcap"], "no such file"),
        ([CIPHERED, "--annotate", "-"], "Give --annotate a file"),
    ],
    ids=["trace", "two files", "absent", "standard output"],
)
def test_what_cannot_be_shown_starts_no_wireshark(arguments, why):
    wireshark(RECORD)
    done = run("open", *arguments)
    assert (done.returncode, why in done.stderr) == (2, True)
    assert os.listdir("temp") == [] and not Path("call.json").exists()


def test_of_one_ue_id_wireshark_gets_the_data_key_of_the_finding_and_the_rrc_keys_of_the_set_up():
    def connection(ue, tag, frame):
        keys = {name: Derived(ue, frame, name, bytes([frame])) for name in ("KRRCenc", "KUPenc", "KRRCint")}
        return Connection(ue, tag, frame, keys=keys)

    found = [connection(*each) for each in (("b", 0, 5), ("a", 0, 16), ("a", 0, 48), ("a", 0, 96), ("c", 1, 112))]
    assert Radio(found, {}, 80, "a").tables() == {"pdcp_lte_ue_keys": ['"0","10","30","10"', '"1","70","70","70"']}


@pytest.mark.parametrize(
    "name",
    [
        "nr/sa-mode-a-nea2/gnb-mac.pcap",
        "nr/endc-mode-a-scale-up-nea2/ue-mac.pcap",
        "mobility/ho-fault-stop-eea2/enb-mac.pcap",
    ],
)
def test_wireshark_deciphers_the_downlink_in_5g_and_after_a_handover(tshark, shared, name):
    capture = shared / "corpus" / name
    sdus = [json.loads(line) for line in capture.with_name("sdus.jsonl").read_text().splitlines()]
    checksums = {f"0x{sdu['hex'][20:24]}" for sdu in sdus if sdu["dir"] == "dl"}
    with_tshark(tshark, "ip.checksum")
    run("open", capture)
    assert len(checksums & {checksum for (row,) in read() for checksum in row.split(",")}) >= 10


def menu(options="", pid=""):
    folder = Path(run("lua", "--menu", "prepare", env=os.environ | {"TCDISSECT_WIRESHARK": str(pid)}).stdout.strip())
    if not pid:
        shutil.copy(CIPHERED, folder / "frames-47.pcap")
    run("lua", "--menu", "judge", input=f"{folder}\n{options}")
    return (folder / "result.txt").read_text(), sorted(os.listdir(folder))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows the open files of a process")
def test_the_menu_judges_the_file_that_is_open():
    shutil.copy(FLIPPED, AWKWARD)
    holder = [sys.executable, "-c", "import sys; file = open(sys.argv[1]); print(flush=True); input()", AWKWARD]
    with subprocess.Popen(holder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdout.readline()
        text, files = menu(pid=process.pid)
    assert text.startswith("FAIL") and AWKWARD in text
    assert "annotated.pcapng" in files and not Path("x").exists()


def test_the_menu_judges_exported_frames_and_names_a_bad_option():
    text, files = menu("--timeout 2")
    assert (text[:4], files) == ("PASS", ["annotated.pcapng", "result.txt"])
    assert "Preferences > Protocols > TCDISSECT" in menu("--timeout 'soon")[0]
