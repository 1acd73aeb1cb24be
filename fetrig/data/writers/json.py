"""Devices, sweeps, datasets and results in strict JSON."""

import json
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import asdict, fields
from functools import cache

import numpy as np

from fetrig.data.dataset import Dataset
from fetrig.data.device import Device
from fetrig.data.messages import codes_of
from fetrig.data.result import Result
from fetrig.data.sweep import FloatArray, Sweep

_encode = json.JSONEncoder(allow_nan=False, check_circular=False).encode
_DEVICE_FIELDS = tuple(field.name for field in fields(Device))


def plain(value: object) -> object:
    """`value` with lists for arrays and tuples, and None for NaN and infinity."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype == np.float64 and np.count_nonzero(np.isfinite(value)) == value.size:
            return value.tolist()
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def device_json(device: Device) -> dict[str, object]:
    """The fields of `Device`, in SI or None. W is that of one channel."""
    return {name: plain(getattr(device, name)) for name in _DEVICE_FIELDS}


def warnings_json(warnings: Sequence[str]) -> dict[str, list[str]]:
    """The texts, and at the same places their codes."""
    return {"warnings": [str(text) for text in warnings], "warning_codes": codes_of(warnings)}


def result_encoder() -> Callable[[Result], str]:
    """A function that gives a result as one line of JSON. It encodes nothing twice."""
    from pydantic_core import to_json  # it writes a curve's numbers several times as fast

    text = cache(_encode)

    def curve_text(curve: Mapping[str, FloatArray]) -> str:
        columns = {name: np.asarray(values).tolist() for name, values in curve.items()}
        each = [
            f"{text(k)}: {to_json(v, inf_nan_mode='null').decode()}" for k, v in columns.items()
        ]
        return f"{{{', '.join(each)}}}"

    @cache
    def device_text(device: Device) -> str:
        return _encode(device_json(device))

    bases: dict[Hashable, str] = {}

    def basis(result: Result) -> str:
        """The members that a curve's results share. `line` keeps them, so their ids last."""
        key = id(result.at), id(result.device), result.sweeps
        if (found := bases.get(key)) is None:
            sources = ", ".join(map(text, result.sources))
            sweeps = ", ".join([f'{{"source": {text(s)}, "id": {n}}}' for s, n in result.sweeps])
            found = bases[key] = (
                f'"at": {_encode(plain(dict(result.at)))}, "device": {device_text(result.device)},'
                f' "sources": [{sources}], "sweeps": [{sweeps}]'
            )
        return found

    @cache
    def notes(warnings: tuple[str, ...], codes: tuple[object, ...]) -> str:
        return _encode(warnings_json(warnings))[1:-1]

    @cache
    def line(result: Result) -> str:
        window = f"[{', '.join(map(_number, result.window))}]" if result.window else "null"
        codes = tuple([getattr(each, "code", None) for each in result.warnings])
        curve = "" if result.curve is None else f', "curve": {curve_text(result.curve)}'
        return (
            f'{{"name": {text(result.name)}, "value": {_number(result.value)},'
            f' "stderr": {_number(result.stderr)}, "unit": {text(result.unit)}, {basis(result)},'
            f' "window": {window}, "bound": {text(result.bound)},'
            f" {notes(result.warnings, codes)}{curve}}}"
        )

    return line


def _number(value: float | None) -> str:
    return repr(float(value)) if value is not None and math.isfinite(value) else "null"


def sweep_json(sweep: Sweep) -> dict[str, object]:
    """All about a sweep but its points."""
    return {
        "id": sweep.id,
        "kind": sweep.kind,
        "points": len(sweep),
        "complete": sweep.complete,
        "device": device_json(sweep.device),
        "at": plain(sweep.at),
        "source": sweep.source,
        "columns": list(sweep.columns),
        "flagged": int(np.count_nonzero(sweep.flags)),
        "excluded": sweep.excluded,
        "origins": dict(sweep.origins),
        "settings": plain(sweep.settings),
        **warnings_json(sweep.warnings),
    }


def dataset_json(dataset: Dataset) -> dict[str, object]:
    return {
        "status": dataset.status,
        "source": dataset.source,
        "format": dataset.format,
        "sweeps": [sweep_json(sweep) for sweep in dataset.sweeps],
        "facts": plain(dataset.facts),
        "log": [plain(asdict(event)) for event in dataset.log],
        **warnings_json(dataset.warnings),
    }
