"""Where fetrig keeps what outlives a process and belongs to no run."""

import hashlib
import os
from pathlib import Path

import platformdirs
from pyvisa import rname

from fetrig.data.errors import FetrigError


def state_folder() -> Path:
    folder = Path(os.environ.get("FETRIG_STATE_DIR") or platformdirs.user_state_dir("fetrig"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FetrigError(
            f"cannot use {folder} for the bench's state ({error.strerror}); "
            "set FETRIG_STATE_DIR to a folder that you can write to"
        ) from None
    return folder


def instrument_key(resource: str) -> str:
    """A file name for an instrument, the same in every bench file that lists it."""
    try:
        address = rname.to_canonical_name(resource)
    except rname.InvalidResourceName:
        address = resource  # an alias that only the VISA library can resolve
    address = address.lower().replace("localhost", "127.0.0.1")
    return hashlib.sha256(address.encode()).hexdigest()[:16]
