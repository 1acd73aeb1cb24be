"""A doped film that the gate depletes to turn it off, from the top and from both sidewalls.

Below flat band a layer of depth x is depleted under each gated face, where
Vfb - Vg = q·Nd·x/Cox + q·Nd·x²/(2εsi), and the neutral core (Wtop - 2x)·(tsi - x) conducts. Above
flat band an accumulation layer joins it. A wide film is planar and a narrow one tri-gate, by the
same equations.
"""

import math
from dataclasses import dataclass

from fetrig.data.constants import EPS_OX, EPS_SI, Q
from fetrig.data.device import Device
from fetrig.data.errors import InputError
from fetrig.data.units import format_quantity
from fetrig.sims.devices.fermi import occupancy, ramp, ramp_and_integral
from fetrig.sims.devices.gradual import ChargeLaw, CompactChannel, CompactParameters
from fetrig.sims.devices.parameters import parameter

_KNEE = 0.04
"""The width [V] of the bend at flat band. The film is degenerate, so cooling does not narrow it."""
_COULOMB = ((120, 300, 470, 1200, 5500, 30000), (110, 220, 450, 1000, 3500, 17000))
_NEUTRAL = ((50, 100, 140, 185, 225, 285), (50, 95, 115, 145, 150, 175))
"""Jeon's mobilities by length, at 1e19 and at 2e19 cm-3."""


@dataclass(frozen=True)
class JunctionlessParameters(CompactParameters):
    nd: float = parameter(1e25, "1/m3", 1e23, 2e26)
    vfb: float = parameter(0.56, "V", -50, 50)
    dvfb_dt: float = parameter(-0.56e-3, "V/K", -0.05, 0.05)
    bulk_share: float = parameter(0.9, "", 0.1, 1)


class Junctionless(CompactChannel):
    def __init__(self, parameters: JunctionlessParameters, device: Device) -> None:
        self.parameters = parameters
        super().__init__(parameters, device)
        self._doping = Q * parameters.nd
        self._perimeter = self._width / self._channels
        self._top = self._perimeter - 2 * parameters.tsi
        if self._top <= 0:
            least = format_quantity(parameters.delta_w + 2 * parameters.tsi, "m")
            raise InputError(f"W must be more than {least} (delta_w + 2·tsi) to leave a film")

    def _scattering(self) -> tuple[float, float]:
        heavier = min(max(math.log2(self.parameters.nd / 1e25), 0.0), 1.0)
        coulomb, neutral = (
            math.pow(self._by_length(light), 1 - heavier)
            * math.pow(self._by_length(heavy), heavier)
            for light, heavy in (_COULOMB, _NEUTRAL)
        )
        return coulomb, neutral

    def _charges(self, vb: float, kelvin: float, lowering: float, spread: float) -> ChargeLaw:
        parameters, fins = self.parameters, self._channels
        vfb = parameters.vfb + parameters.dvfb_dt * (kelvin - 300) - lowering
        depth = self._pinch_off_depth(vb)
        pinch_off = -self._doping * depth * (1 / self._cox + depth / (2 * EPS_SI))
        # The capacitance at pinch-off sets the subthreshold tail.
        tail = (self._perimeter - 4 * depth) / (1 / self._cox + depth / EPS_SI)
        bulk, surface = parameters.bulk_share, self._cox * self._perimeter
        film_0, film_flow_0 = self._film(pinch_off)
        layer_0, layer_flow_0 = _accumulation(pinch_off)

        def at(vg: float) -> tuple[float, float, float, float]:
            x = (vg - vfb - pinch_off) / spread
            level, integral = ramp_and_integral(x)
            over = spread * level
            charge, flow = tail * over, tail * spread**2 * integral
            if over < 1e-7:  # The rest is of second order here, and would be only rounding error.
                return fins * charge, fins * bulk * charge, fins * bulk * flow, 0.0
            film, film_flow = self._film(pinch_off + over)
            layer, layer_flow = _accumulation(pinch_off + over)
            # Each charge is the exact derivative of its flow, so that I-V and C-V agree.
            slope = occupancy(x)
            flow += film_flow - film_flow_0 - film_0 * over - tail * over**2 / 2
            charge += (film - film_0 - tail * over) * slope
            layer_flow -= layer_flow_0 + layer_0 * over
            layer = (layer - layer_0) * slope
            weighted = bulk * charge + (1 - bulk) * surface * layer
            flow = bulk * flow + (1 - bulk) * surface * layer_flow
            return fins * charge, fins * weighted, fins * flow, layer

        return at

    def _pinch_off_depth(self, vb: float) -> float:
        """How deep the gate must deplete to empty the film, which the back gate fills or drains."""
        tsi = self.parameters.tsi
        filled = tsi + vb * EPS_OX / self.parameters.tbox / self._doping
        section = self._top * 0.02 * tsi * (1 + ramp(filled / (0.02 * tsi) - 1))
        # The smaller root of 2x² - perimeter·x + section, kept short of where the two roots meet.
        root = math.sqrt(max(self._perimeter**2 - 8 * section, 0.0))
        return min(2 * section / (self._perimeter + root), 0.95 * self._perimeter / 4)

    def _film(self, v: float) -> tuple[float, float]:
        """One fin's charge per length beyond that at flat band, at v = Vg - Vfb; and its integral.

        It is the oxide's straight line plus what depletion falls short of it, which is rounded
        off across flat band.
        """
        doping, cox, perimeter = self._doping, self._cox, self._perimeter
        below = _KNEE * ramp(-v / _KNEE)
        x = 2 * below / doping / (1 / cox + math.sqrt(1 / cox**2 + 2 * below / (doping * EPS_SI)))
        curving = doping * (perimeter * cox / (2 * EPS_SI) + 2)
        shortfall = curving * x * x
        integral = curving * doping * x**3 * (1 / (3 * cox) + x / (4 * EPS_SI))
        line = cox * perimeter * v
        return line + shortfall * occupancy(-v / _KNEE), line * v / 2 - integral


def _accumulation(v: float) -> tuple[float, float]:
    """The accumulation layer's charge over Cox at v = Vg - Vfb, and its integral."""
    level, integral = ramp_and_integral(v / _KNEE)
    return _KNEE * level, _KNEE**2 * integral
