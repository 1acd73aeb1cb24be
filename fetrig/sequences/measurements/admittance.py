"""`admittance`: C and G of a capacitor or of a whole gate, against Vg or frequency."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from fetrig.bench.safety.ledger import Mode
from fetrig.bench.session import BenchSession
from fetrig.data.messages import Code
from fetrig.data.sweep import FloatArray, Sweep
from fetrig.data.terminals import Terminal
from fetrig.data.units import format_quantity
from fetrig.engine.context import StepContext
from fetrig.engine.journal import Recording
from fetrig.sequences.measurements.bridge import BridgeMeasure, scatter_of
from fetrig.settings.fields import BadKey
from fetrig.settings.specimen import Specimen

_SETUP = "cgg"
_CABLES_ALONE = 1e-12  # farads, which probes in the air stay under


class AdmittanceSweep(BridgeMeasure):
    """C and G of a capacitor or a whole gate, against Vg or frequency."""

    kind: Literal["admittance"] = "admittance"
    along: Literal["vg", "frequency"] = Field(
        "vg", description="What each curve sweeps; there is a curve for each value of the other"
    )

    @property
    def sweeps_frequency(self) -> bool:
        return self.along == "frequency"

    def polarized_biases(self) -> Mapping[str, Sequence[float]]:
        return {}  # accumulation is as much of interest as inversion

    def setups(self) -> Sequence[str]:
        return [_SETUP]

    def modes(self, specimen: Specimen) -> Mapping[Terminal, Mode]:
        absent = ("drain", "source") if specimen.kind == "capacitor" else ()
        return {t: mode for t, mode in super().modes(specimen).items() if t not in absent}

    def require_bench(self, session: BenchSession, specimen: Specimen) -> None:
        if _SETUP not in session.bench.setups:
            raise BadKey(
                (),
                f"{session.bench.document.path} needs [setups.{_SETUP}], with the gate on the "
                'bridge\'s "high" and the other terminals on its "low"',
            )
        super().require_bench(session, specimen)

    def perform(self, context: StepContext) -> list[Sweep]:
        return self.curves(context, _SETUP)

    def judge(
        self, context: StepContext, recording: Recording, swept: FloatArray, farads: FloatArray
    ) -> None:
        """A capacitance that is tiny, and that no bias changes, is the cables' alone."""
        device, typical = context.specimen.device, float(np.median(farads))
        area = device.gate_area or 0
        if self.sweeps_frequency:  # only its size can tell, and depletion makes that small
            is_open = abs(typical) < min(_CABLES_ALONE, 0.02 * (device.cox or 0) * area)
        else:
            is_flat = float(np.ptp(farads)) < 8 * scatter_of(farads)
            is_open = is_flat and abs(typical) < _CABLES_ALONE
        if is_open:
            doubt = (
                f"the capacitance stays at {format_quantity(typical, 'F', 2)}, as with the probes "
                f"up; check the probes, and the cabling against [setups.{_SETUP}]"
            )
            context.warn(recording, Code.CONTACT(doubt))
