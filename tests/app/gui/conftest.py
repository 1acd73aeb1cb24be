import psutil
import pytest

from tests.queued import end_the_worker


@pytest.fixture
def dashboard(qtbot, monkeypatch):
    """Opens the dashboard on some paths, and gives its user."""
    # Imported here, so that a machine without Qt's libraries can still collect and skip.
    from fetrig.app.gui import theme
    from fetrig.app.gui.window import Dashboard
    from fetrig.data.readers import Hints, read_paths
    from tests.app.gui.dashboard_user import User

    monkeypatch.setattr("fetrig.app.gui.workspace._POLL", 15)
    windows = []

    def start(*paths, **hints):
        reading = read_paths(paths, Hints(**hints)) if paths else None
        windows.append(Dashboard(reading, Hints(**hints)))
        return User(qtbot, windows[-1])

    yield start
    for window in windows:
        qtbot.waitUntil(window.close, timeout=60_000)  # which waits for a probe to ramp down
        window.deleteLater()
    theme.apply(theme.LIGHT)


@pytest.fixture
def arrive(qtbot, monkeypatch, tmp_path):
    """Opens the dashboard on its Set up page, and gives its user."""
    from tests.app.gui.setup_user import User

    monkeypatch.chdir(tmp_path)
    users, before = [], set(psutil.Process().children())

    def arrive():
        users.append(User(qtbot, monkeypatch))
        return users[-1]

    yield arrive
    for user in users:
        if user.page:
            user.leave()
    end_the_worker()
    _, left = psutil.wait_procs(set(psutil.Process().children()) - before, timeout=60)
    for process in left:
        process.kill()
    assert not left
