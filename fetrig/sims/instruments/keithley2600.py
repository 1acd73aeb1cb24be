"""A Keithley 2600. Of Lua it knows one statement a line: an assignment, a call or a `print`."""

import re
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass
from typing import Self

from fetrig.sims.circuit import Circuit, Current, Voltage
from fetrig.sims.devices.model import NoData
from fetrig.sims.instruments.base import Bus, SimulatedInstrument, Surroundings
from fetrig.sims.instruments.smu import LINE_CYCLE, with_noise

Value = float | bool | str
Values = Generator[float, None, list[Value]]
"""Yields its waits, and returns what an expression gives."""
Settings = dict[str, float]

_OVERFLOW = 9.91e37
_SOURCE_REACH, _METER_REACH = 1.01 + 1e-9, 1.02
_ERRORS = {
    -285: "Program syntax",
    -286: "Runtime error",
    802: "OUTPUT blocked by interlock",
    1101: "Parameter too big",
    1102: "Parameter too small",
    5005: "Value too big for range",
}
_CONSTANTS = {
    "OUTPUT_DCAMPS": 0,
    "OUTPUT_DCVOLTS": 1,
    "OUTPUT_NORMAL": 0,
    "OUTPUT_ZERO": 1,
    "DELAY_OFF": 0,
    "DELAY_AUTO": -1,
    "FILTER_REPEAT_AVG": 1,
    "SENSE_LOCAL": 0,
    "SENSE_REMOTE": 1,
    **{f"OUTPUT_{word}": n for n, word in enumerate(("OFF", "ON", "HIGH_Z"))},
    **{f"AUTOZERO_{word}": n for n, word in enumerate(("OFF", "ONCE", "AUTO"))},
    **{f"{of}_{w}": n for of in ("FILTER", "AUTORANGE") for n, w in enumerate(("OFF", "ON"))},
}
_BOUNDS = {
    "source.output": (0, 2),
    "source.func": (0, 1),
    "source.offmode": (0, 2),
    "measure.nplc": (0.001, 25),
    "measure.count": (1, 60000),
    "measure.filter.count": (1, 100),
    "measure.delay": (-1, 4000),
}
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_NAME = r"[A-Za-z_][\w.]*"
_EXPRESSION = rf'{_NUMBER.pattern}|"[^",]*"|{_NAME}(?:\(\))?'
_STATEMENT = re.compile(
    rf"print\( *(?P<printed>(?:{_EXPRESSION})(?: *, *(?:{_EXPRESSION}))*) *\)"
    rf"|(?P<name>{_NAME}) *= *(?P<value>{_EXPRESSION})|(?P<call>{_NAME}\(\))"
)


@dataclass(frozen=True)
class Profile:
    """Which model is simulated, and how it behaves where the manuals leave a doubt."""

    model: str = "2636B"
    """One with no letter is of the first generation, and lacks `limitp` and `offfunc`."""
    interlock_closed: bool = True
    overshoot: float = 0.3
    """Volts, when a live voltage source changes its range."""
    sense_switches_off: bool = True
    unknown_is_nil: bool = True
    """Whether an unknown attribute prints as nil, or else is an error."""
    error_has_node: bool = True
    loses_hasty_writes: bool = False
    """Whether a statement that follows another, with no reply between them, vanishes."""


class _Failed(Exception):
    """Its argument is the error's code."""


class Simulated2600(SimulatedInstrument):
    def __init__(self, circuit: Circuit, name: str, bus: Bus, profile: Profile = Profile()) -> None:
        super().__init__(circuit, name, bus)
        self.profile = profile
        self._interlock_closed = profile.interlock_closed
        number = profile.model[:4]
        self._is_low_voltage, is_sensitive = number < "2610", number > "2630"
        lowest = {"2634": -9, "2635": -10, "2636": -10}.get(number, -7)
        amps = [float(f"1e{power}") for power in range(lowest, 1)]
        self._ranges = {"v": [0.2, 2, 20, 200], "i": [*amps, 1.5]}
        if self._is_low_voltage:
            self._ranges = {"v": [0.1, 1, 6, 40], "i": [*amps, 3]}
        self._least_amps = 1e-10 if is_sensitive else 1e-8
        self._names = ["smua"] if number in ("2601", "2611", "2635") else ["smua", "smub"]
        self._globals: Settings = {"localnode.prompts": 0, "localnode.showerrors": 0}
        self._errors: deque[int] = deque(maxlen=30)
        self._is_unanswered = False
        self.smus: dict[str, Settings] = {}
        self._reset(*self._names)

    @classmethod
    def on_bench(cls, bench: Surroundings, name: str, model: str, bus: Bus) -> Self:
        return cls(bench.circuit, name, bus, Profile(f"{model[-4:]}B"))

    def open_interlock(self) -> None:
        self._interlock_closed = False
        for smu, settings in self.smus.items():
            if self._is_locked_out(settings):
                settings["source.output"] = 0
                self._apply(smu)

    def respond(self, message: str) -> Generator[float, None, bytes]:
        is_write = not message.startswith(("print", "*IDN"))
        is_lost = is_write and self._is_unanswered and self.profile.loses_hasty_writes
        self._is_unanswered = is_write
        lines = []
        try:
            if message and not is_lost:
                lines = yield from self._run(message)
        except _Failed as failure:
            self._errors.append(failure.args[0])
        while self._globals["localnode.showerrors"] and self._errors:
            code = self._errors.popleft()
            lines.append(f"{code}, {_ERRORS[code]}")
        if self._globals["localnode.prompts"]:
            lines.append("TSP?" if self._errors else "TSP>")
        return "".join(f"{line}\n" for line in lines).encode("latin-1")

    def refuse(self, message: str) -> bytes:
        self._errors.append(1101)
        return b""

    def _run(self, line: str) -> Generator[float, None, list[str]]:
        if line.upper() == "*IDN?":
            return [f"Keithley Instruments Inc., Model {self.profile.model}, 4308079, 3.2.2"]
        if line == "abort":
            return []
        statement = _STATEMENT.fullmatch("reset()" if line.upper() == "*RST" else line)
        if statement is None:
            raise _Failed(-285)
        values: list[Value] = []
        expressions = (statement["printed"] or statement["value"] or statement["call"]).split(",")
        for count, expression in enumerate(expressions, 1):
            found = yield from self._evaluate(expression.strip())
            # Only the last call of a list gives all its values.
            values += found if count == len(expressions) else found[:1] or ["nil"]
        if statement["name"]:
            self._assign(statement["name"], values[0] if values else "nil")
        return ["\t".join(map(_printed, values))] if statement["printed"] else []

    def _evaluate(self, text: str) -> Values:
        if _NUMBER.fullmatch(text):
            return [float(text)]
        if text.startswith('"'):
            return [text[1:-1]]
        smu, _, name = text.partition(".")
        if smu in self.smus and name in ("measure.i()", "measure.v()", "measure.iv()"):
            return (yield from self._measure(smu, name[8:-2]))
        if text.endswith("()"):
            return self._call(text)
        if smu in self.smus:
            known = {**_CONSTANTS, **self.smus[smu]}
            if name == "source.compliance":
                return [self._is_limited(smu)]
            if name in known:
                return [float(known[name])]
        elif (found := self._global(text)) is not None:
            return [found]
        if self.profile.unknown_is_nil and (not name or smu in (*self.smus, "localnode")):
            return ["nil"]
        raise _Failed(-286)

    def _global(self, name: str) -> Value | None:
        for smu, settings in self.smus.items():
            if name == f"status.measurement.instrument.{smu}.condition":
                return self._is_limited(smu) * (1.0 + settings["source.func"])
        known: dict[str, Value] = {
            "localnode.model": self.profile.model,
            "localnode.linefreq": 1 / LINE_CYCLE,
            "status.measurement.condition": 2048.0 * self._interlock_closed,
            **self._globals,
        }
        return known.get(name)

    def _call(self, text: str) -> list[Value]:
        owner, _, name = text.rpartition(".")
        if text == "errorqueue.next()":
            code = self._errors.popleft() if self._errors else 0
            entry: list[Value] = [code, _ERRORS.get(code, "Queue Is Empty"), 20 * bool(code), 0]
            return entry[: 3 + self.profile.error_has_node]
        if text == "errorqueue.clear()":
            self._errors.clear()
        elif name == "reset()" and owner in ("", *self.smus):
            self._reset(*([owner] if owner else self._names))
        elif name != "abort()" or owner not in self.smus:
            raise _Failed(-286)
        return []

    def _reset(self, *smus: str) -> None:
        zero = "output levelv leveli offmode"
        settings: Settings = {
            **{f"source.{name}": 0 for name in zero.split()},
            **{f"{of}.autorange{x}": 1 for of in ("source", "measure") for x in "vi"},
            **{f"{of}.range{x}": self._ranges[x][0] for of in ("source", "measure") for x in "vi"},
            **{f"measure.{name}": 1 for name in ("nplc", "count", "filter.count", "filter.type")},
            **dict.fromkeys(("measure.delay", "measure.filter.enable", "sense"), 0),
            "source.func": 1,
            "source.limiti": 1 if self._is_low_voltage else 0.1,
            "source.limitv": 40 if self._is_low_voltage else 20,
            "source.offlimiti": 1e-3,
            "measure.lowrangei": self._ranges["i"][0],
            "measure.autozero": 2,
        }
        if self.profile.model[4:]:
            settings |= {"source.limitp": 0, "source.offfunc": 1}
        for smu in smus:
            self.smus[smu] = dict(settings)
            self._apply(smu)

    def _assign(self, target: str, value: Value) -> None:
        smu, _, name = target.partition(".")
        if isinstance(value, str) or (target not in self._globals and smu not in self.smus):
            raise _Failed(-286)
        if target in self._globals:
            self._globals[target] = value
            return
        old = self.smus[smu]
        if name not in old:
            raise _Failed(-286)
        new = old | {name: self._vetted(name, value)}
        if name.endswith((".rangev", ".rangei")):
            new[name.replace("range", "autorange")] = 0
        if name == "sense" and value != old[name] and self.profile.sense_switches_off:
            new["source.output"] = 0
        is_isolated = new["source.output"] == 2
        new["source.output"] %= 2
        x = "v" if new["source.func"] else "i"
        needed = self._range_for(x, new[f"source.level{x}"])
        if new[f"source.autorange{x}"]:
            new[f"source.range{x}"] = needed
        if new["source.output"] and needed > new[f"source.range{x}"]:
            raise _Failed(5005)
        if new["source.output"] and self._is_locked_out(new):
            raise _Failed(802)
        is_live = old["source.output"] and new["source.output"] and x == "v"
        if is_live and new["source.rangev"] != old["source.rangev"]:
            peak = new["source.levelv"] + self.profile.overshoot
            self.circuit.drive(self._port(smu), Voltage(peak, new["source.limiti"]))
        self.smus[smu] = new
        if is_isolated:
            self.circuit.drive(self._port(smu), None)
        elif not name.startswith("measure"):
            self._apply(smu)

    def _vetted(self, name: str, value: float) -> float:
        x = name[-1]
        if name.endswith(("levelv", "leveli")):
            self._range_for(x, value)
            return value
        if re.search(r"\.(low)?range", name):
            return self._range_for(x, value)
        low, high = _BOUNDS.get(name, (0, 1e3))
        if name in ("source.limitv", "source.limiti"):
            low, high = self._least_amps if x == "i" else 0.01, self._ranges[x][-1] * _SOURCE_REACH
        if not low <= value <= high:
            raise _Failed(1102 if value < low else 1101)
        return value

    def _range_for(self, x: str, value: float) -> float:
        for top in self._ranges[x]:
            if abs(value) <= top * _SOURCE_REACH:
                return top
        raise _Failed(1101)

    def _is_locked_out(self, settings: Settings) -> bool:
        volts = settings["source.rangev" if settings["source.func"] else "source.limitv"]
        return volts > 20.2 and not self._is_low_voltage and not self._interlock_closed

    def _port(self, smu: str) -> str:
        return f"{self.name}.SMU{self._names.index(smu) + 1}"

    def _apply(self, smu: str) -> None:
        settings = self.smus[smu]
        source: Voltage | Current | None
        if settings["source.output"]:
            kind, x, limited = (
                (Voltage, "v", "i") if settings["source.func"] else (Current, "i", "v")
            )
            level, limit = settings[f"source.level{x}"], settings[f"source.limit{limited}"]
            if level and (watts := settings.get("source.limitp")):
                limit = min(limit, watts / abs(level))
            source = kind(level, limit)
        elif settings["source.offmode"] == 2:
            source = None
        elif settings["source.offmode"] or settings.get("source.offfunc", 1):
            source = Voltage(0.0, settings["source.offlimiti"])
        else:
            source = Current(0.0, 40.0)
        if source != self.circuit.driven(self._port(smu)):
            self.circuit.drive(self._port(smu), source)

    def _is_limited(self, smu: str) -> bool:
        return self.circuit.state(self._port(smu)).in_compliance

    def _measure(self, smu: str, quantities: str) -> Values:
        settings = self.smus[smu]
        filtered = settings["measure.filter.count"] if settings["measure.filter.enable"] else 1
        plc = settings["measure.nplc"] * filtered
        yield max(settings["measure.delay"], 0) + settings["measure.count"] * plc * LINE_CYCLE
        try:
            state = self.circuit.read(self._port(smu), plc * LINE_CYCLE)
        except NoData:
            raise _Failed(-286) from None
        full_scale = self._range_for("i", min(abs(state.amps), self._ranges["i"][-1]))
        if settings["source.func"] and settings["measure.autorangei"]:
            full_scale = max(full_scale, settings["measure.lowrangei"])
        elif settings["source.func"]:
            full_scale = settings["measure.rangei"]
        amps = with_noise(self.circuit, state.amps, full_scale, plc)
        is_over = abs(state.amps) > full_scale * _METER_REACH
        return [{"i": _OVERFLOW if is_over else amps, "v": state.volts}[x] for x in quantities]


def _printed(value: Value) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, str) else f"{value + 0.0:.5e}"
