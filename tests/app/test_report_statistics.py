"""The report's statistics: samples side by side, boxes and maps, and selections."""

import html
import re

import numpy as np
import pytest

from fetrig.app.report import comparison, pictures
from fetrig.app.report import page as report_page
from fetrig.app.report.tables import Notes
from fetrig.data.device import Device
from fetrig.data.messages import Code
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep


def threshold(sample, x, value, *, vd=0.05, L=1e-6, **rest):
    device = Device("D", "n", 1e-6, L, sample=sample, die=(x, 0))
    origin = ((f"{sample} {x} {L}", round(100 * vd)),)
    return Result("vth_lin", value, "V", device, {"vd": vd, "T": 300.0}, sweeps=origin, **rest)


TWO_SAMPLES = [
    *(threshold("A", x, 0.40 + 0.01 * x) for x in range(3)),
    *(threshold("A", x, 0.30, vd=1.0) for x in range(3)),
    *(threshold("B", x, 0.45 + 0.02 * x) for x in range(3)),
    threshold("B", 3, None, warnings=(Code.DEAD("the device is dead"),)),
]


def test_samples_stand_side_by_side_with_a_row_for_each_condition():
    (groups,), samples = comparison.statistics_of(TWO_SAMPLES, ())
    (table,) = comparison.tables_of(groups, samples, Notes())
    low, high = (dict(zip(table.headings, row, strict=True)) for row in table.rows)
    assert {heading: cell.text for heading, cell in low.items()} == {
        ("Vd", ""): "50 mV",
        ("A", "median"): "0.410 V",
        ("A", "σ"): "10.0 mV",
        ("A", "n"): "3",
        ("B", "median"): "0.470 V",
        ("B", "σ"): "20.0 mV",
        ("B", "n"): "3 (and 1 dead)",
        ("B", "minus A"): "+60.0 mV",
    }
    assert (high["A", "median"].text, high["B", "median"].text) == ("0.300 V", "")


def test_boxes_and_maps_are_of_the_lowest_drain_bias_and_share_a_colour_scale():
    (groups,), samples = comparison.statistics_of(TWO_SAMPLES, ())
    box, _ = pictures.of_spread(groups, samples)
    assert [series.box.median for series in box.series] == pytest.approx([0.41, 0.47])
    first, second = pictures.of_wafers(groups, samples)
    assert first.z.limits == second.z.limits
    assert second.series[0].cells.z[0] == pytest.approx([0.45, 0.47, 0.49, np.nan], nan_ok=True)


def test_one_device_of_each_size_on_one_sample_has_no_statistics():
    lengths = [threshold("A", 0, 0.4, L=length) for length in (1e-7, 1e-6, 1e-5)]
    assert comparison.statistics_of(lengths, ()) == ([], [])


def test_a_report_takes_a_selection_results_and_formulas(fetrig_cli, tmp_path):
    vg = np.linspace(0, 1.2, 41)
    for number, (sample, vth) in enumerate([("<i>A", 0.4), ("B", 0.5), ("other", 0.6)]):
        ids = 1e-6 * np.logaddexp(0, (vg - vth) / 0.032)
        notes = (
            f"# sample: {sample}\n# polarity: n\n# W: 1 um\n# L: 1 um\n# vd: 0.05\nvg [V],id [A]"
        )
        rows = np.column_stack([vg, ids])
        np.savetxt(tmp_path / f"{number}.csv", rows, delimiter=",", header=notes, comments="")
    asked = ("--where", "sample!=other", "--define", "twice=2*vth_cc", "--results", "twice")
    done = fetrig_cli("report", tmp_path, *asked, "--out", tmp_path / "page.html")
    assert done.exit_code == 0, done.stderr
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    text = html.unescape(re.sub(r"<[^>]*>", " ", page))
    assert "<i>" not in page and "minus <i>A" in text and "+200 mV" in text
    assert "Only where sample!=other" in text and "Formula: twice = 2*vth_cc" in text
    assert text.count("other") == 1 and "2.csv" not in text and "mV/dec" not in text


@pytest.mark.parametrize(("many", "drawn"), [(1000, 8), (7, 4)])
def test_among_many_sweeps_fewer_devices_are_drawn_and_the_page_says_so(
    many, drawn, tmp_path, monkeypatch
):
    monkeypatch.setattr(report_page, "_MANY_SWEEPS", many)
    monkeypatch.setattr(pictures, "_picture", lambda plots: pictures.Picture("", "", 100))
    vg = np.linspace(0, 1, 11)
    columns, flags = {"vg": vg, "id": 1e-6 * (vg + 0.1)}, np.zeros(11, np.uint8)
    sized = [Device(f"D{n}", "n", 1e-6, n * 1e-6) for n in range(1, 9)]
    sweeps = [Sweep(n, "transfer", each, {}, columns, flags) for n, each in enumerate(sized)]
    results = [Result("ion", 1.1e-6, "A", s.device, sweeps=((s.source, s.id),)) for s in sweeps]
    report_page.write_report([], results, tmp_path / "page.html", sweeps=sweeps)
    devices = (tmp_path / "page.html").read_text("utf-8").partition('<h2 id="devices">')[2]
    assert devices.count("<img") == drawn
    assert devices.count("only some are drawn") == 8 - drawn
    assert devices.count("<td>1.10 µA</td>") == 8
