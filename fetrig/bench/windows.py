"""Windows only: hearing of a closed console, a restart or a log-off, and preventing sleep."""

import contextlib
import ctypes
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator

_CONSOLE_CLOSE, _CONSOLE_LOGOFF, _CONSOLE_SHUTDOWN = 2, 5, 6
_WM_CLOSE, _WM_QUERYENDSESSION, _WM_ENDSESSION, _WM_APP = 0x10, 0x11, 0x16, 0x8000
_FIRST, _LAST = 0x3FF, 0x100  # the places that a program may take in the order of a shutdown
_CONTINUOUS = 0x80000000
_SYSTEM_REQUIRED = 0x00000001
_SESSION_END = "a restart or log-off"
_LAST_WORDS = 5.0  # seconds after the block in which a process may close its files and exit


def hearing_console_close(stop: Callable[[str], None]) -> contextlib.AbstractContextManager[None]:
    """Call `stop` at a closing console, a restart or a log-off, and hold that off for the block.

    For a console Windows waits five seconds. If the ramp takes longer, the guardian finishes it.
    """
    return _holding_off(stop, _FIRST)


def outlasting_shutdown() -> contextlib.AbstractContextManager[None]:
    """Ask to be ended after other programs, and hold a restart or a log-off off for the block."""
    return _holding_off(lambda cause: None, _LAST)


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


@contextlib.contextmanager
def _holding_off(stop: Callable[[str], None], place: int) -> Iterator[None]:
    if sys.platform != "win32":
        yield
    else:
        ended = threading.Event()
        with _placed(place), _console_handler(stop, ended), _hidden_window(stop, ended):
            try:
                yield
            finally:
                ended.set()


def _hold(ended: threading.Event) -> None:
    """Windows may end the process as soon as this returns."""
    ended.wait()
    time.sleep(_LAST_WORDS)


if sys.platform == "win32":
    from ctypes import wintypes

    _MESSAGE = (wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM)
    _Procedure = ctypes.WINFUNCTYPE(wintypes.LPARAM, *_MESSAGE)

    class _WindowClass(ctypes.Structure):
        _fields_ = (
            ("style", wintypes.UINT),
            ("procedure", _Procedure),
            ("extra_bytes", ctypes.c_int * 2),
            ("instance_icon_cursor_brush_menu", wintypes.HANDLE * 5),
            ("name", wintypes.LPCWSTR),
        )

    @contextlib.contextmanager
    def _placed(place: int) -> Iterator[None]:
        kernel32 = ctypes.windll.kernel32
        before, flags = wintypes.DWORD(), wintypes.DWORD()
        kernel32.GetProcessShutdownParameters(ctypes.byref(before), ctypes.byref(flags))
        kernel32.SetProcessShutdownParameters(place, 0)
        try:
            yield
        finally:
            kernel32.SetProcessShutdownParameters(before, flags)

    @contextlib.contextmanager
    def _console_handler(stop: Callable[[str], None], ended: threading.Event) -> Iterator[None]:
        def on_event(event: int) -> bool:
            if event not in (_CONSOLE_CLOSE, _CONSOLE_LOGOFF, _CONSOLE_SHUTDOWN):
                return False
            stop("closing the console" if event == _CONSOLE_CLOSE else _SESSION_END)
            _hold(ended)
            return True

        handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)(on_event)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
        try:
            yield
        finally:
            ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, False)

    @contextlib.contextmanager
    def _hidden_window(stop: Callable[[str], None], ended: threading.Event) -> Iterator[None]:
        """Only a window hears that the session ends; a console's handler does so in a service."""
        user32 = ctypes.WinDLL("user32", use_last_error=True)  # our own, to declare its types
        user32.CreateWindowExW.restype = wintypes.HWND
        user32.DefWindowProcW.argtypes, user32.DefWindowProcW.restype = _MESSAGE, wintypes.LPARAM
        window, failure, opened = wintypes.HWND(), 0, threading.Event()

        def on_message(handle: int, message: int, first: int, second: int) -> int:
            if message == _WM_QUERYENDSESSION:
                stop(_SESSION_END)
                # Without a reason to show, a program that has no visible window gets five seconds.
                user32.ShutdownBlockReasonCreate(window, "fetrig is ramping the outputs to zero.")
                return True
            if message == _WM_ENDSESSION:
                if first:  # it was not called off
                    stop(_SESSION_END)
                    _hold(ended)
                user32.ShutdownBlockReasonDestroy(window)
            elif message == _WM_CLOSE:  # as from `taskkill` without /F
                stop("a request to close")
            elif message == _WM_APP and ended.is_set():
                user32.PostQuitMessage(0)
            else:
                return int(user32.DefWindowProcW(handle, message, first, second))
            return 0

        def listen() -> None:
            nonlocal failure
            name, title = f"fetrig {threading.get_ident()}", f"fetrig {os.getpid()}"
            kind = _WindowClass(procedure=_Procedure(on_message), name=name)
            message = wintypes.MSG()
            try:
                user32.RegisterClassW(ctypes.byref(kind))
                window.value = user32.CreateWindowExW(0, name, title, *[0] * 5, *[None] * 4)
                failure = ctypes.get_last_error()
            finally:
                opened.set()
            while window and user32.GetMessageW(ctypes.byref(message), None, 0, 0) > 0:
                user32.DispatchMessageW(ctypes.byref(message))
            user32.DestroyWindow(window)
            user32.UnregisterClassW(name, None)

        threading.Thread(target=listen, daemon=True).start()
        opened.wait()
        if not window:
            cause = ctypes.FormatError(failure)
            warnings.warn(f"{_SESSION_END} will not wait for the ramp ({cause})", stacklevel=1)
        try:
            yield
        finally:
            if window:  # not joined, since it may be holding Windows off until we exit
                user32.PostMessageW(window, _WM_APP, None, None)
