"""The dry run, and starting or queuing what is set up."""

import itertools
import re
from pathlib import Path

from PyQt6.QtWidgets import QFileDialog, QGroupBox, QLineEdit, QVBoxLayout, QWidget

from fetrig.app.gui.jobs import Command, JobOutcome
from fetrig.app.gui.key_titles import reworded
from fetrig.app.gui.run_monitor import RunMonitor
from fetrig.app.gui.setup.bench_panel import BenchPanel
from fetrig.app.gui.setup.probe_panel import ProbePanel
from fetrig.app.gui.setup.recipe_panel import RecipePanel
from fetrig.app.gui.setup.widgets import Note, Pane, row
from fetrig.app.gui.signals import signal
from fetrig.app.gui.widgets import button, tooltip
from fetrig.app.queue.entries import QueueEntry
from fetrig.data.errors import InputError

_INVITATION = (
    "A dry run contacts nothing. It tells how long the run takes, the extremes on each "
    "terminal, and when you must be there."
)


class RunPanel(QGroupBox):
    submitted = signal()

    def __init__(
        self, bench: BenchPanel, recipe: RecipePanel, probes: ProbePanel, runs: RunMonitor
    ) -> None:
        super().__init__("Run")
        self._bench, self._recipe, self._probes = bench, recipe, probes
        self._runs = runs
        self.started: Path | None = None
        """The run that Start was last pressed for."""
        self._editing: QueueEntry | None = None
        self._failed: QueueEntry | None = None
        self._has_complaint = False
        self._named_by_user = False
        self._submitting = False
        self._submitted_as = Path()
        self._has_forecast = False
        self._dry_run, self._adding = Command(self), Command(self)
        self._dry_run.ended.connect(self._forecast_ended)
        self._adding.ended.connect(self._added)

        self._out = QLineEdit()
        self._out.setObjectName("out")
        self._out.textEdited.connect(self._keep_name)
        self._saving = QWidget()
        self._saving.setLayout(row("Save to", self._out, button("Choose…", self._choose)))
        self._dry = button("Dry run", self._forecast)
        self._start = button("Start", lambda: self._submit(now=True), "primary")
        self._enqueue = button("Add to queue", lambda: self._submit(now=False))
        self._update = button("Update the queued run", self._update_entry, "primary")
        self._leave = button("Leave it", self._stop_editing, tip="Leave the queued run as it is")
        self._status = Note()
        self._report = Pane(fixed_font=True)
        self._report.setPlaceholderText(_INVITATION)
        self._report.setObjectName("report")
        layout = QVBoxLayout(self)
        layout.addWidget(self._saving)
        layout.addLayout(row(self._dry, self._start, self._enqueue))
        layout.addLayout(row(self._update, self._leave))
        layout.addWidget(self._status)
        layout.addWidget(self._report, 1)
        recipe.changed.connect(self._outdate)
        bench.changed.connect(self._outdate)
        recipe.replaced.connect(self._stop_editing)
        recipe.file_changed.connect(self._suggest_name)
        runs.changed.connect(self._runs_changed)
        self._suggest_name()
        self._enable()

    def name_after(self, run: Path) -> None:
        """Save the next run beside this one, with the next number."""
        self._out.setText(str(self._free(run, besides=run)))
        self._keep_name()

    def edit(self, entry: QueueEntry) -> None:
        """The recipe in the forms is that of an entry, and can be handed back to it."""
        self._editing = entry
        self._status.say(f"The forms show the recipe of {entry.name}.", "plain")
        self._enable()

    def tell_failure(self, entry: QueueEntry) -> None:
        why = reworded(entry.reason or "", entry.order.recipe.path)
        self._complain(f"{entry.name} did not start.", why)
        self._failed = entry

    def _runs_changed(self) -> None:
        if self._failed and self._failed not in self._runs.queue.entries:
            self._forget_complaint()
        self._enable()
        if not self._submitting:
            self._suggest_name()

    def _complain(self, headline: str, details: str) -> None:
        self._has_forecast, self._has_complaint, self._failed = False, True, None
        self._status.say(headline, "bad")
        self._report.setPlainText(reworded(details, self._recipe.form_file))

    def _forget_complaint(self) -> None:
        if self._has_complaint:
            self._has_complaint, self._failed = False, None
            self._status.say("")
            self._report.clear()

    def _stop_editing(self) -> None:
        if self._editing:
            self._editing = None
            self._status.say("")
            self._enable()

    def _update_entry(self) -> None:
        if self._editing:
            self._forget_complaint()
            self._submitting = True
            recipe = str(self._recipe.file), "--text-from", self._recipe.as_argument()
            self._adding.start("queue", "edit", str(self._editing.id), *recipe)
            self._enable()

    def stop_dry_run(self) -> None:
        self._dry_run.cancel()
        self._enable()

    def call_off(self) -> None:
        """Forget a start that has not reached the queue yet."""
        if self._submitting:
            self._adding.cancel()
            self._submitting = False
            self._status.say("The start was called off.", "plain")
            self._enable()

    def _enable(self) -> None:
        going, editing = self._runs.going, self._editing is not None
        self._dry.setText("Cancel" if self._dry_run.running else "Dry run")
        self._start.setEnabled(not self._submitting and going is None)
        tip = f"{going.path.name} has not ended: add this run to the queue" if going else ""
        self._start.setToolTip(tooltip(tip))
        for each in (self._enqueue, self._update, self._leave):
            each.setEnabled(not self._submitting)
        for part in (self._saving, self._start, self._enqueue):
            part.setVisible(not editing)
        for each in (self._update, self._leave):
            each.setVisible(editing)

    def _keep_name(self) -> None:
        self._named_by_user = True
        self._forget_complaint()

    def _suggest_name(self) -> None:
        if not self._named_by_user:
            name = str(self._free(self._recipe.file.with_suffix(".fetrig")))
            if name != self._out.text():
                self._out.setText(name)

    def _free(self, path: Path, *, besides: Path | None = None) -> Path:
        """`path`, or else the next of its name with a number."""
        planned = (entry for entry in self._runs.queue.entries if entry.state != "finished")
        taken = {besides, *(Path(entry.order.out) for entry in planned)}
        stem = re.sub(r"-\d{1,3}$", "", path.stem) if besides else path.stem
        numbered = (path.with_stem(f"{stem}-{number}") for number in itertools.count(2))
        names = itertools.chain([path], numbered)
        return next(name for name in names if name not in taken and not name.exists())

    def _path(self) -> Path:
        """A bare name is beside the recipe."""
        if not (typed := self._out.text().strip().strip('"')):
            raise InputError("Give the run's file a name.")
        return self._recipe.file.parent / typed

    def _choose(self) -> None:
        name, _ = QFileDialog.getSaveFileName(
            self,
            "Name the run",
            self._out.text(),
            "Runs (*.fetrig)",
            options=QFileDialog.Option.DontConfirmOverwrite,  # a run never overwrites
        )
        if name:
            self._out.setText(name if Path(name).suffix else f"{name}.fetrig")
            self._keep_name()

    def _forecast(self) -> None:
        if self._dry_run.running:
            self._outdate()
            return
        try:
            options = self._bench.options(dry=True)
        except InputError as error:
            self._complain("No dry run.", str(error))
            return
        self._forget_complaint()
        self._status.say("Simulating the whole run…", "quiet")
        self._report.clear()
        self._dry_run.start("run", self._recipe.as_argument(), "--dry-run", *options)
        self._enable()

    def _forecast_ended(self, outcome: JobOutcome) -> None:
        self._enable()
        if outcome.status:
            self._complain(
                "The dry run failed.", f"{outcome.complaint}\n\n{outcome.output}".strip()
            )
            self._recipe.show_first_mistake()
        else:
            self._has_forecast = True
            self._status.say("Dry run:", "plain")
            self._report.setPlainText(reworded(outcome.output.strip()))

    def _outdate(self) -> None:
        self._forget_complaint()
        if self._dry_run.running:
            self.stop_dry_run()
            self._status.say("The dry run was cancelled.", "quiet")
        elif self._has_forecast:
            self._has_forecast = False
            self._status.say("This dry run is from before your last change.", "warning")

    def _submit(self, *, now: bool) -> None:
        try:
            self._submitted_as = self._path()
            when = "--now" if now else "--after-paused"
            words = [f"--out={self._submitted_as}", *self._bench.options(), when]
        except InputError as error:
            self._complain("Not started.", str(error))
            return
        self.started = self._submitted_as.resolve() if now else self.started
        recipe, copy = str(self._recipe.file), self._recipe.as_argument()

        def add() -> None:
            if self._submitting:
                self._adding.start("queue", "add", recipe, "--text-from", copy, *words)

        self._forget_complaint()
        self._submitting = True
        self._status.say("Starting…" if now else "Adding to the queue…", "quiet")
        self._enable()
        if self._bench.bench is None:
            add()
        else:
            self._bench.stop_checking()
            self._probes.stop(add)

    def _added(self, outcome: JobOutcome) -> None:
        self._submitting = False
        self._enable()
        if outcome.status:
            self._complain("Not updated." if self._editing else "Not started.", outcome.complaint)
            self._recipe.show_first_mistake()
            return
        self._runs.refresh()
        if entry := self._editing:
            self._stop_editing()
            self._status.say(f"{entry.name} has the new recipe.", "good")
            return
        used = self._submitted_as
        self._status.say(f"{used.name} is listed in the queue below.", "good")
        self._out.setText(str(self._free(used, besides=used)))
        self.submitted.emit()
