"""The base class of the SMU drivers that have `Ratings`. Each method is described with its role."""

import contextlib
import math

from fetrig.data.sweep import Flag
from fetrig.drivers.bus.link import InstrumentError, Link, LinkError
from fetrig.drivers.instruments import scpi
from fetrig.drivers.instruments.ratings import Ratings
from fetrig.drivers.roles import Integration, Reading

_NO_VALUE = 1e30


class RatedSmu:
    """Checks levels against a model's ratings, and explains a reply that never came.

    A change of range disturbs a live output. So `require_output` notes the largest voltage that
    each channel will need, and the range for that is fixed while the channel is at zero.
    """

    def __init__(self, link: Link) -> None:
        self._link = link
        self._reach: dict[str, float] = {}

    def close(self) -> None:
        self._link.close()

    def require_output(self, channel: str, volts: float, compliance: float) -> None:
        self._ratings(channel).require_voltage(self._label(channel), volts, compliance)
        self._reach[channel] = max(self._reach.get(channel, 0.0), abs(volts))

    def require_current(self, channel: str, amps: float, compliance: float) -> None:
        self._ratings(channel).require_current(self._label(channel), amps, compliance)

    def hides_refusals(self, *, own_sweep: bool) -> bool:
        return False

    def nearest_integration(self, channel: str, wanted: Integration) -> Integration:
        return self._ratings(channel).nearest(self._label(channel), wanted)

    def _ratings(self, channel: str) -> Ratings:
        """Raises `InputError` for a channel that it lacks."""
        raise NotImplementedError

    def _get_in_step(self) -> None:
        """Open the link, and get rid of old replies."""
        raise NotImplementedError

    def _errors(self) -> list[str]:
        """Empty the error queue."""
        raise NotImplementedError

    def _label(self, channel: str) -> str:
        return f"{self._link.name}.{channel}"

    def _volts_needed(self, channel: str, compliance: float) -> float:
        """The largest voltage announced, as far as the channel can give it with this compliance."""
        corners = self._ratings(channel).corners
        return min(self._reach[channel], max(top for top, amps in corners if compliance <= amps))

    def _explain_silence(self, channel: str, doing: str) -> None:
        """A refused query looks like a lost reply, until the error queue is read."""
        with contextlib.suppress(LinkError):
            self._get_in_step()
            if causes := scpi.refusals(self._errors()):
                raise InstrumentError(f"{self._label(channel)} refused {doing}: {causes}")
        self._link.close()


def require_zero_to_change(label: str, level: float, wanted: float, *, to_current: bool) -> None:
    """Before an output that is on changes between forcing a voltage and a current.

    The change drops its `level` in one step. Only a current may end so, by a change to 0 V.
    """
    if level and (wanted or to_current):
        raise InstrumentError(
            f"{label} must be ramped to zero before it changes between forcing a voltage and a "
            "current"
        )


def reading_of(value: float, flag: Flag) -> Reading:
    """A reading whose value may be one of the huge numbers that stand for an overflow."""
    if Flag.OVERFLOW in flag or not abs(value) < _NO_VALUE:
        return Reading(math.nan, flag | Flag.OVERFLOW)
    return Reading(value, flag)
