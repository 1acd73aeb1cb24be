"""Reading runs and lab files, each recognised by its content."""

from fetrig.data.hints import Hints
from fetrig.data.readers.folders import FileProblem, FilesRead, read_paths
from fetrig.data.readers.one_file import read_file

__all__ = ["FileProblem", "FilesRead", "Hints", "read_file", "read_paths"]
