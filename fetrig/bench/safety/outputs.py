"""The only code that puts a voltage on the device: within its limits, and in small steps."""

import contextlib
import math
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from fetrig.bench.bench_file import Port
from fetrig.bench.instruments import Instruments
from fetrig.bench.safety.ledger import Ledger, LedgerEntry, ledger_path
from fetrig.data.clock import Clock
from fetrig.data.dataset import Level
from fetrig.data.errors import FetrigError, InputError
from fetrig.data.sweep import Flag
from fetrig.drivers.bus.link import InstrumentError, LinkError
from fetrig.drivers.roles import Integration, SourceMeasure, VoltageSource
from fetrig.settings.fields import BadKey
from fetrig.settings.specimen import TERMINALS, Limits, Terminal

DOWNWARD: tuple[Terminal, ...] = ("drain", "gate", "body", "source")
"""The order of ramping down and switching off. Going up is the reverse."""
_AT_ZERO = 2e-3  # volts: a reading this small is an offset, not a bias

Log = Callable[[Level, str], None]


class OutputsUnknown(FetrigError):
    """An output could not be brought to zero."""


@dataclass
class _Output:
    port: Port
    entry: LedgerEntry
    volts: float
    driver: VoltageSource | None = None
    """None while the level is in doubt: after a failed command, or left by another process."""
    changed: float = -math.inf


def open_ledgers(
    instruments: Instruments, folder: Path | None, spares: Mapping[str, bytes] | None = None
) -> dict[str, Ledger]:
    """The ledger of each source, by its name. Without a `folder` they are kept in memory."""
    ledgers = {}
    for name in instruments.names_of(VoltageSource):
        resource = instruments.bench.instruments[name].resource
        file = folder and ledger_path(folder, resource, type(instruments.drivers[name]).__name__)
        ledgers[name] = Ledger(file, (spares or {}).get(name))
    return ledgers


class Outputs:
    """The outputs of a bench. `check` may raise to end a ramp."""

    def __init__(
        self,
        instruments: Instruments,
        clock: Clock,
        ledgers: Mapping[str, Ledger],
        log: Log,
        check: Callable[[], None],
    ) -> None:
        self.ledgers = ledgers
        self.limits = Limits()
        self.used = set[Port]()
        """Every port that has been switched on."""
        self._instruments = instruments
        self._clock = clock
        self._log = log
        self._check = check
        self._wiring: dict[Terminal, Port] = {}
        self._controlled: set[str] = set()
        self._inspected: set[Port] = set()
        self._on: dict[Port, _Output] = {}
        self._unlisted: set[Port] = set()  # of a damaged ledger: on or off, at any level
        for name, ledger in ledgers.items():
            for channel, entry in ledger.entries().items():
                self._on[Port(name, channel)] = _Output(Port(name, channel), entry, entry.volts)
            if ledger.was_damaged:
                for port, terminal in instruments.bench.sources_of(name).items():
                    if port not in self._on:
                        self._unlisted.add(port)
                        self._enter(port, _entry(terminal, 0.0, self.limits))
                ledger.restore()

    def describe(self) -> str:
        """The outputs that are on, as far as is known; empty if there are none."""
        return ", ".join(
            f"{port} at {'an unknown level' if port in self._unlisted else f'{output.volts:g} V'}"
            for port, output in self._on.items()
        )

    def port(self, terminal: Terminal) -> Port | None:
        """What can bias a terminal in the present cabling."""
        return self._wiring.get(terminal)

    def wire(self, wiring: Mapping[Terminal, Port], limits: Limits) -> None:
        """Say which port is on each terminal from now on. Every output must be released."""
        assert not self._on
        self._wiring = {t: wiring[t] for t in reversed(DOWNWARD) if t in wiring}
        self.limits = limits

    def set(self, **biases: float) -> None:
        """Ramp "vg", "vd" and "vb" to these levels [V], switching on at 0 V first if need be."""
        moves: dict[Terminal, float] = {}
        for bias, volts in biases.items():
            low, high = getattr(self.limits, bias)
            if not low <= volts <= high or (volts and TERMINALS[bias] not in self._wiring):
                self._refuse(bias, volts)
            moves[TERMINALS[bias]] = volts
        outputs = [self._live(terminal) for terminal in self._wiring]
        for output in outputs:
            target = moves.get(output.entry.terminal, output.volts)
            if target != output.volts:
                self._ramp(output, target, self._check)

    def levels(self) -> dict[Terminal, float]:
        """What each terminal that is on was last set to."""
        return {output.entry.terminal: output.volts for output in self._on.values()}

    def restart(self, found: Mapping[Terminal, float]) -> None:
        """Ramp to 0 V, some outputs from the levels they were `found` at, and switch on again."""
        for terminal, volts in found.items():
            port = self._wiring[terminal]
            self._on[port].volts = volts
            self.ledgers[port.instrument].note(port.channel, volts)
            self._in_control(port.instrument).take_control()
        self.zero()
        for port in filter(self._on.__contains__, self._wiring.values()):
            self._force(self._on[port], self._in_control(port.instrument), 0.0)

    def zero(self, among: Container[Port] | None = None) -> None:
        """Ramp every output, or those `among` some ports, to 0 V.

        They are left on, since an open gate collects charge.
        """
        self._for_each(self._to_zero, among)

    def zero_reachable(self) -> bool:
        """`zero` on the instruments that are connected. Says whether any of them had a bias."""
        biased = [
            port
            for port, output in self._on.items()
            if output.volts and self._instruments.is_connected(port.instrument)
        ]
        with contextlib.suppress(LinkError):  # which closes that link, for all to see
            self.zero(biased)
        return bool(biased)

    def release(self, among: Container[Port] | None = None) -> None:
        """Ramp every output, or those `among` some ports, to 0 V, and switch it off."""
        self.zero(among)
        self._for_each(self._switch_off, among)

    def shut_down(self, patience: float) -> None:
        """`release`, reconnecting for up to `patience` seconds. No stop request interrupts it."""
        deadline, refusals = math.inf, 0
        while self._on:
            try:
                if self.doubt_broken():  # the others must not wait for its time-outs
                    with contextlib.suppress(Exception):
                        self.zero_reachable()
                self.release()
            except Exception as error:  # a user's own driver may raise anything
                refusals += not isinstance(error, LinkError)
                # From the first failure, since a slow ramp or one time-out could use it all up.
                deadline = min(deadline, self._clock.now() + patience)
                if refusals > 2 or self._clock.now() >= deadline:
                    raise OutputsUnknown(
                        f"output state unknown; last set were {self.describe()}. {error}. "
                        "Run `fetrig safe` once the instrument answers"
                    ) from error
                self._clock.sleep(0.2)

    def doubt_broken(self) -> list[str]:
        """`doubt` the instruments whose link has failed, and name them."""
        broken = self._instruments.broken()
        for name in broken:
            self.doubt(name)
        return broken

    def doubt(self, name: str) -> None:
        """Have an instrument connected afresh on its next use, and its outputs read back."""
        self._instruments.forget(name)
        self._controlled.discard(name)
        for output in self._on.values():
            if output.port.instrument == name:
                output.driver = None

    def inspect(
        self, ports: Mapping[Port, Terminal], limits: Limits, *, unreadable_too: bool = False
    ) -> None:
        """Find outputs that someone else left on, so that `release` ramps them down too.

        With `unreadable_too`, all are taken to be on, also one that cannot be read.
        """
        idle = {}
        for port, terminal in ports.items():
            if port in self._inspected or port in self._on:
                continue
            driver = self._in_control(port.instrument)
            volts = driver.present_level(port.channel)
            if volts is not None and abs(volts) > _AT_ZERO:
                self._log("warning", f"{port} was left at {volts:.3g} V; ramping it down")
                self._enter(port, _entry(terminal, volts, limits))
            elif volts is not None or unreadable_too:
                idle[port] = driver  # reading it may have switched it on
        # No gate is let go while a drain may be biased.
        must_wait = unreadable_too or any(output.volts for output in self._on.values())
        for port, driver in idle.items():
            if must_wait:
                self._enter(port, _entry(ports[port], 0.0, limits))
            else:
                driver.release(port.channel)
        self._inspected.update(ports)

    @contextlib.contextmanager
    def handed_over(self, *terminals: Terminal) -> Iterator[None]:
        """Let an instrument run its own sweep on some terminals, or else on all that are wired.

        They start and end released. Meanwhile the ledger calls them on, at a level in doubt.
        """
        ports = {t: port for t, port in self._wiring.items() if t in terminals or not terminals}
        self.release(among=ports.values())
        for terminal, port in ports.items():
            self._enter(port, _entry(terminal, 0.0, self.limits))
            self._controlled.discard(port.instrument)
        yield
        for port in ports.values():
            self._leave(port)

    def close(self) -> None:
        for ledger in self.ledgers.values():
            ledger.close()

    def _refuse(self, bias: str, volts: float) -> NoReturn:
        try:
            self.limits.require(bias, (volts,))
        except BadKey as error:
            raise InputError(f"{bias}: {error}") from None
        raise InputError(f"{bias}: this cabling has no source on the {TERMINALS[bias]}")

    def _live(self, terminal: Terminal) -> _Output:
        port = self._wiring[terminal]
        output = self._on.get(port)
        if output is None:
            driver = self._in_control(port.instrument)
            output = self._enter(port, _entry(terminal, 0.0, self.limits))
            try:
                self._force(output, driver, 0.0)
            except InstrumentError:
                output.driver = driver  # it never came on, so there is no level to ramp down
                raise
        elif output.driver is None:
            self._hold(output, self._real_level(output))
        return output

    def _in_control(self, name: str) -> VoltageSource:
        driver = self._instruments.get(name, VoltageSource)
        if name not in self._controlled:
            driver.take_control()
            self._controlled.add(name)
        return driver

    def _real_level(self, output: _Output) -> float | None:
        """Where an output is, which after a power cycle is not where it was left."""
        volts = self._in_control(output.port.instrument).present_level(output.port.channel)
        if volts is None:
            return None
        if abs(volts - output.volts) < _AT_ZERO or self._held_back(output, volts):
            return output.volts
        return round(volts, 4) if abs(volts) > _AT_ZERO else 0.0

    def _hold(self, output: _Output, volts: float | None) -> None:
        """End the doubt about an output. The last level noted is within a step of the real one."""
        driver = self._in_control(output.port.instrument)
        self._force(output, driver, output.volts if volts is None else volts)

    def _held_back(self, output: _Output, volts: float) -> bool:
        """Whether the output reads low only because it is in compliance."""
        driver = self._instruments.drivers[output.port.instrument]
        if not isinstance(driver, SourceMeasure) or not 0 < abs(volts) < abs(output.volts):
            return False
        quick = Integration(plc=0.1, range=1e-6)
        with contextlib.suppress(InstrumentError):
            return Flag.COMPLIANCE in driver.measure_current(output.port.channel, quick).flag
        return False

    def _ramp(self, output: _Output, target: float, check: Callable[[], None]) -> None:
        start, driver, slew = output.volts, output.driver, output.entry.slew
        assert driver is not None
        if slew == math.inf and abs(target - start) <= output.entry.max_step:  # most points
            check()
            self._force(output, driver, target)
            return
        # With a slew limit, no step takes longer than a second, so that a stop is heard.
        steps = math.ceil(abs(target - start) / min(output.entry.max_step, slew) - 1e-9) or 1
        for index in range(1, steps + 1):
            check()
            volts = target if index == steps else round(start + (target - start) * index / steps, 9)
            if slew < math.inf:
                due = output.changed + abs(volts - output.volts) / slew
                self._clock.sleep(due - self._clock.now())
            self._force(output, driver, volts)

    def _force(self, output: _Output, driver: VoltageSource, volts: float) -> None:
        output.driver = None
        instrument, channel = output.port
        try:
            driver.force(channel, volts, output.entry.compliance)
        except InstrumentError as error:
            raise InstrumentError(f"the {output.entry.terminal}: {error}") from error
        self.ledgers[instrument].note(channel, volts)
        output.volts, output.driver, output.changed = volts, driver, self._clock.now()

    def _to_zero(self, output: _Output) -> None:
        if output.driver is None:
            volts = self._real_level(output)
            if volts == 0 == output.volts:
                return  # and an idle 4155A is spared a change of its command set
            self._hold(output, volts)
        if output.volts:
            self._ramp(output, 0.0, lambda: None)

    def _switch_off(self, output: _Output) -> None:
        self._in_control(output.port.instrument).release(output.port.channel)
        self._leave(output.port)

    def _for_each(
        self, action: Callable[[_Output], None], among: Container[Port] | None = None
    ) -> None:
        """In the downward order. One instrument's failure does not spare another's outputs."""
        failures: dict[str, Exception] = {}
        outputs = [o for o in self._on.values() if among is None or o.port in among]
        for output in sorted(outputs, key=lambda o: DOWNWARD.index(o.entry.terminal)):
            if not isinstance(failures.get(output.port.instrument), LinkError):
                try:
                    action(output)
                except Exception as error:
                    failures[output.port.instrument] = error
        for failure in failures.values():
            raise failure

    def _enter(self, port: Port, entry: LedgerEntry) -> _Output:
        self.ledgers[port.instrument].switch_on(port.channel, entry)
        self.used.add(port)
        self._on[port] = _Output(port, entry, entry.volts)
        return self._on[port]

    def _leave(self, port: Port) -> None:
        self.ledgers[port.instrument].switch_off(port.channel)
        self._unlisted.discard(port)
        del self._on[port]


def _entry(terminal: Terminal, volts: float, limits: Limits) -> LedgerEntry:
    slew = limits.slew or math.inf
    return LedgerEntry(terminal, volts, limits.compliance(terminal), limits.max_step, slew)
