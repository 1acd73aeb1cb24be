"""Finding damage in a run: a checksum for each sweep, and SQLite's test of its own structure."""

import sqlite3
import zlib

TABLE = "CREATE TABLE IF NOT EXISTS checks (sweep INTEGER PRIMARY KEY, crc INTEGER NOT NULL)"


def points_of(connection: sqlite3.Connection, sweep: int) -> bytes:
    return b"".join(
        block
        for table in ("blocks", "tail")
        for (block,) in connection.execute(
            f"SELECT points FROM {table} WHERE sweep = ? ORDER BY rowid", (sweep,)
        )
    )


def checksum(connection: sqlite3.Connection, sweep: int, points: bytes | None = None) -> int:
    """The CRC-32 of a sweep's row, as lines of text, and then of its points."""
    row = connection.execute("SELECT * FROM sweeps WHERE id = ?", (sweep,)).fetchone()
    heading = zlib.crc32("\n".join(map(str, row or ())).encode())
    return zlib.crc32(points_of(connection, sweep) if points is None else points, heading)


def stored_checksums(connection: sqlite3.Connection, only: int | None = None) -> dict[int, int]:
    """The checksums by sweep. One that never ended, or that 0.1.0 wrote, has none."""
    if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'checks'").fetchall():
        return {}
    if only is not None:
        return dict(connection.execute("SELECT sweep, crc FROM checks WHERE sweep = ?", (only,)))
    return dict(connection.execute("SELECT sweep, crc FROM checks"))


def structural_damage(connection: sqlite3.Connection) -> str | None:
    """The first thing that SQLite finds wrong, if any."""
    ((verdict,),) = connection.execute("PRAGMA integrity_check(1)").fetchall()
    return None if verdict == "ok" else str(verdict).splitlines()[-1]
