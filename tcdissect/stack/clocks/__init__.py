"""Brings the clocks of merged files into line, and says on what evidence."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from tcdissect.capture.source import STDIN
from tcdissect.errors import TcdissectError
from tcdissect.events import NO_UE, BadClock, Emit, Notice
from tcdissect.stack.clocks.marks import Marks
from tcdissect.stack.clocks.ties import tie
from tcdissect.stack.clocks.trials import Attempt, Freedom, better_shift
from tcdissect.stack.keyring import Keys

_SURVEYED_FRAMES, _FEWEST_FRAMES = 40_000, 2000
"""How many frames are searched for ties: in all files together, and at least in each."""
_MOVED_ALONE = 3
"""More files of user data than this are parts of one capture, and have one clock."""
_BY_HAND = "Give the true offset with --offset FILE=SECONDS, or 0 if the clocks agree"


@dataclass
class Clocks:
    offsets: list[float]
    """For each file, the seconds to add to its times."""
    assumptions: list[str] = field(default_factory=list)
    disagreement: str | None = None
    fault_stands: bool = False
    """What fails does so whichever clock is right."""
    signalling_end: tuple[float, str] | None = None
    """Where some file holds no signalling: when the last that does ends, and which it is."""
    core_and_mac: bool = False
    """Some file holds GTP-U, and some file MAC PDUs."""

    def tell(self, emit: Emit, duration: float) -> None:
        for text in self.assumptions:
            emit(Notice(0.0, 1, NO_UE, "assumption", text))
        if self.disagreement:
            emit(Notice(0.0, 1, NO_UE, "capture-gap", self.disagreement))
        if self.disagreement and not self.fault_stands:
            emit(BadClock(0.0, 1, NO_UE, "the clocks of the files disagree", 0.0, duration, order=True))


def align(paths: Sequence[str], keys: Keys, given: Mapping[str, float], attempt: Attempt | None = None) -> Clocks:
    """Once any offset is `given`, none is worked out. Without `attempt`, only what ties the files is used."""
    clocks = _as_given(paths, given)
    if len(paths) < 2:
        return clocks
    if not all(path != STDIN and os.path.isfile(path) for path in paths):
        if not given:
            clocks.assumptions.append(f"a pipe can be read only once, so the clocks are taken to agree. {_BY_HAND}")
        return clocks
    files = [Marks(path, keys, max(_SURVEYED_FRAMES // len(paths), _FEWEST_FRAMES)) for path in paths]
    signalling = [index for index, file in enumerate(files) if file.has_signalling]
    clocks.core_and_mac = any(file.sdu_count for file in files) and any(file.has_mac for file in files)
    if signalling and not given:
        _work_out(files, signalling[0], clocks, attempt)
    if 0 < len(signalling) < len(files):
        clocks.signalling_end = max((files[index].end + clocks.offsets[index], paths[index]) for index in signalling)
    return clocks


def _work_out(files: Sequence[Marks], reference: int, clocks: Clocks, attempt: Attempt | None) -> None:
    paths = [file.path for file in files]
    tied, freedoms = _follow_ties(files, reference, clocks)
    loose = tuple(index for index, file in enumerate(files) if index not in tied and not file.has_signalling)
    for index, file in enumerate(files):
        if index not in (*tied, *loose):  # It is a further part of the capture of one of the views.
            clocks.offsets[index] = next((clocks.offsets[i] for i in tied if files[i].view == file.view), 0.0)
    known = {path for index in tied for path in files[index].paths}
    other_nodes = [index for index, file in enumerate(files) if file.paths and known.isdisjoint(file.paths)]
    if free := tuple(i for i in loose if not any(files[i].is_leg_of(files[t], clocks.offsets[t]) for t in tied)):
        freedoms += [Freedom(free), *(Freedom((index,)) for index in free if 1 < len(free) <= _MOVED_ALONE)]
    if attempt and freedoms and (found := better_shift(files, clocks.offsets, freedoms, attempt)):
        freedom, shift, outcome = found
        clocks.fault_stands = outcome.spoils_content and not clocks.disagreement
        for index in freedom.files:
            clocks.offsets[index] += shift
        clocks.disagreement = (
            f"the clocks disagree: the run fits better with {clocks.offsets[freedom.files[0]]:+,.3f} s added to the "
            f"times of {_names(paths, freedom.files)}, and is judged so, but nothing proves that offset. {_BY_HAND}"
        )
    elif untied := [*loose, *other_nodes]:
        clocks.assumptions.append(
            f"nothing ties the clock of {_names(paths, untied)} to that of {paths[reference]}, so it is taken as right"
        )


def _follow_ties(files: Sequence[Marks], reference: int, clocks: Clocks) -> tuple[list[int], list[Freedom]]:
    """Sets the offset of each file that a chain of ties leads to. Gives those files, and what is left open of them."""
    tied, freedoms = [reference], []
    for known in tied:  # It grows meanwhile.
        for index, file in enumerate(files):
            if index in tied or not (found := tie(files[known], file)):
                continue
            tied.append(index)
            clocks.offsets[index] = clocks.offsets[known] + round(found.offset, 6)
            if found.contradictory:
                clocks.disagreement = (
                    f"the clocks disagree: no one offset between {file.path} and {files[known].path} fits "
                    f"{found.evidence}. Capture both with one clock"
                )
                continue
            if found.offset:
                side = "behind" if found.offset > 0 else "ahead of"
                clocks.assumptions.append(
                    f"the clock of {file.path} is {abs(found.offset):,.3f} s {side} that of {files[known].path}, "
                    f"going by {found.evidence}. Its times are corrected"
                )
            if found.by_causes:
                freedoms.append(Freedom((index,), found.least - found.offset, found.most - found.offset))
    return tied, freedoms


def _as_given(paths: Sequence[str], given: Mapping[str, float]) -> Clocks:
    clocks = Clocks([0.0] * len(paths))
    for name, seconds in given.items():
        named = [index for index, path in enumerate(paths) if os.path.abspath(path) == os.path.abspath(name)]
        named = named or [index for index, path in enumerate(paths) if os.path.basename(path) == name]
        if len(paths) < 2 or len(named) != 1:
            raise TcdissectError(f"an offset is given for {name}, which is not one of several merged files. Name one")
        if not math.isfinite(seconds):
            raise TcdissectError(f"the offset of {name} is {seconds}. Give a number of seconds")
        clocks.offsets[named[0]] = seconds
        if seconds:
            clocks.assumptions.append(f"{seconds:+,.3f} s are added to the times of {paths[named[0]]}, as asked")
    return clocks


def _names(paths: Sequence[str], indices: Sequence[int]) -> str:
    return paths[indices[0]] + (f" and {len(indices) - 1} more" if len(indices) > 1 else "")
