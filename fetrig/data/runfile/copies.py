"""Whole copies of a run, which appear at once and never over someone else's file."""

import contextlib
import itertools
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from pathlib import Path

from fetrig.data.errors import FetrigError
from fetrig.data.runfile import schema

RESCUED = "rescued"
_HEADER = 100


def names_beside(path: Path, word: str) -> Iterator[Path]:
    """Free names beside a run: D1-WORD.fetrig, D1-WORD2.fetrig, and so on."""
    for count in itertools.chain([""], itertools.count(2)):
        yield path.with_name(f"{path.stem}-{word}{count}{path.suffix}")


def is_free(path: Path) -> bool:
    return not any(os.path.lexists(each) for each in (path, f"{path}-wal"))


@contextlib.contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """A name beside `path` to build it under, so that no reader and no crash sees half a file."""
    draft = path.with_name(f"{path.name}-draft{os.getpid()}")
    try:
        draft.unlink(missing_ok=True)
        yield draft
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def copy_database(source: sqlite3.Connection, target: sqlite3.Connection) -> None:
    # With the read lock taken first, since `backup` would wait for it for ever.
    source.execute("BEGIN")
    with source:
        source.execute("SELECT 1 FROM run").fetchall()
        source.backup(target)


def write_out(source: sqlite3.Connection, file: Path) -> None:
    """Write all that a connection sees as one new file."""
    with contextlib.closing(sqlite3.connect(file, isolation_level=None)) as copy:
        copy_database(source, copy)
        copy.execute("PRAGMA journal_mode = DELETE")


def put_in_place(draft: Path, path: Path) -> None:
    """Give a draft its name, or raise `FileExistsError`."""
    try:
        os.link(draft, path)
    except OSError:  # also on a disk that has no links
        if os.path.lexists(path):
            raise FileExistsError(f"{path} exists") from None
        draft.rename(path)
    else:
        draft.unlink()


def copy_run(run: Path, folder: Path) -> Path:
    """Copy a run that has ended into a folder, and return the copy.

    It replaces its own earlier copy, and takes another name beside any other file.
    """
    try:
        if not folder.is_dir():
            raise OSError("that folder is not there")
        if folder.samefile(run.parent):
            return run
        with tempfile.TemporaryDirectory() as scratch:
            # Through SQLite, since another client keeps the last points in the '-wal' file.
            whole = Path(scratch) / "run"
            with schema.visit(run) as connection:
                write_out(connection, whole)
            wanted = folder / run.name
            with draft_of(wanted) as draft:
                _copy_header_last(whole, draft)
                names = itertools.chain([wanted], names_beside(wanted, "copy"))
                copy = next(n for n in names if is_free(n) or _is_earlier_copy(n, whole))
                if is_free(copy):
                    put_in_place(draft, copy)
                else:
                    draft.replace(copy)
                return copy
    except (OSError, sqlite3.Error) as error:
        raise FetrigError(f"{run} is safe, but could not be copied to {folder}: {error}") from None


def _copy_header_last(source: Path, target: Path) -> None:
    """Copy a run with its header last, so that half a copy is not taken for a run."""
    with source.open("rb") as reading, target.open("xb") as writing:
        header = reading.read(_HEADER)
        writing.seek(_HEADER)
        shutil.copyfileobj(reading, writing)
        for last in (b"", header):
            writing.seek(0)
            writing.write(last)
            writing.flush()
            os.fsync(writing.fileno())


def _is_earlier_copy(other: Path, run: Path) -> bool:
    """Whether `other` is the same run, and holds no note or measurement that `run` lacks."""

    def contents(path: Path) -> set[object]:
        with schema.visit(path, "immutable=1") as connection:
            tables = "log", "edits", "steps"
            return {row for table in tables for row in connection.execute(f"SELECT * FROM {table}")}

    with contextlib.suppress(FetrigError, OSError, sqlite3.Error):
        if schema.is_sealed(other) and not other.is_symlink():
            theirs = contents(other)
            return schema.identity(other) == schema.identity(run) and theirs <= contents(run)
    return False
