"""A test system and a right UE that a test drives step by step, logged at the layer and in the framing it chooses."""

import struct
from collections import Counter
from random import Random

from tcdissect.security import algorithms, kdf
from tests.radio import wire

KASME = bytes(range(32))
AM, AM16, UM10, UM5 = (True, 10, 11), (True, 16, 15), (False, 10, 11), (False, 5, 11)
CLOSE_A = bytes.fromhex("0f800000")
LINK_TYPES = {"mac-147": 147, "mac-149": 149, "exported-mac": 252, "exported-rrc": 252}
_CLASSES = {"DL_CCCH": (0, 8), "DL_DCCH": (1, 9), "UL_CCCH": (2, 10), "UL_DCCH": (3, 11)}
_COMMON = {
    "prach-Config": {"rootSequenceIndex": 0},
    "pusch-ConfigCommon": {
        "pusch-ConfigBasic": {
            "n-SB": 1,
            "hoppingMode": "interSubFrame",
            "pusch-HoppingOffset": 0,
            "enable64QAM": False,
        },
        "ul-ReferenceSignalsPUSCH": {
            "groupHoppingEnabled": False,
            "groupAssignmentPUSCH": 0,
            "sequenceHoppingEnabled": False,
            "cyclicShift": 0,
        },
    },
    "ul-CyclicPrefixLength": "len1",
}


def packets(count, seed=1, ip=True):
    random = Random(seed)
    bodies = [random.randbytes(random.randrange(20, 200)) for _ in range(count)]
    return [wire.ipv4(wire.udp(body, 9), ident=index) if ip else body for index, body in enumerate(bodies)]


def drb_entry(drb, form=AM, pdcp_bits=12, ebi=None, lcid=None, **pdcp):
    am, sn_bits, li_bits = form
    pdcp = {"headerCompression": ("notUsed", 0), **pdcp}
    entry = {"eps-BearerIdentity": ebi or drb + 4, "drb-Identity": drb, "logicalChannelIdentity": lcid or drb + 2}
    if am:
        up = {"t-PollRetransmit": "ms80", "pollPDU": "p128", "pollByte": "kB125", "maxRetxThreshold": "t4"}
        entry["rlc-Config"] = (
            "am",
            {"ul-AM-RLC": up, "dl-AM-RLC": {"t-Reordering": "ms80", "t-StatusProhibit": "ms60"}},
        )
        pdcp["rlc-AM"] = {"statusReportRequired": True}
        pdcp |= {12: {}, 15: {"pdcp-SN-Size-v1130": "len15bits"}, 18: {"pdcp-SN-Size-v1310": "len18bits"}}[pdcp_bits]
        if li_bits == 15:
            entry["rlc-Config-v1250"] = {f"{way}-extended-RLC-LI-Field-r12": True for way in ("ul", "dl")}
        if sn_bits == 16:
            entry["rlc-Config-v1310"] = {f"{way}-extended-RLC-AM-SN-r13": True for way in ("ul", "dl")}
    else:
        size = {"sn-FieldLength": f"size{sn_bits}"}
        entry["rlc-Config"] = ("um-Bi-Directional", {"ul-UM-RLC": size, "dl-UM-RLC": size | {"t-Reordering": "ms50"}})
        pdcp["rlc-UM"] = {"pdcp-SN-Size": f"len{pdcp_bits}bits"}
    return entry | {"pdcp-Config": pdcp}


def _r8(name, fields, c1=True, release="r8"):
    inner = (f"{name}-{release}", fields)
    return {"rrc-TransactionIdentifier": 0, "criticalExtensions": ("c1", inner) if c1 else inner}


class Rig:
    """`form` is the framing. With `logs_plain`, PDCP is logged before it is ciphered, as it is inside a UE."""

    spare = b""
    """What follows each RRC message."""

    def __init__(self, form="mac", cipher=0, rnti=70, ue=0, logs_plain=False, frames=None, imsi_end=0x98, integrity=2):
        self.integrity = integrity
        self.form, self.cipher, self.rnti, self.ue, self.logs_plain = form, cipher, rnti, ue, logs_plain
        self.frames = [] if frames is None else frames
        self.kenb = None
        self.bearers = {}
        self.items = [(2, (66786).to_bytes(4))]
        self.rlc_sn, self.count, self._nas = Counter(), Counter(), Counter()
        self.ciphering = False
        self._imsi = bytes.fromhex("09101010325476") + bytes([imsi_end])
        self._pause = 0.0

    @property
    def capture(self):
        return wire.pcap(LINK_TYPES.get(self.form, 1), self.frames)

    def wait(self, seconds):
        self._pause += seconds

    def log(self, data):
        self.frames.append(((self.frames[-1][0] if self.frames else 0) + 0.002 + self._pause, data))
        self._pause = 0.0

    def unlogged(self, action, *arguments, **options):
        """Does something, and gives its frames instead of logging them."""
        start = len(self.frames)
        action(*arguments, **options)
        taken, self.frames[start:] = self.frames[start:], []
        return [data for _, data in taken]

    # Layers. A bearer is 1 or 2 for an SRB, and ("drb", identity) otherwise.

    def mac(self, uplink, pdu, **context):
        framed = wire.mac_context(uplink, **{"rnti": self.rnti, "ue": self.ue} | context) + pdu
        self.log(
            {
                "mac": wire.ethernet(b"mac-lte" + framed, 9999),
                "mac-147": framed,
                "mac-149": wire.udp(b"mac-lte" + framed, 0xDEAD),
                "exported-mac": wire.exported("mac-lte-framed", framed),
                "gsmtap2-mac": wire.ethernet(wire.gsmtap2(0x0E, 0, framed), 4729),
                "gsmtap3-mac": wire.ethernet(wire.gsmtap3(0x400, 0, framed, self.items), 4729),
            }[self.form]
        )

    def rlc(self, uplink, bearer, pdu):
        (am, sn_bits, li_bits), _, lcid = self.bearers.get(bearer, (AM, 5, bearer))
        if self.form != "rlc":
            return self.mac(uplink, wire.mac_pdu((lcid, pdu)))
        channel, identity = (1, 0) if not bearer else (4, bearer) if bearer in (1, 2) else (5, bearer[1])
        mode = 1 if not bearer else 4 if am else 2
        context = struct.pack(">5BBHBHBH", mode, 2, sn_bits, 3, not uplink, 5, self.ue, 6, channel, 7, identity)
        return self.log(wire.ethernet(b"rlc-lte" + context + b"\x08" * (li_bits == 15) + b"\x01" + pdu, 9999))

    def report(self, uplink, bearer, nacks=()):
        """The receiver reports on all that was sent in this direction."""
        sn_bits = self.bearers.get(bearer, [AM])[0][1]
        self.rlc(not uplink, bearer, wire.rlc_status(sn_bits, self.rlc_sn[uplink, bearer] % 2**sn_bits, nacks))

    def rlc_sdu(self, uplink, bearer, sdu, reported=True):
        form = self.bearers.get(bearer, [AM])[0]
        self.rlc(uplink, bearer, wire.rlc_data(form, self.rlc_sn[uplink, bearer] % 2 ** form[1], [sdu]))
        self.rlc_sn[uplink, bearer] += 1
        if form[0] and reported:
            self.report(uplink, bearer)

    def _key(self, purpose, algorithm):
        return kdf.algorithm_key(self.kenb, purpose, algorithm)

    def pdcp(self, uplink, bearer, body, reported=True, count=None):
        signalling, sn_bits = bearer in (1, 2), self.bearers.get(bearer, (AM, 5))[1]
        if count is None:
            count, self.count[uplink, bearer] = self.count[uplink, bearer], self.count[uplink, bearer] + 1
        identity = bearer if signalling else bearer[1]
        header, inputs = wire.pdcp_header(sn_bits, count, data=not signalling), (count, identity - 1, not uplink)
        if signalling:
            signs = self.kenb and self.integrity
            body += algorithms.mac(2, self._key(kdf.Purpose.RRC_INT, 2), *inputs, header + body) if signs else bytes(4)
        if self.ciphering and not self.logs_plain:
            key = self._key(kdf.Purpose.RRC_ENC if signalling else kdf.Purpose.UP_ENC, self.cipher)
            body = algorithms.cipher(self.cipher, key, *inputs, body)
        if self.form in ("pdcp", "gsmtap2", "gsmtap3", "exported-rrc"):
            self._pdcp_frame(uplink, 1 if signalling else 2, sn_bits, 1, identity, header + body)
        else:
            self.rlc_sdu(uplink, bearer, header + body, reported)

    def _pdcp_frame(self, uplink, plane, sn_bits, channel, identity, pdu):
        context = struct.pack(
            ">9BBHBH", channel == 3, plane, 0, 2, sn_bits, 3, not uplink, 4, channel, 13, identity, 14, self.ue
        )
        framed = b"pdcp-lte" + context + b"\x01" + pdu
        port = 47290 if "gsmtap" in self.form else 9999
        self.log(
            wire.exported("pdcp_lte_udp", framed, tag=13)
            if self.form == "exported-rrc"
            else wire.ethernet(framed, port)
        )

    def rrc(self, name, choice, value, bearer=1):
        uplink, common, message = name[0] == "U", "CCCH" in name, wire.rrc(name, choice, value) + self.spare
        if self.form == "gsmtap2":
            self.log(wire.ethernet(wire.gsmtap2(0x0D, _CLASSES[name][0], message), 4729))
        elif self.form == "gsmtap3":
            self.log(wire.ethernet(wire.gsmtap3(0x403, _CLASSES[name][1], message, self.items), 4729))
        elif self.form == "exported-rrc":
            self.log(wire.exported(f"lte-rrc.{name.lower().replace('_', '.')}", message))
        elif not common:
            self.pdcp(uplink, bearer, message)
        elif self.form == "pdcp":
            self._pdcp_frame(uplink, 1, 5, 3, 0, message)
        else:
            self.rlc(uplink, 0, message)

    def protected(self, uplink, body, header=2):
        """Under EEA0 and EIA0."""
        self._nas[uplink] += 1
        return bytes([header << 4 | 7, 0, 0, 0, 0, self._nas[uplink] - 1]) + body

    def nas(self, uplink, body, header=2, bearer=1):
        name = "ulInformationTransfer" if uplink else "dlInformationTransfer"
        value = _r8(name, {"dedicatedInfoType": ("dedicatedInfoNAS", self.protected(uplink, body, header))})
        if uplink:
            del value["rrc-TransactionIdentifier"]
        self.rrc("UL_DCCH" if uplink else "DL_DCCH", name, value, bearer)

    # Procedures

    def connect(self):
        fields = {
            "ue-Identity": ("randomValue", (self.rnti, 40)),
            "establishmentCause": "mo-Signalling",
            "spare": (0, 1),
        }
        self.rrc("UL_CCCH", "rrcConnectionRequest", {"criticalExtensions": ("rrcConnectionRequest-r8", fields)})
        self.rrc("DL_CCCH", "rrcConnectionSetup", _r8("rrcConnectionSetup", {"radioResourceConfigDedicated": {}}))
        attach = b"\x07\x41\x71\x08" + self._imsi + bytes.fromhex("02f07000040201d011")
        fields = {"selectedPLMN-Identity": 1, "dedicatedInfoNAS": attach}
        self.rrc("UL_DCCH", "rrcConnectionSetupComplete", _r8("rrcConnectionSetupComplete", fields))
        self.nas(False, bytes.fromhex("075d000002f070"), header=3)
        self.nas(True, b"\x07\x5e", header=4)
        self.exchange(b"\x0f\x84\x00")

    def secure(self):
        self.kenb = kdf.kenb(KASME, 0)
        chosen = {
            "cipheringAlgorithm": ["eea0", "eea1", "eea2", "eea3-v1130"][self.cipher],
            "integrityProtAlgorithm": "eia2" if self.integrity else "eia0-v920",
        }
        fields = {"securityConfigSMC": {"securityAlgorithmConfig": chosen}}
        self.rrc("DL_DCCH", "securityModeCommand", _r8("securityModeCommand", fields))
        self.complete("securityModeComplete")
        self.ciphering = True

    def complete(self, name="rrcConnectionReconfigurationComplete"):
        self.rrc("UL_DCCH", name, _r8(name, {}, c1=False))

    def reconfigure(self, **fields):
        self.rrc("DL_DCCH", "rrcConnectionReconfiguration", _r8("rrcConnectionReconfiguration", fields))

    def add_drb(self, drb=1, form=AM, pdcp_bits=12, **options):
        entry = drb_entry(drb, form, pdcp_bits, **options)
        self.reconfigure(radioResourceConfigDedicated={"drb-ToAddModList": [entry]})
        self.bearers["drb", drb] = form, pdcp_bits, entry["logicalChannelIdentity"]
        self.complete()

    def exchange(self, request):
        self.nas(False, request)
        self.nas(True, bytes([0x0F, request[1] + 1]))

    def start(self, form=AM, pdcp_bits=12, close=CLOSE_A, **options):
        self.connect()
        self.secure()
        self.add_drb(1, form, pdcp_bits, **options)
        self.wait(0.3)
        self.exchange(close)
        self.wait(0.3)
        return self

    def send(self, uplink, data, drb=1, **options):
        self.pdcp(uplink, ("drb", drb), data, **options)

    def echo(self, sdus, drb=1):
        for sdu in sdus:
            self.send(False, sdu, drb)
            self.send(True, sdu, drb)
        return self

    def release(self, cause="other", **fields):
        self.rrc("DL_DCCH", "rrcConnectionRelease", _r8("rrcConnectionRelease", {"releaseCause": cause, **fields}))

    def finish(self):
        self.wait(0.3)
        self.exchange(b"\x0f\x82")
        self.exchange(b"\x0f\x86")
        self.wait(6)
        self.release()
        return self

    def restart(self, rnti, kenb):
        """RLC starts again, and so does COUNT on all but AM DRBs."""
        self.rnti, self.kenb = rnti, kenb
        self.rlc_sn.clear()
        for uplink, bearer in list(self.count):
            if bearer in (1, 2) or not self.bearers[bearer][0][0]:
                del self.count[uplink, bearer]

    def order_handover(self, rnti, cell, chaining_count=0, earfcn=None, algorithms=None):
        mobility = {
            "targetPhysCellId": cell,
            "t304": "ms1000",
            "newUE-Identity": (rnti, 16),
            "radioResourceConfigCommon": _COMMON,
        }
        mobility |= {"carrierFreq": {"dl-CarrierFreq": earfcn}} if earfcn else {}
        keys = {"keyChangeIndicator": False, "nextHopChainingCount": chaining_count}
        security = {
            "handoverType": ("intraLTE", keys | ({"securityAlgorithmConfig": algorithms} if algorithms else {}))
        }
        self.reconfigure(mobilityControlInfo=mobility, securityConfigHO=security)

    def ask_to_reestablish(self, rnti, old_cell):
        identity = {"c-RNTI": (self.rnti, 16), "physCellId": old_cell, "shortMAC-I": (1, 16)}
        fields = {"ue-Identity": identity, "reestablishmentCause": "otherFailure", "spare": (0, 2)}
        self.rnti = rnti
        request = {"criticalExtensions": ("rrcConnectionReestablishmentRequest-r8", fields)}
        self.rrc("UL_CCCH", "rrcConnectionReestablishmentRequest", request)
        fields = {"radioResourceConfigDedicated": {}, "nextHopChainingCount": 0}
        self.rrc("DL_CCCH", "rrcConnectionReestablishment", _r8("rrcConnectionReestablishment", fields))

    def resume(self, rnti, kenb, chaining_count):
        fields = {
            "resumeIdentity-r13": ("resumeID-r13", (5, 40)),
            "shortResumeMAC-I-r13": (1, 16),
            "resumeCause-r13": "mo-Data",
            "spare": (0, 1),
        }
        self.restart(rnti, kenb)
        self.count.clear()
        path = ("messageClassExtension", "c2", "rrcConnectionResumeRequest-r13")
        self.rrc("UL_CCCH", path, {"criticalExtensions": ("rrcConnectionResumeRequest-r13", fields)})
        self.ciphering = False
        resume = _r8("rrcConnectionResume", {"nextHopChainingCount-r13": chaining_count}, release="r13")
        self.rrc("DL_DCCH", "rrcConnectionResume-r13", resume)
        self.ciphering = True
        path = ("messageClassExtension", "c2", "rrcConnectionResumeComplete-r13")
        self.rrc("UL_DCCH", path, _r8("rrcConnectionResumeComplete", {}, c1=False, release="r13"))
