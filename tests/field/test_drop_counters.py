"""What the frames that a file says it dropped can explain, and what they cannot."""

import pytest

from tests.field import lab
from tests.field.test_loss_and_copies import counter, pcapng
from tests.nas.test_logs import TEST_MODE, V2, gsmtap
from tests.s1 import rig


def test_a_drop_before_the_loop_explains_no_missing_echo(judge):
    assert lab.rules(judge(pcapng(lab.DROPPED, {3: counter(4, 1)}))) == {"missing-uplink"}


@pytest.mark.parametrize(("lost", "rule"), [(1, "no-response"), (2, "unsolicited-response")])
def test_a_drop_explains_a_message_that_a_plain_log_lacks(judge, lost, rule):
    _, frame = gsmtap(V2)
    messages = zip((1.0, 1.1, 9.3, 9.7), TEST_MODE, strict=True)
    frames = [(1e9 + time, frame(uplink, bytes.fromhex(text))) for time, (uplink, text) in messages]
    del frames[lost]
    assert lab.rules(judge(rig.pcap(frames))) == {rule}
    assert lab.rules(judge(pcapng(frames, None, counter(5, 1)))) == {"capture-gap"}
