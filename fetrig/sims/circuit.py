"""One device and the instrument ports wired to it, which all see the same operating point."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from fetrig.data.clock import Clock
from fetrig.sims.devices.model import Model, NoData, Terminals
from fetrig.sims.scheduler import Scheduler
from fetrig.sims.trap import Trap

GROUND = "ground"
"""The port that is always at 0 V: chassis ground, or a cable's guard."""

Witness = Callable[[float, tuple[float | None, ...]], None]
"""Hears the time and the gate, drain, source and body voltages. A floating terminal is None."""


class Voltage(NamedTuple):
    volts: float
    compliance: float = math.inf
    series: float = 0.0
    """The source's own resistance [ohm]."""


class Current(NamedTuple):
    amps: float
    compliance: float
    """In volts."""


class PortState(NamedTuple):
    volts: float
    amps: float
    """Out of the port, into the device."""
    in_compliance: bool = False
    other_in_compliance: bool = False


class OperatingPoint(NamedTuple):
    volts: Terminals
    amps: Terminals
    limited: frozenset[str]
    """The ports in compliance."""


class Circuit:
    """`wiring` gives the port on each terminal, such as {"gate": "analyzer.SMU1"}.

    A terminal floats if it is left out, or if its port drives nothing.
    """

    def __init__(
        self,
        model: Model,
        wiring: Mapping[str, str],
        clock: Clock,
        *,
        seed: int = 0,
        noisy: bool = True,
    ) -> None:
        self.scheduler = Scheduler(clock)
        self.rng = np.random.default_rng(seed)
        self.noisy = noisy
        """False gives exact readings, for conformance exchanges."""
        self.kelvin: Callable[[], float] = lambda: 300.0
        """The device's temperature now."""
        self.on_refusal: Callable[[NoData], None] = lambda refusal: None
        """Hears why a reading was refused, which no instrument's protocol could carry."""
        self.model = model
        self.wiring = dict(wiring)
        self._drives: dict[str, Voltage | Current] = {GROUND: Voltage(0.0)}
        self._solved: tuple[float, OperatingPoint] | None = None
        self._trap = Trap(self.rng)
        self._witness: Witness | None = None
        self._witnessed: tuple[float | None, ...] | None = None

    def watch(self, witness: Witness) -> None:
        """Tell `witness` the voltages now, and whenever one changes."""
        self._witness, self._witnessed = witness, None
        self._changed()

    def connect(self, model: Model, wiring: Mapping[str, str]) -> None:
        self.model, self.wiring = model, dict(wiring)
        self._changed()

    def drive(self, port: str, source: Voltage | Current | None) -> None:
        """Set what a port forces. None opens it."""
        if source is None:
            self._drives.pop(port, None)
        else:
            self._drives[port] = source
        self._changed()

    def driven(self, port: str) -> Voltage | Current | None:
        return self._drives.get(port)

    def terminals_on(self, port: str) -> list[str]:
        return [terminal for terminal, wired in self.wiring.items() if wired == port]

    def state(self, port: str) -> PortState:
        """The noise-free voltage and current at a port. An open port reads zero."""
        source = self._drives.get(port)
        point = self.operating_point()
        terminals = self.terminals_on(port)
        others = bool(point.limited - {port})
        if source is None:
            return PortState(0.0, 0.0, False, others)
        if not terminals:
            if isinstance(source, Voltage):
                return PortState(source.volts, 0.0, False, others)
            pushing = source.amps != 0
            volts = math.copysign(source.compliance, source.amps) * pushing
            return PortState(volts, 0.0, pushing, others)
        amps = sum(getattr(point.amps, terminal) for terminal in terminals)
        return PortState(getattr(point.volts, terminals[0]), amps, port in point.limited, others)

    def read(self, port: str, seconds: float) -> PortState:
        """`state`, for a current reading that took `seconds`, in which a trap shows.

        Raises `NoData` where a replayed device has none.
        """
        try:
            self.model.require_known(self.operating_point().volts, self.kelvin())
        except NoData as refusal:
            self.on_refusal(refusal)
            raise
        state = self.state(port)
        if self.model.has_trap and self.noisy and not state.in_compliance:
            excess = self._trap_excess(port, seconds)
            return state._replace(amps=state.amps + excess * math.copysign(1.0, state.amps))
        return state

    def _trap_excess(self, port: str, seconds: float) -> float:
        if self.terminals_on(port) not in (["drain"], ["source"]):
            return 0.0
        signal = self.model.telegraph(self.operating_point().volts, self.kelvin())
        return 0.0 if signal is None else self._trap.excess(signal, self.scheduler.now, seconds)

    def operating_point(self) -> OperatingPoint:
        kelvin = self.kelvin()
        if self._solved is None or self._solved[0] != kelvin:
            sources = {port: self._drives.get(port) for port in self.wiring.values()}
            self._solved = kelvin, _Solver(self.model, kelvin, self.wiring, sources).solve()
        return self._solved[1]

    def _changed(self) -> None:
        self._solved = None
        if self._witness is None:
            return
        levels = tuple(self._level(terminal) for terminal in Terminals._fields)
        if levels != self._witnessed:
            self._witnessed = levels
            self._witness(self.scheduler.now, levels)

    def _level(self, terminal: str) -> float | None:
        """What a terminal is told to be at, which it reaches unless compliance holds it back."""
        source = self._drives.get(self.wiring.get(terminal, ""))
        if isinstance(source, Current):
            return float(getattr(self.operating_point().volts, terminal))
        return None if source is None else source.volts


class _Solver:
    """Finds each port's voltage in turn, holding the others, until none moves."""

    def __init__(
        self,
        model: Model,
        kelvin: float,
        wiring: Mapping[str, str],
        sources: Mapping[str, Voltage | Current | None],
    ) -> None:
        self._model = model
        self._kelvin = kelvin
        self._sources = {port: source for port, source in sources.items() if source is not None}
        self._nodes = [wiring.get(name, "") for name in Terminals._fields]
        self._volts = {
            port: source.volts if isinstance(source, Voltage) else 0.0
            for port, source in self._sources.items()
        }
        # With an open end the channel carries nothing, so that end follows the other.
        drain, source = self._nodes[1:3]
        if drain not in self._sources:
            self._nodes[1] = source
        elif source not in self._sources:
            self._nodes[2] = drain
        self._open = [wiring.get(name) not in self._sources for name in Terminals._fields]
        self._limited: set[str] = set()

    def solve(self) -> OperatingPoint:
        amps = self._currents()
        for _ in range(20):
            before = dict(self._volts)
            # The tightest compliance first: relieving it may relieve the others.
            for port in sorted(self._sources, key=lambda port: self._sources[port].compliance):
                if not self._content(port, amps):
                    self._settle(port)
                    amps = self._currents()
            if all(abs(self._volts[port] - before[port]) < 1e-9 for port in before):
                break
        return OperatingPoint(self._terminal_volts(), amps, frozenset(self._limited))

    def _content(self, port: str, amps: Terminals) -> bool:
        source = self._sources[port]
        return (
            isinstance(source, Voltage)
            and not source.series
            and port not in self._limited
            and abs(self._through(port, amps)) <= source.compliance * (1 + 1e-9)
        )

    def _settle(self, port: str) -> None:
        source = self._sources[port]
        self._limited.discard(port)

        def current_at(volts: float) -> float:
            self._volts[port] = volts
            return self._through(port, self._currents())

        if isinstance(source, Current):
            reach = abs(source.compliance)
            volts = _root(lambda v: current_at(v) - source.amps, -reach, reach)
            if abs(volts) >= reach:
                self._limited.add(port)
        else:
            levels = [source.volts, *self._volts.values()]
            low, high = min(levels), max(levels)
            volts = source.volts
            if source.series:
                volts = _root(lambda v: v + source.series * current_at(v) - source.volts, low, high)
            wanted = current_at(volts)
            if abs(wanted) > source.compliance * (1 + 1e-9):
                allowed = math.copysign(source.compliance, wanted)
                volts = _root(lambda v: current_at(v) - allowed, low, high)
                self._limited.add(port)
        self._volts[port] = volts

    def _terminal_volts(self) -> Terminals:
        return Terminals(*(self._volts.get(node, 0.0) for node in self._nodes))

    def _currents(self) -> Terminals:
        amps = self._model.currents(self._terminal_volts(), self._kelvin)
        return Terminals(*(0.0 if off else a for a, off in zip(amps, self._open, strict=True)))

    def _through(self, port: str, amps: Terminals) -> float:
        return sum(a for a, node in zip(amps, self._nodes, strict=True) if node == port)


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    """Where a rising function is zero, or the end nearest to that."""
    from scipy.optimize import brentq  # slow to import, and most runs never reach compliance

    if rising(low) >= 0:
        return low
    if rising(high) <= 0:
        return high
    return float(brentq(rising, low, high, xtol=1e-14, disp=False))
