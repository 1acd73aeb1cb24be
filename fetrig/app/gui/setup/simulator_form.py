"""The choice of a simulated device and its instruments."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from PyQt6.QtCore import QSettings
from PyQt6.QtWidgets import QLineEdit, QWidget

from fetrig.app.gui.setup.widgets import Choice, Note, form_layout, row, typed_path
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import button, file_to_open
from fetrig.data.errors import InputError
from fetrig.data.hints import parse_tags
from fetrig.drivers.models import simulated_analyzers, simulated_bridges
from fetrig.settings.document import Document
from fetrig.sims.devices.presets import PRESETS

_REPLAY = "replay a file"


class SimulatorForm(QWidget):
    changed = signal()

    def __init__(self) -> None:
        super().__init__()
        self._preset = Choice(*PRESETS, _REPLAY)
        self._models = {
            "analyzer": Choice(*simulated_analyzers()),
            "bridge": Choice(*simulated_bridges()),
        }
        self._replayed = _line("replayed", "a lab file or a run")
        self._changes = _line("changes", "such as vth=0.3; eot=2nm")
        self._speed = _line("speed", "no waiting")
        self._speed.setText("10")
        form = form_layout(self)
        form.addRow("Device", self._preset)
        form.addRow("File", row(self._replayed, button("Choose…", self._choose_replay)))
        form.addRow("Changes", self._changes)
        for role, choice in self._models.items():
            form.addRow(role.capitalize(), choice)
        form.addRow("Speed", row(self._speed, "× real time"))
        form.addRow(Note("A simulated device takes the recipe's W, L and polarity.", "quiet"))
        form.setRowVisible(1, False)
        self._preset.currentTextChanged.connect(lambda now: form.setRowVisible(1, now == _REPLAY))
        self._preset.currentTextChanged.connect(lambda now: form.setRowVisible(2, now != _REPLAY))
        for choice in (self._preset, *self._models.values()):
            choice.currentTextChanged.connect(self.changed)
        for line in self._lines().values():
            line.textChanged.connect(self.changed)

    def options(self, *, dry: bool) -> list[str]:
        """For `fetrig run` and `fetrig queue add`."""
        source, speed = self._preset.currentText(), self._speed.text().strip()
        chosen = ((role, c.currentText()) for role, c in self._models.items() if c.currentIndex())
        words = [f"--{role}={model}" for role, model in chosen]  # the first of each is the default
        if source == _REPLAY:
            if not self._replayed.text().strip():
                raise InputError("Choose the file to replay.")
            source = str(typed_path(self._replayed.text()))
        elif changes := self._changes.text().strip():
            try:
                words += [f"--set={name}={value}" for name, value in parse_tags(changes).items()]
            except ValueError:
                raise InputError("Write the device's changes as in vth=0.3; eot=2nm.") from None
        return [f"--sim={source}", *words, *([f"--speed={speed}"] if speed and not dry else [])]

    def choose(self, source: str, changes: Mapping[str, object]) -> None:
        """A preset with changes to its parameters, or a file to replay."""
        self._preset.setCurrentText(source if source in PRESETS else _REPLAY)
        if source not in PRESETS:
            self._replayed.setText(source)
        self._changes.setText("; ".join(f"{name}={value}" for name, value in changes.items()))

    def use_that_of(self, bench: Document, simulation: Mapping[str, Any]) -> None:
        """What a run has stored."""
        self.choose(str(simulation.get("source")), simulation.get("changes") or {})
        self._speed.setText(f"{speed:g}" if (speed := simulation.get("speed")) else "")
        for role, choice in self._models.items():
            with contextlib.suppress(InputError, KeyError):
                choice.setCurrentText(bench.toml()["instruments"][role]["model"])

    def store(self, settings: QSettings) -> None:
        for name, line in self._lines().items():
            settings.setValue(name, line.text())
        for name, choice in {"preset": self._preset, **self._models}.items():
            settings.setValue(name, choice.currentText())

    def restore(self, settings: QSettings) -> None:
        for name, line in self._lines().items():
            line.setText(str(settings.value(name, line.text())))
        for name, choice in {"preset": self._preset, **self._models}.items():
            choice.setCurrentText(str(settings.value(name, "")))

    def _lines(self) -> dict[str, QLineEdit]:
        return {line.objectName(): line for line in (self._replayed, self._changes, self._speed)}

    def _choose_replay(self) -> None:
        near = Path(self._replayed.text()) if self._replayed.text() else None
        if path := file_to_open(self, "Choose a file to replay", near, "All files (*)"):
            self._replayed.setText(str(path))


def _line(name: str, placeholder: str) -> QLineEdit:
    line = QLineEdit()
    line.setObjectName(name)
    line.setPlaceholderText(placeholder)
    return line
