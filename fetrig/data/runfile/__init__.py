"""The run file: one SQLite database a run. Its schema is described in docs/run-file.md."""

from fetrig.data.runfile.reader import RunReader, read_run
from fetrig.data.runfile.schema import is_run

__all__ = ["RunReader", "is_run", "read_run"]
