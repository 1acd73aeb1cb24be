"""One C-V curve: its parasitic floor, the oxide capacitance, its peaks and its charge."""

from dataclasses import dataclass

import numpy as np

from fetrig.analysis.estimate import VG, CurveEstimate, Estimate, ExtractionError, Window, opposite
from fetrig.analysis.numerics.fitting import fit_line, require_points, span, within
from fetrig.analysis.numerics.smoothing import derivative, point_noise
from fetrig.data.constants import BOLTZMANN, EPS_OX, Q
from fetrig.data.messages import Code
from fetrig.data.result import Axis, Fit
from fetrig.data.sweep import FloatArray

_THINNEST_EOT = 0.4e-9


@dataclass(frozen=True, eq=False)
class ChannelCapacitance:
    """The gate-to-channel capacitance of an n-channel device, less its parasitic floor."""

    vg: FloatArray
    c: FloatArray
    """[F]; zero below `foot`."""
    floor: float
    floor_stderr: float
    floor_window: Window
    foot: float
    """The gate voltage from which the charge is counted [V]."""
    warnings: tuple[str, ...] = ()

    def charge(self, vg: FloatArray) -> FloatArray:
        """∫Cgc dVg [C] up to each of `vg`, which must lie within the sweep."""
        return _integral(self.vg, self.c, vg)

    def charge_stderr(self, vg: FloatArray) -> FloatArray:
        """What the floor's error, the noise and the finite step add to `charge` [C]."""
        step = np.gradient(self.vg)
        scatter = np.where(self.vg > self.foot, point_noise(self.vg, self.c) * step, 0.0)
        trapezoids = step**2 / 12 * np.gradient(self.c, self.vg)
        floor = self.floor_stderr * np.maximum(self.vg - self.foot, step)
        variance = np.cumsum(scatter**2) + trapezoids**2 + floor**2
        return np.asarray(np.interp(vg, self.vg, np.sqrt(variance)))


def channel_capacitance(
    vg: FloatArray, cgc: FloatArray, *, window: Window | None = None
) -> ChannelCapacitance:
    """Take the parasitic floor off a Cgc curve.

    The floor is read just below the foot of the curve, since overlap capacitance changes with bias.

    Parameters
    ----------
    vg, cgc
        One rising sweep in n-channel polarity [V, F].
    window
        The gate voltages over which to read the floor [V].
    """
    require_points(len(vg), 8)
    smooth = derivative(vg, cgc, 0, precision=0.002).values
    lowest = _require_turn_on(vg, cgc, smooth)
    warnings: tuple[str, ...] = ()
    if window is None:
        window, warnings = _floor_window(vg, cgc, smooth, lowest)
    off = within(vg, window)
    require_points(int(off.sum()), 1, "the window for the floor")
    floor, foot = float(np.mean(cgc[off])), float(vg[off][-1])
    noise = float(np.median(point_noise(vg, cgc)[off]))
    error = max(float(np.std(cgc[off])), noise) / float(np.sqrt(off.sum()))
    c = np.where(vg > foot, cgc - floor, 0.0)
    if np.max(c) <= 0:
        raise ExtractionError("Cgc never rises above the floor in the window; choose one below Vth")
    # A fixed stray capacitance subtracts exactly. Overlap and inner fringe change with bias.
    if (share := floor / np.max(c)) > 0.2 and _tilt(vg, cgc, foot) > 0.05 * np.max(c):
        warnings += (
            Code.APPROXIMATION(
                "the floor is {} of the channel's capacitance and changes with bias: "
                "overlap dominates a short structure, so use a long one",
                share,
            ),
        )
    return ChannelCapacitance(vg, c, floor, error, span(vg[off]), foot, warnings)


def _tilt(vg: FloatArray, cgc: FloatArray, foot: float) -> float:
    """How much the floor would surely change over the whole sweep [F]."""
    off = (vg <= foot) | (np.arange(len(vg)) < 3)
    line = fit_line(vg[off], cgc[off])
    return (abs(line.slope) - 3 * line.slope_stderr) * float(np.ptp(vg))


def _require_turn_on(vg: FloatArray, cgc: FloatArray, smooth: FloatArray) -> int:
    """The index of the curve's minimum, or a refusal if the curve is not shaped like Cgc."""
    lowest, swing = int(np.argmin(smooth)), float(np.ptp(smooth))
    if swing < 10 * np.median(point_noise(vg, cgc)) or swing < 1e-3 * np.max(np.abs(cgc)):
        raise ExtractionError("the capacitance does not change with Vg; check the contacts")
    before, after = (
        np.max(part) - smooth[lowest] for part in (smooth[: lowest + 1], smooth[lowest:])
    )
    if after < 0.2 * before:
        raise ExtractionError(
            "the capacitance falls as the gate turns on, so this is not Cgc; "
            "check `polarity`, `cv` and which terminal was biased"
        )
    if before > 0.2 * after:
        raise ExtractionError(
            "the capacitance rises in accumulation too, so it includes the body: "
            "this is Cgg, not Cgc (`cv` cgg)"
        )
    return lowest


def _floor_window(
    vg: FloatArray, cgc: FloatArray, smooth: FloatArray, lowest: int
) -> tuple[Window, tuple[str, ...]]:
    slope = derivative(vg, cgc)
    steepest = float(np.max(slope.values[lowest:]))
    steep = (slope.values > 0.2 * steepest) & (slope.values > 5 * slope.stderr)
    risen = smooth > smooth[lowest] + 0.02 * np.ptp(smooth)
    onset = lowest + int(np.argmax((steep & risen)[lowest:]))
    # The tail is exponential, and counts long after it has sunk into the noise: go back seven
    # of its lengths. A sloping floor spoils the first measure of that, a second peak the other.
    by_height = (smooth[onset] - smooth[lowest]) / max(slope.values[onset], 0.2 * steepest)
    by_width = (vg[lowest + np.argmax(slope.values[lowest:])] - vg[max(onset - 1, 0)]) / 2.5
    foot = min(int(np.searchsorted(vg, vg[onset] - 7 * min(by_height, by_width))), onset - 3)
    left = max(slope.values[0] - 3 * slope.stderr[0], 0.0) / steepest if foot <= 0 else 0.0
    foot = max(foot, onset // 8)
    if left > 0.15:
        raise ExtractionError(
            "Cgc is still falling where the sweep starts, so its floor and the charge are unknown; "
            "start further below threshold"
        )
    warnings = (
        Code.SHORT_RANGE("the sweep barely reaches the floor of Cgc, so small charges read low"),
    )
    start = max(0, 2 * foot - onset)
    return (float(vg[start]), float(vg[foot])), warnings if left > 0.02 else ()


def oxide_capacitance(
    vg: FloatArray, c: FloatArray, *, area: float, window: Window | None = None
) -> Estimate:
    """Cox [F/m2] as the plateau of a capacitance [F] over the gate's `area` [m2].

    The plateau is where the curve is within 0.5 % of its top, or else `window` [V]. It holds the
    channel's own capacitance in series, so it gives the electrical thickness, which is a few
    ångströms more than the oxide's.
    """
    smooth = derivative(vg, c, 0, precision=0.001)
    top = int(np.argmax(smooth.values))
    if window is None:
        away = np.flatnonzero(smooth.values < 0.995 * smooth.values[top] - 3 * smooth.stderr)
        first = int(np.max(away[away < top], initial=-1)) + 1
        window = span(vg[first : np.min(away[away > top], initial=len(vg))])
    used = within(vg, window)
    require_points(int(used.sum()), 1, "the window")
    plateau = float(np.mean(c[used]))
    if plateau <= 0:
        raise ExtractionError("the capacitance is not positive on its plateau")
    error = max(float(np.std(c[used])), float(smooth.stderr[top]))
    ends = np.array(span(vg[used]))
    fit = Fit(VG, Axis("C/(W·L)", "F/m2"), (vg, c / area), (ends, np.full(2, plateau / area)))
    found = Estimate(plateau / area, error / area, span(ends), fit, area_doubts(plateau, area))
    if _still_rising(vg, smooth.values, top):
        reason = "the capacitance is still rising where the sweep ends, so Cox reads low"
        return found.bounded("lower", reason)
    return found


def area_doubts(plateau: float, area: float) -> tuple[str, ...]:
    """A warning if no gate of this `area` [m2] could have a capacitance of `plateau` [F]."""
    if (eot := EPS_OX * area / plateau) >= _THINNEST_EOT:
        return ()
    return (
        Code.IMPLAUSIBLE(
            f"no gate stack is as thin as EOT = {eot * 1e9:.2g} nm: "
            "W, L or the number of devices must be wrong (`W`, `L`)"
        ),
    )


def _still_rising(vg: FloatArray, c: FloatArray, top: int) -> bool:
    """Whether the last quarter of the way from half height to the sweep's end adds over 3 %."""
    half = np.flatnonzero(c < (c[top] + np.min(c)) / 2)
    if len(half) == 0 or min(top, len(vg) - 1 - top) > len(vg) // 20:
        return False
    knee = vg[half[np.argmin(np.abs(half - top))]]
    return bool(np.interp(vg[top] + (knee - vg[top]) / 4, vg, c) < 0.97 * c[top])


def equivalent_thickness(cox: Estimate) -> Estimate:
    """The thickness of SiO2 [m] that has the capacitance `cox` [F/m2]."""
    eot = EPS_OX / cox.value
    error = None if cox.stderr is None else eot * cox.stderr / cox.value
    return Estimate(eot, error, cox.window, cox.fit, cox.warnings, opposite(cox.bound))


def sheet_density(channel: ChannelCapacitance, *, area: float) -> CurveEstimate:
    """The carrier density ns = ∫Cgc dVg/(q·W·L) [1/m2] against Vg. The window is the floor's."""
    fit = Fit(
        VG,
        Axis("Cgc less its floor", "F"),
        (channel.vg, channel.c),
        (np.array(channel.floor_window), np.zeros(2)),
    )
    columns = {"vg": channel.vg, "ns": channel.charge(channel.vg) / (Q * area)}
    return CurveEstimate(columns, channel.floor_window, fit, channel.warnings)


def depletion_charge(
    vg: FloatArray, cgb: FloatArray, channel: ChannelCapacitance, *, temperature: float
) -> CurveEstimate:
    """The depletion charge ∫Cgb dVg [C], counted from flat band, as `qdep` against `vg`.

    Cgb's floor is read in strong inversion, where the channel screens the body. Flat band is
    where the silicon's capacitance is √(2·ψs·q/kT) times its least value, with ψs about 0.9 V.
    """
    oxide = float(np.max(channel.c))
    cgc = np.interp(vg, channel.vg, channel.c)
    screened = cgc > 0.9 * oxide
    require_points(int(screened.sum()), 1, "Cgb in strong inversion")
    c = cgb - np.median(cgb[screened])
    off = cgc < 0.05 * oxide
    require_points(int(off.sum()), 2, "Cgb below threshold")
    least = float(np.min(c[off]))
    if np.max(c[off]) < 0.01 * oxide:  # a fully depleted film
        return CurveEstimate({"vg": vg, "qdep": np.zeros_like(vg)})
    if not 0 < least < 0.9 * oxide:
        raise ExtractionError("Cgb shows no depletion below threshold")
    silicon = np.sqrt(2 * 0.9 * Q / (BOLTZMANN * temperature)) / (1 / least - 1 / oxide)
    at_flat_band = 1 / (1 / oxide + 1 / silicon)
    accumulated = np.flatnonzero(off & (c >= at_flat_band))
    warnings: tuple[str, ...] = ()
    if len(accumulated):
        pair = slice(accumulated[-1], accumulated[-1] + 2)
        flat_band = fit_line(vg[pair], c[pair] - at_flat_band).root
    else:
        flat_band = float(vg[0])
        warnings = (
            Code.SHORT_RANGE(
                "Cgb does not reach flat band, so the depletion charge and the field read low"
            ),
        )
    charge = _integral(vg, c, vg) - _integral(vg, c, np.array([flat_band]))
    return CurveEstimate({"vg": vg, "qdep": charge}, warnings=warnings)


def _integral(x: FloatArray, y: FloatArray, upto: FloatArray) -> FloatArray:
    """The area under the broken line through the points, from its start to each of `upto`."""
    at_nodes = np.append(0.0, np.cumsum(np.diff(x) * (y[1:] + y[:-1]) / 2))
    node = np.clip(np.searchsorted(x, upto, side="right") - 1, 0, len(x) - 1)
    return np.asarray(at_nodes[node] + (upto - x[node]) * (y[node] + np.interp(upto, x, y)) / 2)
