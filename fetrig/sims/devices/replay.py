"""A measured device, played back: it answers within its data and refuses to invent the rest."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import partial
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fetrig.data.device import Device
from fetrig.data.errors import InputError, suggest
from fetrig.data.sweep import AXES, UNITS, FloatArray, Sweep
from fetrig.data.units import format_quantity
from fetrig.sims.devices import interpolation
from fetrig.sims.devices.interpolation import (
    Answer,
    Either,
    InterpolatedCurve,
    InterpolatedStack,
    InterpolatedTable,
    Mix,
    Point,
)
from fetrig.sims.devices.model import GateAdmittance, Model, NoData, Part, Terminals

_LABELS = {"vg": "Vg", "vd": "Vd", "vb": "Vb", "T": "T", "f": "f"}
_CAPACITANCES = ("cgc", "cgb", "cgg")
_UNKNOWN = complex(math.nan, math.nan)
_SAME_TEMPERATURE = 1.0
"""Sweeps within this many kelvin were taken at one set point."""


class _Measured(NamedTuple):
    sweep: Sweep
    curve: InterpolatedCurve


_Builder = Callable[[Sequence[_Measured]], InterpolatedTable]


class Replay(Model):
    """One device's transfer, output and C-V sweeps. `source` names them in messages."""

    def __init__(self, sweeps: Sequence[Sweep], source: str) -> None:
        self._source = source
        kept = _replayable(sweeps)
        if len(devices := _by_device(kept)) > 1:
            raise InputError(f"{source} holds several devices ({', '.join(devices)}); choose one")
        iv = _measured([sweep for sweep in kept if sweep.kind != "cv"], "id")
        cv = {name: _measured(kept, name) for name in _CAPACITANCES}
        if not iv and not any(cv.values()):
            raise InputError(f"{source} has nothing to replay: {_why_not(kept)}")
        self.device: Device = kept[0].device
        temperatures = (_condition(sweep, "T") for sweep in kept)
        self.kelvin = next((kelvin for kelvin in temperatures if kelvin is not None), None)
        """The first temperature in the data."""
        self._iv = _currents(iv) if iv else None
        self._cv = {name: _capacitances(curves) for name, curves in cv.items() if curves}

    def currents(self, volts: Terminals, kelvin: float) -> Terminals:
        if self._iv is None:
            return Terminals(0.0, 0.0, 0.0, 0.0)
        answer = self._iv.at(_point(volts, kelvin))
        drain, gate, body = answer.values
        if answer.miss and volts.drain == volts.source:
            drain = 0.0
        return Terminals(gate, drain, -(gate + drain + body), body)

    def require_known(self, volts: Terminals, kelvin: float) -> None:
        if self._iv is None:
            raise NoData(f"{self._source} has no transfer or output sweep to replay")
        self._known(self._iv, _point(volts, kelvin), "current")

    def admittance(self, volts: Terminals, kelvin: float, hertz: float) -> GateAdmittance:
        """A part that `require_known_part` refuses is NaN."""
        found = self._parts(volts, kelvin, hertz)
        parts = (found.get("cgc"), found.get("cgb"))
        return GateAdmittance(*(y if isinstance(y, complex) else _UNKNOWN for y in parts))

    def whole_gate(self, volts: Terminals, kelvin: float, hertz: float) -> complex:
        found = self._parts(volts, kelvin, hertz)
        if isinstance(total := found.get("cgg"), complex):
            return total
        if total is not None and len(found) < 3:
            raise total
        return super().whole_gate(volts, kelvin, hertz)

    def require_known_part(self, part: Part, volts: Terminals, kelvin: float, hertz: float) -> None:
        found = self._parts(volts, kelvin, hertz)
        if isinstance(found.get(part), complex):
            return
        if part not in found and len(found) < 2:
            raise NoData(f"{self._source} has no {part.capitalize()} sweep to replay")
        causes = (found.get(name) for name in (part, *found))
        raise next(cause for cause in causes if isinstance(cause, NoData))

    def _parts(self, volts: Terminals, kelvin: float, hertz: float) -> dict[str, complex | NoData]:
        """Each measured capacitance or its refusal. Cgc or Cgb may also be Cgg less the other."""
        point = {**_point(volts, kelvin), "f": hertz}
        del point["vd"]
        found: dict[str, complex | NoData] = {}
        for name, table in self._cv.items():
            try:
                farads, siemens = self._known(table, point, name.capitalize())
                found[name] = complex(siemens, 2 * math.pi * hertz * farads)
            except NoData as refusal:
                found[name] = refusal
        for part, other in (("cgc", "cgb"), ("cgb", "cgc")):
            total, rest = found.get("cgg"), found.get(other)
            is_missing = not isinstance(found.get(part), complex)
            if is_missing and isinstance(total, complex) and isinstance(rest, complex):
                found[part] = total - rest
        return found

    def _known(self, table: InterpolatedTable, point: Point, what: str) -> tuple[float, ...]:
        answer = table.at(point)
        if answer.miss is None:
            return answer.values
        axis, low, high = answer.miss
        bias = ", ".join(f"{_LABELS[name]} = {_text(name, point[name])}" for name in point)
        covered = f"from {_text(axis, low)} to {_text(axis, high)}"
        if low == high:
            covered = f"= {_text(axis, low)}"
        raise NoData(
            f"{self._source} has no {what} at {bias}: "
            f"there its data covers only {_LABELS[axis]} {covered}"
        )


def device_sweeps(sweeps: Sequence[Sweep], name: str | None, source: str) -> list[Sweep]:
    """The sweeps of the device called `name`. Data of a single device serves under any name."""
    devices = _by_device(_replayable(sweeps))
    if len(devices) <= 1:
        return next(iter(devices.values()), [])
    if name is None:
        raise InputError(f"{source} holds several devices ({', '.join(devices)}); name one")
    if name not in devices:
        raise InputError(f"{source} has no device '{name}'; {suggest(name, devices)}")
    return devices[name]


class _Plane:
    """Currents over Vg and Vd, from transfer curves, output curves or both."""

    def __init__(self, curves: Sequence[_Measured]) -> None:
        transfer = [each for each in curves if each.sweep.kind == "transfer"]
        output = [each for each in curves if each.sweep.kind == "output"]
        self._transfer = _stack("vd", transfer, _repeats, interpolation.saturating)
        self._output = _stack("vg", output, _repeats, interpolation.turning_on)

    def at(self, point: Point) -> Answer:
        if not (self._transfer.levels and self._output.levels):
            return (self._transfer if self._transfer.levels else self._output).at(point)
        transfer, output = self._transfer.at(point), self._output.at(point)
        if transfer.miss:
            return transfer if output.miss else output
        if output.on_a_curve and output.guesswork < transfer.guesswork:
            return output
        if transfer.on_a_curve:
            return transfer
        ids, *others = transfer.values
        return transfer._replace(values=(ids * self._correction(point), *others))

    def _correction(self, point: Point) -> float:
        """Between two transfer curves, the output curves know the true shape of Id(Vd)."""
        levels = self._output.levels
        above = bisect_right(levels, point["vg"])
        gates = levels[max(above - 1, 0) : above + 1]
        ratios = []
        for vg in gates:
            there = {**point, "vg": vg}
            measured, guessed = self._output.at(there), self._transfer.at(there)
            ratio = measured.values[0] / guessed.values[0] if guessed.values[0] else 1.0
            # Anything further off is a curve in the noise, or beyond its data.
            usable = 0.2 < ratio < 5 and not (measured.miss or guessed.miss)
            ratios.append(ratio if usable else 1.0)
        return float(np.interp(point["vg"], gates, ratios))


def _currents(curves: Sequence[_Measured]) -> InterpolatedTable:
    by_vb = partial(_stack, "vb", build=_Plane, mix=interpolation.geometric)
    return _if_stated("T", curves, by_vb, interpolation.activated)


def _capacitances(curves: Sequence[_Measured]) -> InterpolatedTable:
    by_vb = partial(_stack, "vb", build=_over_vg_and_f, mix=interpolation.linear)
    return _if_stated("T", curves, by_vb, interpolation.linear)


def _over_vg_and_f(curves: Sequence[_Measured]) -> InterpolatedTable:
    tables: list[InterpolatedTable] = []
    if along_vg := [each for each in curves if each.sweep.axis != "f"]:
        tables.append(_if_stated("f", along_vg, _repeats, interpolation.linear_in_log_x))
    if along_f := [each for each in curves if each.sweep.axis == "f"]:
        tables.append(_stack("vg", along_f, _repeats, interpolation.linear))
    return tables[0] if len(tables) == 1 else Either(tables)


def _if_stated(
    axis: str, curves: Sequence[_Measured], build: _Builder, mix: Mix
) -> InterpolatedTable:
    """A stack over a condition. Sweeps that do not state it answer at any value."""
    stated = [each for each in curves if _condition(each.sweep, axis) is not None]
    unstated = [each for each in curves if _condition(each.sweep, axis) is None]
    if not stated:
        return build(unstated)
    stack = _stack(axis, stated, build, mix)
    return Either([stack, build(unstated)]) if unstated else stack


def _stack(axis: str, curves: Sequence[_Measured], build: _Builder, mix: Mix) -> InterpolatedStack:
    def level(each: _Measured) -> float:
        return _condition(each.sweep, axis) or 0.0

    layers: list[list[_Measured]] = []
    for each in sorted(curves, key=level):
        alike = _SAME_TEMPERATURE if axis == "T" else interpolation.reach(axis, level(each)) / 2
        if layers and level(each) - level(layers[-1][0]) < alike:
            layers[-1].append(each)
        else:
            layers.append([each])
    return InterpolatedStack(
        axis, [(median(map(level, layer)), build(layer)) for layer in layers], mix
    )


def _repeats(curves: Sequence[_Measured]) -> InterpolatedTable:
    ranked = sorted(
        curves, key=lambda each: (not each.sweep.complete, -len(each.sweep), each.sweep.id)
    )
    return ranked[0].curve if len(ranked) == 1 else Either([each.curve for each in ranked])


def _measured(sweeps: Sequence[Sweep], name: str) -> list[_Measured]:
    curves = ((sweep, _curve(sweep, name)) for sweep in sweeps if _stepped_bias_is_known(sweep))
    return [_Measured(sweep, curve) for sweep, curve in curves if curve is not None]


def _curve(sweep: Sweep, name: str) -> InterpolatedCurve | None:
    """The unflagged points of the widest leg; of a double sweep's two, the first."""
    axis = "f" if (sweep.kind, sweep.axis) == ("cv", "f") else AXES[sweep.kind]
    x, y = sweep.columns.get(axis), sweep.columns.get(name)
    if y is None and name == "id" and "is" in sweep.columns:
        y = -sweep.columns["is"]
    if x is None or y is None:
        return None
    good = (sweep.flags == 0) & np.isfinite(x) & np.isfinite(y)
    legs = [leg.start + np.flatnonzero(good[leg]) for leg in sweep.legs()]
    spans = [float(np.ptp(x[leg])) if len(leg) else 0.0 for leg in legs]
    if max(spans) == 0:
        return None
    leg = next(leg for leg, span in zip(legs, spans, strict=True) if span >= 0.999 * max(spans))
    levels, first = np.unique(x[leg], return_index=True)
    chosen = leg[first]
    beside = ("ig", "ib") if name == "id" else ("g",)
    columns = [y[chosen], *(_filled(sweep.columns.get(other), chosen, levels) for other in beside)]
    return InterpolatedCurve(axis, levels, columns, logarithmic=sweep.kind == "transfer")


def _filled(column: FloatArray | None, chosen: NDArray[np.intp], x: FloatArray) -> FloatArray:
    """A side column with its gaps bridged, or zeros where it was not measured."""
    if column is None or not (good := np.isfinite(column[chosen])).any():
        return np.zeros_like(x)
    return np.interp(x, x[good], column[chosen][good])


def _condition(sweep: Sweep, name: str) -> float | None:
    if name in sweep.at:
        return float(sweep.at[name])
    column = sweep.columns.get(name)
    if column is None or not np.isfinite(column).any():
        return None
    return float(np.nanmedian(column))


def _stepped_bias_is_known(sweep: Sweep) -> bool:
    stepped = "vg" if sweep.axis == "f" else {"transfer": "vd", "output": "vg"}.get(sweep.kind)
    return stepped is None or _condition(sweep, stepped) is not None


def _why_not(sweeps: Sequence[Sweep]) -> str:
    for sweep in sweeps:
        if not _stepped_bias_is_known(sweep):
            bias = "vd" if sweep.kind == "transfer" else "vg"
            return f"its {sweep.kind} sweep does not state {bias}; give it in a fetrig.toml"
    return "it needs a transfer, output or C-V sweep with two unflagged points or more"


def _replayable(sweeps: Sequence[Sweep]) -> list[Sweep]:
    return [s for s in sweeps if s.kind in ("transfer", "output", "cv") and not s.excluded]


def _by_device(sweeps: Sequence[Sweep]) -> dict[str, list[Sweep]]:
    devices: dict[str, list[Sweep]] = {}
    for sweep in sweeps:
        device = sweep.device
        sizes = (format_quantity(size, "m") for size in (device.W, device.L) if size)
        label = device.name or f"{device.polarity or ''} {' by '.join(sizes)}".strip()
        devices.setdefault(label or "unnamed", []).append(sweep)
    return devices


def _point(volts: Terminals, kelvin: float) -> dict[str, float]:
    source = volts.source
    return {
        "vg": volts.gate - source,
        "vd": volts.drain - source,
        "vb": volts.body - source,
        "T": kelvin,
    }


def _text(axis: str, value: float) -> str:
    return f"{value:.4g} K" if axis == "T" else format_quantity(round(value, 9), UNITS[axis])
