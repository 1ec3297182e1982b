"""Writes captures of simulated test runs, right or with a named fault.

A script (`scripts`) makes a test system (`tester`) drive a UE (`ue`, `loops`) over ordinary procedures (`link`).
All of it is told to a `View`, which writes what one form of capture would show (`forms`).
"""

from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from typing import BinaryIO, NamedTuple

from tcdissect.errors import TcdissectError
from tcdissect.synth.faults import Fault
from tcdissect.synth.lab import Lab
from tcdissect.synth.scenarios import SCENARIOS, Scenario

CIPHERS = {f"{family}{number}": number for family in ("eea", "nea") for number in range(4)}
"""Both names of an algorithm serve in any scenario."""
DEFAULT_PACKETS = 8
FEWEST_PACKETS = 6
"""So many are needed for every fault to show."""


class Run(NamedTuple):
    scenario: Scenario
    form: str
    fault: Fault | None = None

    @property
    def outcome(self) -> tuple[str, str | None]:
        """The right verdict on this run, and the rule behind it."""
        if self.fault and self.scenario.unconfirmed:
            return "inconclusive", self.scenario.unconfirmed
        if self.fault:
            return self.fault.verdict, self.fault.rule
        return ("inconclusive", "no-user-plane") if self.form == self.scenario.unproven_in else ("pass", None)

    def write(self, out: BinaryIO, cipher: str = "eea0", packets: int = DEFAULT_PACKETS, seed: int = 1) -> None:
        """The same arguments always give the same octets."""
        scenario = self.scenario
        lab = Lab(out, self.form, seed, scenario.access)
        scenario.script(lab.add_ue(CIPHERS[cipher], packets, self.fault, scenario.planes))
        lab.finish()


def runs() -> Iterator[Run]:
    """Every scenario in each of its forms, right and with each fault that the form shows."""
    for scenario in SCENARIOS.values():
        for form in scenario.forms:
            yield Run(scenario, form)
            yield from (Run(scenario, form, fault) for fault in scenario.faults if fault.shows_in(form))


def choose(name: str, form: str | None = None, fault: str | None = None) -> Run:
    """The run that these names ask for. Raises TcdissectError, naming what there is instead."""
    if name not in SCENARIOS:
        near = get_close_matches(name.lower(), SCENARIOS, n=1)
        guess = f" Did you mean {near[0]}?" if near else ""
        raise TcdissectError(f"there is no scenario {name!r}.{guess} `tcdissect synth --list` shows them all.")
    scenario = SCENARIOS[name]
    faults = {one.label: one for one in scenario.faults}
    if fault is not None and fault not in faults:
        raise TcdissectError(f"{name} has no fault {fault!r}. Give --fault {_one_of(faults)}.")
    chosen = None if fault is None else faults[fault]
    forms = [one for one in scenario.forms if not chosen or chosen.shows_in(one)]
    if form is not None and form not in forms:
        what = f"the fault {fault}" if form in scenario.forms else name
        raise TcdissectError(f"the form {form} cannot show {what}. Give --form {_one_of(forms)}.")
    return Run(scenario, form or forms[0], chosen)


def _one_of(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} or {last}" if others else last
