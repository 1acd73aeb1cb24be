import pytest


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
