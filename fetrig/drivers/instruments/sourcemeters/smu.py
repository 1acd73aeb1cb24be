"""What the SCPI SMUs' drivers share. Each method is described with its role."""

import contextlib
import math
import re
from collections.abc import Iterator, Mapping
from typing import ClassVar, NamedTuple

from fetrig.data.errors import InputError, suggest
from fetrig.data.sweep import Flag
from fetrig.drivers.bus.adapter import Framing
from fetrig.drivers.bus.link import InstrumentError, Link, LinkError, NoReply
from fetrig.drivers.instruments import scpi
from fetrig.drivers.instruments.sourcemeters.output import Dialect, Output
from fetrig.drivers.instruments.sourcemeters.ratings import LEAST_VOLTS, Ratings, range_for
from fetrig.drivers.roles import ChannelKind, Integration, ReadBack, Reading

_NO_VALUE = 1e30


class Sample(NamedTuple):
    volts: float
    amps: float
    flag: Flag


class ScpiSmu:
    """A `CurrentSource` that the host steps. A family gives its `dialect`, `ratings` and `_sample`.

    A change of range makes a live output overshoot. So `require_output` notes the largest voltage
    that each channel will need, and the range for that is fixed while the channel is off.
    """

    dialect: ClassVar[Dialect]
    ratings: ClassVar[Mapping[str, Ratings]]

    def __init__(self, link: Link, model: str, *, four_wire: bool = False) -> None:
        if model not in self.ratings:
            raise InputError(
                f"{link.name}: unknown model {model!r}; {suggest(model, self.ratings)}"
            )
        self._link = link
        self._model = model
        self._ratings = self.ratings[model]
        self._channels = list(self.channels(model))
        self._reach = dict.fromkeys(self._channels, 0.0)
        self._outputs: dict[str, Output] = {}
        self._framings = (Framing(), Framing())
        """For the first try at connecting, and for the second."""
        self._wiring = [f"{self.dialect.four_wire} {four_wire:d}"]

    @classmethod
    def channels(cls, model: str) -> Mapping[str, ChannelKind]:
        return {f"SMU{n + 1}": "smu" for n in range(cls.ratings[model].channels)}

    def connect(self) -> Mapping[str, object]:
        self._outputs.clear()
        try:
            identity = self._identify()
        except LinkError as error:  # such as a killed program's last reading, arriving late
            if isinstance(error, NoReply) and self._framings[0] == self._framings[1]:
                raise
            self._framings = self._framings[::-1]
            identity = self._identify()
        self._require_language()
        scpi.read_errors(self._link)
        return {"identity": identity, **self._settings()}

    def close(self) -> None:
        self._link.close()

    def take_control(self) -> None:
        """A channel is taken over when it is next used, so that an unused one is left alone."""
        self._outputs.clear()

    def require_output(self, channel: str, volts: float, compliance: float) -> None:
        self._ratings.require_voltage(self._label(channel), volts, compliance)
        self._reach[channel] = max(self._reach[channel], abs(volts))

    def require_current(self, channel: str, amps: float, compliance: float) -> None:
        self._ratings.require_current(self._label(channel), amps, compliance)

    def present_level(self, channel: str) -> float | None:
        """In compliance it is measured, and so is less than it was set to."""
        output = self._refreshed(channel)
        if not output.on:
            return 0.0
        sample = self._read(output)
        if output.forced == "VOLT" and Flag.COMPLIANCE not in sample.flag:
            return output.level
        return sample.volts if abs(sample.volts) < _NO_VALUE else None

    def present_current(self, channel: str) -> float | None:
        output = self._refreshed(channel)
        return output.level if output.on and output.forced == "CURR" else None

    def force(self, channel: str, volts: float, compliance: float) -> None:
        self.require_output(channel, volts, compliance)
        with self._changing(channel) as output:
            forces_current = output.on and output.forced == "CURR"
            if forces_current and 0 < abs(volts) < output.compliance + LEAST_VOLTS:
                # A change of function would drop it in one step, so its compliance brings it down.
                output.drive("CURR", output.level, max(abs(volts), LEAST_VOLTS))
            else:
                span = range_for(self._reach[channel], self._ratings.voltage_ranges)
                output.drive("VOLT", volts, compliance, span)

    def force_current(self, channel: str, amps: float, compliance: float) -> None:
        self.require_current(channel, amps, compliance)
        with self._changing(channel) as output:
            output.drive("CURR", amps, compliance)

    def release(self, channel: str) -> None:
        with self._changing(channel) as output:
            output.switch_off()

    def read_output(self, channel: str, *, was_measured: bool = False) -> ReadBack:
        output = self._refreshed(channel)
        output.require_interlock(output.level if output.forced == "VOLT" else 0.0)
        if not output.on:
            return "off"
        if output.forced == "VOLT":
            return Reading(output.level)
        sample = self._read(output)
        return _reading(sample.volts, sample.flag)

    def hides_refusals(self, *, own_sweep: bool) -> bool:
        return False

    def nearest_integration(self, channel: str, wanted: Integration) -> Integration:
        return self._ratings.nearest(self._label(channel), wanted)

    def set_integration(self, channel: str, integration: Integration) -> None:
        self._output(channel).set_metering(self.nearest_integration(channel, integration))

    def measure_current(self, channel: str, integration: Integration) -> Reading:
        sample = self._measure(channel, integration)
        return _reading(sample.amps, sample.flag)

    def measure_voltage(self, channel: str, integration: Integration) -> Reading:
        sample = self._measure(channel, Integration(integration.plc))
        return _reading(sample.volts, sample.flag)

    def _sample(self, output: Output, takes: float) -> Sample:
        """One reading of an output that is on."""
        raise NotImplementedError

    def _require_language(self) -> None:
        """Raise `InstrumentError` if it is set to another command set."""

    def _settings(self) -> Mapping[str, object]:
        """The standing settings to keep with a run."""
        return {}

    def _may_be_sweeping(self, output: Output) -> bool:
        return self._link.query(output.spell(":SOUR{s}:{forced}:MODE?")).strip() != "FIX"

    def _identify(self) -> str:
        self._link.open(self._framings[0])
        self._link.drain()
        return scpi.identify(self._link, self._ratings.identity, f"a {self._model}")

    def _label(self, channel: str) -> str:
        if channel not in self._channels:
            raise InputError(
                f"{self._link.name} has no channel {channel!r}; "
                f"a {self._model} has {' and '.join(self._channels)}"
            )
        return f"{self._link.name}.{channel}"

    def _output(self, channel: str) -> Output:
        if channel not in self._outputs:
            self._label(channel)
            number = self._channels.index(channel) + 1
            output = Output(self._link, self.dialect, self._ratings, number, self._wiring)
            with self._explaining("to be taken over"):
                output.take_over(self._may_be_sweeping)
            self._outputs[channel] = output
        return self._outputs[channel]

    def _refreshed(self, channel: str) -> Output:
        output = self._output(channel)
        output.refresh()
        return output

    def _measure(self, channel: str, integration: Integration) -> Sample:
        output = self._output(channel)
        # With the output off, a reading would hang, be wrong, or switch it on in one step.
        if not output.ask_boolean(":OUTP{s}?"):
            raise InstrumentError(f"{output.label} is off, and so gives no reading")
        self.set_integration(channel, integration)
        return self._read(output)

    def _read(self, output: Output) -> Sample:
        plc = output.metered[0] if output.metered else self._ratings.plc[1]
        with self._explaining("a reading"):
            # Both quantities are measured and zeroed, and autoranging may repeat that.
            return self._sample(output, takes=0.25 * max(plc, 4))

    @contextlib.contextmanager
    def _changing(self, channel: str) -> Iterator[Output]:
        """After a failure, the channel is read afresh."""
        try:
            yield self._output(channel)
        except BaseException:
            self._outputs.pop(channel, None)
            raise

    @contextlib.contextmanager
    def _explaining(self, doing: str) -> Iterator[None]:
        """A refused query looks like a lost reply, until the error queue is read."""
        try:
            yield
        except NoReply as silence:
            causes = []
            with contextlib.suppress(LinkError):
                self._link.open(self._framings[0])
                self._link.drain()
                # The -400s are about our own reading of a reply that never came.
                causes = [e for e in scpi.read_errors(self._link) if not re.match(r"-4\d\d ", e)]
            if causes:
                raise InstrumentError(
                    f"{self._link.name} refused {doing}: {'; '.join(causes)}"
                ) from silence
            self._link.close()
            raise


def flags_of(status: float, meanings: Mapping[int, Flag]) -> Flag:
    """The flags of a status word, from the meaning of each bit by its number."""
    return Flag(sum({flag for bit, flag in meanings.items() if int(status) >> bit & 1}))


def _reading(value: float, flag: Flag) -> Reading:
    if Flag.OVERFLOW in flag or not abs(value) < _NO_VALUE:
        return Reading(math.nan, flag | Flag.OVERFLOW)
    return Reading(value, flag)
