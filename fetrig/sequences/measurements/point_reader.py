"""Reading one point of an `iv` curve, with a look at every terminal that may be at a limit."""

from collections.abc import Sequence
from typing import NamedTuple

from fetrig.data.messages import Code
from fetrig.data.sweep import Flag
from fetrig.data.terminals import Terminal, TerminalQuantity
from fetrig.drivers.roles import CurrentSource, Integration, Reading, SourceMeasure
from fetrig.engine.context import StepContext
from fetrig.engine.faults import Fault, gate_fault
from fetrig.sequences.measurements.iv import SmuSweep, combined

_QUICK = Integration(plc=0.1, range=1e-6)
_VOLTMETER_ERROR = 5e-3


class Point(NamedTuple):
    values: list[float]
    flag: Flag
    is_at_limit: bool
    """Whether a forced current has taken its terminal to the allowed voltage."""
    fault: Fault | None = None
    warning: str = ""
    """What the curve says of the fault."""


class PointReader:
    """Reads the `wanted` quantities in the present cabling and modes."""

    def __init__(
        self, context: StepContext, sweep: SmuSweep, wanted: Sequence[TerminalQuantity]
    ) -> None:
        self._context = context
        self._wanted = wanted
        self._modes = context.outputs.modes
        self._limits = context.specimen.limits.terminals
        currents = [quantity.terminal for quantity in wanted if quantity.letter == "i"]
        self.first = wanted[0].terminal
        self.first_current = next(iter(currents), None)
        """The terminal that automatic integration and a fixed range are for."""
        self.auto = sweep.auto_reader(context) if currents else None
        self.integrations = {
            terminal: sweep.integration_of(is_main=terminal == self.first_current)
            for terminal in currents
        }
        self._how = {each: sweep.integration_of(is_main=False) for each in wanted}
        self._how |= {TerminalQuantity("i", t): how for t, how in self.integrations.items()}
        self._how = dict.fromkeys(self._watched(), _QUICK) | self._how
        self._driven = [each for each in self._how if self._modes[each.terminal] == "current"]

    def read(self, settling: float) -> Point:
        """Wait, and read. A terminal that is still charging gets its room, and the wait again."""
        while True:
            if settling:
                self._context.wait(settling)
            readings = {each: self._read(each) for each in self._driven}
            is_at_limit = any(Flag.COMPLIANCE in reading.flag for reading in readings.values())
            if not (is_at_limit and self._context.outputs.follow()):
                break
        readings |= {each: self._read(each) for each in self._how if each not in readings}
        flags = [readings[each].flag for each in (*self._wanted, *self._driven)]
        if any(Flag.COMPLIANCE in reading.flag for reading in readings.values()):
            flags.append(Flag.OTHER_COMPLIANCE)
        point = Point(
            [readings[each].value for each in self._wanted], combined(*flags), is_at_limit
        )
        for quantity, reading in readings.items():
            if quantity.name == "ig" and Flag.COMPLIANCE in reading.flag:
                levels = self._context.outputs.levels()
                leak = gate_fault(self._context.specimen, levels["gate"], levels.get("drain"))
                return point._replace(fault=leak, warning=Code.GATE_LEAK(str(leak)))
            is_sensed = self._modes[quantity.terminal] == "sense"
            if is_sensed and (fault := self._beyond(quantity, reading, is_at_limit)):
                return point._replace(fault=fault, warning=Code.INSTRUMENT_LIMIT(str(fault)))
        return point

    def _watched(self) -> list[TerminalQuantity]:
        """What is read only for its flag, since another instrument's reading would not show it."""
        context, watched = self._context, []
        total = sum(self._limits[terminal].i or 0.0 for terminal in self._modes)
        for terminal, mode in self._modes.items():
            if mode != "voltage":
                watched.append(TerminalQuantity("v", terminal))
            elif self._is_smu(terminal):
                own = context.specimen.limits.compliance(terminal)
                has_ground = len(self._modes) < len(self._limits)
                if terminal == "gate" or has_ground or own < total - own:
                    watched.append(TerminalQuantity("i", terminal))
        return watched

    def _is_smu(self, terminal: Terminal) -> bool:
        port, instruments = self._context.outputs.port(terminal), self._context.instruments
        assert port is not None
        is_meter = isinstance(instruments.drivers[port.instrument], SourceMeasure)
        return is_meter and instruments.bench.kind_of(port) == "smu"

    def _read(self, quantity: TerminalQuantity) -> Reading:
        context, terminal = self._context, quantity.terminal
        context.check()
        if quantity.letter == "v":
            meter, channel = context.instrument_on(terminal, CurrentSource)
            return meter.measure_voltage(channel, self._how[quantity])
        if self.auto is not None and terminal == self.first_current:
            return self.auto.read(*context.instrument_on(terminal, SourceMeasure))
        return context.read_current(terminal, self._how[quantity])

    def _beyond(self, quantity: TerminalQuantity, reading: Reading, is_open: bool) -> Fault | None:
        """With an open circuit, a sensed terminal rightly follows a forced one to their limit."""
        low, high = self._limits[quantity.terminal].v
        is_outside = (
            reading.value < low - _VOLTMETER_ERROR or reading.value > high + _VOLTMETER_ERROR
        )
        if not is_outside and (is_open or Flag.COMPLIANCE not in reading.flag):
            return None
        specimen = self._context.specimen
        return Fault(
            "compliance",
            f"the {quantity.terminal} of {specimen.label}, which is only sensed, came to "
            f"{reading.value:.4g} V, and device.{'.'.join(specimen.limits.key(quantity))} is "
            f"[{low:g}, {high:g}] V",
            "curve",
        )
