"""The TC messages of TS 36.509 and 38.509. The codec, the Wireshark plugin and the docs all follow this table."""

from enum import IntEnum

from tcdissect.tc.layout import Field, Kind, Layout, Real, Repeat, Sized, Switch, Tagged, Word

DISCRIMINATOR = 0x0F
MODES = ("A", "B", "C", "D", "E", "F", "G", "H", "I")


class Type(IntEnum):
    CLOSE = 0x80
    CLOSE_COMPLETE = 0x81
    OPEN = 0x82
    OPEN_COMPLETE = 0x83
    ACTIVATE = 0x84
    ACTIVATE_COMPLETE = 0x85
    DEACTIVATE = 0x86
    DEACTIVATE_COMPLETE = 0x87
    RESET_POSITIONING = 0x88
    MBMS_REQUEST = 0x89
    MBMS_RESPONSE = 0x8A
    UPDATE_LOCATION = 0x8B
    PROSE_REQUEST = 0x8C
    PROSE_RESPONSE = 0x8D
    SCPTM_REQUEST = 0x8E
    SCPTM_RESPONSE = 0x8F
    ANTENNA_REQUEST = 0x90
    ANTENNA_RESPONSE = 0x91
    ACTIVATE_BEAMLOCK = 0xA0
    ACTIVATE_BEAMLOCK_COMPLETE = 0xA1
    DEACTIVATE_BEAMLOCK = 0xA2
    DEACTIVATE_BEAMLOCK_COMPLETE = 0xA3
    NSSAI_DELETE_REQUEST = 0xA6
    NSSAI_DELETE_RESPONSE = 0xA7
    SET_UAI_REQUEST = 0xA8
    SET_UAI_RESPONSE = 0xA9
    SET_UL_REQUEST = 0xAC
    SET_UL_RESPONSE = 0xAD


TYPES_FOR_5GS = range(0xA0, 0xC0)
"""Set aside by TS 38.509 6.1, so one of these that the table lacks is not malformed."""


def _octet(*fields: Field) -> Word:
    return Word(1, fields)


def _counters(tag: int, length_size: int, channel: str) -> Tagged:
    counter = Word(4, (Field(channel, f"{channel.upper()} packet counter", 32, many=True),))
    return Tagged(tag, channel, Sized(length_size, (Repeat(f"{channel.upper()} counters", counter, least=1),)))


MODE = Field("mode", "UE test loop mode", 4, names=MODES, releases=(8, 8, 9, 12, 12, 13, 13, 13, 13))
_DELAY = _octet(Field("delay_s", "Delay", 8, unit="s"))

_LB_SETUP = Word(
    3,
    (
        Field("ul_sdu_bits", "Uplink PDCP SDU size", 16, shift=8, unit="bits", highest=12160, step=8),
        Field("nr_drb", "NR DRB", 1, shift=5, meanings=("no", "yes"), default=0),
        Field("drb_identity", "DRB identity", 5, offset=1),
    ),
)
_MODE_A: Layout = (Sized(1, (Repeat("LB setup list", _LB_SETUP, name="lb", most=8),)),)

_MODE_C: Layout = (
    _octet(Field("mbsfn_area", "MBSFN area identity", 8)),
    _octet(Field("mch", "MCH identity", 4, highest=14)),
    _octet(Field("lcid", "Logical channel identity", 5, highest=28)),
)

# Whether these identities are sent less one is not known, so they are given as coded.
_MODE_C_5GS: Layout = (
    _octet(Field("broadcast", "MBS delivery", 1, meanings=("multicast", "broadcast"))),
    Switch(
        "broadcast",
        (
            (Word(2, (Field("mrb_identity", "MRB identity, as coded", 9, shift=7),)),),
            (Word(2, (Field("mtch_lcid", "MTCH logical channel, as coded", 5, shift=7),)),),
        ),
    ),
)

_APP_CODE = Word(2, (Field("codes", "ProSe App Code, low 9 bits", 9, many=True),), little=True)
_MODE_D: Layout = (
    Sized(
        2,
        (
            _octet(Field("announce", "Discovery", 1, meanings=("monitor", "announce"))),
            Repeat("Monitor list", _APP_CODE, most=400),
        ),
    ),
)

_GROUP_ID = _octet(Field("ids", "Destination ID", 8, many=True))
_LAYER_2_ID = Word(3, (Field("ids", "Destination ID", 24, many=True),), little=True)
_MODE_E: Layout = (
    Sized(
        1,
        (
            _octet(
                Field("transmit", "Communication", 1, meanings=("receive", "transmit")),
                Field("v2x", "Sidelink", 1, shift=1, meanings=("ProSe", "V2X"), releases=(12, 14)),
            ),
            Switch(
                "v2x",
                ((Repeat("Monitor list", _GROUP_ID, most=16),), (Repeat("Monitor list", _LAYER_2_ID, most=16),)),
            ),
        ),
    ),
)

_MODE_F: Layout = (Word(2, (Field("g_rnti", "G-RNTI", 16),), little=True),)

_MODE_GH: Layout = (
    _octet(
        Field("rlc_sap", "Return path", 1, shift=7, meanings=("EMM or SM-TL", "RLC SDU on SRB")),
        Field("repetitions", "Repetitions", 7),
    ),
    _DELAY,
)


def _close(mode_c: Layout) -> Layout:
    setups = (_MODE_A, (_DELAY,), mode_c, _MODE_D, _MODE_E, _MODE_F, _MODE_GH, _MODE_GH, ())
    return (_octet(MODE), Switch("mode", setups))


_TECHNOLOGY = Field(
    "technology",
    "UE positioning technology",
    8,
    names=("AGNSS", "OTDOA", "MBS", "WLAN", "Bluetooth", "Sensor"),
    releases=(9, 9, 13, 13, 13, 13),
    ignorable=True,
)

_LOCATION: Layout = (
    Word(
        3,
        (
            Field("south", "Latitude sign", 1, shift=23, meanings=("north", "south")),
            Field("latitude", "Latitude", 23, real=Real("latitude_deg", 90 / 2**23, "degrees", sign="south")),
        ),
    ),
    Word(3, (Field("longitude", "Longitude", 24, signed=True, real=Real("longitude_deg", 360 / 2**24, "degrees")),)),
    Word(
        2,
        (
            Field("depth", "Altitude direction", 1, shift=15, meanings=("height", "depth")),
            Field("altitude", "Altitude", 15, unit="m"),
        ),
    ),
    Word(
        3,
        (
            Field("bearing", "Bearing", 9, shift=15, unit="degrees", highest=359),
            Field("speed", "Horizontal speed", 11, shift=4, unit="km/h"),
        ),
    ),
    Word(3, (Field("tod_ms", "GNSS time of day", 22, unit="ms", highest=3_599_999),)),
)

_COUNTER: Layout = (Word(4, (Field("counter", "Packet counter", 32),)),)
_PROSE: Layout = (
    _counters(0, 2, "psdch"),
    _counters(1, 1, "pscch"),
    _counters(2, 1, "stch"),
    _counters(3, 1, "pssch"),
)

_CARRIER = _octet(Field("carrier", "Carrier number", 3, highest=4))
_RSAP = Field("rsap_dbm", "RSAP", 14, unit="dBm", divisor=-100, highest=12000, many=True)
_RSARP = Field("rsarp_deg", "RSARP", 16, unit="degrees", divisor=100, highest=35999, many=True)
_POWER = Word(2, (_RSAP,), fixed=0x8000, checked=0xC000)
_POWER_AND_PHASE = Word(4, (_RSAP._replace(shift=16), _RSARP), fixed=0x8000_0000, checked=0xC000_0000)
_ANTENNA: Layout = (
    _CARRIER,
    _octet(Field("receivers", "Number of receivers", 3)),
    _POWER,
    Repeat("Further receivers", _POWER_AND_PHASE, most=7, counted_by="receivers"),
)

_PRECONFIGURED = _octet(Field("use_preconfigured", "Use preconfigured UE capability", 1, meanings=("no", "yes")))

_BEAMLOCK = _octet(
    Field("tx", "Lock the transmit beam", 1, meanings=("no", "yes")),
    Field("rx", "Lock the receive beam", 1, shift=1, meanings=("no", "yes")),
)

_PLMN = Word(3, (Field("plmn", "PLMN", 24, plmn=True),))
_ACCESS = _octet(Field("access", "Access type", 2, names=("3GPP", "non-3GPP", "both")))
_NSSAI: Layout = (
    _octet(Field("nssai", "NSSAI to delete", 2, names=("default configured", "configured", "allowed"))),
    Switch("nssai", ((), (_PLMN,), (_PLMN, _ACCESS))),
)

# Which state each number stands for is not known.
_UAI = _octet(Field("preferred_rrc_state", "Preferred RRC state, as coded", 2))

_DL, _UL = False, True


def _procedure_5g(
    request: int, name: str, answer: str, clause: str, release: int, layout: Layout = (), confirmed: bool = True
) -> tuple[Kind, Kind]:
    """A request of TS 38.509 and its answer, which has the next type. `clause` is that of the procedure."""
    return (
        Kind(request, name, _DL, clause, release, layout, request + 1, "38.509", confirmed),
        Kind(request + 1, answer, _UL, clause, release, (), None, "38.509", confirmed),
    )


def _unconfirmed(request: int, stem: str, clause: str) -> tuple[Kind, Kind]:
    return _procedure_5g(request, f"{stem} REQUEST", f"{stem} RESPONSE", clause, 15, confirmed=False)


MESSAGES = (
    Kind(Type.CLOSE, "CLOSE UE TEST LOOP", _DL, "6.1", 8, _close(_MODE_C), Type.CLOSE_COMPLETE),
    Kind(Type.CLOSE_COMPLETE, "CLOSE UE TEST LOOP COMPLETE", _UL, "6.2", 8),
    Kind(Type.OPEN, "OPEN UE TEST LOOP", _DL, "6.3", 8, (), Type.OPEN_COMPLETE),
    Kind(Type.OPEN_COMPLETE, "OPEN UE TEST LOOP COMPLETE", _UL, "6.4", 8),
    Kind(Type.ACTIVATE, "ACTIVATE TEST MODE", _DL, "6.5", 8, (_octet(MODE),), Type.ACTIVATE_COMPLETE),
    Kind(Type.ACTIVATE_COMPLETE, "ACTIVATE TEST MODE COMPLETE", _UL, "6.6", 8),
    Kind(Type.DEACTIVATE, "DEACTIVATE TEST MODE", _DL, "6.7", 8, (), Type.DEACTIVATE_COMPLETE),
    Kind(Type.DEACTIVATE_COMPLETE, "DEACTIVATE TEST MODE COMPLETE", _UL, "6.8", 8),
    Kind(Type.RESET_POSITIONING, "RESET UE POSITIONING STORED INFORMATION", _DL, "6.9", 9, (_octet(_TECHNOLOGY),)),
    Kind(Type.MBMS_REQUEST, "UE TEST LOOP MODE C MBMS PACKET COUNTER REQUEST", _DL, "6.10", 9, (), Type.MBMS_RESPONSE),
    Kind(Type.MBMS_RESPONSE, "UE TEST LOOP MODE C MBMS PACKET COUNTER RESPONSE", _UL, "6.11", 9, _COUNTER),
    Kind(Type.UPDATE_LOCATION, "UPDATE UE LOCATION INFORMATION", _DL, "6.12", 10, _LOCATION),
    Kind(Type.PROSE_REQUEST, "UE TEST LOOP PROSE PACKET COUNTER REQUEST", _DL, "6.13", 12, (), Type.PROSE_RESPONSE),
    Kind(Type.PROSE_RESPONSE, "UE TEST LOOP PROSE PACKET COUNTER RESPONSE", _UL, "6.14", 12, _PROSE),
    Kind(
        Type.SCPTM_REQUEST, "UE TEST LOOP MODE F SCPTM PACKET COUNTER REQUEST", _DL, "6.15", 13, (), Type.SCPTM_RESPONSE
    ),
    Kind(Type.SCPTM_RESPONSE, "UE TEST LOOP MODE F SCPTM PACKET COUNTER RESPONSE", _UL, "6.16", 13, _COUNTER),
    Kind(Type.ANTENNA_REQUEST, "ANTENNA INFORMATION REQUEST", _DL, "6.17", 14, (_CARRIER,), Type.ANTENNA_RESPONSE),
    Kind(Type.ANTENNA_RESPONSE, "ANTENNA INFORMATION RESPONSE", _UL, "6.18", 14, _ANTENNA),
    Kind(Type.SET_UL_REQUEST, "SET UL MESSAGE REQUEST", _DL, "6.19.1", 16, (_PRECONFIGURED,), Type.SET_UL_RESPONSE),
    Kind(Type.SET_UL_RESPONSE, "SET UL MESSAGE RESPONSE", _UL, "6.19.2", 16),
    *_procedure_5g(Type.ACTIVATE_BEAMLOCK, "ACTIVATE BEAMLOCK", "ACTIVATE BEAMLOCK COMPLETE", "6", 15, (_BEAMLOCK,)),
    *_procedure_5g(Type.DEACTIVATE_BEAMLOCK, "DEACTIVATE BEAMLOCK", "DEACTIVATE BEAMLOCK COMPLETE", "6", 15),
    *_procedure_5g(Type.NSSAI_DELETE_REQUEST, "NSSAI DELETE REQUEST", "NSSAI DELETE RESPONSE", "5.7", 15, _NSSAI),
    *_procedure_5g(Type.SET_UAI_REQUEST, "SET UAI REQUEST", "SET UAI RESPONSE", "5.8", 15, (_UAI,)),
    *_unconfirmed(0xA4, "SS-RSRPB REPORT", "5.5"),
    *_unconfirmed(0xAA, "UE TEST LOOP NR SIDELINK PACKET COUNTER", "5.9"),
    *_unconfirmed(0xAE, "ACTIVATE POWER LIMIT", "5.11.2"),
    *_unconfirmed(0xB0, "DEACTIVATE POWER LIMIT", "5.11.3"),
    *_unconfirmed(0xB2, "SET MUSIM UAI", "6"),
)
BY_TYPE = {kind.type: kind for kind in MESSAGES}
BY_NAME = {kind.name: kind for kind in MESSAGES}

IN_5GS: dict[int, Kind] = {
    Type.CLOSE: BY_TYPE[Type.CLOSE]._replace(layout=_close(_MODE_C_5GS), spec="38.509", clause="6.3.1"),
}
"""The messages that 5GS lays out differently."""

# The antenna test application (9.1.2) speaks UDP. Its messages have no TC header: the layout is the whole payload.
_APPLICATION_RESPONSE: Layout = (
    _octet(),
    Word(2, (Field("year", "Year", 11),)),
    _octet(Field("month", "Month", 4, highest=12)),
    _octet(Field("day", "Day", 5)),
    _octet(Field("hour", "Hour", 4)),
    _octet(Field("minute", "Minute", 6, highest=59)),
    Word(2, (Field("second", "Second", 16, unit="s", divisor=1000, highest=60_999),)),
    Word(2, ()),
    _POWER_AND_PHASE,
    Word(1, (), fixed=1),
    _POWER,
)
APPLICATION_REQUEST = BY_TYPE[Type.ANTENNA_REQUEST]._replace(clause="9.1.2", layout=(Word(2, (), fixed=3),))
APPLICATION_RESPONSE = BY_TYPE[Type.ANTENNA_RESPONSE]._replace(clause="9.1.2", layout=_APPLICATION_RESPONSE)
