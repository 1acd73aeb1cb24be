"""Devices, sweeps and datasets as values that strict JSON can hold."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields

import numpy as np

from fetrig.data.dataset import Dataset
from fetrig.data.device import Device
from fetrig.data.messages import codes_of
from fetrig.data.sweep import Sweep

_DEVICE_FIELDS = tuple(field.name for field in fields(Device))


def plain(value: object) -> object:
    """`value` with lists for arrays and tuples, and None for NaN and infinity."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype == np.float64 and np.isfinite(value).all():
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
