"""The Keysight E4980A and the HP 4284A LCR meters, as capacitance meters with a bias source."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from fetrig.data.errors import InputError
from fetrig.data.sweep import Flag
from fetrig.data.units import format_quantity
from fetrig.drivers.bus.link import InstrumentError, Link, NoReply
from fetrig.drivers.instruments import scpi
from fetrig.drivers.instruments.bridge_limits import (
    CHANNELS,
    GENTLE_SIGNAL,
    LINE_CYCLE,
    BridgeLimits,
)
from fetrig.drivers.roles import (
    AcSignal,
    Admittance,
    ChannelKind,
    OutOfRange,
    ReadBack,
    Reading,
    Wait,
)


class _Model(NamedTuple):
    name: str
    identity: str
    limits: BridgeLimits
    apertures: Mapping[str, float]
    """The seconds that a reading takes at high frequencies."""
    bias_steps: Mapping[float, float]
    """The resolution up to each level. It is assumed, so every level is read back."""
    has_power_switch: bool
    """Whether option 001 has to be switched on."""


_MODELS = {
    "keysight-e4980": _Model(
        "a Keysight E4980A",
        "E4980AL?",
        BridgeLimits(20.0, 2e6, largest_signal=2.0, largest_bias=40.0),
        {"SHOR": 0.006, "MED": 0.09, "LONG": 0.22},
        {10.0: 1e-3, 20.0: 2e-3, math.inf: 5e-3},
        has_power_switch=False,
    ),
    "hp-4284a": _Model(
        "an HP 4284A",
        "4284A",
        BridgeLimits(20.0, 1e6, largest_signal=2.0, largest_bias=40.0),
        {"SHOR": 0.03, "MED": 0.18, "LONG": 0.82},
        {4.0: 1e-3, 8.0: 2e-3, 20.0: 5e-3, math.inf: 10e-3},
        has_power_switch=True,
    ),
}
_COARSE_LEVELS = (0.0, 1.5, 2.0)
"""All that there is without option 001."""
_MOST_ROUNDING = 0.0101  # volts
_LARGE_SIGNAL = 0.25  # volts rms
_MOST_AVERAGES = 256
_CORRECTIONS = {"open": "OPEN", "short": "SHOR", "load": "LOAD"}
_SWITCH = re.compile(r"\+?([01])")
_WORD = re.compile(r"[A-Z]+")
_DONE = re.compile(r"\+?1")
# The comparator, if it was left on, adds a fourth field.
_READING = re.compile(
    rf"({scpi.NUMBER.pattern}), *({scpi.NUMBER.pattern}), *([+-]?[0-9])(?:, *[+-]?[0-9]+)?"
)
_OVERLOAD, _SOURCE_OVERLOAD, _UNREGULATED = 1, 3, 4
_NO_VALUE = 9e37


class LcrMeter:
    """A `CapacitanceMeter`. It never resets, so the corrections and the cable length stay as found.

    Each reading has a trigger of its own, so that none began before its bias was set.
    """

    simulator = "fetrig.sims.instruments.lcr:SimulatedLcr"
    hint = "The 4284A has GPIB only. The E4980A's LAN resource is TCPIP0::<address>::5025::SOCKET."

    def __init__(self, link: Link, model: str = "keysight-e4980") -> None:
        self._link = link
        self._model = _MODELS[model]
        self._has_option = True  # until the meter says otherwise
        self._found_signal: float | None = None
        self._wanted: AcSignal | None = None
        self._forget()

    def _forget(self) -> None:
        self._in_control = self._on = self._has_fine_bias = False
        self._level = 0.0
        self._used: AcSignal | None = None
        self._sent: dict[str, str] = {}

    @classmethod
    def channels(cls, model: str) -> Mapping[str, ChannelKind]:
        return CHANNELS

    def connect(self) -> Mapping[str, object]:
        self._forget()
        identity = self._open()
        options = [field.strip(' "') for field in self._confirmed("*OPT?").split(",")]
        self._has_option = "001" in options
        try:
            self._found_signal = scpi.ask_number(self._link, ":VOLT?")
        except NoReply:  # as when the signal is set as a current
            self._found_signal = None
            self._open()
        scpi.read_errors(self._link)
        found = {"identity": identity, "options": options, "compensation": self.own_corrections()}
        notices = [] if self._has_option else ["it lacks option 001, so it measures at 0 V only"]
        if (self._found_signal or 0) > _LARGE_SIGNAL:
            notices.append(
                f"its test signal was left at {self._found_signal:g} V rms, which is there even "
                "with the bias off; a run lowers it first"
            )
        return found | ({"notice": "; ".join(notices)} if notices else {})

    def close(self) -> None:
        self._link.close()

    def require_output(self, channel: str, volts: float, compliance: float) -> None:
        name = self._link.name
        self._model.limits.require_bias(name, channel, volts)
        if volts and not self._has_option:
            raise InputError(
                f"{name} needs option 001 for a bias of {volts:g} V; without it there are only "
                "1.5 V and 2 V, which no ramp can reach"
            )

    def resolution(self, channel: str, volts: float) -> float:
        return next(step for top, step in self._model.bias_steps.items() if abs(volts) <= top)

    def take_control(self) -> None:
        link = self._link
        self._forget()
        link.write(":ABOR")
        self._on = self._is_set(":BIAS:STAT?")
        self._level = self.present_level("high")
        self._has_fine_bias = self._has_option and (
            not self._model.has_power_switch or self._is_set(":OUTP:HPOW?")
        )
        # After power-on it is 1 V. A later signal of fetrig's own is sent again before a reading.
        if self._wanted or self._found_signal is None or self._found_signal > GENTLE_SIGNAL:
            link.write(f":VOLT {GENTLE_SIGNAL:g}")
        scpi.read_errors(link)
        self._in_control = True

    def present_level(self, channel: str) -> float:
        self.require_output(channel, 0.0, math.inf)
        if channel == "low" or not self._is_set(":BIAS:STAT?"):
            return 0.0
        return scpi.ask_confirmed(self._link, ":BIAS:VOLT?")

    def confirmed_level(self, channel: str) -> float:
        return self._level if channel == "high" else 0.0

    def read_output(self, channel: str, *, was_measured: bool = False) -> ReadBack:
        if channel != "high" or not self._on:
            return None
        if not self._is_set(":BIAS:STAT?"):
            return "off"
        return Reading(self.present_level(channel))

    def force(self, channel: str, volts: float, compliance: float) -> None:
        if channel != "high":
            self.require_output(channel, volts, compliance)
            return
        if not self._in_control:
            self.take_control()
        if self._has_option and not self._has_fine_bias and not self._level:
            self._link.write(":OUTP:HPOW 1")  # only at 0 V, since it may disturb the bias
            scpi.require_no_error(self._link, "switching option 001 on")
            self._has_fine_bias = True
        if not self._has_fine_bias and 0 <= volts <= self._level <= _COARSE_LEVELS[-1]:
            # The way down from a bias that was left on, by the only levels that there are.
            volts = min(level for level in _COARSE_LEVELS if level >= volts)
        else:
            self.require_output(channel, volts, compliance)
            step = self.resolution(channel, volts)
            volts = round(round(volts / step) * step, 9) + 0.0
        # The level is confirmed before anything can put it on the device.
        self._set_bias(volts)
        if not self._on:
            self._switch(on=True)

    def release(self, channel: str) -> None:
        self.require_output(channel, 0.0, math.inf)
        if channel == "high":
            self._switch(on=False)
            self._link.write(":TRIG:SOUR INT")  # so that its display runs again
            self._sent.clear()
            self._level, self._used = 0.0, None
            scpi.read_errors(self._link)

    def require_signal(self, signal: AcSignal) -> None:
        self._model.limits.require_signal(self._link.name, signal)

    def set_signal(self, signal: AcSignal) -> AcSignal:
        self.require_signal(signal)
        if signal != self._wanted:
            self._wanted, self._used = signal, None
        return self._send_signal()

    def own_corrections(self) -> list[str]:
        return [name for name, word in _CORRECTIONS.items() if self._is_set(f":CORR:{word}:STAT?")]

    def measure_admittance(self, wait: Wait) -> Admittance:
        link, signal = self._link, self._send_signal()
        least = signal.plc * LINE_CYCLE
        link.write(":TRIG:IMM")
        try:
            wait(least)
        except BaseException:
            if link.is_open:
                link.write(":ABOR")  # or the way down would wait for the reading
            raise
        # At low frequencies each average takes some tens of periods.
        averages = self._aperture(signal.plc)[1]
        link.ask("*OPC?", _DONE, takes=2 * least + averages * 100 / signal.hertz)
        # Without its trigger, the reading would be the one before.
        scpi.require_no_error(link, "the measurement")
        farads, siemens, status = map(float, link.ask(":FETC?", _READING).groups())
        if status == _SOURCE_OVERLOAD:
            raise InstrumentError(
                f"{link.name}: its source is overloaded, so the gate may be shorted or its oxide "
                "broken; check the probes and the cabling"
            )
        if status not in (0, _UNREGULATED) or max(abs(farads), abs(siemens)) > _NO_VALUE:
            flag = Flag.OVERFLOW if status == _OVERLOAD else Flag.INVALID
            return Admittance(math.nan, math.nan, flag)
        return Admittance(farads, siemens, Flag.INVALID if status else Flag.NONE)

    def require_bias_sweep(self, values: Sequence[float], *, hold: float, delay: float) -> None:
        raise self._no_sweep()

    def run_bias_sweep(
        self, values: Sequence[float], wait: Wait, *, hold: float, delay: float
    ) -> Iterator[tuple[float, Admittance]]:
        raise self._no_sweep()

    def _no_sweep(self) -> OutOfRange:
        return OutOfRange(
            "sweep", f'{self._link.name}\'s list sweep leaves the bias unknown; use "host"'
        )

    def _open(self) -> str:
        return scpi.open_and_identify(self._link, self._model.identity, self._model.name)

    def _confirmed(self, query: str) -> str:
        reply = self._link.query(query).strip()
        scpi.confirm(self._link, query, reply)
        return reply

    def _is_set(self, query: str) -> bool:
        return self._link.ask(query, _SWITCH)[1] == "1"

    def _switch(self, *, on: bool) -> None:
        self._link.write(f":BIAS:STAT {on:d}")
        if self._is_set(":BIAS:STAT?") != on:
            self._refused(f"switching its bias {'on' if on else 'off'}", "it stays as it was")
        self._on = on

    def _set_bias(self, volts: float) -> None:
        link = self._link
        link.write(f":BIAS:VOLT {volts:.9g}")
        found = scpi.ask_confirmed(link, ":BIAS:VOLT?", volts)
        if found != volts:
            if abs(found - volts) > (_MOST_ROUNDING if volts else 0.0):
                self._refused(f"a bias of {volts:g} V", f"it reads back {found:g} V")
            scpi.require_no_error(link, f"a bias of {volts:g} V")
        self._level = found + 0.0

    def _refused(self, what: str, symptom: str) -> None:
        self._require_no_error(what)
        self._in_control = False
        raise InstrumentError(f"{self._link.name} refused {what}: {symptom}")

    def _require_no_error(self, what: str) -> None:
        """After a refusal, nothing that was sent is taken for granted."""
        self._in_control, was_in_control = False, self._in_control
        scpi.require_no_error(self._link, what)
        self._in_control = was_in_control

    def _aperture(self, plc: float) -> tuple[str, int]:
        """The longest aperture that fits a time, and the averages that fill it."""
        seconds, apertures = plc * LINE_CYCLE, self._model.apertures
        word = next((w for w in ("LONG", "MED") if apertures[w] <= 1.25 * seconds), "SHOR")
        return word, min(max(round(seconds / apertures[word]), 1), _MOST_AVERAGES)

    def _send_signal(self) -> AcSignal:
        """Make the meter's signal the one last set, which a reconnection leaves in doubt."""
        link, wanted = self._link, self._wanted
        if wanted is None:
            raise InputError(f"{link.name}: set a test signal before measuring")
        if not self._in_control:
            self.take_control()
        if self._used is None:
            word, averages = self._aperture(wanted.plc)
            words = {":FUNC:IMP": "CPG", ":TRIG:SOUR": "BUS"}
            self._send(
                {":FORM": "ASC", ":DISP:PAGE": "MEAS", ":AMPL:ALC": "0", ":TRIG:DEL": "0", **words}
                | {":INIT:CONT": "1", ":FUNC:IMP:RANG:AUTO": "1", ":APER": f"{word},{averages}"}
                | {":VOLT": f"{wanted.volts:.6g}"}
            )
            self._require_no_error("the test signal")
            link.write(f":FREQ {wanted.hertz:.9g}")
            if errors := scpi.read_errors(link):  # how far an E4980AL goes depends on its option
                asked = format_quantity(wanted.hertz, "Hz")
                raise OutOfRange("frequency", f"{link.name} refused {asked}: {errors[0]}")
            for header, value in words.items():
                if (found := link.ask(f"{header}?", _WORD)[0]) != value:
                    scpi.confirm(link, f"{header}?", found)
                    self._refused(f"{header} {value}", f"it reads back {found}")
            # The meter may have rounded or clamped these two, in silence.
            self._used = AcSignal(
                scpi.ask_confirmed(link, ":FREQ?", wanted.hertz),
                scpi.ask_confirmed(link, ":VOLT?", wanted.volts),
                self._model.apertures[word] * averages / LINE_CYCLE,
            )
        return self._used

    def _send(self, settings: Mapping[str, str]) -> None:
        for header, value in settings.items():
            if self._sent.get(header) != value:
                self._link.write(f"{header} {value}")
                self._sent[header] = value
