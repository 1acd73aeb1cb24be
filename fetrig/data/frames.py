"""Sweeps as pandas DataFrames, and back."""

import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from fetrig.data.dataset import Dataset
from fetrig.data.device import Device
from fetrig.data.errors import InputError
from fetrig.data.hints import BIASES, DEVICE_FACTS, KEYS, parse_hint
from fetrig.data.messages import with_codes
from fetrig.data.sweep import AXES, UNITS, Sweep, unit_of
from fetrig.data.writers.json import warnings_json

if TYPE_CHECKING:
    import pandas as pd


def from_frames(frames: "Iterable[pd.DataFrame]") -> list[Dataset]:
    """A dataset for each source of frames that `to_frame` gave, with the user's edits to them."""
    found: dict[str, Dataset] = {}
    for number, frame in enumerate(frames, 1):
        try:
            sweep = _sweep(frame)
            windows = {(sweep.id, name): ends for name, ends in frame.attrs["windows"].items()}
        except (KeyError, AttributeError):
            raise InputError(
                f"frame {number} lacks the attrs that fetrig.load gives; pandas drops them in some"
                " operations, so copy them from the frame as it was loaded"
            ) from None
        except (ValueError, TypeError) as error:
            raise InputError(f"frame {number}: {error}") from None
        # As in an export, voltages are against the source already.
        so_far = found.get(sweep.source, Dataset(sweep.source, "export", ()))
        found[sweep.source] = dataclasses.replace(
            so_far, sweeps=(*so_far.sweeps, sweep), windows={**so_far.windows, **windows}
        )
    return list(found.values())


def to_frame(sweep: Sweep, dataset: Dataset | None = None) -> "pd.DataFrame":
    """A row a point: the columns, the fixed conditions, and "flag". The rest is in `attrs`."""
    import pandas as pd

    fixed = {name: value for name, value in sweep.at.items() if name not in sweep.columns}
    frame = pd.DataFrame({**sweep.columns, **fixed, "flag": sweep.flags})
    saved = dataset.windows if dataset else {}
    attrs: dict[str, object] = {
        "id": sweep.id,
        "kind": sweep.kind,
        "source": sweep.source,
        "swept": sweep.swept,
        "device": dataclasses.asdict(sweep.device),
        "at": dict(sweep.at),
        "units": {name: sweep.unit(name) for name in frame.columns if sweep.unit(name)},
        "settings": dict(sweep.settings),
        "complete": sweep.complete,
        "excluded": sweep.excluded,
        **warnings_json(sweep.warnings),
        "windows": {name: ends for (n, name), ends in saved.items() if n == sweep.id},
        "_fixed": fixed,  # as loaded, which tells whether the column or `at` was edited
    }
    frame.attrs.update(attrs.items())
    return frame


def _sweep(frame: "pd.DataFrame") -> Sweep:
    attrs, axis = frame.attrs, frame.attrs.get("swept") or AXES.get(frame.attrs["kind"])
    numbers = {
        str(name): each for name, each in frame.items() if name in UNITS or each.dtype.kind in "fiu"
    }
    columns = {
        name: each.to_numpy(float, copy=True, na_value=np.nan) for name, each in numbers.items()
    }
    flags = np.nan_to_num(columns.pop("flag", np.zeros(len(frame)))).astype(np.int64)
    at, loaded = _facts(attrs["at"]), attrs["_fixed"]
    added = (columns.keys() & {*BIASES, "T"}) - {axis, *attrs["units"]}
    for name in columns.keys() & {*loaded, *added}:
        if len(levels := np.unique(columns[name]).tolist()) > 1:
            at.pop(name, None)
            continue
        del columns[name]
        if levels and levels[0] != loaded.get(name):
            if at.get(name) not in (None, loaded.get(name), levels[0]):
                raise ValueError(f"{name} is {levels[0]:g} in its column and {at[name]:g} in attrs")
            at[name] = levels[0]
    device = _facts(attrs["device"])
    if unknown := device.keys() - DEVICE_FACTS:
        raise ValueError(f"a device has no {min(unknown)!r}; it has {', '.join(DEVICE_FACTS)}")
    kept = {key: attrs[key] for key in ("id", "kind", "source", "complete", "excluded", "settings")}
    kept["swept"] = attrs.get("swept")
    kept["units"] = {name: unit for name, unit in attrs["units"].items() if unit != unit_of(name)}
    warnings = with_codes(attrs["warnings"], attrs["warning_codes"])
    return Sweep(
        device=Device(**device), at=at, columns=columns, flags=flags, warnings=warnings, **kept
    )


def _facts(given: dict[str, Any]) -> dict[str, Any]:
    """The facts that are known, in SI. A user may have written them as options are: "10 um"."""
    return dict(
        parse_hint(key, value)
        if key == "eot" or (key in KEYS and isinstance(value, str))
        else (key, value)
        for key, value in given.items()
        if value is not None
    )
