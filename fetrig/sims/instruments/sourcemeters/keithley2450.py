"""A simulated Keithley 2450, 2460 or 2470, in its own SCPI."""

import math
from collections.abc import Generator, Mapping
from typing import ClassVar

from fetrig.sims.circuit import Current, Voltage
from fetrig.sims.instruments.base import Slow
from fetrig.sims.instruments.scpi import Rejected, boolean, choice, integer, number, scpi
from fetrig.sims.instruments.smu import LINE_CYCLE
from fetrig.sims.instruments.sourcemeters.keithley import OFF_MODES, SimulatedKeithley
from fetrig.sims.instruments.sourcemeters.smu import (
    OTHER,
    SENSE,
    SOURCE,
    Channel,
    between,
    sense_function,
    setting,
    written,
)
from fetrig.sims.scheduler import Activity

_INTERLOCK_VOLTS = 42.0


class Simulated2450(SimulatedKeithley):
    after_reset: ClassVar[Mapping[str, object]] = {
        "count": 1.0,
        "sweep": None,
        "buffer": (),
        **{f"{name} {x}": True for name in ("read back", "autozero") for x in OTHER},
    }

    _set_ilim, _ask_ilim = setting(":SOURce:VOLTage:ILIMit[:LEVel]", "limit CURR", number)
    _set_vlim, _ask_vlim = setting(":SOURce:CURRent:VLIMit[:LEVel]", "limit VOLT", number)
    _set_read_back, _ask_read_back = setting(f"{SOURCE}:READ:BACK", "read back")
    _set_plc, _ask_plc = setting(f"{SENSE}:NPLCycles", "plc", between(0.01, 10))
    _set_four_wire, _ask_four_wire = setting(f"{SENSE}:RSENse", "four wire")
    _set_filter, _ask_filter = setting(f"{SENSE}:AVERage[:STATe]", "filter")
    _set_zero, _ask_zero = setting(f"{SENSE}:AZERo[:STATe]", "autozero")
    _set_count, _ask_count = setting(":SENSe:COUNt", "count", between(1, 300000))
    _set_off_mode, _ask_off_mode = setting(
        ":OUTPut:<x:VOLTage|CURRent>:SMODe", "off mode", OFF_MODES
    )

    @scpi("*IDN?")
    def identify(self) -> str:
        return f"KEITHLEY INSTRUMENTS,MODEL {self.profile.model},00000000,1.6.7c"

    @scpi("*LANG?")
    def language(self) -> str:
        return self.profile.language

    def next_error(self) -> str:
        entry = super().next_error().removesuffix('"')
        return entry + (';0;0 0"' if entry.startswith("0,") else ';1;2020/01/01 00:00:00.000"')

    @scpi(":OUTPut:INTerlock:TRIPped?")
    def interlock(self) -> str:
        return f"{self.profile.interlock_closed:d}"

    @scpi(":SOURce:<x:VOLTage>:ILIMit[:LEVel]:TRIPped?", ":SOURce:<x:CURRent>:VLIMit:TRIPped?")
    def tripped(self, *, x: str) -> str:
        return f"{self.is_tripped(self.channel(), OTHER[x]):d}"

    @scpi(":SENSe:FUNCtion[:ON]")
    def enable(self, text: str) -> None:
        self.change(self.channel(), "measured", {sense_function(text)})

    @scpi(":SENSe:FUNCtion[:ON]?")
    def enabled(self) -> str:
        return f'"{min(self.channel()["measured"])}:DC"'

    @scpi(":READ?", ":MEASure?")
    def read(self, buffer: str = "", *elements: str) -> Slow:
        wanted = [choice(text, "SOURce", "READing") for text in elements] or ["READ"]
        fields = yield from self._reading(self.channel())
        return written(*(fields[name] for name in wanted))

    @scpi(":SOURce:SWEep:VOLTage:LINear")
    def set_sweep(self, start: str, stop: str, points: str, delay: str = "0", *more: str) -> None:
        """Of the further parameters, only the one that stops it on compliance counts."""
        first, last, count = number(start, -21, 21), number(stop, -21, 21), integer(points, 2, 1e6)
        levels = [first + (last - first) * index / (count - 1) for index in range(count)]
        stops = boolean(more[2]) if len(more) > 2 else True
        self.channel()["sweep"] = levels, max(number(delay), 0.0), stops

    @scpi(":INITiate[:IMMediate]")
    def initiate(self) -> None:
        if self._status.busy or self.channel()["sweep"] is None:
            raise Rejected(-213)
        self._status.begin(self.circuit.scheduler.start(self._sweep(self.channel())))

    @scpi(":TRACe:DATA?")
    def stored(self, first: str, last: str, buffer: str = "") -> str:
        readings = self.channel()["buffer"]
        return written(*readings[integer(first, 1) - 1 : integer(last, 1, len(readings))])

    @scpi(":TRACe:CLEar")
    def clear_buffer(self, buffer: str = "") -> None:
        self.channel()["buffer"] = ()

    def _sweep(self, channel: Channel) -> Activity:
        levels, delay, stops = channel["sweep"]
        channel["span VOLT"] = self.range_for("VOLT", max(levels, key=abs))
        for level in levels:
            channel.update({"level VOLT": level, "on": True})
            self.apply(channel)
            yield delay
            try:
                fields = yield from self._reading(channel)
            except Rejected as refusal:
                self._status.report(refusal.code)
                return
            channel["buffer"] = (*channel["buffer"], fields["READ"])
            if stops and self.is_tripped(channel, "CURR"):
                return

    def _reading(self, channel: Channel) -> Generator[float, None, dict[str, float]]:
        forced, (measured,) = channel["function"], channel["measured"]
        plc, reads_back = channel[f"plc {measured}"], channel[f"read back {forced}"]
        seconds = channel["count"] * (1 + reads_back) * plc * LINE_CYCLE
        sample = yield from self.sample(channel, plc, seconds)
        found = {"VOLT": sample.volts, "CURR": sample.amps}
        source = found[forced] if reads_back else channel[f"level {forced}"]
        return {"SOUR": source, "READ": found[measured]}

    def vet(self, new: Channel, key: str) -> None:
        if self._status.busy:
            raise Rejected(-221)
        if key == "span VOLT":  # the limit gives way to the range, with no error
            most = max(a for v, a in self.model.corners if new[key] <= v)
            new["limit CURR"] = min(new["limit CURR"], most)
        super().vet(new, key)
        is_locked_out = not self.profile.interlock_closed and self.profile.interlock_event_is_error
        if is_locked_out and key in ("level VOLT", "limit VOLT") and abs(new[key]) > 21:
            self._status.report(-221, "Interlock is open")

    def when_on(self, channel: Channel) -> Voltage | Current | None:
        if not self.profile.interlock_closed:
            channel = {
                **channel,
                **{
                    key: math.copysign(min(abs(channel[key]), _INTERLOCK_VOLTS), channel[key])
                    for key in ("level VOLT", "limit VOLT")
                },
            }
        return super().when_on(channel)

    def when_off(self, channel: Channel) -> Voltage | Current | None:
        return self.off_state(channel, channel[f"off mode {channel['function']}"], 0.1)
