"""The only code that puts a voltage on the device: within its limits, and in small steps."""

import contextlib
import math
from collections.abc import Callable, Collection, Container, Iterator, Mapping
from functools import partial
from pathlib import Path

from fetrig.bench.bench_file import Port
from fetrig.bench.instruments import Instruments
from fetrig.bench.safety.current_output import CurrentOutput, SenseOutput
from fetrig.bench.safety.entries import CURRENT_TURN, entry_of
from fetrig.bench.safety.ledger import Ledger, LedgerEntry, Mode, ledger_path
from fetrig.bench.safety.output import AT_ZERO, Output
from fetrig.data.clock import Clock
from fetrig.data.dataset import Level
from fetrig.data.errors import FetrigError, InputError
from fetrig.data.terminals import Terminal, TerminalQuantity
from fetrig.drivers.bus.link import InstrumentError, LinkError
from fetrig.drivers.roles import CurrentSource, VoltageSource
from fetrig.settings.limits import Limits

_OUTPUTS: Mapping[Mode, type[Output]] = {
    "voltage": Output,
    "current": CurrentOutput,
    "sense": SenseOutput,
}

Log = Callable[[Level, str], None]


class OutputsUnknown(FetrigError):
    """An output could not be brought to zero."""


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
        self.ever_at_a_current = set[Terminal]()
        """Every terminal that has been sensed, or had a current forced."""
        self.zeroed_at = -math.inf
        """The clock's time when a bias was last ramped down."""
        self._instruments = instruments
        self._clock = clock
        self._log = log
        self._check = check
        self._wiring: dict[Terminal, Port] = {}
        self._entries: dict[Terminal, LedgerEntry] = {}  # of the wiring, in the upward order
        self._allowed: dict[str, tuple[Terminal, float, float]] = {}  # by quantity
        self._controlled: set[str] = set()
        self._inspected: set[Port] = set()
        self._on: dict[Port, Output] = {}
        self._lineup: tuple[list[Output], list[CurrentOutput]] | None = None  # of `_all_live`
        self._unlisted: set[Port] = set()  # of a damaged ledger: on or off, at any level
        for name, ledger in ledgers.items():
            for channel, entry in ledger.entries().items():
                self._on[Port(name, channel)] = self._output(Port(name, channel), entry)
            if ledger.was_damaged:
                for port, terminal in instruments.bench.sources_of(name).items():
                    if port not in self._on:
                        self._unlisted.add(port)
                        self._enter(port, entry_of(terminal, self.limits))
                ledger.restore()

    def describe(self) -> str:
        """The outputs that are on, as far as is known; empty if there are none."""
        return ", ".join(
            f"{port} at {'an unknown level' if port in self._unlisted else output.describe()}"
            for port, output in self._on.items()
        )

    def port(self, terminal: Terminal) -> Port | None:
        """What can bias a terminal in the present cabling."""
        return self._wiring.get(terminal)

    def wire(self, wiring: Mapping[Terminal, Port], limits: Limits) -> None:
        """Say which port is on each terminal from now on. Every output must be released."""
        assert not self._on
        self._wiring, self.limits = dict(wiring), limits
        self._entries = {}
        self.choose_modes()

    def choose_modes(
        self, currents: Collection[Terminal] = (), sensed: Collection[Terminal] = ()
    ) -> None:
        """Have some terminals forced with a current and some only sensed, and the rest a voltage.

        One that the limits give no current is always sensed. A change releases every output.
        """
        entries = {}
        for place, (terminal, own) in enumerate(self.limits.terminals.items()):
            if terminal in self._wiring:
                mode: Mode = "current" if terminal in currents else "voltage"
                mode = "sense" if own.only_senses or terminal in sensed else mode
                entry = entry_of(terminal, self.limits, mode)
                entries[terminal] = entry._replace(order=entry.order + place)
        if entries == self._entries and entries:
            return
        self.release()
        self._entries = dict(sorted(entries.items(), key=lambda item: -item[1].order))
        self._allowed, self._lineup = {}, None
        for terminal, entry in entries.items():
            if entry.mode == "voltage":
                name = TerminalQuantity("v", terminal).name
                self._allowed[name] = (terminal, *self.limits.terminals[terminal].v)
            else:
                self.ever_at_a_current.add(terminal)

    @property
    def modes(self) -> dict[Terminal, Mode]:
        """Of each terminal that has a source in the present cabling."""
        return {terminal: entry.mode for terminal, entry in self._entries.items()}

    def set(self, **levels: float) -> None:
        """Ramp quantities such as "vg" [V] or "i_hi" [A], switching on at zero first if need be."""
        self._move(self._checked(levels))

    def stepping(self, swept: str, fixed: Mapping[str, float]) -> Callable[[float], None]:
        """`set` for each point of one curve: a function of the level of `swept`.

        It is quicker, since the `fixed` levels are checked against the limits only once.
        """
        moves = self._checked(fixed)
        terminal, low, high = self._allowed.get(swept, ("", math.inf, -math.inf))

        def step(level: float) -> None:
            moves[terminal if low <= level <= high else self._require(swept, level)] = level
            self._move(moves)

        return step

    def _checked(self, levels: Mapping[str, float]) -> dict[Terminal, float]:
        """The levels by terminal, if all are within the limits."""
        moves: dict[Terminal, float] = {}
        for name, level in levels.items():
            allowed = self._allowed.get(name)
            is_plain = allowed is not None and allowed[1] <= level <= allowed[2]
            moves[allowed[0] if allowed and is_plain else self._require(name, level)] = level
        return moves

    def _move(self, moves: Mapping[Terminal, float]) -> None:
        outputs, currents = self._all_live()
        for output in outputs:
            entry = output.entry
            if entry.terminal not in moves:
                continue
            if (target := moves[entry.terminal]) != output.volts and entry.mode == "voltage":
                check = partial(self._make_way, currents, target) if currents else self._check
                output.ramp(target, check)
        for current in currents:
            current.go_to(moves.get(current.entry.terminal, current.amps), self._check)
            current.follow(self._check)

    def follow(self) -> bool:
        """Give forced currents the room that they have come to need. Says whether any did."""
        currents = [output for output in self._on.values() if isinstance(output, CurrentOutput)]
        return sum(current.follow(self._check) for current in currents) > 0

    def levels(self) -> dict[Terminal, float]:
        """The voltage that each terminal that is on, and is forced to one, was last set to."""
        return {o.entry.terminal: o.volts for o in self._on.values() if o.entry.mode == "voltage"}

    def away_from_zero(self, among: Container[Terminal]) -> list[Terminal]:
        """Those of some terminals that have a source, and are not known to be held at 0 V."""
        away = []
        for terminal, entry in self._entries.items():
            if terminal in among:
                output = self._on.get(self._wiring[terminal])
                if output is None or output.volts or entry.mode != "voltage":
                    away.append(terminal)
        return away

    def is_on(self, terminal: Terminal) -> bool:
        return self._wiring.get(terminal) in self._on

    def restart(self, found: Mapping[Terminal, float]) -> None:
        """Ramp to 0 V, some outputs from the levels they were `found` at, and switch on again."""
        for terminal, volts in found.items():
            port = self._wiring[terminal]
            self._on[port].found_at(volts)
            self.zeroed_at = self._clock.now()
            self._in_control(port.instrument).take_control()
        self.zero()
        for terminal in filter(self.is_on, self._entries):
            port = self._wiring[terminal]
            self._on[port].hold(self._in_control(port.instrument))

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
            if output.is_biased and self._instruments.is_connected(port.instrument)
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
            if volts is not None and abs(volts) > AT_ZERO:
                self._log("warning", f"{port} was left at {volts:.3g} V; ramping it down")
                self._enter_found(port, terminal, volts, limits)
            elif volts is not None or unreadable_too:
                idle[port] = driver  # reading it may have switched it on
        # No gate is let go while a drain may be biased.
        must_wait = unreadable_too or any(output.is_biased for output in self._on.values())
        for port, driver in idle.items():
            if must_wait:
                self._enter(port, entry_of(ports[port], limits))
            else:
                driver.release(port.channel)
        self._inspected.update(ports)

    @contextlib.contextmanager
    def handed_over(self, *terminals: Terminal) -> Iterator[None]:
        """Let an instrument run its own sweep on some terminals, or else on all that are wired.

        They start and end released. Meanwhile the ledger calls them on, at a level in doubt.
        """
        ports = {t: self._wiring[t] for t in self._entries if t in terminals or not terminals}
        self.release(among=ports.values())
        for terminal, port in ports.items():
            self._enter(port, self._entries[terminal])
            self._controlled.discard(port.instrument)
        yield
        for port in ports.values():
            self._leave(port)

    def close(self) -> None:
        for ledger in self.ledgers.values():
            ledger.close()

    def _require(self, name: str, level: float) -> Terminal:
        """The terminal of a quantity. Raises `InputError` unless it may go to this level."""
        try:
            letter, terminal = TerminalQuantity.parse(name)
            self.limits.require(name, (level,))
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None
        mode = self.modes.get(terminal)
        if level and mode is None:
            raise InputError(f"{name}: this cabling has no source on the {terminal}")
        is_other = mode != ("voltage" if letter == "v" else "current")
        if is_other and (level or mode in ("voltage", "current")):
            raise InputError(f"{name}: the {terminal} is in {mode} mode")
        if not level:  # as for a body that is not cabled, which every point names
            self._allowed.setdefault(name, (terminal, 0.0, 0.0))
        return terminal

    def _make_way(self, currents: Collection[CurrentOutput], target: float) -> None:
        self._check()
        for current in currents:
            current.make_way(target, self._check)

    def _all_live(self) -> tuple[list[Output], list[CurrentOutput]]:
        """The cabling's outputs in the upward order, and those of them that force a current."""
        if self._lineup is not None:
            for output in self._lineup[0]:
                if output.driver is None:
                    break
            else:
                return self._lineup
        outputs = [self._live(terminal) for terminal in self._entries]
        self._lineup = outputs, [each for each in outputs if isinstance(each, CurrentOutput)]
        return self._lineup

    def _live(self, terminal: Terminal) -> Output:
        port = self._wiring[terminal]
        output = self._on.get(port)
        if output is None:
            driver = self._in_control(port.instrument)
            output = self._enter(port, self._entries[terminal])
            if isinstance(output, CurrentOutput):
                output.span = self.limits.terminals[terminal].v
            try:
                output.hold(driver)
            except InstrumentError:
                output.driver = driver  # it never came on, so there is no level to ramp down
                raise
        elif output.driver is None:
            output.recover(self._in_control(port.instrument), to_use=True)
        return output

    def _in_control(self, name: str) -> VoltageSource:
        driver = self._instruments.get(name, VoltageSource)
        if name not in self._controlled:
            driver.take_control()
            self._controlled.add(name)
        return driver

    def _to_zero(self, output: Output) -> None:
        was_biased = output.is_biased
        if output.driver is None:
            port = output.port
            if port in self._unlisted and self._forced_current(port) is not None:
                output = self._enter_found(port, output.entry.terminal, 0.0, self.limits)
            output.recover(self._in_control(port.instrument), to_use=False)
        was_biased |= output.is_biased
        output.to_zero()
        if was_biased:
            self.zeroed_at = self._clock.now()

    def _forced_current(self, port: Port) -> float | None:
        driver = self._in_control(port.instrument)
        is_able = self._instruments.bench.kind_of(port) == "smu"
        if is_able and isinstance(driver, CurrentSource):
            return driver.present_current(port.channel)
        return None

    def _enter_found(self, port: Port, terminal: Terminal, volts: float, limits: Limits) -> Output:
        """Enter an output that is on, though no ledger says how."""
        entry = entry_of(terminal, limits)._replace(volts=volts)
        if (amps := self._forced_current(port)) is not None:
            least = entry.step / 2
            entry = entry._replace(
                volts=max(abs(volts), least),
                compliance=least,
                order=CURRENT_TURN,
                mode="current",
                amps=amps,
            )
        return self._enter(port, entry)

    def _switch_off(self, output: Output) -> None:
        self._in_control(output.port.instrument).release(output.port.channel)
        self._leave(output.port)

    def _for_each(
        self, action: Callable[[Output], None], among: Container[Port] | None = None
    ) -> None:
        """In the downward order. One instrument's failure does not spare another's outputs."""
        failures: dict[str, Exception] = {}
        outputs = [o for o in self._on.values() if among is None or o.port in among]
        for output in sorted(outputs, key=lambda o: o.entry.order):
            if not isinstance(failures.get(output.port.instrument), LinkError):
                try:
                    action(output)
                except Exception as error:
                    failures[output.port.instrument] = error
        for failure in failures.values():
            raise failure

    def _enter(self, port: Port, entry: LedgerEntry) -> Output:
        self.ledgers[port.instrument].switch_on(port.channel, entry)
        self.used.add(port)
        self._lineup = None
        self._on[port] = self._output(port, entry)
        return self._on[port]

    def _output(self, port: Port, entry: LedgerEntry) -> Output:
        return _OUTPUTS[entry.mode](port, entry, self.ledgers[port.instrument], self._clock)

    def _leave(self, port: Port) -> None:
        self.ledgers[port.instrument].switch_off(port.channel)
        self._unlisted.discard(port)
        self._lineup = None
        del self._on[port]
