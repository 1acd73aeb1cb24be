"""What the 2600's and the B1500's drivers share. Each method is described with its role."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, Literal, NamedTuple

from fetrig.data.sweep import Flag
from fetrig.drivers.bus.link import InstrumentError, Link, NoReply
from fetrig.drivers.instruments.rated_smu import RatedSmu, reading_of, require_zero_to_change
from fetrig.drivers.roles import Integration, ReadBack, Reading

Quantity = Literal["v", "i"]


class Source(NamedTuple):
    """What a channel that is on forces."""

    forced: Quantity
    level: float
    compliance: float = math.nan
    """NaN where another program set it."""
    span: float = 0.0
    """The range of a voltage source."""


class SteppedSmu(RatedSmu):
    """A `CurrentSource` that the host steps. A family gives the methods that touch the bus."""

    over_range: ClassVar[float] = 1.0
    """A source's range reaches this many times its name."""

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._sources: dict[str, Source | None] = {}
        """Of the channels that have been taken over. One that is off has None."""
        self._sent: dict[str, object] = {}
        """The meters' settings, as far as they are known."""

    def take_control(self) -> None:
        """A channel is taken over when it is next used, so that an unused one is left alone."""
        self._forget()

    def present_level(self, channel: str) -> float | None:
        """It is measured, since compliance or a sweep may keep it from where it was set."""
        source = self._refreshed(channel)
        if source is None:
            return 0.0
        volts, flag = self.measure_voltage(channel, Integration())
        is_elsewhere = abs(volts - source.level) > max(5e-3, 1e-3 * source.span)
        if source.forced == "v" and not is_elsewhere and Flag.COMPLIANCE not in flag:
            return source.level
        return None if math.isnan(volts) else volts

    def present_current(self, channel: str) -> float | None:
        source = self._refreshed(channel)
        return source.level if source and source.forced == "i" else None

    def force(self, channel: str, volts: float, compliance: float) -> None:
        self.require_output(channel, volts, compliance)
        ranges, needed = (
            self._ratings(channel).voltage_ranges,
            self._volts_needed(channel, compliance),
        )
        span = next(top for top in ranges if self._holds(top, needed))
        self._drive(channel, Source("v", volts + 0.0, compliance, span))

    def force_current(self, channel: str, amps: float, compliance: float) -> None:
        self.require_current(channel, amps, compliance)
        self._drive(channel, Source("i", amps + 0.0, compliance))

    def release(self, channel: str) -> None:
        with self._using(channel, "to switch off"):
            self._switch_off(channel, self._refreshed(channel))
            self._sources[channel] = None

    def read_output(self, channel: str, *, was_measured: bool = False) -> ReadBack:
        before, source = self._sources.get(channel), self._refreshed(channel)
        if source is None:
            if before is not None:
                self._explain_loss(channel, before)
            return "off"
        if source.forced == "v":
            return Reading(source.level)
        return self.measure_voltage(channel, Integration(plc=0.1))

    def nearest_integration(self, channel: str, wanted: Integration) -> Integration:
        return replace(super().nearest_integration(channel, wanted), fixed=wanted.fixed)

    def set_integration(self, channel: str, integration: Integration) -> None:
        used = self.nearest_integration(channel, integration)
        with self._using(channel, "its integration"):
            self._set_meter(channel, "i", used)

    def measure_current(self, channel: str, integration: Integration) -> Reading:
        return self._measure(channel, "i", integration)

    def measure_voltage(self, channel: str, integration: Integration) -> Reading:
        return self._measure(channel, "v", Integration(integration.plc))

    def _take_over(self, channel: str) -> None:
        """Stop a channel's sweep and make its meter usable, with its output left as it is."""
        raise NotImplementedError

    def _ask_source(self, channel: str) -> Source | None:
        raise NotImplementedError

    def _switch_on(self, channel: str, now: Source | None, wanted: Source) -> Source:
        """Bring a channel that is off or at zero to zero in the `wanted` function and range."""
        raise NotImplementedError

    def _step(self, channel: str, now: Source, wanted: Source) -> None:
        raise NotImplementedError

    def _switch_off(self, channel: str, now: Source | None) -> None:
        raise NotImplementedError

    def _set_meter(self, channel: str, measured: Quantity, used: Integration) -> None:
        raise NotImplementedError

    def _read(self, channel: str, measured: Quantity, used: Integration) -> Reading | None:
        """None if the channel is off."""
        raise NotImplementedError

    def _explain_loss(self, channel: str, before: Source) -> None:
        """Raise `InstrumentError` if it was the interlock that switched a channel off."""
        raise NotImplementedError

    def _holds(self, span: float, volts: float) -> bool:
        return abs(volts) <= span * self.over_range * (1 + 1e-9)

    def _forget(self) -> None:
        self._sources.clear()
        self._sent.clear()

    def _refreshed(self, channel: str) -> Source | None:
        if channel not in self._sources:
            with self._using(channel, "to be taken over"):
                return self._sources[channel]
        before, found = self._sources[channel], self._ask_source(channel)
        if before and found and before.forced == found.forced:
            found = found._replace(compliance=before.compliance)
        self._sources[channel] = found
        return found

    def _drive(self, channel: str, wanted: Source) -> None:
        with self._using(channel, "a level"):
            # At zero a run starts afresh, and it may have been switched off from outside.
            now = self._sources[channel] if wanted.level else self._refreshed(channel)
            changes_function = now is not None and now.forced != wanted.forced
            if now and changes_function:
                label, to_current = self._label(channel), wanted.forced == "i"
                require_zero_to_change(label, now.level, wanted.level, to_current=to_current)
            if now is None or changes_function or (not now.level and wanted.span > now.span):
                self._sent.clear()
                now = self._switch_on(channel, now, wanted)
            if self._holds(now.span, wanted.level):
                wanted = wanted._replace(span=now.span)
            self._step(channel, now, wanted)
            self._sources[channel] = wanted

    def _measure(self, channel: str, measured: Quantity, integration: Integration) -> Reading:
        used = self.nearest_integration(channel, integration)
        with self._using(channel, "a reading"):
            self._set_meter(channel, measured, used)
            reading = self._read(channel, measured, used)
            if reading is None:
                if before := self._sources[channel]:
                    self._explain_loss(channel, before)
                raise InstrumentError(f"{self._label(channel)} is off, and so gives no reading")
        return reading_of(*reading)

    @contextlib.contextmanager
    def _using(self, channel: str, doing: str) -> Iterator[None]:
        """Takes a channel over if need be. After a failure it is read afresh."""
        self._ratings(channel)
        try:
            if channel not in self._sources:
                self._errors()
                self._take_over(channel)
                self._sources[channel] = self._ask_source(channel)
            yield
        except BaseException as error:
            self._sources.pop(channel, None)
            self._sent.clear()
            if isinstance(error, NoReply):
                self._explain_silence(channel, doing)
            raise
