"""The context of a measurement: all that it can use of the engine and the bench."""

import contextlib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar, cast

from fetrig.bench.compensation import Compensation, compensate
from fetrig.data.device import Device
from fetrig.data.messages import Code
from fetrig.data.runfile.rows import Heading
from fetrig.data.sweep import Sweep, SweepKind, unit_of
from fetrig.data.terminals import Terminal
from fetrig.data.units import format_quantity
from fetrig.drivers.bus.link import LinkError
from fetrig.drivers.roles import Integration, Reading, SourceMeasure
from fetrig.engine.faults import Fault
from fetrig.engine.journal import Recording
from fetrig.engine.set_points import SetPoint
from fetrig.settings.specimen import Specimen

if TYPE_CHECKING:
    from fetrig.engine.engine import Engine

_Notes = TypeVar("_Notes")


@dataclass
class History:
    """What the run has done to a device for good."""

    was_stressed: bool = False
    warnings: list[str] = field(default_factory=list)
    """Every later sweep of the device carries them."""


class StepContext:
    """What `Measure.perform` is given. It calls `step` for each curve, and the rest within it."""

    def __init__(self, engine: "Engine") -> None:
        self._engine = engine
        self._session = session = engine.session
        self._thermostat = engine.thermostat
        self._notes: dict[object, Any] = {}
        self._histories: dict[Device, History] = {}
        self.step = engine.step
        self.skip_device = engine.skip_device
        self.checkpoints = engine.checkpoints
        self.stored_sweep = engine.journal.writer.sweep
        self.outputs = session.outputs
        self.instruments = session.instruments
        self.instrument_on = session.instrument_on
        self.persist = session.persist
        self.wait = session.control.wait
        self.check = session.control.check
        self.log = session.log
        self.now = engine.journal.now
        self.read_kelvin = engine.thermostat.read
        self.temperature_drift = engine.thermostat.drift
        self.progress = engine.progress
        self.on_fault = engine.on_fault
        self.on_the_bus = session.access.on_the_bus
        self.has_stand_in = session.access.has_stand_in

    @property
    def specimen(self) -> Specimen:
        """The device that is being measured, with its limits."""
        return self._engine.specimen

    @property
    def set_point(self) -> SetPoint | None:
        return self._thermostat.wanted

    @property
    def is_holding(self) -> bool:
        """Whether the controller is meant to keep the temperature steady."""
        return self._thermostat.is_holding

    def read_current(self, terminal: Terminal, how: Integration = Integration()) -> Reading:
        """One reading of the SMU on a terminal."""
        smu, channel = self.instrument_on(terminal, SourceMeasure)
        return smu.measure_current(channel, how)

    def notes(self, kind: Callable[[], _Notes]) -> _Notes:
        """The object of a class that is kept for this device, until the temperature changes."""
        return cast(_Notes, self._notes.setdefault((kind, self.specimen.device), kind()))

    def forget_notes(self) -> None:
        self._notes.clear()

    def history(self) -> History:
        """The present device's. Change it outside a step, so that a resume does so too."""
        return self._histories.setdefault(self.specimen.device, History())

    def keep(self, sweep: int) -> None:
        """Count a sweep that an earlier attempt at this step left unfinished as complete."""
        if sweep not in self._engine.journal.completed:
            self._engine.journal.completed.append(sweep)

    def earlier_sweeps(self, kind: SweepKind) -> Iterator[Sweep]:
        """The complete sweeps of a kind, of this device at this set point."""
        present = kind, self.specimen.device, self.set_point and self.set_point.kelvin
        for taken in self._engine.taken:
            if (taken.kind, taken.device, taken.set_point) == present:
                yield self._engine.journal.writer.sweep(taken.id)

    def compensate(self, setup: str, hertz: Sequence[float]) -> Compensation:
        """Take the open correction of a C-V cabling."""
        kelvin = self.read_kelvin()
        return compensate(self._session, setup, self.specimen, hertz, kelvin, short=False)

    def use(
        self, setup: str, *, currents: Collection[Terminal] = (), sensed: Collection[Terminal] = ()
    ) -> None:
        """Connect the present device with a cabling of the bench, such as "iv".

        Its terminals take a voltage, but for those that take `currents` or are only `sensed`.
        """
        self.persist(lambda: self._session.cabling.use(setup, self.specimen))
        self.persist(lambda: self.outputs.choose_modes(currents, sensed))

    @contextlib.contextmanager
    def recording(
        self,
        kind: SweepKind,
        columns: Sequence[str],
        at: Mapping[str, float],
        settings: Mapping[str, object],
        *,
        planned: int,
        swept: str | None = None,
        units: Mapping[str, str] | None = None,
        thermometer: Callable[[], float | None] | None = None,
    ) -> Iterator[Recording]:
        """Store one sweep of about `planned` points, with the temperature at its two ends.

        `swept` and `units` are needed where the kind and the columns' names do not tell them.
        A `thermometer` gives the temperatures, where there is no time to read the real one.
        """
        read_kelvin = thermometer or self._thermostat.read
        heading = Heading(kind, tuple(columns), self.specimen.device, dict(at), dict(settings))
        heading.swept, heading.units = swept, dict(units or {})
        heading.warnings += self.history().warnings
        conditions = ", ".join(
            f"{name} = {format_quantity(value, heading.units.get(name) or unit_of(name))}"
            for name, value in at.items()
            if value
        )
        self.progress.activity = f"{kind} of {self.specimen.label}" + (
            conditions and f", {conditions}"
        )
        interruptions = self._session.interruptions
        start = read_kelvin()
        if self._session.interruptions != interruptions:
            raise LinkError("the bias was taken off while the thermometer was away")
        if start is not None:
            heading.at["T"] = heading.settings["T_start"] = start
            self._check_temperature(heading, start, start)
        elif self._thermostat.wanted is not None:
            heading.at["T"] = self._thermostat.wanted.kelvin
        with self._engine.journal.recording(heading, self.progress, planned) as recording:
            yield recording
            if self._session.interruptions != interruptions:
                self.warn(
                    recording,
                    Code.BIAS_INTERRUPTED(
                        "the bias was taken off in mid-sweep, while a link was down"
                    ),
                )
            if start is not None and (end := read_kelvin()) is not None:
                heading.at["T"], heading.settings["T_end"] = round((start + end) / 2, 4), end
                self._check_temperature(heading, start, end)

    def warn(self, recording: Recording, text: str) -> None:
        """Warn about a sweep, in the log and in every result from it."""
        recording.heading.warnings.append(text)
        self.log("warning", f"{self.specimen.label}: {text}")

    def _check_temperature(self, heading: Heading, start: float, end: float) -> None:
        drift = self._thermostat.drift(start, end)
        if drift is None:
            return
        if self._thermostat.is_holding and self.on_fault.temperature is not None:
            heading.warnings.append(Code.TEMPERATURE(drift))
            raise Fault("temperature", drift, "temperature")
        if "T_end" in heading.settings:
            heading.warnings.append(Code.TEMPERATURE(drift))
            self.log("fault" if self._thermostat.is_holding else "warning", drift)
