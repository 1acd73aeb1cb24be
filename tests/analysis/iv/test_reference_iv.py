"""The I-V methods, through the command, on files with known answers and on real measurements."""

import csv
import json

import pytest
from pytest import approx

COLUMNS = {
    "ion": ("Id_on_A", lambda value: approx(value, rel=0.01)),
    "gm_max": ("gm_max_S", lambda value: approx(value, rel=0.08)),
    "vth_lin": ("Vth_elr_V", lambda value: approx(value, abs=0.015 + 0.03 * abs(value))),
    "vth_cc": ("Vth_cc_V", lambda value: approx(value, abs=0.010)),
    "ss": ("SS_mV_dec", lambda value: approx(value / 1000, rel=0.10)),
}


def rows(path, column, prefix):
    with path.open(encoding="utf-8", newline="") as file:
        table = csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
        return [row for row in table if row[column].startswith(prefix)]


@pytest.fixture
def extracted(fetrig_cli):
    def run(*arguments):
        outcome = fetrig_cli("extract", "--json", *arguments)
        assert outcome.exit_code == 0, outcome.stderr
        assert "method failed" not in outcome.stdout
        return json.loads(outcome.stdout)

    return run


def pick(results, name, **at):
    return [
        result
        for result in results
        if result["name"] == name
        and all(result["at"].get(key, 0) == approx(at[key], rel=2e-3, abs=1e-3) for key in at)
    ]


@pytest.mark.parametrize("folder", ["thick-oxide", "length-series", "temperature-series"])
def test_known_answers_are_met(reference_data, extracted, folder):
    known = reference_data / "known"
    truths = rows(known / "truth.tsv", "files", folder)
    assert truths
    for pattern in {row["files"] for row in truths}:
        results = extracted(*sorted(known.glob(pattern)))
        for row in (row for row in truths if row["files"] == pattern):
            at = {key: float(value) for key, value in (x.split("=") for x in row["at"].split())}
            value, tolerance = float(row["value"]), row["tolerance"]
            margin = value * float(tolerance[:-1]) / 100 if "%" in tolerance else float(tolerance)
            (found,) = pick(results, row["name"], **at)
            assert found["value"] == approx(value, abs=abs(margin)), row


def test_a_gain_factor_that_does_not_change_gives_no_series_resistance(reference_data, extracted):
    for path in (reference_data / "known" / "thick-oxide").glob("*.csv"):
        (found,) = pick(extracted(path), "rsd_theta")
        assert found["value"] is None and "β changes" in found["warnings"][0]


def assert_agrees(results, row):
    for name, (column, tolerance) in COLUMNS.items():
        if row[column] and not (name == "ss" and float(row["T_K"]) < 50):
            (found,) = pick(results, name, vd=float(row["Vd_V"]), vb=0)
            assert found["value"] == tolerance(float(row[column])), (row["path"], name)


@pytest.mark.parametrize("folder", ["sky130/", "sky130-epfl/", "sky130-4k/", "k4200-mos2/"])
def test_real_curves_agree_with_their_reference_values(reference_data, extracted, folder):
    measured = reference_data / "measured"
    curves = [row for row in rows(measured / "expected.tsv", "path", folder) if row["Vd_V"]]
    assert curves
    for row in curves:
        options = [f"--polarity={row['polarity']}", f"--T={row['T_K']}"]
        options += [f"--{size}={row[f'{size}_um']}um" for size in "WL" if row[f"{size}_um"]]
        options += [f"--{fact}" for fact in row["read_as"].split() if not fact.startswith("step")]
        assert_agrees(extracted(measured / row["path"], *options), row)


@pytest.mark.slow
def test_a_whole_folder_of_real_files_gives_each_curve_and_the_family(reference_data, extracted):
    measured = reference_data / "measured"
    results = extracted(measured / "ihp-sg13g2")
    curves = [row for row in rows(measured / "expected.tsv", "path", "ihp") if row["Vd_V"]]
    assert curves
    for row in curves:
        assert_agrees([r for r in results if r["sources"] == [str(measured / row["path"])]], row)
    (rsd,) = [r for r in pick(results, "rsd_tlm", T=300, vb=0) if r["device"]["polarity"] == "n"]
    assert 10 < rsd["value"] < 45
    assert rsd["device"]["W"] == approx(1e-5) and rsd["device"]["L"] is None
