"""System mode's pages DE, SS and SM, on which a test is described."""

import math
from dataclasses import dataclass, field

from fetrig.sims.instruments.base import command
from fetrig.sims.instruments.keithley4200.cards import Cards
from fetrig.sims.instruments.keithley4200.syntax import (
    Error,
    linear_levels,
    number,
    numbers,
    quoted_name,
    require,
    whole,
)

VAR1, VAR2, CONSTANT, FOLLOWER = 1, 2, 3, 4
BUFFER = 4096
_MOST_LINEAR = 1024
_COMMON = 3
_PER_DECADE = {"2": 10, "3": 25, "4": 50}


@dataclass
class Channel:
    voltage_name: str
    current_name: str
    kind: str
    """What it forces: "V" or "I"."""
    function: int
    levels: list[float] = field(default_factory=lambda: [0.0])
    compliance: float = 0.1
    common: bool = False
    master: bool = True
    ratio: float = 1.0
    offset: float = 0.0


class Setup:
    def __init__(self, cards: Cards) -> None:
        self._cards = cards
        self.reset()

    def reset(self) -> None:
        profile = self._cards.profile
        self.channels: dict[int, Channel] = {}
        if profile.predefined_channels:  # the 4145's, which a careless client would run
            predefined = {
                1: Channel("V1", "I1", "V", CONSTANT, common=True),
                2: Channel("V2", "I2", "I", VAR2, [2e-5 * k for k in range(1, 6)], 2.0),
                3: Channel("V3", "I3", "V", VAR1, linear_levels(0, 1, 0.01, _MOST_LINEAR)),
                4: Channel("V4", "I4", "V", CONSTANT),
            }
            self.channels = {n: c for n, c in predefined.items() if n in self._cards.smus}
        self.standby = dict.fromkeys(self._cards.smus, profile.standby_by_default)
        self.exits_on_compliance = profile.exits_on_compliance
        self.hold = self.delay = self.first_wait = 0.0
        self.interval, self.samples = 0.01, 1
        self._listing = False
        self._listed: list[str] = []
        self._axes: dict[str, str] = {}

    def measured_names(self) -> list[str]:
        return self._listed if self._listing else list(self._axes.values())

    def with_function(self, function: int) -> list[int]:
        return [n for n, channel in self.channels.items() if channel.function == function]

    def names(self) -> set[str]:
        return {name for c in self.channels.values() for name in (c.voltage_name, c.current_name)}

    @command(r"CH(?P<n>\d)")
    def undefine(self, n: str) -> None:
        self._cards.smu(n)
        self.channels.pop(int(n), None)

    @command(r"V(?P<kind>[SM])(?P<n>\d)")
    def undefine_other(self, kind: str, n: str) -> None:
        require(f"V{kind}{n}" in self._cards.profile.cards.split(","), Error.NOT_MAPPED)

    @command(r"CH(?P<n>\d),(?P<volts>[^,]*),(?P<amps>[^,]*),(?P<mode>[^,]*),(?P<function>.*)")
    def define(self, n: str, volts: str, amps: str, mode: str, function: str) -> None:
        self._cards.smu(n)
        forces, role = whole(mode, 1, 3), whole(function, 1, 4)
        require(forces != _COMMON or role == CONSTANT)
        names = quoted_name(volts), quoted_name(amps)
        self.channels.pop(int(n), None)  # VAR2 channels count in order of definition
        self.channels[int(n)] = Channel(
            *names, "I" if forces == 2 else "V", role, common=forces == _COMMON
        )

    @command(r"(?P<kind>[VI])R1,(?P<arguments>.*)")
    def linear_sweep(self, kind: str, arguments: str) -> None:
        start, stop, step, compliance = numbers(arguments, 4)
        start, step = _resolved(kind, start), _resolved(kind, step)
        require(step * (stop - start) >= 0 or not self._cards.profile.step_needs_sign)
        levels = linear_levels(start, stop, step, _MOST_LINEAR)
        self._set(self._nth(VAR1, 1), VAR1, kind, levels, compliance)

    @command(r"(?P<kind>[VI])R(?P<density>[234]),(?P<arguments>.*)")
    def log_sweep(self, kind: str, density: str, arguments: str) -> None:
        start, stop = numbers(arguments, 2)
        require(start * stop > 0)
        decades = linear_levels(0, math.log10(stop / start), 1 / _PER_DECADE[density], _MOST_LINEAR)
        n = self._nth(VAR1, 1)
        self._set(n, VAR1, kind, [start * 10**d for d in decades], self.channels[n].compliance)

    @command(r"(?P<kind>[VI])P(?P<arguments>.*)")
    def steps(self, kind: str, arguments: str) -> None:
        start, step, count, compliance, *which = numbers(arguments, 4, 5)
        require(count.is_integer() and 1 <= count <= 32)
        levels = [_resolved(kind, start) + k * _resolved(kind, step) for k in range(int(count))]
        self._set(self._nth(VAR2, int(which[0]) if which else 1), VAR2, kind, levels, compliance)

    @command(r"(?P<kind>[VI])L(?P<n>\d),(?P<master>[01]),(?P<arguments>.*)")
    def list_sweep(self, kind: str, n: str, master: str, arguments: str) -> None:
        compliance, *levels = numbers(arguments)
        require(1 <= len(levels) <= BUFFER)
        self._set(int(n), VAR1, kind, levels, compliance)
        self.channels[int(n)].master = master == "1"

    @command(r"(?P<kind>[VI])C(?P<n>\d),(?P<arguments>.*)")
    def constant(self, kind: str, n: str, arguments: str) -> None:
        level, compliance = numbers(arguments, 2)
        self._set(int(n), CONSTANT, kind, [level], compliance)

    @command(r"(?P<setting>RT|FS)(?P<value>[^,]+)(?:,(?P<only>\d))?")
    def follow(self, setting: str, value: str, only: str | None) -> None:
        for n in self.with_function(FOLLOWER):
            if only is not None and int(only) != n:
                continue
            if setting == "RT":
                self.channels[n].ratio = number(value, -10, 10)
            else:
                self.channels[n].offset = number(value, -210, 210)

    @command(r"HT(?P<seconds>.+)")
    def hold_time(self, seconds: str) -> None:
        self.hold = number(seconds, 0, 655.3)

    @command(r"DT(?P<seconds>.+)")
    def delay_time(self, seconds: str) -> None:
        self.delay = number(seconds, 0, 6.553)

    @command(r"ST(?P<n>\d),(?P<standby>.*)")
    def auto_standby(self, n: str, standby: str) -> None:
        self._cards.smu(n)
        self.standby[int(n)] = bool(whole(standby, 0, 1))

    @command(r"EC(?P<exits>.+)")
    def exit_on_compliance(self, exits: str) -> None:
        self.exits_on_compliance = bool(whole(exits, 0, 1))

    @command(r"DM(?P<mode>.+)")
    def display(self, mode: str) -> None:
        self._listing = whole(mode, 1, 2) == 2
        self._listed = []

    @command(r"LI(?P<arguments>.+)")
    def list_names(self, arguments: str) -> None:
        names = [quoted_name(text) for text in arguments.split(",")]
        require(len(names) <= 6 and self.names().issuperset(names))
        self._listed = self._listed + names if self._cards.profile.lists_add_up else names

    @command(r"(?P<axis>XN|YA|YB)(?P<name>[^,]+),(?P<scale>.*)")
    def graph_axis(self, axis: str, name: str, scale: str) -> None:
        require(numbers(scale, 3)[0] in (1, 2) and quoted_name(name) in self.names())
        self._axes[axis] = quoted_name(name)

    @command(r"XT(?P<span>.+)")
    def time_axis(self, span: str) -> None:
        numbers(span, 2)
        self._axes.pop("XN", None)

    @command(r"WT(?P<seconds>.+)")
    def sampling_wait(self, seconds: str) -> None:
        self.first_wait = number(seconds, 0, 100)

    @command(r"IN(?P<seconds>.+)")
    def sampling_interval(self, seconds: str) -> None:
        self.interval = number(seconds, 0.01, 10)

    @command(r"NR(?P<count>.+)")
    def sample_count(self, count: str) -> None:
        self.samples = whole(count, 1, 1024 if self._cards.emulating else BUFFER)

    def _nth(self, function: int, which: int) -> int:
        candidates = self.with_function(function)
        require(1 <= which <= len(candidates), Error.SETUP)
        return candidates[which - 1]

    def _set(self, n: int, function: int, kind: str, levels: list[float], limit: float) -> None:
        require(n in self.with_function(function), Error.SETUP)
        channel = self.channels[n]
        require(channel.kind == kind and not channel.common, Error.SETUP)
        self._cards.source(self._cards.smu(n), kind, max(levels, key=abs), limit)
        channel.levels, channel.compliance = levels, limit


def _resolved(kind: str, level: float) -> float:
    """In VR and VP, less than a millivolt silently becomes zero."""
    return 0.0 if kind == "V" and abs(level) < 1e-3 else level
