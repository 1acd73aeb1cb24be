"""A Lake Shore 335 or 336: input A on the stage, B at the sample, and the heater on output 1."""

import copy
import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import ClassVar, Literal, Self

from fetrig.sims.circuit import Circuit
from fetrig.sims.cryostat import Cryostat, Demand
from fetrig.sims.instruments.base import (
    Bus,
    Commands,
    SimulatedInstrument,
    Slow,
    Surroundings,
    command,
)
from fetrig.sims.scheduler import Task

_EXECUTION_ERROR, _COMMAND_ERROR, _POWER_ON = 16, 32, 128
_INVALID, _ABOVE_CURVE, _OVER_RANGE = 1, 32, 128
_PID, _ZONE, _OPEN_LOOP = 1, 2, 3
_ANSWER_SECONDS = 0.01
_QUIET_SECONDS = 0.05
_STALE_SECONDS = 0.1

_IN = r" +(?P<letter>\w)"
_OUT = r" +(?P<out>\d+)"


def _numbers(*names: str) -> str:
    """A pattern for further arguments."""
    return "".join(rf" *, *(?P<{name}>[-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)" for name in names)


@dataclass(frozen=True)
class Profile:
    """The model, how the lab has set it up, and each behaviour that no manual confirms."""

    model: str = "336"
    curve_limit: float = 400.0
    """The upper end of the sensors' curve [K]. Many end at 325."""
    celsius: bool = False
    """The inputs' preferred units, which are also those of the set point."""
    padded: bool = True
    """Whether numbers come with a sign and leading zeros."""
    clamps: bool = False
    """Whether a value out of range is taken at the nearest limit, with no error."""
    loses_hasty_messages: bool = False
    """Whether a message within 50 ms of the last exchange vanishes."""
    stale_read_back: bool = False
    """Whether an output's settings read as before for 100 ms after a change."""
    moving_setpoint: bool = True
    """Whether `SETP?` gives the moving value during a ramp, or else its end."""
    faulty_sensor_reads_zero: bool = True
    """Or else a plausible temperature."""
    trip_clears_range: bool = True
    """Whether the range reads 0 once the heater has been shut down."""


@dataclass
class _Output:
    target: float = 0.0
    start: float = 0.0
    started: float = 0.0
    ramp_on: bool = False
    per_minute: float = 10.0
    range: int = 0
    mode: int = 0
    input: int = 0
    power_up: int = 0
    manual: float = 0.0
    pid: tuple[float, float, float] = (50.0, 20.0, 0.0)

    def setpoint(self, time: float) -> float:
        distance = self.target - self.start
        covered = self.per_minute / 60 * (time - self.started)
        if not self.ramp_on or not self.per_minute or covered >= abs(distance):
            return self.target
        return self.start + math.copysign(covered, distance)

    def restart_ramp(self, time: float) -> None:
        """Go on from the present set point, which need not be the present temperature."""
        self.start, self.started = self.setpoint(time), time


class _Refused(Exception):
    """Understood, but not possible."""


class SimulatedLakeShore(SimulatedInstrument):
    """A Lake Shore controller. It starts in closed loop on input A, holding the cryostat."""

    _watts: ClassVar[tuple[float, ...]] = (0.0, 0.5, 5.0, 50.0)
    """Of each heater range."""

    def __init__(
        self,
        circuit: Circuit,
        name: str,
        bus: Bus,
        cryostat: Cryostat,
        profile: Profile = Profile(),
    ) -> None:
        super().__init__(circuit, name, bus)
        self.cryostat = cryostat
        self.profile = profile
        self.sensor_faults: dict[str, int] = {}
        self._letters = "ABCD" if profile.model == "336" else "AB"
        self._limits = dict.fromkeys(self._letters, 0.0)
        cryostat.advance()
        held = _Output(cryostat.stage, cryostat.stage, mode=_PID, input=1)
        held.range = len(self._watts) - 1
        self._outputs = [held, *(_Output() for _ in self._letters[1:])]
        self._before_change = (-math.inf, self._outputs)
        self._heater_fault = self._heater_error = 0
        self._shut_down = False
        self._events = _POWER_ON
        self._last_exchange = -math.inf
        self._commands = Commands(self)
        cryostat.controller = self._demand

    @classmethod
    def on_bench(cls, bench: Surroundings, name: str, model: str, bus: Bus) -> Self:
        return cls(bench.circuit, name, bus, bench.cryostat, Profile(model=model[-3:]))

    def break_sensor(self, letter: str, status: int = _OVER_RANGE) -> None:
        """Give an input this `RDGST?` status from now on; 0 mends it."""
        self._catch_up()
        self.sensor_faults[letter] = status

    def break_heater(self, fault: Literal["open", "short"] | None) -> None:
        """None mends it."""
        self._catch_up()
        self._heater_fault = {None: 0, "open": 1, "short": 2}[fault]

    def respond(self, message: str) -> Generator[float | Task, None, bytes]:
        hasty = self._now - self._last_exchange < _QUIET_SECONDS - 1e-9
        if not message or (hasty and self.profile.loses_hasty_messages):
            return b""
        yield _ANSWER_SECONDS
        self.cryostat.advance()
        answers = []
        for text in filter(None, (part.strip(" :") for part in message.split(";"))):
            try:
                answers.append((yield from self._run(text)))
            except _Refused:
                self._events |= _EXECUTION_ERROR
            self._protect()
        self._last_exchange = self._now
        reply = ";".join(answer for answer in answers if isinstance(answer, str))
        return f"{reply}\r\n".encode() if reply else b""

    def refuse(self, message: str) -> bytes:
        self._events |= _EXECUTION_ERROR
        return f"{self._event_status()}\r\n".encode() if message.endswith("*ESR?") else b""

    def _run(self, text: str) -> Slow:
        return self._commands.run(text, self._not_understood)

    # The control loop

    @property
    def _now(self) -> float:
        return self.circuit.scheduler.now

    def _catch_up(self) -> None:
        self.circuit.scheduler.catch_up()
        self.cryostat.advance()

    def _demand(self, time: float) -> Demand:
        self._protect()
        heater = self._outputs[0]
        setpoint = heater.setpoint(time)
        slope = heater.setpoint(time + 1) - setpoint
        watts = 0.0 if self._shut_down else self._watts[heater.range]
        manual = watts * heater.manual / 100
        if heater.mode in (_PID, _ZONE) and heater.input:
            return Demand(setpoint, slope, watts, manual)
        steady = manual if heater.mode == _OPEN_LOOP else 0.0
        return Demand(setpoint, slope, steady, steady)

    def _protect(self) -> None:
        """Shut the outputs down for a temperature limit, a bad heater or a blind loop."""
        heater = self._outputs[0]
        if self._shut_down or not heater.range:
            return
        self._heater_error = self._heater_fault or self._heater_error
        limits = self._limits
        too_hot = any(limits.values()) and any(0 < limits[n] < self._kelvin(n) for n in limits)
        blind = heater.input and self._status(self._letters[heater.input - 1])
        if too_hot or blind or self._heater_fault:
            self._shut_down = True
            if self.profile.trip_clears_range:
                for output in self._outputs:
                    output.range = 0

    def _kelvin(self, letter: str) -> float:
        return {"A": self.cryostat.stage, "B": self.cryostat.sample}.get(letter, 0.0)

    def _status(self, letter: str) -> int:
        if letter not in "AB":
            return _INVALID
        above = self._kelvin(letter) > self.profile.curve_limit + 0.05
        return self.sensor_faults.get(letter, 0) | _ABOVE_CURVE * above

    # Arguments and replies

    def _input(self, letter: str) -> str:
        if letter.upper() not in self._letters:
            raise _Refused
        return letter.upper()

    def _index(self, out: str, count: int | None = None) -> int:
        if not 1 <= float(out) <= (count or len(self._outputs)):
            raise _Refused
        return int(float(out)) - 1

    def _to_change(self, out: str) -> _Output:
        index = self._index(out)
        if self.profile.stale_read_back and self._now >= self._before_change[0]:
            self._before_change = self._now + _STALE_SECONDS, copy.deepcopy(self._outputs)
        return self._outputs[index]

    def _to_show(self, out: str) -> _Output:
        until, before = self._before_change
        return (before if self._now < until else self._outputs)[self._index(out)]

    def _within(self, value: str | float, low: float, high: float) -> float:
        if not low <= float(value) <= high and not self.profile.clamps:
            raise _Refused
        return min(max(float(value), low), high)

    def _format(self, value: float, width: int, decimals: int) -> str:
        return f"{value:+0{width}.{decimals}f}" if self.profile.padded else f"{value:.{decimals}f}"

    def _not_understood(self, text: str) -> None:
        self._events |= _COMMAND_ERROR

    # Common commands

    @command(r"\*IDN\?")
    def _identity(self) -> str:
        return f"LSCI,MODEL{self.profile.model},LSA0001/#######,2.9"

    @command(r"\*ESR\?")
    def _event_status(self) -> str:
        events, self._events = self._events, 0
        return f"{events:03d}"

    @command(r"\*CLS")
    def _clear(self) -> None:
        self._events = 0

    @command(r"\*OPC\?")
    def _complete(self) -> str:
        return "1"

    @command(r"\*RST")
    def _reset(self) -> None:
        for output in self._outputs:
            output.range = 0

    @command(r"EMUL +0 *, *0")
    def _end_emulation(self) -> None:
        if self.profile.model != "335":
            self._events |= _COMMAND_ERROR

    # Inputs

    @command(r"KRDG\?" + _IN)
    def _reading(self, letter: str) -> str:
        if letter == "0" and self.profile.model == "336":
            return ",".join(self._reading(each) for each in self._letters)
        letter = self._input(letter)
        kelvin = self._kelvin(letter)
        if self._status(letter) and self.profile.faulty_sensor_reads_zero:
            kelvin = 0.0
        elif kelvin and self.circuit.noisy:
            kelvin += 1e-3 * self.circuit.rng.standard_normal()
        return self._format(kelvin, 8, 3)

    @command(r"SRDG\?" + _IN)
    def _sensor_volts(self, letter: str) -> str:
        """A straight line through a silicon diode's 77 K and 300 K."""
        letter = self._input(letter)
        volts = 0.0 if self._status(letter) else 1.19 - 2.1e-3 * self._kelvin(letter)
        return self._format(volts, 8, 5)

    @command(r"RDGST\?" + _IN)
    def _reading_status(self, letter: str) -> str:
        return f"{self._status(self._input(letter)):03d}"

    @command(r"INTYPE\?" + _IN)
    def _input_type(self, letter: str) -> str:
        diode = self._input(letter) in "AB"
        return f"{diode:d},0,0,0,{2 if self.profile.celsius else 1}"

    @command(r"INCRV\?" + _IN)
    def _curve_number(self, letter: str) -> str:
        return "21" if self._input(letter) in "AB" else "00"

    @command(r"CRVHDR\? +(?P<curve>\d+)")
    def _curve_header(self, curve: str) -> str:
        self._index(curve, 59)
        return f"DT-670         ,D0000001  ,2,{self._format(self.profile.curve_limit, 8, 3)},1"

    @command("TLIMIT" + _IN + _numbers("kelvin"))
    def _set_limit(self, letter: str, kelvin: str) -> None:
        self._limits[self._input(letter)] = self._within(kelvin, 0, 2999)

    @command(r"TLIMIT\?" + _IN)
    def _limit(self, letter: str) -> str:
        return self._format(self._limits[self._input(letter)], 6, 1)

    # Outputs

    @command("SETP" + _OUT + _numbers("value"))
    def _set_setpoint(self, out: str, value: str) -> None:
        kelvin = float(value) + 273.15 * self.profile.celsius
        kelvin = self._within(kelvin, 0, self.profile.curve_limit)
        output = self._to_change(out)
        output.restart_ramp(self._now)
        output.target = kelvin

    @command(r"SETP\?" + _OUT)
    def _setpoint(self, out: str) -> str:
        output = self._to_show(out)
        kelvin = output.setpoint(self._now) if self.profile.moving_setpoint else output.target
        return self._format(kelvin - 273.15 * self.profile.celsius, 8, 3)

    @command("RAMP" + _OUT + _numbers("on", "rate"))
    def _set_ramp(self, out: str, on: str, rate: str) -> None:
        settings = bool(self._within(on, 0, 1)), float(rate) and self._within(rate, 0.1, 100)
        output = self._to_change(out)
        output.restart_ramp(self._now)
        output.ramp_on, output.per_minute = settings

    @command(r"RAMP\?" + _OUT)
    def _ramp(self, out: str) -> str:
        output = self._to_show(out)
        return f"{output.ramp_on:d},{self._format(output.per_minute, 6, 1)}"

    @command(r"RAMPST\?" + _OUT)
    def _ramp_status(self, out: str) -> str:
        output = self._to_show(out)
        return f"{output.setpoint(self._now) != output.target:d}"

    @command("RANGE" + _OUT + _numbers("value"))
    def _set_range(self, out: str, value: str) -> None:
        index = self._index(out)
        most = len(self._watts) - 1 if index < 2 else 1
        self._to_change(out).range = int(self._within(value, 0, most))
        if index == 0:
            self._shut_down = False

    @command(r"RANGE\?" + _OUT)
    def _range(self, out: str) -> str:
        return str(self._to_show(out).range)

    @command(r"HTR\?" + _OUT)
    def _heater_percent(self, out: str) -> str:
        full = 0.0 if self._index(out, 2) else self._demand(self._now).most_watts
        watts = min(self.cryostat.watts, full)
        return self._format(watts and 100 * watts / self._watts[self._outputs[0].range], 6, 1)

    @command(r"AOUT\?" + _OUT)
    def _analog_percent(self, out: str) -> str:
        """Nothing is wired to an analog output, so it gives only its manual part."""
        if self._index(out) < 2:
            raise _Refused
        output = self._to_show(out)
        return self._format(output.manual * output.range, 6, 1)

    @command(r"HTRST\?" + _OUT)
    def _heater_status(self, out: str) -> str:
        if self._index(out, 2):
            return "0"
        error, self._heater_error = self._heater_error, 0
        return str(error)

    @command(r"HTRSET\?" + _OUT)
    def _heater_setup(self, out: str) -> str:
        self._index(out, 2)
        return ("0," if self.profile.model == "335" else "") + "2,2,+1.000,1"

    @command("PID" + _OUT + _numbers("p", "i", "d"))
    def _set_pid(self, out: str, p: str, i: str, d: str) -> None:
        pid = self._within(p, 0.1, 1000), self._within(i, 0.1, 1000), self._within(d, 0, 200)
        self._to_change(out).pid = pid

    @command(r"PID\?" + _OUT)
    def _pid(self, out: str) -> str:
        terms = zip(self._to_show(out).pid, (7, 7, 6), strict=True)
        return ",".join(self._format(term, width, 1) for term, width in terms)

    @command("OUTMODE" + _OUT + _numbers("mode", "sensor", "power_up"))
    def _set_mode(self, out: str, mode: str, sensor: str, power_up: str) -> None:
        given = (mode, 5), (sensor, len(self._letters)), (power_up, 1)
        settings = [int(self._within(value, 0, most)) for value, most in given]
        output = self._to_change(out)
        output.mode, output.input, output.power_up = settings

    @command(r"OUTMODE\?" + _OUT)
    def _mode(self, out: str) -> str:
        output = self._to_show(out)
        return f"{output.mode},{output.input},{output.power_up}"

    @command("MOUT" + _OUT + _numbers("percent"))
    def _set_manual(self, out: str, percent: str) -> None:
        self._to_change(out).manual = self._within(percent, 0, 100)

    @command(r"MOUT\?" + _OUT)
    def _manual(self, out: str) -> str:
        return self._format(self._to_show(out).manual, 7, 2)
