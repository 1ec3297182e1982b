"""A gNB and a right UE that a test drives step by step, logged at the layer and in the framing it chooses.

Keys are derived here from the inputs that TS 33.501 annex A lists.
"""

import hmac
import struct
from collections import Counter
from typing import NamedTuple

from tcdissect.security import algorithms
from tcdissect.stack.keyring import Keys
from tests.nr_radio import wire
from tests.nr_radio.wire import AM12, AM18, transaction
from tests.radio import wire as lte

KAMF = bytes(range(32, 64))
KEYS = Keys(kamf=KAMF)
CLOSE_A, CLOSE_B = bytes.fromhex("0f800000"), bytes.fromhex("0f800100")
_LINK_TYPES = {"mac-149": 149, "mac-160": 160, "exported": 252, "exported-mac": 252}
_SUBTYPES = {"DL_CCCH": 3, "DL_DCCH": 4, "UL_CCCH": 7, "UL_DCCH": 9}
_RRC_ENC, _RRC_INT, _UP_ENC, _UP_INT = 3, 4, 5, 6
_SESSION = bytes.fromhex("2e0101c211000901000631310101ff0106060001060001290501ac100002")
"""PDU SESSION ESTABLISHMENT ACCEPT, with one rule that gives every packet QFI 1."""


def derive(key, code, *parameters):
    return hmac.digest(key, bytes([code]) + b"".join(p + len(p).to_bytes(2) for p in parameters), "sha256")


def star(key, cell, arfcn):
    return derive(key, 0x70, cell.to_bytes(2), arfcn.to_bytes(3))


KGNB = derive(KAMF, 0x6E, bytes(4), b"\x01")


class Bearer(NamedTuple):
    form: tuple = AM12
    sn_bits: int = 12
    integrity: bool = True
    sdap: tuple = (False, False)


class Rig:
    """`form` is the framing. A log `at_ue` has the UE's timing. A bearer is 1 to 3 for an SRB, or ("drb", identity)."""

    def __init__(self, form="mac", cipher=0, rnti=0x4601, ue=0, at_ue=False, frames=None):
        self.form, self.cipher, self.rnti, self.ue, self.at_ue = form, cipher, rnti, ue, at_ue
        self.frames = [] if frames is None else frames
        self.kgnb, self.ciphering, self.bearers = None, False, {}
        self.rlc_sn, self.count, self._nas = Counter(), Counter(), Counter()
        self.step, self._pause, self.slowness = 0.002, 0.0, 1

    @property
    def capture(self):
        return lte.pcap(_LINK_TYPES.get(self.form, 1), self.frames)

    @property
    def now(self):
        return (self.frames[-1][0] if self.frames else 0) + self.step + self._pause

    def wait(self, seconds):
        self._pause += seconds

    def log(self, data):
        self.frames.append((self.now, data))
        self._pause = 0.0

    def unlogged(self, action, *arguments, **options):
        """Does something, and gives its frames instead of logging them."""
        start = len(self.frames)
        action(*arguments, **options)
        taken, self.frames[start:] = self.frames[start:], []
        return [data for _, data in taken]

    # Layers

    def _signed(self, framed):
        self.log(
            {
                "mac-149": lte.udp(framed, 0xDEAD),
                "mac-160": framed,
                "exported": lte.exported("pdcp_nr_udp", framed, tag=13),
                "exported-mac": lte.exported("mac-nr-framed", framed[6:]),
            }.get(self.form, lte.ethernet(framed, 9999))
        )

    def mac(self, uplink, pdu, kind=3):
        tick = round(self.now * 1000 / self.slowness) + 4 * (uplink == self.at_ue)
        timing = struct.pack(">BH", 4, tick // 10 % 1024 << 4 | tick % 10)
        if self.form == "mac-160":
            timing = struct.pack(">BHH", 7, tick // 10 % 1024, tick % 10)
        context = struct.pack(">3BBHBH2B", 1, not uplink, kind, 2, self.rnti, 3, self.ue, 6, tick % 16)
        self._signed(b"mac-nr" + context + timing + b"\x01" + pdu)

    def _rlc_frame(self, uplink, mode, sn_bits, kind, identity, pdu):
        context = struct.pack(">5BH5B", mode, sn_bits, 2, not uplink, 3, self.ue, 4, kind, 5, identity, 1)
        self._signed(b"rlc-nr" + context + pdu)

    def rlc(self, uplink, bearer, pdu):
        (am, sn_bits), identity = self._setup(bearer).form, self._identity(bearer)
        if self.form == "rlc":
            self._rlc_frame(uplink, 4 if am else 2, sn_bits, 4 if bearer == identity else 5, identity, pdu)
        else:
            self.mac(uplink, wire.sub_pdu(identity + 3 * (bearer != identity), pdu) + b"\x3f\0")

    def _setup(self, bearer):
        return self.bearers.get(bearer, Bearer())

    @staticmethod
    def _identity(bearer):
        return bearer if isinstance(bearer, int) else bearer[1]

    def report(self, uplink, bearer=("drb", 1), nacks=(), ack=None):
        """The receiver reports on what was sent in this direction."""
        ack = self.rlc_sn[uplink, bearer] if ack is None else ack
        self.rlc(not uplink, bearer, wire.rlc_status(self._setup(bearer).form[1], ack, nacks))

    def rlc_sdu(self, uplink, bearer, sdu, reported=True):
        form = self._setup(bearer).form
        self.rlc(uplink, bearer, wire.rlc_data(form, self.rlc_sn[uplink, bearer], sdu))
        self.rlc_sn[uplink, bearer] += form[0]
        if form[0] and reported:
            self.report(uplink, bearer)

    def key(self, purpose, algorithm):
        return derive(self.kgnb, 0x69, bytes([purpose]), bytes([algorithm]))[16:]

    def protect(self, uplink, body, bearer=("drb", 1), count=None):
        """Gives the PDCP PDU, under the next COUNT unless one is given (TS 38.323 5.8, 5.9, 6.2.2)."""
        setup, identity = self._setup(bearer), self._identity(bearer)
        if count is None:
            count, self.count[uplink, bearer] = self.count[uplink, bearer], self.count[uplink, bearer] + 1
        user, inputs = bearer != identity, (count, identity - 1, not uplink)
        header = lte.bits((user, 1), (count % 2**setup.sn_bits, {12: 15, 18: 23}[setup.sn_bits]))
        if setup.integrity:
            key = self.kgnb and self.key(_UP_INT if user else _RRC_INT, 2)
            body += algorithms.mac(2, key, *inputs, header + body) if key else bytes(4)
        if self.ciphering:
            key, clear = self.key(_UP_ENC if user else _RRC_ENC, self.cipher), int(setup.sdap[uplink])
            body = body[:clear] + algorithms.cipher(self.cipher, key, *inputs, body[clear:])
        return header + body

    def _pdcp_frame(self, uplink, plane, sn_bits, kind, identity, pdu, more=b""):
        context = struct.pack(">10BH", plane, 2, sn_bits, 3, not uplink, 4, kind, 5, identity, 6, self.ue)
        self._signed(b"pdcp-nr" + context + more + b"\x01" + pdu)

    def pdcp(self, uplink, bearer, pdu, reported=True):
        setup, identity = self._setup(bearer), self._identity(bearer)
        if self.form in ("pdcp", "gsmtap", "exported"):
            more = b"\x0f" * setup.integrity + bytes([16, setup.sdap[True] | 2 * setup.sdap[False]])
            self._pdcp_frame(uplink, 1 if bearer == identity else 2, setup.sn_bits, 1, identity, pdu, more)
        else:
            self.rlc_sdu(uplink, bearer, pdu, reported)

    def rrc(self, name, kind, value, bearer=1):
        uplink, message = name[0] == "U", wire.rrc(name, kind, value)
        if self.form == "gsmtap":
            self.log(lte.ethernet(lte.gsmtap3(0x503, _SUBTYPES[name], message), 4729))
        elif self.form == "exported":
            self.log(lte.exported(f"nr-rrc.{name.lower().replace('_', '.')}", message))
        elif "DCCH" in name:
            self.pdcp(uplink, bearer, self.protect(uplink, message, bearer))
        elif self.form == "pdcp":
            self._pdcp_frame(uplink, 1, 0, 4, 0, message)
        elif self.form == "rlc":
            self._rlc_frame(uplink, 1, 0, 1, 0, message)
        else:
            self.mac(uplink, bytes([52]) + message if uplink else wire.sub_pdu(0, message))

    def protected(self, uplink, body, header=2):
        """Under NEA0 and NIA0."""
        self._nas[uplink] += 1
        return bytes([0x7E, header, 0, 0, 0, 0, self._nas[uplink] - 1]) + body

    def nas(self, uplink, body, header=2):
        name = "ulInformationTransfer" if uplink else "dlInformationTransfer"
        value = transaction(name, {"dedicatedNAS-Message": self.protected(uplink, body, header)})
        if uplink:
            del value["rrc-TransactionIdentifier"]
        self.rrc("UL_DCCH" if uplink else "DL_DCCH", name, value)

    # Procedures

    def ask(self):
        fields = {"ue-Identity": ("randomValue", (self.rnti, 39)), "establishmentCause": "mo-Data", "spare": (0, 1)}
        self.rrc("UL_CCCH", "rrcSetupRequest", {"rrcSetupRequest": fields})

    def connect(self):
        self.ask()
        fields = {
            "radioBearerConfig": {"srb-ToAddModList": [{"srb-Identity": 1}]},
            "masterCellGroup": wire.cell_group(0),
        }
        self.rrc("DL_CCCH", "rrcSetup", transaction("rrcSetup", fields))
        request = bytes.fromhex(f"7e004179000d0100f1100000000010325476{self.ue + 16:02x}2e02f070")
        self.complete("rrcSetupComplete", {"selectedPLMN-Identity": 1, "dedicatedNAS-Message": request})
        self.nas(False, bytes.fromhex("7e005d000002f070"), header=3)
        self.nas(True, b"\x7e\x00\x5e", header=4)
        self.exchange(b"\x0f\x84\x00")

    def secure(self):
        self.kgnb = KGNB
        chosen = {"cipheringAlgorithm": f"nea{self.cipher}", "integrityProtAlgorithm": "nia2"}
        fields = {"securityConfigSMC": {"securityAlgorithmConfig": chosen}}
        self.rrc("DL_DCCH", "securityModeCommand", transaction("securityModeCommand", fields))
        self.complete("securityModeComplete")
        self.ciphering = True

    def complete(self, name="rrcReconfigurationComplete", fields=None, bearer=1):
        self.rrc("UL_DCCH", name, transaction(name, fields or {}), bearer)

    def reconfigure(self, bearers=None, group=None, **later):
        fields = {"nonCriticalExtension": later | ({"masterCellGroup": group} if group else {})}
        fields |= {"radioBearerConfig": bearers} if bearers else {}
        self.rrc("DL_DCCH", "rrcReconfiguration", transaction("rrcReconfiguration", fields))

    def add_drb(self, drb=1, form=AM18, sn_bits=18, sdap=(False, False), integrity=False, flows=(1,), **options):
        options |= {"integrityProtection": "enabled"} if integrity else {}
        entry = wire.drb(drb, wire.sdap(*sdap, default=drb == 1, add=flows), sn_bits, **options)
        accept = b"\x7e\x00\x68\x01" + len(_SESSION).to_bytes(2) + _SESSION + b"\x12\x01"
        nas = {"dedicatedNAS-MessageList": [self.protected(False, accept)]} if drb == 1 else {}
        self.reconfigure({"drb-ToAddModList": [entry]}, wire.cell_group(0, [wire.rlc_bearer(drb, form)]), **nas)
        self.bearers["drb", drb] = Bearer(form, sn_bits, integrity, sdap)
        self.complete()

    def exchange(self, request):
        self.nas(False, request)
        self.nas(True, bytes([0x0F, request[1] + 1]))

    def start(self, form=AM18, sn_bits=18, close=CLOSE_A, **options):
        self.connect()
        self.secure()
        self.add_drb(1, form, sn_bits, **options)
        self.wait(0.3)
        self.exchange(close)
        self.wait(0.3)
        return self

    def send(self, uplink, data, drb=1, count=None, reported=True):
        self.pdcp(uplink, ("drb", drb), self.protect(uplink, data, ("drb", drb), count), reported)

    def echo(self, sdus, drb=1):
        for sdu in sdus:
            self.send(False, sdu, drb)
            self.send(True, sdu, drb)
        return self

    def release(self, **fields):
        self.rrc("DL_DCCH", "rrcRelease", transaction("rrcRelease", fields))

    def finish(self):
        self.wait(0.3)
        self.exchange(b"\x0f\x82")
        self.exchange(b"\x0f\x86")
        self.wait(6)
        self.release()
        return self

    def restart(self, rnti, kgnb):
        """RLC starts again, and so does COUNT on all but AM DRBs."""
        self.rnti, self.kgnb = rnti, kgnb
        self.rlc_sn.clear()
        for uplink, bearer in list(self.count):
            if isinstance(bearer, int) or not self.bearers[bearer].form[0]:
                del self.count[uplink, bearer]

    def reestablishing(self, sync=None, pdcp=True):
        """The bearer and cell group configurations that re-establish every bearer."""
        drbs = [identity for _, identity in self.bearers]
        lcids = [1, *(drb + 3 for drb in drbs)] if sync else [drb + 3 for drb in drbs]
        group = wire.cell_group(0, [{"logicalChannelIdentity": n, "reestablishRLC": "true"} for n in lcids], sync)
        flag = "reestablishPDCP" if pdcp else "recoverPDCP"
        return {"drb-ToAddModList": [{"drb-Identity": drb, flag: "true"} for drb in drbs]}, group

    def order_handover(self, rnti, cell=2, arfcn=368410, chaining_count=0):
        update = {"keySetChangeIndicator": False, "nextHopChainingCount": chaining_count}
        self.reconfigure(*self.reestablishing(wire.sync(rnti, cell, arfcn)), masterKeyUpdate=update)

    def hand_over(self, rnti):
        self.order_handover(rnti)
        self.restart(rnti, star(self.kgnb, 2, 368410))
        self.complete()

    def reestablish(self, rnti, cell, arfcn):
        identity = {"c-RNTI": self.rnti, "physCellId": 1, "shortMAC-I": (1, 16)}
        fields = {"ue-Identity": identity, "reestablishmentCause": "otherFailure", "spare": (0, 1)}
        self.restart(rnti, star(self.kgnb, cell, arfcn))
        self.rrc("UL_CCCH", "rrcReestablishmentRequest", {"rrcReestablishmentRequest": fields})
        self.ciphering = False
        self.rrc("DL_DCCH", "rrcReestablishment", transaction("rrcReestablishment", {"nextHopChainingCount": 0}))
        self.ciphering = True
        self.complete("rrcReestablishmentComplete")
        self.reconfigure(*self.reestablishing())
        self.complete()

    def suspend(self, chaining_count):
        identities = {"fullI-RNTI": (77, 40), "shortI-RNTI": (5, 24), "ran-PagingCycle": "rf32"}
        self.release(suspendConfig=identities | {"nextHopChainingCount": chaining_count})

    def resume(self, rnti, kgnb):
        self.restart(rnti, kgnb)
        self.count.clear()
        fields = {"resumeIdentity": (5, 24), "resumeMAC-I": (1, 16), "resumeCause": "mo-Data", "spare": (0, 1)}
        self.rrc("UL_CCCH", "rrcResumeRequest", {"rrcResumeRequest": fields})
        bearers, group = self.reestablishing()
        self.rrc(
            "DL_DCCH", "rrcResume", transaction("rrcResume", {"radioBearerConfig": bearers, "masterCellGroup": group})
        )
        self.complete("rrcResumeComplete")
