"""What labs do to a capture: batches, taps, clocks, copies. Frames are lists of a time and an IPv4 packet."""

import random

from tests.s1 import rig

RIGHT = rig.ip_packets()
FLIPPED = rig.ip_packets(rig.FLIPPED)
ECHOES = [index for index, (_, packet) in enumerate(RIGHT) if rig.is_gtp(packet) and rig.is_uplink(packet)]
DROPPED = RIGHT[: ECHOES[20]] + RIGHT[ECHOES[20] + 1 :]


def _echoed_twice():
    time, packet = RIGHT[ECHOES[20]]
    return sorted([*RIGHT, (time + 0.0005, rig.with_payload(packet, packet[20:], ident=1))], key=lambda frame: frame[0])


TWICE = _echoed_twice()
FAULTY = {"payload-mismatch": FLIPPED, "missing-uplink": DROPPED, "duplicate-uplink": TWICE}


def rules(result):
    return {finding.rule for finding in result.findings if finding.severity != "warning"}


def matched(result):
    return sum(loop.matched for ue in result.ues for loop in ue.loops)


def shuffled(frames, seed, within=1.0):
    chance = random.Random(seed)
    return sorted(frames, key=lambda frame: frame[0] + chance.uniform(0, within))


def later(frames, seconds):
    return [(time + seconds, packet) for time, packet in frames]


def doubled(frames, times=2):
    copies = [(time + 8e-6 * copy, packet) for time, packet in frames for copy in range(times)]
    return sorted(copies, key=lambda frame: frame[0])


def with_ident(frames, ident):
    """Fragments keep theirs, which puts them together."""

    def fixed(packet):
        return packet if int.from_bytes(packet[6:8]) & 0x3FFF else rig.with_payload(packet, packet[20:], ident)

    return [(time, fixed(packet)) for time, packet in frames]


def split(frames, second):
    """Two taps. `second` tells whether a packet goes past the second."""
    return [[frame for frame in frames if second(frame[1]) == which] for which in (False, True)]


def interfaces(taps, batch):
    """One pcapng file, into which each tap writes what it has every `batch` seconds."""
    frames = [(time // batch, -index, time, packet) for index, tap in enumerate(taps) for time, packet in tap]
    blocks = (rig.enhanced(-index, round(time * 1e6), packet) for _, index, time, packet in sorted(frames))
    return rig.section() + rig.interface(101) * len(taps) + b"".join(blocks)
