"""A process pool in which a worker that dies costs only the task that it held.

The pools of the standard library either give up every task then, or wait for ever.
"""

import gc
import multiprocessing
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")
_MOST_WORKERS = 60
"""Windows waits on at most 63 handles at once."""


class Died(NamedTuple):
    """Stands for the result of a task whose worker ended."""

    how: str


def work(
    function: Callable[[Task], Result], tasks: Sequence[Task], jobs: int
) -> Generator[tuple[Task, Result | Died], None, None]:
    """Yields each task with its result as it is done. Closing the generator ends the workers."""
    waiting = deque(tasks)
    workers: list[_Worker] = []
    held: dict[Any, tuple[_Worker, Task]] = {}

    def hand_out(worker: _Worker) -> None:
        task = waiting.popleft()
        held[worker.pipe] = worker, task
        with suppress(OSError):  # The worker has died: its pipe will say so.
            worker.pipe.send(task)

    try:
        while waiting or held:
            while waiting and len(held) < min(jobs, _MOST_WORKERS):
                try:
                    workers.append(_Worker(function))
                except OSError:
                    break  # The system allows no more processes.
                hand_out(workers[-1])
            if not held:
                task = waiting.popleft()
                yield task, function(task)
                continue
            for pipe in wait(list(held)):
                worker, task = held.pop(pipe)
                try:
                    result = worker.pipe.recv()
                except (EOFError, OSError):
                    workers.remove(worker)
                    result = Died(worker.end(patience=2))
                else:
                    if waiting:
                        hand_out(worker)
                yield task, result
    finally:
        for worker in workers:
            worker.end()


class _Worker:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        # Spawned, not forked: the same on every system, and safe beside the thread of a progress bar.
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(function, theirs, gc.get_threshold()), daemon=True)
        with theirs, _deaf_to_interrupts():
            self._process.start()

    def end(self, patience: float = 0) -> str:
        """Ends the process, and says how it ended."""
        self._process.join(patience)
        self._process.kill()
        self._process.join()
        self.pipe.close()
        status = self._process.exitcode or 0
        return f"was ended by signal {-status}" if status < 0 else f"ended with status {status}"


@contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """A worker inherits this, so Ctrl-C cannot catch it half started. The parent alone answers Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _serve(function: Callable[[Any], Any], pipe: Connection, thresholds: tuple[int, int, int]) -> None:
    gc.set_threshold(*thresholds)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(EOFError, ConnectionError):  # The parent has gone.
        while True:
            pipe.send(function(pipe.recv()))
