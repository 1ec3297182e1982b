"""Ciphering and integrity of one DRB under one key (TS 38.323 5.8, 5.9), and the proof that they are read right."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from tcdissect.security import algorithms
from tcdissect.security.kdf import Purpose
from tcdissect.stack.radio.hand_up import starts_alike
from tcdissect.stack.radio.keys import MAC_OCTETS, AsKeys
from tcdissect.stack.radio.lte.pdcp import header_octets
from tcdissect.stack.radio.nr.setup import PdcpSetup
from tcdissect.stack.radio.plaintext import is_ip

Cipher = Callable[[int, bytes], bytes]

_SAMPLES, _SEARCH_AT = 64, (1, 2, 8, 64)
_ECHO_PROOF, _IP_HEADER = 8, 60
_HYPERFRAMES, _FULL_SEARCHES = 64, 6
_SDAP_TRIALS, _FIRST_DOWNLINKS = 8, 64


class Opened(NamedTuple):
    sdu: bytes
    """With its SDAP header, if it has one."""
    intact: bool | None
    """Whether its MAC-I holds. None where it has none, or no key checks it."""


class _Sample(NamedTuple):
    uplink: bool
    number: int
    pdu: bytes


class Protection:
    """A key is used once something has proven it: a MAC-I on an SRB, an IP header, or an echo."""

    def __init__(self, keys: AsKeys, setup: PdcpSetup) -> None:
        self._keys, self.setup = keys, setup
        self.settled = False
        self.ciphers: dict[bool, Cipher] = {}
        """By direction. It is empty where the capture holds plaintext."""
        self._check: tuple[int, bytes] | None = None
        self.verified = False
        """A MAC-I has held, so one that does not is the sender's doing."""
        self.current = True
        """The connection's keys are still those of this bearer."""
        self._samples: deque[_Sample] = deque(maxlen=_SAMPLES)
        self._noted = [0, 0]
        self._holds_ip = False
        self._shift = [0, 0]
        """By direction: how far the sender's COUNT is ahead of ours, after a loss of whole cycles."""
        self._searches = 0
        self._sdap_ciphered = False
        self._sdap_trials = _SDAP_TRIALS
        self._downlink_starts: deque[bytes] = deque(maxlen=2 * _FIRST_DOWNLINKS)
        self._starts_wanted = _FIRST_DOWNLINKS

    def why_not(self) -> str:
        return self._keys.why_not()

    def clear_octets(self, uplink: bool) -> int:
        """How much of a PDU is not ciphered."""
        sdap = self.setup.has_sdap_header(uplink) and not (uplink and self._sdap_ciphered)
        return header_octets(self.setup.sn_bits[uplink]) + sdap

    def is_simple(self, uplink: bool) -> bool:
        """Whether `ciphers` is all that the next PDU needs."""
        return self.settled and not self.setup.integrity and not self._shift[uplink] and not self._tries_sdap

    # Proof

    def note(self, frame: int, uplink: bool, count: int, pdu: bytes) -> None:
        """Weighs a PDU as it arrives, until the protection is settled."""
        self._samples.append(_Sample(uplink, count, pdu))
        self._noted[uplink] += 1
        if self.current and self.setup.ciphered and self._keys.ciphering != 0:
            if self._reads({}, len(self._samples) - 1):
                self._settle(frame, {})
            elif not self._keys.user_key and not self._logged_plain and self._noted[uplink] in _SEARCH_AT:
                self._keys.prove_by_data(frame, lambda algorithm, key: self._reads(self._ciphers(algorithm, key), 0))
        self.settle(frame)

    def settle(self, frame: int) -> bool:
        keys = self._keys
        if not self.settled and self.current:
            ciphers = self._ciphers(keys.ciphering, keys.user_key) if keys.ciphering and keys.user_key else {}
            if keys.ciphering == 0 or not self.setup.ciphered:
                self._settle(frame, {})
            elif self._logged_plain:  # A log may hold its SRBs as plaintext, and yet its DRBs as sent.
                self._settle(frame, ciphers if ciphers and self._reads(ciphers, 0) else {})
            elif ciphers:
                self._settle(frame, ciphers)
        return self.settled

    @property
    def _logged_plain(self) -> bool:
        return any(self._keys.plain.values())

    def _ciphers(self, algorithm: int, key: bytes) -> dict[bool, Cipher]:
        make = partial(algorithms.BearerCipher, algorithm, key, self.setup.drb - 1 & 0x1F)
        return {uplink: make(not uplink).apply for uplink in (False, True)}

    def _reads(self, ciphers: dict[bool, Cipher], first: int) -> bool:
        """Whether a sample from `first` on is an IP packet under these ciphers, or starts like one of the other way."""
        starts: dict[bytes, bool] = {}
        for index, (uplink, count, pdu) in enumerate(self._samples):
            header, clear = header_octets(self.setup.sn_bits[uplink]), self.clear_octets(uplink)
            body = pdu[clear : clear + _IP_HEADER]
            sdu = pdu[header:clear] + (ciphers[uplink](count, body) if ciphers else body)
            if index >= first and self._is_ip(uplink, sdu, len(pdu) - header):
                return True
            for start in (sdu[:_ECHO_PROOF], sdu[clear - header :][:_ECHO_PROOF]):
                if len(start) == _ECHO_PROOF and starts.setdefault(start, uplink) != uplink:
                    return True
        return False

    def _is_ip(self, uplink: bool, sdu: bytes, size: int) -> bool:
        size -= MAC_OCTETS * self.setup.integrity
        return is_ip(sdu, size) or (self.setup.has_sdap_header(uplink) and is_ip(sdu[1:], size - 1))

    def _settle(self, frame: int, ciphers: dict[bool, Cipher]) -> None:
        keys, self.settled, self.ciphers = self._keys, True, ciphers
        self._samples.clear()
        if self.setup.integrity and keys.root_key and keys.integrity in (1, 2, 3):
            assert keys.integrity is not None
            key = keys.hierarchy.algorithm_key(keys.root_key, Purpose.UP_INT, keys.integrity)
            self._check = keys.integrity, key
            keys.record(frame, "KUPint", key, f"{keys.hierarchy.letter}IA{keys.integrity}")

    # PDUs

    def open(self, uplink: bool, count: int, pdu: bytes) -> Opened:
        count += self._shift[uplink]
        header, clear = header_octets(self.setup.sn_bits[uplink]), self.clear_octets(uplink)
        if self.ciphers:
            pdu = pdu[:clear] + self.ciphers[uplink](count, pdu[clear:])
        if not self.setup.integrity:
            return Opened(pdu[header:], None)
        signed, mac, intact = pdu[:-MAC_OCTETS], pdu[-MAC_OCTETS:], None
        if self._check and (self.verified or any(mac)):  # A log may be written before the MAC-I is.
            intact = mac == algorithms.mac(*self._check, count, self.setup.drb - 1 & 0x1F, not uplink, signed)
            self.verified |= intact
        return Opened(signed[header:], intact)

    def learn(self, uplink: bool, count: int, pdu: bytes) -> None:
        """Notes from a PDU that is about to be opened what will help with later ones."""
        if self.ciphers and not self._holds_ip:
            self._holds_ip = self._proves(uplink, count, pdu)
        if not self._tries_sdap:
            return
        if not uplink:
            if self._starts_wanted:
                self._starts_wanted -= 1
                self._downlink_starts.append(self.open(False, count, pdu).sdu[:_ECHO_PROOF])
            return
        self._sdap_trials -= 1
        for _ in range(2):  # As it was, then the other way. With no proof, it ends as it was.
            start = self.open(True, count, pdu).sdu[:_ECHO_PROOF]
            echoes = len(start) > 1 and any(starts_alike(start, other) for other in self._downlink_starts)
            if echoes or self._proves(True, count, pdu):
                self._sdap_trials = 0
                return
            self._sdap_ciphered = not self._sdap_ciphered

    def loop_may_change(self) -> None:
        """Below SDAP, a UE adds no header. Whether its PDCP then leaves the first octet in clear is not specified."""
        self._sdap_trials, self._starts_wanted = _SDAP_TRIALS, _FIRST_DOWNLINKS

    @property
    def _tries_sdap(self) -> bool:
        return bool(self._sdap_trials and self.ciphers) and self.setup.has_sdap_header(True)

    def _proves(self, uplink: bool, count: int, pdu: bytes) -> bool:
        sdu, intact = self.open(uplink, count, pdu)
        return bool(intact) or self._is_ip(uplink, sdu, len(sdu) + MAC_OCTETS * self.setup.integrity)

    def resynchronize(self, uplink: bool, count: int, pdu: bytes, in_doubt: bool) -> bool:
        """After a loss, finds the HFN under which this PDU proves itself. False if `in_doubt`, and none does."""
        if not (self.ciphers or self._check) or not (in_doubt or self._holds_ip or self.verified):
            return True
        cycle = 1 << self.setup.sn_bits[uplink]
        self._searches += 1
        for hyperframes in range(-1, _HYPERFRAMES) if self._searches <= _FULL_SEARCHES else (0,):
            if self._proves(uplink, count + hyperframes * cycle, pdu):
                self._shift[uplink] += hyperframes * cycle
                self._searches = 0
                return True
        return not (in_doubt and self.ciphers)
