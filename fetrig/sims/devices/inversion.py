"""A transistor whose gate draws a sheet of carriers into an undoped film."""

from dataclasses import dataclass

from fetrig.data.device import Device
from fetrig.sims.devices.fermi import ramp_and_integral
from fetrig.sims.devices.gradual import ChargeLaw, CompactChannel, CompactParameters
from fetrig.sims.devices.parameters import parameter


@dataclass(frozen=True)
class InversionParameters(CompactParameters):
    vth: float = parameter(0.45, "V", -50, 50)
    dvth_dt: float = parameter(-0.67e-3, "V/K", -0.05, 0.05)


class Inversion(CompactChannel):
    def __init__(self, parameters: InversionParameters, device: Device) -> None:
        super().__init__(parameters, device)
        self.parameters = parameters

    def _scattering(self) -> tuple[float, float]:
        return 10.0, self._by_length((95, 210, 350, 600, 1200, 3500))

    def _charges(self, vb: float, kelvin: float, lowering: float, spread: float) -> ChargeLaw:
        vth = self.parameters.vth + self.parameters.dvth_dt * (kelvin - 300) - lowering
        vth -= vb * self._back_capacitance / self._cox
        return inversion_sheet(self._cox * self._width, vth, spread)


def inversion_sheet(capacitance: float, vth: float, spread: float) -> ChargeLaw:
    """Q = C·s·ln(1 + e^((Vg - Vth)/s)): exponential below threshold, a straight line above."""
    scale = capacitance * spread

    def at(vg: float) -> tuple[float, float, float, float]:
        level, integral = ramp_and_integral((vg - vth) / spread)
        charge = scale * level
        return charge, charge, scale * spread * integral, spread * level

    return at
