"""The netCDF export of QCoDeS: an HDF5 file with an array for each parameter."""

import io
import math
from typing import Any

import numpy as np

from fetrig.data.dataset import Dataset
from fetrig.data.errors import InputError
from fetrig.data.formats import Format
from fetrig.data.formats.qcodes import parameter_column
from fetrig.data.hints import Hints
from fetrig.data.readers.source import ForeignFileError, Source, require_within_limit
from fetrig.data.readers.tables.assemble import assemble
from fetrig.data.readers.tables.file_table import FileColumn, FileTable


def recognises(source: Source) -> bool:
    return source.start.startswith(b"\x89HDF")


def read(source: Source, hints: Hints) -> Dataset:
    try:
        import h5py
    except ImportError:
        raise InputError(
            "reading netCDF needs h5py; run `pip install h5py`, or give QCoDeS's database instead"
        ) from None

    warnings: list[str] = []
    try:
        with h5py.File(io.BytesIO(source.data)) as file:
            if "run_description" not in file.attrs:
                raise ForeignFileError(
                    "this HDF5 or netCDF file is no export of QCoDeS; save its columns as CSV,"
                    " with their units in the names"
                )
            tables = _tables(file, warnings)
    except (OSError, KeyError, ValueError, IndexError, RuntimeError) as error:
        raise InputError(f"the netCDF file is damaged ({error})") from None
    return assemble(source, "qcodes", tables, hints, warnings=warnings)


def _tables(file: Any, warnings: list[str]) -> list[FileTable]:
    """A table for each set of axes that readings depend on."""
    by_axes: dict[tuple[str, ...], list[FileColumn]] = {}
    for name in file:
        array = file[name]
        if "DIMENSION_LIST" not in array.attrs:
            continue
        if array.dtype.kind not in "fiu":
            warnings.append(f"'{name}' holds no real numbers; it is left out")
            continue
        require_within_limit(8 * math.prod(array.shape), f"'{name}'")
        axes = tuple(dimension[0].name for dimension in array.dims)
        by_axes.setdefault(axes, []).append(_column(array, array[()]))
    title, sample = (_text(file, key) for key in ("ds_name", "sample_name"))
    tables = []
    for axes, columns in by_axes.items():
        facts = {"sample": sample} if sample else {}
        table = FileTable(f"run '{title}'", [*_set_points(file, axes), *columns], facts)
        table.marks.complete = bool(_text(file, "completed_timestamp"))
        table.marks.settings = {"title": title}
        tables.append(table)
    return tables


def _set_points(file: Any, names: tuple[str, ...]) -> list[FileColumn]:
    axes = [file[name] for name in names]
    if len(axes) == 1 and (packed := _text(axes[0], "compress")):
        # A grid that was not filled lists the places of its points.
        places, axes = axes[0][()], [file[name] for name in packed.split()]
    else:
        places = np.arange(math.prod(len(axis) for axis in axes))
    indices = np.unravel_index(places, [len(axis) for axis in axes])
    return [
        _column(axis, axis[()][index])
        for axis, index in zip(axes, indices, strict=True)
        if "paramtype" in axis.attrs and axis.dtype.kind in "fiu"  # not a mere count of rows
    ]


def _column(array: Any, values: Any) -> FileColumn:
    name, numbers = array.name.removeprefix("/"), np.asarray(values, np.float64).ravel()
    return parameter_column(name, numbers, _text(array, "label"), _text(array, "unit"))


def _text(holder: Any, key: str) -> str:
    value = holder.attrs.get(key)
    return value if isinstance(value, str) else ""


FORMAT = Format("QCoDeS netCDF", recognises, read)
