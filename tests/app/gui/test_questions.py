"""Selecting and defining in the dashboard."""

import pytest
from pytest import approx

from fetrig.app.launch_dashboard import why_no_window

if why := why_no_window():
    pytest.skip(why, allow_module_level=True)

from tests.app.runs import transfer, write_run


def test_the_options_select_and_define_and_a_fetrig_toml_does_too(dashboard, tmp_path):
    sweeps = [transfer(1, T=300.0), transfer(2, T=200.0)]
    (tmp_path / "fetrig.toml").write_text('[define]\ntwice = "2*ion"')
    user = dashboard(write_run(tmp_path / "night.fetrig", sweeps))
    workspace = user.window.workspace
    title = next(title for title in user.window.menus.entries if "Extraction options" in title)
    user.menu(title)
    assert "did you mean 'ion'" in user.fill(define="x=ionn")
    assert not user.fill(where="T<250", define="thrice=twice + ion")
    user.wait()
    found = {result.name: result for result in workspace.extractor.results}
    assert [sweep.id for sweep in workspace.sweeps] == [2] and "dvth_dt" not in found
    assert found["thrice"].value == approx(3 * found["ion"].value)
    assert found["thrice"].at["T"] == 200
