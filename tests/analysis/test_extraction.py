from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from fetrig.analysis.extraction import Options, extract
from fetrig.analysis.iv import transfer
from fetrig.analysis.numerics.fitting import fit_line
from fetrig.analysis.numerics.peaks import capacitance_peaks
from fetrig.analysis.numerics.smoothing import derivative, point_noise
from fetrig.analysis.pipeline.grouping import Catalog, cv_with_iv
from fetrig.data.device import Device
from fetrig.data.sweep import Sweep
from tests.analysis.transistors import Transistor, refusal, results_of, warned

VG = np.linspace(-0.3, 1.8, 43)


def curve(vd=0.05, **facts):
    fields = {name: facts.pop(name) for name in ("source", "id", "at") if name in facts}
    return Transistor(**facts).transfer(VG, vd, **fields)


def count(name, *sweeps, **options):
    """How many results have this name. Each must have a number."""
    found = [result for result in extract(sweeps, Options(**options)) if result.name == name]
    assert [result.warnings for result in found if result.value is None] == []
    return len(found)


def test_excluded_and_screening_sweeps_give_nothing():
    sweep = curve()
    others = [replace(sweep, excluded=True), *(replace(sweep, kind=k) for k in ("screen", "other"))]
    assert extract(others) == [] and count("vth_y", sweep, *others) == 1


def test_a_method_that_crashes_hides_no_other(monkeypatch):
    monkeypatch.setattr(transfer, "vth_max_gm", lambda *_, **__: 1 / 0)
    found = {result.name: result for result in extract([curve()])}
    assert "ZeroDivisionError" in refusal(found["vth_lin"])
    assert found["vth_y"].value == approx(0.45, abs=0.01)


@pytest.mark.parametrize("polarity", ["n", "p"])
def test_an_unknown_polarity_is_inferred_with_a_warning(polarity):
    device = Transistor(polarity=polarity)
    sweeps = [device.transfer(VG), device.transfer(VG, 0.0), device.output(1.2)]
    results = extract(replace(s, device=replace(s.device, polarity=None)) for s in sweeps)
    assert {result.device.polarity for result in results} == {polarity}
    said = [r.name for r in results if r.value is not None and warned(r, "--polarity")]
    assert said == ["ion", "ron"]
    vth = next(result.value for result in results if result.name == "vth_y")
    assert vth == approx(0.45 if polarity == "n" else -0.45, abs=0.01)


def test_a_file_of_current_magnitudes_gives_the_same_results():
    signed = curve(polarity="p", vt=0.2)
    unsigned = replace(signed, columns={**signed.columns, "id": np.abs(signed.columns["id"])})
    beta = results_of(signed)["beta"].value
    assert beta > 0 and results_of(unsigned)["beta"].value == approx(beta)


def test_conditions_that_differ_only_by_scatter_are_the_same():
    short = curve(L=2e-7, at={"vd": 0.04999, "T": 299.98})
    long = curve(at={"vd": 0.05002, "vb": -3e-5, "T": 300.15})
    assert count("rsd_tlm", short, long) == 1
    assert count("rsd_tlm", short, curve(T=250)) == 0
    assert count("dvth_dt", curve(T=77.02), curve(T=77.1)) == 0
    assert count("dvth_dt", curve(T=4.2), curve(T=5.0)) == 1


def test_a_device_is_its_name_where_given_with_its_polarity_and_size():
    low = curve(name="A")
    assert count("dibl", low, curve(1.0)) == 1
    for other in ({"name": "B"}, {"W": 2e-5}, {"polarity": "p"}, {"T": 77}):
        assert count("dibl", low, curve(1.0, **other)) == 0


def test_group_by_overrides_what_makes_a_device():
    named = curve(name="A"), curve(1.0, name="B")
    assert count("dibl", *named, group_by=("W", "L")) == 1
    filed = curve(source="x/a.csv"), curve(1.0, source="y/a.csv"), curve(L=2e-7, source="z/b.csv")
    assert (count("dibl", *filed), count("rsd_tlm", *filed)) == (1, 1)
    assert count("dibl", *filed, group_by=("L", "file")) == 0
    assert count("rsd_tlm", *filed, group_by=("L", "folder")) == 0


def test_files_that_repeat_a_bias_series_are_not_mixed():
    sweeps = [curve(vd, source=source) for source in "ab" for vd in (0.05, 1.0)]
    assert [r.sources for r in extract(sweeps) if r.name == "dibl"] == [("a",), ("b",)]
    assert count("dibl", *sweeps) == 2


def test_cv_goes_with_the_iv_of_its_length_unless_paired_otherwise():
    def pairs(**options):
        groups = cv_with_iv(Catalog([*ivs, cv], Options(**options)))
        return [[sweep.source for sweep in group.sweeps] for group in groups]

    ivs = [curve(source="long.csv"), curve(L=2e-7, source="short.csv")]
    cv = replace(curve(W=1e-3, source="cv.csv"), kind="cv")
    assert pairs() == [["long.csv", "cv.csv"]]
    assert ["short.csv", "cv.csv"] in pairs(pair=(("cv.csv", "sh*"),))


def test_progress_counts_up_to_the_whole():
    calls = []
    extract([curve()], Options(progress=lambda *call: calls.append(call)))
    assert calls == [(done, len(calls)) for done in range(1, len(calls) + 1)] != []


@st.composite
def odd_sweeps(draw):
    device = Transistor(
        vt=draw(st.floats(-1, 2)),
        rsd=draw(st.sampled_from([0, 1e2, 1e7])),
        T=draw(st.sampled_from([4, 300])),
        L=draw(st.sampled_from([1e-7, 1e-6])),
    )
    ends = draw(st.tuples(st.floats(-1, 3), st.floats(-1, 3)))
    axis = np.linspace(*np.round(ends, 2), draw(st.sampled_from([0, 1, 3, 6, 12, 60])))
    noise = {"noise": draw(st.sampled_from([0, 0.1])), "floor": draw(st.sampled_from([0, 1e-6]))}
    if draw(st.booleans()):
        sweep = device.transfer(axis, draw(st.sampled_from([0, 0.01, 0.05, 1])), **noise)
    else:
        sweep = device.output(draw(st.floats(0, 2)), axis, **noise)
    return replace(sweep, at={}, device=Device()) if draw(st.integers(0, 4)) == 0 else sweep


@pytest.mark.filterwarnings("error")
@settings(max_examples=60)
@given(st.lists(odd_sweeps(), min_size=1, max_size=4))
def test_any_sweeps_give_a_finite_number_a_curve_or_a_reason(sweeps):
    for result in extract(sweeps):
        assert not warned(result, "method failed")
        if result.value is None:
            assert result.curve is not None or result.warnings
        else:
            assert np.isfinite([result.value, result.stderr or 0, *(result.window or ())]).all()


def test_a_line_has_the_textbook_errors():
    x = np.linspace(1, 2, 12)
    y = 3 * x - 2 + 0.01 * (-1) ** np.arange(12)
    line = fit_line(x, y)
    values, covariance = np.polyfit(x, y, 1, cov=True)
    assert (line.slope, line.intercept) == approx(values)
    assert (line.slope_stderr, line.intercept_stderr) == approx(np.sqrt(np.diag(covariance)))


def test_only_noisy_data_is_smoothed_and_its_peak_stays_in_place():
    generator = np.random.default_rng(0)
    x = np.linspace(-3, 3, 300) + generator.uniform(-0.004, 0.004, 300)
    assert derivative(x, np.tanh(x)).reach == 1
    y = np.tanh(x - 0.4) + generator.normal(0, 0.01, 300)
    assert np.median(point_noise(x, y)) == approx(0.01, rel=0.2)
    peaks = capacitance_peaks(x, y)
    assert (peaks.first().value, peaks.first().fit.line[1][1]) == approx((0.4, 1.0), abs=0.06)
    assert peaks.second() is None


def test_a_missing_cox_comes_from_the_nearest_trustworthy_cv():
    def cv(length, cox, floor, source):
        vg = np.linspace(-0.5, 1.8, 116)
        cgc = 1e-3 * length * cox * (floor + 1 / (1 + np.exp(-(vg - 0.45) / 0.03)))
        columns, flags = {"vg": vg, "cgc": cgc}, np.zeros(len(vg), dtype=np.int64)
        return Sweep(1, "cv", Device(None, "n", 1e-3, length), {"T": 300}, columns, flags, source)

    iv = replace(curve(source="iv"), device=Device(None, "n", 1e-5, 1e-6))
    paired, long = cv(1e-6, 0.014, 0.05, "paired"), cv(1e-5, 0.010, 0.01, "long")
    wrong_area = cv(1e-6, 0.28, 0.05, "wrong_area")
    mu0 = results_of(iv, long, paired)["mu0"]
    assert mu0.value == approx(0.03, rel=0.02) and not mu0.warnings
    mu0 = results_of(iv, long, wrong_area)["mu0"]
    assert mu0.value == approx(0.042, rel=0.02) and warned(mu0, "another device")
    mu0 = results_of(iv, long, wrong_area, pair=(("wrong_area", "iv"),))["mu0"]
    assert mu0.value == approx(0.0015, rel=0.02) and warned(mu0, "Cox: ")
