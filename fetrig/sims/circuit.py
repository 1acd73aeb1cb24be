"""One device and the instrument ports wired to it, which all see the same operating point."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fetrig.data.clock import Clock
from fetrig.sims.devices.model import Model, NoData, Terminals
from fetrig.sims.scheduler import Scheduler
from fetrig.sims.trap import Trap

GROUND = "ground"
"""The port that is always at 0 V: chassis ground, or a cable's guard."""

_NONE_LIMITED = frozenset[str]()

Witness = Callable[[float, tuple[float | None, ...]], None]
"""Hears the time and the voltage of each of the circuit's terminals. A floating one is None."""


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
    voltages: Mapping[str, float]
    """Of the terminals that do not float."""
    currents: Mapping[str, float]
    limited: frozenset[str]
    """The ports in compliance."""

    @property
    def volts(self) -> Terminals:
        """As a transistor sees them."""
        return Terminals.of(self.voltages)


class Circuit:
    """`wiring` gives the port on each terminal, such as {"gate": "analyzer.SMU1"}.

    A terminal floats if it is left out, or if its port drives nothing. The `terminals` that a
    witness hears of are by default the model's.
    """

    def __init__(
        self,
        model: Model,
        wiring: Mapping[str, str],
        clock: Clock,
        *,
        seed: int = 0,
        noisy: bool = True,
        terminals: Sequence[str] = (),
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
        self.terminals = tuple(terminals or model.terminals)
        self._wire(wiring)
        self._drives: dict[str, Voltage | Current] = {GROUND: Voltage(0.0)}
        self._solved: tuple[float, OperatingPoint] | None = None
        self._solved_at = -math.inf
        self._held = Terminals.of({}), self.scheduler.now  # the voltages, and since when
        self._trap = Trap(self.rng)
        self._witness: Witness | None = None
        self._witnessed: tuple[float | None, ...] | None = None
        self._is_observed = True
        self._stiff = self._stiff_levels()

    def watch(self, witness: Witness) -> None:
        """Tell `witness` the voltages now, and whenever one changes."""
        self._witness, self._witnessed = witness, None
        self._changed()

    @contextlib.contextmanager
    def unobserved(self) -> Iterator[None]:
        """For what does not happen to the device: no witness hears, and no reading is refused."""
        witness, self._witness, self._is_observed = self._witness, None, False
        try:
            yield
        finally:
            self._witness, self._is_observed = witness, True

    def connect(self, model: Model, wiring: Mapping[str, str]) -> None:
        self._age()
        self.model = model
        self._wire(wiring)
        self._changed()

    def drive(self, port: str, source: Voltage | Current | None) -> None:
        """Set what a port forces. None opens it."""
        if self.model.ages:
            self._age()
        if source is None:
            self._drives.pop(port, None)
        else:
            self._drives[port] = source
        self._changed()

    def driven(self, port: str) -> Voltage | Current | None:
        return self._drives.get(port)

    def terminals_on(self, port: str) -> list[str]:
        return list(self._terminals_on.get(port, ()))

    def state(self, port: str) -> PortState:
        """The noise-free voltage and current at a port. An open port reads zero."""
        amps, is_limited, others = self.through(port)
        source, terminals = self._drives.get(port), self._terminals_on.get(port)
        if source is None:
            return PortState(0.0, 0.0, False, others)
        if not terminals:
            if isinstance(source, Voltage):
                return PortState(source.volts, 0.0, False, others)
            pushing = source.amps != 0
            volts = math.copysign(source.compliance, source.amps) * pushing
            return PortState(volts, 0.0, pushing, others)
        return PortState(self.operating_point().voltages[terminals[0]], amps, is_limited, others)

    def through(self, port: str) -> tuple[float, bool, bool]:
        """The current at a port that forces a voltage, and whether it or another is limited."""
        _, currents, limited = self.operating_point()
        amps = 0.0
        for terminal in self._terminals_on.get(port, ()):
            amps += currents.get(terminal, 0.0)
        return amps, port in limited, len(limited) > (port in limited)

    def read(self, port: str, seconds: float) -> PortState:
        """`state`, for a current reading that took `seconds`, in which a trap shows.

        Raises `NoData` where a replayed device has none.
        """
        if self._is_observed:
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
        if self._solved is not None and self._solved_at == self.scheduler.now:
            return self._solved[1]
        self._age()
        kelvin, self._solved_at = self.kelvin(), self.scheduler.now
        if self._solved is None or self._solved[0] != kelvin:
            self._solved = kelvin, self._as_set(kelvin) or self._solve(kelvin)
        return self._solved[1]

    def _as_set(self, kelvin: float) -> OperatingPoint | None:
        """The usual case, which needs no search: stiff voltages, each within its compliance."""
        if self._stiff is None:
            return None
        flowing, amps, drives = self.model.flow(self._stiff, kelvin), {}, self._drives
        for port, terminals in self._terminals_on.items():
            if port in drives:
                through = 0.0
                for terminal in terminals:
                    amps[terminal] = each = flowing.get(terminal, 0.0)
                    through += each
                if through and not abs(through) <= drives[port].compliance:
                    return None
        return OperatingPoint(self._stiff, amps, _NONE_LIMITED)

    def _stiff_levels(self) -> dict[str, float] | None:
        """The voltages of the terminals that do not float, if each is forced with no resistance."""
        volts, drives = {}, self._drives
        for terminal, port in self.wiring.items():
            if port in drives:
                source = drives[port]
                if type(source) is not Voltage or source.series:
                    return None
                volts[terminal] = source.volts
        return volts

    def _solve(self, kelvin: float) -> OperatingPoint:
        sources = {port: self._drives.get(port) for port in self.wiring.values()}
        return _Solver(self.model, kelvin, self.wiring, sources).solve()

    def _wire(self, wiring: Mapping[str, str]) -> None:
        self.wiring: Mapping[str, str] = dict(wiring)
        self._terminals_on: dict[str, list[str]] = {}
        for terminal, port in wiring.items():
            self._terminals_on.setdefault(port, []).append(terminal)

    def _age(self) -> None:
        """Bring a device that ages up to the present."""
        if self.model.ages and (now := self.scheduler.now) > self._held[1]:
            volts, since = self._held
            self.model.age(volts, self.kelvin(), now - since)
            self._held, self._solved = (volts, now), None

    def _changed(self) -> None:
        self._solved, self._stiff = None, self._stiff_levels()
        if self.model.ages:
            self._held = self._held[0], self.scheduler.now  # or `_level` could age it again
            known = {t: level for t in self.wiring if (level := self._level(t)) is not None}
            self._held = Terminals.of(known), self.scheduler.now
        if self._witness is None:
            return
        levels = tuple(map(self._level if self._stiff is None else self._stiff.get, self.terminals))
        if levels != self._witnessed:
            self._witnessed = levels
            self._witness(self.scheduler.now, levels)

    def _level(self, terminal: str) -> float | None:
        """What a terminal is told to be at, which it reaches unless compliance holds it back."""
        source = self._drives.get(self.wiring.get(terminal, ""))
        if isinstance(source, Current):
            return self.operating_point().voltages[terminal]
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
        self._wiring = {name: port for name, port in wiring.items() if port in self._sources}
        self._volts = {
            port: source.volts if isinstance(source, Voltage) else 0.0
            for port, source in self._sources.items()
            if isinstance(source, Voltage) or source.amps
        }
        """Without the ports that only sense, which load nothing until they reach compliance."""
        self._limited: set[str] = set()

    def solve(self) -> OperatingPoint:
        while True:
            amps = self._balance()
            sensed = {port: self._sense(port) for port in self._sources if port not in self._volts}
            clamped = self._limited & sensed.keys()
            if not clamped:
                break
            self._volts |= {port: sensed[port] for port in clamped}
        volts = self._volts | sensed
        voltages = {name: volts[port] for name, port in self._wiring.items()}
        return OperatingPoint(voltages, amps, frozenset(self._limited))

    def _balance(self) -> Mapping[str, float]:
        amps = self._currents()
        for _ in range(20):
            before = dict(self._volts)
            # The tightest compliance first: relieving it may relieve the others.
            for port in sorted(before, key=lambda port: self._sources[port].compliance):
                if not self._content(port, amps):
                    self._settle(port)
                    amps = self._currents()
            if all(abs(self._volts[port] - before[port]) < 1e-9 for port in before):
                break
        return amps

    def _sense(self, port: str) -> float:
        self._settle(port)
        return self._volts.pop(port)

    def _content(self, port: str, amps: Mapping[str, float]) -> bool:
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
            volts = 0.0  # where an open terminal stays
            if current_at(volts) != source.amps:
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

    def _currents(self) -> Mapping[str, float]:
        levels = self._volts
        volts = {name: levels[port] for name, port in self._wiring.items() if port in levels}
        amps = self._model.flow(volts, self._kelvin)
        return {name: amps.get(name, 0.0) for name in volts}

    def _through(self, port: str, amps: Mapping[str, float]) -> float:
        return sum(each for name, each in amps.items() if self._wiring[name] == port)


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    """Where a rising function is zero, or the end nearest to that."""
    from scipy.optimize import brentq  # slow to import, and most runs never reach compliance

    if rising(low) >= 0:
        return low
    if rising(high) <= 0:
        return high
    return float(brentq(rising, low, high, xtol=1e-14, disp=False))
