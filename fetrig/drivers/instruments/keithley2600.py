"""The Keithley 2600 series, in TSP: each line is a Lua statement, and only `print` answers."""

import math
import re
import secrets
from collections.abc import Mapping

from fetrig.data.errors import InputError, suggest
from fetrig.data.sweep import Flag
from fetrig.drivers.bus.adapter import Framing
from fetrig.drivers.bus.link import InstrumentError, Link, LinkError, NoReply
from fetrig.drivers.instruments import scpi
from fetrig.drivers.instruments.ratings import Ratings, decades
from fetrig.drivers.instruments.stepped_smu import Quantity, Source, SteppedSmu
from fetrig.drivers.roles import ChannelKind, Integration, Reading

_LOW_VOLTAGE = (6, 40), ((6.06, 3), (40.4, 1))
_HIGH_VOLTAGE = (2, 20, 200), ((20.2, 1.5), (202, 0.1))
_RATINGS = {
    f"keithley-{number}": Ratings(
        f"Model {number}[AB]?",
        ranges,
        (*decades(lowest), corners[0][1]),
        corners,
        (0.001, 25),
        channels,
        least_amps,
    )
    for number, (ranges, corners), lowest, least_amps, channels in (
        (2601, _LOW_VOLTAGE, -7, 1e-8, 1),
        (2602, _LOW_VOLTAGE, -7, 1e-8, 2),
        (2611, _HIGH_VOLTAGE, -7, 1e-8, 1),
        (2612, _HIGH_VOLTAGE, -7, 1e-8, 2),
        (2634, _HIGH_VOLTAGE, -9, 1e-10, 2),
        (2635, _HIGH_VOLTAGE, -10, 1e-10, 1),
        (2636, _HIGH_VOLTAGE, -10, 1e-10, 2),
    )
}
_SMUS = {"SMU1": "smua", "SMU2": "smub"}
_UNLOCKED_RANGE, _INTERLOCK_CLOSED = 20, 1 << 11
_MOST_ERRORS = 100

_NUMBER = r"([+-]?[0-9]\.[0-9]+e[+-][0-9]{2,3})"
_ERROR = rf"{_NUMBER}\t([ -~]*)(?:\t{_NUMBER}){{1,2}}"
_NEXT_ERROR = re.compile(_ERROR)
_READING = re.compile(rf"{_NUMBER}\t(true|false)\t{_NUMBER}")


class Keithley2600(SteppedSmu):
    """Channel A is "SMU1" and channel B is "SMU2". `baud_rate` is for RS-232."""

    simulator = "fetrig.sims.instruments.keithley2600:Simulated2600"
    hint = (
        "It is silent while a script runs on it. On Ethernet use port 5025; opening and closing "
        "port 5030 frees a dead connection."
    )
    over_range = 1.01

    def __init__(
        self, link: Link, model: str, *, four_wire: bool = False, baud_rate: int = 9600
    ) -> None:
        if model not in _RATINGS:
            raise InputError(f"{link.name}: unknown model {model!r}; {suggest(model, _RATINGS)}")
        super().__init__(link)
        self._model = model
        self._four_wire = four_wire
        self._framing = Framing(serial={"baud_rate": baud_rate})

    @classmethod
    def channels(cls, model: str) -> Mapping[str, ChannelKind]:
        return dict.fromkeys(list(_SMUS)[: _RATINGS[model].channels], "smu")

    def connect(self) -> Mapping[str, object]:
        self._forget()
        try:
            self._get_in_step()
        except NoReply:
            raise
        except LinkError:  # such as a killed program's last reading, arriving late
            self._get_in_step()
        identity = scpi.identify(self._link, _RATINGS[self._model].identity, f"a {self._model}")
        self._errors()
        return {"identity": identity, "line_frequency": self._ask("localnode.linefreq")[0]}

    def _ratings(self, channel: str) -> Ratings:
        if channel not in (channels := self.channels(self._model)):
            raise InputError(
                f"{self._link.name} has no channel {channel!r}; "
                f"a {self._model} has {' and '.join(channels)}"
            )
        return _RATINGS[self._model]

    def _get_in_step(self) -> None:
        link = self._link
        link.open(self._framing)
        link.drain()
        # First the series alone, since any other instrument would be silent at what follows.
        scpi.identify(link, r"Model 26\d\d[AB]?", f"a {self._model}")
        for unasked in ("prompts", "showerrors"):
            link.write(f"localnode.{unasked} = 0")
            word = secrets.token_hex(4)
            link.query_until(f'print("{word}")', word)

    def _errors(self) -> list[str]:
        errors: list[str] = []
        while len(errors) < _MOST_ERRORS:
            entry = self._link.ask("print(errorqueue.next())", _NEXT_ERROR)
            if not float(entry[1]):
                return errors
            errors.append(f"{float(entry[1]):.0f} {entry[2]}")
        raise InstrumentError(f"{self._link.name}: its error queue never empties: {errors[0]}")

    def _take_over(self, channel: str) -> None:
        smu = _SMUS[channel]
        self._try(f"{smu}.abort()")
        source = self._ask_source(channel)
        if source is not None:
            self._set_standing(channel)
            if source.forced == "v":  # which ends autoranging on the range that it has
                self._set(channel, "source.rangev", source.span)

    def _ask_source(self, channel: str) -> Source | None:
        names = ("output", "func", "levelv", "leveli", "rangev")
        on, is_voltage, volts, amps, span = self._ask(
            *(f"{_SMUS[channel]}.source.{name}" for name in names)
        )
        if not on:
            return None
        return Source("v", volts, span=span) if is_voltage else Source("i", amps)

    def _switch_on(self, channel: str, now: Source | None, wanted: Source) -> Source:
        smu, forced = _SMUS[channel], wanted.forced
        if self._needs_interlock(wanted) and not self._is_interlock_closed():
            if forced == "i" or (wanted.level and now is not None):
                raise self._interlock_error(channel)
            # It must still hold 0 V for a shut-down. The first step from there is refused.
            wanted = wanted._replace(span=_UNLOCKED_RANGE)
        self._switch_off(channel, now)
        self._set(channel, "source.func", forced == "v")
        self._set(channel, "sense", self._four_wire)
        self._set_standing(channel)
        self._try(f"{smu}.source.limitp = 0")  # which would hide behind the compliance
        if forced == "v":
            # The highest range and the highest compliances exclude each other.
            any_range = self._ratings(channel).corners[-1][1]
            self._set(channel, "source.limiti", min(wanted.compliance, any_range))
            self._set(channel, "source.rangev", wanted.span)
        else:
            self._set(channel, "source.autorangei", 1)
        self._set_compliance(channel, wanted)
        self._set(channel, "source.output", 1)
        return wanted._replace(level=0.0)

    def _step(self, channel: str, now: Source, wanted: Source) -> None:
        is_new = self._needs_interlock(wanted) and not self._needs_interlock(now)
        if is_new and not self._is_interlock_closed():
            raise self._interlock_error(channel)
        # A tighter compliance comes before the level, and a looser one after it.
        is_tighter = wanted.compliance < now.compliance
        if is_tighter:
            self._set_compliance(channel, wanted)
        if wanted.span != now.span:
            self._set(channel, "source.rangev", wanted.span)
        self._set(channel, f"source.level{wanted.forced}", wanted.level)
        if wanted.compliance != now.compliance and not is_tighter:
            self._set_compliance(channel, wanted)

    def _switch_off(self, channel: str, now: Source | None) -> None:
        """Both levels are zeroed, since an old one would come back with its function."""
        self._set(channel, "source.levelv", 0)
        self._set(channel, "source.leveli", 0)
        # Off is to hold 0 V, so that no gate floats. The first generation knows no other way.
        self._set(channel, "source.offmode", 0)
        self._try(f"{_SMUS[channel]}.source.offfunc = {_SMUS[channel]}.OUTPUT_DCVOLTS")
        self._set(channel, "source.output", 0)

    def _set_standing(self, channel: str) -> None:
        self._set(channel, "measure.count", 1)
        self._set(channel, "measure.filter.enable", "FILTER_OFF")
        self._set(channel, "measure.autozero", "AUTOZERO_AUTO")
        self._set(channel, "measure.autorangev", 1)

    def _set_compliance(self, channel: str, source: Source) -> None:
        self._set(channel, f"source.limit{'i' if source.forced == 'v' else 'v'}", source.compliance)

    def _set_meter(self, channel: str, measured: Quantity, used: Integration) -> None:
        if self._sent.get(f"{channel} time") != used.plc:
            self._set(channel, "measure.nplc", used.plc)
            self._sent[f"{channel} time"] = used.plc
        if measured == "i" and self._sent.get(f"{channel} range") != (used.range, used.fixed):
            self._set(channel, "measure.autorangei", not used.fixed)
            source = self._sources[channel]
            # A forced current is measured on the source's range.
            if source is None or source.forced == "v":
                self._set(channel, f"measure.{'' if used.fixed else 'low'}rangei", used.range)
            self._sent[f"{channel} range"] = used.range, used.fixed

    def _read(self, channel: str, measured: Quantity, used: Integration) -> Reading | None:
        smu = _SMUS[channel]
        query = f"print({smu}.measure.{measured}(), {smu}.source.compliance, {smu}.source.output)"
        # It may zero itself, change its range several times, and wait for a low range to settle.
        value, limited, on = self._link.ask(query, _READING, takes=3 + 0.25 * used.plc).groups()
        flag = Flag.COMPLIANCE if limited == "true" else Flag.NONE
        return Reading(float(value), flag) if float(on) else None

    def _explain_loss(self, channel: str, before: Source) -> None:
        if self._needs_interlock(before) and not self._is_interlock_closed():
            raise self._interlock_error(channel)

    def _needs_interlock(self, source: Source) -> bool:
        has_one = _RATINGS[self._model].voltage_ranges == _HIGH_VOLTAGE[0]
        volts = source.span if source.forced == "v" else source.compliance
        return has_one and volts > _UNLOCKED_RANGE * self.over_range

    def _is_interlock_closed(self) -> bool:
        return bool(int(self._ask("status.measurement.condition")[0]) & _INTERLOCK_CLOSED)

    def _interlock_error(self, channel: str) -> InstrumentError:
        return InstrumentError(
            f"{self._label(channel)}: the interlock is open, and must be closed for a run that "
            f"goes above {_UNLOCKED_RANGE * self.over_range:g} V"
        )

    def _ask(self, *names: str) -> list[float]:
        reply = re.compile(r"\t".join([_NUMBER] * len(names)))
        return [float(n) for n in self._link.ask(f"print({', '.join(names)})", reply).groups()]

    def _try(self, statement: str) -> None:
        """Send what not every generation knows."""
        self._link.write(statement)
        self._errors()

    def _set(self, channel: str, name: str, value: float | str) -> None:
        """Set an attribute to a number or a constant, and read it back: a write can get lost."""
        smu = _SMUS[channel]
        text = f"{smu}.{value}" if isinstance(value, str) else f"{value:.7g}"
        statement = f"{smu}.{name} = {text}"
        self._link.write(statement)
        found, asked, code, cause, _ = self._link.ask(
            f"print({smu}.{name}, {text}, errorqueue.next())",
            re.compile(rf"{_NUMBER}\t{_NUMBER}\t{_ERROR}"),
            takes=1.0,
        ).groups()
        if float(code):
            errors = "; ".join([f"{float(code):.0f} {cause}", *self._errors()])
            raise InstrumentError(f"{self._label(channel)} refused {statement!r}: {errors}")
        rounding = 1e-4 * (name == "source.levelv")
        if not math.isclose(float(found), float(asked), rel_tol=1e-3, abs_tol=rounding):
            raise InstrumentError(
                f"{self._label(channel)} has {float(found):g} after {statement!r}"
            )
