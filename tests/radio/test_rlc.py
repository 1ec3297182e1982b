"""Cuts SDUs into RLC PDUs, then loses, repeats, resegments and reorders them. The SDUs come back, or a loss does."""

from itertools import accumulate, pairwise
from random import Random

import pytest

from tcdissect.stack.context import Context
from tcdissect.stack.radio.lookahead import LookAhead, route
from tcdissect.stack.radio.lte import mac
from tcdissect.stack.radio.lte.rlc_log import both_ways
from tcdissect.stack.radio.lte.rlc_pdu import Format, parse_status
from tcdissect.stack.radio.vantage import Vantage
from tests.radio import wire
from tests.radio.rig import AM, AM16, UM5, UM10

AM_FORMS = [AM, (True, 10, 15), (True, 16, 11), AM16]
LOSS = "loss"


class Sender:
    """The data fields of a run of SDUs, as spans of their concatenation."""

    def __init__(self, form, random, count):
        self.form, self.random = form, random
        self.sdus = [random.randbytes(random.choice((1, 2, 9, 40, 300))) + n.to_bytes(2) for n in range(count)]
        self.stream, self.borders = b"".join(self.sdus), [0, *accumulate(map(len, self.sdus))]
        self._border_set, cuts = set(self.borders), [0]
        while cuts[-1] < len(self.stream):
            cuts.append(min(cuts[-1] + random.choice((1, 3, 20, 90, 400)), len(self.stream)))
        self.spans = list(pairwise(cuts))

    def pdu(self, number, part=None):
        whole = self.spans[number]
        start, end = part or whole
        edges = [start, *(at for at in range(start + 1, end) if at in self._border_set), end]
        pieces = [self.stream[a:b] for a, b in pairwise(edges)]
        framing = (start not in self._border_set, end not in self._border_set)
        segment = (start - whole[0], end == whole[1]) if part else ()
        return wire.rlc_data(self.form, number % 2 ** self.form[1], pieces, *framing, *segment)

    def segments(self, number):
        """Overlapping segments that cover a PDU, in any order."""
        start, end = self.spans[number]
        edges = sorted({start, end, *(self.random.randint(start, end) for _ in range(3))})
        parts = [(max(start, a - self.random.randrange(3)), b) for a, b in pairwise(edges)]
        self.random.shuffle(parts)
        return [self.pdu(number, part) for part in parts]

    def untouched_by(self, lost):
        spans = [self.spans[number] for number in lost]
        extents = zip(self.sdus, pairwise(self.borders), strict=True)
        return [sdu for sdu, (a, b) in extents if not any(start < b and a < end for start, end in spans)]


class Sink(list):
    def take(self, pdu):
        self.append((pdu.data, pdu.cut) if pdu.cut else pdu.data)

    def take_whole(self, frame, time, data):
        self.append(data)

    def lose(self, frame, time, loss):
        self.append(LOSS)


def reassemble(form, log):
    """`log` holds PDUs of the stream, and (PDU, octets cut) or ("report", status PDU)."""
    sink, ways = Sink(), (False, True)
    forms, sinks = dict.fromkeys(ways, Format(*form)), dict.fromkeys(ways, sink)
    down, up = both_ways(Vantage(Context(print)), 3, forms, sinks, fresh=True).values()
    lookahead = LookAhead(lambda lane, *pdu: (up if lane & 1 else down).take(*pdu), print)
    for frame, entry in enumerate(log, 1):
        first, second = entry if isinstance(entry, tuple) else (entry, 0)
        uplink = first == "report"
        lookahead.put(route(70, 3, uplink), frame, frame / 1000, *((second, 0) if uplink else (first, second)))
    lookahead.finish()
    return list(sink)


def disturbed(sender, lost=()):
    """Each PDU comes up to six places late, perhaps twice, and on AM perhaps in segments."""
    random, timed = sender.random, []
    for number in range(len(sender.spans)):
        for _ in range(0 if number in lost else random.choice((1, 1, 1, 2))):
            resegment = sender.form[0] and random.random() < 0.2
            for pdu in sender.segments(number) if resegment else [sender.pdu(number)]:
                timed.append((number + random.choice((0, 0, 0, 6 * random.random())), len(timed), pdu))
    return [pdu for *_, pdu in sorted(timed)]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("form", [*AM_FORMS, UM10, UM5], ids=str)
def test_repeated_resegmented_and_reordered_pdus_give_each_sdu_once_in_order(form, seed):
    sender = Sender(form, Random(seed), 200 if seed else 2500)
    assert seed or len(sender.spans) > 1024
    assert reassemble(form, disturbed(sender)) == sender.sdus


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("form", [*AM_FORMS, UM10, UM5], ids=str)
def test_lost_pdus_cost_exactly_the_sdus_that_they_touch(form, seed):
    sender = Sender(form, Random(seed), 200)
    lost = set(sender.random.sample(range(len(sender.spans) - 1), 8))
    got = reassemble(form, disturbed(sender, lost))
    assert [sdu for sdu in got if sdu != LOSS] == sender.untouched_by(lost)
    for before, after in pairwise([None, *got]):
        if after != LOSS and before != LOSS:
            assert int.from_bytes(after[-2:]) == (int.from_bytes(before[-2:]) + 1 if before else 0)


def test_sixteen_bit_numbers_wrap():
    sdus = [number.to_bytes(3) for number in range(66_000)]
    log = [b"\x80" + (number % 65536).to_bytes(2) + sdu for number, sdu in enumerate(sdus)]
    log[65535], log[65537] = log[65537], log[65535]
    assert reassemble(AM16, log) == sdus


@pytest.mark.parametrize("form", [AM, UM10, UM5], ids=str)
def test_a_loss_of_more_than_half_the_numbers_is_not_taken_for_repetition(form):
    sender, modulus = Sender(form, Random(1), 4000), 2 ** form[1]
    lost = range(modulus + 5, modulus + 5 + 3 * modulus // 4)
    got = reassemble(form, [sender.pdu(number) for number in range(len(sender.spans)) if number not in lost])
    assert [sdu for sdu in got if sdu != LOSS] == sender.untouched_by(lost)
    assert got.count(LOSS) == 1


@pytest.mark.parametrize("form", [AM, AM16], ids=str)
def test_a_report_shows_the_loss_of_the_last_pdu(form):
    first = wire.rlc_data(form, 0, [b"one"])
    assert reassemble(form, [first, ("report", wire.rlc_status(form[1], 1))]) == [b"one"]
    assert reassemble(form, [first, ("report", wire.rlc_status(form[1], 2))]) == [b"one", LOSS]


def test_a_report_may_be_logged_just_before_its_pdu():
    assert reassemble(AM, [("report", wire.rlc_status(10, 1)), wire.rlc_data(AM, 0, [b"one"])]) == [b"one"]


@pytest.mark.parametrize("form", [AM, AM16], ids=str)
def test_a_report_lists_whole_and_partial_nacks(form):
    status = parse_status(form[1], wire.rlc_status(form[1], 1000, [3, (7, 10, 0x7FFF), 999]))
    assert (status.ack, status.nacks) == (1000, (3, 7, 999))


def test_the_snap_length_shortens_sdus_and_never_joins_their_remains():
    first = wire.rlc_data(AM, 0, [b"whole", b"0123456789", b"gone", b"he"], unfinished=True)
    second = wire.rlc_data(AM, 1, [b"ad", b"next"], continues=True)
    assert reassemble(AM, [(first[:-12], 12), second]) == [b"whole", (b"0123", 6), (b"", 4), (b"", 4), b"next"]


def test_an_sdu_that_never_ends_is_given_up():
    log = [wire.rlc_data(UM10, sn, [bytes(1000)], sn > 0, True) for sn in range(100)]
    assert reassemble(UM10, log) == [LOSS]


@pytest.mark.parametrize(
    ("channel", "header", "size", "parts"),
    [
        (mac.DL_SCH, "3f3f03", 10, [(3, 10)]),
        (mac.DL_SCH, "3c3d3e21051f", 40, [(28, 6), (29, 1), (30, 0), (1, 5)]),
        (mac.DL_SCH, "383b23812c04", 310, [(24, 4), (27, 1), (3, 300), (4, 5)]),
        (mac.DL_SCH, "63900004", 36870, [(3, 36864), (4, 6)]),
        (mac.DL_SCH, "30010703", 9, [(33, 7), (3, 2)]),
        (mac.UL_SCH, "3b3a3e390403", 20, [(27, 2), (26, 1), (30, 3), (25, 4), (3, 10)]),
        (mac.UL_SCH, "23021d", 3, [(3, 2), (29, 1)]),
        (mac.MCH, "3e0220101f", 30, [(30, 2), (0, 16)]),
    ],
)
def test_mac_subheaders(channel, header, size, parts):
    pdu = bytes.fromhex(header) + bytes(size)
    assert mac.split(channel, pdu, 0, len(pdu)) == (parts, len(header) // 2)


def test_mac_lengths_must_fit_the_pdu():
    with pytest.raises(ValueError, match="exceed"):
        mac.split(mac.DL_SCH, b"\x23\x09\x1f" + bytes(8), 0, 11)
