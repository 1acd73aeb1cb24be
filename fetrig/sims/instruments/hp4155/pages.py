"""The SCPI set-up pages: channels, measurement settings and display. They change no output."""

from dataclasses import dataclass

from fetrig.sims.instruments.hp4155.hardware import SMUS, VMUS, VSUS, Converter, Hardware, Ranging
from fetrig.sims.instruments.scpi import (
    Rejected,
    boolean,
    choice,
    integer,
    nr3,
    number,
    scpi,
    string,
)
from fetrig.sims.instruments.smu import auto_range

_CHANNELS = ":PAGE:CHANnels[:CDEFinition]"
_UNIT = f"{_CHANNELS}:<kind:SMU|VSU|VMU><n>"
_SWEEP = ":PAGE:MEASure[:SWEep]"
_SAMPLING = ":PAGE:MEASure:SAMPling"
_SETUP = ":PAGE:MEASure:MSETup"
_DISPLAY = ":PAGE:DISPlay[:SETup]"
_AXIS = f"{_DISPLAY}:GRAPhics:<axis:X|Y1|Y2>"

_NUMBER_HEADERS = (
    f"{_SWEEP}:<group:VAR1>:<key:STARt|STOP|STEP|COMPliance>",
    f"{_SWEEP}:<group:VAR2>:<key:STARt|STEP|POINts|COMPliance>",
    f"{_SWEEP}:<group:VARD>:<key:RATio|OFFSet|COMPliance>",
    f"{_SWEEP}:<key:HTIMe|DELay>",
    ":PAGE:MEASure:<group:SAMPling>:<key:IINTerval|POINts|HTIMe>",
    f"{_SETUP}:<key:WTIMe>",
)
# The reset value, the least and the most. What depends on the unit is checked when a run starts.
_NUMBERS = {
    "VAR1:STAR": (0.0, -100.0, 100.0),
    "VAR1:STOP": (1.0, -100.0, 100.0),
    "VAR1:STEP": (0.01, -200.0, 200.0),
    "VAR1:COMP": (0.1, -100.0, 100.0),
    "VAR2:STAR": (20e-6, -100.0, 100.0),
    "VAR2:STEP": (20e-6, -200.0, 200.0),
    "VAR2:POIN": (5, 1, 128),
    "VAR2:COMP": (2.0, -100.0, 100.0),
    "VARD:RAT": (1.0, -1000.0, 1000.0),
    "VARD:OFFS": (0.0, -200.0, 200.0),
    "VARD:COMP": (0.1, -100.0, 100.0),
    "HTIM": (0.0, 0.0, 655.35),
    "DEL": (0.0, 0.0, 65.535),
    "SAMP:IINT": (2e-3, 60e-6, 65.535),
    "SAMP:POIN": (1001, 1, 10001),
    "SAMP:HTIM": (0.0, 0.0, 655.35),
    "WTIM": (1.0, 0.0, 10.0),
}
_WORD_HEADERS = (
    ":PAGE:<group:CHANnels>[:CDEFinition]:<key:MODE>",
    f"{_SWEEP}:<group:VAR1>:<key:MODE|SPACing>",
    f"{_SWEEP}:<key:SSTop>",
    ":PAGE:MEASure:<group:SAMPling>:<key:MODE>",
    ":PAGE:<group:DISPlay>[:SETup]:<key:MODE>",
    f"{_DISPLAY}:GRAPhics:<group:X|Y1|Y2>:<key:SCALe>",
)
# The first of each is its reset value.
_WORDS = {
    "CHAN:MODE": ("SWEep", "SAMPling"),
    "VAR1:MODE": ("SINGle", "DOUBle"),
    "VAR1:SPAC": ("LINear", "L10", "L25", "L50"),
    "SST": ("OFF", "COMPliance", "ABNormal"),
    "SAMP:MODE": ("LINear", "L10", "L25", "L50"),
    "DISP:MODE": ("GRAPhics", "LIST"),
    **{f"{axis}:SCAL": ("LINear", "LOGarithmic") for axis in ("X", "Y1", "Y2")},
}
_CONSTANT = ":PAGE:MEASure[:<page:SWEep|SAMPling>]:CONStant:<kind:SMU|VSU><n>[:<key:COMPliance>]"


@dataclass
class Channel:
    vname: str = ""
    iname: str = ""
    mode: str = "V"
    function: str = "CONS"
    standby: bool = False
    range_mode: str = "LIM"
    range: float = 1e-9


def unknown_variable() -> Rejected:
    return Rejected(12, "Syntax error. Unknown variable name.")


def _unit(kind: str, n: str) -> str:
    if kind + n not in SMUS + VSUS + VMUS:
        raise Rejected(-114)
    return kind + n


def _key(group: str, key: str) -> str:
    return f"{group}:{key}" if group else key


class Pages:
    def __init__(self, hardware: Hardware) -> None:
        self._hardware = hardware
        self.reset()

    def reset(self) -> None:
        """Load the set-up for a bipolar transistor that *RST gives."""
        self.channels = {
            "SMU1": Channel("V1", "I1", "COMM"),
            "SMU2": Channel("V2", "I2", "I", "VAR2"),
            "SMU3": Channel("V3", "I3", "V", "VAR1"),
            "SMU4": Channel("V4", "I4"),
            **{unit: Channel(unit) for unit in VSUS + VMUS},
        }
        self.numbers = {key: limits[0] for key, limits in _NUMBERS.items()}
        self.words = {key: choice(words[0], *words) for key, words in _WORDS.items()}
        self.period: float | None = None
        """How long sampling lasts. None ends it at its number of points."""
        self._constants: dict[tuple[str, str, str], float] = {}
        self._switches = {"FILT": True}
        self._lists: dict[str, list[str]] = {"LIST": [], "DVAR": []}
        self._axes = {"X": "V3", "Y1": "I3"}
        self._axis_ends: dict[tuple[str, str], float] = {}
        self._hardware.converter = Converter()

    def enabled(self) -> dict[str, Channel]:
        return {unit: ch for unit, ch in self.channels.items() if ch.vname or ch.iname}

    def constant(self, unit: str) -> tuple[float, float]:
        """The level and the compliance. Sweeps and sampling each have their own."""
        page = self.words["CHAN:MODE"]
        return self._constant(page, unit, ""), self._constant(page, unit, "COMP")

    def ranging(self, unit: str) -> Ranging:
        channel = self.channels[unit]
        if channel.range_mode == "AUTO":
            return Ranging(self._hardware.lowest_range)
        return Ranging(channel.range, channel.range_mode == "FIX")

    def displayed(self) -> list[str]:
        """The variables on the display page, which are the only ones measured."""
        shown = self._lists["LIST"] if self.words["DISP:MODE"] == "LIST" else self._axes.values()
        return list(dict.fromkeys([*shown, *self._lists["DVAR"]]))

    def require_numbers_in_range(self) -> None:
        for key, (_, low, high) in _NUMBERS.items():
            if not low <= self.numbers[key] <= high:
                raise Rejected(-222)

    def _constant(self, page: str, unit: str, key: str) -> float:
        return self._constants.get((page, unit, key), 0.1 if key else 0.0)

    def _variables(self) -> set[str]:
        names = {name for ch in self.channels.values() for name in (ch.vname, ch.iname) if name}
        return names | {"@TIME", "@INDEX"}

    def _known(self, text: str) -> str:
        if string(text) not in self._variables():
            raise unknown_variable()
        return string(text)

    def _drop_undefined_from_display(self) -> None:
        known = self._variables()
        self._axes = {axis: name for axis, name in self._axes.items() if name in known}
        for names in self._lists.values():
            names[:] = [name for name in names if name in known]

    @scpi(*_NUMBER_HEADERS)
    def set_number(self, text: str, *, key: str, group: str = "") -> None:
        _, low, high = _NUMBERS[_key(group, key)]
        unchecked = self._hardware.profile.late_setup_errors and not text.isalpha()
        self.numbers[_key(group, key)] = number(text) if unchecked else number(text, low, high)

    @scpi(*(f"{header}?" for header in _NUMBER_HEADERS))
    def get_number(self, end: str = "", *, key: str, group: str = "") -> str:
        _, low, high = _NUMBERS[_key(group, key)]
        value = number(end, low, high) if end else self.numbers[_key(group, key)]
        return f"{round(value):+d}" if key == "POIN" else nr3(value)

    @scpi(*_WORD_HEADERS)
    def set_word(self, text: str, *, key: str, group: str = "") -> None:
        self.words[_key(group, key)] = choice(text, *_WORDS[_key(group, key)])

    @scpi(*(f"{header}?" for header in _WORD_HEADERS))
    def get_word(self, *, key: str, group: str = "") -> str:
        return self.words[_key(group, key)]

    @scpi(f"{_CHANNELS}:ALL:DISable")
    def disable_all(self) -> None:
        self.channels = {unit: Channel() for unit in self.channels}
        self._drop_undefined_from_display()

    @scpi(f"{_UNIT}:DISable")
    def disable(self, *, kind: str, n: str) -> None:
        self.channels[_unit(kind, n)] = Channel()
        self._drop_undefined_from_display()

    @scpi(f"{_UNIT}:<key:VNAMe>", f"{_CHANNELS}:<kind:SMU><n>:<key:INAMe>")
    def set_name(self, text: str, *, kind: str, n: str, key: str) -> None:
        channel, name = self.channels[_unit(kind, n)], string(text)
        if not (name.isascii() and name.isalnum() and name[0].isalpha() and len(name) <= 6):
            raise Rejected(-224)
        if key == "VNAM":
            channel.vname = name
        else:
            channel.iname = name
        self._drop_undefined_from_display()
        listed = self._lists["LIST"]
        if self._hardware.profile.refills_display and name not in listed and len(listed) < 8:
            listed.append(name)

    @scpi(f"{_UNIT}:MODE")
    def set_mode(self, text: str, *, kind: str, n: str) -> None:
        modes = ("V", "I", "COMMon") if kind == "SMU" else ("V",)
        self.channels[_unit(kind, n)].mode = choice(text, *modes)

    @scpi(f"{_CHANNELS}:<kind:SMU|VSU><n>:FUNCtion")
    def set_function(self, text: str, *, kind: str, n: str) -> None:
        self.channels[_unit(kind, n)].function = choice(text, "VAR1", "VAR2", "VARD", "CONStant")

    @scpi(f"{_CHANNELS}:<kind:SMU|VSU><n>:STANdby")
    def mark_standby(self, text: str, *, kind: str, n: str) -> None:
        self.channels[_unit(kind, n)].standby = boolean(text)

    @scpi(f"{_UNIT}:<key:VNAMe|INAMe|MODE|FUNCtion|STANdby>?")
    def get_definition(self, *, kind: str, n: str, key: str) -> str:
        channel = self.channels[_unit(kind, n)]
        return {
            "VNAM": channel.vname,
            "INAM": channel.iname,
            "MODE": channel.mode,
            "FUNC": channel.function,
            "STAN": str(int(channel.standby)),
        }[key]

    @scpi(_CONSTANT)
    def set_constant(
        self, text: str, *, kind: str, n: str, page: str = "SWE", key: str = ""
    ) -> None:
        unit = _unit(kind, n)
        channel = self.channels[unit]
        if channel.function != "CONS" or channel.mode == "COMM" or (key and kind == "VSU"):
            raise Rejected(-221)
        late = self._hardware.profile.late_setup_errors
        self._constants[page, unit, key] = number(text) if late else number(text, -100, 100)

    @scpi(f"{_CONSTANT}?")
    def get_constant(self, *, kind: str, n: str, page: str = "SWE", key: str = "") -> str:
        return nr3(self._constant(page, _unit(kind, n), key))

    @scpi(f"{_SAMPLING}:PERiod")
    def set_period(self, text: str) -> None:
        self.period = 9.9e37 if text.upper() in ("INF", "INFINITY") else number(text, 60e-6, 1e11)

    @scpi(f"{_SAMPLING}:PERiod?")
    def get_period(self) -> str:
        return nr3(self.period or self.numbers["SAMP:IINT"] * (self.numbers["SAMP:POIN"] - 1))

    @scpi(f"{_SAMPLING}:PERiod:AUTO")
    def set_automatic_period(self, text: str) -> None:
        self.period = None if boolean(text) else float(self.get_period())

    @scpi(f"{_SAMPLING}:<key:FILTer>")
    def set_switch(self, text: str, *, key: str) -> None:
        self._switches[key] = boolean(text)

    @scpi(f"{_SAMPLING}:<key:FILTer>?")
    def get_switch(self, *, key: str) -> str:
        return str(int(self._switches[key]))

    @scpi(f"{_SETUP}:ITIMe[:MODE]")
    def set_speed(self, text: str) -> None:
        self._hardware.converter.speed = choice(text, "SHORt", "MEDium", "LONG")

    @scpi(f"{_SETUP}:ITIMe[:MODE]?")
    def get_speed(self) -> str:
        return self._hardware.converter.speed

    @scpi(f"{_SETUP}:ITIMe:SHORt")
    def set_short_time(self, text: str) -> None:
        self._hardware.converter.short_seconds = 80e-6 * round(number(text, 80e-6, 1.92e-3) / 80e-6)

    @scpi(f"{_SETUP}:ITIMe:LONG")
    def set_long_time(self, text: str) -> None:
        self._hardware.converter.long_cycles = integer(text, 2, 100)

    @scpi(f"{_SETUP}:ITIMe:<speed:SHORt|LONG>?")
    def get_time(self, *, speed: str) -> str:
        converter = self._hardware.converter
        return nr3(converter.short_seconds if speed == "SHOR" else converter.long_cycles)

    @scpi(f"{_SETUP}:SMU<n>:RANGe:MODE")
    def set_range_mode(self, text: str, *, n: str) -> None:
        self._defined(n).range_mode = choice(text, "AUTO", "LIMited", "FIXed")

    @scpi(f"{_SETUP}:SMU<n>:RANGe")
    def set_range(self, text: str, *, n: str) -> None:
        lowest = self._hardware.lowest_range
        self._defined(n).range = auto_range(number(text, lowest, 0.1), lowest)

    @scpi(f"{_SETUP}:SMU<n>:RANGe[:<key:MODE>]?")
    def get_range(self, *, n: str, key: str = "") -> str:
        return self._defined(n).range_mode if key else nr3(self._defined(n).range)

    def _defined(self, n: str) -> Channel:
        if _unit("SMU", n) not in self.enabled():
            raise Rejected(-221)
        return self.channels[f"SMU{n}"]

    @scpi(f"{_DISPLAY}:<key:LIST|DVARiables>[:SELect]")
    def add_to_display(self, first: str, *others: str, key: str) -> None:
        names = list(dict.fromkeys([*self._lists[key], *map(self._known, (first, *others))]))
        if len(names) > (8 if key == "LIST" else 2):
            raise Rejected(-223)
        self._lists[key] = names

    @scpi(f"{_DISPLAY}:<key:LIST|DVARiables>[:SELect]?")
    def get_display(self, *, key: str) -> str:
        return ",".join(self._lists[key])

    @scpi(f"{_DISPLAY}:<key:LIST|DVARiables>:DELete:ALL")
    def clear_display(self, *, key: str) -> None:
        self._lists[key] = []

    @scpi(f"{_AXIS}:NAME")
    def set_axis(self, text: str, *, axis: str) -> None:
        self._axes[axis] = self._known(text)

    @scpi(f"{_AXIS}:NAME?")
    def get_axis(self, *, axis: str) -> str:
        return self._axes.get(axis, "")

    @scpi(f"{_AXIS}:DELete")
    def delete_axis(self, *, axis: str) -> None:
        self._axes.pop(axis, None)

    @scpi(f"{_AXIS}:<end:MIN|MAX>")
    def set_axis_end(self, text: str, *, axis: str, end: str) -> None:
        self._axis_ends[axis, end] = number(text)

    @scpi(f"{_AXIS}:<end:MIN|MAX>?")
    def get_axis_end(self, *, axis: str, end: str) -> str:
        return nr3(self._axis_ends.get((axis, end), 0.0))
