"""Admittance, and split C-V, on every capacitance meter."""

import json
import math
import socket

import numpy as np
import pytest
import tomlkit

from fetrig.app.queue import entries as run_queue
from fetrig.app.queue.worker import target_of
from fetrig.app.simulation import in_process, simulated_bench
from fetrig.bench import compensation
from fetrig.bench.session import BenchListener, open_bench
from fetrig.bench.state_folder import state_folder
from fetrig.data.errors import InputError
from fetrig.data.messages import codes_of
from fetrig.data.runfile import read_run
from fetrig.settings.specimen import Specimen
from fetrig.sims.devices.model import Terminals
from tests.processes import wait_for
from tests.rehearsal import (
    SPLIT_CV,
    Rehearsal,
    assert_gentle,
    bench_with,
    complete,
    logged,
    recipe,
    without_matrix,
)
from tests.wire import plain_client

METERS = ["hp-4294a", "keysight-e4980", "hp-4284a"]
LIMITS = {"vg": (-9, 6), "vd": (0, 0)}
CV = {"kind": "admittance", "vg": {"start": 0.5, "stop": -1.5, "step": 0.2}, "frequency": "1 MHz"}
CF = CV | {"vg": -0.45, "frequency": [2e3, 2e4, 630e3], "along": "frequency"}
FRESH, PLAIN = {"compensation": "fresh"}, {"compensation": "none"}


def capacitor(*measure, **limits):
    device = {"name": "C1", "kind": "capacitor", "area": 4e-8, "limits": {"vg": [-9, 6], **limits}}
    return tomlkit.dumps({"device": device, "measure": list(measure)})


def rehearse(folder, text, meter="hp-4284a", **options):
    options.setdefault("bench", simulated_bench(bridge=meter))
    return Rehearsal(folder, text, source="capacitor", **options)


def assert_true_to_the_model(rehearsal, sweep, rel=2e-3):
    vg, hertz = (
        np.broadcast_to(sweep.columns.get(name, sweep.at.get(name)), len(sweep))
        for name in ("vg", "f")
    )
    model = rehearsal.simulator.circuit.model
    for v, f, farads, siemens in zip(
        vg, hertz, sweep.columns["cgg"], sweep.columns["g"], strict=True
    ):
        true = sum(model.admittance(Terminals(v, 0.0, 0.0, 0.0), 300.0, f))
        assert abs(complex(siemens, 2 * math.pi * f * farads) - true) < rel * abs(true) + 3e-9


@pytest.mark.parametrize("meter", [*METERS, "keithley-4200"])
def test_both_kinds_of_curve_are_the_devices_own_and_reached_in_steps(tmp_path, meter):
    rehearsal = rehearse(tmp_path, capacitor(CV | FRESH, CF | FRESH | {"double": True}), meter)
    run = rehearsal.run()
    cv, cf = run.sweeps
    assert (cv.kind, cv.axis, cv.at["f"], len(cv)) == ("cv", "vg", 1e6, 11)
    assert (cf.kind, cf.axis, cf.at["vg"], len(cf)) == ("cv", "f", -0.45, 6)
    for sweep in (cv, cf):
        assert not sweep.warnings
        assert_true_to_the_model(rehearsal, sweep, rel=4e-3)  # an open leaves the cables' R and L
    rehearsal.assert_gentle(**LIMITS)
    used = {"hp-4284a": 640e3, "keithley-4200": 600e3}.get(meter, 630e3)
    assert cf.columns["f"][2] == used
    assert ("in place of 630000 Hz" in "".join(logged(run, "warning"))) == (used != 630e3)
    assert "no limits" not in "".join(logged(run, "warning"))


@pytest.mark.parametrize("meter", [METERS[1], pytest.param(METERS[2], marks=pytest.mark.slow)])
def test_a_transistors_whole_gate_is_the_sum_of_its_split_parts(tmp_path, meter):
    vg = {"vg": {"start": -0.2, "stop": 1.2, "step": 0.2}, "integration": 10} | FRESH
    measures = SPLIT_CV | vg | {"parts": ["cgc", "cgb"]}, {"kind": "admittance"} | vg
    text = recipe(*measures, device={"L": "10 um"})
    rehearsal = Rehearsal(tmp_path, text, bench=simulated_bench(bridge=meter))
    cgc, cgb, cgg = (s.columns for s in rehearsal.run().sweeps)
    assert cgg["cgg"] == pytest.approx(cgc["cgc"] + cgb["cgb"], abs=3e-15)
    assert cgg["cgg"][-1] > 2.5e-12
    rehearsal.assert_gentle()


@pytest.mark.parametrize("max_step", [0.1, 0.025])
def test_no_step_grows_by_the_meters_rounding(tmp_path, max_step):
    text = capacitor(CV | PLAIN | {"vg": [-3.951, -8.957]}, max_step=max_step)
    rehearsal = rehearse(tmp_path, text)
    run = rehearsal.run()
    rehearsal.assert_gentle(max_step=max_step, **LIMITS)
    assert run.sweeps[0].columns["vg"].tolist() == [-3.951, -8.955]
    assert "-8.955 V in place of -8.957 V" in "".join(logged(run, "warning"))


@pytest.mark.parametrize(
    ("measure", "limits", "error"),
    [
        (CV | {"vg": 1}, {}, r"measure\[1\].vg: a C-V curve sweeps it"),
        (CF | {"frequency": 1e3}, {}, r"measure\[1\].frequency: the curve is along it"),
        (CF | {"sweep": "instrument"}, {}, r"measure\[1\].sweep: along the frequency"),
        (CV | {"sweep": "instrument"}, {}, r'measure\[1\].sweep: .* use "host"'),
        (CF | {"frequency": [1e3, 2e6]}, {}, r"measure\[1\].frequency: .* to 1 MHz, not at 2 MHz"),
        (CV | {"vg": [0, -10]}, {}, r"measure\[1\].vg: -10 V is beyond"),
        (CV | {"vg": [0, 41]}, {"vg": [0, 50]}, r"measure\[1\].vg: .* ±40 V"),
        (CV | {"vg": [0, -9]}, {"max_step": 0.002}, "device.limits.max_step: .* 5 mV at least"),
        (CV | {"vb": 1}, {}, r"measure\[1\].vb: \[setups.cgg\] has no source on the body"),
    ],
)
def test_what_cannot_be_done_is_refused_before_a_file_is_made(tmp_path, measure, limits, error):
    with pytest.raises(InputError, match=error):
        rehearse(tmp_path, capacitor(measure, **limits)).run()
    assert not list(tmp_path.iterdir())


def test_a_capacitor_needs_only_the_meter_and_two_cables(tmp_path):
    def meter_alone(tables):
        tables["instruments"] = {"lcr": {"model": "hp-4284a", "resource": "GPIB0::17::INSTR"}}
        tables["setups"] = {"cgg": {"gate": "lcr.high", "body": "lcr.low"}}
        del tables["matrix"]

    def no_cabling(tables):
        without_matrix(tables)
        del tables["setups"]["cgg"]

    with pytest.raises(InputError, match=r"needs \[setups.cgg\]"):
        rehearse(tmp_path, capacitor(CV), bench=bench_with(no_cabling)).run()
    (sweep,) = rehearse(tmp_path, capacitor(CV), bench=bench_with(meter_alone)).run().sweeps
    assert sweep.columns["cgg"][-1] > 60e-12 and codes_of(sweep.warnings) == ["compensation"]


def test_a_kept_compensation_spans_the_meters_range_and_one_of_format_1_still_serves(tmp_path):
    low = CF | {"frequency": [20, 150, 7e4, 1e6]}
    rehearsal = rehearse(tmp_path, capacitor(low, CV))
    bench = rehearsal.bench
    with open_bench(
        in_process(rehearsal.simulator, bench), "test", BenchListener(print)
    ) as session:
        taken = compensation.compensate(session, "cgg", Specimen(), compensation.FREQUENCIES, 300)
        session.operator.mention({"probes": "down"})
    assert (taken.hertz[0], taken.hertz[-1]) == (20, 1e6)
    file = compensation.keep(bench, "cgg", taken)
    for sweep in rehearsal.run().sweeps:
        assert not sweep.warnings
        assert_true_to_the_model(rehearsal, sweep, rel=3e-4)
    assert read_run(rehearsal.path).sweeps[0].columns["g"][0] < 1e-10  # the cables have 2 nS

    zeros = dict.fromkeys(("siemens", "ohms", "henries"), (0, 0))
    stored = {"format": 1, "date": taken.date, "kelvin": None, "hertz": [1e3, 5e6], **zeros}
    file.write_text(json.dumps(stored | {"farads": [1e-12, 1e-12]}))
    rehearsal.path = tmp_path / "second.fetrig"
    beyond, within = rehearsal.run().sweeps
    assert "missing for 'cgg' at 20 Hz, so" in beyond.warnings[0]
    assert not within.warnings and within.settings["compensation"]["farads"] == 1e-12


def test_probes_in_the_air_and_a_leak_are_warned_of(tmp_path):
    (sweep,) = rehearse(tmp_path, capacitor(CV | PLAIN)).fault("open@0s").run().sweeps
    assert codes_of(sweep.warnings) == ["contact"]
    (tmp_path / "leak").mkdir()
    text = capacitor(CV | PLAIN | {"frequency": 1e3})
    (sweep,) = rehearse(tmp_path / "leak", text, g_leak=2e-5).run().sweeps
    assert codes_of(sweep.warnings) == ["instrument_limit"] and np.count_nonzero(sweep.flags) == 3


@pytest.mark.parametrize(
    "mishap", ["garbled:bridge@20s", "cut:bridge@20s", "switched off", "reset"]
)
def test_a_mishap_along_the_frequency_costs_no_point_and_spoils_none(tmp_path, mishap):
    slow = CF | FRESH | {"frequency": [1e4, 2e4, 5e4, 1e5, 2e5, 5e5], "delay": 5}
    rehearsal = rehearse(tmp_path, capacitor(slow) + '[on_fault]\nlink = "retry"', "keysight-e4980")
    if "@" in mishap:
        rehearsal.fault(mishap)
    else:
        meter = rehearsal.simulator.instruments["bridge"]
        message = b"*RST" if mishap == "reset" else b":BIAS:STAT 0"
        rehearsal.at(20, lambda: meter.receive(message))
    run = rehearsal.run()
    (sweep,) = complete(run)
    assert run.status == "finished" and len(sweep) == 6
    assert logged(run, "fault") or "found off" in "".join(logged(run, "warning"))
    assert_true_to_the_model(rehearsal, sweep)
    if "@" in mishap:
        rehearsal.assert_gentle(**LIMITS)


def test_a_script_is_stopped_and_resumed_from_a_bias_that_was_left_on(tmp_path):
    text = (
        'device = {"kind": "capacitor"}\ndef sequence(run):\n'
        '    swept = {"frequency": [1e3, 1e4], "along": "frequency"}\n'
        "    curves = run.admittance(vg=[-0.5, -0.4], delay=9, **swept)\n"
        '    run.note(str([curve.at["vg"] for curve in curves]))\n'
    )
    rehearsal = rehearse(tmp_path, text, name="script.py")
    assert rehearsal.at(30, rehearsal.stop).run().status == "aborted"
    panel = plain_client(rehearsal.simulator.instruments["bridge"])
    panel.write(";".join([":BIAS:STAT 1", *(f":BIAS:VOLT {n / 10}" for n in range(6))]))
    run = rehearsal.run()
    assert logged(run, "note") == ["[-0.5, -0.4]"] and len(complete(run)) == 2
    rehearsal.assert_gentle(**LIMITS)


def test_the_bridge_option_reaches_runs_resumes_dry_runs_and_the_queue(
    tmp_path, fetrig_cli, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "c.toml").write_text(capacitor(CV))
    sim = "c.toml", "--sim", "capacitor", "--bridge"
    assert (
        fetrig_cli("run", *sim, "HP-4284A", "--out", "a", "--fault", "refused:bridge@0").exit_code
        == 1
    )
    assert fetrig_cli("resume", "a").exit_code == 0
    assert "4284A" in read_run(tmp_path / "a").facts["instruments"]["bridge"]["identity"]
    dry = fetrig_cli("run", "c.toml", "--dry-run", "--bridge", "keysight-e4980")
    assert "bridge.high (keysight-e4980) has no compliance" in dry.stdout
    assert "did you mean 'hp-4284a'" in fetrig_cli("run", *sim, "4284", "--out", "b").stderr
    for command in (["run"], ["queue", "add"]):
        words = "c.toml", "--bench", "b.toml", "--bridge", "hp-4284a", "--out", "b"
        assert "go with --sim" in fetrig_cli(*command, *words).stderr

    def queued_bridge():
        return target_of(run_queue.read_queue().entries[0].order).bench.instruments["bridge"].model

    fetrig_cli("queue", "hold")
    assert fetrig_cli("queue", "add", *sim, "hp-4284a", "--out", "b").exit_code == 0
    assert queued_bridge() == "hp-4284a"
    file = state_folder() / "queue" / "queue.json"
    stored = json.loads(file.read_text()) | {"version": 1}
    keys = "recipe", "out", "bench", "like", "analyzer", "simulation", "faults", "folder"
    stored["entries"][0]["order"] = {key: stored["entries"][0]["order"][key] for key in keys}
    file.write_text(json.dumps(stored))
    assert queued_bridge() == "hp-4294a"


def test_a_capacitors_run_is_replayed_along_bias_and_frequency(tmp_path):
    text = capacitor(CV | PLAIN, CF | PLAIN)
    first = rehearse(tmp_path, text)
    measured = first.run().sweeps
    (tmp_path / "again").mkdir()
    beyond = CF | PLAIN | {"vg": -3}
    again = Rehearsal(
        tmp_path / "again",
        capacitor(CV | PLAIN, CF | PLAIN, beyond),
        bench=first.bench,
        source=str(first.path),
    )
    again.simulator.circuit.noisy = False  # so that the cables are not added a second time
    *replayed, refused = again.run().sweeps
    for old, new in zip(measured, replayed, strict=True):
        assert new.columns["cgg"] == pytest.approx(old.columns["cgg"], rel=1e-4, abs=0)
    assert np.isnan(refused.columns["cgg"]).all() and refused.flags.all()


@pytest.mark.slow
@pytest.mark.parametrize("meter", METERS[1:])
def test_on_a_served_bench_the_commands_work_and_a_kill_ends_at_zero(serve, fetrig_cli, meter):
    served = serve("--bridge", meter, "--speed", 20, "--area", "20000um2", source="capacitor")
    bench = "--bench", served.bench
    assert f"bridge ({meter}): ok" in fetrig_cli("check", *bench).stdout
    assert fetrig_cli("compensate", *bench, "--setup", "cgg").exit_code == 0
    process = served.run(capacitor(CV, CF | {"vg": -5, "hold": "1 h"}))
    wait_for(lambda: served.level(0) == -5)
    process.kill()
    wait_for(lambda: "the guardian ramped down" in "".join(logged(served.stored(), "fault")))
    assert_gentle(served.volts(), **LIMITS)
    sweep = served.stored().sweeps[0]
    assert not sweep.warnings and sweep.columns["cgg"][-1] == pytest.approx(31.8e-12, abs=0.4e-12)

    resource = tomlkit.loads(served.bench.read_text())["instruments"]["bridge"]["resource"]
    with socket.create_connection(("127.0.0.1", int(resource.split("::")[2]))) as panel:
        levels = (f":BIAS:VOLT {n / 10}" for n in range(11))
        panel.sendall(";".join([":BIAS:STAT 1", *levels]).encode() + b"\n")
        wait_for(lambda: served.level(0) == 1)
    assert fetrig_cli("safe", *bench).exit_code == 0
    assert_gentle(served.volts(), **LIMITS)
