"""`sampling`: any terminals against time, at a bias that is held."""

import itertools
import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from fetrig.data.messages import Code
from fetrig.data.sweep import Sweep, SweepKind
from fetrig.data.terminals import TerminalQuantity
from fetrig.data.units import format_quantity
from fetrig.engine.context import StepContext
from fetrig.engine.progress import Workload
from fetrig.sequences.measurements.any_iv import AnyIV, require_contact
from fetrig.sequences.measurements.output_watch import require_outputs
from fetrig.sequences.measurements.point_reader import PointReader
from fetrig.sequences.measurements.switch_on import switch_on
from fetrig.settings.fields import BadKey, Unit, rising_times

_LOOK_INTERVAL = 2.0  # at least, between two checks of the outputs
_LOOK_SECONDS = 0.5  # that must be free for one
_LATE = 0.1  # of its time, beyond which a sample is late


class Sampling(AnyIV):
    """Any voltages and currents against time, at each combination of the forced levels."""

    double: ClassVar[bool] = False  # type: ignore[misc]  # these three are keys of sweeps only
    delay: ClassVar[float] = 0.0  # type: ignore[misc]
    sweep: ClassVar[Literal["host"]] = "host"  # type: ignore[misc]

    kind: Literal["sampling"] = "sampling"  # type: ignore[assignment]
    force: dict[str, Annotated[tuple[float, ...], Unit("", many=True)]] = Field(
        description="v_NAME, i_NAME, vg, id and so on. Each combination is held in turn"
    )
    times: Annotated[tuple[float, ...], Unit("s", many=True), AfterValidator(rising_times)] = Field(
        description="When to read, from the moment that the bias is reached and `hold` is over"
    )

    @model_validator(mode="after")
    def _sweeps(self) -> Self:
        """Time is all that it sweeps."""
        if not self.force:
            raise BadKey(("force",), "give a voltage or a current to hold")
        return self

    def workload(self) -> Workload:
        curves = math.prod(map(len, self.force.values()))
        seconds = curves * (self.hold + self.times[-1])
        return Workload(self.kind, seconds, curves, curves * len(self.times))

    def perform(self, context: StepContext) -> list[Sweep]:
        arguments = self.arguments()
        return [
            sweep
            for fixed in self._fixed()
            for sweep in context.step(
                self.kind, arguments | fixed, partial(self.take, context, fixed)
            ).sweeps
        ]

    def _take(self, context: StepContext, fixed: Mapping[str, float]) -> None:
        read = self._read()
        reader = PointReader(context, self, list(read.values()))
        biases = {name: [level] for name, level in fixed.items() if name[0] == "v"}
        switch_on(context, biases, reader.integrations)
        settings = self._settings(context, reader.first_current or reader.first)
        settings["source"] = "sampling"
        at = {
            TerminalQuantity.parse(name).name: level
            for name, level in self._conditions(context, fixed).items()
        }
        columns = ("t", *(quantity.name for quantity in read.values()))
        with context.recording(
            "trace", columns, at, settings, planned=len(self.times)
        ) as recording:
            context.outputs.set(**fixed)
            context.wait(self.hold)
            start = next_look = context.now()
            delays, at_limit = [], []
            for before, time in itertools.pairwise((0.0, *self.times)):
                if next_look <= context.now() < start + time - _LOOK_SECONDS:
                    require_outputs(context, recording)
                    next_look = context.now() + _LOOK_INTERVAL
                context.wait(start + time - context.now())
                t, point = context.now() - start, reader.read(0.0)
                recording.add(t, *point.values, flag=point.flag)
                if point.fault is not None:
                    recording.heading.warnings.append(point.warning)
                    raise point.fault
                at_limit.append(point.is_at_limit)
                if time and t - time > max(time - before, _LATE * time):
                    delays.append(t - time)
            require_outputs(context, recording)
            self._warn_if_imprecise(context, recording, reader.auto)
            if delays:
                text = (
                    f"the readings took so long that {len(delays)} samples were up to "
                    f"{format_quantity(max(delays), 's', 2)} late; their real times are stored"
                )
                context.warn(recording, Code.INSTRUMENT_LIMIT(text))
            if any(level for name, level in fixed.items() if name[0] == "i"):
                require_contact(context, recording, at_limit)

    def _fixed(self) -> Iterator[dict[str, float]]:
        """The first entry steps fastest."""
        for levels in itertools.product(*reversed(self.force.values())):
            yield dict(zip(self.force, reversed(levels), strict=True))

    def _kind(self) -> SweepKind:
        """No transfer or output curve, whatever is forced."""
        return "iv"
