"""`noise`: the spectrum of the drain current at each bias."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from fetrig.data.errors import InputError
from fetrig.data.messages import Code
from fetrig.data.sweep import Sweep
from fetrig.drivers.instruments.fft_analyzer import SPANS
from fetrig.drivers.noise_roles import LINES, Gain, Spectrum, SpectrumAnalyzer
from fetrig.engine.context import StepContext
from fetrig.engine.progress import Workload
from fetrig.sequences.measurements.noise import averaging
from fetrig.sequences.measurements.noise.averaging import MOST_AVERAGES
from fetrig.sequences.measurements.noise.chain import FILTER_SETTLING, NoiseChain
from fetrig.sequences.measurements.noise.held import HeldBias, Survey
from fetrig.sequences.measurements.noise.stitching import Corrected, current_spectrum, plan_spans
from fetrig.sequences.measurements.noise.survey import BiasPoint, turning_on
from fetrig.sequences.measurements.transfer import Transfer
from fetrig.settings.fields import BadKey, Hertz, Unit

_TRANSFER_POINTS = 161
_BELOW, _ABOVE = 0.4, 0.2  # volts of transfer curve beyond the biases, where the limits allow
_OVERHEAD = 12.0  # seconds of settling and checking at each bias
_MOST_ROUNDS = 8  # times the first round, after which auto gives up
_LOW_RESISTANCE = 1e3  # ohms, below which a few nV/√Hz in the amplifier outweigh thermal noise

_Background = Literal["device_off", "zero_vd", "none"]
_Backgrounds = dict[tuple[float, Gain, float], list[Spectrum]]
"""By gate voltage, gain, and the analyzer's range, on which the analyzer's own noise depends."""


class _Averaged(NamedTuple):
    spectrum: Corrected
    averages: int
    error: float
    """The relative rms error of its worst octave."""


def _one_word(value: object) -> object:
    if isinstance(value, bool):
        return "device_off" if value else "none"
    return value


class Noise(HeldBias):
    """Sid against frequency, at each Vg or Id, Vd and Vb."""

    kind: Literal["noise"] = "noise"
    band: tuple[Hertz, Hertz] = Field((10.0, 10e3), description="The lowest and highest frequency")
    averages: Literal["auto"] | Annotated[int, Field(ge=2, le=MOST_AVERAGES, strict=True)] = Field(
        50, description="Records in each span, or auto"
    )
    precision: Annotated[float, Field(ge=0.005, lt=1), Unit("")] = Field(
        0.1, description="For auto: the rms error of Sid over each octave"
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
        if self.averages != "auto" and "precision" in self.model_fields_set:
            raise BadKey(("precision",), 'goes with averages = "auto"')
        self._spans(SPANS)
        return self

    def require_analyzer(self, analyzer: SpectrumAnalyzer) -> None:
        self._spans(analyzer.spans)

    def needs_off_point(self) -> bool:
        return self.background == "device_off"

    def workload(self) -> Workload:
        spans, curves = self._spans(SPANS), self.count()
        each = (
            self._first_count(spans) * sum(LINES / span for span in spans) + _OVERHEAD + self.hold
        )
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
        settings = {"spans": spans, "lines": LINES, "window": "hann", "hold": self.hold}
        settings |= {"averages": self._first_count(spans), "background": self.background}
        planned = len(spans) * LINES
        with context.recording(
            "noise", columns, wanted.biases, settings, planned=planned
        ) as recording:
            point, before, averaged = self._measure(
                context, chain, survey, wanted, gain, backgrounds
            )
            chain.conclude(recording, point, before)
            spectrum, averages, error = averaged
            doubts = self._background_doubts(survey, point, self._voltage_noise(chain))
            warnings = [*spectrum.warnings, *map(Code.NOISE_FLOOR, doubts)]
            if self.averages == "auto":
                recording.heading.settings |= {"averages": averages, "precision": self.precision}
                if error > self.precision:
                    text = f"after {averages} averages an octave is good to only {error:.1%}"
                    warnings.append(Code.INSTRUMENT_LIMIT(text))
            for warning in warnings:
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
    ) -> tuple[BiasPoint, float, _Averaged]:
        """The real bias, its first DC check, and its spectrum, less a background on the same range.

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
            if self.background != "none" and key not in backgrounds:
                chain.idle(vg=floor_vg, vb=wanted.vb, gain=gain)
                if parts := chain.spectra(spans, self._first_count(spans), peak):
                    backgrounds[key] = parts
                    continue
            elif averaged := self._average(chain, point, gain, peak, backgrounds.get(key)):
                return point, before, averaged
            peak = chain.next_range(peak)

    def _average(
        self,
        chain: NoiseChain,
        point: BiasPoint,
        gain: Gain,
        peak: float,
        background: list[Spectrum] | None,
    ) -> _Averaged | None:
        """One round of records, and for auto as many more as are needed. None on an overload."""
        spans = self._spans(chain.analyzer.spans)
        count = first = self._first_count(spans)
        parts = chain.spectra(spans, first, peak)
        while parts is not None:
            spectrum = current_spectrum(
                parts,
                background,
                self.band,
                gain=gain,
                gd=point.gd,
                ac_corner=chain.analyzer.ac_corner,
                averages=count,
                voltage_noise=self._voltage_noise(chain),
            )
            error = averaging.worst_error(spectrum, count, first if background else None)
            room = _MOST_ROUNDS * first - count
            if self.averages != "auto" or error <= self.precision or room < 2:
                return _Averaged(spectrum, count, error)
            more = min(averaging.further_count(count, error, self.precision), room)
            further = chain.spectra(spans, more, peak)
            parts = further and averaging.pooled(parts, count, further, more)
            count += more
        return None

    def _first_count(self, spans: Sequence[float]) -> int:
        if self.averages != "auto":
            return self.averages
        return min(averaging.first_count(self.band, spans[0], self.precision), MOST_AVERAGES)

    def _voltage_noise(self, chain: NoiseChain) -> float:
        return 0.0 if self.background == "zero_vd" else chain.amplifier.voltage_noise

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
