"""The SMUs of a Keysight B1500A: spot readings and the linear staircase, in the text formats."""

from collections import deque
from collections.abc import Generator

from fetrig.sims.circuit import Circuit, Current, Voltage
from fetrig.sims.devices.model import NoData
from fetrig.sims.instruments.b1500.hardware import (
    ERRORS,
    HIGH_VOLTAGE,
    MODULES,
    Profile,
    Refused,
    Smu,
    corner_of,
    current_codes,
)
from fetrig.sims.instruments.base import Bus, Commands, SimulatedInstrument, Slow, command
from fetrig.sims.instruments.smu import LINE_CYCLE, auto_range, with_noise
from fetrig.sims.scheduler import Activity, Task

_STATUS_SUMS = {"V": 1, "T": 4, "C": 8}
_ARGUMENTS = r" *(?P<text>[-+.\dE, ]*)"


class SimulatedB1500(SimulatedInstrument):
    """Its ports "SMU1", "SMU2", ... are the SMUs from the lowest slot up."""

    longest_message = 256

    def __init__(
        self, circuit: Circuit, name: str, bus: Bus, profile: Profile | None = None
    ) -> None:
        super().__init__(circuit, name, bus)
        self.profile = profile = profile or Profile()
        self._interlock_closed = profile.interlock_closed
        self._units = [*profile.slots, *["0"] * 10][:10]
        smus = [(slot, unit) for slot, unit in enumerate(self._units, 1) if unit[:4] == "B151"]
        self._smus = {
            slot: Smu(slot, f"{name}.SMU{n}", MODULES[unit])
            for n, (slot, unit) in enumerate(smus, 1)
            if unit in MODULES
        }
        self._errors: deque[int] = deque(maxlen=30)
        self._sweep: Task | None = None
        self._commands = Commands(self)
        self._reset()

    def open_interlock(self) -> None:
        self._interlock_closed = False
        if any(smu.is_at_high_voltage for smu in self._smus.values()):
            self._reset()
            self._errors.append(310)

    def device_clear(self) -> None:
        super().device_clear()
        self._reset()

    def receive(self, data: bytes) -> None:
        if data.strip().upper() == b"AB":  # it does not wait its turn
            self.circuit.scheduler.catch_up()
            self._abort()
        super().receive(data)

    def respond(self, message: str) -> Generator[float | Task, None, bytes]:
        if self._sweep and self._sweep.running and self.profile.sweep_holds_replies:
            yield self._sweep
        reply = ""
        try:
            for text in filter(None, map(str.strip, message.split(";"))):
                answer = yield from self._commands.run(text, self._unknown)
                reply += answer if isinstance(answer, str) else ""
        except Refused as refusal:
            self._errors.append(refusal.args[0])
        return reply.encode()

    def refuse(self, message: str) -> bytes:
        self._errors.append(120)
        return b""

    def _unknown(self, text: str) -> None:
        raise Refused(100)

    def _smu(self, slot: float, *, on: bool = False) -> Smu:
        if slot not in self._smus:
            raise Refused(153)
        smu = self._smus[int(slot)]
        if on and smu.source is None:
            raise Refused(200)
        return smu

    def _listed(self, text: str) -> list[Smu]:
        return [self._smu(slot) for slot in _numbers(text, 0, 10)] or list(self._smus.values())

    # The mainframe

    @command(r"\*RST")
    def _reset(self) -> None:
        self._abort()
        for smu in self._smus.values():
            self._switch_off(smu)
            smu.converter = 0
        self._format, self._with_source = 1, False
        self._plc = [0.004, 0.1]
        self._mode, self._measured = 0.0, list[Smu]()
        self._staircase: tuple[Smu, int, list[Voltage]] | None = None
        self._hold = self._delay = 0.0
        self._stays_at_stop = False

    @command(r"\*IDN\?")
    def _identity(self) -> str:
        return "Agilent Technologies,B1500A,0,A.06.02.2023.0401\r\n"

    @command(r"UNT\? *0?")
    def _modules(self) -> str:
        return ";".join(f"{unit},0" for unit in self._units) + "\r\n"

    @command(r"ERRX\?")
    def _next_error(self) -> str:
        if not self._errors:
            return '+0,"No Error."\r\n'
        code = self._errors.popleft()
        return f'{code},"{ERRORS[code]}"\r\n'

    @command(r"\*OPC\?")
    def _complete(self) -> Slow:
        if self._sweep is not None:
            yield self._sweep
        return "1\r\n"

    @command("BC")
    def _clear_replies(self) -> None:
        self.output.clear()

    @command("FMT" + _ARGUMENTS)
    def _set_format(self, text: str) -> None:
        number, with_source, *_ = *_numbers(text, 1, 2), 0
        if number not in (1, 2, 5, 11, 21):
            raise Refused(120)
        self._format, self._with_source = int(number), bool(with_source)
        self.output.clear()

    @command(r"(?:TSR|(?:AZ|FL|CM|CMM) *[01\d, ]+)")
    def _without_effect(self) -> None:
        pass

    @command(r"LOP\?")
    def _states(self) -> str:
        codes = [0] * 10
        for smu in self._smus.values():
            if smu.source is not None:
                kind = 1 if isinstance(smu.source, Voltage) else 2 + (smu.source.amps < 0)
                codes[smu.slot - 1] = kind + 10 * self.circuit.state(smu.port).in_compliance
        return "LOP" + ",".join(f"{code:02d}" for code in codes) + "\r\n"

    @command(r"\*LRN\?" + _ARGUMENTS)
    def _learn(self, text: str) -> str:
        (slot,) = _numbers(text, 1, 1)
        if not slot:
            on = ",".join(str(smu.slot) for smu in self._smus.values() if smu.source)
            return f"CN{on}\r\n" if on else "CL\r\n"
        smu = self._smu(slot)
        if smu.source is None:
            return f"CL{smu.slot}\r\n"
        x = "V" if isinstance(smu.source, Voltage) else "I"
        return f"D{x}{smu.slot},{smu.code},{smu.source[0]:+.6E},{smu.source[1]:+.6E}\r\n"

    # Sources

    @command("CN" + _ARGUMENTS)
    def _connect(self, text: str) -> None:
        for smu in self._listed(text):
            if smu.source is None or self.profile.repeated_cn_zeroes:
                self._apply(smu, Voltage(0.0, 1e-4), 200)

    @command("CL" + _ARGUMENTS)
    def _disconnect(self, text: str) -> None:
        if text.strip() and any(smu.is_at_high_voltage for smu in self._listed(text)):
            raise Refused(204)
        for smu in self._listed(text):
            self._switch_off(smu)

    @command("DZ" + _ARGUMENTS)
    def _zero(self, text: str) -> None:
        for smu in self._listed(text):
            if smu.source is not None:
                self._apply(smu, Voltage(0.0, 1e-4), smu.span)

    @command("D(?P<x>[VI])" + _ARGUMENTS)
    def _force(self, x: str, text: str) -> None:
        slot, code, level, *rest = _numbers(text, 3, 6)
        smu, kind = self._smu(slot, on=True), Voltage if x.upper() == "V" else Current
        if not rest and not isinstance(smu.source, kind):
            raise Refused(212)
        assert smu.source is not None
        source = kind(level, abs(rest[0]) if rest else smu.source.compliance)
        self._vet(smu, source, code)
        self._apply(smu, source, int(code))

    def _vet(self, smu: Smu, source: Voltage | Current, code: float) -> None:
        volts, amps = corner_of(source)
        corners, is_voltage = smu.module.corners, isinstance(source, Voltage)
        if code and code not in (smu.module.range_codes if is_voltage else current_codes(smu)):
            raise Refused(124)
        if abs(source[0]) > max(corner[not is_voltage] for corner in corners):
            raise Refused(120)
        span = max(volts, code / 10 * is_voltage)
        if not source.compliance or not any(span <= v and amps <= a for v, a in corners):
            raise Refused(212)
        if volts > HIGH_VOLTAGE and not self._interlock_closed:
            raise Refused(202)

    def _apply(self, smu: Smu, source: Voltage | Current, code: int) -> None:
        if isinstance(source, Voltage):
            least = max(code, abs(source.volts) * 10)
            span = next(top for top in smu.module.range_codes if top >= least)
            if span != smu.span and smu.source and self.profile.range_change_passes_zero:
                self.circuit.drive(smu.port, source._replace(volts=0.0))
            smu.span = span
        smu.source, smu.code = source, code
        self.circuit.drive(smu.port, source)

    def _switch_off(self, smu: Smu) -> None:
        smu.source, smu.meter_code = None, 0
        self.circuit.drive(smu.port, None)

    # Meters

    @command("RI" + _ARGUMENTS)
    def _set_range(self, text: str) -> None:
        slot, code = _numbers(text, 2, 2)
        self._smu(slot).meter_code = self._meter_code(self._smu(slot), code)

    @command("AAD" + _ARGUMENTS)
    def _choose_converter(self, text: str) -> None:
        slot, converter, *_ = *_numbers(text, 1, 2), 0
        self._smu(slot).converter = _whole(converter, 0, 1)

    @command("AIT" + _ARGUMENTS)
    def _set_time(self, text: str) -> None:
        converter, mode, count, *_ = *_numbers(text, 2, 3), 1
        most = 100 if _whole(mode, 0, 2) == 2 else 127 if converter else 1023
        self._plc[_whole(converter, 0, 1)] = _whole(count, 1, most) * (1 if mode == 2 else 0.004)

    @command("T(?P<x>[IV])" + _ARGUMENTS)
    def _spot(self, x: str, text: str) -> Slow:
        slot, *given = _numbers(text, 1, 2)
        smu, code = self._smu(slot, on=True), 0
        if x.upper() == "I":
            default = smu.meter_code * self.profile.ti_follows_ri
            code = self._meter_code(smu, given[0] if given else default)
        return self._joined([(yield from self._measure(smu, x.upper(), code))])

    def _meter_code(self, smu: Smu, code: float) -> int:
        is_above = isinstance(smu.source, Voltage) and 10 ** (abs(code) - 21) > smu.source[1] * 0.99
        is_refused = is_above and self.profile.range_above_compliance_is_refused
        if code and (abs(code) not in current_codes(smu) or is_refused):
            raise Refused(124)
        return int(code)

    def _measure(self, smu: Smu, x: str, code: int) -> Generator[float, None, str]:
        plc = self._plc[smu.converter]
        yield plc * LINE_CYCLE
        try:
            state = self.circuit.read(smu.port, plc * LINE_CYCLE)
        except NoData:
            raise Refused(120) from None
        status = "C" if state.in_compliance else "T" if state.other_in_compliance else "N"
        if x == "V":
            return self._element(status, smu, x, state.volts)
        lowest = 10.0 ** ((abs(code) or smu.module.lowest_code) - 20)
        if code < 0 and abs(state.amps) > 1.15 * lowest:
            return self._element("V", smu, x, 199.999e99)
        full_scale = lowest if code < 0 else auto_range(state.amps, lowest)
        return self._element(status, smu, x, with_noise(self.circuit, state.amps, full_scale, plc))

    def _element(self, status: str, smu: Smu, x: str, value: float) -> str:
        if self._format == 21:
            status = f"{_STATUS_SUMS.get(status, 0):03d}"
        digits = 7 if self._format > 10 else 6
        mantissa, power = f"{value if abs(value) > 1e-90 else 0.0:+.{digits - 1}E}".split("E")
        shift = int(power) % 3
        number = f"{float(mantissa) * 10**shift:+.{digits - 1 - shift}f}E{int(power) - shift:+03d}"
        return number if self._format == 2 else f"{status}{chr(64 + smu.slot)}{x}{number}"

    def _joined(self, elements: list[str]) -> str:
        return ",".join(elements) + ("," if self._format == 5 else "\r\n")

    # Its own measurements

    @command("MM" + _ARGUMENTS)
    def _set_mode(self, text: str) -> None:
        mode, *slots = _numbers(text, 2, 11)
        self._mode, self._measured = _whole(mode, 1, 2), [self._smu(slot) for slot in slots]

    @command("WV" + _ARGUMENTS)
    def _set_staircase(self, text: str) -> None:
        slot, mode, code, start, stop, points, limit = _numbers(text, 7, 7)
        smu, count = self._smu(slot), _whole(points, 1, 10001)
        if mode not in (1, 3):
            raise Refused(120)
        furthest = max(abs(start), abs(stop))
        self._vet(smu, Voltage(furthest, abs(limit)), code)
        levels = [start + (stop - start) * n / max(count - 1, 1) for n in range(count)]
        levels += levels[::-1] * (mode == 3)
        span = next(top for top in smu.module.range_codes if top >= max(code, furthest * 10))
        self._staircase = smu, span, [Voltage(level, abs(limit)) for level in levels]

    @command("WT" + _ARGUMENTS)
    def _set_waits(self, text: str) -> None:
        hold, delay, *_ = _numbers(text, 2, 5)
        if not (0 <= hold <= 655.35 and 0 <= delay <= 65.535):
            raise Refused(120)
        self._hold, self._delay = hold, delay

    @command("WM" + _ARGUMENTS)
    def _set_end(self, text: str) -> None:
        """The automatic abort is not simulated."""
        _, post, *_ = *_numbers(text, 1, 2), 1
        self._stays_at_stop = _whole(post, 1, 2) == 2

    @command("XE")
    def _execute(self) -> None:
        if not self._mode:
            raise Refused(214)
        staircase = self._staircase if self._mode == 2 else None
        if self._mode == 2 and staircase is None:
            raise Refused(220)
        for smu in [*self._measured, *(staircase[:1] if staircase else ())]:
            self._smu(smu.slot, on=True)
        self._abort()
        self._sweep = self.circuit.scheduler.start(self._run(staircase))

    @command("AB")
    def _abort(self) -> None:
        if self._sweep is not None:
            self._sweep.cancel()

    def _run(self, staircase: tuple[Smu, int, list[Voltage]] | None) -> Activity:
        elements: list[str] = []
        try:
            if staircase is None:
                yield from self._measure_all(elements)
            else:
                yield from self._climb(*staircase, elements)
        except Refused as refusal:
            self._errors.append(refusal.args[0])
        else:
            self.output.append(self._joined(elements).encode())

    def _climb(self, smu: Smu, span: int, steps: list[Voltage], elements: list[str]) -> Activity:
        end = steps[0]
        try:
            for count, step in enumerate(steps, 1):
                self._apply(smu, step, span)
                yield self._delay + self._hold * (count == 1)
                yield from self._measure_all(elements)
                if self._with_source:
                    elements.append(self._element("WE"[count == len(steps)], smu, "V", step.volts))
            end = steps[-1] if self._stays_at_stop else end
        finally:
            self._apply(smu, end, span)

    def _measure_all(self, elements: list[str]) -> Activity:
        for smu in self._measured:
            x = "V" if isinstance(smu.source, Current) else "I"
            elements.append((yield from self._measure(smu, x, smu.meter_code)))


def _numbers(text: str, least: int, most: int) -> list[float]:
    try:
        numbers = [float(field) for field in text.split(",")] if text.strip() else []
    except ValueError:
        raise Refused(120) from None
    if not least <= len(numbers) <= most:
        raise Refused(120)
    return numbers


def _whole(value: float, low: int, high: int) -> int:
    if not low <= value <= high or value % 1:
        raise Refused(120)
    return int(value)
