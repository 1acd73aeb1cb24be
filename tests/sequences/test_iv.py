import contextlib

import numpy as np
import pytest

from fetrig.analysis.extraction import extract, extract_curve
from fetrig.app.simulation import in_process, simulated_bench
from fetrig.bench.bench_file import Port
from fetrig.bench.instruments import Instruments
from fetrig.bench.safety.outputs import Outputs, open_ledgers
from fetrig.data.errors import InputError
from fetrig.data.sweep import Flag
from fetrig.engine.journal import Listener
from fetrig.settings.limits import Limits
from fetrig.sims.devices.model import Terminals
from tests.rehearsal import TRANSFER, Rehearsal, bench_with, logged, recipe

ANALYZERS = ["keithley-4200", "hp-4155a", "hp-4156b"]
OUTPUT = {"kind": "output", "vd": {"start": 0, "stop": 1, "step": 0.25}, "vg": [0.8, 1.2]}


def true_currents(rehearsal, sweep):
    model = rehearsal.simulator.circuit.model
    biases = {
        name: np.broadcast_to({**sweep.at, **sweep.columns}[name], len(sweep))
        for name in ("vg", "vd", "vb")
    }
    points = zip(biases["vg"], biases["vd"], biases["vb"], strict=True)
    return np.array([model.currents(Terminals(g, d, 0.0, b), 300.0).drain for g, d, b in points])


@pytest.mark.parametrize("analyzer", ANALYZERS)
@pytest.mark.parametrize("mode", ["host", "instrument"])
def test_curves_hold_the_devices_currents_at_every_bias(tmp_path, analyzer, mode):
    transfer = TRANSFER | {"vd": [0.05, 1], "vb": [0, -1], "double": True, "sweep": mode}
    text = recipe(transfer, OUTPUT | {"sweep": mode})
    rehearsal = Rehearsal(tmp_path, text, bench=simulated_bench(analyzer=analyzer))
    run = rehearsal.run()
    assert run.status == "finished"
    assert [(s.kind, len(s)) for s in run.sweeps] == [("transfer", 50)] * 4 + [("output", 5)] * 2
    assert [(s.at["vb"], s.at["vd"]) for s in run.sweeps[:4]] == [
        (0, 0.05),
        (0, 1),
        (-1, 0.05),
        (-1, 1),
    ]
    for sweep in run.sweeps:
        truth = true_currents(rehearsal, sweep)
        np.testing.assert_allclose(sweep.columns["id"], truth, rtol=1e-3, atol=1.5e-12)
        assert sweep.settings["sweep"] == mode and not sweep.flags.any()
        assert np.all(np.diff(sweep.columns["t"]) >= 0)
    rehearsal.assert_gentle(vb=(-1, 0), max_step=0.1 if mode == "host" else 1.2)


def test_a_run_records_how_it_was_made(tmp_path):
    text = recipe(TRANSFER | {"integration": "long", "range": "10 pA"})
    run = Rehearsal(tmp_path, text).run()
    assert run.facts["plan"]["text"] == text and "[setups.iv]" in run.facts["bench"]["text"]
    assert run.facts["instruments"]["analyzer"]["identity"] == "KI4200A V1.14"
    assert run.facts["program"].startswith("fetrig 0.")
    assert (run.sweeps[0].settings["integration"], run.sweeps[0].settings["range"]) == (10, 1e-11)
    assert run.sweeps[0].at["T"] == pytest.approx(300, abs=0.05)


def test_a_p_channel_device_keeps_its_signs(tmp_path):
    transfer = TRANSFER | {"vg": {"start": 0, "stop": -1.2, "step": 0.02}, "vd": -0.05}
    text = recipe(transfer, device={"polarity": "p"}, limits={"vd": [-1.2, 0]})
    (sweep,) = Rehearsal(tmp_path, text).run().sweeps
    assert sweep.columns["id"][-1] < -1e-6
    assert -0.6 < next(r.value for r in extract_curve(sweep) if r.name == "vth_lin") < -0.3


def test_steps_and_slew_hold_even_where_the_sweep_is_coarser(tmp_path):
    text = recipe(OUTPUT, limits={"max_step": "30 mV", "slew": "0.5 V/s"})
    rehearsal = Rehearsal(tmp_path, text)
    rehearsal.run()
    rehearsal.assert_gentle(max_step=0.03)
    times, drain = np.array(rehearsal.times), np.nan_to_num(rehearsal.volts)[:, 1]
    moved = np.flatnonzero(np.diff(drain)) + 1
    assert (np.abs(np.diff(drain[moved])) / np.diff(times[moved])).max() <= 0.5 * 1.001


def test_hold_and_delay_are_waited(tmp_path):
    (sweep,) = Rehearsal(tmp_path, recipe(TRANSFER | {"hold": "1 min", "delay": 2})).run().sweeps
    assert 62 < sweep.columns["t"][0] < 66
    assert np.diff(sweep.columns["t"]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("analyzer", ANALYZERS)
def test_drain_compliance_flags_the_point_and_the_run_goes_on(tmp_path, analyzer):
    text = recipe(limits={"id": "100 uA"})
    run = Rehearsal(tmp_path, text, bench=simulated_bench(analyzer=analyzer)).run()
    (sweep,) = run.sweeps
    limited = sweep.columns["id"] > 99.9e-6
    assert run.status == "finished" and 0 < limited.sum() < len(sweep)
    np.testing.assert_array_equal(sweep.flags, np.where(limited, Flag.COMPLIANCE, 0))


def test_results_as_each_curve_ends_are_those_found_offline(tmp_path):
    class Live(Listener):
        def sweep(self, sweep):
            live.update({r.name: r.value for r in extract_curve(sweep)})

    live = {}
    run = Rehearsal(
        tmp_path, recipe(TRANSFER | {"vg": {"start": 0, "stop": 1.3, "step": 0.01}})
    ).run(Live())
    offline = {result.name: result.value for result in extract(run.sweeps)}
    assert live["vth_y"] and live == {name: offline[name] for name in live}


def test_auto_integration_meets_its_precision_and_is_slow_only_near_the_floor(tmp_path):
    vg = {"start": -0.2, "stop": 1.4, "step": 0.004}
    rehearsal = Rehearsal(tmp_path, recipe(TRANSFER | {"vg": vg, "integration": "auto"}))
    (sweep,) = rehearsal.run().sweeps
    truth = true_currents(rehearsal, sweep)
    error = (sweep.columns["id"] - truth) / np.maximum(1e-3 * np.abs(truth), 100e-15)
    assert np.sqrt(np.mean(error**2)) < 1.05
    seconds = np.diff(sweep.columns["t"])
    assert seconds[:20].mean() > 20 * seconds[-20:].mean()


@pytest.mark.parametrize(
    ("text", "change", "message"),
    [
        (recipe(limits={"id": 5}), lambda t: None, r"limits.id: the drain in \[setups.iv\]"),
        (recipe(), lambda t: t["setups"].pop("iv"), r"\[setups.iv\] is needed"),
        (
            recipe(TRANSFER | {"vb": 1}),
            lambda t: t["setups"]["iv"].pop("body"),
            r"\.vb: .*no source",
        ),
        (recipe(), lambda t: t["setups"]["iv"].update(gate="analyzer.SMU9"), "SMU9"),
        (recipe(temperature={"points": [900]}), lambda t: None, r"temperature.points: .*900"),
        (
            recipe(temperature={"points": [77]}),
            lambda t: t["instruments"].pop("cryostat"),
            "manual",
        ),
        (
            recipe(),
            lambda t: t["instruments"]["cryostat"].update(smaple="A"),
            "did you mean 'sample'",
        ),
    ],
    ids=range(7),
)
def test_what_the_bench_cannot_do_is_refused_before_any_voltage(tmp_path, text, change, message):
    rehearsal = Rehearsal(tmp_path, text, bench=bench_with(change))
    with pytest.raises(InputError, match=message):
        rehearsal.run()
    rehearsal.assert_never_biased()
    assert not rehearsal.path.exists()


def test_a_bias_that_someone_left_on_is_reported_and_ramped_down(tmp_path):
    rehearsal = Rehearsal(tmp_path, recipe())
    rehearsal.simulator.instruments["analyzer"].receive(b"US;DV3,0,0,0.01;DV1,0,1.0,1e-6\0")
    del rehearsal.volts[:-1]
    run = rehearsal.run()
    assert "analyzer.SMU1 was left at 1 V" in logged(run, "warning")[0]
    rehearsal.assert_gentle()


def test_a_bias_that_someone_left_on_is_gone_before_the_temperature_changes(tmp_path):
    rehearsal = Rehearsal(tmp_path, recipe(temperature={"points": [290], "hold": 60}))
    rehearsal.simulator.instruments["analyzer"].receive(b"US;DV3,0,0,0.01;DV1,0,1.0,1e-6\0")
    del rehearsal.volts[:-1]
    meanwhile = []
    run = rehearsal.at(30, lambda: meanwhile.extend(rehearsal.volts[-1])).run()
    assert (run.status, meanwhile[0]) == ("finished", 0)
    rehearsal.assert_gentle()


def test_a_crashed_analyzers_levels_are_not_taken_for_its_successors(tmp_path):
    def outputs_of(model):
        analyzer = {"model": model, "resource": "GPIB0::1::INSTR"}
        bench = bench_with(lambda tables: tables["instruments"].update(analyzer=analyzer))
        access = in_process(Rehearsal(tmp_path, recipe(), bench=bench).simulator, bench)
        instruments = Instruments(bench, access.clock, access.opener)
        return contextlib.closing(
            Outputs(
                instruments, access.clock, open_ledgers(instruments, tmp_path), print, lambda: None
            )
        )

    with outputs_of("hp-4156b") as crashed:
        crashed.wire({"gate": Port("analyzer", "SMU1")}, Limits())
        crashed.set(vg=1.0)
    with outputs_of("keithley-4200") as other, outputs_of("hp-4156c") as same:
        assert (other.describe(), same.describe()) == ("", "analyzer.SMU1 at 1 V")
