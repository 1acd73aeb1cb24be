"""The SMUs in system mode, where the instrument runs one sweep by itself."""

import functools
import math
from collections.abc import Iterator

from fetrig.data.errors import InputError
from fetrig.drivers.bus.link import InstrumentError
from fetrig.drivers.instruments.keithley4200.cards import (
    INTERLOCK_VOLTS,
    Cards,
    integration_command,
    reading_allowance,
)
from fetrig.drivers.instruments.keithley4200.kxci import Kxci, as_linear, number
from fetrig.drivers.instruments.keithley4200.own_test import MOST_POINTS, OwnTest, run_test
from fetrig.drivers.instruments.keithley4200.readings import fetch_all, parse_number, parse_reading
from fetrig.drivers.instruments.keithley4200.user_mode import UserMode, require_interlock_closed
from fetrig.drivers.roles import (
    ChannelRefused,
    Integration,
    Level,
    OutOfRange,
    Setting,
    SweepPlan,
    SweptPoint,
    Wait,
)

_MOST_LINEAR = 1024
_MOST_NAMES = 6
_MOST_HOLD, _MOST_DELAY = 655.3, 6.553
_SHORTEST_CYCLE = 1 / 60
_RAMP_STEP, _MOST_RAMP_STEPS = 0.05, 400


class SystemSweep:
    """One plan. Making it checks the plan, and sends nothing."""

    def __init__(self, kxci: Kxci, cards: Cards, plan: SweepPlan) -> None:
        self._kxci = kxci
        self._cards = cards
        self._plan = plan
        self._require_timing_and_size()
        self._extremes = {
            **plan.constants,
            plan.swept: Level(max(plan.values, key=abs), plan.compliance),
        }
        self._smus = {channel: cards.smu(channel) for channel in self._extremes}
        self._above_interlock = [
            channel
            for channel, level in self._extremes.items()
            if abs(level.volts) > INTERLOCK_VOLTS
        ]
        self._require_channels()
        self._ranging = {c: self._smus[c].nearest(wanted) for c, wanted in plan.measured.items()}
        # The instrument has one integration time for all channels.
        self._plc = max(integration.plc for integration in self._ranging.values())

    def run(self, user: UserMode, wait: Wait) -> Iterator[SweptPoint]:
        """Only the buffer has each point's status letter, so points come after the test."""
        user.forget()
        self._kxci.command(*self._definition(), "SS")
        for channel, command in self._levels():
            try:
                self._kxci.command(command)
            except InstrumentError as error:
                raise ChannelRefused(channel, str(error)) from None
        self._kxci.command(*self._timing(), *self._measurement(), "BC", "MD")
        count = 0
        switch_off = functools.partial(self._switch_off, user)
        for point in run_test(
            self._kxci, self._test(), wait, fetch=self._fetch, switch_off=switch_off
        ):
            count += 1
            yield point
        if count != len(self._plan.values):
            raise self._miscounted(count)

    def _require_timing_and_size(self) -> None:
        plan = self._plan
        if not 1 <= len(plan.values) <= MOST_POINTS:
            raise self._beyond(f"takes 1 to {MOST_POINTS} points, not {len(plan.values)}", "values")
        if not 0 <= plan.hold <= _MOST_HOLD:
            raise self._beyond(f"takes a hold of up to {_MOST_HOLD} s, not {plan.hold:g} s", "hold")
        if not 0 <= plan.delay <= _MOST_DELAY:
            raise self._beyond(
                f"takes a delay of up to {_MOST_DELAY} s, not {plan.delay:g} s", "delay"
            )
        if not all(map(math.isfinite, plan.values)):
            raise self._beyond("needs a voltage for every point")

    def _require_channels(self) -> None:
        plan = self._plan
        for channel, level in self._extremes.items():
            self._smus[channel].require(level.volts, level.compliance)
        if plan.swept in plan.constants:
            raise self._beyond(f"cannot both sweep {plan.swept} and hold it")
        if not plan.measured or not plan.measured.keys() <= self._smus.keys():
            raise self._beyond(f"must measure some of the channels it drives: {list(self._smus)}")
        if len(plan.measured) + len(self._above_interlock) > _MOST_NAMES:
            raise self._beyond(
                f"measures at most {_MOST_NAMES} quantities, "
                f"counting each voltage above {INTERLOCK_VOLTS:g} V"
            )

    def _beyond(self, limit: str, setting: Setting | None = None) -> InputError:
        text = f"{self._kxci.link.name}'s own sweep {limit}; a host-stepped sweep has no such limit"
        return InputError(text) if setting is None else OutOfRange(setting, text)

    def _definition(self) -> Iterator[str]:
        yield "DE"
        # Channels are defined from power-on, and would drive whatever is wired to them.
        yield from (f"CH{smu.number}" for smu in self._cards.smus.values())
        yield from (name for name in self._cards.names if name.startswith(("VS", "VM")))
        for channel, smu in self._smus.items():
            n = smu.number
            yield f"CH{n},'V{n}','I{n}',1,{1 if channel == self._plan.swept else 3}"

    def _levels(self) -> Iterator[tuple[str, str]]:
        """Each channel, with the command for its levels and its compliance."""
        plan = self._plan
        linear = as_linear(plan.values) if len(plan.values) <= _MOST_LINEAR else None
        if linear:
            yield plan.swept, f"VR1,{linear},{number(plan.compliance)}"
        else:
            levels = ",".join(map(number, plan.values))
            yield (
                plan.swept,
                f"VL{self._smus[plan.swept].number},1,{number(plan.compliance)},{levels}",
            )
        for channel, level in plan.constants.items():
            n = self._smus[channel].number
            yield channel, f"VC{n},{number(level.volts)},{number(level.compliance)}"

    def _timing(self) -> Iterator[str]:
        plan = self._plan
        yield f"HT {number(plan.hold)}"
        yield f"DT {number(plan.delay)}"
        # Standby is abrupt, but it is what switches the outputs off if this computer has died.
        yield from (f"ST {smu.number},1" for smu in self._smus.values())

    def _measurement(self) -> Iterator[str]:
        yield from (integration_command(self._plc), "RS 7", "EC 0")
        for channel, integration in self._ranging.items():
            yield f"RG {self._smus[channel].number},{integration.range:g}"
        names = [f"'I{self._smus[channel].number}'" for channel in self._ranging]
        names += [f"'V{self._smus[channel].number}'" for channel in self._above_interlock]
        yield from ("SM", "DM2", f"LI {','.join(names)}")

    def _test(self) -> OwnTest:
        plan = self._plan
        waits = plan.hold + len(plan.values) * plan.delay
        least = self._plc * _SHORTEST_CYCLE * len(self._ranging)
        most = sum(
            reading_allowance(Integration(self._plc, floor.range))
            for floor in self._ranging.values()
        )
        count = len(plan.values)
        return OwnTest("ME1", "ME4", waits + count * least, waits + count * most)

    def _fetch(self, finished: bool) -> list[SweptPoint]:
        plan = self._plan
        currents, reached = {}, len(plan.values)
        least = reached if finished else 0
        for channel in self._ranging:
            n = self._smus[channel].number
            readings = currents[channel] = fetch_all(self._kxci, f"DO 'I{n}'", parse_reading, least)
            times = fetch_all(self._kxci, f"DO 'CH{n}T'", parse_number, least)
            if len(readings) > len(plan.values) or (finished and len(readings) != len(times)):
                raise self._miscounted(len(readings))
            # A point that was never reached has zero for its reading and for its time.
            signs = [bool(t or r.value) for t, r in zip(times, readings, strict=False)]
            while signs and not signs[-1] and not (finished and len(signs) == 1):
                signs.pop()
            reached = min(reached, len(signs))
        self._check_interlock(reached)
        return [
            SweptPoint(
                float(number(plan.values[index])),
                {channel: readings[index] for channel, readings in currents.items()},
                # Where the instrument's time starts is not documented, so only differences count.
                times[index] - times[0] + plan.hold + plan.delay,
            )
            for index in range(reached)
        ]

    def _check_interlock(self, reached: int) -> None:
        for channel in self._above_interlock:
            smu = self._smus[channel]
            asked = [self._extremes[channel].volts] * reached
            if channel == self._plan.swept:
                asked = list(self._plan.values[:reached])
            given = fetch_all(self._kxci, f"DO 'V{smu.number}'", parse_reading)
            for volts, measured in zip(asked, given, strict=False):
                require_interlock_closed(smu, volts, measured)

    def _switch_off(self, user: UserMode, finished: bool) -> None:
        """An abort may leave the outputs on, and then they can come down in small steps."""
        try:
            if not finished:
                self._ramp_down(user)
        finally:
            if self._kxci.link.is_open:
                for smu in self._smus.values():
                    user.release(smu)

    def _ramp_down(self, user: UserMode) -> None:
        levels = {c: volts for c, smu in self._smus.items() if (volts := user.present_level(smu))}
        furthest = max(map(abs, levels.values()), default=0.0)
        steps = min(math.ceil(furthest / _RAMP_STEP), _MOST_RAMP_STEPS)
        for left in reversed(range(steps)):
            for channel, volts in levels.items():
                compliance = self._extremes[channel].compliance
                user.force(self._smus[channel], volts * left / steps, compliance)

    def _miscounted(self, count: int) -> InstrumentError:
        return InstrumentError(
            f"{self._kxci.link.name} returned {count} points of a sweep of {len(self._plan.values)}"
        )
