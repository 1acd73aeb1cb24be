"""Finding out whether a window can be shown, and showing the dashboard in a process of its own."""

import functools
import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from fetrig.bench.detach import start_detached

_PROBE = "from PyQt6.QtWidgets import QApplication; QApplication([])"
_LIBRARIES = "docs/first-run.md lists the system libraries that Qt needs"


@functools.cache
def why_no_window() -> str | None:
    """None if Qt can start. It is tried in another process, since Qt aborts when it cannot."""
    has_display = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")))
    if sys.platform.startswith("linux") and not has_display:
        return "there is no screen (DISPLAY is not set)"
    try:
        probe = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE], capture_output=True, timeout=60, check=False
        )
    except subprocess.TimeoutExpired:
        return "Qt does not answer"
    if probe.returncode == 0:
        return None
    lines = probe.stderr.decode(errors="replace").strip().splitlines() or ["no reason given"]
    cause = lines[-1] if lines[0].startswith("Traceback") else lines[0]
    return f"Qt cannot start ({cause}); {_LIBRARIES}"


def why_no_dashboard() -> str | None:
    """None if a person could see the dashboard."""
    if (platform := os.environ.get("QT_QPA_PLATFORM", "")).startswith(("offscreen", "minimal")):
        return f"there is no screen (QT_QPA_PLATFORM is {platform})"
    return why_no_window()


def open_dashboard(run: Path) -> None:
    """The window outlives this process, and this process outlives the window."""
    start_detached("fetrig", "gui", "--", str(run.resolve()))


def unused_demo_name() -> Path:
    """In the current folder, or in a temporary one if that cannot be written to."""
    folder = Path() if os.access(".", os.W_OK) else Path(tempfile.mkdtemp())
    names = itertools.chain(["demo.fetrig"], (f"demo-{n}.fetrig" for n in itertools.count(2)))
    return next(folder / name for name in names if not (folder / name).exists())
