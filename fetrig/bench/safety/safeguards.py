"""Keeping the guardian, the claim and the ledgers in place for as long as the bench is in use."""

import contextlib
from collections.abc import Iterator, Mapping

from fetrig.bench.control import Control, repeating
from fetrig.bench.safety.claim import BenchBusy, Claim
from fetrig.bench.safety.guardian import Guardian, NoGuardian
from fetrig.bench.safety.ledger import Ledger
from fetrig.bench.safety.outputs import Log
from fetrig.data.errors import FetrigError

_INTERVAL = 0.25


@contextlib.contextmanager
def keeping_up(
    claim: Claim, ledgers: Mapping[str, Ledger], guardian: Guardian, control: Control, log: Log
) -> Iterator[None]:
    """In a thread of its own, since one exchange with an instrument can take minutes."""
    safeguards = _Safeguards(claim, ledgers, guardian, control, log)
    with (
        repeating(safeguards.keep_guardian, _INTERVAL),
        repeating(safeguards.keep_files, _INTERVAL),
    ):
        yield


class _Safeguards:
    def __init__(
        self,
        claim: Claim,
        ledgers: Mapping[str, Ledger],
        guardian: Guardian,
        control: Control,
        log: Log,
    ) -> None:
        self._claim = claim
        self._ledgers = list(ledgers.values())
        self._guardian = guardian
        self._control = control
        self._log = log
        self._replaced = self._misses = 0

    def keep_guardian(self) -> None:
        try:
            self._guardian.revive()
        except NoGuardian as error:
            self._control.stop(f"the loss of the guardian: {error}")
            return
        if self._guardian.replaced > self._replaced:
            self._replaced = self._guardian.replaced
            self._warn("the guardian had died or frozen; another has taken its place")

    def keep_files(self) -> None:
        if self._claim.take_stop_request():
            self._control.stop("`fetrig safe`")
        is_stored = self._claim.is_stored() and all(each.is_stored() for each in self._ledgers)
        self._misses = 0 if is_stored else self._misses + 1
        if self._misses < 2:  # whoever is deleting the folder may finish first
            return
        failure: OSError | None = None
        try:
            self._claim.take()
        except BenchBusy as busy:
            self._control.stop(f"{busy.holder.purpose}, which has taken the bench")
            return
        except OSError as error:
            failure = error
        for ledger in self._ledgers:
            ledger.restore()
            failure = failure or ledger.failure
        if self._misses == 2:
            outcome = f"cannot be written again ({failure})" if failure else "is written again"
            self._warn(f"the bench's state in {self._claim.folder} was lost, and {outcome}")

    def _warn(self, text: str) -> None:
        def warn() -> None:
            with contextlib.suppress(FetrigError):  # the log's own trouble is met elsewhere
                self._log("warning", text)

        self._control.later(warn)
