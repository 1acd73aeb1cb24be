"""Make the manual's pictures and examples/lab-files again, all from simulated devices.

python -m docs.pictures [lab-files] [wiring] [walk-throughs] [dashboard] [set-up] [import-preview]
"""

import contextlib
import functools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

from matplotlib.figure import Figure
from PIL import Image  # it comes with matplotlib
from PyQt6.QtWidgets import QApplication

import fetrig
from fetrig.app.gui import theme
from fetrig.app.gui.start import save_screenshot
from fetrig.app.gui.window import Dashboard
from fetrig.data.readers import read_paths
from tests.manual import ROOT, WALK_THROUGHS, follow, simulated

DOCS = ROOT / "docs"
FETRIG = [sys.executable, "-m", "fetrig"]
RECIPE = """
[device]
name = "D1"
polarity = "n"
W = "10 um"
L = "10 um"
EOT = "1.2 nm"

[device.limits]
vg = [-1.5, 1.5]
vd = [-0.1, 1.2]

[temperature]
points = [300, 220, 150, 77]
rate = "20 K/min"
within = "0.2 K"
hold = "10 s"

[[measure]]
kind = "transfer"
vg = { start = -0.1, stop = 1.3, step = "10 mV" }
vd = "50 mV"
delay = "0.4 s"

[[measure]]
kind = "noise"
vd = "50 mV"
id = { start = "500 nA", stop = "10 uA", points = 3, spacing = "log" }
band = ["10 Hz", "400 Hz"]
averages = 30

[[measure]]
kind = "split_cv"
vg = { start = -0.1, stop = 1.3, step = "10 mV" }
frequency = "500 kHz"
compensation = "fresh"
"""


def is_time(window: Dashboard) -> bool:
    """Whether the coldest transfer curve is well above its threshold."""
    curves = [sweep for sweep in window.workspace.sweeps if sweep.kind == "transfer"]
    return len(curves) == 4 and len(curves[-1]) > 95


def dashboard() -> None:
    """The dashboard part of the way through a cool-down."""
    recipe, run = Path("cooldown.toml"), Path("cooldown.fetrig")
    recipe.write_text(RECIPE, encoding="utf-8")
    words = ["run", recipe, "--sim", "inversion", "--speed", "40", "--out", run]
    with subprocess.Popen([*FETRIG, *words], stderr=subprocess.DEVNULL) as acquirer:
        while not run.exists():
            if acquirer.poll() is not None:
                sys.exit("the simulated run did not start")
            time.sleep(0.1)
        window = open_window(run)
        while not is_time(window):
            if acquirer.poll() is not None:
                sys.exit("the simulated run ended early")
            application().processEvents()
            time.sleep(0.01)
        fetrig.command("note", str(run), "Refilled the nitrogen")
        wait_for(lambda: "nitrogen" in window.log.toPlainText())
        save_screenshot(window, Path("window.png"))
        window.run_bars[0].stop.click()
        window.close()
    keep("window.png", DOCS / "dashboard.png")


def set_up() -> None:
    """The Set up page, with the recipe of `fetrig init`."""
    fetrig.command("init")
    window = open_window()
    window.start_from(Path("recipe.toml"))
    window.setup._run._out.setText("D1.fetrig")  # in place of the temporary folder
    window.setup._run._out.textEdited.emit("D1.fetrig")
    save_screenshot(window, Path("window.png"))
    window.close()
    keep("window.png", DOCS / "dashboard-setup.png")


def import_preview() -> None:
    """The preview of a table whose columns have no names."""
    (curve,) = fetrig.load(ROOT / "examples/lab-files/D4_L1000nm_300K.csv", vd="50 mV")
    table = curve.assign(A=curve["vg"], B=curve["vd"], C=curve["id"] * 1e6)
    table[["A", "B", "C"]].to_csv("dev1.csv", index=False)
    window = open_window()
    window.importer.offer(Path("dev1.csv").resolve())
    wait_for(lambda: window.importer.dialog)
    dialog = window.importer.dialog
    for head, unit in zip(dialog.grid.heads, ("V", "V", "µA"), strict=True):
        head.unit.setCurrentText(unit)
        head.unit.activated.emit(head.unit.currentIndex())
    dialog.facts["W"].setText("10um")
    dialog.keep.setChecked(True)
    for _ in range(2):  # drawing may change the layout, which is then drawn again
        wait_for(lambda: not dialog.grab().isNull() and dialog.settled)
    dialog.grab().save("window.png")
    window.close()
    keep("window.png", DOCS / "import.png")


def wait_for(condition: Callable[[], object]) -> None:
    application().processEvents()
    while not condition():
        time.sleep(0.01)
        application().processEvents()


def open_window(*paths: Path) -> Dashboard:
    application()
    window = Dashboard(read_paths(paths) if paths else None)
    window.resize(1366, 768)
    window.show()
    return window


@functools.cache
def application() -> QApplication:
    made = QApplication([])
    theme.apply(theme.LIGHT)
    return made


def screenshot(picture: Path, *paths: str) -> None:
    words = ["gui", *paths, "--theme", "light", "--size", "1366x768", "--screenshot", "window.png"]
    subprocess.run([*FETRIG, *words], check=True)
    keep("window.png", picture)


def walk_throughs() -> None:
    """What the pages' own commands draw."""
    for page in WALK_THROUGHS:
        Path(page.stem).mkdir()
        with contextlib.chdir(page.stem):
            for shown, _ in follow(page):
                match words := simulated(shown):
                    case ["run", *_]:
                        fetrig.command(*words)
                    case ["plot", *_, name]:
                        fetrig.command(*words, "--dpi", "125")
                        keep(name, page.with_name(name))
                    case ["gui", *paths]:
                        screenshot(page.with_name(f"{page.stem}-dashboard.png"), *paths)


def wiring() -> None:
    """Two SMUs on a transistor."""
    figure = Figure(figsize=(7, 2.3), dpi=110)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 14), ylim=(0, 4.6))
    axes.set_axis_off()

    def line(color: str, *points: tuple[float, float]) -> None:
        axes.plot(*zip(*points, strict=True), color=color, linewidth=2)

    for middle, jack, name, address in ((2.2, 4, "gate", 24), (11.8, 10, "drain", 25)):
        left, right = middle - 1.8, middle + 1.8
        axes.fill([left, right, right, left], [0.3, 0.3, 4.3, 4.3], fc="#eeeeee", ec="#666666")
        label = f'Keithley 2400\n"{name}"\nGPIB address {address}'
        axes.text(middle, 2.2, label, ha="center", va="center", linespacing=1.6)
        for height, text, color in ((3.8, "HI", "#cc3333"), (0.8, "LO", "black")):
            axes.plot(jack, height, "o", color=color, markersize=9, zorder=3)
            axes.text(jack + (middle - jack) * 0.3, height, text, ha="center", va="center")
    line("#cc3333", (4, 3.8), (5, 3.8), (5, 2.3), (6.6, 2.3))
    line("#cc3333", (10, 3.8), (7.6, 3.8), (7.6, 2.8))
    line("black", (4, 0.8), (10, 0.8))
    line("black", (7.6, 0.8), (7.6, 1.8))
    axes.plot(7.6, 0.8, "o", color="black")
    line("#2a6fd6", (6.6, 1.8), (6.6, 2.8))
    line("#2a6fd6", (6.85, 1.6), (6.85, 3))
    for height in (1.8, 2.8):
        line("#2a6fd6", (6.85, height), (7.6, height))
    for x, y, text in ((5.4, 2.45, "gate"), (7.8, 3.1, "drain"), (7.8, 1.3, "source")):
        axes.text(x, y, text)
    figure.savefig("wiring.png")
    keep("wiring.png", DOCS / "walk-throughs/wiring.png")


def lab_files() -> None:
    """Bare tables, as a lab's own program would write them."""
    folder = ROOT / "examples/lab-files"
    folder.mkdir(exist_ok=True)
    device = {"polarity": "n", "W": "10 um", "limits": {"vg": [0, 1.2], "vd": [0, 0.1]}}
    with fetrig.measure("lengths.fetrig", device, sim="inversion") as run:
        for kelvin in (300, 77):
            run.temperature(kelvin)
            for number, length in enumerate((50, 100, 250, 1000), 1):
                run.device(name=f"D{number}", L=f"{length} nm")
                (curve,) = run.transfer(vg={"start": 0, "stop": 1.2, "step": 0.01}, vd=0.05)
                curve.data[["vg", "id"]].to_csv(
                    folder / f"D{number}_L{length}nm_{kelvin}K.csv",
                    header=["Vg (V)", "Id (A)"],
                    index=False,
                    float_format="%.5g",
                )


def keep(made: str, picture: Path) -> None:
    """Store a picture with 256 colours, which makes it much smaller."""
    with Image.open(made) as image:
        small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=0)
    small.save(picture, optimize=True)


JOBS = {
    job.__name__.replace("_", "-"): job
    for job in (lab_files, wiring, walk_throughs, dashboard, set_up, import_preview)
}

if __name__ == "__main__":
    for job in sys.argv[1:] or JOBS:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            os.environ["FETRIG_STATE_DIR"] = str(Path(scratch, "state"))
            JOBS[job]()
