"""The engine of a run: steps that a resume replays, and the policy for faults."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from fetrig.bench.session import BenchSession
from fetrig.data.device import Device
from fetrig.data.sweep import Sweep, SweepKind
from fetrig.drivers.bus.link import LinkError
from fetrig.engine.checkpoint import Checkpoints
from fetrig.engine.context import StepContext
from fetrig.engine.faults import Fault, OnFault, Skip
from fetrig.engine.journal import Journal
from fetrig.engine.progress import Progress
from fetrig.engine.set_points import SetPoint
from fetrig.engine.thermostat import Thermostat
from fetrig.settings.specimen import Specimen

_RETRIES = 2
# The guardian's deadline for analysing a sweep, at zero bias. The first analysis imports SciPy.
_LISTENING, _LISTENING_A_POINT = 60.0, 1e-3


class Outcome(NamedTuple):
    """What a step gave. A skipped step has no value, and no sweeps but its checkpoint's."""

    value: Any = None
    sweeps: Sequence[Sweep] = ()


class Taken(NamedTuple):
    id: int
    kind: SweepKind
    device: Device
    set_point: float | None


class Engine:
    """Carries out the steps of a run. Between two steps every output is at zero."""

    def __init__(
        self, session: BenchSession, journal: Journal, specimen: Specimen, on_fault: OnFault
    ) -> None:
        self.session = session
        self.outputs = session.outputs
        self.journal = journal
        self.specimen = specimen
        self.on_fault = on_fault
        self.progress = Progress(session.clock, session.access.speed)
        self.thermostat = Thermostat(session, self.progress)
        self.taken: list[Taken] = []
        """Every complete sweep so far, which `journal.writer.sweep` can fetch."""
        self.cautions: list[str] = []
        """The warnings given so far about settings that are allowed but unlikely."""
        self._skipped: list[tuple[Skip, Specimen]] = []
        self.checkpoints = Checkpoints(session, journal)
        self.context = StepContext(self)

    def give_cautions(self, place: str, cautions: Iterable[str]) -> None:
        """Log each as a warning, once in a run."""
        for text in (f"{place}: {caution}" for caution in cautions):
            if text not in self.cautions:
                self.cautions.append(text)
                self.session.log("warning", text)

    def is_skipping(self, specimen: Specimen) -> bool:
        """Whether a fault has ruled a device, or the present temperature, out."""
        return any(what == "temperature" or who == specimen for what, who in self._skipped)

    def skip_device(self) -> None:
        """Measure the present device no more."""
        self._skipped.append(("device", self.specimen))

    def step(
        self, call: str, arguments: Mapping[str, object], action: Callable[[], Any]
    ) -> Outcome:
        """Do `action` on the present device, or give back what an earlier process stored for it.

        `arguments` tell this call from others, and they and the value must suit JSON. The action
        may be started again after a fault, so it begins with `use`. Steps do not nest.
        An action that must not be repeated saves `checkpoints`, and goes on from the last one.
        """
        if self.is_skipping(self.specimen):
            return Outcome()
        about = {"device": self.specimen.device.stored(), **arguments}
        return self._step(call, about, action)

    def interlude(
        self, call: str, arguments: Mapping[str, object], action: Callable[[], None]
    ) -> None:
        """A step that measures nothing, such as a question, so that no fault rules it out."""
        self._step(call, arguments, action)

    def go_to(self, point: SetPoint) -> None:
        self._skipped = [(what, who) for what, who in self._skipped if what == "device"]
        self.context.forget_notes()
        self.thermostat.want(point)
        self._step("temperature", {"kelvin": point.kelvin}, lambda: None)

    def note(self, text: str) -> None:
        """A line in the log. It is a step, so that a resume neither repeats nor misses it."""
        if self.journal.live:
            self.journal.completed = []
            self.session.log("note", text)
            self.journal.finish("note", {}, None)
        else:
            self.journal.replay("note", {})

    def _step(
        self, call: str, arguments: Mapping[str, object], action: Callable[[], Any]
    ) -> Outcome:
        journal, live = self.journal, self.journal.live
        curves = self.progress.curves
        if live:
            self.checkpoints.begin(call, arguments)
            record = self._attempt(action)
            journal.finish(call, arguments, record)
            self._zero()
        else:
            record = journal.replay(call, arguments)
        if record["skip"] not in (None, "curve"):
            self._skipped.append((record["skip"], self.specimen))
        sweeps = [journal.writer.sweep(number) for number in record["sweeps"]]
        point = self.thermostat.wanted
        self.taken += [Taken(s.id, s.kind, s.device, point and point.kelvin) for s in sweeps]
        self.progress.curves = curves + len(sweeps)
        for sweep in sweeps if live else ():
            self.session.control.beat(_LISTENING + _LISTENING_A_POINT * len(sweep))
            journal.listener.sweep(sweep)
        return Outcome(record["value"], sweeps)

    def _zero(self) -> None:
        try:
            self.session.persist(self.outputs.zero)
        except LinkError as error:
            if self.on_fault.link != "skip":
                raise
            # The step is over, so there is nothing to give up.
            self.session.log("fault", f"{error}; reconnecting")
            self.session.reconnect()
            self.outputs.zero()

    def _attempt(self, action: Callable[[], Any]) -> dict[str, Any]:
        """Carry an action out under the user's policy for faults."""

        def from_the_start() -> Any:
            self.journal.completed = self.checkpoints.sweeps
            self.session.control.check()
            self.session.get_ready()
            # A bias that someone left on must not last through a cool-down or a question.
            self.outputs.inspect(self.session.cabling.required, self.specimen.limits)
            self.outputs.zero()
            self.checkpoints.note_zero()
            if all(what != "temperature" for what, _ in self._skipped):
                self.thermostat.ensure()
            return action()

        for attempt in itertools.count():
            try:
                value = self.session.persist(from_the_start)
                return {"value": value, "sweeps": self.journal.completed, "skip": None}
            except (Fault, LinkError) as fault:
                if skip := self._recover(fault, attempt):
                    break
        self.journal.completed = self.checkpoints.sweeps
        return {"value": None, "sweeps": self.journal.completed, "skip": skip}

    def _recover(self, fault: Fault | LinkError, attempt: int) -> Skip | None:
        """Get ready to try again, or say what is skipped, or raise the fault."""
        kind = fault.kind if isinstance(fault, Fault) else "link"
        policy = getattr(self.on_fault, kind)
        if policy not in ("retry", "skip") or (policy == "retry" and attempt >= _RETRIES):
            raise fault
        self.session.reconnect()
        self._zero()
        if policy == "skip":
            skip: Skip = fault.skip if isinstance(fault, Fault) else "curve"
            self.session.log("fault", f"{fault}; skipping the {skip}")
            return skip
        self.session.log("fault", f"{fault}; trying again")
        if kind == "contact":
            self.session.cabling.doubt_contact()
        elif kind == "temperature":
            self.thermostat.doubt()
        return None
