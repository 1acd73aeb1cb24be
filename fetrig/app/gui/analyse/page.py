"""The page on which data is watched and analysed: browser, figure and results."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtWidgets import QCheckBox, QSplitter

from fetrig.analysis.estimate import Window as Ends
from fetrig.analysis.options import Options
from fetrig.analysis.pipeline.grouping import labelled
from fetrig.analysis.questions.answers import with_defined_columns
from fetrig.app.gui.analyse.browser import Browser, SweepKey, key_of
from fetrig.app.gui.analyse.centre import PLOT, Centre
from fetrig.app.gui.analyse.extractor import identity
from fetrig.app.gui.analyse.filters import Filters
from fetrig.app.gui.analyse.fit_windows import Handle
from fetrig.app.gui.analyse.formulas_dialog import FormulasDialog
from fetrig.app.gui.analyse.results import ResultTable, Row, rows_for
from fetrig.app.gui.analyse.view_chooser import topics_of
from fetrig.app.gui.analyse.vocabulary import (
    Levels,
    Vocabulary,
    filtered_by,
    levels_of,
    vocabulary_of,
)
from fetrig.app.gui.plotting.panel import Spot
from fetrig.app.gui.plotting.scene_builder import SceneBuilder, only_grew
from fetrig.app.gui.plotting.traces import Scene
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import Card, button, column, label, row
from fetrig.app.gui.worker import Worker
from fetrig.app.gui.workspace import Workspace
from fetrig.data.device import Device
from fetrig.data.result import Result
from fetrig.data.runfile.reader import LIVE
from fetrig.data.sweep import Sweep

_MOST_SWEEPS = 100
_PATIENCE = 700  # ms
_NOTHING_OPEN = "Nothing is open.\nDrop runs, lab files or folders here, or choose File, Open."


class DataPage(QSplitter):
    selection_changed = signal()

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self._extractor = workspace.extractor
        self._drawing, self._listing, self._stager = Worker(self), Worker(self), SceneBuilder()
        self._all: list[Sweep] | None = None
        self._devices: dict[SweepKey, Device] = {}  # with the names that tell them apart
        self._sources: set[str] = set()
        self._topics: set[str] = set()
        self._words = Vocabulary()
        self._listed: object = None
        self.sweeps: list[Sweep] = []
        """Those that are shown: the selected ones, or else all, as far as the filters admit."""
        self.results: list[Result] = []
        """Those that rest on a shown sweep."""
        self.result: Result | None = None
        """The one whose fit is shown."""
        self._picked: SweepKey | None = None
        self._held: SweepKey | None = None  # keeps a fit's curve in the table as a run goes on
        self._handle: Handle | None = None
        self._tried: Ends | None = None
        self._subject: object = None
        self._tabled: object = None
        self.show_all = button("Show all", self._show_all)
        self.browser, self.filters, self.table = Browser(), Filters(self.show_all), ResultTable()
        self.centre = centre = Centre(self._drawing)
        self.chooser, self.figure, self.fit_bar = centre.chooser, centre.figure, centre.fit_bar
        self.every_curve = QCheckBox("Every curve")
        self._no_results = label(role="muted", wrap=True)
        self._no_results.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._slow = QTimer(self)  # the last plot must not stand under another's tab for long
        self._slow.setSingleShot(True)
        self._slow.timeout.connect(lambda: self.figure.show_nothing("Drawing…"))
        self._lay_out()
        self._connect()
        self._take_data()

    @property
    def finished(self) -> bool:
        """Whether what is on the screen is up to date."""
        return not (self._drawing.busy or self._listing.busy) and self.figure.finished

    @property
    def picked(self) -> Sweep | None:
        """The curve that was clicked."""
        candidates = self.sweeps if self._picked else ()
        return next((sweep for sweep in candidates if key_of(sweep) == self._picked), None)

    def selected(self) -> list[Sweep]:
        """The sweeps that a command is meant for: the clicked one, or else the selected ones."""
        if (picked := self.picked) is not None:
            return [picked]
        return self.sweeps if self.browser.selectedItems() else []

    def show_result(self, result: Result | None) -> None:
        """Show how a result was found; with None, go back to the curves."""
        self.result, self._handle, self._tried = result, None, None
        if result is None or len(result.sweeps) == 1:
            self._held = result.sweeps[0] if result else None
        self.table.show_rows(self.table.rows, result)
        self._draw()

    def define_formulas(self) -> None:
        FormulasDialog(self, self._workspace, self._words).open()

    def restyle(self) -> None:
        for panel in self.figure.panels:
            panel.restyle()

    def shut_down(self) -> None:
        self._drawing.close()
        self._listing.close()

    def _lay_out(self) -> None:
        left, middle, right = Card(), Card(), Card()
        heading = row(label("Sweeps", "title"), None, self.show_all)
        left.hold(column(heading, self.filters, self.browser))
        middle.hold(column(self.centre))
        heading = row(label("Results", "title"), None, self.every_curve)
        body = column(self.table, self._no_results)
        right.hold(column(heading, body, grow=body))
        for card in (left, middle, right):
            self.addWidget(card)
        self.setStretchFactor(1, 1)
        self.setCollapsible(1, False)
        self.setHandleWidth(6)
        measure = self.fontMetrics().horizontalAdvance
        sides = measure("#100 Noise  Vg -0.5555 V") + 76, measure("Dit" + 34 * "0") + 40
        self.setSizes([sides[0], 700, sides[1]])

    def _connect(self) -> None:
        self._workspace.changed.connect(self._take_data)
        self._extractor.changed.connect(self._take_results)
        self.browser.chosen.connect(self._take_selection)
        self.filters.changed.connect(self._take_selection)
        self.centre.changed.connect(self._take_view)
        self.centre.formulas.clicked.connect(self.define_formulas)
        self.centre.sheet.opened.connect(self.show_result)
        self.every_curve.toggled.connect(self._tabulate)
        self.table.chosen.connect(self.show_result)
        self.figure.picked.connect(self._pick)
        self.fit_bar.window_chosen.connect(self._save_window)
        self.figure.let_go.connect(self._draw)
        self.figure.window_moved.connect(self._try_window)
        self.figure.window_dropped.connect(lambda *ends: self._save_window(ends))

    def _take_data(self) -> None:
        if self._workspace.sweeps is self._all:
            shown = self.chooser.name
            self._notice_new_files([])
            self._keep_up()
            self._list_choices()
            if not self.sweeps or self.chooser.name != shown or shown == "temperature":
                self._draw()
            return
        before, self._all = self._all or [], self._workspace.sweeps
        if only_grew(before, self._all) and len(before[-1]) > 1:
            if self.sweeps is before:
                self.sweeps = self._all
            elif self.sweeps[-1:] == before[-1:]:
                self.sweeps = [*self.sweeps[:-1], self._all[-1]]
            self.browser.show_grown(self._all[-1])
            self._draw()
            return
        named = labelled(self._all)
        self._devices = {key_of(sweep): sweep.device for sweep in named}
        self.browser.show_sweeps(self._all, named)
        self._notice_new_files(named)
        self._filter()

    def _notice_new_files(self, named: Sequence[Sweep]) -> None:
        """Neither an earlier view nor an earlier selection may hide what was just opened."""
        before, self._sources = self._sources, {d.source for d in self._workspace.stored}
        if self._sources <= before:
            return
        new = [sweep for sweep in named if sweep.source not in before]
        if new or not before:
            self.chooser.turn_to(topics_of(new), alone=not before)
        if new and not self.filters.admitted(new):
            self.filters.clear()
        if new:
            self.browser.clearSelection()

    def _take_selection(self) -> None:
        self._picked = None
        self.show_result(None)
        self._filter()
        self.selection_changed.emit()

    def _show_all(self) -> None:
        self.filters.clear()
        self.browser.clearSelection()
        self._take_selection()

    def _take_view(self) -> None:
        self.show_result(None)

    def _filter(self) -> None:
        self.sweeps = sweeps = self._workspace.sweeps
        admitted = None
        if self.filters.active:
            admitted = set(map(key_of, self.filters.admitted(_told_apart(sweeps, self._devices))))
            self.sweeps = [sweep for sweep in sweeps if key_of(sweep) in admitted]
        self.browser.show_only(admitted)
        if keys := self.browser.selection():
            self.sweeps = [sweep for sweep in self.sweeps if key_of(sweep) in keys] or self.sweeps
        self._topics = topics_of(self.sweeps or sweeps)
        self.show_all.setEnabled(self.sweeps is not sweeps)
        self.centre.crowded = self.sweeps is sweeps and not self._is_live and _is_a_crowd(sweeps)
        self._take_results()

    def _take_results(self) -> None:
        results = self._extractor.results
        if self.sweeps is not self._workspace.sweeps:
            keys = set(map(key_of, self.sweeps))
            results = [result for result in results if not keys.isdisjoint(result.sweeps)]
        if results != self.results:
            self.results = results
            if self.result:
                self.result = _successor(self.result, self._extractor.results)
                if self._tried is None:
                    self._handle = None
        self._list_choices()
        self._draw()

    def _list_choices(self) -> None:
        options = self._extractor.options
        if (wanted := (self._all, self.sweeps, self.results, options.define)) != self._listed:
            self._listed = wanted
            job = partial(
                _choices, self._all or [], self.sweeps, self._devices, self.results, options
            )
            self._listing.submit(job, self._offer, key="choices")

    def _offer(self, choices: tuple[Levels, Vocabulary]) -> None:
        before, (levels, self._words) = self.centre.settings(), choices
        self.filters.offer(levels)
        self.chooser.offer(self._words)
        if self.centre.settings() != before:
            self._draw()

    @property
    def _is_live(self) -> bool:
        return any(dataset.status in LIVE for dataset in self._workspace.datasets)

    def _keep_up(self) -> None:
        live = [d.sweeps[-1] for d in self._workspace.datasets if d.status in LIVE and d.sweeps]
        following = live and (self.sweeps is self._workspace.sweeps or live[-1] in self.sweeps)
        if self.result is None:
            self.chooser.keep_up(self._topics, live[-1] if following else None, live=self._is_live)

    def _pick(self, spot: Spot | None) -> None:
        if self.result is not None:
            return
        if spot and spot.series.sweep is None and spot.series.results:
            results = spot.series.results
            self.show_result(results[spot.place if len(results) > 1 else 0])
            return
        sweep = spot.series.sweep if spot else None
        self._picked = None if sweep is None else key_of(sweep)
        self._draw()
        self.selection_changed.emit()

    def _tabulate(self) -> None:
        self._no_results.setText(self._why_no_results())
        everything, first = self.every_curve.isChecked(), self.chooser.kind
        key = self._held or self._picked
        if (wanted := (self.results, everything, first, key)) != self._tabled:
            self._tabled = wanted
            results, sweeps, devices = self.results, self.sweeps, self._devices

            def job() -> list[Row]:
                named = _told_apart(sweeps, devices)
                return rows_for(results, named, key, first=first, everything=everything)

            self._drawing.submit(job, self._show_rows, key="table")

    def _show_rows(self, rows: Sequence[Row]) -> None:
        self.table.show_rows(rows, self.result)
        self.table.setVisible(bool(rows))
        self._no_results.setVisible(not rows)

    def _why_no_results(self) -> str:
        if self._is_live:
            return "Results appear as each curve ends."
        if not self.sweeps:
            return "There are no sweeps to extract from."
        return "No method applies to these sweeps." if self._extractor.complete else "Extracting…"

    def _draw(self) -> None:
        self._keep_up()
        self._tabulate()
        result, settings, sweeps = self.result, self.centre.settings(), self.sweeps
        mode = self.centre.arrange(settings, for_a_fit=result is not None)
        full = partial(_for_formulas, sweeps, self._devices, self.results, self._extractor.options)
        if mode != PLOT:
            self.centre.tabulate(mode, settings, full, self.results)
            return
        if result:
            self._show_window(result)
            chosen = self._chosen_window()
            handle = self._handle_of(result) if chosen else None
            job = partial(self._stager.fit, result, self._workspace.sweeps, chosen, handle)
        else:
            if self.chooser.name == "temperature":
                sweeps = [*sweeps, *self._workspace.thermometers()]
            lost = self._extractor.lost
            job = partial(self._stager.drawing, settings, sweeps, self.results, lost, full)
        # Hiding the fits keeps the zoom.
        subject = (result.name, result.sweeps[:1]) if result else {**settings, "no_fits": False}
        if subject != self._subject and self.figure.scenes and not self._slow.isActive():
            self._slow.start(_PATIENCE)
        self._drawing.submit(job, partial(self._show_scenes, subject), key="figure")

    def _show_scenes(self, subject: object, scenes: Sequence[Scene]) -> None:
        self._slow.stop()
        if (held := self.figure.held) and self.figure.would_move(scenes):
            last = scenes[-1].plot
            self.figure.title.setText(last.title + ": no result" * (not last.series))
            return
        if not (self.sweeps or any(scene.plot.series for scene in scenes)):
            self.figure.show_nothing(self._why_no_sweeps())
            return
        anew, self._subject = subject != self._subject and not held, subject
        self.figure.show_scenes(scenes, None if self.result else self.picked, anew=anew)
        self.centre.fits.setEnabled(not any(scene.plot.left_out for scene in scenes))
        if not (self.figure.scenes or self._extractor.complete or self._is_live):
            self.figure.reason.setText("Extracting…")

    def _why_no_sweeps(self) -> str:
        if self._workspace.sweeps:
            return "No sweep passes all the filters."
        if self._is_live:
            return "Waiting for the first point."
        if self._workspace.reading:
            return "Reading…"
        return "No sweep was measured." if self._workspace.datasets else _NOTHING_OPEN

    def _handle_of(self, result: Result) -> Handle:
        if self._handle is None:
            found = self._extractor
            self._handle = Handle.of(result, found.results, found.sweeps, found.options)
        return self._handle

    def _chosen_window(self) -> Ends | None:
        if self._tried or self.result is None or not self._extractor.windows:
            return self._tried
        return next(
            iter(self._handle_of(self.result).saved(self._extractor.windows).values()), None
        )

    def _show_window(self, result: Result) -> None:
        if not (self.figure.held or self._workspace.saving):
            self._tried = None
        self.fit_bar.show_result(result, self._chosen_window(), steady=self.figure.held)

    def _try_window(self, low: float, high: float) -> None:
        if self.result and low < high:
            self._tried = low, high
            self._extractor.try_window(self._handle_of(self.result), self._tried)

    def _save_window(self, window: Ends | None) -> None:
        if self.result is None:
            return
        if window and window[0] == window[1]:
            self._extractor.end_trial()
            return
        handle, self._tried = self._handle_of(self.result), window
        self._extractor.try_window(handle, window)
        save = partial(handle.save, window, self._extractor.windows)
        self._workspace.change({source for source, _ in handle.own}, save)


def _is_a_crowd(sweeps: Sequence[Sweep]) -> bool:
    """Whether so many files and biases are open that all their curves would be one blot."""
    if len(sweeps) <= _MOST_SWEEPS or len({sweep.source for sweep in sweeps}) < 2:
        return False
    return len({tuple(round(s.at.get(bias, 0.0), 2) for bias in ("vd", "vb")) for s in sweeps}) > 1


def _told_apart(sweeps: Sequence[Sweep], devices: Mapping[SweepKey, Device]) -> list[Sweep]:
    pairs = ((sweep, devices.get(key_of(sweep), sweep.device)) for sweep in sweeps)
    return [s if device is s.device else replace(s, device=device) for s, device in pairs]


def _for_formulas(
    sweeps: Sequence[Sweep],
    devices: Mapping[SweepKey, Device],
    results: Sequence[Result],
    options: Options,
) -> list[Sweep]:
    return with_defined_columns(_told_apart(sweeps, devices), results, options)


def _choices(
    every: Sequence[Sweep],
    shown: Sequence[Sweep],
    devices: Mapping[SweepKey, Device],
    results: Sequence[Result],
    options: Options,
) -> tuple[Levels, Vocabulary]:
    levels = levels_of(_told_apart(every, devices))
    saved = (each for defined in options.saved_define.values() for each in defined.items())
    defined = {**dict(saved), **options.define}
    return filtered_by(levels), vocabulary_of(shown, results, levels, defined)


def _successor(result: Result, results: Sequence[Result]) -> Result | None:
    """The same result of a later extraction. A family may have gained or lost members."""
    basis = set(result.sweeps)
    kin = [each for each in results if each.name == result.name and basis & set(each.sweeps)]
    same = [each for each in kin if identity(each) == identity(result)]
    return max(same or kin, key=lambda each: len(basis.intersection(each.sweeps)), default=None)
