"""`split_cv`: the gate's capacitance to the channel, and to the body, against Vg."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from fetrig.bench.compensation import Compensation, Correction, meter_port, recall
from fetrig.bench.instruments import Instruments
from fetrig.bench.session import BenchSession
from fetrig.data.messages import Code
from fetrig.data.sweep import Sweep
from fetrig.data.units import format_quantity
from fetrig.drivers.roles import AcSignal, Admittance, CapacitanceMeter
from fetrig.engine.context import StepContext
from fetrig.engine.faults import lost_contact
from fetrig.engine.journal import Recording
from fetrig.engine.progress import Workload
from fetrig.sequences.measure import Measure, SweptMeasure, blaming_key
from fetrig.sequences.measurements.contact import Conductions
from fetrig.sequences.measurements.iv import LINE_CYCLE, LineCycles
from fetrig.sequences.measurements.output_watch import PointWatch, require_outputs, retaking
from fetrig.sequences.measurements.switch_on import prove_compliances
from fetrig.settings.fields import BadKey, Hertz, PositiveVolts, Unit, Voltages
from fetrig.settings.specimen import Specimen

Part = Literal["cgc", "cgb"]
_SYNONYMS = {True: "kept", "auto": "kept", "open-short": "kept", False: "none", "off": "none"}


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _one_word(value: object) -> object:
    return _SYNONYMS.get(value, value) if isinstance(value, bool | str) else value


class SplitCV(SweptMeasure):
    """Cgc and Cgb against Vg, at each frequency and Vb."""

    kind: Literal["split_cv"] = "split_cv"
    vg: Voltages = Field(description="Gate voltages")
    frequency: Annotated[tuple[Hertz, ...], Unit("Hz", many=True)] = Field(
        (100e3,), description="Test frequencies"
    )
    amplitude: PositiveVolts = Field(0.05, description="The test signal, rms")
    parts: Annotated[tuple[Part, ...], Field(min_length=1), BeforeValidator(_listed)] = Field(
        ("cgc",), description="Each has the cabling of its name"
    )
    integration: LineCycles = Field(1.0, description="The time of one reading")
    compensation: Annotated[
        Literal["kept", "required", "fresh", "none"], BeforeValidator(_one_word)
    ] = Field(
        "kept",
        description="kept: from `fetrig compensate`, with a warning if missing; required: or do "
        "not start; fresh: take an open at each temperature; none",
    )

    @model_validator(mode="after")
    def _is_a_sweep(self) -> Self:
        if len(self.vg) < 2:
            raise BadKey(("vg",), "a C-V curve sweeps it: give a range or a list")
        if self.sweep == "instrument" and np.ptp(np.diff(self.vg)) > 1e-9:
            raise BadKey(("sweep",), "a meter's own sweep needs evenly spaced gate voltages")
        return self

    def biases(self) -> Mapping[str, Sequence[float]]:
        return {"vg": self.vg, "vb": self.vb}

    def polarized_biases(self) -> Mapping[str, Sequence[float]]:
        return self.biases() if "cgc" in self.parts else {}  # Cgb is of the off state

    def setups(self) -> Sequence[str]:
        return self.parts

    def by_setup(self) -> Sequence[Measure]:
        return [self.replace(parts=(part,)) for part in self.parts]

    def workload(self) -> Workload:
        curves = len(self.parts) * len(self.frequency) * len(self.vb)
        points = len(self.vg) * (1 + self.double)
        seconds = self.hold + points * (self.delay + 2 * self.integration * LINE_CYCLE)
        return Workload(self.kind, curves * seconds, curves, curves * points)

    def require_bench(self, session: BenchSession, specimen: Specimen) -> None:
        for part in self.parts:
            meter = session.instruments.get(
                meter_port(session.bench, part).instrument, CapacitanceMeter
            )
            if self.sweep == "instrument":
                with blaming_key("vg"):
                    levels = self._own_levels(session.instruments, specimen)
                    meter.require_bias_sweep(levels, hold=self.hold, delay=self.delay)
            for hertz in self.frequency:
                with blaming_key("integration"):
                    meter.require_signal(self._signal(hertz))
            # Nobody can have compensated simulators that begin with the run, as a dry run's do.
            is_required = self.compensation == "required" and not session.access.in_process
            if is_required and not (meter.own_corrections() or recall(session.bench, part)):
                raise BadKey(("compensation",), f"there is none for '{part}'; {_advice(part)}")
        super().require_bench(session, specimen)

    def perform(self, context: StepContext) -> list[Sweep]:
        sweeps: list[Sweep] = []
        for part in self.parts:
            compensation = self._compensation(context, part)
            for vb, hertz in itertools.product(self.vb, self.frequency):
                arguments = self.arguments() | {"parts": part, "vb": vb, "frequency": hertz}
                take = partial(self._take, context, part, vb, hertz, compensation)
                retake = partial(retaking, context, "the curve", take)
                sweeps += context.step(self.kind, arguments, retake).sweeps
        return sweeps

    def _compensation(self, context: StepContext, part: Part) -> Compensation | None:
        if self.compensation != "fresh":
            return None if self.compensation == "none" else recall(context.instruments.bench, part)

        def take() -> object:
            return dataclasses.asdict(context.compensate(part, self.frequency))

        stored = context.step("compensate", {"setup": part}, take).value
        return stored and Compensation(**stored)

    def _take(
        self,
        context: StepContext,
        part: Part,
        vb: float,
        hertz: float,
        compensation: Compensation | None,
    ) -> None:
        context.use(part)
        vb = self.applied_biases(context, vb=vb)["vb"]
        prove_compliances(context, {"vb": [vb]}, own_sweep=False)
        meter, _ = context.instrument_on("gate", CapacitanceMeter)
        signal = meter.set_signal(self._signal(hertz))
        settings = {**self.timing(), "amplitude": signal.volts, "integration": signal.plc}
        path, at = self.path(self.vg), {"f": signal.hertz, "vb": vb}
        with context.recording(
            "cv", ("t", "vg", part, "g"), at, settings, planned=len(path)
        ) as recording:
            correction = self._correction(context, recording, meter, part, compensation)
            source = self._by_instrument if self.sweep == "instrument" else self._by_host
            farads = []
            for vg, raw in source(context, meter, signal, vb, recording):
                reading = correction.apply(raw)
                recording.add(context.now(), vg, reading.farads, reading.siemens, flag=reading.flag)
                farads.append(reading.farads)
            _judge(context, recording, part, np.array(path), np.array(farads))

    def _by_host(
        self,
        context: StepContext,
        meter: CapacitanceMeter,
        signal: AcSignal,
        vb: float,
        recording: Recording,
    ) -> Iterator[tuple[float, Admittance]]:
        def measure(vg: float, is_from_zero: bool) -> Admittance:
            meter.set_signal(signal)  # it is forgotten when the link is opened again
            context.outputs.set(vb=vb, vg=vg)
            context.wait(self.delay + self.hold * is_from_zero)
            return meter.measure_admittance(context.wait)

        levels = self.applied(context.instruments, context.specimen, "vg", self.vg)
        return PointWatch(context, recording, measure).points(self.path(levels))

    def _by_instrument(
        self,
        context: StepContext,
        meter: CapacitanceMeter,
        signal: AcSignal,
        vb: float,
        recording: Recording,
    ) -> Iterator[tuple[float, Admittance]]:
        levels = self._own_levels(context.instruments, context.specimen)
        context.outputs.set(vb=vb)
        with context.outputs.handed_over("gate"):
            for leg in (levels, levels[::-1])[: 1 + self.double]:
                yield from meter.run_bias_sweep(leg, context.wait, hold=self.hold, delay=self.delay)
        require_outputs(context, recording)

    def _own_levels(self, instruments: Instruments, specimen: Specimen) -> list[float]:
        """For the meter's own sweep: even steps between two levels that it has."""
        first, last = self.applied(instruments, specimen, "vg", (self.vg[0], self.vg[-1]))
        return [round(volts, 12) for volts in np.linspace(first, last, len(self.vg)).tolist()]

    def _correction(
        self,
        context: StepContext,
        recording: Recording,
        meter: CapacitanceMeter,
        part: Part,
        compensation: Compensation | None,
    ) -> Correction:
        """What to take off each reading. The sweep records it, and any doubt about it."""
        heading = recording.heading
        hertz = heading.at["f"]
        if own := meter.own_corrections():
            heading.settings["compensation"] = f"the meter's own: {', '.join(own)}"
            return Correction(hertz)
        if compensation is None or not compensation.covers(hertz):
            heading.settings["compensation"] = None
            if self.compensation != "none":
                context.warn(
                    recording,
                    Code.COMPENSATION(
                        f"open and short compensation is missing for '{part}' at "
                        f"{format_quantity(hertz, 'Hz')}, so the cables' capacitance is included; "
                    )
                    + _advice(part),
                )
            return Correction(hertz)
        if why := compensation.staleness(heading.at.get("T")):
            context.warn(
                recording, Code.COMPENSATION(f"the compensation for '{part}' is stale: {why}")
            )
        correction = compensation.at(hertz)
        heading.settings["compensation"] = {
            "date": compensation.date,
            **dataclasses.asdict(correction),
        }
        return correction

    def _signal(self, hertz: float) -> AcSignal:
        return AcSignal(hertz, self.amplitude, self.integration)


def _advice(part: str) -> str:
    return f"run `fetrig compensate --setup {part}`"


def _judge(
    context: StepContext, recording: Recording, part: Part, vg: np.ndarray, farads: np.ndarray
) -> None:
    """A Cgc that is flat, or that falls as the channel forms, is not the device's."""
    vg, farads = vg[np.isfinite(farads)], farads[np.isfinite(farads)]
    if part != "cgc" or len(farads) < 8:
        return
    device = context.specimen.device
    scatter = np.median(np.abs(np.diff(farads, 2))) / 1.65  # of one point, if the curve is smooth
    order, quarter = np.argsort(vg), len(vg) // 4
    rise = farads[order[-quarter:]].mean() - farads[order[:quarter]].mean()
    oxide = (device.cox or 0) * (device.total_width or 0) * (device.L or 0)
    if np.ptp(farads) < max(8 * scatter, 0.01 * oxide):
        doubt = "Cgc does not change with Vg"
        # It is rightly flat and small in the off state, so the sweep must be known to leave that.
        on = context.notes(Conductions).get(recording.heading.at["vb"])
        turns_on = on is not None and on.is_a_channel and vg.min() <= on.vg <= vg.max()
        is_certain = turns_on and oxide > 40 * scatter and farads.max() < 0.5 * oxide
    elif rise * {"n": 1, "p": -1, None: 0}[device.polarity] < -0.5 * np.ptp(farads):
        doubt = "Cgc falls as the channel turns on, as Cgb would"
        is_certain = np.ptp(farads) > 0.2 * oxide > 0
    else:
        return
    advice = "check the probes, the polarity, and the cabling against [setups.cgc]"
    doubt = Code.CONTACT(f"{doubt}; {advice}")
    if is_certain:
        recording.heading.warnings.append(doubt)
        raise lost_contact(f"{context.specimen.label}: {doubt}")
    context.warn(recording, doubt)
