"""The state folder, which holds claims, ledgers, compensations and the queue."""

import hashlib
import os
from pathlib import Path

import platformdirs
from pyvisa import rname

from fetrig.data.errors import FetrigError

_SETTING = "FETRIG_STATE_DIR"


def state_path() -> Path:
    """Where the state folder is, whether or not it exists."""
    if not os.environ.get(_SETTING):
        return Path(platformdirs.user_state_dir("fetrig"))
    # Stored back, so that it means the same after a change of directory, and to a child.
    os.environ[_SETTING] = str(Path(os.environ[_SETTING]).absolute())
    return Path(os.environ[_SETTING])


def state_folder() -> Path:
    """The state folder, which is made if need be."""
    folder = state_path()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unusable(folder, error) from None
    return folder


def unusable(folder: Path, error: OSError) -> FetrigError:
    return FetrigError(
        f"cannot use {folder} for the bench's state ({error.strerror or error}); "
        f"free it, or set {_SETTING} to a folder that you can write to"
    )


def instrument_key(resource: str) -> str:
    """A file name for an instrument, the same in every bench file that lists it."""
    try:
        address = rname.to_canonical_name(resource)
    except rname.InvalidResourceName:
        address = resource  # an alias that only the VISA library can resolve
    address = address.lower().replace("localhost", "127.0.0.1")
    return hashlib.sha256(address.encode()).hexdigest()[:16]
