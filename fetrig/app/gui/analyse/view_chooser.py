"""The choice of view, by the user or by what is being measured."""

from collections.abc import Collection, Iterable

from PyQt6.QtWidgets import QCheckBox, QWidget

from fetrig.analysis.pipeline.subjects import subject_of
from fetrig.app.gui.analyse import controls
from fetrig.app.gui.analyse.controls import Settings, Styling
from fetrig.app.gui.analyse.tabs import WrappingTabs
from fetrig.app.gui.analyse.vocabulary import Vocabulary
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import column, row, tooltip
from fetrig.app.views import VIEWS
from fetrig.app.views.sweeps import thermometer
from fetrig.data.sweep import Sweep

_BESIDE = {"transfer": "transfer-log", "iv": "iv-log"}
_BESIDE |= {"inverse-c2": "doping", "c-f": "g-f", "stress": "stress-currents"}
_TITLES = {name: view.title for name, view in VIEWS.items() if name not in _BESIDE.values()}
_TITLES |= {"gm": "gm", "spectra": "Noise", "traces": "Traces", "transfer-sqrt": "√Id"}
_TITLES |= {"parameter": "Parameter", "statistics": "Statistics", "map": "Map", "custom": "Custom"}
_NAMES = list(_TITLES)
_BY_TOPIC = {
    "stress": "stress",
    "recovery": "recovery",
    "transfer": "transfer",
    "output": "output",
    "cv": "cv",
    "capacitor": "cv",
    "admittance": "c-f",
    "noise": "spectra",
    "trace": "traces",
    "iv": "iv",
    "other": "iv",
}
_NEEDS = {
    **{view: {t for t, v in _BY_TOPIC.items() if v == view} for view in _BY_TOPIC.values()},
    **{name: {"transfer"} for name in ("transfer-sqrt", "gm", "y-function")},
    "inverse-c2": {"capacitor"},
    "gp": {"admittance"},
    "mobility": {"cv"},
    "temperature": {"timed"},
}
"""A view has a tab only while there are sweeps of one of these topics."""


def _topic(sweep: Sweep) -> str:
    if sweep.at.get("recovery_time"):
        return "recovery"
    return "stress" if sweep.at.get("stress_time") else subject_of(sweep)


def topics_of(sweeps: Iterable[Sweep]) -> set[str]:
    """Keys of `_BY_TOPIC`, and "timed" if a temperature can be drawn against time."""
    found = set()
    for sweep in sweeps:
        found |= {_topic(sweep), subject_of(sweep)}
        if "timed" not in found and thermometer(sweep):
            found.add("timed")
    return found


def _suits(name: str, topics: Collection[str]) -> bool:
    return not _NEEDS[name].isdisjoint(topics) if name in _NEEDS else bool(topics)


def _first_view(topics: Collection[str]) -> str:
    otherwise = "custom" if "screen" in topics else "transfer"
    return next((view for topic, view in _BY_TOPIC.items() if topic in topics), otherwise)


class Chooser(QWidget):
    chosen = signal()
    """The user asked for a view, or for a change to it."""

    def __init__(self) -> None:
        super().__init__()
        self.tabs = WrappingTabs(_TITLES)
        self.follow = QCheckBox("Follow")
        self.follow.setChecked(True)
        self.follow.setToolTip(tooltip("Show whatever is being measured."))
        self.parameter, self.statistics = controls.ParameterRow(), controls.StatisticsRow()
        self.map, self.custom = controls.MapRow(), controls.CustomRow()
        rows = self.parameter, self.statistics, self.map, self.custom
        self._rows = dict(zip(_NAMES[-len(rows) :], rows, strict=True))
        self.styling = Styling()
        self._wanted = ""
        """The view that is shown whenever there are sweeps for it."""
        self._state: object = None
        self._for_a_fit = False
        self.setLayout(column(row(self.tabs, self.follow, grow=self.tabs), *rows))
        self.tabs.clicked.connect(self.select)
        self.follow.clicked.connect(self._toggle_following)
        for part in (*rows, self.styling):
            part.changed.connect(self.chosen)
        self._show("transfer")

    @property
    def name(self) -> str:
        return self.tabs.current

    @property
    def kind(self) -> str:
        """The kind of sweep that the view is about, as a key of the list's `KINDS`."""
        if self.name in ("inverse-c2", "gp"):
            return "admittance" if self.name == "gp" else "cv"
        own = (topic for topic, view in _BY_TOPIC.items() if view == self.name)
        return next((topic for topic in own if topic not in ("stress", "recovery")), "transfer")

    def settings(self) -> Settings:
        """What to draw. A range is kept with the quantities that it was given for."""
        name = self.name
        own = self._rows[name].settings() if name in self._rows else {"views": [name]}
        self.styling.show_view(repr(own), is_map="z" in own or own.get("type") == "wafer")
        styling = self.styling.settings
        if name in _BESIDE and not {"yscale", "ylim", "panel_by"} & styling.keys():
            own = {"views": [name, _BESIDE[name]]}
        lists = {
            key: [*(own.get(key) or ()), *styling[key]] for key in self.styling.by if key in styling
        }
        return own | styling | lists

    def offer(self, words: Vocabulary) -> None:
        for each in self._rows.values():
            each.offer(words)
        self.styling.offer(words)

    def step_back(self, for_a_fit: bool) -> None:
        if for_a_fit != self._for_a_fit:
            self._for_a_fit = for_a_fit
            self._show(self.name)

    def select(self, name: str) -> None:
        self.follow.setChecked(False)
        self._wanted = name
        self._show(name)
        self.chosen.emit()

    def turn_to(self, topics: Collection[str], *, alone: bool) -> None:
        """Show files that were just opened, `alone` or beside others."""
        if alone or not _suits(self.name, topics):
            self._wanted = "" if alone else _first_view(topics)
            self.follow.setChecked(self.follow.isChecked() or alone)
            self._state = None

    def keep_up(self, topics: set[str], newest: Sweep | None, *, live: bool) -> None:
        """Offer the views of these topics, and show the user's or that of the `newest` sweep."""
        followed = _topic(newest) if newest is not None and self.follow.isChecked() else ""
        if (state := (topics, followed, newest is None, live, self._wanted)) == self._state:
            return
        self._state, topics = state, topics | {"timed"} if live else topics
        self.follow.setVisible(newest is not None)
        if followed:
            name = _BY_TOPIC.get(followed, "transfer")
        else:
            name = (
                self._wanted
                if self._wanted and _suits(self._wanted, topics)
                else _first_view(topics)
            )
        self.tabs.by_name["iv"].setText(_TITLES["iv"] if "iv" in topics else "Sweeps")
        self.tabs.offer([each for each in _NAMES if _suits(each, topics) or each == name])
        self._show(name)

    def _show(self, name: str) -> None:
        self.tabs.select(name, marked=not self._for_a_fit)
        for each, controls_row in self._rows.items():
            controls_row.setVisible(each == name and not self._for_a_fit)

    def _toggle_following(self) -> None:
        self._wanted = "" if self.follow.isChecked() else self.name
        self.chosen.emit()
