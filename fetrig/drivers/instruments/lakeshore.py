"""Lake Shore 335, 336 and 340 temperature controllers."""

import math
import re
from collections.abc import Mapping
from typing import ClassVar, Literal

from pyvisa.constants import Parity, StopBits

from fetrig.data.errors import InputError, suggest
from fetrig.data.units import parse_quantity
from fetrig.drivers.bus.adapter import Framing
from fetrig.drivers.bus.link import InstrumentError, Link
from fetrig.drivers.instruments import scpi
from fetrig.drivers.roles import ControlState

_MODES = {0: "off", 1: "closed loop", 2: "zone", 3: "open loop"}
_SENSOR_FAULTS = {
    1: "invalid reading",
    16: "below its curve",
    32: "above its curve",
    64: "zero signal, as from a shorted sensor",
    128: "signal over range, as from an unplugged sensor",
}
_OLD_READING = 2  # of a 340: no newer one has been made since the last query
_REFUSALS = {4: "query error", 16: "not possible", 32: "not understood"}

# Hasty messages get lost without an error, and a hasty read-back shows the old value.
_QUIET_AFTER_QUERY = 0.05
_QUIET_AFTER_CHANGE = 0.11
_SETPOINT_TOLERANCE = 0.011
# A loop that is this far below its set point for this long, with no power, is not working.
_IDLE_KELVIN, _IDLE_SECONDS = 5.0, 30.0

_EVENTS = re.compile(r"\+?[0-9]{1,3}")
_ANYTHING = re.compile(".*", re.S)
_CONTROL_SETUP = re.compile(r"([A-D]) *, *\+?(\d) *, *\+?([01]) *, *\+?[01]")
_CURVE_HEADER = re.compile(rf".*, *(?P<limit>{scpi.NUMBER.pattern}) *, *\+?\d+")


class LakeShore33x:
    """A `TemperatureController`. The loop's mode, input and PID terms stay as the lab set them.

    `sample` and `control` are the inputs of the two sensors, and `output` is the heater's.
    `heater_range` is "low", "medium" or "high", or a table of the highest temperature for each,
    such as {"low": 8, "high": 400}. Without it, the range chosen on the front panel is used.
    """

    simulator = "fetrig.sims.instruments.lakeshore:SimulatedLakeShore"
    hint = "Over LAN the port is 7777; USB needs Lake Shore's driver, and 57600 baud."
    _inputs: ClassVar[Mapping[str, str]] = {"lakeshore-335": "AB", "lakeshore-336": "ABCD"}
    _range_numbers: ClassVar[Mapping[str, int]] = {"low": 1, "medium": 2, "high": 3}
    _heater_faults: ClassVar[Mapping[int, str]] = {1: "an open circuit", 2: "a short circuit"}
    _menus: ClassVar[tuple[str, str]] = "Output Setup", "Input Setup"
    """Where the front panel sets the loop, and the set point's units."""

    def __init__(
        self,
        link: Link,
        model: str,
        *,
        sample: str = "B",
        control: str = "A",
        output: Literal[1, 2] = 1,
        heater_range: str | Mapping[str, float | str] | None = None,
        baud_rate: int = 57600,
    ) -> None:
        self._link = link
        if model not in self._inputs:
            hint = suggest(model, self._inputs)
            raise InputError(f"{link.name}: unknown model '{model}'; {hint}")
        if output not in (1, 2):
            raise InputError(f"{link.name}: output must be 1 or 2, found {output!r}")
        self._model = model
        self._sample = self._input("sample", sample)
        self._control = self._input("control", control)
        self._output = output
        self._heater = f" {output}"
        """What follows a query about the heater."""
        self._ranges = self._range_table(heater_range)
        self._baud_rate = baud_rate
        self._quiet_until = -math.inf
        # These outlive a reconnection: a heater that tripped meanwhile must still be noticed.
        self._target: float | None = None
        self._panel_range = 0
        self._idle_since: float | None = None

    def connect(self) -> Mapping[str, object]:
        link = self._link
        serial = {"data_bits": 7, "parity": Parity.odd, "stop_bits": StopBits.one}
        link.open(Framing("\r\n", "\n", {"baud_rate": self._baud_rate, **serial}))
        link.drain()
        link.clock.sleep(_QUIET_AFTER_CHANGE)  # another program may have just spoken
        # An older model would read "RANGE 1,0", heater off, as "RANGE 1", heater on.
        number = self._model.removeprefix("lakeshore-")
        identity = scpi.identify(link, f"MODEL{number}", f"a Lake Shore {number}")
        self._quiet_until = link.clock.now() + _QUIET_AFTER_QUERY
        mode, heater_range, *pid = self._standing_settings()
        return {
            "identity": identity,
            "sample": self._sample,
            "control": self._control,
            "output": self._output,
            "mode": _MODES.get(int(mode), "other"),
            "heater_range": int(heater_range),
            "pid": pid,
        }

    def close(self) -> None:
        self._link.close()

    def read_kelvin(self) -> float:
        return self._read("sample", self._sample)

    def require_target(self, kelvin: float, rate: float | None) -> None:
        name = self._link.name
        if not 0 < kelvin < math.inf:
            raise InputError(f"{name}: a temperature must be above 0 K, found {kelvin:g} K")
        if rate is not None and not 0.1 <= round(rate * 60, 6) <= 100:
            raise InputError(f"{name} ramps at 0.1 to 100 K/min, not at {rate * 60:g} K/min")
        if self._ranges and kelvin > self._ranges[-1][0]:
            raise InputError(
                f"{name}: heater_range ends at {self._ranges[-1][0]:g} K, below {kelvin:g} K"
            )
        self._require_closed_loop()
        for letter in dict.fromkeys((self._control, self._sample)):
            self._require_within_limits(letter, kelvin)

    def go_to(self, kelvin: float, rate: float | None) -> None:
        self.require_target(kelvin, rate)
        out = self._output
        present = self._read("control", self._control)
        # Reading the heater's status clears an old fault. One that remains will show again.
        _, panel_rate, _ = self._ask(f"RAMP? {out};HTRST?{self._heater}", 3)
        per_minute = panel_rate if rate is None else rate * 60
        start = kelvin if rate is None else present
        self._target = self._idle_since = None
        # A ramp runs from the old set point, however far that is from the temperature.
        self._change(f"RAMP {out},0,{per_minute:.4g};SETP {out},{start:.3f}")
        self._require_setpoint(self._ask(f"SETP? {out}", 1)[0], start)
        self._set_range(self._range_at(start))
        if rate is not None:
            self._start_ramp(kelvin, per_minute)
        self._target = kelvin

    def control_state(self) -> ControlState:
        letter, out, heater = self._control, self._output, self._heater
        kelvin, status, ramping, setpoint, percent, fault, heater_range = self._ask(
            f"KRDG? {letter};RDGST? {letter};RAMPST? {out};SETP? {out};"
            f"HTR?{heater};HTRST?{heater};RANGE?{heater}",
            7,
        )
        self._require_sound_sensor("control", letter, kelvin, int(status))
        if fault:
            found = self._heater_faults.get(int(fault), f"fault {fault:g}")
            raise InstrumentError(
                f"{self._link.name}: the heater on output {out} has {found}; check its wiring"
            )
        if self._target is not None:
            self._require_heating(heater_range, idle=not percent, short_by=setpoint - kelvin)
            if not ramping:
                self._require_setpoint(setpoint, self._target)
            if len(self._ranges) > 1 and heater_range != self._range_at(setpoint):
                self._set_range(self._range_at(setpoint))
        return ControlState(kelvin, bool(ramping), percent / 100)

    def heater_off(self) -> None:
        self._target = None
        self._set_range(0)

    def _input(self, option: str, letter: str) -> str:
        letters = tuple(self._inputs[self._model])
        if letter.upper() not in letters:
            raise InputError(
                f"{self._link.name}: {option} must be one of the inputs {', '.join(letters)}, "
                f"found {letter!r}"
            )
        return letter.upper()

    def _range_table(
        self, given: str | Mapping[str, float | str] | None
    ) -> list[tuple[float, int]]:
        """The highest temperature of each range, with its number, from cold to warm."""
        where, numbers = f"{self._link.name}: heater_range", self._range_numbers
        if isinstance(given, str):
            given = {given: 1e4}
        table = []
        for word, highest in (given or {}).items():
            if word not in numbers:
                raise InputError(f"{where}: unknown range '{word}'; {suggest(word, numbers)}")
            try:
                table.append((parse_quantity(highest, "K"), numbers[word]))
            except ValueError as error:
                raise InputError(f"{where}: {word}: {error}") from None
        return sorted(table)

    def _range_at(self, kelvin: float) -> int:
        if not self._ranges:
            return self._panel_range
        return next((n for highest, n in self._ranges if kelvin <= highest), self._ranges[-1][1])

    def _standing_settings(self) -> list[float]:
        """The loop's mode, the heater's range, and the PID terms."""
        out = self._output
        self._query("*ESR?", _QUIET_AFTER_QUERY, _EVENTS)  # which clears old errors
        mode, _, _, *rest = self._ask(f"OUTMODE? {out};RANGE? {out};PID? {out}", 7)
        return [mode, *rest]

    def _loop(self) -> tuple[bool, float, float, float]:
        """Whether it is closed on the control input; its units, manual output and range."""
        letter, out = self._control, self._output
        mode, sensor, _, manual, heater_range, *_, units = self._ask(
            f"OUTMODE? {out};MOUT? {out};RANGE? {out};INTYPE? {letter}", 10
        )
        is_closed = mode in (1, 2) and sensor == self._inputs[self._model].index(letter) + 1
        return is_closed, units, manual, heater_range

    def _curve_and_cut_off(self, letter: str) -> list[float]:
        return self._ask(f"INCRV? {letter};TLIMIT? {letter}", 2)

    def _require_closed_loop(self) -> None:
        name, letter, out = self._link.name, self._control, self._output
        is_closed, units, manual, heater_range = self._loop()
        self._panel_range = int(heater_range) or self._panel_range
        if not is_closed:
            raise InputError(
                f"{name}: output {out} is not in closed loop on input {letter}; set that under "
                f"{self._menus[0]} on the front panel, or correct control and output in the "
                "bench file"
            )
        if units != 1:
            raise InputError(
                f"{name}: the preferred units of input {letter} are not kelvin, so a set point "
                f"would be misread; choose kelvin under {self._menus[1]} on the front panel"
            )
        if manual:
            raise InputError(
                f"{name}: output {out} has a manual output of {manual:g} %, which heats on top of "
                "the loop; set it to 0 on the front panel"
            )
        if not self._ranges and not self._panel_range:
            raise InputError(
                f"{name}: the heater on output {out} is off; choose a range on the front panel, "
                "or give heater_range in the bench file"
            )

    def _require_within_limits(self, letter: str, kelvin: float) -> None:
        name = self._link.name
        curve, cut_off = self._curve_and_cut_off(letter)
        if not curve:
            raise InputError(f"{name}: input {letter} has no sensor curve, so it gives no kelvin")
        if 0 < cut_off <= kelvin:
            raise InputError(
                f"{name}: {kelvin:g} K is not below the temperature limit of input {letter}, "
                f"{cut_off:g} K, where the controller shuts the heater down"
            )
        query = f"CRVHDR? {curve:.0f}"
        reply = self._exchange(query, _QUIET_AFTER_QUERY)
        header = _CURVE_HEADER.fullmatch(reply)
        if header is None:
            raise self._link.garbled(query, reply)
        if kelvin > float(header["limit"]):
            raise InputError(
                f"{name}: {kelvin:g} K is above the sensor curve of input {letter}, "
                f"which ends at {float(header['limit']):g} K"
            )

    def _read(self, role: str, letter: str) -> float:
        kelvin, status = self._ask(f"KRDG? {letter};RDGST? {letter}", 2)
        self._require_sound_sensor(role, letter, kelvin, int(status))
        return kelvin

    def _require_sound_sensor(self, role: str, letter: str, kelvin: float, status: int) -> None:
        if status & ~_OLD_READING or kelvin <= 0:
            causes = "; ".join(text for bit, text in _SENSOR_FAULTS.items() if status & bit)
            causes = causes or f"{kelvin:g} K with status {status}"
            raise InstrumentError(
                f"{self._link.name}: the {role} sensor on input {letter} is faulty "
                f"({causes}); check its wiring and its curve"
            )

    def _require_heating(self, heater_range: float, *, idle: bool, short_by: float) -> None:
        now = self._link.clock.now()
        if not idle or short_by < _IDLE_KELVIN:
            self._idle_since = None
        elif self._idle_since is None:
            self._idle_since = now
        stalled = self._idle_since is not None and now - self._idle_since > _IDLE_SECONDS
        if stalled or not heater_range:
            raise InstrumentError(
                f"{self._link.name}: the heater on output {self._output} has been shut down, by a "
                "temperature limit, a fault or the front panel"
            )

    def _require_setpoint(self, found: float, wanted: float) -> None:
        if abs(found - wanted) > _SETPOINT_TOLERANCE:
            raise InstrumentError(
                f"{self._link.name}: the set point is {found:g} K and not {wanted:g} K; "
                "the controller has limited it, or someone has changed it"
            )

    def _start_ramp(self, kelvin: float, per_minute: float) -> None:
        out = self._output
        self._change(f"RAMP {out},1,{per_minute:.4g}")
        # Checked before the set point moves, which would otherwise jump.
        on, found = self._ask(f"RAMP? {out}", 2)
        if not on or abs(found - per_minute) > 0.1:
            raise InstrumentError(f"{self._link.name} did not take a ramp of {per_minute:g} K/min")
        self._change(f"SETP {out},{kelvin:.3f}")

    def _set_range(self, number: int) -> None:
        self._change(f"RANGE{self._heater},{number}" if self._heater else f"RANGE {number}")
        (found,) = self._ask(f"RANGE?{self._heater}", 1)
        if found != number:
            raise InstrumentError(
                f"{self._link.name}: the heater range is {found:g} after being set to {number}; "
                "look on the front panel for a heater fault or a temperature limit"
            )

    def _change(self, commands: str) -> None:
        if reply := self._exchange(commands, _QUIET_AFTER_CHANGE):
            raise self._link.garbled(commands, reply)

    def _ask(self, queries: str, count: int) -> list[float]:
        """The `count` numbers that answer some queries, in one list."""
        try:
            reply = self._exchange(queries, _QUIET_AFTER_QUERY)
        except InstrumentError:
            # A true refusal comes again. Otherwise a reading was taken for the answer to *ESR?.
            self._exchange(queries, _QUIET_AFTER_QUERY)
            raise self._link.garbled(queries, "a reply that was cut short") from None
        return self._numbers(queries, reply, count)

    def _numbers(self, queries: str, reply: str, count: int) -> list[float]:
        fields = [field.strip() for field in re.split("[;,]", reply)]
        if len(fields) != count or not all(map(scpi.NUMBER.fullmatch, fields)):
            raise self._link.garbled(queries, reply)
        return [float(field) for field in fields]

    def _exchange(self, message: str, quiet: float) -> str:
        """Send with `*ESR?`, which acknowledges the message, and return the rest of the reply."""
        link = self._link
        reply = self._query(f"{message};*ESR?", quiet)
        answers, _, events = reply.rpartition(";")
        if not _EVENTS.fullmatch(events):
            raise link.garbled(message, reply)
        if refusals := [text for bit, text in _REFUSALS.items() if int(events) & bit]:
            raise InstrumentError(f"{link.name} refused {message!r}: {', '.join(refusals)}")
        return answers

    def _query(self, message: str, quiet: float, expect: re.Pattern[str] = _ANYTHING) -> str:
        link = self._link
        link.clock.sleep(self._quiet_until - link.clock.now())
        reply = link.ask(message, expect)[0]
        self._quiet_until = link.clock.now() + quiet
        return reply


class LakeShore340(LakeShore33x):
    """The 340, with the heater on loop 1. A line takes one query, and a read-back is its proof.

    `heater_range` is 1 to 5, or a table of the highest temperature for each. "low", "medium" and
    "high" are 3, 4 and 5.
    """

    simulator = "fetrig.sims.instruments.lakeshore340:SimulatedLakeShore340"
    hint = "On RS-232 set it to 9600 baud, 7 data bits and odd parity, with CR LF as terminator."
    _inputs: ClassVar[Mapping[str, str]] = {"lakeshore-340": "ABCD"}
    _range_numbers: ClassVar[Mapping[str, int]] = {
        **{str(number): number for number in range(1, 6)},
        **{word: number + 2 for word, number in LakeShore33x._range_numbers.items()},
    }
    _heater_faults: ClassVar[Mapping[int, str]] = {5: "an open circuit", 6: "a short circuit"}
    _menus = "Control Setup", "Control Setup"

    def __init__(
        self,
        link: Link,
        model: str,
        *,
        sample: str = "B",
        control: str = "A",
        output: Literal[1] = 1,
        heater_range: int | str | Mapping[str, float | str] | None = None,
        baud_rate: int = 9600,
    ) -> None:
        ranges = str(heater_range) if isinstance(heater_range, int) else heater_range
        super().__init__(
            link, model, sample=sample, control=control, heater_range=ranges, baud_rate=baud_rate
        )
        self._heater = ""

    def _standing_settings(self) -> list[float]:
        return self._ask("CMODE? 1;RANGE?;PID? 1", 5)

    def _loop(self) -> tuple[bool, float, float, float]:
        setup = self._query("CSET? 1", _QUIET_AFTER_QUERY, _CONTROL_SETUP)
        letter, units, is_on, _ = (field.strip() for field in setup.split(","))
        mode, manual, heater_range = self._ask("CMODE? 1;MOUT? 1;RANGE?", 3)
        # Modes 4 to 6 tune the loop while it regulates.
        is_closed = letter == self._control and bool(int(is_on)) and mode != 3
        return is_closed, float(units), manual, heater_range

    def _curve_and_cut_off(self, letter: str) -> list[float]:
        curve, limit, *_ = self._ask(f"INCRV? {letter};CLIMIT? 1", 6)
        return [curve, limit]

    def _change(self, commands: str) -> None:
        link = self._link
        link.clock.sleep(self._quiet_until - link.clock.now())
        link.write(commands)
        self._quiet_until = link.clock.now() + _QUIET_AFTER_CHANGE

    def _ask(self, queries: str, count: int) -> list[float]:
        return self._numbers(queries, self._exchange(queries, _QUIET_AFTER_QUERY), count)

    def _exchange(self, message: str, quiet: float) -> str:
        return ";".join(self._query(query, quiet) for query in message.split(";"))
