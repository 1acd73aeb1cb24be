"""What measurements with a capacitance meter share: the signal, the curves, the compensation."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from fetrig.bench.compensation import Compensation, Correction, meter_port, recall
from fetrig.bench.instruments import Instruments
from fetrig.bench.session import BenchSession
from fetrig.data.messages import Code
from fetrig.data.sweep import FloatArray, Sweep
from fetrig.data.units import counted, format_quantity
from fetrig.drivers.roles import (
    AcSignal,
    Admittance,
    CapacitanceMeter,
    ConfirmingSource,
    QuantizedSource,
)
from fetrig.engine.context import StepContext
from fetrig.engine.journal import Recording
from fetrig.engine.progress import Workload
from fetrig.sequences.measure import SweptMeasure, blaming_key
from fetrig.sequences.measurements.iv import LINE_CYCLE, LineCycles
from fetrig.sequences.measurements.output_watch import PointWatch, require_outputs, retaking
from fetrig.sequences.measurements.switch_on import prove_compliances
from fetrig.settings.fields import BadKey, Hertz, PositiveVolts, Unit, Voltages
from fetrig.settings.limits import BadLimit
from fetrig.settings.specimen import Specimen

_SYNONYMS = {True: "kept", "auto": "kept", "open-short": "kept", False: "none", "off": "none"}
_SAME = 1e-3  # the share by which a frequency or an amplitude may be rounded without a word
_FEWEST_TO_JUDGE = 8


def _one_word(value: object) -> object:
    return _SYNONYMS.get(value, value) if isinstance(value, bool | str) else value


class _Point(NamedTuple):
    """A reading, with the bias and the frequency that the meter applied."""

    vg: float
    hertz: float
    reading: Admittance


class BridgeMeasure(SweptMeasure):
    """C and G from the gate. Each of its `setups` also names the capacitance's column."""

    vg: Voltages = Field(description="Gate voltages")
    frequency: Annotated[tuple[Hertz, ...], Unit("Hz", many=True)] = Field(
        (100e3,), description="Test frequencies"
    )
    amplitude: PositiveVolts = Field(0.05, description="The test signal, rms")
    integration: LineCycles = Field(1.0, description="The time of one reading")
    compensation: Annotated[
        Literal["kept", "required", "fresh", "none"], BeforeValidator(_one_word)
    ] = Field(
        "kept",
        description="kept: from `fetrig compensate`, with a warning if missing; required: or do "
        "not start; fresh: take an open at each temperature; none",
    )

    @property
    def sweeps_frequency(self) -> bool:
        """Whether a curve is along `frequency` at one `vg`, and not the other way round."""
        return False

    @model_validator(mode="after")
    def _is_a_sweep(self) -> Self:
        if self.sweeps_frequency:
            if len(self.frequency) < 2:
                raise BadKey(("frequency",), "the curve is along it: give a range or a list")
            if self.sweep == "instrument":
                raise BadKey(("sweep",), 'along the frequency, only "host" keeps the bias ramped')
        elif len(self.vg) < 2:
            raise BadKey(("vg",), "a C-V curve sweeps it: give a range or a list")
        elif self.sweep == "instrument" and np.ptp(np.diff(self.vg)) > 1e-9:
            raise BadKey(("sweep",), "a meter's own sweep needs evenly spaced gate voltages")
        return self

    def biases(self) -> Mapping[str, Sequence[float]]:
        return {"vg": self.vg, "vb": self.vb}

    def workload(self) -> Workload:
        swept, stepped = (self.vg, self.frequency)[:: -1 if self.sweeps_frequency else 1]
        curves = len(self.setups()) * len(stepped) * len(self.vb)
        points = len(swept) * (1 + self.double)
        seconds = self.hold + points * (self.delay + 2 * self.integration * LINE_CYCLE)
        return Workload(self.kind, curves * seconds, curves, curves * points)

    def require_bench(self, session: BenchSession, specimen: Specimen) -> None:
        for setup in self.setups():
            port = meter_port(session.bench, setup)
            meter = session.instruments.get(port.instrument, CapacitanceMeter)
            if self.sweep == "instrument":
                with blaming_key("vg"):
                    levels = self._own_levels(session.instruments, specimen)
                    meter.require_bias_sweep(levels, hold=self.hold, delay=self.delay)
            for hertz in self.frequency:
                with blaming_key("integration"):
                    meter.require_signal(self._signal(hertz))
            if isinstance(meter, QuantizedSource):
                volts = max(self.vg, key=abs)
                if (step := meter.resolution(port.channel, volts)) > specimen.limits.max_step:
                    cause = f"at {volts:g} V, {port} moves by {format_quantity(step, 'V')} at least"
                    raise BadLimit(("limits", "max_step"), cause)
            # Nobody can have compensated simulators that begin with the run, as a dry run's do.
            is_required = self.compensation == "required" and not session.access.in_process
            if is_required and not (meter.own_corrections() or recall(session.bench, setup)):
                raise BadKey(("compensation",), f"there is none for '{setup}'; {_advice(setup)}")
        super().require_bench(session, specimen)

    def curves(self, context: StepContext, setup: str, **arguments: object) -> list[Sweep]:
        """Take those of one cabling. `arguments` tell its steps from another's."""
        compensation = self._compensation(context, setup)
        stepped = "vg" if self.sweeps_frequency else "frequency"
        sweeps: list[Sweep] = []
        for vb, held in itertools.product(self.vb, getattr(self, stepped)):
            own = self.arguments() | arguments | {"vb": vb, stepped: held}
            take = partial(self._take, context, setup, vb, held, compensation)
            retake = partial(retaking, context, "the curve", take)
            sweeps += context.step(self.kind, own, retake).sweeps
        return sweeps

    def judge(
        self, context: StepContext, recording: Recording, swept: FloatArray, farads: FloatArray
    ) -> None:
        """Warn of a curve that cannot be the device's, or raise the fault that it shows."""

    def _compensation(self, context: StepContext, setup: str) -> Compensation | None:
        if self.compensation != "fresh":
            return None if self.compensation == "none" else recall(context.instruments.bench, setup)

        def take() -> object:
            return dataclasses.asdict(context.compensate(setup, self.frequency))

        stored = context.step("compensate", {"setup": setup}, take).value
        return stored and Compensation(**stored)

    def _take(
        self,
        context: StepContext,
        setup: str,
        vb: float,
        held: float,
        compensation: Compensation | None,
    ) -> None:
        """One curve: at the frequency `held`, or along the frequency at that gate voltage."""
        context.use(setup)
        vb = self.applied_biases(context, vb=vb)["vb"]
        prove_compliances(context, {"vb": [vb]}, own_sweep=False)
        meter, _ = context.instrument_on("gate", CapacitanceMeter)
        instruments, specimen = context.instruments, context.specimen
        if self.sweeps_frequency:
            swept, ends = "f", [min(self.frequency), max(self.frequency)]
            vg = self.applied_biases(context, vg=held)["vg"]
            asked, at = [(vg, hertz) for hertz in self.path(self.frequency)], {"vg": vg}
        else:
            swept, ends = "vg", [held]
            levels = self.path(self.applied(instruments, specimen, "vg", self.vg))
            asked, at = [(vg, held) for vg in levels], {}
        signals = [meter.set_signal(self._signal(hertz)) for hertz in ends]
        signal = signals[0]
        with context.recording(
            "cv",
            ("t", swept, setup, "g"),
            (at or {"f": signal.hertz}) | {"vb": vb},
            {**self.timing(), "amplitude": signal.volts, "integration": signal.plc},
            planned=len(asked),
            swept="f" if self.sweeps_frequency else None,
        ) as recording:
            span = [each.hertz for each in signals]
            compensation = self._usable(context, recording, meter, setup, compensation, span)
            if self.sweep == "instrument":
                source = self._by_instrument(context, meter, signal, vb, recording)
            else:
                source = self._by_host(context, meter, asked, vb, recording)
            points = []
            for vg, hertz, raw in source:
                reading = (compensation.at(hertz) if compensation else Correction(hertz)).apply(raw)
                if self.sweeps_frequency:
                    recording.heading.at["vg"] = vg
                level = hertz if self.sweeps_frequency else vg
                recording.add(
                    context.now(), level, reading.farads, reading.siemens, flag=reading.flag
                )
                points.append(_Point(vg, hertz, reading))
            self._tell_of_rounding(context, asked, points, signal)
            self._conclude(context, recording, points)

    def _by_host(
        self,
        context: StepContext,
        meter: CapacitanceMeter,
        asked: Sequence[tuple[float, float]],
        vb: float,
        recording: Recording,
    ) -> Iterator[_Point]:
        """`asked` has the gate voltage and the frequency of each point."""
        confirming = meter if isinstance(meter, ConfirmingSource) else None

        def measure(level: float, is_from_zero: bool) -> _Point:
            vg, hertz = (asked[0][0], level) if self.sweeps_frequency else (level, asked[0][1])
            # Each time, since it is forgotten when the link is opened again.
            signal = meter.set_signal(self._signal(hertz))
            context.outputs.set(vb=vb, vg=vg)
            context.wait(self.delay + self.hold * is_from_zero)
            reading = meter.measure_admittance(context.wait)
            return _Point(
                confirming.confirmed_level("high") if confirming else vg, signal.hertz, reading
            )

        watch = PointWatch(context, recording, measure, unit="Hz" if self.sweeps_frequency else "V")
        path = [hertz if self.sweeps_frequency else vg for vg, hertz in asked]
        return (point for _, point in watch.points(path))

    def _by_instrument(
        self,
        context: StepContext,
        meter: CapacitanceMeter,
        signal: AcSignal,
        vb: float,
        recording: Recording,
    ) -> Iterator[_Point]:
        levels = self._own_levels(context.instruments, context.specimen)
        context.outputs.set(vb=vb)
        with context.outputs.handed_over("gate"):
            for leg in (levels, levels[::-1])[: 1 + self.double]:
                sweep = meter.run_bias_sweep(leg, context.wait, hold=self.hold, delay=self.delay)
                for vg, reading in sweep:
                    yield _Point(vg, signal.hertz, reading)
        require_outputs(context, recording)

    def _own_levels(self, instruments: Instruments, specimen: Specimen) -> list[float]:
        """For the meter's own sweep: even steps between two levels that it has."""
        first, last = self.applied(instruments, specimen, "vg", (self.vg[0], self.vg[-1]))
        return [round(volts, 12) for volts in np.linspace(first, last, len(self.vg)).tolist()]

    def _usable(
        self,
        context: StepContext,
        recording: Recording,
        meter: CapacitanceMeter,
        setup: str,
        compensation: Compensation | None,
        span: Sequence[float],
    ) -> Compensation | None:
        """What to take off the readings. The sweep records it, and any doubt about it.

        It holds for the whole `span` of frequencies or is not used, so that no curve gets a step.
        """
        heading = recording.heading
        if own := meter.own_corrections():
            heading.settings["compensation"] = f"the meter's own: {', '.join(own)}"
            return None
        missing = [hertz for hertz in span if not (compensation and compensation.covers(hertz))]
        if compensation is None or missing:
            heading.settings["compensation"] = None
            if self.compensation != "none":
                where = " and ".join(format_quantity(hertz, "Hz") for hertz in missing)
                context.warn(
                    recording,
                    Code.COMPENSATION(
                        f"open and short compensation is missing for '{setup}' at {where}, so the "
                        f"cables' capacitance is included; {_advice(setup)}"
                    ),
                )
            return None
        if why := compensation.staleness(heading.at.get("T")):
            context.warn(
                recording, Code.COMPENSATION(f"the compensation for '{setup}' is stale: {why}")
            )
        used = compensation if self.sweeps_frequency else compensation.at(span[0])
        heading.settings["compensation"] = {"date": compensation.date, **dataclasses.asdict(used)}
        return compensation

    def _tell_of_rounding(
        self,
        context: StepContext,
        asked: Sequence[tuple[float, float]],
        points: Sequence[_Point],
        signal: AcSignal,
    ) -> None:
        """Log where the meter used other values than those asked for."""
        levels = self.path(self.vg) if not self.sweeps_frequency else [vg for vg, _ in asked]
        pairs = {
            "Hz": [(hertz, p.hertz) for (_, hertz), p in zip(asked, points, strict=False)],
            "V": [(vg, p.vg) for vg, p in zip(levels, points, strict=False)],
            "V rms": [(self.amplitude, signal.volts)],
        }
        for unit, values in pairs.items():
            same = {"abs_tol": 0.51e-3} if unit == "V" else {"rel_tol": _SAME}
            if moved := {pair for pair in values if not math.isclose(*pair, **same)}:
                wanted, used = max(moved, key=lambda p: abs(p[1] - p[0]) / max(map(abs, p)))
                others = f", and rounded {counted(len(moved) - 1, 'other value')}"
                context.log(
                    "warning",
                    f"{context.specimen.label}: the meter used {used:.7g} {unit} in place of "
                    f"{wanted:.7g} {unit}{others * (len(moved) > 1)}; what it used is stored",
                )

    def _conclude(
        self, context: StepContext, recording: Recording, points: Sequence[_Point]
    ) -> None:
        good = [point for point in points if math.isfinite(point.reading.farads)]
        if len(good) < len(points):
            text = (
                f"the meter gave no value at {len(points) - len(good)} of {len(points)} points; "
                "a gate that leaks overloads it"
            )
            context.warn(recording, Code.INSTRUMENT_LIMIT(text))
        if len(good) >= _FEWEST_TO_JUDGE:
            swept = [point.hertz if self.sweeps_frequency else point.vg for point in good]
            farads = [point.reading.farads for point in good]
            self.judge(context, recording, np.array(swept), np.array(farads))

    def _signal(self, hertz: float) -> AcSignal:
        return AcSignal(hertz, self.amplitude, self.integration)


def scatter_of(farads: FloatArray) -> float:
    """The noise of one point, if the curve is smooth."""
    return float(np.median(np.abs(np.diff(farads, 2)))) / 1.65


def _advice(setup: str) -> str:
    return f"run `fetrig compensate --setup {setup}`"
