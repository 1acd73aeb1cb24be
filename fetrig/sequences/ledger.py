"""What each output of an instrument was last set to, in a file that outlives the process.

KXCI and the SR570 cannot read their settings back, so this is how another process knows where
to ramp down from. The file is mapped into memory: a note takes a microsecond, needs no free
disk space, and survives kill -9.
"""

import math
import mmap
import struct
from pathlib import Path
from typing import NamedTuple, cast

from fetrig.data.errors import FetrigError
from fetrig.sequences.specimen import Terminal

_MAGIC = b"fetrig ledger 1\n"
_SLOT = struct.Struct("<16s8sdddd")
_LEVEL = struct.Struct("<d")
_VOLTS = 24  # where the level lies in a slot
_SLOTS = 16
_SIZE = len(_MAGIC) + _SLOTS * _SLOT.size


class Entry(NamedTuple):
    """An output that is switched on."""

    terminal: Terminal
    volts: float
    """The last level that was accepted. The real one may be a step further."""
    compliance: float
    max_step: float
    slew: float = math.inf


class Ledger:
    """Without a `path` it lives in memory, for simulators that die with the process."""

    def __init__(self, path: Path | None) -> None:
        self._map = mmap.mmap(-1, _SIZE) if path is None else _map_file(path)
        self._is_file = path is not None
        self._offsets: dict[str, int] = {}
        self._free: list[int] = []
        for offset in range(len(_MAGIC), _SIZE, _SLOT.size):
            if channel := _text(self._map[offset : offset + 16]):
                self._offsets[channel] = offset
            else:
                self._free.append(offset)

    def entries(self) -> dict[str, Entry]:
        """By channel."""
        slots = {ch: _SLOT.unpack_from(self._map, offset) for ch, offset in self._offsets.items()}
        return {ch: Entry(cast(Terminal, _text(s[1])), *s[2:]) for ch, s in slots.items()}

    def switch_on(self, channel: str, entry: Entry) -> None:
        if channel not in self._offsets:
            self._offsets[channel] = self._free.pop()
        offset = self._offsets[channel]
        packed = _SLOT.pack(channel.encode(), entry.terminal.encode(), *entry[1:])
        self._map[offset : offset + _SLOT.size] = packed
        self._flush()

    def note(self, channel: str, volts: float) -> None:
        offset = self._offsets[channel] + _VOLTS
        self._map[offset : offset + 8] = _LEVEL.pack(volts)  # `pack_into` would zero it first

    def switch_off(self, channel: str) -> None:
        offset = self._offsets.pop(channel)
        self._map[offset : offset + _SLOT.size] = bytes(_SLOT.size)
        self._free.append(offset)
        self._flush()

    def close(self) -> None:
        self._map.close()

    def _flush(self) -> None:
        """Whether an output is on at all must survive a power cut too."""
        if self._is_file:
            self._map.flush()


def _map_file(path: Path) -> mmap.mmap:
    try:
        if not path.exists() or path.stat().st_size < _SIZE:
            path.write_bytes(_MAGIC.ljust(_SIZE, b"\0"))
        with path.open("r+b", buffering=0) as file:  # on Windows, mapping moves the position
            if file.read(len(_MAGIC)) != _MAGIC:
                raise FetrigError(f"{path}: not a ledger that this fetrig can read")
            return mmap.mmap(file.fileno(), _SIZE)
    except OSError as error:
        raise FetrigError(f"{path}: cannot keep a note of the outputs ({error})") from error


def _text(field: bytes) -> str:
    return field.rstrip(b"\0").decode(errors="replace")
