import contextlib
import ctypes
import importlib
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from fetrig.app.cli.main import cli
from tests.processes import Served

os.environ["QT_QPA_PLATFORM"] = "offscreen"
os.environ["PYTEST_QT_API"] = "pyqt6"
# Tests run side by side, and each numpy's own threads would only get in the way.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Tests start hundreds of processes, each of which would compile fetrig afresh.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

if sys.platform == "win32":
    # Wine starts its desktop on demand, and can make no window if that takes ten seconds.
    ctypes.windll.user32.GetDesktopWindow()
    try:
        importlib.import_module("serial.tools.list_ports")
    except AttributeError:  # Wine 8 lacks a call for listing ports, which PyMeasure imports
        sys.modules["serial.tools.list_ports_windows"] = SimpleNamespace(comports=list)

# Without Qt's system libraries the plugin would end the whole session, not just its own tests.
with contextlib.suppress(ImportError):
    importlib.import_module("PyQt6.QtWidgets")
    pytest_plugins = ["pytestqt.plugin"]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

LONG_FILES = {
    "test_docs.py",
    "test_examples.py",
    "app/gui/test_analyse.py",
    "app/gui/test_recipe_forms.py",
    "app/test_measuring_commands.py",
    "drivers/test_keithley4200_simulated.py",
    "sequences/test_noise.py",
}


def pytest_itemcollected(item):
    if any(item.path.match(f"tests/{name}") for name in LONG_FILES):
        item.add_marker("long")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of known-answer and measured files, which is kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data is not beside this checkout")
    return folder


@pytest.fixture(autouse=True)
def private_state(tmp_path_factory, monkeypatch):
    """Keep bench locks, ledgers and corrections out of the user's own folders."""
    monkeypatch.setenv("FETRIG_STATE_DIR", str(tmp_path_factory.mktemp("state")))


@pytest.fixture(scope="session")
def fetrig_cli():
    """Run a `fetrig` command in this process. A traceback fails the test."""

    def invoke(*arguments, **options):
        words = [str(argument) for argument in arguments]
        return CliRunner().invoke(cli, words, catch_exceptions=False, **options)

    return invoke


@pytest.fixture
def serve(tmp_path):
    """Start `fetrig sim` with these options. Whatever it starts is ended with the test."""
    with contextlib.ExitStack() as stack:
        yield lambda *options, **named: Served(tmp_path, stack, *options, **named)


@pytest.fixture
def launched(monkeypatch):
    """The names of the entries that the queue starts. This process stands in for their workers."""
    from fetrig.app.queue import entries
    from fetrig.data.process import ProcessId

    def launch(queue, entry):
        names.append(entry.name)
        entry.worker = ProcessId.current()

    names = []
    monkeypatch.setattr(entries.Queue, "launch", launch)
    yield names
    with entries.changing() as queue:
        queue.entries.clear()
