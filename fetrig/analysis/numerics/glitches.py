"""Bad readings and steps of gain in a curve that should be smooth: found once, and mended."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fetrig.analysis.numerics.fitting import Mask
from fetrig.analysis.numerics.smoothing import point_noise, steady
from fetrig.data.sweep import FloatArray

_WIDTH = 9
"""The points to which a cubic and a glitch are fitted together."""
_RUNS = (1, 2, 3, _WIDTH)
"""How many points in a row a glitch moves. The last is a step, which moves all that follow."""
_SIGNIFICANT = 7.0
"""Standard errors. Noise does not reach them, nor does the bend at threshold."""
_LEAST_EFFECT = 0.04
"""Of the rise from one point to the next: a smaller glitch hardly changes the slope."""
_LARGEST_STEP = 0.15
"""A larger jump is not a change of range but the device's own, and is left as it is."""
_MOST_PASSES = 6


@dataclass(frozen=True)
class Glitch:
    """Readings that were left out, or a step of gain that was taken out."""

    low: float
    high: float
    """The x of the sound points on either side."""
    step: float | None = None
    """The relative change of gain; None for bad readings."""


def mended(x: FloatArray, y: FloatArray) -> tuple[Mask, FloatArray, list[Glitch]]:
    """Which points of a current `y` are sound, the factors that undo its steps, and its glitches.

    The factor is 1 where the current first rises steeply, which is what most results rest on.
    """
    kept, gain = np.ones(len(x), dtype=bool), np.ones(len(x))
    glitches: list[Glitch] = []
    for _ in range(_MOST_PASSES):
        rows = np.flatnonzero(kept)
        if len(rows) < 2 * _WIDTH or not (found := _find(x[rows], (y * gain)[rows])):
            break
        for start, run, size in found:
            low = float(x[rows[max(start - 1, 0)]])
            if run < _WIDTH:
                kept[rows[start : start + run]] = False
                glitches.append(Glitch(low, float(x[rows[min(start + run, len(rows) - 1)]])))
            else:
                gain[rows[start] :] /= 1 + size
                glitches.append(Glitch(low, float(x[rows[start]]), size))
    if glitches:
        gain /= gain[kept][np.argmax(y[kept] > 0.15 * np.max(y[kept]))]
    return kept, gain, glitches


def _find(x: FloatArray, y: FloatArray) -> list[tuple[int, int, float]]:
    """The first point, the run and the relative size of the clearest glitches, well apart."""
    usual, noise = _running_median(y, 3), point_noise(x, y)
    usual[-1] = usual[-2]  # or a stray last reading would be its own median
    floor = max(10 * float(np.min(noise)), 1e-9 * float(np.max(np.abs(usual))), 1e-300)
    level, logs = np.hypot(usual, floor), np.arcsinh(y / floor)
    noise = steady(np.minimum(noise / level, point_noise(x, logs)))
    least = np.maximum(_LEAST_EFFECT * np.abs(np.gradient(np.arcsinh(usual / floor))), 5e-4)
    least[np.maximum(np.abs(y), level) < 3 * floor] = np.inf
    # Where |Id| passes through zero it has a notch, which is no glitch.
    least[6:-6][np.minimum(level[:-12], level[12:]) > 1.3 * level[6:-6]] = np.inf
    jumps = np.array([_jumps(x, logs), _jumps(x, y) / level])
    if np.all(np.abs(jumps) < np.maximum(least / 2, _SIGNIFICANT * noise)):
        return []  # most curves end here, at a fraction of the cost
    # Weak inversion is smooth in log Id and strong inversion in Id, so their sum is smooth in both.
    weights = np.array([0, 30, 200])[:, None] / np.max(level)
    scales = 1 + weights * level
    sizes, errors = _best_fits(x, logs + weights * y, noise * scales, scales)
    scores = np.abs(sizes) / errors * (np.abs(sizes) > least) * _borne_out(sizes, jumps)
    scores[-1, (np.abs(sizes[-1]) > _LARGEST_STEP) | (usual < 10 * floor)] = 0
    scores[0, -1] *= abs(sizes[0, -1]) > max(0.02, 10 * least[-1])
    found = []
    while np.max(scores) >= _SIGNIFICANT:
        kind, start = map(int, np.unravel_index(np.argmax(scores), scores.shape))
        found.append((start, _RUNS[kind], float(sizes[kind, start])))
        scores[:, max(0, start - _WIDTH) : start + _WIDTH + 1] = 0
    return found


def _running_median(values: FloatArray, reach: int) -> FloatArray:
    rows = np.clip(
        np.arange(len(values))[:, None] + np.arange(-reach, reach + 1), 0, len(values) - 1
    )
    return np.sort(values[rows], axis=1)[:, reach]


def _jumps(x: FloatArray, y: FloatArray) -> FloatArray:
    """How much more y rises on the way to each point than the slopes around would make it."""
    steps = np.diff(x)
    slopes = np.diff(y) / steps
    usual = _running_median(slopes, 2)
    usual[-1] = np.median(slopes[-3:])
    return np.append(0.0, (slopes - usual) * steps)


def _borne_out(sizes: FloatArray, jumps: FloatArray) -> Mask:
    """Which glitches break the run of slopes. A bend, however sharp, does not."""
    up, down = np.max(jumps, axis=0), -np.min(jumps, axis=0)
    after = [np.append(down[run:], np.full(run, up[-1])) for run in _RUNS[:-1]]
    # High readings show by the fall after them, low ones by the fall to them.
    seen = np.where(sizes > 0, [*after, up], down)
    return np.asarray(seen > np.minimum(0.4 * np.abs(sizes), 0.2))


def _best_fits(
    x: FloatArray, curves: FloatArray, noises: FloatArray, scales: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The size and error of each kind of glitch (rows) at each point, over its `scales`.

    Each is from whichever of `curves`, and whichever window, fixes it best.
    """
    shapes, allowed = _shapes()
    nodes = sliding_window_view(x, _WIDTH)
    steps = np.diff(x)
    basis = _cubics(nodes[:1] if np.ptp(steps) < 1e-3 * steps[0] else nodes)
    left = sliding_window_view(curves, _WIDTH, axis=1)
    left = left - np.einsum("wkp,cwk->cwp", basis, np.einsum("wkp,cwp->cwk", basis, left))
    norms = np.maximum(np.sum(shapes, axis=0) - np.sum((basis @ shapes) ** 2, axis=1), 1e-12)
    sizes = left @ shapes / norms
    variances = (np.sum(left**2, axis=2, keepdims=True) - sizes**2 * norms) / (_WIDTH - 5)
    layout = len(curves), len(nodes), len(_RUNS), _WIDTH
    noise, scale = (sliding_window_view(a, _WIDTH, axis=1)[:, :, None] for a in (noises, scales))
    errors = np.maximum(variances.reshape(layout), noise**2) / norms.reshape(-1, *layout[2:])
    errors = errors / scale**2
    # A glitch needs a sound point on either side, but the sweep's last reading has only one.
    ends = errors[:, -1, 0, -1].copy()
    errors[:, :, ~allowed] = np.inf
    errors[:, -1, 0, -1] = ends
    sizes = sizes.reshape(layout) / scale
    spread = np.full((2, len(x), len(_RUNS), _WIDTH, len(curves)), np.inf)
    for place in range(1, _WIDTH):
        for row, values in zip(spread, (sizes, errors), strict=True):
            row[place : place + len(nodes), :, place] = np.moveaxis(values[..., place], 0, -1)
    spread = spread.reshape(2, len(x), len(_RUNS), -1)
    best = np.take_along_axis(spread, np.argmin(spread[1], axis=2)[None, ..., None], axis=3)
    size, error = best[..., 0]
    return np.where(np.isfinite(error), size, 0.0).T, np.sqrt(error).T


@functools.cache
def _shapes() -> tuple[FloatArray, Mask]:
    """A column for each run and place in a window, and which of them have sound points around."""
    place, run = np.arange(_WIDTH), np.array(_RUNS)[:, None]
    points = place[:, None, None]
    shapes = ((points >= place) & (points < place + run)).reshape(_WIDTH, -1).astype(float)
    inside = np.where(run < _WIDTH, place + run < _WIDTH, (place >= 2) & (place < _WIDTH - 1))
    return shapes, inside & (place >= 1)


def _cubics(nodes: FloatArray) -> FloatArray:
    """For each row of `nodes`, four orthonormal polynomials."""
    centred = nodes - np.mean(nodes, axis=1, keepdims=True)
    basis = [np.full(nodes.shape, _WIDTH**-0.5)]
    for _ in range(3):
        higher = centred * basis[-1]
        for lower in basis[-2:]:
            higher = higher - lower * np.sum(lower * higher, axis=1, keepdims=True)
        basis.append(higher / np.linalg.norm(higher, axis=1, keepdims=True))
    return np.stack(basis, axis=1)
