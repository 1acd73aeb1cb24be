"""The open files and their results, kept up to date as runs grow."""

import contextlib
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from PyQt6.QtCore import QObject, QTimer

from fetrig.analysis.options import Options
from fetrig.analysis.pipeline.grouping import labelled
from fetrig.analysis.questions.answers import require_known, saved_definitions, where_of
from fetrig.analysis.questions.definitions import Defined
from fetrig.app.gui.analyse.extractor import Extractor
from fetrig.app.gui.analyse.playback import Tape
from fetrig.app.gui.option_wording import field_title
from fetrig.app.gui.signals import signal
from fetrig.app.gui.worker import Cancelled, Worker
from fetrig.data.dataset import Dataset, saved_windows
from fetrig.data.device import Device
from fetrig.data.errors import FetrigError, InputError
from fetrig.data.options import OptionError
from fetrig.data.readers import FilesRead, Hints, read_paths
from fetrig.data.readers.facts.overrides import complete
from fetrig.data.readers.facts.saved_windows import read_windows
from fetrig.data.readers.facts.sidecar import sidecar_hints
from fetrig.data.runfile import RunReader, is_run
from fetrig.data.runfile.reader import LIVE
from fetrig.data.sweep import Sweep

_POLL = 200  # ms between looks at the open runs
_THERMOMETER = 5.0  # seconds of a run between the temperatures that are kept


class _Follower:
    """Reads one run as `read_file` would, but only what is new, and only when it has changed."""

    def __init__(self, opened: Dataset, hints: Hints) -> None:
        self._path = Path(opened.source)
        self._hints = hints
        self._reader = RunReader(self._path)
        self._opened: Dataset | None = opened
        self._created = opened.facts.get("created")
        self._stamp: object = None
        self._live = False
        self._completed: dict[Sweep, Sweep] = {}

    def read(self) -> Dataset | None:
        stamp = [_stamp(file) for file in (self._path, f"{self._path.resolve()}-wal")]
        if stamp == self._stamp and not self._live:
            return None
        self._stamp, self._live = stamp, False
        raw = self._reader.read()
        if raw.facts.get("created") != self._created:  # another run has taken the file's name
            self._reader, self._opened = RunReader(self._path), None
            self._created, raw = raw.facts.get("created"), self._reader.read()
        self._live = raw.status in LIVE
        known, completed = self._completed, raw
        if self._opened and _edits(self._opened) == _edits(raw):
            first = zip(raw.sweeps, self._opened.sweeps, strict=False)
            known = {sweep: same for sweep, same in first if same.complete}
        self._opened = None
        if any(sweep not in known for sweep in raw.sweeps):
            completed = complete(raw, {}, [*sidecar_hints(self._path), ("option", self._hints)])
        # An unchanged sweep stays the same object, by which the views know it.
        pairs = zip(raw.sweeps, completed.sweeps, strict=True)
        self._completed = {sweep: known.get(sweep, new) for sweep, new in pairs}
        return replace(completed, sweeps=tuple(self._completed.values()))


def _edits(run: Dataset) -> int:
    return sum(event.level == "note" for event in run.log)


def _stamp(file: str | Path) -> tuple[int, int] | None:
    with contextlib.suppress(OSError):
        stat = Path(file).stat()
        return stat.st_mtime_ns, stat.st_size
    return None


class Workspace(QObject):
    changed = signal()
    """The datasets changed, if only in their progress."""
    closed = signal()
    """Some datasets were closed."""
    files_read = signal(FilesRead)
    """Some files were added, or were refused."""
    reported = signal(str, bool)
    """A line for the user, and whether it tells of a failure."""

    def __init__(self, hints: Hints, parent: QObject) -> None:
        QObject.__init__(self, parent)
        self.hints = hints
        self.datasets: list[Dataset] = []
        self.sweeps: list[Sweep] = []
        """Those that `where` selects. It is the same list for as long as they are the same."""
        self.tape: Tape | None = None
        self.extractor = Extractor(self)
        self.extractor.failed.connect(self._fail)
        self._stored: dict[str, Dataset] = {}
        self.lab_files: dict[str, Hints] = {}
        """What each open one was read with."""
        self.unread: list[str] = []
        """The lab files that the last opening could not read, which hints may cure."""
        self._followers: dict[str, _Follower] = {}
        self._temperatures: dict[str, list[tuple[float, float]]] = {}
        self._saved_define: dict[str, Defined] = {}
        self._named: tuple[list[Sweep], list[Sweep]] = ([], [])  # as read, and as told apart
        self._files_read = (0, 0)
        self._shut = False
        # Open runs have a thread to themselves, so that Stop never waits behind a large folder.
        self._runs, self._files, self._writing = Worker(self), Worker(self), Worker(self)
        for worker in (self._runs, self._files, self._writing):
            worker.failed.connect(self._fail)
        self._changes = 0
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        self._timer.start(_POLL)

    @property
    def stored(self) -> list[Dataset]:
        """The datasets whole, wherever a replay stands."""
        return list(self._stored.values())

    @property
    def saving(self) -> bool:
        return self._changes > 0

    @property
    def reading(self) -> bool:
        return self._files.busy

    @property
    def activity(self) -> str:
        """What is being done in the background; empty if nothing."""
        if self.reading:
            done, total = self._files_read
            return f"Reading file {done} of {total}" if total > 1 else "Reading"
        if self._writing.busy:
            return "Writing"
        return "Saving" if self.saving else self.extractor.activity

    def thermometers(self) -> list[Sweep]:
        """The temperatures seen while watching, of which a run keeps only those at its sweeps."""
        seen = []
        for source, readings in () if self.tape else self._temperatures.items():
            columns = dict(zip(("t", "T"), np.array(readings).T, strict=True))
            flags = np.zeros(len(readings), np.int64)
            seen.append(Sweep(0, "other", Device(), {}, columns, flags, source))
        return seen

    def open(
        self,
        paths: Iterable[str | os.PathLike[str]],
        then: Callable[[FilesRead], None] = lambda reading: None,
    ) -> None:
        def take(reading: FilesRead) -> None:
            self.add(reading)
            then(reading)

        self._files.submit(partial(read_paths, list(paths), self.hints, self._count), take)
        if not self._stored:
            self.changed.emit()  # an empty page says that it is reading

    def read_again(self, lab_files: Sequence[str], hints: Hints) -> None:
        job = partial(read_paths, lab_files, hints, self._count)
        self._files.submit(job, partial(self.add, hints=hints))

    def add(self, reading: FilesRead, hints: Hints | None = None) -> None:
        """Take what was read, with `hints` if those were not the usual ones."""
        hints = hints or self.hints
        sources = {os.path.realpath(source): source for source in self._stored}
        for dataset in reading.datasets:
            earlier = sources.get(os.path.realpath(dataset.source))
            if earlier in self._followers:
                continue
            if earlier and earlier != dataset.source:
                del self._stored[earlier]
                self.lab_files.pop(earlier, None)
            self._stored[dataset.source] = dataset
            if dataset.format == "run":
                self._followers[dataset.source] = _Follower(dataset, self.hints)
            else:
                self.lab_files[dataset.source] = hints
        refused = (Path(each.path) for each in (*reading.strays, *reading.failures))
        self.unread = [str(path) for path in refused if path.is_file() and not is_run(path)]
        for stray in reading.strays:
            self.reported.emit(f"Left out {stray.message}", False)
        for failure in reading.failures:
            self._fail(failure.message)
        self._files_read = (0, 0)
        try:
            self._saved_define = {**self._saved_define, **saved_definitions(reading.datasets)}
        except InputError as error:
            self._fail(str(error))
        self.extractor.options = replace(self.extractor.options, saved_define=self._saved_define)
        self.publish()
        self.files_read.emit(reading)

    def update(self, grown: Iterable[Dataset]) -> None:
        """Take the present state of datasets that are open."""
        for dataset in grown:
            self._stored[dataset.source] = dataset
            self._note_the_temperature(dataset)
        self.publish()

    def close(self, sources: Iterable[str]) -> None:
        for source in list(sources):
            self._stored.pop(source, None)
            self._followers.pop(source, None)
            self.lab_files.pop(source, None)
            self._temperatures.pop(source, None)
        self.tape = None
        self.publish()
        self.closed.emit()

    def change(self, sources: Iterable[str], edit: Callable[[], object]) -> None:
        """Make an `edit` to some files' annotations, and show its effect."""
        lab_files = [source for source in sources if source not in self._followers]

        def job() -> str:
            try:
                edit()
            except (FetrigError, OSError) as error:
                return str(error)
            return ""

        def then(failure: str) -> None:
            if failure:
                self._fail(failure)
            for source in lab_files:
                self._runs.submit(partial(read_windows, Path(source)), partial(windows, source))
            self._poll()
            self._runs.submit(lambda: None, settled)

        def windows(source: str, saved: dict[tuple[int, str], tuple[float, float]]) -> None:
            if source in self._stored:
                self._stored[source] = replace(self._stored[source], windows=saved)

        def settled(_: None) -> None:
            self._changes -= 1
            self.publish()
            self.extractor.end_trial()

        self._changes += 1
        self._runs.submit(job, then)

    def in_background(self, job: Callable[[], str]) -> None:
        """Do a long `job`, such as writing a report, and tell the user what it returns."""
        self._writing.submit(job, lambda text: self.reported.emit(text, False))

    def choose(self, options: Options) -> None:
        """Extract, select and define as these options say. Raises `OptionError`."""
        options = replace(options, wording=field_title, saved_define=self._saved_define)
        try:
            require_known(options, [sweep for dataset in self.stored for sweep in dataset.sweeps])
        except InputError as error:
            raise OptionError(str(error)) from None
        self.extractor.choose(options)
        self.publish()
        if options.where and not self.sweeps and self.extractor.sweeps:
            try:
                where_of(options).select(labelled(self.extractor.sweeps))
            except InputError as error:
                self._fail(str(error))

    def _selected(self, sweeps: list[Sweep]) -> list[Sweep]:
        if not (where := where_of(self.extractor.options)):
            return sweeps
        if sweeps != self._named[0]:
            self._named = sweeps, labelled(sweeps)
        chosen = set(where.filter(self._named[1]))
        return [sweep for sweep, named in zip(*self._named, strict=True) if named in chosen]

    def publish(self) -> None:
        self.datasets = self.stored
        if self.tape:
            self.tape.load(self.datasets)
            self.datasets = self.tape.played()
        sweeps = [sweep for dataset in self.datasets for sweep in dataset.sweeps]
        if (selected := self._selected(sweeps)) != self.sweeps:
            self.sweeps = selected
        newest = (d.sweeps[-1] for d in self.datasets if d.status in LIVE and d.sweeps)
        growing = {sweep for sweep in newest if not sweep.complete}
        self.extractor.set_input(
            [sweep for sweep in sweeps if sweep not in growing],
            saved_windows(self.stored),
            growing=any(dataset.status in LIVE for dataset in self.datasets),
        )
        self.changed.emit()

    def freeze(self) -> None:
        """Stop following the runs, so that extraction and drawing can catch up."""
        self._timer.stop()

    def shut_down(self) -> None:
        self._shut = True
        self._timer.stop()
        self._runs.close(patience=10)  # a Stop or an edit that was just made must still be written
        self._writing.close(patience=600)
        self._files.close()
        self.extractor.shut_down()

    def _count(self, done: int, total: int) -> None:
        if self._shut:
            raise Cancelled
        self._files_read = done, total

    def _fail(self, message: str) -> None:
        self.reported.emit(message, True)

    def _note_the_temperature(self, run: Dataset) -> None:
        progress = run.facts.get("progress")
        if isinstance(progress, dict) and progress.get("T"):
            readings = self._temperatures.setdefault(run.source, [])
            if not readings or progress["t"] > readings[-1][0] + _THERMOMETER:
                readings.append((progress["t"], progress["T"]))

    def _poll(self) -> None:
        if self._followers:
            self._runs.submit(partial(_read, list(self._followers.items())), self._take, key="poll")

    def _take(self, outcomes: Sequence[tuple[str, Dataset | InputError]]) -> None:
        changed = []
        for source, outcome in outcomes:
            if source not in self._followers:
                continue
            if isinstance(outcome, InputError):
                if self._stored[source].facts.get("reason") != str(outcome):
                    self._fail(str(outcome))
                if self._stored[source].status not in LIVE:
                    continue
                facts = {**self._stored[source].facts, "reason": str(outcome)}
                outcome = replace(self._stored[source], status="interrupted", facts=facts)
            changed.append(outcome)
        if changed:
            self.update(changed)


def _read(followers: Sequence[tuple[str, _Follower]]) -> list[tuple[str, Dataset | InputError]]:
    outcomes: list[tuple[str, Dataset | InputError]] = []
    for source, follower in followers:
        try:
            if dataset := follower.read():
                outcomes.append((source, dataset))
        except InputError as error:
            outcomes.append((source, error))
    return outcomes
