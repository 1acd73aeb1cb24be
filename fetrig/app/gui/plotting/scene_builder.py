"""Building scenes from sweeps and results, redoing only what has changed. No Qt here."""

from collections.abc import Sequence
from dataclasses import replace

from fetrig.analysis.estimate import Window
from fetrig.app.gui.plotting.traces import Scene, extend, stage
from fetrig.app.views import build, fit_plot
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep

_FEW_SWEEPS = 50  # so many are staged anew in less time than a frame takes


def only_grew(before: Sequence[Sweep], after: Sequence[Sweep]) -> bool:
    """Whether nothing differs but the points of the sweep that is being measured."""
    if not before or len(before) != len(after) or before[:-1] != after[:-1]:
        return False
    old, new = ((s.source, s.id, s.device, s.at, s.excluded) for s in (before[-1], after[-1]))
    return old == new and not (before[-1].complete or after[-1].complete)


class SceneBuilder:
    """The builder of scenes. Use it from one thread."""

    def __init__(self) -> None:
        self._names: Sequence[str] = ()
        self._sweeps: Sequence[Sweep] = ()
        self._results: Sequence[Result] = ()
        self._scenes: dict[str, Scene] = {}

    def views(
        self, names: Sequence[str], sweeps: Sequence[Sweep], results: Sequence[Result]
    ) -> list[Scene]:
        alike = names == self._names and results is self._results and len(sweeps) > _FEW_SWEEPS
        grew = alike and only_grew(self._sweeps, sweeps)
        scenes = {}
        for name in names:
            before = self._scenes.get(name)
            extended = extend(before, build(name, sweeps[-1:])) if before and grew else None
            scenes[name] = extended or stage(build(name, sweeps, results), before)
        self._names, self._sweeps, self._results, self._scenes = names, sweeps, results, scenes
        return list(scenes.values())

    def fit(self, result: Result, sweeps: Sequence[Sweep], chosen: Window | None) -> list[Scene]:
        plot = fit_plot(result, sweeps)
        if plot.window and chosen:  # a result's own window may have snapped to its points
            plot = replace(plot, window=replace(plot.window, low=min(chosen), high=max(chosen)))
        return [stage(plot, whole_fits=True)]
