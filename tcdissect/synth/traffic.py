"""The data that the test system sends down."""

from collections.abc import Iterator
from random import Random

from tcdissect.synth import wire
from tcdissect.synth.clock import MS, SECOND

SERVER = bytes([198, 51, 100, 1])
PORT = 40000
ECHO_DELAY = 12 * MS
"""From a downlink SDU's leaving the test system to the UE's acting on it."""
REST = 200 * MS
"""Between the parts of a test, so that none races with the next."""
SILENCE = 6 * SECOND
"""How long the test system waits for an answer that does not come."""
_IMIX = (40,) * 7 + (576,) * 4 + (1500,)
_PAUSES = (0, 0, MS, 3 * MS)
_HEADERS = 28


def payload(random: Random, size: int) -> bytes:
    """Random octets, led by zeros so that Wireshark takes them for no protocol."""
    return bytes(4) + random.randbytes(size - 4)


def udp_packet(random: Random, address: bytes, size: int, port: int = PORT) -> bytes:
    """An IPv4 packet of `size` octets to `address` and `port`, with a random payload."""
    datagram = wire.udp(PORT, port, payload(random, size - _HEADERS))
    return wire.ipv4(SERVER, address, wire.UDP, random.getrandbits(16), datagram)


def imix(random: Random, address: bytes) -> Iterator[bytes]:
    """Packets of 40, 576 and 1500 octets, as 7 to 4 to 1."""
    while True:
        yield udp_packet(random, address, random.choice(_IMIX))


def pause(random: Random) -> int:
    """The time to the next packet: a thousand packets a second, in small bursts."""
    return random.choice(_PAUSES)
