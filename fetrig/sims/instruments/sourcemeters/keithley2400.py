"""A simulated Keithley 2400, 2401 or 2410."""

from collections.abc import Generator, Mapping
from typing import ClassVar

from fetrig.sims.circuit import Current, Voltage
from fetrig.sims.instruments.base import Slow
from fetrig.sims.instruments.scpi import Rejected, boolean, choice, number, scpi
from fetrig.sims.instruments.smu import LINE_CYCLE, OVER_RANGE
from fetrig.sims.instruments.sourcemeters.keithley import OFF_MODES, SimulatedKeithley
from fetrig.sims.instruments.sourcemeters.smu import (
    ELEMENTS,
    OTHER,
    SENSE,
    SOURCE,
    Channel,
    between,
    one_of,
    sense_function,
    setting,
    written,
)
from fetrig.sims.scheduler import Task

_ALL_FIELDS = ("VOLT", "CURR", "RES", "TIME", "STAT")


class Simulated2400(SimulatedKeithley):
    after_reset: ClassVar[Mapping[str, object]] = {
        "elements": _ALL_FIELDS,
        "concurrent": True,
        "triggers": 1.0,
        "arms": 1.0,
        "pulses": False,
        "list": (0.0,),
        "autozero": "1",
        "filter count": 10.0,
        "filter kind": "REP",
    }

    _set_limit, _ask_limit = setting(f"{SENSE}:PROTection[:LEVel]", "limit", number)
    _set_mode, _ask_mode = setting(f"{SOURCE}:MODE", "mode", one_of("FIXed", "LIST"))
    _set_plc, _ask_plc = setting(
        "[:SENSe]:<x:VOLTage|CURRent>[:DC]:NPLCycles", "plc", between(0.01, 10)
    )
    _set_off_mode, _ask_off_mode = setting(":OUTPut:SMODe", "off mode", OFF_MODES)
    _set_four_wire, _ask_four_wire = setting(":SYSTem:RSENse", "four wire")
    _set_concurrent, _ask_concurrent = setting(":SENSe:FUNCtion:CONCurrent", "concurrent")
    _set_filter, _ask_filter = setting(":SENSe:AVERage[:STATe]", "filter")
    _set_count, _ask_count = setting(":SENSe:AVERage:COUNt", "filter count", between(1, 100))
    _set_kind, _ask_kind = setting(
        ":SENSe:AVERage:TCONtrol", "filter kind", one_of("REPeat", "MOVing")
    )
    _set_zero, _ask_zero = setting(
        ":SYSTem:AZERo[:STATe]", "autozero", one_of("1", "0", "ON", "OFF", "ONCE")
    )
    _set_triggers, _ask_triggers = setting(":TRIGger:COUNt", "triggers", between(1, 2500))
    _set_arms, _ask_arms = setting(":ARM:COUNt", "arms", between(1, 2500))
    _set_pulses, _ask_pulses = setting(":SOURce:CLEar:AUTO", "pulses", boolean)

    def receive(self, data: bytes) -> None:
        if self.bus == "serial":
            if b"\x03" in data:
                self.device_clear()
            data = data.rpartition(b"\x03")[2].replace(b"\r", b"\n")
        super().receive(data)

    def respond(self, message: str) -> Generator[float | Task, None, bytes]:
        reply = yield from super().respond(message)
        end = self.profile.serial_terminator if self.bus == "serial" else "\n"
        return reply.replace(b"\n", end.encode())

    def reset(self) -> None:
        super().reset()
        if self.profile.model == "2410":
            self.change(self.channel(), "off mode", "GUAR")

    @scpi("*IDN?")
    def identify(self) -> str:
        firmware = "C27   Feb  4 2004 14:58:04/A02  /K/H"
        return f"KEITHLEY INSTRUMENTS INC.,MODEL {self.profile.model},0000000,{firmware}"

    @scpi(":SENSe:FUNCtion[:ON]")
    def enable(self, first: str, *others: str) -> None:
        channel, named = self.channel(), {sense_function(text) for text in (first, *others)}
        if others and not channel["concurrent"]:
            raise Rejected(-221)
        channel["measured"] = named | channel["measured"] if channel["concurrent"] else named

    @scpi(":SENSe:FUNCtion[:ON]?")
    def enabled(self) -> str:
        return ",".join(f'"{x}:DC"' for x in sorted(self.channel()["measured"], reverse=True))

    @scpi(":FORMat:ELEMents")
    def choose_fields(self, first: str, *others: str) -> None:
        asked = [choice(text, *ELEMENTS) for text in (first, *others)]
        order = asked if self.profile.fields_as_asked else _ALL_FIELDS
        self.channel()["elements"] = [field for field in order if field in asked]

    @scpi(":SOURce:LIST:VOLTage")
    def set_list(self, first: str, *others: str) -> None:
        if len(others) >= 100:
            raise Rejected(-223)
        self.channel()["list"] = [number(text, -21, 21) for text in (first, *others)]

    @scpi(f"{SENSE}:PROTection:TRIPped?")
    def tripped(self, *, x: str, n: str = "1") -> str:
        return f"{self.is_tripped(self.channel(n), x):d}"

    @scpi(":MEASure[:<x:VOLTage|CURRent>][:DC]?")
    def measure(self, *, x: str = "") -> Slow:
        channel = self.channel()
        if x:
            channel.update({"measured": channel["measured"] | {x}, f"autorange {x}": True})
            self.change(channel, f"plc {x}", 1.0)
        self.change(channel, "on", True)
        return (yield from self.read())

    @scpi(":READ?")
    def read(self) -> Slow:
        channel, readings = self.channel(), []
        if not (channel["on"] or channel["pulses"]):
            raise Rejected(803, "Not permitted with OUTPUT off")
        for index in range(round(channel["triggers"] * channel["arms"])):
            point = {**channel, "on": True}
            if channel["mode VOLT"] == "LIST":
                point["level VOLT"] = channel["list"][index % len(channel["list"])]
            self.apply(point)
            readings.append((yield from self._reading(point)))
            channel["on"] = channel["on"] and not channel["pulses"]
            if not channel["on"]:
                self.apply(channel)
        self.apply(channel)
        return ",".join(readings)

    def _reading(self, channel: Channel) -> Generator[float, None, str]:
        plc = channel["plc CURR"] * (channel["filter count"] if channel["filter"] else 1)
        sample = yield from self.sample(channel, plc, 0.04 + 4 * plc * LINE_CYCLE)
        by_range = self.limit(channel) < channel[f"limit {OTHER[channel['function']]}"]
        bits = {
            0: sample.overflow,
            2: channel["terminals"] == "FRON",
            16 if by_range else 3: sample.in_compliance,
            11: "VOLT" in channel["measured"],
            12: "CURR" in channel["measured"],
            14: channel["function"] == "VOLT",
            22: channel["four wire"],
        }
        fields = self.fields(channel, sample, sum(on << bit for bit, on in bits.items()))
        return written(*(fields[name] for name in channel["elements"]))

    def show(self, channel: Channel, key: str) -> str:
        if key.startswith(("span", "range")):
            return written(channel[key] * OVER_RANGE)
        return super().show(channel, key)

    def vet(self, new: Channel, key: str) -> None:
        name, _, x = key.partition(" ")
        if name == "plc":  # one setting serves both quantities
            new["plc VOLT"] = new["plc CURR"] = new[key]
        if name == "range" and x == new["function"]:
            raise Rejected(823, "Invalid with source read-back on")
        if name in ("range", "floor") and new[key] > self.range_for(x, new[f"limit {x}"]):
            raise Rejected(824, "Cannot exceed compliance range")
        super().vet(new, key)

    def range_limits(self) -> bool:
        return True

    def when_off(self, channel: Channel) -> Voltage | Current | None:
        return self.off_state(channel, channel["off mode"], 0.005)
