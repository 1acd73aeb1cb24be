"""Whole campaigns on random devices give each answer once, to within its tolerance."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from fetrig.analysis.extraction import Options, extract, extract_curve
from fetrig.analysis.pipeline import parallel
from fetrig.analysis.pipeline.schedule import Schedule
from fetrig.analysis.table import quantity
from tests.analysis import campaigns
from tests.analysis.films import says
from tests.analysis.transistors import Transistor


def made(campaign, seed=0, **changes):
    return campaign(np.random.default_rng(seed), **changes)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("campaign", campaigns.CAMPAIGNS)
def test_each_answer_is_found_once_and_is_right(campaign, seed):
    sweeps, truths = made(campaign, seed)
    results = extract(sweeps)
    assert [truth.miss(results) for truth in truths] == approx([0] * len(truths), abs=1)
    for result in results:
        if result.name == "mu_eff":
            assert np.all(np.diff(result.curve["ns"]) > 0)
        assert result.name != "vfb_dgm" or campaign is campaigns.junctionless


def test_a_clean_length_series_gives_its_resistance_without_a_warning():
    sweeps, (rsd, delta_l, _) = made(campaigns.length_series)
    results = extract(sweeps)
    assert abs(rsd.miss(results)) <= 1 and abs(delta_l.miss(results)) <= 1
    assert rsd.pick(results).warnings == delta_l.pick(results).warnings == ()


def test_a_noisy_flat_band_is_right_or_its_error_and_a_warning_say_so():
    right, wrong = Counter(), 0
    for seed in range(16):
        sweeps, truths = made(campaigns.junctionless, seed, noise=5e-4, step=0.025)
        results = extract(sweeps)
        for truth in truths:
            found, miss = truth.pick(results), abs(truth.miss(results))
            right[truth.name] += miss <= 1
            if found.value is None:
                assert found.warnings, seed
            elif miss > 1:
                wrong += 1
                assert found.warnings and miss * truth.tolerance < 3 * found.stderr, seed
    assert min(right.values()) >= 14, right  # refusing is no way to pass
    assert wrong, "the noise is too low to put the warning to the test"


@pytest.mark.parametrize(
    ("campaign", "name", "window"),
    [
        (campaigns.length_series, "rsd_tlm", (70e-9, 500e-9)),
        (campaigns.junctionless, "cox", (0.713, 0.907)),
        (campaigns.temperature_series, "dvth_dt", (110.0, 320.0)),
    ],
)
def test_a_result_reports_the_window_that_was_asked_for(campaign, name, window):
    sweeps, _ = made(campaign)
    if quantity(name).window == "V" and sweeps[0].device.polarity == "p":
        window = (-window[1], -window[0])
    plain, asked = (
        next(result for result in extract(sweeps, options) if result.name == name)
        for options in (Options(), Options({name: window}))
    )
    assert asked.window == approx(window, rel=1e-12, abs=0) and asked.value != plain.value


@pytest.mark.parametrize(
    ("campaign", "index", "names"),
    [
        (campaigns.junctionless, 0, {"cox", "eot", "vth_dc"}),
        (campaigns.flicker_noise, -1, {"gamma", "sid_10hz"}),
    ],
)
def test_a_single_curve_of_any_kind_gives_live_results(campaign, index, names):
    results = extract_curve(made(campaign)[0][index])
    assert names <= {result.name for result in results if result.value is not None}


def test_several_processes_give_the_same_results_as_one(monkeypatch):
    monkeypatch.setattr(parallel, "_CURVES_PER_WORKER", 1)
    sweeps = made(campaigns.junctionless)[0]
    sweeps = [replace(sweep, device=replace(sweep.device, cox=None)) for sweep in sweeps]
    sweeps += [Transistor(L=length).transfer() for length in (1e-6, 2e-6)]
    sweeps[-1].flags[3] = 1
    ticks, adopted = [], []
    adopt = Schedule.adopt
    monkeypatch.setattr(Schedule, "adopt", lambda *given: adopted.append(adopt(*given)))
    one = extract(sweeps)
    two = extract(sweeps, Options(workers=2, progress=lambda *tick: ticks.append(tick)))
    assert [(r.name, r.value, r.sweeps, r.warnings) for r in two] == [
        (r.name, r.value, r.sweeps, r.warnings) for r in one
    ]
    assert {"nd_maserjian", "vth_y"} <= {r.name for r in two if r.value is not None}
    assert adopted and ticks[-1][0] == ticks[-1][1] == len(ticks)
    assert any(says(result, "compliance") for result in two)


def test_a_level_that_is_lost_in_the_floor_does_not_blur_the_trap_density():
    sweeps, (nt, *_) = made(campaigns.flicker_noise, 37)
    results = extract(sweeps)
    assert abs(nt.miss(results)) < 1 and nt.pick(results).stderr < 0.05 * nt.value
