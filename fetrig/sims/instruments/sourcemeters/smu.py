"""What the simulated SCPI SMUs share: the source, the meter, and the commands for them."""

from collections.abc import Callable, Generator, Mapping
from typing import Any, ClassVar, NamedTuple, Self

from fetrig.sims.circuit import Circuit, Current, Voltage
from fetrig.sims.devices.model import NoData
from fetrig.sims.instruments.base import Bus, Surroundings
from fetrig.sims.instruments.scpi import (
    Parser,
    Rejected,
    ScpiInstrument,
    Status,
    boolean,
    choice,
    number,
    scpi,
    string,
)
from fetrig.sims.instruments.smu import LINE_CYCLE, OVER_RANGE, with_noise
from fetrig.sims.instruments.sourcemeters.profile import MODELS, Profile

SOURCE = ":SOURce[<n>]:<x:VOLTage|CURRent>"
SENSE = "[:SENSe[<n>]]:<x:VOLTage|CURRent>[:DC]"
NO_VALUE, OVERFLOW = 9.91e37, 9.9e37
OTHER = {"VOLT": "CURR", "CURR": "VOLT"}
ELEMENTS = ("VOLTage", "CURRent", "RESistance", "TIME", "STATus")

Channel = dict[str, Any]
"""Settings by name. One that is kept for each quantity ends in it, as "level VOLT" does."""

_SLACK = 1 + 1e-9
_AFTER_RESET: Channel = {
    "on": False,
    "function": "VOLT",
    "measured": {"CURR"},
    "limit CURR": 105e-6,
    "limit VOLT": 21.0,
    "span VOLT": 20.0,
    "span CURR": 1e-4,
    "range VOLT": 20.0,
    "range CURR": 1e-4,
    "floor VOLT": 0.0,
    "floor CURR": 0.0,
    "terminals": "FRON",
    **{
        f"{name}{quantity}": value
        for name, value in {
            "level": 0.0,
            "source autorange": True,
            "autorange": True,
            "mode": "FIX",
            "plc": 1.0,
            "four wire": False,
            "filter": False,
            "off mode": "NORM",
        }.items()
        for quantity in ("", " VOLT", " CURR")
    },
}


class Sample(NamedTuple):
    volts: float
    amps: float
    in_compliance: bool
    overflow: bool


def written(*values: float) -> str:
    return ",".join(f"{value + 0.0:+.6E}" for value in values)


def one_of(*keywords: str) -> Callable[[str], str]:
    return lambda text: choice(text, *keywords)


def between(low: float, high: float) -> Callable[[str], float]:
    return lambda text: number(text, low, high)


def sense_function(text: str) -> str:
    return choice(string(text).upper().removesuffix(":DC"), "VOLTage", "CURRent")


def setting(
    header: str, name: str, parse: Callable[[str], object] = boolean
) -> tuple[Callable[..., None], Callable[..., str]]:
    """The handlers that set and ask a setting. With <x> in `header`, each quantity has one."""

    @scpi(header)
    def change(self: "SimulatedSmu", text: str, *, n: str = "1", x: str = "") -> None:
        self.change(self.channel(n), f"{name} {x}".strip(), parse(text))

    @scpi(f"{header}?")
    def ask(self: "SimulatedSmu", *, n: str = "1", x: str = "") -> str:
        return self.show(self.channel(n), f"{name} {x}".strip())

    return change, ask


class SimulatedSmu(ScpiInstrument):
    """A family adds its own commands, and says what an output that is off does."""

    after_reset: ClassVar[Mapping[str, object]] = {}

    def __init__(self, circuit: Circuit, name: str, bus: Bus, profile: Profile) -> None:
        super().__init__(circuit, name, bus)
        self.profile = profile
        self.model = MODELS[profile.model]
        self._status = Status(self, signed=profile.model.startswith("B"))
        self._parser = Parser(self._status, self)
        self.reset()

    @classmethod
    def on_bench(cls, bench: Surroundings, name: str, model: str, bus: Bus) -> Self:
        return cls(bench.circuit, name, bus, Profile(model.partition("-")[2].upper()))

    _set_on, _ask_on = setting(":OUTPut[<n>][:STATe]", "on")
    _set_level, _ask_level = setting(f"{SOURCE}[:LEVel][:IMMediate][:AMPLitude]", "level", number)
    _set_span, _ask_span = setting(f"{SOURCE}:RANGe", "span", number)
    _set_span_auto, _ask_span_auto = setting(f"{SOURCE}:RANGe:AUTO", "source autorange")
    _set_range, _ask_range = setting(f"{SENSE}:RANGe[:UPPer]", "range", number)
    _set_auto, _ask_auto = setting(f"{SENSE}:RANGe:AUTO", "autorange")
    _set_floor, _ask_floor = setting(f"{SENSE}:RANGe:AUTO:LLIMit", "floor", number)

    @scpi("*RST")
    def reset(self) -> None:
        self._status.abort()
        count = 2 if self.profile.model in ("B2902", "B2912") else 1
        self.channels: list[Channel] = [
            {**_AFTER_RESET, **self.after_reset, "port": f"{self.name}.SMU{n + 1}"}
            for n in range(count)
        ]
        for channel in self.channels:
            self.apply(channel)

    @scpi(":SYSTem:ERRor[:NEXT]?")
    def next_error(self) -> str:
        return self._status.next_error()

    @scpi(":ABORt")
    def abort(self, channels: str = "(@1)") -> None:
        self._status.abort()
        if self.profile.abort_switches_off:
            self.change(self.listed(channels), "on", False)

    def channel(self, n: str = "1") -> Channel:
        if not 1 <= int(n) <= len(self.channels):
            raise Rejected(-114)
        return self.channels[int(n) - 1]

    def listed(self, text: str) -> Channel:
        """The channel of a list such as "(@2)"."""
        if text not in ("(@1)", "(@2)"):
            raise Rejected(-224)
        return self.channel(text[2])

    def show(self, channel: Channel, key: str) -> str:
        value = channel[key]
        if isinstance(value, str):
            return value
        return f"{value:d}" if isinstance(value, bool) else written(value)

    def change(self, channel: Channel, key: str, value: Any) -> None:
        """Take a setting with all that follows from it, unless it is refused."""
        new = {**channel, key: value}
        name, _, x = key.rpartition(" ")
        if name in ("span", "range", "floor"):
            new[key] = self.range_for(x, value)
            if name != "floor":
                new[f"{'source ' * (name == 'span')}autorange {x}"] = False
        if name in ("level", "source autorange") and new[f"source autorange {x}"]:
            new[f"span {x}"] = self.range_for(x, new[f"level {x}"])
        if name == "level" and self.range_for(x, value) > new[f"span {x}"]:
            raise Rejected(-222)
        if name == "limit" and not (value >= 1e-9 and self.range_for(x, value)):
            raise Rejected(-222)
        self.vet(new, key)
        rewired = key.startswith(("function", "terminals", "four wire")) and value != channel[key]
        if rewired and self.profile.changes_switch_off:
            new["on"] = False
        is_live = new["on"] and channel["on"] and new["function"] == "VOLT"
        if is_live and new["span VOLT"] != channel["span VOLT"]:
            peak = new["level VOLT"] + self.profile.overshoot
            self.circuit.drive(new["port"], Voltage(peak, self.limit(new)))
        channel.update(new)
        self.apply(channel)

    def vet(self, new: Channel, key: str) -> None:
        """Raise `Rejected` unless these settings can stand, of which `key` has just changed."""
        if key.startswith(("level", "limit", "span")) and not self.has_power_for(new):
            raise Rejected(-221)

    def has_power_for(self, channel: Channel) -> bool:
        volts, amps = channel["level VOLT"], channel["limit CURR"]
        if channel["function"] == "CURR":
            volts, amps = channel["limit VOLT"], channel["level CURR"]
        return any(abs(volts) <= v and abs(amps) <= a for v, a in self.model.corners)

    def range_for(self, x: str, value: float) -> float:
        ranges = self.model.volts if x == "VOLT" else self.model.amps
        most = max(corner[x == "CURR"] for corner in self.model.corners)
        if abs(value) > max(most, ranges[-1]) * _SLACK:
            raise Rejected(-222)
        return next((top for top in ranges if abs(value) <= top * OVER_RANGE * _SLACK), ranges[-1])

    def limit(self, channel: Channel) -> float:
        """The compliance in force."""
        x = OTHER[channel["function"]]
        limit: float = channel[f"limit {x}"]
        if self.range_limits() and not channel[f"autorange {x}"]:
            return min(limit, float(channel[f"range {x}"]) * OVER_RANGE)
        return limit

    def range_limits(self) -> bool:
        return self.profile.range_limits_current

    def apply(self, channel: Channel) -> None:
        source = self.when_on(channel) if channel["on"] else self.when_off(channel)
        if source != self.circuit.driven(channel["port"]):
            self.circuit.drive(channel["port"], source)

    def when_on(self, channel: Channel) -> Voltage | Current | None:
        kind = Voltage if channel["function"] == "VOLT" else Current
        return kind(channel[f"level {channel['function']}"], self.limit(channel))

    def when_off(self, channel: Channel) -> Voltage | Current | None:
        raise NotImplementedError

    def is_tripped(self, channel: Channel, x: str) -> bool:
        """Whether the limit on the quantity `x` holds the output back."""
        is_limited = channel["on"] and channel["function"] != x
        return bool(is_limited and self.circuit.state(channel["port"]).in_compliance)

    def sample(
        self, channel: Channel, plc: float, seconds: float
    ) -> Generator[float, None, Sample]:
        yield seconds
        try:
            state = self.circuit.read(channel["port"], plc * LINE_CYCLE)
        except NoData:
            raise Rejected(-230) from None
        is_metered = channel["function"] == "VOLT"
        if is_metered and not channel["autorange CURR"]:
            full_scale = channel["range CURR"]
        else:
            amps = min(abs(state.amps), self.model.amps[-1])
            full_scale = max(self.range_for("CURR", amps), channel["floor CURR"] * is_metered)
        overflow = abs(state.amps) > full_scale * OVER_RANGE * (1 + 1e-6)
        amps = OVERFLOW if overflow else with_noise(self.circuit, state.amps, full_scale, plc)
        return Sample(state.volts, amps, state.in_compliance and channel["on"], overflow)

    def fields(self, channel: Channel, sample: Sample, status: int) -> dict[str, float]:
        """Of a reading. What is not measured holds its programmed value, if it has one."""
        fields = {"VOLT": sample.volts, "CURR": sample.amps}
        for x in fields.keys() - channel["measured"]:
            fields[x] = channel[f"level {x}"] if channel["function"] == x else NO_VALUE
        return {**fields, "RES": NO_VALUE, "TIME": self.circuit.scheduler.now, "STAT": status}
