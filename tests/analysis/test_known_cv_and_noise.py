"""Split C-V, junctionless and noise results of the reference files, through the command line."""

import csv
import json
from functools import cache

import numpy as np
import pytest

FOLDERS = ("split-cv", "junctionless", "tri-gate", "flicker-noise", "telegraph")


@pytest.fixture(scope="module")
def extracted(fetrig_cli):
    @cache
    def run(*paths):
        finished = fetrig_cli("extract", *paths, "--json")
        assert finished.exit_code == 0, finished.stderr
        return json.loads(finished.stdout)

    return run


def read_off(results, name, at):
    """The one result of this name, at a bias or at a point of its curve."""
    named = [result for result in results if result["name"] == name]
    key, _, point = at.partition("=")
    if key == "ns":
        (curve,) = [result["curve"] for result in named]
        return np.interp(float(point), curve["ns"], curve[name])
    (result,) = [r for r in named if not key or r["at"][key] == float(point)]
    assert result["stderr"] > 0 and result["window"]
    return result["value"]


@pytest.mark.parametrize("folder", FOLDERS)
def test_the_known_answers_are_met(folder, reference_data, extracted):
    known = reference_data / "known"
    with (known / "truth.tsv").open(encoding="utf-8") as file:
        rows = [r for r in csv.DictReader(file, delimiter="\t") if r["files"].startswith(folder)]
    assert rows
    for row in rows:
        truth, tolerance = float(row["value"]), row["tolerance"]
        allowed = abs(truth) * float(tolerance[:-1]) / 100 if "%" in tolerance else float(tolerance)
        results = extracted(*sorted(known.glob(row["files"])))
        assert abs(read_off(results, row["name"], row["at"]) - truth) <= allowed, row


@pytest.mark.slow
def test_the_long_ihp_transistor_has_its_mobility(reference_data, extracted):
    results = extracted(reference_data / "measured" / "ihp-sg13g2")
    long = [r for r in results if r["device"]["polarity"] == "n" and r["device"]["L"] == 1e-5]
    assert read_off(long, "mu_eff", "ns=5e16") == pytest.approx(0.0313, rel=0.08)
    assert not [r for r in results if r["name"] in ("vfb_dc", "vfb_dgm")]


def test_misleading_ihp_capacitances_carry_warnings(reference_data, extracted):
    results = extracted(reference_data / "measured" / "ihp-sg13g2")

    def warnings(name):
        (cox,) = [r for r in results if r["name"] == "cox" and name in r["sources"][0]]
        return " ".join(cox["warnings"])

    assert warnings("nmos~Cgds3") == ""
    assert "must be wrong" in warnings("pmos~Cgds3")
    assert "overlap dominates" in warnings("nmos~Cgds1")
    assert "overlap dominates" in warnings("nmos~Cgds2")
    assert "from Cgg" in warnings("nmos~Cgdsb3")
