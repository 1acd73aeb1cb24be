"""Building scenes from sweeps and results, redoing only what has changed. No Qt here."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from fetrig.analysis.estimate import Window
from fetrig.analysis.table import quantity
from fetrig.app.gui.analyse.fit_windows import Handle
from fetrig.app.gui.option_wording import without_flags
from fetrig.app.gui.plotting.traces import Scene, extend, stage
from fetrig.app.views import VIEWS, Drawing, Plot, build, plots_of
from fetrig.app.views.kept_colours import with_colours_kept
from fetrig.app.views.results import is_refusal
from fetrig.app.views.windows import plots_with_window, plots_without_result, with_points_left_out
from fetrig.data.errors import InputError
from fetrig.data.options import parse_options, worded
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep

_FEW_SWEEPS = 50  # so many are staged anew in less time than a frame takes
_MOST_PANELS = 6
_CONTROLS = {
    "where": "the filters",
    "style_by": "“Line style by”",
    "type": "the type",
    **{name: name for name in "xyz"},
    **{f"{name}lim": "the range" for name in "xyz"},
}


def only_grew(before: Sequence[Sweep], after: Sequence[Sweep]) -> bool:
    """Whether nothing differs but the points of the sweep that is being measured."""
    if not before or len(before) != len(after) or before[:-1] != after[:-1]:
        return False
    old, new = ((s.source, s.id, s.device, s.at, s.excluded) for s in (before[-1], after[-1]))
    return old == new and not (before[-1].complete or after[-1].complete)


def in_the_windows_words(reason: str) -> str:
    """A reason that names controls in place of options."""
    return worded(without_flags(reason), _CONTROLS.__getitem__, list(_CONTROLS))


def _of_results(settings: Mapping[str, Any]) -> bool:
    """Whether a view's curves are results, and not sweeps."""
    return any(quantity(name).curve for view in settings["views"] for name in VIEWS[view].results)


class SceneBuilder:
    """The builder of scenes. Use it from one thread."""

    def __init__(self) -> None:
        self._names: Sequence[str] = ()
        self._sweeps: Sequence[Sweep] = ()
        self._results: Sequence[Result] = ()
        self._scenes: list[Scene] = []

    def drawing(
        self,
        settings: Mapping[str, Any],
        sweeps: Sequence[Sweep],
        results: Sequence[Result],
        lost: Sequence[Result],
        for_formulas: Callable[[], Sequence[Sweep]],
    ) -> list[Scene]:
        """The `Drawing` with these options.

        The results that were `lost` by excluding sweeps keep their colours unused.
        `for_formulas` gives the sweeps with their labels and defined columns, if they are needed.
        """
        if settings.keys() == {"views", "all_curves"} and not (lost and _of_results(settings)):
            return self._views(settings["views"], sweeps, results)
        try:
            drawing = parse_options(Drawing, settings)
            by_keys = drawing.color_by or drawing.style_by or drawing.panel_by
            sweeps = for_formulas() if drawing.formulas or by_keys else sweeps
            draw = partial(plots_of, drawing, first=_MOST_PANELS)
            plots = with_colours_kept(draw, sweeps, results, lost)
        except InputError as error:
            plots = [Plot("", reason=str(error))]
        self._names, self._sweeps, self._results = (), (), ()
        self._scenes = [stage(plot, self._before(place)) for place, plot in enumerate(plots)]
        return self._scenes

    def fit(
        self, result: Result, sweeps: Sequence[Sweep], chosen: Window | None, handle: Handle | None
    ) -> list[Scene]:
        """How a result was found. `chosen` is the user's window, and `handle` what moves it."""
        plots = plots_with_window(result, sweeps, chosen)
        # One curve's fit has that curve behind it already.
        automatic = handle and (is_refusal(result) or len(handle.own) > 1) and handle.automatic
        if chosen and automatic and not is_refusal(automatic):
            if is_refusal(result):
                plots = plots_without_result(automatic, sweeps, chosen)
            else:
                plots = [with_points_left_out(plot, automatic) for plot in plots]
        return [stage(plot, whole_fits=True) for plot in plots]

    def _before(self, place: int) -> Scene | None:
        return self._scenes[place] if place < len(self._scenes) else None

    def _views(
        self, names: Sequence[str], sweeps: Sequence[Sweep], results: Sequence[Result]
    ) -> list[Scene]:
        """Views as they come, in which a growing sweep costs the same however many there are."""
        alike = names == self._names and results is self._results and len(sweeps) > _FEW_SWEEPS
        grew = alike and only_grew(self._sweeps, sweeps)
        scenes = []
        for place, name in enumerate(names):
            before = self._before(place)
            extended = extend(before, build(name, sweeps[-1:])) if before and grew else None
            scenes.append(extended or stage(build(name, sweeps, results), before))
        self._names, self._sweeps, self._results, self._scenes = names, sweeps, results, scenes
        return scenes
