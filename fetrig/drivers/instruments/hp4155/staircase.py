"""A sweep plan in the analyzer's terms: start, step and count, on its voltage grid."""

import math
from typing import NamedTuple

from fetrig.data.errors import InputError
from fetrig.data.units import format_quantity
from fetrig.drivers.instruments.hp4155.smus import Smus, resolution
from fetrig.drivers.roles import OutOfRange, Setting, SweepPlan

_MOST_POINTS = 1001
_SAME = 1e-7  # volts


class Staircase(NamedTuple):
    start: float
    step: float
    points: int
    """In one leg."""
    double: bool

    @property
    def stop(self) -> float:
        return self.start + self.step * (self.points - 1)


def staircase_for(plan: SweepPlan, smus: Smus) -> Staircase:
    """Raises `InputError` for a plan that the analyzer cannot run by itself."""

    def refusal(cause: str, setting: Setting | None = "values") -> InputError:
        message = (
            f"{smus.name} cannot run this sweep by itself: {cause}. "
            'Leave out `sweep = "instrument"`'
        )
        return InputError(message) if setting is None else OutOfRange(setting, message)

    values = list(plan.values)
    for volts in values:
        smus.require(plan.swept, volts, plan.compliance)
    for channel, level in plan.constants.items():
        smus.require(channel, level.volts, level.compliance)
    if cause := _unfit_settings(plan, smus):
        raise refusal(cause, None)
    if not 0 <= plan.hold <= 655.35:
        raise refusal(f"the hold time is at most 655.35 s, not {plan.hold:g} s", "hold")
    if not 0 <= plan.delay <= 65.535:
        raise refusal(f"the delay is at most 65.535 s, not {plan.delay:g} s", "delay")
    mirrored = all(abs(a - b) < _SAME for a, b in zip(values, reversed(values), strict=True))
    leg = values[: (len(values) + 1) // 2] if mirrored else values
    if not 2 <= len(leg) <= _MOST_POINTS:
        raise refusal(f"it takes 2 to {_MOST_POINTS} points each way, not {len(leg)}")
    step = (leg[-1] - leg[0]) / (len(leg) - 1)
    if any(abs(leg[0] + index * step - volts) > _SAME for index, volts in enumerate(leg)):
        raise refusal("the levels are not evenly spaced, one way or there and back")
    grid = resolution(max(abs(leg[0]), abs(leg[-1])))
    # Rounded towards zero, so that no level is further from 0 V than the plan's ends.
    start, stop = _truncated(leg[0], grid), _truncated(leg[-1], grid)
    on_grid = _truncated((stop - start) / (len(leg) - 1), grid)
    if abs(step - on_grid) * (len(leg) - 1) >= abs(step) / 2:
        raise refusal(
            f"its steps are multiples of {format_quantity(grid, 'V')} on this range, "
            f"and cannot go from {leg[0]:g} V to {leg[-1]:g} V by {format_quantity(step, 'V')}"
        )
    return Staircase(start, on_grid, len(leg), mirrored)


def _truncated(volts: float, grid: float) -> float:
    return math.copysign(math.floor(abs(volts) / grid + 1e-6) * grid, volts)


def _unfit_settings(plan: SweepPlan, smus: Smus) -> str | None:
    if plan.swept in plan.constants:
        return f"{plan.swept} is both swept and held"
    if not plan.measured or not set(plan.measured) <= {plan.swept, *plan.constants}:
        return "it must measure at least one channel, and only channels that it drives"
    if len({smus.nearest(wanted).plc for wanted in plan.measured.values()}) > 1:
        return "it has one integration time for all channels"
    return None
