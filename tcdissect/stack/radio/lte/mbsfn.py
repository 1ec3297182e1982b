"""Which MBSFN area and MCH a subframe belongs to, from SIB13 and MCCH (TS 36.331 5.8.2 and 6.3.7)."""

from typing import Any, NamedTuple

from tcdissect.stack.radio.lte import rrc
from tcdissect.stack.radio.lte.rrc import Fields

_FDD_SUBFRAMES, _TDD_SUBFRAMES = (1, 2, 3, 6, 7, 8), (3, 4, 7, 8, 9, -1)
"""The subframes that the six bits of an allocation stand for."""
_SYSTEM_MESSAGES = 32

Place = tuple[int | None, int | None]
"""An MBSFN area and an MCH in it."""


class _Area(NamedTuple):
    message: bytes
    channels: list[set[int]]
    """The logical channels of each MCH."""
    ends: list[int]
    """The last of the area's subframes in each period that each MCH has."""
    patterns: list[Any]
    period: int


def _number(name: str) -> int:
    """The number in a name such as `rf32`."""
    return int("".join(filter(str.isdigit, name.partition("-")[0])) or 1)


class Mbsfn:
    def __init__(self) -> None:
        self.tdd = False
        self._unread: dict[bytes, None] = {}
        self._announced: dict[int, Fields] = {}
        self._areas: dict[int | None, _Area] = {}

    def system_information(self, message: bytes) -> None:
        """Keeps a message that may hold SIB13. It is decoded only if an MCH turns up."""
        self._unread[message] = None
        if len(self._unread) > _SYSTEM_MESSAGES:
            del self._unread[next(iter(self._unread))]

    def _allocated(self, bits: tuple[int, int], first_frame: int, subframe: int) -> bool:
        """Whether a bitmap with six bits for each frame from `first_frame` on holds that subframe."""
        subframes = _TDD_SUBFRAMES if self.tdd else _FDD_SUBFRAMES
        frame, within = divmod(subframe - 10 * first_frame, 10)
        at = 6 * frame + subframes.index(within) if within in subframes else -1
        return 0 <= at < bits[1] and bool(bits[0] >> bits[1] - 1 - at & 1)

    def area_of_mcch(self, subframe: int | None) -> int | None:
        while self._unread:
            message = rrc.decode(rrc.BCCH, self._unread.popitem()[0])
            for area in map(Fields, message.fields.items("mbsfn-AreaInfoList") if message else ()):
                self._announced[area.get("mbsfn-AreaId")] = area
        fitting = list(self._announced)
        if len(fitting) > 1 and subframe is not None:
            fitting = [identity for identity, area in self._announced.items() if self._carries_mcch(area, subframe)]
        return fitting[0] if len(fitting) == 1 else None

    def _carries_mcch(self, area: Fields, subframe: int) -> bool:
        period, bits = _number(area.get("mcch-RepetitionPeriod")), area.get("sf-AllocInfo")
        return self._allocated(bits, area.get("mcch-Offset"), subframe % (10 * period))

    def configure(self, area: int | None, octets: bytes) -> None:
        """Takes the MBSFNAreaConfiguration of an area."""
        if area in self._areas and self._areas[area].message == octets:
            return
        message = rrc.decode(rrc.MCCH, octets)
        if message and message.kind == "mbsfnAreaConfiguration":
            fields = message.fields
            mchs = [Fields(mch) for mch in (*fields.items("pmch-InfoList"), *fields.items("pmch-InfoListExt"))]
            if area is not None:
                self._areas.pop(None, None)
            self._areas[area] = _Area(
                octets,
                [set(mch.all("logicalChannelIdentity")) for mch in mchs],
                [mch.get("sf-AllocEnd") for mch in mchs],
                fields.get("commonSF-Alloc"),
                _number(fields.get("commonSF-AllocPeriod")),
            )

    def _carriers(self, lcid: int) -> list[Place]:
        return [
            (identity, mch)
            for identity, area in self._areas.items()
            for mch, channels in enumerate(area.channels)
            if lcid in channels
        ]

    def place(self, lcid: int, subframe: int | None) -> tuple[Place, bool]:
        """Where an MTCH PDU belongs, as far as is known, and whether other MCHs use its logical channel too."""
        places = self._carriers(lcid)
        shared = len(places) > 1
        if shared and subframe is not None:
            places = [(area, mch) for area, mch in places if self._mch_at(self._areas[area], subframe) == mch]
        return places[0] if len(places) == 1 else (None, None), shared

    def _mch_at(self, area: _Area, subframe: int) -> int | None:
        if not self._belongs(area, subframe):
            return None
        start = subframe - subframe % (10 * area.period)
        index = sum(self._belongs(area, earlier) for earlier in range(start, subframe))
        return next((mch for mch, end in enumerate(area.ends) if index <= end), None)

    def _belongs(self, area: _Area, subframe: int) -> bool:
        for pattern in area.patterns:
            period = 10 * _number(pattern["radioframeAllocationPeriod"])
            since = (subframe - 10 * pattern["radioframeAllocationOffset"]) % period
            if self._allocated(pattern["subframeAllocation"][1], 0, since):
                return True
        return False
