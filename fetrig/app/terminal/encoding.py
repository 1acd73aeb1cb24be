"""The encoding of standard output and standard error."""

import io
import sys


def use_utf8_when_redirected() -> None:
    """Windows gives a file or a pipe its ANSI code page, which has no Ω or θ."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not stream.closed:
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
