"""Lets a method take plain arrays and numbers where it declares one of the analysis' own types."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, get_args, get_origin

import numpy as np

from fetrig.analysis.cv.capacitance import ChannelCapacitance, channel_capacitance
from fetrig.analysis.estimate import CurveEstimate, Estimate, ExtractionError, Window
from fetrig.analysis.iv.subthreshold import TurnOn, turn_on
from fetrig.analysis.iv.yfunction import StrongInversion, strong_inversion
from fetrig.analysis.noise import trap_noise
from fetrig.data.sweep import FloatArray

_Found = TypeVar("_Found")


def _noise_levels(
    vg: FloatArray, ids: FloatArray, gm: FloatArray, sid: FloatArray, *, vd: float
) -> trap_noise.NoiseLevels:
    term = trap_noise.mobility_term(vg, ids, vg, vd=vd)
    return trap_noise.NoiseLevels(vg, ids, gm, sid, np.zeros_like(sid), vd, term)


def _mobility(vg: FloatArray, ns: FloatArray, mu_eff: FloatArray) -> CurveEstimate:
    return CurveEstimate({"vg": vg, "ns": ns, "mu_eff": mu_eff, "mu_eff_stderr": 0 * mu_eff})


_BUILDERS: dict[object, Callable[..., object]] = {
    TurnOn: turn_on,
    StrongInversion: strong_inversion,
    ChannelCapacitance: channel_capacitance,
    trap_noise.NoiseLevels: _noise_levels,
    CurveEstimate: _mobility,
}


def taking_arrays(method: Callable[..., _Found], name: str = "") -> Callable[..., _Found]:
    """`method` as `fetrig.methods` offers it: a type in `_BUILDERS` may be given as its arrays."""
    parameters = inspect.signature(method).parameters

    @functools.wraps(method)
    def call(*arguments: Any, **keywords: Any) -> _Found:
        rest, given, used = list(arguments), {}, set[str]()
        for key, parameter in parameters.items():
            kind = parameter.annotation
            arrays, settings = _inputs(kind)
            if rest and parameter.kind != parameter.KEYWORD_ONLY and key not in keywords:
                count = len(arrays) if arrays and np.ndim(rest[0]) == 1 else 0
                value, rest = (rest[:count], rest[count:]) if count else (rest[0], rest[1:])
            elif key in keywords:
                value = keywords[key]
            elif arrays and keywords.keys() >= set(arrays):
                value = [keywords[each] for each in arrays]
                used.update(arrays)
            else:
                continue
            if arrays and not isinstance(value, kind):
                used.update(settings)
                chosen = {each: keywords[each] for each in settings if each in keywords}
                if "window" in chosen:
                    chosen["window"] = _converted(Window, chosen["window"])
                value = _BUILDERS[kind](*_curve(value), **chosen)
            given[key] = _converted(kind, value)
        if next(iter(parameters)) == "vg":
            columns = [key for key in given if parameters[key].annotation == FloatArray]
            given.update(zip(columns, _curve([given[key] for key in columns]), strict=True))
        unused = {key: value for key, value in keywords.items() if key not in used}
        if rest:
            raise TypeError(f"{call.__name__}() got too many positional arguments")
        return method(**unused | given)

    call.__module__, call.__qualname__ = "fetrig.methods", name or method.__name__  # for pickle
    for key, parameter in parameters.items():
        if arrays := _inputs(parameter.annotation)[0]:
            note = f"`{key}` may be given as the arrays {', '.join(arrays)}."
            call.__doc__ = f"{inspect.cleandoc(call.__doc__ or '')}\n\n{note}"
    return call


def _inputs(kind: object) -> tuple[list[str], list[str]]:
    """The names of the arrays that a type is built from, and of the keywords that go with them."""
    if kind not in _BUILDERS:
        return [], []
    found = inspect.getfullargspec(_BUILDERS[kind])
    # A method's `window` is its own, and not that of the capacitance's floor.
    return found.args, [] if kind is ChannelCapacitance else found.kwonlyargs


def _converted(kind: object, value: Any) -> Any:
    if value is None:
        return None
    if get_origin(kind) is Sequence:
        return [_converted(get_args(kind)[0], each) for each in value]
    if kind == tuple[FloatArray, FloatArray]:
        return tuple(_curve(value))
    if Window in (kind, *get_args(kind)):
        return tuple(value)
    if kind is ChannelCapacitance and not isinstance(value, ChannelCapacitance):
        return channel_capacitance(*_curve(value))
    if kind is Estimate and not isinstance(value, Estimate):
        return Estimate(float(value))
    return np.asarray(value, dtype=float) if FloatArray in (kind, *get_args(kind)) else value


def _curve(columns: Sequence[Any]) -> list[FloatArray]:
    """The columns of one sweep, rising in the first, without the points that lack a number."""
    if len({np.shape(column) for column in columns}) > 1:
        raise ExtractionError("the arrays of a curve differ in length")
    table = np.array(columns, dtype=float)
    table = table[:, np.all(np.isfinite(table), axis=0)]
    steps = np.diff(table[0])
    if np.any(steps < 0) and np.any(steps > 0):
        raise ExtractionError("the voltage both rises and falls; give one leg of the sweep")
    return list(table[:, ::-1] if np.any(steps < 0) else table)
