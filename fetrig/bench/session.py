"""Using a bench: it is claimed, guarded, and left at zero however the work ends."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeVar

from fetrig.bench.bench_file import Bench
from fetrig.bench.cabling import Cabling
from fetrig.bench.control import Control
from fetrig.bench.instruments import Instruments
from fetrig.bench.operator import Operator, Question, SimulatedOperator
from fetrig.bench.safety.claim import claim
from fetrig.bench.safety.guardian import Guardian, NoGuardian
from fetrig.bench.safety.outputs import Log, Outputs, open_ledgers
from fetrig.bench.safety.safeguards import keeping_up
from fetrig.bench.state_folder import state_path
from fetrig.bench.windows import staying_awake
from fetrig.data.clock import Clock, RealClock
from fetrig.data.dataset import Level
from fetrig.data.errors import FetrigError, InputError
from fetrig.data.terminals import Terminal
from fetrig.drivers.bus.adapter import Opener, visa_opener
from fetrig.drivers.bus.link import Link, LinkError

_SHUT_DOWN_PATIENCE = 5.0  # seconds of reconnecting, before the guardian takes over
_RECONNECT_PATIENCE = 60.0
_MOST_ATTEMPTS = 10
_LONGEST_SILENCE = 120.0  # after which a network may have dropped a connection

Policy = Literal["retry", "skip", "stop"]
_Role = TypeVar("_Role")
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class BenchAccess:
    """A bench, and how its instruments and its time are reached."""

    bench: Bench
    opener: Opener
    clock: Clock
    speed: float | None
    """Of the clock against real time; None if it does not wait at all."""
    in_process: bool = False
    """Simulators that end with this process need no claim, ledger or guardian."""
    has_stand_in: bool = False
    """The device is a dry run's stand-in, whose merits say nothing about the real one's."""

    @classmethod
    def of(cls, bench: Bench) -> "BenchAccess":
        return cls(bench, visa_opener(bench.visa_library), RealClock(bench.speed), bench.speed)

    def on_the_bus(self, seconds: float) -> float:
        """Seconds of time-outs and reconnecting, in the clock's time. A network is not sped up."""
        return seconds if self.in_process else seconds * self.bench.speed


class BenchListener:
    """Whoever a `BenchSession` reports to: a terminal, or a run's file."""

    def __init__(self, log: Log, poll: Callable[[], None] = lambda: None) -> None:
        self.log = log
        self.poll = poll
        """Called about ten times a second while the bench is at work."""

    def ask(self, question: str) -> None:
        """Put a question to a person, and return when it is answered."""
        raise FetrigError(f"nobody is there to be asked: {question}")

    def connected(self, instrument: str) -> None:
        """An instrument has answered for the first time."""


class BenchSession:
    """A bench that is in use: its instruments, outputs, cabling and operator."""

    def __init__(
        self,
        access: BenchAccess,
        listener: BenchListener,
        link_policy: Policy | None,
        transcript: Callable[[str], None] | None,
        only: Iterable[str] | None,
    ) -> None:
        self.access = access
        self.bench = access.bench
        self.clock = access.clock
        self.guardian: Guardian | None = None
        self.interruptions = 0
        """How often a bias was taken off because another instrument's link had failed."""
        self._listener = listener
        self._link_policy = link_policy
        self._is_idling = self._gave_up = False
        self.control = Control(self.clock, access.speed, self._beat, lambda: self._listener.poll())
        self.instruments = Instruments(
            self.bench,
            self.clock,
            access.opener,
            only=only,
            on_connect=lambda name: self._listener.connected(name),
            before_wait=self._beat,
            transcript=transcript,
        )
        ledgers = open_ledgers(self.instruments, None if access.in_process else state_path())
        self.outputs = Outputs(self.instruments, self.clock, ledgers, self.log, self.control.check)
        self._left_on = self.outputs.describe()
        simulation = self.bench.simulation
        self.operator = Operator(lambda text: self._listener.ask(text))
        if simulation is not None and simulation.operator is not None:
            link = Link("operator", simulation.operator, self.clock, access.opener)
            self.operator = SimulatedOperator(link)
        self.cabling = Cabling(
            self.instruments, self.outputs, self.operator, self.ask, self.control.wait
        )

    def report_to(self, listener: BenchListener) -> None:
        """Change the listener, as when a run's file has been made."""
        self._listener = listener
        for name in self.instruments.facts:
            listener.connected(name)

    def follow_run(self, path: Path, identity: str) -> None:
        """Say where the run's file is now, for requests to the run and the guardian's report."""
        self.control.hear_requests(path)
        if self.guardian is not None:
            self.guardian.report_to(path, identity)

    def log(self, level: Level, text: str) -> None:
        self._listener.log(level, text)

    def ask(self, task: Question) -> None:
        self.outputs.release()
        self.log("question", task.text)
        with self.idling():
            self.operator.ask(task)

    @contextlib.contextmanager
    def idling(self) -> Iterator[None]:
        """Mark a wait with the outputs at zero, which a dropped connection need not end."""
        before, self._is_idling = self._is_idling, True
        try:
            yield
        finally:
            self._is_idling = before
            self._renew_links(silent_for=0.0)

    def instrument_on(self, terminal: Terminal, role: Callable[..., _Role]) -> tuple[_Role, str]:
        """The driver and the channel on a terminal, in the present cabling."""
        port = self.outputs.port(terminal)
        if port is None:
            raise InputError(f"{self.bench.document.path}: no instrument is on the {terminal}")
        return self.instruments.get(port.instrument, role), port.channel

    def get_ready(self) -> None:
        """Before anything is switched on: the guardian watches, and old biases are gone."""
        if self.guardian is not None:
            self.guardian.ready()
        self._gave_up = False
        self._renew_links(silent_for=_LONGEST_SILENCE)
        if self._left_on:
            self.shut_down()

    def persist(self, action: Callable[[], _Value]) -> _Value:
        """Carry `action` out; if a link fails and the policy allows, reconnect and do it again.

        Other instruments' outputs go to zero meanwhile, so `action` must `set` all that it needs.
        """
        for _ in range(_MOST_ATTEMPTS):
            try:
                return action()
            except LinkError as error:
                policy = self._link_policy
                if policy == "stop" or (policy != "retry" and not self._is_idling):
                    raise
                failure = error
                self.log("fault", f"{error}; reconnecting")
                self.reconnect()
        raise FetrigError(f"gave up after {_MOST_ATTEMPTS} attempts in a row: {failure}")

    def reconnect(self) -> None:
        """Get every failed link back, trying for up to a minute. Other outputs go to zero first."""
        deadline = self.clock.now() + self.access.on_the_bus(_RECONNECT_PATIENCE)
        while True:
            if not self.outputs.doubt_broken():
                return
            self.interruptions += self.outputs.zero_reachable()
            failure = None
            for name in self.outputs.doubt_broken():
                try:
                    self.instruments.connect(name)
                except LinkError as error:
                    failure = error
            if failure is None:
                return
            self.interruptions += self.outputs.zero_reachable()  # on those that have come back
            if self.clock.now() > deadline:
                raise FetrigError(f"gave up reconnecting after a minute: {failure}") from failure
            self.control.wait(self.access.on_the_bus(0.5))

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
            self.outputs.shut_down(self.access.on_the_bus(_SHUT_DOWN_PATIENCE))
            self._gave_up = False
        if left:
            self.log("info", "ramped them to zero")

    def _renew_links(self, silent_for: float) -> None:
        """A network drops an idle connection without a word, so open it again before its use."""
        for name in self.instruments.silent_since(self.clock.now() - silent_for):
            self.outputs.doubt(name)

    def _beat(self, seconds: float) -> None:
        if self.guardian is not None:
            self.guardian.beat(seconds)


@contextlib.contextmanager
def open_bench(
    access: BenchAccess,
    purpose: str,
    listener: BenchListener,
    *,
    run: Path | None = None,
    notify: tuple[str, ...] = (),
    link_policy: Policy | None = None,
    transcript: Callable[[str], None] | None = None,
    rescue: Iterable[str] | None = None,
) -> Iterator[BenchSession]:
    """Take the bench for a `purpose`, which others who want it are told. Connects nothing yet.

    To `rescue` some instruments is only to ramp them down, which needs no file and no guardian.
    """
    is_rescue = rescue is not None
    guardian, safe = None, True
    try:
        with contextlib.ExitStack() as stack:
            held = None
            if not access.in_process:
                held = stack.enter_context(claim(access.bench, purpose, run, rescue=is_rescue))
            session = BenchSession(access, listener, link_policy, transcript, rescue)
            control, ledgers = session.control, session.outputs.ledgers
            stack.callback(session.outputs.close)
            stack.callback(session.instruments.close)
            stack.enter_context(staying_awake())
            stack.enter_context(control.hearing_signals())
            try:
                guardian = Guardian(access.bench.document, ledgers, run, notify) if held else None
            except NoGuardian:
                if not is_rescue:
                    raise
            session.guardian = guardian
            if held and guardian and not is_rescue:
                stack.enter_context(keeping_up(held, ledgers, guardian, control, session.log))
            try:
                yield session
            finally:
                safe = False
                session.shut_down()
                safe = not session.outputs.describe()
    finally:
        if guardian is not None:
            (guardian.dismiss if safe else guardian.hand_over)()
