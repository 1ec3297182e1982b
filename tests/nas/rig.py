"""A UE and a network that protect NAS messages as TS 24.301 and 24.501 say, and a connection that watches them."""

from tcdissect.events import Gap, Nas
from tcdissect.security import algorithms, kdf, usim
from tcdissect.stack.context import Context
from tcdissect.stack.keyring import Keys
from tcdissect.stack.nas import signalling

UP, DOWN = True, False
IMSI = "001010123456789"
CLOSE, CLOSED, OPEN, OPENED = (bytes.fromhex(text) for text in ("0f800100", "0f81", "0f82", "0f83"))
SUCI = "000d0100f110000000001032547698"
GUTI = "000bf200f110020040c0ffee01"
STARTS = {"eps": "07417108091010103254769802f07000040201d011", "5gs": f"7e004179{SUCI}2e02f070"}


def octets(message):
    return bytes.fromhex(message) if isinstance(message, str) else message


class Rig:
    def __init__(self, system="5gs", ciphering=2, integrity=2, **keys):
        self.system, self.ciphering, self.integrity = system, ciphering, integrity
        self.five_g = system == "5gs"
        self.events = []
        self.context = Context(self.events.append, Keys.parse(**keys))
        self.root, self.counts, self.frame, self.link = bytes(range(32)), {UP: 0, DOWN: 0}, 0, None
        self.connect()

    def connect(self):
        if self.link:
            self.link.close()
        self.link = signalling.NasConnection(self.context, "s1", as_sent=True, vouched=True, starting=True)

    def raw(self, uplink, pdu):
        self.frame += 1
        self.link.nas(self.frame, self.frame / 100, uplink, octets(pdu))

    def key(self, purpose, algorithm):
        return kdf.algorithm_key(self.root, purpose, algorithm, self.five_g)

    def ciphered(self, uplink, body):
        key = self.key(kdf.Purpose.NAS_ENC, self.ciphering)
        return algorithms.cipher(self.ciphering, key, self.counts[uplink], int(self.five_g), not uplink, octets(body))

    def mac(self, uplink, signed):
        key = self.key(kdf.Purpose.NAS_INT, self.integrity)
        return algorithms.mac(self.integrity, key, self.counts[uplink], int(self.five_g), not uplink, signed)

    def protect(self, uplink, body, header=2, cipher=None, mac=None):
        body = self.ciphered(uplink, body) if (header in (2, 4) if cipher is None else cipher) else octets(body)
        signed = bytes([self.counts[uplink] % 256]) + body
        start = bytes([0x7E, header] if self.five_g else [header << 4 | 7])
        pdu = start + (mac or self.mac(uplink, signed)) + signed
        self.counts[uplink] += 1
        return pdu

    def send(self, uplink, body, **options):
        self.raw(uplink, self.protect(uplink, body, **options))

    def challenge(self, seed=1, imsi=IMSI):
        """Gives the KASME or KAMF that it leads to."""
        rand = bytes([seed]) * 16
        autn = usim.xor_challenge(usim.TEST_K, rand, seed.to_bytes(6), b"\x80\x00")
        vector = usim.xor(usim.TEST_K, rand, autn)
        if not self.five_g:
            self.raw(DOWN, f"0752{seed:02x}{rand.hex()}10{autn.hex()}")
            return kdf.kasme(vector.ck, vector.ik, bytes.fromhex("00f110"), autn[:6])
        self.raw(DOWN, f"7e0056{seed:02x}02000021{rand.hex()}2010{autn.hex()}")
        network = "5G:mnc001.mcc001.3gppnetwork.org"
        return kdf.kamf(kdf.kseaf(kdf.kausf(vector.ck, vector.ik, network, autn[:6]), network), imsi, bytes(2))

    def secure(self, root, counts=(0, 0)):
        self.root, self.counts = root, dict(zip((UP, DOWN), counts, strict=True))
        start = "7e00" if self.five_g else "07"
        self.send(DOWN, f"{start}5d{self.ciphering}{self.integrity}0102f070", header=3)
        self.send(UP, f"{start}5e", header=4)

    def register(self):
        self.raw(UP, STARTS[self.system])
        self.secure(self.challenge())
        return self

    def loop(self):
        for uplink, message in ((DOWN, CLOSE), (UP, CLOSED), (DOWN, OPEN), (UP, OPENED)):
            self.send(uplink, message)
        return self

    def of(self, *kinds):
        signalling.finish(self.context, self.frame, self.frame / 100)
        return [event for event in self.events if isinstance(event, kinds)]

    @property
    def tc(self):
        return [(nas.data, nas.protection) for nas in self.of(Nas) if nas.data[0] == 0x0F]

    @property
    def gaps(self):
        return [gap for gap in self.of(Gap) if gap.proven]


VERIFIED_LOOP = [(message, "verified") for message in (CLOSE, CLOSED, OPEN, OPENED)]
