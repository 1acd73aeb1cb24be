"""Sharing work among processes, where that is safe."""

import contextlib
import os
import signal
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from concurrent.futures import Executor

_MOST_WORKERS = 8
_allowed = False


def allow_workers() -> None:
    """Let this process start workers. Only the `fetrig` command calls this.

    A worker imports the main program again, and a user's script would then measure again too.
    """
    global _allowed
    _allowed = True


def available_workers() -> int:
    return min(os.cpu_count() or 1, _MOST_WORKERS) if _allowed else 1


@contextlib.contextmanager
def worker_pool(
    workers: int, start: Callable[..., None] | None = None, *arguments: Any
) -> "Iterator[Executor]":
    """A pool of worker processes.

    If a worker is lost, the block ends early with no error: the caller does the rest itself.
    """
    import multiprocessing
    from concurrent.futures import BrokenExecutor, ProcessPoolExecutor

    # Spawned, since a forked copy of a process with threads or Qt can deadlock.
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(workers, context, _begin, (start, arguments))
    try:
        with contextlib.suppress(BrokenExecutor, OSError):
            yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _begin(start: Callable[..., None] | None, arguments: tuple[Any, ...]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    if start is not None:
        start(*arguments)
