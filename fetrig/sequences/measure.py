"""The base classes of measurements."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Literal

from pydantic import Field

from fetrig.bench.instruments import Instruments
from fetrig.bench.session import BenchSession
from fetrig.data.errors import InputError
from fetrig.data.sweep import Sweep
from fetrig.drivers.roles import OutOfRange, QuantizedSource, VoltageSource
from fetrig.engine.context import StepContext
from fetrig.engine.progress import Workload
from fetrig.sequences.cautions import merged_levels, wrong_polarity
from fetrig.settings.fields import BadKey, Seconds, SettingsTable, Switch, Voltages
from fetrig.settings.specimen import TERMINALS, BadLimit, Specimen, Terminal


class Measure(SettingsTable):
    """A measurement. Its fields are its recipe keys, and `perform` carries it out."""

    kind: str
    vb: Voltages = Field((0.0,), description="Body or back-gate biases")

    def biases(self) -> Mapping[str, Sequence[float]]:
        """The values of "vg", "vd" and "vb" that are known in advance."""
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

    def require_within(self, specimen: Specimen) -> None:
        """Raise `BadKey` for a bias that the device's limits forbid."""
        for bias, values in self.biases().items():
            specimen.limits.require(bias, values)

    def require_bench(self, session: BenchSession, specimen: Specimen) -> None:
        """Raise `BadKey` or `InputError` for what the bench cannot do. Applies no voltage."""
        for name in self.setups():
            setup = session.bench.setup(name)
            session.cabling.require(setup, specimen)
            sources = setup.sources()
            extremes = {TERMINALS[bias]: _extremes(v) for bias, v in self.biases().items()}
            for bias, terminal in TERMINALS.items():
                if terminal not in sources and any(extremes.get(terminal, ())):
                    raise BadKey((bias,), f"[setups.{name}] has no source on the {terminal}")
            # The source comes last, since its compliance only follows from the others'.
            for terminal in sorted(sources, key=lambda terminal: terminal == "source"):
                for volts in (0.0, *extremes.get(terminal, ())):
                    _require_output(session, specimen, name, terminal, volts)

    def cautions(self, session: BenchSession, specimen: Specimen) -> Iterator[str]:
        """What is allowed, but probably not meant. Follows `require_bench`."""
        yield from wrong_polarity(specimen, self.polarized_biases())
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
        limits = getattr(specimen.limits, bias)
        for name in self.setups():
            port = instruments.bench.setup(name).sources().get(TERMINALS[bias])
            if port and isinstance(driver := instruments.drivers[port.instrument], QuantizedSource):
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


def _require_output(
    session: BenchSession, specimen: Specimen, setup: str, terminal: Terminal, volts: float
) -> None:
    port, limits = session.bench.setup(setup).sources()[terminal], specimen.limits
    driver = session.instruments.get(port.instrument, VoltageSource)
    try:
        driver.require_output(port.channel, volts, limits.compliance(terminal))
    except InputError as error:
        cause = f"the {terminal} in [setups.{setup}]: {error}"
        if isinstance(error, OutOfRange) and error.setting == "compliance":
            raise BadLimit(limits.compliance_key(terminal), cause) from None
        # At 0 V it is the channel that is wrong, not a bias.
        key = tuple(bias for bias in TERMINALS if volts and TERMINALS[bias] == terminal)
        raise BadKey(key, cause) from None


def _rounded(volts: float, step: float, low: float, high: float) -> float:
    nearest = round(round(volts / step) * step, 12)
    return nearest if low <= nearest <= high else round(math.trunc(volts / step) * step, 12)


def _extremes(values: Iterable[float]) -> tuple[float, ...]:
    values = list(values)
    return (min(values), max(values)) if values else ()
