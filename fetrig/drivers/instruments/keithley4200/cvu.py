"""The 4210-CVU or 4215-CVU. It reads no setting back, not even its bias."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal, get_args

from fetrig.data.errors import InputError
from fetrig.data.sweep import Flag
from fetrig.data.units import format_quantity
from fetrig.drivers.bus.link import InstrumentError
from fetrig.drivers.instruments.keithley4200.kxci import USUAL_SECONDS, Kxci, as_linear, number
from fetrig.drivers.instruments.keithley4200.own_test import MOST_POINTS, OwnTest, run_test
from fetrig.drivers.instruments.keithley4200.readings import fetch_all, parse_number, parse_pair
from fetrig.drivers.instruments.scpi import may_be_cut
from fetrig.drivers.roles import AcSignal, Admittance, OutOfRange, Wait

CvuModel = Literal["4210", "4215"]
Correction = Literal["open", "short", "load"]

ABORT = ":CVU:TEST:ABORT"
_MOST_VOLTS = 30.0
_MOST_SECONDS = 999.0
_MOST_AC_VOLTS = {"4210": 0.1, "4215": 1.0}
_CABLE_METRES = (0.0, 1.5, 3.0)
# The bias is on the high terminal, and the low one is at 0 V.
_BIAS_WIRING = (":CVU:DCV:OFFSET 0", ":CVU:CONFIG:DCVHI 1")


class Cvu:
    def __init__(
        self, kxci: Kxci, model: CvuModel, corrections: Sequence[Correction], cable: float | None
    ) -> None:
        self._label = f"{kxci.link.name}'s {model}-CVU"
        if cable is not None and cable not in _CABLE_METRES:
            raise InputError(f"{kxci.link.name}: cvu_cable is 0, 1.5 or 3 metres, not {cable:g}")
        self.corrections: list[str] = [c for c in get_args(Correction) if c in corrections]
        self._kxci = kxci
        self._model = model
        self._cable = cable
        self._signal: AcSignal | None = None
        self.forget()

    def forget(self) -> None:
        """Send every setting again, since something else may have changed it."""
        self.level: float | None = None
        self._on = self._signal_sent = False

    def require_bias(self, volts: float) -> None:
        if not abs(volts) <= _MOST_VOLTS:
            raise InputError(f"{self._label} reaches ±{_MOST_VOLTS:g} V, not {volts:g} V")

    def require_signal(self, signal: AcSignal) -> None:
        if not 1e3 <= signal.hertz <= 1e7:
            wanted = format_quantity(signal.hertz, "Hz")
            raise OutOfRange(
                "frequency", f"{self._label} measures from 1 kHz to 10 MHz, not at {wanted}"
            )
        most = _MOST_AC_VOLTS[self._model]
        if not 0.01 <= signal.volts <= most:
            raise OutOfRange(
                "amplitude",
                f"{self._label} takes a signal from 10 mV to {format_quantity(most, 'V')}, "
                f"not {format_quantity(signal.volts, 'V')}",
            )
        if not signal.plc > 0:
            raise InputError(f"{self._label} needs an integration time above 0, not {signal.plc:g}")

    def set_signal(self, signal: AcSignal) -> AcSignal:
        self.require_signal(signal)
        # The card rounds the frequency in silence, so it is sent one that it has.
        spacing = 1e3 if self._model == "4215" else 10.0 ** math.floor(math.log10(signal.hertz))
        hertz = round(signal.hertz / spacing) * spacing
        self._signal = AcSignal(hertz, signal.volts, min(max(signal.plc, 0.006), 10.0))
        self._signal_sent = False
        return self._send_signal()

    def force(self, volts: float) -> None:
        bias = f":CVU:DCV {number(volts)}"
        self.level = None
        if not self._on:
            # The level goes first: entering user mode may apply whichever one is stored.
            self._kxci.command(bias, *_BIAS_WIRING, ":CVU:MODE 0", bias, ":CVU:OUTPUT 1")
            self._on, self._signal_sent = True, False
        else:
            self._kxci.command(bias)
        self.level = volts

    def release(self) -> None:
        self.forget()
        zero = (":CVU:DCV 0", ":CVU:DCV:OFFSET 0")
        self._kxci.command(*zero, ":CVU:MODE 0", *zero, ":CVU:OUTPUT 0")
        self.level = 0.0

    def measure(self) -> Admittance:
        query, takes = ":CVU:MEASZ?", _allowance(self._send_signal())
        reply = self._kxci.ask(query, takes=takes)
        # Its format is not documented, so a reply is not refused for the lack of an exponent.
        if may_be_cut(reply.split(",")) and not reply.endswith(",0"):
            reply = self._kxci.ask(query, takes=takes)
        admittance = parse_pair(reply, ",")
        if admittance is None:
            raise self._kxci.link.garbled(query, reply)
        return admittance

    def run_sweep(
        self, values: Sequence[float], wait: Wait, *, hold: float, delay: float
    ) -> Iterator[tuple[float, Admittance]]:
        self.require_sweep(values, hold, delay)
        yield from run_test(
            self._kxci,
            self._prepare_sweep(values, hold, delay),
            wait,
            fetch=lambda finished: self._fetch(values) if finished else self._salvage(values),
            switch_off=lambda finished: self.release(),
        )

    def _send_signal(self) -> AcSignal:
        signal = self._signal
        if signal is None:
            raise InputError(f"{self._label} needs a frequency and an amplitude before it measures")
        if not self._signal_sent:
            corrections = ",".join(str(int(c in self.corrections)) for c in get_args(Correction))
            self._kxci.command(
                ":CVU:MODEL 2",  # Cp and Gp
                ":CVU:ACZ:RANGE 0",
                f":CVU:SPEED 3,1,1,{number(signal.plc)}",
                f":CVU:ACV {number(signal.volts)}",
                f":CVU:FREQ {signal.hertz:.0f}",
                *([] if self._cable is None else [f":CVU:LENGTH {self._cable:g}"]),
                f":CVU:CORRECT {corrections}",
            )
            self._signal_sent = True
        return signal

    def require_sweep(self, values: Sequence[float], hold: float, delay: float) -> None:
        if not 1 <= len(values) <= MOST_POINTS:
            raise OutOfRange(
                "values", f"{self._label} sweeps 1 to {MOST_POINTS} points, not {len(values)}"
            )
        for volts in values:
            self.require_bias(volts)
        if not (0 <= hold <= _MOST_SECONDS and 0 <= delay <= _MOST_SECONDS):
            raise OutOfRange(
                "delay" if 0 <= hold <= _MOST_SECONDS else "hold",
                f"{self._label} takes a hold and a delay of up to {_MOST_SECONDS:g} s, "
                f"not {hold:g} s and {delay:g} s",
            )

    def _prepare_sweep(self, values: Sequence[float], hold: float, delay: float) -> OwnTest:
        self.forget()
        self._kxci.command(":CVU:MODE 1")
        signal = self._send_signal()
        linear = as_linear(values)
        levels = f"DCV {linear}" if linear else f"LISTDCV {','.join(map(number, values))}"
        self._kxci.command(
            *_BIAS_WIRING,
            f":CVU:SWEEP:{levels}",
            f":CVU:SOAK:DCV {number(values[0])}",
            f":CVU:DELAY:STEP {number(hold)}",
            f":CVU:DELAY:SWEEP {number(delay)}",
            ":CVU:STANDBY 1",
        )
        waits = hold + len(values) * delay
        return OwnTest(":CVU:TEST:RUN", ABORT, waits, waits + len(values) * _allowance(signal))

    def _buffer(self, least: int = 0) -> tuple[list[float], list[Admittance]]:
        return (
            fetch_all(self._kxci, ":CVU:DATA:VOLT?", parse_number, least),
            fetch_all(self._kxci, ":CVU:DATA:Z?", lambda pair: parse_pair(pair, ";"), least),
        )

    def _fetch(self, values: Sequence[float]) -> list[tuple[float, Admittance]]:
        levels, readings = self._buffer(len(values))
        if not len(levels) == len(readings) == len(values) or not all(map(_same, levels, values)):
            raise InstrumentError(
                f"{self._label} returned {len(readings)} points that are not the {len(values)} "
                f"from {values[0]:g} V to {values[-1]:g} V which it was asked for"
            )
        return list(zip(levels, readings, strict=True))

    def _salvage(self, values: Sequence[float]) -> list[tuple[float, Admittance]]:
        """The manual says that an abort may spoil the data, so what is left of it is flagged."""
        points = []
        for volts, level, reading in zip(values, *self._buffer(), strict=False):
            if not _same(level, volts) or reading.farads == reading.siemens == 0:
                break
            points.append((level, reading._replace(flag=reading.flag | Flag.INVALID)))
        return points


def _same(reported: float, planned: float) -> bool:
    return abs(reported - planned) <= 1e-3  # the card may round a level


def _allowance(signal: AcSignal) -> float:
    """The most seconds that a reading should take, autoranging included."""
    return USUAL_SECONDS * max(1.0, signal.plc)
