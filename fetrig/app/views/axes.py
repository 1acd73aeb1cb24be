"""Axes in the field's units, and arrays made fit for them."""

import math
import re
from dataclasses import replace

import numpy as np

from fetrig.app import display
from fetrig.app.views.model import Axis
from fetrig.data.errors import InputError
from fetrig.data.sweep import FloatArray

_PREFIXES = dict(zip(range(-18, 12, 3), (*"afpnµm", "", *"kMG"), strict=True))
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LABELS = {
    **{name: name.capitalize() for name in ("vg", "vd", "vb", "id", "cgc", "cgb", "cgg", "rsd")},
    **{name: name.capitalize() for name in ("vs", "ig", "is", "ib")},
    "gm_over_id": "gm/Id",
    "id_norm": "Id/(W/L)",
    "stress_time": "Stress time",
    "recovery_time": "Recovery time",
    "sweep_rate": "Sweep rate",
    "sid": "SId",
    "sv": "SV",
    "svg": "SVg",
    "mu_eff": "µeff",
    "field": "Eeff",
    "id_top": "Id top",
    "id_side": "Id side",
}
_SPELLINGS = {"m4/F2": "m⁴/F²", "V/A2": "V/A²", "1/S2": "1/S²", "V m": "V·m"}


def axis(name: str, unit: str, peak: float = 0.0, *, log: bool = False) -> Axis:
    """The axis for a quantity in the SI `unit`, scaled so that values up to `peak` read well."""
    return replace(_axis(name, unit, peak, log), quantity=(name, unit))


def time_axis(longest: float) -> Axis:
    """The axis for times into a run, up to `longest` [s]."""
    unit, seconds = ("h", 3600) if longest > 7200 else ("min", 60) if longest > 180 else ("s", 1)
    return Axis("Time", unit, 1 / seconds)


def _axis(name: str, unit: str, peak: float, log: bool) -> Axis:
    shown = display.field_unit(unit, name)
    label = label_of(name)
    text, factor = _SPELLINGS.get(shown.text) or _with_powers(shown.text), shown.factor
    if unit == "V" and name.startswith("σ"):
        return Axis(label, "mV", 1e3, log)
    if log or not 0 < peak < math.inf:
        return Axis(label, text, factor, log)
    if peak * factor == math.inf:
        raise InputError(f"{label} reaches {peak:.3g} {unit}, which is too large to plot")
    exponent = math.floor(math.log10(peak * factor))
    power = min(0, exponent // 3 * 3) if unit == "s" else exponent // 3 * 3
    if shown.prefixed and power in _PREFIXES:
        return Axis(label, _PREFIXES[power] + text, factor / 10.0**power)
    if -3 < exponent < 5 or unit == "V":
        return Axis(label, text, factor)
    text = text[1:] if text.startswith("1/") else f" {text}"
    return Axis(label, f"{power_of_ten(exponent)}{text}".strip(), factor / 10.0**exponent)


def _with_powers(unit: str) -> str:
    """A formula's unit with roots and superscripts: "V^0.5/m2" gives "√V/m²"."""
    unit = re.sub(r"([^\W\d]+)\^0\.5(?!\d)", r"√\1", unit.replace("ohm", "Ω"))
    return re.sub(r"(?<=[A-Za-zΩ])[2-9](?![\d.])", lambda n: n[0].translate(_SUPERSCRIPTS), unit)


def label_of(name: str) -> str:
    """What an axis calls a column, a condition or a result."""
    return _LABELS.get(name) or display.label(name)


def power_of_ten(exponent: int) -> str:
    return f"10{str(exponent).translate(_SUPERSCRIPTS)}"


def peak_of(*arrays: FloatArray) -> float:
    """The largest finite magnitude; zero if there is none."""
    peak = 0.0
    for values in map(np.ravel, arrays):
        top = max(np.fmax.reduce(values, initial=0.0), -np.fmin.reduce(values, initial=0.0))
        peak = max(peak, float(top) if top < math.inf else peak_of(values[np.isfinite(values)]))
    return peak


def positive(values: FloatArray) -> FloatArray:
    """`values` with gaps where a log axis has no place for them; no copy if there are none."""
    if np.fmin.reduce(values, axis=None, initial=1.0) > 0:
        return values
    return np.where(values > 0, values, np.nan)


def magnitude(values: FloatArray) -> FloatArray:
    return values if np.fmin.reduce(values, axis=None, initial=0.0) >= 0 else np.abs(values)
