"""What a request needs: the branches that leave the UE's behaviour unspecified, and what is only assumed."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tcdissect import tc
from tcdissect.model import releases
from tcdissect.model.loop import UNKNOWN_MODE, Phase
from tcdissect.model.mode_a import MAX_ENTITIES
from tcdissect.model.outputs import Assumed, Unspecified
from tcdissect.model.procedures import unconfirmed
from tcdissect.model.procedures.activation import TestMode
from tcdissect.model.procedures.unconfirmed import Point
from tcdissect.tc import Type

if TYPE_CHECKING:
    from tcdissect.model.ue import ReferenceUe

MODES_IN_5GS = "ABCE"
COUNTER_REQUESTS: dict[int, tuple[str, str]] = {
    Type.MBMS_REQUEST: ("C", "5.6.1.3"),
    Type.PROSE_REQUEST: ("DE", "5.7.1.3"),
    Type.SCPTM_REQUEST: ("F", "5.8.1.3"),
}
"""The modes whose counters each reads, and the clause."""
_NEED_TEST_MODE = "ABCF"
_NEED_CONNECTION: dict[int, str] = {
    Type.SET_UL_REQUEST: "5.10.3",
    Type.NSSAI_DELETE_REQUEST: "38.509 5.7.3",
    Type.SET_UAI_REQUEST: "38.509 5.8.3",
}
_ONLY_IN_LTE = (Type.PROSE_REQUEST, Type.SCPTM_REQUEST, Type.ANTENNA_REQUEST)
_MOST_CODES, _MOST_IDS = 400, 16  # 7.2


def unspecified(ue: ReferenceUe, message: tc.Message, by_at: bool) -> Unspecified | None:
    """The branch that a well-formed request enters, if it enters one."""
    assert message.kind is not None
    kind = message.kind.type
    if by_at and ue.release < releases.AT_COMMANDS_FROM:
        return Unspecified(f"these AT commands exist only from release {releases.AT_COMMANDS_FROM}", "5.3.2.3")
    if lacking := releases.lacks(ue.release, message):
        return Unspecified(f"{lacking}, and the UE is of release {ue.release}", message.kind.cited)
    if kind == Type.ACTIVATE and not by_at and message.fields["mode"] not in "GH" and ue.bearers.has_default:
        bearer = "a PDU session" if ue.system == "5gs" else "a default EPS bearer"
        return Unspecified(f"ACTIVATE TEST MODE came after {bearer} was active", "5.3.2.3")
    if kind == Type.DEACTIVATE and ue.test_mode is TestMode.OFF:
        if ue.release >= releases.DEACTIVATE_NEEDS_TEST_MODE_FROM:
            return Unspecified("DEACTIVATE TEST MODE came while test mode was not active", "5.3.3.3")
    if kind == Type.CLOSE:
        return _closing(ue, message)
    if kind in _NEED_CONNECTION and ue.idle:
        return Unspecified(f"{message.name} came with no RRC connection", _NEED_CONNECTION[kind])
    if kind == Type.SET_UL_REQUEST and not message.fields["use_preconfigured"]:
        return Unspecified("SET UL MESSAGE REQUEST does not set E0", "5.10.3")
    return None


def _closing(ue: ReferenceUe, message: tc.Message) -> Unspecified | None:
    mode = message.fields["mode"]
    if ue.system == "5gs" and mode not in MODES_IN_5GS:
        return Unspecified(f"CLOSE UE TEST LOOP selects mode {mode}, and 5GS has only A, B, C and E", "38.509 5.3.2.0")
    if len(message.fields.get("codes", ())) > _MOST_CODES or len(message.fields.get("ids", ())) > _MOST_IDS:
        return Unspecified(f"mode {mode} is given more identities to monitor than a UE need hold", "5.4.2.3")
    if obstacle := _obstacle(ue, mode):
        return Unspecified(f"CLOSE UE TEST LOOP for mode {mode} came {obstacle}", "5.4.2.3")
    return too_many_pdns(ue) if mode == "B" else None


def _obstacle(ue: ReferenceUe, mode: str) -> str | None:
    """5.4.2.3."""
    loop, bearers = ue.loop, ue.bearers
    if loop and not loop.void and loop.phase is not Phase.OPENING and not (loop.mode == mode and mode in "GHI"):
        return f"while mode {loop.mode} was closed"
    if mode in _NEED_TEST_MODE and ue.test_mode is TestMode.OFF:
        return "while test mode was not active"
    if bearers.unsure:
        return None
    usable = sum(drb.bidirectional for drb in bearers.drbs.values())
    if mode == "A" and bearers.drbs_shown and not usable:
        return "with no bidirectional DRB established"
    if mode == "A" and usable > MAX_ENTITIES:
        return f"with more than {MAX_ENTITIES} DRBs established"
    if mode in "AB" and ue.registration_seen and bearers.is_empty:
        return f"with no {'QoS flow' if ue.system == '5gs' else 'EPS bearer'} established"
    return None


def too_many_pdns(ue: ReferenceUe) -> Unspecified | None:
    """What rules mode B out in the early releases (5.1)."""
    if ue.release >= releases.SEVERAL_PDNS_FROM or ue.system == "5gs":
        return None
    if len({context.default for context in ue.bearers.contexts.values()}) < 2:
        return None
    return Unspecified(f"mode B was used with more than one PDN connection in release {ue.release}", "5.1")


def answer_in_doubt(ue: ReferenceUe, message: tc.Message, by_at: bool) -> Point | None:
    """The unconfirmed point on which it turns whether this request is owed an answer."""
    assert message.kind is not None
    kind = message.kind.type
    if ue.system == "5gs" and kind in _ONLY_IN_LTE and not by_at:
        return unconfirmed.LTE_PROCEDURE
    if ue.system == "eps" and message.kind.spec == "38.509" and not any(d.nr for d in ue.bearers.drbs.values()):
        return unconfirmed.NR_PROCEDURE
    if kind == Type.ACTIVATE_BEAMLOCK and not any(message.fields.values()):
        return unconfirmed.NO_BEAM
    if ue.system == "5gs" and message.fields.get("mode", UNKNOWN_MODE) == "E":
        return unconfirmed.SIDELINK
    return None


def nr_bit_misfits(ue: ReferenceUe, entries: list[dict[str, int]]) -> bool:
    """In a run with no NR bearer the bit is a reserved one of LTE, and is ignored."""
    drbs = ue.bearers.drbs
    if ue.system == "5gs":
        return not all(entry["nr_drb"] for entry in entries)
    shown = [(entry["nr_drb"], drbs[entry["drb_identity"]]) for entry in entries if entry["drb_identity"] in drbs]
    return any(drb.nr for drb in drbs.values()) and any(bit != drb.nr for bit, drb in shown if not drb.assumed)


def assumptions(ue: ReferenceUe, mode: str, message: tc.Message) -> list[Assumed]:
    """What a loop's verdict rests on, where the capture does not show all of the bearers' set-up."""
    bearers, in_5gs = ue.bearers, ue.system == "5gs"
    if mode == "A" and message.fields["lb"] and any(drb.assumed for drb in bearers.drbs.values()):
        guess = "DRB n is taken to serve the nth PDU session" if in_5gs else "each is taken to be its EPS bearer less 4"
        clause = "38.509 5.3.2" if in_5gs else "36.508 4.8.2.1.7"
        return [Assumed(f"the capture lacks DRB identities, so {guess}", clause)]
    if mode not in "BI" or in_5gs:
        return []
    if bearers.has_hidden_filters:
        return [Assumed("not all TFTs can be known, so a packet may return on any bearer, or on none", "5.4.4.2")]
    if not (bearers.has_default or bearers.requested):
        return [Assumed("the capture shows no default bearer: any bearer is right, and no TFT discards", "5.4.4.2")]
    return []
