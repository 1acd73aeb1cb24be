"""`iv`: force a voltage or a current on any terminal, sweep one of them, and read anything."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from fetrig.bench.safety.ledger import Mode
from fetrig.bench.session import BenchSession
from fetrig.data.messages import Code
from fetrig.data.sweep import Sweep, SweepKind
from fetrig.data.terminals import Terminal, TerminalQuantity
from fetrig.engine.context import StepContext
from fetrig.engine.faults import lost_contact
from fetrig.engine.journal import Recording
from fetrig.engine.progress import Workload
from fetrig.sequences.cautions import HAZARDOUS_VOLTS, hazardous
from fetrig.sequences.measure import negated, require_current
from fetrig.sequences.measurements.contact import ContactWatch
from fetrig.sequences.measurements.iv import (
    LINE_CYCLE,
    CurrentSweep,
    Output,
    SmuSweep,
    require_smu,
)
from fetrig.sequences.measurements.output_watch import PointWatch, retaking
from fetrig.sequences.measurements.point_reader import Point, PointReader
from fetrig.sequences.measurements.switch_on import switch_on
from fetrig.sequences.measurements.transfer import Transfer
from fetrig.settings.fields import BadKey, Unit, parse_values, under
from fetrig.settings.limits import TERMINALS
from fetrig.settings.specimen import Specimen

_parse = TerminalQuantity.parse
_Levels = Mapping[str, float]


class AnyIV(SmuSweep):
    """Any voltage or current against any other."""

    vb: ClassVar[tuple[float, ...]] = ()  # type: ignore[misc]  # an entry of `force`, not a key

    kind: Literal["iv"] = "iv"
    force: dict[str, Annotated[tuple[float, ...], Unit("", many=True)]] = Field(
        description="v_NAME, i_NAME, vg, id and so on. The first is swept, the others stepped"
    )
    read: tuple[str, ...] = Field(description="The voltages and currents to read")

    @field_validator("force", mode="before")
    @classmethod
    def _in_their_units(cls, given: object) -> object:
        if not isinstance(given, Mapping):
            return given
        force = {}
        for name, values in given.items():
            try:
                force[name] = parse_values(values, _parse(str(name)).unit)
            except ValueError as error:
                inner = error.key if isinstance(error, BadKey) else ()
                raise BadKey((str(name), *inner), str(error)) from None
        return force

    @field_validator("read", mode="before")
    @classmethod
    def _as_a_list(cls, given: object) -> object:
        return [given] if isinstance(given, str) else given

    @model_validator(mode="after")
    def _sweeps(self) -> Self:
        if not self.force:
            raise BadKey(("force",), "there is nothing to sweep")
        if len(self.force[self.swept]) < 2:
            raise BadKey(("force", self.swept), "the first entry is swept: give a range or a list")
        return self

    @model_validator(mode="after")
    def _forces_and_reads(self) -> Self:
        forced: dict[Terminal, str] = {}
        for name in self.force:
            terminal = _parse(name).terminal
            if forced.setdefault(terminal, name) != name:
                raise BadKey(("force", name), f"{forced[terminal]} is forced on the {terminal} too")
        try:
            read = self._read()
        except ValueError as error:
            raise BadKey(("read",), str(error)) from None
        if not read:
            raise BadKey(("read",), "name something that is not forced")
        return self

    @property
    def swept(self) -> str:
        return next(iter(self.force))

    def biases(self) -> Mapping[str, Sequence[float]]:
        return {_parse(name).name: values for name, values in self.force.items() if name[0] == "v"}

    def polarized_biases(self) -> Mapping[str, Sequence[float]]:
        return self.biases() if self._kind() != "iv" and not any(self._source()) else {}

    def mirrored(self) -> Self:
        return self.replace(force={name: negated(values) for name, values in self.force.items()})

    def modes(self, specimen: Specimen) -> Mapping[Terminal, Mode]:
        """A terminal that is not forced stays at 0 V, unless its voltage is read."""
        modes = dict(super().modes(specimen))
        modes |= {each.terminal: "sense" for each in self._read().values() if each.letter == "v"}
        for name, values in self.force.items():
            letter, terminal = _parse(name)
            if letter == "i":
                modes[terminal] = "current" if any(values) else "sense"
        return modes

    def workload(self) -> Workload:
        curves = math.prod(len(values) for values in list(self.force.values())[1:])
        points = len(self.force[self.swept]) * (1 + self.double)
        reading = len(self._read()) * self._integration().plc * LINE_CYCLE
        seconds = curves * (self.hold + points * (self.delay + reading))
        return Workload(self.kind, seconds, curves, curves * points)

    def require_within(self, specimen: Specimen) -> None:
        limits, modes = specimen.limits, self.modes(specimen)
        for name, values in self.force.items():
            with under("force"):
                limits.require(name, values)
            if name[0] == "v" and modes.get(terminal := _parse(name).terminal) == "sense":
                cause = f"the {terminal} only senses: device.terminals gives it no i"
                raise BadKey(("force", name), cause)
        for name, (letter, terminal) in self._read().items():
            with under("read"):
                limits.require(name, ())
            if letter == "i" and modes[terminal] == "sense":
                raise BadKey(("read", name), f"the {terminal} is sensed, so it carries no current")
        for terminal, mode in modes.items():
            if mode == "sense" and not any(limits.terminals[terminal].v):
                raise BadKey((), f"the {terminal} is allowed only 0 V, so it cannot be sensed")
        if self.sweep == "instrument" and self._as_usual(specimen) is None:
            raise BadKey(("sweep",), 'only a transfer or an output curve can be; use "host"')

    def require_bench(self, session: BenchSession, specimen: Specimen) -> None:
        try:
            super().require_bench(session, specimen)
            if usual := self._as_usual(specimen):
                usual.require_bench(session, specimen)
        except BadKey as error:
            if self.biases().keys() & error.key[:1]:
                raise BadKey(("force", *error.key), str(error)) from None
            raise
        for quantity in self._read().values():
            require_smu(session, self.setup, quantity.terminal)
        for terminal, amps, volts in self._furthest_currents(specimen):
            require_current(session, specimen, self.setup, terminal, amps, volts)

    def cautions(self, session: BenchSession, specimen: Specimen) -> Iterator[str]:
        yield from super().cautions(session, specimen)
        for terminal, amps, volts in self._furthest_currents(specimen):
            if volts > HAZARDOUS_VOLTS:
                what = f"its forced current can take the {terminal} to"
                yield hazardous(what, math.copysign(volts, amps))

    def arguments(self) -> dict[str, object]:
        return super().arguments() | {"force": " ".join(self.force), "read": " ".join(self.read)}

    def perform(self, context: StepContext) -> list[Sweep]:
        sweeps: list[Sweep] = []
        arguments = self.arguments() | {self.swept: self.force[self.swept]}
        usual = self._as_usual(context.specimen)
        for fixed in self._fixed():
            take = partial(self.take, context, fixed)
            if usual is not None:
                short = {_parse(name).name: level for name, level in fixed.items()}
                levels = {bias: short.get(bias, 0.0) for bias in (usual.stepped, "vb")}
                take = partial(usual.take, context, levels)
            taken = context.step(self.kind, arguments | fixed, take).sweeps
            for sweep in taken if usual else ():
                ContactWatch.remember(context, sweep)
            sweeps += taken
        return sweeps

    def take(self, context: StepContext, fixed: _Levels) -> None:
        """Measure and store one curve."""
        modes = self.modes(context.specimen)
        context.use(
            self.setup,
            currents=[terminal for terminal in modes if modes[terminal] == "current"],
            sensed=[terminal for terminal in modes if modes[terminal] == "sense"],
        )
        applied = {name: self._applied(context, name, [level])[0] for name, level in fixed.items()}
        retaking(context, "the curve", partial(self._take, context, applied))

    def _take(self, context: StepContext, fixed: _Levels) -> None:
        swept, read, kind = self.swept, self._read(), self._kind()
        path = self.path(self._applied(context, swept, self.force[swept]))
        reader = PointReader(context, self, list(read.values()))
        levels = {swept: path, **{name: [level] for name, level in fixed.items()}}
        biases = {name: values for name, values in levels.items() if name[0] == "v"}
        switch_on(context, biases, reader.integrations)

        def measure(level: float, is_from_zero: bool) -> Point:
            context.outputs.set(**fixed, **{swept: level})
            return reader.read(self.delay + self.hold * is_from_zero)

        # A transistor's curves are stored as all others are: against the source, by short names.
        at = self._conditions(context, fixed)
        source = 0.0 if kind == "iv" else at.pop("vs", 0.0)
        at = {name: round(v - source, 12) if name[0] == "v" else v for name, v in at.items()}
        names = [name if kind == "iv" else _parse(name).name for name in (swept, *read)]
        offsets = [source if name[0] == "v" else 0.0 for name in names]
        settings = self._settings(context, reader.first_current or reader.first)
        settings |= {"source_level": source} if source else {}
        with context.recording(
            kind, ("t", *names), at, settings, planned=len(path), swept=names[0]
        ) as recording:
            watch = PointWatch(
                context, recording, measure, every_point=self._is_slow(), unit=_parse(swept).unit
            )
            at_limit = []
            for level, point in watch.points(path):
                values = zip((level, *point.values), offsets, strict=True)
                recording.add(context.now(), *(v - offset for v, offset in values), flag=point.flag)
                if point.fault is not None:
                    recording.heading.warnings.append(point.warning)
                    raise point.fault
                if any(v for name, v in {**fixed, swept: level}.items() if name[0] == "i"):
                    at_limit.append(point.is_at_limit)
            self._warn_if_imprecise(context, recording, reader.auto)
            require_contact(context, recording, at_limit)

    def _conditions(self, context: StepContext, fixed: _Levels) -> dict[str, float]:
        """What was asked for, and the 0 V of the other terminals that are driven."""
        forced = {_parse(name).terminal for name in self.force}
        at = {
            TerminalQuantity("v", terminal).name: 0.0
            for terminal, mode in self.modes(context.specimen).items()
            if mode == "voltage" and terminal not in {*forced, "source"}
        }
        if self._kind() == "iv":
            return {**fixed, **at}
        return {_parse(name).name: level for name, level in fixed.items()} | at

    def _read(self) -> dict[str, TerminalQuantity]:
        """By name, without repeats, and without what is forced and so stored anyway."""
        seen = set(map(_parse, self.force))
        read = {}
        for name in self.read:
            if (quantity := _parse(name)) not in seen:
                seen.add(quantity)
                read[name] = quantity
        return read

    def _fixed(self) -> Iterator[dict[str, float]]:
        """The second entry steps fastest."""
        names = list(self.force)[1:]
        for levels in itertools.product(*(self.force[name] for name in reversed(names))):
            yield dict(zip(names, reversed(levels), strict=True))

    def _applied(self, context: StepContext, name: str, values: Sequence[float]) -> Sequence[float]:
        if name[0] == "i":
            return values
        return self.applied(context.instruments, context.specimen, name, values)

    def _source(self) -> Sequence[float]:
        return self.biases().get("vs", ())

    def _kind(self) -> SweepKind:
        """A transfer or an output curve has Id against Vg or Vd, with the other one forced."""
        forced = [_parse(name).name for name in self.force]
        read = {quantity.name for quantity in self._read().values()}
        if "id" not in read or {"ig", "is", "ib"} & {*forced} or {"vg", "vd", "vs", "vb"} & read:
            return "iv"
        if forced[0] == "vg" and "vd" in forced:
            return "transfer"
        return "output" if forced[0] == "vd" and "vg" in forced else "iv"

    def _as_usual(self, specimen: Specimen) -> CurrentSweep | None:
        """The `transfer` or `output` that does the same, with its watch on the contact."""
        kind, biases = self._kind(), self.biases()
        read = tuple(quantity.name for quantity in self._read().values())
        is_plain = len(biases) == len(self.force) and biases.keys() <= {*TERMINALS, "vs"}
        if kind == "iv" or specimen.terminals or any(self._source()) or not is_plain:
            return None
        shared = {key: getattr(self, key) for key in SmuSweep.model_fields.keys() - {"kind", "vb"}}
        given = {bias: biases[bias] for bias in TERMINALS.keys() & biases}
        usual = Transfer if kind == "transfer" else Output
        settings: dict[str, Any] = {**shared, **given, "read": read}
        return usual.model_construct(**settings)

    def _furthest_currents(self, specimen: Specimen) -> Iterator[tuple[Terminal, float, float]]:
        """The largest current of each sign on each terminal, and the voltage that it may reach."""
        for name, values in self.force.items():
            letter, terminal = _parse(name)
            for amps in {min(0.0, *values), max(0.0, *values)} - {0.0} if letter == "i" else ():
                yield terminal, amps, abs(specimen.limits.terminals[terminal].v[amps > 0])


def require_contact(context: StepContext, recording: Recording, at_limit: Sequence[bool]) -> None:
    """Warn, or raise the fault, if a forced current was at its voltage limit at every point."""
    if not at_limit or not all(at_limit) or context.has_stand_in:
        return
    doubt = Code.CONTACT(
        "the forced current was held at the allowed voltage at every point: a contact is open, "
        "the cabling is wrong, or the current is too large"
    )
    if context.on_fault.contact is None:
        context.warn(recording, doubt)
        return
    recording.heading.warnings.append(doubt)
    raise lost_contact(f"{context.specimen.label}: {doubt}")
