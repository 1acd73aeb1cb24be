"""The sweeps of one stress test: the curves between its stresses, or the currents during them."""

from collections.abc import Iterator

import numpy as np

from fetrig.analysis.pipeline.grouping import Catalog, Group, at_zero_vd
from fetrig.analysis.pipeline.subjects import FRESH, subject_of
from fetrig.data.sweep import Sweep

_SAME = ("device", "T", "vb", "vd")


def sense_series(catalog: Catalog) -> Iterator[Group]:
    """One test's curves or points at one bias: the fresh one, if any, and then by rising time."""
    curves = [sweep for sweep in catalog.of_kind("transfer", "spot") if not at_zero_vd(sweep)]
    if not any(sweep.at.get("stress_time") for sweep in curves):
        return
    for part in catalog.split(curves, *_SAME):
        plain = [s for s in part if "stress_time" not in s.at and catalog.fact(s, "age") == FRESH]
        alike: dict[float | None, list[Sweep]] = {}
        for sweep in part:
            if "stress_time" in sweep.at:
                alike.setdefault(spot_voltage(sweep), []).append(sweep)
        for test in (test for sweeps in alike.values() for test in _tests(sweeps)):
            fresh = [s for s in test if not s.at["stress_time"]] or plain
            if stressed := sorted((s for s in test if s.at["stress_time"]), key=_times):
                yield Group.of([*fresh[-1:], *stressed])


def spot_voltage(sweep: Sweep) -> float | None:
    """The gate voltage of a single point, to a millivolt; None for a curve."""
    if subject_of(sweep) != "spot":
        return None
    volts = sweep.columns["vg"][0] if "vg" in sweep.columns else sweep.at.get("vg", 0.0)
    return round(float(volts), 3)


def _times(sweep: Sweep) -> tuple[float, float]:
    return sweep.at.get("recovery_time", 0.0), sweep.at["stress_time"]


def _tests(sweeps: list[Sweep]) -> list[list[Sweep]]:
    """A second fresh curve, after stressed ones, starts another test."""
    tests: list[list[Sweep]] = [[]]
    for sweep in sweeps:
        if not sweep.at["stress_time"]:
            times = [each.at["stress_time"] for each in tests[-1]]
            if any(times) and not all(times):
                tests.append([])
        tests[-1].append(sweep)
    return tests


def held_currents(catalog: Catalog) -> Iterator[Group]:
    """One test's traces under stress, one after another; and each ordinary trace by itself.

    A device whose threshold was followed has its results from that, and is left out.
    """
    traces = [s for s in catalog.of_kind("stress", "trace") if "id" in s.columns and len(s)]
    sensed = {catalog.fact(g.sweep, "device") for g in sense_series(catalog)} if traces else set()
    traces = [sweep for sweep in traces if catalog.fact(sweep, "device") not in sensed]
    yield from (Group.of([sweep]) for sweep in traces if subject_of(sweep) == "trace")
    for part in catalog.split((s for s in traces if subject_of(s) == "stress"), *_SAME, "vg"):
        test: list[Sweep] = []
        for sweep in part:
            if test and _first_time(sweep) <= _first_time(test[-1]):
                yield Group.of(test)
                test = []
            test.append(sweep)
        yield Group.of(test)


def _first_time(trace: Sweep) -> float:
    return float(np.fmin.reduce(trace.columns["stress_time"]))
