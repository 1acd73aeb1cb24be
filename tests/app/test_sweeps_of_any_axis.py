"""Sweeps that are neither transfer nor output curves, in one run with different axes."""

import fetrig
from fetrig.app import views
from fetrig.app.report.pictures import of_curves
from tests.app.runs import sweep
from tests.rehearsal import Rehearsal, recipe

BACK_GATE = {"kind": "iv", "force": {"vb": [-1, -0.5, 0], "vg": 1, "vd": 0.05}, "read": ["id"]}
GATE_LEAK = {"kind": "iv", "force": {"vg": [0, 0.5, 1], "vd": 0}, "read": ["ig"]}


def test_each_axis_has_its_plot_and_a_back_gate_sweep_is_no_resistor(tmp_path):
    rehearsal = Rehearsal(tmp_path, recipe(BACK_GATE, GATE_LEAK, limits={"vb": [-1, 0]}))
    back_gate, leak = sweeps = rehearsal.run().sweeps
    assert "1 with other axes" in views.build("iv", sweeps).caption
    drawn = {series.sweep for plot in of_curves(sweeps, []) for series in plot.series}
    assert drawn == {back_gate, leak}
    results = fetrig.extract(rehearsal.path)
    assert not [result for result in results if result.sweeps[0][1] == back_gate.id]


def test_columns_with_no_roles_are_drawn_against_the_first():
    plot = views.build("iv", [sweep("other", {"f": [1e3, 1e4, 1e5], "traceA": [1, 9, 90]})])
    assert (plot.x.text, plot.x.log, plot.y.text) == ("f (Hz)", True, "traceA")
    assert plot.series[0].y.tolist() == [1, 9, 90] and "no roles" in plot.note
