"""Finding each bias, its current and its gd with the SMUs, before a noise measurement."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from fetrig.data.sweep import Flag
from fetrig.data.units import format_quantity
from fetrig.drivers.roles import Reading, SourceMeasure
from fetrig.engine.context import StepContext
from fetrig.engine.faults import gate_fault, lost_contact
from fetrig.sequences.measurements.contact import SIGNS
from fetrig.sequences.measurements.output_watch import require_outputs, retaking

_STRIDE = 0.1
_OFF_RATIO = 1e-3
_OFF_AMPS = 1e-11


@dataclass(frozen=True)
class BiasPoint:
    """A bias, and what the SMUs measured there, at the temperature of that moment."""

    vg: float
    vd: float
    vb: float
    amps: float
    gd: float
    kelvin: float | None = None

    @property
    def biases(self) -> dict[str, float]:
        return {"vg": self.vg, "vd": self.vd, "vb": self.vb}


class Surveyor:
    """Spot readings at one Vd and Vb, on the `iv` cabling.

    `applied` gives the level that the source of a bias has in place of one that is asked for.
    """

    def __init__(
        self, context: StepContext, vd: float, vb: float, applied: Callable[[str, float], float]
    ) -> None:
        self._context = context
        self._applied = applied
        self._vd, self._vb = applied("vd", vd), applied("vb", vb)
        self._limits = context.specimen.limits
        self._on = turning_on(context, vd)
        self._seen: dict[float, float] = {}

    def points(self, vg: Sequence[float], ids: Sequence[float]) -> list[BiasPoint]:
        """At each of `vg` and of the currents `ids`. One out of reach is logged and left out."""
        levels = [*vg, *(self._gate_for(abs(amps)) for amps in ids)]
        points = [point for vg in levels if vg is not None and (point := self._point(vg))]
        if not points:
            raise lost_contact(
                f"{self._context.specimen.label} reaches none of the biases asked for at Vd = "
                f"{self._vd:g} V within its limits; check the probes, the cabling and the recipe"
            )
        return points

    def off_point(self, points: Sequence[BiasPoint]) -> tuple[float, float]:
        """The nearest Vg at which the channel adds no noise to speak of, and the current there."""
        weakest = min(points, key=lambda point: abs(point.amps))
        best = weakest.vg, abs(weakest.amps)
        for asked in self._walk(weakest.vg, -self._on):
            vg = self._applied("vg", asked)
            amps = self._size(vg)
            best = (vg, amps) if amps < 0.99 * best[1] else best
            if amps < max(_OFF_RATIO * abs(weakest.amps), _OFF_AMPS) or amps > 2 * best[1]:
                break
        return best

    def _point(self, vg: float) -> BiasPoint | None:
        vg = self._applied("vg", vg)
        reading = self._read(vg, self._vd)
        if reading.flag or not math.isfinite(reading.value):
            limited = reading.flag & (Flag.COMPLIANCE | Flag.OTHER_COMPLIANCE)
            cause = "a current reaches its limit" if limited else "the SMU gives no valid current"
            self._leave_out(f"Vg = {vg:g} V", cause)
            return None
        low, high = self._limits.vd
        below, above = (
            self._applied("vd", min(max(round(self._vd * k, 6), low), high)) for k in (0.9, 1.1)
        )
        slope = (self._read(vg, above).value - self._read(vg, below).value) / (above - below)
        gd, kelvin = slope if slope > 0 else 0.0, self._context.read_kelvin()
        return BiasPoint(vg, self._vd, self._vb, reading.value, gd, kelvin)

    def _gate_for(self, amps: float) -> float | None:
        from scipy.optimize import brentq

        def excess(vg: float) -> float:
            return math.log(self._size(vg) / amps)

        too_weak, last = excess(0.0) < 0, 0.0
        for vg in self._walk(0.0, self._on if too_weak else -self._on):
            if (excess(vg) < 0) != too_weak:
                return round(float(brentq(excess, last, vg, xtol=5e-5, disp=False)), 4)
            last = vg
        self._leave_out(
            f"Id = {format_quantity(amps, 'A', 3)}",
            f"the current is {format_quantity(self._size(last), 'A', 3)} at the end of "
            f"device.limits.vg, {last:g} V",
        )
        return None

    def _walk(self, start: float, direction: float) -> Iterator[float]:
        """From `start` to the gate's limit, so that it is stressed no further than need be."""
        end = self._limits.vg[direction > 0]
        steps = math.ceil(abs(end - start) / _STRIDE - 1e-9)
        for step in range(1, steps + 1):
            yield end if step == steps else round(start + direction * step * _STRIDE, 6)

    def _size(self, vg: float) -> float:
        if vg not in self._seen:
            amps = abs(self._read(vg, self._vd).value)
            self._seen[vg] = max(amps, 1e-15) if math.isfinite(amps) else self._limits.id
        return self._seen[vg]

    def _read(self, vg: float, vd: float) -> Reading:
        context = self._context

        def read() -> Reading:
            context.outputs.set(vb=self._vb, vg=self._applied("vg", vg), vd=vd)
            reading = context.read_current("drain")
            require_sound_gate(context, vg, vd)
            require_outputs(context)
            return reading

        return retaking(context, "the reading", read)

    def _leave_out(self, bias: str, cause: str) -> None:
        label = self._context.specimen.label
        self._context.log("warning", f"{label}: {bias} at Vd = {self._vd:g} V is left out: {cause}")


def turning_on(context: StepContext, vd: float) -> float:
    """The sign of a gate step that turns the device on."""
    return SIGNS[context.specimen.polarity] or math.copysign(1.0, vd)


def require_sound_gate(context: StepContext, vg: float, vd: float) -> None:
    """Raise the fault of a gate in compliance, where an SMU is there to tell."""
    port = context.outputs.port("gate")
    smu = port and context.instruments.drivers[port.instrument]
    if isinstance(smu, SourceMeasure) and Flag.COMPLIANCE in context.read_current("gate").flag:
        raise gate_fault(context.specimen, vg, vd)
