"""What differs between EPS and 5GS NAS. Security, COUNTs and the telling apart of UEs are written against this."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from tcdissect.events import System
from tcdissect.stack.keyring import Keys
from tcdissect.stack.nas.header import Protected


class MobileIdentity(NamedTuple):
    name: str | None
    """`imsi-...`, or a temporary identity. None where it is concealed."""
    plmns: tuple[bytes, ...] = ()
    """The networks that it names."""
    anew: bool = False
    """The UE attaches or registers with it, so it may be another UE than the connection's so far."""

    @property
    def permanent(self) -> bool:
        return bool(self.name and self.name.startswith("imsi-"))


class Challenge(NamedTuple):
    """An AUTHENTICATION REQUEST. One by EAP has no RAND or AUTN of its own."""

    rand: bytes = b""
    autn: bytes = b""
    abba: bytes = b""


class RootKey(NamedTuple):
    """KASME or KAMF, from which the NAS keys and the base station's key come."""

    key: bytes
    above: tuple[tuple[str, bytes], ...] = ()
    """The keys that it was derived from, by name."""


class NasSystem(ABC):
    name: System
    specification: str
    keys_clause: str
    """Where its key hierarchy is laid down."""
    bearer: int
    """The BEARER input of the algorithms."""
    root_name: str
    ciphering_name: str
    integrity_name: str
    start: str
    """What a UE's first procedure is called."""

    @abstractmethod
    def goes_up(self, message: bytes) -> bool | None:
        """The direction that a plain message's type implies, if it implies one."""

    @abstractmethod
    def is_plausible(self, message: bytes, uplink: bool | None) -> bool:
        """Whether these octets have the form of a plain message."""

    @abstractmethod
    def is_mobility_management(self, message: bytes) -> bool:
        """Whether this starts as a plain EMM or 5GMM message does."""

    @abstractmethod
    def identity(self, message: bytes) -> MobileIdentity | None:
        """The identity that a message presents or assigns."""

    @abstractmethod
    def challenge(self, message: bytes) -> Challenge | None: ...

    @abstractmethod
    def selected_algorithms(self, message: bytes) -> tuple[int, int] | None:
        """The ciphering and integrity algorithms of a SECURITY MODE COMMAND."""

    @abstractmethod
    def containers(self, message: Protected) -> list[tuple[int, int]]:
        """Where the ciphered parts start and end in an initial message, whose other parts are in clear."""

    @abstractmethod
    def given_key(self, given: Keys) -> bytes | None: ...

    @abstractmethod
    def root_keys(
        self, ck: bytes, ik: bytes, challenge: Challenge, plmn: bytes, supis: Iterable[str]
    ) -> Iterator[RootKey]:
        """What an authentication yields in this serving network, for each subscriber that the UE may be."""

    @abstractmethod
    def base_station_key(self, root: bytes, uplink_count: int) -> bytes:
        """KeNB or KgNB."""
