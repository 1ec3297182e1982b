"""`--packets` for a campaign. Each worker leaves its rows in a file, so that none travels through memory."""

from __future__ import annotations

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import BinaryIO

from tcdissect.campaign import Input, Judge, Outcome
from tcdissect.check.results import CaptureResult
from tcdissect.report import packets_csv
from tcdissect.report.spool import Packets


@dataclass(frozen=True)
class ListingJudge(Judge):
    folder: str = field(kw_only=True)

    def __call__(self, item: Input) -> Outcome:
        with closing(Packets()) as packets:
            outcome = self.together([item], packets.add)
            if isinstance(outcome, CaptureResult) and not outcome.error:
                try:
                    with open(self._rows_of(outcome), "wb") as file:
                        packets_csv.write_rows(outcome.path, packets.in_frame_order(outcome), file)
                except OSError as error:
                    why = f"its packets cannot be listed: {error.strerror}. Free some space, or set TMPDIR"
                    return self.error([item.path], why)
        return outcome

    def write(self, outcomes: Sequence[Outcome], file: BinaryIO) -> None:
        file.write(packets_csv.HEADING)
        for outcome in outcomes:
            if isinstance(outcome, CaptureResult) and not outcome.error:
                with open(self._rows_of(outcome), "rb") as rows:
                    shutil.copyfileobj(rows, file)

    def _rows_of(self, result: CaptureResult) -> str:
        return os.path.join(self.folder, hashlib.sha256(os.fsencode(result.path)).hexdigest())


@contextmanager
def listing(judge: Judge) -> Iterator[ListingJudge]:
    """A judge with the same options, whose files last as long as the block."""
    with tempfile.TemporaryDirectory(prefix="tcdissect-") as folder:
        yield ListingJudge(**vars(judge), folder=folder)
