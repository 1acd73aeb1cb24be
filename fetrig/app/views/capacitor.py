"""The views of a capacitor or a whole gate: 1/C², the doping, and admittance against frequency."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fetrig.analysis.cv.apply_capacitor import capacitance_column
from fetrig.analysis.estimate import ExtractionError
from fetrig.analysis.pipeline.subjects import subject_of
from fetrig.app.views import legend
from fetrig.app.views.axes import positive
from fetrig.app.views.model import Axis, Plot, Series
from fetrig.app.views.results import curve_plot
from fetrig.app.views.sweeps import Curves, Trace, trace_of
from fetrig.data.hints import CAPACITANCES
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep


def _inverse_square(sweep: Sweep) -> list[Trace]:
    if not (area := sweep.device.gate_area):
        raise ExtractionError("the area is unknown")
    if not (column := capacitance_column(sweep)) or "vg" not in sweep.columns:
        raise ExtractionError("the sweep has no capacitance against Vg")
    return [trace_of(sweep, sweep.columns["vg"], (area / positive(sweep.columns[column])) ** 2)]


def _against_frequency(*names: str, log: bool = False) -> Callable[[Sweep], list[Trace]]:
    def traces(sweep: Sweep) -> list[Trace]:
        if (name := next((each for each in names if each in sweep.columns), None)) is None:
            raise ExtractionError(f"the sweep has no column '{names[-1]}'")
        values = positive(sweep.columns[name]) if log else sweep.columns[name]
        return [trace_of(sweep, positive(sweep.columns["f"]), values)]

    return traces


_INVERSE_SQUARE = Curves("1/C²", "cv", "vg", ("1/C²", "m4/F2"), _inverse_square)
_C = Curves("C-f", "cv", "f", ("C", "F"), _against_frequency("c", *CAPACITANCES), (True, False))
_G = Curves("G-f", "cv", "f", ("G", "S"), _against_frequency("g", log=True), (True, True))


def inverse_square(sweeps: Sequence[Sweep], results: Sequence[Result]) -> Plot:
    """1/C² per area, with the line that gives the doping. Of a transistor, only if it has that."""
    fitted = {r.sweeps[0]: r for r in results if r.name == "n_sub" and r.fit}
    own = [s for s in sweeps if subject_of(s) == "capacitor" or (s.source, s.id) in fitted]
    plot = _INVERSE_SQUARE(own, results)
    if not own:
        return replace(plot, reason="there are no C-V curves of a capacitor")
    drawn = [fitted[key] for s in own if (key := (s.source, s.id)) in fitted]
    lines = [
        Series(*r.fit.line, legend.GREY, "fit", "" if place else "fit", results=(r,))
        for place, r in enumerate(legend.spread(drawn, 8))
        if r.fit
    ]
    return replace(plot, series=(*plot.series, *lines))


def doping(sweeps: Sequence[Sweep], results: Sequence[Result]) -> Plot:
    """The doping against depth, on an axis of a decade or more, so that an even one looks even."""
    plot = curve_plot("doping_vs_depth", results, "Doping")
    if not plot.series:
        return plot
    values = np.concatenate([series.y for series in plot.series])
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    y = replace(plot.y, label="Doping", limits=(float(low / 3), float(high * 3)))
    return replace(plot, x=Axis("Depth", "nm", 1e9), y=y)


def _of_frequency_sweeps(view: Curves) -> Callable[[Sequence[Sweep], Sequence[Result]], Plot]:
    def build(sweeps: Sequence[Sweep], results: Sequence[Result]) -> Plot:
        own = [sweep for sweep in sweeps if subject_of(sweep) == "admittance"]
        plot = view(own, results)
        return plot if own else replace(plot, reason="there are no sweeps of frequency")

    return build


c_against_frequency, g_against_frequency = _of_frequency_sweeps(_C), _of_frequency_sweeps(_G)


def loss(sweeps: Sequence[Sweep], results: Sequence[Result]) -> Plot:
    """Gp/ω against frequency, whose peak gives the density of interface traps."""
    plot = curve_plot("gp_vs_f", results, "Gp/ω")
    if plot.series:
        return replace(plot, y=Axis("Gp/ω", "nF/cm²", 1e5))
    refusals = (r.warnings[0] for r in results if r.name == "dit_conductance" and r.warnings)
    return replace(plot, reason=next(refusals, "it needs C and G at several frequencies"))
