"""Bad readings and steps of gain in a curve that should be smooth: found once, and mended."""

import functools
from dataclasses import dataclass

import numpy as np

from fetrig.analysis.numerics import quick
from fetrig.analysis.numerics.fitting import Mask
from fetrig.analysis.numerics.smoothing import Indices, point_noise, running_median, steady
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
_BLENDS = np.array([[0.0], [30.0], [200.0]])
"""The weights of Id, over its largest value, in the sums of Id and its log that are fitted."""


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
        rows = kept.nonzero()[0]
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
        gain /= gain[kept][(y[kept] > 0.15 * quick.largest(y[kept])).argmax()]
    return kept, gain, glitches


def _find(x: FloatArray, y: FloatArray) -> list[tuple[int, int, float]]:
    """The first point, the run and the relative size of the clearest glitches, well apart."""
    usual, noise = running_median(y, 3, "edge"), point_noise(x, y)
    usual[-1] = usual[-2]  # or a stray last reading would be its own median
    floor = max(
        10 * float(quick.smallest(noise)), 1e-9 * float(quick.largest(np.abs(usual))), 1e-300
    )
    level, logs = np.hypot(usual, floor), np.arcsinh(y / floor)
    noise = steady(np.minimum(noise / level, point_noise(x, logs)))
    rises = quick.diff(np.arcsinh(usual / floor))
    rises = np.concatenate([rises[:1], (rises[1:] + rises[:-1]) / 2, rises[-1:]])
    least = np.maximum(_LEAST_EFFECT * np.abs(rises), 5e-4)
    least[np.maximum(np.abs(y), level) < 3 * floor] = np.inf
    # Where |Id| passes through zero it has a notch, which is no glitch.
    least[6:-6][np.minimum(level[:-12], level[12:]) > 1.3 * level[6:-6]] = np.inf
    jumps = np.array([_jumps(x, logs), _jumps(x, y) / level])
    if (np.abs(jumps) < np.maximum(least / 2, _SIGNIFICANT * noise)).all():
        return []  # most curves end here, at a fraction of the cost
    # Weak inversion is smooth in log Id and strong inversion in Id, so their sum is smooth in both.
    weights = _BLENDS / quick.largest(level)
    scales = 1 + weights * level
    sizes, errors = _best_fits(x, logs + weights * y, noise * scales, scales)
    scores = np.abs(sizes) / errors * (np.abs(sizes) > least)
    if scores.max() < _SIGNIFICANT:
        return []
    scores *= _borne_out(sizes, jumps)
    scores[-1, (np.abs(sizes[-1]) > _LARGEST_STEP) | (usual < 10 * floor)] = 0
    scores[0, -1] *= abs(sizes[0, -1]) > max(0.02, 10 * least[-1])
    found = []
    while scores.max() >= _SIGNIFICANT:
        kind, start = map(int, np.unravel_index(scores.argmax(), scores.shape))
        found.append((start, _RUNS[kind], float(sizes[kind, start])))
        scores[:, max(0, start - _WIDTH) : start + _WIDTH + 1] = 0
    return found


def _jumps(x: FloatArray, y: FloatArray) -> FloatArray:
    """How much more y rises on the way to each point than the slopes around would make it."""
    steps = quick.diff(x)
    slopes = quick.diff(y) / steps
    usual = running_median(slopes, 2, "edge")
    usual[-1] = quick.median(slopes[-3:])
    return np.concatenate([[0.0], (slopes - usual) * steps])


def _borne_out(sizes: FloatArray, jumps: FloatArray) -> Mask:
    """Which glitches break the run of slopes. A bend, however sharp, does not."""
    up, down = np.maximum(*jumps), -np.minimum(*jumps)
    beyond = np.concatenate([down, [up[-1]] * _WIDTH])
    after = [beyond[run : run + len(up)] for run in _RUNS[:-1]]
    # High readings show by the fall after them, low ones by the fall to them.
    seen = np.where(sizes > 0, [*after, up], down)
    return np.asarray(seen > np.minimum(0.4 * np.abs(sizes), 0.2))


def _best_fits(
    x: FloatArray, curves: FloatArray, noises: FloatArray, scales: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The size and error of each kind of glitch (rows) at each point, over its `scales`.

    Each is from whichever of `curves`, and whichever window, fixes it best.
    """
    rows, beyond_cubic, norms, candidates = _fit_weights(x)
    left = curves.take(rows, axis=1)
    if len(beyond_cubic) == 1:
        left = left @ beyond_cubic[0]
    else:
        left = (left[:, :, None] @ beyond_cubic)[:, :, 0]
    sums = left @ _shapes()[0]
    sizes = sums / norms
    variances = (np.vecdot(left, left)[..., None] - sizes * sums) / (_WIDTH - 5)
    places = np.concatenate([rows] * len(_RUNS), axis=1)
    scale = scales.take(places, axis=1)
    errors = np.maximum(variances, (noises * noises).take(places, axis=1)) / (norms * scale * scale)
    errors[0, 0, 0], sizes[0, 0, 0] = np.inf, 0.0  # stands for each fit that is not allowed
    best = candidates[np.arange(len(candidates)), errors.take(candidates).argmin(axis=1)]
    best = best.reshape(len(_RUNS), -1)
    error = errors.take(best)
    return np.where(np.isfinite(error), sizes.take(best) / scale.take(best), 0.0), np.sqrt(error)


@quick.per_grid
def _fit_weights(x: FloatArray) -> tuple[Indices, FloatArray, FloatArray, Indices]:
    """What the fits take from `x` alone.

    That is the points of each window, the matrices that take a cubic out of them, the squared
    norms of what these leave of each shape, and for each run and point its fits, as flat indices
    into an array by blend, window, run and place.
    """
    shapes, allowed = _shapes()
    rows = np.arange(len(x) - _WIDTH + 1)[:, None] + np.arange(_WIDTH)
    steps = quick.diff(x)
    basis = _cubics(x[rows[:1] if quick.extent(steps) < 1e-3 * steps[0] else rows])
    norms = np.maximum(np.sum(shapes, axis=0) - np.sum((basis @ shapes) ** 2, axis=1), 1e-12)
    run, point, place, blend = np.ogrid[: len(_RUNS), : len(x), :_WIDTH, : len(_BLENDS)]
    window = point - place
    usable = allowed[run, place] & (window >= 0) & (window < len(rows))
    # A glitch needs a sound point on either side, but the sweep's last reading has only one.
    usable[0, -1, -1] = True
    fits = usable * (((blend * len(rows) + window) * len(_RUNS) + run) * _WIDTH + place)
    return rows, np.eye(_WIDTH) - basis.mT @ basis, norms, fits.reshape(len(_RUNS) * len(x), -1)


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
