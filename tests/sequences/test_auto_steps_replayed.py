"""`step = "auto"` on real curves that are played back."""

import numpy as np
import pytest

from fetrig.app.simulation import read_file
from fetrig.data.messages import Code, has_code
from fetrig.sims.devices.replay import Replay
from tests.rehearsal import complete
from tests.sequences.test_auto_steps import (
    AUTO,
    RANGE,
    TOLERANCES,
    finely,
    read_at,
    rehearse,
    results,
)


def replay(folder, reference_data, pattern, **at):
    """A measured curve, its rehearsal, and what automatic steps make of it."""
    (path,) = (reference_data / "measured").glob(pattern)
    (real,) = (s for s in read_file(path).sweeps if at.items() <= s.at.items())
    start, stop = real.columns["vg"][[0, -1]].round(3).tolist()
    biases = {name: real.at[name] for name in ("vd", "vb")}
    rehearsal, run = rehearse(
        folder,
        AUTO | biases | {"vg": RANGE | {"start": start, "stop": stop}},
        device={
            "polarity": real.device.polarity,
            "W": real.device.W or "1 um",
            "L": real.device.L or "0.5 um",
        },
        limits=dict.fromkeys(("vg", "vd", "vb"), (-1.8, 1.8)),
        temperature={"points": [real.at.get("T", 300)], "mode": "manual"},
        sim={"chip": lambda _: Replay([real], path.name)},
    )
    (curve,) = complete(run, "transfer")
    return real, rehearsal, curve


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("*8397_4_3_IDVG*-0.1_VB_0.0.csv", ["vth_lin", "vth_cc", "ss", "gm_max"]),
        pytest.param(
            "*8397_4_3_IDVG*VB_1.5.csv",
            ["vth_lin", "vth_cc", "ss", "gm_max"],
            marks=pytest.mark.slow,
        ),
        pytest.param("*8392_11_12_IDVG*", ["vth_cc", "ss"], marks=pytest.mark.slow),
    ],
)
def test_a_real_cold_curve_gives_the_results_of_1_mv(tmp_path, reference_data, pattern, names):
    _, rehearsal, curve = replay(tmp_path, reference_data, f"sky130-4k/{pattern}")
    found, wanted = results(curve), results(finely(rehearsal, curve))
    for name in names:
        assert found[name].value == pytest.approx(wanted[name].value, **TOLERANCES[name]), name
    assert found["ss"].warnings  # each of these curves has a shoulder


def test_the_hump_of_a_real_cold_curve_is_followed(tmp_path, reference_data):
    real, _, curve = replay(tmp_path, reference_data, "sky130-4k/*8397_4_3_IDVG*-0.1_VB_0.0.csv")
    on = real.columns["id"] < -2e-11
    logs = np.log(np.abs(curve.columns["id"]))
    followed = np.interp(-real.columns["vg"][on], -curve.columns["vg"], logs)
    assert followed == pytest.approx(np.log(-real.columns["id"][on]), abs=0.2)
    assert has_code(results(curve)["ss"].warnings, Code.AMBIGUOUS)


def test_a_bent_y_gives_one_mu0_at_any_steps_and_says_that_it_is_bent(tmp_path, reference_data):
    """The upper half of this Y is straight within the noise, and gives 6 % more."""
    _, rehearsal, curve = replay(tmp_path, reference_data, "ihp*/*pmos*L0u18*", vd=-0.05, vb=0)
    wanted = results(finely(rehearsal, curve))["mu0"]
    again = [read_at(curve.columns["vg"], rehearsal, curve, 2e-4, seed) for seed in range(5)]
    for sweep in (curve, *again, finely(rehearsal, curve, 7e-4)):
        found = results(sweep)["mu0"]
        assert found.value == pytest.approx(wanted.value, **TOLERANCES["mu0"])
        assert has_code(found.warnings, Code.Y_NOT_STRAIGHT)


def test_a_steepest_decade_just_above_the_floor_is_not_passed_over(tmp_path, reference_data):
    _, rehearsal, curve = replay(tmp_path, reference_data, "sky130-epfl/*pfet*Vd-0V05*")
    wanted = results(finely(rehearsal, curve))["ss"].value
    for seed in range(20):
        found = results(read_at(curve.columns["vg"], rehearsal, curve, 2e-4, seed))["ss"]
        assert found.value == pytest.approx(wanted, **TOLERANCES["ss"]) and not found.warnings


def test_a_swing_that_a_high_floor_pushes_up_the_curve_has_a_warning(tmp_path, reference_data):
    _, rehearsal, curve = replay(
        tmp_path, reference_data, "sky130/*8397_8_7_IDVG*", vd=-0.1, vb=0.9
    )
    found, wanted = results(curve)["ss"], results(finely(rehearsal, curve))["ss"]
    assert found.value == pytest.approx(wanted.value, **TOLERANCES["ss"]) or found.warnings
