"""The packed stores hold what a dict and a deque would."""

from collections import deque

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tcdissect.stack.radio.lte.recent import Recent
from tcdissect.stack.radio.traces import Traces

TRACES = st.tuples(st.integers(-20, 40), st.floats(0, 1e6), st.integers(-(2**63), 2**63 - 1), st.binary(max_size=12))


@given(st.lists(TRACES, max_size=30))
def test_a_trace_stays_until_a_later_number_takes_its_place(noted):
    traces, places = Traces(8), {}
    for number, time, figure, octets in noted:
        traces.note(number, time, figure, octets)
        places[number % 8] = number, time, figure, octets[:7]
    assert sorted(traces) == sorted(places.values())
    for number in range(-20, 41):
        there = places.get(number % 8)
        assert (traces.in_place_of(number), traces.of(number)) == (
            there,
            there if there and there[0] == number else None,
        )


@pytest.mark.parametrize("sdus", [0, 1, 511, 512, 513, 1024, 1100])
def test_the_latest_sdus_are_kept_in_order(sdus):
    recent, kept = Recent(), deque(maxlen=512)
    for count in range(sdus):
        sdu = bytes([count % 256]) * (count % 50)
        recent.add(count, count / 8, sdu, count / 4)
        kept.append((count, count / 8, sdu[:32], count / 4))
    assert (list(recent), recent.last, recent.is_full) == (list(kept), kept[-1] if kept else None, sdus >= 512)
