"""The controls of a replay."""

import time

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtWidgets import QComboBox, QSlider

from fetrig.app.gui.analyse.playback import Tape
from fetrig.app.gui.widgets import Card, button, label, row
from fetrig.app.gui.workspace import Workspace
from fetrig.data.units import format_duration

_SPEEDS = (0.5, 1.0, 2.0, 5.0, 10.0, 30.0, 100.0, 1000.0)
_STEPS = 10_000
_FRAME = 100  # ms
_COMFORTABLE = 60.0  # seconds that a replay takes at most, unless a speed is given


class PlayBar(Card):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._advance)
        self._last_frame = 0.0
        self.play = button("Pause", lambda: self.set_playing(not self.playing), "primary")
        self.play.setMinimumWidth(80)
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setRange(0, _STEPS)
        self.slider.setSingleStep(_STEPS // 200)
        self.slider.setPageStep(_STEPS // 20)
        self.slider.valueChanged.connect(self._seek)
        self.clock = label(role="muted")
        self.speed = QComboBox()
        self.leave = button("End replay", self._leave)
        parts = (label("Replay", "title"), self.play, self.slider, self.clock, self.speed)
        self.hold(row(*parts, self.leave, grow=self.slider, gap=12))
        self.hide()
        workspace.changed.connect(self._show)

    @property
    def playing(self) -> bool:
        return self._timer.isActive()

    def start(self, speed: float | None = None) -> None:
        """Play what is open from its beginning."""
        tape = self._workspace.tape = Tape(self._workspace.stored)
        brisk = (each for each in _SPEEDS[1:] if tape.length / each <= _COMFORTABLE)
        speed = speed or next(brisk, _SPEEDS[-1])
        self.speed.clear()
        for each in sorted({*_SPEEDS, speed}):
            self.speed.addItem(f"{each:g}×", each)
        self.speed.setCurrentIndex(self.speed.findData(speed))
        self.clock.setMinimumWidth(self.fontMetrics().horizontalAdvance(_clock(tape, tape.length)))
        self.set_playing(True)

    def set_playing(self, playing: bool) -> None:
        tape = self._workspace.tape
        if playing and tape:
            if tape.position >= tape.length:
                tape.position = 0.0
            self._last_frame = time.monotonic()
            self._timer.start(_FRAME)
        else:
            self._timer.stop()
        self._workspace.publish()

    def halt(self) -> None:
        self._timer.stop()

    def _advance(self) -> None:
        now = time.monotonic()
        elapsed, self._last_frame = now - self._last_frame, now
        if (tape := self._workspace.tape) and not self.slider.isSliderDown():
            tape.position = min(tape.position + elapsed * self.speed.currentData(), tape.length)
            if tape.position >= tape.length:
                self._timer.stop()
            self._workspace.publish()

    def _seek(self, step: int) -> None:
        if tape := self._workspace.tape:
            tape.position = tape.length * (step / _STEPS)
            self._workspace.publish()

    def _leave(self) -> None:
        self._workspace.tape = None
        self._workspace.publish()

    def _show(self) -> None:
        tape = self._workspace.tape
        self.setVisible(tape is not None)
        if tape is None:
            self._timer.stop()
            return
        self.play.setText("Pause" if self.playing else "Play")
        self.clock.setText(_clock(tape, tape.position))
        self.slider.blockSignals(True)
        self.slider.setValue(round(_STEPS * tape.position / tape.length) if tape.length else 0)
        self.slider.blockSignals(False)


def _clock(tape: Tape, position: float) -> str:
    return f"{format_duration(position)} of {format_duration(tape.length)}"
