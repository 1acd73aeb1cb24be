"""A bench in one process's hands: claimed, guarded, and left at zero however the work ends."""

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
from fetrig.data.errors import FetrigError, InputError
from fetrig.drivers.bus.adapter import Opener, visa_opener
from fetrig.drivers.bus.link import Link, LinkError
from fetrig.settings.specimen import Terminal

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

    @classmethod
    def of(cls, bench: Bench) -> "BenchAccess":
        return cls(bench, visa_opener(bench.visa_library), RealClock(bench.speed), bench.speed)

    def on_the_bus(self, seconds: float) -> float:
        """Seconds of time-outs and reconnecting, in the clock's time. A network is not sped up."""
        return seconds if self.in_process else seconds * self.bench.speed


class BenchSession:
    """The parts of a bench at work. Its `log` and `person` may be replaced as a run begins."""

    def __init__(
        self,
        access: BenchAccess,
        log: Log,
        person: Callable[[str], None],
        transcript: Callable[[str], None] | None,
        only: Iterable[str] | None = None,
    ) -> None:
        self.access = access
        self.bench = access.bench
        self.clock = access.clock
        self.log = log
        self.person = person
        """Puts a question to whoever is there, and returns when it is answered."""
        self.guardian: Guardian | None = None
        self.link_policy: Policy | None = None
        self.interruptions = 0
        """How often a bias was taken off because another instrument's link had failed."""
        self._is_idling = self._gave_up = False
        self.control = Control(access.clock, access.speed)
        self.instruments = Instruments(
            self.bench,
            self.clock,
            access.opener,
            only=only,
            before_wait=self._beat,
            transcript=transcript,
        )
        self.control.beat = self._beat
        self.outputs = Outputs(
            self.instruments,
            self.clock,
            open_ledgers(self.instruments, None if access.in_process else state_path()),
            lambda level, text: self.log(level, text),
            self.control.check,
        )
        self._left_on = self.outputs.describe()
        simulation = self.bench.simulation
        self.operator: Operator = _Person(self)
        if simulation is not None and simulation.operator is not None:
            link = Link("operator", simulation.operator, self.clock, access.opener)
            self.operator = SimulatedOperator(link)
        self.cabling = Cabling(
            self.instruments, self.outputs, self.operator, self.ask, self.control.wait
        )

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
                if self.link_policy != "retry" and (
                    self.link_policy == "stop" or not self._is_idling
                ):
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


class _Person:
    def __init__(self, session: BenchSession) -> None:
        self._session = session

    def ask(self, task: Question) -> None:
        self._session.person(task.text)

    def mention(self, effect: object) -> None:
        pass


def _nobody(question: str) -> None:
    raise FetrigError(f"nobody is there to be asked: {question}")


@contextlib.contextmanager
def open_bench(
    access: BenchAccess,
    purpose: str,
    log: Log,
    person: Callable[[str], None] = _nobody,
    *,
    run: Path | None = None,
    notify: tuple[str, ...] = (),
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
            session = BenchSession(access, log, person, transcript, rescue)
            stack.callback(session.outputs.close)
            stack.callback(session.instruments.close)
            stack.enter_context(staying_awake())
            stack.enter_context(session.control.hearing_signals())
            if held is not None:
                ledgers = session.outputs.ledgers
                with contextlib.suppress(*[NoGuardian] * is_rescue):
                    guardian = session.guardian = Guardian(
                        access.bench.document, ledgers, run, notify
                    )
                if guardian is not None and not is_rescue:
                    stack.enter_context(
                        keeping_up(
                            held, ledgers, guardian, session.control, lambda *a: session.log(*a)
                        )
                    )
            try:
                yield session
            finally:
                safe = False
                session.shut_down()
                safe = not session.outputs.describe()
    finally:
        if guardian is not None:
            (guardian.dismiss if safe else guardian.hand_over)()
