"""A progress bar on standard error, where that is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal


@contextmanager
def progress(total: int | None, unit: Literal["files", "octets"]) -> Iterator[Callable[[int], None]]:
    """Gives a function that advances the bar. The bar leaves no trace."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich import progress as bars
    from rich.console import Console

    done = bars.MofNCompleteColumn() if unit == "files" else bars.DownloadColumn()
    columns = bars.TextColumn("Checking"), bars.BarColumn(), done, bars.TimeRemainingColumn()
    with bars.Progress(
        *columns, console=Console(stderr=True), transient=True, refresh_per_second=4, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=total)
        yield lambda amount: bar.advance(task, amount)
