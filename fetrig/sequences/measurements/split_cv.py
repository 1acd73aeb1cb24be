"""`split_cv`: the gate's capacitance to the channel, and to the body, against Vg."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from fetrig.data.messages import Code
from fetrig.data.sweep import FloatArray, Sweep
from fetrig.engine.context import StepContext
from fetrig.engine.faults import lost_contact
from fetrig.engine.journal import Recording
from fetrig.sequences.measure import Measure
from fetrig.sequences.measurements.bridge import BridgeMeasure, scatter_of
from fetrig.sequences.measurements.contact import SIGNS, Conductions

Part = Literal["cgc", "cgb"]


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


class SplitCV(BridgeMeasure):
    """Cgc and Cgb against Vg, at each frequency and Vb."""

    kind: Literal["split_cv"] = "split_cv"
    parts: Annotated[tuple[Part, ...], Field(min_length=1), BeforeValidator(_listed)] = Field(
        ("cgc",), description="Each has the cabling of its name"
    )

    def polarized_biases(self) -> Mapping[str, Sequence[float]]:
        return self.biases() if "cgc" in self.parts else {}  # Cgb is of the off state

    def setups(self) -> Sequence[str]:
        return self.parts

    def by_setup(self) -> Sequence[Measure]:
        return [self.replace(parts=(part,)) for part in self.parts]

    def perform(self, context: StepContext) -> list[Sweep]:
        return [sweep for part in self.parts for sweep in self.curves(context, part, parts=part)]

    def judge(
        self, context: StepContext, recording: Recording, swept: FloatArray, farads: FloatArray
    ) -> None:
        if "cgc" in recording.heading.columns:
            _judge_cgc(context, recording, swept, farads)


def _judge_cgc(
    context: StepContext, recording: Recording, vg: FloatArray, farads: FloatArray
) -> None:
    """A Cgc that is flat, or that falls as the channel forms, is not the device's."""
    device, scatter = context.specimen.device, scatter_of(farads)
    order, quarter = np.argsort(vg), len(vg) // 4
    rise = farads[order[-quarter:]].mean() - farads[order[:quarter]].mean()
    oxide = (device.cox or 0) * (device.total_width or 0) * (device.L or 0)
    if np.ptp(farads) < max(8 * scatter, 0.01 * oxide):
        doubt = "Cgc does not change with Vg"
        # It is rightly flat and small in the off state, so the sweep must be known to leave that.
        on = context.notes(Conductions).get(recording.heading.at["vb"])
        turns_on = on is not None and on.is_a_channel and vg.min() <= on.vg <= vg.max()
        is_certain = turns_on and oxide > 40 * scatter and farads.max() < 0.5 * oxide
    elif rise * SIGNS[device.polarity] < -0.5 * np.ptp(farads):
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
