"""The functions of the package's top level, for programs and notebooks."""

import contextlib
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from fetrig.analysis import extraction
from fetrig.analysis.options import Options, Question
from fetrig.analysis.pipeline.grouping import require_pairs
from fetrig.analysis.questions.answers import Answer, answer, selected_datasets, with_saved
from fetrig.app.results_frame import results_frame
from fetrig.app.terminal.encoding import use_utf8_when_redirected
from fetrig.data.dataset import Dataset
from fetrig.data.errors import FetrigError, InputError, suggest
from fetrig.data.file_names import require_usable
from fetrig.data.frames import from_frames, to_frame
from fetrig.data.options import OptionError, find_option, options_of, parse_options, worded
from fetrig.data.readers import Hints, read_paths
from fetrig.data.readers.facts.overrides import complete
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep

if TYPE_CHECKING:
    import pandas as pd

    from fetrig.sequences.script import Run

    _Input = str | os.PathLike[str] | pd.DataFrame | Iterable[str | os.PathLike[str] | pd.DataFrame]

_Path = str | os.PathLike[str]
_Model = TypeVar("_Model")


def load(path: _Path, **facts: Any) -> "list[pd.DataFrame]":
    """The sweeps of a run, a lab file or a folder, a DataFrame each.

    Columns are in SI, and `attrs` has the sweep's kind, device, conditions and warnings. `facts`
    are the command line's reading options, as in `W="10 um"` or `columns={"vg": "V2"}`, with
    `where` and `define`.
    """
    hints, question = _hints_and(Question, facts)
    datasets = _read([path], hints)
    options = Options(where=question.where, define=question.define, wording=_keyword)
    datasets = selected_datasets(datasets, with_saved(options, datasets), extract_checked)
    return [to_frame(sweep, dataset) for dataset in datasets for sweep in dataset.sweeps]


def extract(
    *paths: "_Input", windows: Mapping[str, Any] | None = None, **facts: Any
) -> list[Result]:
    """What `fetrig extract` finds in runs, lab files, folders, and the frames that `load` gave.

    The keywords are the command's options, as in `W="10 um"` or `where="T<100"`.
    """
    return _ask(paths, {"windows": windows, **facts}).results


def results(*paths: "_Input", **facts: Any) -> "pd.DataFrame":
    """What `extract` finds, as one table in SI: a row a result, and a column for each fact.

    The keywords are those of `extract`, as in `where="T<100"` or `results="vth_lin,ss"`.
    """
    return results_frame(_ask(paths, facts).with_names().results)


def _ask(paths: "Iterable[_Input]", keywords: Mapping[str, Any]) -> Answer:
    """The sweeps and the results that a function's paths and keywords ask for."""
    datasets, options = read_asked(paths, keywords)
    found = answer(
        (sweep for dataset in datasets for sweep in dataset.sweeps), options, extract_checked
    )
    for text in found.warnings:
        warnings.warn(text, stacklevel=3)
    return found


def read_asked(
    paths: "Iterable[_Input]", keywords: Mapping[str, Any]
) -> tuple[list[Dataset], Options]:
    """The datasets of files and frames, and the options with what is saved beside them."""
    hints, options = _hints_and(Options, keywords)
    inputs: list[Any] = [each for given in paths for each in _listed(given)]
    files = [each for each in inputs if isinstance(each, str | os.PathLike)]
    frames = [each for each in inputs if not isinstance(each, str | os.PathLike)]
    if hints.columns and not files:
        raise InputError("columns= is for files: give it to fetrig.load, or rename the columns")
    datasets = _read(files, hints, depth=5)
    datasets += [complete(each, {}, [("option", hints)]) for each in from_frames(frames)]
    return datasets, replace(with_saved(options, datasets), wording=_keyword)


def extract_checked(sweeps: Sequence[Sweep], options: Options) -> list[Result]:
    require_pairs(options, sweeps)
    return extraction.extract(sweeps, options)


def require_options(keywords: Iterable[str], *models: type) -> None:
    """Refuse a keyword that is an option of none of the `models`."""
    for key in keywords:
        if not any(find_option(model, key) for model in models):
            known = [name for model in models for name in options_of(model)]
            raise InputError(f"unknown option '{key}'; {suggest(key, known)}")


def take_options(model: type[_Model], keywords: dict[str, Any]) -> _Model:
    """A `model` made of those `keywords` that are its options. They are removed."""
    own = {key: keywords.pop(key) for key in [*keywords] if find_option(model, key)}
    try:
        return parse_options(model, own)
    except OptionError as error:
        raise InputError(worded(str(error), str)) from None


def _hints_and(model: type[_Model], keywords: Mapping[str, Any]) -> tuple[Hints, _Model]:
    require_options(keywords, Hints, model)
    left = dict(keywords)
    return take_options(Hints, left), take_options(model, left)


@contextlib.contextmanager
def measure(
    out: _Path,
    device: Mapping[str, Any],
    *,
    bench: _Path | None = None,
    sim: _Path | None = None,
    on_fault: Mapping[str, Any] | None = None,
    define: Mapping[str, str] | None = None,
    gui: bool = False,
    resume: bool = False,
) -> "Iterator[Run]":
    """A run that the `with` block drives, as a script's `sequence(run)` would.

    Give a `bench` file, or a preset or a file to `sim`ulate. `device`, `on_fault` and `define` have
    the keys of a recipe's tables. With `resume`, an unfinished `out` is carried on.
    """
    from fetrig.app.launch_run import RunTarget, running
    from fetrig.app.simulation import Simulation, simulated_bench
    from fetrig.bench.bench_file import load_bench
    from fetrig.sequences.acquire import read_resumable
    from fetrig.sequences.plan import Plan, Preamble
    from fetrig.sequences.script import Run
    from fetrig.settings.fields import validate

    use_utf8_when_redirected()
    for name in (out, bench or ""):
        require_usable(name)
    if bench is not None and sim is None:
        target = RunTarget(load_bench(Path(bench)))
    elif sim is not None and bench is None:
        simulation = Simulation(os.fspath(sim))
        target = RunTarget(simulated_bench(terminals=simulation.terminals), simulation)
    else:
        raise InputError("fetrig.measure: give either bench or sim")
    given = {"device": device, "on_fault": on_fault or {}, "define": define or {}}
    preamble = validate(Preamble, given, lambda _: "fetrig.measure")
    plan, path = Plan(None, [preamble.device], preamble.on_fault, define=preamble.define), Path(out)
    earlier = read_resumable(path) if resume and path.exists() else None
    with (
        running(plan, target, path, resume=earlier, gui=gui) as engine,
        engine.session.control.in_script(True),
    ):
        yield Run(engine, device, preamble.define)


def command(*words: object) -> None:
    """Run a `fetrig` command in this process, as in `command("report", run, "--out", page)`."""
    import click

    from fetrig.app.cli.main import cli

    arguments = [str(word) for word in words]
    try:
        status = cli.main(arguments, "fetrig", standalone_mode=False)
    except click.UsageError as error:
        raise InputError(error.format_message()) from None
    if status:
        failure = InputError if status == 2 else FetrigError
        raise failure(f"`fetrig {' '.join(arguments)}` ended with status {status}; see above")


def _keyword(name: str) -> str:
    return f"{name}="


def _listed(given: Any) -> Iterable[object]:
    single = isinstance(given, str) or hasattr(given, "attrs") or not isinstance(given, Iterable)
    return [given] if single else given


def _read(paths: Iterable[_Path], hints: Hints, depth: int = 3) -> list[Dataset]:
    reading = read_paths(paths, hints)
    if reading.failures:
        raise InputError("\n".join(failure.message for failure in reading.failures))
    for dataset in reading.datasets:
        for text in dataset.warnings:
            warnings.warn(f"{dataset.source}: {text}", stacklevel=depth)
    for stray in reading.strays:
        warnings.warn(f"left out {stray.message}", stacklevel=depth)
    return list(reading.datasets)
