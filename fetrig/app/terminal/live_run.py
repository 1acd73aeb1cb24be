"""A live run in the terminal: its log, each curve's results, and a bar with the time left."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from queue import SimpleQueue

from rich.console import Console, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from fetrig.analysis.extraction import extract, extract_curve
from fetrig.analysis.options import parse_definition
from fetrig.analysis.questions.definitions import with_results
from fetrig.analysis.table import plug_in_results
from fetrig.app import display
from fetrig.app.terminal.encoding import printable
from fetrig.data.dataset import Event
from fetrig.data.result import Result
from fetrig.data.runfile.results import numbers_of
from fetrig.data.sweep import Sweep
from fetrig.data.units import format_duration, format_quantity
from fetrig.engine.journal import Listener
from fetrig.engine.progress import Progress, Snapshot

_HEADLINES = (
    *("vth_lin", "v_dirac", "vth_cc", "ss", "mu0", "hysteresis", "dibl"),
    *("ron", "gds_sat", "cox", "eot", "vth_dc", "gamma", "sid_10hz", "rts_amplitude"),
    *("n_sub", "vfb_cv", "dit_conductance", "dvth", "breakdown_time"),
    *("ideality", "i_sat", "r_series", "resistance"),
)
_LEAST_DIBL_SPAN = 0.2
_STYLES = {"warning": "yellow", "fault": "red", "question": "cyan"}
_LINE_INTERVAL = 60.0  # between lines of progress, where there is no terminal for a bar


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Losing the reader of our messages is no reason to end a night's run."""
        self.quiet = True


class TerminalListener(Listener):
    def __init__(self, run: Path | None = None, define: Mapping[str, str] | None = None) -> None:
        self._defined = dict(map(parse_definition, (define or {}).items()))
        self._console = _Console(stderr=True, highlight=False)
        self._run = run
        self._progress: Progress | None = None
        self._keyboard = _Keyboard()
        self._lowest_vd: Sweep | None = None
        self._references: dict[object, Sweep] = {}
        self.found: list[Result] = []
        """The numbers that each curve has given so far."""
        self._queue: SimpleQueue[Text | None] | None = None

    @contextlib.contextmanager
    def showing(self) -> Iterator["TerminalListener"]:
        """Write from threads of their own, so that the measurement never waits for the terminal.

        Ctrl-S, a full pipe, or a click in a Windows console holds a writer up for any time.
        """
        with contextlib.ExitStack() as stack:
            if self._console.is_terminal:
                live = Live(
                    console=self._console,
                    get_renderable=self._bar,
                    transient=True,
                    redirect_stdout=sys.stdout is not None and sys.stdout.isatty(),
                )
                live.start()
                stack.callback(_quietly, live.stop)
            else:
                ended = threading.Event()
                threading.Thread(target=self._report, args=(ended,), daemon=True).start()
                stack.callback(ended.set)
            queue = self._queue = SimpleQueue()
            writer = threading.Thread(target=self._write_all, args=(queue,), daemon=True)
            writer.start()
            try:
                yield self
            finally:
                self._queue = None
                queue.put(None)
                writer.join()

    def began(self, progress: Progress) -> None:
        self._progress = progress

    def event(self, event: Event) -> None:
        prefix = f"{event.level.capitalize()}: " if event.level in ("warning", "fault") else ""
        self.say(prefix + event.text, _STYLES.get(event.level, "dim"))

    def asked(self) -> None:
        ways = ["press Enter"] if self._keyboard.listen() else []
        ways += [f"run `fetrig continue {self._run}`"] if self._run else []
        self.say(f"Waiting for you. When that is done, {' or '.join(ways)}.", "bold cyan")

    def answered(self) -> bool:
        return self._keyboard.entered.is_set()

    def sweep(self, sweep: Sweep) -> None:
        if sweep.kind == "screen":
            return
        try:
            values = self._headlines(sweep)
        except Exception as error:  # the points are stored, and the night must go on
            values = f"no results, because extraction failed: {error!r}"
        flagged = int((sweep.flags != 0).sum()) if sweep.kind != "noise" else 0
        die = sweep.device.die and f"die {sweep.device.die}"
        where = ", ".join(
            filter(None, [sweep.device.name, die, display.describe_conditions(sweep.at)])
        )
        self.say(
            f"#{sweep.id} {sweep.kind}, {where}" + f" ({flagged} points flagged)" * bool(flagged)
        )
        if values:
            self.say(f"   {values}", "bold")

    def refusal(self, reason: Exception) -> None:
        """Why a replayed device gave no reading, which the instrument's error cannot tell."""
        self.say(f"Replay: {reason}", _STYLES["fault"])

    def say(self, text: str, style: str = "") -> None:
        queue = self._queue
        (self._write if queue is None else queue.put)(Text(printable(text), style))

    def _write(self, line: Text) -> None:
        _quietly(lambda: self._console.print(line, soft_wrap=True))

    def _write_all(self, queue: SimpleQueue[Text | None]) -> None:
        while (line := queue.get()) is not None:
            self._write(line)

    def _headlines(self, sweep: Sweep) -> str:
        results = with_results([*extract_curve(sweep), *self._dibl(sweep)], self._defined, [sweep])
        self.found += numbers_of(results)
        results += self._against_reference(sweep)
        found = {result.name: result for result in results if result.value is not None}
        names = dict.fromkeys((*_HEADLINES, *plug_in_results(), *self._defined))
        shown = [_headline(found[name]) for name in names if name in found]
        if len(sweep) == 1 and sweep.kind == "transfer":
            shown.insert(0, f"Id {format_quantity(sweep.columns['id'][0], 'A', 5)}")
        return ", ".join(shown)

    def _against_reference(self, sweep: Sweep) -> tuple[Result, ...]:
        """The shift from the fresh curve; or the density of traps, with the last C-V's Cox."""
        key = sweep.device, sweep.kind, sweep.at.get("vd"), sweep.at.get("vb")
        if sweep.at.get("stress_time") == 0 or (sweep.kind, sweep.axis) == ("cv", "vg"):
            self._references[key] = sweep
        elif key in self._references and ("stress_time" in sweep.at or sweep.kind == "cv"):
            results = extract([self._references[key], sweep])
            return tuple(r for r in results if r.name in ("dvth", "dit_conductance"))
        return ()

    def _dibl(self, sweep: Sweep) -> list[Result]:
        """Against the curve of lowest drain bias among those just before, if there is one."""
        if sweep.kind != "transfer":
            return []
        low = self._lowest_vd
        if low is None or low.device != sweep.device or abs(sweep.at["vd"]) <= abs(low.at["vd"]):
            self._lowest_vd = sweep
        if low is None or abs(sweep.at["vd"] - low.at["vd"]) < _LEAST_DIBL_SPAN:
            return []
        return [result for result in extract([low, sweep]) if result.name == "dibl"]

    def _bar(self) -> RenderableType:
        if self._progress is None:
            return Text("connecting")
        now = self._progress.snapshot()
        row = Table.grid(padding=(0, 1))
        for _ in range(3):
            row.add_column(no_wrap=True, overflow="ellipsis")
        row.add_row(
            ProgressBar(1.0, now.fraction, width=20), _standing(now), Text(printable(now.activity))
        )
        return row

    def _report(self, ended: threading.Event) -> None:
        wait = 2.0
        while not ended.wait(wait):
            if self._progress is not None:
                now = self._progress.snapshot()
                self.say(f"{_standing(now)}: {now.activity}")
                wait = min(2 * wait, _LINE_INTERVAL)


class _Keyboard:
    """Hears Enter without blocking the run, which must also hear requests and signals."""

    def __init__(self) -> None:
        self.entered = threading.Event()
        self._reader: threading.Thread | None = None

    def listen(self) -> bool:
        """Forget earlier presses. False if there is no keyboard."""
        if not _has_the_keyboard():
            return False
        if self._reader is None:
            self._reader = threading.Thread(target=self._read, daemon=True)
            self._reader.start()
        time.sleep(0.2)  # for a press that was made long before the question
        self.entered.clear()
        return True

    def _read(self) -> None:
        # Unbuffered, since a thread that holds the lock of sys.stdin makes Python abort on exit.
        with contextlib.suppress(OSError):
            while os.read(sys.stdin.fileno(), 1024):
                self.entered.set()


def _has_the_keyboard() -> bool:
    if sys.stdin is None or not sys.stdin.isatty():
        return False
    if sys.platform != "win32":
        # A job in the background that read its terminal would be stopped, and seem frozen.
        with contextlib.suppress(OSError):
            return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    return True


def _headline(result: Result) -> str:
    mark = "*" if result.warnings else ""
    return f"{display.label(result.name)} {display.format_result(result, error=False)}{mark}"


def _standing(now: Snapshot) -> str:
    part = "" if now.whole_run else " of this call"
    return f"{100 * now.fraction:3.0f} %{part}, {format_duration(now.seconds_left)} left"


def _quietly(write: Callable[[], None]) -> None:
    """A closed terminal must not keep the run from ending in order."""
    with contextlib.suppress(OSError):
        write()
