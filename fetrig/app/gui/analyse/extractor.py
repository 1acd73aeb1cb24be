"""Keeping results up to date without holding the window up.

A curve's own results come as soon as it ends. All of them, with those of several curves, follow
from the same call that `fetrig extract` makes, and replace the first.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from PyQt6.QtCore import QObject, QTimer

from fetrig.analysis.estimate import Window
from fetrig.analysis.extraction import Options, extract, extract_curve
from fetrig.analysis.questions.answers import for_extraction, shown_results
from fetrig.app.gui.analyse.fit_windows import Handle, Key
from fetrig.app.gui.option_wording import field_title
from fetrig.app.gui.signals import signal
from fetrig.app.gui.worker import Cancelled, Worker
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep

_NEWEST = 4  # curves that are worth extracting ahead of the rest


class Extractor(QObject):
    changed = signal()
    failed = signal(str)

    def __init__(self, parent: QObject) -> None:
        QObject.__init__(self, parent)
        self.results: list[Result] = []
        self.lost: list[Result] = []
        """Those that went when a sweep was excluded."""
        self.sweeps: list[Sweep] = []
        self.options = Options(wording=field_title)
        """The user's choices, with the windows that are saved in the files."""
        self._whole: list[Result] = []
        self._extracted: tuple[object, list[Result]] = None, []  # the full worker's own
        self._covered: set[Sweep] = set()
        self._early: dict[Sweep, list[Result]] = {}
        self._trial: tuple[list[Result], list[Result]] = ([], [])  # those hidden, those shown
        self._trying = False
        self._epoch = 0  # rises when what is being extracted has become wrong, not only short
        self._due = False
        self._growing = False
        self._fraction = 0.0
        self._quick, self._full = Worker(self), Worker(self)
        self._rest = QTimer(self)
        self._rest.setSingleShot(True)
        self._rest.timeout.connect(self._start)
        for worker in (self._quick, self._full):
            worker.failed.connect(self.failed)

    @property
    def windows(self) -> Mapping[Key, Window]:
        return self.options.saved_windows

    @property
    def complete(self) -> bool:
        """Whether the results are those of all the sweeps. `changed` tells when they are."""
        return not (self._due or self._full.busy)

    @property
    def activity(self) -> str:
        if self._full.busy:
            return f"Extracting, {100 * self._fraction:.0f} %"
        return "Extracting" if self._due or self._quick.busy else ""

    def set_input(
        self, sweeps: list[Sweep], windows: Mapping[Key, Window], *, growing: bool
    ) -> None:
        self._growing = growing
        if sweeps != self.sweeps or windows != self.windows:
            present = set(sweeps)
            new = present.difference(self.sweeps)
            corrected = windows != self.windows or not present.issuperset(self.sweeps)
            self.sweeps, self._due = sweeps, True
            self.options = replace(self.options, saved_windows=windows)
            if corrected:
                self._drop_what_is_gone(present)
            for sweep in [sweep for sweep in sweeps if sweep in new][-_NEWEST:]:
                job = partial(_answered_alone, sweep, self.options)
                self._quick.submit(job, partial(self._take_early, sweep))
        if not growing:
            self._rest.stop()
        self._start()

    def choose(self, options: Options) -> None:
        """Extract everything again with other choices."""
        self.options, self._due = replace(options, saved_windows=self.windows), True
        self._drop_what_is_gone(set(self.sweeps))
        self._start()

    def try_window(self, handle: Handle, window: Window | None) -> None:
        """Show what a window would give, while it is being dragged."""
        self._trying = True
        job = partial(handle.preview, window, self.windows)
        self._quick.submit(job, partial(self._take_trial, handle), key="trial")

    def end_trial(self) -> None:
        """The tried results stay until the saved window's are there, so that nothing jumps."""
        self._trying = False
        self._due = True
        self._rest.stop()
        self._start()

    def shut_down(self) -> None:
        self._epoch += 1
        self._rest.stop()
        self._quick.close()
        self._full.close()

    def _drop_what_is_gone(self, present: set[Sweep]) -> None:
        self._epoch += 1
        self._rest.stop()
        keys = {(sweep.source, sweep.id) for sweep in present if not sweep.excluded}
        there = {(sweep.source, sweep.id) for sweep in present}
        gone = [result for result in self._whole if not keys.issuperset(result.sweeps)]
        self.lost = [result for result in (*self.lost, *gone) if there.issuperset(result.sweeps)]
        self._whole = [result for result in self._whole if keys.issuperset(result.sweeps)]
        self._early = {sweep: found for sweep, found in self._early.items() if sweep in present}
        self._covered &= present
        self._publish()

    def _start(self) -> None:
        if not self._due or self._rest.isActive():
            return
        if self._full.busy:
            self._rest.start(20)
            return
        self._due, self._fraction = False, 0.0
        epoch, sweeps = self._epoch, self.sweeps

        def progress(done: int, total: int) -> None:
            if epoch != self._epoch:
                raise Cancelled
            self._fraction = done / total

        job = partial(self._answered, sweeps, replace(self.options, progress=progress))
        self._full.submit(job, partial(self._take_whole, epoch, sweeps, time.monotonic()))

    def _answered(self, sweeps: Sequence[Sweep], options: Options) -> list[Result]:
        """A new formula or selection needs no new extraction."""
        needed = for_extraction(options)
        basis = sweeps, replace(needed, where=(), define={}, saved_define={}, progress=None)
        if basis != self._extracted[0]:
            self._extracted = basis, extract(sweeps, needed)
        return shown_results(self._extracted[1], sweeps, options)

    def _take_whole(
        self, epoch: int, sweeps: Sequence[Sweep], started: float, results: list[Result]
    ) -> None:
        if epoch != self._epoch:
            return
        self._whole, self._covered = results, set(sweeps)
        excluded = {(sweep.source, sweep.id) for sweep in sweeps if sweep.excluded}
        self.lost = [result for result in self.lost if not excluded.isdisjoint(result.sweeps)]
        self._early = {s: found for s, found in self._early.items() if s not in self._covered}
        if not self._trying:
            self._trial = ([], [])
        if self._growing:  # leave the processor to the measurement for most of the night
            self._rest.start(round(2000 * (time.monotonic() - started)))
        self._publish()

    def _take_early(self, sweep: Sweep, results: list[Result]) -> None:
        if sweep not in self._covered and sweep in self.sweeps:
            self._early[sweep] = results
        if self._early and not self._quick.busy:  # once for a burst: it goes through every result
            self._publish()

    def _take_trial(self, handle: Handle, results: list[Result]) -> None:
        if self._trying:
            self._trial = handle.siblings(self._settled()), results
            self._publish()

    def _settled(self) -> list[Result]:
        early = [result for found in self._early.values() for result in found]
        return _overlaid(self._whole, early)

    def _publish(self) -> None:
        hidden, shown = self._trial
        gone = set(map(identity, hidden)) - set(map(identity, shown))
        self.results = _overlaid(self._settled(), shown)
        if gone:
            self.results = [result for result in self.results if identity(result) not in gone]
        self.changed.emit()


def _answered_alone(sweep: Sweep, options: Options) -> list[Result]:
    return shown_results(extract_curve(sweep, for_extraction(options)), [sweep], options)


def identity(result: Result) -> tuple[object, ...]:
    """What a result keeps from one extraction to the next."""
    return result.name, result.sweeps


def _overlaid(results: list[Result], newer: list[Result]) -> list[Result]:
    if not newer:
        return results
    waiting = {identity(result): result for result in newer}
    return [*(waiting.pop(identity(result), result) for result in results), *waiting.values()]
