"""What a model's four SMUs can do, and how long they take. Nothing here touches the bus."""

import math
from dataclasses import dataclass, replace

from fetrig.data.errors import InputError, suggest
from fetrig.data.units import format_quantity
from fetrig.drivers.instruments.ratings import Ratings, decades
from fetrig.drivers.roles import Integration

CHANNELS = ("SMU1", "SMU2", "SMU3", "SMU4")
_RESOLUTIONS = {2: 1e-4, 20: 1e-3, 40: 2e-3, 100: 5e-3}  # of each voltage range
_CORNERS = ((20, 0.1), (40, 0.05), (100, 0.02))
_RATINGS = {
    model: Ratings(model, (*_RESOLUTIONS,), currents, _CORNERS, least_amps=least, least_volts=0.0)
    for model, currents, least in (
        ("4155", decades(-9, -1), 1e-12),
        ("4156", decades(-11, -1), 1e-13),
    )
}
_SHORT_STEP = 80e-6
_SHORT_STEPS = 24


def number(value: float) -> str:
    """A number for a command. Rounding dust, such as 1e-17 V, is sent as 0."""
    return f"{round(value, 15) + 0.0:.7G}"


def describe_output(smu: int, volts: float, compliance: float) -> str:
    return f"{volts:g} V on SMU{smu} with a compliance of {format_quantity(compliance, 'A')}"


def describe_current(smu: int, amps: float, compliance: float) -> str:
    return f"{format_quantity(amps, 'A')} on SMU{smu} with a compliance of {compliance:g} V"


def resolution(volts: float) -> float:
    """The finest step of the range that holds `volts`."""
    return next(step for top, step in _RESOLUTIONS.items() if abs(volts) <= top)


@dataclass(frozen=True)
class Smus:
    name: str
    model: str
    """Such as "4156C"."""
    line_frequency: float

    @property
    def has_flex(self) -> bool:
        return not self.model.endswith("A")

    @property
    def lowest_range(self) -> float:
        return _RATINGS[self.model[:4]].current_ranges[0]

    def index(self, channel: str) -> int:
        if channel not in CHANNELS:
            raise InputError(
                f"{self.name} has no channel '{channel}'; {suggest(channel, CHANNELS)}"
            )
        return CHANNELS.index(channel) + 1

    def require(self, channel: str, volts: float, compliance: float) -> None:
        self.index(channel)
        _RATINGS[self.model[:4]].require_voltage(f"{self.name}.{channel}", volts, compliance)

    def require_current(self, channel: str, amps: float, compliance: float) -> None:
        self.index(channel)
        _RATINGS[self.model[:4]].require_current(f"{self.name}.{channel}", amps, compliance)

    def nearest(self, wanted: Integration) -> Integration:
        """Among the settings that FLEX and SCPI share, so that both kinds of sweep agree."""
        step = _SHORT_STEP * self.line_frequency
        short = min(max(round(min(self._cycles(wanted), 1) / step), 1), _SHORT_STEPS) * step
        plc = _closest(wanted.plc, round(short, 6), float(max(round(min(wanted.plc, 100)), 1)))
        return Integration(plc, self._range(wanted.range), wanted.fixed)

    def nearest_in_user_mode(self, wanted: Integration) -> Integration:
        """The 4145 set has three times, taken to be at their reset values, and no range command."""
        short = round(640e-6 * self.line_frequency, 6)
        return Integration(_closest(self._cycles(wanted), short, 1.0, 16.0), 1e-9, fixed=False)

    def within_compliance(self, integration: Integration, compliance: float) -> Integration:
        """A range above the compliance's own is refused, and would gain nothing."""
        highest = self._range(compliance)
        return replace(integration, range=highest) if integration.range > highest else integration

    def longest_reading(self, integration: Integration) -> float:
        """Seconds: low ranges stretch the time, and automatic zeroing can double it."""
        stretch = {1e-11: 100, 1e-10: 10, 1e-9: 5}.get(integration.range, 1)
        return 2 * min(integration.plc * stretch, 100) / self.line_frequency

    def _cycles(self, wanted: Integration) -> float:
        if not (wanted.plc > 0 and wanted.range > 0):
            raise InputError(
                f"{self.name}: the integration time and the range must be above zero, "
                f"found {wanted.plc:g} PLC and {wanted.range:g} A"
            )
        return min(wanted.plc, 100)

    def _range(self, amps: float) -> float:
        """The lowest range that holds `amps`."""
        exponent = math.ceil(math.log10(min(max(amps, self.lowest_range), 0.1)) - 1e-9)
        return float(f"1e{exponent}")


def _closest(wanted: float, *choices: float) -> float:
    return min(choices, key=lambda choice: abs(math.log(choice / min(wanted, 100))))
