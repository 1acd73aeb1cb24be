"""What the command `plot` and `fetrig.plot` share: their options, and the way to their plots."""

import fnmatch
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from fetrig.analysis.options import Options
from fetrig.analysis.pipeline.grouping import labelled
from fetrig.analysis.questions.answers import (
    Answer,
    Extractor,
    answer,
    selected_sweeps,
    why_not_shown,
)
from fetrig.analysis.table import quantities
from fetrig.app import figures, views
from fetrig.app.sweep_numbers import sweep_numbers
from fetrig.app.views.table import FIT
from fetrig.data.errors import InputError, suggest
from fetrig.data.options import option, options_of, switch, worded
from fetrig.data.sweep import Sweep
from fetrig.data.units import parse_quantity

_COLUMNS = {"single": figures.SINGLE_COLUMN, "double": figures.DOUBLE_COLUMN}
_CORRECTED = {"mu_eff_diffusion", "mu_eff_lateral", "mu_eff_corrected", "lateral_b"}
"""The results that are found only with the option `corrections`."""


def _size(value: Any) -> float:
    if value in _COLUMNS:
        return _COLUMNS[value]
    inches = str(value).endswith("in")
    size = parse_quantity(value[:-2], "") * 0.0254 if inches else parse_quantity(value, "m")
    if not 0.04 <= size <= 1.2:
        raise ValueError(f"expected 40mm to 1200mm with its unit, found {value!r}")
    return size


def _whole(low: int, high: int) -> Any:
    def parse(value: object) -> int:
        if not (str(value).strip().isdecimal() and low <= float(str(value)) <= high):
            raise ValueError(f"expected a whole number from {low} to {high}, found {value!r}")
        return int(float(str(value)))

    return parse


_ACROSS, _DPI = _whole(1, 8), _whole(50, 2400)


@dataclass(frozen=True)
class Page:
    """Which devices and sweeps a figure has, and its size."""

    devices: tuple[str, ...] = option(
        "Devices", "NAME", "Only this device or glob.", str, repeated=tuple, name="device"
    )
    sweeps: tuple[str, ...] = option(
        "Sweeps", "ID", "Only these: 3, or 3-7.", str, repeated=tuple, name="sweep"
    )
    width: float | None = option("Width", "SIZE", "single, double, 120mm or 3.4in.", _size)
    height: float | None = option("Height", "SIZE", "Default: to suit the panels.", _size)
    panels_across: int | None = option("Panels across", "N", "Panels in a row.", _ACROSS)
    dpi: int = option("Resolution", "N", "Dots per inch. Default: 600.", _DPI, default=600)
    no_titles: bool = switch("No titles", "Leave only the letters above the panels.")

    @property
    def layout(self) -> dict[str, Any]:
        """The keywords of `figures.figure_of`."""
        size = {"width": self.width, "height": self.height, "columns": self.panels_across}
        return {**size, "titles": not self.no_titles}


def plots_for(
    sweeps: Sequence[Sweep],
    drawing: views.Drawing,
    page: Page,
    options: Options,
    extract: Extractor,
) -> tuple[list[views.Plot], list[str]]:
    """The plots, and what the user should know of them. Only the results they need are found."""
    names = [*options_of(views.Drawing), *options_of(Page), *options_of(Options)]
    try:
        found = _answer(sweeps, drawing, options, extract).with_names()
        # The filters choose what is drawn. The numbers stay those that `extract` gives.
        chosen = _select(found.sweeps, page)
        origins = {(sweep.source, sweep.id) for sweep in chosen}
        results = [result for result in found.results if not origins.isdisjoint(result.sweeps)]
        plots = views.plots_of(drawing, chosen, results)
        if not any(plot.series for plot in plots):
            reasons = "; ".join(dict.fromkeys(plot.reason for plot in plots))
            reasons = why_not_shown(found.beyond) if found.beyond else reasons
            raise InputError(f"nothing to draw: {reasons or _why_none(chosen)}")
    except InputError as error:
        raise InputError(worded(str(error), options.wording, names)) from None
    fitted = {name.removeprefix(FIT) for name in drawing.views if name.startswith(FIT)}
    shown = [result for result in results if result.name in fitted and result.value is not None]
    notes = [f"{result.name}: {warning}" for result in shown for warning in result.warnings]
    notes += [f"{plot.title} is empty: {plot.reason}" for plot in plots if not plot.series]
    more = worded("choose with `where`, or give `all_curves`", options.wording)
    notes += [f"{plot.title} shows {plot.left_out}; {more}" for plot in plots if plot.left_out]
    # A figure with no titles has no caption to say this.
    parts = [(plot.title, part) for plot in plots for part in plot.remarks if part != plot.left_out]
    notes += [f"{title}: {part}" for title, part in parts if page.no_titles]
    return plots, list(dict.fromkeys(notes))


def _answer(
    sweeps: Sequence[Sweep], drawing: views.Drawing, options: Options, extract: Extractor
) -> Answer:
    defined = [name for each in (options.define, *options.saved_define.values()) for name in each]
    for name in drawing.views:
        views.check_name(name, defined)
    needed = views.results_needed(drawing, defined)
    if not quantities().keys() & {*needed}:
        chosen = selected_sweeps(sweeps, options, extract)
        if {*needed} <= {name for sweep in chosen for name in sweep.columns}:
            return Answer(chosen, [], all_sweeps=labelled(sweeps, options))
    corrections = options.corrections or not _CORRECTED.isdisjoint(needed)
    return answer(sweeps, replace(options, results=needed, corrections=corrections), extract)


def _select(sweeps: list[Sweep], page: Page) -> list[Sweep]:
    known = {sweep.device.name for sweep in sweeps if sweep.device.name}
    named: set[str] = set()
    for pattern in page.devices:
        if not (found := [pattern] if pattern in known else fnmatch.filter(known, pattern)):
            hint = suggest(pattern, sorted(known)) if known else "none here has a name"
            raise InputError(f"`device`: no device is named {pattern!r}; {hint}")
        named.update(found)
    sweeps = [sweep for sweep in sweeps if not named or sweep.device.name in named]
    numbers = sweep_numbers(page.sweeps)
    if missing := numbers - {sweep.id for sweep in sweeps}:
        whose = " of that device" if named else ""
        raise InputError(f"`sweep`: there is no sweep {min(missing)}{whose}; see `fetrig show`")
    return [sweep for sweep in sweeps if not numbers or sweep.id in numbers]


def _why_none(sweeps: Sequence[Sweep]) -> str:
    if not sweeps:
        return "there are no sweeps yet"
    if all(sweep.excluded for sweep in sweeps):
        return "every sweep is excluded"
    return "no view takes these sweeps; `fetrig show` lists their kinds and columns"
