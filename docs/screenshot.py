"""Make dashboard.png again: the dashboard part of the way through a simulated cool-down.

python docs/screenshot.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

from PIL import Image  # it comes with matplotlib
from PyQt6.QtWidgets import QApplication

from fetrig.app.gui.start import save_screenshot
from fetrig.app.gui.window import Dashboard
from fetrig.data.readers import read_paths

PICTURE = Path(__file__).with_name("dashboard.png")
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
kind = "split_cv"
vg = { start = -0.1, stop = 1.3, step = "10 mV" }
frequency = "500 kHz"
compensation = "fresh"

[[measure]]
kind = "noise"
vd = "50 mV"
id = { start = "500 nA", stop = "10 uA", points = 3, spacing = "log" }
band = ["10 Hz", "400 Hz"]
averages = 30
"""


def is_time(window: Dashboard) -> bool:
    """Whether the coldest transfer curve is well above its threshold."""
    curves = [sweep for sweep in window.workspace.sweeps if sweep.kind == "transfer"]
    return len(curves) == 4 and len(curves[-1]) > 105


def main(folder: Path) -> None:
    recipe, run = folder / "cooldown.toml", folder / "cooldown.fetrig"
    recipe.write_text(RECIPE, encoding="utf-8")
    application = QApplication([])
    fetrig = [sys.executable, "-m", "fetrig"]
    words = ["run", recipe, "--sim", "inversion", "--speed", "40", "--out", run]
    with subprocess.Popen([*fetrig, *words], stderr=subprocess.DEVNULL) as acquirer:
        while not run.exists():
            if acquirer.poll() is not None:
                sys.exit("the simulated run did not start")
            time.sleep(0.1)
        window = Dashboard(read_paths([run]))
        window.resize(1366, 768)
        window.show()
        while not is_time(window):
            if acquirer.poll() is not None:
                sys.exit("the simulated run ended early")
            application.processEvents()
            time.sleep(0.01)
        save_screenshot(window, PICTURE)
        window.run_bars[0].stop.click()
        window.close()
    with Image.open(PICTURE) as picture:
        small = picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=0)
    small.save(PICTURE, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
