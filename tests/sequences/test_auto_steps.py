"""`step = "auto"`, judged against fine steps on the same simulated device."""

import dataclasses
import itertools

import numpy as np
import pytest

import fetrig
from fetrig.analysis.extraction import extract_curve
from fetrig.analysis.iv.subthreshold import ideal_swing, off_current, swing, turn_on
from fetrig.analysis.iv.yfunction import strong_inversion
from fetrig.app.dry_run import dry_run
from fetrig.app.simulation import Simulation, read_file, simulated_bench
from fetrig.data.errors import InputError
from fetrig.data.messages import Code, has_code
from fetrig.sequences.measurements.outline import Outline, Span, plan
from fetrig.sequences.measurements.routes import Guided, Look
from fetrig.sequences.plan import parse_plan
from fetrig.settings.document import Document
from fetrig.sims.devices.model import Terminals
from tests.processes import wait_for
from tests.rehearsal import DEVICE, Rehearsal, assert_gentle, complete, logged, recipe

RANGE = {"start": 0, "stop": 1.2, "step": "auto"}
AUTO = {"kind": "transfer", "vg": RANGE, "vd": 0.05, "integration": "auto"}
COLD = {"points": [4.2], "mode": "manual"}
COOLDOWN = {"points": [300, 77, 4.2], "mode": "manual"}
TOLERANCES = {
    "vth_lin": {"abs": 4e-3},
    "vth_cc": {"abs": 2e-3},
    "ss": {"rel": 0.05},
    "gm_max": {"rel": 0.03},
    "mu0": {"rel": 0.03},
}


def results(sweep):
    return {result.name: result for result in extract_curve(sweep)}


def seconds(run):
    return sum(np.ptp(sweep.columns["t"]) for sweep in run.sweeps)


def assert_same_results(sweep, reference, names=TOLERANCES):
    found, wanted = results(sweep), results(reference)
    for name in names:
        assert found[name].value == pytest.approx(wanted[name].value, **TOLERANCES[name]), name
        assert set(found[name].warnings) <= set(wanted[name].warnings), name


def finely(rehearsal, sweep, relative=1e-4, seed=0):
    """The same curve in steps of 1 mV, straight from the model and with the asked precision."""
    ends = sweep.columns["vg"].min(), sweep.columns["vg"].max()
    vg = np.linspace(*ends, round(1e3 * np.ptp(ends)) + 1)
    return read_at(vg, rehearsal, sweep, relative, seed)


def read_at(vg, rehearsal, sweep, relative, seed):
    currents, vd = rehearsal.simulator.circuit.model.currents, sweep.at["vd"]
    biases = (Terminals(v, vd, 0.0, sweep.at["vb"]) for v in vg)
    amps = np.nan_to_num([currents(bias, sweep.at["T"])[:2] for bias in biases]).T
    ig, ids = amps + np.random.default_rng(seed).normal(0, np.maximum(relative * abs(amps), 1e-13))
    columns = {"vg": vg, "id": ids, "ig": ig}
    return dataclasses.replace(sweep, columns=columns, flags=np.zeros(len(vg), int))


def rehearse(folder, *measures, sim=None, **tables):
    folder.mkdir(exist_ok=True)
    rehearsal = Rehearsal(folder, recipe(*measures, **tables), **(sim or {}))
    run = rehearsal.run()
    assert run.status == "finished"
    return rehearsal, run


def stepped(step):
    return AUTO | {"vg": RANGE | {"step": step}}


@pytest.mark.parametrize(
    "vth", [0.2, *(pytest.param(vth, marks=pytest.mark.slow) for vth in (0.313, 0.45, 0.587, 0.7))]
)
def test_a_third_of_the_time_of_5_mv_gives_the_results_of_1_mv(tmp_path, vth):
    tables = {"temperature": COOLDOWN, "sim": {"vth": vth}}
    rehearsal, run = rehearse(tmp_path / "auto", AUTO, **tables)
    assert [sweep.kind for sweep in run.sweeps] == ["screen", "transfer"] * 3
    assert seconds(run) < seconds(rehearse(tmp_path / "5", stepped(5e-3), **tables)[1]) / 3
    curves = complete(run, "transfer")
    if vth == 0.2:
        references = [finely(rehearsal, curve) for curve in curves]
    else:
        references = rehearse(tmp_path / "1", stepped(1e-3), **tables)[1].sweeps
    for curve, reference in zip(curves, references, strict=True):
        vg = curve.columns["vg"]
        assert (vg[0], vg[-1]) == (0, 1.2) and (np.diff(vg) > 0).all()
        assert_same_results(curve, reference)
    assert not logged(run, "warning")


def test_the_floor_and_a_straight_slope_take_few_slow_readings(tmp_path):
    """Fixed steps of 15 mV need 81 readings of 160 ms a curve for the same precision."""
    device = {"L": "10 um"}
    _, run = rehearse(tmp_path, AUTO, device=device, temperature=COOLDOWN)
    assert seconds(run) < 3 * 80 * 0.16 / 10


PRESETS = {
    "junctionless": ({"kind": "junctionless"}, -1.2, 1.4),
    "utb": ({"W": "80 um", "L": "8 um", "EOT": "28.5 nm"}, -2, 3),
    "grc": ({"W": "80 um", "L": "8 um", "EOT": "25 nm"}, -4, 2),
    "finfet": ({"W": "2 um", "L": "10 um", "EOT": "1.8 nm", "channels": 10}, -0.2, 1.4),
    "dual-metal": ({"W": "1 um", "L": "60 nm", "EOT": "2 nm"}, -0.2, 1.2),
}


def on_preset(folder, preset, kelvins, polarity="n", is_falling=False):
    device, *ends = PRESETS[preset]
    start, stop = ends[::-1] if is_falling else ends
    return rehearse(
        folder,
        AUTO | {"vg": RANGE | {"start": start, "stop": stop}},
        device=device | {"polarity": polarity, "mirror": polarity == "p"},
        limits={"vg": [-4, 4]},
        temperature={"points": kelvins, "mode": "manual"},
        sim={"source": preset},
    )


@pytest.mark.slow
@pytest.mark.parametrize(("polarity", "is_falling"), [("n", False), ("p", True)])
@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset(tmp_path, preset, polarity, is_falling):
    rehearsal, run = on_preset(tmp_path, preset, COOLDOWN["points"], polarity, is_falling)
    curves = complete(run, "transfer")
    assert len(curves) == 3
    for curve in curves:
        names, found = set(TOLERANCES), results(curve)
        if preset == "grc":
            # It never carries the threshold current, and its swing lies at the floor. When it is
            # cold, gm has no peak either, and two sweeps in 1 mV steps do not agree.
            doubtful = {"ss"} if curve.at["T"] == 300 else {"ss", "vth_lin"}
            names -= {"vth_cc", *doubtful}
            if curve.at["T"] == 300 and not found["ss"].warnings:
                names.add("ss")
            else:
                assert all(found[name].warnings for name in doubtful)
        # A film's tangent is so long that the noise of 1 mV steps alone moves it by 5 mV.
        relative = 1e-6 if preset == "junctionless" else 1e-4
        assert_same_results(curve, finely(rehearsal, curve, relative), names)


def test_a_leaky_gate_and_a_bent_y_give_the_same_results_at_any_steps(tmp_path):
    rehearsal, run = on_preset(tmp_path, "finfet", [77])
    (curve,) = complete(run, "transfer")
    reference = finely(rehearsal, curve)
    assert_same_results(curve, reference)
    assert results(reference)["ss"].value > ideal_swing(77)


def test_a_flat_cold_film_is_read_closely_enough_for_mu0(tmp_path):
    """Three standard errors lie within its tolerance, also where the error reads a little low."""
    rehearsal, run = on_preset(tmp_path, "junctionless", [4.2])
    (curve,) = complete(run, "transfer")
    assert_same_results(curve, finely(rehearsal, curve), ["mu0"])
    mu0 = results(curve)["mu0"]
    assert mu0.stderr < 0.007 * mu0.value and not mu0.warnings
    rough = results(read_at(curve.columns["vg"], rehearsal, curve, 7e-4, seed=0))["mu0"]
    assert has_code(rough.warnings, Code.FEW_POINTS)


@pytest.mark.parametrize(
    ("polarity", "ends", "analyzer"),
    [
        ("n", (1.2, -0.25), "hp-4156b"),
        ("p", (-0.25, 1.2), "keithley-4200"),
        pytest.param("p", (1.2, -0.25), "keysight-b1500", marks=pytest.mark.slow),
        pytest.param("n", (-0.25, 1.2), "keithley-2400", marks=pytest.mark.slow),
    ],
)
def test_both_polarities_and_directions_there_and_back(tmp_path, polarity, ends, analyzer):
    sign = 1 if polarity == "n" else -1
    rehearsal, run = rehearse(
        tmp_path,
        AUTO | {"vg": RANGE | {"start": ends[0], "stop": ends[1]}, "double": True},
        device={"polarity": polarity, "mirror": polarity == "p"},
        limits={"vg": [-0.25, 1.2], "max_step": 0.04},
        temperature=COLD,
        sim={"bench": simulated_bench(analyzer=analyzer)},
    )
    (curve,) = complete(run, "transfer")
    there, back = (sign * curve.columns["vg"][leg] for leg in curve.legs())
    assert (there[0], there[-1], back[-1]) == (*ends, ends[0]) and 0 in there
    assert curve.settings["step"] == "auto"
    assert_same_results(curve, finely(rehearsal, curve))
    assert abs(results(curve)["hysteresis"].value) < 1e-3
    limits = {"vg": sorted(sign * v for v in ends), "vd": (-0.05, 0.05)}
    rehearsal.assert_gentle(max_step=0.04, **limits)


def test_a_script_gets_the_curves_alone_and_a_repeat_needs_few_readings(tmp_path):
    with fetrig.measure(path := tmp_path / "run.fetrig", DEVICE, sim="inversion") as run:
        curves = [run.transfer(vg=RANGE, vd=vd) for vd in (0.05, 0.05, 1.0)]
    assert [len(each) for each in curves] == [1, 1, 1]
    first, repeat, other_vd = (len(s) for s in read_file(path).sweeps if s.kind == "screen")
    assert repeat <= 8 and min(first, other_vd) > 16


@pytest.mark.parametrize("during", ["screen", "transfer"])
def test_a_stopped_run_resumes(tmp_path, during):
    measure = AUTO | {"vd": [0.05, 0.1], "delay": 0.1}
    rehearsal = Rehearsal(tmp_path, recipe(measure))
    rehearsal.at({"screen": 14.0, "transfer": 20.0}[during], rehearsal.stop)
    stopped = rehearsal.run()
    assert stopped.sweeps[-1].kind == during and len(complete(stopped, "transfer")) == 1
    run = rehearsal.run()
    assert run.status == "finished"
    assert [sweep.at["vd"] for sweep in complete(run, "transfer")] == [0.05, 0.1]
    rehearsal.assert_gentle()


@pytest.mark.slow
@pytest.mark.parametrize("how", ["pause", "kill"])
def test_a_real_process_resumes_after_an_end_in_mid_sweep(serve, fetrig_cli, how):
    served = serve()
    process = served.run(recipe(AUTO | {"delay": 0.03}))
    wait_for(lambda: (run := served.stored()) and len(run.sweeps) == 2 and len(run.sweeps[1]) > 9)
    if how == "kill":
        process.kill()
    else:
        assert fetrig_cli("pause", served.path).exit_code == 0
    process.communicate()
    wait_for(served.is_at_zero)
    assert not complete(served.stored(), "transfer")
    resumed = served.start("resume", served.path)
    said = resumed.communicate()[1]
    assert resumed.returncode == 0, said
    (curve,) = complete(served.stored(), "transfer")
    vg = curve.columns["vg"]
    assert (vg[0], vg[-1]) == (0, 1.2) and (np.diff(vg) > 0).all()
    assert_gentle(served.volts(), vg=(0, 1.2))


def test_a_dry_run_foresees_the_range_and_the_time(tmp_path):
    _, run = rehearse(tmp_path, AUTO | {"delay": 1})
    text = recipe(AUTO | {"delay": 1})
    plan = parse_plan(Document("recipe.toml", text))
    forecast = dry_run(plan, simulated_bench(), Simulation("inversion"))
    assert forecast.failure is None and not forecast.warnings
    assert forecast.seconds == pytest.approx(seconds(run), rel=0.15)
    assert (forecast.terminals["gate"].low, forecast.terminals["gate"].high) == (0, 1.2)


def test_a_lost_reply_in_the_quick_look_is_tried_again(tmp_path):
    text = recipe(AUTO | {"delay": 0.1}, on_fault={"link": "retry"})
    run = Rehearsal(tmp_path, text).fault("lost:analyzer@2").run()
    assert run.status == "finished" and logged(run, "fault")
    assert len(complete(run, "transfer")) == 1


def transistor(vth, bump=0.0):
    """A 4 K curve. Its gm has a second peak, 26 mV wide at half its height, at 0.93 V."""

    def amps(vg):
        return 5e-6 * np.logaddexp(0, (vg - vth) / 4.3e-3) + bump * (
            1 + np.tanh((vg - 0.93) / 0.015)
        )

    return amps


def follow(route, amps):
    seen = []
    for volts in route:
        seen.append((volts, amps(volts)))
        route.see(*seen[-1])
    return np.array(seen).T


def planned(amps, span, earlier=None):
    look = Look(span, earlier)
    follow(look, amps)
    return Guided(plan(span, look.outline), span, look.outline)


UP, DOWN = Span(0.0, 1.2, list), Span(1.2, 0.0, list)


def largest_rise(amps):
    return np.abs(np.diff(np.log10(np.maximum(amps, 1e-11)))).max()


@pytest.mark.parametrize("shift", [-0.2, -0.008, 0.008, 0.2])
def test_a_last_curve_that_has_moved_is_not_relied_on(shift):
    before, now = transistor(0.6), transistor(0.6 + shift)
    earlier = Outline.of(*follow(planned(before, UP), before))
    assert largest_rise(follow(planned(now, UP, earlier), now)[1]) < 0.7


def test_a_second_peak_of_gm_gets_points():
    amps = transistor(0.6, bump=2e-5)
    vg, ids = follow(planned(amps, UP), amps)
    assert (np.diff(ids) / np.diff(vg)).max() == pytest.approx(
        5e-6 / 4.3e-3 + 2e-5 / 0.015, rel=0.05
    )


@pytest.mark.parametrize("span", [UP, DOWN])
@pytest.mark.parametrize("place", [0.21, 0.33, 0.41])
def test_a_hump_in_the_off_state_is_followed(span, place):
    def amps(vg):
        return transistor(0.7)(vg) + 1e-10 * np.exp(-(((vg - place) / 0.025) ** 2))

    vg, ids = follow(planned(amps, span), amps)
    assert ids[vg < 0.55].max() > 0.8e-10


def test_a_faint_part_that_leaves_the_straight_line_gets_closer_steps():
    def shouldered(vg):
        return transistor(0.7)(vg) + 6e-11 / (1 + np.exp((0.58 - vg) / 3e-3))

    def largest_faint_rise(amps):
        ids = follow(planned(amps, UP), amps)[1]
        return largest_rise(ids[ids < 1e-10])

    assert largest_faint_rise(shouldered) < 0.4 < largest_faint_rise(transistor(0.7))


@pytest.mark.parametrize(("span", "shift"), [(UP, 0.05), (DOWN, 0.05), (DOWN, -0.1)])
def test_a_curve_that_moves_after_the_look_gets_more_points(span, shift):
    route = planned(transistor(0.6), span)
    vg, ids = follow(route, transistor(0.6 + shift))
    assert len({np.sign(b - a) for a, b in itertools.pairwise(vg)}) == 1
    assert largest_rise(ids) < 1.5 and not route.doubts()


def test_a_steep_part_that_is_stepped_over_is_reported():
    route = planned(transistor(0.6), UP)
    follow(route, transistor(0.3))
    assert "stepped over" in route.doubts()[0]


def test_an_off_current_within_the_noise_is_a_bound():
    vg = np.array([0, 0.035, 0.07, 0.1, 0.125, *np.arange(0.145, 0.4, 0.015)])
    for seed in range(30):
        noise = np.random.default_rng(seed).normal(0, 1e-13, len(vg))
        assert off_current(vg, 5e-14 * np.exp(vg / 0.027) + noise).bound == "upper"
        assert off_current(vg, 3e-12 * np.exp(vg / 0.027) + noise).bound is None


def test_noise_does_not_refuse_the_y_function_of_a_gm_that_rises_to_the_end():
    vg = np.linspace(0, 4, 101)
    for seed in range(100):
        ids = 3e-10 * vg / (1 - 0.08 * vg) * np.random.default_rng(seed).normal(1, 3e-4, len(vg))
        assert strong_inversion(vg, ids, vd=0.05).vg[0] < 1


def test_the_noise_of_a_faint_device_is_not_taken_for_a_peak_of_gm():
    rng = np.random.default_rng(0)

    def amps(vg):
        return 1e-7 * transistor(0.6)(vg) + rng.normal(0, 6e-13)

    assert len(planned(amps, Span(-30.0, 30.0, list)).levels) < 300


def test_a_negative_leak_in_a_few_wide_steps_does_not_steepen_the_swing():
    vg = np.array([0, 0.3, 0.5, *np.arange(0.515, 0.7, 0.007), *np.arange(0.72, 1.2, 0.02)])
    leak = 4e-11 * vg**2
    found = swing(turn_on(vg, transistor(0.585)(vg) - leak))
    assert found.value == pytest.approx(4.3e-3 * np.log(10), rel=0.015)


def test_a_device_without_current_gets_even_steps():
    vg, _ = follow(planned(lambda vg: 0.0, UP), lambda vg: 0.0)
    assert np.diff(vg) == pytest.approx(0.02, abs=2e-4)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (AUTO | {"vd": RANGE}, r"vd\.step: auto is only for the vg of kind = .transfer."),
        (AUTO | {"vg": [RANGE]}, r"vg\.step: auto is only .* single range"),
        ({"kind": "output", "vd": RANGE, "vg": 1}, r"vd\.step: auto is only"),
        ({"kind": "split_cv", "vg": RANGE}, r"vg\.step: auto is only"),
        ({"kind": "iv", "force": {"vg": RANGE}, "read": "id"}, r"vg\.step: auto is only"),
        (AUTO | {"sweep": "instrument", "integration": 1}, 'vg.step: auto needs sweep = "host"'),
        (AUTO | {"vg": RANGE | {"points": 9}}, "vg.step: auto chooses the points"),
        (AUTO | {"vg": RANGE | {"stop": 0}}, "vg.stop: too near the start"),
        (AUTO | {"vg": {"stop": 1, "step": "auto"}}, "vg.start: missing"),
        (AUTO | {"vg": RANGE | {"stop": 2}}, "device.limits.vg"),
    ],
)
def test_where_auto_is_refused(measure, message):
    with pytest.raises(InputError, match=message):
        parse_plan(Document("recipe.toml", recipe(measure)))
