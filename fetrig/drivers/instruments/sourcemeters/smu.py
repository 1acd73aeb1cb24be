"""What the SCPI SMUs' drivers share. Each method is described with its role."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import ClassVar, NamedTuple

from fetrig.data.errors import InputError, suggest
from fetrig.data.sweep import Flag
from fetrig.drivers.bus.adapter import Framing
from fetrig.drivers.bus.link import InstrumentError, Link, LinkError, NoReply
from fetrig.drivers.instruments import scpi
from fetrig.drivers.instruments.rated_smu import RatedSmu, reading_of
from fetrig.drivers.instruments.ratings import LEAST_VOLTS, Ratings, range_for
from fetrig.drivers.instruments.sourcemeters.output import Dialect, Output
from fetrig.drivers.roles import ChannelKind, Integration, ReadBack, Reading


class Sample(NamedTuple):
    volts: float
    amps: float
    flag: Flag


class ScpiSmu(RatedSmu):
    """A `CurrentSource` in SCPI. A family gives its `dialect`, `ratings` and `_sample`."""

    dialect: ClassVar[Dialect]
    ratings: ClassVar[Mapping[str, Ratings]]

    def __init__(self, link: Link, model: str, *, four_wire: bool = False) -> None:
        if model not in self.ratings:
            raise InputError(
                f"{link.name}: unknown model {model!r}; {suggest(model, self.ratings)}"
            )
        super().__init__(link)
        self._model = model
        self._channels = list(self.channels(model))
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
        self._errors()
        return {"identity": identity, **self._settings()}

    def take_control(self) -> None:
        """A channel is taken over when it is next used, so that an unused one is left alone."""
        self._outputs.clear()

    def present_level(self, channel: str) -> float | None:
        """In compliance it is measured, and so is less than it was set to."""
        output = self._refreshed(channel)
        if not output.on:
            return 0.0
        sample = self._read(channel)
        if output.forced == "VOLT" and Flag.COMPLIANCE not in sample.flag:
            return output.level
        volts = reading_of(sample.volts, Flag.NONE).value
        return None if math.isnan(volts) else volts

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
                needed = self._volts_needed(channel, compliance)
                span = range_for(needed, self._ratings(channel).voltage_ranges)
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
        sample = self._read(channel)
        return reading_of(sample.volts, sample.flag)

    def set_integration(self, channel: str, integration: Integration) -> None:
        self._output(channel).set_metering(self.nearest_integration(channel, integration))

    def measure_current(self, channel: str, integration: Integration) -> Reading:
        sample = self._measure(channel, integration)
        return reading_of(sample.amps, sample.flag)

    def measure_voltage(self, channel: str, integration: Integration) -> Reading:
        sample = self._measure(channel, Integration(integration.plc))
        return reading_of(sample.volts, sample.flag)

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
        self._get_in_step()
        return scpi.identify(self._link, self.ratings[self._model].identity, f"a {self._model}")

    def _get_in_step(self) -> None:
        self._link.open(self._framings[0])
        self._link.drain()

    def _errors(self) -> list[str]:
        return scpi.read_errors(self._link)

    def _ratings(self, channel: str) -> Ratings:
        if channel not in self._channels:
            raise InputError(
                f"{self._link.name} has no channel {channel!r}; "
                f"a {self._model} has {' and '.join(self._channels)}"
            )
        return self.ratings[self._model]

    def _output(self, channel: str) -> Output:
        if channel not in self._outputs:
            ratings, number = self._ratings(channel), self._channels.index(channel) + 1
            output = Output(self._link, self.dialect, ratings, number, self._wiring)
            with self._explaining(channel, "to be taken over"):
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
        return self._read(channel)

    def _read(self, channel: str) -> Sample:
        output = self._output(channel)
        plc = output.metered[0] if output.metered else self._ratings(channel).plc[1]
        with self._explaining(channel, "a reading"):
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
    def _explaining(self, channel: str, doing: str) -> Iterator[None]:
        try:
            yield
        except NoReply:
            self._explain_silence(channel, doing)
            raise
