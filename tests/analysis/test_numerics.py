"""The quick numerics give what NumPy's and SciPy's general functions give."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import leastsq

from fetrig.analysis.iv.transfer import transconductance
from fetrig.analysis.numerics import peaks, quick
from fetrig.analysis.numerics.fitting import fit_line, fit_linear, fit_lines
from fetrig.analysis.numerics.marquardt import minimised
from fetrig.analysis.numerics.slopes import slope


@pytest.mark.parametrize("count", [2, 3, 8, 39])
@pytest.mark.parametrize("spoiled", [False, True])
def test_reductions_equal_those_of_numpy(count, spoiled):
    rng = np.random.default_rng(count)
    x, y = np.cumsum(rng.uniform(0.5, 1, count)), rng.normal(size=count)
    y[1] = np.nan if spoiled else y[1]
    twins = {
        quick.largest: np.max,
        quick.smallest: np.min,
        quick.extent: np.ptp,
        quick.mean: np.mean,
        quick.median: np.median,
        quick.deviation: np.std,
        quick.diff: np.diff,
    }
    for ours, theirs in twins.items():
        assert ours(y) == approx(theirs(y), rel=1e-12, nan_ok=True)
    assert quick.quantile(y, 0.8) == approx(np.quantile(y, 0.8), rel=1e-12, nan_ok=True)
    assert quick.gradient(y, x) == approx(np.gradient(y, x), nan_ok=True)


@pytest.mark.parametrize(("count", "weighted"), [(2, True), (12, True), (12, False)])
def test_the_closed_form_of_a_line_equals_the_general_fit(count, weighted):
    rng = np.random.default_rng(1)
    x, y, sigma = rng.uniform(1e-6, 2e-6, (3, count))
    line = fit_line(x, y, sigma if weighted else None)
    general = fit_linear(np.column_stack([x**0, x]), y, sigma if weighted else None)
    assert line.values == approx(general.values, rel=1e-9, abs=0)
    assert line.covariance == approx(general.covariance, rel=1e-9, abs=0)
    assert fit_lines(x, y, sigma ** (-2 * weighted)) == approx(tuple(line.values), rel=1e-9, abs=0)


@pytest.mark.parametrize("start", [(2.0, 1.2, 0.3), (0.1, 8.0, 0.0), (30.0, 0.05, -4.0)])
def test_the_search_takes_the_steps_of_minpack(start):
    x = np.linspace(0, 3, 25)
    y = 2 * np.exp(-1.3 * x) + 0.3 + np.random.default_rng(2).normal(0, 0.01, len(x))
    calls = []

    def trial(p):
        calls.append(p)
        decay = np.exp(-p[1] * x)
        return p[0] * decay + p[2] - y, np.column_stack([decay, -p[0] * x * decay, x**0])

    ours, count = minimised(trial, np.array(start), 1e-3)[0], len(calls)
    theirs, _, told, *_ = leastsq(
        lambda p: trial(p)[0], start, Dfun=lambda p: trial(p)[1], ftol=1e-3, full_output=True
    )
    assert ours == approx(theirs, rel=1e-7)
    assert abs(count - told["nfev"]) <= 2  # SciPy also tries the start, to learn its shape


@pytest.mark.slow
def test_peaks_and_their_prominences_equal_those_of_scipy():
    from scipy.signal import find_peaks

    y = np.random.default_rng(3).integers(0, 6, 300).astype(float)  # with ties and level tops
    tops, found = find_peaks(y, prominence=0)
    assert peaks._tops(y, np.zeros_like(y)) == tops.tolist()
    assert [peaks._prominence(y, top) for top in tops] == found["prominences"].tolist()


def test_changing_a_curve_or_its_gm_leaves_no_stale_answer():
    vg = np.linspace(0, 1, 21)
    ids = vg**2
    transconductance(vg, ids).values[:] = 0
    assert transconductance(vg, ids).values[10] == approx(1)
    ids *= 2
    assert transconductance(vg, ids).values[10] == approx(2)


def test_a_coarse_slope_rises_smoothly_as_the_threshold_moves():
    vg = np.linspace(0, 1, 11)
    curves = (np.logaddexp(0, (vg - vth) / 0.03) for vth in np.linspace(0.55, 0.42, 131))
    steps = np.diff([slope(vg, ids)[5] for ids in curves])
    assert steps.min() > 0 and steps.max() < 3 * np.median(steps)
