"""Sweeps gathered into tables, and the `key: value` notes that let a table read back the same."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fetrig.data.dataset import Dataset
from fetrig.data.device import Device, cox_from_eot
from fetrig.data.history import with_history
from fetrig.data.messages import codes_of
from fetrig.data.sweep import AXES, UNITS, Sweep, unit_of
from fetrig.data.writers.json import plain

_UNITS = {**UNITS, "c": "F", "flags": "1", "sweep": "1"}
_FIRST = ("vg", "vd", "vb", "vs", "id", "ig", "is", "ib", "f")
_ORDER = (*_FIRST, *(name for name in UNITS if name not in (*_FIRST, "t", "T")), "c", "T", "t")
# After a separator, a spreadsheet would start a formula or a quoted cell.
_STARTS_A_CELL = re.compile(r'[,;](?=\s*[=+@-]|"|$)')

Values = NDArray[np.float64] | NDArray[np.int64]


@dataclass(frozen=True)
class Stack:
    """Sweeps of one device, kind and temperature that have the same columns."""

    dataset: Dataset
    sweeps: tuple[Sweep, ...]

    @property
    def first(self) -> Sweep:
        return self.sweeps[0]

    @property
    def title(self) -> str:
        """The stack's name, such as "D1_transfer_77K". It holds the user's text as it is."""
        sweep = self.first
        kind = next((name for name in sweep.columns if UNITS.get(name) == "F"), sweep.kind)
        kelvin = f"{round(sweep.at['T'], 1):g}K".replace(".", "p") if "T" in sweep.at else ""
        device = sweep.device
        die = device.die and "x{}y{}".format(*device.die)
        parts = [(device.sample or "")[:20], die, (device.name or "")[:40], kind, kelvin]
        return "_".join(filter(None, parts))

    @property
    def fixed(self) -> list[str]:
        """The fixed conditions that are written as columns."""
        sweep = self.first
        names = [name for name in _ORDER if name in sweep.at and name not in sweep.columns]
        names = [name for name in names if all(name in each.at for each in self.sweeps)]
        return [name for name in names if name not in self._in_header()]

    def names(self) -> list[str]:
        """The columns, in order."""
        present = [*self.first.columns, *self.fixed]
        order = ("t", *_ORDER[:-1]) if self.first.kind == "trace" else _ORDER
        known = [name for name in order if name in present]
        return [*known, *(name for name in present if name not in known), "flags", "sweep"]

    def columns(self, sweep: Sweep) -> dict[str, Values]:
        """The values of one sweep under each of `names`."""
        values: dict[str, Values] = {n: np.full(len(sweep), sweep.at[n]) for n in self.fixed}
        values |= {**sweep.columns, "flags": sweep.flags, "sweep": np.full(len(sweep), sweep.id)}
        return {name: values[name] for name in self.names()}

    def notes(self) -> list[str]:
        """The lines above the table, each starting with "# "."""
        header = self._in_header()
        notes = [
            *_device_notes(self.first.device),
            *((name, _quantity(value, UNITS[name])) for name, value in header.items()),
            ("measurement", self.first.kind),
            ("fixed columns", " ".join(self.fixed) or "none"),
            ("source", Path(self.dataset.source).name),
        ]
        if self.first.axis != AXES.get(self.first.kind, ""):
            notes.append(("swept column", self.first.axis))
        for sweep in self.sweeps:
            marks = self._marks(sweep, header)
            notes += [(f"sweep {sweep.id} {name}", text) for name, text in marks]
        return [f"# {name}: {as_one_line(text)}" for name, text in notes]

    def _in_header(self) -> dict[str, float]:
        at = self.first.at
        header = {"T": at["T"]} if "T" in at else {}
        if self.first.kind == "trace":  # long, so its biases are not repeated on every row
            for name in ("vg", "vd", "vb"):
                if name in at and name not in self.first.columns:
                    header[name] = at[name]
        return header

    def _marks(self, sweep: Sweep, header: Mapping[str, float]) -> Iterator[tuple[str, str]]:
        for name, value in sweep.at.items():
            if name not in self.fixed and header.get(name) != value:
                yield f"at {name}", _quantity(value, UNITS.get(name, ""))
        if not sweep.complete:
            yield "incomplete", "yes"
        if sweep.excluded:
            yield "excluded", "yes"
        for warning, code in zip(sweep.warnings, codes_of(sweep.warnings), strict=True):
            yield from (("warning", warning), ("warning code", code))
        for (number, name), (low, high) in self.dataset.windows.items():
            if number == sweep.id:
                yield f"window {name}", f"{float(low)!r} {float(high)!r}"
        if sweep.settings:
            yield "settings", json.dumps(plain(sweep.settings), default=str)


def stacks(dataset: Dataset) -> list[Stack]:
    """The dataset's sweeps gathered into stacks, without those that have no point."""
    groups: dict[object, list[Sweep]] = {}
    temperatures: list[float] = []
    for sweep in map(_with_units_in_names, with_history(dataset.sweeps)):
        if len(sweep):
            kelvin = sweep.at.get("T", 0.0)
            # A measured temperature wanders a little from sweep to sweep.
            near = (t for t in temperatures if abs(t - kelvin) <= min(0.5, 0.02 * t))
            if (nominal := next(near, None)) is None:
                temperatures.append(nominal := kelvin)
            # A stress test's curves stay together and in order, with those of its recovery.
            held = frozenset(sweep.at) - {"recovery_time"}
            key = (sweep.device, sweep.kind, nominal, frozenset(sweep.columns), held)
            groups.setdefault((key, sweep.axis), []).append(sweep)
    return [Stack(dataset, tuple(sweeps)) for sweeps in groups.values()]


def _with_units_in_names(sweep: Sweep) -> Sweep:
    """The sweep with the unit in the name of each column that a formula or a plug-in made."""
    names = {
        name: f"{name} [{unit}]"
        for name, unit in sweep.units.items()
        if unit and name in sweep.columns and not name_and_unit(name)[1]
    }
    columns = {names.get(name, name): values for name, values in sweep.columns.items()}
    return replace(sweep, columns=columns, swept=names.get(sweep.axis, sweep.swept))


def name_and_unit(name: str) -> tuple[str, str]:
    """A column's name, made harmless where it is a file's own, and its unit if it has one."""
    if name in _UNITS:
        return name, _UNITS[name]
    if re.fullmatch(r"[vi]_\w+", name):
        return name, unit_of(name)
    name = "".join(c if c.isprintable() and c not in '#";' else "_" for c in name)
    name = f"'{name}" if name.lstrip()[:1] in "=+-@" else name
    match = re.fullmatch(r"(.+) \[(.+)\]", name)
    return (match[1], match[2]) if match else (name, "")


def heading(name: str) -> str:
    name, unit = name_and_unit(name)
    return f"{name} [{unit}]" if unit else name


def as_one_line(text: str) -> str:
    """`text` as it is, or as a JSON string if that is what keeps it one line of plain text."""
    awkward = text != text.strip() or text[:1] in '"' or text.endswith("|")
    if text.isprintable() and not awkward and not _STARTS_A_CELL.search(text):
        return text
    quoted = "".join(c if c.isprintable() and c not in '"\\' else json.dumps(c)[1:-1] for c in text)
    quoted = quoted.replace("\x7f", "\\u007f")
    return '"' + _STARTS_A_CELL.sub(lambda match: f"\\u{ord(match[0]):04x}", quoted) + '"'


def _quantity(value: float, unit: str, exponent: int = 0) -> str:
    """A value as text with every digit, in a `unit` that is 10**exponent of the SI one."""
    number = Decimal(repr(float(value))).scaleb(-exponent).normalize()
    return f"{number:{'f' if -7 < number.adjusted() < 16 else 'e'}} {unit}".strip()


def _length(metres: float) -> str:
    return _quantity(metres, "nm", -9) if metres < 1e-6 else _quantity(metres, "um", -6)


def _device_notes(device: Device) -> Iterator[tuple[str, str]]:
    texts = {"name": device.name, "polarity": device.polarity, "kind": device.kind}
    texts |= {name: _length(size) for name, size in (("W", device.W), ("L", device.L)) if size}
    # No comma, after which a spreadsheet would take a minus sign for a formula.
    texts |= {"sample": device.sample, "die": device.die and "{} {}".format(*device.die)}
    texts |= {f"tag {name}": value for name, value in device.tags.items()}
    if device.channels > 1:
        texts["channels"] = str(device.channels)
    if device.cox and device.eot:
        eot = float(f"{device.eot:.6g}")
        if cox_from_eot(eot) == device.cox:
            texts["EOT"] = _length(eot)
        else:
            texts["Cox"] = _quantity(device.cox, "nF/cm2", -5)
    if device.area:
        texts["area"] = _quantity(device.area, "um2", -12)
    if device.tsi:
        texts["tsi"] = _length(device.tsi)
    return ((name, text) for name, text in texts.items() if text)
