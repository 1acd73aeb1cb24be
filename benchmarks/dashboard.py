"""The dashboard's refresh with a million points open, against PyMeasure's plot, and its memory.

    python benchmarks/dashboard.py

A refresh starts when new points are in memory, and ends when they have been painted: in the
dashboard that takes in the work of its background thread. PyMeasure's curves get their data from
memory too, so neither side's file is timed. Both windows are 1366 by 768 pixels, off screen.
"""

import os
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

import numpy as np
import pandas as pd
import psutil
from PyQt6.QtCore import QEventLoop, QTimer
from PyQt6.QtWidgets import QApplication

from fetrig.app.gui.start import share_the_interpreter
from fetrig.app.gui.window import Dashboard
from fetrig.data.dataset import Dataset
from fetrig.data.device import Device
from fetrig.data.readers import FilesRead
from fetrig.data.sweep import Sweep

APPLICATION = QApplication.instance() or QApplication([])
SIZE = (1366, 768)
REFRESHES = 9
DEVICE = Device("D1", "n", 1e-5, 1e-6, 0.02)


def one_trace() -> list[Sweep]:
    t = np.arange(1_000_000) * 1e-5
    ids = 1e-6 + 1e-9 * np.random.default_rng(0).standard_normal(len(t))
    at = {"vg": 0.6, "vd": 0.05, "T": 300.0}
    return [Sweep(1, "trace", DEVICE, at, {"t": t, "id": ids}, np.zeros(len(t), np.int64), "a")]


def many_sweeps() -> list[Sweep]:
    random, sweeps = np.random.default_rng(0), []
    for number, kelvin in enumerate(np.linspace(300, 77, 1000), 1):
        vg, slope = np.linspace(-0.2, 1.4, 1000), 1e-4 * kelvin
        overdrive = slope * np.logaddexp(0, (vg - 0.7 + 8e-4 * kelvin) / slope)
        ids = 1e-4 * overdrive / (1 + 0.4 * overdrive) + 1e-13 * random.standard_normal(1000)
        at, flags = {"vd": 0.05, "T": float(kelvin)}, np.zeros(1000, np.int64)
        sweeps.append(Sweep(number, "transfer", DEVICE, at, {"vg": vg, "id": ids}, flags, "a"))
    return sweeps


CASES = {"one trace of 1e6": one_trace, "1,000 sweeps of 1,000": many_sweeps}


def grown(sweep: Sweep, step: int) -> Sweep:
    """The sweep as it is being measured, a point short for each refresh still to come."""
    count = len(sweep) - REFRESHES + step
    columns = {name: values[:count] for name, values in sweep.columns.items()}
    return replace(sweep, columns=columns, flags=sweep.flags[:count], complete=False)


def wait_for(condition: Callable[[], bool]) -> None:
    nudge = QTimer()
    nudge.start(20)
    while not condition():
        QApplication.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)
    QApplication.processEvents()


def open_dashboard() -> Dashboard:
    share_the_interpreter()
    window = Dashboard(FilesRead())
    window.resize(*SIZE)
    window.show()
    wait_for(lambda: window.settled)
    return window


def publish(window: Dashboard, sweeps: list[Sweep], step: int) -> None:
    """Open the sweeps at step 0, and then hand them over as the reader of a live run does."""
    live = Dataset("a", "table", (*sweeps[:-1], grown(sweeps[-1], step)), status="running")
    if step:
        window.workspace.update([live])
    else:
        window.workspace.add(FilesRead((live,)))


def drawn(window: Dashboard) -> None:
    wait_for(lambda: window.page.finished)


def time_dashboard(sweeps: list[Sweep]) -> dict[str, float]:
    """Seconds for a refresh, for a zoom, and the longest that the window was deaf on opening."""
    window, beats, heart = open_dashboard(), [time.perf_counter()], QTimer()
    heart.timeout.connect(lambda: beats.append(time.perf_counter()))
    heart.start(1)
    publish(window, sweeps, 0)
    for _ in range(2):
        wait_for(lambda: window.settled)
    heart.stop()
    refreshes = []
    for step in range(1, REFRESHES + 1):
        started = time.perf_counter()
        publish(window, sweeps, step)
        drawn(window)
        refreshes.append(time.perf_counter() - started)
    started = time.perf_counter()
    window.page.figure.panels[0].box.scaleBy((0.9, 0.9))
    drawn(window)
    zoom = time.perf_counter() - started
    window.close()
    return {"refresh": statistics.median(refreshes), "zoom": zoom, "pause": max(np.diff(beats))}


def time_pymeasure(sweeps: list[Sweep]) -> float:
    """Seconds for its plot's own refresh, which updates only the curve that is running."""
    from pymeasure.display.widgets import PlotWidget
    from pymeasure.experiment import Procedure

    x, y = sweeps[0].columns
    widget = PlotWidget("plot", [x, y], x_axis=x, y_axis=y)
    widget.plot_frame.timer.stop()
    for sweep in sweeps:
        status = Procedure.RUNNING if sweep is sweeps[-1] else Procedure.FINISHED
        results = SimpleNamespace(
            data=pd.DataFrame(sweep.columns), procedure=SimpleNamespace(status=status)
        )
        widget.load(widget.new_curve(results))
    widget.resize(*SIZE)
    widget.show()
    QApplication.processEvents()
    refreshes = []
    for step in range(REFRESHES - 4, REFRESHES + 1):
        results.data = pd.DataFrame(grown(sweeps[-1], step).columns)
        started = time.perf_counter()
        widget.plot_frame.update_curves()
        QApplication.processEvents()
        refreshes.append(time.perf_counter() - started)
    widget.close()
    return statistics.median(refreshes)


def refresh_ratio() -> dict[str, float]:
    """For each case, PyMeasure's time for a refresh over the dashboard's. The aim is 10 or more."""
    return {
        name: time_pymeasure(make()) / time_dashboard(make())["refresh"]
        for name, make in CASES.items()
    }


def memory(rounds: int = 4) -> list[tuple[float, float]]:
    """Megabytes in use with a million points open, and after closing them, for each round."""
    window, sizes = open_dashboard(), []

    def settled_size() -> float:
        for _ in range(2):
            wait_for(lambda: window.settled)
        window.show_activity()  # as its timer is about to
        return psutil.Process().memory_info().rss / 1e6

    for _ in range(rounds):
        window.workspace.add(FilesRead((Dataset("a", "table", tuple(one_trace())),)))
        opened = settled_size()
        window.workspace.close(["a"])
        sizes.append((opened, settled_size()))
    window.close()
    return sizes


def main() -> int:
    sizes = memory()
    print("MB open, then closed:", ", ".join(f"{a:.0f} {b:.0f}" for a, b in sizes))
    # The points alone are 24 MB, so a leak of them would show in each round.
    met = sizes[-1][1] - sizes[1][1] < 12
    for name, make in CASES.items():
        ours, theirs = time_dashboard(make()), time_pymeasure(make())
        ratio = theirs / ours["refresh"]
        met = met and ratio >= 10
        print(
            f"{name}: refresh {1e3 * ours['refresh']:.1f} ms, PyMeasure {1e3 * theirs:.0f} ms, "
            f"{ratio:.1f} times as long; repainted after a zoom in {1e3 * ours['zoom']:.0f} ms; "
            f"longest pause while opening and extracting {1e3 * ours['pause']:.0f} ms"
        )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
