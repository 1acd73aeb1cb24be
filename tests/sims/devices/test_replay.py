from dataclasses import replace

import numpy as np
import pytest

from fetrig.data.errors import InputError
from fetrig.data.sweep import Flag
from fetrig.sims.devices.model import NoData, Terminals
from fetrig.sims.devices.replay import Replay, device_sweeps
from tests.sims.devices.measure import (
    amps,
    farads,
    gate_at,
    made,
    output,
    split_cv,
    steps,
    sweep,
    transfer,
)

TRUTH, DEVICE = made("inversion")
COARSE, FINE = steps(0, 1.3, 0.05), steps(0, 1.3, 0.01)


def close(expected, rel):
    return pytest.approx(expected, rel=rel, abs=1e-24)


def known(replay, vg, vd, vb=0.0, kelvin=300.0):
    try:
        replay.require_known(Terminals(vg, vd, 0.0, vb), kelvin)
    except NoData:
        return False
    return True


@pytest.fixture(scope="module")
def family():
    biases = [(vd, vb) for vd in (0.05, 0.6, 1.2) for vb in (0.0, -5.0)]
    return Replay([transfer(TRUTH, DEVICE, COARSE, *bias) for bias in biases], "chip.mdm")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("direction", [1, -1])
def test_it_is_exact_at_measured_points_and_smooth_between(sign, direction):
    truth, device = made("inversion", polarity="n" if sign > 0 else "p")
    measured = transfer(truth, device, sign * COARSE[::direction], sign * 0.05)
    replay = Replay([measured], "a")
    vg = measured.columns["vg"]
    assert amps(replay, vg, sign * 0.05) == close(measured.columns["id"], 1e-9)
    assert amps(replay, vg, sign * 0.05, terminal="gate") == close(measured.columns["ig"], 1e-9)
    ids, true = (amps(model, sign * FINE, sign * 0.05) for model in (replay, truth))
    assert ids == close(true, 0.01)
    assert np.diff(ids) == close(np.diff(true), 0.03)
    assert (replay.device, replay.kelvin) == (device, 300)


def test_a_steep_cold_curve_with_a_noisy_floor_never_overshoots():
    noise = np.random.default_rng(1).normal(0, 1e-12, len(COARSE))
    ids = amps(TRUTH, COARSE, 0.05, kelvin=4) + noise
    replay = Replay([sweep("transfer", DEVICE, {"vd": 0.05}, vg=COARSE, id=ids)], "a")
    between = amps(replay, COARSE[:-1] + np.c_[[0.01, 0.025, 0.04]], 0.05)
    assert ((between - ids[:-1]) * (ids[1:] - between) >= 0).all()


@pytest.mark.parametrize("vd", [0.1, 0.3, 0.9])
def test_it_interpolates_between_drain_and_body_biases(family, vd):
    vg = FINE[10:]
    assert known(family, 1.0, vd, -2.0)
    assert amps(family, vg, vd, -2.0) == close(amps(TRUTH, vg, vd, -2.0), 0.15)


def test_it_interpolates_between_temperatures():
    replay = Replay([transfer(TRUTH, DEVICE, COARSE, 0.05, kelvin=k) for k in (300, 250)], "a")
    vg = FINE[30:]
    assert amps(replay, vg, 0.05, kelvin=275) == close(amps(TRUTH, vg, 0.05, kelvin=275), 0.1)
    assert replay.kelvin == 300


def test_one_temperature_answers_nearby_and_none_answers_anywhere(family):
    assert known(family, 1.0, 0.05, kelvin=296)
    with pytest.raises(NoData, match=r"T = 77 K: .* only T = 300 K"):
        family.require_known(Terminals(1.0, 0.05, 0, 0), 77)
    bare = Replay([replace(transfer(TRUTH, DEVICE, COARSE, 0.05), at={"vd": 0.05})], "a")
    assert bare.kelvin is None
    assert known(bare, 1.0, 0.05, kelvin=4)
    assert not known(bare, 1.0, 0.05, vb=1.0)


def test_a_stored_runs_jitter_in_temperature_and_bias_is_one_condition():
    biases = [(0.0499938, 77.02), (1.00002, 76.95)]
    replay = Replay([transfer(TRUTH, DEVICE, COARSE, vd, kelvin=k) for vd, k in biases], "a")
    assert all(known(replay, 1.3, vd, kelvin=77) for vd in (0.05, 0.5, 1.0))


@pytest.mark.parametrize(
    ("volts", "message"),
    [
        (Terminals(1.4, 0.05, 0, 0), r"chip.mdm .*Vg = 1.4 V.*Vg from 0 V to 1.3 V"),
        (Terminals(1.0, 0.02, 0, 0), r"Vd = 20 mV.*Vd from 50 mV to 1.2 V"),
        (Terminals(1.0, 0.0, 0, 0), r"Vd = 0 V.*Vd from 50 mV"),
        (Terminals(1.0, -0.05, 0, 0), r"Vd = -50 mV.*Vd from 50 mV"),
        (Terminals(1.0, 0.6, 0, 1.0), r"Vb = 1 V.*Vb from -5 V to 0 V"),
    ],
)
def test_a_reading_outside_is_refused_with_the_bias_and_the_range(family, volts, message):
    with pytest.raises(NoData, match=message):
        family.require_known(volts, 300)


def test_a_ramp_may_pass_outside(family):
    edge = float(amps(family, 1.3, 0.05))
    assert amps(family, 200, [-9, 0, 0.025, 0.05]) == close([-edge, 0, edge / 2, edge], 1e-9)
    assert amps(family, 1.3, 50) == amps(family, 1.3, 1.2)
    assert sum(family.currents(Terminals(9, 9, 3, -70), 4)) == pytest.approx(0, abs=1e-18)


def test_biases_count_from_the_source(family):
    lifted = family.currents(Terminals(2.0, 1.6, 1.0, 1.0), 300)
    assert lifted.drain == close(amps(family, 1.0, 0.6), 1e-9)


def test_flagged_points_are_left_out():
    measured = transfer(TRUTH, DEVICE, COARSE, 0.05)
    measured.columns["id"][[15, -2, -1]] = 1.0, np.nan, 1e-3
    measured.flags[[15, -2, -1]] = Flag.INVALID, Flag.OVERFLOW, Flag.COMPLIANCE
    replay = Replay([measured], "a")
    assert amps(replay, 0.75, 0.05) == close(amps(TRUTH, 0.75, 0.05), 0.01)
    assert known(replay, 1.2, 0.05)
    assert not known(replay, 1.25, 0.05)


def test_a_double_sweep_replays_its_first_leg():
    up = amps(TRUTH, COARSE, 0.05)
    vg, ids = np.r_[COARSE, COARSE[::-1]], np.r_[up, up[::-1] / 2]
    replay = Replay([sweep("transfer", DEVICE, {"vd": 0.05}, vg=vg, id=ids)], "a")
    assert amps(replay, COARSE, 0.05) == close(up, 1e-9)


def test_a_sweep_taken_again_replaces_the_excluded_and_the_unfinished():
    good = transfer(TRUTH, DEVICE, COARSE, 0.05)
    bad = replace(good, id=0, columns={"vg": COARSE, "id": 2 * good.columns["id"]})
    replay = Replay([replace(bad, excluded=True), replace(bad, complete=False), good], "a")
    assert amps(replay, 1.0, 0.05) == close(amps(TRUTH, 1.0, 0.05), 1e-9)


def test_output_curves_reach_zero_drain_bias_and_interpolate_in_gate_bias():
    vd = steps(0, 1, 0.05)
    replay = Replay([output(TRUTH, DEVICE, vg, vd) for vg in (0.6, 0.9, 1.2)], "a")
    assert known(replay, 0.9, 0.0)
    assert not known(replay, 0.5, 0.5)
    assert amps(replay, 0.9, FINE[1:100]) == close(amps(TRUTH, 0.9, FINE[1:100]), 0.01)
    assert amps(replay, 1.05, vd[1:]) == close(amps(TRUTH, 1.05, vd[1:]), 0.06)


def test_transfer_and_output_curves_together_are_exact_on_both_and_smooth_between():
    vd = steps(0, 1, 0.02)
    sweeps = [transfer(TRUTH, DEVICE, COARSE, each) for each in (0.05, 1.0)]
    replay = Replay(sweeps + [output(TRUTH, DEVICE, vg, vd) for vg in (0.62, 0.9, 1.2)], "a")
    assert amps(replay, 0.62, vd) == close(amps(TRUTH, 0.62, vd), 1e-9)
    assert amps(replay, COARSE, 0.05) == close(amps(TRUTH, COARSE, 0.05), 1e-9)
    vg = FINE[62:121]
    assert np.diff(amps(replay, vg, 0.3)) == close(np.diff(amps(TRUTH, vg, 0.3)), 0.2)


def test_capacitance_is_replayed_at_its_frequency_only():
    replay = Replay([split_cv(TRUTH, DEVICE, steps(0, 1.3, 0.02))], "cv.csv")
    assert farads(replay, FINE) == close(farads(TRUTH, FINE), 0.01)
    with pytest.raises(NoData, match=r"cv.csv has no Cgc at .* only f = 500 kHz"):
        farads(replay, 1.0, hertz=1e6)
    with pytest.raises(NoData, match="no transfer or output sweep"):
        replay.require_known(Terminals(1, 0.05, 0, 0), 300)


def test_cgb_is_what_cgg_has_beyond_cgc():
    vg, ones = np.array([0.0, 1.0]), np.full(2, 1e-12)
    both = [sweep("cv", DEVICE, {}, vg=vg, cgc=ones), sweep("cv", DEVICE, {}, vg=vg, cgg=3 * ones)]
    assert farads(Replay(both, "a"), 0.5, part="body") == close(2e-12, 1e-9)


def test_each_part_is_refused_beyond_its_own_data():
    ones = np.full(2, 1e-12)
    cgc = sweep("cv", DEVICE, {}, vg=np.array([0.0, 2.0]), cgc=ones)
    for name in ("cgb", "cgg"):
        short = sweep("cv", DEVICE, {}, vg=np.array([0.0, 1.0]), **{name: 2 * ones})
        replay = Replay([cgc, short], "a")
        assert farads(replay, 1.5) == close(1e-12, 1e-9)
        with pytest.raises(NoData, match=f"no {name.capitalize()} at Vg = 1.5 V"):
            farads(replay, 1.5, part="body")


def test_currents_alone_give_no_capacitance(family):
    with pytest.raises(NoData, match="no Cgc sweep"):
        farads(family, 1.0)


def test_one_of_several_devices_is_chosen_by_name():
    sweeps = [transfer(TRUTH, replace(DEVICE, name=name), COARSE, 0.05) for name in ("L10", "L25")]
    assert device_sweeps(sweeps, "L25", "run") == sweeps[1:]
    assert device_sweeps(sweeps[:1], "D1", "run") == sweeps[:1]
    with pytest.raises(InputError, match=r"run has no device 'L250'.*'L25'"):
        device_sweeps(sweeps, "L250", "run")
    with pytest.raises(InputError, match=r"several devices \(L10, L25\)"):
        Replay(sweeps, "run")


def test_data_that_cannot_be_replayed_says_why():
    with pytest.raises(InputError, match="a has nothing to replay"):
        Replay([], "a")
    with pytest.raises(InputError, match="does not state vd"):
        Replay([replace(transfer(TRUTH, DEVICE, COARSE, 0.05), at={})], "a")


@pytest.mark.parametrize(
    ("kind", "sign", "vth_lin", "vth_cc"),
    [("nmos", 1, 0.48845, 0.40693), ("pmos", -1, 0.43731, 0.43957)],
)
def test_ihp_files_in_finer_steps_keep_their_values(reference_data, kind, sign, vth_lin, vth_cc):
    from fetrig.data.readers import read_file

    folder = reference_data / "measured" / "ihp-sg13g2"
    (path,) = folder.glob(f"SG13_{kind}~W10u0_L0u13_*~dc_idvg~300K.mdm")
    replay = Replay(read_file(path).sweeps, path.name)
    assert all(known(replay, sign * vg, sign * 0.05) for vg in FINE)
    ids = sign * amps(replay, sign * FINE, sign * 0.05)
    gm = np.gradient(ids, FINE)
    assert (FINE - ids / gm)[gm.argmax()] - 0.025 == pytest.approx(vth_lin, abs=0.02)
    assert gate_at(FINE, ids, 1e-7 * 10 / 0.13) == pytest.approx(vth_cc, abs=0.01)
    levels = np.geomspace(1e-9, 1e-6, 30)
    swing = min(gate_at(FINE, ids, 10 * each) - gate_at(FINE, ids, each) for each in levels)
    assert swing == pytest.approx(0.0781, abs=0.008)
