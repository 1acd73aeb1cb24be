"""`output`, and the base of `transfer`: drain and gate current against a stepped voltage."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from operator import itemgetter, or_
from typing import Annotated, ClassVar, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from fetrig.bench.bench_file import Port
from fetrig.bench.session import BenchSession
from fetrig.data.messages import Code
from fetrig.data.sweep import Flag, Sweep, SweepKind
from fetrig.data.terminals import Terminal, TerminalQuantity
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
from fetrig.sequences.measurements.routes import Route
from fetrig.sequences.measurements.switch_on import naming, prove_compliances, switch_on
from fetrig.settings.fields import BadKey, PositiveAmps, Switch, Unit, Voltages
from fetrig.settings.limits import TERMINALS, Limits
from fetrig.settings.specimen import Specimen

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
_Point = tuple[float, float, Sequence[Reading]]  # time, volts, and the currents from Id and Ig on
_Route = TypeVar("_Route", bound=Route)
_integration_for = functools.lru_cache(64)(Integration)  # quicker than a new one at each point


class SmuSweep(SweptMeasure):
    """A sweep that SMUs read. Its main current is Id, or else the first that it reads."""

    setup: str = Field("iv", description="The cabling, among the bench's setups")
    integration: Annotated[
        Literal["auto"] | LineCycles,
        Unit("PLC", words=("auto",)),
        BeforeValidator(_in_line_cycles),
    ] = Field(1.0, description="The time of one reading, or auto")
    precision: tuple[Annotated[float, Field(ge=0, lt=1), Unit("")], PositiveAmps] = Field(
        (1e-3, 100e-15), description="For auto: the rms error of the current, the larger of the two"
    )
    range: Annotated[Literal["auto"] | PositiveAmps, Unit("A", words=("auto",))] = Field(
        "auto", description="The lowest range that autoranging may use; auto is 1 nA"
    )
    fixed_range: Switch = Field(False, description="Read the current on that range alone")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.integration != "auto" and "precision" in self.model_fields_set:
            raise BadKey(("precision",), 'goes with integration = "auto"')
        if self.integration == "auto" and (self.sweep == "instrument" or self.fixed_range):
            raise BadKey(("integration",), 'auto needs sweep = "host" and no fixed range')
        if self.fixed_range and self.range == "auto":
            raise BadKey(("range",), "missing; fixed_range needs one")
        return self

    def setups(self) -> Sequence[str]:
        return [self.setup]

    def integration_of(self, *, is_main: bool) -> Integration:
        """A fixed range is for the main current alone."""
        plc = 1.0 if self.integration == "auto" else self.integration
        if self.range == "auto" or (self.fixed_range and not is_main):
            return Integration(plc, _DEFAULT_RANGE)
        return Integration(plc, self.range, self.fixed_range)

    def auto_reader(self, context: StepContext) -> AutoReader | None:
        if self.integration != "auto":
            return None
        return AutoReader(*self.precision, self._integration().range, context.check)

    def _integration(self) -> Integration:
        return self.integration_of(is_main=True)

    def _is_slow(self) -> bool:
        """Reading the outputs back at every point would slow a faster sweep too much."""
        return self._integration().plc + self.delay / LINE_CYCLE >= 1

    def _warn_if_imprecise(
        self, context: StepContext, recording: Recording, auto: AutoReader | None
    ) -> None:
        if auto is not None and auto.fell_short:
            text = "some points could not be read as precisely as asked"
            context.warn(recording, Code.INSTRUMENT_LIMIT(text))

    def _settings(self, context: StepContext, main: Terminal) -> dict[str, object]:
        """With the integration and the range that the analyzer really uses."""
        analyzer, channel = context.instrument_on(main, SourceMeasure)
        used = analyzer.nearest_integration(channel, self._integration())
        if self.sweep == "instrument" and isinstance(analyzer, Sweeper):
            used = analyzer.nearest_sweep_integration(channel, self._integration())
        auto = {"integration": "auto", "precision": self.precision}
        limits = context.specimen.limits
        return {
            **self.timing(),
            **(auto if self.integration == "auto" else {"integration": used.plc}),
            "range": used.range,
            "fixed_range": used.fixed,
            **{
                f"{TerminalQuantity('i', terminal).name}_compliance": limits.compliance(terminal)
                for terminal, mode in context.outputs.modes.items()
                if mode == "voltage"
                and (context.specimen.terminals or terminal in ("gate", "drain"))
            },
        }


class CurrentSweep(SmuSweep):
    swept: ClassVar[str]
    stepped: ClassVar[str]
    has_trend: ClassVar[bool] = True
    """Whether each current follows from those before it, so that a surprise is worth a check."""

    kind: SweepKind
    vg: Voltages = Field(description="Gate voltages")
    vd: Voltages = Field(description="Drain voltages")
    read: tuple[Literal["id", "ig", "is", "ib"], ...] = Field(
        ("id", "ig"), max_length=4, description="The currents to read. Id and Ig always are"
    )

    @model_validator(mode="after")
    def _sweeps(self) -> Self:
        if len(self._values()) < 2:
            raise BadKey((self.swept,), f"the {self.kind} curve sweeps it: give a range or a list")
        return self

    def biases(self) -> Mapping[str, Sequence[float]]:
        return {"vg": self.vg, "vd": self.vd, "vb": self.vb}

    def workload(self) -> Workload:
        curves = len(getattr(self, self.stepped)) * len(self.vb)
        points = self._point_count() * (1 + self.double)
        reading = len(self._terminals()) * self._integration().plc * LINE_CYCLE
        seconds = curves * (self.hold + points * (self.delay + reading))
        return Workload(self.kind, seconds, curves, curves * points)

    def require_bench(self, session: BenchSession, specimen: Specimen) -> None:
        super().require_bench(session, specimen)
        modes = self.modes(specimen)
        sources = session.bench.setup(self.setup).sources(modes)
        require_readable(session, specimen, self.setup, self._terminals())
        if self.sweep == "instrument":
            if any(modes[terminal] != "voltage" for terminal in sources):
                raise BadKey(("sweep",), 'it would drive a terminal that only senses; use "host"')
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
            done = context.progress.curves
            outcome = context.step(self.kind, arguments | fixed, partial(self.take, context, fixed))
            curves = [sweep for sweep in outcome.sweeps if sweep.kind == self.kind]
            context.progress.curves = done + len(curves)
            for sweep in curves:
                self.remember(context, sweep)
            sweeps += curves
        return sweeps

    def remember(self, context: StepContext, sweep: Sweep) -> None:
        """Keep what the next curve can use of a finished one, also on a resume."""
        ContactWatch.remember(context, sweep)

    def take(self, context: StepContext, fixed: dict[str, float]) -> None:
        """Measure and store one curve."""
        context.use(self.setup)
        fixed = self.applied_biases(context, **fixed)
        if self.sweep == "host":
            self._by_route(context, fixed)
        else:
            self._take(context, fixed, Route(self.path(self._values())))

    def follow(
        self, context: StepContext, fixed: dict[str, float], route: Callable[[], _Route]
    ) -> _Route:
        """Measure and store one curve along a new `route`, again if an output is lost."""
        return retaking(context, "the curve", lambda: self._take(context, fixed, route()))

    def _by_route(self, context: StepContext, fixed: dict[str, float]) -> None:
        levels = self.applied(context.instruments, context.specimen, self.swept, self._values())
        self.follow(context, fixed, partial(Route, self.path(levels)))

    def _take(self, context: StepContext, fixed: dict[str, float], route: _Route) -> _Route:
        biases = {self.swept: self._values(), **{bias: [volts] for bias, volts in fixed.items()}}
        if self.sweep == "host":
            switch_on(context, biases, self._integrations())
        else:
            prove_compliances(context, biases, own_sweep=True)
        columns = ("t", self.swept, *(TerminalQuantity("i", t).name for t in self._terminals()))
        read_at = partial(self._read_at, context) if self.sweep == "host" else None
        watch = ContactWatch(context, self.swept, fixed, read_at)
        with context.recording(
            self.kind, columns, fixed, self._settings(context, "drain"), planned=route.planned
        ) as recording:
            if self.sweep == "instrument":
                points = self._by_instrument(context, fixed)
            else:
                points = self._by_host(context, fixed, recording, route)
            gate_currents, leak, no_flag, by_host = [], None, Flag.NONE, self.sweep == "host"
            for t, volts, readings in points:
                values, is_flagged, flag = [], False, no_flag
                for value, own in readings:
                    values.append(value)
                    is_flagged = is_flagged or own != 0
                watch.see(volts, values[0], is_flagged=is_flagged)
                if is_flagged or watch.lost:
                    lost = Flag.INVALID if watch.lost else Flag.NONE
                    flag = combined(lost, *(each.flag for each in readings))
                recording.add(t, volts, *values, flag=flag)
                gate_currents.append(values[1])
                if flag and Flag.COMPLIANCE in readings[1].flag:
                    at = {**fixed, self.swept: volts}
                    leak = leak or gate_fault(context.specimen, at["vg"], at["vd"])
                # An instrument's own sweep is over by now, and all its points are kept.
                if by_host and (leak or watch.lost):
                    break
            if leak:
                recording.heading.warnings.append(Code.GATE_LEAK(str(leak)))
                raise leak
            self.judge(context, watch.currents, gate_currents)
            self._conclude(context, recording, watch)
        return route

    def _conclude(self, context: StepContext, recording: Recording, watch: ContactWatch) -> None:
        watch.conclude(recording)

    def judge(self, context: StepContext, ids: Sequence[float], ig: Sequence[float]) -> None:
        """Sees a finished curve's currents, and may raise a `Fault`."""

    def _by_host(
        self, context: StepContext, fixed: Mapping[str, float], recording: Recording, route: Route
    ) -> Iterator[_Point]:
        analyzer, drain = context.instrument_on("drain", SourceMeasure)
        others = [context.instrument_on(t, SourceMeasure) for t in self._terminals()[1:]]
        for_drain, for_gate = self._integration(), self.integration_of(is_main=False)
        check, auto = context.check, self.auto_reader(context)
        step_to, delay = context.outputs.stepping(self.swept, fixed), self.delay

        def measure(volts: float, is_from_zero: bool) -> Sequence[Reading]:
            step_to(volts)
            if settle := delay + self.hold if is_from_zero else delay:
                context.wait(settle)
            if auto is None:
                ids, how = analyzer.measure_current(drain, for_drain), for_gate
                if how.plc > _SLOW_PLC:
                    check()
            else:
                ids = auto.read(analyzer, drain, hint := route.hint(volts))
                most = 0.1 if hint.relative < auto.relative else 1.0
                how = _integration_for(min(auto.last.plc, most), for_gate.range)
            readings = [ids]
            for smu, channel in others:
                readings.append(smu.measure_current(channel, how))
            return readings

        trend = itemgetter(0) if self.has_trend else None
        watch = PointWatch(context, recording, measure, trend, every_point=self._is_slow())
        for index, volts in enumerate(route):
            readings = watch.point(volts, not index, route.is_at_end)
            route.see(volts, readings[0].value)
            yield context.now(), volts, readings
        for doubt in route.doubts():
            context.warn(recording, Code.FEW_POINTS(doubt))
        self._warn_if_imprecise(context, recording, auto)

    def _read_at(self, context: StepContext, bias: Conduction) -> Reading:
        """The drain current at another bias, reached by way of zero as a curve would reach it."""

        def measure() -> Reading:
            context.outputs.zero()
            context.outputs.set(vg=bias.vg, vd=bias.vd, vb=bias.vb)
            context.wait(self.hold + self.delay)
            reading = context.read_current("drain")
            context.outputs.zero()
            return reading

        return context.persist(measure)

    def _by_instrument(self, context: StepContext, fixed: Mapping[str, float]) -> Iterator[_Point]:
        analyzer, _ = context.instrument_on("drain", Sweeper)
        sources = context.instruments.bench.setup(self.setup).sources(context.outputs.modes)
        plan = self._plan(sources, context.specimen.limits, fixed)
        with context.outputs.handed_over():
            start, pace = context.now(), 0.0
            try:
                for count, point in enumerate(analyzer.run_sweep(plan, context.wait), start=1):
                    # Points that come without times, after the sweep, are spread over it.
                    pace = pace or max(context.now() - start - self.hold, 0.0) / len(plan.values)
                    seconds = self.hold + count * pace if point.seconds is None else point.seconds
                    t = start + seconds
                    yield t, point.volts, [point.currents[channel] for channel in plan.measured]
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
            measured={sources[t].channel: how for t, how in self._integrations().items()},
            hold=self.hold,
            delay=self.delay,
        )

    def _values(self) -> Sequence[float]:
        return self.biases()[self.swept]

    def _point_count(self) -> int:
        return len(self._values())

    def _fixed(self) -> Iterator[dict[str, float]]:
        for vb, volts in itertools.product(self.vb, self.biases()[self.stepped]):
            yield {self.stepped: volts, "vb": vb}

    def _terminals(self) -> Sequence[Terminal]:
        """Those whose current is read."""
        return [
            TerminalQuantity.parse(name).terminal
            for name in dict.fromkeys(["id", "ig", *self.read])
        ]

    def _integrations(self) -> dict[Terminal, Integration]:
        return {t: self.integration_of(is_main=t == "drain") for t in self._terminals()}


class Output(CurrentSweep):
    """Id against Vd, at each Vg and Vb."""

    swept = "vd"
    stepped = "vg"
    kind: Literal["output"] = "output"


def require_smu(session: BenchSession, setup: str, terminal: Terminal) -> None:
    port = session.bench.setup(setup).sources().get(terminal)
    if port is None or session.bench.kind_of(port) != "smu":
        raise BadKey((), f"[setups.{setup}] needs an SMU on the {terminal}")
    session.instruments.get(port.instrument, SourceMeasure)


def require_readable(
    session: BenchSession, specimen: Specimen, setup: str, terminals: Iterable[Terminal]
) -> None:
    """Raise `BadKey` unless each of these terminals takes a current, and an SMU can read it."""
    for terminal in terminals:
        require_smu(session, setup, terminal)
        own = specimen.limits.terminals.get(terminal)
        if own is None or own.only_senses:
            raise BadKey((), f"{specimen.label} has no {terminal} that takes a current")


def combined(*flags: Flag) -> Flag:
    """The flag of a point, from those of its readings."""
    flag = functools.reduce(or_, flags)
    # One channel's compliance is the other's "other compliance", which then says nothing new.
    return flag & ~Flag.OTHER_COMPLIANCE if Flag.COMPLIANCE in flag else flag
