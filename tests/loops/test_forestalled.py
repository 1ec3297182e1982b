"""An echo that precedes its downlink in the log."""

import pytest

from tests.nr_radio.rig import KEYS, Rig
from tests.nr_radio.test_reception import A, B, C, returns


@pytest.mark.parametrize(
    ("later", "outcome"),
    [(B, ("inconclusive", "capture-gap")), (A, ("fail", "duplicate-uplink", "missing-uplink"))],
    ids=["first-transmission-lost", "faulty"],
)
def test_no_ue_can_foresee_new_data(read, later, outcome):
    rig = returns(Rig().start().echo([A]), later)
    rig.send(False, later)
    assert read(rig.echo([C]).finish(), keys=KEYS).outcome == outcome
