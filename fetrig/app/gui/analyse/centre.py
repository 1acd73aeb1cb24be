"""The middle of the page: a view as a plot or as a sheet, with the controls for it."""

from collections.abc import Callable, Sequence
from functools import partial

from PyQt6.QtWidgets import QCheckBox, QPushButton, QTabBar, QWidget

from fetrig.app.gui.analyse.controls import TABLE, Settings
from fetrig.app.gui.analyse.fit_bar import FitBar
from fetrig.app.gui.analyse.sheet import Sheet
from fetrig.app.gui.analyse.tables import Grid, Points, Table, result_grid, statistics_grid
from fetrig.app.gui.analyse.view_chooser import Chooser
from fetrig.app.gui.plotting.figure import Figure
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import Line, column, row, tooltip
from fetrig.app.gui.worker import Worker
from fetrig.data.errors import InputError
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep

PLOT, POINTS, RESULTS = SHEETS = "Plot", "Points", "Results"


class Centre(QWidget):
    changed = signal()
    """The user asked for something else to be shown."""

    def __init__(self, worker: Worker) -> None:
        super().__init__()
        self._worker = worker
        self.chooser, self.figure, self.fit_bar = Chooser(), Figure(), FitBar()
        self.sheet, self.remark = Sheet(worker), Line("muted")
        self.sheets = QTabBar()
        self.sheets.setProperty("role", "pages")
        self.sheets.setDrawBase(False)
        self.sheets.setUsesScrollButtons(False)
        for title in SHEETS:
            self.sheets.addTab(title)
        self.fits, self.all_results = QCheckBox("Fits"), QCheckBox("All results")
        self.all_biases, self.all_curves = QCheckBox("All biases"), QCheckBox("All curves")
        self.crowded = False
        """There are so many curves that only some are drawn, unless the user asks for all."""
        self.fits.setChecked(True)
        self.axes, self.formulas = QPushButton("Axes, colours"), QPushButton("Formulas…")
        self.copy, self.save = QPushButton("Copy"), QPushButton("Save figure…")
        self.back = QPushButton("Back to the curves")
        self.axes.setCheckable(True)
        for widget, tip in (
            (self.fits, "Draw the tangents and fits on the curves."),
            (self.all_curves, "Draw every curve. A filter or a selection also draws all it holds."),
            (self.axes, "Ranges, log scales, colours, line styles and panels."),
            (self.formulas, "Define results and columns of your own."),
            (self.all_biases, "A row for every curve, and not only for the least Vb and Vd."),
            (self.copy, "Copy the selection, or else all, for a spreadsheet."),
        ):
            widget.setToolTip(tooltip(tip))
        self._shown: object = None
        boxes = self.fits, self.all_curves, self.all_biases, self.all_results
        tools = *boxes, self.back, self.axes, self.formulas, self.copy, self.save
        body = column(self.figure, self.sheet, self.remark, grow=self.figure)
        body.setStretchFactor(self.sheet, 1)
        parts = self.chooser, body, self.chooser.styling, self.fit_bar
        self.setLayout(column(*parts, row(self.sheets, None, *tools, gap=6), grow=body))
        for happened in (
            self.chooser.chosen,
            self.back.clicked,
            self.sheets.currentChanged,
            self.sheets.tabBarClicked,
            *(box.toggled for box in boxes),
        ):
            happened.connect(lambda *_: self.changed.emit())
        self.axes.toggled.connect(self.chooser.styling.setVisible)
        self.copy.clicked.connect(self.sheet.copy)
        self.sheet.copied.connect(self.remark.setText)
        self.arrange(self.settings(), for_a_fit=False)  # or the window would open to fit every tool

    def settings(self) -> Settings:
        """The options of the `Drawing` that is asked for."""
        settings = self.chooser.settings()
        if self.all_curves.isChecked() or not self.crowded:
            settings = {**settings, "all_curves": True}
        return settings if self.fits.isChecked() else {**settings, "no_fits": True}

    def arrange(self, settings: Settings, *, for_a_fit: bool) -> str:
        """Show the parts that are needed. Returns one of `SHEETS`, or `TABLE` for statistics."""
        mode = PLOT if for_a_fit else SHEETS[self.sheets.currentIndex()]
        mode = TABLE if mode == PLOT and not for_a_fit and settings.get("type") == TABLE else mode
        if (shown := (mode, for_a_fit, "views" in settings, self.crowded)) == self._shown:
            return mode
        self._shown, is_view = shown, mode == PLOT and not for_a_fit
        self.chooser.step_back(for_a_fit)
        visible = {
            self.chooser: mode in (PLOT, TABLE),
            self.chooser.styling: is_view and self.axes.isChecked(),
            **dict.fromkeys((self.fit_bar, self.back), for_a_fit),
            self.axes: is_view,
            self.fits: is_view and "views" in settings,
            self.all_curves: is_view and self.crowded,
            **dict.fromkeys((self.all_biases, self.all_results), mode == RESULTS),
            **dict.fromkeys((self.figure, self.save), mode == PLOT),
            **dict.fromkeys((self.sheet, self.remark, self.copy), mode != PLOT),
        }
        for widget in sorted(visible, key=visible.__getitem__):
            widget.setVisible(visible[widget])
        self._show_table(Grid())
        return mode

    def tabulate(
        self,
        mode: str,
        settings: Settings,
        sweeps: Callable[[], Sequence[Sweep]],
        results: Sequence[Result],
    ) -> None:
        more = {
            "all_results": self.all_results.isChecked(),
            "all_biases": self.all_biases.isChecked(),
        }

        def job() -> Table:
            try:
                if mode == TABLE:
                    return statistics_grid(settings["y"], settings["color_by"], results)
                if mode == RESULTS:
                    return result_grid(sweeps(), results, **more)
                return Points(sweeps())
            except InputError as error:
                return Grid(remark=str(error))

        self._worker.submit(job, partial(self._take_table, self._shown), key="figure")

    def _take_table(self, wanted: object, table: Table) -> None:
        if wanted == self._shown:
            self._show_table(table)

    def _show_table(self, table: Table) -> None:
        self.sheet.show_table(table)
        self.remark.setText(table.remark)
