"""Starting a process that outlives this one, its process group and its console."""

import os
import subprocess
import sys
from typing import Any


def start_detached(module: str, *arguments: str, **options: Any) -> "subprocess.Popen[bytes]":
    """Run `python -m module`. A stream that `options` does not name is closed."""
    # -P keeps the user's folder, with its own json.py or analysis.py, off the import path.
    command = [sys.executable, "-P", "-m", module, *arguments]
    options = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL) | options
    if sys.platform != "win32":
        return subprocess.Popen(command, start_new_session=True, **options)
    else:  # noqa: RET505 (mypy skips a platform's branch only in this form)
        # A virtual environment's python.exe only launches the real one, which then has another
        # process id and dies with it. So go round it, as multiprocessing does.
        command[0] = getattr(sys, "_base_executable", sys.executable)
        if command[0] != sys.executable:
            environment = options.get("env") or os.environ
            options["env"] = {**environment, "__PYVENV_LAUNCHER__": sys.executable}
        flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        try:
            breakaway = flags | subprocess.CREATE_BREAKAWAY_FROM_JOB
            return subprocess.Popen(command, creationflags=breakaway, **options)
        except PermissionError:  # a job that lets nobody leave
            return subprocess.Popen(command, creationflags=flags, **options)
