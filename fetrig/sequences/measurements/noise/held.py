"""The base class of `noise` and `trace`, which hold a bias that the SMUs have found."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from fetrig.bench.instruments import Instruments
from fetrig.bench.session import BenchSession
from fetrig.data.errors import InputError
from fetrig.data.sweep import Sweep
from fetrig.drivers.noise_roles import CurrentAmplifier, Gain, SpectrumAnalyzer
from fetrig.drivers.roles import Integration
from fetrig.engine.context import StepContext
from fetrig.engine.progress import Workload
from fetrig.sequences.measure import Measure
from fetrig.sequences.measurements.iv import require_smu
from fetrig.sequences.measurements.noise import gain as gains
from fetrig.sequences.measurements.noise.chain import NoiseChain
from fetrig.sequences.measurements.noise.survey import BiasPoint, Surveyor, turning_on
from fetrig.sequences.measurements.output_watch import retaking
from fetrig.sequences.measurements.switch_on import switch_on
from fetrig.settings.fields import BadKey, PositiveAmps, Seconds, Unit, Voltages
from fetrig.settings.specimen import Specimen

_LEAST_VD = 1e-3


class Survey(NamedTuple):
    """The biases at one Vd and Vb."""

    points: list[BiasPoint]
    off_vg: float
    off_amps: float


class HeldBias(Measure):
    """A measurement at fixed biases. A subclass measures at each in `acquire`."""

    vg: Voltages = Field((), description="Gate voltages")
    id: Annotated[tuple[float, ...], Unit("A", many=True)] = Field(
        (), description="Drain currents to find the gate voltages for, in place of vg"
    )
    vd: Voltages = Field(description="Drain voltages")
    sensitivity: Annotated[Literal["auto"] | PositiveAmps, Unit("A/V", words=("auto",))] = Field(
        "auto", description="The amplifier's, in A/V"
    )
    gate_filter_tau: Seconds = Field(
        0.0, description="The time constant of a filter on the gate; each step waits for seven"
    )
    hold: Seconds = Field(0.0, description="The wait at each bias")

    @model_validator(mode="after")
    def _has_biases(self) -> Self:
        if bool(self.vg) == bool(self.id):
            raise BadKey(("vg",), "give vg or id, not both" if self.vg else "missing; or give id")
        if not all(self.id):
            raise BadKey(("id",), "a target current cannot be zero")
        if not self.has_drain_bias() and (self.id or "noise" in self.setups()):
            raise BadKey(("vd",), "needs at least 1 mV, so that a current proves the cabling")
        return self

    def has_drain_bias(self) -> bool:
        return min(map(abs, self.vd)) >= _LEAST_VD

    def biases(self) -> Mapping[str, Sequence[float]]:
        return {"vg": self.vg, "vd": self.vd, "vb": self.vb}

    def setups(self) -> Sequence[str]:
        return ["iv", "noise"]

    def by_setup(self) -> Sequence[Measure]:
        surveys: dict[object, list[Survey]] = {}
        return [
            _Stage.model_construct(kind=self.kind, whole=self, setup=setup, surveys=surveys)
            for setup in self.setups()
        ]

    def require_within(self, specimen: Specimen) -> None:
        super().require_within(specimen)
        if (most := max(map(abs, self.id), default=0.0)) >= specimen.limits.id:
            cause = f"{most:g} A is not below device.limits.id, which is {specimen.limits.id:g} A"
            raise BadKey(("id",), cause)

    def require_bench(self, session: BenchSession, specimen: Specimen) -> None:
        super().require_bench(session, specimen)
        for terminal in ("gate", "drain"):
            require_smu(session, "iv", terminal)
        if "noise" not in self.setups():
            return
        sources = session.bench.setup("noise").sources()
        if "gate" not in sources:
            raise BadKey((), "[setups.noise] needs a source on the gate")
        drain = sources.get("drain")
        if drain is None or not session.instruments.fills(drain.instrument, CurrentAmplifier):
            raise BadKey((), "[setups.noise] needs a current amplifier on the drain")
        amplifier = session.instruments.get(drain.instrument, CurrentAmplifier)
        self.require_analyzer(_analyzer(session.instruments))
        if self.sensitivity != "auto":
            try:
                gains.fixed(amplifier.gains, self.sensitivity, hertz=0.0)
            except InputError as error:
                raise BadKey(("sensitivity",), str(error)) from None

    def perform(self, context: StepContext) -> list[Sweep]:
        return self.acquire(context, self.survey(context))

    def survey(self, context: StepContext) -> list[Survey]:
        """All that needs the `iv` cabling."""
        surveys = []
        for vb, vd in itertools.product(self.vb, self.vd):
            arguments = self.arguments() | {"vd": vd, "vb": vb}
            found = context.step("biases", arguments, partial(self._survey, context, vd, vb)).value
            if found is not None:
                points = [BiasPoint(**point) for point in found["points"]]
                surveys.append(Survey(points, *found["off"]))
        return surveys

    def acquire(self, context: StepContext, surveys: Sequence[Survey]) -> list[Sweep]:
        raise NotImplementedError

    def require_analyzer(self, analyzer: SpectrumAnalyzer) -> None:
        """Raise `BadKey` for what this analyzer cannot do."""
        raise NotImplementedError

    def needs_off_point(self) -> bool:
        return False

    def count(self) -> int:
        """Of the biases."""
        return len(self.vg or self.id) * len(self.vd) * len(self.vb)

    def survey_workload(self) -> Workload:
        return Workload("biases", 0.5 * self.count() + len(self.vd) * len(self.vb))

    def step(self, context: StepContext, point: BiasPoint, take: Callable[[], None]) -> list[Sweep]:
        retake = partial(retaking, context, "the measurement at this bias", take)
        return list(context.step(self.kind, self.arguments() | point.biases, retake).sweeps)

    def chain(self, context: StepContext) -> NoiseChain:
        context.use("noise")
        amplifier, _ = context.instrument_on("drain", CurrentAmplifier)
        return NoiseChain(context, amplifier, _analyzer(context.instruments), self.gate_filter_tau)

    def gain(self, chain: NoiseChain, point: BiasPoint, hertz: float) -> Gain:
        choices = chain.amplifier.gains
        if self.sensitivity == "auto":
            return gains.automatic(choices, amps=chain.most_amps(point), gd=point.gd, hertz=hertz)
        return gains.fixed(choices, self.sensitivity, hertz=hertz)

    def _survey(self, context: StepContext, vd: float, vb: float) -> dict[str, object]:
        context.use("iv")
        context.progress.activity = f"finding the biases of {context.specimen.label}"
        # With target currents, the gate is walked towards its limit on the side that turns it on.
        gate = self.vg or [context.specimen.limits.vg[turning_on(context, vd) > 0]]
        biases = {"vg": gate, "vd": [vd], "vb": [vb]}
        retaking(
            context, "the biases", partial(switch_on, context, biases, {"drain": Integration()})
        )

        def applied(bias: str, volts: float) -> float:
            return self.applied(context.instruments, context.specimen, bias, [volts])[0]

        surveyor = Surveyor(context, vd, vb, applied)
        points = surveyor.points(self.vg, self.id)
        off = surveyor.off_point(points) if self.needs_off_point() else (0.0, 0.0)
        return {"points": [dataclasses.asdict(point) for point in points], "off": off}


class _Stage(Measure):
    """The part of a measurement that needs one cabling, in a run with a pass for each cabling."""

    whole: HeldBias
    setup: str
    surveys: dict[object, list[Survey]]
    """Shared by the two stages, by device and temperature."""

    def setups(self) -> Sequence[str]:
        return [self.setup]

    def workload(self) -> Workload:
        is_last = self.setup == self.whole.setups()[-1]
        return self.whole.workload() if is_last else self.whole.survey_workload()

    def perform(self, context: StepContext) -> list[Sweep]:
        wanted = context.set_point
        key = context.specimen.device, wanted and wanted.kelvin
        if self.setup == "iv":
            self.surveys[key] = self.whole.survey(context)
        if self.setup != self.whole.setups()[-1]:
            return []
        return self.whole.acquire(context, self.surveys.get(key, []))


def _analyzer(instruments: Instruments) -> SpectrumAnalyzer:
    return instruments.find(SpectrumAnalyzer, "a spectrum analyzer")
