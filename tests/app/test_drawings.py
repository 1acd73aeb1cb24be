"""Anything against anything: formulas, maps, boxes, legends and scales."""

import xml.etree.ElementTree as ET
from dataclasses import replace

import numpy as np
import pytest

import fetrig
from fetrig.analysis.extraction import extract
from fetrig.analysis.options import Options
from fetrig.app import figures, views
from fetrig.app.plotting import Page, plots_for
from fetrig.app.views import maps
from fetrig.data.errors import InputError
from fetrig.data.messages import Code
from fetrig.data.options import parse_options
from fetrig.data.result import Axis, Fit, Result
from fetrig.data.sweep import Flag
from tests.app.runs import DEVICE, drain_current, sweep, transfer, write_run


def draw(sweeps, results=(), **given):
    return views.plots_of(parse_options(views.Drawing, given), sweeps, results)


def data(plot):
    return [series for series in plot.series if len(series.x) and series.style != "floor"]


def labels(plot):
    return [series.label for series in plot.legend]


def number(name, value, of, unit="V", **more):
    return Result(name, value, unit, of.device, of.at, sweeps=((of.source, of.id),), **more)


@pytest.fixture(scope="module")
def cooled():
    conditions = [(kelvin, vd) for kelvin in (300.0, 200.0, 77.0) for vd in (0.05, 0.1)]
    sweeps = [
        transfer(n, T=kelvin, vd=vd, vth=0.45 + (300 - kelvin) * 5e-4)
        for n, (kelvin, vd) in enumerate(conditions, 1)
    ]
    return sweeps, extract(sweeps)


@pytest.fixture(scope="module")
def wafers():
    """Two samples of 3 by 2 dies with two devices each. One die of A is dead."""
    sweeps, results = [], []
    for sample, column, row, name in np.ndindex(2, 3, 2, 2):
        device = replace(DEVICE, sample="AB"[sample], die=(column - 1, row), name="ab"[name])
        sweeps.append(transfer(len(sweeps) + 1, device=device, points=5))
        vth = 0.4 + 0.1 * sample + 0.01 * column + 0.004 * row + 0.002 * name
        dead = (sample, column, row) == (0, 2, 1)
        warnings = (Code.DEAD("it is open"),) * dead
        results.append(number("vth_cc", None if dead else vth, sweeps[-1], warnings=warnings))
    return sweeps, results


@pytest.fixture(scope="module")
def back_gate_map():
    """Vb is swept and Vg is stepped, with Id = 2·Vg² + 3·Vb in µA."""
    vb = np.linspace(-2, 2, 9)
    return [
        sweep(
            "iv",
            {"vb": vb, "id": 1e-6 * (2 * vg**2 + 3 * vb)},
            number=n,
            at={"vg": vg, "vd": 0.05},
            swept="vb",
        )
        for n, vg in enumerate(np.linspace(0, 1, 11), 1)
    ]


def test_a_formula_of_columns_facts_and_results_has_its_unit_and_symbols(cooled):
    (plot,) = draw(*cooled, x="vg - vth_lin", y="abs(id)/W", color_by="T", style_by="vd")
    assert (plot.x.text, plot.y.text) == ("Vg − Vth lin (V)", "|Id|/W (µA/µm)")
    first = data(plot)[0]
    np.testing.assert_allclose(first.y, first.sweep.columns["id"] / 1e-5)
    vth = next(r.value for r in cooled[1] if r.name == "vth_lin" and r.sweeps == (("a.csv", 1),))
    np.testing.assert_allclose(first.x, first.sweep.columns["vg"] - vth)
    assert labels(plot) == ["77 K", "200 K", "300 K", "Vd 50 mV", "Vd 0.1 V"]
    looks = {(s.sweep.at["T"], s.sweep.at["vd"]): (s.colour, s.pattern) for s in data(plot)}
    assert len(set(looks.values())) == 6 and looks[77, 0.05][0] == looks[77, 0.1][0]
    assert looks[77, 0.1][1] == looks[300, 0.1][1] == 1


def test_panels_share_their_colours_and_take_scales_and_limits(cooled):
    given = {"y": "id", "yscale": "log", "ylim": "1nA:", "xlim": (0, 1)}
    low, high = draw(*cooled, panel_by="vd", color_by="T", **given)
    assert (low.title, high.title) == ("Vd 50 mV", "Vd 0.1 V")
    assert [s.colour for s in low.legend] == [s.colour for s in high.legend]
    assert (low.y.log, low.y.unit, low.y.limits, low.x.limits) == (True, "A", (1e-9, None), (0, 1))
    axes = figures.figure_of([low]).axes[0]
    assert axes.get_ylim()[0] == pytest.approx(1e-9) and axes.get_xlim() == (0, 1)


def test_y_follows_the_points_within_the_limits_of_x_in_a_unit_that_suits_them():
    (plot,) = draw([transfer()], y="id", xlim=":0.201")
    assert plot.y.unit == "nA" and plot.y.limits[1] == pytest.approx(
        1.05 * drain_current(0.2), 0.01
    )
    assert draw([transfer()], y="sqrt(id)/(W*L)")[0].y.unit.endswith("√A/m²")


def test_a_log_axis_shows_the_magnitude_of_a_negative_current_and_says_so():
    vg = np.linspace(0, 1, 20)
    negative = sweep("transfer", {"vg": -vg, "id": -drain_current(vg)})
    (plot,) = draw([negative], y="id", yscale="log")
    assert plot.y.label == "|Id|" and plot.series[0].y.tolist() == drain_current(vg).tolist()


def test_a_result_against_a_result_pairs_those_of_one_curve(cooled):
    (plot,) = draw(*cooled, x="vth_cc", y="ion")
    found = {(r.name, r.sweeps): r.value for r in cooled[1]}
    pairs = [(x, r) for s in data(plot) for x, r in zip(s.x, s.results, strict=True)]
    assert len(pairs) == 6 and all(x == found["vth_cc", r.sweeps] for x, r in pairs)


def test_a_tag_is_a_number_or_a_category_as_its_values_are():
    def tagged(values):
        devices = [replace(DEVICE, sample=f"W{v}", tags={"anneal": v}) for v in values]
        sweeps = [transfer(n, device=each, points=5) for n, each in enumerate(devices)]
        results = [number("vth_cc", 0.1 * n, each) for n, each in enumerate(sweeps)]
        return draw(sweeps, results, x="anneal", y="vth_cc")[0]

    (line,) = tagged(["450C", "300C"]).series
    assert (line.x.tolist(), line.y.tolist(), line.style) == ([300, 450], [0.1, 0], "joined")
    assert tagged(["wet", "dry"]).x.categories == ("dry", "wet")


def test_small_t_is_the_time_and_capital_t_the_temperature():
    sweeps = [transfer(n, T=300.0 - 100 * n, points=5) for n in (1, 2)]
    sweeps = [replace(s, columns={**s.columns, "t": 600.0 * s.id + np.arange(5)}) for s in sweeps]
    results = [number("vth_lin", 0.4 + 0.1 * each.id, each) for each in sweeps]
    timed, cooling = (views.build(f"vth_lin-vs-{key}", sweeps, results) for key in "tT")
    assert timed.x.text == "Time (min)" and sorted(s.x[0] for s in timed.series) == [600, 1200]
    assert cooling.series[0].x.tolist() == [100, 200]


def test_a_swing_has_its_thermal_limit_beside_it(cooled):
    line = views.build("ss-vs-T", *cooled).series[-1]
    assert line.label == "ln10·kT/q" and (line.x[0], line.x[-1]) == (77, 300)
    assert line.y[-1] == pytest.approx(0.05953, rel=1e-3)
    levels = [s.y[0] for s in views.build("ss_vs_id", *cooled).series if s.style == "floor"]
    assert levels == pytest.approx([0.01528, 0.03968, 0.05953], rel=1e-3)


def test_a_corrected_mobility_is_drawn_against_ns_and_can_be_divided_by_the_plain_one():
    curve, vg, ns = transfer(), np.linspace(0.6, 1.2, 7), np.linspace(1e16, 7e16, 7)

    def mobility(name, values):
        fit = Fit(Axis("ns", "1/m2"), Axis("mu_eff", "m2/(V s)"), (ns, values), (ns, values))
        columns = {"vg": vg, "ns": ns, "mu_eff": values}
        return number(name, None, curve, "m2/(V s)", curve=columns, fit=fit)

    plain, corrected = mobility("mu_eff", 0.05 / vg), mobility("mu_eff_corrected", 0.04 / vg)
    for plot in (views.build("mu_eff_corrected", [], [corrected]), views.fit_plot(corrected)):
        assert plot.series[0].x is ns and plot.series[0].y is corrected.curve["mu_eff"]
    (ratio,) = draw([curve], [plain, corrected], y="mu_eff_corrected/mu_eff", x="id")
    np.testing.assert_allclose(ratio.series[0].y, 0.8)
    np.testing.assert_allclose(ratio.series[0].x, drain_current(vg), rtol=1e-6)


def test_the_square_root_view_has_the_line_of_vth_sat():
    vg = np.linspace(0, 2, 101)
    ids = 1e-4 * (0.03 * np.logaddexp(0, (vg - 0.5) / 0.03)) ** 2 + 1e-13
    saturated = sweep("transfer", {"vg": vg, "id": ids}, at={"vd": 2.0})
    curve, line = views.build("transfer-sqrt", [saturated], extract([saturated])).series
    np.testing.assert_allclose(curve.y**2, ids)
    assert (line.x[0], line.y[0]) == pytest.approx((0.5, 0), abs=0.01)


@pytest.mark.parametrize(
    ("z", "expected"),
    [
        ("id", lambda vg, vb: 2 * vg**2 + 3 * vb),
        ("deriv(id)", lambda vg, vb: 3 + 0 * vb),
        ("gm", lambda vg, vb: 4 * vg),
        ("deriv(id, vg)", lambda vg, vb: 4 * vg),
    ],
)
def test_a_colour_map_has_derivatives_along_and_across_its_sweeps(back_gate_map, z, expected):
    (plot,) = draw(back_gate_map, z=z)
    (series,) = plot.series
    assert (plot.x.label, plot.y.label, series.cells.z.shape) == ("Vb", "Vg", (11, 9))
    wanted = 1e-6 * expected(series.y, series.x).reshape(11, 9)
    np.testing.assert_allclose(series.cells.z[2:-2], wanted[2:-2], rtol=0.05, atol=1e-12)
    (turned,) = draw(back_gate_map, z=z, x="vg", y="vb")
    np.testing.assert_array_equal(turned.series[0].cells.z, series.cells.z.T)


def test_a_map_leaves_a_flagged_point_blank_and_cuts_run_across_its_sweeps(back_gate_map):
    flags = np.where(np.arange(9) == 4, Flag.COMPLIANCE, 0)
    (plot,) = draw(
        [replace(back_gate_map[0], flags=flags), *back_gate_map[1:]], z="id", zscale="log"
    )
    assert np.isnan(plot.series[0].cells.z[0, 4]) and "1 flagged point left blank" in plot.caption
    assert b"<image" in figures.render([plot], "svg", dpi=50)
    cut = draw(back_gate_map, x="vg", y="id")[0].series[0]
    np.testing.assert_allclose(cut.y, 1e-6 * (2 * cut.x**2 - 6))


def test_wafer_maps_have_medians_one_scale_and_a_cross_on_a_dead_die(wafers):
    first, second = draw(*wafers, type="wafer", y="vth_cc")
    assert (first.title, second.title) == ("Vth cc: A", "Vth cc: B")
    (dies,) = first.series
    np.testing.assert_allclose(dies.cells.z, [[0.401, 0.411, 0.421], [0.405, 0.415, np.nan]])
    assert (dies.x[dies.flagged], dies.y[dies.flagged]) == (1, 1) and "2 dead" in first.caption
    assert first.z.limits == second.z.limits == pytest.approx((0.401, 0.525))


def test_boxes_and_cumulative_curves_keep_samples_apart_and_count_the_dead(wafers):
    (boxes,), (shares,) = (draw(*wafers, type=kind, y="vth_cc") for kind in ("box", "cumulative"))
    values = [r.value for r in wafers[1] if r.device.sample == "B"]
    box = boxes.series[1].box
    assert boxes.x.categories == ("A", "B") and "22 values; left out: 2 dead" in boxes.caption
    found = box.low, box.lower_quartile, box.median, box.upper_quartile, box.high
    assert found == pytest.approx(np.percentile(values, [0, 25, 50, 75, 100]))
    assert labels(shares) == ["A", "B"] and shares.series[1].x.tolist() == sorted(values)
    assert shares.series[1].y[[0, -1]] == pytest.approx([0.5 / 12, 11.5 / 12])
    assert len(figures.figure_of([boxes]).axes[0].patches) == 2


@pytest.mark.parametrize("given", [{"view": "transfer"}, {"y": "id"}, {"y": "id", "color_by": "T"}])
@pytest.mark.parametrize("origin", ["sample", "source", "name"])
def test_two_samples_or_runs_are_named_among_many_temperatures(origin, given):
    def of(name, n):
        if origin == "source":
            return replace(transfer(n, T=50.0 * n, points=5), source=name)
        curve = transfer(n, T=50.0 * n, points=5, device=replace(DEVICE, **{origin: name}))
        return replace(curve, source=name)

    (plot,) = draw([of(name, n) for name in ("old", "new") for n in range(1, 7)], **given)
    patterns = {s.label: s.pattern for s in plot.legend[-2:]}
    assert {*patterns} == {"old", "new"} and patterns["old"] != patterns["new"]
    assert all(s.pattern == patterns[s.sweep.source] for s in data(plot))


def test_a_trend_of_two_runs_of_one_device_is_two_lines():
    sweeps = [replace(transfer(T=t, points=5), source=s) for s in "ab" for t in (77.0, 300.0)]
    plot = views.build("vth_cc-vs-T", sweeps, [number("vth_cc", 0.4, each) for each in sweeps])
    assert labels(plot) == ["a", "b"] and [len(series.x) for series in plot.series] == [2, 2]


def test_of_too_many_curves_a_readable_choice_is_drawn_and_the_rest_are_counted():
    conditions = [(t, vd, vb) for t in (77.0, 300.0) for vd in (0.05, 1.0) for vb in range(-9, 1)]
    sweeps = [transfer(n, points=5, T=t, vd=vd, vb=vb) for n, (t, vd, vb) in enumerate(conditions)]
    (plot,) = draw(sweeps, view="transfer")
    assert plot.left_out == "4 of 40 curves: Vb 0 V" and plot.caption.endswith(plot.left_out)
    assert {series.sweep.at["vb"] for series in plot.series} == {0}
    assert draw(sweeps, y="id", color_by="vb")[0].left_out == "20 of 40 curves: Vd 50 mV"
    assert len(draw(sweeps, view="transfer", all_curves=True)[0].series) == 40


def test_neither_a_legend_nor_a_flagged_point_sets_the_scale():
    names = [f"a long name of a device {n}" for n in range(8)]
    vg = np.linspace(-1, 1, 41)
    ids = 10 ** (-12 + 8 * np.abs(np.sin(4 * vg)))
    sweeps = [
        sweep("transfer", {"vg": vg, "id": ids}, device=replace(DEVICE, name=name))
        for name in names
    ]
    stray = np.arange(41) == 7
    sweeps[0] = replace(
        sweeps[0], columns={"vg": vg, "id": np.where(stray, 9e37, ids)}, flags=stray * 4
    )
    for name, top in (("transfer-log", 1e-2), ("transfer", 150)):
        (plot,) = draw(sweeps, view=name)
        assert plot.caption.endswith("1 flagged point off the scale")
        assert top / 200 < figures.figure_of([plot]).axes[0].get_ylim()[1] < top


def test_symbols_have_subscripts_and_a_users_text_has_none():
    odd = "Vd_$x^$"
    columns = {"vg": [0, 1, 2], odd: [1, 2, 3]}
    sweeps = [sweep("transfer", columns, device=replace(DEVICE, name=n)) for n in ("Id", "$Vg$")]
    axes = figures.figure_of(draw(sweeps, y=f"`{odd}`")).axes[0]
    assert axes.get_xlabel() == r"$V_\mathrm{g}$ (V)" and axes.xaxis.label.get_parse_math()
    plain = [axes.yaxis.label, *axes.get_legend().get_texts()]
    assert {text.get_text() for text in plain} == {odd, "Id", "$Vg$"}
    assert not any(text.get_parse_math() for text in plain)


@pytest.mark.parametrize(
    ("given", "asked"),
    [
        ({"y": "gm"}, []),
        ({"view": "transfer", "no_fits": True}, []),
        ({"view": "transfer"}, [("vth_lin",)]),
        ({"x": "T", "y": "ion/W"}, [("ion",)]),
    ],
)
def test_only_the_results_that_a_figure_needs_are_found(cooled, given, asked):
    calls = []

    def extractor(sweeps, options):
        calls.append(options.results)
        return cooled[1]

    plots_for(cooled[0], parse_options(views.Drawing, given), Page(), Options(), extractor)
    assert calls == asked


@pytest.fixture(scope="module")
def run(cooled, tmp_path_factory):
    return write_run(tmp_path_factory.mktemp("drawings") / "a.fetrig", cooled[0][:4])


def test_the_command_selects_and_defines(fetrig_cli, run, tmp_path):
    words = ["--define", "drive=ion/W", "--view", "drive-vs-T", "--where", "vd=50mV"]
    assert fetrig_cli("plot", run, *words, "--out", tmp_path / "a.svg").exit_code == 0
    texts = " ".join(ET.parse(tmp_path / "a.svg").getroot().itertext())
    assert "drive (µA/µm)" in texts and "Vd 50 mV" in texts and "0.1 V" not in texts


def test_python_gives_a_figure_that_saves_and_shows_itself(run, tmp_path):
    figure = fetrig.plot(run, x="vg", y="j", define={"j": "id/W"}, where="T=200, vd=50mV")
    (line,) = figure.axes[0].lines
    np.testing.assert_allclose(line.get_ydata(), drain_current(line.get_xdata(), 0.5) / 1e-5)
    figure.savefig(tmp_path / "a.pdf")
    assert b"/Type3" not in (tmp_path / "a.pdf").read_bytes()
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="did you mean 'color_by'"):
        fetrig.plot(run, colour_by="T")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--x vg", "--x needs --y"),
        ("--y vth_lni --x T", "did you mean 'vth_lin'"),
        ("--y ion", "is a number; give --x"),
        ("--y id --y gm", "have A and S"),
        ("--y id --ylim 1V:2V", "--ylim of Id"),
        ("--y id --yscale log --ylim 0:1", "above zero"),
        ("--y id --color-by wafer", "no fact, tag or condition is named 'wafer'"),
        ("--y id --type box", "takes a result that is a number"),
        ("--y ion --type wafer", "no device has a die"),
        ("--y cgc", "no curve has cgc"),
        ("--y id --where T=4", "T is 200 K, 300 K"),
    ],
)
def test_a_drawing_that_makes_no_sense_says_why(fetrig_cli, run, tmp_path, words, message):
    result = fetrig_cli("plot", run, "--out", tmp_path / "a.png", *words.split())
    assert result.exit_code == 2 and message in result.stderr


def test_curves_of_one_colour_are_told_apart_by_their_line_style(cooled):
    (plot,) = draw(*cooled, y="id", color_by="T")
    assert labels(plot)[-2:] == ["Vd 50 mV", "Vd 0.1 V"]
    assert len({(series.colour, series.pattern) for series in data(plot)}) == 6


def test_a_series_is_not_labelled_by_its_first_point(cooled):
    sweeps, results = cooled
    kept = [r for r in results if (r.at.get("T"), r.at.get("vd")) != (77.0, 0.1)]
    (plot,) = draw(sweeps, kept, x="T", y="ion", style_by="vd")
    assert labels(plot) == ["Vd 50 mV", "Vd 0.1 V"]


def test_a_caption_counts_devices_on_every_die_and_the_dead_ones(wafers):
    assert "24 devices" in draw(*wafers, y="id", color_by="sample")[0].caption
    assert "left out: 2 dead" in draw(*wafers, x="sample", y="vth_cc")[0].caption


def test_a_name_beside_a_subscript_stays_a_whole_word(tmp_path):
    cases = [("Wafer 7", 0.05), ("Wafer 8", 0.1)]
    sweeps = [transfer(1, vd=vd, device=replace(DEVICE, sample=name)) for name, vd in cases]
    figures.save_figure(draw(sweeps, y="id"), tmp_path / "a.svg")
    texts = ET.parse(tmp_path / "a.svg").iterfind(".//{*}text")
    words = ["".join("".join(text.itertext()).split()) for text in texts]
    assert words[-6:] == ["Wafer7,", "Vd", "=50mV", "Wafer8,", "Vd", "=0.1V"]
    assert "against" in words


def test_limits_from_zero_make_linear_an_axis_that_was_log_by_default(cooled):
    (plot,) = draw(*cooled, x="T", y="ioff", ylim="0:")
    assert not plot.y.log and plot.y.limits[0] == 0
    with pytest.raises(InputError, match="above zero"):
        draw(*cooled, x="T", y="ioff", ylim="0:", yscale="log")


def test_device_stands_for_name_on_an_axis(wafers):
    assert draw(*wafers, x="device", y="vth_cc")[0].x.categories == ("a", "b")


def test_tags_get_line_styles_where_the_colour_is_taken():
    cases = [(kelvin, {"anneal": text}) for kelvin in (77.0, 300.0) for text in ("400C", "450C")]
    sweeps = [transfer(1, T=kelvin, device=replace(DEVICE, tags=tags)) for kelvin, tags in cases]
    assert labels(draw(sweeps, y="id", color_by="T")[0])[-2:] == ["anneal=400C", "anneal=450C"]


@pytest.mark.parametrize("given", [{"view": "gm"}, {"y": "id"}, {"y": "id", "color_by": "T"}])
def test_curves_keep_their_colours_when_one_is_excluded(given):
    sweeps = [transfer(n, T=100.0 * n, points=9) for n in (1, 2, 3)]
    (whole,), (fewer,) = (
        draw([first, *sweeps[1:]], [], **given)
        for first in (sweeps[0], replace(sweeps[0], excluded=True))
    )
    colours = [[series.colour for series in plot.series if series.sweep] for plot in (whole, fewer)]
    assert colours[1] == colours[0][1:] and labels(fewer) == ["200 K", "300 K"]
    assert fewer.caption == f"{whole.caption}; 1 excluded"
    assert fewer.without_remarks().caption == whole.caption


def test_panels_on_a_log_axis_share_their_label():
    noisy = transfer(2, T=77.0)
    noisy.columns["id"][0] = -1e-13
    plots = draw([transfer(), noisy], y="id", panel_by="T", yscale="log")
    assert [plot.y.label for plot in plots] == ["|Id|", "|Id|"]


def test_a_current_is_drawn_against_what_it_changes_with():
    spectra = [sweep("noise", {"f": [1, 2, 3], "id": [1e-6] * 3}, number=n) for n in (2, 3)]
    (plot,) = draw([transfer(), *spectra], y="id")
    assert plot.x.label == "Vg" and "2 not swept along vg" in plot.caption


def test_only_the_maps_that_are_shown_are_made(monkeypatch):
    devices = [replace(DEVICE, name=f"D{n}") for n in range(10)]
    sweeps = [transfer(device=each, points=3, vd=vd) for each in devices for vd in (0.05, 0.1)]
    made, make = [], maps._column_map
    monkeypatch.setattr(maps, "_column_map", lambda *given: made.append(1) or make(*given))
    plots = views.plots_of(parse_options(views.Drawing, {"z": "id"}), sweeps, first=2)
    assert (len(plots), len(made)) == (2, 3) and "first 2 panels" in plots[0].note


def test_curves_of_unknown_temperature_differ_in_colour():
    unknown = [replace(transfer(n), at={"vd": vd}) for n, vd in ((2, 0.05), (3, 1.0))]
    (plot,) = draw([transfer(), *unknown], views=["transfer"])
    assert len({series.colour for series in plot.series}) == 3
