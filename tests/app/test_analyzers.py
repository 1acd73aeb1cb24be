"""Every simulated analyzer measures the same transistor, and small ones come in numbers."""

import functools

import pytest

from fetrig.analysis.extraction import extract_curve
from fetrig.app.simulation import simulated_bench
from fetrig.drivers.models import simulated_analyzers
from tests.rehearsal import Rehearsal, bench_with, complete, logged, recipe, without_matrix
from tests.wire import plain_client

TOLERANCES = {"vth_lin": 5e-3, "ss": 4e-3}


@pytest.fixture(scope="module")
def measured(reference_data, tmp_path_factory):
    """Runs the shared transfer recipe on a model, and gives each result's values."""
    text = (reference_data.parent / "recipes" / "transfer.toml").read_text(encoding="utf-8")

    @functools.cache
    def on(analyzer):
        folder = tmp_path_factory.mktemp(analyzer)
        rehearsal = Rehearsal(folder, text, bench=simulated_bench(analyzer=analyzer))
        run = rehearsal.run()
        assert rehearsal.ended is None and len(complete(run)) == 6
        rehearsal.assert_gentle()
        results = [r for sweep in complete(run, "transfer") for r in extract_curve(sweep)]
        return {
            name: [r.value for r in results if r.name == name and r.value is not None]
            for name in TOLERANCES
        }

    return on


ONE_OF_EACH_FAMILY = {
    *("hp-4155a", "hp-4156b", "keithley-2400", "keithley-2450", "keithley-2636"),
    *("keysight-b1500", "keysight-b2902"),
}


@pytest.mark.parametrize(
    "analyzer",
    [
        pytest.param(model, marks=() if model in ONE_OF_EACH_FAMILY else pytest.mark.slow)
        for model in simulated_analyzers()
    ],
)
def test_threshold_and_swing_are_the_4200s(analyzer, measured):
    for name, tolerance in TOLERANCES.items():
        expected = measured("keithley-4200")[name]
        assert len(expected) >= 2
        assert measured(analyzer)[name] == pytest.approx(expected, abs=tolerance), name


@pytest.mark.parametrize(
    ("model", "ports"),
    [
        ("keithley-2400", ["analyzer.SMU1", "analyzer2.SMU1", "analyzer3.SMU1", "analyzer4.SMU1"]),
        ("keysight-b2902", ["analyzer.SMU1", "analyzer.SMU2", "analyzer2.SMU1", "analyzer2.SMU2"]),
        ("hp-4156b", ["analyzer.SMU1", "analyzer.SMU2", "analyzer.SMU3", "analyzer.SMU4"]),
    ],
)
def test_a_small_model_is_simulated_as_often_as_the_terminals_need(model, ports):
    bench = simulated_bench(analyzer=model)
    assert list(bench.setup("iv").wiring().values()) == ports
    assert [bench.matrix.inputs[port] for port in ports] == [1, 2, 3, 4]
    assert bench.setup("cgc").wiring()["body"] == ports[3]
    assert len({entry.resource for entry in bench.instruments.values()}) == len(bench.instruments)
    assert simulated_bench(bench, model).document.toml() == bench.document.toml()


def test_the_first_instrument_serves_the_gate_of_any_bench():
    def change(tables):
        without_matrix(tables)
        tables["instruments"]["analyzer2"] = tables["instruments"].pop("bridge")
        tables["setups"] = {"iv": {"drain": "analyzer.SMU1", "gate": "analyzer.SMU3"}}

    bench = simulated_bench(bench_with(change), "keithley-2450")
    wiring = bench.setup("iv").wiring()
    assert (wiring["gate"], wiring["drain"]) == ("analyzer.SMU1", "analyzer3.SMU1")
    assert bench.instruments["analyzer2"].model == "hp-4294a"


@pytest.mark.parametrize("model", ["keithley-2410", "keithley-2450", "keysight-b2902"])
def test_a_run_ramps_down_a_gate_that_was_left_on(model, tmp_path):
    rehearsal = Rehearsal(tmp_path, recipe(), bench=simulated_bench(analyzer=model))
    by_hand = plain_client(rehearsal.simulator.instruments["analyzer"])
    assert by_hand.query(":SOUR:VOLT 1.4;:OUTP 1;:OUTP?") == "1"
    del rehearsal.volts[:-1]
    run = rehearsal.run()
    assert complete(run) and any("left at 1.4 V" in text for text in logged(run, "warning"))
    rehearsal.assert_gentle()
