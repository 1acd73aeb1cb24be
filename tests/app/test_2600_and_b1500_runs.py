"""Whole runs on the Keithley 2600 and the B1500, judged by the witness."""

import numpy as np
import pytest

from fetrig.analysis.extraction import extract_curve
from fetrig.app.simulation import Simulation, simulated_bench
from tests.rehearsal import Rehearsal, bench_with, complete, logged, recipe
from tests.wire import ADDRESSES, plain_client

both = pytest.mark.parametrize("model", ["keithley-2636", "keysight-b1500"])


def test_a_2400_with_a_2636_gives_the_4200s_threshold_and_swing(tmp_path_factory):
    def mixed(tables):
        del tables["matrix"]
        tables["instruments"] = {
            "gate": {"model": "keithley-2400", "resource": "GPIB0::24::INSTR"},
            "smu": {"model": "keithley-2636", "resource": "TCPIP0::127.0.0.1::5025::SOCKET"},
        }
        tables["setups"] = {"iv": {"gate": "gate.SMU1", "drain": "smu.SMU1", "source": "smu.SMU2"}}

    def results(bench):
        sweep = {"kind": "transfer", "vg": {"start": -0.2, "stop": 1.3, "step": 0.01}, "vd": 0.05}
        rehearsal = Rehearsal(tmp_path_factory.mktemp("run"), recipe(sweep), bench=bench)
        (curve,) = complete(rehearsal.run())
        rehearsal.assert_gentle()
        return {result.name: result.value for result in extract_curve(curve)}

    found, expected = results(bench_with(mixed)), results(simulated_bench())
    assert found["vth_lin"] == pytest.approx(expected["vth_lin"], abs=5e-3)
    assert found["ss"] == pytest.approx(expected["ss"], abs=4e-3)


@pytest.mark.parametrize(
    ("model", "left"),
    [
        ("keithley-2602", ["smua.source.levelv = 1.4", "smua.source.output = 1"]),
        ("keysight-b1500", ["CN 1", "DV 1,0,1.4,1E-3"]),
        (
            "keithley-2636",
            [f"smua.source.{s}" for s in ("func=0", "limitv=1.4", "leveli=1e-6", "output=1")],
        ),
        ("keysight-b1500", ["CN 1", "DI 1,0,1E-6,1.4"]),
    ],
)
def test_a_run_ramps_down_a_gate_that_was_left_on(model, left, tmp_path):
    def on_a_socket(tables):
        tables["instruments"]["analyzer"]["resource"] = ADDRESSES["socket"]

    rehearsal = Rehearsal(tmp_path, recipe(), bench=bench_with(on_a_socket, model))
    by_hand = plain_client(rehearsal.simulator.instruments["analyzer"])
    for message in left:
        by_hand.write(message)
    del rehearsal.volts[:-1]
    run = rehearsal.run()
    assert complete(run) and any("left at 1.4 V" in text for text in logged(run, "warning"))
    rehearsal.assert_gentle()


@both
@pytest.mark.parametrize("fault", ["late", "garbled", "half", "lost", "refused"])
def test_a_fault_on_the_bus_leaves_the_device_unharmed(model, fault, tmp_path):
    text = recipe(on_fault={"link": "retry"})
    rehearsal = Rehearsal(tmp_path, text, bench=simulated_bench(analyzer=model))
    rehearsal.fault(f"{fault}@1.5")
    run = rehearsal.run()
    assert logged(run, "fault")
    assert len(complete(run)) == (fault != "refused")
    rehearsal.assert_gentle()


@pytest.mark.parametrize(("model", "highest"), [("keithley-2636", 0), ("keysight-b1500", 42)])
def test_an_open_interlock_ends_a_run_at_zero(model, highest, tmp_path):
    sweep = {"kind": "transfer", "vg": {"start": 0, "stop": 45, "step": 3}, "vd": 0.05}
    text = recipe(sweep, limits={"vg": [-50, 50], "max_step": 3, "ig": 0.01})
    rehearsal = Rehearsal(tmp_path, text, bench=simulated_bench(analyzer=model))
    rehearsal.simulator.instruments["analyzer"].open_interlock()
    rehearsal.run()
    assert "interlock is open" in str(rehearsal.ended)
    rehearsal.assert_gentle(max_step=3, vg=(0, highest))


@both
def test_a_current_is_forced_through_four_probes(model, tmp_path, pytestconfig):
    text = (pytestconfig.rootpath / "examples" / "four-probe.toml").read_text(encoding="utf-8")

    def volts_on(analyzer):
        (tmp_path / analyzer).mkdir()
        terminals = Simulation("kelvin").terminals
        bench = simulated_bench(analyzer=analyzer, terminals=terminals)
        rehearsal = Rehearsal(tmp_path / analyzer, text, bench=bench, source="kelvin")
        assert complete(rehearsal.run()) and rehearsal.ended is None
        volts = np.nan_to_num(np.array(rehearsal.volts, dtype=float))
        assert np.abs(np.diff(volts, axis=0)).max() <= 0.1 + 1e-9 and not volts[-1].any()
        return np.abs(volts).max(axis=0)

    assert volts_on(model) == pytest.approx(volts_on("keithley-4200"), abs=1e-3)
