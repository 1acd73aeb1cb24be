"""Offering the preview for tables that are unclear, and reading them as it was answered."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PyQt6.QtCore import QObject
from PyQt6.QtWidgets import QDialog, QWidget

from fetrig.app.gui.recent_files import note_opened
from fetrig.app.gui.signals import signal
from fetrig.app.gui.worker import Cancelled, Worker
from fetrig.app.gui.workspace import Workspace
from fetrig.app.importing import ImportChoice, keep, tables_like, unclear_files
from fetrig.data.errors import InputError
from fetrig.data.readers import FilesRead, Hints
from fetrig.data.readers.preview import Preview, preview
from fetrig.data.runfile import is_run

if TYPE_CHECKING:
    from fetrig.app.gui.importing.dialog import ImportDialog


class Importer(QObject):
    changed = signal()
    """The unclear tables are others, or the preview has opened or closed."""
    explained = signal(list)
    """The messages of failures that the preview can cure."""
    imported = signal()

    def __init__(self, window: QWidget, workspace: Workspace) -> None:
        QObject.__init__(self, window)
        self._window, self._workspace = window, workspace
        self.unclear: list[Path] = []
        """The tables that were opened and still need the user's word."""
        self.dialog: ImportDialog | None = None
        self._alike: list[Path] | None = None
        self._choice: ImportChoice | None = None
        self._answered: set[Path] = set()
        self._worker = Worker(self)
        self._worker.failed.connect(self._fail)
        workspace.files_read.connect(self._look_through)

    @property
    def settled(self) -> bool:
        return not self._worker.busy and (self.dialog is None or self.dialog.settled)

    def offer(self, path: Path) -> None:
        """Open the preview of a file."""
        if is_run(path):
            self._fail(f"{path.name} is a run, whose columns are known; open it instead.")
            return
        hints = self._hints_of(str(path))
        self._worker.submit(partial(preview, path, hints), partial(self._show, path, hints))

    def dismiss(self) -> None:
        self.unclear = []
        self.changed.emit()

    def shut_down(self) -> None:
        if self.dialog:
            self.dialog.reject()
        self._worker.close()

    def _hints_of(self, source: str) -> Hints:
        return self._workspace.lab_files.get(source, self._workspace.hints)

    def _look_through(self, reading: FilesRead) -> None:
        job = partial(unclear_files, reading, self._hints_of)
        self._worker.submit(job, partial(self._take_unclear, reading))

    def _take_unclear(self, reading: FilesRead, found: Sequence[Path]) -> None:
        """The preview opens by itself only if the opening gave nothing else to look at."""
        read = {Path(dataset.source) for dataset in reading.datasets}
        self.unclear = list(dict.fromkeys([*found, *(p for p in self.unclear if p not in read)]))
        # Of a folder that holds only such tables, the reader has said that it has no measurements.
        cured = {*found, *(folder for path in found for folder in path.parents)}
        problems = (*reading.failures, *reading.strays)
        if found and all(Path(failure.path) in cured for failure in reading.failures):
            self.explained.emit([each.message for each in problems if Path(each.path) in cured])
        if found and read <= set(found) and self._answered.isdisjoint(found):
            self.offer(found[0])
        self._answered -= {*read, *found}
        self.changed.emit()

    def _show(self, path: Path, hints: Hints, first: Preview) -> None:
        from fetrig.app.gui.importing.dialog import ImportDialog

        if first.table is None:
            why = first.problem or f"{path.name} has no table whose columns can be chosen."
            self._workspace.reported.emit(why, True)
        elif self.dialog:
            self.dialog.activateWindow()
        else:
            dialog = self.dialog = ImportDialog(self._window, path, hints, first)
            self._alike = self._choice = None
            dialog.chosen.connect(self._import)
            dialog.finished.connect(self._forget)
            dialog.show()  # not modal, so that a run can still be stopped

            def look() -> None:
                if self.dialog is not dialog:
                    raise Cancelled

            self._worker.submit(partial(tables_like, path, look), partial(self._take_alike, dialog))
            self.changed.emit()

    def _take_alike(self, dialog: "ImportDialog", alike: list[Path]) -> None:
        if self.dialog is dialog:
            self._alike = alike
            dialog.show_alike(alike)
            if self._choice:
                self._import(self._choice)

    def _import(self, choice: ImportChoice) -> None:
        from fetrig.app.gui.importing.dialog import hints_with

        assert self.dialog is not None
        alike, self._choice = [] if choice.scope == "file" else self._alike, choice
        if alike is None:  # the folder is still being looked through
            self.dialog.alike.setText("Looking through the folder…")
            return
        try:
            kept = keep(choice, alike) if choice.keep else None
        except InputError as error:
            self.dialog.complain(str(error))
            return
        workspace = self._workspace
        files = [
            choice.path,
            *(p for p in alike if p in self.unclear or str(p) in workspace.lab_files),
        ]
        groups: list[tuple[Hints, list[str]]] = []
        for file in files:
            base = self._hints_of(str(file))
            if file == choice.path or choice.scope == "all":
                hints = hints_with(base, choice.columns, {} if kept else choice.facts)
            else:
                hints = base
            hints = replace(hints, columns={} if kept else choice.columns)
            if not groups or groups[-1][0] != hints:
                groups.append((hints, []))
            groups[-1][1].append(str(file))
        for hints, sources in groups:
            workspace.read_again(sources, hints)
        self.unclear = [path for path in self.unclear if path not in files]
        self._answered = set(files)
        note_opened([choice.path])
        self.imported.emit()
        if kept:
            workspace.reported.emit(f"Kept the choice for {choice.path.name} in {kept}", False)
        self.dialog.done(QDialog.DialogCode.Accepted)

    def _forget(self) -> None:
        self.dialog = None
        self.changed.emit()

    def _fail(self, message: str) -> None:
        if self.dialog:
            self._alike = self._alike or []
            self.dialog.complain(message)
        else:
            self._workspace.reported.emit(message, True)
