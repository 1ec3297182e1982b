"""What Wireshark has to be told to read the user data of a radio capture, as preferences and rows of its tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from tcdissect.stack.channels import NrChannel
from tcdissect.wireshark.keys import TABLE, Connection

_CHANNEL_TABLE, _ITS_LCIDS = "drb_bearerconfig", range(4, 33)
_RLC_ANALYSIS = ("rlc-lte.do_sequence_analysis_am", "rlc-lte.do_sequence_analysis")


class Radio:
    """Wireshark keeps one set of keys for each UE id. Where several fit, `frame` and `ue` say which matters."""

    def __init__(self, found: Sequence[Connection], scg: Mapping[int, NrChannel], frame: int, ue: str | None) -> None:
        def fitness(connection: Connection) -> tuple[bool, bool, int]:
            return connection.ue == ue, connection.frame <= frame, -abs(frame - connection.frame)

        best = {(connection.table, connection.tag): connection for connection in sorted(found, key=fitness)}
        self.chosen = sorted(best.values(), key=lambda connection: connection.frame)
        self.left_out = len(found) - len(best)
        self._found = found
        self._scg = {lcid: channel for lcid, channel in scg.items() if lcid in _ITS_LCIDS}

    def preferences(self) -> dict[str, str]:
        preferences = {name: value for connection in self.chosen for name, value in connection.preferences.items()}
        if any(one.table == TABLE and self._first_like(one) is not one for one in self.chosen):
            # RLC has started anew since. Wireshark would take its PDUs for repetitions, and decipher none of them.
            preferences |= dict.fromkeys(_RLC_ANALYSIS, "No-Analysis")
        if self._scg:
            down, up = next(iter(self._scg.values())).pdcp_sn_bits  # Wireshark has one length for all bearers.
            preferences["mac-nr.lcid_to_drb_mapping_source"] = "From static table"
            preferences["rlc-nr.call_pdcp_for_dl_drb"] = f"{down}-bit SN"
            preferences["rlc-nr.call_pdcp_for_ul_drb"] = f"{up}-bit SN"
        return preferences

    def tables(self) -> dict[str, list[str]]:
        tables: dict[str, list[str]] = {}
        for connection in self.chosen:
            tables.setdefault(connection.table, []).append(self._with_first_rrc_keys(connection).row)
        for lcid, channel in self._scg.items():
            down, up = (f"{'AM' if channel.am else 'UM'}, SN Len={bits}" for bits in channel.rlc_sn_bits)
            tables.setdefault(_CHANNEL_TABLE, []).append(f'"LCID {lcid}","{channel.drb}","{up}","{down}"')
        return tables

    def _with_first_rrc_keys(self, chosen: Connection) -> Connection:
        """Wireshark reads no DRB unless it has deciphered the RRC message that set it up, before any handover."""
        rrc_keys = {name: key for name, key in self._first_like(chosen).keys.items() if name.startswith("KRRC")}
        return replace(chosen, keys=chosen.keys | rrc_keys)

    def _first_like(self, chosen: Connection) -> Connection:
        return next(one for one in self._found if (one.ue, one.table, one.tag) == (chosen.ue, chosen.table, chosen.tag))
