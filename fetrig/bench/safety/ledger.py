"""The ledger: a file with the level that each output of an instrument was last set to.

KXCI and the SR570 cannot read their settings back, so this is how another process knows where
to ramp down from. The file is made at its full size and then written in place: a note takes
microseconds, needs no free disk space, and survives kill -9. No trouble with the file raises,
since none may stand in the way of a ramp to zero.
"""

import contextlib
import io
import math
import os
import struct
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Literal, NamedTuple, cast, get_args

from fetrig.bench.state_folder import instrument_key
from fetrig.data.terminals import TERMINAL_NAME, Terminal

_MAGIC = b"fetrig ledger 2\n"
_SLOT = struct.Struct("<dd64s32s8sqddd")  # the two levels come first, to be written at once
_LEVELS = struct.Struct("<dd")
_MAGIC_1 = b"fetrig ledger 1\n"
_SLOT_1 = struct.Struct("<16s8sdddd")
_ORDERS_1 = {"drain": 100, "gate": 300, "body": 400, "source": 500}
_SLOTS = 16
_EMPTY = bytes(_SLOT.size)
_MOST_VOLTS = 1e4  # beyond every source
_MOST_AMPS = 1e3
LEDGER_SIZE = len(_MAGIC) + _SLOTS * _SLOT.size

Mode = Literal["voltage", "current", "sense"]
"""What an output forces. One that senses stays at 0 A."""


class LedgerEntry(NamedTuple):
    """An output that is switched on."""

    terminal: Terminal
    volts: float
    """The last level that was accepted. The real one may be a step further.

    Unless the output forces a voltage, this is its compliance.
    """
    compliance: float
    """In amperes for a voltage. Else in volts: the compliance to come down to."""
    max_step: float
    slew: float = math.inf
    order: int = 0
    """Outputs are ramped down and switched off from the lowest up."""
    mode: Mode = "voltage"
    amps: float = 0.0
    """The last current that was accepted."""

    @property
    def step(self) -> float:
        """With a slew limit, no step takes longer than a second, so that a stop is heard."""
        return min(self.max_step, self.slew)


class Ledger:
    """The outputs of one instrument that are on. Without a `path` it lives in memory alone.

    `spare` is a copy of its bytes, which stands in for a file that is missing or damaged.
    """

    def __init__(self, path: Path | None, spare: bytes | None = None) -> None:
        self.path = path
        self.failure: OSError | None = None
        """Why the file is not up to date, if it is not."""
        self._file: io.FileIO | None = None
        self._lock = threading.Lock()
        self._copy: Callable[[int, bytes], None] = lambda offset, data: None
        self._image = bytearray(_MAGIC.ljust(LEDGER_SIZE, b"\0"))
        self._offsets: dict[str, int] = {}
        found = _upgraded(_read(path)) if path else None
        if spare is not None and (found is None or not _is_whole(found)):
            found = spare
        self.was_damaged = found is not None and not _is_whole(found)
        """If so, outputs that it does not list may be on as well."""
        for offset, slot in _slots(found or b"").items():
            if parsed := _parse(slot):
                self._offsets[parsed[0]] = offset
                self._image[offset : offset + _SLOT.size] = slot
        if not self.was_damaged:  # that one is left as a warning, until its outputs are entered
            self.restore()
        for channel, entry in _entries(spare or b"").items():
            if channel not in self._offsets:  # ramped down since, or the file is a new one
                volts = 0.0 if entry.mode == "voltage" else entry.compliance
                self.switch_on(channel, entry._replace(volts=volts, amps=0.0))

    def entries(self) -> dict[str, LedgerEntry]:
        """By channel."""
        return _entries(bytes(self._image))

    def switch_on(self, channel: str, entry: LedgerEntry) -> None:
        if channel not in self._offsets:
            self._offsets[channel] = max(_slots(bytes(self._image)).keys() - self._offsets.values())
        self._write(self._offsets[channel], _packed(channel, entry), to_the_disk=True)

    def note(self, channel: str, volts: float, amps: float = 0.0) -> None:
        self._write(self._offsets[channel], _LEVELS.pack(volts, amps))

    def switch_off(self, channel: str) -> None:
        self._write(self._offsets.pop(channel), _EMPTY, to_the_disk=True)

    def copy_to(self, write: Callable[[int, bytes], None]) -> None:
        """Have `write` keep a copy: it gets an offset and bytes, now and at every change."""
        write(0, bytes(self._image))
        self._copy = write

    def is_stored(self) -> bool:
        """Whether the file is there, and holds what it should."""
        with self._lock:
            return self.path is None or (
                self._file is not None and bytes(self._image) == _read(self.path)
            )

    def restore(self) -> None:
        """Write the file again, unless it holds what it should. Any thread may call this."""
        if self.path is None:
            return
        with self._lock:
            is_right = bytes(self._image) == _read(self.path)
            if is_right and self._file is not None:
                return
            self._close()
            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self.path.touch()
                self._file = io.FileIO(self.path, "r+")  # not truncated, to keep its disk space
                if not is_right and self._file.write(self._image) != LEDGER_SIZE:
                    raise OSError("the disk is full")
                self.failure = None
            except OSError as error:
                self._give_up_file(error)

    def close(self) -> None:
        with self._lock:
            self._close()

    def _write(self, offset: int, data: bytes, *, to_the_disk: bool = False) -> None:
        """Whether an output is on at all goes `to_the_disk`, to survive a power cut too."""
        with self._lock:
            self._image[offset : offset + len(data)] = data
            self._copy(offset, data)
            if self._file is not None:
                try:
                    self._file.seek(offset)
                    self._file.write(data)
                    if to_the_disk:
                        os.fsync(self._file)
                except OSError as error:
                    self._give_up_file(error)

    def _give_up_file(self, error: OSError) -> None:
        """Leave it empty, which reads as damaged: an old level would be believed."""
        self.failure = error
        was_open = self._file is not None
        if self._file is not None:
            with contextlib.suppress(OSError):
                self._file.truncate(0)
        self._close()
        if was_open and self.path and not self._offsets:  # there is nothing to warn of
            with contextlib.suppress(OSError):
                self.path.unlink()

    def _close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with contextlib.suppress(OSError):
                file.close()


def ledger_path(folder: Path, resource: str, kind: str) -> Path:
    """Another `kind` of instrument may take an address over, and has other channels."""
    return folder / f"{instrument_key(resource)}-{kind}.ledger"


def read_ledgers(folder: Path) -> dict[str, list[LedgerEntry] | None]:
    """The outputs that are on, by `instrument_key`; None for a damaged ledger. Changes no file."""
    found: dict[str, list[LedgerEntry] | None] = {}
    for file in sorted(folder.glob("*.ledger")):
        key, image = file.stem.partition("-")[0], _upgraded(_read(file))
        if image is not None and (others := found.get(key, [])) is not None:
            found[key] = [*others, *_entries(image).values()] if _is_whole(image) else None
    return found


def _read(path: Path) -> bytes | None:
    """None if there is no such file."""
    try:
        with path.open("rb") as file:
            return file.read(LEDGER_SIZE)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError:
        return b""


def _upgraded(image: bytes | None) -> bytes | None:
    """A ledger of format 1 in today's format, with any damage kept. Others stay as they are."""
    if image is None or not image.startswith(_MAGIC_1):
        return image
    upgraded = _MAGIC
    for at in range(len(_MAGIC_1), len(image) - _SLOT_1.size + 1, _SLOT_1.size)[:_SLOTS]:
        channel, terminal, *numbers = _SLOT_1.unpack_from(image, at)
        if not any(image[at : at + _SLOT_1.size]):
            upgraded += _EMPTY
        elif order := _ORDERS_1.get(_text(terminal)):
            entry = LedgerEntry(_text(terminal), *numbers)._replace(order=order)
            upgraded += _packed(_text(channel), entry)
        else:
            upgraded += b"\xff" * _SLOT.size
    return upgraded


def _packed(channel: str, entry: LedgerEntry) -> bytes:
    names = channel.encode(), entry.terminal.encode(), entry.mode.encode()
    limits = entry.compliance, entry.max_step, entry.slew
    return _SLOT.pack(entry.volts, entry.amps, *names, entry.order, *limits)


def _text(field: bytes) -> str:
    return field.rstrip(b"\0").decode(errors="replace")


def _slots(image: bytes) -> dict[int, bytes]:
    """By offset."""
    offsets = range(len(_MAGIC), len(image) - _SLOT.size + 1, _SLOT.size)
    return {at: image[at : at + _SLOT.size] for at in offsets if image.startswith(_MAGIC)}


def _entries(image: bytes) -> dict[str, LedgerEntry]:
    return dict(filter(None, map(_parse, _slots(image).values())))


def _is_whole(image: bytes) -> bool:
    slots = _slots(image).values()
    return len(slots) == _SLOTS and all(slot == _EMPTY or _parse(slot) for slot in slots)


def _parse(slot: bytes) -> tuple[str, LedgerEntry] | None:
    """The channel and its entry; None if the slot is empty or makes no sense."""
    volts, amps, name, terminal, mode, order, compliance, max_step, slew = _SLOT.unpack(slot)
    channel, mode = _text(name), cast(Mode, _text(mode))
    entry = LedgerEntry(_text(terminal), volts, compliance, max_step, slew, order, mode, amps)
    is_sound = (
        channel.isprintable()
        and TERMINAL_NAME.fullmatch(entry.terminal)
        and mode in get_args(Mode)
        and (mode == "voltage" or volts > 0)
        and abs(amps) < _MOST_AMPS
        and abs(entry.volts) < _MOST_VOLTS
        and 0 < entry.compliance < math.inf
        and entry.max_step >= 1e-3
        and entry.slew >= 1e-4
    )
    return (channel, entry) if channel and is_sound else None
