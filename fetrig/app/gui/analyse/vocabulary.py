"""What the controls offer, for the data that is open. No Qt here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fetrig.analysis.questions import keys
from fetrig.analysis.questions.definitions import Defined, column_names
from fetrig.analysis.questions.expression import Formula
from fetrig.analysis.questions.formulas import DERIVED_COLUMNS
from fetrig.analysis.table import quantity
from fetrig.app import display
from fetrig.app.views.labels import formula_label
from fetrig.data.result import Result
from fetrig.data.sweep import Sweep

Choice = tuple[str, str]
"""What a list shows, and the key or the formula that this stands for."""
Levels = Mapping[str, Sequence[keys.Value]]
"""The values that each key has."""

_TITLES = {
    "sample": "Sample",
    "polarity": "Polarity",
    "name": "Device",
    "die": "Die",
    "die_x": "Die column",
    "die_y": "Die row",
    "kind": "Kind",
    "channels": "Channels",
    "area": "Area",
    "file": "File",
    "sweep": "Sweep",
    "stress_time": "Stress time",
    "recovery_time": "Recovery time",
    "sweep_rate": "Sweep rate",
}
_FIRST = ("sample", "polarity", "W", "L", "T", "vd", "vb", "vg")
_LAST = ("name", "die", "die_x", "die_y", "channels", "kind", "file", "sweep")
_MOST_FILTERS = 8


def key_title(key: str) -> str:
    return _TITLES.get(key) or keys.label_of_key(key)


def levels_of(sweeps: Sequence[Sweep]) -> Levels:
    """The known values of each key that has several."""
    own = (key for sweep in sweeps for key in (*keys.tag_keys([sweep]), *sweep.at) if key != "id")
    sizes = ["area"] * any(sweep.device.area for sweep in sweeps)
    found = {}
    for key in dict.fromkeys([*_FIRST, *sizes, *own, *_LAST]):
        values = [group[key] for group, _ in keys.split_by(sweeps, [key])]
        if len(known := [value for value in values if value is not None]) > 1:
            found[key] = known
    return found


def filtered_by(levels: Levels) -> Levels:
    """Those that get a filter. The list of sweeps selects by the others."""
    return dict([each for each in levels.items() if each[0] not in _LAST][:_MOST_FILTERS])


@dataclass(frozen=True)
class Vocabulary:
    columns: tuple[Choice, ...] = ()
    """What changes along a sweep: measured, derived or defined."""
    curves: tuple[Choice, ...] = ()
    numbers: tuple[Choice, ...] = ()
    keys: tuple[Choice, ...] = ()
    """The facts, tags and conditions that have several values."""
    along: str = "T"
    """The key that results are most likely wanted against."""
    varying: tuple[str, ...] = ()
    """The numbers that have a value of that key, the most telling first."""


def vocabulary_of(
    sweeps: Sequence[Sweep],
    results: Sequence[Result],
    levels: Levels,
    defined: Defined,
) -> Vocabulary:
    found = {result.name for result in results if result.value is not None or result.curve}
    names = sorted(found, key=lambda name: (display.rank(name), name))
    temperatures = {round(sweep.at["T"], -1) for sweep in sweeps if "T" in sweep.at}
    lengths = {sweep.device.L for sweep in sweeps} - {None}
    along = "L" if len(lengths) > max(len(temperatures), 1) else "T"
    along = along if along in levels else next((k for k in levels if k not in _LAST[1:]), "T")
    valued = (result for result in results if result.value is not None)
    placed = {result.name for result in valued if keys.value_of(result, along) is not None}
    columns = _columns(sweeps, levels, defined)
    curves = [name for name in names if quantity(name).curve and name not in columns]
    return Vocabulary(
        tuple(map(_choice, columns)),
        tuple((display.label(name), name) for name in curves),
        tuple((display.label(name), name) for name in names if not quantity(name).curve),
        tuple((key_title(key), key) for key in levels),
        along,
        tuple(name for name in dict.fromkeys(["vth_lin", *names]) if name in placed),
    )


def as_formula(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def _columns(sweeps: Sequence[Sweep], levels: Levels, defined: Defined) -> list[str]:
    measured = dict.fromkeys(name for sweep in sweeps for name in sweep.columns)
    swept = dict.fromkeys(sweep.axis for sweep in sweeps if sweep.axis in sweep.columns)
    names = [*(name for name in measured if name not in (*swept, "t", "T")), *swept, *measured]
    formulas = [as_formula(name) for name in dict.fromkeys(names) if name and "`" not in name]
    if "id" in measured:
        formulas += [name for name, axis in DERIVED_COLUMNS.items() if axis in swept]
        biases = [key for key in ("vg", "vd", "vb") if key in (*swept, *levels)]
        own = {DERIVED_COLUMNS["gm"], DERIVED_COLUMNS["gds"]} & swept.keys()
        formulas += [f"deriv(id, {key})" for key in biases if key not in own]
        if any(sweep.device.W and sweep.device.L for sweep in sweeps):
            width = "(W*channels)" if any(sweep.device.channels > 1 for sweep in sweeps) else "W"
            formulas += [f"abs(id)/{width}", f"abs(id)/({width}/L)"]
    return list(dict.fromkeys([*formulas, *column_names(defined, sweeps)]))


def _choice(formula: str) -> Choice:
    try:
        return formula_label(Formula.parse(formula)), formula
    except ValueError:  # a file's own name for a column may be anything
        return formula, formula
