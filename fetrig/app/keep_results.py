"""Storing a finished run's results in its file, once the bench is off and released."""

import contextlib
import time
from collections.abc import Sequence
from pathlib import Path

from fetrig.analysis.extraction import extract
from fetrig.analysis.options import Options
from fetrig.analysis.questions.answers import answer, with_saved
from fetrig.data.result import Result
from fetrig.data.runfile import read_run
from fetrig.data.runfile.results import last_edit, numbers_of, store_results

_LEAST_TIME, _MOST_TIME, _SHARE_OF_RUN = 2.0, 60.0, 0.01
_BYTES_A_SECOND = 500_000  # of a run's file that extraction gets through, at best


def keep_results(path: Path, live: Sequence[Result], run_seconds: float) -> str | None:
    """Store every number if that is quick, or else those found `live`. Returns what went wrong.

    The run is whole without them, so nothing is raised.
    """
    seconds = min(max(_LEAST_TIME, _SHARE_OF_RUN * run_seconds), _MOST_TIME)
    try:
        results, whole, edit = live, False, 0
        if path.stat().st_size < seconds * _BYTES_A_SECOND:
            with contextlib.suppress(Exception, KeyboardInterrupt):
                edit, results, whole = last_edit(path), _extract_within(seconds, path), True
        store_results(path, results, whole=whole, edit=edit)
    except (Exception, KeyboardInterrupt) as error:
        cause = str(error) or "interrupted"
        return f"the run is whole, but keeps no results ({cause}); `fetrig extract` finds them"
    return None


def _extract_within(seconds: float, path: Path) -> list[Result]:
    deadline = time.monotonic() + seconds

    def check_time(done: int, total: int) -> None:
        if done < total and time.monotonic() >= deadline:
            raise TimeoutError

    run = read_run(path)
    options = with_saved(Options(progress=check_time), [run])
    return numbers_of(answer(run.sweeps, options, extract).results)
