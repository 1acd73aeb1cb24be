"""The 4294A's settings: their ranges, their preset values, and the commands that hold them."""

import re
from collections.abc import Callable
from typing import NamedTuple

from fetrig.sims.instruments.hp4294a.profile import Profile
from fetrig.sims.instruments.hp4294a.traces import PARAMETERS
from fetrig.sims.instruments.scpi import Rejected, boolean, choice, number, scpi


class _Range(NamedTuple):
    low: float
    high: float
    decimals: int
    preset: float


# The first of each is the preset.
_WORDS = {
    "MEAS": tuple(PARAMETERS),
    "TRAC": ("A", "B"),
    "FMT": ("LINY", "LOGY"),
    "POWMOD": ("VOLT", "CURR"),
    "DCMOD": ("VOLT", "CURR", "CVOLT", "CCURR"),
    "DCRNG": ("M1", "M10", "M100"),
    "SWPP": ("FREQ", "OLEV", "DCB"),
    "SWPT": ("LIN", "LOG", "LIST"),
    "SWED": ("UP", "DOWN"),
    "TRGS": ("INT", "EXT", "BUS", "MAN"),
    "CALP": ("FIXED", "USER"),
}
_SWITCHES = ("DCO", "PAVER", "AVER")
_NUMBERS = {
    "CWFREQ": _Range(40, 110e6, 3, 1e6),
    "POWE": _Range(5e-3, 1, 3, 0.5),
    "POWE CURR": _Range(200e-6, 20e-3, 5, 10e-3),
    "DCV": _Range(-40, 40, 3, 0),
    "DCI": _Range(-0.1, 0.1, 5, 0),
    "POIN": _Range(2, 801, 0, 201),
    "PDELT": _Range(0, 30, 4, 0),
    "SDELT": _Range(0, 30, 4, 0),
    "BWFACT": _Range(1, 5, 0, 1),
    "PAVERFACT": _Range(1, 256, 0, 4),
    "AVERFACT": _Range(1, 256, 0, 16),
}
_ANY_WORD = f"<name:{'|'.join(_WORDS)}>"
_ANY_SWITCH = f"<name:{'|'.join(_SWITCHES)}>"
_ANY_NUMBER = f"<name:{'|'.join(name for name in _NUMBERS if ' ' not in name)}>"
_UNIT = re.compile(r"\s*(?P<prefix>K|M)?HZ$|\s*[VAS]$", re.I)


class Settings:
    """Each is kept under its command's name. `changed` hears that name after every change."""

    def __init__(self, profile: Profile, changed: Callable[[str], None]) -> None:
        self._profile = profile
        self._changed = changed
        self.preset()

    def preset(self) -> None:
        self.words = {name: words[0] for name, words in _WORDS.items()}
        self.switches = dict.fromkeys(_SWITCHES, False)
        self.numbers = {name: limits.preset for name, limits in _NUMBERS.items()}
        self.form = 4
        self._limits = {name: (limits.low, limits.high) for name, limits in _NUMBERS.items()}
        self._limits["DCV"] = self._limits["DCI"] = (0.0, 0.0)

    @property
    def bias(self) -> str:
        """The name of the fixed bias that the mode uses."""
        return "DCV" if self.words["DCMOD"].endswith("VOLT") else "DCI"

    @property
    def level(self) -> str:
        """The name of the signal level that the mode uses."""
        return "POWE" if self.words["POWMOD"] == "VOLT" else "POWE CURR"

    @property
    def swept(self) -> str:
        """The name of the setting that a sweep overrides."""
        return {"FREQ": "CWFREQ", "OLEV": self.level, "DCB": self.bias}[self.words["SWPP"]]

    def axis(self) -> list[float]:
        """The swept quantity at each point, in the order of time."""
        start, stop = self._limits[self.swept]
        count = int(self.numbers["POIN"])
        shares = [index / (count - 1) for index in range(count)]
        if self.words["SWPT"] == "LOG" and self.swept == "CWFREQ":
            values = [start * (stop / start) ** share for share in shares]
        else:
            values = [start + (stop - start) * share for share in shares]
        values = [round(value, _NUMBERS[self.swept].decimals) for value in values]
        return values if self.words["SWED"] == "UP" else values[::-1]

    def _within(self, value: float, limits: _Range) -> float:
        if not limits.low <= value <= limits.high and not self._profile.clamps:
            raise Rejected(-222)
        return round(min(max(value, limits.low), limits.high), limits.decimals)

    @scpi(_ANY_WORD)
    def _set_word(self, word: str, *, name: str) -> None:
        self.words[name] = choice(word, *_WORDS[name])
        self._changed(name)

    @scpi(f"{_ANY_WORD}?")
    def _word(self, *, name: str) -> str:
        return self.words[name]

    @scpi(_ANY_SWITCH)
    def _set_switch(self, state: str, *, name: str) -> None:
        self.switches[name] = boolean(state)
        self._changed(name)

    @scpi(f"{_ANY_SWITCH}?")
    def _switch(self, *, name: str) -> str:
        return self._profile.integer(self.switches[name])

    @scpi(_ANY_NUMBER)
    def _set_number(self, text: str, *, name: str) -> None:
        name = self.level if name == "POWE" else name
        self.numbers[name] = self._within(_quantity(text), _NUMBERS[name])
        self._changed(name)

    @scpi(f"{_ANY_NUMBER}?")
    def _number(self, *, name: str) -> str:
        name = self.level if name == "POWE" else name
        shown = self._profile.real if _NUMBERS[name].decimals else self._profile.integer
        return shown(self.numbers[name])

    @scpi("<name:STAR|STOP|CENT|SPAN>")
    def _set_limit(self, text: str, *, name: str) -> None:
        allowed, value = _NUMBERS[self.swept], _quantity(text)
        start, stop = self._limits[self.swept]
        drags = self._profile.limits_drag
        if name == "STAR":
            start = self._within(value, allowed if drags else allowed._replace(high=stop))
            stop = max(start, stop)
        elif name == "STOP":
            stop = self._within(value, allowed if drags else allowed._replace(low=start))
            start = min(start, stop)
        else:
            centre = value if name == "CENT" else (start + stop) / 2
            half = abs(value if name == "SPAN" else stop - start) / 2
            start, stop = self._within(centre - half, allowed), self._within(centre + half, allowed)
        self._limits[self.swept] = start, stop
        self._changed(name)

    @scpi("<name:STAR|STOP|CENT|SPAN>?")
    def _limit(self, *, name: str) -> str:
        start, stop = self._limits[self.swept]
        views = {"STAR": start, "STOP": stop, "CENT": (start + stop) / 2, "SPAN": stop - start}
        return self._profile.real(views[name])

    @scpi("FORM<n>")
    def _set_form(self, *, n: str) -> None:
        if int(n) not in (2, 3, 4, 5):
            raise Rejected(-113)
        self.form = int(n)

    @scpi("AUTO")
    def _scale_display(self) -> None:
        """Changes nothing that can be read."""


def _quantity(text: str) -> float:
    unit = _UNIT.search(text)
    if unit is None:
        return number(text)
    return number(text[: unit.start()]) * {"K": 1e3, "M": 1e6}.get(
        (unit["prefix"] or "").upper(), 1
    )
