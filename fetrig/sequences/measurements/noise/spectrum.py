"""`noise`: the spectrum of the drain current at each bias."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from fetrig.data.errors import InputError
from fetrig.data.messages import Code
from fetrig.data.sweep import Sweep
from fetrig.drivers.instruments.fft_analyzer import SPANS
from fetrig.drivers.noise_roles import LINES, Gain, Spectrum, SpectrumAnalyzer
from fetrig.engine.context import StepContext
from fetrig.engine.progress import Workload
from fetrig.sequences.measurements.noise.chain import FILTER_SETTLING, NoiseChain
from fetrig.sequences.measurements.noise.held import HeldBias, Survey
from fetrig.sequences.measurements.noise.stitching import current_spectrum, plan_spans
from fetrig.sequences.measurements.noise.survey import BiasPoint, turning_on
from fetrig.sequences.measurements.transfer import Transfer
from fetrig.settings.fields import BadKey, Hertz

_TRANSFER_POINTS = 161
_BELOW, _ABOVE = 0.4, 0.2  # volts of transfer curve beyond the biases, where the limits allow
_OVERHEAD = 12.0  # seconds of settling and checking at each bias
_LOW_RESISTANCE = 1e3  # ohms, below which a few nV/√Hz in the amplifier outweigh thermal noise

_Background = Literal["device_off", "zero_vd", "none"]
_Backgrounds = dict[tuple[float, Gain, float], list[Spectrum]]
"""By gate voltage, gain, and the analyzer's range, on which the analyzer's own noise depends."""


def _one_word(value: object) -> object:
    if isinstance(value, bool):
        return "device_off" if value else "none"
    return value


class Noise(HeldBias):
    """Sid against frequency, at each Vg or Id, Vd and Vb."""

    kind: Literal["noise"] = "noise"
    band: tuple[Hertz, Hertz] = Field((10.0, 10e3), description="The lowest and highest frequency")
    averages: Annotated[int, Field(ge=2, le=32767, strict=True)] = Field(
        50, description="Records in each span"
    )
    background: Annotated[_Background, BeforeValidator(_one_word)] = Field(
        "device_off",
        description="The floor to subtract. device_off: with the channel off; zero_vd: at each "
        "Vg with no drain bias, which takes the channel's thermal noise away too",
    )

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if self.band[1] < 2 * self.band[0]:
            raise BadKey(("band",), "give the lower frequency first, and at least an octave")
        self._spans(SPANS)
        return self

    def require_analyzer(self, analyzer: SpectrumAnalyzer) -> None:
        self._spans(analyzer.spans)

    def needs_off_point(self) -> bool:
        return self.background == "device_off"

    def workload(self) -> Workload:
        spans, curves = self._spans(SPANS), self.count()
        each = self.averages * sum(LINES / span for span in spans) + _OVERHEAD + self.hold
        each += 2 * FILTER_SETTLING * self.gate_filter_tau
        backgrounds = {"device_off": math.ceil(curves / 3), "zero_vd": curves, "none": 0}[
            self.background
        ]
        return Workload(
            self.kind, (curves + backgrounds) * each, curves, curves * len(spans) * LINES
        )

    def survey(self, context: StepContext) -> list[Survey]:
        surveys, done = super().survey(context), context.progress.curves
        for survey in surveys:
            if not _has_transfer_curve(context, survey.points):
                _transfer_around(context, survey.points).perform(context)
                context.progress.curves = done  # it is no spectrum, and takes far less time
        return surveys

    def acquire(self, context: StepContext, surveys: Sequence[Survey]) -> list[Sweep]:
        sweeps: list[Sweep] = []
        for survey in surveys:
            backgrounds: _Backgrounds = {}
            for point in survey.points:
                take = partial(self._take, context, survey, point, backgrounds)
                sweeps += self.step(context, point, take)
        return sweeps

    def _take(
        self, context: StepContext, survey: Survey, wanted: BiasPoint, backgrounds: _Backgrounds
    ) -> None:
        chain = self.chain(context)
        gain, spans = self.gain(chain, wanted, self.band[1]), self._spans(chain.analyzer.spans)
        columns = ["f", "sid", "sid_floor", "sv"] + ["sv_background"] * (self.background != "none")
        settings = {"spans": spans, "lines": LINES, "window": "hann", "averages": self.averages}
        settings |= {"hold": self.hold, "background": self.background}
        planned = len(spans) * LINES
        with context.recording(
            "noise", columns, wanted.biases, settings, planned=planned
        ) as recording:
            point, before, parts, floor = self._measure(
                context, chain, survey, wanted, gain, backgrounds
            )
            chain.conclude(recording, point, before)
            voltage_noise = 0.0 if self.background == "zero_vd" else chain.amplifier.voltage_noise
            spectrum = current_spectrum(
                parts,
                floor,
                self.band,
                gain=gain,
                gd=point.gd,
                ac_corner=chain.analyzer.ac_corner,
                averages=self.averages,
                voltage_noise=voltage_noise,
            )
            for warning in (
                *spectrum.warnings,
                *map(Code.NOISE_FLOOR, self._background_doubts(survey, point, voltage_noise)),
            ):
                context.warn(recording, warning)
            recording.add_all(*(spectrum.columns[name] for name in columns), flags=spectrum.flags)
        chain.discharge()

    def _measure(
        self,
        context: StepContext,
        chain: NoiseChain,
        survey: Survey,
        wanted: BiasPoint,
        gain: Gain,
        backgrounds: _Backgrounds,
    ) -> tuple[BiasPoint, float, list[Spectrum], list[Spectrum] | None]:
        """The real bias, its first DC check, and its spectra and background on one range.

        The background comes first, so that a spectrum is stored as soon as it is checked.
        """
        spans, peak = self._spans(chain.analyzer.spans), chain.analyzer.ranges[0]
        floor_vg = survey.off_vg if self.background == "device_off" else wanted.vg
        while True:
            point = chain.apply(wanted, gain)
            context.wait(self.hold)
            before = chain.check(point)
            peak = chain.find_range(peak)
            key = floor_vg, gain, peak
            needs_background = self.background != "none" and key not in backgrounds
            if needs_background:
                chain.idle(vg=floor_vg, vb=wanted.vb, gain=gain)
            parts = chain.spectra(spans, self.averages, peak)
            if parts is None:
                peak = chain.next_range(peak)
            elif needs_background:
                backgrounds[key] = parts
            else:
                return point, before, parts, backgrounds.get(key)

    def _background_doubts(
        self, survey: Survey, point: BiasPoint, voltage_noise: float
    ) -> Iterator[str]:
        if self.background == "device_off" and survey.off_amps > 0.05 * abs(point.amps):
            yield "the device does not turn off, so the background has some of its thermal noise"
        if voltage_noise and point.gd * _LOW_RESISTANCE > 1:
            yield (
                "at so low a channel resistance the amplifier's voltage noise, an assumed figure, "
                'outweighs the thermal noise; background = "zero_vd" measures it'
            )

    def _spans(self, available: Sequence[float]) -> list[float]:
        try:
            return plan_spans(self.band, available)
        except InputError as error:
            raise BadKey(("band",), str(error)) from None


def _has_transfer_curve(context: StepContext, points: Sequence[BiasPoint]) -> bool:
    """Whether the run already has the curve from which the analysis takes gm at these biases."""
    gate = [point.vg for point in points]
    for curve in context.earlier_sweeps("transfer"):
        vg = curve.columns["vg"]
        same_biases = (curve.at["vd"], curve.at["vb"]) == (points[0].vd, points[0].vb)
        if same_biases and vg.min() <= min(gate) and max(gate) <= vg.max():
            return True
    return False


def _transfer_around(context: StepContext, points: Sequence[BiasPoint]) -> Transfer:
    on, (low, high) = turning_on(context, points[0].vd), context.specimen.limits.vg
    drive = [on * point.vg for point in points]
    start, stop = np.clip([on * (min(drive) - _BELOW), on * (max(drive) + _ABOVE)], low, high)
    vg = np.linspace(start, stop, _TRANSFER_POINTS).round(5).clip(low, high)
    return Transfer.model_validate({"vg": vg.tolist(), "vd": points[0].vd, "vb": points[0].vb})
