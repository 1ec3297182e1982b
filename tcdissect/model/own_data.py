"""What a UE in test mode may send while no loop is closed (5.3.2.3)."""

from tcdissect.events import Data, Rat, Sdu
from tcdissect.model import packet, releases
from tcdissect.model.addresses import Addresses, is_configuration
from tcdissect.model.loop import Ban
from tcdissect.model.procedures.unconfirmed import OWN_DATA

_REASON = "in test mode with no loop closed the UE sends nothing but address configuration"
_WITH_NR = Ban(f"an LTE UE would have to keep it to itself, and {OWN_DATA.reason}", OWN_DATA.clause, mild=True)


def ban_in_test_mode(
    uplink: Data, addresses: Addresses | None, uses_nr: bool, rat: Rat, release: int, in_flight: float
) -> Ban | None:
    """`addresses` are those of the uplink's PDN connection, if the capture shows it."""
    if type(uplink) is not Sdu or (addresses and not addresses.is_ip):
        return None
    parsed = packet.parse(uplink.data)
    if uses_nr:
        return None if parsed and is_configuration(parsed) else _WITH_NR
    early = release < releases.SHALL_NOT_SEND_FROM
    if rat not in ("eutra", "nb-iot") or (early and addresses and not addresses.all_by_nas):
        return None
    if parsed and (addresses.allows(uplink.time, parsed, in_flight) if addresses else is_configuration(parsed)):
        return None
    return Ban(_REASON, "5.3.2.3", mild=early)
