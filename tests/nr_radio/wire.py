"""NR octets for the tests, written from the specifications and Wireshark's framings, with no help from the stack."""

from pycrate_asn1dir import RRCNR

from tests.radio.wire import bits

AM12, AM18, UM6, UM12 = (True, 12), (True, 18), (False, 6), (False, 12)
DEFINITIONS = RRCNR.NR_RRC_Definitions


def rlc_data(form, sn, data, offset=0, last=True):
    """TS 38.322 6.2.2.3 and 6.2.2.4."""
    am, sn_bits = form
    segment = (2 if last else 3) if offset else (0 if last else 1)
    number = [(0, {AM12: 0, AM18: 2, UM6: 0, UM12: 2}[form]), (sn % 2**sn_bits, sn_bits)]
    fields = [(1, 1), (1, 1), (segment, 2), *number] if am else [(segment, 2), *(number if segment else [])]
    return bits(*(field for field in fields if field[1]), *([(offset, 16)] if offset else [])) + data


def rlc_status(sn_bits, ack, nacks=()):
    """A NACK is a number, or a number, its two offsets or None, and a range or None (6.2.2.5)."""
    octets = bits((0, 4), (ack % 2**sn_bits, sn_bits), (bool(nacks), 1))
    for index, nack in enumerate(nacks):
        sn, offsets, run = nack if isinstance(nack, tuple) else (nack, None, None)
        octets += bits((sn % 2**sn_bits, sn_bits), (index < len(nacks) - 1, 1), (bool(offsets), 1), (bool(run), 1))
        octets += b"".join(offset.to_bytes(2) for offset in offsets or ()) + (bytes([run]) if run else b"")
    return octets


def sub_pdu(lcid, payload):
    """One that has a length field (TS 38.321 6.1.2)."""
    return (bytes([lcid, len(payload)]) if len(payload) < 256 else bits((0x40 | lcid, 8), (len(payload), 16))) + payload


def rrc(name, message, value):
    """`name` is the class, such as DL_DCCH."""
    return getattr(DEFINITIONS, f"{name}_Message").to_uper({"message": ("c1", (message, value))})


def transaction(name, fields):
    return {"rrc-TransactionIdentifier": 0, "criticalExtensions": (name, fields)}


def rlc_bearer(drb, form, lcid=None, t_reassembly="ms35"):
    am, size = form[0], {"sn-FieldLength": f"size{form[1]}"}
    down = size | {"t-Reassembly": t_reassembly}
    up = {"t-PollRetransmit": "ms80", "pollPDU": "p32", "pollByte": "kB25", "maxRetxThreshold": "t8"}
    acknowledged = "am", {"ul-AM-RLC": size | up, "dl-AM-RLC": down | {"t-StatusProhibit": "ms0"}}
    channel = {"priority": 9, "prioritisedBitRate": "infinity", "bucketSizeDuration": "ms50", "logicalChannelGroup": 1}
    channel |= {"logicalChannelSR-Mask": False, "logicalChannelSR-DelayTimerApplied": False}
    return {
        "logicalChannelIdentity": lcid or drb + 3,
        "servedRadioBearer": ("drb-Identity", drb),
        "rlc-Config": acknowledged if am else ("um-Bi-Directional", {"ul-UM-RLC": size, "dl-UM-RLC": down}),
        "mac-LogicalChannelConfig": {"ul-SpecificParameters": channel},
    }


def drb(identity, association, sn_bits=18, t_reordering="ms200", ciphered=True, **more):
    sizes = {f"pdcp-SN-Size{way}": f"len{sn_bits}bits" for way in ("UL", "DL")}
    config = {"drb": {"discardTimer": "infinity", "headerCompression": ("notUsed", 0), **sizes, **more}}
    config |= {"t-Reordering": t_reordering} if t_reordering else {}
    config |= {} if ciphered else {"cipheringDisabled": "true"}
    return {"cnAssociation": association, "drb-Identity": identity, "pdcp-Config": config}


def sdap(down=False, up=False, default=True, add=(1,), release=()):
    config = {"pdu-Session": 1, "defaultDRB": default}
    config |= {f"sdap-Header{way}": "present" if has else "absent" for way, has in (("DL", down), ("UL", up))}
    lists = {"mappedQoS-FlowsToAdd": list(add), "mappedQoS-FlowsToRelease": list(release)}
    return "sdap-Config", config | {name: flows for name, flows in lists.items() if flows}


def cell_group(identity, bearers=(), sync=None, **more):
    group = {"cellGroupId": identity, **more} | ({"rlc-BearerToAddModList": list(bearers)} if bearers else {})
    return "CellGroupConfig", group | ({"spCellConfig": {"reconfigurationWithSync": sync}} if sync else {})


def sync(rnti, cell=None, arfcn=None):
    carrier = {"offsetToCarrier": 0, "subcarrierSpacing": "kHz15", "carrierBandwidth": 52}
    frequency = {"frequencyBandList": [3], "absoluteFrequencyPointA": 367000, "scs-SpecificCarrierList": [carrier]}
    common = {"physCellId": cell, "dmrs-TypeA-Position": "pos2", "ss-PBCH-BlockPower": 0}
    if arfcn:
        common["downlinkConfigCommon"] = {"frequencyInfoDL": frequency | {"absoluteFrequencySSB": arfcn}}
    return {"newUE-Identity": rnti, "t304": "ms1000"} | ({} if cell is None else {"spCellConfigCommon": common})
