import functools
from collections import Counter

import pytest

from tcdissect import check_capture
from tcdissect.reading import read_events
from tests.core.ng_lab import NgLab
from tests.core.s1_lab import S1Lab


@pytest.fixture(params=[S1Lab, NgLab], ids=["s1", "ng"])
def lab(request):
    return request.param()


class Run:
    """A capture, judged, and the events that it gave."""

    def __init__(self, path):
        self.result = check_capture(path)
        self._path = path

    @functools.cached_property
    def _events(self):
        events = []
        read_events([str(self._path)], events.append)
        return events

    @property
    def outcome(self):
        """The verdict, and the rules behind it."""
        rules = {finding.rule for finding in self.result.findings if finding.severity != "warning"}
        return (self.result.verdict, *sorted(rules))

    @property
    def fates(self):
        loops = [loop for ue in self.result.ues for loop in ue.loops]
        return dict(sum((Counter(loop.fates) for loop in loops), Counter()))

    def events(self, kind):
        return [event for event in self._events if isinstance(event, kind)]


@pytest.fixture
def run(tmp_path):
    def run(capture):
        path = tmp_path / "run.pcap"
        path.write_bytes(capture)
        return Run(path)

    return run
