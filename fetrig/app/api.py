"""What the package's top level offers to programs and notebooks."""

import contextlib
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fetrig.analysis import extraction
from fetrig.app.terminal.encoding import use_utf8_when_redirected
from fetrig.data.dataset import Dataset, saved_windows
from fetrig.data.errors import FetrigError, InputError, suggest
from fetrig.data.file_names import require_usable
from fetrig.data.frames import to_frame
from fetrig.data.readers import Hints, read_paths
from fetrig.data.readers.hints import KEYS, parse_hint
from fetrig.data.result import Result

if TYPE_CHECKING:
    import pandas as pd

    from fetrig.sequences.script import Run

_Path = str | os.PathLike[str]


def load(path: _Path, **facts: Any) -> "list[pd.DataFrame]":
    """The sweeps of a run, a lab file or a folder, a DataFrame each.

    Columns are in SI, and `attrs` has the sweep's kind, device, conditions and warnings. `facts`
    are the command line's reading options, as in `W="10 um"` or `columns={"vg": "V2"}`.
    """
    return [to_frame(sweep) for dataset in _read([path], facts) for sweep in dataset.sweeps]


def extract(
    *paths: _Path, windows: Mapping[str, tuple[float, float]] | None = None, **facts: Any
) -> list[Result]:
    """What `fetrig extract` finds in runs, lab files and folders. `facts` are as for `load`."""
    datasets = _read(paths, facts)
    options = extraction.Options(windows or {}, saved_windows(datasets))
    return extraction.extract([sweep for dataset in datasets for sweep in dataset.sweeps], options)


@contextlib.contextmanager
def measure(
    out: _Path,
    device: Mapping[str, Any],
    *,
    bench: _Path | None = None,
    sim: _Path | None = None,
    on_fault: Mapping[str, Any] | None = None,
    gui: bool = False,
    resume: bool = False,
) -> "Iterator[Run]":
    """A run that the `with` block drives, as a script's `sequence(run)` would.

    Give a `bench` file, or a preset or a file to `sim`ulate. `device` and `on_fault` have the
    keys of a recipe's tables. With `resume`, an unfinished `out` is carried on.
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
        target = RunTarget(simulated_bench(), Simulation(os.fspath(sim)))
    else:
        raise InputError("fetrig.measure: give either bench or sim")
    given = {"device": device, "on_fault": on_fault or {}}
    preamble = validate(Preamble, given, lambda _: "fetrig.measure")
    plan, path = Plan(None, [preamble.device], preamble.on_fault), Path(out)
    earlier = read_resumable(path) if resume and path.exists() else None
    with (
        running(plan, target, path, resume=earlier, gui=gui) as engine,
        engine.session.control.in_script(True),
    ):
        yield Run(engine, device)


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


def _read(paths: Iterable[_Path], facts: Mapping[str, Any]) -> list[Dataset]:
    given: dict[str, Any] = {}
    for key, value in facts.items():
        if key not in (*KEYS, "columns"):
            raise InputError(f"unknown fact '{key}'; {suggest(key, (*KEYS, 'columns'))}")
        try:
            name, parsed = (key, dict(value)) if key == "columns" else parse_hint(key, value)
        except ValueError as error:
            raise InputError(f"{key}: {error}") from None
        given[name] = parsed
    reading = read_paths(paths, Hints(**given))
    if reading.failures:
        raise InputError("\n".join(failure.message for failure in reading.failures))
    for dataset in reading.datasets:
        for text in dataset.warnings:
            warnings.warn(f"{dataset.source}: {text}", stacklevel=3)
    for stray in reading.strays:
        warnings.warn(f"left out {stray.message}", stacklevel=3)
    return list(reading.datasets)
