"""`trace`: the drain current against time, from the spectrum analyzer or from an SMU."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fetrig.data.messages import Code
from fetrig.data.sweep import Flag, Sweep
from fetrig.data.units import format_quantity
from fetrig.drivers.noise_roles import SAMPLES_PER_CYCLE, SpectrumAnalyzer
from fetrig.drivers.roles import Integration, SourceMeasure
from fetrig.engine.context import StepContext
from fetrig.engine.progress import Workload
from fetrig.sequences.measure import Measure
from fetrig.sequences.measurements.iv import LINE_CYCLE, LineCycles
from fetrig.sequences.measurements.noise.chain import FILTER_SETTLING
from fetrig.sequences.measurements.noise.held import HeldBias, Survey
from fetrig.sequences.measurements.noise.survey import BiasPoint, require_sound_gate
from fetrig.sequences.measurements.output_watch import require_outputs
from fetrig.sequences.measurements.sampling import Sampling
from fetrig.sequences.measurements.switch_on import switch_on
from fetrig.settings.fields import BadKey, Unit

_DEFAULT_DURATION = 10.0
_DEFAULT_INTERVALS = {"analyzer": 1e-3, "smu": 50e-3}
_FEWEST_SAMPLES = 16
_OVERHEAD = 6.0  # seconds of settling and checking at each bias
_JUMP, _NOISE = 3.0, 1e-11  # a change beyond a trap's, at which the outputs are read back

_Time = Annotated[float | None, Field(gt=0), Unit("s")]


class Trace(HeldBias):
    """Id against time, at each Vg or Id, Vd and Vb."""

    kind: Literal["trace"] = "trace"
    source: Literal["analyzer", "smu"] = Field(
        "analyzer", description="The spectrum analyzer behind the amplifier, or the drain's SMU"
    )
    duration: _Time = Field(None, description="By default 10 s, or what the analyzer can hold")
    interval: _Time = Field(None, description="Between samples; by default 1 ms, or 50 ms for smu")
    integration: LineCycles | None = Field(
        None, description="For smu: the time of one reading; by default under half the interval"
    )

    @model_validator(mode="after")
    def _suits_its_source(self) -> Self:
        foreign = ("sensitivity", "gate_filter_tau") if self.source == "smu" else ("integration",)
        for key in foreign:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise BadKey((key,), f'does not go with source = "{self.source}"')
        if self._duration() < _FEWEST_SAMPLES * self._interval():
            raise BadKey(("duration",), f"must hold at least {_FEWEST_SAMPLES} intervals")
        return self

    def setups(self) -> Sequence[str]:
        return ["iv"] if self.source == "smu" else super().setups()

    def require_analyzer(self, analyzer: SpectrumAnalyzer) -> None:
        self._sampling(analyzer)

    def workload(self) -> Workload:
        each = self._duration() + self.hold + 2 * FILTER_SETTLING * self.gate_filter_tau
        each += _OVERHEAD * (self.source == "analyzer")
        samples = math.ceil(min(self._duration() / self._interval(), 1e18))
        return Workload(self.kind, self.count() * each, self.count(), self.count() * samples)

    def by_setup(self) -> Sequence[Measure]:
        return super().by_setup() if self.has_drain_bias() else [self]

    def perform(self, context: StepContext) -> list[Sweep]:
        if self.has_drain_bias():
            return super().perform(context)
        # There is no current to survey, or to choose a range by.
        interval = self._interval()
        return Sampling.model_construct(
            force={"vg": self.vg, "vd": self.vd, "vb": self.vb},
            read=("id", "ig"),
            times=tuple(interval * n for n in range(round(self._duration() / interval))),
            hold=self.hold,
            integration=self.integration or min(0.2 * interval / LINE_CYCLE, 1.0),
        ).perform(context)

    def acquire(self, context: StepContext, surveys: Sequence[Survey]) -> list[Sweep]:
        take = self._by_smu if self.source == "smu" else self._by_analyzer
        points = [point for survey in surveys for point in survey.points]
        return [
            s for point in points for s in self.step(context, point, partial(take, context, point))
        ]

    def _by_analyzer(self, context: StepContext, wanted: BiasPoint) -> None:
        chain = self.chain(context)
        span, samples = self._sampling(chain.analyzer)
        gain, interval = self.gain(chain, wanted, span), 1 / (SAMPLES_PER_CYCLE * span)
        settings = {"source": self.source, "interval": interval, "span": span, "hold": self.hold}
        with context.recording(
            "trace", ("t", "id"), wanted.biases, settings, planned=samples
        ) as recording:
            point = chain.apply(wanted, gain)
            context.wait(self.hold)
            before = chain.check(point)
            start = context.now()
            swing = chain.fluctuation(span, samples, point)
            chain.conclude(recording, point, before)
            # Here the current is a column, and no fixed condition.
            ids = recording.heading.at.pop("id") + swing
            if gain.bandwidth < span:
                slowest = format_quantity(1 / gain.bandwidth, "s", 2)
                context.warn(
                    recording,
                    Code.INSTRUMENT_LIMIT(
                        f"the amplifier blurs events shorter than about {slowest}"
                    ),
                )
            flags = np.where(np.isfinite(ids), 0, int(Flag.INVALID))
            recording.add_all(start + interval * np.arange(samples, dtype=float), ids, flags=flags)
        chain.discharge()

    def _by_smu(self, context: StepContext, point: BiasPoint) -> None:
        context.use("iv")
        smu, drain = context.instrument_on("drain", SourceMeasure)
        interval, duration = self._interval(), self._duration()
        plc = self.integration or min(0.4 * interval / LINE_CYCLE, 1.0)
        # A change of range would look like a trap.
        fixed_range = min(max(1.5 * abs(point.amps), 1e-9), context.specimen.limits.id)
        how = smu.nearest_integration(drain, Integration(plc, fixed_range, fixed=True))
        settings = {"source": self.source, "interval": interval, "hold": self.hold}
        settings |= {"integration": how.plc, "range": how.range, "fixed_range": how.fixed}
        planned = round(duration / interval)
        switch_on(context, {bias: [volts] for bias, volts in point.biases.items()}, {"drain": how})
        last = abs(point.amps)
        with context.recording(
            "trace", ("t", "id"), point.biases, settings, planned=planned
        ) as recording:
            context.outputs.set(**point.biases)
            context.wait(self.hold)
            smu.measure_current(drain, how)  # the first reading also sends the settings
            start, count = context.now(), 0
            while count < planned and (now := context.now()) < start + duration:
                context.wait(start + count * interval - now)
                t, reading = context.now(), smu.measure_current(drain, how)
                if not 1 / _JUMP < (abs(reading.value) + _NOISE) / (last + _NOISE) < _JUMP:
                    require_outputs(context)
                last = abs(reading.value)
                recording.add(t, reading.value, flag=reading.flag)
                count += 1
            require_sound_gate(context, point.vg, point.vd)
            require_outputs(context, recording)
            if count < 0.9 * planned:
                pace = recording.heading.settings["interval"] = duration / count
                context.warn(
                    recording,
                    Code.INSTRUMENT_LIMIT(
                        f"the SMU needed {format_quantity(pace, 's', 2)} a sample"
                    ),
                )

    def _duration(self) -> float:
        return self.duration or _DEFAULT_DURATION

    def _interval(self) -> float:
        return self.interval or _DEFAULT_INTERVALS[self.source]

    def _sampling(self, analyzer: SpectrumAnalyzer) -> tuple[float, int]:
        """The narrowest span that samples fast enough, and the number of samples."""
        fastest = 1 / (SAMPLES_PER_CYCLE * analyzer.spans[-1])
        fast_enough = [
            s for s in analyzer.spans if SAMPLES_PER_CYCLE * s * self._interval() > 0.999
        ]
        if not fast_enough:
            raise BadKey(("interval",), f"the analyzer's least is {format_quantity(fastest, 's')}")
        rate = SAMPLES_PER_CYCLE * fast_enough[0]
        samples = math.ceil(self._duration() * rate)
        if samples > analyzer.longest_record and self.duration is not None:
            raise BadKey(
                ("duration",),
                f"the spectrum analyzer holds {analyzer.longest_record} samples, which is "
                f"{format_quantity(analyzer.longest_record / rate, 's', 3)} at this interval",
            )
        return fast_enough[0], min(samples, analyzer.longest_record)
