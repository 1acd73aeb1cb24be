import gc
import subprocess
import sys
import weakref
from dataclasses import replace

import numpy as np
import pytest

from fetrig.analysis.extraction import Options, extract
from fetrig.app import views
from fetrig.data.errors import InputError
from fetrig.data.sweep import Flag
from tests.app.runs import DEVICE, drain_current, sweep, transfer


def labels(plot):
    return [series.label for series in plot.legend]


def named(results, name):
    return next(result for result in results if result.name == name)


@pytest.fixture(scope="module")
def cooled():
    sweeps = [
        transfer(number, T=kelvin, vth=0.45 + (300 - kelvin) * 5e-4)
        for number, kelvin in enumerate((300.0, 200.0, 77.0), start=1)
    ]
    return sweeps, extract(sweeps)


@pytest.fixture(scope="module")
def p_double():
    vg = np.concatenate([np.linspace(-0.1, 1.3, 71), np.linspace(1.3, -0.1, 71)])
    columns = {"vg": -vg, "id": -drain_current(vg)}
    return sweep("transfer", columns, device=replace(DEVICE, polarity="p"), at={"vd": -0.05})


def test_views_import_no_graphics_library():
    code = "import sys, fetrig.app.views; sys.exit(bool({'PyQt6', 'matplotlib'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_p_channel_double_sweep_is_whole_on_a_log_axis(p_double):
    plot = views.build("transfer-log", [p_double])
    (series,) = plot.series
    assert plot.y.log and not series.rising
    np.testing.assert_array_equal(series.x, p_double.columns["vg"])
    np.testing.assert_array_equal(series.y, -p_double.columns["id"])


def test_the_lines_on_a_p_channel_curve_meet_its_results(p_double):
    results = extract([p_double])
    _, tangent = views.build("transfer", [p_double], results).series
    assert tangent.y[0] == 0
    assert tangent.x[0] + 0.025 == pytest.approx(named(results, "vth_lin").value)
    _, level, swing = views.build("transfer-log", [p_double], results).series
    assert (level.x[0], level.y[0]) == pytest.approx((0.1, 1e-6))
    assert level.x[1] == named(results, "vth_cc").value
    slope = np.diff(swing.x) / np.diff(np.log10(swing.y))
    assert -slope[0] == pytest.approx(named(results, "ss").value)


def test_gm_and_y_follow_the_model(p_double):
    gm, y = (views.build(name, [p_double]).series[0] for name in ("gm", "y-function"))
    on = gm.x < -0.9
    overdrive = -gm.x[on] - 0.45
    np.testing.assert_allclose(gm.y[on], 1e-4 / (1 + 0.3 * overdrive) ** 2, rtol=0.01)
    np.testing.assert_allclose(y.y[on], 0.01 * overdrive, rtol=0.01)


def test_a_spectrum_keeps_five_decades_and_its_floor():
    f = np.concatenate([[0], np.logspace(0, 5, 501)])
    flags = np.zeros(502, np.int64)
    flags[[7, 400]] = Flag.MAINS, Flag.BELOW_FLOOR
    columns = {"f": f, "sid": 1e-18 / (f + 1), "sid_floor": np.full(502, 1e-24)}
    plot = views.build("spectra", [sweep("noise", columns, flags=flags)])
    floor, spectrum = plot.series
    assert (plot.x.log, plot.y.text, floor.style) == (True, "SId (A²/Hz)", "floor")
    assert np.isnan(spectrum.x[0]) and (spectrum.x[1], spectrum.x[-1]) == (1, 1e5)
    assert spectrum.flagged.tolist() == [7]


def test_cold_is_blue_and_warm_is_red(cooled):
    plot = views.build("transfer", cooled[0])
    cold, _, warm = (bytes.fromhex(series.colour[1:]) for series in plot.legend)
    assert labels(plot) == ["77 K", "200 K", "300 K"]
    assert cold[2] > 2 * cold[0] and warm[0] > 2 * warm[2]
    assert plot.caption == "D1, n-channel, W 10 µm, L 1 µm, Vd 50 mV"


def test_scatter_in_temperature_is_no_difference():
    sweeps = [transfer(1, T=77.04), transfer(2, T=77.06, vd=1.0)]
    assert labels(views.build("transfer", sweeps)) == ["Vd 50 mV", "Vd 1 V"]


@pytest.mark.parametrize("varied", ["T", "vb"])
def test_hundreds_of_curves_have_a_short_legend_and_colours_for_white_and_dark(varied):
    sweeps = [transfer(n, points=5, vd=0.05 + n % 2, **{varied: 10.0 + n // 2}) for n in range(400)]
    plot = views.build("transfer", sweeps)
    assert len(set(labels(plot))) == len(labels(plot)) == 8
    assert "Vd 50 mV and 1.05 V" in plot.caption
    for colour in {series.colour for series in plot.series}:
        channels = (np.frombuffer(bytes.fromhex(colour[1:]), np.uint8) / 255 + 0.055) / 1.055
        luminance = channels**2.4 @ (0.2126, 0.7152, 0.0722)
        assert 1.05 / (luminance + 0.05) > 2.9 and (luminance + 0.05) / 0.065 > 3


def test_a_view_copies_no_points_and_keeps_no_sweep_alive():
    curve = transfer()
    plot = views.build("transfer-log", [curve])
    assert plot.series[0].y is curve.columns["id"]
    assert views.build("gm", [curve]).series[0].y is views.build("gm", [curve]).series[0].y
    gone = weakref.ref(curve)
    del curve, plot
    gc.collect()
    assert gone() is None


@pytest.mark.parametrize("values", [[], [1e-9], [0.0, -1e-9], [np.nan] * 6, [1e-9, np.inf, np.nan]])
def test_every_view_of_a_scrap_has_series_or_a_reason(values):
    x = np.arange(len(values))
    columns = {"vg": x, "vd": x, "f": x, "t": x, "id": values, "cgc": values, "sid": values}
    scraps = [sweep(kind, columns) for kind in ("transfer", "output", "cv", "noise", "trace")]
    for name in (*views.VIEWS, "ss-vs-T", "ss_vs_id"):
        plot = views.build(name, scraps)
        assert bool(plot.series) != bool(plot.reason)
        assert np.isfinite(plot.y.factor)
        assert not (plot.y.log and any(np.any(series.y <= 0) for series in plot.series))


def test_an_excluded_sweep_is_counted_and_not_drawn():
    kept, dropped = transfer(1), transfer(2, excluded=True)
    plot = views.build("transfer", [kept, dropped])
    assert [series.sweep for series in plot.series] == [kept]
    assert plot.caption.endswith("1 excluded")
    assert "excluded" in views.build("transfer", [dropped]).reason


def test_a_parameter_against_temperature_is_in_the_fields_units(cooled):
    plot = views.build("mu0-vs-T", *cooled)
    (series,) = plot.series
    assert (plot.y.text, series.x.tolist()) == ("µ0 (cm²/Vs)", [77, 200, 300])
    np.testing.assert_allclose(series.y * plot.y.factor, 2e-4 / DEVICE.cox * 1e4, rtol=0.02)
    assert [result.at["T"] for result in series.results] == [77, 200, 300]
    assert {plot.x.label for plot in views.trends(cooled[1])} == {"T"}


def test_temperature_is_drawn_at_both_ends_of_each_sweep_and_traces_from_their_own_start():
    def timed(t, kelvin):
        settings = {"T_start": kelvin, "T_end": kelvin - 0.5}
        return sweep("trace", {"t": t, "id": [1, 1]}, settings=settings)

    traces = [timed([600, 660], 80.0), timed([1200, 1260], 70.0)]
    plot = views.build("temperature", traces)
    assert (plot.series[0].x * plot.x.factor).tolist() == [10, 11, 20, 21]
    assert (plot.x.unit, plot.series[0].y.tolist()) == ("min", [80, 79.5, 70, 69.5])
    assert [series.x.tolist() for series in views.build("traces", traces).series] == [[0, 60]] * 2
    assert views.available(traces) == ["traces", "temperature"]
    assert views.available(traces[:1]) == ["traces"]


def test_a_window_dragged_on_a_scaled_axis_comes_back_in_si():
    lengths = (1e-6, 2e-6, 4e-6, 8e-6)
    vg = np.linspace(-0.1, 1.3, 71)
    sweeps = [
        sweep(
            "transfer",
            {"vg": vg, "id": 0.05 / (100 + 0.05 / drain_current(vg, beta=2e-9 / length))},
            number=number,
            device=replace(DEVICE, name=None, L=length),
            at={"vd": 0.05, "T": 300.0},
        )
        for number, length in enumerate(lengths, start=1)
    ]
    plot = views.fit_plot(named(extract(sweeps), "rsd_tlm"), sweeps)
    assert plot.x.unit == "µm"
    assert plot.window.high * plot.x.factor == pytest.approx(8)
    dragged = {plot.window.name: (0.5 / plot.x.factor, 5 / plot.x.factor)}
    assert len(named(extract(sweeps, Options(dragged)), "rsd_tlm").sweeps) == 3


def test_a_refusal_shows_its_reason():
    refused = named(extract([transfer(vd=1.2)]), "vth_lin")
    assert views.fit_plot(refused).reason == refused.warnings[0]


@pytest.mark.parametrize(
    ("name", "hint"), [("tranfer", "'transfer'"), ("ss", "ss-vs-T"), ("mu00-vs-L", "'mu0'")]
)
def test_an_unknown_view_suggests_one(name, hint):
    with pytest.raises(InputError, match=hint):
        views.build(name, [])


def test_a_fit_does_not_hide_that_its_result_has_a_warning(cooled):
    sound = named(cooled[1], "vth_y")
    assert "warning" not in views.fit_plot(sound).caption
    assert "warning" in views.fit_plot(replace(sound, warnings=("doubtful",))).caption


@pytest.mark.parametrize(("view", "name"), [("transfer", "vth_lin"), ("transfer-log", "ss")])
def test_a_tangent_is_drawn_on_until_it_stands_clear_of_its_curve(view, name, p_double):
    results = extract([p_double])
    plot = views.build(view, [p_double], results)
    (line,) = (s for s in plot.series if s.results and s.results[0].name == name)
    assert line.y[-1] == pytest.approx(np.abs(p_double.columns["id"]).max())
    assert line.y[-1] > 1.1 * drain_current(-line.x[-1])
    x, y = named(results, name).fit.line
    shape = np.log if plot.y.log else np.asarray
    assert np.polyfit(line.x, shape(line.y), 1) == pytest.approx(np.polyfit(x, shape(y), 1))


def test_no_floor_is_drawn_over_a_spectrum():
    f = np.geomspace(1, 1e3, 30)
    columns = {"f": f, "sid": 1e-20 / f, "sid_floor": np.full(30, 1e-23)}
    plot = views.build("spectra", [sweep("noise", columns, number=n, at={"vg": n}) for n in (1, 2)])
    assert [series.style for series in plot.series] == ["floor", "floor", "line", "line"]
    assert labels(plot)[-1] == "floor"


def test_many_swings_are_drawn_at_the_lowest_drain_bias_only():
    conditions = [(kelvin, vd) for kelvin in (300.0, 250.0, 200.0) for vd in (0.05, 0.1)]
    sweeps = [transfer(n, T=kelvin, vd=vd) for n, (kelvin, vd) in enumerate(conditions, 1)]
    plot = views.build("transfer-log", sweeps, extract(sweeps))
    assert {s.sweep.at["vd"] for s in plot.series if s.style == "fit"} == {0.05}


def test_a_curve_that_a_view_cannot_take_is_counted_with_the_reason():
    plot = views.build("y-function", [transfer(1), transfer(2, vd=1.0)])
    assert plot.caption.endswith("1 not drawn: the Y-function needs a low Vd")


def test_the_y_function_is_drawn_beyond_its_window(p_double):
    plot = views.fit_plot(named(extract([p_double]), "vth_y"), [p_double])
    whole, points, _ = plot.series
    assert whole.x.max() > plot.window.high + 0.5
    np.testing.assert_allclose(np.interp(-points.x, -whole.x, whole.y), points.y, rtol=0.01)


def test_a_current_that_is_read_off_is_shown_on_its_curve(p_double):
    result = named(extract([p_double]), "ion")
    curve, level = views.fit_plot(result, [p_double]).series
    assert curve.sweep is p_double and level.y.tolist() == [result.value] * 2
