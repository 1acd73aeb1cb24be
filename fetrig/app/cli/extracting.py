"""What the commands that extract share: their options, and extracting with progress."""

import functools
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any, Literal

import click

from fetrig.analysis.estimate import Window
from fetrig.analysis.extraction import extract
from fetrig.analysis.options import GROUP_KEYS, Options
from fetrig.analysis.pipeline.grouping import matches
from fetrig.analysis.table import quantities
from fetrig.data.dataset import Dataset, saved_windows
from fetrig.data.errors import InputError, suggest
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep
from fetrig.data.units import parse_quantity
from fetrig.data.workers import available_workers

_PATIENCE = 2.0  # seconds between reports of progress


class _Parsed(click.ParamType[Any]):
    """An option's value, read by a function that raises `ValueError`."""

    name = "value"

    def __init__(self, parse: Callable[[str], object]) -> None:
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


def _positive(unit: str) -> _Parsed:
    def parse(text: str) -> float:
        if (value := parse_quantity(text, unit)) <= 0:
            raise ValueError(f"expected a value above zero, found {text!r}")
        return value

    return _Parsed(parse)


def _window(text: str) -> tuple[str, Window]:
    name, _, ends = (part.strip() for part in text.partition("="))
    if ends.count(":") != 1:
        raise ValueError(f"expected NAME=LOW:HIGH, such as vth_y=0.7:1.3, found {text!r}")
    if name not in quantities():
        raise ValueError(f"no result is named '{name}'; {suggest(name, quantities())}")
    if (unit := quantities()[name].window) is None:
        raise ValueError(f"{name} has no fit window")
    low, high = sorted(parse_quantity(end, unit) for end in ends.split(":"))
    if low == high:
        raise ValueError(f"the window {text!r} has no width")
    return name, (low, high)


def _pair(text: str) -> tuple[str, str]:
    cv, _, iv = text.partition("=")
    if not cv or not iv:
        raise ValueError(f"expected CV=IV, such as 'cgc.csv=idvg*.csv', found {text!r}")
    return cv, iv


def _group_keys(text: str) -> tuple[str, ...]:
    known = {key.lower(): key for key in GROUP_KEYS}
    words = [word.strip() for word in text.split(",")]
    for word in words:
        if word.lower() not in known:
            raise ValueError(f"cannot group by '{word}'; {suggest(word, GROUP_KEYS)}")
    return tuple(known[word.lower()] for word in words)


def _exponent(text: str) -> float | Literal["fit"]:
    if text.lower() == "fit":
        return "fit"
    if not 1.2 <= (exponent := parse_quantity(text, "")) <= 5:
        raise ValueError(f"expected 'fit' or a number from 1.2 to 5, found {text!r}")
    return exponent


_OPTIONS = (
    click.option(
        "--window",
        "windows",
        type=_Parsed(_window),
        multiple=True,
        metavar="NAME=LOW:HIGH",
        help="A result's fit window, such as vth_y=0.7:1.3. May be repeated.",
    ),
    click.option(
        "--pair",
        type=_Parsed(_pair),
        multiple=True,
        metavar="CV=IV",
        help="Use this C-V with this I-V: file names, device names or globs. May be repeated.",
    ),
    click.option(
        "--group-by",
        type=_Parsed(_group_keys),
        metavar="KEY,...",
        help=f"What the sweeps of one device share, from {', '.join(GROUP_KEYS)}. "
        "Default: name,polarity,W,L.",
    ),
    click.option(
        "--vth-cc-level",
        type=_positive("A"),
        metavar="CURRENT",
        help="vth_cc is read at this current times W/L. Default: 100nA.",
    ),
    click.option(
        "--y-exponent",
        type=_Parsed(_exponent),
        metavar="N|fit",
        help="The cold Y-function's exponent; 2 is the plain form.",
    ),
    click.option(
        "--tangent", is_flag=True, help="Take the Y-function's tangent in place of a fit."
    ),
    click.option(
        "--mclarty", is_flag=True, help="Take vth_y, beta and theta1 from the fit with theta2."
    ),
    click.option(
        "--theta0",
        type=_Parsed(lambda text: parse_quantity(text, "1/V")),
        metavar="1/V",
        help="Intrinsic mobility degradation, for rsd_vs_vg.",
    ),
    click.option(
        "--cd",
        type=_positive("F/m2"),
        metavar="C/AREA",
        help="Depletion capacitance, for dit, such as '0.3 uF/cm2'.",
    ),
    click.option(
        "--nd",
        type=_positive("1/m3"),
        metavar="DOPING",
        help="A junctionless film's doping, such as '1e19 /cm3'.",
    ),
    click.option(
        "--tbox",
        type=_positive("m"),
        metavar="LENGTH",
        help="The buried oxide's thickness, for lateral_b. Implies --corrections.",
    ),
    click.option("--corrections", is_flag=True, help="Add the split C-V mobility's corrections."),
)


def extraction_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the choices about extraction. The command gets them as `options: Options`."""

    @functools.wraps(command)
    def with_options(*arguments: Any, **given: Any) -> None:
        choices = {item.name: given.pop(item.name, None) for item in fields(Options)}
        choices["windows"] = dict(choices["windows"])
        options = Options(**{key: value for key, value in choices.items() if value is not None})
        if options.tangent + options.mclarty + (options.y_exponent not in (None, 2)) > 1:
            raise click.UsageError("give only one of --tangent, --mclarty and --y-exponent")
        command(*arguments, options=options, **given)

    decorated: Callable[..., None] = with_options
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated


def extract_all(datasets: Sequence[Dataset], options: Options) -> list[Result]:
    """Every result, with the windows saved in the runs, and progress on standard error."""
    sweeps = [sweep for dataset in datasets for sweep in dataset.sweeps]
    _check_pairs(options, sweeps)
    saved = saved_windows(datasets)
    # Two threads of one core gain nothing here.
    workers = available_workers() // 2
    results = extract(
        sweeps,
        replace(options, saved_windows=saved, workers=workers, progress=progress("Extracting")),
    )
    for name in sorted(options.windows.keys() - {result.name for result in results}):
        click.echo(f"Warning: --window {name} was not used: nothing here gives it", err=True)
    return results


def _check_pairs(options: Options, sweeps: Sequence[Sweep]) -> None:
    for pair in options.pair:
        for pattern, kind, word in zip(pair, ("cv", "transfer"), ("C-V", "transfer"), strict=True):
            if not any(sweep.kind == kind and matches(sweep, pattern) for sweep in sweeps):
                raise InputError(f"--pair: no {word} curve has the file or device name {pattern!r}")


def progress(doing: str) -> Callable[[int, int], None]:
    """Says how far the work is, now and then, once it has taken a while."""
    due = time.monotonic() + _PATIENCE

    def show(done: int, total: int) -> None:
        nonlocal due
        if time.monotonic() >= due and done < total:
            due = time.monotonic() + _PATIENCE
            print(f"{doing}: {100 * done // total} %", file=sys.stderr)

    return show
