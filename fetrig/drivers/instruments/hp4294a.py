"""The HP 4294A impedance analyzer, as a capacitance meter with a bias source."""

import cmath
import math
import re
from collections.abc import Iterator, Mapping, Sequence

from fetrig.data.errors import InputError
from fetrig.data.sweep import Flag
from fetrig.data.units import format_quantity
from fetrig.drivers.bus.link import InstrumentError, Link
from fetrig.drivers.instruments import scpi
from fetrig.drivers.instruments.bridge_limits import (
    CHANNELS,
    GENTLE_SIGNAL,
    LINE_CYCLE,
    BridgeLimits,
)
from fetrig.drivers.roles import AcSignal, Admittance, ChannelKind, OutOfRange, ReadBack, Wait

_LIMITS = BridgeLimits(40.0, 110e6, largest_signal=1.0, largest_bias=40.0)
_MOST_POINTS = 801
_LONGEST_DELAY = 30.0
_POINT_SECONDS = (0.003, 0.008, 0.02, 0.06, 0.2)
"""At BWFACT 1 to 5. Estimates, which choose a setting and pace the polling."""
_MOST_REPEATS = 256
_CORRECTIONS = {"open": "COMSTA?", "short": "COMSTB?", "load": "COMSTC?"}
_OVERLOAD = "137 "
_SWEEP_DONE = 4
_LONGEST_POLL = 0.25
_WATCH_SECONDS = 1.0
"""How long to look for movement in a bias sweep that an earlier program left behind."""
_WORD = re.compile(r"[A-Z][A-Z0-9]*")

_Point = tuple[float, complex]
"""The swept quantity, and the impedance measured there."""


class HP4294A:
    """A `CapacitanceMeter`. It never presets, so the adapter and the compensation stay as found.

    The instrument has no single reading, and no way to set one level of a bias sweep. So a
    reading is a two-point sweep over a negligible span of frequency, at the fixed bias. Data are
    read as impedances, which trace arithmetic left on at the front panel cannot alter.
    """

    simulator = "fetrig.sims.instruments.hp4294a:Simulated4294A"
    hint = "Over LAN the resource is TCPIP0::<address>::5025::SOCKET, not ::INSTR."

    def __init__(self, link: Link, model: str = "hp-4294a") -> None:
        self._link = link
        self._signal: AcSignal | None = None
        self._forget()

    def _forget(self) -> None:
        self._in_control = self._bias_is_fixed = self._signal_is_set = self._spot_is_set = False
        self._on = self._went_off = self._overloaded = False
        self._level: float | None = None
        self._deferred: list[str] = []

    @classmethod
    def channels(cls, model: str) -> Mapping[str, ChannelKind]:
        return CHANNELS

    def connect(self) -> Mapping[str, object]:
        link = self._link
        self._forget()
        identity = scpi.open_and_identify(link, "4294A", "an HP 4294A")
        self._errors()
        corrections = self.own_corrections()
        found = {"identity": identity, "adapter": self._word("E4TP?"), "compensation": corrections}
        if corrections and self._word("CALP?") == "USER":
            found["notice"] = (
                f"{link.name}: its own compensation was measured at user points, and may not hold "
                "at other frequencies; switch it off, or measure it again at fixed points"
            )
        return found

    def close(self) -> None:
        self._link.close()

    def require_output(self, channel: str, volts: float, compliance: float) -> None:
        _LIMITS.require_bias(self._link.name, channel, volts)

    def resolution(self, channel: str, volts: float) -> float:
        return 1e-3

    def take_control(self) -> None:
        self._forget()
        self._link.write("FORM4")
        self._on = self._is_on()
        found = self._follow_bias_sweep() if self._on else None
        # Going over to the fixed bias first leaves no moment at which the level is unknown.
        self._link.write("HOLD" if found is None else f"DCV {found:.3f};SWPP FREQ;HOLD")
        self._link.write(f"POWMOD VOLT;POWE {GENTLE_SIGNAL:g}")
        self._level = self.present_level("high")
        self._errors()
        self._in_control = True

    def present_level(self, channel: str) -> float | None:
        self.require_output(channel, 0.0, math.inf)
        if channel == "low" or not self._is_on():
            return 0.0
        if self._word("SWPP?") == "DCB" or not self._word("DCMOD?").endswith("VOLT"):
            return None
        return scpi.ask_confirmed(self._link, "DCV?")

    def read_output(self, channel: str, *, was_measured: bool = False) -> ReadBack:
        if channel == "high" and self._on and not self._is_on():
            self._on, self._went_off = False, True
            self._check("the bias")
        # An overload may have switched it off, and then it must stay off.
        return "off" if channel == "high" and self._went_off and not self._overloaded else None

    def force(self, channel: str, volts: float, compliance: float) -> None:
        self.require_output(channel, volts, compliance)
        if channel == "low":
            return
        if not self._in_control:
            self.take_control()
        volts = round(volts, 3) + 0.0
        retreating = self._on and (self._level is None or abs(volts) <= abs(self._level))
        # The level is confirmed before anything can put it on the device.
        self._set(DCV=volts)
        self._level = volts
        self._use_fixed_bias()
        if not self._on:
            self._set(DCRNG="M1")
            self._switch_on()
        self._require_on()
        # A shorted gate must not stop the way down. The next reading reports it instead.
        self._check(f"a bias of {volts:g} V", defer_faults=retreating)

    def release(self, channel: str) -> None:
        self.require_output(channel, 0.0, math.inf)
        if channel == "high":
            self._switch_off()
            self._errors()
            self._deferred = []

    def require_signal(self, signal: AcSignal) -> None:
        _LIMITS.require_signal(self._link.name, signal)

    def set_signal(self, signal: AcSignal) -> AcSignal:
        self.require_signal(signal)
        bandwidth, repeats = _nearest_speed(signal.plc)
        plc = _POINT_SECONDS[bandwidth - 1] * repeats / LINE_CYCLE
        self._signal = AcSignal(round(signal.hertz, 3), round(signal.volts, 3), plc)
        self._signal_is_set = self._spot_is_set = False
        return self._send_signal()

    def own_corrections(self) -> list[str]:
        return [name for name, query in _CORRECTIONS.items() if scpi.ask_integer(self._link, query)]

    def measure_admittance(self, wait: Wait) -> Admittance:
        signal = self._send_signal()
        if not self._spot_is_set:
            self._set_up_spot(signal.hertz)
        self._sweep(2 * signal.plc * LINE_CYCLE, wait)
        first, second = (_admittance(z, signal.hertz) for z in self._impedances(2))
        return Admittance(
            (first.farads + second.farads) / 2,
            (first.siemens + second.siemens) / 2,
            first.flag | second.flag,
        )

    def require_bias_sweep(self, values: Sequence[float], *, hold: float, delay: float) -> None:
        what = f"{self._link.name}: its own sweep"
        if not 2 <= len(values) <= _MOST_POINTS:
            raise OutOfRange("values", f"{what} has 2 to {_MOST_POINTS} points, not {len(values)}")
        for volts in values:
            self.require_output("high", volts, math.inf)
        step = (values[-1] - values[0]) / (len(values) - 1)
        if any(abs(volts - values[0] - n * step) > 1e-6 for n, volts in enumerate(values)):
            raise OutOfRange("values", f"{what} goes one way in even steps")
        if round(abs(step), 6) < 1e-3:
            raise OutOfRange(
                "values", f"{what} steps by 1 mV or more, not {format_quantity(abs(step), 'V')}"
            )
        if not (0 <= hold <= _LONGEST_DELAY and 0 <= delay <= _LONGEST_DELAY):
            raise OutOfRange(
                "delay" if 0 <= hold <= _LONGEST_DELAY else "hold",
                f"{what} waits up to 30 s; found hold {hold:g} s, delay {delay:g} s",
            )

    def run_bias_sweep(
        self, values: Sequence[float], wait: Wait, *, hold: float, delay: float
    ) -> Iterator[tuple[float, Admittance]]:
        self.require_bias_sweep(values, hold=hold, delay=delay)
        return self._bias_sweep(values, wait, hold, delay)

    # Bias

    def _is_on(self) -> bool:
        return bool(scpi.ask_integer(self._link, "DCO?"))

    def _require_on(self) -> None:
        self._on = self._is_on()
        if not self._on:
            self._went_off = True
            self._check("the bias")
            raise _MeterFault(f"{self._link.name}: its bias has gone off")

    def _switch_on(self) -> None:
        self._set(DCO=True)
        self._on, self._went_off = True, False

    def _switch_off(self) -> None:
        self._link.write("HOLD;DCO OFF")
        self._read_back({"DCO": False})
        self._on, self._level = False, 0.0

    def _use_fixed_bias(self) -> None:
        if self._level is None:
            raise InstrumentError(
                f"{self._link.name}: its bias was left on at an unknown level; switch it off first"
            )
        if not self._bias_is_fixed:
            self._set(SWPP="FREQ", DCMOD="VOLT")
            self._bias_is_fixed = True

    def _follow_bias_sweep(self) -> float | None:
        """The level that a running bias sweep has reached, told from where its data change."""
        if self._word("SWPP?") != "DCB" or not self._word("DCMOD?").endswith("VOLT"):
            return None
        clock, falling = self._link.clock, self._word("SWED?") == "DOWN"
        axis = scpi.ask_numbers(self._link, "OUTPSWPRM?")
        deadline = clock.now() + _WATCH_SECONDS
        before = self._points(axis, falling)
        while clock.now() < deadline:
            after = self._points(axis, falling)
            fresh = [new != old and new[1] != 0 for new, old in zip(after, before, strict=True)]
            for index in range(1, len(after)):
                if fresh[index - 1] and not fresh[index]:
                    return after[index][0]
            before = after
            clock.sleep(0.005)
        return None

    # Sweeps

    def _send_signal(self) -> AcSignal:
        """Make the meter's signal the one last set, which a reconnection leaves in doubt."""
        signal = self._signal
        if signal is None:
            raise InputError(f"{self._link.name}: set a test signal before measuring")
        if not self._in_control:
            self.take_control()
        if not self._signal_is_set:
            bandwidth, repeats = _nearest_speed(signal.plc)
            self._use_fixed_bias()
            self._set(POWMOD="VOLT", POWE=signal.volts, CWFREQ=signal.hertz, MEAS="CPG")
            self._set(BWFACT=bandwidth, PAVER=repeats > 1, PAVERFACT=repeats, AVER=False)
            self._set(TRGS="INT", SWPT="LIN", DCRNG="M1", ESNB=1)
            self._check("the test signal")
            self._signal_is_set = True
        return signal

    def _set_up_spot(self, hertz: float) -> None:
        self._use_fixed_bias()
        # A span of one part in a million, since nothing confirms that zero is allowed.
        span = max(round(hertz * 1e-6, 3), 1e-3)
        start = min(hertz, _LIMITS.highest_hertz - span)
        self._set_limits(start, start + span)
        self._set(POIN=2, SWED="UP", PDELT=0.0, SDELT=0.0)
        self._spot_is_set = True

    def _set_limits(self, start: float, stop: float) -> None:
        """In the order that never puts the start above the stop."""
        if start < scpi.ask_number(self._link, "STOP?"):
            self._set(STAR=start, STOP=stop)
        else:
            self._set(STOP=stop, STAR=start)

    def _set_up_bias_sweep(self, values: Sequence[float], hold: float, delay: float) -> list[float]:
        """Returns the levels in the order of the instrument's arrays."""
        self._switch_off()
        self._bias_is_fixed = self._spot_is_set = False
        self._set(DCV=0.0, SWPP="DCB", SWPT="LIN")
        self._set_limits(round(min(values), 3), round(max(values), 3))
        direction = "DOWN" if values[-1] < values[0] else "UP"
        self._set(POIN=len(values), SWED=direction, PDELT=round(delay, 3), SDELT=round(hold, 3))
        self._check("the bias sweep")
        return self._axis(values)

    def _axis(self, values: Sequence[float]) -> list[float]:
        axis = scpi.ask_numbers(self._link, "OUTPSWPRM?")
        pairs = zip(sorted(axis), sorted(values), strict=False)
        if len(axis) != len(values) or any(abs(found - asked) > 1.1e-3 for found, asked in pairs):
            raise self._link.garbled("OUTPSWPRM?", ",".join(f"{volts:g}" for volts in axis))
        return axis

    def _bias_sweep(
        self, values: Sequence[float], wait: Wait, hold: float, delay: float
    ) -> Iterator[tuple[float, Admittance]]:
        signal, falling = self._send_signal(), values[-1] < values[0]
        before = self._points(self._set_up_bias_sweep(values, hold, delay), falling)
        ended_by: BaseException | None = None
        try:
            self._switch_on()
            self._sweep(hold + len(values) * (delay + signal.plc * LINE_CYCLE), wait)
            self._require_on()
        except BaseException as error:
            if not self._link.is_open:
                raise
            ended_by = error
        self._switch_off()
        # A fault names no point, so it spoils them all.
        spoiled = bool(self._errors()) or isinstance(ended_by, _MeterFault)
        points = self._points(self._axis(values), falling)
        # If the sweep never began, the flag and the data are both those of the one before.
        if ended_by is not None and (points == before or not self._sweep_done()):
            points = _measured_so_far(before, points)
        for volts, impedance in points:
            reading = _admittance(impedance, signal.hertz)
            yield round(volts, 3), reading._replace(flag=Flag.INVALID) if spoiled else reading
        if ended_by is not None:
            raise ended_by

    def _sweep(self, expected: float, wait: Wait) -> None:
        """Run one sweep. Polling, unlike *OPC?, leaves the instrument free to hear HOLD."""
        link = self._link
        self._check("the measurement")  # *CLS may empty the error queue
        link.write("*CLS")
        if self._sweep_done():
            self._check("*CLS")
            raise link.garbled("*CLS", "the last sweep's end, still flagged")
        link.write("SING")
        waited = 0.0
        while waited < 10 * expected + 10:
            pause = min(max(expected - waited, waited / 20), _LONGEST_POLL)
            wait(pause)
            waited += pause
            done = self._sweep_done()
            self._check("the measurement")
            if done:
                return
        link.write("HOLD")
        raise _MeterFault(f"{link.name}: a sweep of about {expected:.3g} s never ended")

    def _sweep_done(self) -> bool:
        return bool(scpi.ask_integer(self._link, "*STB?") & _SWEEP_DONE)

    def _impedances(self, count: int) -> list[complex]:
        numbers = scpi.ask_numbers(self._link, "OUTPDATA?", takes=count * 0.005)
        if len(numbers) != 2 * count:
            raise self._link.garbled("OUTPDATA?", f"{len(numbers)} numbers for {count} points")
        return [complex(r, x) for r, x in zip(numbers[::2], numbers[1::2], strict=True)]

    def _points(self, axis: Sequence[float], falling: bool) -> list[_Point]:
        """In the order of time, whichever way the instrument stores a downward sweep."""
        points = zip(axis, self._impedances(len(axis)), strict=True)
        return sorted(points, key=lambda point: point[0], reverse=falling)

    # Settings and errors

    def _word(self, query: str) -> str:
        return self._link.ask(query, _WORD)[0]

    def _set(self, **settings: str | float) -> None:
        """Send settings in order, and read each back: one out of range is clamped in silence."""
        self._link.write(";".join(f"{name} {_spelled(value)}" for name, value in settings.items()))
        self._read_back(settings)

    def _read_back(self, settings: Mapping[str, str | float]) -> None:
        for name, wanted in settings.items():
            found: str | float
            if isinstance(wanted, str):
                found = reply = self._word(f"{name}?")
                taken = found == wanted
            else:
                reply = self._link.ask(f"{name}?", scpi.NUMBER)[0]
                found = float(reply)
                taken = math.isclose(found, wanted, rel_tol=2e-6, abs_tol=5e-4)
            if not taken:
                self._in_control = False
                scpi.confirm(self._link, f"{name}?", reply)
                command = f"{name} {_spelled(wanted)}"
                self._check(command)
                raise _MeterFault(
                    f"{self._link.name} did not take {command}: it reads back {_spelled(found)}"
                )

    def _errors(self) -> list[str]:
        return scpi.read_errors(self._link, "OUTPERRO?")

    def _check(self, doing: str, *, defer_faults: bool = False) -> None:
        """Raise for any queued error. Refusals have negative numbers, and faults positive ones."""
        errors = list(dict.fromkeys(self._deferred + self._errors()))
        self._deferred = []
        self._overloaded |= any(error.startswith(_OVERLOAD) for error in errors)
        if defer_faults and not any(error.startswith("-") for error in errors):
            self._deferred = errors
        elif any(error.startswith(_OVERLOAD) for error in errors):
            raise _MeterFault(
                f"{self._link.name}: DC bias overload (error 137): over 1 mA flows, so the gate "
                "may be shorted or its oxide broken; check the probes and the cabling"
            )
        elif errors:
            raise _MeterFault(f"{self._link.name} refused {doing}: {'; '.join(errors)}")


class _MeterFault(InstrumentError):
    """This instrument's own, as against one that `wait` passes on from another."""


def _spelled(value: str | float) -> str:
    if isinstance(value, bool):
        return "ON" if value else "OFF"
    return value if isinstance(value, str) else f"{value + 0.0:.12g}"


def _nearest_speed(plc: float) -> tuple[int, int]:
    """BWFACT and the repeats of each point that come nearest to a time."""
    seconds = plc * LINE_CYCLE
    nearest = min(_POINT_SECONDS, key=lambda each: abs(math.log(each / seconds)))
    repeats = min(max(round(seconds / _POINT_SECONDS[-1]), 1), _MOST_REPEATS)
    return _POINT_SECONDS.index(nearest) + 1, repeats


def _admittance(impedance: complex, hertz: float) -> Admittance:
    if not impedance or not cmath.isfinite(impedance):
        return Admittance(math.nan, math.nan, Flag.INVALID)
    admittance = 1 / impedance
    return Admittance(admittance.imag / (2 * math.pi * hertz), admittance.real)


def _measured_so_far(before: list[_Point], after: list[_Point]) -> list[_Point]:
    """The points of an unfinished sweep. The others are as before, or blank like its last."""
    blank = after[-1][1] if after[-1] != before[-1] else 0j
    pairs = enumerate(zip(before, after, strict=True))
    return after[: next(n for n, (old, new) in pairs if new == old or new[1] in (blank, 0j))]
