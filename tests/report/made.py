"""Results and event traces made for the report tests."""

import json
import struct
from io import BytesIO

from tcdissect.check.results import (
    BearerResult,
    CaptureResult,
    CounterEvidence,
    Finding,
    LoopResult,
    PacketEvidence,
    Row,
    Step,
    TcMessage,
    UeResult,
)
from tcdissect.check.rules import RULES
from tcdissect.report.run import Run

UE = "imsi-001010123456789"
MARKUP = "<img src=x onerror=alert(1)></script>]]>&amp;\"'\x1b[31m\x00\n\udcff\uffff"


def udp(payload, source=(192, 0, 2, 1), destination=(172, 16, 0, 2)):
    """An IPv4 packet from port 40000 to port 7 (RFC 791, RFC 768), without checksums."""
    ip = struct.pack("!BBHIBBH8B", 0x45, 0, 28 + len(payload), 0, 64, 17, 0, *source, *destination)
    return ip + struct.pack("!4H", 40000, 7, 8 + len(payload), 0) + payload


def flipped(data, *offsets):
    return bytes(octet ^ 0xFF if at in offsets else octet for at, octet in enumerate(data))


def echo(downlink, expected, actual, note="", bearer="DRB 1"):
    around = [
        Row(116, 40, 121, 40, "matched"),
        Row(118, 228, 123, 228, "payload-mismatch"),
        Row(119, 9, None, None, "owed"),
    ]
    return PacketEvidence(bearer, downlink, expected, actual, 118, 123, note, around)


def finding(rule="payload-mismatch", message="DRB 1: uplink SDU 17 differs at octet 52", ue=UE, **more):
    return Finding(rule, RULES[rule].severity, RULES[rule].clause, ue, [118, 123], message, loop=0, **more)


def loop(text="DRB 1", bearers=1, echoes=40):
    latencies = [(3 + n * 100 / echoes, 0.02 + n * 7919 % 1000 / 1e4) for n in range(echoes)]
    counts = [BearerResult(text, 40, 40, 40, 39, latencies) for _ in range(bearers)]
    return LoopResult("B", text, 31, 2.104, 200, 40, 40, 40, 39, 2.0, 0.2, 3.0, counts)


def ue(verdict, name=UE, text="DRB 1"):
    details = [("UE test loop mode", "B"), ("IP PDU delay", "2 s"), (text, text)]
    messages = [
        TcMessage(31, 2.104, "dl", "CLOSE UE TEST LOOP", "0f800102", {"mode": "B"}, details, notes=[text]),
        TcMessage(33, 2.2, "ul", "CLOSE UE TEST LOOP COMPLETE", "0f81", {}, []),
    ]
    steps = [Step(20, 1.0, "bearer", text), Step(33, 2.2, "state", "State 4"), Step(40, 3.0, "data", "", 190, 40, 40)]
    return UeResult(name, verdict, messages, [loop(text)], steps, [text])


def capture(path="run.pcap", *findings):
    verdict = findings[0].severity if findings else "pass"
    return CaptureResult(
        path, verdict, 412, 9.5, ues=[ue(verdict)], findings=list(findings), layers=["GTP-U"], sources=[path]
    )


def flipped_octet(path="run.pcap"):
    sdu = udp(bytes(range(200)))
    return capture(path, finding(packets=[echo(sdu, sdu, flipped(sdu, 52))]))


def wrong_counter(path="counter.pcap"):
    counters = [CounterEvidence("MBMS packets", 25, 20, 21), CounterEvidence("others", None, 0, 0)]
    return capture(path, finding("counter-mismatch", "the UE reports 25 packets", counters=counters))


def unreadable(path="broken.pcap", why="it is empty. Check that the capture ran"):
    return CaptureResult(path, "error", sources=[path], error=why)


def campaign():
    ciphered = capture("night/c.pcap", finding("ciphered", "12 PDUs stayed ciphered. Give --k"))
    passing, failing = capture("night/a.pcap"), [flipped_octet(f"night/run-{n}.pcap") for n in (10, 9)]
    return Run([passing, unreadable("night/b.pcap"), ciphered, wrong_counter("night/d.pcap"), *failing])


def full_of_markup():
    """Every text that comes from a capture or a file name holds markup and control characters."""
    sdu = udp(b"<script>alert(1)</script>")
    packets = [echo(sdu, sdu, flipped(sdu, 30), MARKUP, MARKUP)]
    counters = [CounterEvidence(MARKUP, 1, 2, 3)]
    result = capture(MARKUP, finding(message=MARKUP, ue=MARKUP, packets=packets, counters=counters))
    result.ues, result.layers, result.skipped = [ue("fail", MARKUP, MARKUP)], [MARKUP], {MARKUP: 1}
    result.findings.append(finding("assumption", MARKUP))
    return result


def written(module, *captures):
    file = BytesIO()
    module.write(captures[0] if isinstance(captures[0], Run) else Run(list(captures)), file)
    return file.getvalue()


def trace(answer="0f85", end=10.0):
    """ACTIVATE TEST MODE and an answer (TS 36.509 6.5, 6.6). Without one, `end` decides the verdict."""
    events = [{"time": 0, "event": "nas", "direction": "dl", "hex": "0f8400"}]
    events += [{"time": 0.1, "event": "nas", "direction": "ul", "hex": answer}] if answer else []
    events += [{"time": end, "event": "rat", "rat": "eutra"}]
    return "".join(json.dumps(event) + "\n" for event in events)
