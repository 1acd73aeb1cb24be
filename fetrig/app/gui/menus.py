"""The menus. Each entry calls what the command of the same name calls."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QFileDialog, QMenu, QMenuBar, QWidget

from fetrig.analysis.extraction import Options, extract
from fetrig.analysis.questions.answers import for_extraction, shown_results
from fetrig.app import annotate
from fetrig.app.choices import describe_choices
from fetrig.app.gui import theme
from fetrig.app.gui.analyse.browser import key_of
from fetrig.app.gui.analyse.figure_dialog import FigureDialog, Writer
from fetrig.app.gui.analyse.page import DataPage
from fetrig.app.gui.dialogs import Form, amendment
from fetrig.app.gui.options import OptionForms
from fetrig.app.gui.signals import signal
from fetrig.app.gui.workspace import Workspace
from fetrig.app.output_file import check_output, write_whole
from fetrig.data.dataset import Dataset, saved_windows
from fetrig.data.errors import InputError
from fetrig.data.formats import writable
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep

_FIGURES = "PDF (*.pdf);;SVG (*.svg);;PNG (*.png)"


class Menus(QMenuBar):
    opened = signal(list)
    imported = signal(Path)
    replayed = signal()
    edit_again = signal(Path)
    themed = signal(theme.Theme)

    def __init__(self, window: QWidget, workspace: Workspace, page: DataPage) -> None:
        super().__init__()
        self.setNativeMenuBar(False)
        self._window, self._workspace, self._page = window, workspace, page
        self.entries: dict[str, QAction] = {}
        self.options = OptionForms(window, workspace)
        self._add_file_menu(self._menu("&File"))
        edit, view = self._menu("&Edit"), self._menu("&View")
        for_sweeps = [
            self._add(edit, "Exclude sweeps…", self._exclude),
            self._add(edit, "Include sweeps again", self._include),
            self._add(edit, "Amend the device…", self._amend),
            self._add(edit, "Add a note…", self._note, "Ctrl+M"),
            self._add(edit, "Columns and units…", self._columns),
            self._add(edit, "Reading options…", self._reading_options),
        ]
        edit.addSeparator()
        self._add(edit, "Undo the run's last edit", self._undo)
        edit.addSeparator()
        self._add(edit, "Extraction options…", lambda: self.options.for_extraction().open())
        self._add(edit, "Formulas…", page.define_formulas)
        page.centre.save.clicked.connect(self.entries["Save this figure"].trigger)
        page.table.addActions(
            [self.entries[f"{kind} options"] for kind in ("Reading", "Extraction")]
        )
        page.browser.addActions([*for_sweeps, self.entries["Close selected files"]])
        self._add(view, "Replay", self._replay, "Ctrl+R")
        self._add(view, "Zoom to all", self._zoom_out, "Ctrl+0")
        view.addSeparator()
        self._add(view, "Light", lambda: self.themed.emit(theme.LIGHT))
        self._add(view, "Dark", lambda: self.themed.emit(theme.DARK))

    def _add_file_menu(self, file: QMenu) -> None:
        self._add(file, "Open…", self._open_files, "Ctrl+O")
        self._add(file, "Open a folder…", self._open_folder, "Ctrl+Shift+O")
        self._add(file, "Import a table…", self._import, "Ctrl+I")
        self._add(file, "Edit and run again", lambda: self.edit_again.emit(self._one_run()))
        self._add(file, "Close selected files", self._close_selected)
        self._add(file, "Close all", self._close_all)
        file.addSeparator()
        self._add(file, "Write a report…", self._report)
        self._add(file, "Save this figure…", self._figure)
        self._add(file, "Save the results as CSV…", self._results)
        exports = QMenu("Export the sweeps", file)
        file.addMenu(exports)
        for name, format in writable().items():
            self._add(exports, f"{format.title}…", partial(self._export, name))
        file.addSeparator()
        self._add(file, "Quit", self._window.close, "Ctrl+Q")

    def _menu(self, title: str) -> QMenu:
        menu = QMenu(title, self)
        self.addMenu(menu)
        return menu

    def _add(self, menu: QMenu, title: str, do: Callable[[], object], keys: str = "") -> QAction:
        def attempt() -> None:
            try:
                do()
            except InputError as error:
                self._workspace.reported.emit(str(error), True)

        action = self.entries[title.rstrip("…")] = QAction(title, self)
        action.setShortcut(keys)
        action.triggered.connect(attempt)
        menu.addAction(action)
        return action

    def _folder(self) -> Path:
        stored = self._workspace.stored
        return Path(stored[-1].source).parent if stored else Path()

    def _open_files(self) -> None:
        names, _ = QFileDialog.getOpenFileNames(self._window, "Open", str(self._folder()))
        if names:
            self.opened.emit([Path(name) for name in names])

    def _open_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self._window, "Open", str(self._folder())):
            self.opened.emit([Path(name)])

    def _import(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self._window, "Import a table", str(self._folder()))
        if name:
            self.imported.emit(Path(name))

    def _columns(self) -> None:
        """Of the only lab file, or that of the selected sweeps."""
        sources = {sweep.source for sweep in self._page.selected()} or {*self._workspace.lab_files}
        if len(sources) != 1 or not sources <= self._workspace.lab_files.keys():
            raise InputError("Select sweeps of one lab file first.")
        self.imported.emit(Path(sources.pop()))

    def _close_selected(self) -> None:
        self._workspace.close({sweep.source for sweep in self._selected()})

    def _close_all(self) -> None:
        self._workspace.close(dataset.source for dataset in self._workspace.stored)

    def _zoom_out(self) -> None:
        for panel in self._page.figure.panels:
            panel.show_all()

    def _replay(self) -> None:
        self._shown()
        self.replayed.emit()

    def _shown(self) -> list[Dataset]:
        """The open files, each with only its sweeps that are shown."""
        shown = set(self._page.sweeps)
        parts = (
            replace(dataset, sweeps=tuple(sweep for sweep in dataset.sweeps if sweep in shown))
            for dataset in self._workspace.datasets
        )
        if not (datasets := [dataset for dataset in parts if dataset.sweeps]):
            raise InputError("There are no sweeps yet; open a run or a lab file first.")
        return datasets

    def _destination(self, title: str, suffixes: Sequence[str], filters: str) -> Path | None:
        suggestion = self._folder() / f"{Path(self._shown()[0].source).stem}-{title}{suffixes[0]}"
        name, chosen = QFileDialog.getSaveFileName(self._window, "Save", str(suggestion), filters)
        if not name:
            return None
        if not (path := Path(name)).suffix[1:2].isalpha():  # "Vd0.05" has no suffix either
            path = Path(name + next((s for s in suffixes if s in chosen), suffixes[0]))
            if path.exists():  # the dialog has asked only about the name as it was typed
                raise InputError(f"{path} exists; choose it by its whole name to replace it")
        check_output(path, suffixes, [dataset.source for dataset in self._workspace.stored])
        return path

    def _write(self, path: Path | None, write: Callable[[Path], object]) -> None:
        def job(path: Path) -> str:
            write(path)
            return f"Wrote {path}"

        if path is not None:
            self._workspace.in_background(partial(job, path))

    def _results_of(self, shown: Sequence[Dataset]) -> Callable[[], list[Result]]:
        workspace = self._workspace
        return partial(_results_of, shown, workspace.datasets, workspace.extractor.options)

    def _choices(self, shown: Sequence[Dataset]) -> list[str]:
        workspace = self._workspace
        hints = {d.source: workspace.lab_files.get(d.source, workspace.hints) for d in shown}
        return describe_choices(workspace.extractor.options, hints)

    def _report(self) -> None:
        datasets = self._shown()
        results = self._results_of(datasets)
        remarks = self._choices(datasets)
        path = self._destination("report", [".html"], "Web page (*.html)")
        self._write(path, lambda path: _write_report(datasets, results(), path, remarks))

    def _figure(self) -> None:
        def save(write: Writer) -> bool:
            path = self._destination("figure", [".pdf", ".svg", ".png"], _FIGURES)
            self._write(path, write)
            return path is not None

        if not (self._page.figure.isVisible() and (plots := self._page.figure.as_seen())):
            raise InputError("There is no plot on the screen to save.")
        FigureDialog(self._window, plots, save).open()

    def _results(self) -> None:
        from fetrig.app.cli.commands.extract import results_csv

        results = self._results_of(self._shown())
        path = self._destination("results", [".csv"], "CSV (*.csv)")
        self._write(path, lambda path: write_whole(path, results_csv(results()).encode("utf-8")))

    def _export(self, format: str) -> None:
        from fetrig.data.writers.export import export

        datasets = self._shown()
        folder = QFileDialog.getExistingDirectory(self._window, "Export to", str(self._folder()))
        self._write(Path(folder) if folder else None, lambda to: export(datasets, to, format))

    def _selected(self) -> list[Sweep]:
        if not (sweeps := self._page.selected()):
            raise InputError("Select sweeps in the list, or click a curve, first.")
        return sweeps

    def _one_run(self) -> Path:
        """The run that is meant: the only one, or that of the selected sweeps."""
        stored = self._workspace.stored
        sources = {sweep.source for sweep in self._page.selected()}
        sources = sources or {d.source for d in stored if d.format == "run" or len(stored) == 1}
        if len(sources) != 1:
            raise InputError("Select sweeps of one run first.")
        return self._run(sources.pop())

    def _run(self, source: str) -> Path:
        if any(d.source == source and d.format != "run" for d in self._workspace.stored):
            raise InputError(
                f"{source} is a lab file, which is never changed. Give its facts in Edit, Reading "
                "options or Columns and units, and close it to leave it out."
            )
        return Path(source)

    def _by_run(self, sweeps: Sequence[Sweep]) -> dict[Path, list[int]]:
        sources = dict.fromkeys(sweep.source for sweep in sweeps)
        return {self._run(run): [s.id for s in sweeps if s.source == run] for run in sources}

    def _exclude(self) -> None:
        runs = self._by_run(sweeps := self._selected())

        def accept(texts: dict[str, str]) -> None:
            for run, numbers in runs.items():
                self._edit(partial(annotate.exclude, run, numbers, texts.get("reason", "")))

        count = f"{len(sweeps)} sweeps" if len(sweeps) > 1 else f"sweep {sweeps[0].id}"
        text = f"Leave {count} out of extraction and figures. The points are kept."
        Form(self._window, "Exclude", text, {"reason": ("Reason", "optional")}, accept).open()

    def _include(self) -> None:
        if not (excluded := [sweep for sweep in self._selected() if sweep.excluded]):
            raise InputError("None of the selected sweeps is excluded.")
        for run, numbers in self._by_run(excluded).items():
            self._edit(partial(annotate.include, run, numbers))

    def _amend(self) -> None:
        run = self._one_run()
        sweeps = [s for s in self._page.selected() or self._page.sweeps if Path(s.source) == run]
        if len({sweep.device.label for sweep in sweeps}) != 1:
            raise InputError("Select sweeps of one device first.")
        amend = partial(annotate.amend, run, device=sweeps[0].device.label or None)
        amendment(self._window, sweeps[0], lambda facts: self._edit(partial(amend, facts))).open()

    def _note(self) -> None:
        run = self._one_run()

        def accept(texts: dict[str, str]) -> None:
            if not texts:
                raise ValueError("The note is empty.")
            self._edit(partial(annotate.note, run, texts["note"]))

        text = f"A remark for the log of {run.name}."
        Form(self._window, "Add a note", text, {"note": ("Note", "")}, accept).open()

    def _reading_options(self) -> None:
        """For the selected lab files, or else all; with none open, for those that were refused."""
        lab_files, selected = self._workspace.lab_files, {s.source for s in self._page.selected()}
        sources = [source for source in lab_files if source in selected or not selected]
        self.options.for_reading(
            sources if lab_files or selected else self._workspace.unread
        ).open()

    def _undo(self) -> None:
        self._edit(partial(annotate.undo, self._one_run()))

    def _edit(self, edit: Callable[[], object]) -> None:
        self._workspace.change((), edit)


def _results_of(
    shown: Sequence[Dataset], everything: Sequence[Dataset], options: Options
) -> list[Result]:
    """As on the screen: a shown curve still takes its Cox from a C-V curve that is not shown."""
    keys = {key_of(sweep) for dataset in shown for sweep in dataset.sweeps}
    sweeps = [sweep for dataset in everything for sweep in dataset.sweeps]
    options = replace(options, saved_windows=saved_windows(everything))
    results = shown_results(extract(sweeps, for_extraction(options)), sweeps, options)
    return [result for result in results if not keys.isdisjoint(result.sweeps)]


def _write_report(
    datasets: Sequence[Dataset], results: Sequence[Result], path: Path, remarks: Sequence[str]
) -> None:
    from fetrig.app.report import write_report  # matplotlib takes a second to load

    write_report(datasets, results, path, remarks=remarks)
