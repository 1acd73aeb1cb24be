"""fetrig's own run files."""

from fetrig.data import runfile
from fetrig.data.dataset import Dataset
from fetrig.data.formats import Format
from fetrig.data.hints import Hints
from fetrig.data.readers.source import Source


def recognises(source: Source) -> bool:
    return runfile.is_run(source.path)


def read(source: Source, hints: Hints) -> Dataset:
    return runfile.read_run(source.path)


FORMAT = Format("fetrig run", recognises, read)
