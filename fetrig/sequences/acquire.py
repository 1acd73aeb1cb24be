"""Starting, resuming and ending a run."""

import contextlib
import dataclasses
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from fetrig.bench.control import Stopped, repeating
from fetrig.bench.notify import notify
from fetrig.bench.safety.outputs import OutputsUnknown
from fetrig.bench.session import BenchAccess, BenchListener, BenchSession, open_bench
from fetrig.data.dataset import Dataset, Event, Level, Status
from fetrig.data.errors import FetrigError, InputError
from fetrig.data.messages import Code, has_code
from fetrig.data.runfile import read_run
from fetrig.data.runfile.reader import read_status
from fetrig.data.runfile.requests import take_request
from fetrig.data.runfile.schema import wall_time
from fetrig.data.runfile.writer import RunWriter, StorageError, require_new_run
from fetrig.engine.engine import Engine
from fetrig.engine.journal import Journal, Listener
from fetrig.sequences.plan import Plan
from fetrig.settings.document import Document
from fetrig.settings.specimen import Specimen

_PROGRESS_INTERVAL = 0.25
_TENDING_INTERVAL = 0.2  # between looks at whether the run's file is still there
_LOCK_PATIENCE = 60.0  # at the run's end, for another program's lock on its file
_LEAST_NOTIFY_INTERVAL = 60.0  # between two of a fault that the run survives


class RunEnded(FetrigError):
    """The run did not finish. Its file says why, and can be resumed."""

    def __init__(self, path: Path, status: Status, reason: str) -> None:
        super().__init__(f"the run {status}: {reason}" if status == "failed" else reason)
        self.path = path
        self.status = status


def read_resumable(path: Path) -> Dataset:
    run = read_run(path)
    if run.status in ("running", "waiting"):
        raise InputError(f"{path}: the run is live in another process")
    return run


@contextlib.contextmanager
def acquire(
    plan: Plan,
    access: BenchAccess,
    path: Path,
    listener: Listener,
    *,
    facts: Mapping[str, object] | None = None,
    resume: Dataset | None = None,
    kept: bool = True,
) -> Iterator[Engine]:
    """Start a run, or `resume` one. When the block ends the outputs are off and the file sealed.

    No file is made until the instruments have answered and can do what the plan asks, and none
    at all for a run that is not `kept`.
    """
    if resume is None:
        require_new_run(path)

    def log_before_the_file(level: Level, text: str) -> None:
        listener.event(Event(wall_time(), None, level, text))

    purpose = f"the run {path}"
    on_fault, early = plan.on_fault, BenchListener(log_before_the_file)
    with open_bench(
        access, purpose, early, run=path, notify=on_fault.notify, link_policy=on_fault.link
    ) as session:
        try:
            session.persist(lambda: plan.require_bench(session))
        except Stopped as stop:
            raise FetrigError(f"{stop} before the run began") from None
        described = {
            "plan": plan.document and _stored(plan.document),
            "bench": _stored(access.bench.document),
            "limits": {s.label: s.limits.stored() for s in _once_for_all_dies(plan.specimens)},
            **({"given": plan.given} if plan.given else {}),
            **(facts or {}),
        }
        take_request(path)  # one left over from an earlier process is not for this one
        writer = (
            RunWriter.create(path, described, kept=kept)
            if resume is None
            else RunWriter.reopen(path)
        )
        journal = Journal(
            writer, access.clock, listener, 0.0 if resume is None else _elapsed(resume)
        )
        recorder = _RunRecorder(Engine(session, journal, plan.specimens[0], plan.on_fault), resume)
        try:
            recorder.begin(plan, described)
            yield recorder.engine
            session.control.insist()
            if not journal.live:
                raise FetrigError("cannot resume: the script ended before its finished calls did")
        except BaseException as error:
            recorder.end(error)
        else:
            recorder.end(None)


class _RunRecorder(BenchListener):
    """Stores a run's log, questions, progress and status in its file."""

    def __init__(self, engine: Engine, resumed: Dataset | None) -> None:
        super().__init__(self._log, self._store_progress)
        self.engine = engine
        self._session: BenchSession = engine.session
        self._journal = engine.journal
        self._writer = engine.journal.writer
        self._resumed = resumed
        earlier = resumed and resumed.facts.get("instruments")
        self._instruments = dict(earlier) if isinstance(earlier, Mapping) else {}
        self._next_progress = self._next_notice = 0.0
        self._writer.warn = self._warn_of_file
        self._tending = contextlib.ExitStack()
        self._tending.enter_context(repeating(self._tend, _TENDING_INTERVAL))

    def begin(self, plan: Plan, described: Mapping[str, object]) -> None:
        session = self._session
        if self._resumed is not None:
            self._take_up_progress(described["plan"] == self._resumed.facts.get("plan"))
        session.follow_run(self._writer.path, self._writer.identity)
        self._journal.listener.began(self.engine.progress)
        session.report_to(self)
        if self._resumed is not None:
            self._note_changes(self._resumed, described)
            session.cabling.carry_on_after(
                e.text for e in self._resumed.log if e.level == "question"
            )
        for warning in plan.warnings if self._resumed is None else ():
            self._log("warning", warning)
        for specimen in _once_for_all_dies(plan.specimens):
            needed = {"vg"} if specimen.kind == "capacitor" else {"vg", "vd"}
            if not specimen.terminals and not needed <= specimen.limits.model_fields_set:
                self._log("warning", f"{specimen.label} has no limits for vg or vd; using ±2 V")
        session.get_ready()

    def end(self, error: BaseException | None) -> None:
        """Outputs first, then the record. Raises whatever the caller must hear."""
        status, reason = _verdict(error)
        patience, outputs_off = _LOCK_PATIENCE, False
        try:
            self._session.shut_down()
            outputs_off = True
        except OutputsUnknown as unknown:
            status, reason = "failed", f"{reason}; {unknown}" if reason else str(unknown)
            error, patience = error or unknown, 0.0  # the guardian must not be kept waiting
        finally:
            self._tending.close()
        try:
            with contextlib.suppress(StorageError):
                if outputs_off:
                    self.engine.checkpoints.note_zero()
                level: Level = "fault" if status == "failed" else "info"
                self._writer.log(Event(wall_time(), self._journal.now(), level, reason or status))
                self._store_progress(at_once=True)
                self._outwait_lock(patience)
            self._writer.close(status, reason, outputs_off=outputs_off)
        except StorageError as full:
            if error is None:
                status, reason, error = "failed", str(full), full
        finally:
            take_request(self._writer.path)
            self._notify(status, reason or f"{len(self.engine.taken)} sweeps")
        if isinstance(error, InputError) and not self.engine.taken:
            raise error
        if isinstance(error, FetrigError | Stopped):
            raise RunEnded(self._writer.name, status, reason or "") from error
        if error is not None:
            raise error

    def _tend(self) -> None:
        """In a thread, since a script or a slow reading may keep the run from writing for hours."""
        with contextlib.suppress(StorageError):  # the run's next write meets it too
            self._writer.tend()

    def _warn_of_file(self, text: str) -> None:
        self._session.follow_run(self._writer.path, self._writer.identity)
        self._journal.log("warning", text)

    def _outwait_lock(self, patience: float) -> None:
        """The outputs are off, and the spare has every point, so a stop may cut this short."""
        deadline = time.monotonic() + patience
        with contextlib.suppress(Stopped):
            while self._writer.is_locked_out and time.monotonic() < deadline:
                self.engine.progress.activity = "waiting for the lock on the run's file to lift"
                self._session.control.check()
                time.sleep(0.05)
                self._writer.tend()

    def _take_up_progress(self, same_plan: bool) -> None:
        earlier = read_status(self._writer.path)[1].get("progress") or {}
        self.engine.thermostat.last_reading = earlier.get("T")
        if same_plan and earlier.get("whole_run"):
            self.engine.progress.resume_at(earlier["fraction"])

    def _note_changes(self, earlier: Dataset, described: Mapping[str, object]) -> None:
        self._log("info", f"resumed after being {earlier.status}")
        for text in earlier.warnings:
            no_log = "the run's '-wal' file was missing; what it held is taken again"
            self._log("warning", no_log if has_code([text], Code.MISSING_LOG) else text)
        changed = [key for key in ("plan", "bench") if described[key] != earlier.facts.get(key)]
        for key in changed:
            self._log("info", f"the {key} is not the one that the run had before")
        if "plan" in changed:
            self._writer.set_facts(limits=described["limits"])
        if bool(described.get("simulation")) != bool(earlier.facts.get("simulation")):
            changed.append("simulation")
            self._log("warning", "the run now mixes sweeps from --sim with sweeps from a bench")
        for key in changed:
            kept = {f"{key} until {wall_time()}": earlier.facts.get(key)}
            self._writer.set_facts(**{key: described.get(key)}, **kept)

    def _log(self, level: Level, text: str) -> None:
        self._journal.log(level, text)
        if level == "fault" and time.monotonic() >= self._next_notice:
            self._next_notice = time.monotonic() + _LEAST_NOTIFY_INTERVAL
            self._notify("fault", text)

    def _notify(self, event: str, text: str) -> None:
        if failure := notify(self.engine.on_fault.notify, self._writer.path, event, text):
            self._journal.listener.event(Event(wall_time(), None, "warning", failure))

    def ask(self, text: str) -> None:
        control = self._session.control
        control.answered = False
        self.engine.progress.activity = "waiting for the operator"
        self._writer.set_facts(status="waiting", question=text)
        self._notify("question", text)
        self._journal.listener.asked()
        while not (control.answered or self._journal.listener.answered()):
            time.sleep(0.05)
            control.check()
        self._writer.set_facts(status="running", question=None)

    def connected(self, name: str) -> None:
        facts = self._instruments[name] = self._session.instruments.facts[name]
        self._writer.set_facts(instruments=self._instruments)
        if notice := facts.get("notice"):
            self._log("warning", f"{name}: {notice}")

    def _store_progress(self, at_once: bool = False) -> None:
        if at_once or time.monotonic() >= self._next_progress:
            self._next_progress = time.monotonic() + _PROGRESS_INTERVAL
            snapshot = self.engine.progress.snapshot()._asdict()
            kelvin = self.engine.thermostat.last_reading
            self._writer.set_facts(progress={**snapshot, "t": self._journal.now(), "T": kelvin})


def _once_for_all_dies(specimens: Sequence[Specimen]) -> list[Specimen]:
    """The devices, of which one without a die stands for all that have its label and limits."""
    alike: dict[str, list[Specimen]] = {}
    for specimen in specimens:
        alike.setdefault(specimen.replace(die=None).label, []).append(specimen)
    listed = []
    for first, *others in alike.values():
        is_one = others and all(other.limits == first.limits for other in others)
        listed += [first.replace(die=None)] if is_one else [first, *others]
    return listed


def _verdict(error: BaseException | None) -> tuple[Status, str | None]:
    if error is None:
        return "finished", None
    if isinstance(error, Stopped):
        return error.status, str(error)
    if isinstance(error, KeyboardInterrupt):
        return "aborted", "aborted by Ctrl-C"
    return "failed", str(error) if isinstance(error, FetrigError) else repr(error)


def _stored(document: Document) -> dict[str, str]:
    path = Path(document.path)
    return dataclasses.asdict(document) | ({"path": str(path.resolve())} if path.exists() else {})


def _elapsed(run: Dataset) -> float:
    times = [event.t or 0.0 for event in run.log]
    times += [float(s.columns["t"][-1]) for s in run.sweeps if "t" in s.columns]
    return max(times, default=0.0)
