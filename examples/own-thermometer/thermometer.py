"""Your own PyMeasure instrument as the bench's thermometer.

A driver is any class that is built from a link and a model name, and has the methods of its role.
Keyword-only arguments become keys in the bench file.
"""

from pymeasure.instruments.lakeshore import LakeShore224
from pyvisa.errors import VisaIOError

from fetrig import FetrigError


class Monitor224:
    def __init__(self, link, model: str, *, channel: str = "A", visa_library: str = "") -> None:
        self._resource = link.resource
        self._channel = channel
        self._visa_library = visa_library
        self._monitor = None

    def connect(self) -> dict[str, object]:
        self.close()
        self._monitor = LakeShore224(self._resource, visa_library=self._visa_library)
        return {"identity": self._ask(lambda: self._monitor.id), "channel": self._channel}

    def read_kelvin(self) -> float:
        kelvin = self._ask(lambda: getattr(self._monitor, f"input_{self._channel}").kelvin)
        if not kelvin > 0:
            raise FetrigError(f"the monitor's input {self._channel} has no valid reading")
        return kelvin

    def close(self) -> None:
        if self._monitor is not None:
            self._monitor.adapter.close()

    def _ask(self, question):
        """A FetrigError reaches the user as a message, and anything else as a traceback."""
        try:
            return question()
        except (VisaIOError, OSError) as error:
            raise FetrigError(f"the monitor at {self._resource} is silent: {error}") from error
