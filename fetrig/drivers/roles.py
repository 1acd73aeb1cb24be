"""The roles that instruments fill. A driver fills one by having its methods.

A driver is built from a `Link` and sends nothing until `connect`. Its methods raise `LinkError`
when the bus fails, `InstrumentError` when the instrument refuses or reports a fault, and
`InputError`, before sending anything, for a value that the instrument cannot take.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol, runtime_checkable

from fetrig.data.errors import InputError
from fetrig.data.sweep import Flag
from fetrig.drivers.bus.link import InstrumentError

Wait = Callable[[float], None]
"""Lets seconds pass during a long operation. It raises when the run must stop."""


Setting = Literal["compliance", "frequency", "amplitude", "values", "hold", "delay", "sweep"]


class OutOfRange(InputError):
    """A value that the instrument cannot take, where a call has several that could be at fault."""

    def __init__(self, setting: Setting, message: str) -> None:
        super().__init__(message)
        self.setting = setting


class ChannelRefused(InstrumentError):
    """The instrument refused one channel's part in its own sweep."""

    def __init__(self, channel: str, message: str) -> None:
        super().__init__(message)
        self.channel = channel


ChannelKind = Literal["smu", "bias", "return"]
"""An SMU; a voltage source with no compliance, such as a bridge's; or a port that stays at 0 V.

A source describes its own in the class method `channels(model) -> Mapping[str, ChannelKind]`.
"""


class Reading(NamedTuple):
    value: float
    """NaN if the instrument gave none."""
    flag: Flag = Flag.NONE


@runtime_checkable
class Instrument(Protocol):
    def connect(self) -> Mapping[str, object]:
        """Open the link, or open it again after a failure, and get in step. Changes no output.

        Returns "identity", and the standing settings worth keeping with a run, as JSON values.
        A "notice" among them is shown to the user.
        """

    def close(self) -> None:
        """Close the link, leaving every output as it is. Never raises."""


@runtime_checkable
class VoltageSource(Instrument, Protocol):
    """Anything that can put a voltage on the device. Channels are named as in the bench file."""

    def require_output(self, channel: str, volts: float, compliance: float) -> None:
        """Raise `InputError` unless the channel exists and can do this. Sends nothing."""

    def take_control(self) -> None:
        """Stop any sweep of the instrument's own, and get ready for `force`.

        An output that an earlier program left on stays where it is, for the caller to ramp down.
        """

    def present_level(self, channel: str) -> float | None:
        """The channel's voltage now: 0 if it is known to be off, None if there is no telling."""

    def force(self, channel: str, volts: float, compliance: float) -> None:
        """Go to `volts` in one step, switching on if need be, and make sure it was accepted."""

    def release(self, channel: str) -> None:
        """Switch off a channel that is at 0 V, and make sure it was accepted."""


@runtime_checkable
class QuantizedSource(Protocol):
    """A `VoltageSource` that rounds its levels. Any other is taken to apply what it is asked."""

    def resolution(self, channel: str, volts: float) -> float:
        """The distance [V] between the levels that it has near `volts`. Sends nothing."""


@runtime_checkable
class ConfirmingSource(Protocol):
    """A `VoltageSource` that reads each level back, since it may round in ways of its own."""

    def confirmed_level(self, channel: str) -> float:
        """What the last `force` was read back as. Sends nothing."""


ReadBack = Reading | Literal["off"] | None
"""An output's voltage, or that it is off, or None if there is nothing to tell."""


@runtime_checkable
class ReadableSource(Protocol):
    """A `VoltageSource` that can tell what has become of an output since `force`."""

    def read_output(self, channel: str, *, was_measured: bool = False) -> ReadBack:
        """Never switches an output on. One that is off may read 0 V.

        `was_measured` says that its current was just read, which on some instruments is proof.
        """


@dataclass(frozen=True)
class Integration:
    """How a current is measured."""

    plc: float = 1.0
    """Power-line cycles."""
    range: float = 1e-9
    """The lowest range that autoranging may use, or the fixed range [A]."""
    fixed: bool = False


@dataclass(frozen=True)
class Level:
    volts: float
    compliance: float


@dataclass(frozen=True)
class SweepPlan:
    """A sweep for an instrument to run by itself."""

    swept: str
    values: Sequence[float]
    """Every level in order, both legs of a double sweep included."""
    compliance: float
    constants: Mapping[str, Level]
    measured: Mapping[str, Integration]
    hold: float = 0.0
    delay: float = 0.0


class SweptPoint(NamedTuple):
    volts: float
    currents: Mapping[str, Reading]
    seconds: float | None
    """Since the sweep began, where the instrument tells."""


@runtime_checkable
class SourceMeasure(VoltageSource, Protocol):
    """A parameter analyzer, with channels "SMU1", "SMU2", ..."""

    def nearest_integration(self, channel: str, wanted: Integration) -> Integration:
        """What `measure_current` would really use for `wanted`. Sends nothing."""

    def measure_current(self, channel: str, integration: Integration) -> Reading:
        """One reading [A], positive into the device. Settings are sent only when they change."""


@runtime_checkable
class CurrentSource(SourceMeasure, Protocol):
    """SMUs that can also force a current and read a voltage. Forcing 0 A only senses.

    A channel changes between `force` and `force_current` only while it is released. `release`
    also switches off a channel that forces 0 A, and `present_level` reads the voltage of either.
    """

    def require_current(self, channel: str, amps: float, compliance: float) -> None:
        """Raise `InputError` unless the channel can do this. Sends nothing."""

    def force_current(self, channel: str, amps: float, compliance: float) -> None:
        """Go to `amps` in one step, within ±`compliance` [V], and make sure it was accepted.

        The compliance is in place before the channel is switched on.
        """

    def measure_voltage(self, channel: str, integration: Integration) -> Reading:
        """One reading [V] of a channel that forces a current. Only `plc` counts."""

    def present_current(self, channel: str) -> float | None:
        """The current that a channel forces now; None if it forces none, or there is no telling."""


@runtime_checkable
class Sweeper(SourceMeasure, Protocol):
    """SMUs that can also run a sweep by themselves."""

    def nearest_sweep_integration(self, channel: str, wanted: Integration) -> Integration:
        """`nearest_integration`, for `run_sweep`."""

    def require_sweep(self, plan: SweepPlan) -> None:
        """Raise `InputError` unless the instrument can run this by itself. Sends nothing."""

    def run_sweep(self, plan: SweepPlan, wait: Wait) -> Iterator[SweptPoint]:
        """Run the instrument's own sweep, and yield each measured point with its final flags.

        It is called with every output released. However it ends, short of a failed link, the
        sweep is stopped and the outputs are at zero; if `wait` raised, the points measured so far
        are yielded first. Call `take_control` before the next `force`.
        """


@runtime_checkable
class CheckedAnalyzer(VoltageSource, ReadableSource, Protocol):
    """A `SourceMeasure` whose settings can be tried while its outputs are still at 0 V."""

    def set_integration(self, channel: str, integration: Integration) -> None:
        """Send what `measure_current` would, without the reading."""

    def hides_refusals(self, *, own_sweep: bool) -> bool:
        """Whether it may refuse a compliance at 0 V without a sign, in its `own_sweep` or not."""


@dataclass(frozen=True)
class AcSignal:
    """A capacitance meter's test signal."""

    hertz: float
    volts: float
    """Root mean square."""
    plc: float = 1.0
    """The time to spend on a reading, in power-line cycles. A meter takes its nearest setting."""


class Admittance(NamedTuple):
    """A capacitance and the conductance in parallel with it."""

    farads: float
    siemens: float
    flag: Flag = Flag.NONE


@runtime_checkable
class CapacitanceMeter(VoltageSource, Protocol):
    """A bridge. Its channel "high" carries the bias and the signal; "low" stays at 0 V."""

    def require_signal(self, signal: AcSignal) -> None:
        """Raise `InputError` unless the meter can make this signal. Sends nothing."""

    def set_signal(self, signal: AcSignal) -> AcSignal:
        """Set the signal without a preset, and return what the meter really uses."""

    def own_corrections(self) -> list[str]:
        """Which of "open", "short" and "load" the meter itself applies to its readings."""

    def measure_admittance(self, wait: Wait) -> Admittance:
        """One reading at the bias that `force` set."""

    def require_bias_sweep(self, values: Sequence[float], *, hold: float, delay: float) -> None:
        """Raise `InputError` unless the meter can run this by itself. Sends nothing."""

    def run_bias_sweep(
        self, values: Sequence[float], wait: Wait, *, hold: float, delay: float
    ) -> Iterator[tuple[float, Admittance]]:
        """The meter's own sweep over evenly spaced levels, in the order of `values`.

        It is called with the bias released, and ends with it released, as `run_sweep` does.
        """


@runtime_checkable
class Thermometer(Instrument, Protocol):
    def read_kelvin(self) -> float:
        """The sample's temperature. A faulty sensor is an `InstrumentError`, never a number."""


class ControlState(NamedTuple):
    kelvin: float
    """At the control sensor."""
    ramping: bool
    """Whether the set point is still moving."""
    heater: float
    """The share of the heater's range in use, from 0 to 1."""


@runtime_checkable
class TemperatureController(Thermometer, Protocol):
    def require_target(self, kelvin: float, rate: float | None) -> None:
        """Raise `InputError` if `go_to` would be beyond a limit. May ask, but changes nothing."""

    def go_to(self, kelvin: float, rate: float | None) -> None:
        """Move the set point from the present temperature at `rate` [K/s], or at once."""

    def control_state(self) -> ControlState:
        """Raises `InstrumentError` for a faulty sensor or heater, or a heater that has tripped."""

    def heater_off(self) -> None: ...


Route = tuple[int, int]
"""A matrix input and an output, each from 1. Outputs are numbered on across the cards."""


@runtime_checkable
class Switch(Instrument, Protocol):
    def require_routes(self, routes: frozenset[Route]) -> None:
        """Raise `InputError` for a port it lacks, or two inputs on one output. Sends nothing."""

    def set_routes(self, routes: frozenset[Route]) -> None:
        """Open everything, close these, and confirm. The caller has released every output."""
