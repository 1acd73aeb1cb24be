"""Memory that a run shares with its guardian. It has no name, so it cannot be deleted."""

import contextlib
import json
import math
import mmap
import os
import struct
import tempfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import IO, Any

from fetrig.bench.safety.ledger import LEDGER_SIZE, Ledger

_PULSE = struct.Struct("<qd")
_COUNT = struct.Struct("<q")
_TICKS = _PULSE.size
_RUN, _RUN_SIZE = _TICKS + _COUNT.size, 2**15
_ORDERS_LENGTH = _RUN + _RUN_SIZE
_ORDERS = _ORDERS_LENGTH + _COUNT.size


class SharedMemory:
    """The run's pulse, the guardian's ticks, its orders, the run's place, and each ledger.

    The guardian gets `file` as its standard input, so it has all of this even if the run dies
    before the guardian has started up.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self._map = mmap.mmap(file.fileno(), 0)
        self._ledgers = _ORDERS + _COUNT.unpack_from(self._map, _ORDERS_LENGTH)[0]
        self.orders: dict[str, Any] = json.loads(self._map[_ORDERS : self._ledgers])

    @classmethod
    def create(cls, orders: Mapping[str, object], ledgers: Mapping[str, Ledger]) -> "SharedMemory":
        text = json.dumps({**orders, "ledgers": list(ledgers)}).encode()
        file = _nameless_file()
        file.write(_PULSE.pack(0, math.inf) + _COUNT.pack(0) + b"null".ljust(_RUN_SIZE))
        file.write(_COUNT.pack(len(text)) + text)
        file.write(bytes(LEDGER_SIZE * len(ledgers)))
        file.flush()
        shared = cls(file)
        shared.follow(ledgers)
        return shared

    @property
    def pulse(self) -> tuple[int, float]:
        """A count of the run's beats, and the seconds until the next is due."""
        beats, seconds = _PULSE.unpack(self._map[: _PULSE.size])
        return beats, seconds

    def set_pulse(self, beats: int, seconds: float) -> None:
        self._map[: _PULSE.size] = _PULSE.pack(beats, seconds)

    @property
    def ticks(self) -> int:
        """How often the guardian has looked at the run."""
        return int(_COUNT.unpack_from(self._map, _TICKS)[0])

    @ticks.setter
    def ticks(self, count: int) -> None:
        self._write(_TICKS, 0, _COUNT.pack(count))

    @property
    def run(self) -> tuple[Path, str] | None:
        """Where the run's file is, and its id; None until there is one."""
        with contextlib.suppress(ValueError, TypeError):
            path, identity = json.loads(self._map[_RUN:_ORDERS_LENGTH])
            return Path(path), identity
        return None

    def set_run(self, path: Path, identity: str) -> None:
        text = json.dumps([str(path), identity]).encode()
        self._map[_RUN:_ORDERS_LENGTH] = text.ljust(_RUN_SIZE)[:_RUN_SIZE]

    def follow(self, ledgers: Mapping[str, Ledger]) -> None:
        """Keep a copy of these ledgers, by instrument, from now on."""
        for name, start in self._starts().items():
            ledgers[name].copy_to(partial(self._write, start))

    def copies(self) -> dict[str, bytes]:
        return {name: self._map[at : at + LEDGER_SIZE] for name, at in self._starts().items()}

    def _starts(self) -> dict[str, int]:
        names = self.orders["ledgers"]
        return {name: self._ledgers + index * LEDGER_SIZE for index, name in enumerate(names)}

    def _write(self, start: int, offset: int, data: bytes) -> None:
        self._map[start + offset : start + offset + len(data)] = data


def _nameless_file() -> IO[bytes]:
    try:
        return os.fdopen(getattr(os, "memfd_create")("fetrig"), "r+b")  # noqa: B009 (Linux only)
    except (AttributeError, OSError):
        return tempfile.TemporaryFile()
