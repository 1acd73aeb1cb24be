"""The choice of view, by the user or by what is being measured."""

from collections.abc import Sequence

from PyQt6.QtWidgets import QCheckBox, QComboBox, QTabBar, QWidget

from fetrig.analysis.pipeline.subjects import subject_of
from fetrig.app import display
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import column, label, row, tooltip
from fetrig.app.views import VIEWS
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep

PARAMETER = "parameter"
_BESIDE = {"transfer": "transfer-log", "iv": "iv-log"}
_BESIDE |= {"inverse-c2": "doping", "c-f": "g-f", "stress": "stress-currents"}
_ONLY_WITH = {
    "inverse-c2": "capacitor",
    "c-f": "admittance",
    "gp": "admittance",
    "stress": "stress",
    "recovery": "recovery",
}
"""The views that have a tab only while there are such sweeps."""
_TITLES = {"gm": "gm", "spectra": "Noise", "traces": "Traces", "transfer-sqrt": "√Id"}
_BY_KIND = {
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
_NAMES = [*(name for name in VIEWS if name not in _BESIDE.values()), PARAMETER]


def _topic(sweep: Sweep) -> str:
    """A key of `_BY_KIND`."""
    if sweep.at.get("recovery_time"):
        return "recovery"
    return "stress" if sweep.at.get("stress_time") else subject_of(sweep)


class Chooser(QWidget):
    chosen = signal()
    """The user asked for a view."""

    def __init__(self) -> None:
        super().__init__()
        self.tabs = QTabBar()
        self.tabs.setProperty("role", "pages")
        self.tabs.setDrawBase(False)
        self.tabs.setExpanding(False)
        for name in _NAMES:
            self.tabs.addTab(
                _TITLES.get(name) or VIEWS[name].title if name in VIEWS else "Parameter"
            )
        for name in _ONLY_WITH:
            self.tabs.setTabVisible(_NAMES.index(name), False)
        self.follow = QCheckBox("Follow")
        self.follow.setChecked(True)
        self.follow.setToolTip(tooltip("Show whatever is being measured."))
        self.parameter, self.against = QComboBox(), QComboBox()
        self.parameter.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.against.addItem("temperature", "T")
        self.against.addItem("length", "L")
        self._trend = QWidget()
        self._trend.setLayout(row(self.parameter, label("against"), self.against, None))
        self._trend.hide()
        self._against_is_chosen = False
        self._parameter = "vth_lin"
        self.setLayout(column(row(self.tabs, self.follow, grow=self.tabs), self._trend))
        self.tabs.tabBarClicked.connect(self._choose)
        self.tabs.currentChanged.connect(self._choose)
        self.follow.clicked.connect(self.chosen)
        self.parameter.activated.connect(self._choose_parameter)
        self.against.activated.connect(self._choose_against)

    @property
    def name(self) -> str:
        return _NAMES[self.tabs.currentIndex()]

    @property
    def views(self) -> tuple[str, ...]:
        """The names of the plots to show, as `fetrig.app.views.build` takes them."""
        if self.name == PARAMETER:
            return (f"{self.parameter.currentData() or 'vth_lin'}-vs-{self.against.currentData()}",)
        return (self.name, _BESIDE[self.name]) if self.name in _BESIDE else (self.name,)

    @property
    def kind(self) -> str:
        """The kind of sweep that the view is about."""
        if self.name in _ONLY_WITH:
            return "transfer" if self.name in ("stress", "recovery") else "cv"
        return next((kind for kind, view in _BY_KIND.items() if view == self.name), "transfer")

    def step_back(self, for_a_fit: bool) -> None:
        self._trend.setVisible(self.name == PARAMETER and not for_a_fit)

    def select(self, name: str) -> None:
        self._choose(_NAMES.index(name))

    def keep_up(self, sweeps: Sequence[Sweep], newest: Sweep | None) -> None:
        """Unless the user has chosen: the view of the `newest` live sweep, or the first kind."""
        self.follow.setVisible(newest is not None)
        kinds = {_topic(sweep) for sweep in (*sweeps, newest) if sweep is not None}
        for name, needed in _ONLY_WITH.items():
            self.tabs.setTabVisible(_NAMES.index(name), needed in kinds or name == self.name)
        if self.follow.isChecked():
            kinds = {_topic(newest)} if newest is not None else kinds
            self._show(next((view for k, view in _BY_KIND.items() if k in kinds), "transfer"))

    def offer(self, results: Sequence[Result]) -> None:
        """List the parameters that the results have."""
        valued = [result for result in results if result.value is not None]
        names = sorted({result.name for result in valued}, key=display.rank)
        if names != [self.parameter.itemData(place) for place in range(self.parameter.count())]:
            self.parameter.clear()
            for name in names:
                self.parameter.addItem(display.label(name), name)
            self.parameter.setCurrentIndex(max(self.parameter.findData(self._parameter), 0))
        if not self._against_is_chosen:
            lengths = {result.device.L for result in valued} - {None}
            measured = {result.at.get("T") for result in valued}
            temperatures = {round(kelvin, -1) for kelvin in measured if kelvin}
            self.against.setCurrentIndex(int(len(lengths) > max(len(temperatures), 1)))

    def _show(self, name: str) -> None:
        self.tabs.blockSignals(True)
        self.tabs.setTabVisible(_NAMES.index(name), True)
        self.tabs.setCurrentIndex(_NAMES.index(name))
        self.tabs.blockSignals(False)
        self._trend.setVisible(name == PARAMETER)

    def _choose(self, index: int) -> None:
        if index >= 0:
            self.follow.setChecked(False)
            self._show(_NAMES[index])
            self.chosen.emit()

    def _choose_parameter(self) -> None:
        self._parameter = self.parameter.currentData()
        self.chosen.emit()

    def _choose_against(self) -> None:
        self._against_is_chosen = True
        self.chosen.emit()
