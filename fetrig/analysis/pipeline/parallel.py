"""Share the transfer curves of a large folder among several processes."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

from fetrig.analysis.pipeline.grouping import Catalog
from fetrig.data.sweep import Sweep
from fetrig.data.workers import worker_pool

_T = TypeVar("_T")

_CURVES_PER_WORKER = 200
"""With fewer, starting a process takes about as long as it saves."""

_worker: dict[str, Any] = {}
"""What a worker process keeps between curves."""


def in_parallel(
    prepare: Callable[[Catalog], Callable[[Sweep], _T]], catalog: Catalog
) -> Iterator[tuple[Sweep, _T]]:
    """Each transfer curve with its answer from the task that `prepare` makes in each worker.

    It yields nothing where that would not pay, and stops short if a worker is lost: the caller
    does the rest.
    """
    curves = catalog.of_kind("transfer")
    workers = min(catalog.options.workers, len(curves) // _CURVES_PER_WORKER)
    if workers < 2:
        return
    copy = Catalog(catalog.sweeps, replace(catalog.options, progress=None))
    with worker_pool(workers, _start, prepare, copy) as pool:
        yield from zip(curves, pool.map(_work, range(len(curves)), chunksize=16), strict=True)


def _start(prepare: Callable[[Catalog], Callable[[Sweep], object]], catalog: Catalog) -> None:
    _worker.update(task=prepare(catalog), curves=catalog.of_kind("transfer"))


def _work(index: int) -> Any:
    return _worker["task"](_worker["curves"][index])
