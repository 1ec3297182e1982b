"""Writes a run as a sequence chart: this goes down, that comes up, then silence. Messages are spelt out in hex."""

import json
import struct
import tempfile
from ipaddress import ip_address
from pathlib import Path

from tcdissect import check_capture

ATTACH = "07417108091010103254769802f07000040201d011"
SWITCH_OFF = "0745090bf600f11000011a0e79235e"
DETACH = "0745010bf600f11000011a0e79235e"
IPV4_PDN = "0501c0000209"


def udp(payload=b"", *, source="192.0.2.9", to="198.51.100.1", ports=(9, 9), protocol=17, tos=0, flow=0):
    """An IPv4 or IPv6 packet, by the form of the addresses."""
    body = struct.pack(">HHHH", *ports, 8 + len(payload), 0) + payload if ports else payload
    ends = ip_address(source).packed + ip_address(to).packed
    if ":" in source:
        return struct.pack(">IHBB", 6 << 28 | tos << 20 | flow, len(body), protocol, 64) + ends + body
    return struct.pack(">BBHHHBBH", 0x45, tos, 20 + len(body), 0, 0, 64, protocol, 0) + ends + body


def packets(count, size=40):
    return [udp(bytes((index * 7 + at * (index + 3)) % 256 for at in range(size - 28))) for index in range(count)]


class Chart:
    def __init__(self):
        self.lines = []
        self.time = 0.0

    def event(self, event, **keys):
        """Adds a line 10 ms after the last, and gives its frame number."""
        self.time += 0.01
        self.lines.append({"time": round(self.time, 6), "event": event, **keys})
        return len(self.lines)

    def wait(self, seconds):
        self.time += seconds

    def ask(self, message, **keys):
        return self.event("nas", direction="dl", hex=message, **keys)

    def answer(self, message, **keys):
        return self.event("nas", direction="ul", hex=message, **keys)

    def down(self, data, drb=1, **keys):
        return self.event("sdu", direction="dl", drb=drb, hex=data.hex(), **keys)

    def up(self, data, drb=1, **keys):
        return self.event("sdu", direction="ul", drb=drb, hex=data.hex(), **keys)

    def echo(self, *sdus, drb=1):
        for sdu in sdus:
            self.down(sdu, drb)
            self.up(sdu, drb)

    def activate(self, mode=0):
        self.ask(f"0f84{mode:02x}")
        self.answer("0f85")
        return self

    def default_bearer(self, address=IPV4_PDN, ebi=5):
        self.ask(f"{ebi:x}201c10109050474657374{address}")
        self.answer(f"{ebi:x}200c2")
        self.event("drb", drb=ebi - 4, ebi=ebi)
        return self

    def dedicated_bearer(self, ebi, tft):
        self.event("drb", drb=ebi - 4, ebi=ebi)
        self.ask(f"{ebi:x}200c5050109{len(tft) // 2:02x}{tft}")
        self.answer(f"{ebi:x}200c6")

    def close(self, setup):
        self.ask("0f80" + setup)
        self.answer("0f81")
        return self

    def open(self):
        self.ask("0f82")
        self.answer("0f83")

    def end(self, after=8, **options):
        """Lets the capture run on, and judges it."""
        self.wait(after)
        self.event("end")
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "chart.jsonl")
            path.write_text("".join(json.dumps(line) + "\n" for line in self.lines))
            return check_capture(path, **options)

    def outcome(self, after=8, **options):
        """`pass`, or the rules that decide the verdict."""
        result = self.end(after, **options)
        deciding = [finding.rule for finding in result.findings if finding.severity == result.verdict]
        return " ".join(sorted(deciding)) or result.verdict


def ready():
    """A UE in test mode with its default bearer."""
    return Chart().activate().default_bearer()


def closed(setup="0000"):
    return ready().close(setup)


def one_filter(precedence, components, direction=2, operation=1):
    """A TFT with one packet filter (TS 24.008 10.5.6.12)."""
    return f"{operation << 5 | 1:02x}{direction}1{precedence:02x}{len(components) // 2:02x}{components}"
