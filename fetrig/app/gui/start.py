"""Running the dashboard as a program."""

import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from types import TracebackType

from PyQt6.QtCore import QBuffer, QCoreApplication, QEventLoop, QSettings, qInstallMessageHandler
from PyQt6.QtWidgets import QApplication

from fetrig.analysis.options import Options
from fetrig.app.gui import theme
from fetrig.app.gui.recent_files import note_opened
from fetrig.app.gui.window import Dashboard
from fetrig.app.output_file import write_whole
from fetrig.bench.state_folder import state_folder
from fetrig.data.errors import FetrigError, InputError
from fetrig.data.readers import FilesRead, Hints

_SIZE = (1366, 768)
_UNWATCHED = 1000.0  # the speed of a replay that only ends in a screenshot
_THEMES = {"light": theme.LIGHT, "dark": theme.DARK}


def show(
    reading: FilesRead | None,
    hints: Hints,
    options: Options | None = None,
    *,
    screenshot: Path | None = None,
    size: tuple[int, int] | None = None,
    colours: str | None = None,
    replay: bool = False,
    speed: float | None = None,
    unread: Sequence[Path] = (),
) -> FilesRead | None:
    """Show the window until it is closed, or until its `screenshot` is saved.

    The paths `unread` are read once the window is there. Returns what was read at the start.
    """
    application: QCoreApplication = QApplication.instance() or QApplication(["fetrig"])
    qInstallMessageHandler(_print_qt_message)
    settings = _settings()
    remembered = str(settings.value("theme", "")) if settings else ""
    theme.apply(_THEMES.get(colours or remembered) or theme.of_the_system())
    share_the_interpreter()
    window = Dashboard(FilesRead() if unread else reading, hints)
    window.resize(*(size or _SIZE))

    def begin(first: FilesRead | None) -> None:
        nonlocal reading
        reading = first
        if options and (options.where or options.define):
            try:
                window.workspace.choose(options)
            except InputError as error:
                window.workspace.reported.emit(str(error), True)
        if replay and first and first.datasets:
            window.replay(speed or (_UNWATCHED if screenshot else None))

    if unread:
        window.workspace.open(unread, begin)
    else:
        begin(reading)
    if screenshot is not None:
        try:
            window.show()
            save_screenshot(window, screenshot)
        finally:
            window.close()
        return reading
    if settings:
        window.menus.themed.connect(
            lambda t: settings.setValue("theme", "dark" if t.dark else "light")
        )
    screen = window.screen()
    room = screen.availableGeometry() if screen else window.rect()
    if size is None and (room.width() < 1.1 * _SIZE[0] or room.height() < 1.1 * _SIZE[1]):
        window.resize(room.size().boundedTo(window.size()))
        window.showMaximized()
    else:
        window.show()
    _survive_errors(window)
    signal.signal(signal.SIGINT, lambda *_: QApplication.closeAllWindows())
    note_opened(unread)
    application.exec()
    return reading and _without_imported(reading, window.workspace.lab_files)


def _without_imported(reading: FilesRead, lab_files: Iterable[str]) -> FilesRead:
    """A table that was refused and then imported is no failure, and nor is its folder."""
    cured = {path for name in lab_files for path in (Path(name), *Path(name).parents)}
    return replace(
        reading, failures=tuple(f for f in reading.failures if Path(f.path) not in cured)
    )


def share_the_interpreter() -> None:
    """Python's usual 5 ms would let extraction hold up each of the many calls of one repaint."""
    sys.setswitchinterval(0.0002)


def save_screenshot(window: Dashboard, path: Path) -> None:
    """Wait until all is drawn. A replay is played to its end, and a live run taken as it stands."""
    _wait_for(lambda: not window.play_bar.playing)
    window.workspace.freeze()
    _wait_for(lambda: not window.workspace.activity)
    for _ in range(2):  # drawing may change the layout, which is then drawn again
        window.show_activity()
        # A window that the desktop hides is not painted unless it is grabbed.
        _wait_for(lambda: not window.grab().isNull() and window.settled)
    buffer = QBuffer()
    window.grab().save(buffer, "PNG")
    write_whole(path, buffer.data().data())


def _wait_for(condition: Callable[[], bool]) -> None:
    QApplication.processEvents()
    while not condition():
        time.sleep(0.005)
        QApplication.processEvents(QEventLoop.ProcessEventsFlag.AllEvents)


def _print_qt_message(kind: object, context: object, message: str | None) -> None:
    if message and "propagateSizeHints" not in message:  # Qt's remark on having no screen
        print(message, file=sys.stderr)


def _settings() -> QSettings | None:
    try:
        return QSettings(str(state_folder() / "dashboard.ini"), QSettings.Format.IniFormat)
    except FetrigError:
        return None  # the theme is not worth refusing a window for


def _survive_errors(window: Dashboard) -> None:
    """PyQt ends the program on an exception in a slot, and with it the Stop button."""
    seen: set[str] = set()

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        if (text := f"The dashboard met a bug ({kind.__name__}: {error})") not in seen:
            seen.add(text)
            traceback.print_exception(kind, error, trace)
            window.workspace.reported.emit(f"{text}. Runs and files are not affected.", True)

    sys.excepthook = hook
