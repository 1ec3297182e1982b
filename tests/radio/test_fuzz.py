"""Damaged frames in any framing end in a verdict, never in an exception."""

from random import Random

import pytest

from tcdissect import api
from tcdissect.security import kdf
from tcdissect.stack.keyring import Keys
from tests.radio import wire
from tests.radio.rig import KASME, LINK_TYPES, UM5, Rig, packets

FORMS = ["mac-147", "mac-149", "exported-mac", "gsmtap3-mac", "rlc", "pdcp", "gsmtap2", "gsmtap3", "exported-rrc"]


def busy_run(form, cipher):
    rig = Rig(form, cipher).start().echo(packets(4))
    rig.add_drb(2, UM5, 7)
    rig.order_handover(71, 2, earfcn=300)
    rig.restart(71, kdf.kenb_star(rig.kenb, 2, 300))
    rig.complete()
    for kind, lcid in ((6, 0), (6, 1), (8, 1), (10, 25)) if "mac" in form else ():
        rig.mac(
            False,
            b"\x10\0\0\1\0\2" * (kind == 8) + wire.mac_pdu((lcid, wire.rlc_data(UM5, 0, [b"one", b"two"]))),
            kind=kind,
        )
    return rig.echo(packets(4), drb=2).echo(packets(3, seed=2)).finish().frames


def mutated(frames, random):
    frames = [[time, bytearray(data), len(data)] for time, data in frames]
    for _ in range(random.choice((1, 4, 30))):
        at = random.randrange(len(frames))
        data, how = frames[at][1], random.randrange(7)
        if how == 0:
            del data[random.randrange(len(data) + 1) :]
            frames[at][2] = random.choice((len(data), frames[at][2]))
        elif how == 1:
            frames.insert(random.randrange(len(frames)), frames.pop(at))
        elif how == 2:
            frames.insert(random.randrange(len(frames)), [frames[at][0], data.copy(), frames[at][2]])
        elif data:
            data[random.randrange(min(len(data), 80))] ^= random.choice(
                (1 << random.randrange(8), random.randrange(256))
            )
    return [(time, bytes(data), size) for time, data, size in frames]


@pytest.mark.parametrize("form", FORMS)
def test_mutated_frames(tmp_path, form):
    random, path, verdicts = Random(form), tmp_path / "fuzz.pcap", set()
    frames = busy_run(form, cipher=0)
    for _ in range(20):
        path.write_bytes(wire.pcap(LINK_TYPES.get(form, 1), mutated(frames, random)))
        verdicts.add(api.judge([str(path)], keys=Keys(kasme=KASME)).verdict)
    assert "inconclusive" in verdicts
    assert verdicts <= {"pass", "fail", "inconclusive"}
