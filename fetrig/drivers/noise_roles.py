"""The roles of a current pre-amplifier and of an FFT analyzer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol, runtime_checkable

from fetrig.data.sweep import FloatArray
from fetrig.drivers.roles import Instrument, VoltageSource, Wait

Coupling = Literal["ac", "dc"]
LINES = 800
"""The bins of a spectrum, from one bin width up to the span."""
SAMPLES_PER_CYCLE = 2.56
"""An analyzer's sample rate over its span."""


@dataclass(frozen=True)
class Gain:
    """One setting of an amplifier, with its nominal figures."""

    sensitivity: float
    """[A/V]"""
    mode: str
    bandwidth: float
    """The -3 dB corner of a single pole [Hz]."""
    input_resistance: float
    """[ohm], in series with the device."""
    floor: float
    """Noise referred to the input [A2/Hz]."""
    is_in_doubt: bool = False
    """The input resistance may be far off, so this gain is used only when it is asked for."""


@runtime_checkable
class CurrentAmplifier(VoltageSource, Protocol):
    """A current amplifier. Its channel "input" biases the drain, with no compliance."""

    gains: Sequence[Gain]
    bias_step: float
    """The bias is rounded to a multiple of this [V]."""
    linear_volts: float
    """An output beyond this cannot be trusted, and the amplifier has no way to say so."""
    voltage_noise: float
    """[V/√Hz] at the input, which the device's conductance turns into a current."""

    def set_gain(self, gain: Gain) -> Mapping[str, object]:
        """Amplify with one of `gains`, unfiltered, leaving the bias as it is.

        Returns every setting now in force, as JSON values.
        """


class Spectrum(NamedTuple):
    hertz: FloatArray
    density: FloatArray
    """[V2/Hz] at the input, not corrected for AC coupling. NaN where there is no value."""


class Record(NamedTuple):
    interval: float
    """Seconds between samples."""
    volts: FloatArray


@runtime_checkable
class SpectrumAnalyzer(Instrument, Protocol):
    """An FFT analyzer's first channel. A measurement gives None if the input was overloaded."""

    spans: Sequence[float]
    """Every span [Hz], rising. `connect` may shorten the list."""
    ranges: Sequence[float]
    """Every input range [V peak], rising."""
    ac_corner: float
    """The -3 dB corner of AC coupling [Hz]."""
    longest_record: int
    """The most samples that it can take without a gap."""

    def set_input(self, coupling: Coupling, peak_volts: float) -> Mapping[str, object]:
        """Fix the input on one of `ranges`. The caller lets AC coupling settle.

        Returns the settings now in force, as JSON values.
        """

    def measure_spectrum(self, span: float, averages: int, wait: Wait) -> Spectrum | None:
        """The mean power density of `averages` fresh records, under a Hann window."""

    def measure_record(self, span: float, samples: int, wait: Wait) -> Record | None:
        """`samples` fresh samples without a gap, at `SAMPLES_PER_CYCLE` times the span."""
