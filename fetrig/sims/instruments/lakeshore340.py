"""A Lake Shore 340: the 336's loop, behind the older commands."""

import re
from collections.abc import Generator

from fetrig.sims.circuit import Circuit
from fetrig.sims.cryostat import Cryostat
from fetrig.sims.instruments.base import Bus, Slow, command
from fetrig.sims.instruments.lakeshore import Profile, SimulatedLakeShore
from fetrig.sims.scheduler import Task

_LONGEST_LINE = 64
_OFF, _OPEN_LOOP = 0, 3
_OF_NEWER_MODELS = re.compile(r"OUTMODE|TLIMIT|INTYPE|HTRSET|AOUT|(RANGE|HTR|HTRST)\? ", re.I)
_WITH_EXPONENT = re.compile(r"(KRDG|SETP)\?", re.I)
_HEATER_ERRORS = {"0": "00", "1": "05", "2": "06"}


class SimulatedLakeShore340(SimulatedLakeShore):
    """Only loop 1 is simulated."""

    _watts = (0.0, 0.005, 0.05, 0.5, 5.0, 50.0)

    def __init__(
        self, circuit: Circuit, name: str, bus: Bus, cryostat: Cryostat, profile: Profile
    ) -> None:
        super().__init__(circuit, name, bus, cryostat, profile)
        self._loop_mode, self._is_on, self._units = 1, True, 2 if profile.celsius else 1
        self._limits["A"] = 475.0

    def respond(self, message: str) -> Generator[float | Task, None, bytes]:
        if len(message) > _LONGEST_LINE or "?" in message.rpartition(";")[0]:
            self._not_understood(message)
            return b""
        return (yield from super().respond(message))

    def _run(self, text: str) -> Slow:
        if _OF_NEWER_MODELS.match(text):
            self._not_understood(text)
            return None
        answer = yield from super()._run(text)
        has_exponent = isinstance(answer, str) and _WITH_EXPONENT.match(text)
        return f"{answer!s}E+0" if has_exponent else answer

    def _close_loop(self) -> None:
        mode = self._loop_mode if self._loop_mode <= _OPEN_LOOP else 1
        self._outputs[0].mode = mode if self._is_on else _OFF

    @command(r"\*IDN\?")
    def _identity(self) -> str:
        return "LSCI,MODEL340,340123,061407"

    @command(r"RANGE +(?P<value>\d)(?P<out> *,.*)?")
    def _set_range(self, out: str, value: str) -> None:
        """A second argument is ignored, so the 336's "heater off" switches it on."""
        super()._set_range("1", value)

    @command(r"RANGE\?")
    def _heater_range(self) -> str:
        return self._range("1")

    @command(r"HTR\?")
    def _percent(self) -> str:
        return f"{float(self._heater_percent('1')):05.1f}"

    @command(r"HTRST\?")
    def _heater_code(self) -> str:
        return _HEATER_ERRORS[self._heater_status("1")]

    @command(r"CMODE +1 *, *(?P<mode>[1-6])")
    def _set_control_mode(self, mode: str) -> None:
        self._loop_mode = int(mode)
        self._close_loop()

    @command(r"CMODE\? +1")
    def _control_mode(self) -> str:
        return str(self._loop_mode)

    @command(r"CSET +1 *, *(?P<letter>[AB]) *, *(?P<units>[1-3]) *, *(?P<on>[01])(?: *, *[01])?")
    def _set_control(self, letter: str, units: str, on: str) -> None:
        self._outputs[0].input = self._letters.index(letter.upper()) + 1
        self._units, self._is_on = int(units), on == "1"
        self._close_loop()

    @command(r"CSET\? +1")
    def _control(self) -> str:
        return f"{self._letters[self._outputs[0].input - 1]},{self._units},{self._is_on:d},0"

    @command(r"CLIMIT +1 *, *(?P<kelvin>\d+\.?\d*)(?: *,.*)?")
    def _set_control_limit(self, kelvin: str) -> None:
        self._limits["A"] = float(kelvin)

    @command(r"CLIMIT\? +1")
    def _control_limit(self) -> str:
        return f"{self._format(self._limits['A'], 8, 3)}E+0,000.0,000.0,3,5"

    @command(r"SETP +(?P<out>1) *, *(?P<value>[-+]?\d+\.?\d*)")
    def _set_setpoint(self, out: str, value: str) -> None:
        super()._set_setpoint(out, str(min(float(value), self._limits["A"])))
