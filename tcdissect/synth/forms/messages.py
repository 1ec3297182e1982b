"""The RRC messages that LTE and NR both have. `rrc` and `nr_rrc` each fill in this table."""

from collections.abc import Callable
from typing import NamedTuple

from tcdissect.synth.pdcp import AsSecurity
from tcdissect.synth.view import Bearer, Handover, Subscriber


class RrcMessages(NamedTuple):
    request: Callable[[Subscriber, bool], bytes]
    """Given whether the UE is registered."""
    setup: Callable[[], bytes]
    setup_complete: Callable[[bytes], bytes]
    information_transfer: Callable[[bool, bytes], bytes]
    """Given whether it is uplink."""
    security_mode_command: Callable[[AsSecurity], bytes]
    security_mode_complete: Callable[[], bytes]
    add_bearers: Callable[[list[Bearer], bytes | None, bool], bytes]
    """Given the NAS message, and whether SRB2 comes with them."""
    reconfiguration_complete: Callable[[], bytes]
    handover_command: Callable[[Handover, int, list[Bearer]], bytes]
    """Given the new C-RNTI."""
    reestablishment_request: Callable[[int, int, AsSecurity], bytes]
    """Given the old C-RNTI and PCI."""
    reestablishment: Callable[[], bytes]
    reestablishment_complete: Callable[[], bytes]
    resume_bearers: Callable[[list[Bearer]], bytes]
    release: Callable[[], bytes]


def short_mac(security: AsSecurity, covered: bytes) -> tuple[int, int]:
    """The shortMAC-I of a re-establishment, with all other inputs set to ones (5.3.7.4 of both specifications)."""
    return int.from_bytes(security.mac(0xFFFFFFFF, 31, True, covered)[2:]), 16
