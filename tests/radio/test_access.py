"""Who a MAC PDU belongs to: contention resolution, semi-persistent scheduling and NB-IoT."""

import pytest

from tcdissect.events import Drb, Nas, RatChange
from tcdissect.security import kdf
from tests.radio import wire
from tests.radio.rig import AM, CLOSE_A, KASME, Rig, packets

SDUS = packets(5, ip=False)
SETUP = {
    "rrc-TransactionIdentifier": 0,
    "criticalExtensions": ("c1", ("rrcConnectionSetup-r8", {"radioResourceConfigDedicated": {}})),
}


def request(m_tmsi):
    identity = ("s-TMSI", {"mmec": (1, 8), "m-TMSI": (m_tmsi, 32)})
    fields = {"ue-Identity": identity, "establishmentCause": "mo-Data", "spare": (0, 1)}
    return wire.rrc("UL_CCCH", "rrcConnectionRequest", {"criticalExtensions": ("rrcConnectionRequest-r8", fields)})


def test_the_ue_whose_request_is_sent_back_gets_the_rnti(read):
    rig = Rig()
    for m_tmsi in (0xAAAA, 0xBBBB):
        rig.mac(True, b"\x00" + request(m_tmsi))
    rig.mac(
        False, wire.mac_pdu((0, wire.rrc("DL_CCCH", "rrcConnectionSetup", SETUP)), elements=[(28, request(0xAAAA))])
    )
    rig.nas(True, b"\x07\x60\x6f", header=1)
    assert [ue.id for ue in read(rig).result.ues] == ["stmsi-010000aaaa"]


def test_a_semi_persistent_rnti_serves_the_ue_that_it_was_given_to(read):
    frames = []
    rig, _ = (Rig(rnti=70 + n, frames=frames, imsi_end=0x11 * n).start() for n in range(2))
    rig.reconfigure(radioResourceConfigDedicated={"sps-Config": {"semiPersistSchedC-RNTI": (500, 16)}})
    for number, sdu in enumerate(SDUS):
        rig.send(False, sdu)
        rig.unlogged(rig.send, True, sdu)
        rig.mac(True, wire.mac_pdu((3, wire.rlc_data(AM, number, [bytes([0x80, number]) + sdu]))), kind=5, rnti=500)
    assert read(rig.finish()).matched == len(SDUS)


class NbIot(Rig):
    """Signalling goes on SRB1bis, with no PDCP, until security starts."""

    def mac(self, uplink, pdu, **context):
        super().mac(uplink, pdu, nb_iot=True)

    def say(self, name, choice, fields, c1=True):
        inner = (f"{choice}-r13", fields)
        value = {"criticalExtensions": ("c1", inner) if c1 else inner}
        if choice not in ("rrcConnectionRequest", "ulInformationTransfer"):
            value["rrc-TransactionIdentifier"] = 0
        message, uplink = wire.rrc(name, f"{choice}-r13", value, nb_iot=True), name[0] == "U"
        if "CCCH" in name:
            self.mac(uplink, b"\x00" + b"\x25" * uplink + message)
        elif self.kenb:
            self.pdcp(uplink, 1, message)
        else:
            self.rlc_sdu(uplink, 3, message)

    def nas(self, uplink, body, header=2, bearer=1):
        name, choice = ("UL_DCCH", "ulInformationTransfer") if uplink else ("DL_DCCH", "dlInformationTransfer")
        self.say(name, choice, {"dedicatedInfoNAS-r13": self.protected(uplink, body, header)}, c1=not uplink)


def test_nb_iot_with_a_ciphered_user_plane(read):
    rig, attach = NbIot(cipher=2), bytes.fromhex("07417108091010103254769802f07000040201d011")
    fields = {
        "ue-Identity-r13": ("randomValue", (7, 40)),
        "establishmentCause-r13": "mo-Signalling",
        "earlyContentionResolution-r14": False,
        "cqi-NPDCCH-r14": "noMeasurements",
        "spare": (0, 17),
    }
    rig.say("UL_CCCH", "rrcConnectionRequest", fields, c1=False)
    rig.say("DL_CCCH", "rrcConnectionSetup", {"radioResourceConfigDedicated-r13": {}})
    rig.say(
        "UL_DCCH",
        "rrcConnectionSetupComplete",
        {"selectedPLMN-Identity-r13": 1, "dedicatedInfoNAS-r13": attach},
        c1=False,
    )
    rig.nas(False, bytes.fromhex("075d000002f070"), header=3)
    rig.nas(True, b"\x07\x5e", header=4)
    rig.exchange(b"\x0f\x84\x00")

    rig.kenb = kdf.kenb(KASME, 0)
    chosen = {"cipheringAlgorithm": "eea2", "integrityProtAlgorithm": "eia2"}
    inner = ("securityModeCommand-r8", {"securityConfigSMC": {"securityAlgorithmConfig": chosen}})
    command = {"rrc-TransactionIdentifier": 0, "criticalExtensions": ("c1", inner)}
    rig.pdcp(False, 1, wire.rrc("DL_DCCH", "securityModeCommand-r13", command, nb_iot=True))
    rig.ciphering = True
    rlc = {"ul-AM-RLC-r13": {"t-PollRetransmit-r13": "ms250", "maxRetxThreshold-r13": "t4"}, "dl-AM-RLC-r13": {}}
    entry = {
        "eps-BearerIdentity-r13": 5,
        "drb-Identity-r13": 1,
        "pdcp-Config-r13": {"headerCompression-r13": ("notUsed", 0)},
        "rlc-Config-r13": ("am", rlc),
        "logicalChannelIdentity-r13": 4,
    }
    rig.say(
        "DL_DCCH",
        "rrcConnectionReconfiguration",
        {"radioResourceConfigDedicated-r13": {"drb-ToAddModList-r13": [entry]}},
    )
    rig.bearers["drb", 1] = AM, 7, 4
    rig.exchange(CLOSE_A)
    sdus = packets(140, ip=False)
    rig.echo(sdus).exchange(b"\x0f\x82")

    reading = read(rig)
    assert (reading.outcome, reading.sdus(True), reading.result.skipped) == (("pass",), sdus, {})
    assert reading.of(Nas)[0].data == attach
    assert [event.rat for event in reading.of(RatChange)] == ["nb-iot"]
    assert [(drb.drb, drb.ebi, drb.rlc) for drb in reading.of(Drb)] == [(1, 5, "am")]


@pytest.mark.parametrize("form", ["mac", "rlc", "pdcp", "gsmtap2"])
@pytest.mark.parametrize("released", [False, True])
def test_two_ues_under_one_id_are_judged_only_one_after_the_other(read, form, released):
    first = Rig(form, rnti=1).start().echo(packets(3))
    if released:
        first.finish()
    second = Rig(form, rnti=1, frames=first.frames, imsi_end=0x18)
    second.wait(1.5)
    second.start(close=bytes.fromhex("0f800100"))
    if not released:
        first.echo(packets(3, seed=2)).exchange(b"\x0f\x82")
    reading = read(second.echo(packets(3, seed=3)).finish())
    assert reading.outcome == (("pass",) if released else ("inconclusive", "unsupported"))
