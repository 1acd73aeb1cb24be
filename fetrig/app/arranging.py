"""How results are sorted into tables, in the terminal and in the report alike."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import lru_cache
from pathlib import PurePath
from typing import TypeVar

from fetrig.app import display
from fetrig.data.device import Device
from fetrig.data.messages import Code, has_code
from fetrig.data.result import Result

_T = TypeVar("_T")

_OVERVIEW = ("vth_lin", "ss", "dibl", "ion", "mu0", "ioff", "gm_max", "vth_cc")
_STAND_INS = {"vth_lin": ("vth_dgm", Code.MIXED_THRESHOLD), "mu0": ("mu_fe", Code.Y_NOT_STRAIGHT)}
"""What takes a result's place in an overview if most of its values carry this warning."""
_ALTERNATIVES = {"vth_lin": ("vth_sat", "v_dirac"), "mu0": ("mu_fe", "mu_sat")}
"""What takes its place if no curve gives it."""


def split(items: Iterable[_T], key: Callable[[_T], Hashable]) -> list[list[_T]]:
    parts: dict[Hashable, list[_T]] = {}
    for item in items:
        parts.setdefault(key(item), []).append(item)
    return list(parts.values())


def sample_order(device: Device) -> tuple[object, ...]:
    """What tells samples apart, in the order that they are listed."""
    return device.sample or "", tuple(device.tags.items()), device.die or ()


def identity(device: Device) -> tuple[object, ...]:
    """What tells devices apart, in the order that they are listed."""
    sizes = device.total_width or 0.0, device.L or 0.0
    return sample_order(device), device.polarity or "", *sizes, device.name or "", device.channels


def overview_rows(results: Sequence[Result], names: Sequence[str]) -> list[list[Result]]:
    """One device's results of these names, a row for each curve at its lowest Vb and Vd.

    Repeated curves have a row each. A row starts with a result of its curve alone.
    """
    wanted = sorted((result for result in results if result.name in names), key=condition_order)
    rows = []
    for same in split(wanted, lambda result: condition_order(result)[0]):
        alone = [r for r in same if len(r.sweeps) == 1]
        working = [r for r in alone if r.name == "ion" and r.value is not None] or alone
        lowest = [r for r in working if condition_order(r) == condition_order(working[0])]
        for first, *_ in split(lowest, lambda result: result.sweeps):
            rows.append([first, *(r for r in same if first.sweeps[0] in r.sweeps)])
    return rows


def curve_names(results: Sequence[Result]) -> list[str]:
    """Each result's first curve, by its number and, where they differ, by its file."""
    several = len({result.sweeps[0][0] for result in results}) > 1
    origins = (result.sweeps[0] for result in results)
    return [f"{PurePath(file).stem[-16:]} #{n}" if several else f"#{n}" for file, n in origins]


def is_family(result: Result) -> bool:
    from_drain_biases = result.name in ("rsd_theta", "theta0") and "vd" not in result.at
    return display.section(result.name) in display.FAMILIES and not from_drain_biases


def condition_order(result: Result) -> tuple[float, ...]:
    """A sort key: the temperature, the size of each bias, and then the time under stress."""
    return _condition_order(tuple(result.at.items()))


@lru_cache(maxsize=4096)
def _condition_order(conditions: tuple[tuple[str, float], ...]) -> tuple[float, ...]:
    at = dict(conditions)
    biases = (round(abs(at.get(name, 0.0)), 3) for name in ("vb", "vd", "vg"))
    named = (abs(value) for name, value in sorted(at.items()) if name.startswith(("v_", "i_")))
    times = (at.get(name, 0.0) for name in ("stress_time", "recovery_time"))
    return round(at.get("T", 0.0)), *biases, *times, *named


def condition_columns(results: Sequence[Result]) -> dict[str, list[str]]:
    """The results' conditions by title, without a body bias that is always zero."""
    conditions = [display.format_conditions(result.at) for result in results]
    titles = dict.fromkeys(title for texts in conditions for title in texts)
    columns = {title: [texts.get(title, "") for texts in conditions] for title in titles}
    if set(columns.get("Vb", ())) <= {"0 V", ""}:
        columns.pop("Vb", None)
    return columns


def column_unit(result: Result) -> str:
    """The unit for a column's heading. One with a prefix goes with each number instead."""
    shown = display.field_unit(result.unit, result.name)
    return "" if shown.prefixed else shown.text


def overview_names(results: Sequence[Result]) -> list[str]:
    """The results that sum a device up, the most telling first."""

    def chosen(name: str) -> str:
        if name not in _STAND_INS:
            return name
        other, code = _STAND_INS[name]
        values = [r for r in results if r.name == name and r.value is not None]
        if not values:
            given = {r.name for r in results if r.value is not None}
            return next((each for each in _ALTERNATIVES[name] if each in given), name)
        doubtful = sum(has_code(r.warnings, code) for r in values)
        return other if 2 * doubtful > len(values) else name

    return [chosen(name) for name in _OVERVIEW]
