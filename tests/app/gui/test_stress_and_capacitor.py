"""The views of stress tests and capacitors have their tabs where there are such sweeps."""

import pytest


@pytest.mark.parametrize(
    ("path", "first", "own"),
    [("stress.csv", "Stress", {"Stress"}), ("capacitor", "C-V", {"1/C²", "C-f", "Gp/ω"})],
)
def test_the_tabs_follow_the_data(dashboard, reference_data, path, first, own):
    user = dashboard(reference_data / "known-more" / path)
    shown = set(user.views)
    assert user.view == first
    assert shown & {"Stress", "Recovery", "1/C²", "C-f", "Gp/ω"} == own
    for title in own:
        user.choose_view(title)
        assert user.panel.isVisible() and not user.page.figure.reason.isVisible()
