from typing import NamedTuple

import pytest

from tcdissect import api
from tcdissect.events import Gap, Sdu
from tcdissect.reading import read_events
from tcdissect.stack.keyring import Keys
from tests.radio.rig import KASME


class Reading(NamedTuple):
    result: object
    events: list

    @property
    def outcome(self):
        """The verdict, then the rules that decide it."""
        verdict = self.result.verdict
        return (verdict, *sorted({finding.rule for finding in self.result.findings if finding.severity == verdict}))

    @property
    def matched(self):
        return sum(loop.matched for ue in self.result.ues for loop in ue.loops)

    @property
    def text(self):
        return " ".join(finding.message for finding in self.result.findings)

    def of(self, kind):
        return [event for event in self.events if type(event) is kind]

    def sdus(self, uplink):
        return [sdu.data for sdu in self.of(Sdu) if sdu.uplink == uplink]

    @property
    def losses(self):
        """The gaps that something proves: whether each is uplink, its bearer and its count."""
        return [(gap.uplink, gap.ebi, gap.count) for gap in self.of(Gap) if gap.proven]


@pytest.fixture
def read(tmp_path):
    """Judges captures, given as rigs, octets or paths, and gives their events too. The rigs' KASME is known."""

    def run(*captures, keys=Keys(kasme=KASME)):  # noqa: B008
        paths = []
        for index, capture in enumerate(captures):
            capture = getattr(capture, "capture", capture)
            if isinstance(capture, bytes):
                (tmp_path / f"{index}.pcap").write_bytes(capture)
                capture = tmp_path / f"{index}.pcap"
            paths.append(str(capture))
        events = []
        read_events(paths, events.append, keys)
        return Reading(api.judge(paths, keys=keys), events)

    return run
