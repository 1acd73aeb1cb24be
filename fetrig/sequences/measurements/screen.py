"""The `[screen]` table: a short test of whether a device is worth the night."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from fetrig.data.units import format_quantity
from fetrig.engine.context import StepContext
from fetrig.engine.faults import Fault, lost_contact
from fetrig.sequences.measure import Measure
from fetrig.sequences.measurements.iv import CurrentSweep
from fetrig.settings.fields import BadKey, PositiveAmps, SettingsTable, Unit, Voltages, Volts
from fetrig.settings.specimen import Specimen

_POINTS = 17
_VD = 0.05
_OFF_FLOOR = 1e-12  # a smaller off current is the instrument's noise, not the device's merit


class Screen(SettingsTable):
    min_on_off: Annotated[float, Field(ge=1), Unit("")] = Field(
        100.0, description="The least ratio of on to off current"
    )
    max_ig: PositiveAmps | None = Field(None, description="The largest gate current")
    vg: Voltages | None = Field(None, description="By default, across 0 V and the recipe's")
    vd: Volts | None = Field(None, description="By default 50 mV, with the device's sign")

    def test(self, specimen: Specimen, gate_voltages: Sequence[float]) -> Measure:
        """The test for one device, on which a recipe applies these `gate_voltages`."""
        # With 0 V, since an output family or a noise bias alone never turns the device off.
        ends = (0.0, *gate_voltages)
        if self.vg is None and not any(ends):
            raise BadKey(("vg",), "missing, and no measurement biases the gate")
        if self.vg is not None and len(self.vg) < 2:
            raise BadKey(("vg",), "the screen sweeps it: give a range or a list")
        sign = -1.0 if specimen.is_mirrored else 1.0
        vg = [0.0 + sign * volts for volts in self.vg or ()] or np.linspace(
            min(ends), max(ends), _POINTS
        ).round(6).clip(min(ends), max(ends))
        low, high = specimen.limits.vd
        is_p = specimen.polarity == "p" or (specimen.polarity is None and -low > high)
        vd = sign * (self.vd or 0.0) or (max(-_VD, low) if is_p else min(_VD, high))
        return _ScreenTest(vg=tuple(vg), vd=(vd,), criteria=self)


class _ScreenTest(CurrentSweep):
    swept = "vg"
    stepped = "vd"
    kind: Literal["screen"] = "screen"
    criteria: Screen = Field(exclude=True)

    def take(self, context: StepContext, fixed: dict[str, float]) -> None:
        try:
            super().take(context, fixed)
        except Fault as fault:
            if fault.kind != "compliance" or context.on_fault.compliance is not None:
                raise
            # A shorted gate is one more way to be dead on arrival.
            raise Fault("contact", str(fault), "device") from None

    def judge(self, context: StepContext, ids: Sequence[float], ig: Sequence[float]) -> None:
        if context.has_stand_in:
            return
        amps, leak = np.abs(np.nan_to_num(ids)), float(np.abs(np.nan_to_num(ig)).max())
        ratio = amps.max() / max(amps.min(), _OFF_FLOOR)
        failed = f"{context.specimen.label} failed the screen"
        if ratio < self.criteria.min_on_off:
            raise lost_contact(
                f"{failed}: its on/off ratio is {ratio:.3g}, under min_on_off = "
                f"{self.criteria.min_on_off:g} (on current {format_quantity(amps.max(), 'A', 2)}). "
                "Check the probes and the cabling"
            )
        if self.criteria.max_ig is not None and leak > self.criteria.max_ig:
            raise lost_contact(
                f"{failed}: its gate current is {format_quantity(leak, 'A', 2)}, over max_ig = "
                f"{format_quantity(self.criteria.max_ig, 'A')}"
            )
        context.log("info", f"{context.specimen.label} passed the screen: on/off {ratio:.2g}")
