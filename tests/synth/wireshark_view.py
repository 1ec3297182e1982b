"""What tshark finds in generated captures. Many runs share one file, and so one start of tshark."""

import collections
import io
import subprocess

import dpkt

USER_LINK_TYPE = ["-o", 'uat:user_dlts:"User 2 (DLT=149)","udp","0","","0",""']
LTE_MAC = [
    *USER_LINK_TYPE,
    *("--enable-heuristic", "mac_lte_udp"),
    *("-o", "mac-lte.lcid_to_drb_mapping_source:From configuration protocol"),
    *("-o", "mac-lte.attempt_to_dissect_mcch:TRUE"),
    *("-o", "rlc-lte.call_rrc_for_mcch:TRUE"),
]
# The runs follow one another in one file, each with the same SCTP numbers.
CORE = ["-o", "sctp.tsn_analysis:FALSE", "-o", "sctp.checksum:CRC 32c", "-o", "ip.check_checksum:TRUE"]
FIELDS = {
    "protocols": "frame.protocols",
    "malformed": "_ws.malformed",
    "expert": "_ws.expert.message",
    "tc": "gsm_a.dtap.msg_tp_type",
    "ip": "ip.len",
    "info": "_ws.col.Info",
}
HARMLESS = (
    "Illegal checksum value (0)",  # The dummy UDP header of link type 149.
    "MAC-I Digest wrong - calculated 00000000",  # Wireshark does not check the SecurityModeCommand.
    "CR body in Msg4",  # It expects a Msg3 of 6 octets, and that of NB-IoT has 9.
    "Not a NAS 5GS PD 15",  # It knows no TC message in 5GS.
)


def written(run, **options):
    out = io.BytesIO()
    run.write(out, **options)
    return out.getvalue()


def dissect(tshark, path, options, fields=FIELDS):
    columns = [part for field in fields.values() for part in ("-e", field)]
    command = [tshark, "-n", "-r", path, *options, "-T", "fields", "-E", "aggregator=|", *columns]
    lines = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout.splitlines()
    return [dict(zip(fields, line.split("\t"), strict=True)) for line in lines]


def dissect_all(tshark, path, captures, options, fields=FIELDS):
    """The frames of each capture, by its key. At MAC, the UE id of a capture is its place, counted from 1."""
    owners, frames = [], collections.defaultdict(list)
    with path.open("wb") as file:
        writer = None
        for number, (key, capture) in enumerate(captures.items(), 1):
            reader = dpkt.pcap.UniversalReader(io.BytesIO(capture))
            writer = writer or dpkt.pcap.Writer(file, snaplen=65535, linktype=reader.datalink())
            for time, frame in reader:
                if reader.datalink() == 149:
                    tag = 22 if frame[8:15] == b"mac-lte" else 21
                    frame = frame[:tag] + number.to_bytes(2) + frame[tag + 2 :]
                writer.writepkt(frame, 100 * number + time)
                owners.append(key)
    for owner, frame in zip(owners, dissect(tshark, path, options, fields), strict=True):
        frames[owner].append(frame)
    return dict(frames)


def values(frames, field):
    return [value for frame in frames for value in frame[field].split("|") if value]


def count(frames, words):
    return sum(words in frame["info"] for frame in frames)


def complaints(frames):
    return {message for message in values(frames, "expert") if not message.startswith(HARMLESS)}
