"""How a logical channel is laid out, for whoever has to tell Wireshark."""

from typing import NamedTuple


class NrChannel(NamedTuple):
    """Each pair is the downlink, then the uplink."""

    drb: int
    am: bool
    rlc_sn_bits: tuple[int, int]
    pdcp_sn_bits: tuple[int, int]
