"""The status byte, the last error, and the one test that can run at a time."""

from fetrig.sims.instruments.keithley4200.profile import Profile
from fetrig.sims.instruments.keithley4200.syntax import Error
from fetrig.sims.scheduler import Activity, Scheduler, Task

_READY, _SYNTAX, _BUSY, _SERVICE = 1, 2, 16, 64


class Status:
    def __init__(self, scheduler: Scheduler, profile: Profile) -> None:
        self.last_error: Error | None = None
        self.requests_service = False
        self._scheduler = scheduler
        self._profile = profile
        self._bits = 0
        self._test: Task | None = None
        self._started = 0.0
        self._owner: object = None

    @property
    def testing(self) -> bool:
        return self._test is not None and self._test.running

    def start(self, owner: object, test: Activity) -> None:
        self._owner, self._started = owner, self._scheduler.now
        self._test = self._scheduler.start(test)

    def abort(self, owner: object) -> bool:
        """Stop the test if one runs and is `owner`'s, and tell whether that was so."""
        if self._test is None or not self._test.running or owner is not self._owner:
            return False
        self._test.cancel()
        if self._profile.ready_after_abort:
            self.data_ready()
        return True

    def poll(self) -> int:
        busy = self.testing and self._scheduler.now >= self._started + self._profile.busy_after
        bits, self._bits = self._bits, 0
        return bits | _BUSY * busy

    def data_ready(self) -> None:
        self._bits |= _READY | _SERVICE * self.requests_service

    def data_taken(self) -> None:
        self._bits &= ~_READY

    def device_clear(self) -> None:
        self._bits &= ~(_SYNTAX | _SERVICE)

    def report(self, error: Error, *, always_set_bit: bool = False) -> None:
        self.last_error = error
        sets_bit = {
            Error.ARGUMENT: self._profile.argument_errors_set_bit,
            Error.PAGE: self._profile.page_errors_set_bit,
        }.get(error, True)
        if sets_bit or always_set_bit:
            self._bits |= _SYNTAX | _SERVICE
