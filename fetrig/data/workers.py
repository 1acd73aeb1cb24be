"""Sharing work among processes, where that is safe."""

import contextlib
import gc
import os
import pickle
import signal
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import Future

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")

_MOST_WORKERS = 8
_allowed = False
_task: Callable[[Any], Any]
"""What a worker process does with each item."""


def allow_workers() -> None:
    """Let this process start workers. Only the `fetrig` command calls this.

    A worker imports the main program again, and a user's script would then measure again too.
    """
    global _allowed
    _allowed = True


def collect_seldom() -> None:
    """Look for garbage less often, in a process that piles up sweeps and results and then ends."""
    gc.set_threshold(200_000)


def available_workers() -> int:
    return min(os.cpu_count() or 1, _MOST_WORKERS) if _allowed else 1


@contextlib.contextmanager
def shared(
    items: Sequence[_Item],
    workers: int,
    here: Callable[[_Item], _Answer],
    start: Callable[[], Callable[[_Item], _Answer]] | None = None,
) -> Iterator[Iterator[_Answer]]:
    """The answer for each item, in order, from `workers` processes of which this is one.

    This process calls `here` on an item whenever it would otherwise wait, and on any item that
    another failed at. The others call the function that `start` makes, or else `here` too.
    """
    if workers < 2:
        yield map(here, items)
        return
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

    with contextlib.ExitStack() as stack:
        try:
            # As bytes, or this process would wait while each new one imports what they name.
            setup = pickle.dumps((start, None if start else here))
            # Spawned, since a forked copy of a process with threads or Qt can deadlock.
            context = multiprocessing.get_context("spawn")
            pool = stack.enter_context(ProcessPoolExecutor(workers - 1, context, _begin, (setup,)))
        except (OSError, pickle.PicklingError, AttributeError, TypeError):
            pool = None
        if pool is None:
            yield map(here, items)
            return
        # Each thread keeps one item in the pool, so that all the others can still be taken back.
        relay = ThreadPoolExecutor(2 * (workers - 1))
        stack.callback(relay.shutdown, cancel_futures=True)
        futures = [relay.submit(lambda i: pool.submit(_work, i).result(), item) for item in items]
        yield _in_order(items, futures, here)


def _in_order(
    items: Sequence[_Item], futures: "list[Future[_Answer]]", here: Callable[[_Item], _Answer]
) -> Iterator[_Answer]:
    taken: dict[int, _Answer] = {}
    ahead = 0
    for index, future in enumerate(futures):
        while not future.done() and ahead < len(items):
            if futures[ahead].cancel():
                taken[ahead] = here(items[ahead])
            ahead += 1
        if index in taken:
            yield taken.pop(index)
        else:
            yield here(items[index]) if future.exception() else future.result()


def _begin(setup: bytes) -> None:
    global _task
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    collect_seldom()
    start, here = pickle.loads(setup)
    _task = start() if start else here


def _work(item: object) -> Any:
    return _task(item)
