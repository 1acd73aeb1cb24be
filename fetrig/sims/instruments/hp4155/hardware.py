"""The sources and the converter, which all three command sets use."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

from fetrig.sims.circuit import Circuit, Current, Voltage
from fetrig.sims.devices.model import NoData
from fetrig.sims.instruments.hp4155.profile import Profile
from fetrig.sims.instruments.scpi import Rejected
from fetrig.sims.instruments.smu import LINE_CYCLE, OVER_RANGE, auto_range, with_noise

SMUS = ("SMU1", "SMU2", "SMU3", "SMU4")
VSUS = ("VSU1", "VSU2")
VMUS = ("VMU1", "VMU2")
ZERO = Voltage(0.0, 100e-6)
"""What a unit forces when its relay has just closed."""


class Ranging(NamedTuple):
    amps: float = 1e-9
    """The lowest range, or the fixed one."""
    fixed: bool = False


class Sample(NamedTuple):
    value: float
    in_compliance: bool = False
    other_in_compliance: bool = False
    overflow: bool = False


@dataclass
class Converter:
    speed: str = "SHOR"
    short_seconds: float = 640e-6
    long_cycles: float = 16
    averages: int = 1


class Hardware:
    def __init__(self, circuit: Circuit, name: str, profile: Profile) -> None:
        self.circuit = circuit
        self.profile = profile
        self.converter = Converter()
        self.lowest_range = 1e-11 if profile.high_resolution else 1e-9
        self._name = name

    def drive(self, unit: str, source: Voltage | Current | None) -> None:
        if isinstance(source, Voltage):
            step = 1e-3 if unit in VSUS else voltage_step(source.volts)
            source = source._replace(volts=round(round(source.volts / step) * step, 4))
        self.circuit.drive(self._port(unit), source)

    def driven(self, unit: str) -> Voltage | Current | None:
        return self.circuit.driven(self._port(unit))

    def switch_off(self) -> None:
        for unit in reversed(SMUS + VSUS):
            self.drive(unit, None)

    def require_possible(self, unit: str, source: Voltage | Current) -> None:
        """Refuse an output beyond the unit, with the error numbers of FLEX."""
        forces_volts = isinstance(source, Voltage)
        level, compliance = abs(source[0]), abs(source.compliance)
        volts, amps = (level, compliance) if forces_volts else (compliance, level)
        if level > (20 if unit in VSUS else 100 if forces_volts else 0.1):
            raise Rejected(513, "Output value out of range.")
        if volts > 40 and not self.profile.interlock_closed:
            raise Rejected(524, "Interlock is open.")
        most = 0.1 if volts <= 20 else 0.05 if volts <= 40 else 0.02
        least = (1e-13 if self.profile.high_resolution else 1e-12) if forces_volts else 0.0
        if volts > 100 or not least <= amps <= most:
            raise Rejected(517, "Compliance out of range.")

    def measure_current(self, unit: str, ranging: Ranging) -> Generator[float, None, Sample]:
        port = self._port(unit)
        full_scale = ranging.amps
        if not ranging.fixed:
            full_scale = min(auto_range(self.circuit.state(port).amps, ranging.amps), 0.1)
        cycles = self._cycles(full_scale)
        yield self._seconds(cycles)
        try:
            state = self.circuit.read(port, cycles * LINE_CYCLE)
        except NoData:
            raise Rejected(-230) from None
        return Sample(
            with_noise(self.circuit, state.amps, full_scale, cycles),
            state.in_compliance,
            state.other_in_compliance,
            overflow=ranging.fixed and abs(state.amps) > full_scale * OVER_RANGE,
        )

    def measure_voltage(self, unit: str) -> Generator[float, None, Sample]:
        yield self._seconds(self._cycles(full_scale=0.1))
        state = self.circuit.state(self._port(unit))
        volts = state.volts
        if unit in VMUS and (terminals := self.circuit.terminals_on(self._port(unit))):
            volts = getattr(self.circuit.operating_point().volts, terminals[0])
        return Sample(volts, state.in_compliance, state.other_in_compliance)

    def _port(self, unit: str) -> str:
        return f"{self._name}.{unit}"

    def _seconds(self, cycles: float) -> float:
        return cycles * LINE_CYCLE * (2 if self.profile.auto_zero else 1)

    def _cycles(self, full_scale: float) -> float:
        """The power-line cycles really spent on a reading: low ranges stretch the setting."""
        converter = self.converter
        if converter.speed == "SHOR":
            return converter.short_seconds / LINE_CYCLE * converter.averages
        medium = converter.speed == "MED"
        if full_scale < 5e-11:
            stretch = 50
        elif full_scale < 5e-10:
            stretch = 10
        elif full_scale < 5e-9:
            stretch = 5 if self.profile.high_resolution else 3 if medium else 1
        else:
            stretch = 1
        return min((1 if medium else converter.long_cycles) * stretch, 100) * converter.averages


def voltage_step(volts: float) -> float:
    """The resolution of the lowest range that holds a level."""
    reach = abs(volts)
    return 1e-4 if reach <= 2 else 1e-3 if reach <= 20 else 2e-3 if reach <= 40 else 5e-3


def staircase(start: float, stop: float, points: int, *, logarithmic: bool = False) -> list[float]:
    shares = [index / max(points - 1, 1) for index in range(points)]
    if logarithmic:
        return [start * (stop / start) ** share for share in shares]
    return [round(start + (stop - start) * share, 15) for share in shares]


def there_and_back(levels: list[float], profile: Profile) -> list[float]:
    return levels + levels[::-1][0 if profile.turning_point_twice else 1 :]
