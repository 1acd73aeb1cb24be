"""The SMUs of a Keysight B1500A, in FLEX. A device clear would drop them, so none is ever sent."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

from fetrig.data.errors import InputError
from fetrig.data.sweep import Flag
from fetrig.drivers.bus.adapter import Framing
from fetrig.drivers.bus.link import InstrumentError, Link, LinkError, NoReply
from fetrig.drivers.instruments import scpi
from fetrig.drivers.instruments.ratings import LEAST_VOLTS, Ratings, decades, range_for
from fetrig.drivers.instruments.stepped_smu import Quantity, Source, SteppedSmu
from fetrig.drivers.roles import ChannelKind, Integration, Reading

_SLOTS = 10
_TICK = 80e-6 / 0.02  # the high-resolution converter's unit of time, in cycles of 50 Hz
_MOST_TICKS = 127
_PLC = _TICK, 100
_CORNERS = ((20, 0.1), (40, 0.05), (100, 0.02))
_MEDIUM_POWER = Ratings("B1511[AB]", (2, 20, 40, 100), decades(-9, -1), _CORNERS, _PLC)
_MODULES = (
    _MEDIUM_POWER,
    _MEDIUM_POWER._replace(identity="B1517A", current_ranges=decades(-11, -1), least_amps=1e-11),
    Ratings(
        "B1510A",
        (2, 20, 40, 100, 200),
        decades(-9),
        ((20, 1), (40, 0.5), (100, 0.125), (200, 0.05)),
        _PLC,
    ),
)
_INTERLOCK_VOLTS, _INTERLOCK_ERRORS = 42, ("202 ", "310 ")
_FLAGS = {
    "N": Flag.NONE,
    "T": Flag.OTHER_COMPLIANCE,
    "C": Flag.COMPLIANCE,
    "V": Flag.OVERFLOW,
    "X": Flag.OSCILLATION,
    "F": Flag.INVALID,
}
_OFF, _LIMITED = 0, (11, 12, 13)

_NUMBER = scpi.NUMBER.pattern
_UNITS = re.compile(r"[\w/]+,\w+(?:;[\w/]+,\w+){9}")
_STATES = re.compile(r"LOP *(\d\d(?:,\d\d){9})")


class KeysightB1500(SteppedSmu):
    """The channel "SMU1" is the SMU in the lowest slot, "SMU2" the next one up, and so on."""

    simulator = "fetrig.sims.instruments.b1500:SimulatedB1500"
    hint = (
        "Close EasyEXPERT, but leave its start window running. "
        "It may also be silent during another program's sweep."
    )

    def __init__(self, link: Link, model: str = "keysight-b1500") -> None:
        super().__init__(link)
        self._modules: dict[str, tuple[int, str]] | None = None
        """The slot and the model of each channel, once it is connected."""

    @classmethod
    def channels(cls, model: str) -> Mapping[str, ChannelKind]:
        return {f"SMU{n + 1}": "smu" for n in range(_SLOTS)}

    def connect(self) -> Mapping[str, object]:
        self._forget()
        try:
            identity = self._identify()
        except NoReply:
            raise
        except LinkError:  # such as a killed program's last reading, arriving late
            identity = self._identify()
        units = [unit.partition(",")[0] for unit in self._link.ask("UNT?", _UNITS)[0].split(";")]
        # An SMU of an unknown kind is counted too, so that the others keep their numbers.
        smus = [(slot, unit) for slot, unit in enumerate(units, 1) if unit.startswith("B151")]
        self._modules = {f"SMU{n}": smu for n, smu in enumerate(smus, 1)}
        self._errors()
        modules = [f"{name}: {unit} in slot {slot}" for name, (slot, unit) in self._modules.items()]
        return {"identity": identity, "modules": modules}

    def take_control(self) -> None:
        super().take_control()
        self._link.write("AB")  # which leaves constant biases on
        self._errors()

    def nearest_integration(self, channel: str, wanted: Integration) -> Integration:
        used = super().nearest_integration(channel, wanted)
        if used.plc >= 0.75:
            return replace(used, plc=float(round(used.plc)))
        return replace(used, plc=round(min(round(used.plc / _TICK), _MOST_TICKS) * _TICK, 4))

    def _ratings(self, channel: str) -> Ratings:
        known = self.channels("") if self._modules is None else self._modules
        if channel not in known:
            raise InputError(
                f"{self._link.name} has no channel {channel!r}; "
                f"it has {', '.join(known) or 'no SMU'}"
            )
        if self._modules is None:
            return _MEDIUM_POWER
        unit = self._modules[channel][1]
        for ratings in _MODULES:
            if re.fullmatch(ratings.identity, unit):
                return ratings
        raise InputError(f"{self._label(channel)} is a {unit}, which fetrig cannot drive")

    def _slot(self, channel: str) -> int:
        assert self._modules is not None
        return self._modules[channel][0]

    def _identify(self) -> str:
        self._get_in_step()
        return scpi.identify(self._link, "B1500A", "a keysight-b1500")

    def _get_in_step(self) -> None:
        self._link.open(Framing("\r\n", "\n"))
        self._link.write("BC")
        self._link.drain()

    def _errors(self) -> list[str]:
        return scpi.read_errors(self._link, "ERRX?", takes=1.0)

    def _take_over(self, channel: str) -> None:
        """Nothing is left to do: the meter is set before each reading that needs it."""

    def _ask_source(self, channel: str) -> Source | None:
        if self._state(channel) == _OFF:
            return None
        slot = self._slot(channel)
        setting = re.compile(rf"(?:.*;)? *D([VI]) *{slot}, *\+?(\d+), *({_NUMBER})(?:[,;].*)?")
        forced, code, level = self._link.ask(f"*LRN? {slot}", setting).groups()
        if forced == "I":
            return Source("i", float(level))
        ratings = self._ratings(channel)
        small = () if ratings.identity == "B1510A" else (0.5, 5)
        spans = sorted((*small, *ratings.voltage_ranges))
        # Under autoranging it is on the lowest that holds its level.
        least = max(abs(float(level)), int(code) / 10)
        span = next((top for top in spans if self._holds(top, least)), spans[-1])
        return Source("v", float(level), span=span)

    def _switch_on(self, channel: str, now: Source | None, wanted: Source) -> Source:
        slot, zero = self._slot(channel), wanted._replace(level=0.0)
        if now is None:
            self._errors()  # of whatever switched it off
            self._send(channel, f"FL 1,{slot}")
            self._send(channel, f"CN {slot}")
        self._step(channel, zero, zero)
        return zero

    def _step(self, channel: str, now: Source, wanted: Source) -> None:
        self._send(
            channel,
            f"D{wanted.forced.upper()} {self._slot(channel)},{wanted.span * 10:.0f},"
            f"{wanted.level:.7G},{wanted.compliance:.7G}",
        )

    def _switch_off(self, channel: str, now: Source | None) -> None:
        if now and now.forced == "i" and not now.compliance <= _INTERLOCK_VOLTS:
            self._step(channel, now, Source("i", 0.0, LEAST_VOLTS))  # or else CL may be refused
        self._errors()
        self._send(channel, f"CL {self._slot(channel)}")

    def _set_meter(self, channel: str, measured: Quantity, used: Integration) -> None:
        time = f"2,{used.plc:.0f}" if used.plc >= 1 else f"1,{used.plc / _TICK:.0f}"
        # Each channel chooses its converter, whose time all of them share.
        settings = {
            "format": "FMT 1,0",
            channel: f"AAD {self._slot(channel)},1",
            "time": f"AIT 1,{time}",
        }
        for key, command in settings.items():
            if self._sent.get(key) != command:
                self._send(channel, command)
                self._sent[key] = command

    def _read(self, channel: str, measured: Quantity, used: Integration) -> Reading | None:
        if (state := self._state(channel)) == _OFF:
            return None
        slot, source = self._slot(channel), self._sources[channel]
        query = f"TV {slot}"
        if measured == "i" and source and source.forced == "v":
            # A range above the compliance's own may be refused, and would gain nothing.
            highest = range_for(source.compliance, self._ratings(channel).current_ranges)
            code = 20 + round(math.log10(min(used.range, highest)))
            query = f"TI {slot},{-code if used.fixed else code}"
        elif measured == "i":
            query = f"TI {slot},0"
        element = rf"([NTCVXF]){chr(64 + slot)}{measured.upper()}([+-][0-9.]{{7}}E[+-][0-9]{{2}})"
        status, text = self._link.ask(
            query, re.compile(element), takes=3 + 0.25 * used.plc
        ).groups()
        if text.count(".") != 1:
            raise self._link.garbled(query, text)
        # A reading has one status, and these rank above compliance.
        is_hidden = status in "VXF" and state in _LIMITED
        return Reading(float(text), _FLAGS[status] | (Flag.COMPLIANCE if is_hidden else Flag.NONE))

    def _explain_loss(self, channel: str, before: Source) -> None:
        self._require_interlock(channel, self._errors())

    def _state(self, channel: str) -> int:
        return int(self._link.ask("LOP?", _STATES)[1].split(",")[self._slot(channel) - 1])

    def _send(self, channel: str, command: str) -> None:
        self._link.write(command)
        if errors := self._errors():
            self._require_interlock(channel, errors)
            raise InstrumentError(
                f"{self._label(channel)} refused {command!r}: {'; '.join(errors)}"
            )

    def _require_interlock(self, channel: str, errors: list[str]) -> None:
        if any(error.startswith(_INTERLOCK_ERRORS) for error in errors):
            raise InstrumentError(
                f"{self._label(channel)}: the interlock is open, and must be closed above "
                f"{_INTERLOCK_VOLTS} V ({'; '.join(errors)})"
            )
