"""The `stress` measurement: what it checks beforehand, and its one step."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import ClassVar, Literal, Self

from pydantic import model_validator

from fetrig.bench.session import BenchSession
from fetrig.data.messages import Code
from fetrig.data.sweep import Sweep
from fetrig.data.units import format_quantity
from fetrig.engine.context import StepContext
from fetrig.engine.progress import Workload
from fetrig.sequences.measure import Measure
from fetrig.sequences.measurements.iv import require_readable
from fetrig.sequences.measurements.output_watch import retaking
from fetrig.sequences.measurements.stress.cycling import Cycling, sample_count
from fetrig.sequences.measurements.stress.settings import Cycles, Levels, mirrored_bias
from fetrig.sequences.measurements.stress.state import State
from fetrig.settings.fields import BadKey, Key, under
from fetrig.settings.limits import BadLimit
from fetrig.settings.specimen import Specimen


class Stress(Cycles, Measure):
    """Holds a bias that ages the device, and measures it after each total time."""

    vb: ClassVar[tuple[float, ...]] = ()  # type: ignore[misc]  # an entry of `bias`, not a key

    kind: Literal["stress"] = "stress"

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not self.bias:
            raise BadKey(("bias",), "give a voltage, such as vg")
        if not all(self.sense.vd):
            raise BadKey(("sense", "vd"), "at 0 V there is no drain current to measure")
        if self.stop_shift and len(set(self.sense.vg)) < 2:
            raise BadKey(("stop_shift",), "one point shows no threshold; use stop_drift")
        return self

    def biases(self) -> Mapping[str, Sequence[float]]:
        merged: dict[str, list[float]] = {}
        for _, biases in self._tables():
            for name, values in biases.items():
                merged.setdefault(name, []).extend(values)
        return merged

    def polarized_biases(self) -> Mapping[str, Sequence[float]]:
        """A stress may rightly have either sign."""
        return self.sense.biases()

    def mirrored(self) -> Self:
        rest = self.recovery and self.recovery.replace(bias=mirrored_bias(self.recovery.bias))
        return self.replace(
            bias=mirrored_bias(self.bias), sense=self.sense.mirrored(), recovery=rest
        )

    def setups(self) -> Sequence[str]:
        return [self.setup]

    def workload(self) -> Workload:
        """Without a count of curves, since it is the time that shows its progress."""
        sense, rests = self.sense, self.recovery.times if self.recovery else ()
        seconds = self.times[-1] + (1 + len(self.times)) * sense.seconds() + max(rests, default=0)
        curves = (1 + len(self.times) + len(rests)) * len(sense.vd)
        points = curves * len(sense.path()) + sample_count(self)
        Workload(self.kind, seconds, curves + len(self.times)).require_bounded()
        return Workload(self.kind, seconds, 0, points)

    def require_within(self, specimen: Specimen) -> None:
        limits = specimen.limits
        for key, biases in self._tables():
            for name, values in biases.items():
                with under(*key):
                    limits.require(name, values)
        if (self.breakdown_ig or 0.0) > limits.ig:
            compliance = f"{limits.compliance_key('gate')}, {format_quantity(limits.ig, 'A')}"
            raise BadKey(("breakdown_ig",), f"the gate current cannot pass {compliance}")

    def require_bench(self, session: BenchSession, specimen: Specimen) -> None:
        try:
            super().require_bench(session, specimen)
        except BadKey as error:
            if isinstance(error, BadLimit) or not error.key:
                raise
            name = str(error.key[0])
            key, _ = max(self._tables(), key=lambda t: max(map(abs, t[1].get(name, [0.0]))))
            raise BadKey((*key, *error.key), str(error)) from None
        require_readable(session, specimen, self.setup, ("gate", "drain"))

    def perform(self, context: StepContext) -> list[Sweep]:
        take = partial(retaking, context, "the rest of the stress", partial(self._take, context))
        outcome = context.step(self.kind, self.arguments(), take)
        history = context.history()
        history.was_stressed |= bool(outcome.sweeps)
        if outcome.value is not None:
            state = State(**outcome.value)
            history.warnings += state.warnings()
            if state.is_destroyed:
                context.skip_device()
        elif outcome.sweeps:
            history.warnings.append(Code.STRESS_INTERRUPTED("a fault cut the stress short"))
        return list(outcome.sweeps)

    def _take(self, context: StepContext) -> dict[str, object]:
        def applied(levels: Levels) -> dict[str, float]:
            return self.applied_biases(context, **dict.fromkeys(self.biases(), 0.0) | {**levels})

        def cycles() -> Cycles:
            """With the levels that the sources have, and with every terminal in each bias."""
            sense = {
                name: tuple(self.applied(context.instruments, context.specimen, name, values))
                for name, values in self.sense.biases().items()
            }
            return self.replace(
                bias=applied(self.bias),
                sense=self.sense.replace(**sense | {"vb": sense["vb"][0]}),
                recovery=self.recovery and self.recovery.replace(bias=applied(self.recovery.bias)),
            )

        context.use(self.setup)
        return vars(Cycling(context, cycles(), self.biases()).run())

    def _tables(self) -> Iterator[tuple[Key, Mapping[str, Sequence[float]]]]:
        """Each table that holds biases, with its key."""
        yield ("bias",), {name: [volts] for name, volts in self.bias.items()}
        yield ("sense",), self.sense.biases()
        if self.recovery:
            yield ("recovery", "bias"), {name: [v] for name, v in self.recovery.bias.items()}
