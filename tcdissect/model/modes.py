"""Makes the loop that a CLOSE UE TEST LOOP asks for."""

from typing import Any

from tcdissect.events import System
from tcdissect.model.bearers import Bearers
from tcdissect.model.control_plane import ModeGH, ModeI
from tcdissect.model.counting import ModeC, ModeCIn5gs, ModeF, MonitorD, ReceiveE, Transmitter
from tcdissect.model.loop import Loop
from tcdissect.model.mode_a import ModeA
from tcdissect.model.mode_b import ModeB
from tcdissect.model.procedures.unconfirmed import SIDELINK


def make_loop(fields: dict[str, Any], bearers: Bearers, system: System, by_at: bool) -> Loop:
    match fields:
        case {"mode": "A"}:
            return ModeA(fields["lb"], bearers)
        case {"mode": "B"}:
            return ModeB(fields["delay_s"], bearers)
        case {"mode": "C", "broadcast": broadcast}:
            return ModeCIn5gs(bool(broadcast), fields["mtch_lcid" if broadcast else "mrb_identity"])
        case {"mode": "C"}:
            return ModeC(fields["mbsfn_area"], fields["mch"], fields["lcid"])
        case {"mode": "D"}:
            return Transmitter("D") if fields["announce"] else MonitorD(fields["codes"])
        case {"mode": "E"}:
            v2x, doubt = bool(fields["v2x"]) or system == "5gs", SIDELINK if system == "5gs" else None
            return Transmitter("E", v2x, doubt) if fields["transmit"] else ReceiveE(v2x, fields["ids"], by_at, doubt)
        case {"mode": "F"}:
            return ModeF(fields["g_rnti"])
        case {"mode": "G" | "H"}:
            return ModeGH(fields["mode"], fields["rlc_sap"], fields["repetitions"], fields["delay_s"])
    return ModeI(bearers)
