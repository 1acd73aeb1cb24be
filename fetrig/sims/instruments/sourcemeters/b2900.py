"""A simulated Keysight B2901, B2902, B2911 or B2912. It runs no sweep of its own."""

from collections.abc import Generator, Mapping
from typing import ClassVar

from fetrig.sims.circuit import Current, Voltage
from fetrig.sims.instruments.base import Slow
from fetrig.sims.instruments.scpi import Rejected, choice, number, scpi
from fetrig.sims.instruments.smu import LINE_CYCLE
from fetrig.sims.instruments.sourcemeters.smu import (
    ELEMENTS,
    OTHER,
    SENSE,
    SOURCE,
    Channel,
    SimulatedSmu,
    between,
    one_of,
    sense_function,
    setting,
    written,
)

_INTERLOCK_VOLTS = 42.0
_ALL_FIELDS = ("VOLT", "CURR", "RES", "TIME", "STAT", "SOUR")


class SimulatedB2900(SimulatedSmu):
    after_reset: ClassVar[Mapping[str, object]] = {
        "limit CURR": 1e-4,
        "limit VOLT": 2.0,
        "floor CURR": 1e-6,
        "measured": set(OTHER),
        "elements": _ALL_FIELDS,
        "shape": "DC",
        "protection": False,
        "auto on": True,
        "auto off": False,
        "auto plc CURR": True,
        "auto plc VOLT": True,
        "format": "ASC",
        "line frequency": 50.0,
        "low": "GRO",
    }

    _set_function, _ask_function = setting(
        "[:SOURce[<n>]]:FUNCtion:MODE", "function", one_of("VOLTage", "CURRent")
    )
    _set_shape, _ask_shape = setting(
        "[:SOURce[<n>]]:FUNCtion[:SHAPe]", "shape", one_of("DC", "PULSe")
    )
    _set_mode, _ask_mode = setting(f"{SOURCE}:MODE", "mode", one_of("FIXed", "LIST"))
    _set_limit, _ask_limit = setting(f"{SENSE}:PROTection[:LEVel]", "limit", number)
    _set_plc, _ask_plc = setting(f"{SENSE}:NPLCycles", "plc", between(4e-4, 100))
    _set_auto_plc, _ask_auto_plc = setting(f"{SENSE}:NPLCycles:AUTO", "auto plc")
    _set_four_wire, _ask_four_wire = setting(":SENSe[<n>]:REMote", "four wire")
    _set_protection, _ask_protection = setting(":OUTPut[<n>]:PROTection[:STATe]", "protection")
    _set_auto_on, _ask_auto_on = setting(":OUTPut[<n>]:ON:AUTO", "auto on")
    _set_auto_off, _ask_auto_off = setting(":OUTPut[<n>]:OFF:AUTO", "auto off")
    _set_off_mode, _ask_off_mode = setting(
        ":OUTPut[<n>]:OFF:MODE", "off mode", one_of("ZERO", "NORMal", "HIZ")
    )
    _set_low, _ask_low = setting(":OUTPut[<n>]:LOW", "low", one_of("GROund", "FLOat"))
    _set_format, _ask_format = setting(":FORMat[:DATA]", "format", one_of("ASCii"))
    _set_mains, _ask_mains = setting(":SYSTem:LFRequency", "line frequency", between(50, 60))

    @scpi("*IDN?")
    def identify(self) -> str:
        return f"Keysight Technologies,{self.profile.model}A,MY00000000,3.4.2011.5100"

    @scpi(":SYSTem:INTerlock:TRIPped?")
    def interlock(self) -> str:
        return f"{not self.profile.interlock_closed:d}"

    @scpi(f"{SENSE}:PROTection:TRIPped?")
    def tripped(self, *, x: str, n: str = "1") -> str:
        return f"{self.is_tripped(self.channel(n), x):d}"

    @scpi(":SENSe[<n>]:FUNCtion[:ON]")
    def enable(self, first: str, *others: str, n: str = "1") -> None:
        channel = self.channel(n)
        channel["measured"] = channel["measured"] | set(map(sense_function, (first, *others)))

    @scpi(":SENSe[<n>]:FUNCtion:OFF:ALL")
    def disable(self, *, n: str = "1") -> None:
        self.channel(n)["measured"] = set()

    @scpi(":FORMat:ELEMents:SENSe")
    def choose_fields(self, first: str, *others: str) -> None:
        asked = {choice(text, *ELEMENTS, "SOURce") for text in (first, *others)}
        self.channel()["elements"] = [field for field in _ALL_FIELDS if field in asked]

    @scpi(":<verb:MEASure|READ>[:<x:VOLTage|CURRent>]?")
    def read(self, channels: str = "(@1)", *, verb: str, x: str = "") -> Slow:
        channel = self.listed(channels)
        if channel["auto on"] and (verb == "READ" or self.profile.measure_switches_on):
            self.change(channel, "on", True)
        fields = yield from self._reading(channel)
        if channel["auto off"]:
            self.change(channel, "on", False)
        return written(*(fields[name] for name in ([x] if x else self.channel()["elements"])))

    def _reading(self, channel: Channel) -> Generator[float, None, dict[str, float]]:
        plc, forced = channel["plc CURR"], channel["function"]
        sample = yield from self.sample(channel, plc, plc * LINE_CYCLE)
        limited = sample.in_compliance << (1 if forced == "VOLT" else 2)
        status = (forced == "CURR") | limited | sample.overflow << 13
        return {**self.fields(channel, sample, status), "SOUR": channel[f"level {forced}"]}

    def vet(self, new: Channel, key: str) -> None:
        if key.startswith(("auto off", "auto plc")) and not self.profile.knows_unconfirmed_commands:
            raise Rejected(-113)
        if key.startswith("plc"):  # one setting serves both quantities
            new["plc VOLT"] = new["plc CURR"] = new[key]
        super().vet(new, key)

    def apply(self, channel: Channel) -> None:
        forced = channel["function"]
        volts = channel["level VOLT" if forced == "VOLT" else "limit VOLT"]
        if abs(volts) > _INTERLOCK_VOLTS and not self.profile.interlock_closed:
            channel["on"] = False
        super().apply(channel)
        if channel["protection"] and self.is_tripped(channel, OTHER[forced]):
            channel["on"] = False
            super().apply(channel)

    def when_off(self, channel: Channel) -> Voltage | Current | None:
        return Voltage(0.0, 1e-4) if channel["off mode"] == "ZERO" else None
