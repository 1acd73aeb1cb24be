"""Doping from a depletion layer in series with the oxide, which makes 1/C² a line against Vg."""

from dataclasses import dataclass, replace

import numpy as np

from fetrig.analysis.estimate import VG, Estimate, ExtractionError, Window
from fetrig.analysis.numerics.fitting import (
    FittedLine,
    Mask,
    fit_line,
    fit_linear,
    require_points,
    span,
    within,
)
from fetrig.analysis.numerics.peaks import capacitance_peaks
from fetrig.analysis.numerics.smoothing import point_noise
from fetrig.data.constants import EPS_SI, Q
from fetrig.data.messages import Code
from fetrig.data.result import Axis, Fit
from fetrig.data.sweep import FloatArray

_PLATEAU_SHARE = 0.25  # of the distance between the peaks; their tails take up the rest


@dataclass(frozen=True, eq=False)
class Depletion:
    """The straight stretch of 1/y² against Vg, for a y that is proportional to Cgc."""

    line: FittedLine
    window: Window
    fit: Fit
    warnings: tuple[str, ...]


def doping(
    vg: FloatArray, c: FloatArray, *, floor_stderr: float, peaks: Window, window: Window | None
) -> Estimate:
    """Doping [1/m3] from a capacitance per area that rises between the `peaks` [V] of its slope."""
    found = depletion_line(vg, c, peaks, window, Axis("1/C²", "m4/F2"))
    value = -2 / (Q * EPS_SI * found.line.slope)
    # The floor shifts every C alike, and the doping goes as C³.
    from_floor = 3 * floor_stderr / np.interp(found.window[0], vg, c)
    error = value * float(np.hypot(found.line.slope_stderr / found.line.slope, from_floor))
    return Estimate(value, error, found.window, found.fit, found.warnings)


def substrate_doping(
    vg: FloatArray, cgb: FloatArray, *, area: float, window: Window | None = None
) -> Estimate:
    """The doping [1/m3] under a bulk transistor's gate of `area` [m2], from its Cgb [F].

    Read from inversion towards accumulation, Cgb has the two steps of a junctionless film's Cgc.
    Its floor is where it tends in strong inversion, as the channel screens the body.
    """
    x, c = -vg[::-1], cgb[::-1] / area
    if np.ptp(c) < 20 * np.median(point_noise(x, c)) or np.ptp(c) < 0.02 * np.max(np.abs(c)):
        raise ExtractionError("Cgb hardly changes with Vg: there is no depletion layer under it")
    peaks = capacitance_peaks(x, c)
    threshold, flat_band = peaks.first().value, peaks.second()
    screened = x < threshold - max(0.2, (threshold - x[0]) / 3)
    require_points(int(screened.sum()), 4, "Cgb in strong inversion")
    floor = fit_line(1 / (threshold - x[screened]), c[screened])
    # The channel's screening only roughly follows 1/(Vg − Vt).
    floor_stderr = float(np.hypot(floor.intercept_stderr, (c[0] - floor.intercept) / 5))
    found = doping(
        x,
        c - floor.intercept,
        floor_stderr=floor_stderr,
        peaks=(threshold, flat_band.value if flat_band else float(x[-1])),
        window=window and (-window[1], -window[0]),
    )
    if found.warnings and not (flat_band or window):  # the lone step was flat band's
        raise ExtractionError("Cgb has one step only; sweep from accumulation to strong inversion")
    assert found.window and found.fit
    points, line = ((-pair[0], pair[1]) for pair in (found.fit.points, found.fit.line))
    fit = replace(found.fit, points=points, line=line)
    return replace(found, window=(-found.window[1], -found.window[0]), fit=fit)


def depletion_line(
    vg: FloatArray,
    y: FloatArray,
    peaks: Window,
    window: Window | None,
    axis: Axis,
) -> Depletion:
    """The line through 1/y² in `window`, or else where it is straightest between the `peaks`."""
    conducting = y > 0
    vg, inverse = vg[conducting], y[conducting] ** -2
    between = within(vg, peaks)
    if window is None:
        require_points(int(between.sum()), 8, "the stretch between the two peaks")
        window = _straightest(vg[between], inverse[between])
    used = within(vg, window)
    require_points(int(used.sum()), 3, "the window")
    line = fit_line(vg[used], inverse[used])
    if line.slope > -3 * line.slope_stderr:
        raise ExtractionError(f"{axis.name} does not fall clearly between the two peaks")
    warnings: tuple[str, ...] = ()
    if used.sum() >= 5:
        change, error = slope_change(vg[used], inverse[used])
        if abs(change) > max(0.2, 3 * error):
            warnings = (
                Code.POOR_FIT(
                    f"{axis.name} is not straight (its slope changes by {{}} across the "
                    "window): the doping is uneven, or the layer too thin to keep a neutral part",
                    abs(change),
                ),
            )
    shown = (vg >= min(peaks[0], window[0])) & (inverse < 2 * np.max(inverse[used]))
    ends = span(vg[used])
    fit = Fit(VG, axis, (vg[shown], inverse[shown]), line.through(ends[0], line.root))
    return Depletion(_with_wander(line, vg, inverse, used), ends, fit, warnings)


def _with_wander(line: FittedLine, vg: FloatArray, inverse: FloatArray, used: Mask) -> FittedLine:
    """The line, with errors that include how it changes when its window moves by a quarter."""
    covariance = line.covariance
    for way in (-1, 1):
        moved = np.flatnonzero(used) + way * max(1, int(used.sum()) // 4)
        moved = moved[(moved >= 0) & (moved < len(vg))]
        change = fit_line(vg[moved], inverse[moved]).values - line.values
        covariance = covariance + np.outer(change, change) / 2
    return replace(line, covariance=covariance)


def _straightest(vg: FloatArray, inverse: FloatArray) -> Window:
    """The stretch whose slope differs least from that of its neighbours on both sides."""
    count = max(4, round(_PLATEAU_SHARE * len(vg)))
    starts = np.unique(np.linspace(0, len(vg) - count, 40).astype(int))
    parts = [slice(start, start + count) for start in starts]
    slopes = np.array([-fit_line(vg[part], inverse[part]).slope for part in parts])
    shift = max(1, round(len(starts) * _PLATEAU_SHARE / (1 - _PLATEAU_SHARE) / 2))
    shift = min(shift, (len(starts) - 1) // 2)
    steepness = np.log(np.maximum(slopes, 1e-6 * np.max(np.abs(slopes))))
    before, here, after = steepness[: -2 * shift], steepness[shift:-shift], steepness[2 * shift :]
    best = parts[shift + int(np.argmin((before - here) ** 2 + (after - here) ** 2))]
    return span(vg[best])


def slope_change(x: FloatArray, y: FloatArray) -> tuple[float, float]:
    """By what fraction the slope changes from one end to the other, and the error of that."""
    offset = (x - x.mean()) / np.ptp(x)
    solution = fit_linear(np.column_stack([np.ones_like(x), offset, offset**2]), y)
    slope = abs(float(solution.values[1]))
    return 2 * float(solution.values[2]) / slope, 2 * float(solution.stderr[2]) / slope
