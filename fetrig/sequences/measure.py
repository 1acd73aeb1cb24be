"""What every `[[measure]]` table has in common."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

from pydantic import Field

from fetrig.data.errors import InputError
from fetrig.data.sweep import Sweep
from fetrig.drivers.roles import VoltageSource
from fetrig.sequences.engine import Engine
from fetrig.sequences.fields import BadKey, Seconds, Switch, Table, Voltages
from fetrig.sequences.progress import Workload
from fetrig.sequences.rig import Rig
from fetrig.sequences.specimen import TERMINALS, Specimen


class Measure(Table):
    """The settings of a built-in sequence. `perform` is the sequence."""

    kind: str
    vb: Voltages = Field((0.0,), description="Body or back-gate biases")

    def biases(self) -> Mapping[str, Sequence[float]]:
        """The values of "vg", "vd" and "vb" that are known in advance."""
        raise NotImplementedError

    def setups(self) -> Sequence[str]:
        """The cablings that it uses, in order."""
        raise NotImplementedError

    def workload(self) -> Workload:
        raise NotImplementedError

    def perform(self, engine: Engine) -> list[Sweep]:
        raise NotImplementedError

    def arguments(self) -> dict[str, object]:
        """For `Engine.step`. Defaults are left out, so that a new setting breaks no old resume."""
        return self.model_dump(exclude={"kind"}, exclude_defaults=True)

    def by_setup(self) -> Sequence["Measure"]:
        """Itself in pieces that each end in one cabling, for `order = "setup"`."""
        return [self]

    def require_within(self, specimen: Specimen) -> None:
        """Raise `BadKey` for a bias that the device's limits forbid."""
        for bias, values in self.biases().items():
            specimen.limits.require(bias, values)

    def require_bench(self, rig: Rig, specimen: Specimen) -> None:
        """Raise `BadKey` or `InputError` for what the bench cannot do. Applies no voltage."""
        for name in self.setups():
            setup = rig.bench.setup(name)
            rig.cabling.require(setup, specimen)
            sources = setup.sources()
            extremes = {TERMINALS[bias]: _extremes(v) for bias, v in self.biases().items()}
            for bias, terminal in TERMINALS.items():
                if terminal not in sources and any(extremes.get(terminal, ())):
                    raise BadKey((bias,), f"[setups.{name}] has no source on the {terminal}")
            for terminal, port in sources.items():
                driver = rig.rack.get(port.instrument, VoltageSource)
                for volts in extremes.get(terminal, (0.0,)):
                    try:
                        driver.require_output(
                            port.channel, volts, specimen.limits.compliance(terminal)
                        )
                    except InputError as error:
                        raise BadKey((), f"the {terminal} in [setups.{name}]: {error}") from None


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


def _extremes(values: Iterable[float]) -> tuple[float, ...]:
    values = list(values)
    return (min(values), max(values)) if values else ()
