import csv
import io
import json

import numpy as np
import pytest
from pytest import approx
from rich.cells import cell_len
from rich.console import Console

from fetrig.analysis.extraction import extract
from fetrig.analysis.table import quantities, quantity
from fetrig.app import display
from fetrig.app.terminal.tables import print_results
from fetrig.data.device import Device
from fetrig.data.result import Result
from tests.analysis.transistors import Transistor

VG = np.linspace(-0.3, 1.8, 43)


@pytest.fixture
def curves(tmp_path):
    """A p-channel device at two drain biases, as a plain table."""
    device = Transistor(polarity="p", dibl=0.05)
    lines = ["# polarity: p", "# W: 10 um", "# L: 1 um", "# T: 300 K", "vg [V],vd [V],id [A]"]
    for vd in (0.05, 1.0):
        columns = device.transfer(VG, vd).columns
        lines += [f"{vg},{-vd},{ids}" for vg, ids in zip(*columns.values(), strict=True)]
    path = tmp_path / "idvg.csv"
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


def first(outcome, name):
    results = json.loads(outcome.stdout, parse_constant=pytest.fail)
    return next(result for result in results if result["name"] == name)


def test_json_holds_numbers_curves_and_refusals(fetrig_cli, curves):
    outcome = fetrig_cli("extract", curves, "--json")
    vth = first(outcome, "vth_y")
    assert vth["value"] == approx(-0.4475, abs=0.005) and 0 < vth["stderr"] < 0.005
    assert (vth["unit"], vth["at"], vth["sources"]) == ("V", {"vd": -0.05, "T": 300}, [str(curves)])
    assert vth["device"].items() >= {"polarity": "p", "W": 1e-5, "L": 1e-6}.items()
    assert vth["window"][0] == approx(-1.8) and vth["warnings"] == []
    swings = first(outcome, "ss_vs_id")
    assert swings["value"] is None and len(swings["curve"]["id"]) == len(swings["curve"]["ss"]) > 2
    assert first(outcome, "mu0")["value"] is None
    assert "--cox" in first(outcome, "mu0")["warnings"][0]


def test_options_reach_the_methods(fetrig_cli, curves):
    options = ["--window", "vth_y=-1:-1500mV", "--vth-cc-level", "1nA", "--cox", "1.4 uF/cm2"]
    outcome = fetrig_cli("extract", curves, "--json", *options)
    assert first(outcome, "beta")["window"] == [-1.5, -1.0]
    assert first(outcome, "mu0")["value"] == approx(0.03, rel=0.02)
    level = Transistor(dibl=0.05).current(-first(outcome, "vth_cc")["value"], 0.05)
    assert level == approx(1e-8, rel=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--window", "vth_yy=0:1"], "did you mean 'vth_y'"),
        (["--window", "vth_y=1"], "NAME=LOW:HIGH"),
        (["--window", "vth_y=1A:2A"], "does not fit"),
        (["--window", "vth_y=1:1"], "no width"),
        (["--window", "ion=0:1"], "no fit window"),
        (["--pair", "cv.csv=idvg.csv"], "no C-V curve"),
        (["--group-by", "wafer"], "cannot group by"),
        (["--y-exponent", "1"], "from 1.2 to 5"),
        (["--vth-cc-level", "0"], "above zero"),
        (["--tangent", "--mclarty"], "only one of"),
        (["--json", "--csv"], "not both"),
    ],
)
def test_a_bad_option_exits_2_and_says_why(fetrig_cli, curves, options, message):
    outcome = fetrig_cli("extract", curves, *options)
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert message in outcome.stderr


def test_a_bad_file_does_not_hide_the_results_of_the_others(fetrig_cli, curves, tmp_path):
    (tmp_path / "empty.csv").touch()
    outcome = fetrig_cli("extract", curves, tmp_path / "empty.csv", "--json")
    assert outcome.exit_code == 2 and "empty.csv" in outcome.stderr
    assert first(outcome, "dibl")["value"] == approx(0.06, abs=0.03)


def test_csv_keeps_negative_numbers_as_numbers_and_names_as_text(fetrig_cli, curves):
    outcome = fetrig_cli("extract", curves, "--csv", "--name", '=1+1;=2,"é')
    row = next(r for r in csv.DictReader(io.StringIO(outcome.stdout)) if r["name"] == "vth_y")
    assert float(row["value"]) == approx(-0.4475, abs=0.005)
    assert row["device"] == "'=1+1;'=2,\"é"


def printed(results, width=80, **options):
    console = Console(file=io.StringIO(), width=width)
    print_results(results, console, **options)
    return console.file.getvalue()


@pytest.fixture(scope="module")
def family():
    devices = [Transistor(L=L, rsd=50, name=f"[red]\x1b{L}") for L in (1e-7, 3e-7, 1e-6)]
    biases = [(vd, vb) for vd in (0.05, 0.6, 1.2) for vb in (0, -1.5)]
    return extract(
        device.transfer(VG, vd, vb, source=device.name, id=number)
        for device in devices
        for number, (vd, vb) in enumerate(biases)
    )


@pytest.mark.parametrize("width", [60, 80, 120])
def test_tables_fit_the_terminal_with_devices_before_families(family, width):
    text = printed(family, width, everything=True)
    assert max(map(cell_len, text.splitlines())) <= width
    titles = ["Overview", "W 10 µm, L 100 nm", "W 10 µm, L 1 µm", "Length series", "Notes ("]
    assert sorted(titles, key=text.index) == titles


def test_tables_give_each_warning_once_and_keep_names_as_text(family):
    text = " ".join(printed(family).split())
    assert text.count("not in the linear region") == 1
    assert "[red]\\x1b1e-07" in text and "\x1b" not in text
    assert "Rsd·W" in text and "mV/dec" in text and "cm²/Vs" in text


def test_other_body_biases_are_shown_on_request(family):
    assert "-1.5 V" not in printed(family) and "--all" in printed(family)
    assert "-1.5 V" in printed(family, everything=True)


@pytest.mark.parametrize(
    ("name", "value", "stderr", "text"),
    [
        ("vth_y", 0.41234, 0.0021, "0.412 ± 0.003 V"),
        ("vth_y", -23.456, 1.2, "-23.5 ± 1.2 V"),
        ("ss", 0.07812, None, "78.1 mV/dec"),
        ("mu0", 0.12149, 1e-6, "1215 ± 1 cm²/Vs"),
        ("ion", 9.9996e-4, None, "1.00 mA"),
        ("rsd_tlm", 0.9, 5.0, "0.9 ± 5.0 Ω"),
        ("nt", 1.23e24, 2e23, "1.23e18 ± 0.20e18 1/(cm³ eV)"),
        ("ioff", 0.0, None, "0 A"),
        ("vth_y", 1.797e308, None, "1.797e308 V"),
        ("ss", 6.34e306, 1e304, "6.34e309 ± 0.01e309 mV/dec"),
        ("ion", 1e-6, float("inf"), "1.00 µA"),
        ("ion", 1e-6, 1e305, "0.00e305 ± 1.00e305 A"),
        ("beta", None, None, "–"),
    ],
)
def test_numbers_are_written_in_the_fields_units(name, value, stderr, text):
    result = Result(name, value, quantity(name).unit, Device(), stderr=stderr)
    assert display.format_result(result) == text


def test_every_result_has_a_label():
    assert all(each.label for each in quantities().values())
