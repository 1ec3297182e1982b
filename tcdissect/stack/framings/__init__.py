"""The framings in which test rigs and modems log their PDUs."""

from tcdissect.stack.context import Context
from tcdissect.stack.ip import Ip, LinkLayer
from tcdissect.stack.link import Link
from tcdissect.stack.s1 import S1


class Framings:
    def __init__(self, context: Context, s1: S1, ip: Ip) -> None:
        self._s1 = s1
        self._nas_log = Link(context, "nas-log", as_sent=False, vouched=False)

    def link_layer(self, link_type: int) -> LinkLayer | None:
        """What reads a link type that is not one of IP."""
        if link_type == 148:
            return lambda frame, time, data, cut: self._nas_log.nas(frame, time, None, data, cut)
        return self._s1.bare if link_type == 150 else None

    def udp(self, frame: int, time: float, source_port: int, port: int, payload: bytes, cut: int) -> bool:
        """Reads a UDP payload if it is in one of the framings."""
        return False

    def finish(self, frame: int, time: float) -> None:
        pass
