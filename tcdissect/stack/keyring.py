"""The keys that the user gave, and those derived from them while a capture is read."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from tcdissect.hexinput import parse_hex

_MOST_DERIVED = 100_000
_COUNT_SEARCHES = 32
"""Searches for a high NAS COUNT in one run. With a key that fits no UE, each is time lost."""


@dataclass(frozen=True)
class Keys:
    k: bytes | None = field(default=None, repr=False)
    opc: bytes | None = field(default=None, repr=False)
    op: bytes | None = field(default=None, repr=False)
    kasme: bytes | None = field(default=None, repr=False)
    kamf: bytes | None = field(default=None, repr=False)
    imsi: str | None = None
    """KAMF depends on it, and a 5GS capture need not show it."""

    @classmethod
    def parse(cls, imsi: str | None = None, **given: str | bytes | None) -> "Keys":
        """Takes each key as octets or as hexadecimal. Raises ValueError, which never quotes a key."""
        keys = {}
        for name, value in given.items():
            if not value:
                continue
            size = 32 if name in ("kasme", "kamf") else 16
            try:
                keys[name] = parse_hex(value) if isinstance(value, str) else value
                if len(keys[name]) != size:
                    raise ValueError(f"it has {2 * len(keys[name])} digits")
            except ValueError as error:
                raise ValueError(f"--{name} takes {2 * size} hexadecimal digits, and {error}") from None
        if "op" in keys and "opc" in keys:
            raise ValueError("give --op or --opc, not both: OPc is derived from OP")
        digits = imsi.strip().removeprefix("imsi-") if imsi else None
        if digits is not None and not re.fullmatch(r"[0-9]{6,15}", digits):
            raise ValueError("--imsi takes the 6 to 15 digits of an IMSI")
        return cls(imsi=digits, **keys)


class Derived(NamedTuple):
    """One proven key, for `tcdissect keys` alone."""

    ue: str
    frame: int
    name: str
    """Such as `KASME`, `KAMF`, `KNASenc`, `KeNB`, `KgNB` or `KUPenc`."""
    key: bytes
    note: str = ""
    ue_tag: int | None = None
    """Access stratum keys: the UE id that the frames carry, by which Wireshark looks keys up."""


class Keyring:
    def __init__(self, given: Keys) -> None:
        self.given = given
        self.derived: list[Derived] = []
        self.plmns: dict[bytes, None] = {}
        """The networks that the capture names, as NAS codes them. KASME and KAMF depend on the serving one."""
        self.challenged_in_vain = False
        """An authentication in the capture has fitted no key."""
        self.carried: dict[str, bytes] = {}
        """The latest keys that the capture itself carries: `CK`, `IK`, `KNASenc`, `KNASint`, `KRRCenc`, `KRRCint`,
        `KUPenc`. Like any other key, they are proven before use."""
        self._count_searches = 0

    def may_search_counts(self) -> bool:
        self._count_searches += 1
        return self._count_searches <= _COUNT_SEARCHES

    def record(self, derived: Derived) -> None:
        if len(self.derived) < _MOST_DERIVED:
            self.derived.append(derived)

    def answer(self, rand: bytes, autn: bytes) -> tuple[bytes, bytes] | None:
        """CK and IK for a challenge, from the first USIM that its AUTN proves."""
        from tcdissect.security import usim

        given = self.given
        for k in dict.fromkeys((given.k or usim.TEST_K, usim.TEST_K)):
            opc = given.opc or (given.op and usim.opc_of(k, given.op))
            if vector := (opc and usim.milenage(k, opc, rand, autn)) or usim.xor(k, rand, autn):
                return vector.ck, vector.ik
        self.challenged_in_vain = True
        return None
