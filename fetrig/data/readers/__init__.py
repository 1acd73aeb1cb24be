"""Reading runs and lab files, each recognised by its content."""

from fetrig.data.hints import Hints
from fetrig.data.readers.folders import Problem, Reading, read_paths
from fetrig.data.readers.formats import read_file

__all__ = ["Hints", "Problem", "Reading", "read_file", "read_paths"]
