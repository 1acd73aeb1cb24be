"""An HP 35670A trace saved as ASCII: values in .TXT, frequencies in .X, settings in .HDR."""

from pathlib import Path

import numpy as np

from fetrig.data.dataset import Dataset
from fetrig.data.errors import InputError
from fetrig.data.formats import Format
from fetrig.data.hints import Hints
from fetrig.data.messages import Code
from fetrig.data.readers.source import Source
from fetrig.data.readers.tables.assemble import assemble
from fetrig.data.readers.tables.cells import decimal_mark, is_number, parse_column, parse_number
from fetrig.data.readers.tables.file_table import FileColumn, FileTable

COMPANIONS = (".x", ".z", ".hdr")

_FACTS = ("applic", "dataTitle", "averageNum", "window.windowType", "coupling", "overloaded")


def sibling(path: Path, suffix: str) -> Path | None:
    """The file of the same trace with another suffix, in either letter case."""
    candidates = (path.with_suffix(suffix.upper()), path.with_suffix(suffix.lower()))
    return next((other for other in candidates if other != path and other.is_file()), None)


def recognises(source: Source) -> bool:
    start = source.head.strip().split("\n")[:3]
    if not all(map(is_number, start)):
        return False
    return any(sibling(source.path, suffix) for suffix in (".x", ".hdr"))


def read(source: Source, hints: Hints) -> Dataset:
    header = _read_header(sibling(source.path, ".hdr"))
    values, x_file = _read_values(source, "y"), sibling(source.path, ".x")
    if x_file is None:
        raise InputError(f"its frequencies are missing: put {source.path.stem}.X beside it")
    axis = _read_companion(x_file)
    z_file = sibling(source.path, ".z")
    scans = len(_read_companion(z_file).values) if z_file else 1
    if len(values.values) not in (len(axis.values), scans * len(axis.values)):
        raise InputError(
            f"{len(values.values)} values for the {len(axis.values)} frequencies in {x_file.name};"
            " one of the files is cut short, or the trace is complex"
        )
    record = FileTable("line 1", [axis, values], curve_length=len(axis.values))
    axis.values = np.resize(axis.values, len(values.values))
    if header.get("domain", "FREQ_DOMAIN") == "FREQ_DOMAIN":
        axis.role = "f"
        _describe_spectrum(record, values, header, hints)
    else:
        axis.role, record.kind = "t" if header["domain"] == "TIME_DOMAIN" else "", "other"
    facts = {name: header[name] for name in _FACTS if name in header}
    record.marks.settings |= facts
    if header.get("overloaded", "NOT_OVERLOADED") != "NOT_OVERLOADED":
        record.marks.warnings.append(Code.INSTRUMENT_LIMIT("the analyzer's input was overloaded"))
    return assemble(source, "hp35670a", [record], hints, facts)


def _describe_spectrum(
    record: FileTable, values: FileColumn, header: dict[str, str], hints: Hints
) -> None:
    title = header.get("dataTitle", "")
    is_power = header.get("dataType", "AUTO_PWR_DATA").startswith(("AUTO_PWR", "LINEAR_SPEC"))
    record.kind = "noise" if is_power or "PSD" in header.get("dataType", "") else "other"
    if {"abscissa_deltaX", "window.windowBandWidth"} <= header.keys():
        spacing = parse_number(header["abscissa_deltaX"], "the .HDR file, abscissa_deltaX")
        window = parse_number(header["window.windowBandWidth"], "the .HDR file, windowBandWidth")
        record.bandwidth = spacing * window if spacing * window > 0 else None
    if record.bandwidth and is_power and "PSD" not in title.upper():
        values.role = "sv"
        values.unit = "dBVrms" if np.any(values.values < 0) else "Vrms"
        if not any("[" in hints.columns.get(role, "") for role in ("sv", "sid")):
            record.marks.warnings.append(
                Code.ASSUMED(
                    f"the file does not record its unit, and was read as {values.unit} in each"
                    " line's bandwidth; if the screen showed another, say so as in"
                    ' --column "sv=y [V2/Hz]"'
                )
            )


def _read_values(source: Source, name: str) -> FileColumn:
    numbered = [(number, line) for number, line in enumerate(source.lines, 1) if line.strip()]
    cells = [line for _, line in numbered]
    column = parse_column(name, cells, [number for number, _ in numbered], decimal_mark(cells))
    if column.problem or not cells:
        raise InputError(column.problem or "no values")
    return column


def _read_companion(path: Path) -> FileColumn:
    try:
        return _read_values(Source(path), "x")
    except InputError as error:
        raise InputError(f"its companion {path.name}: {error}") from None


def _read_header(path: Path | None) -> dict[str, str]:
    """The first value of each name, which is the measured channel's."""
    header: dict[str, str] = {}
    for line in Source(path).lines if path and path.stat().st_size else []:
        name, _, value = " ".join(line.split()).partition(" ")
        header.setdefault(name, value.strip('"'))
    return header


FORMAT = Format("HP 35670A", recognises, read)
