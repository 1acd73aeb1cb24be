"""The Keysight E4980A and the HP 4284A: a bias source, and one reading for each trigger."""

import cmath
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from fetrig.sims.bridge import Strays, seen_admittance
from fetrig.sims.circuit import Circuit, Voltage
from fetrig.sims.devices.model import NoData
from fetrig.sims.instruments.base import Bus, Slow, Surroundings
from fetrig.sims.instruments.scpi import (
    Parser,
    Rejected,
    ScpiInstrument,
    Status,
    boolean,
    choice,
    integer,
    nr3,
    number,
    scpi,
)
from fetrig.sims.scheduler import Activity

_SOURCE_OHMS = 100.0
_COARSE_LEVELS = (0.0, 1.5, 2.0)
_NO_VALUE = 9.9e37
_SUFFIX = re.compile(r"(.*?) *(MHZ|KHZ|HZ|MV|V|MA|A|S|M)?", re.I | re.S)
_FACTORS = {"MHZ": 1e6, "KHZ": 1e3, "MV": 1e-3, "MA": 1e-3}
_FUNCTIONS: Mapping[str, Callable[[complex, float], tuple[float, float]]] = {
    "CPG": lambda y, omega: (y.imag / omega, y.real),
    "CPD": lambda y, omega: (y.imag / omega, y.real / y.imag),
    "CPRP": lambda y, omega: (y.imag / omega, 1 / y.real),
    "CSRS": lambda y, omega: (-1 / (omega * (1 / y).imag), (1 / y).real),
    "RX": lambda y, omega: ((1 / y).real, (1 / y).imag),
    "GB": lambda y, omega: (y.real, y.imag),
    "ZTD": lambda y, omega: (1 / abs(y), -math.degrees(cmath.phase(y))),
}
_SECONDS_4284A = {"SHOR": (0.27, 0.04, 0.03), "MED": (0.4, 0.19, 0.18), "LONG": (1.04, 0.83, 0.82)}
"""At 100 Hz, 1 kHz and 10 kHz."""
_SECONDS_E4980 = {"SHOR": 0.006, "MED": 0.09, "LONG": 0.22}

# The noise and the rounding are assumed, not the vendor's figures.
_NOISE_SIEMENS = 2e-11
_NOISE_FARADS = 3e-16
_RELATIVE_NOISE = 2e-5
"""All three are for 20 ms at 50 mV."""
_BIAS_STEPS_4284A = {4.0: 1e-3, 8.0: 2e-3, 20.0: 5e-3, 40.0: 10e-3}
_BIAS_STEPS_E4980 = {5.0: 1e-4, 10.0: 1e-3, 20.0: 2e-3, 40.0: 5e-3}


@dataclass(frozen=True)
class Profile:
    """A meter's model and options, and a switch for each behaviour that no manual confirms."""

    model: str = "keysight-e4980"
    has_option_001: bool = True
    highest_hertz: float | None = None
    """That of an E4980AL."""
    clamps: bool = False
    """Whether a number out of range is taken at the nearest limit, or else gives error -222."""
    repeats_reading: bool = True
    """Whether a fetch with no new trigger gives the old reading, or else error -230."""
    exponent_digits: int = 2
    bias_step: float | None = None
    """In place of the model's resolution."""


@cache
def frequencies_of_4284a() -> tuple[float, ...]:
    """Three clocks, each divided by whole numbers, and doubled for the upper bands."""
    tops = {1: 5e3, 2: 10e3, 4: 20e3, 8: 250e3, 16: 500e3, 32: 1e6}
    found = {
        round(hertz, 6)
        for bottom, (factor, top) in zip([19.999, *tops.values()], tops.items(), strict=False)
        for clock in (60e3, 62.5e3, 75e3)
        for divisor in range(2, 3751)
        if bottom < (hertz := clock * factor / divisor) <= top
    }
    return tuple(sorted(found))


class SimulatedLcr(ScpiInstrument):
    """An LCR meter, with ports "<name>.high" and "<name>.low". It starts as after power-on."""

    def __init__(self, circuit: Circuit, name: str, bus: Bus, profile: Profile = Profile()) -> None:
        super().__init__(circuit, name, bus)
        self.profile = profile
        self.forced_status: int | None = None
        """Given with every reading, in place of what the circuit calls for."""
        self._is_4284a = profile.model == "hp-4284a"
        self._high, self._low = f"{name}.high", f"{name}.low"
        self._status = Status(self, depth=5)
        self._parser = Parser(self._status, self)
        self._corrections = dict.fromkeys(("OPEN", "SHOR", "LOAD"), False)
        self._cable = 0
        circuit.drive(self._low, Voltage(0.0))
        self._reset()

    @classmethod
    def on_bench(cls, bench: Surroundings, name: str, model: str, bus: Bus) -> Self:
        return cls(bench.circuit, name, bus, Profile(model))

    @scpi("*RST")
    def _reset(self) -> None:
        self._status.abort()
        self.signal: float | None = 1.0
        """In volts rms, or None while it is set as a current."""
        self._hertz, self._bias, self._delay = 1e3, 0.0, 0.0
        self._function, self._trigger, self._page = "CPD", "INT", "MEAS"
        self._aperture, self._averages = "MED", 1
        self._is_on = self._compares = False
        self._is_powered = self.profile.has_option_001 and not self._is_4284a
        self._switches = {"ALC": False, "AUTO": True, "CONT": False}
        self._reading: tuple[float, float, int] | None = None
        self._drive()

    @scpi("*IDN?")
    def _identity(self) -> str:
        if self._is_4284a:
            return "HEWLETT-PACKARD,4284A,0,REV01.20"
        model = "E4980AL" if self.profile.highest_hertz else "E4980A"
        return f"Keysight Technologies,{model},MY00000000,B.07.05"

    @scpi("*OPT?")
    def _options(self) -> str:
        first = "001" if self.profile.has_option_001 else "0"
        return f"{first},0,0,0,0" if self._is_4284a else first

    @scpi(":SYSTem:ERRor[:NEXT]?")
    def _error(self) -> str:
        return self._status.next_error()

    def _number(self, text: str, low: float, high: float) -> float:
        match = _SUFFIX.fullmatch(text)
        assert match is not None
        if text.upper() in ("MIN", "MAX"):
            return number(text, low, high)
        value = number(match[1]) * _FACTORS.get((match[2] or "").upper(), 1.0)
        if not (low <= value <= high or self.profile.clamps):
            raise Rejected(-222)
        return min(max(value, low), high)

    def _real(self, value: float) -> str:
        return nr3(value, 5, self.profile.exponent_digits)

    # Bias

    def _drive(self) -> None:
        source = Voltage(self._bias if self._is_on else 0.0, series=_SOURCE_OHMS)
        if source != self.circuit.driven(self._high):
            self.circuit.drive(self._high, source)

    @scpi(":BIAS:VOLTage[:LEVel]")
    def _set_bias(self, text: str) -> None:
        if self._is_powered:
            volts = self._number(text, -40, 40)
            steps = _BIAS_STEPS_4284A if self._is_4284a else _BIAS_STEPS_E4980
            step = self.profile.bias_step or next(s for v, s in steps.items() if abs(volts) <= v)
            self._bias = round(round(volts / step) * step, 9)
        else:
            volts = self._number(text, 0, 2)
            self._bias = min(_COARSE_LEVELS, key=lambda level: abs(level - volts))
        self._drive()

    @scpi(":BIAS:VOLTage[:LEVel]?")
    def _get_bias(self) -> str:
        return self._real(self._bias)

    @scpi(":BIAS:STATe")
    def _switch_bias(self, state: str) -> None:
        self._is_on = boolean(state)
        self._drive()

    @scpi(":BIAS:STATe?")
    def _bias_is_on(self) -> str:
        return f"{self._is_on:d}"

    @scpi(":OUTPut:HPOWer")
    def _switch_power(self, state: str) -> None:
        if not self._is_4284a:
            raise Rejected(-113)
        if boolean(state) and not self.profile.has_option_001:
            raise Rejected(-241)
        if boolean(state) != self._is_powered:  # the worst that it may do to the bias
            self._is_powered, self._bias = boolean(state), 0.0
            self._drive()

    @scpi(":OUTPut:HPOWer?")
    def _has_power(self) -> str:
        if not self._is_4284a:
            raise Rejected(-113)
        return f"{self._is_powered:d}"

    # The signal, and how it is measured

    @scpi(":FREQuency[:CW]")
    def _set_frequency(self, text: str) -> None:
        highest = self.profile.highest_hertz or (1e6 if self._is_4284a else 2e6)
        hertz = self._number(text, 20, highest)
        if self._is_4284a:
            self._hertz = min(frequencies_of_4284a(), key=lambda each: abs(each - hertz))
        else:
            self._hertz = float(f"{hertz:.4g}")

    @scpi(":FREQuency[:CW]?")
    def _get_frequency(self) -> str:
        return self._real(self._hertz)

    @scpi(":VOLTage[:LEVel]")
    def _set_signal(self, text: str) -> None:
        volts = self._number(text, 5e-3 if self._is_4284a else 0, 20 if self._is_powered else 2)
        self.signal = round(volts, 3)

    @scpi(":VOLTage[:LEVel]?")
    def _get_signal(self) -> str:
        if self.signal is None:
            raise Rejected(-221)
        return self._real(self.signal)

    @scpi(":CURRent[:LEVel]")
    def _set_current(self, text: str) -> None:
        self._number(text, 0, 0.1)
        self.signal = None

    @scpi(":FUNCtion:IMPedance[:TYPE]")
    def _set_function(self, word: str) -> None:
        self._function = choice(word, *_FUNCTIONS)

    @scpi(":FUNCtion:IMPedance[:TYPE]?")
    def _get_function(self) -> str:
        return self._function

    @scpi(":APERture")
    def _set_aperture(self, word: str, averages: str = "1") -> None:
        self._averages = integer(averages, 1, 256)
        self._aperture = choice(word, "SHORt", "MEDium", "LONG")

    @scpi(":APERture?")
    def _get_aperture(self) -> str:
        return f"{self._aperture},{self._averages:+d}"

    @scpi(":AMPLitude:<name:ALC>", ":FUNCtion:IMPedance:RANGe:<name:AUTO>")
    @scpi(":INITiate:<name:CONTinuous>")
    def _set_switch(self, state: str, *, name: str) -> None:
        self._switches[name] = boolean(state)

    @scpi(":AMPLitude:<name:ALC>?", ":FUNCtion:IMPedance:RANGe:<name:AUTO>?")
    @scpi(":INITiate:<name:CONTinuous>?")
    def _get_switch(self, *, name: str) -> str:
        return f"{self._switches[name]:d}"

    @scpi(":FORMat[:DATA]")
    def _set_format(self, word: str) -> None:
        choice(word, "ASCii")

    @scpi(":DISPlay:PAGE")
    def _set_page(self, word: str) -> None:
        self._page = choice(word, "MEASurement", "LIST")

    @scpi(":COMParator[:STATe]")
    def _set_comparator(self, state: str) -> None:
        self._compares = boolean(state)

    @scpi(":CORRection:<name:OPEN|SHORt|LOAD>:STATe")
    def _set_correction(self, state: str, *, name: str) -> None:
        self._corrections[name] = boolean(state)

    @scpi(":CORRection:<name:OPEN|SHORt|LOAD>:STATe?")
    def _get_correction(self, *, name: str) -> str:
        return f"{self._corrections[name]:d}"

    @scpi(":CORRection:LENGth")
    def _set_cable(self, text: str) -> None:
        self._cable = round(self._number(text, 0, 4))

    @scpi(":CORRection:LENGth?")
    def _get_cable(self) -> str:
        return f"{self._cable:+d}"

    # Readings

    @scpi(":TRIGger:SOURce")
    def _set_trigger(self, word: str) -> None:
        self._trigger = choice(word, "INTernal", "EXTernal", "BUS", "HOLD")

    @scpi(":TRIGger:SOURce?")
    def _get_trigger(self) -> str:
        return self._trigger

    @scpi(":TRIGger:DELay")
    def _set_delay(self, text: str) -> None:
        self._delay = self._number(text, 0, 60)

    @scpi(":ABORt")
    def _abort(self) -> None:
        self._status.abort()

    @scpi(":TRIGger[:IMMediate]")
    def _start(self) -> None:
        self._status.abort()
        self._status.begin(self.circuit.scheduler.start(self._measure()))

    @scpi("*TRG")
    def _start_and_fetch(self) -> Slow:
        if self._trigger != "BUS":
            raise Rejected(-211, "Trigger ignored")
        self._start()
        return (yield from self._fetch())

    @scpi(":FETCh[:IMPedance][:FORMatted]?")
    def _fetch(self) -> Slow:
        if self._trigger == "INT":
            self._start()
        yield from self._status.wait()
        reading = self._reading
        if not self.profile.repeats_reading:
            self._reading = None
            if reading is None:
                raise Rejected(-230)
        if reading is None or self._page == "LIST":  # whose list is empty
            reading = _NO_VALUE, _NO_VALUE, -1
        fourth = ",+0" * (self._compares or self._page == "LIST")
        return f"{self._real(reading[0])},{self._real(reading[1])},{reading[2]:+d}{fourth}"

    def _measure(self) -> Activity:
        usual = _SECONDS_4284A[self._aperture]
        each = float(np.interp(math.log10(self._hertz), (2, 3, 4), usual))
        if not self._is_4284a:  # taken to be slower at low frequencies by as much as the 4284A
            each += _SECONDS_E4980[self._aperture] - usual[-1]
        yield self._delay + each * self._averages
        try:
            self._reading = self._read(each * self._averages)
        except NoData:
            self._reading = _NO_VALUE, _NO_VALUE, -1

    def _read(self, seconds: float) -> tuple[float, float, int]:
        omega = 2 * math.pi * self._hertz
        strays = Strays() if self._corrections["OPEN"] else None
        seen = seen_admittance(self.circuit, self._high, self._low, self._hertz, strays)
        amps, status = abs(self.circuit.state(self._high).amps), 0
        if amps > (0.1 if self._is_powered else 0.02) / 2:
            status = 3
        elif amps > 20e-6 and abs(seen) < 1 / 30e3:  # more than the two highest ranges stand
            status = 1
        status = status if self.forced_status is None else self.forced_status
        if self.circuit.noisy:
            spread = math.hypot(_NOISE_SIEMENS, omega * _NOISE_FARADS, _RELATIVE_NOISE * abs(seen))
            spread *= 0.05 / max(self.signal or 0.05, 1e-3) * math.sqrt(0.02 / seconds)
            seen += spread * complex(*self.circuit.rng.standard_normal(2))
        try:
            first, second = _FUNCTIONS[self._function](seen, omega)
        except ZeroDivisionError:
            status = 1
        return (first, second, status) if status in (0, 3, 4) else (_NO_VALUE, _NO_VALUE, status)
