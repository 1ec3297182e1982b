"""Annotated copies, of a real check or of a result made for the test."""

import io
from contextlib import closing

from tcdissect.api import judge
from tcdissect.check.results import Packet
from tcdissect.report import annotate
from tcdissect.report.spool import Packets


def annotated(*paths, result=None, packets=()):
    out, paths = io.BytesIO(), list(map(str, paths))
    with closing(Packets()) as kept:
        for packet in packets:
            kept.add(packet)
        result = result or judge(paths, on_packet=kept.add)
        annotate.write(paths, result, kept.in_frame_order(result), out)
    return out.getvalue()


def sdu(downlink, uplink=None, latency=None, fate="echoed", reason="", clause=""):
    return Packet("ue", 0, "DRB 1", downlink, uplink, 40, latency, fate, reason, clause)
