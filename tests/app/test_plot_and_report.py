import base64
import html
import io
import json
import re
import xml.etree.ElementTree as ET
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

from fetrig.analysis.extraction import extract
from fetrig.app import display, figures, views
from fetrig.app.report import tables, write_report
from fetrig.data.dataset import Dataset
from fetrig.data.runfile.edits import add_edit
from tests.analysis.transistors import Transistor
from tests.app.runs import DEVICE, HOSTILE, sweep, transfer, write_run
from tests.lab_files import MDM


@pytest.fixture
def run(tmp_path):
    device = replace(DEVICE, name=HOSTILE)
    sweeps = [transfer(1, device=device), transfer(2, device=device, vth=0.6, vb=-1.0)]
    return write_run(tmp_path / "a.fetrig", sweeps)


def texts(svg):
    return [element.text for element in ET.fromstring(svg).iter() if element.tag.endswith("text")]


def test_by_default_a_figure_has_the_views_of_the_data_and_names_stay_text(fetrig_cli, run):
    out = run.with_suffix(".svg")
    assert fetrig_cli("plot", run, "--out", out).exit_code == 0
    found = texts(out.read_bytes())
    panels = ["(a) Transfer", "(b) Transfer, log", "(c) Transconductance", "(d) Y-function"]
    assert [text for text in found if text.startswith("(")] == panels
    assert any(text.startswith(HOSTILE) for text in found)


def test_a_pdf_is_one_column_wide_with_its_font_embedded(fetrig_cli, run):
    out = run.with_suffix(".PDF")
    fetrig_cli("plot", run, "--out", out, "--view", "fit:vth_y", "--sweep", 2)
    pdf = out.read_bytes()
    points = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1])
    assert points / 72 * 25.4 == pytest.approx(85)
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_a_png_has_the_size_asked_for_and_nothing_runs_off_its_edges(fetrig_cli, run):
    out = run.with_suffix(".png")
    size = ["--width", "2.5in", "--height", "50.8mm", "--dpi", 200]
    fetrig_cli("plot", run, "--out", out, "--view", "transfer-log", *size)
    image = imread(out)
    assert image.shape[:2] == (400, 500) and image.min() < 0.2
    assert image[[0, -1]].min() == image[:, [0, -1]].min() == 1


def test_legend_names_stay_text():
    names = ("_first", "$x^$")
    sweeps = [transfer(device=replace(DEVICE, name=name)) for name in names]
    assert set(names) <= set(texts(figures.render([views.build("transfer", sweeps)], "svg")))


def test_one_stray_point_in_a_long_trace_is_drawn():
    ids = np.full(200_000, 1e-9)
    ids[123_457] = 9e-9
    plot = views.build("traces", [sweep("trace", {"t": np.arange(200_000), "id": ids})])
    image = imread(io.BytesIO(figures.render([plot], "png", dpi=150)))
    blue_rows = np.any(image[..., 2] - image[..., 0] > 0.2, axis=1)
    assert blue_rows.mean() > 0.5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        pytest.param("--dpi " + "9" * 5000, "a whole number from 50 to 2400", id="long number"),
        ("--y a --type box --define a=ss*1e308", "too large to plot"),
        ("--view tranfer", "did you mean 'transfer'"),
        ("--view fit:vthy", "did you mean 'vth_y'"),
        ("--view cv", "there are no C-V curves"),
        ("--device D9", "no device is named 'D9'"),
        ("--sweep 7", "no sweep 7"),
        ("--width 85", "with its unit"),
        ("--height 40mm", "no room"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(fetrig_cli, run, words, message):
    result = fetrig_cli("plot", run, "--out", run.with_suffix(".png"), *words.split())
    assert result.exit_code == 2 and message in result.stderr
    assert list(run.parent.iterdir()) == [run]


@pytest.mark.parametrize(("command", "suffix"), [("plot", ".svg"), ("report", ".html")])
def test_a_bad_out_is_refused_before_reading_and_no_input_is_replaced(
    fetrig_cli, run, tmp_path, command, suffix
):
    (tmp_path / f"folder{suffix}").mkdir()
    for out in ("x.docx", f"absent/x{suffix}", f"folder{suffix}"):
        result = fetrig_cli(command, tmp_path / "missing.csv", "--out", tmp_path / out)
        assert result.exit_code == 2 and "missing.csv" not in result.stderr
    lab_file = tmp_path / f"data{suffix}"
    lab_file.write_text(MDM, encoding="utf-8")
    other_run = run.rename(run.with_suffix(suffix))
    for out in (lab_file, other_run):
        before = out.read_bytes()
        result = fetrig_cli(command, lab_file, "--out", out)
        assert (result.exit_code, out.read_bytes()) == (2, before)
        assert "holds measurements" in result.stderr


def test_a_report_has_the_numbers_of_extract_and_keeps_text_as_text(fetrig_cli, run):
    fetrig_cli("amend", run, "--L", "3um")
    fetrig_cli("exclude", run, 2)
    fetrig_cli("note", run, "<img src=x onerror=alert(1)>")
    add_edit(run, "window", sweep=1, name="vth_y", window=[0.5, 0.7])
    out, level = run.with_suffix(".html"), ("--vth-cc-level", "1nA")
    assert fetrig_cli("report", run, "--out", out, *level).exit_code == 0
    page = out.read_text(encoding="utf-8")
    cells = re.findall(r"<td>([^<]*)", page)
    numbers = [
        r for r in json.loads(fetrig_cli("extract", run, "--json", *level).stdout) if r["value"]
    ]
    assert [r["window"] for r in numbers if r["name"] == "vth_y"] == [[0.5, 0.7]]
    for row in numbers:
        number, error, _ = display.format_parts(row["value"], row["unit"], stderr=row["stderr"])
        number = f"≤ {number}" if row["name"] == "dit" else number
        assert any(c.startswith(f"{number} ± {error}" if error else number) for c in cells), row
        assert all(text.rpartition(": ")[2] in html.unescape(page) for text in row["warnings"])
    for said in ("left out of every figure and number: 2", "the log shows: L", "user: Vth Y"):
        assert said in page
    assert "vth_cc_level = 1e-09" in page
    assert HOSTILE in html.unescape(page) and "<script" not in page and "<img src=x" not in page
    addresses = re.findall(r'(?:src|href)="([^"]*)', page)
    assert all(address.startswith(("#", "data:image/")) for address in addresses)
    first = next(address for address in addresses if "svg" in address[:20])
    assert "tangent" in texts(base64.b64decode(first.partition(",")[2]))


def test_a_report_of_an_empty_run_says_so(tmp_path):
    write_report([Dataset("a", "run", (), "failed")], [], tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "Nothing has been measured" in page and "its status is failed" in page


def test_a_summary_takes_the_field_effect_mobility_where_the_y_function_is_bent():
    (table,) = tables.summary(extract([Transistor(theta2=0.5).transfer()]), tables.Notes())
    labels = {label for label, _ in table.headings}
    assert "µFE" in labels and "µ0" not in labels


def test_a_number_with_no_fit_has_a_panel_for_each_curve(fetrig_cli, run):
    out = run.with_suffix(".svg")
    assert fetrig_cli("plot", run, "--view", "fit:ion", "--out", out).exit_code == 0
    assert len(re.findall(r">= [\d.]+ ", out.read_text(encoding="utf-8"))) == 2
