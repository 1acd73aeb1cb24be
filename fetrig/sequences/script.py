"""The script API: the `run` of `def sequence(run)`."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel

from fetrig.analysis.estimate import ExtractionError
from fetrig.analysis.extraction import extract, extract_curve
from fetrig.analysis.options import parse_definition
from fetrig.analysis.questions.definitions import with_results
from fetrig.bench.operator import Question
from fetrig.data.errors import suggest
from fetrig.data.frames import to_frame
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep
from fetrig.engine.engine import Engine
from fetrig.engine.progress import Workload
from fetrig.engine.set_points import ROOM, SetPoint, Temperature
from fetrig.engine.thermostat import require_temperatures
from fetrig.sequences.kinds import SEQUENCES
from fetrig.sequences.measure import Measure
from fetrig.sequences.measurements.screen import Screen
from fetrig.settings.fields import BadKey, Seconds, SettingError, SettingsTable, validate
from fetrig.settings.specimen import Specimen, inherit

if TYPE_CHECKING:
    import pandas as pd

_Model = TypeVar("_Model", bound=BaseModel)


class Curve:
    """One measured curve."""

    def __init__(self, sweep: Sweep, define: Mapping[str, str] | None = None) -> None:
        self._sweep = sweep
        self._define = define or {}

    @property
    def at(self) -> Mapping[str, float]:
        """The fixed conditions in SI, such as {"vd": 0.05, "vb": 0.0, "T": 300.0}."""
        return self._sweep.at

    @cached_property
    def data(self) -> "pd.DataFrame":
        """The points, as `fetrig.load` gives them."""
        return to_frame(self._sweep)

    @cached_property
    def results(self) -> list[Result]:
        """What this curve gives by itself."""
        return _with_defined(extract_curve(self._sweep), self._define, [self._sweep])

    def __getitem__(self, name: str) -> float:
        """A result's value in SI, as in `curve["vth_lin"]`. Raises if the curve has none."""
        for result in self.results:
            if result.name == name:
                if result.value is None:
                    reason = "; ".join(result.warnings) or "it is a curve; see `results`"
                    raise ExtractionError(f"sweep {self._sweep.id} gives no {name}: {reason}")
                return result.value
        known = [result.name for result in self.results]
        raise ExtractionError(f"sweep {self._sweep.id} has no {name}; {suggest(name, known)}")

    def __repr__(self) -> str:
        return f"<{self._sweep.kind} curve of {len(self._sweep)} points at {dict(self.at)}>"


class _Wait(SettingsTable):
    seconds: Seconds


class Run:
    """A live run, as a script sees it.

    Each call takes the keys of a recipe's table, and ends with the outputs at zero.
    On a resume the script runs again from the top, and its finished calls give back what they
    stored without touching the bench.
    """

    def __init__(
        self, engine: Engine, device: Mapping[str, Any], define: Mapping[str, str] | None = None
    ) -> None:
        self._engine = engine
        self._shared = device
        self._define = define or {}

    @property
    def live(self) -> bool:
        """False while a resume is still replaying finished calls."""
        return self._engine.journal.live

    def transfer(self, **settings: object) -> list[Curve]:
        """Id against `vg`: one curve for each `vd` and `vb`."""
        return self._measure("transfer", settings)

    def output(self, **settings: object) -> list[Curve]:
        """Id against `vd`: one curve for each `vg` and `vb`."""
        return self._measure("output", settings)

    def iv(self, **settings: object) -> list[Curve]:
        """What is in `read` against the first entry of `force`: a curve for each other level."""
        return self._measure("iv", settings)

    def split_cv(self, **settings: object) -> list[Curve]:
        """Capacitance against `vg`: one curve for each of `parts`, `frequency` and `vb`."""
        return self._measure("split_cv", settings)

    def admittance(self, **settings: object) -> list[Curve]:
        """The whole gate's C and G against `vg`, or `along` the `frequency` at each `vg`."""
        return self._measure("admittance", settings)

    def noise(self, **settings: object) -> list[Curve]:
        """The drain current's spectrum at each `vg`, or at each target `id`."""
        return self._measure("noise", settings)

    def trace(self, **settings: object) -> list[Curve]:
        """The drain current against time."""
        return self._measure("trace", settings)

    def sampling(self, **settings: object) -> list[Curve]:
        """What is in `read` at each of `times`: a curve for each combination of `force`."""
        return self._measure("sampling", settings)

    def stress(self, **settings: object) -> list[Curve]:
        """Hold `bias` for each of `times`. Gives the senses and the sampled currents, in order."""
        return self._measure("stress", settings)

    def __getattr__(self, kind: str) -> Callable[..., list[Curve]]:
        """A plug-in's sequence, called like the built-in ones."""
        if kind.startswith("_") or kind not in SEQUENCES:
            raise AttributeError(f"'Run' object has no attribute {kind!r}", name=kind, obj=self)
        return lambda **settings: self._measure(kind, settings)

    def screen(self, **settings: object) -> bool:
        """Whether the device passes. If it fails, `on_fault`'s `contact` says what happens."""
        with self._call("screen"):
            test = _parse(Screen, settings, "screen").test(self._engine.specimen, ())
            return bool(self._perform(test))

    def temperature(self, kelvin: object, **settings: object) -> None:
        """Go to a temperature, and wait until the sample has settled."""
        with self._call("temperature"):
            table = _parse(Temperature, {"points": [kelvin], **settings}, "temperature")
            self._go_to(*table.set_points())

    def ramp(
        self, start: object, to: object, *, every: object, **settings: object
    ) -> Iterator[float]:
        """Ramp the temperature without stopping, and yield each mark as the sample passes it."""
        with self._call("ramp"):
            given = {"from": start, "to": to, "every": every, **settings}
            points = _parse(Temperature, given, "ramp").set_points()
        for point in points:
            with self._call("ramp"):
                self._go_to(point)
            yield point.kelvin

    def device(self, **facts: object) -> None:
        """Move on to another device, whose facts override those of the script's `device`."""
        with self._call("device"):
            self._engine.specimen = _parse(Specimen, inherit(self._shared, facts), "device")
            self._engine.session.cabling.several_devices = True

    def wait(self, seconds: object) -> None:
        """Wait, in a way that a pause can end and a resume does not repeat."""
        engine = self._engine
        with self._call("wait"):
            duration = _parse(_Wait, {"seconds": seconds}, "wait").seconds
            engine.progress.activity = "waiting"
            with engine.progress.part(Workload("wait", duration), live=self.live):
                engine.interlude(
                    "wait", {"seconds": duration}, lambda: engine.context.wait(duration)
                )

    def ask(self, text: str) -> None:
        """Switch the outputs off, and wait until the operator has done something."""
        with self._call("ask"):
            task = Question(str(text), {})
            self._engine.interlude(
                "ask", {"text": task.text}, lambda: self._engine.session.ask(task)
            )

    def note(self, text: str) -> None:
        """Add a line to the run's log, once."""
        with self._call("note"):
            self._engine.note(str(text))

    def results(self) -> list[Result]:
        """Everything that the curves so far give, those that need several curves included."""
        writer = self._engine.journal.writer
        sweeps = [writer.sweep(taken.id) for taken in self._engine.taken]
        return _with_defined(extract(sweeps), self._define, sweeps)

    def _measure(self, kind: str, settings: Mapping[str, object]) -> list[Curve]:
        with self._call(kind):
            measure = _parse(SEQUENCES[kind], {"kind": kind, **settings}, kind)
            return [
                Curve(sweep, self._define)
                for sweep in self._perform(measure.for_device(self._engine.specimen))
            ]

    def _perform(self, measure: Measure) -> list[Sweep]:
        engine = self._engine
        measure.require_within(engine.specimen)
        workload = measure.workload()
        workload.require_bounded()
        engine.session.persist(lambda: measure.require_bench(engine.session, engine.specimen))
        engine.give_cautions(
            f"run.{measure.kind}", measure.cautions(engine.session, engine.specimen)
        )
        with engine.progress.part(workload, live=self.live):
            return measure.perform(engine.context)

    def _go_to(self, point: SetPoint) -> None:
        engine = self._engine
        kelvins = [point.kelvin, point.ramp_to or point.kelvin]
        engine.session.persist(
            lambda: require_temperatures(engine.session, kelvins, point.approach)
        )
        before = engine.thermostat.wanted
        with engine.progress.part(
            point.workload(before.kelvin if before else ROOM), live=self.live
        ):
            engine.go_to(point)

    @contextlib.contextmanager
    def _call(self, name: str) -> Iterator[None]:
        with self._engine.session.control.in_script(False):
            try:
                yield
            except BadKey as error:
                raise SettingError([(error.key, str(error))], lambda _: f"run.{name}") from None
            except BaseException:
                # The script may catch the error and carry on, or never come back.
                self._engine.session.shut_down()
                raise


def _with_defined(
    results: list[Result], define: Mapping[str, str], sweeps: list[Sweep]
) -> list[Result]:
    return with_results(results, dict(map(parse_definition, define.items())), sweeps)


def _parse(model: type[_Model], given: Mapping[str, object], call: str) -> _Model:
    return validate(model, given, lambda _: f"run.{call}")
