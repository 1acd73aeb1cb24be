"""Text for Origin: curves side by side, under rows of long names, units and comments."""

from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from fetrig.data.dataset import Dataset
from fetrig.data.formats import Format
from fetrig.data.sweep import Sweep
from fetrig.data.writers.stack import Stack, as_one_line, name_and_unit, stacks

_MISSING = "--"


def write(dataset: Dataset) -> Iterator[tuple[str, bytes]]:
    for stack in stacks(dataset):
        columns = [column for sweep in stack.sweeps for column in _columns(stack, sweep)]
        rows = ("\t".join(row) + "\r\n" for row in zip_longest(*columns, fillvalue=""))
        yield stack.title, "".join(rows).encode("utf-8-sig")


def _columns(stack: Stack, sweep: Sweep) -> Iterator[list[str]]:
    values = stack.columns(sweep)
    names = [name for name in values if name not in (*stack.fixed, "sweep")]
    for name in sorted(names, key=lambda name: name != sweep.axis):
        cells = np.where(np.isfinite(values[name]), values[name].astype(str), _MISSING)
        label, unit = name_and_unit(name)
        yield [label, unit and as_one_line(unit.lstrip("=+-@")), _comment(sweep), *cells.tolist()]


def _comment(sweep: Sweep) -> str:
    """What Origin puts in the legend."""
    parts = [f"sweep {sweep.id}", sweep.device.label]
    parts += [f"{name} = {value:g} {sweep.unit(name)}" for name, value in sweep.at.items()]
    parts += ["incomplete" * (not sweep.complete), "excluded" * sweep.excluded]
    return as_one_line(", ".join(part.strip() for part in parts if part))


FORMAT = Format("For Origin", write=write, suffix=".dat")
