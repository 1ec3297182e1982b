"""Where a UE's KASME or KAMF may come from, and what to tell the user when none fits."""

from collections import deque
from collections.abc import Iterator

from tcdissect.stack.keyring import Keyring
from tcdissect.stack.nas.system import Challenge, MobileIdentity, NasSystem, RootKey

_TEST_PLMN = bytes.fromhex("00f110")
_TEST_IMSIS = ("001010123456063", "001010123456789")
"""That of 3GPP's test suites, and the one that most other test USIMs have."""
_CHALLENGES = 7
"""As many as there are key set identifiers. A SECURITY MODE COMMAND may name any of them (TS 24.301 5.4.3.2)."""

NO_KEY_FITS = "no key fits the authentication. Give the USIM's key with --k, and for Milenage --opc or --op"
BY_EAP = "the UE was authenticated by EAP-AKA', whose keys are not derived. Give --kamf, or run with 5G AKA"
EAP_CLAUSE = "33.501 6.1.3.1"
_NO_SUPI = (
    "the keys derived from the authentication do not verify. KAMF depends on the IMSI, which the capture does not "
    "show: give it with --imsi, or give --kamf"
)


class Authentications:
    """What the capture shows of one UE's authentications in one system."""

    def __init__(self, system: NasSystem) -> None:
        self._system = system
        self._challenges: deque[Challenge] = deque(maxlen=_CHALLENGES)
        self._plmns: dict[bytes, None] = {}
        """Identities that the serving network may have."""
        self.imsi: str | None = None

    @property
    def by_eap(self) -> bool:
        return bool(self._challenges) and not self._challenges[-1].rand

    def add(self, challenge: Challenge) -> None:
        if challenge in self._challenges:
            self._challenges.remove(challenge)
        self._challenges.append(challenge)

    def learn(self, identity: MobileIdentity) -> None:
        self._plmns = dict.fromkeys([*identity.plmns, *self._plmns][:8])

    def take_over(self, other: "Authentications") -> None:
        self._plmns |= other._plmns
        for challenge in other._challenges:
            self.add(challenge)

    def root_keys(self, keyring: Keyring) -> Iterator[RootKey]:
        """Unproven candidates, the latest authentication's first, and last the key that the user gave."""
        given, carried = keyring.given, keyring.carried
        imsis = dict.fromkeys(filter(None, (self.imsi, given.imsi, *(() if self.imsi else _TEST_IMSIS))))
        for challenge in reversed(self._challenges):
            answers = [keyring.answer(challenge.rand, challenge.autn)] if challenge.rand else []
            if "CK" in carried and "IK" in carried:
                answers.append((carried["CK"], carried["IK"]))
            for ck, ik in filter(None, answers):
                for plmn in {**self._plmns, **keyring.plmns, _TEST_PLMN: None}:
                    yield from self._system.root_keys(ck, ik, challenge, plmn, imsis)
        if key := self._system.given_key(given):
            yield RootKey(key)

    def why_none_fits(self, keyring: Keyring, any_proven: bool) -> str:
        """The cause and the next step."""
        name, start = self._system.root_name, self._system.start
        option = f"--{name.lower()}"
        if self._system.given_key(keyring.given) and not any_proven:
            return f"{option} does not fit. Give the {name} of this run, or capture from the {start} on and give --k"
        if self.by_eap:
            return BY_EAP
        if not self._challenges:
            if keyring.challenged_in_vain:  # With no key, a UE that returns from idle cannot be told from a new one.
                return NO_KEY_FITS
            return (
                f"the capture holds no authentication to derive keys from. Capture from the {start} on, "
                f"or give {option}"
            )
        if not keyring.answer(self._challenges[-1].rand, self._challenges[-1].autn):
            return NO_KEY_FITS
        if self._system.name == "5gs" and not self.imsi and not keyring.given.imsi:
            return _NO_SUPI
        return (
            "the keys derived from the authentication do not verify. Check all of --k; if the serving network's "
            f"identity is not in the capture, give {option}"
        )
