"""Share the transfer curves of a large folder among several processes."""

import copy
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fetrig.analysis.pipeline.context import Memory, Outcome
from fetrig.analysis.pipeline.grouping import Catalog
from fetrig.analysis.pipeline.schedule import Schedule, Step
from fetrig.data.sweep import Sweep
from fetrig.data.workers import shared

_CURVES_PER_WORKER = 150
"""With fewer, starting a process takes about as long as it saves."""
_BATCH = 12

_Answers = list[tuple[list[list[tuple[str, Outcome]]], Memory]]
"""For each curve, the findings of each method, and what later methods will want of the curve."""


def in_parallel(
    schedule: Schedule, names: Sequence[str], make: Callable[[Catalog], Schedule]
) -> Generator[Sweep, None, None]:
    """Each transfer curve in turn, once `schedule` has its own results from these methods.

    The other processes work on while the caller does other things. Where they would not pay, the
    curves come with nothing done. Each of them calls `make` for a schedule of its own.
    """
    catalog = schedule.context.catalog
    curves = catalog.of_kind("transfer")
    methods = schedule.methods
    names = [name for name in names if methods[name].live and methods[name].takes == "transfer"]
    workers = min(catalog.options.workers, len(curves) // _CURVES_PER_WORKER)
    if workers < 2 or not names:
        yield from curves
        return

    def here(batch: range) -> _Answers:
        for index in batch:
            for step in _steps(schedule, names, curves[index]):
                schedule.run(step)
        return []

    batches = [range(len(curves))[at : at + _BATCH] for at in range(0, len(curves), _BATCH)]
    sent = copy.copy(catalog)
    sent.options = replace(catalog.options, progress=None)
    with shared(batches, workers, here, partial(_start, make, sent, names)) as answers:
        for batch, answer in zip(batches, answers, strict=True):
            for index, (findings, memory) in zip(batch, answer, strict=False):
                schedule.context.adopt(curves[index], memory)
                for step, found in zip(
                    _steps(schedule, names, curves[index]), findings, strict=True
                ):
                    schedule.adopt(step, found)
            yield from (curves[index] for index in batch)


def _steps(schedule: Schedule, names: Sequence[str], curve: Sweep) -> list[Step]:
    return [step for name in names for step in schedule.holding(schedule.methods[name], curve)]


def _start(
    make: Callable[[Catalog], Schedule], catalog: Catalog, names: Sequence[str]
) -> Callable[[range], _Answers]:
    """The task of another process."""
    schedule, curves = make(catalog), catalog.of_kind("transfer")

    @np.errstate(all="ignore")
    def findings(curve: Sweep) -> list[list[tuple[str, Outcome]]]:
        steps = _steps(schedule, names, curve)
        return [[(each.name, each.outcome) for each in schedule.run(step)] for step in steps]

    return lambda batch: [
        (findings(curves[index]), schedule.context.portable(curves[index])) for index in batch
    ]
