import io
from dataclasses import replace
from itertools import combinations

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import imread

from fetrig.app import figures, views
from fetrig.app.figures.row import arrange_row
from fetrig.app.figures.style import measuring, paper_style
from fetrig.app.views import title_runs
from tests.app.runs import DEVICE, transfer
from tests.app.test_drawings import data, draw, number, wafers  # noqa: F401


def curves(*names):
    """Panels whose long legend fits within the first, and must go below the others."""
    devices = (replace(DEVICE, name=f"a device with name {n}") for n in range(8))
    sweeps = [transfer(n, device=device, vth=0.7 + n / 50) for n, device in enumerate(devices)]
    return [views.build(name, sweeps) for name in names]


def laid_out(plots, *, in_a_row, **layout):
    figure = figures.figure_of(plots, columns=len(plots), width=0.085 * len(plots), **layout)
    with paper_style():
        if in_a_row:
            with measuring(figure):
                arrange_row(figure)
        FigureCanvasAgg(figure).draw()
    return figure


def shown_ticks(figure):
    return [
        [
            (tick.get_loc(), tick.label1.get_text())
            for tick in (*ruler.get_major_ticks(), *ruler.get_minor_ticks())
            if low <= tick.get_loc() <= high
        ]
        for axes in figure.axes
        for ruler in (axes.xaxis, axes.yaxis)
        for low, high in [ruler.get_view_interval()]
    ]


@pytest.fixture(params=["curves", "boxes and a wafer", "no caption, no title and no data"])
def row(request, wafers):  # noqa: F811
    if request.param == "curves":
        return curves("transfer", "transfer-log")
    if request.param.startswith("no"):
        plot = views.build("transfer", [transfer(1)])
        return [replace(plot, caption=""), replace(plot, title=""), views.Plot("Gm", reason="none")]
    return [draw(*wafers, type=kind, y="vth_cc")[0] for kind in ("box", "wafer")]


def test_the_panels_of_a_row_keep_their_ticks_and_lie_apart_within_the_picture(row):
    figure = laid_out(row, in_a_row=True)
    boxes = [axes.get_tightbbox() for axes in figure.axes]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert shown_ticks(figure) == shown_ticks(laid_out(row, in_a_row=False))
    for axes in figure.axes:
        for ruler in (axes.xaxis, axes.yaxis):
            heading = ruler.label.get_window_extent()
            assert not heading.count_overlaps(
                [t.get_window_extent() for t in ruler.get_ticklabels()]
            )


def test_a_row_is_saved_with_nothing_on_its_edges():
    png = figures.render(curves("transfer-log", "gm"), "png", in_a_row=True, width=0.17, dpi=100)
    image = imread(io.BytesIO(png))
    assert image.min() < 0.2 and image[[0, -1]].min() == image[:, [0, -1]].min() == 1


@pytest.mark.parametrize("how", [{"in_a_row": True}, {"in_a_row": False, "height": 0.058}])
def test_a_legend_below_one_panel_pushes_no_other_out_of_its_panel(how):
    figure = laid_out(curves("transfer", "transfer-log"), **how)
    legends = [(axes.bbox, axes.get_legend().get_window_extent()) for axes in figure.axes]
    assert any(legend.y1 < panel.y0 for panel, legend in legends)
    for panel, legend in legends:
        assert legend.y1 < panel.y0 or panel.y0 < legend.y0 < legend.y1 < panel.y1


def test_the_unit_in_a_title_is_not_set_as_a_symbol():
    runs = title_runs("µ phonon = 452 ± 211 cm²/Vs")
    assert runs == [("µ", "symbol"), ("phonon", "subscript"), (" = 452 ± 211 cm²/Vs", "name")]


@pytest.mark.parametrize("how", [{"type": "box"}, {"x": "sample"}])
@pytest.mark.parametrize(
    ("samples", "ticks"),
    [
        (["W1", "W2"], ("W1", "W2")),
        (
            [f"LOT2026-11_WAFER0{n}_anneal_400C_forming_gas" for n in (1, 2)],
            ("…_WAFER01_anneal…", "…_WAFER02_anneal…"),
        ),
        (
            ["A", *(f"{'x' * 20}{n}{'y' * 20}" for n in (1, 2))],
            ("A (1)", *(f"{'x' * 11}…{'y' * 12} ({n})" for n in (2, 3))),
        ),
    ],
)
def test_long_names_that_differ_only_in_the_middle_get_different_ticks(how, samples, ticks):
    sweeps = [transfer(n, device=replace(DEVICE, sample=s)) for n, s in enumerate(samples, 1)]
    (plot,) = draw(sweeps, [number("vth_cc", 0.4, each) for each in sweeps], y="vth_cc", **how)
    assert plot.x.categories == ticks


def test_long_names_that_differ_only_in_the_middle_get_different_line_styles():
    samples = [f"LOT2026-11_WAFER0{n}_anneal_400C_forming_gas" for n in (1, 2)]
    sweeps = [transfer(n, device=replace(DEVICE, sample=s)) for n, s in enumerate(samples, 1)]
    (plot,) = draw(sweeps, y="id", color_by="T")
    assert len({series.pattern for series in data(plot)}) == 2
