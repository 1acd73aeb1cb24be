"""Pelgrom's coefficient, from pairs of equal devices."""

import json
from dataclasses import replace

import numpy as np
import pytest

from fetrig.analysis.estimate import ExtractionError
from fetrig.analysis.extraction import extract
from fetrig.analysis.options import Options
from fetrig.analysis.series import matching
from fetrig.data.device import Device
from fetrig.data.messages import Code, has_code
from fetrig.data.sweep import Sweep

AREAS = (0.1e-12, 1e-12, 10e-12)


def mismatches(seed, pairs=100, coefficient=4e-9):
    rng = np.random.default_rng(seed)
    return {area: list(rng.normal(0, coefficient / np.sqrt(area), pairs)) for area in AREAS}


def test_the_coefficient_and_its_error_come_back_for_any_seed():
    found = [matching.pelgrom(mismatches(seed, 20)) for seed in range(100)]
    values = [each.value for each in found]
    assert np.mean(values) == pytest.approx(4e-9, rel=0.03)
    assert np.std(values) == pytest.approx(np.mean([each.stderr for each in found]), rel=0.2)
    assert sum(bool(each.warnings) for each in found) <= 2


def test_an_offset_of_the_layout_and_a_defect_are_not_mismatch():
    clean = mismatches(1)
    spoiled = {area: [each + 0.01 for each in clean[area]] for area in AREAS}
    spoiled[1e-12].append(0.3)
    found = matching.pelgrom(spoiled)
    assert found.value == pytest.approx(matching.pelgrom(clean).value)
    assert has_code(found.warnings, Code.LEFT_OUT)


def test_a_mismatch_that_does_not_fall_with_area_warns():
    same = mismatches(2)[1e-12]
    assert has_code(matching.pelgrom(dict.fromkeys(AREAS, same)).warnings, Code.POOR_FIT)


def test_too_few_pairs_are_refused():
    with pytest.raises(ExtractionError, match="3 working pairs"):
        matching.pelgrom({1e-12: [0.001, 0.002], 2e-12: [0.001]})


def test_many_equal_devices_on_a_die_give_the_variance_of_a_pair():
    thresholds = np.random.default_rng(3).normal(0.4, 0.005, 30)
    found = np.array(matching.differences(list(thresholds)))
    assert np.mean(found**2) == pytest.approx(2 * np.var(thresholds, ddof=1))


def curve(number, device, vth):
    sign = -1 if device.polarity == "p" else 1
    vg = np.linspace(0, 1.2, 41)
    ids = 1.5e-5 * device.W / device.L * 0.032 * np.logaddexp(0, (vg - vth) / 0.032)
    columns = {"vg": sign * vg, "id": sign * ids}
    at = {"vd": sign * 0.05, "T": 300.0}
    return Sweep(number, "transfer", device, at, columns, np.zeros(41, np.int64), "wafer.csv")


@pytest.mark.parametrize("polarity", ["n", "p"])
def test_pairs_stay_on_their_die_and_a_repeat_is_no_twin(polarity):
    rng, sweeps, gaps = np.random.default_rng(4), [], []
    for x in range(5):
        first = Device("a", polarity, 1e-6, 0.25e-6, sample="W1", die=(x, 0))
        level, gap = 0.4 + 0.03 * x, rng.normal(0, 0.008)
        gaps.append(gap)
        devices = [(first, level), (first, level), (replace(first, name="b"), level - gap)]
        sweeps += [curve(len(sweeps) + n, *each) for n, each in enumerate(devices)]
    sweeps += [curve(99, replace(first, sample="W2"), 0.4)]
    (found,) = (r for r in extract(sweeps, Options(results=("a_vth",))) if r.name == "a_vth")
    assert found.value == pytest.approx(np.std(gaps, ddof=1) * 0.5e-6, rel=0.02)
    assert (found.device.sample, found.device.die) == ("W1", None)
    assert found.fit.points[1] == pytest.approx([found.value / 0.5e-6])


def test_the_known_wafers(reference_data, fetrig_cli):
    folder = reference_data / "known-more"
    asked = ("--by", "sample,L", "--results", "vth_cc,a_vth", "--json")
    rows = json.loads(fetrig_cli("stats", folder / "wafers", *asked).stdout)
    lines = (folder / "truth.tsv").read_text(encoding="utf-8").splitlines()
    truths = [line.split("\t")[1:] for line in lines if line.startswith("wafers")]
    assert len(truths) == 20
    for title, at, value, tolerance in truths:
        (name, _, figure), keys = title.partition("."), dict(k.split("=") for k in at.split(","))
        group = {"sample": keys["sample"], "L": pytest.approx(float(keys["L"])) if figure else None}
        (row,) = (row for row in rows if (row["name"], row["group"]) == (name, group))
        share = float(value) / 100 if "%" in tolerance else 1
        allowed = share * float(tolerance.rstrip("%"))
        assert row[figure or "median"] == pytest.approx(float(value), abs=allowed), (title, at)
        assert not figure or row["reasons"].get("dead", 0) == row["left_out"] == 42 - row["n"]
