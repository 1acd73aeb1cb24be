"""Finding the swept column of a table, and where one stacked curve ends and the next begins."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from fetrig.data.sweep import FloatArray

_Mask = NDArray[np.bool_]


def level(values: FloatArray, name: str) -> float | None:
    """The value of a condition that stays fixed apart from jitter; None if it moves."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return None
    spread = float(finite[finite.argmax()] - finite[finite.argmin()])
    if spread == 0:
        return _as_written(float(finite[0]))
    middle = float(np.median(finite))
    # A voltage read back on a coarse range wanders by millivolts. A sweep that small does not.
    volts = 5e-3 if _wanders(finite) else 1e-3
    if spread > {"v": volts, "T": 0.5}.get(name[0], 0.0) + 4e-3 * abs(middle):
        return None
    if name[0] != "v":
        return float(f"{middle:.6g}")
    # The level that was set is the roundest number that the readings agree with.
    slack = min(2 * spread, 5e-4) + 2e-4 * abs(middle)
    rounded = (round(middle, digits) for digits in range(12))
    return next((value for value in rounded if abs(value - middle) <= slack), middle) + 0.0


@lru_cache(maxsize=256)
def _as_written(value: float) -> float:
    """A single-precision 0.1 arrives as 0.10000000149."""
    single = np.float32(value)
    return (float(str(single)) if float(single) == value else float(f"{value:.12g}")) + 0.0


def usual_level(volts: FloatArray) -> float | None:
    """The level of a bias that holds for most rows, though it settles late or sags."""
    finite = volts[np.isfinite(volts)]
    if len(finite) < 10:
        return None
    distances = np.abs(finite - np.median(finite))
    return level(finite[distances <= np.quantile(distances, 0.6)], "v")


def innermost(candidates: Mapping[str, FloatArray]) -> str | None:
    """The candidate that moves most often, and so is the swept one; None if all stay fixed."""
    shares = {
        name: round(float(np.mean(np.abs(_steps(values)) > _jitter(values) / 4)), 1)
        for name, values in candidates.items()
        if len(values) > 1 and level(values, name) is None
    }
    widest = max((np.ptp(np.nan_to_num(candidates[name])) for name in shares), default=0.0)
    for name in list(shares):
        if _wanders(candidates[name]) and np.ptp(np.nan_to_num(candidates[name])) < widest / 20:
            del shares[name]
    return max(shares, key=shares.__getitem__, default=None)


def by_step(step: FloatArray) -> NDArray[np.intp]:
    """The rows curve by curve, also where the table goes through every step at each point."""
    rows = np.arange(len(step))
    count = len(np.unique(step))
    # With more values than cycles, the column is the swept one after all.
    cycles = count**2 <= len(step) and np.array_equal(step[count:], step[:-count])
    return np.argsort(rows % count, kind="stable") if cycles else rows


def curve_starts(
    axis: FloatArray, conditions: Iterable[FloatArray], *, stitched: bool = False
) -> list[int]:
    """The rows at which a new curve starts: a condition steps, or the axis starts again.

    The axis of a `stitched` spectrum may step back where two bands overlap.
    """
    if len(axis) < 3:
        return [0]
    steps = _steps(axis)
    signs = np.sign(steps) * (np.abs(steps) > 0.1 * _neighbour_size(steps))
    before, after = _shifted(signs, 0.0)
    breaks = _repeats(axis) if stitched else _restarts(axis, steps, signs)
    carries_on = (signs != 0) & ((signs == before) | (signs == after))
    for values in conditions:
        moves = np.abs(_steps(values))
        jumps = moves > 30 * np.median(moves) + _jitter(values)
        # A bias that sags in compliance moves on several rows in the middle of a curve.
        jumped, will_jump = _shifted(jumps.astype(np.float64), 1.0)
        breaks |= jumps & (~carries_on | (jumped + will_jump == 0))
    starts = [0, *(np.flatnonzero(breaks) + 1).tolist()]
    if stitched:
        return starts
    return [
        start + row
        for start, stop in pairwise([*starts, len(axis)])
        for row in _loop_starts(axis[start:stop], signs[start : stop - 1])
    ]


def _loop_starts(axis: FloatArray, signs: FloatArray) -> list[int]:
    """The rows at which a loop that has come back to its first value sets out again."""
    moves = np.flatnonzero(signs)
    if not len(moves) or np.all(signs[moves] == signs[moves[0]]) or _wanders(axis):
        return [0]
    step = np.median(np.abs(_steps(axis)[moves]))
    leaves = (np.abs(axis[:-1] - axis[0]) <= 0.25 * step) & (signs == signs[moves[0]])
    starts = [0]
    for row, stop in pairwise([*np.flatnonzero(leaves).tolist(), len(axis)]):
        done, ahead = axis[starts[-1] : row + 1], axis[row:stop]
        turned = np.any(signs[starts[-1] : row] == -signs[row])
        # What does not cover the range again is only the way back to rest.
        if turned and np.nanmax(ahead) - np.nanmin(ahead) > 0.75 * np.ptp(done[np.isfinite(done)]):
            starts.append(row)
    return starts


def _steps(values: FloatArray) -> FloatArray:
    """Differences between rows, holding the last value across those that have none."""
    known = np.maximum.accumulate(np.where(np.isfinite(values), np.arange(len(values)), 0))
    return np.nan_to_num(np.diff(values[known]))


def _wanders(values: FloatArray) -> bool:
    """Whether the values turn round as often as noise does."""
    steps = _steps(values)
    signs = np.sign(steps[steps != 0])
    return len(signs) > 4 and float(np.mean(signs[1:] != signs[:-1])) > 0.45


def _jitter(values: FloatArray) -> float:
    return 2e-4 + 2e-4 * float(np.max(np.abs(np.nan_to_num(values))))


def _shifted(values: FloatArray, edge: float) -> tuple[FloatArray, FloatArray]:
    return np.append(edge, values[:-1]), np.append(values[1:], edge)


def _neighbour_size(steps: FloatArray) -> FloatArray:
    """The smaller step on either side, since the larger may be a return to the start."""
    before, after = _shifted(np.abs(steps), np.inf)
    return np.minimum(before, after)


def _restarts(axis: FloatArray, steps: FloatArray, signs: FloatArray) -> _Mask:
    before, after = _shifted(signs, 0.0)
    sizes = np.abs(steps)
    usual = float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0
    large = sizes > 1.5 * np.maximum(_neighbour_size(steps), usual)
    flies_back = large & (signs * before <= 0) & (signs * after <= 0)
    flies_back[[0, -1]] = False
    # Double sweeps that follow each other meet at the starting value, which appears twice.
    at_start = np.abs(axis[1:] - axis[0]) <= 0.1 * usual
    again = at_start & (signs == 0) & (after == signs[0]) & (before == -signs[0]) & (after != 0)
    return np.asarray(flies_back | again)


def _repeats(axis: FloatArray) -> _Mask:
    return np.asarray((axis[1:] == axis[0]) & np.append(axis[2:] == axis[1], False))
