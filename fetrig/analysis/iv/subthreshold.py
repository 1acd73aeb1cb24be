"""Swing, constant-current threshold and the other readings of a curve on a log scale.

Curves are in n-channel polarity: strictly rising `vg` [V] and `ids` [A].
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fetrig.analysis.estimate import LOG_ID, VG, CurveEstimate, Estimate, ExtractionError, Window
from fetrig.analysis.iv.transfer import starts_wide, transconductance
from fetrig.analysis.numerics import quick
from fetrig.analysis.numerics.fitting import require_points, span, within
from fetrig.analysis.numerics.smoothing import derivative, point_noise, windows
from fetrig.data.constants import BOLTZMANN, Q
from fetrig.data.messages import Code
from fetrig.data.result import Fit, changed
from fetrig.data.sweep import FloatArray

_LN10 = math.log(10)
_SHARES = np.linspace(0, 1, 60)
_CLEAR = 10.0
"""How many times the floor a current must be to count as the channel's."""
_FLOOR_POINTS = 5
"""Fewer points than this on the floor say little about its noise."""
_WHOLE_FLOOR = 20
"""So many points of the floor give its noise."""
_FLOOR_STEP = 0.01
"""The floor is read at points so far apart [V]. Closer ones would see too little of it."""
_MANY_POINTS = 200
_FAINT = 5e-12
"""A current [A] that may be no more than the noise of one reading."""
_USUAL_NOISE = 1e-13
"""The least noise [A] that is believed of a floor with too few points to show its own."""
_STRAIGHT = 1.05
"""How many times the steepest decade's swing that of two decades may be."""
_COLDEST = 50.0
"""Below this temperature [K] the swing no longer follows kT."""


@dataclass(frozen=True, eq=False)
class TurnOn:
    """The part of a transfer curve that rises from the floor of noise or leakage."""

    vg: FloatArray
    ids: FloatArray
    """Positive, and never falling."""
    noise: FloatArray
    floor: float
    """The largest |Id| [A] just where the current stops falling; 0 if it never does."""
    knee: float
    """Where the tangent at the peak of gm meets zero [V]: the end of weak inversion."""
    offset: float = 0.0
    """How far below zero the off state lies [A]. The current passes zero on its way up from it."""

    dip: float = 0.0
    """How far a leak draws the current below zero just before it rises [A], beyond the noise."""
    is_sparse: bool = False
    """Whether the faint currents were crossed in wider steps than the rest."""

    @cached_property
    def foot(self) -> float:
        """The floor [A], also where the sweep ends as the current levels off towards it."""
        slopes = quick.diff(np.log(self.ids)) / quick.diff(self.vg)
        levels_off = not self.floor and slopes[0] < 0.5 * quick.largest(slopes)
        return float(self.ids[0]) if levels_off else max(self.floor, self.offset)

    def gate_voltage(self, current: FloatArray) -> FloatArray:
        """The Vg at which each current flows, interpolated in log Id."""
        return np.asarray(np.interp(np.log(current), np.log(self.ids), self.vg))

    @property
    def least(self) -> float:
        """The least current [A] that is clear of the floor."""
        return max(_CLEAR * self.floor, float(self.ids[0]))


def turn_on(vg: FloatArray, ids: FloatArray) -> TurnOn:
    """Follow the curve from the peak of gm towards off, until it meets its floor."""
    gm = transconductance(vg, ids).values
    top = int(gm.argmax())
    start, floor, scatter = _floor(vg, ids[: top + 1])
    require_points(len(vg) - start, 2, "above its noise floor the curve")
    rising = np.maximum.accumulate(ids[start:])
    knee = float(vg[top] - ids[top] / gm[top])
    is_sparse = starts_wide(vg)
    # Over a few wide steps, a leak's own slope passes for scatter.
    is_leak = floor > 4 * scatter or (is_sparse and floor > _CLEAR * _USUAL_NOISE)
    dip = floor if start > 1 and is_leak and -floor in ids[:start] else 0.0
    missed = 0.0
    if start < _FLOOR_POINTS:
        # Nearer threshold, or decades up in wide steps, a miss is the curve's own bend.
        most = float(np.interp(knee, vg, ids)) / _CLEAR**2
        most = min(most, _CLEAR * _FAINT) if is_sparse else most
        missed = _foot_scatter(vg[start:], rising, most)
    if is_sparse and start < _WHOLE_FLOOR:
        # A floor that was crossed in a few wide steps may look far quieter than it is.
        if rising[0] < 3 * max(scatter, missed):
            floor = max(floor, scatter, missed)
        scatter = 2 * max(scatter, _USUAL_NOISE)
    scatter = max(scatter, missed)  # The largest of several misses is already about twice the rms.
    # Differences of log Id are small where the current is exponential, and those of Id are not.
    relative = point_noise(vg[start:], np.log(rising))
    noise = np.hypot(scatter, rising * min(float(quick.median(relative)), 0.1))
    offset = -float(np.sort(ids[:start])[start // 4]) if start else 0.0
    return TurnOn(vg[start:], rising, noise, floor, knee, max(offset, 0.0), dip, is_sparse)


def _floor(vg: FloatArray, ids: FloatArray) -> tuple[int, float, float]:
    """The first point above the floor, the floor's level and its rms scatter."""
    size = np.abs(ids)
    lowest = float(quick.smallest(windows(size, min(5, len(ids))).max(axis=1)))
    stops = ((ids[:-1] >= ids[1:]) | (ids[:-1] <= 0)).nonzero()[0]
    for stop in stops[::-1].tolist():
        level = float(quick.largest(size[max(0, stop - 4) : stop + 1]))
        # A bump is not the floor if the current goes on to fall far below it.
        if ids[stop] <= 0 or level <= _CLEAR * lowest:
            stride = max(1, round(_FLOOR_STEP * (stop + 1) / (vg[stop + 1] - vg[0]) - 0.25))
            level = float(quick.largest(size[stop::-stride][:_FLOOR_POINTS]))
            return stop + 1, level, _scatter(ids[stop + 1 :: -stride][: _WHOLE_FLOOR + 2], level)
    return 0, 0.0, 0.0


def _scatter(floor: FloatArray, level: float) -> float:
    """The rms noise of a floor that may also slope."""
    if len(floor) <= _FLOOR_POINTS:
        return level / 2
    return min(float(np.sqrt(quick.mean(quick.diff(quick.diff(floor)) ** 2) / 6)), 2 * level)


def _foot_scatter(vg: FloatArray, rising: FloatArray, most: float) -> float:
    """The noise of a sweep that starts too late to show its floor.

    It is how far the lowest points lie from the exponential through the two above each,
    as long as those stay under the current `most` [A].
    """
    foot, steps = rising[:_FLOOR_POINTS], quick.diff(vg[:_FLOOR_POINTS])
    misses = np.abs(foot[:-2] - foot[1:-1] * (foot[1:-1] / foot[2:]) ** (steps[:-1] / steps[1:]))
    straight = foot[2:] < most
    straight[:1] = True
    return float(np.max(misses[straight], initial=0.0))


def off_current(vg: FloatArray, ids: FloatArray) -> Estimate:
    """|Id| [A] at Vg = 0, interpolated in log Id. Within the noise, an upper bound."""
    slack = 0.1 * float(quick.median(quick.diff(vg)))
    if not vg[0] - slack <= 0 <= vg[-1] + slack:
        raise ExtractionError("the sweep does not include Vg = 0")
    nearest = int(np.abs(vg).argmin())
    pair = slice(max(0, nearest - 1), nearest + 2)
    if (ids[pair] > 0).all():
        value = math.exp(np.interp(0.0, vg[pair], np.log(ids[pair])))
    else:
        value = abs(float(np.interp(0.0, vg, ids)))
    near = slice(max(0, nearest - 7), nearest + 8)
    if (ids[near] > 0).all():
        noise = value * float(quick.median(point_noise(vg[near], np.log(ids[near]))))
    else:
        below = slice(max(0, nearest - 12), nearest + 3)
        noise = float(point_noise(vg[below], ids[below])[0])
    start = _floor(vg, ids[: int(ids.argmax()) + 1])[0]
    if nearest < start:
        floor = ids[max(0, nearest - 7) : min(nearest + 8, start + 1)]
        # Neighbours may agree by chance, but a floor that changes sign is all noise.
        noise = max(
            noise,
            float(quick.deviation(floor)) if quick.smallest(floor) <= 0 else _floor_noise(floor),
        )
    foot = slice(nearest, nearest + _FLOOR_POINTS)
    if value < _FAINT and starts_wide(vg) and len(ids[foot]) > 2 and (ids[foot] > 0).all():
        # Few of the neighbours are as faint, so their relative scatter understates this one's.
        noise = max(noise, _USUAL_NOISE, _foot_scatter(vg[foot], ids[foot], _FAINT))
    if value < 4 * noise or ids[nearest] <= 0:
        within_noise = Code.NOISE_FLOOR("the current at Vg = 0 is within the noise floor")
        return Estimate(value + 2 * noise, None, (0.0, 0.0), None, (within_noise,), "upper")
    found = Estimate(value, noise, (0.0, 0.0))
    if value > 0.05 * quick.largest(np.abs(ids)):
        return found.warned(Code.IMPLAUSIBLE("the device is not off at Vg = 0"))
    return found


def _floor_noise(floor: FloatArray) -> float:
    """The rms noise of positive readings that may follow an exponential."""
    if len(floor) < 4:
        return 0.0
    return float(
        quick.median(floor) * quick.median(np.abs(quick.diff(quick.diff(np.log(floor))))) * 0.6
    )


def vth_constant_current(curve: TurnOn, *, level: float, window: Window | None = None) -> Estimate:
    """The gate voltage [V] at which Id = `level` [A], interpolated in log Id. Holds at any Vd."""
    inside = slice(None) if window is None else within(curve.vg, window)
    vg, ids, noise = curve.vg[inside], curve.ids[inside], curve.noise[inside]
    require_points(len(vg), 2, "the window")
    if level < _CLEAR * curve.floor:
        raise ExtractionError("the threshold current is too near the floor; see `vth_cc_level`")
    if not ids[0] <= level <= ids[-1]:
        where = "window" if window else "sweep"
        if level < ids[0] and curve.floor and window is None:
            raise ExtractionError("the current jumps from its floor past the threshold current")
        raise ExtractionError(f"the current does not cross the threshold current in the {where}")
    upper = max(1, int(np.searchsorted(ids, level)))
    pair = slice(upper - 1, upper + 1)
    logs = np.log(ids)
    value = float(np.interp(math.log(level), logs[pair], vg[pair]))
    slope = (logs[upper] - logs[upper - 1]) / (vg[upper] - vg[upper - 1])
    # The curvature of log Id says how much a straight interpolation can miss.
    near = slice(max(0, upper - 2), upper + 2)
    slopes = quick.diff(logs[near]) / quick.diff(vg[near])
    bend = abs(slopes[-1] - slopes[0]) / max(quick.extent(vg[near]) - quick.extent(vg[pair]), 1e-12)
    missed = bend * (value - vg[upper - 1]) * (vg[upper] - value) / 2
    stderr = math.hypot(float(quick.mean(noise[pair] / ids[pair])), missed) / slope
    marker = np.array([vg[near][0], value, value]), np.array([level, level, ids[near][0]])
    found = Estimate(
        value, stderr, window or span(vg[pair]), Fit(VG, LOG_ID, (vg[pair], ids[pair]), marker)
    )
    if curve.foot > 0.03 * level and curve.foot / level / slope > 0.003:
        found = found.warned(
            Code.NOISE_FLOOR("a leak or an offset is part of the threshold current")
        )
    if value > curve.knee and level > 0.3 * curve.ids[-1]:
        return found.warned(
            Code.APPROXIMATION("the threshold current is reached only in strong inversion")
        )
    return found


def swing(
    curve: TurnOn, *, temperature: float | None = None, window: Window | None = None
) -> Estimate:
    """The subthreshold swing [V/dec]: the least gate voltage that raises Id tenfold.

    Each decade is handicapped by three times its error, or noise would pick one and bias it;
    by six times where fine steps give noise many more to pick from. So is one that a negative
    leak makes steeper.
    A `window` that spans less than a decade gives its mean swing.
    """
    vg, logs, noise = _weak_inversion(curve, window)
    reach = min(1.0, logs[-1] - logs[0])
    lows = np.concatenate([logs, logs - reach])
    lows = lows[(lows >= logs[0] - 1e-12) & (lows + reach <= logs[-1] + 1e-12)]
    starts, stops = np.interp(lows, logs, vg), np.interp(lows + reach, logs, vg)
    swings = (stops - starts) / reach
    errors = np.hypot(np.interp(lows, logs, noise), np.interp(lows + reach, logs, noise))
    errors *= swings / reach
    handicap = 3 if len(curve.vg) <= _MANY_POINTS else 6
    best = int((swings + handicap * errors + swings * curve.dip / 10**lows).argmin())
    value, ends = swings[best], np.array([starts[best], stops[best]])
    used = slice(
        max(0, int(np.searchsorted(vg, ends[0], side="right")) - 1),
        int(np.searchsorted(vg, ends[1])) + 1,
    )
    line = ends + np.array([-value, value]), 10 ** (lows[best] + np.array([-1, reach + 1]))
    warnings: list[str] = []
    if is_bound := logs[-1] - logs[0] < (1 if window else 2):
        warnings.append(
            Code.BOUND("little current lies between floor and threshold: this is an upper bound")
        )
    if value < 0.5 * quick.median(quick.diff(vg)):
        warnings.append(
            Code.FEW_POINTS("the current rises by decades in one gate step, which sets the swing")
        )
    if _has_shoulder(vg, logs):
        warnings.append(
            Code.AMBIGUOUS("a shoulder splits weak inversion in two; this is the steeper part")
        )
    if curve.offset > 1.2 / _CLEAR * 10 ** lows[best]:
        warnings.append(Code.NOISE_FLOOR("a negative offset in Id makes the swing look steeper"))
    if not warnings and window is None and _over_two_decades(vg, logs) > _STRAIGHT * value:
        warnings.append(
            Code.POOR_FIT("log Id is not straight: the swing holds for one decade, and not for two")
        )
    if temperature and value + 2 * errors[best] < 0.95 * ideal_swing(temperature):
        warnings.append(Code.IMPLAUSIBLE("the swing is below ln10·kT/q; is the temperature right?"))
    fit = Fit(VG, LOG_ID, (vg[used], 10 ** logs[used]), line)
    found = Estimate(value, errors[best], window or span(ends), fit, tuple(warnings))
    return replace(found, bound="upper") if is_bound else found


def _over_two_decades(vg: FloatArray, logs: FloatArray) -> float:
    """The least mean swing over two decades. A leak, an offset or a jump leaves none straight."""
    lows = logs[0] + (logs[-1] - 2 - logs[0]) * _SHARES
    return float(quick.smallest(np.interp(lows + 2, logs, vg) - np.interp(lows, logs, vg))) / 2


def _has_shoulder(vg: FloatArray, logs: FloatArray) -> bool:
    """Whether some half decade is much slower than others both below and above it."""
    slowness = quick.diff(np.interp(np.arange(logs[0], logs[-1], 0.5), logs, vg))
    below, above = np.minimum.accumulate(slowness), np.minimum.accumulate(slowness[::-1])[::-1]
    return bool((slowness > 1.5 * np.maximum(below, above)).any())


def swing_vs_current(curve: TurnOn, *, window: Window | None = None) -> CurveEstimate:
    """The local swing dVg/dlog10(Id) [V/dec] against Id, from the floor up to threshold."""
    vg, logs, _ = _weak_inversion(curve, window)
    # A third of a decade at least, or fine steps would show only noise.
    reach = max(1, int(len(vg) / (6 * quick.extent(logs))))
    rises = derivative(vg, logs, reach=reach).values if reach > 1 else quick.gradient(logs, vg)
    kept = rises > 0
    columns = {"id": 10 ** logs[kept], "ss": 1 / rises[kept], "vg": vg[kept]}
    return CurveEstimate(columns, window or span(vg))


def _weak_inversion(
    curve: TurnOn, window: Window | None
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Vg, log10(Id) and its noise, between the floor and threshold."""
    if window is not None:
        used = within(curve.vg, window)
        if np.count_nonzero(used) < 2 or quick.extent(curve.ids[used]) == 0:
            raise ExtractionError("the current does not rise above its floor within the window")
    else:
        curve = _from_clear_current(curve) if curve.is_sparse else curve
        used = (curve.ids > _CLEAR * curve.floor) & (curve.vg <= curve.knee)
        if not used.any() or quick.extent(np.log10(curve.ids[used])) < 1.7:
            if quick.largest(curve.ids) < 100 * max(curve.floor, curve.ids[0]):
                raise ExtractionError("the device does not turn off in this sweep")
            raise ExtractionError("under two decades of current lie between floor and threshold")
    ids = curve.ids[used]
    return curve.vg[used], np.log10(ids), curve.noise[used] / ids / _LN10


def _from_clear_current(curve: TurnOn) -> TurnOn:
    """The curve with a point where it clears its floor, which a wide step would pass over."""
    clear = np.array([1.001 * _CLEAR * curve.floor])
    place = int(np.searchsorted(curve.ids, clear[0]))
    if not 0 < place < len(curve.ids):
        return curve
    vg = np.insert(curve.vg, place, curve.gate_voltage(clear))
    noise = np.insert(curve.noise, place, curve.noise[place - 1])
    return replace(curve, vg=vg, ids=np.insert(curve.ids, place, clear), noise=noise)


def ideal_swing(temperature: float) -> float:
    """ln10·kT/q [V/dec]."""
    return _LN10 * BOLTZMANN * temperature / Q


def require_thermal_swing(temperature: float) -> None:
    if temperature < _COLDEST:
        raise ExtractionError("below 50 K the swing does not follow kT, and gives no trap density")


def trap_density(ss: Estimate, *, temperature: float, cox: float, cd: float = 0.0) -> Estimate:
    """Interface trap density [1/(m2 eV)] from ss = ln10·(kT/q)·(1 + (Cd + Cit)/Cox).

    With no depletion capacitance `cd` [F/m2] it is an upper bound.
    """
    require_thermal_swing(temperature)
    ideal = ideal_swing(temperature)
    value = (cox * (ss.value / ideal - 1) - cd) / Q
    if value <= 0:
        raise ExtractionError("the swing is at its ideal value, which leaves nothing for traps")
    stderr = None if ss.stderr is None else cox * ss.stderr / ideal / Q
    found = changed(ss, value=value, stderr=stderr)
    reason = "an upper bound, with no depletion capacitance; see `cd`"
    return found if cd else found.bounded("upper", reason)


def threshold_shift(
    first: TurnOn, second: TurnOn, *, level: float | None, window: Window | None = None
) -> Estimate:
    """How much more gate voltage [V] the second curve needs for the current `level` [A].

    With no level, it is read halfway up the weak inversion that the curves share. With a `window`
    [V], it is read halfway up the currents that they share there.
    """
    warnings: tuple[str, ...] = ()
    if window is not None:
        lows, highs = zip(*(np.interp(window, c.vg, c.ids) for c in (first, second)), strict=True)
        if min(highs) <= max(lows):
            raise ExtractionError("the curves share no current within the window")
        level = math.sqrt(max(lows) * min(highs))
    if level is None:
        low = max(first.least, second.least)
        high = min(float(np.interp(c.knee, c.vg, c.ids)) for c in (first, second))
        if high <= low:
            raise ExtractionError("the curves share no current between floor and threshold")
        level = math.sqrt(low * high)
        warnings = (
            Code.ASSUMED("W or L is unknown, so the shift is read halfway up weak inversion"),
        )
    one, other = (vth_constant_current(curve, level=level) for curve in (first, second))
    ends = np.array([one.value, other.value])
    points = np.concatenate([first.vg, second.vg]), np.concatenate([first.ids, second.ids])
    return Estimate(
        other.value - one.value,
        math.hypot(one.stderr or 0.0, other.stderr or 0.0),
        span(ends),
        Fit(VG, LOG_ID, points, (ends, np.full(2, level))),
        (*warnings, *one.warnings, *other.warnings),
    )
