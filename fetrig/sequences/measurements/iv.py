"""`transfer` and `output`: drain and gate current against a stepped voltage."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from operator import itemgetter
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fetrig.bench.bench_file import Port
from fetrig.bench.session import BenchSession
from fetrig.data.messages import Code
from fetrig.data.sweep import Flag, Sweep, SweepKind
from fetrig.data.units import parse_quantity
from fetrig.drivers.roles import (
    ChannelRefused,
    Integration,
    Level,
    Reading,
    SourceMeasure,
    Sweeper,
    SweepPlan,
)
from fetrig.engine.context import StepContext
from fetrig.engine.faults import gate_fault
from fetrig.engine.journal import Recording
from fetrig.engine.progress import Workload
from fetrig.sequences.measure import SweptMeasure, blaming_key
from fetrig.sequences.measurements.auto_integration import AutoReader
from fetrig.sequences.measurements.contact import Conduction, ContactWatch
from fetrig.sequences.measurements.output_watch import PointWatch, retaking
from fetrig.sequences.measurements.switch_on import naming, prove_compliances, switch_on
from fetrig.settings.fields import BadKey, PositiveAmps, Switch, Unit, Voltages
from fetrig.settings.specimen import TERMINALS, Limits, Specimen, Terminal

LINE_CYCLE = 0.02
_NAMED_INTEGRATIONS = {"short": 0.1, "medium": 1.0, "long": 10.0}
_DEFAULT_RANGE = 1e-9
_SLOW_PLC = 10.0  # beyond it, a stop does not wait for the rest of a point


def _in_line_cycles(value: object) -> object:
    """Lets "short", "medium", "long" and a time such as "20 ms" stand for a number of PLC."""
    if isinstance(value, str) and value.endswith("s"):
        return parse_quantity(value, "s") / LINE_CYCLE
    return _NAMED_INTEGRATIONS.get(value, value) if isinstance(value, str) else value


LineCycles = Annotated[float, Field(gt=0, le=100), Unit("PLC"), BeforeValidator(_in_line_cycles)]
_Point = tuple[float, float, Reading, Reading]  # time, volts, drain and gate current


class CurrentSweep(SweptMeasure):
    swept: ClassVar[str]
    stepped: ClassVar[str]

    kind: SweepKind
    vg: Voltages = Field(description="Gate voltages")
    vd: Voltages = Field(description="Drain voltages")
    integration: Annotated[
        Literal["auto"] | LineCycles,
        Unit("PLC", words=("auto",)),
        BeforeValidator(_in_line_cycles),
    ] = Field(1.0, description="The time of one reading, or auto")
    precision: tuple[Annotated[float, Field(ge=0, lt=1), Unit("")], PositiveAmps] = Field(
        (1e-3, 100e-15), description="For auto: the rms error of Id, the larger of the two"
    )
    range: Annotated[Literal["auto"] | PositiveAmps, Unit("A", words=("auto",))] = Field(
        "auto", description="The lowest range that autoranging may use; auto is 1 nA"
    )
    fixed_range: Switch = Field(False, description="Read Id on that range alone")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len(self._values()) < 2:
            raise BadKey((self.swept,), f"a {self.kind} curve sweeps it: give a range or a list")
        if self.integration != "auto" and "precision" in self.model_fields_set:
            raise BadKey(("precision",), 'goes with integration = "auto"')
        if self.integration == "auto" and (self.sweep == "instrument" or self.fixed_range):
            raise BadKey(("integration",), 'auto needs sweep = "host" and no fixed range')
        if self.fixed_range and self.range == "auto":
            raise BadKey(("range",), "missing; fixed_range needs one")
        return self

    def biases(self) -> Mapping[str, Sequence[float]]:
        return {"vg": self.vg, "vd": self.vd, "vb": self.vb}

    def workload(self) -> Workload:
        curves = len(getattr(self, self.stepped)) * len(self.vb)
        points = len(self._values()) * (1 + self.double)
        reading = 2 * self._integration().plc * LINE_CYCLE
        seconds = curves * (self.hold + points * (self.delay + reading))
        return Workload(self.kind, seconds, curves, curves * points)

    def require_bench(self, session: BenchSession, specimen: Specimen) -> None:
        super().require_bench(session, specimen)
        sources = session.bench.setup("iv").sources()
        for terminal in ("gate", "drain"):
            if terminal not in sources:
                raise BadKey((), f"[setups.iv] needs an SMU on the {terminal}")
            session.instruments.get(sources[terminal].instrument, SourceMeasure)
        if self.sweep == "instrument":
            if len({port.instrument for port in sources.values()}) > 1:
                raise BadKey(("sweep",), "needs every terminal on the same analyzer")
            analyzer = session.instruments.get(sources["gate"].instrument, SourceMeasure)
            if not isinstance(analyzer, Sweeper):
                raise BadKey(("sweep",), 'this analyzer has no sweep of its own; use "host"')
            with blaming_key("sweep", self.swept):
                analyzer.require_sweep(self._plan(sources, specimen.limits, next(self._fixed())))

    def perform(self, context: StepContext) -> list[Sweep]:
        sweeps: list[Sweep] = []
        arguments = self.arguments()
        for fixed in self._fixed():
            outcome = context.step(self.kind, arguments | fixed, partial(self.take, context, fixed))
            for sweep in outcome.sweeps:
                ContactWatch.remember(context, sweep)
            sweeps += outcome.sweeps
        return sweeps

    def take(self, context: StepContext, fixed: dict[str, float]) -> None:
        """Measure and store one curve."""
        context.use("iv")
        fixed = self.applied_biases(context, **fixed)
        if self.sweep == "host":
            retaking(context, "the curve", partial(self._take, context, fixed))
        else:
            self._take(context, fixed)

    def _take(self, context: StepContext, fixed: dict[str, float]) -> None:
        biases = {self.swept: self._values(), **{bias: [volts] for bias, volts in fixed.items()}}
        if self.sweep == "host":
            switch_on(
                context, biases, {"drain": self._integration(), "gate": self._gate_integration()}
            )
        else:
            prove_compliances(context, biases, own_sweep=True)
        path = self.path(self._values())
        columns = ("t", self.swept, "id", "ig")
        read_at = partial(self._read_at, context) if self.sweep == "host" else None
        watch = ContactWatch(context, self.swept, fixed, read_at)
        with context.recording(
            self.kind, columns, fixed, self._settings(context), planned=len(path)
        ) as recording:
            source = self._by_instrument if self.sweep == "instrument" else self._by_host
            gate_currents, leak = [], None
            for t, volts, drain, gate in source(context, fixed, recording):
                is_flagged = bool(drain.flag or gate.flag)
                watch.see(volts, drain.value, is_flagged=is_flagged)
                flag = Flag.NONE
                if is_flagged or watch.lost:
                    flag = _combined(drain.flag, gate.flag, is_lost=watch.lost is not None)
                recording.add(t, volts, drain.value, gate.value, flag=flag)
                gate_currents.append(gate.value)
                if flag and Flag.COMPLIANCE in gate.flag:
                    at = {**fixed, self.swept: volts}
                    leak = leak or gate_fault(context.specimen, at["vg"], at["vd"])
                # An instrument's own sweep is over by now, and all its points are kept.
                if self.sweep == "host" and (leak or watch.lost):
                    break
            if leak:
                recording.heading.warnings.append(Code.GATE_LEAK(str(leak)))
                raise leak
            self.judge(context, watch.currents, gate_currents)
            watch.conclude(recording)

    def judge(self, context: StepContext, ids: Sequence[float], ig: Sequence[float]) -> None:
        """Sees a finished curve's currents, and may raise a `Fault`."""

    def _by_host(
        self, context: StepContext, fixed: Mapping[str, float], recording: Recording
    ) -> Iterator[_Point]:
        analyzer, drain = context.instrument_on("drain", SourceMeasure)
        gate_analyzer, gate = context.instrument_on("gate", SourceMeasure)
        for_drain, for_gate = self._integration(), self._gate_integration()
        check, auto = context.check, None
        if self.integration == "auto":
            auto = AutoReader(*self.precision, for_drain.range, check)
        outputs, swept, delay = context.outputs, self.swept, self.delay
        levels = dict(fixed)

        def measure(volts: float, is_from_zero: bool) -> tuple[Reading, Reading]:
            levels[swept] = volts
            outputs.set(**levels)
            if settle := delay + self.hold if is_from_zero else delay:
                context.wait(settle)
            if auto is None:
                ids, how = analyzer.measure_current(drain, for_drain), for_gate
                if how.plc > _SLOW_PLC:
                    check()
            else:
                ids = auto.read(analyzer, drain)
                how = Integration(min(auto.last.plc, 1.0), for_gate.range)
            return ids, gate_analyzer.measure_current(gate, how)

        # Reading the outputs back at every point would slow a fast sweep too much.
        is_slow = for_drain.plc + delay / LINE_CYCLE >= 1
        watch = PointWatch(context, recording, measure, itemgetter(0), every_point=is_slow)
        path = self.path(self.applied(context.instruments, context.specimen, swept, self._values()))
        for volts, (ids, ig) in watch.points(path):
            yield context.now(), volts, ids, ig
        if auto is not None and auto.fell_short:
            context.warn(
                recording,
                Code.INSTRUMENT_LIMIT("some points could not be read as precisely as asked"),
            )

    def _read_at(self, context: StepContext, bias: Conduction) -> Reading:
        """The drain current at another bias, reached by way of zero as a curve would reach it."""
        analyzer, drain = context.instrument_on("drain", SourceMeasure)

        def measure() -> Reading:
            context.outputs.zero()
            context.outputs.set(vg=bias.vg, vd=bias.vd, vb=bias.vb)
            context.wait(self.hold + self.delay)
            reading = analyzer.measure_current(drain, Integration())
            context.outputs.zero()
            return reading

        return context.persist(measure)

    def _by_instrument(
        self, context: StepContext, fixed: Mapping[str, float], recording: Recording
    ) -> Iterator[_Point]:
        analyzer, drain = context.instrument_on("drain", Sweeper)
        _, gate = context.instrument_on("gate", SourceMeasure)
        sources = context.instruments.bench.setup("iv").sources()
        plan = self._plan(sources, context.specimen.limits, fixed)
        with context.outputs.handed_over():
            start = context.now()
            try:
                for point in analyzer.run_sweep(plan, context.wait):
                    t = context.now() if point.seconds is None else start + point.seconds
                    yield t, point.volts, point.currents[drain], point.currents[gate]
            except ChannelRefused as refusal:
                with naming(next(t for t in sources if sources[t].channel == refusal.channel)):
                    raise

    def _plan(
        self, sources: Mapping[Terminal, Port], limits: Limits, fixed: Mapping[str, float]
    ) -> SweepPlan:
        swept = TERMINALS[self.swept]
        levels = {TERMINALS[bias]: volts for bias, volts in fixed.items()}
        return SweepPlan(
            swept=sources[swept].channel,
            values=self.path(self._values()),
            compliance=limits.compliance(swept),
            constants={
                port.channel: Level(levels.get(terminal, 0.0), limits.compliance(terminal))
                for terminal, port in sources.items()
                if terminal != swept
            },
            measured={
                sources["drain"].channel: self._integration(),
                sources["gate"].channel: self._gate_integration(),
            },
            hold=self.hold,
            delay=self.delay,
        )

    def _settings(self, context: StepContext) -> dict[str, object]:
        """With the integration and the range that the analyzer really uses."""
        analyzer, drain = context.instrument_on("drain", SourceMeasure)
        used = analyzer.nearest_integration(drain, self._integration())
        if self.sweep == "instrument" and isinstance(analyzer, Sweeper):
            used = analyzer.nearest_sweep_integration(drain, self._integration())
        auto = {"integration": "auto", "precision": self.precision}
        limits = context.specimen.limits
        return {
            **self.timing(),
            **(auto if self.integration == "auto" else {"integration": used.plc}),
            "range": used.range,
            "fixed_range": used.fixed,
            "id_compliance": limits.id,
            "ig_compliance": limits.ig,
        }

    def _values(self) -> Sequence[float]:
        return self.biases()[self.swept]

    def _fixed(self) -> Iterator[dict[str, float]]:
        for vb, volts in itertools.product(self.vb, self.biases()[self.stepped]):
            yield {self.stepped: volts, "vb": vb}

    def _integration(self) -> Integration:
        plc = 1.0 if self.integration == "auto" else self.integration
        return Integration(
            plc, _DEFAULT_RANGE if self.range == "auto" else self.range, self.fixed_range
        )

    def _gate_integration(self) -> Integration:
        drain = self._integration()
        return Integration(drain.plc, _DEFAULT_RANGE if drain.fixed else drain.range)


class Transfer(CurrentSweep):
    """Id against Vg, at each Vd and Vb."""

    swept = "vg"
    stepped = "vd"
    kind: Literal["transfer"] = "transfer"


class Output(CurrentSweep):
    """Id against Vd, at each Vg and Vb."""

    swept = "vd"
    stepped = "vg"
    kind: Literal["output"] = "output"


def _combined(drain: Flag, gate: Flag, *, is_lost: bool) -> Flag:
    flag = drain | gate | (Flag.INVALID if is_lost else Flag.NONE)
    # One channel's compliance is the other's "other compliance", which then says nothing new.
    return flag & ~Flag.OTHER_COMPLIANCE if Flag.COMPLIANCE in flag else flag
