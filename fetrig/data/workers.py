"""Sharing work among processes, where that is safe."""

import atexit
import contextlib
import gc
import os
import pickle
import queue
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")

_MOST_WORKERS = 8
_TURN = 0.0005
"""Seconds that a thread waits for its turn. A worker is idle until its answer has been taken."""
_allowed = False
_kept: "ContextVar[Sequence[Executor]]" = ContextVar("kept workers", default=())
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
    gc.set_threshold(max(gc.get_threshold()[0], 200_000))


def collect_hardly() -> None:
    """In a process of our own, look for garbage more seldom still, and not as it ends."""
    gc.set_threshold(2_000_000)
    atexit.register(gc.freeze)


def available_workers() -> int:
    return min(os.cpu_count() or 1, _MOST_WORKERS) if _allowed else 1


@contextlib.contextmanager
def kept_workers(workers: int) -> Iterator[None]:
    """Let each `shared` within this block use the same processes, `workers` with this one."""
    with _processes(workers - 1) as processes:
        token = _kept.set(processes)
        try:
            yield
        finally:
            _kept.reset(token)


def has_kept_workers() -> bool:
    return bool(_kept.get())


def prepare_workers(function: Callable[..., object], *arguments: object) -> None:
    """Have the kept workers call `function` meanwhile, such as to import what they will need."""
    for process in _kept.get():
        with contextlib.suppress(OSError, RuntimeError):  # `shared` does without a broken one
            process.submit(_prepare, function, *arguments)


@contextlib.contextmanager
def shared(
    items: Sequence[_Item],
    workers: int,
    here: Callable[[_Item], _Answer],
    start: Callable[[], Callable[[_Item], _Answer]] | None = None,
) -> Iterator[Iterator[_Answer]]:
    """The answer for each item, in order, from `workers` processes of which this is one.

    This process calls `here` on an item whenever it would otherwise wait, and on any item that
    another failed at. The others call the function that `start` makes, or else `here` too. They
    begin as the block is entered.
    """
    if workers < 2:
        yield map(here, items)
        return
    from concurrent.futures import ThreadPoolExecutor

    with _processes(workers - 1) as processes:
        try:
            # As bytes, so that they are made once for all processes, and fail here if they must.
            setup = pickle.dumps((start, None if start else here))
            begun = [(process, process.submit(_begin, setup)) for process in processes]
        except (OSError, RuntimeError, pickle.PicklingError, AttributeError, TypeError):
            begun = []
        if not begun:
            yield map(here, items)
            return
        # A process holds two items at most, so that all the others can still be taken back.
        free: queue.SimpleQueue[tuple[Executor, Future[None]]] = queue.SimpleQueue()
        for place in begun * 2:
            free.put(place)

        def elsewhere(item: _Item) -> _Answer:
            process, beginning = place = free.get()
            try:
                beginning.result()
                answer: _Answer = process.submit(_work, item).result()
                return answer
            finally:
                free.put(place)

        relay, usual_turn = ThreadPoolExecutor(2 * len(begun)), sys.getswitchinterval()
        sys.setswitchinterval(_TURN)
        try:
            yield _in_order(items, [relay.submit(elsewhere, item) for item in items], here)
        finally:
            sys.setswitchinterval(usual_turn)
            relay.shutdown(cancel_futures=True)


@contextlib.contextmanager
def _processes(count: int) -> "Iterator[Sequence[Executor]]":
    """The kept processes, or else new ones, which start with their first task."""
    if _kept.get() or count < 1:
        yield _kept.get()[:count]
        return
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    # Spawned, since a forked copy of a process with threads or Qt can deadlock.
    context = multiprocessing.get_context("spawn")
    with contextlib.ExitStack() as stack:
        processes: list[Executor] = []
        with contextlib.suppress(OSError):
            while len(processes) < count:
                processes.append(stack.enter_context(ProcessPoolExecutor(1, context, _set_up)))
        yield processes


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


def _set_up() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    collect_hardly()
    _send_arrays_as_bytes()


def _send_arrays_as_bytes() -> None:
    """An answer holds thousands of short arrays, which NumPy's own way sends half as fast."""
    from multiprocessing.reduction import ForkingPickler

    import numpy as np

    def reduced(array: Any) -> Any:
        if array.ndim == 1 and array.dtype == np.float64:
            return np.frombuffer, (bytearray(array),)
        return array.__reduce__()

    ForkingPickler.register(np.ndarray, reduced)


def _prepare(function: Callable[..., object], *arguments: object) -> None:
    function(*arguments)  # Its answer stays here.


def _begin(setup: bytes) -> None:
    global _task
    start, here = pickle.loads(setup)
    _task = start() if start else here


def _work(item: object) -> Any:
    return _task(item)
