"""Makes the loop that a CLOSE UE TEST LOOP asks for."""

from typing import Any

from tcdissect.model.bearers import Bearers
from tcdissect.model.control_plane import ModeGH, ModeI
from tcdissect.model.counting import ModeC, ModeF, MonitorD, ReceiveE, Transmitter
from tcdissect.model.loop import Loop
from tcdissect.model.mode_a import ModeA
from tcdissect.model.mode_b import ModeB


def make_loop(fields: dict[str, Any], bearers: Bearers) -> Loop:
    match fields:
        case {"mode": "A"}:
            return ModeA(fields["lb"], bearers)
        case {"mode": "B"}:
            return ModeB(fields["delay_s"], bearers)
        case {"mode": "C"}:
            return ModeC(fields["mbsfn_area"], fields["mch"], fields["lcid"])
        case {"mode": "D"}:
            return Transmitter("D") if fields["announce"] else MonitorD(fields["codes"])
        case {"mode": "E"}:
            return Transmitter("E", fields["v2x"]) if fields["transmit"] else ReceiveE(fields["v2x"], fields["ids"])
        case {"mode": "F"}:
            return ModeF(fields["g_rnti"])
        case {"mode": "G" | "H"}:
            return ModeGH(fields["mode"], fields["rlc_sap"], fields["repetitions"], fields["delay_s"])
    return ModeI(bearers)
