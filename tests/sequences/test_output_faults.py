"""Settings that an analyzer refuses, and outputs that are switched off from outside."""

import dataclasses
import re

import numpy as np
import pytest

from fetrig.app.simulation import simulated_bench
from fetrig.sims.devices.model import Terminals
from fetrig.sims.instruments import hp4155, keithley4200
from fetrig.sims.instruments.base import BusFault
from fetrig.sims.instruments.keithley4200.syntax import Error
from tests.rehearsal import SPLIT_CV, TRANSFER, Rehearsal, complete, logged, recipe

SMUS = {"gate": 1, "drain": 2, "source": 3, "body": 4}
ANALYZERS = {
    "4200": ("keithley-4200", {}),
    "4200 that hides refusals": ("keithley-4200", {"generation": "V1.12"}),
    "4200 that reads no off output": ("keithley-4200", {"voltmeter_when_off": "refuses"}),
    "4155A": ("hp-4155a", {}),
    "4155A that reads no off output": ("hp-4155a", {"reads_off_channel": False}),
    "4155A with ERROR": ("hp-4155a", {"answers_error": True}),
    "4156B": ("hp-4156b", {}),
}
USUAL = ["4200", "4155A", "4156B"]
SHORT = TRANSFER | {"vg": {"start": 0.3, "stop": 1.2, "step": 0.1}, "vd": 0.5}
OUTPUT = {"kind": "output", "vd": {"start": 0, "stop": 0.9, "step": 0.1}, "vg": 1}


def rehearse(folder, name, *measure, **tables):
    model, switches = ANALYZERS[name]
    rehearsal = Rehearsal(folder, recipe(*measure, **tables), bench=simulated_bench(analyzer=model))
    usual = rehearsal.simulator.instruments["analyzer"]
    kind = keithley4200.Simulated4200 if "4200" in name else hp4155.Simulated4155
    profile = dataclasses.replace(usual.profile, **switches)
    rehearsal.simulator.instruments["analyzer"] = kind(
        usual.circuit, "analyzer", usual.bus, profile
    )
    return rehearsal


def refuse(rehearsal, pattern):
    """Every command that matches is rejected for its argument."""
    analyzer = rehearsal.simulator.instruments["analyzer"]
    if isinstance(analyzer, keithley4200.Simulated4200):
        admit = analyzer._admit

        def picky(text, position):
            if re.search(pattern, text):
                raise keithley4200.syntax.Refused(Error.ARGUMENT)
            admit(text, position)

        analyzer._admit = picky
    else:
        analyzer.faults += [BusFault("refused", pattern) for _ in range(50)]
    return rehearsal


def assert_stopped_at_zero(rehearsal, run, cause):
    assert run.status == "failed" and re.search(cause, run.facts["reason"]), run.facts["reason"]
    volts = np.abs(np.nan_to_num(rehearsal.volts))
    assert not volts[:, [0, 2, 3]].any() and volts[:, 1].max() <= 2e-3 and not run.sweeps


@pytest.mark.parametrize(
    ("terminal", "written", "amps"),
    [("gate", "1E-06", "1 µA"), ("drain", "0.01", "10 mA"), ("source", "0.0121011", "12.1 mA")],
)
@pytest.mark.parametrize("name", ANALYZERS)
def test_a_refused_compliance_stops_the_run_at_zero(tmp_path, name, terminal, written, amps):
    rehearsal = refuse(rehearse(tmp_path, name, SHORT), f"(?i)^DV.*,{written}$")
    assert_stopped_at_zero(rehearsal, rehearsal.run(), f"^the {terminal}: .*compliance.* {amps}")


@pytest.mark.parametrize(
    ("name", "change", "pattern", "cause"),
    [
        ("4200", {"integration": 10}, "^IT3", "'IT3'"),
        ("4200", {"range": "1 pA"}, "^RG2", "the drain: .*'RG 2"),
        ("4156B", {"integration": 10}, "^SIT", "integration time of 10 PLC"),
        ("4155A with ERROR", {"integration": 10}, "^IT3", "integration time of 16 PLC"),
        ("4200", {"sweep": "instrument"}, "^VC4", "the body: .*VC4"),
        ("4200 that hides refusals", {"sweep": "instrument"}, "1e-06$", "the gate: .*1 µA"),
        ("4155A", {"sweep": "instrument"}, "SMU2:COMP", "the drain: .*COMP 0.01"),
        ("4156B", {"sweep": "instrument"}, "VAR1:STAR", "the gate: .*COMP 1E-06"),
        ("4155A", {"kind": "noise", "vg": 0.6}, ",0.01$", "the drain: .*10 mA"),
    ],
)
def test_any_refused_setting_does(tmp_path, name, change, pattern, cause):
    rehearsal = refuse(rehearse(tmp_path, name, SHORT | change), pattern)
    assert_stopped_at_zero(rehearsal, rehearsal.run(), cause)


def switch_off(rehearsal, terminal, when, *, after=0.01, times=1):
    """From outside, `after` the terminals' voltages first fit `when`."""
    circuit, analyzer = rehearsal.simulator.circuit, rehearsal.simulator.instruments["analyzer"]
    rehearsal.drops, armed = [], [times]

    def drop():
        rehearsal.drops.append(len(rehearsal.volts))
        if terminal == "bridge":
            settings = rehearsal.simulator.instruments["bridge"]._settings
            settings.switches["DCO"] = False
            settings._changed("DCO")
        elif isinstance(analyzer, keithley4200.Simulated4200):
            analyzer._cards.force(analyzer._cards.smu(SMUS[terminal]), None)
        else:
            circuit.drive(f"analyzer.SMU{SMUS[terminal]}", None)

    def witness(seconds, volts):
        rehearsal._witness(seconds, volts)
        if armed[0] and when(Terminals(*volts)):
            armed[0] -= 1
            rehearsal.at(seconds + after, drop)

    circuit.watch(witness)
    return rehearsal


def assert_gentle_but_for_the_drop(rehearsal):
    volts = np.nan_to_num(rehearsal.volts)
    steps = np.abs(np.diff(volts, axis=0)).max(axis=1)
    assert rehearsal.drops and not volts[-1].any()
    assert np.delete(steps, np.array(rehearsal.drops) - 1).max() <= 0.1 + 1e-9


def assert_true(rehearsal, sweep):
    model = rehearsal.simulator.circuit.model
    for index in range(len(sweep)):
        at = {**sweep.at, **{name: column[index] for name, column in sweep.columns.items()}}
        truth = model.currents(Terminals(at["vg"], at["vd"], 0.0, at["vb"]), at["T"]).drain
        assert at["id"] == pytest.approx(truth, rel=5e-3, abs=5e-12)
    assert not sweep.flags.any()


@pytest.mark.parametrize("terminal", SMUS)
@pytest.mark.parametrize("name", [n for n in ANALYZERS if "hides" not in n])
def test_a_point_with_an_output_off_is_taken_again(tmp_path, name, terminal):
    rehearsal = rehearse(tmp_path, name, SHORT | {"vb": -0.5})
    run = switch_off(rehearsal, terminal, lambda volts: volts.gate == 0.8).run()
    assert (run.status, [len(sweep) for sweep in run.sweeps]) == ("finished", [10])
    assert "the point at 0.8 V was taken again" in run.sweeps[0].warnings[0]
    assert_true(rehearsal, run.sweeps[0])
    assert_gentle_but_for_the_drop(rehearsal)


@pytest.mark.parametrize(("terminal", "after"), [("gate", 0.01), ("drain", 0.01), ("drain", 0.035)])
@pytest.mark.parametrize("name", USUAL)
def test_in_an_output_curve_too_and_after_the_drains_reading(tmp_path, name, terminal, after):
    rehearsal = rehearse(tmp_path, name, OUTPUT)
    run = switch_off(rehearsal, terminal, lambda volts: volts.drain == 0.6, after=after).run()
    assert (run.status, [len(sweep) for sweep in run.sweeps]) == ("finished", [10])
    assert_true(rehearsal, run.sweeps[0])
    assert_gentle_but_for_the_drop(rehearsal)


@pytest.mark.parametrize(("start", "at", "sweeps"), [(0.3, 0.8, 1), (-0.8, -0.7, 2)])
def test_a_fast_curve_is_taken_again_whole_if_the_current_gave_no_sign(tmp_path, start, at, sweeps):
    vg = {"start": start, "stop": 1.2, "step": 0.1}
    rehearsal = rehearse(tmp_path, "4200", SHORT | {"vg": vg, "vd": 0.05, "integration": 0.5})
    run = switch_off(
        rehearsal, "drain", lambda volts: volts.gate == at and volts.drain, after=0.005
    ).run()
    assert run.status == "finished" and len(run.sweeps) == sweeps
    assert "the drain (analyzer.SMU2) was found off" in run.sweeps[0].warnings[0]
    assert_true(rehearsal, *complete(run))
    assert_gentle_but_for_the_drop(rehearsal)


def test_an_output_that_keeps_going_off_stops_the_run(tmp_path):
    rehearsal = rehearse(tmp_path, "4200", SHORT)
    run = switch_off(rehearsal, "drain", lambda v: (v.gate, v.drain) == (0.8, 0.5), times=9).run()
    assert run.status == "failed" and "found off, 3 times in a row" in run.facts["reason"]
    assert run.sweeps[0].columns["vg"][-1] == 0.7
    assert_gentle_but_for_the_drop(rehearsal)


@pytest.mark.parametrize("mode", ["host", "instrument"])
@pytest.mark.parametrize("terminal", ["bridge", "body"])
def test_a_c_v_curve_is_as_if_nothing_had_happened(tmp_path, terminal, mode):
    measure = SPLIT_CV | {"vg": {"start": 0, "stop": 1, "step": 0.1}, "vb": -0.5, "sweep": mode}
    (clean := tmp_path / "clean").mkdir()
    (expected,) = rehearse(clean, "4200", measure, device={"L": "10 um"}).run().sweeps
    rehearsal = rehearse(tmp_path, "4200", measure, device={"L": "10 um"})
    run = switch_off(rehearsal, terminal, lambda volts: volts.gate == 0.7).run()
    (sweep,) = complete(run)
    assert "was found off" in "".join(logged(run, "warning")) and not sweep.flags.any()
    np.testing.assert_allclose(sweep.columns["cgc"], expected.columns["cgc"], atol=5e-15, rtol=0)
    if mode == "host":
        assert_gentle_but_for_the_drop(rehearsal)


@pytest.mark.parametrize("name", USUAL)
@pytest.mark.parametrize(
    ("measure", "terminal"),
    [
        ({"kind": "noise", "band": [100, 1000], "averages": 2, "background": "none"}, "gate"),
        ({"kind": "trace", "source": "smu", "duration": 1}, "drain"),
    ],
    ids=["noise", "trace"],
)
def test_a_held_bias_is_measured_again(tmp_path, name, measure, terminal):
    rehearsal = rehearse(
        tmp_path, name, SHORT | {"vd": 0.05}, measure | {"vg": 0.65, "vd": 0.05, "hold": 5}
    )

    def is_held(volts):
        return volts.gate == 0.65 and len(rehearsal.engine.journal.writer.finished_steps()) > 1

    run = switch_off(rehearsal, terminal, is_held, after=5.4).run()
    (sweep,) = complete(run, measure["kind"])
    assert f"the {terminal} (analyzer.SMU{SMUS[terminal]}) was found off" in "".join(
        logged(run, "warning")
    )
    truth = rehearsal.simulator.circuit.model.currents(Terminals(0.65, 0.05, 0, 0), 300).drain
    for kept in (s for s in run.sweeps if s.kind == sweep.kind):
        np.testing.assert_allclose({**kept.at, **kept.columns}["id"], truth, rtol=0.1)
    assert_gentle_but_for_the_drop(rehearsal)
