"""The views of measured curves."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fetrig.analysis.estimate import ExtractionError
from fetrig.analysis.iv.derived import gm_curve, y_curve
from fetrig.analysis.iv.transfer import LOW_VD
from fetrig.app.views import legend
from fetrig.app.views.axes import axis, magnitude, peak_of, positive, time_axis
from fetrig.app.views.model import Axis, Indices, Plot, Series, Style
from fetrig.data.result import Result
from fetrig.data.sweep import UNITS, Flag, FloatArray, Sweep, SweepKind

_FEW_FITS, _MOST_FITS = 4, 12
_STEADY = 1.0  # K
_CAPACITANCES = ("cgc", "cgb", "cgg")
_FLOORS = {"sid": "sid_floor", "sv": "sv_background"}
_FIT_LABELS = {
    "vth_lin": "tangent",
    "vth_cc": "Vth cc",
    "ss": "swing",
    "vth_y": "fit",
    "vth_sat": "fit",
}


class Trace(NamedTuple):
    """All that is worked out from a sweep's points. It must not refer to the sweep."""

    x: FloatArray
    y: FloatArray
    style: Style
    flagged: Indices | None
    rising: bool
    x_peak: float
    y_peak: float
    facts: legend.Facts
    floor: FloatArray | None


@dataclass(frozen=True, eq=False)
class Curves:
    """A view with a curve for each sweep of one kind."""

    title: str
    kind: SweepKind
    x: str
    y: tuple[str, str]
    """The name and the SI unit."""
    traces: Callable[[Sweep], list[Trace]]
    """Raises `ExtractionError` with the reason why a sweep gives none."""
    log: tuple[bool, bool] = (False, False)
    fits: tuple[str, ...] = ()
    """The results whose lines are drawn on the curves."""
    x_unit: str | None = None
    note: str = ""
    """The `Plot.note` that goes with those lines."""

    def __call__(self, sweeps: Sequence[Sweep], results: Sequence[Result]) -> Plot:
        own = [sweep for sweep in sweeps if sweep.kind == self.kind]
        drawn, reasons = self._drawn(own)
        y_peak = max((trace.y_peak for _, trace in drawn), default=0)
        y_axis = axis(*self.y, y_peak, log=self.log[1])
        x_peak = max((trace.x_peak for _, trace in drawn), default=0)
        x_unit = UNITS[self.x] if self.x_unit is None else self.x_unit
        x_axis = axis(self.x, x_unit, x_peak, log=self.log[0])
        if not drawn:
            nothing = f"there are no {_KINDS.get(self.kind, 'sweeps')}"
            return Plot(self.title, x_axis, y_axis, reason=reasons[0] if reasons else nothing)
        excluded = self._excluded(own) if reasons else ()
        key = legend.key_for(tuple([trace.facts for _, trace in drawn]), excluded)
        series = [
            Series(
                t.x,
                t.y,
                colour,
                t.style,
                label,
                sweep,
                t.flagged,
                t.rising,
                pattern=pattern,
                part=t.facts.part or "",
            )
            for (sweep, t), (colour, label, pattern) in zip(drawn, key.looks, strict=True)
        ]
        floors = [
            Series(t.x, t.floor, legend.GREY, "floor", sweep=sweep, rising=t.rising)
            for sweep, t in drawn
            if t.floor is not None
        ]
        floors[:1] = [replace(floor, label="floor") for floor in floors[:1]]
        fits = self._fits(series, results, y_peak) if results and self.fits else []
        everything = *floors, *series, *key.pattern_entries(series[0].style), *fits
        plot = Plot(self.title, x_axis, y_axis, everything, key.caption, order=key.order)
        plot = replace(plot, note=self.note) if fits and self.note else plot
        return plot.remarked(_left_out(reasons)) if reasons else plot

    def _drawn(self, sweeps: Sequence[Sweep]) -> tuple[list[tuple[Sweep, Trace]], list[str]]:
        cache = _CACHES.setdefault(self, WeakKeyDictionary())
        drawn, reasons = [], []
        for sweep in sweeps:
            if (traces := cache.get(sweep)) is None:
                traces = cache[sweep] = self._traces_or_reason(sweep)
            if isinstance(traces, str):
                reasons.append(traces)
            else:
                for trace in traces:
                    drawn.append((sweep, trace))
        return drawn, reasons

    def _excluded(self, sweeps: Sequence[Sweep]) -> tuple[legend.Facts, ...]:
        """The facts of the curves that excluded sweeps would give."""
        cache = _EXCLUDED_FACTS.setdefault(self, WeakKeyDictionary())
        own = [sweep for sweep in sweeps if sweep.excluded]
        for sweep in (sweep for sweep in own if sweep not in cache):
            traces = self._traces_or_reason(replace(sweep, excluded=False))
            cache[sweep] = [] if isinstance(traces, str) else [trace.facts for trace in traces]
        return tuple(facts for sweep in own for facts in cache[sweep])

    def _traces_or_reason(self, sweep: Sweep) -> list[Trace] | str:
        if sweep.excluded:
            return _EXCLUDED
        if not len(sweep):
            return "no point has been measured yet"
        try:
            with np.errstate(all="ignore"):
                return self.traces(sweep)
        except ExtractionError as refusal:
            return str(refusal)

    def _fits(
        self, curves: Sequence[Series], results: Sequence[Result], top: float
    ) -> list[Series]:
        """The results' lines; on a few of the curves only, where more would hide them."""
        found: dict[tuple[str, int], list[Result]] = {}
        for result in results:
            if result.name in self.fits and result.fit and len(result.sweeps) == 1:
                found.setdefault(result.sweeps[0], []).append(result)
        fitted = [s for c in curves if (s := c.sweep) and (s.source, s.id) in found]
        # Below threshold the curves of all drain biases lie together, and so would their lines.
        if len(fitted) > (_FEW_FITS if self.log[1] else _MOST_FITS):
            least = min(abs(sweep.at.get("vd", 0.0)) for sweep in fitted)
            fitted = [s for s in fitted if abs(s.at.get("vd", 0.0)) <= least + 1e-3]
        lines, names = [], {}
        for sweep in legend.spread(fitted, _MOST_FITS):
            for result in found[sweep.source, sweep.id]:
                # The cold form of the Y-function is fitted on other axes.
                if result.fit and result.fit.y.unit == self.y[1]:
                    x, y = result.fit.line
                    if result.name == "vth_cc":
                        x = _from_the_edge(x, sweep)
                    elif result.name in ("vth_lin", "ss"):
                        x, y = _carried_on(x, y, sweep.columns["vg"], top, log=self.log[1])
                    y = positive(y) if self.log[1] else y
                    lines.append(Series(x, y, legend.GREY, "fit", "", sweep, results=(result,)))
                    names[result.name] = _FIT_LABELS[result.name]
        return [*(replace(line, label=", ".join(names.values())) for line in lines[:1]), *lines[1:]]


_CACHES: dict[Curves, WeakKeyDictionary[Sweep, list[Trace] | str]] = {}
_EXCLUDED_FACTS: dict[Curves, WeakKeyDictionary[Sweep, list[legend.Facts]]] = {}
_EXCLUDED = "the sweeps are excluded"
_KINDS: Mapping[SweepKind, str] = {
    "transfer": "transfer curves",
    "output": "output curves",
    "cv": "C-V curves",
    "noise": "spectra",
    "trace": "time traces",
}


def _from_the_edge(x: FloatArray, sweep: Sweep) -> FloatArray:
    """A level's line, drawn from the off end of the sweep so that it can be seen."""
    edge = np.nanmin if x[0] <= x[1] else np.nanmax
    return np.array([edge(sweep.columns["vg"]), *x[1:]])


def _carried_on(
    x: FloatArray, y: FloatArray, vg: FloatArray, top: float, *, log: bool
) -> tuple[FloatArray, FloatArray]:
    """A tangent, carried on to the `top` or the sweep's end: where it was fitted it is hidden."""
    low, high = np.argmin(y), np.argmax(y)
    if not (0 if log else -np.inf) < y[low] < y[high] < top:
        return x, y
    heights = np.array([y[low], y[high], top])
    start, middle, end = np.log(heights) if log else heights
    slope = (middle - start) / (x[high] - x[low])
    reach = np.clip(x[low] + (end - start) / slope, np.nanmin(vg), np.nanmax(vg))
    end = start + slope * (reach - x[low])
    return np.array([x[low], reach]), np.array([y[low], np.exp(end) if log else end])


def _left_out(reasons: Sequence[str]) -> str:
    others = [reason for reason in reasons if reason != _EXCLUDED]
    parts = [f"{len(reasons) - len(others)} excluded"] if _EXCLUDED in reasons else []
    return ", ".join([*parts, f"{len(others)} not drawn: {others[0]}"] if others else parts)


def _column(sweep: Sweep, name: str) -> FloatArray:
    if name not in sweep.columns:
        raise ExtractionError(f"the sweep has no column '{name}'")
    return sweep.columns[name]


def trace_of(
    sweep: Sweep,
    x: FloatArray,
    y: FloatArray,
    *,
    measured: bool = True,
    part: str = "",
    floor: FloatArray | None = None,
) -> Trace:
    peak = peak_of(y)
    if not peak and not np.any(np.isfinite(y)):
        raise ExtractionError("the sweep has no reading that these axes can show")
    # Where the floor is drawn it shows which points lie in it, and they may be thousands.
    flags = sweep.flags if floor is None else sweep.flags & ~int(Flag.BELOW_FLOOR)
    marked = measured and flags.any()
    return Trace(
        x,
        y,
        "line" if len(x) > 2 else "joined",
        np.flatnonzero(flags) if marked else None,
        bool(np.all(x[1:] >= x[:-1])),
        peak_of(x),
        (marked and peak_of(y[flags == 0])) or peak,
        legend.facts_of(sweep.device, sweep.at, (sweep.source, sweep.id), part),
        floor,
    )


def _current(x: str, shape: Callable[[FloatArray], FloatArray]) -> Callable[[Sweep], list[Trace]]:
    return lambda sweep: [trace_of(sweep, _column(sweep, x), shape(_column(sweep, "id")))]


def _time_trace(sweep: Sweep) -> list[Trace]:
    """From its own start, or traces taken an hour apart would be slivers."""
    t = _column(sweep, "t")
    return [trace_of(sweep, t - t[0] if abs(t[0]) > 0 else t, _column(sweep, "id"))]


def _gm(sweep: Sweep) -> list[Trace]:
    return [trace_of(sweep, *gm_curve(sweep), measured=False)]


def _y_function(sweep: Sweep) -> list[Trace]:
    if abs(sweep.at.get("vd", 0.0)) > 1.01 * LOW_VD:
        raise ExtractionError("the Y-function needs a low Vd")
    return [trace_of(sweep, *y_curve(sweep), measured=False)]


def _capacitances(sweep: Sweep) -> list[Trace]:
    parts = [name for name in _CAPACITANCES if name in sweep.columns] or _CAPACITANCES[:1]
    vg = _column(sweep, "vg")
    return [trace_of(sweep, vg, _column(sweep, name), part=name.capitalize()) for name in parts]


def _spectra(name: str) -> Curves:
    def traces(sweep: Sweep) -> list[Trace]:
        f, density = positive(_column(sweep, "f")), positive(_column(sweep, name))
        floor = sweep.columns.get(_FLOORS[name])
        if floor is not None:
            floor = positive(floor) if np.any(floor > 0) else None
        return [trace_of(sweep, f, density, floor=floor)]

    return Curves("Noise spectra", "noise", "f", (name, UNITS[name]), traces, (True, True))


_ID = ("|Id|", "A")
transfer = Curves("Transfer", "transfer", "vg", _ID, _current("vg", magnitude), fits=("vth_lin",))
transfer_log = Curves(
    "Transfer, log",
    "transfer",
    "vg",
    _ID,
    _current("vg", lambda ids: positive(magnitude(ids))),
    log=(False, True),
    fits=("vth_cc", "ss"),
)
root_current = Curves(
    "Transfer, square root",
    "transfer",
    "vg",
    ("√Id", "√A"),
    _current("vg", lambda ids: np.sqrt(magnitude(ids))),
    fits=("vth_sat",),
)
gm = Curves("Transconductance", "transfer", "vg", ("gm", "S"), _gm)
y_function = Curves(
    "Y-function",
    "transfer",
    "vg",
    ("Id/√gm", "√(A·V)"),
    _y_function,
    fits=("vth_y",),
    note="The line meets zero at Vth + Vd/2, not at Vth, since the channel lies on average"
    " Vd/2 from the source's voltage.",
)
output = Curves("Output", "output", "vd", ("id", "A"), _current("vd", np.asarray))
capacitance = Curves("C-V", "cv", "vg", ("C", "F"), _capacitances)
time_traces = Curves("Time traces", "trace", "t", ("id", "A"), _time_trace)
_CURRENT_NOISE, _VOLTAGE_NOISE = _spectra("sid"), _spectra("sv")


def spectra(sweeps: Sequence[Sweep], results: Sequence[Result]) -> Plot:
    """The drain current's noise; or the analyzer's own reading, where no gain is known."""
    noise = [sweep for sweep in sweeps if sweep.kind == "noise"]
    uncorrected = noise and not any("sid" in sweep.columns for sweep in noise)
    return (_VOLTAGE_NOISE if uncorrected else _CURRENT_NOISE)(noise, results)


def temperature(sweeps: Sequence[Sweep], results: Sequence[Result]) -> Plot:
    """The temperature at each end of each sweep, against the time into its run."""
    runs: dict[str, list[tuple[float, float]]] = {}
    for sweep in sweeps:
        if readings := thermometer(sweep):
            runs.setdefault(sweep.source, []).extend(readings)
    title, kelvin = "Temperature", Axis("T", "K")
    if not runs:
        reason = "no sweep has both a time and a temperature"
        return Plot(title, Axis("Time", "s"), kelvin, reason=reason)
    series = []
    for place, (source, readings) in enumerate(runs.items()):
        t, values = np.array(sorted(readings)).T
        colour = legend.PALETTE[place % len(legend.PALETTE)]
        label = PurePath(source).name if len(runs) > 1 and place < len(legend.PALETTE) else ""
        series.append(Series(t, values, colour, "joined", label, rising=True))
    longest = peak_of(*(each.x for each in series))
    return Plot(title, time_axis(longest), kelvin, tuple(series))


def temperature_changes(sweeps: Sequence[Sweep]) -> bool:
    """Whether its course shows more than the thermometer's noise."""
    return any(np.ptp(series.y) > _STEADY for series in temperature(sweeps, ()).series)


_READINGS: WeakKeyDictionary[Sweep, list[tuple[float, float]]] = WeakKeyDictionary()


def thermometer(sweep: Sweep) -> list[tuple[float, float]]:
    """The times and temperatures that were read during a sweep."""
    if (readings := _READINGS.get(sweep)) is None:
        readings = _READINGS[sweep] = [
            (float(t), float(kelvin))
            for t, kelvin in _timed_temperatures(sweep)
            if isinstance(kelvin, int | float) and np.isfinite(t + kelvin)
        ]
    return readings


def _timed_temperatures(sweep: Sweep) -> Iterable[tuple[float, object]]:
    t = sweep.columns.get("t")
    if t is None or not len(t):
        return ()
    if "T" in sweep.columns:
        step = 1 + len(t) // 200
        return zip(t[::step], sweep.columns["T"][::step], strict=True)
    if "T_start" not in sweep.settings:
        return [(t[0], sweep.at["T"])] if sweep.origins.get("T") == "operator" else ()
    return [(t[0], sweep.settings["T_start"]), (t[-1], sweep.settings.get("T_end"))]
