"""What kind of channel a transfer sweep shows: a dead one, an ambipolar one, or an ordinary one."""

import numpy as np

from fetrig.analysis.estimate import ExtractionError
from fetrig.analysis.iv import dead
from fetrig.analysis.numerics import branches, quick
from fetrig.analysis.pipeline.context import Context
from fetrig.analysis.pipeline.curves import sign_of
from fetrig.data.messages import Code
from fetrig.data.sweep import Flag, Sweep


def require_alive(sweep: Sweep, context: Context) -> None:
    """Refuse a dead device. A sweep that was cut short, or clipped in part, is not judged."""

    def check() -> None:
        clipped = (sweep.flags & int(Flag.COMPLIANCE)) != 0
        if sweep.complete and len(sweep) and clipped.all():
            raise ExtractionError(dead.IN_COMPLIANCE)
        if sweep.complete and not clipped.any():
            curve = context.curve(sweep)
            dead.require_gate_control(curve.x, curve.measured, vd=curve.bias)
            if "ig" in sweep.columns and dead.is_gate_leak(
                sweep.columns["id"], sweep.columns["ig"]
            ):
                raise ExtractionError(dead.LEAK_ONLY)

    context.once(("alive", sweep), check)


def is_ambipolar(sweep: Sweep, context: Context) -> bool:
    """Whether the current rises on both sides of a minimum, and not by the gate's leak."""

    def check() -> bool:
        curve = context.curve(sweep)
        if not branches.is_ambipolar(curve.x, curve.measured):
            return False
        if "ig" not in sweep.columns:
            return True
        first = np.nanargmin(sign_of(sweep.device) * sweep.columns["vg"])
        return (
            not abs(sweep.columns["ig"][first])
            > quick.extent(curve.measured[: len(curve.x) // 2]) / 2
        )

    return context.once(("ambipolar", sweep), check)


def may_be_silicon(sweep: Sweep, context: Context) -> bool:
    """Whether the range of silicon's mobility is a fair check on this channel's."""
    return sweep.device.kind != "thin-film" and not is_ambipolar(sweep, context)


def branch_doubts(sweep: Sweep, context: Context) -> tuple[str, ...]:
    """The warning on a threshold of an ambipolar channel. One that never turns off is refused."""
    if not is_ambipolar(sweep, context):
        return ()
    ids = context.curve(sweep).measured
    if quick.smallest(ids) > branches.STAYS_ON * quick.largest(ids):
        raise ExtractionError("the channel is ambipolar and has no threshold; see v_dirac")
    return (Code.AMBIGUOUS("the channel is ambipolar: this is the branch of its `polarity`"),)
