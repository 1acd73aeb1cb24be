"""`noise` and `trace` on the simulated bench, judged by the simulated device's own figures."""

import dataclasses
import re
from functools import partial

import numpy as np
import pytest

from fetrig.analysis.extraction import extract
from fetrig.data.errors import InputError
from fetrig.data.runfile import read_run
from fetrig.data.sweep import Flag
from fetrig.drivers.instruments.sr570 import SR570
from fetrig.sequences.measurements.noise import averaging
from fetrig.sequences.measurements.noise import gain as gains
from fetrig.sequences.measurements.noise.stitching import Corrected
from fetrig.sims.devices.model import Terminals
from fetrig.sims.devices.passive import Resistor
from fetrig.sims.instruments.base import BusFault
from fetrig.sims.instruments.sr570 import Profile
from tests.rehearsal import Rehearsal, bench_with, logged, recipe

NOISE = {"kind": "noise", "vd": "20 mV", "id": "2 uA", "averages": 20}
CURRENTS = {"start": "400 nA", "stop": "4 uA", "points": 6, "spacing": "log"}
TRAP = {"rts_amplitude": 0.02, "tau_high": 0.02, "tau_low": 0.01}
ANALYZERS = ["hp-35670a", "sr785"]


class Switched(Resistor):
    """A resistor that a gate below -0.05 V opens."""

    def currents(self, volts, kelvin):
        return super().currents(volts._replace(drain=volts.drain * (volts.gate > -0.05)), kelvin)

    def noise(self, volts, kelvin, hertz):
        return super().noise(volts, kelvin, hertz) * (volts.gate > -0.05)


class Lab(Rehearsal):
    """A rehearsal on a 10 µm square device, with the noise chain's parts to hand."""

    def __init__(self, folder, *measures, fft="hp-35670a", changes=None, device=None, **tables):
        limits = {"vd": [-1.2, 1.2]} | tables.pop("limits", {})
        text = recipe(*measures, device={"L": "10 um"} | (device or {}), limits=limits, **tables)
        bench = bench_with(lambda tables: tables["instruments"]["spectrum"].update(model=fft))
        super().__init__(folder, text, bench=bench, **(changes or {}))
        self.circuit = self.simulator.circuit
        self.model = self.circuit.model
        self.amplifier = self.simulator.instruments["preamp"]
        self.analyzer = self.simulator.instruments["spectrum"]

    def measure(self, kind="noise"):
        self.run()
        assert self.ended is None
        return self.sweeps(kind)

    def fail(self, message):
        self.run()
        assert re.search(message, str(self.ended))
        assert not self.sweeps("noise") and not self.sweeps("trace")
        assert not self.amplifier.settings["BSON"] and not np.nan_to_num(self.volts[-1]).any()

    def logged(self, level):
        return logged(read_run(self.path), level)

    def recablings(self):
        return sum("'noise'" in text for text in self.logged("question"))

    def sweeps(self, kind):
        return [sweep for sweep in read_run(self.path).sweeps if sweep.kind == kind]

    def results(self, name):
        return [r for r in extract(read_run(self.path).sweeps) if r.name == name]

    def when(self, instrument, word, action, skip=0):
        """Do something once, as a message with `word` in it reaches an instrument."""
        receive, seen = instrument.receive, []

        def intercepted(data):
            if word.encode() in data:
                seen.append(data)
                if len(seen) == skip + 1:
                    action()
            receive(data)

        instrument.receive = intercepted

    def error(self, sweep, low=0.0, high=np.inf, avoid=Flag.MAINS):
        """The measured spectrum over the device's true one."""
        f, sid = sweep.columns["f"], sweep.columns["sid"]
        volts = Terminals(sweep.at["vg"], sweep.settings["vd_at_device"], 0.0, 0.0)
        chosen = (f >= low) & (f <= high) & (sweep.flags & avoid == 0)
        return np.mean((sid / self.model.noise(volts, sweep.at["T"], f))[chosen])


@pytest.mark.slow
@pytest.mark.parametrize("fft", ANALYZERS)
def test_a_cool_down_gives_back_the_trap_density(tmp_path, fft):
    noise = NOISE | {"id": CURRENTS, "averages": 50}
    lab = Lab(tmp_path, noise, fft=fft, temperature={"points": [300, 77], "hold": 10})
    spectra = lab.measure()
    assert [s.at["id"] * 1e6 for s in spectra] == pytest.approx(
        2 * list(np.geomspace(0.4, 4, 6)), rel=0.03
    )
    for sweep in spectra:
        assert lab.error(sweep, high=100) == pytest.approx(1, abs=0.08)
        assert sweep.settings["verified"]
    assert [r.value for r in lab.results("nt")] == pytest.approx([1e24, 1e24], rel=0.35)


def test_a_spectrum_is_stitched_corrected_flagged_and_described(tmp_path):
    lab = Lab(tmp_path, NOISE)
    (sweep,) = lab.measure()
    f = sweep.columns["f"]
    assert list(sweep.columns) == ["f", "sid", "sid_floor", "sv", "sv_background"]
    assert (f[0], f[-1]) == (10, 10e3) and np.all(np.diff(f) > 0)
    assert set(sweep.at) == {"vg", "vd", "vb", "id", "T"} and not sweep.warnings
    assert lab.error(sweep, high=800) == pytest.approx(1, abs=0.04)
    assert lab.error(sweep, low=6e3) == pytest.approx(1, abs=0.05)  # 14 % low if uncorrected
    lines = f[sweep.flags & Flag.MAINS != 0]
    assert {49, 50, 51, 150, 250} <= set(lines) and len(lines) < 40
    assert sweep.settings["amplifier"]["sensitivity"] == 1e-6
    assert sweep.settings["analyzer"]["coupling"] == "ac"
    assert len(lab.sweeps("transfer")) == 1


def test_a_transfer_curve_of_the_run_is_used_only_at_the_same_vd(tmp_path):
    transfer = {"kind": "transfer", "vg": {"start": 0, "stop": 1, "step": 0.02}, "vd": 0.02}
    lab = Lab(tmp_path, transfer, NOISE | {"vd": [0.02, 0.03]})
    assert [sweep.at["vd"] for sweep in lab.measure("transfer")] == [0.02, 0.03]
    assert lab.recablings() == 1


def test_a_pass_for_each_cabling_asks_for_the_noise_cabling_once(tmp_path):
    lab = Lab(tmp_path, NOISE, order="setup", temperature={"points": [300, 250], "hold": 10})
    assert [round(sweep.at["T"]) for sweep in lab.measure()] == [300, 250]
    assert lab.recablings() == 1


def test_a_p_channel_device_in_saturation_is_ramped_within_its_limits(tmp_path):
    noise = NOISE | {"vd": -1.0, "id": "-20 uA"}
    lab = Lab(tmp_path, noise, device={"polarity": "p"}, limits={"vd": [-1.0, 0.1]})
    (sweep,) = lab.measure()
    assert sweep.at["id"] == pytest.approx(-20e-6, rel=0.02) and sweep.at["vg"] < -0.5
    assert lab.error(sweep, high=800) == pytest.approx(1, abs=0.05)
    lab.assert_gentle(vd=(-1.0, 0))


def test_the_input_resistance_and_the_roll_off_are_allowed_for(tmp_path):
    lab = Lab(tmp_path, NOISE | {"id": "1.2 uA", "sensitivity": "500 nA/V", "band": [10, 50e3]})
    (sweep,) = lab.measure()
    assert sweep.settings["amplifier_bias"] == 0.032
    assert sweep.at["id"] == pytest.approx(1.2e-6, rel=0.02)
    assert lab.error(sweep, high=800) == pytest.approx(1, abs=0.05)  # 0.45 if uncorrected
    assert np.array_equal(sweep.flags & Flag.ROLL_OFF != 0, sweep.columns["f"] > 20e3)
    assert "input resistance" in sweep.warnings[0] and "roll-off" in sweep.warnings[-1]


@pytest.mark.parametrize("background", [True, False])
def test_a_device_under_the_floor_is_flagged(tmp_path, background):
    noise = NOISE | {"id": "5 nA", "background": background}
    (sweep,) = Lab(tmp_path, noise).measure()
    assert np.all(sweep.flags & Flag.BELOW_FLOOR) and "floor" in sweep.warnings[-1]
    assert ("sv_background" in sweep.columns) == background
    assert (sweep.columns["sid"] < 0).any() == background


def test_a_resistors_thermal_noise_checks_the_whole_scale(tmp_path):
    lab = Lab(tmp_path, {"kind": "noise", "vg": 0, "vd": 0.02, "background": False})
    lab.simulator._device = Resistor(1e4)
    (sweep,) = lab.measure()
    excess = (sweep.columns["sid"] - sweep.columns["sid_floor"])[sweep.columns["f"] > 1e3]
    assert excess.mean() / 1.657e-24 == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(("background", "left"), [(True, 3.31e-23 + 1.56e-22), ("zero_vd", 0)])
def test_only_a_background_at_zero_vd_holds_more_voltage_noise_than_was_assumed(
    tmp_path, background, left
):
    noise = {"kind": "noise", "vg": 0, "vd": 0.02, "sensitivity": "20 uA/V"}
    lab = Lab(tmp_path, noise | {"background": background})
    lab.amplifier.profile = Profile(voltage_noise=8e-9)
    lab.simulator._device = Switched(500)
    (sweep,) = lab.measure()
    assert np.mean(sweep.columns["sid"][sweep.columns["f"] > 1e3]) == pytest.approx(left, abs=8e-24)
    assert any("zero_vd" in warning for warning in sweep.warnings) == bool(left)


def test_the_amplifiers_voltage_noise_is_taken_off_a_cold_channel(tmp_path):
    noise = NOISE | {"id": "4 uA", "averages": 200}
    lab = Lab(tmp_path, noise, temperature={"points": [77], "hold": 10})
    (sweep,) = lab.measure()
    assert lab.error(sweep, low=5e3) == pytest.approx(1, abs=0.05)  # 1.5 if uncorrected


def test_a_floor_that_is_left_in_the_spectrum_is_told(tmp_path):
    lab = Lab(tmp_path, NOISE | {"id": "4 uA", "background": False})
    (sweep,) = lab.measure()
    assert lab.error(sweep, avoid=-1) > 1.1
    assert "over a tenth of the spectrum is the amplifier's own noise" in sweep.warnings[0]


@pytest.mark.parametrize(("start", "to"), [(300, 100), (100, 300)])
@pytest.mark.slow
def test_a_temperature_ramp_moves_the_current_and_leaves_the_gain_unverified(tmp_path, start, to):
    ramp = {"from": start, "to": to, "every": 100, "rate": "10 K/min", "hold": 10}
    lab = Lab(tmp_path, NOISE | {"id": ["4 uA", "100 nA"]}, temperature=ramp)
    spectra = lab.measure()
    assert [sweep.settings["verified"] for sweep in spectra] == [True] * 3 + [False] + [True] * 2
    moved = spectra[3]
    assert any("the gain is unverified: the SMU measured" in text for text in moved.warnings)
    true = lab.model.currents(Terminals(moved.at["vg"], 0.02, 0, 0), moved.at["T"]).drain
    assert abs(np.log(true / 100e-9)) > np.log(1.5)
    assert moved.at["id"] == pytest.approx(true, rel=0.2)


def test_automatic_gain_avoids_the_six_steps_whose_input_resistance_is_in_doubt():
    def chosen(choose):
        return {choose(SR570.gains, amps=amps, gd=0) for amps in np.geomspace(1e-9, 3e-3, 200)}

    used = chosen(gains.finest) | chosen(partial(gains.automatic, hertz=10))
    unused = {g.sensitivity for g in SR570.gains if g.sensitivity >= 1e-9}
    unused -= {gain.sensitivity for gain in used}
    assert unused == {2e-9, 5e-9, 2e-7, 5e-7, 2e-5, 5e-5}


def test_a_gate_that_breaks_during_a_spectrum_gives_no_data(tmp_path):
    lab = Lab(tmp_path, NOISE)
    lab.when(lab.amplifier, "BSON 1", lambda: lab.fault("breakdown@0"))
    lab.fail(r"gate current of D1 reached its compliance.* and Vd = ")


def test_a_device_that_cannot_be_turned_off_is_said_to_be_in_its_background(tmp_path):
    lab = Lab(tmp_path, NOISE, changes={"vth": -1.0}, limits={"vg": [-0.95, 0]})
    assert "does not turn off" in lab.measure()[0].warnings[-1]


@pytest.mark.parametrize("amps", ["2 uA", "5 nA"])
@pytest.mark.parametrize("fault", ["not recabled", "no cable to the analyzer"])
def test_a_wrong_cabling_is_an_error(tmp_path, fault, amps):
    lab = Lab(tmp_path, NOISE | {"id": amps})
    if fault == "not recabled":
        lab.simulator.carry_out = lambda effect: None
    else:
        lab.analyzer.amplifier = None
    lab.fail(r"the amplifier shows .* check the cabling against \[setups.noise\]")


def test_a_gain_too_fine_for_the_current_is_refused_before_it_is_used(tmp_path):
    lab = Lab(tmp_path, NOISE | {"sensitivity": "5 nA/V"})
    lab.fail("would be saturated: it takes 20 nA")
    assert np.nanmax(lab.volts, axis=0)[1] < 0.023


@pytest.mark.parametrize("fft", ANALYZERS)
@pytest.mark.parametrize(
    ("setting", "message"), [({"IOON": 1, "IOLV": 20}, "is saturated"), ({"SENS": 19}, "missed")]
)
def test_an_amplifier_that_changes_during_a_spectrum_gives_no_data(tmp_path, fft, setting, message):
    lab = Lab(tmp_path, NOISE | {"background": False}, fft=fft)
    start = "AVER:COUN 20" if fft == "hp-35670a" else "FAVN 2,20"
    lab.when(lab.analyzer, start, lambda: lab.amplifier.settings.update(setting))
    lab.fail(message)


def test_a_setting_that_the_amplifier_missed_is_caught(tmp_path):
    lab = Lab(tmp_path, NOISE)
    lab.amplifier.faults.append(BusFault("refused", on="SENS 18"))
    lab.fail("the amplifier shows")


def test_the_current_limit_holds_without_compliance(tmp_path):
    lab = Lab(tmp_path, NOISE | {"vd": 1.0, "id": "20 uA"}, limits={"id": "50 uA"})
    lab.when(
        lab.amplifier, "BSON 1", lambda: lab.circuit.connect(Resistor(3e3), lab.circuit.wiring)
    )
    lab.fail("beyond device.limits.id = 50 µA")
    drain = np.array(lab.volts)[:, 1]
    recabled = np.flatnonzero(np.isnan(drain[:-9]))[-1]
    assert np.nanmax(drain[recabled:]) == 0.2


def test_a_bias_out_of_reach_is_left_out_with_a_warning(tmp_path):
    lab = Lab(tmp_path, NOISE | {"id": ["2 uA", "1 mA"]})
    assert len(lab.measure()) == 1
    assert any("Id = 1 mA at Vd = 0.02 V is left out" in text for text in lab.logged("warning"))
    assert np.nanmax(lab.volts, axis=0)[0] == 1.5


def test_a_bias_in_compliance_never_reaches_the_amplifier(tmp_path):
    lab = Lab(tmp_path, {"kind": "noise", "vg": 1.2, "vd": 0.5}, limits={"id": "10 uA"})
    lab.fail("reaches none of the biases")


def test_an_overloaded_analyzer_moves_to_a_wider_range_with_its_background(tmp_path):
    lab = Lab(tmp_path, NOISE)
    loud = dataclasses.replace(lab.amplifier.profile, mains_pickup=5e-9)
    lab.when(lab.analyzer, "AVER:COUN 20", lambda: setattr(lab.amplifier, "profile", loud), skip=3)
    (sweep,) = lab.measure()
    assert sweep.settings["analyzer"]["range"] > 0.01
    at_50_hz = sweep.columns["f"] == 50
    assert sweep.columns["sv_background"][at_50_hz] > 1e-5
    assert lab.error(sweep, low=1e3) == pytest.approx(1, abs=0.05)


def test_spans_that_disagree_and_a_drifting_current_are_told(tmp_path):
    lab = Lab(tmp_path, NOISE | {"background": False})
    lab.when(lab.analyzer, "SPAN 12800", lambda: lab.amplifier.settings.update(SUCM=1, SUCV=75))
    warnings = " ".join(lab.measure()[0].warnings)
    assert "two spans differ by 2." in warnings and "the current went from 1.9" in warnings


@pytest.mark.parametrize(
    "habits",
    [{"output_sign": 1, "echo": False, "rail": 4.2}, {"bias_step": 2.44e-3, "mains": 60.0}],
)
def test_the_amplifiers_unconfirmed_habits_change_little(tmp_path, habits):
    lab = Lab(tmp_path, NOISE)
    lab.amplifier.profile = dataclasses.replace(lab.amplifier.profile, **habits)
    lab.analyzer.input._figures = dataclasses.replace(lab.analyzer.input._figures, residual_dc=0.03)
    (sweep,) = lab.measure()
    assert sweep.at["id"] == pytest.approx(2e-6, rel=0.04) and not sweep.warnings
    assert lab.error(sweep, high=800) == pytest.approx(1, abs=0.06)


def test_a_lower_bandwidth_than_the_nominal_one_spares_the_lowest_decades(tmp_path):
    lab = Lab(tmp_path, NOISE)
    lab.amplifier.profile = Profile(bandwidth_scale=0.5)
    (sweep,) = lab.measure()
    assert lab.error(sweep, high=800) == pytest.approx(1, abs=0.05)
    assert lab.error(sweep, low=8e3) < 0.7


def test_the_gate_filter_gets_its_time_to_charge_and_to_empty(tmp_path):
    lab = Lab(tmp_path, NOISE | {"gate_filter_tau": "10 s", "background": False})
    vg = lab.measure()[0].at["vg"]
    times, (gate, drain, *_) = lab.times, np.nan_to_num(lab.volts).T
    reached = np.flatnonzero((gate == vg) & (drain == 0.02))[-1]
    assert (gate[reached - 1], drain[reached - 1]) == (vg, 0)
    assert times[reached] - times[reached - 1] >= 70
    assert times[-1] - times[np.flatnonzero(gate)[-1]] >= 70


@pytest.mark.parametrize(("name", "on"), [("spectrum", r"CALC1:DATA\?"), ("preamp", "BSLV 20")])
def test_a_failed_link_is_retried_without_a_doubled_spectrum(tmp_path, name, on):
    lab = Lab(tmp_path, NOISE, on_fault={"link": "retry"})
    lab.simulator.instruments[name].faults.append(BusFault("garbled", on=on, skip=1))
    (sweep,) = lab.measure()
    assert lab.logged("fault")
    assert lab.error(sweep, high=800) == pytest.approx(1, abs=0.05)


def test_a_resume_takes_only_the_missing_spectra(tmp_path):
    lab = Lab(tmp_path, NOISE | {"id": ["1 uA", "2 uA"], "background": False})
    lab.analyzer.faults.append(BusFault("dead", on="AVER:COUN 20", skip=2, seconds=1))
    lab.run()
    assert lab.ended and len(lab.sweeps("noise")) == 1
    assert [s.at["id"] for s in lab.measure()] == pytest.approx([1e-6, 2e-6], rel=0.03)
    assert len(lab.sweeps("transfer")) == 1


@pytest.mark.parametrize(
    ("fft", "duration", "sign", "within"),
    [("hp-35670a", 30, 1, 0.12), ("hp-35670a", 30, -1, 0.12), ("sr785", 1, 1, 0.4)],
)
def test_a_trace_gives_back_a_traps_amplitude_and_dwell_times(
    tmp_path, fft, duration, sign, within
):
    trace = {"kind": "trace", "id": "2 uA", "vd": 0.02 * sign, "duration": duration}
    trace["interval"] = "0.5 ms" if fft == "sr785" else "0.25 ms"
    lab = Lab(tmp_path, trace, fft=fft, changes=TRAP, device={"polarity": "np"[sign < 0]})
    (sweep,) = lab.measure("trace")
    assert np.ptp(sweep.columns["t"]) == pytest.approx(duration, rel=1e-3)
    assert sweep.columns["id"].mean() == pytest.approx(2e-6 * sign, rel=0.02)
    found = {name: lab.results(name)[0].value for name in TRAP}
    true = lab.model.telegraph(Terminals(sweep.at["vg"], 0.02 * sign, 0, 0), 300).amplitude
    assert found["rts_amplitude"] == pytest.approx(true, rel=0.05)
    assert [found["tau_high"], found["tau_low"]] == pytest.approx([0.02, 0.01], rel=within)


def test_an_smu_trace_keeps_its_pace_and_needs_no_amplifier(tmp_path):
    trace = {"kind": "trace", "source": "smu", "vg": 0.6, "vd": 0.02, "duration": 5}
    lab = Lab(tmp_path, trace)
    (sweep,) = lab.measure("trace")
    assert np.diff(sweep.columns["t"]) == pytest.approx([0.05] * 99) and not sweep.warnings
    true = lab.model.currents(Terminals(0.6, 0.02, 0, 0), 300).drain
    assert sweep.columns["id"].mean() == pytest.approx(true, rel=1e-3)
    assert lab.recablings() == 0


@pytest.mark.slow
def test_an_smu_trace_gives_back_a_slow_trap(tmp_path):
    trace = {"kind": "trace", "source": "smu", "id": "2 uA", "vd": 0.02, "duration": 1000}
    slow = TRAP | {"tau_high": 2.0, "tau_low": 1.0}
    lab = Lab(tmp_path, trace, changes=slow)
    lab.measure("trace")
    amplitude, *dwells = (lab.results(name)[0].value for name in TRAP)
    assert amplitude == pytest.approx(40e-9, rel=0.05)
    assert dwells == pytest.approx([2.0, 1.0], rel=0.2)


def test_an_smu_that_cannot_keep_the_pace_says_so(tmp_path):
    trace = {"kind": "trace", "source": "smu", "id": 2e-6, "vd": 0.02, "duration": 1}
    (sweep,) = Lab(tmp_path, trace | {"interval": "1 ms", "integration": 1}).measure("trace")
    assert "a sample" in sweep.warnings[0] and np.ptp(sweep.columns["t"]) < 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"vg": 0.5}, "vg: give vg or id, not both"),
        ({"id": 0}, "id: a target current cannot be zero"),
        ({"id": 2}, "id: 2 A is not below device.limits.id"),
        ({"vd": 0}, "vd: needs at least 1 mV"),
        ({"vd": 3}, "vd: 3 V is beyond"),
        ({"band": [1e4, 10]}, "band: give the lower frequency first"),
        ({"band": [10, "1 MHz"]}, "band: the spectrum analyzer covers"),
        ({"averages": 1}, "averages"),
        ({"sensitivity": "3 uA/V"}, "sensitivity: .* the nearest is 2 µA/V"),
        ({"kind": "trace", "duration": 60}, "duration: .* holds 2048 samples, which is 2 s"),
        ({"kind": "trace", "interval": "1 us"}, "interval: the analyzer's least is 3.8"),
        ({"kind": "trace", "source": "smu", "sensitivity": 1e-6}, "sensitivity: does not go"),
    ],
)
def test_a_bad_setting_is_refused_before_anything_is_stored(tmp_path, keys, message):
    measure = {"kind": "noise", "id": "2 uA", "vd": 0.02} | keys
    with pytest.raises(InputError, match=rf"recipe.toml.*measure\[1\].{message}"):
        Lab(tmp_path, measure, fft="sr785").measure()
    assert not list(tmp_path.iterdir())


def test_auto_averages_until_each_octave_is_as_precise_as_asked(tmp_path):
    """The second band starts at a mains line, which leaves its lowest octave fewer bins."""
    auto = NOISE | {"averages": "auto", "precision": "6 %", "background": "none"}
    lab = Lab(tmp_path, auto, auto | {"band": [40, 400]}, auto | {"precision": "20 %"})
    plain, at_mains, rough = lab.measure()
    assert [each.settings["precision"] for each in (plain, rough)] == [0.06, 0.2]
    assert rough.settings["averages"] == 10 < plain.settings["averages"] <= 70
    errors = []
    for sweep in (plain, at_mains):
        f, sid = sweep.columns["f"], sweep.columns["sid"]
        volts = Terminals(sweep.at["vg"], sweep.settings["vd_at_device"], 0.0, 0.0)
        used = (f < 2 * f[0]) & (sweep.flags == 0)
        errors.append(sid[used].sum() / lab.model.noise(volts, 300.0, f[used]).sum() - 1)
        assert np.sqrt(35 / 18 / used.sum() / sweep.settings["averages"]) <= 0.06
    assert np.abs(errors).max() < 3 * 0.06


def test_a_spectrum_near_the_floor_gets_more_averages():
    f = np.arange(10.0, 81.0)

    def error(floor, averages):
        columns = {"f": f, "sid": np.ones(len(f)), "sid_floor": np.full(len(f), floor)}
        return averaging.worst_error(Corrected(columns, np.zeros(len(f), int), []), averages, 23)

    assert averaging.first_count((10, 80), 800, 0.1) == 23
    assert error(0.0, 23) < 0.1 < error(0.4, 23)
    assert error(0.4, 23 + averaging.further_count(23, error(0.4, 23), 0.1)) < 0.1


def test_a_precision_needs_auto(tmp_path):
    with pytest.raises(InputError, match='precision: goes with averages = "auto"'):
        Lab(tmp_path, NOISE | {"precision": 0.1})
