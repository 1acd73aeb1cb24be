"""The noise chain: a current amplifier with a spectrum analyzer, and their checks.

The amplifier cannot report an overload, or that it obeyed. Saturated or miscabled, it gives a quiet
and plausible spectrum. So its DC output is compared with the current that an SMU measured.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from fetrig.data.errors import FetrigError
from fetrig.data.messages import Code
from fetrig.data.sweep import FloatArray
from fetrig.data.units import format_quantity
from fetrig.drivers.noise_roles import Coupling, CurrentAmplifier, Gain, Spectrum, SpectrumAnalyzer
from fetrig.engine.context import StepContext
from fetrig.engine.faults import Fault, lost_contact
from fetrig.engine.journal import Recording
from fetrig.sequences.measurements.noise import gain as gains
from fetrig.sequences.measurements.noise.survey import BiasPoint, require_sound_gate
from fetrig.sequences.measurements.output_watch import require_outputs

FILTER_SETTLING = 7
"""Time constants of the gate's filter."""
_DC_RANGE = 10.0
_DC_SPAN, _DC_SAMPLES = 1600.0, 2048  # half a second: whole cycles of 50 Hz and of 60 Hz
_DC_RESOLUTION = 0.02  # volts that an offset may drift by between two readings
_CLEAR_OUTPUT = 0.1  # volts, below which the DC output proves little
_MISMATCH = 1.5  # less than the factor of two between neighbouring gains
_GUARDED_STEP = 0.1
_SAME_TEMPERATURE = 1.0  # kelvin
_RAMP_HEADROOM = 5.0


class NoiseChain:
    """The chain at one bias. `gate_tau` is the time constant of the gate's filter."""

    def __init__(
        self,
        context: StepContext,
        amplifier: CurrentAmplifier,
        analyzer: SpectrumAnalyzer,
        gate_tau: float,
    ) -> None:
        self.amplifier = amplifier
        self.analyzer = analyzer
        self._context = context
        self._gate_tau = gate_tau
        self._gain = gains.coarsest(amplifier.gains)
        self._settings: dict[str, object] = {"gate_filter_tau": gate_tau}
        self._zero = 0.0
        self._polarity = 1.0
        self._ac_has_settled = False
        self._moved_to: float | None = None
        """The temperature, if its change is what the DC check had to allow for."""

    def most_amps(self, point: BiasPoint) -> float:
        """The current that a gain must take. On a temperature ramp it may grow at a fixed Vg."""
        wanted = self._context.set_point
        on_a_ramp = wanted is not None and wanted.ramp_to is not None
        is_moving = on_a_ramp and not self._context.is_holding
        return abs(point.amps) * (_RAMP_HEADROOM if is_moving else 1.0)

    def idle(self, *, vg: float, vb: float, gain: Gain) -> None:
        """Hold the gate and the body with no drain bias, so that a change of gain moves nothing."""
        self._context.outputs.set(vd=0.0)
        self._set_gain(gain)
        self._context.outputs.set(vb=vb, vg=vg)
        self._context.wait(FILTER_SETTLING * self._gate_tau)
        require_sound_gate(self._context, vg, 0.0)
        require_outputs(self._context)

    def apply(self, point: BiasPoint, gain: Gain) -> BiasPoint:
        """Bias the device, from a coarse gain down, and return the point that it is really at."""
        if abs(point.amps) > self.amplifier.linear_volts * gain.sensitivity:
            raise self._saturated(point, gain, "would be")
        outputs, choices = self._context.outputs, self.amplifier.gains
        guard = gains.automatic(choices, amps=outputs.limits.id, gd=point.gd, hertz=_DC_SPAN)
        self.idle(vg=point.vg, vb=point.vb, gain=guard)
        self._zero = self._dc_volts()
        steps = math.ceil(abs(point.vd) / _GUARDED_STEP - 1e-9)
        for step in range(1, steps + 1):
            outputs.set(vd=self._settable(point.vd * step / steps))
            self._current(point)
        if abs(point.amps) < _CLEAR_OUTPUT * gain.sensitivity:
            # This current hardly shows at the gain that the band needs, so a finer one proves it.
            self._set_gain(gains.finest(choices, amps=self.most_amps(point), gd=point.gd))
            self.check(self._loaded(point, self._settable(point.vd)))
        self._set_gain(gain)
        level = self._settable(point.vd + point.amps * gain.input_resistance)
        outputs.set(vd=level)
        self._settings["amplifier_bias"] = level
        return self._loaded(point, level)

    def discharge(self) -> None:
        """Empty the gate's filter, which would keep its charge if the SMU were switched off."""
        self._context.outputs.zero()
        self._context.wait(FILTER_SETTLING * self._gate_tau)

    def check(self, point: BiasPoint) -> float:
        """The DC check, which returns the size of the current."""
        amps, expected = self._current(point), abs(point.amps)
        require_outputs(self._context)
        slack = _DC_RESOLUTION * self._gain.sensitivity
        if expected / _MISMATCH - slack <= amps <= expected * _MISMATCH + slack:
            return amps
        self._moved_to = self._other_temperature(point)
        if self._moved_to is not None and amps > slack:
            return amps
        cause = (
            "check the cabling against [setups.noise], the cable from the amplifier to the "
            "spectrum analyzer, the probes, and that the amplifier is switched on"
            if amps < slack + 0.05 * expected
            else "the amplifier missed a setting, the cabling is wrong, or the device changed"
        )
        raise lost_contact(
            f"{self._where(point)} the amplifier shows {_amps(amps)}, where the SMU measured "
            f"{_amps(expected)}{_since(point, self._moved_to)}: {cause}"
        )

    def conclude(self, recording: Recording, point: BiasPoint, before: float) -> None:
        """Check again after a measurement, and note Id, the settings and any doubt."""
        after = self.check(point)
        require_sound_gate(self._context, point.vg, point.vd)
        require_outputs(self._context)
        gain, heading, expected = self._gain, recording.heading, abs(point.amps)
        shows = expected >= _CLEAR_OUTPUT * gain.sensitivity
        amps = (before + after) / 2 if shows else expected
        is_faint = min(expected, after) < _CLEAR_OUTPUT * gain.sensitivity
        if is_faint and (kelvin := self._other_temperature(point)) is not None:
            # The SMU's reading is out of date, and this gain is too coarse to give a new one.
            self._moved_to, amps = kelvin, self._closer_look(point, after)
        verified = shows and self._moved_to is None
        heading.at["id"] = math.copysign(amps, point.vd)
        heading.settings |= self._settings
        heading.settings |= {"vd_at_device": point.vd, "gd": point.gd, "id_smu": point.amps}
        heading.settings |= {"id_before": before, "id_after": after, "verified": verified}
        loading, asked = gain.input_resistance * point.gd, heading.at["vd"]
        slack = _DC_RESOLUTION * gain.sensitivity
        doubts = {
            "the current is too small to show at this gain, which is unverified": not shows,
            f"the gain is unverified: the SMU measured {_amps(expected)}"
            f"{_since(point, self._moved_to)}, and the current may have moved": (
                self._moved_to is not None
            ),
            f"the current went from {_amps(before)} to {_amps(after)} during the measurement": (
                abs(after - before) > 0.05 * amps + slack
            ),
            f"the amplifier shows {_amps(amps)}, where the SMU measured {_amps(expected)}": (
                abs(amps - expected) > 0.15 * expected + slack
            ),
            f"the amplifier's input resistance takes {loading / (1 + loading):.0%} of the signal, "
            "which is corrected from its nominal value": loading > gains.MOST_LOADING,
            f"the amplifier's bias puts {format_quantity(point.vd, 'V', 3)} on the drain": (
                abs(point.vd - asked) > 0.05 * abs(asked)
            ),
        }
        for doubt in filter(doubts.get, doubts):
            self._context.warn(recording, Code.AMPLIFIER(doubt))

    def find_range(self, least: float) -> float:
        """Couple for AC, and return the first range from `least` up that the signal fits in."""
        while self.spectra(self.analyzer.spans[-1:], 2, least) is None:
            least = self.next_range(least)
        return least

    def next_range(self, peak: float) -> float:
        """About twice as wide."""
        for wider in self.analyzer.ranges:
            if wider > 1.9 * peak:
                return wider
        raise FetrigError("the spectrum analyzer is overloaded on every range; check its input")

    def spectra(self, spans: Sequence[float], averages: int, peak: float) -> list[Spectrum] | None:
        """One spectrum a span, or None if the range `peak` was overloaded."""
        self._set_input("ac", peak)
        if not self._ac_has_settled:
            self._context.wait(2 / self.analyzer.ac_corner)  # twelve time constants
            self._ac_has_settled = True
        parts = []
        for span in spans:
            part = self.analyzer.measure_spectrum(span, averages, self._context.wait)
            require_outputs(self._context)
            if part is None:
                return None
            parts.append(part)
        return parts

    def fluctuation(self, span: float, samples: int, point: BiasPoint) -> FloatArray:
        """The drain current about its mean, DC-coupled on the finest range that holds it."""
        gain = self._gain
        peak = self._range_for(1.3 * abs(point.amps) / gain.sensitivity + _DC_RESOLUTION)
        while True:
            self._set_input("dc", peak)
            if record := self.analyzer.measure_record(span, samples, self._context.wait):
                break
            peak = self.next_range(peak)
        if np.any(np.abs(record.volts) > self.amplifier.linear_volts):
            raise self._saturated(point, gain, "was")
        per_volt = self._polarity * gain.sensitivity * (1 + gain.input_resistance * point.gd)
        return np.asarray((record.volts - np.nanmean(record.volts)) * per_volt)

    def _closer_look(self, point: BiasPoint, about: float) -> float:
        """The size of a current that is `about` so large, read at the gain that shows it best."""
        gain = self._gain
        most = about + _DC_RESOLUTION * gain.sensitivity
        finer = gains.finest(self.amplifier.gains, amps=most, gd=point.gd)
        self._set_gain(finer)
        amps = self._current(point) * (1 + finer.input_resistance * point.gd)
        self._set_gain(gain)
        return amps / (1 + gain.input_resistance * point.gd)

    def _other_temperature(self, point: BiasPoint) -> float | None:
        """The sample's temperature, unless it is still the one at which the SMU measured."""
        now = self._context.read_kelvin()
        if now is None or point.kelvin is None or abs(now - point.kelvin) < _SAME_TEMPERATURE:
            return None
        return now

    def _set_gain(self, gain: Gain) -> None:
        self._settings["amplifier"] = dict(self.amplifier.set_gain(gain))
        self._gain, self._ac_has_settled = gain, False
        self._context.wait(0.1 + 2 / gain.bandwidth)

    def _set_input(self, coupling: Coupling, peak: float) -> None:
        self._settings["analyzer"] = dict(self.analyzer.set_input(coupling, peak))

    def _settable(self, volts: float) -> float:
        """The nearest bias that the amplifier has within the device's limits."""
        step = self.amplifier.bias_step
        low, high = (limit / step for limit in self._context.outputs.limits.vd)
        steps = min(max(round(volts / step), math.ceil(low - 1e-9)), math.floor(high + 1e-9))
        return round(steps * step, 9)

    def _loaded(self, point: BiasPoint, level: float) -> BiasPoint:
        """The point that a bias `level` gives, behind the input resistance."""
        ohms = self._gain.input_resistance
        shift = (level - point.vd - point.amps * ohms) / (1 + ohms * point.gd)
        return dataclasses.replace(point, vd=point.vd + shift, amps=point.amps + point.gd * shift)

    def _range_for(self, volts: float) -> float:
        ranges = self.analyzer.ranges
        return next((peak for peak in ranges if peak >= volts), ranges[-1])

    def _dc_volts(self) -> float:
        self._ac_has_settled = False
        self.analyzer.set_input("dc", self._range_for(_DC_RANGE))
        record = self.analyzer.measure_record(_DC_SPAN, _DC_SAMPLES, self._context.wait)
        if record is None or not np.isfinite(record.volts).any():
            raise FetrigError(
                f"the spectrum analyzer reads more than {_DC_RANGE:g} V, which the amplifier "
                "cannot give; check the cable to its channel 1"
            )
        return float(np.nanmean(record.volts))

    def _current(self, point: BiasPoint) -> float:
        """The size of the drain current, which must be within the limit and the linear range."""
        volts, sensitivity = self._dc_volts(), self._gain.sensitivity
        signal, limit = volts - self._zero, self._context.outputs.limits.id
        self._polarity = math.copysign(1.0, signal * point.vd)
        if (abs(signal) - _DC_RESOLUTION) * sensitivity > limit:
            raise Fault(
                "compliance",
                f"{self._where(point)} the drain current is at least "
                f"{_amps(abs(signal) * sensitivity)}, beyond device.limits.id = {_amps(limit)}, "
                "and the amplifier has no compliance",
                "device",
            )
        if abs(volts) > self.amplifier.linear_volts:
            raise self._saturated(point, self._gain, "is")
        return abs(signal) * sensitivity

    def _saturated(self, point: BiasPoint, gain: Gain, verb: str) -> Fault:
        return Fault(
            "contact",
            f"{self._where(point)} the amplifier {verb} saturated: it takes "
            f"{_amps(self.amplifier.linear_volts * gain.sensitivity)} at a sensitivity of "
            f"{format_quantity(gain.sensitivity, 'A/V')}, and the SMU measured "
            f"{_amps(abs(point.amps))}{_since(point, self._other_temperature(point))}. "
            "Check the sensitivity, the cabling and the device",
            "curve",
        )

    def _where(self, point: BiasPoint) -> str:
        return f"{self._context.specimen.label}: at Vg = {point.vg:.4g} V"


def _since(point: BiasPoint, kelvin: float | None) -> str:
    return "" if kelvin is None else f" at {point.kelvin:.1f} K (it is now {kelvin:.1f} K)"


def _amps(value: float) -> str:
    return format_quantity(value, "A", 3)
