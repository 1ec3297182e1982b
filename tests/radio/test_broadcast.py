"""MCH, SC-PTM and the sidelink, and the UE category."""

import pytest
from pycrate_asn1dir import RRCLTE

from tcdissect.events import Gap, Mtch, ScMtch, Sidelink
from tcdissect.stack.capability import category_in_s1ap
from tests.radio import wire
from tests.radio.rig import UM5, Rig


def subframe(frame, number):
    return b"\x04" + (frame << 4 | number).to_bytes(2)


def area(identity, mcch_bits):
    mcch = {
        "mcch-RepetitionPeriod-r9": "rf32",
        "mcch-Offset-r9": 0,
        "mcch-ModificationPeriod-r9": "rf512",
        "sf-AllocInfo-r9": (mcch_bits, 6),
        "signallingMCS-r9": "n2",
    }
    return {
        "mbsfn-AreaId-r9": identity,
        "non-MBSFNregionLength": "s2",
        "notificationIndicator-r9": 0,
        "mcch-Config-r9": mcch,
    }


def area_configuration(bits, ends):
    """Every MCH of it carries logical channel 1."""
    session = {"tmgi-r9": {"plmn-Id-r9": ("plmn-Index-r9", 1), "serviceId-r9": b"abc"}, "logicalChannelIdentity-r9": 1}
    mchs = [
        {
            "pmch-Config-r9": {"sf-AllocEnd-r9": end, "dataMCS-r9": 2, "mch-SchedulingPeriod-r9": "rf8"},
            "mbms-SessionInfoList-r9": [session],
        }
        for end in ends
    ]
    pattern = {
        "radioframeAllocationPeriod": "n1",
        "radioframeAllocationOffset": 0,
        "subframeAllocation": ("oneFrame", (bits, 6)),
    }
    value = {"commonSF-Alloc-r9": [pattern], "commonSF-AllocPeriod-r9": "rf4", "pmch-InfoList-r9": mchs}
    return wire.rrc("MCCH", "mbsfnAreaConfiguration-r9", value)


def test_the_subframe_tells_the_area_and_mch_where_several_use_one_logical_channel(read):
    rig = Rig()
    notification = {"notificationRepetitionCoeff-r9": "n2", "notificationOffset-r9": 0, "notificationSF-Index-r9": 1}
    sib13 = {"mbsfn-AreaInfoList-r9": [area(7, 0b100000), area(8, 0b000100)], "notificationConfig-r9": notification}
    sibs = {"criticalExtensions": ("systemInformation-r8", {"sib-TypeAndInfo": [("sib13-v920", sib13)]})}
    rig.mac(False, wire.rrc("BCCH_DL_SCH", "systemInformation", sibs), kind=4)

    def mch(lcid, sn, sdu, *when):
        rig.mac(False, wire.mac_pdu((lcid, wire.rlc_data(UM5, sn, [sdu]))), kind=6, more=subframe(*when))

    # Area 7 has subframes 1 and 2, so eight in a period: three for its first MCH. Area 8 has subframe 6.
    mch(0, 0, area_configuration(0b110000, [2, 7]), 32, 1)
    mch(0, 0, area_configuration(0b000100, [3]), 32, 6)
    for sn, when in ((0, (36, 2)), (0, (36, 6)), (1, (37, 1)), (0, (37, 2)), (1, (39, 2)), (2, (40, 1))):
        mch(1, sn, b"packet", *when)
    assert [(packet.area, packet.mch) for packet in read(rig).of(Mtch)] == [
        (7, 0),
        (8, 0),
        (7, 0),
        (7, 1),
        (7, 1),
        (7, 0),
    ]


def test_sc_ptm_counts_whole_packets_for_each_g_rnti(read):
    rig = Rig()
    for rnti, pdu in (
        (100, wire.rlc_data(UM5, 0, [b"a", b"b", b"c"], unfinished=True)),
        (200, wire.rlc_data(UM5, 0, [b"x"])),
        (100, wire.rlc_data(UM5, 1, [b"c", b"d"], True, True)),
        (100, wire.rlc_data(UM5, 3, [b"e", b"f"], True)),
    ):
        rig.mac(False, wire.mac_pdu((25, pdu)), kind=10, rnti=rnti)
    reading = read(rig)
    assert [packet.g_rnti for packet in reading.of(ScMtch)] == [100, 100, 200, 100, 100]
    assert [(gap.channel, gap.proven) for gap in reading.of(Gap) if "sequence numbers" in gap.why] == [(100, False)]


@pytest.mark.parametrize(
    ("header", "destination"), [("100000091234", None), ("30000009123456", 0x123456)], ids=["ProSe", "V2X"]
)
def test_a_sidelink_block_counts_once_however_often_harq_sends_it(read, header, destination):
    rig = Rig()
    for sn in (0, 0, 0, 0, 1):
        pdcp = bytes([0, 0, 0, 0, sn]) + bytes(40)
        rig.mac(True, bytes.fromhex(header) + wire.mac_pdu((1, wire.rlc_data(UM5, sn, [pdcp]))), kind=8)
    units = [(unit.uplink, unit.channel, unit.destination, unit.data) for unit in read(rig).of(Sidelink)]
    assert units == [(True, "pssch", destination, None), (True, "stch", destination, bytes(40))] * 2


def _mandatory(kind):
    """The least value of an ASN.1 type."""
    if kind.TYPE == "SEQUENCE":
        return {name: _mandatory(kind._cont[name]) for name in kind._root_mand}
    if kind.TYPE == "SEQUENCE OF":
        return [_mandatory(kind._cont)]
    if kind.TYPE == "ENUMERATED":
        return kind._root[0]
    return False if kind.TYPE == "BOOLEAN" else kind._const_val.lb


def _with(kind, fields):
    """The least capability that holds these fields, each in the extension of its release."""
    value = _mandatory(kind) | {name: field for name, field in fields.items() if name in kind._cont}
    rest = {name: field for name, field in fields.items() if name not in kind._cont}
    return value | ({"nonCriticalExtension": _with(kind._cont["nonCriticalExtension"], rest)} if rest else {})


@pytest.mark.parametrize(
    ("fields", "category"),
    [
        ({"ue-Category": 3}, "3"),
        ({"ue-Category": 4, "ue-Category-v1020": 6}, "6"),
        ({"ue-Category": 1, "ue-CategoryDL-r12": 0}, "0"),
        ({"ue-Category": 1, "ue-CategoryDL-v1310": "m1"}, "M1"),
        ({"ue-Category": 1, "ue-CategoryDL-v1310": "m1", "ue-CategoryDL-v1430": "m2"}, "M2"),
    ],
)
def test_the_category_in_s1ap(fields, category):
    rrc = RRCLTE.EUTRA_RRC_Definitions
    capability = rrc.UE_EUTRA_Capability.to_uper(_with(rrc.UE_EUTRA_Capability, fields))
    containers = {"ue-CapabilityRAT-ContainerList": [{"rat-Type": "eutra", "ueCapabilityRAT-Container": capability}]}
    information = {
        "rrc-TransactionIdentifier": 0,
        "criticalExtensions": ("c1", ("ueCapabilityInformation-r8", containers)),
    }
    inner = {"ue-RadioAccessCapabilityInfo": ("UECapabilityInformation", information)}
    outer = {"criticalExtensions": ("c1", ("ueRadioAccessCapabilityInformation-r8", inner))}
    assert (
        category_in_s1ap(RRCLTE.EUTRA_InterNodeDefinitions.UERadioAccessCapabilityInformation.to_uper(outer))
        == category
    )


@pytest.mark.parametrize("category", ["NB1", "NB2"])
def test_the_category_of_an_nb_iot_ue_in_s1ap(category):
    rrc = RRCLTE.NBIOT_RRC_Definitions
    capability = _with(rrc.UE_Capability_NB_r13, {"ue-Category-NB-r13": "nb1"})
    inner = {"ue-RadioAccessCapabilityInfo-r13": ("UE-Capability-NB-r13", capability)}
    if category == "NB2":
        later = ("UE-Capability-NB-Ext-r14-IEs", _with(rrc.UE_Capability_NB_Ext_r14_IEs, {"ue-Category-NB-r14": "nb2"}))
        fields = {
            "ue-Capability-r13": capability,
            "ue-RadioPagingInfo-r13": {},
            "nonCriticalExtension": {"ue-Capability-ContainerExt-r14": later},
        }
        information = {"rrc-TransactionIdentifier": 0, "criticalExtensions": ("ueCapabilityInformation-r13", fields)}
        inner["nonCriticalExtension"] = {
            "nonCriticalExtension": {"ue-RadioAccessCapabilityInfo-r14": ("UECapabilityInformation-NB", information)}
        }
    outer = {"criticalExtensions": ("c1", ("ueRadioAccessCapabilityInformation-r13", inner))}
    assert (
        category_in_s1ap(RRCLTE.NBIOT_InterNodeDefinitions.UERadioAccessCapabilityInformation_NB.to_uper(outer))
        == category
    )


def test_a_capability_that_does_not_decode_names_no_category():
    assert category_in_s1ap(b"\xff\x00") is None
