"""Gives the NAS of a system by its name, importing that of 5GS only once a capture holds it."""

from functools import cache

from tcdissect.events import System
from tcdissect.stack.nas.eps import Eps
from tcdissect.stack.nas.system import NasSystem


@cache
def nas_system(name: System) -> NasSystem:
    if name == "eps":
        return Eps()
    from tcdissect.stack.nas.fiveg.system import FiveGs

    return FiveGs()
