"""The base classes of measurements."""

import contextlib
import functools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Literal, Self

from pydantic import Field

from fetrig.bench.instruments import Instruments
from fetrig.bench.safety.entries import entry_of
from fetrig.bench.safety.ledger import Mode
from fetrig.bench.session import BenchSession
from fetrig.data.errors import InputError
from fetrig.data.sweep import Sweep
from fetrig.data.terminals import Terminal, TerminalQuantity
from fetrig.drivers.roles import CurrentSource, OutOfRange, QuantizedSource, VoltageSource
from fetrig.engine.context import StepContext
from fetrig.engine.progress import Workload
from fetrig.sequences.cautions import merged_levels, wrong_polarity
from fetrig.settings.fields import BadKey, Key, Seconds, SettingsTable, Switch, Voltages
from fetrig.settings.limits import TERMINALS, BadLimit
from fetrig.settings.specimen import Specimen


class Measure(SettingsTable):
    """A measurement. Its fields are its recipe keys, and `perform` carries it out."""

    kind: str
    name: str | None = Field(None, exclude=True, description="By which a device can choose it")
    vb: Voltages = Field((0.0,), description="Body or back-gate biases")

    def biases(self) -> Mapping[str, Sequence[float]]:
        """The values that are known in advance, of "vg", "vd", "vb" or any "v_NAME"."""
        raise NotImplementedError

    def setups(self) -> Sequence[str]:
        """The cablings that it uses, in order."""
        return ["iv"]

    def workload(self) -> Workload:
        """An estimate of its size, for the progress bar."""
        return Workload(self.kind, seconds=1.0, curves=1)

    def perform(self, context: StepContext) -> list[Sweep]:
        raise NotImplementedError

    def arguments(self) -> dict[str, object]:
        """The settings for `step`, without defaults, so that a new one breaks no old resume."""
        return self.model_dump(exclude={"kind"}, exclude_defaults=True)

    def by_setup(self) -> Sequence["Measure"]:
        """Itself in pieces that each end in one cabling, for `order = "setup"`."""
        return [self]

    def for_device(self, specimen: Specimen) -> Self:
        """Itself as a device gets it: `mirrored`, if the device asks for that."""
        if not specimen.is_mirrored:
            return self
        mirrored = self.mirrored()
        wanted = {bias: negated(values) for bias, values in self.biases().items()}
        if {bias: tuple(values) for bias, values in mirrored.biases().items()} != wanted:
            raise BadKey(("kind",), f"{self.kind} cannot be mirrored")
        return mirrored

    def mirrored(self) -> Self:
        """With the negative of each bias. This does it for the keys `vg`, `vd` and `vb`."""
        changes: dict[str, object] = {}
        for bias in TERMINALS.keys() & type(self).model_fields.keys():
            if (given := getattr(self, bias)) is not None:
                changes[bias] = negated(given) if isinstance(given, tuple) else 0.0 - given
        return self.replace(**changes)

    def modes(self, specimen: Specimen) -> Mapping[Terminal, Mode]:
        """What is forced on each terminal."""
        terminals = specimen.limits.terminals
        return {t: "sense" if own.only_senses else "voltage" for t, own in terminals.items()}

    def require_within(self, specimen: Specimen) -> None:
        """Raise `BadKey` for a bias that the device's limits forbid."""
        for bias, values in self.biases().items():
            specimen.limits.require(bias, values)

    def require_bench(self, session: BenchSession, specimen: Specimen) -> None:
        """Raise `BadKey` or `InputError` for what the bench cannot do. Applies no voltage."""
        for name in self.setups():
            setup, modes = session.bench.setup(name), self.modes(specimen)
            _require_terminals(session, specimen, name, modes)
            session.cabling.require(setup, specimen)
            sources = setup.sources(modes)
            biases = {TerminalQuantity.parse(bias).terminal: bias for bias in self.biases()}
            extremes = {t: _extremes(self.biases()[bias]) for t, bias in biases.items()}
            for terminal, bias in biases.items():
                if terminal not in sources and any(extremes[terminal]):
                    raise BadKey((bias,), f"[setups.{name}] has no source on the {terminal}")
            # The source comes last, since its compliance only follows from the others'.
            for terminal in sorted(sources, key=lambda terminal: terminal == "source"):
                if modes[terminal] != "voltage":
                    volts = entry_of(terminal, specimen.limits, modes[terminal]).compliance
                    require_current(session, specimen, name, terminal, 0.0, volts)
                    continue
                for volts in (0.0, *extremes.get(terminal, ())):
                    # At 0 V it is the channel that is wrong, not a bias.
                    key = (biases[terminal],) if volts else ()
                    _require_output(session, specimen, name, terminal, volts, key)

    def cautions(self, session: BenchSession, specimen: Specimen) -> Iterator[str]:
        """What is allowed, but probably not meant. Follows `require_bench`."""
        yield from wrong_polarity(specimen, self.polarized_biases())
        for name in self.setups():
            for terminal in session.bench.setup(name).sources().keys() - specimen.limits.terminals:
                yield f"[setups.{name}] has a {terminal}, unlike {specimen.label}; it stays off"
        for bias, values in self.biases().items():
            yield from merged_levels(
                bias, values, self.applied(session.instruments, specimen, bias, values)
            )

    def polarized_biases(self) -> Mapping[str, Sequence[float]]:
        """Those of `biases` whose sign should follow the device's polarity."""
        return self.biases()

    def applied(
        self, instruments: Instruments, specimen: Specimen, bias: str, values: Sequence[float]
    ) -> Sequence[float]:
        """The nearest levels that the source of a bias has, within the device's limits.

        These are set and stored. A step's arguments keep what was asked, so that old runs resume.
        """
        terminal, terminals = TerminalQuantity.parse(bias).terminal, specimen.limits.terminals
        for name in self.setups():
            port = instruments.bench.setup(name).sources(terminals).get(terminal)
            if port and isinstance(driver := instruments.drivers[port.instrument], QuantizedSource):
                limits = terminals[terminal].v
                values = [_rounded(v, driver.resolution(port.channel, v), *limits) for v in values]
        return values

    def applied_biases(self, context: StepContext, **biases: float) -> dict[str, float]:
        """`applied`, for one level of each bias."""
        instruments, specimen = context.instruments, context.specimen
        return {
            bias: self.applied(instruments, specimen, bias, [v])[0] for bias, v in biases.items()
        }


class SweptMeasure(Measure):
    """A measurement that steps a voltage."""

    double: Switch = Field(False, description="Sweep back to the start as well")
    delay: Seconds = Field(0.0, description="The wait before each point")
    hold: Seconds = Field(0.0, description="The wait at the first point")
    sweep: Literal["host", "instrument"] = Field(
        "host", description="Who sets each level; the instrument is faster, but may jump"
    )

    def path(self, values: Sequence[float]) -> tuple[float, ...]:
        """Every level in order. A double sweep has its turning point twice."""
        return (*values, *reversed(values)) if self.double else tuple(values)

    def timing(self) -> dict[str, object]:
        return {"double": self.double, "delay": self.delay, "hold": self.hold, "sweep": self.sweep}


@contextlib.contextmanager
def blaming_key(default: str, swept: str = "vg") -> Iterator[None]:
    """Report a driver's `InputError` at the key of the setting that it names, or at `default`."""
    try:
        yield
    except InputError as error:
        key = error.setting if isinstance(error, OutOfRange) else default
        raise BadKey((swept if key == "values" else key,), str(error)) from None


def negated(values: Iterable[float]) -> tuple[float, ...]:
    return tuple(0.0 - value for value in values)


def require_current(
    session: BenchSession,
    specimen: Specimen,
    setup: str,
    terminal: Terminal,
    amps: float,
    volts: float,
) -> None:
    """Raise `BadKey` unless the port on a terminal can force a current, with this compliance."""
    port, place = (
        session.bench.setup(setup).sources()[terminal],
        f"the {terminal} in [setups.{setup}]",
    )
    driver = session.instruments.get(port.instrument, VoltageSource)
    if session.bench.kind_of(port) != "smu" or not isinstance(driver, CurrentSource):
        raise BadKey((), f"{place}: {port} can neither force a current nor sense a voltage")
    try:
        driver.require_current(port.channel, amps, volts)
    except InputError as error:
        if not isinstance(error, OutOfRange) or error.setting != "compliance":
            raise BadKey((), f"{place}: {error}") from None
        key = specimen.limits.key(TerminalQuantity("v", terminal))
        if volts not in map(abs, specimen.limits.terminals[terminal].v):
            key, place = (
                ("limits", "max_step"),
                f"{place} starts with half a step as its compliance",
            )
        raise BadLimit(key, f"{place}: {error}") from None


def _require_terminals(
    session: BenchSession, specimen: Specimen, setup: str, modes: Mapping[Terminal, Mode]
) -> None:
    """A usual body, and a terminal that only senses, may stay unconnected."""
    cabled, sources = session.bench.setup(setup).wiring(), session.bench.setup(setup).sources()
    for terminal, mode in modes.items():
        is_optional = mode == "sense" or (terminal == "body" and not specimen.terminals)
        if terminal not in cabled and not is_optional:
            raise BadKey(
                (),
                f"[setups.{setup}] of {session.bench.document.path} has no {terminal}, only "
                f"{', '.join(cabled)}; the terminals of {specimen.label} are {', '.join(modes)}",
            )
        if mode != "voltage" and terminal in cabled and terminal not in sources:
            what = "be sensed" if mode == "sense" else "take a current"
            raise BadKey(
                (), f"the {terminal} cannot {what}: [setups.{setup}] ties it to {cabled[terminal]}"
            )


def _require_output(
    session: BenchSession,
    specimen: Specimen,
    setup: str,
    terminal: Terminal,
    volts: float,
    key: Key,
) -> None:
    port, limits = session.bench.setup(setup).sources()[terminal], specimen.limits
    driver = session.instruments.get(port.instrument, VoltageSource)
    try:
        driver.require_output(port.channel, volts, limits.compliance(terminal))
    except InputError as error:
        cause = f"the {terminal} in [setups.{setup}]: {error}"
        if isinstance(error, OutOfRange) and error.setting == "compliance":
            raise BadLimit(limits.key(TerminalQuantity("i", terminal)), cause) from None
        raise BadKey(key, cause) from None


@functools.lru_cache(4096)
def _rounded(volts: float, step: float, low: float, high: float) -> float:
    nearest = round(round(volts / step) * step, 12)
    return nearest if low <= nearest <= high else round(math.trunc(volts / step) * step, 12)


def _extremes(values: Iterable[float]) -> tuple[float, ...]:
    values = list(values)
    return (min(values), max(values)) if values else ()
