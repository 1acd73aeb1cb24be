"""The signal between a current amplifier and an FFT analyzer, and what the analyzer makes of it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from fetrig.data.sweep import FloatArray
from fetrig.sims.circuit import Circuit
from fetrig.sims.devices.model import Telegraph

Window = Literal["uniform", "hann", "flat top", "blackman-harris"]
SPANS = tuple(102400 / 2.0**n for n in range(19, -1, -1))
OVERSAMPLING = 2.56

_COSINES: Mapping[Window, tuple[float, ...]] = {
    "uniform": (1.0,),
    "hann": (0.5, 0.5),
    "flat top": (1.0, 1.93, 1.29, 0.388, 0.028),
    "blackman-harris": (0.35875, 0.48829, 0.14128, 0.01168),
}
_CREST = 4.0
"""The peak of Gaussian noise over its rms, as an overload detector sees it."""
_WHOLE_BAND = np.geomspace(0.1, 1e6, 141)


def noise_bandwidth(window: Window) -> float:
    """In bins."""
    first, *others = _COSINES[window]
    return 1 + sum(term**2 for term in others) / (2 * first**2)


def _leakage(window: Window, bins_away: FloatArray) -> FloatArray:
    """The share of a sine's power that a bin shows."""
    first, *others = _COSINES[window]
    amplitude = np.sinc(bins_away)
    for k, term in enumerate(others, 1):
        amplitude += term / (2 * first) * (np.sinc(bins_away - k) + np.sinc(bins_away + k))
    return np.asarray(amplitude**2)


@dataclass(frozen=True)
class Signal:
    """An amplifier's output. By itself: a cable that leads nowhere."""

    dc: float = 0.0
    noise: Callable[[FloatArray], FloatArray] = np.zeros_like
    """[V2/Hz] ahead of `response`."""
    lines: Mapping[float, float] = field(default_factory=dict)
    """Rms volts by frequency, ahead of `response`."""
    telegraph: Telegraph | None = None
    """Its amplitude is in volts, with the sign of the amplifier's gain."""
    response: Callable[[FloatArray], FloatArray] = np.ones_like
    """|H|² of the amplifier and its filters."""
    rail: float = math.inf

    def trap_density(self, hertz: FloatArray) -> FloatArray:
        if self.telegraph is None:
            return np.zeros_like(hertz)
        step, high, low = self.telegraph
        rate = 1 / high + 1 / low
        return np.asarray(4 * step**2 / (high + low) / (rate**2 + (2 * np.pi * hertz) ** 2))


@dataclass(frozen=True)
class InputFigures:
    """An analyzer input's imperfections. They are assumed, within the vendors' limits."""

    ac_corner: float
    white_noise: float
    """[V/√Hz] on the most sensitive range."""
    flicker_corner: float
    residual_dc: float = 3e-3
    """As a share of the range."""
    range_noise: float = 3e-7
    """[1/√Hz] as a share of the range."""


class AnalyzerInput:
    """Coupling, range, overload, the converter and the FFT."""

    def __init__(
        self, circuit: Circuit, source: Callable[[], Signal], figures: InputFigures
    ) -> None:
        self.peak_range = 1.0
        self.ac = False
        self._circuit = circuit
        self._source = source
        self._figures = figures
        self._coupled_at = -math.inf

    def couple(self, *, ac: bool) -> None:
        if ac and not self.ac:
            self._coupled_at = self._circuit.scheduler.now
        self.ac = ac

    def peak(self) -> float:
        """The largest voltage at the converter, at any frequency, whatever the span."""
        signal = self._source()
        density = signal.noise(_WHOLE_BAND) * self._response(signal, _WHOLE_BAND)
        swing = _CREST * math.sqrt(np.trapezoid(density, _WHOLE_BAND))
        swing += math.sqrt(2) * float(self._lines(signal)[1].sum())
        if signal.telegraph is not None:
            swing += abs(signal.telegraph.amplitude)
        return abs(self._dc(signal)) + swing

    def overloaded(self) -> bool:
        return self.peak() > self.peak_range

    def power_spectrum(self, hertz: FloatArray, window: Window, averages: int) -> FloatArray:
        """Mean square volts in each of these evenly spaced bins."""
        signal = self._source()
        width = float(hertz[1] - hertz[0])
        f = np.maximum(hertz, width / 2)
        density = (signal.noise(f) + signal.trap_density(f)) * self._response(signal, f)
        power = density * width * noise_bandwidth(window)
        tones, volts = self._lines(signal)
        tones, volts = np.append(tones, 0.0), np.append(volts, self._dc(signal) + self._residual())
        steady = _leakage(window, (hertz[:, None] - tones) / width) @ volts**2
        # A clipping converter passes only part of the signal, and the trace still looks fine.
        passed = min(self.peak_range / (self.peak() or 1.0), 1.0) ** 2
        power = passed * power + self._own_noise(f) * width * noise_bandwidth(window)
        if not self._circuit.noisy:
            return np.asarray(power + passed * steady)
        draws = self._circuit.rng.noncentral_chisquare(
            2 * averages, 2 * averages * passed * steady / power
        )
        return np.asarray(power * draws / (2 * averages))

    def record(self, span: float, count: int) -> FloatArray:
        """Samples behind the anti-alias filter, at 16 bits."""
        signal = self._source()
        volts = np.full(count, self._dc(signal))
        if self._circuit.noisy:
            volts += self._fluctuation(signal, span, count)
        if not self.ac:
            volts = np.clip(volts, -signal.rail, signal.rail)
        volts = np.clip(volts + self._residual(), -self.peak_range, self.peak_range)
        step = self.peak_range / 2**15
        return np.asarray(np.round(volts / step) * step)

    def _fluctuation(self, signal: Signal, span: float, count: int) -> FloatArray:
        rng, rate = self._circuit.rng, OVERSAMPLING * span
        padded = count + 256  # an FFT filter wraps the end round to the start
        f = np.maximum(np.fft.rfftfreq(padded, 1 / rate), rate / padded / 2)
        density = signal.noise(f)
        waveform = np.zeros(padded)
        if (trap := signal.telegraph) and 1 / trap.tau_high + 1 / trap.tau_low < rate:
            waveform += _two_levels(trap, 1 / rate, padded, rng)
        else:
            density = density + signal.trap_density(f)
        phase = 2 * np.pi * np.arange(padded) / rate
        for hertz, rms in signal.lines.items():
            if hertz < rate / 2:
                waveform += math.sqrt(2) * rms * np.sin(hertz * phase + rng.uniform(0, 2 * np.pi))
        response = self._response(signal, f)
        density = density * response + self._own_noise(f)
        white = np.fft.rfft(rng.standard_normal(padded))
        spectrum = white * np.sqrt(density * rate / 2) + np.fft.rfft(waveform) * np.sqrt(response)
        anti_alias = 1 / np.sqrt(1 + (f / (1.12 * span)) ** 32)
        return np.asarray(np.fft.irfft(spectrum * anti_alias, padded)[128:-128])

    def _dc(self, signal: Signal) -> float:
        if not self.ac:
            return signal.dc
        elapsed = self._circuit.scheduler.now - self._coupled_at
        return signal.dc * math.exp(-2 * math.pi * self._figures.ac_corner * elapsed)

    def _residual(self) -> float:
        return self._figures.residual_dc * self.peak_range

    def _response(self, signal: Signal, hertz: FloatArray) -> FloatArray:
        corner = self._figures.ac_corner if self.ac else 0.0
        return signal.response(hertz) / (1 + (corner / hertz) ** 2)

    def _lines(self, signal: Signal) -> tuple[FloatArray, FloatArray]:
        hertz, volts = np.array(list(signal.lines)), np.array(list(signal.lines.values()))
        return hertz, volts * np.sqrt(self._response(signal, hertz))

    def _own_noise(self, hertz: FloatArray) -> FloatArray:
        figures = self._figures
        flicker = 1 + figures.flicker_corner / hertz
        return figures.white_noise**2 * flicker + (figures.range_noise * self.peak_range) ** 2


def _two_levels(
    trap: Telegraph, interval: float, count: int, rng: np.random.Generator
) -> FloatArray:
    """A telegraph signal about its mean, averaged over each interval."""
    duty = trap.tau_high / (trap.tau_high + trap.tau_low)
    starts_high = rng.random() < duty
    means = (trap.tau_high, trap.tau_low) if starts_high else (trap.tau_low, trap.tau_high)
    cycles = math.ceil(1.5 * count * interval / sum(means)) + 50
    dwells = (rng.exponential(size=(cycles, 2)) * means).ravel()
    is_high = np.arange(dwells.size) % 2 != starts_high
    time_high = np.interp(
        np.arange(count + 1) * interval,
        np.append(0.0, np.cumsum(dwells)),
        np.append(0.0, np.cumsum(dwells * is_high)),
    )
    return np.asarray(trap.amplitude * (np.diff(time_high) / interval - duty))
