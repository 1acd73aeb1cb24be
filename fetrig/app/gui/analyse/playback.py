"""Stored data as it stood at a moment of its measurement."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fetrig.data.dataset import Dataset
from fetrig.data.sweep import FloatArray, Sweep

_LONGEST_WAIT = 2.0  # seconds in which a longer pause between curves, as for cooling, is played
_UNTIMED = 3.0  # seconds for a curve whose file gives no times


@dataclass(frozen=True)
class _Track:
    sweep: Sweep
    times: FloatArray
    """When each point appears, on the tape's clock."""
    began: float
    """When the curve began on the run's own clock, as far as that is known."""


class Tape:
    def __init__(self, datasets: Sequence[Dataset]) -> None:
        self.position = 0.0
        self.length = 0.0
        self._reels: list[tuple[Dataset, list[_Track]]] = []
        self.load(datasets)

    def load(self, datasets: Sequence[Dataset]) -> None:
        """Take up any change in the datasets, such as an edit, and stay at `position`."""
        if list(map(id, datasets)) != [id(dataset) for dataset, _ in self._reels]:
            self.length = 0.0
            self._reels = [(dataset, self._wind(dataset)) for dataset in datasets]

    def played(self) -> list[Dataset]:
        """The datasets up to `position`. One that is not over is running."""
        if self.position >= self.length:
            return [dataset for dataset, _ in self._reels]
        played = []
        for dataset, tracks in self._reels:
            begun = [track for track in tracks if track.times[0] <= self.position]
            if tracks and tracks[-1].times[-1] <= self.position:
                played.append(dataset)
            elif begun:
                played.append(self._partly(dataset, begun))
        return played

    def _partly(self, dataset: Dataset, begun: Sequence[_Track]) -> Dataset:
        last = begun[-1]
        sweep, count = last.sweep, int(np.searchsorted(last.times, self.position, side="right"))
        if count < len(sweep):
            columns = {name: values[:count] for name, values in sweep.columns.items()}
            sweep = replace(sweep, columns=columns, flags=sweep.flags[:count], complete=False)
        now = last.began + self.position - last.times[0]
        return replace(
            dataset,
            sweeps=(*(track.sweep for track in begun[:-1]), sweep),
            status="running",
            log=tuple(event for event in dataset.log if event.t is not None and event.t <= now),
        )

    def _wind(self, dataset: Dataset) -> list[_Track]:
        tracks: list[_Track] = []
        ended = 0.0
        for sweep in dataset.sweeps:
            if not len(sweep):
                continue
            stamps = sweep.columns.get("t")
            if stamps is not None and np.all(np.diff(stamps) >= 0) and stamps[-1] > stamps[0]:
                began, times = float(stamps[0]), stamps - stamps[0]
                if sweep.kind == "trace":  # its times count from its own start
                    began = max(began, ended)
            else:
                began, times = ended, np.linspace(0, _UNTIMED, len(sweep))
            wait = min(max(began - ended, 0.2), _LONGEST_WAIT) if self.length else 0.0
            tracks.append(_Track(sweep, self.length + wait + times, began))
            self.length, ended = float(tracks[-1].times[-1]), began + float(times[-1])
        return tracks
