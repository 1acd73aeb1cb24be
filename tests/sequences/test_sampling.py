"""Any terminals against time."""

import numpy as np
import pytest
import tomlkit

from fetrig.analysis.extraction import extract_curve
from fetrig.app import views
from fetrig.app.simulation import simulated_bench
from fetrig.data.errors import InputError
from fetrig.data.messages import Code, has_code
from fetrig.sequences.plan import parse_plan
from fetrig.settings.document import Document
from tests.rehearsal import TRANSFER, Rehearsal, bench_with, recipe, without_matrix

LOG_TIMES = {"start": 1, "stop": 1000, "points": 4, "spacing": "log"}
SAMPLING = {"kind": "sampling", "force": {"vg": 1.2, "vd": 0}, "read": ["ig"], "times": LOG_TIMES}


def test_the_gate_current_at_no_drain_bias_and_logarithmic_times(tmp_path):
    rehearsal = Rehearsal(tmp_path, recipe(SAMPLING | {"force": {"vg": [1.0, 1.4], "vd": 0}}))
    low, high = rehearsal.run().sweeps
    assert (low.kind, list(low.columns), low.at["vg"], low.at["vd"]) == ("trace", ["t", "ig"], 1, 0)
    assert high.columns["t"] == pytest.approx([1, 10, 100, 1000])
    assert 0 < low.columns["ig"].max() < high.columns["ig"].min()
    assert not low.warnings and not extract_curve(low)
    plot = views.build("traces", [low, high])
    assert [list(series.y) for series in plot.series] == [
        list(s.columns["ig"]) for s in (low, high)
    ]
    rehearsal.assert_gentle()


def diode_at_a_current(folder, **tables):
    def cable(tables):
        without_matrix(tables)
        tables["setups"] = {"iv": {"anode": "analyzer.SMU1", "cathode": "analyzer.SMU2"}}

    terminals = {"anode": {"v": [0, 1], "i": "1 mA"}, "cathode": {"v": [0, 0], "i": "2 mA"}}
    times = {"start": 0, "stop": 2, "step": 0.5}
    measure = SAMPLING | {"force": {"i_anode": "10 uA"}, "read": ["v_anode"], "times": times}
    text = tomlkit.dumps({**tables, "device": {"terminals": terminals}, "measure": [measure]})
    return Rehearsal(folder, text, source="diode", bench=bench_with(cable))


def test_a_named_terminals_voltage_under_a_forced_current(tmp_path):
    (sweep,) = diode_at_a_current(tmp_path).run().sweeps
    assert not sweep.warnings
    assert sweep.at["i_anode"] == 1e-5
    assert sweep.columns["t"] == pytest.approx([0, 0.5, 1, 1.5, 2], abs=0.01)
    assert sweep.columns["v_anode"] == pytest.approx(0.458, abs=0.003)


@pytest.mark.parametrize("tables", [{}, {"on_fault": {"contact": "stop"}}])
def test_an_open_probe_under_a_forced_current_is_reported(tmp_path, tables):
    (sweep,) = diode_at_a_current(tmp_path, **tables).fault("open@0").run().sweeps
    assert has_code(sweep.warnings, Code.CONTACT)
    assert (len(sweep), sweep.complete) == (5, not tables)


def test_an_smus_trace_needs_no_drain_bias(tmp_path):
    trace = {"kind": "trace", "source": "smu", "vg": 1.2, "vd": 0, "duration": 2, "interval": 0.1}
    (sweep,) = Rehearsal(tmp_path, recipe(trace)).run().sweeps
    assert sweep.columns["t"] == pytest.approx(0.1 * np.arange(20), abs=0.01)
    assert sweep.columns["id"].mean() == pytest.approx(-sweep.columns["ig"].mean() / 2, rel=0.05)


@pytest.mark.parametrize(
    ("analyzer", "sweep"), [(None, "host"), (None, "instrument"), ("hp-4156c", "instrument")]
)
def test_hysteresis_carries_the_sweep_rate(tmp_path, analyzer, sweep):
    double = TRANSFER | {"double": True, "delay": 1, "hold": 5, "sweep": sweep}
    run = Rehearsal(tmp_path, recipe(double), bench=simulated_bench(analyzer=analyzer)).run()
    found = {result.name: result for result in extract_curve(run.sweeps[0])}
    assert found["hysteresis"].at["sweep_rate"] == pytest.approx(0.05 / 1.05, rel=0.1)
    assert "sweep_rate" not in found["vth_cc"].at


def test_late_samples_have_their_real_times_and_a_warning(tmp_path):
    times = {"start": 0, "stop": "10 ms", "step": "1 ms"}
    (sweep,) = Rehearsal(tmp_path, recipe(SAMPLING | {"times": times})).run().sweeps
    assert np.diff(sweep.columns["t"]).min() >= 0.02
    assert has_code(sweep.warnings, Code.INSTRUMENT_LIMIT)


def test_a_breakdown_is_a_fault_that_keeps_the_samples(tmp_path):
    rehearsal = Rehearsal(tmp_path, recipe(SAMPLING)).fault("breakdown@50")
    run = rehearsal.run()
    assert run.status == "failed" and len(run.sweeps[0]) == 3
    rehearsal.assert_gentle()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"times": [2, 1]}, "times: .* must rise"),
        ({"times": [-1, 1]}, "times: a time cannot be negative"),
        ({"force": {"vg": 3}}, "force.vg: 3 V is beyond"),
        ({"force": {}}, "force: "),
        ({"double": True}, "double: unknown key"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        parse_plan(Document("recipe.toml", recipe(SAMPLING | changes)))
