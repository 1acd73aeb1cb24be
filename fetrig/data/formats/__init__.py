"""The file formats, a module each, and their registry."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fetrig.data.dataset import Dataset
from fetrig.data.hints import Hints
from fetrig.data.registry import Registry, instance_of

if TYPE_CHECKING:
    from fetrig.data.readers.source import Source


@dataclass(frozen=True)
class Format:
    """A file format. It reads with `recognises` and `read`, writes with `write`, or does both."""

    title: str
    recognises: "Callable[[Source], bool] | None" = None
    """Whether a file is in this format, by its content. It is asked of every file."""
    read: "Callable[[Source, Hints], Dataset] | None" = None
    """It raises `InputError` for a damaged file."""
    write: Callable[[Dataset], Iterable[tuple[str, bytes]]] | None = None
    """Gives the content of each file, after a title that goes into the file's name."""
    suffix: str = ""
    general: bool = False
    """It recognises other formats' files too, so it is asked after them."""

    def __post_init__(self) -> None:
        if bool(self.read) != bool(self.recognises) or not (self.read or self.write):
            raise TypeError("a format needs `recognises` and `read`, or `write`, or all three")


BUILT_IN = {
    "run": "run_file",
    "qcodes": "qcodes",
    "netcdf": "netcdf",
    "qcodes-dat": "qcodes_text",
    "labview": "labview",
    "xlsx": "workbook",
    "mdm": "mdm",
    "easyexpert": "easyexpert",
    "hp4294a": "hp4294a",
    "hp4155": "hp4155",
    "hp35670a": "hp35670a",
    "csv": "text_table",
    "origin": "origin",
}
FORMATS = Registry(
    "format",
    instance_of(Format),
    {name: f"{__name__}.{module}:FORMAT" for name, module in BUILT_IN.items()},
)


def writable() -> dict[str, Format]:
    """The formats that `export` offers, the default first."""
    found = {"csv": FORMATS["csv"], **FORMATS.working()}
    return {name: format for name, format in found.items() if format.write}
