"""What only Windows needs: a console that closes without a signal, and a computer that sleeps."""

import contextlib
import ctypes
import sys
import threading
from collections.abc import Callable, Iterator

_CLOSE_LOGOFF_SHUTDOWN = (2, 5, 6)
_CONTINUOUS = 0x80000000
_SYSTEM_REQUIRED = 0x00000001


@contextlib.contextmanager
def hearing_console_close(stop: Callable[[str], None]) -> Iterator[None]:
    """Call `stop` when the console closes, and hold Windows off until the block has ended.

    Windows waits about five seconds. If the ramp takes longer, the guardian finishes it.
    """
    if sys.platform != "win32":
        yield
    else:
        ended = threading.Event()

        def on_event(event: int) -> bool:
            if event not in _CLOSE_LOGOFF_SHUTDOWN:
                return False
            stop("closing the console")
            ended.wait()
            return True

        handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)(on_event)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
        try:
            yield
        finally:
            ended.set()
            ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, False)


@contextlib.contextmanager
def staying_awake() -> Iterator[None]:
    if sys.platform != "win32":
        yield
    else:
        set_state = ctypes.windll.kernel32.SetThreadExecutionState
        set_state(ctypes.c_ulong(_CONTINUOUS | _SYSTEM_REQUIRED))
        try:
            yield
        finally:
            set_state(ctypes.c_ulong(_CONTINUOUS))
