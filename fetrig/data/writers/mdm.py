"""IC-CAP's measured data files. What the format has no place for goes in comments."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from fetrig.data.dataset import Dataset
from fetrig.data.sweep import AXES, FloatArray
from fetrig.data.writers.stack import Stack, stacks

_TERMINALS = {f"{mode}{node}": f"{mode} {node}".upper() for mode in "vi" for node in "gdsb"}
_INPUTS = {name: f"{text} GROUND DEFAULT 0" for name, text in _TERMINALS.items()}
_INPUTS |= {"f": "F", "t": "T"}
_OUTPUTS = {name: f"{text} GROUND DEFAULT B" for name, text in _TERMINALS.items()}
_OUTPUTS |= {"cgc": "C G D CM B", "cgb": "C G B CM B", "cgg": "C G GROUND CM B"}


def files(dataset: Dataset) -> Iterator[tuple[str, bytes]]:
    for stack in stacks(dataset):
        if _is_a_grid(stack):
            yield stack.title, _text(stack)
        else:
            for sweep in stack.sweeps:
                yield f"{stack.title}_sweep{sweep.id}", _text(replace(stack, sweeps=(sweep,)))


def _axis(stack: Stack) -> str:
    name = AXES.get(stack.first.kind, "")
    return name if name in stack.first.columns else next(iter(stack.first.columns))


def _steps(stack: Stack) -> dict[str, list[float]]:
    """The values of each fixed condition, the one that changes most often first."""
    rows = {name: [sweep.at[name] for sweep in stack.sweeps] for name in stack.fixed}
    names = sorted(rows, key=lambda name: -np.count_nonzero(np.diff(rows[name])))
    return {name: list(dict.fromkeys(rows[name])) for name in names}


def _is_a_grid(stack: Stack) -> bool:
    """Whether one header can describe all the sweeps: one axis, at every mix of the steps."""
    axis, steps = _axis(stack), _steps(stack)
    found = [tuple(sweep.at[name] for name in reversed(steps)) for sweep in stack.sweeps]
    expected = product(*reversed(steps.values()))
    return all(next(expected, None) == levels for levels in found) and (
        next(expected, None) is None
        and all(np.array_equal(s.columns[axis], stack.first.columns[axis]) for s in stack.sweeps)
    )


def _text(stack: Stack) -> bytes:
    axis = _axis(stack)
    outputs = [name for name in stack.names() if name not in (axis, *stack.fixed)]
    lines = ["! VERSION = 6.00", *(f"! {note}" for note in stack.notes())]
    lines += ["BEGIN_HEADER", " ICCAP_INPUTS", *_inputs(stack, axis), " ICCAP_OUTPUTS"]
    lines += [f"  {_word(name)} {_OUTPUTS.get(name, 'U')}" for name in outputs]
    lines += [" ICCAP_VALUES", *_values(stack), "END_HEADER"]
    for sweep in stack.sweeps:
        values = stack.columns(sweep)
        columns = {_word(axis): values[axis]}
        for name in outputs:
            if name in _OUTPUTS:
                columns[name] = values[name]
            else:  # an output of no electrical kind is complex
                columns[f"R:{_word(name)}(1,1)"] = values[name]
                columns[f"I:{_word(name)}(1,1)"] = np.zeros(len(sweep), dtype=np.int64)
        lines += ["", "BEGIN_DB"]
        lines += [f" ICCAP_VAR {name} {float(sweep.at[name])!r}" for name in stack.fixed]
        lines += ["", f" #{' '.join(columns)}"]
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        lines += [f"  {' '.join(map(repr, row))}" for row in rows]
        lines.append("END_DB")
    return "\n".join([*lines, ""]).encode("utf-8")


def _word(name: str) -> str:
    return re.sub(r"[^\w]", "_", name, flags=re.ASCII)


def _inputs(stack: Stack, axis: str) -> Iterator[str]:
    sweeps = {axis: _sweep(stack.first.columns[axis], 1)}
    for order, (name, levels) in enumerate(_steps(stack).items(), 2):
        constant = f"CON {float(levels[0])!r}"
        sweeps[name] = _sweep(np.array(levels), order) if len(levels) > 1 else constant
    for name, sweep in sweeps.items():
        yield f"  {_word(name)} {_INPUTS.get(name, 'P X DEFAULT')} {sweep}"


def _sweep(values: FloatArray, order: int) -> str:
    count, start, stop = len(values), float(values[0]), float(values[-1])
    if count > 2 and start != stop:
        step = (stop - start) / (count - 1)
        if np.allclose(np.diff(values), step, rtol=1e-6, atol=0):
            return f"LIN {order} {start!r} {stop!r} {count} {step:.12g}"
    return f"LIST {order} {count} {' '.join(map(repr, values.tolist()))}"


def _values(stack: Stack) -> Iterator[str]:
    device, kelvin = stack.first.device, stack.first.at.get("T")
    values = {
        "TYPE": {"n": 1, "p": -1, None: None}[device.polarity],
        "TEMP": None if kelvin is None else kelvin - 273.15,
        "MAIN.W": device.W,
        "MAIN.L": device.L,
        "MAIN.M": device.channels,
    }
    return (f'  {name} "{value:.12g}"' for name, value in values.items() if value is not None)
