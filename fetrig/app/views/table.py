"""The table of views, and the names by which a user asks for one."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from fetrig.analysis.pipeline.subjects import Subject, subject_of
from fetrig.analysis.questions import keys
from fetrig.analysis.questions.expression import Formula
from fetrig.analysis.table import plug_in_results, quantities
from fetrig.app.views import capacitor, stress
from fetrig.app.views import sweeps as measured
from fetrig.app.views.any_sweep import against_own_axis, against_time
from fetrig.app.views.model import Plot
from fetrig.app.views.numbers import number_plot, parameter_plot
from fetrig.app.views.results import curve_plot
from fetrig.data.errors import InputError, suggest
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep

FIT = "fit:"
_TREND = re.compile(r"(\w+)-vs-(\w+)", re.IGNORECASE)
_TELLING = (
    "vth_lin",
    "ss",
    "mu0",
    "dibl",
    "mu_eff_peak",
    "nt",
    "ideality",
    "i_sat",
    "r_series",
    "resistance",
)


_Builder = Callable[[Sequence[Sweep], Sequence[Result]], Plot]


@dataclass(frozen=True)
class View:
    title: str
    build: _Builder
    results: tuple[str, ...] = ()
    """The names of the results that it draws."""


def _mobility(sweeps: Sequence[Sweep], results: Sequence[Result]) -> Plot:
    if not any(result.name == "mu_eff" for result in results):
        return Plot("Mobility", reason="the mobility needs a C-V curve and a transfer curve")
    return curve_plot("mu_eff", results, "Mobility")


def _without(
    subject: Subject, view: _Builder, sweeps: Sequence[Sweep], results: Sequence[Result]
) -> Plot:
    """A view without the sweeps of its kind that have views of their own."""
    return view([sweep for sweep in sweeps if subject_of(sweep) != subject], results)


VIEWS: Mapping[str, View] = {
    "transfer": View("Transfer", measured.transfer, measured.transfer.fits),
    "transfer-log": View("Transfer, log", measured.transfer_log, measured.transfer_log.fits),
    "transfer-sqrt": View("Transfer, square root", measured.root_current, ("vth_sat",)),
    "gm": View("Transconductance", measured.gm),
    "y-function": View("Y-function", measured.y_function, measured.y_function.fits),
    "output": View("Output", measured.output),
    "iv": View("I-V", against_own_axis),
    "iv-log": View("I-V, log", partial(against_own_axis, log=True)),
    "cv": View("C-V", partial(_without, "admittance", measured.capacitance)),
    "inverse-c2": View("1/C²", capacitor.inverse_square, ("n_sub",)),
    "doping": View("Doping", capacitor.doping, ("doping_vs_depth",)),
    "c-f": View("C-f", capacitor.c_against_frequency),
    "g-f": View("G-f", capacitor.g_against_frequency),
    "gp": View("Gp/ω", capacitor.loss, ("gp_vs_f", "dit_conductance")),
    "mobility": View("Mobility", _mobility, ("mu_eff",)),
    "spectra": View("Noise spectra", measured.spectra),
    "traces": View("Time traces", partial(_without, "stress", against_time)),
    "stress": View("Stress", stress.stress, stress.STRESS_RESULTS),
    "stress-currents": View("Currents under stress", stress.currents),
    "recovery": View("Recovery", stress.recovery, stress.RECOVERY_RESULTS),
    "temperature": View("Temperature", measured.temperature),
}


def build(name: str, sweeps: Sequence[Sweep], results: Sequence[Result] = ()) -> Plot:
    """The view `name`: a key of `VIEWS`, "NAME-vs-KEY", or a curve result's name.

    The key "T" is the temperature, and "t" is the time into the run.
    """
    if name in VIEWS:
        return VIEWS[name].build(sweeps, results)
    check_name(name, {result.name for result in results})
    if trend := _TREND.fullmatch(name):
        key = trend[2]
        if key not in ("t", *quantities()):
            key = key if key in ("T", "L") else keys.resolve(key, [*sweeps, *results])
        return number_plot(Formula.parse(key), [Formula.parse(trend[1])], sweeps, results)
    return curve_plot(name, results)


def check_name(name: str, defined: Collection[str] = ()) -> None:
    """Raise `InputError` unless `name` is a view, or "fit:" and a result's name."""
    numbers = [each.name for each in quantities().values() if not each.curve]
    numbers += [each for each in defined if each not in quantities()]
    if name.startswith(FIT):
        if (result := name.removeprefix(FIT)) not in quantities():
            raise InputError(f"no result is named '{result}'; {suggest(result, quantities())}")
    elif trend := _TREND.fullmatch(name):
        if trend[1] not in numbers:
            raise InputError(f"no number is named '{trend[1]}'; {suggest(trend[1], numbers)}")
    elif name in numbers:
        raise InputError(f"{name} is a number; draw it as {name}-vs-T or {name}-vs-L")
    elif name not in VIEWS and name not in quantities():
        known = [*VIEWS, *(each.name for each in quantities().values() if each.curve)]
        raise InputError(f"no view is named '{name}'; {suggest(name, known)}")


def results_of_view(name: str, *, fits: bool = True) -> tuple[str, ...]:
    """The names that a view may need among the results."""
    if name in VIEWS:
        return tuple(each for each in VIEWS[name].results if fits or quantities()[each].curve)
    trend = _TREND.fullmatch(name)
    return trend.groups() if trend else (name.removeprefix(FIT),)


def available(sweeps: Sequence[Sweep], results: Sequence[Result] = ()) -> list[str]:
    """The keys of `VIEWS` that are worth showing."""
    # Building a view may derive gm, and a few sweeps usually show that it has something to draw.
    tries = [sweeps] if len(sweeps) < 50 else [sweeps[:: len(sweeps) // 16], sweeps]
    names = [
        name
        for name, view in VIEWS.items()
        if any(view.build(some, results).series for some in tries)
    ]
    telling = {
        "temperature": measured.temperature_changes(sweeps),
        "transfer-sqrt": any(sweep.device.kind == "thin-film" for sweep in sweeps),
    }
    return [name for name in names if telling.get(name, True)]


def trends(results: Sequence[Result]) -> list[Plot]:
    """A plot for each telling result that spans several T or L, without its lone points."""
    names = (*_TELLING, *plug_in_results())
    plots = (parameter_plot(name, x, results, lone=False) for x in ("T", "L") for name in names)
    return [plot for plot in plots if plot.series]
