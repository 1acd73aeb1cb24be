"""One artefact in a curve leaves its results right, or warned."""

import numpy as np
import pytest
from pytest import approx

import fetrig
from tests.analysis.artefacts import campaign
from tests.analysis.transistors import Transistor, noisy, results_of, warned

PLAIN = Transistor()
VG = np.linspace(-0.3, 1.8, 211)
IDS = noisy(PLAIN.current(VG, 0.05), 1e-4, 2e-13, 0)
HEADLINE = ("vth_lin", "vth_cc", "vth_dgm", "vth_y", "ss", "gm_max")


def read(ids, ig=None, **options):
    columns = {"vg": VG, "id": ids} | ({} if ig is None else {"ig": ig})
    return results_of(PLAIN.sweep("transfer", columns, {"vd": 0.05}), **options)


def values(found):
    return [found[name].value for name in HEADLINE]


def test_few_results_are_wrong_in_silence_and_few_clean_ones_are_warned():
    tally = campaign(seed=0, count=120)

    def count(clean, *verdicts):
        return sum(n for (a, _, v), n in tally.items() if (a == "clean") == clean and v in verdicts)

    assert count(False, "wrong") < 0.01 * 720
    assert count(False, "right") > 0.7 * 720  # warning about everything is no way to pass
    assert count(True, "right") >= 0.95 * 720


@pytest.mark.parametrize(
    ("points", "factor"), [(slice(150, 151), 0), (slice(150, 153), 1.5), (slice(150, None), 1.02)]
)
def test_a_glitch_is_mended_and_only_results_that_rest_on_it_say_so(points, factor):
    ids = IDS.copy()
    ids[points] *= factor
    found = read(ids)
    assert values(found) == approx(values(read(IDS)), rel=0.003)
    assert [name for name in HEADLINE if "glitch" in found[name].warning_codes] == ["vth_y"]
    assert found["ion"].value == ids[-1] and not found["ion"].warnings


def test_a_dead_last_reading_is_not_the_on_current():
    ion = read(np.append(IDS[:-1], 0.0))["ion"]
    assert ion.value == IDS[-2] and ion.warning_codes == ("glitch",)


@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
def test_a_leak_that_flows_while_off_is_given_back_by_the_share_seen_there(share):
    ig = 2e-5 * VG
    ids = IDS - share * ig
    found = read(ids, ig)
    assert found["vth_y"].value == approx(PLAIN.vt, abs=2e-3)
    assert warned(found["vth_y"], f"{share:.0%} of the gate") == bool(share)
    assert found["ion"].value == ids[-1] and not found["ion"].warnings


def test_a_leak_that_comes_with_the_channel_is_added_only_if_the_drain_loses_it():
    ig = 4e-5 * np.maximum(VG - 0.5, 0) ** 3
    for ids, words, wrong in ((IDS, "not corrected", "on"), (IDS - ig / 2, "is added", "off")):
        theta1 = read(ids, ig)["theta1"]
        assert theta1.value == approx(PLAIN.theta1, rel=0.02) and warned(theta1, words)
        assert read(ids, ig, gate_correction=wrong)["theta1"].value != approx(theta1.value, rel=0.2)


@pytest.mark.parametrize(
    ("file", "name", "value", "tolerance"),
    [
        ("loop_from_zero.csv", "ss", 0.3, 0.045),
        ("gate_leaks_to_source.csv", "ion", 5e-8, 1e-9),
        ("gate_leaks_to_source.csv", "vth_lin", -0.082, 0.3),
        ("dead_device_with_leak.csv", "ion", 5e-5, 1e-6),
        ("range_step.csv", "vth_lin", 0.434, 0.015),
        ("range_step.csv", "vth_dgm", 0.470, 0.03),
        ("one_dead_reading.csv", "vth_lin", 0.434, 0.015),
        ("one_dead_reading.csv", "vth_dgm", 0.470, 0.03),
        ("drift_bump_in_gm.csv", "vth_dgm", 0.1, 0.08),
    ],
)
def test_awkward_curves_give_the_right_value(reference_data, file, name, value, tolerance):
    results = fetrig.extract(reference_data / "awkward" / file, polarity="n")
    assert [r.value for r in results if r.name == name] == approx([value], abs=tolerance)


def test_a_drift_that_makes_the_peak_of_gm_brings_a_warning(reference_data):
    results = fetrig.extract(reference_data / "awkward" / "drift_bump_in_gm.csv", polarity="n")
    (vth,) = (result for result in results if result.name == "vth_lin")
    assert vth.value == approx(0.049, abs=0.05) or vth.warnings
