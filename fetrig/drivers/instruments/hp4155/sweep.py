"""The analyzer's own sweeps, through the SCPI :PAGE tree."""

import contextlib
import itertools
import math
from collections.abc import Iterator

from fetrig.data.errors import FetrigError
from fetrig.data.sweep import Flag
from fetrig.drivers.bus.link import InstrumentError
from fetrig.drivers.instruments import scpi
from fetrig.drivers.instruments.hp4155.flex import NO_VALUE, reading_of
from fetrig.drivers.instruments.hp4155.session import Session
from fetrig.drivers.instruments.hp4155.smus import Smus, number, resolution
from fetrig.drivers.instruments.hp4155.staircase import Staircase
from fetrig.drivers.roles import ChannelRefused, Integration, Reading, SweepPlan, SweptPoint, Wait

_COMPLETE, _ERRORS = 1, 4 | 8 | 16 | 32  # in *ESR?
_FLAGS = {
    128: Flag.COMPLIANCE,
    64: Flag.OTHER_COMPLIANCE,
    32: Flag.OSCILLATION,
    16: Flag.OVERFLOW,
    4 | 2 | 1: Flag.INVALID,
}
_SETUP_TIME = 2.0  # seconds, since the analyzer redraws its pages


class Pages:
    """The SCPI set-up pages. It remembers what it sent; make a new one if in doubt."""

    def __init__(self, session: Session, smus: Smus) -> None:
        self._session = session
        self._link = session.link
        self._smus = smus
        self._idle = False
        self._was_reset = False
        self._has_status_list = True
        self._sweeps = itertools.count(1)
        self._serial = 0

    def state(self) -> str:
        with self._session.explaining("to tell its state"):
            return self._link.query(":PAGE:SCON:STAT?").strip()

    def take_control(self) -> None:
        """The outputs drop to 0 V at once: neither a sweep nor standby can be ramped out of."""
        self._stop()
        scpi.read_errors(self._link)  # with nothing to stop, it may complain

    def present_level(self, smu: int) -> float | None:
        if self._idle:
            return 0.0
        if self.state() != "IDLE":
            return None
        # Standby may read as IDLE too, but only a marked channel holds a level in it.
        with contextlib.suppress(InstrumentError), self._session.explaining("to tell its state"):
            return None if scpi.ask_integer(self._link, f":PAGE:CHAN:SMU{smu}:STAN?") else 0.0
        return None

    def release(self, smu: int) -> None:
        """Idle is 0 V with the relays closed, which is as far off as SCPI goes."""
        if not self._idle:
            self.take_control()

    def run(self, plan: SweepPlan, stairs: Staircase, wait: Wait) -> Iterator[SweptPoint]:
        self._set_up(plan, stairs)
        try:
            self._start_and_wait(plan, wait)
        except BaseException:
            if self._link.is_open:
                self._link.drain()  # Ctrl-C may have come between a query and its reply
                self.take_control()
                yield from self._salvage(plan, stairs)
            raise
        self._idle = True
        points = self._read(plan, stairs)
        yield from points
        back_at_start = len(points) > stairs.points and points[-1].volts == points[0].volts
        if not (back_at_start if stairs.double else len(points) == stairs.points):
            raise InstrumentError(
                f"{self._link.name} ended its sweep after {len(points)} of "
                f"{len(plan.values)} points; was Stop pressed, or the interlock opened?"
            )

    def _stop(self) -> None:
        with self._session.explaining("to stop its sweep"):
            for _ in range(3):
                self._link.write(":PAGE:SCON:STOP")
                self._link.write(":PAGE:SCON:STAN OFF")
                if self._link.query(":PAGE:SCON:STAT?", takes=_SETUP_TIME).strip() == "IDLE":
                    self._idle = True
                    return
                self._link.clock.sleep(1.0)  # it may finish the reading in hand first
        raise InstrumentError(f"{self._link.name} does not stop; press Stop on its front panel")

    def _name(self, quantity: str, channel: str) -> str:
        """Each sweep has names of its own, so the data of the last can never pass for its own."""
        return f"{quantity}{self._smus.index(channel)}N{self._serial}"

    def _integrations(self, plan: SweepPlan) -> dict[str, Integration]:
        return {
            channel: self._smus.within_compliance(self._smus.nearest(wanted), _limit(plan, channel))
            for channel, wanted in plan.measured.items()
        }

    def _set_up(self, plan: SweepPlan, stairs: Staircase) -> None:
        self._serial = next(self._sweeps) % 1000
        if not self._idle:
            self.take_control()
        with self._session.explaining("the sweep's set-up"):
            if not self._was_reset:
                # Whatever else an earlier user set, such as a power compliance, must not apply.
                self._link.write("*RST")
                scpi.require_no_error(self._link, "a reset", takes=_SETUP_TIME)
                self._link.write(":CAL:AUTO OFF")
                scpi.read_errors(self._link)  # a sweep can do without it
                self._was_reset = True
            for command in (*self._sources(plan, stairs), *self._meters(plan)):
                self._link.write(command)
            try:
                scpi.require_no_error(self._link, "the sweep's set-up", takes=_SETUP_TIME)
            except InstrumentError:
                self._name_refusal(plan, stairs)
                raise

    def _name_refusal(self, plan: SweepPlan, stairs: Staircase) -> None:
        """Send a refused set-up again, a command at a time, and raise at the one to blame."""
        for command in (*self._sources(plan, stairs), *self._meters(plan)):
            self._link.write(command)
            try:
                scpi.require_no_error(self._link, repr(command), takes=_SETUP_TIME)
            except InstrumentError as error:
                for channel in (plan.swept, *plan.constants):
                    if channel in command.replace("VAR1", plan.swept):
                        raise ChannelRefused(channel, str(error)) from None
                raise

    def _sources(self, plan: SweepPlan, stairs: Staircase) -> Iterator[str]:
        yield ":PAGE:CHAN:MODE SWE"
        yield ":PAGE:CHAN:ALL:DIS"
        for channel in (plan.swept, *plan.constants):
            names = f"VNAM '{self._name('V', channel)}';INAM '{self._name('I', channel)}'"
            function = "VAR1" if channel == plan.swept else "CONS"
            yield f":PAGE:CHAN:{channel}:{names};MODE V;FUNC {function}"
        yield f":PAGE:MEAS:VAR1:MODE {'DOUB' if stairs.double else 'SING'};SPAC LIN"
        yield (
            f":PAGE:MEAS:VAR1:STAR {number(stairs.start)};STOP {number(stairs.stop)}"
            f";STEP {number(stairs.step)};COMP {number(plan.compliance)}"
        )
        for channel, level in plan.constants.items():
            yield f":PAGE:MEAS:CONS:{channel} {number(level.volts)}"
            yield f":PAGE:MEAS:CONS:{channel}:COMP {number(level.compliance)}"
        yield f":PAGE:MEAS:HTIM {number(plan.hold)};DEL {number(plan.delay)};SST OFF"

    def _meters(self, plan: SweepPlan) -> Iterator[str]:
        integrations = self._integrations(plan)
        plc = next(iter(integrations.values())).plc
        if plc < 1:
            yield f":PAGE:MEAS:MSET:ITIM:SHOR {number(plc / self._smus.line_frequency)}"
        elif plc > 1:
            yield f":PAGE:MEAS:MSET:ITIM:LONG {plc:.0f}"
        yield f":PAGE:MEAS:MSET:ITIM {'SHOR' if plc < 1 else 'MED' if plc == 1 else 'LONG'}"
        for channel, integration in integrations.items():
            yield f":PAGE:MEAS:MSET:{channel}:RANG:MODE {'FIX' if integration.fixed else 'LIM'}"
            yield f":PAGE:MEAS:MSET:{channel}:RANG {number(integration.range)}"
        names = [self._name("V", plan.swept), *(self._name("I", ch) for ch in plan.measured)]
        yield ":PAGE:DISP:MODE LIST"
        yield ":PAGE:DISP:LIST:DEL:ALL"
        yield ":PAGE:DISP:LIST " + ",".join(f"'{name}'" for name in names)
        yield ":FORM ASC"

    def _start_and_wait(self, plan: SweepPlan, wait: Wait) -> None:
        # Ranging and settling have no stated bound, hence the wide margin.
        point = plan.delay + sum(map(self._smus.longest_reading, self._integrations(plan).values()))
        longest = 30 + 2 * (plan.hold + len(plan.values) * (point + 1))
        self._idle = False
        for command in ("*CLS", ":PAGE:SCON:SING", "*OPC"):
            self._link.write(command)
        waited = 0.0  # not the clock's time, which also runs while this computer stalls
        while True:
            with self._session.explaining("the sweep"):
                events = scpi.ask_integer(self._link, "*ESR?", takes=_SETUP_TIME)
                if events & (_COMPLETE | _ERRORS):
                    scpi.require_no_error(self._link, "the sweep")
            if events & _COMPLETE:
                return
            if waited > longest:
                raise InstrumentError(
                    f"{self._link.name}: its sweep still runs after {waited:.0f} s"
                )
            pause = min(max(waited / 20, 0.05), 1.0)
            wait(pause)
            waited += pause

    def _salvage(self, plan: SweepPlan, stairs: Staircase) -> list[SweptPoint]:
        """The points of a sweep that was cut short. A failure here must not hide why it was."""
        with contextlib.suppress(FetrigError):
            if self._name("V", plan.swept) in self._link.query(":DATA:CAT?"):
                return self._read(plan, stairs)
        return []

    def _read(self, plan: SweepPlan, stairs: Staircase) -> list[SweptPoint]:
        volts = self._list(":DATA?", self._name("V", plan.swept), plan)
        volts = list(itertools.takewhile(lambda level: abs(level) < NO_VALUE, volts))
        currents = self._currents(plan)
        points = [
            SweptPoint(level, dict(zip(currents, readings, strict=True)), None)
            for level, *readings in zip(volts, *currents.values(), strict=False)
        ]
        while points and all(map(_is_padding, points[-1].currents.values())):
            points.pop()
        return self._as_planned(points, plan, stairs)

    def _as_planned(
        self, points: list[SweptPoint], plan: SweepPlan, stairs: Staircase
    ) -> list[SweptPoint]:
        """Check the levels. The turning point is given twice only if plan and analyzer agree."""
        n = stairs.points
        twice = len(points) > n and points[n].volts == points[n - 1].volts
        leg = [stairs.start + index * stairs.step for index in range(n)]
        levels = leg + leg[::-1][0 if twice else 1 :] if stairs.double else leg
        tolerance = resolution(max(map(abs, plan.values)))
        if len(points) > len(levels) or any(
            abs(point.volts - level) > tolerance
            for point, level in zip(points, levels, strict=False)
        ):
            raise InstrumentError(
                f"{self._link.name} swept {len(points)} points from {points[0].volts:g} V to "
                f"{points[-1].volts:g} V, which are not the {len(plan.values)} asked for"
            )
        return points[:n] + points[n + 1 :] if twice and len(plan.values) < 2 * n else points

    def _currents(self, plan: SweepPlan) -> dict[str, list[Reading]]:
        amps = {ch: self._list(":DATA?", self._name("I", ch), plan) for ch in plan.measured}
        flags = self._listed_flags(plan, amps) or self._inferred_flags(plan, amps)
        return {ch: list(map(reading_of, amps[ch], flags[ch])) for ch in amps}

    def _listed_flags(
        self, plan: SweepPlan, amps: dict[str, list[float]]
    ) -> dict[str, list[Flag]] | None:
        if not self._has_status_list:
            return None
        try:
            words = {ch: self._list(":DATA:STAT?", self._name("I", ch), plan) for ch in amps}
        except InstrumentError:
            self._has_status_list = False
            return None
        if any(len(words[channel]) != len(amps[channel]) for channel in amps):
            return None
        return {
            channel: [scpi.flags_of(word, _FLAGS) for word in statuses]
            for channel, statuses in words.items()
        }

    def _inferred_flags(
        self, plan: SweepPlan, amps: dict[str, list[float]]
    ) -> dict[str, list[Flag]]:
        """From the limits, and from the sweep's events. One that fits no point marks them all."""
        with self._session.explaining("to tell the sweep's events"):
            events = scpi.ask_integer(self._link, ":STAT:MEAS?")
        limited = {
            channel: {
                n for n, a in enumerate(values) if 0.98 * _limit(plan, channel) <= abs(a) < NO_VALUE
            }
            for channel, values in amps.items()
        }
        everywhere = Flag.OSCILLATION if events & 2 else Flag.NONE
        if events & 8 and not any(limited.values()):
            everywhere |= Flag.OTHER_COMPLIANCE

        def flag_of(channel: str, n: int) -> Flag:
            flag = everywhere
            for other, points in limited.items():
                if n in points:
                    flag |= Flag.COMPLIANCE if other == channel else Flag.OTHER_COMPLIANCE
            overflowed = events & 1 and abs(amps[channel][n]) >= NO_VALUE
            return flag | Flag.OVERFLOW if overflowed else flag

        return {ch: [flag_of(ch, n) for n in range(len(values))] for ch, values in amps.items()}

    def _list(self, query: str, name: str, plan: SweepPlan) -> list[float]:
        count = len(plan.values)
        with self._session.explaining("to give the sweep's data"):
            # A double sweep's turning point may come only once.
            return scpi.ask_numbers(
                self._link, f"{query} '{name}'", takes=5e-3 * count, least=count - 1
            )


def _is_padding(reading: Reading) -> bool:
    """After an early stop the lists may keep their full length."""
    return math.isnan(reading.value) and Flag.OVERFLOW not in reading.flag


def _limit(plan: SweepPlan, channel: str) -> float:
    return plan.compliance if channel == plan.swept else plan.constants[channel].compliance
