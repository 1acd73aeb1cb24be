"""`kind = "iv"`, named terminals and forced currents, judged by what the device saw."""

import dataclasses

import numpy as np
import pytest
import tomlkit

from fetrig.analysis.extraction import extract
from fetrig.app.dry_run import dry_run
from fetrig.app.simulation import Simulation, simulated_bench
from fetrig.bench.bench_file import parse_bench
from fetrig.bench.contact_tests import probe
from fetrig.data.errors import InputError
from fetrig.data.sweep import Flag
from fetrig.sequences.plan import parse_plan
from fetrig.settings.document import Document
from fetrig.settings.specimen import Specimen
from fetrig.sims.circuit import Voltage
from tests.rehearsal import TRANSFER, Rehearsal, complete, logged, recipe

DIODE = {"anode": {"v": [-1, 1.3], "i": "20 mA"}, "cathode": {"v": [0, 0], "i": "20 mA"}}
KELVIN = {
    "hi": {"v": [-2, 2], "i": "2 mA"},
    "lo": {"v": [-1, 1], "i": "5 mA"},
    "sense_hi": {"v": [-2, 2]},
    "sense_lo": {"v": [-2, 2]},
}
AMPS = {"start": "-1 mA", "stop": "1 mA", "points": 5}
SENSES = ["v_hi", "v_sense_hi", "v_sense_lo"]
ANALYZERS = ["keithley-4200", "hp-4155a", "hp-4156c"]


def iv(force, read, **more):
    in_order = tomlkit.inline_table()  # a table of its own would have its ranges written last
    in_order.update(force)
    return {"kind": "iv", "force": in_order, "read": read, **more}


def named(terminals, *measure, limits=None, **tables):
    device = {"name": "X", "terminals": terminals, "limits": limits or {}}
    return tomlkit.dumps({**tables, "device": device, "measure": list(measure)})


def rehearse(folder, source, text, analyzer=None, change=None, **sim):
    bench = simulated_bench(None, analyzer, Simulation(source).terminals)
    if change:
        tables = bench.document.toml()
        change(tables)
        bench = parse_bench(Document("bench.toml", tomlkit.dumps(tables)))
    return Rehearsal(folder, text, bench=bench, source=source, **sim)


def assert_gentle(rehearsal, *, steps=True):
    """Each terminal stays in its range, moves in steps, and ends switched off."""
    limits, volts = rehearsal.plan.specimens[0].limits, np.nan_to_num(rehearsal.volts)
    for name, column in zip(rehearsal.simulator.circuit.terminals, volts.T, strict=True):
        low, high = limits.terminals[name].v
        assert low - 1e-9 <= column.min() and column.max() <= high + 1e-9, name
        assert not steps or np.abs(np.diff(column)).max() <= limits.max_step + 1e-6, name
    assert np.isnan(rehearsal.volts[-1]).all()


def test_a_diode_gives_its_parameters_back(tmp_path):
    force = {"v_anode": {"start": -0.5, "stop": 1.2, "step": 0.05}, "v_cathode": 0}
    text = named(DIODE, iv(force, ["i_anode"], integration="auto"))
    rehearsal = rehearse(tmp_path, "diode", text, ideality=1.5, i_sat="1 nA", r_series=40)
    [sweep] = rehearsal.run().sweeps
    assert (sweep.kind, sweep.axis, list(sweep.columns)) == (
        "iv",
        "v_anode",
        ["t", "v_anode", "i_anode"],
    )
    volts, amps = (sweep.columns[name][14:] for name in ("v_anode", "i_anode"))
    assert 1.5 * 0.025852 * np.log1p(amps / 1e-9) + 40 * amps == pytest.approx(volts, abs=1e-3)
    assert sweep.at["v_cathode"] == 0 and not sweep.flags.any()
    assert_gentle(rehearsal)


@pytest.mark.parametrize("analyzer", ANALYZERS)
@pytest.mark.parametrize("lo", [0, 0.6])
def test_four_probes_leave_the_contacts_out_and_never_drive_a_sensed_one(tmp_path, analyzer, lo):
    text = named(KELVIN, iv({"i_hi": AMPS, "v_lo": lo}, SENSES, double=True))
    rehearsal = rehearse(tmp_path, "kelvin", text, analyzer, resistance=700, r_contact=100)
    circuit, seen = rehearsal.simulator.circuit, []
    drive = circuit.drive

    def spy(port, source):
        drive(port, source)
        seen.append((port, source, circuit.operating_point().currents))

    circuit.drive = spy
    [sweep] = rehearsal.run().sweeps
    amps, hi, plus, minus = (sweep.columns[name] for name in ("i_hi", *SENSES))
    assert plus - minus == pytest.approx(700 * amps, abs=1e-3)
    assert hi - lo == pytest.approx(900 * amps, abs=1e-3)
    assert not sweep.flags.any() and not sweep.warnings and len(sweep.legs()) == 2
    for port, source, currents in seen:
        if abs(currents.get("hi", 0)) > 1e-12:  # a 4155 is at 0 V for a moment as it switches on
            assert not (port[-1] in "34" and isinstance(source, Voltage))
        assert not currents.get("sense_hi") and not currents.get("sense_lo")
        assert abs(currents.get("hi", 0)) <= 2e-3
    assert_gentle(rehearsal)


@pytest.mark.parametrize("limits", [{}, {"max_step": 0.05, "slew": 0.5}])
def test_a_current_through_a_junction_moves_its_voltage_in_steps(tmp_path, limits):
    text = named(DIODE, iv({"i_anode": [1e-2, 1e-3, 1e-7, -1e-6, 1e-3]}, "v_anode"), limits=limits)
    rehearsal = rehearse(tmp_path, "diode", text)
    [sweep] = rehearsal.run().sweeps
    assert sweep.columns["v_anode"] == pytest.approx([0.949, 0.644, 0.297, -1, 0.644], abs=2e-3)
    assert sweep.flags.tolist() == [0, 0, 0, Flag.COMPLIANCE, 0]
    assert_gentle(rehearsal)
    if limits:
        moves = np.abs(np.diff(np.nan_to_num(rehearsal.volts)[:, 0]))
        assert (moves <= 0.5 * np.diff(rehearsal.times) + 1e-6).all()


@pytest.mark.parametrize("contact", [None, "stop"])
def test_an_open_probe_takes_a_current_to_each_end_of_an_uneven_range(tmp_path, contact):
    terminals = KELVIN | {"hi": {"v": [-0.25, 1.5], "i": "2 mA"}}
    tables = {"on_fault": {"contact": contact}} if contact else {}
    text = named(terminals, iv({"i_hi": AMPS}, SENSES, double=True), **tables)
    rehearsal = rehearse(tmp_path, "kelvin", text).fault("open@0")
    [sweep] = rehearsal.run().sweeps
    assert sweep.columns["v_hi"][:5] == pytest.approx([-0.25, -0.25, 0, 1.5, 1.5], abs=1e-3)
    assert "a contact is open" in sweep.warnings[0] and sweep.complete == (contact is None)
    assert_gentle(rehearsal)


def test_a_probe_that_lifts_under_current_raises_the_voltage_by_steps(tmp_path):
    text = named(DIODE, iv({"i_anode": [1e-3] * 6}, "v_anode", delay=1))
    rehearsal = rehearse(tmp_path, "diode", text).fault("open@5")
    [sweep] = rehearsal.run().sweeps
    assert (sweep.flags[0], sweep.flags[-1]) == (0, Flag.COMPLIANCE)
    assert sweep.columns["v_anode"][-1] == pytest.approx(1.3, abs=1e-3)
    assert_gentle(rehearsal)


def test_a_current_cannot_be_pulled_past_the_short_side_of_its_range(tmp_path):
    terminals = KELVIN | {"hi": {"v": [-0.12, 2], "i": "2 mA"}, "lo": {"v": [-1, 1], "i": 0.05}}
    text = named(terminals, iv({"v_lo": [0, -0.5, 0.5], "i_hi": "0.1 mA"}, "v_hi"))
    rehearsal = rehearse(tmp_path, "kelvin", text, resistance=1000)
    [sweep] = rehearsal.run().sweeps
    assert sweep.columns["v_hi"] == pytest.approx([0.104, -0.12, 0.604], abs=1e-3)
    assert sweep.flags.tolist() == [0, Flag.COMPLIANCE, 0]
    assert_gentle(rehearsal)


def test_a_sensed_terminal_at_the_end_of_its_range_is_a_fault(tmp_path):
    terminals = KELVIN | {"sense_hi": {"v": [-0.3, 0.3]}}
    text = named(terminals, iv({"v_hi": [0.1, 0.2, 0.5, 1]}, "i_hi"))
    rehearsal = rehearse(tmp_path, "kelvin", text, resistance=1e4, r_contact=100)
    [sweep] = rehearsal.run().sweeps
    assert len(sweep) == 3 and "device.terminals.sense_hi.v" in str(rehearsal.ended)
    assert_gentle(rehearsal)


def test_the_compliance_of_a_terminal_on_another_instrument_flags_the_point(tmp_path):
    def apart(tables):
        tables["instruments"]["second"] = {"model": "hp-4156b", "resource": "GPIB0::17::INSTR"}
        tables["setups"]["iv"]["cathode"] = "second.SMU1"

    terminals = DIODE | {"cathode": {"v": [0, 0], "i": "1 mA"}}
    text = named(terminals, iv({"v_anode": [0.5, 1.0]}, "i_anode"))
    [sweep] = rehearse(tmp_path, "diode", text, change=apart).run().sweeps
    assert sweep.flags.tolist() == [0, Flag.OTHER_COMPLIANCE]


def test_a_stopped_run_ramps_a_current_down_and_resumes(tmp_path):
    text = named(KELVIN, iv({"i_hi": AMPS, "v_lo": [0, 0.1]}, SENSES, delay=2))
    rehearsal = rehearse(tmp_path, "kelvin", text, resistance=1000)
    first = rehearsal.at(19, rehearsal.stop).run()
    assert [sweep.complete for sweep in first.sweeps] == [True, False]
    assert [sweep.at["v_lo"] for sweep in complete(rehearsal.run())] == [0, 0.1]
    assert_gentle(rehearsal)


@pytest.mark.parametrize("fault", ["cut@3", "garbled@5"])
def test_a_lost_link_under_current_is_retried(tmp_path, fault):
    text = named(KELVIN, iv({"i_hi": AMPS}, SENSES, delay=1), on_fault={"link": "retry"})
    rehearsal = rehearse(tmp_path, "kelvin", text, resistance=1000).fault(fault)
    run = rehearsal.run()
    [sweep] = complete(run)
    assert sweep.columns["v_hi"] == pytest.approx(1040 * sweep.columns["i_hi"], abs=1e-3)
    assert logged(run, "fault")
    assert_gentle(rehearsal)


def vth(sweep):
    return next(result.value for result in extract([sweep]) if result.name == "vth_lin")


def test_a_transfer_curve_is_analysed_as_one_however_it_is_written(tmp_path):
    vg = TRANSFER["vg"]
    text = recipe(
        TRANSFER | {"read": ["is", "ib"]},
        iv({"vg": vg, "vd": 0.05}, ["id"]),
        iv({"v_gate": vg, "v_drain": 0.05}, ["i_drain", "is"], sweep="instrument"),
        iv({"vd": [0, 0.5, 1], "vg": [0.8, 1]}, ["id"]),
    )
    plain, short, long, *outputs = Rehearsal(tmp_path, text).run().sweeps
    assert plain.columns["is"] == pytest.approx(-plain.columns["id"], rel=0.01, abs=1e-7)
    assert "ib" in plain.columns and "is" in long.columns
    assert [vth(short), vth(long)] == pytest.approx([vth(plain)] * 2, abs=5e-3)
    assert [(each.kind, each.at["vg"]) for each in outputs] == [("output", 0.8), ("output", 1)]

    terminals = {t: {"v": [-2, 2], "i": "5 mA"} for t in ("gate", "drain", "source", "body")}
    raised = {"vg": {"start": 0.5, "stop": 1.7, "step": 0.05}, "vd": 0.55, "vs": 0.5, "vb": 0.5}
    (tmp_path / "raised").mkdir()
    text = named(terminals, iv(raised, ["id"]), TRANSFER)
    for sweep in Rehearsal(tmp_path / "raised", text).run().sweeps:
        assert (sweep.kind, sweep.at["vd"], sweep.at["vb"]) == ("transfer", 0.05, 0)
        assert vth(sweep) == pytest.approx(vth(plain), abs=5e-3)


def test_a_drain_changes_between_a_current_and_a_voltage(tmp_path):
    amps = iv({"id": {"start": "1 uA", "stop": "1 mA", "points": 4}, "vg": 0.8}, "vd", double=True)
    rehearsal = Rehearsal(tmp_path, recipe(amps, TRANSFER, amps))
    first, transfer, _ = rehearsal.run().sweeps
    assert (first.kind, first.axis, transfer.kind) == ("iv", "id", "transfer")
    assert first.flags[0] == 0 and first.flags[3] == Flag.COMPLIANCE
    rehearsal.assert_gentle()


def test_a_leaking_gate_stops_a_map_that_does_not_read_it(tmp_path):
    text = recipe(iv({"vb": [0, 0.5], "vg": 1, "vd": 0.05}, ["id"]))
    rehearsal = Rehearsal(tmp_path, text).fault("breakdown@0")
    assert [len(sweep) for sweep in rehearsal.run().sweeps] == [1]
    assert "device.limits.ig" in str(rehearsal.ended)


def test_a_script_calls_it(tmp_path):
    text = f"""
device = {{"terminals": {DIODE!r}}}
def sequence(run):
    [curve] = run.iv(force={{"i_anode": ["1 uA", "1 mA"]}}, read=["v_anode"])
    run.iv(force={{"v_anode": curve.data["v_anode"]}}, read=["i_anode"])
"""
    _, back = rehearse(tmp_path, "diode", text, name="script.py").run().sweeps
    assert back.columns["i_anode"] == pytest.approx([1e-6, 1e-3], rel=0.01)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (iv({"i_hi": [0, 3e-3]}, SENSES), r"force\.i_hi: 3 mA is beyond device\.terminals\.hi\.i"),
        (iv({"v_hi": [0, 3]}, "i_hi"), r"force\.v_hi: 3 V is beyond device\.terminals\.hi\.v"),
        (iv({"v_hi": [0, "1 mA"]}, "i_hi"), r"force\.v_hi: .*does not fit"),
        (iv({"v_sense_hi": [0, 1]}, "i_hi"), "the sense_hi only senses"),
        (iv({"i_hi": AMPS, "v_sense_lo": 0}, "v_hi"), "the sense_lo only senses"),
        (iv({"i_hi": AMPS, "v_hi": 0}, SENSES), "i_hi is forced on the hi too"),
        (iv({"i_hi": AMPS, "v_low": 0}, SENSES), "no terminal 'low'; did you mean 'lo'"),
        (iv({"v_lo": 0, "i_hi": AMPS}, SENSES), "the first entry is swept"),
        (iv({"hi": AMPS}, SENSES), "expected v_NAME or i_NAME"),
        (iv({"i_hi": AMPS}, ["vb"]), "no terminal 'body'"),
        (iv({"i_hi": AMPS}, ["i_sense_hi"]), "carries no current"),
        (iv({"i_hi": AMPS}, ["i_hi"]), "something that is not forced"),
        (iv({"i_hi": AMPS}, SENSES, sweep="instrument"), 'use "host"'),
        (iv({"i_hi": AMPS}, SENSES, vb=1), "vb: unknown key"),
        (TRANSFER, "no terminal 'gate'"),
    ],
)
def test_a_mistake_is_told_before_anything_is_applied(measure, message):
    with pytest.raises(InputError, match=rf"line \d+: measure\[1\].*{message}"):
        parse_plan(Document("recipe.toml", named(KELVIN, measure)))


@pytest.mark.parametrize(
    ("ports", "message"),
    [
        ({"sense_lo": "ground"}, "the sense_lo cannot be sensed"),
        ({"hi": "ground"}, "the hi cannot take a current"),
        ({"sense_hi": "analyzer.high"}, "can neither force a current nor sense"),
        ({"lo": None}, "has no lo, only hi, sense_hi, sense_lo"),
        ({"sense_hi": None}, "needs an SMU on the sense_hi"),
    ],
)
def test_a_cabling_that_cannot_do_it_is_refused(tmp_path, ports, message):
    def change(tables):
        tables["setups"]["iv"] = {t: p for t, p in (tables["setups"]["iv"] | ports).items() if p}

    rehearsal = rehearse(
        tmp_path, "kelvin", named(KELVIN, iv({"i_hi": AMPS}, SENSES)), change=change
    )
    with pytest.raises(InputError, match=message):
        rehearsal.run()
    rehearsal.assert_never_biased()


def test_landing_probes_does_not_drive_a_body_that_only_senses():
    terminals = {t: {"v": [-1, 1], "i": "1 mA"} for t in ("gate", "drain", "source")}
    device = Specimen(terminals=terminals | {"body": {"v": [-1, 1]}})
    with pytest.raises(InputError, match="would drive the body"):
        next(probe(None, 0.0, 0.01, [device.limits]))


def test_curves_at_different_levels_of_a_second_gate_are_not_combined(tmp_path):
    first, second = Rehearsal(tmp_path, recipe(TRANSFER | {"vd": [0.05, 1]})).run().sweeps
    assert "dibl" in {result.name for result in extract([first, second])}
    apart = dataclasses.replace(second, at={**second.at, "v_back": 1.0})
    assert "dibl" not in {result.name for result in extract([first, apart])}


def test_the_dry_run_has_the_named_terminals_and_tells_of_high_voltages():
    terminals = {f"t{n}": {"v": [-50, 50], "i": "1 mA"} for n in range(5)}
    measures = iv({"v_t4": [0, -45]}, "i_t4"), iv({"i_t0": [0, "1 uA"]}, "v_t0")
    plan = parse_plan(Document("r.toml", named(terminals, *measures, limits={"max_step": 5})))
    forecast = dry_run(plan, simulated_bench(terminals=plan.terminals), None)
    assert list(forecast.terminals) == list(terminals) and forecast.failure is None
    assert (forecast.terminals["t4"].low, forecast.terminals["t0"].high) == (-45, 50)
    assert any("the t4 reaches -45 V; above 42 V" in text for text in forecast.warnings)
    assert any("can take the t0 to 50 V" in text for text in forecast.warnings)


def test_mirror_gives_a_p_channel_device_the_negatives_and_each_device_its_choice(tmp_path):
    devices = [
        {"name": "N", "polarity": "n", "measure": ["linear"]},
        {"name": "P", "polarity": "p"},
    ]
    text = recipe(
        TRANSFER | {"name": "linear"},
        iv({"id": ["1 uA", "2 uA"], "vg": 1}, "vd"),
        device={"mirror": True},
        limits={"vg": [-0.3, 1.4]},
        devices=devices,
        screen={"vd": 0.1},
    )
    rehearsal = Rehearsal(tmp_path, text)
    run = rehearsal.run()
    assert [(s.device.name, s.kind) for s in run.sweeps] == [
        ("N", "screen"), ("N", "transfer"), ("P", "screen"), ("P", "transfer"), ("P", "iv"),
    ]  # fmt: skip
    _, n, screen, p, forced = run.sweeps
    assert (p.columns["vg"] == -n.columns["vg"]).all() and screen.at["vd"] == -0.1
    assert vth(p) == pytest.approx(-vth(n), abs=0.02) and not logged(run, "warning")
    assert (forced.columns["vd"] < 0).all() and not forced.flags.any()
    assert run.facts["limits"]["P"]["vg"] == [-1.4, 0.3]


@pytest.mark.parametrize(
    ("device", "message"),
    [
        ({"mirror": True}, "device.polarity: missing; mirror needs it"),
        ({"measure": ["transfr"]}, "device.measure: .*did you mean 'transfer'"),
        ({"terminals": DIODE, "limits": {"vg": [0, 1]}}, "limits.vg: with .device.terminals."),
        ({"terminals": {"a b": {"v": [0, 1]}}}, "a terminal's name is a letter"),
        ({"terminals": {"a": {"v": [1, 2], "i": 1}}}, "must include 0 V"),
        ({"pins": {"gaet": 1}}, "pins.gaet: unknown key; did you mean 'gate'"),
    ],
)
def test_a_mistake_in_the_device_names_its_key(device, message):
    with pytest.raises(InputError, match=message):
        parse_plan(Document("r.toml", tomlkit.dumps({"device": device, "measure": [TRANSFER]})))
