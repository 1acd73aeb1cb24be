"""A bench in one process's hands: claimed, guarded, and left at zero however the work ends."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from fetrig.data.clock import Clock, RealClock
from fetrig.data.errors import FetrigError, InputError
from fetrig.drivers.adapter import Opener, visa_opener
from fetrig.drivers.link import Link, LinkError
from fetrig.sequences.bench import Bench
from fetrig.sequences.cabling import Cabling
from fetrig.sequences.claim import claim
from fetrig.sequences.control import Control
from fetrig.sequences.guardian import Guardian
from fetrig.sequences.operator import Operator, SimulatedOperator, Task
from fetrig.sequences.outputs import Log, Outputs
from fetrig.sequences.rack import Rack
from fetrig.sequences.specimen import Terminal
from fetrig.sequences.state import state_folder
from fetrig.sequences.windows import staying_awake

_SHUT_DOWN_PATIENCE = 5.0  # seconds of reconnecting, before the guardian takes over
_RECONNECT_PATIENCE = 60.0
_MOST_ATTEMPTS = 10

_Role = TypeVar("_Role")
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Site:
    """A bench, and how its instruments and its time are reached."""

    bench: Bench
    opener: Opener
    clock: Clock
    speed: float | None
    """Of the clock against real time; None if it does not wait at all."""
    in_process: bool = False
    """Simulators that end with this process need no claim, ledger or guardian."""

    @classmethod
    def of(cls, bench: Bench) -> "Site":
        return cls(bench, visa_opener(bench.visa_library), RealClock(bench.speed), bench.speed)

    def on_the_bus(self, seconds: float) -> float:
        """Seconds of time-outs and reconnecting, in the clock's time. A network is not sped up."""
        return seconds if self.in_process else seconds * self.bench.speed


class Rig:
    """The parts of a bench at work. Its `log` and `person` may be replaced as a run begins."""

    def __init__(
        self,
        site: Site,
        log: Log,
        person: Callable[[str], None],
        transcript: Callable[[str], None] | None,
    ) -> None:
        self.site = site
        self.bench = site.bench
        self.clock = site.clock
        self.log = log
        self.person = person
        """Puts a question to whoever is there, and returns when it is answered."""
        self.guardian: Guardian | None = None
        self.retries_links = False
        self._gave_up = False
        self.control = Control(site.clock, site.speed)
        self.rack = Rack(
            self.bench, self.clock, site.opener, before_wait=self._beat, transcript=transcript
        )
        self.control.beat = self._beat
        self.outputs = Outputs(
            self.rack,
            self.clock,
            None if site.in_process else state_folder(),
            lambda level, text: self.log(level, text),
            self.control.check,
        )
        self._left_on = self.outputs.describe()
        simulation = self.bench.simulation
        self.operator: Operator = _Person(self)
        if simulation is not None and simulation.operator is not None:
            link = Link("operator", simulation.operator, self.clock, site.opener)
            self.operator = SimulatedOperator(link)
        self.cabling = Cabling(self.rack, self.outputs, self.operator, self.ask, self.control.wait)

    def ask(self, task: Task) -> None:
        self.outputs.release()
        self.log("question", task.text)
        self.operator.ask(task)

    def instrument_on(self, terminal: Terminal, role: Callable[..., _Role]) -> tuple[_Role, str]:
        """The driver and the channel on a terminal, in the present cabling."""
        port = self.outputs.port(terminal)
        if port is None:
            raise InputError(f"{self.bench.document.path}: no instrument is on the {terminal}")
        return self.rack.get(port.instrument, role), port.channel

    def get_ready(self) -> None:
        """Before anything is switched on: the guardian watches, and old biases are gone."""
        if self.guardian is not None:
            self.guardian.ready()
        self._gave_up = False
        if self._left_on:
            self.shut_down()

    def persist(self, action: Callable[[], _Value]) -> _Value:
        """Carry `action` out; with `retries_links`, again after reconnecting if a link fails.

        Outputs are read back before they change again, so `action` must `set` those it needs.
        """
        for _ in range(_MOST_ATTEMPTS):
            try:
                return action()
            except LinkError as error:
                if not self.retries_links:
                    raise
                failure = error
                self.log("fault", f"{error}; reconnecting")
                self.reconnect()
        raise FetrigError(f"gave up after {_MOST_ATTEMPTS} attempts in a row: {failure}")

    def reconnect(self) -> None:
        """Get every failed link back, trying for up to a minute."""
        deadline = self.clock.now() + self.site.on_the_bus(_RECONNECT_PATIENCE)
        while True:
            self.outputs.doubt_broken()
            try:
                for name in list(self.rack.facts):
                    self.rack.connect(name)
                return
            except LinkError as error:
                if self.clock.now() > deadline:
                    raise FetrigError(f"gave up reconnecting after a minute: {error}") from error
                self.control.wait(self.site.on_the_bus(0.5))

    def shut_down(self) -> None:
        """Every output off, or `OutputsUnknown`, which leaves it to the guardian."""
        if self._gave_up:
            return
        left, self._left_on = self._left_on, ""
        try:
            if left:
                self.log("warning", f"output state unknown: the bench was left with {left}")
        finally:
            self._gave_up = True
            self.outputs.shut_down(self.site.on_the_bus(_SHUT_DOWN_PATIENCE))
            self._gave_up = False
        if left:
            self.log("info", "ramped them to zero")

    def _beat(self, seconds: float) -> None:
        if self.guardian is not None:
            self.guardian.beat(seconds)


class _Person:
    def __init__(self, rig: Rig) -> None:
        self._rig = rig

    def ask(self, task: Task) -> None:
        self._rig.person(task.text)

    def mention(self, effect: object) -> None:
        pass


def _nobody(question: str) -> None:
    raise FetrigError(f"nobody is there to be asked: {question}")


@contextlib.contextmanager
def open_rig(
    site: Site,
    purpose: str,
    log: Log,
    person: Callable[[str], None] = _nobody,
    *,
    run: Path | None = None,
    notify: tuple[str, ...] = (),
    transcript: Callable[[str], None] | None = None,
) -> Iterator[Rig]:
    """Take the bench for a `purpose`, which others who want it are told. Connects nothing yet."""
    guardian, safe = None, True
    try:
        with contextlib.ExitStack() as stack:
            if not site.in_process:
                stack.enter_context(claim(site.bench, purpose, run))
            rig = Rig(site, log, person, transcript)
            stack.callback(rig.outputs.close)
            stack.callback(rig.rack.close)
            stack.enter_context(staying_awake())
            stack.enter_context(rig.control.hearing_signals())
            if not site.in_process:
                guardian = rig.guardian = Guardian(site.bench, run, notify)
            try:
                yield rig
            finally:
                safe = False
                rig.shut_down()
                safe = not rig.outputs.describe()
    finally:
        if guardian is not None:
            (guardian.dismiss if safe else guardian.hand_over)()
