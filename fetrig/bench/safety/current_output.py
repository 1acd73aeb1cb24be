"""Outputs that force a current, or only sense.

The device decides the voltage of a forced current, and an open probe sends it to the compliance.
So the compliance is kept less than a step above the voltage, and is what gets ramped.
"""

import math
from typing import NamedTuple, cast

from fetrig.bench.bench_file import Port
from fetrig.bench.safety.ledger import Ledger, LedgerEntry
from fetrig.bench.safety.output import AT_ZERO, Check, Output
from fetrig.data.clock import Clock
from fetrig.data.sweep import Flag
from fetrig.data.units import format_quantity
from fetrig.drivers.roles import CurrentSource, Integration, VoltageSource

_QUICK = Integration(plc=0.1)
_HEADROOM = 0.9  # of a step, which leaves the rest for the errors of reading and setting
_LEAST_CHANGE = 1e-3  # of a current, with which the device's slope is first tried
_MOST_GROWTH = 8.0

Span = tuple[float, float]


def lowest_compliance(span: Span, step: float) -> float:
    """The compliance [V] at 0 A. It is half a step, since the current may change its sign."""
    return min([step / 2, *(abs(end) for end in span if end)])


class _Seen(NamedTuple):
    volts: float
    is_limited: bool


class SenseOutput(Output):
    """An SMU at 0 A. Its `volts` are its compliance."""

    def __init__(self, port: Port, entry: LedgerEntry, ledger: Ledger, clock: Clock) -> None:
        super().__init__(port, entry, ledger, clock)
        self.amps = entry.amps

    @property
    def is_biased(self) -> bool:
        return False

    def describe(self) -> str:
        return format_quantity(self.amps, "A")

    def found_at(self, volts: float) -> None:
        pass

    def recover(self, driver: VoltageSource, *, to_use: bool) -> None:
        if to_use:
            self.hold(driver)

    def to_zero(self) -> None:
        pass

    def _send(self, driver: VoltageSource, volts: float) -> None:
        cast(CurrentSource, driver).force_current(self.port.channel, self.amps, volts)
        self._ledger.note(self.port.channel, volts, self.amps)


class CurrentOutput(SenseOutput):
    """An SMU that forces a current, and keeps its terminal within the `span` of voltages."""

    span: Span = (0.0, 0.0)
    _at_rest = 0.0  # the voltage at 0 A, which the other terminals set

    @property
    def is_biased(self) -> bool:
        return bool(self.amps) or self.volts > self.entry.compliance

    def found_at(self, volts: float) -> None:
        self.volts = max(abs(volts), self.entry.compliance)
        self._ledger.note(self.port.channel, self.volts, self.amps)

    def recover(self, driver: VoltageSource, *, to_use: bool) -> None:
        volts = driver.present_level(self.port.channel)
        if volts is not None and abs(abs(volts) - self.volts) > AT_ZERO:
            self.found_at(round(volts, 4))
        if to_use or self.is_biased or volts is None or abs(volts) > AT_ZERO:
            self.hold(driver)

    def to_zero(self) -> None:
        """It needs no reading, and holds for any device."""
        self._come_down(self.entry.compliance, lambda: None)

    def go_to(self, amps: float, check: Check) -> None:
        """Change the current. `follow` must come next."""
        change, before = 0.0, None
        while self.amps != amps:
            check()
            seen = self._look()
            size, least = abs(seen.volts), self.entry.compliance
            is_falling = (amps - self.amps) * seen.volts < 0
            if not is_falling or size <= least:
                room = least if is_falling else size + _HEADROOM * self.entry.step
                self._limit_to(min(room, self._reach(amps, seen.volts)), check)
                self._set_current(amps)
            elif self.amps * seen.volts > 0 and (seen.is_limited or self.amps * amps <= 0):
                rest = abs(self._at_rest) if self._at_rest * seen.volts > 0 else 0.0
                self._come_down(min(rest + least, self.volts), check)
            else:
                # No compliance holds a voltage up, so the changes follow the device's slope.
                self._limit_to(min(self._room(seen), self._reach(amps, seen.volts)), check)
                change, before = self._next_change(amps, change, before, seen.volts), seen.volts
                left = amps - self.amps
                is_last = change >= abs(left)
                self._set_current(amps if is_last else self.amps + math.copysign(change, left))

    def follow(self, check: Check) -> bool:
        """Raise the compliance for as long as it holds the terminal back. Says whether it rose."""
        start = self.volts
        while True:
            seen = self._look()
            reach = self._reach(self.amps, seen.volts)
            if not seen.is_limited or self.volts >= reach:
                self._limit_to(min(self.volts, reach), check)
                return self.volts > start
            self._limit_to(min(self.volts + _HEADROOM * self.entry.step, reach), check)

    def make_way(self, target: float, check: Check) -> None:
        """Before another terminal takes a step towards `target`, which may pull this one along."""
        seen = self._look()
        reach = self._reach(self.amps, seen.volts)
        if abs(seen.volts) <= self.entry.step and not self.span[0] <= target <= self.span[1]:
            reach = min(reach, self._reach(target, 0.0))
        self._limit_to(min(self._room(seen), reach), check)

    def _look(self) -> _Seen:
        reading = cast(CurrentSource, self.driver).measure_voltage(self.port.channel, _QUICK)
        volts = reading.value if math.isfinite(reading.value) else 0.0
        if not self.amps:
            self._at_rest = volts
        return _Seen(volts, Flag.COMPLIANCE in reading.flag)

    def _room(self, seen: _Seen) -> float:
        return abs(seen.volts) + _HEADROOM * self.entry.step

    def _reach(self, amps: float, volts: float) -> float:
        """The largest compliance, both where the current pushes and where the terminal is."""
        signs = [amps, volts if abs(volts) > AT_ZERO else 0.0]
        ends = [self.span[sign > 0] for sign in signs if sign] or list(self.span)
        return max(min(map(abs, ends)), self.entry.compliance)

    def _next_change(self, amps: float, last: float, before: float | None, volts: float) -> float:
        """A change of the current that should lower the voltage by less than a step."""
        aim = self.entry.step / 2
        least = _LEAST_CHANGE * max(abs(self.amps), abs(amps))
        if before is None:
            return least
        change = last * aim / max(abs(volts - before), aim / _MOST_GROWTH)
        if self.amps * volts > 0:  # a junction grows steeper on the way, but not beyond this
            change = min(change, abs(self.amps) * aim / max(abs(volts - self._at_rest), aim))
        return max(change, least)

    def _come_down(self, compliance: float, check: Check) -> None:
        self._limit_to(compliance, check)
        if self.amps:
            self._set_current(0.0)

    def _limit_to(self, compliance: float, check: Check) -> None:
        if compliance != self.volts:
            self.ramp(compliance, check)

    def _set_current(self, amps: float) -> None:
        driver, before = self.driver, self.amps
        assert driver is not None
        self._keep_to_slew(self.entry.step)
        try:
            self.amps = amps
            self.hold(driver)
        except BaseException:
            self.amps = before
            raise
