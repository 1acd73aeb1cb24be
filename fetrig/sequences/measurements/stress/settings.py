"""The tables of a `stress` that its cycles follow: the sense, the recovery, and their biases."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field

from fetrig.data.terminals import TerminalQuantity
from fetrig.drivers.roles import Integration
from fetrig.sequences.measure import negated
from fetrig.sequences.measurements.iv import LINE_CYCLE, LineCycles
from fetrig.settings.fields import (
    BadKey,
    PositiveAmps,
    Seconds,
    SettingsTable,
    Switch,
    Unit,
    Voltages,
    Volts,
    rising_times,
)

Levels = Mapping[str, float]


def _by_short_names(given: dict[str, float]) -> dict[str, float]:
    levels: dict[str, float] = {}
    for name, volts in given.items():
        try:
            quantity = TerminalQuantity.parse(name)
        except ValueError:
            quantity = None
        if quantity is None or quantity.letter != "v":
            raise BadKey((name,), "expected a voltage: vg, vd, vb or v_NAME")
        if quantity.name in levels:
            raise BadKey((name,), f"the {quantity.terminal} is given twice")
        if quantity.terminal == "source" and volts:
            raise BadKey((name,), "the source stays at 0 V; give the others against it")
        levels[quantity.name] = volts
    levels.pop("vs", None)
    return levels


def _without_zero(times: tuple[float, ...]) -> tuple[float, ...]:
    """The device is measured at 0 s anyway."""
    if not any(times):
        raise ValueError("give a time above zero")
    return tuple(filter(None, times))


Bias = Annotated[dict[str, Volts], AfterValidator(_by_short_names)]
Times = Annotated[
    tuple[float, ...],
    Unit("s", many=True),
    AfterValidator(rising_times),
    AfterValidator(_without_zero),
]


def mirrored_bias(bias: Levels) -> dict[str, float]:
    return dict(zip(bias, negated(bias.values()), strict=True))


class Sense(SettingsTable):
    """What is measured before the stress and after each time: a short sweep, or one point."""

    kind: Literal["transfer"] = "transfer"
    vg: Voltages = Field(description="Gate voltages; start at the end that is nearer the stress")
    vd: Voltages = Field(description="Drain voltages; a curve for each")
    vb: Volts = Field(0.0, description="The body or back-gate bias")
    double: Switch = Field(False, description="Sweep back to the start as well")
    delay: Seconds = Field(0.0, description="The wait before each point")
    hold: Seconds = Field(0.0, description="The wait at the first point")
    integration: LineCycles = Field(1.0, description="The time of one reading, also under stress")
    range: Annotated[Literal["auto"] | PositiveAmps, Unit("A", words=("auto",))] = Field(
        "auto", description="The lowest range that autoranging may use; auto is 1 nA"
    )

    def biases(self) -> Mapping[str, Sequence[float]]:
        return {"vg": self.vg, "vd": self.vd, "vb": (self.vb,)}

    def mirrored(self) -> Self:
        return self.replace(vg=negated(self.vg), vd=negated(self.vd), vb=0.0 - self.vb)

    def reading(self) -> Integration:
        if self.range == "auto":
            return Integration(self.integration)
        return Integration(self.integration, self.range)

    def path(self) -> tuple[float, ...]:
        return (*self.vg, *reversed(self.vg)) if self.double else self.vg

    def curves(self) -> Iterator[dict[str, float]]:
        """The fixed biases of each."""
        return ({"vd": vd, "vb": self.vb} for vd in self.vd)

    def seconds(self) -> float:
        point = self.delay + 2 * self.integration * LINE_CYCLE
        return len(self.vd) * (self.hold + len(self.path()) * point)


class Recovery(SettingsTable):
    """After the last stress, the device rests at a bias and is measured again."""

    times: Times = Field(description="When to measure, from the end of the stress")
    bias: Bias = Field({}, description="vg, vd, vb or v_NAME; what is left out is at 0 V")


class Cycles(SettingsTable):
    """The keys of a `stress`."""

    bias: Bias = Field(description="vg, vd, vb or v_NAME; what is left out is at 0 V")
    times: Times = Field(description="When to measure: the total time under stress so far")
    sense: Sense
    recovery: Recovery | None = None
    interval: Annotated[float | None, Field(gt=0), Unit("s")] = Field(
        None, description="Between samples under stress; by default 2 % of the time so far"
    )
    stop_shift: Annotated[float | None, Field(gt=0), Unit("V")] = Field(
        None, description="End the stress once the threshold has moved this far"
    )
    stop_drift: Annotated[float | None, Field(gt=0), Unit("")] = Field(
        None, description="End it once the sensed current has changed by this share, as in 10 %"
    )
    breakdown_ig: PositiveAmps | None = Field(
        None, description="The gate current that counts as a breakdown; by default its compliance"
    )
    setup: str = Field("iv", description="The cabling, among the bench's setups")
