"""One output that is switched on, and how it moves: in small steps, each noted in the ledger."""

import contextlib
import itertools
import math
from collections.abc import Callable

from fetrig.bench.bench_file import Port
from fetrig.bench.safety.ledger import Ledger, LedgerEntry
from fetrig.data.clock import Clock
from fetrig.data.sweep import Flag
from fetrig.drivers.bus.link import InstrumentError
from fetrig.drivers.roles import Integration, QuantizedSource, SourceMeasure, VoltageSource

AT_ZERO = 2e-3
"""Volts: a reading this small is an offset, not a bias."""

Check = Callable[[], None]
"""Called before each step of a ramp, which it may end by raising."""


class Output:
    """An output that forces a voltage."""

    def __init__(self, port: Port, entry: LedgerEntry, ledger: Ledger, clock: Clock) -> None:
        self.port = port
        self.entry = entry
        self.volts = entry.volts
        self.driver: VoltageSource | None = None
        """None while the level is in doubt: after a failed command, or left by another process."""
        self._ledger = ledger
        self._clock = clock
        self._changed = -math.inf

    @property
    def is_biased(self) -> bool:
        return bool(self.volts)

    def describe(self) -> str:
        return f"{self.volts:g} V"

    def found_at(self, volts: float) -> None:
        """Take note that someone else has changed it."""
        self.volts = volts
        self._ledger.note(self.port.channel, volts)

    def hold(self, driver: VoltageSource) -> None:
        """Set it to where it is taken to be, which switches it on if it is off."""
        self._force(driver, self.volts)

    def recover(self, driver: VoltageSource, *, to_use: bool) -> None:
        """End the doubt about its level. The last one noted is within a step of the real one."""
        volts = self._real_level(driver)
        # An idle 4155A is spared a change of its command set.
        if to_use or not volts == 0 == self.volts:
            self._force(driver, self.volts if volts is None else volts)

    def to_zero(self) -> None:
        if self.volts:
            self.ramp(0.0, lambda: None)

    def ramp(self, target: float, check: Check) -> None:
        start, driver, slew = self.volts, self.driver, self.entry.slew
        assert driver is not None
        if slew == math.inf and abs(target - start) <= self.entry.max_step:  # most points
            check()
            self._force(driver, target)
            return
        steps = self._steps(driver, start, target)
        for index in range(1, steps + 1):
            check()
            volts = target if index == steps else round(start + (target - start) * index / steps, 9)
            self._keep_to_slew(abs(volts - self.volts))
            self._force(driver, volts)

    def _steps(self, driver: VoltageSource, start: float, target: float) -> int:
        """So many that none is too large, even after the source has rounded each level."""
        span, step = target - start, self.entry.step
        steps = math.ceil(abs(span) / step - 1e-9) or 1
        if steps == 1 or not isinstance(driver, QuantizedSource):
            return steps
        levels = [start + span * index / steps for index in range(steps + 1)]
        grains = [driver.resolution(self.port.channel, volts) for volts in levels]
        rounded = [round(v / grain) * grain for v, grain in zip(levels, grains, strict=True)]
        if all(abs(b - a) <= self.entry.max_step + 1e-9 for a, b in itertools.pairwise(rounded)):
            return steps
        return max(steps, math.ceil(abs(span) / max(step - max(grains), min(grains))))

    def _keep_to_slew(self, volts: float) -> None:
        if self.entry.slew < math.inf:
            self._clock.sleep(self._changed + volts / self.entry.slew - self._clock.now())

    def _force(self, driver: VoltageSource, volts: float) -> None:
        self.driver = None
        try:
            self._send(driver, volts)
        except InstrumentError as error:
            raise InstrumentError(f"the {self.entry.terminal}: {error}") from error
        self.volts, self.driver = volts, driver
        if self.entry.slew < math.inf:
            self._changed = self._clock.now()

    def _send(self, driver: VoltageSource, volts: float) -> None:
        driver.force(self.port.channel, volts, self.entry.compliance)
        self._ledger.note(self.port.channel, volts)

    def _real_level(self, driver: VoltageSource) -> float | None:
        """Where it is, which after a power cycle is not where it was left."""
        volts = driver.present_level(self.port.channel)
        if volts is None:
            return None
        if abs(volts - self.volts) < AT_ZERO or self._is_held_back(driver, volts):
            return self.volts
        return round(volts, 4) if abs(volts) > AT_ZERO else 0.0

    def _is_held_back(self, driver: VoltageSource, volts: float) -> bool:
        """Whether it reads low only because it is in compliance."""
        if not isinstance(driver, SourceMeasure) or not 0 < abs(volts) < abs(self.volts):
            return False
        quick = Integration(plc=0.1, range=1e-6)
        with contextlib.suppress(InstrumentError):
            return Flag.COMPLIANCE in driver.measure_current(self.port.channel, quick).flag
        return False
