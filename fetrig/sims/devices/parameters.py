"""Preset parameters that a user can change by name: their units and the values they may take."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

from fetrig.data.errors import InputError, suggest
from fetrig.data.units import parse_quantity

_P = TypeVar("_P", bound="Parameters")


def parameter(default: float | None, unit: str, low: float, high: float) -> Any:
    """A dataclass field in the SI `unit`. A default of None means "worked out from the rest"."""
    return dataclasses.field(default=default, metadata={"unit": unit, "range": (low, high)})


@dataclasses.dataclass(frozen=True)
class Parameters:
    """The base of a set of `parameter` fields."""

    def changed(self: _P, changes: Mapping[str, object]) -> _P:
        """A copy with `changes`, each a number in SI or text with a unit."""
        fields = {field.name: field.metadata for field in dataclasses.fields(self)}
        values = {}
        for written, given in changes.items():
            name = str(written).lower()
            if name not in fields:
                raise InputError(f"unknown parameter '{written}'; {suggest(name, fields)}")
            unit, (low, high) = fields[name]["unit"], fields[name]["range"]
            try:
                values[name] = parse_quantity(given, unit)
            except ValueError as error:
                raise InputError(f"{name}: {error}") from None
            if not low <= values[name] <= high:
                allowed = f"{low:g} to {high:g} {unit}".rstrip()
                raise InputError(f"{name}: {given!r} is outside the model's range, {allowed}")
        return dataclasses.replace(self, **values)
