"""`where`, `results` and `define` on the command line and in Python, and the first answer."""

import io
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from rich.console import Console

import fetrig
from fetrig.analysis.extraction import extract
from fetrig.analysis.questions.where import Where
from fetrig.app.terminal.tables import print_results
from fetrig.data.device import Device
from fetrig.data.result import Result
from tests.analysis.transistors import Transistor
from tests.rehearsal import recipe

VG = np.linspace(-0.3, 1.5, 37)


def write(folder, kelvin):
    device = Transistor(T=kelvin, dibl=0.05)
    lines = ["# polarity: n", "# W: 10 um", "# L: 1 um", f"# T: {kelvin} K", "vg [V],vd [V],id [A]"]
    for vd in (0.05, 1.0):
        currents = device.transfer(VG, vd).columns["id"]
        lines += [f"{vg},{vd},{ids}" for vg, ids in zip(VG, currents, strict=True)]
    folder.mkdir(exist_ok=True)
    (folder / f"idvg_{kelvin}K.csv").write_text("\n".join(lines), encoding="utf-8")
    return folder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write(write(tmp_path_factory.mktemp("asked"), 200), 300)


@pytest.fixture(scope="module")
def everything(fetrig_cli, folder):
    return json.loads(fetrig_cli("extract", folder, "--json").stdout)


def test_selecting_changes_no_result_and_keeps_dibl(fetrig_cli, folder, everything):
    outcome = fetrig_cli("extract", folder, "--json", "--where", "T<250", "--where", "vd=50mV")
    rows = json.loads(outcome.stdout)
    assert all(row in everything and row["at"]["T"] == 200 for row in rows)
    assert {row["at"].get("vd") for row in rows} == {0.05, None}
    assert {"dibl", "vth_lin"} <= {row["name"] for row in rows}
    few = json.loads(fetrig_cli("extract", folder, "--json", "--results", "dibl,dvth_dt").stdout)
    assert few == [row for row in everything if row["name"] in ("dibl", "dvth_dt")]


def test_defined_results_use_each_other_facts_and_results_that_are_not_shown(folder, everything):
    define = {"squares": "W/L", "on": "ion/squares", "r": "vd/on"}
    table = fetrig.results(folder, define=define, results="r,squares", where="T=300, vd=1")
    ion = next(r for r in everything if r["name"] == "ion" and r["at"] == {"vd": 1, "T": 300})
    row = table[table.name == "r"].squeeze()
    assert list(table.name) == ["squares", "r"] and table.value[0] == approx(10)
    assert (row.value, row.unit) == (approx(10 / ion["value"]), "ohm")
    assert row.stderr / row.value == approx(ion["stderr"] / ion["value"])
    assert (row.polarity, row.W, row["T"], row.vd) == ("n", 1e-5, 300, 1)


def test_a_table_by_name_has_errors_and_reasons(fetrig_cli, folder):
    text = fetrig_cli("extract", folder, "--results", "vth_lin,w", "--define", "w=ion/W").stdout
    assert text.count("±") == 6 and "µA/µm" in text and "SS" not in text
    assert "not in the linear region" in " ".join(text.split())


def test_defined_columns_reach_frames_and_exports_that_read_back(fetrig_cli, folder, tmp_path):
    define = ["over=vg - vth_lin", "j=gm/W"]
    (frame,) = fetrig.load(folder, where="T=300, vd=50mV", define=define)
    assert frame.over.to_numpy() == approx(VG - 0.43, abs=0.03)
    assert frame.attrs["units"].items() >= {"over": "V", "j": "S/m"}.items()
    options = ["--where", "T=300, vd=50mV", "--define", define[0], "--define", define[1]]
    written = fetrig_cli("export", folder, "--to", tmp_path, *options).stdout.splitlines()
    (again,) = fetrig.load(*written)
    assert again["j [S/m]"].to_numpy() == approx(frame.j.to_numpy())


def test_show_lists_only_what_matches(fetrig_cli, folder):
    shown = json.loads(fetrig_cli("show", folder, "--json", "--where", "vd>0.5,T=200").stdout)
    assert [sweep["at"] for sweep in shown["sweeps"]] == [{"vd": 1, "T": 200}]


@pytest.mark.parametrize("command", ["show", "extract", "gui", "replay"])
def test_a_selection_of_nothing_says_what_there_is(fetrig_cli, folder, command):
    outcome = fetrig_cli(command, folder, "--where", "T=77")
    assert outcome.exit_code == 2 and "T is 200 K, 300 K" in outcome.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--results", "vth_ln"], "did you mean 'vth_lin'"),
        (["--define", "x=ionn/W"], "did you mean 'ion'"),
        (["--define", "x=y", "--define", "y=x"], "define it first"),
        (["--define", "x=2*ss_vs_id"], "is a curve"),
        (["--define", "W=L"], "is taken"),
        (["--define", "ion/W"], "NAME=FORMULA"),
        (["--define", "x=10^10^10"], "too large"),
    ],
)
def test_a_bad_question_exits_2_and_says_why(fetrig_cli, folder, options, message):
    outcome = fetrig_cli("extract", folder, *options)
    assert (outcome.exit_code, outcome.stdout) == (2, "") and message in outcome.stderr


def test_formulas_of_a_fetrig_toml_hold_for_its_own_files(fetrig_cli, tmp_path):
    for name, kelvin, text in (("a", 200, "2*ion"), ("b", 300, "3*ion")):
        (write(tmp_path / name, kelvin) / "fetrig.toml").write_text(f'[define]\nx = "{text}"')
    found = fetrig.extract(tmp_path, results="x,ion", where="vd=1")
    ratios = {
        r.at["T"]: r.value / next(i.value for i in found if i.name == "ion" and i.at == r.at)
        for r in found
        if r.name == "x" and "ambiguous" in r.warning_codes
    }
    assert ratios == {200: approx(2), 300: approx(3)}
    (tmp_path / "a" / "fetrig.toml").write_text('[define]\nx = "ionn"')
    assert "did you mean 'ion'" in fetrig_cli("extract", tmp_path / "a", "--results", "x").stderr
    (tmp_path / "a" / "fetrig.toml").write_text('[define]\nx = "ion +"')
    outcome = fetrig_cli("extract", tmp_path / "a")
    assert outcome.exit_code == 2 and "fetrig.toml: define.x:" in outcome.stderr


def test_a_recipes_formulas_are_checked_shown_live_and_kept(fetrig_cli, tmp_path):
    path, run = tmp_path / "recipe.toml", tmp_path / "run.fetrig"
    path.write_text(recipe(define={"drive": "ionn/W"}), encoding="utf-8")
    outcome = fetrig_cli("run", path, "--sim", "inversion", "--out", run)
    assert outcome.exit_code == 2 and "define.drive" in outcome.stderr and not run.exists()
    path.write_text(recipe(define={"drive": "ion/W", "eff": "gm/id"}), encoding="utf-8")
    outcome = fetrig_cli("run", path, "--sim", "inversion", "--out", run)
    assert re.search(r"drive [\d.]+ µA/µm", outcome.stderr)
    path.unlink()
    ion, drive = fetrig.extract(run, results="ion,drive")
    assert drive.value == approx(ion.value / 1e-5) and "eff" in fetrig.load(run)[0]


def printed(results, **options):
    console = Console(file=io.StringIO(), width=80)
    print_results(results, console, **options)
    return console.file.getvalue()


@pytest.fixture(scope="module")
def one_device():
    device = Transistor(dibl=0.05)
    return extract(device.transfer(VG, vd, id=n) for n, vd in enumerate((0.05, 1.0)))


def copies(results, devices):
    return [
        replace(
            r, device=replace(r.device, **facts), sweeps=tuple((str(facts), n) for _, n in r.sweeps)
        )
        for facts in devices
        for r in results
    ]


def test_many_devices_are_summed_up_with_names_and_ion_at_the_highest_vd(one_device):
    results = copies(one_device, [{"name": f"M{n}"} for n in range(20)])
    text = printed(results)
    ion = max(r.value for r in one_device if r.name == "ion")
    rows = [line for line in text.splitlines() if re.match(r"  M\d+ ", line)]
    assert len(rows) == 20 and all(f"{1e3 * ion:.2f} mA" in row for row in rows)
    assert len(text.splitlines()) < 40 < 300 < len(printed(results, everything=True).splitlines())
    offered = re.search(r'--where\s+"(.+?)"', text)[1]
    assert "Vth cc" in printed(Where.parse(offered).filter(results))


def test_a_wafer_is_summed_up_by_medians(one_device):
    dies = [{"sample": s, "die": (x, y)} for s in "AB" for x in range(5) for y in range(5)]
    text = printed(copies(one_device, dies))
    assert "medians" in text and len(re.findall(r"(?m)^  [AB] .* 25 ", text)) == 2


def test_the_overview_has_a_threshold_for_a_device_measured_only_in_saturation(one_device):
    saturated = [r for r in one_device if r.at.get("vd") == 1]
    results = copies(one_device, [{"name": "A"}]) + copies(saturated, [{"name": "B"}])
    assert re.search(r"Vth lin +Vth sat", printed(results).splitlines()[1])


def test_tables_show_stepped_named_biases():
    results = [
        Result("ion", 1e-3, "A", Device(), {"v_top": volts}, sweeps=(("a", number),))
        for number, volts in enumerate((0.5, 2.0))
    ]
    assert re.search(r"v_top +500 mV +2 V", printed(results))


@pytest.mark.slow
def test_the_ihp_folder_takes_at_most_120_lines(fetrig_cli, reference_data):
    text = fetrig_cli("extract", reference_data / "measured" / "ihp-sg13g2").stdout
    assert len(text.splitlines()) <= 120 and re.search(r"S540_2 .* 300 K .* 5.54 mA", text)


@pytest.fixture(scope="module")
def unnamed(tmp_path_factory):
    """Only the files' names tell what the devices are called."""
    folder = tmp_path_factory.mktemp("unnamed")
    for name, length in (("S54_1", 1), ("S54_2", 2), ("S7_2", 4)):
        currents = Transistor().transfer(VG, 0.05).columns["id"] / length
        lines = ["# polarity: n", "# W: 10 um", f"# L: {length} um", "vg [V],vd [V],id [A]"]
        lines += [f"{vg},0.05,{ids}" for vg, ids in zip(VG, currents, strict=True)]
        (folder / f"lot_{name}_idvg.csv").write_text("\n".join(lines), encoding="utf-8")
    return folder


def test_a_name_that_is_printed_selects_and_stays_the_same(fetrig_cli, unnamed):
    text = fetrig_cli("extract", unnamed, "--results", "ion", "--where", "name=S54*").stdout
    assert re.findall(r"(?m)^  (S\S+)", text) == ["S54_1", "S54_2"]
    (ion,) = fetrig.extract(unnamed, results="ion", where="name=S54_2")
    assert approx(2e-6) == ion.device.L and ion.device.name is None
    with pytest.raises(fetrig.InputError, match="name is S7_2, S54_1, S54_2"):
        fetrig.load(unnamed, where="name=S54")
    figure = fetrig.plot(unnamed, y="Id", color_by="name", device="S54*")
    assert [t.get_text() for t in figure.axes[0].get_legend().get_texts()] == ["S54_1", "S54_2"]


def test_a_series_that_a_selection_cuts_is_not_dropped_in_silence(fetrig_cli, folder):
    outcome = fetrig_cli("stats", folder, "--where", "T=300")
    assert re.search(r"outside the selection too: .*dvth_dt", outcome.stderr)
    with pytest.warns(UserWarning, match="outside the selection too: dvth_dt"):
        assert fetrig.extract(folder, where="T=300", results="dvth_dt") == []


def test_gm_over_gds_is_the_gain(folder):
    lines = [fetrig.plot(folder, y=y, where="T=300").axes[0].lines[0] for y in ("gm/gds", "gain")]
    assert np.array_equal(lines[0].get_ydata(), lines[1].get_ydata(), equal_nan=True)
    with pytest.raises(fetrig.InputError, match="the result gain"):
        fetrig.extract(folder, define="a=gm/gds")


@pytest.mark.parametrize("where", ["250<T<=300, Vds=1", "T=26.85C && vd>0.5"])
def test_ranges_celsius_and_other_spellings_select(folder, where):
    (frame,) = fetrig.load(folder, where=where)
    assert frame.attrs["at"] == {"T": 300, "vd": 1}


def test_a_scripts_formulas_reach_its_curves_and_its_run(fetrig_cli, tmp_path):
    script, run = tmp_path / "own.py", tmp_path / "own.fetrig"
    text = (
        'device = {"polarity": "n", "W": 1e-5, "limits": {"vg": [0, 1], "vd": [0, 1]}}\n'
        'define = {"drive": "ion/W"}\n'
        "def sequence(run):\n"
        '    (curve,) = run.transfer(vg={"start": 0, "stop": 1, "points": 21}, vd=0.05)\n'
        '    assert curve["drive"] == curve["ion"] / 1e-5\n'
    )
    script.write_text(text, encoding="utf-8")
    assert fetrig_cli("run", script, "--sim", "inversion", "--out", run).exit_code == 0
    ion, drive = fetrig.extract(run, results="ion,drive")
    assert drive.value == approx(ion.value / 1e-5)
    script.write_text(text.replace("ion/W", "ino/W"), encoding="utf-8")
    refused = fetrig_cli("run", script, "--dry-run")
    assert refused.exit_code == 2 and "did you mean 'ion'" in refused.stderr


def test_the_tag_that_parts_conflicting_files_selects(tmp_path):
    for name, threshold in (("w1_a", 0.4), ("w2_a", 0.5)):
        currents = Transistor(vt=threshold).current(VG, 0.05)
        rows = (f"{vg},0.05,{ids}" for vg, ids in zip(VG, currents, strict=True))
        text = "\n".join(["# polarity: n", "vg [V],vd [V],id [A]", *rows])
        (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
    for where in ("file=w2", "file!=w1", "file=w2_a.csv"):
        (ion,) = fetrig.extract(tmp_path, results="ion", where=where)
        assert ion.device.tags == {"file": "w2"}


def test_stats_of_other_curves_miss_no_transfer_result(fetrig_cli, tmp_path):
    rows = (f"{vd},1.0,{1e-3 * np.tanh(3 * vd)}" for vd in np.linspace(0, 1.2, 49))
    text = "\n".join(["# polarity: n", "vd [V],vg [V],id [A]", *rows])
    (tmp_path / "output.csv").write_text(text, encoding="utf-8")
    outcome = fetrig_cli("stats", tmp_path, "--results", "ron", "--json")
    assert [row["n"] for row in json.loads(outcome.stdout)] == [1] and not outcome.stderr
