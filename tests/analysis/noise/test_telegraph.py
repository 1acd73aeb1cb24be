import numpy as np
import pytest

from fetrig.analysis.estimate import ExtractionError
from fetrig.analysis.noise.spectrum import trace_spectrum
from fetrig.analysis.noise.telegraph import telegraph_signal
from tests.analysis.films import results, says, sweep, transistor, two_level_trace

COUNT, INTERVAL, STEP = 30_000, 1e-4, 2e-9
T = np.arange(COUNT) * INTERVAL


def trace(tau_high=6e-3, tau_low=2e-3, noise=0.2, drift=0.0):
    rng = np.random.default_rng(5)
    _, state = two_level_trace(rng, COUNT, INTERVAL, tau_high, tau_low)
    return 1e-7 + STEP * (state + noise * rng.standard_normal(COUNT) + drift * T / T[-1])


@pytest.mark.parametrize(
    ("tau_high", "tau_low", "noise", "drift"),
    [
        (6e-3, 2e-3, 0, 0),
        (6e-3, 2e-3, 0.5, 0),
        (3e-4, 2e-4, 0.2, 0),
        (1e-3, 3e-2, 0.25, 0),
        (2e-3, 6e-3, 0.2, 3),
    ],
)
def test_the_step_and_the_dwell_times_come_back(tau_high, tau_low, noise, drift):
    found = telegraph_signal(T, trace(tau_high, tau_low, noise, drift))
    assert found.amplitude.value == pytest.approx(STEP, rel=0.03)
    for estimate, truth in ((found.tau_high, tau_high), (found.tau_low, tau_low)):
        assert abs(estimate.value - truth) < 3 * estimate.stderr < 0.45 * truth


def test_high_means_the_larger_magnitude_in_a_p_channel_device():
    found = results([sweep("trace", transistor("p"), {}, t=T, id=trace())])
    assert found["tau_high"].value == pytest.approx(6e-3, rel=0.15)
    assert found["rts_amplitude"].value == pytest.approx(STEP, rel=0.02)
    assert list(found["trace_spectrum"].curve) == ["f", "sid"]


def test_a_window_and_jittering_time_stamps_are_honoured():
    t = T + np.random.default_rng(0).uniform(0, 0.3 * INTERVAL, COUNT)
    found = telegraph_signal(t, np.where(t < 2, trace(), 0.0), window=(0, 1.9))
    assert found.tau_low.value == pytest.approx(2e-3, rel=0.2)


def test_doubtful_traces_carry_warnings():
    assert says(telegraph_signal(T, trace(0.15, 0.1)).tau_low, "record for longer")
    assert says(telegraph_signal(T, trace(6e-3, 2e-4)).tau_low, "sample faster")


def pink(white):
    return np.fft.irfft(np.fft.rfft(white) / np.sqrt(np.arange(len(white) // 2 + 1) + 1))


def test_the_last_digit_of_the_readings_is_no_trap():
    def digits(amps, digit):
        return digit * np.round(amps / digit)

    noise = pink(np.random.default_rng(0).standard_normal(COUNT))
    noise = (noise - noise.mean()) / noise.std()
    with pytest.raises(ExtractionError, match="last digit"):
        telegraph_signal(T, 1e-7 + digits(STEP * (0.5 + 0.35 * noise), STEP))
    assert says(telegraph_signal(T, trace(noise=0)).amplitude, "resolution")
    assert not telegraph_signal(T, digits(trace(), STEP / 5)).amplitude.warnings


@pytest.mark.parametrize(
    ("shape", "reason"),
    [
        (lambda white: white, "no two levels"),
        (pink, "wanders"),
        (lambda white: np.sign(np.sin(314 * T)) + 0.1 * white, "periodically"),
        (lambda white: (np.abs(T - 1.5) < 0.5) + 0.1 * white, "only 2 times"),
        (np.zeros_like, "constant"),
    ],
)
def test_what_is_no_telegraph_signal_is_refused(shape, reason):
    white = np.random.default_rng(2).standard_normal(COUNT)
    with pytest.raises(ExtractionError, match=reason):
        telegraph_signal(T, 1e-7 + 1e-9 * shape(white))


def test_the_spectrum_of_a_telegraph_signal_is_its_lorentzian():
    f, sid = trace_spectrum(T, trace(noise=0)).columns.values()
    expected = 4 * STEP**2 / (8e-3 * ((1 / 6e-3 + 1 / 2e-3) ** 2 + (2 * np.pi * f) ** 2))
    for band in (f < 100, (f > 100) & (f < 1000)):
        assert np.mean(sid[band] / expected[band]) == pytest.approx(1, rel=0.12)


def low_pass(values):
    return np.convolve(values, 0.25 * 0.75 ** np.arange(40))[: len(values)]


@pytest.mark.parametrize(
    ("colour", "noise", "smear"),
    [(pink, 0.3, False), (low_pass, 0.3, False), (low_pass, 0.1, True)],
)
def test_a_trap_is_found_under_coloured_noise(colour, noise, smear):
    signal = trace(8e-3, 4e-3, noise=0) - 1e-7
    coloured = colour(np.random.default_rng(1).standard_normal(COUNT))
    ids = (low_pass(signal) if smear else signal) + STEP * noise * coloured / np.std(coloured)
    found = telegraph_signal(T, 1e-7 + ids)
    assert found.amplitude.value == pytest.approx(STEP, rel=0.04)
    assert (found.tau_high.value, found.tau_low.value) == pytest.approx((8e-3, 4e-3), rel=0.2)


def test_two_traps_of_a_size_are_refused():
    other = two_level_trace(np.random.default_rng(1), COUNT, INTERVAL, 2e-2, 1e-2)[1]
    with pytest.raises(ExtractionError, match="more than two levels"):
        telegraph_signal(T, trace(8e-3, 4e-3, noise=0.1) + 0.8 * STEP * other)
