"""A fully depleted film under two gate metals, between contacts that reach into the buried oxide.

Below threshold the potential is a parabola in depth. At each depth Poisson's equation then becomes
φ'' = (φ - φlong)/λ² along the channel, with one φlong and λ under each metal. Its least value is
the virtual cathode, which sets the threshold, the swing and the diffusion current.

Potentials here are zero where the conduction band's edge meets the source's Fermi level.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fetrig.data.constants import BOLTZMANN, ELECTRON_MASS, EPS_OX, EPS_SI, HBAR, Q
from fetrig.data.device import Device
from fetrig.data.errors import InputError
from fetrig.data.units import format_quantity
from fetrig.sims.devices.fermi import tail_temperature, thermal_voltage
from fetrig.sims.devices.gradual import ChargeLaw, GradualChannel, GradualParameters
from fetrig.sims.devices.inversion import inversion_sheet
from fetrig.sims.devices.model import Terminals
from fetrig.sims.devices.parameters import parameter

_AFFINITY = 4.05
_GAP = 1.12
_STATES_300K = 1e16 * math.exp(_GAP / 2 / (BOLTZMANN * 300 / Q))
"""The band's density of states [1/m3] that makes ni 1e10 cm-3."""
_CONFINEMENT_MASS = 0.92 * ELECTRON_MASS
_SIMPSON = (1 / 12, 4 / 12, 2 / 12, 4 / 12, 1 / 12)
"""The weights of five depths, from the front surface to the back."""
_MATCHED_AT = 1e-3
"""The charge, over Cox·kT/q, at which the whole-range law is laid against the analytic one."""
_KELVIN_GRID = 10.0


@dataclass(frozen=True)
class DualMetalParameters(GradualParameters):
    l1: float | None = parameter(None, "m", 1e-9, 1e-3)
    work_function_1: float = parameter(4.8, "eV", 3.5, 6)
    work_function_2: float = parameter(4.6, "eV", 3.5, 6)
    permittivity: float = parameter(3.9, "", 1, 100)
    trsd: float = parameter(30e-9, "m", 0, 1e-5)
    dbox: float = parameter(3e-9, "m", 0.5e-9, 1e-6)
    na: float = parameter(1e21, "1/m3", 1e19, 1e24)
    nd: float = parameter(1e26, "1/m3", 1e25, 1e27)
    nsub: float = parameter(1e21, "1/m3", 1e19, 1e25)


class _Section(NamedTuple):
    """One depth under one metal."""

    gate: float
    """This and the next three: each electrode's weight in φlong."""
    source: float
    drain: float
    substrate: float
    offset: float
    """What the work function and the acceptors add to φlong [V]."""
    scale: float
    """λ [m]."""
    decay: float
    """e^(-length/λ)."""


class DualMetal(GradualChannel):
    """Biases given to the analytic methods are those of an n-channel device, against the source.

    The terminals see an inversion sheet whose threshold and swing come from the virtual cathode.
    """

    def __init__(self, parameters: DualMetalParameters, device: Device) -> None:
        super().__init__(parameters, device)
        self.parameters = parameters
        l1 = self._length / 2 if parameters.l1 is None else parameters.l1
        if l1 >= self._length:
            raise InputError(f"l1 must be shorter than L, {format_quantity(self._length, 'm')}")
        if parameters.trsd >= parameters.tbox:
            raise InputError(
                f"trsd must be less than tbox, {format_quantity(parameters.tbox, 'm')}"
            )
        self._depths = [
            (
                self._section(depth, 0.0, l1, parameters.work_function_1),
                self._section(depth, l1, self._length, parameters.work_function_2),
            )
            for depth in (parameters.tsi * index / 4 for index in range(5))
        ]
        if (scale := self._depths[-1][0].scale) > self._length:
            raise InputError(
                f"the gate has no hold on a channel shorter than {format_quantity(scale, 'm')}; "
                "lengthen L, or thin tsi or eot"
            )
        self._confinement = (math.pi * HBAR / parameters.tsi) ** 2 / (2 * _CONFINEMENT_MASS * Q)
        self._matched = lru_cache(maxsize=512)(self._match)

    def surface_minima(
        self, vg: float, vd: float, vb: float = 0.0, kelvin: float = 300.0
    ) -> tuple[float, float]:
        """The least front and back surface potentials [V], against a neutral substrate."""
        minima, zero = self._minima(vg, vd, vb, kelvin), self._substrate(kelvin)
        return minima[0] - zero, minima[-1] - zero

    def thresholds(self, vd: float, vb: float = 0.0, kelvin: float = 300.0) -> tuple[float, float]:
        """The Vg at which the front's cathode, and the back's, has as many electrons as acceptors.

        The lower one counts. Both include the quantum shift of a thin film.
        """
        level = thermal_voltage(kelvin) * math.log(self.parameters.na / _states(kelvin))
        level += self._confinement
        front = _crossing(lambda vg: self._minima(vg, vd, vb, kelvin)[0] - level)
        back = _crossing(lambda vg: self._minima(vg, vd, vb, kelvin)[-1] - level)
        return front, back

    def swing(self, vg: float, vd: float, vb: float = 0.0, kelvin: float = 300.0) -> float:
        """ln10·(kT/q)/(dφmin/dVg) [V/dec], over the depths at which the current flows."""
        return math.log(10) * thermal_voltage(kelvin) * self._ideality(vg, vd, vb, kelvin)

    def diffusion_current(
        self, vg: float, vd: float, vb: float = 0.0, kelvin: float = 300.0
    ) -> float:
        """The subthreshold current [A] over the virtual cathode, summed over depth."""
        ut = thermal_voltage(kelvin)
        charge = self._full_charge(kelvin) * math.exp(self._cathode(vg, vd, vb, kelvin) / ut)
        diffusivity = self.low_field_mobility(kelvin) * ut
        return -diffusivity * charge * self._width / self._length * math.expm1(-vd / ut)

    def _electrostatics(self, volts: Terminals, kelvin: float) -> tuple[ChargeLaw, float]:
        # Matching takes many evaluations, so it is kept for a grid of temperatures.
        vd, vb = volts.drain - volts.source, volts.body - volts.source
        step, share = divmod(kelvin / _KELVIN_GRID, 1)
        colder = self._matched(vd, vb, step * _KELVIN_GRID)
        warmer = self._matched(vd, vb, (step + 1) * _KELVIN_GRID) if share else colder
        vth, ideality = (a + (b - a) * share for a, b in zip(colder, warmer, strict=True))
        spread = ideality * thermal_voltage(kelvin)
        return inversion_sheet(self._cox * self._width, vth, spread), ideality

    def _match(self, vd: float, vb: float, kelvin: float) -> tuple[float, float]:
        """The threshold, against the lower contact, and ideality of the sheet with this tail."""
        ut, lower = thermal_voltage(kelvin), min(vd, 0.0)
        level = lower + ut * math.log(_MATCHED_AT * self._cox * ut / self._full_charge(kelvin))
        vg = _crossing(lambda vg: self._cathode(vg, vd, vb, kelvin) - level)
        ideality = self._ideality(vg, vd, vb, kelvin)
        return vg - lower + ideality * ut * math.log(ideality / _MATCHED_AT), ideality

    def _ideality(self, vg: float, vd: float, vb: float, kelvin: float) -> float:
        rise = self._cathode(vg, vd, vb, kelvin) - self._cathode(vg - 1e-4, vd, vb, kelvin)
        return 1e-4 / max(rise, 1e-7)

    def _full_charge(self, kelvin: float) -> float:
        """The film's charge per area if its potential were zero throughout."""
        return Q * _states(kelvin) * self.parameters.tsi

    def _cathode(self, vg: float, vd: float, vb: float, kelvin: float) -> float:
        """The uniform potential that would hold as many electrons as the virtual cathode does."""
        ut = thermal_voltage(kelvin)
        minima = self._minima(vg, vd, vb, kelvin)
        top = max(minima)
        mean = sum(w * math.exp((phi - top) / ut) for w, phi in zip(_SIMPSON, minima, strict=True))
        return top + ut * math.log(mean) - self._confinement

    def _minima(self, vg: float, vd: float, vb: float, kelvin: float) -> list[float]:
        source = thermal_voltage(kelvin) * math.log(self.parameters.nd / _states(kelvin))
        drain, substrate = source + vd, self._substrate(kelvin) + vb
        minima = []
        for first, second in self._depths:
            long_1, long_2 = (
                s.gate * vg
                + s.source * source
                + s.drain * drain
                + s.substrate * substrate
                + s.offset
                for s in (first, second)
            )
            # Potential and field are continuous where the metals meet.
            (own_1, far_1), (own_2, far_2) = _stiffness(first), _stiffness(second)
            pull = own_1 * long_1 + far_1 * (source - long_1)
            pull += own_2 * long_2 + far_2 * (drain - long_2)
            joint = pull / (own_1 + own_2)
            minima.append(
                min(
                    long_1 + _least(source - long_1, joint - long_1, first.decay),
                    long_2 + _least(joint - long_2, drain - long_2, second.decay),
                )
            )
        return minima

    def _substrate(self, kelvin: float) -> float:
        return thermal_voltage(kelvin) * math.log(_states(kelvin) / self.parameters.nsub) - _GAP

    def _section(self, depth: float, start: float, end: float, work_function: float) -> _Section:
        parameters = self.parameters
        tsi = parameters.tsi
        couplings = (
            self._recess_capacitance(start, end),
            self._recess_capacitance(self._length - end, self._length - start),
            EPS_OX / parameters.tbox,
        )
        back = sum(couplings)
        # With no charge, the stack divides the voltage between the gate and what lies behind.
        to_here = 1 / self._cox + depth / EPS_SI
        in_all = 1 / self._cox + tsi / EPS_SI + 1 / back
        source, drain, substrate = (to_here / in_all * each / back for each in couplings)
        gate = 1 - to_here / in_all
        # A uniform charge ρ adds a parabola, of height ρ·λ²/εsi at this depth.
        to_front = tsi * (tsi / (2 * EPS_SI) + 1 / back) / in_all
        scale_squared = EPS_SI * to_here * to_front - depth**2 / 2
        offset = gate * (_AFFINITY - work_function) - Q * parameters.na * scale_squared / EPS_SI
        # The dielectric carries field along the channel too, the more so if it is a thick high-k.
        thickness = parameters.eot * parameters.permittivity / 3.9
        scale = math.sqrt(scale_squared + thickness**2 / 3)
        decay = math.exp((start - end) / scale)
        return _Section(gate, source, drain, substrate, offset, scale, decay)

    def _recess_capacitance(self, near: float, far: float) -> float:
        """From a contact through the buried oxide to a stretch of the film's back [F/m2].

        Conformal maps give the field in two limits: contacts level with the back surface, and a
        slot between two deep walls. The slot's lowest mode, e^(-π·trsd/gap), joins the two.
        """
        parameters = self.parameters
        gap = self._length + 2 * parameters.dbox
        r = np.geomspace(near + parameters.dbox, far + parameters.dbox, 65)
        level = 1 / (np.pi * r)
        slot = 1 / (gap * np.tan(np.pi * r / (2 * gap)))
        field = slot + (level - slot) * math.exp(-math.pi * parameters.trsd / gap)
        # The substrate takes the field lines that are longer than the oxide is thick.
        reach = np.pi * r / parameters.tbox
        field *= reach * np.exp(-reach) / -np.expm1(-reach)
        return EPS_OX * float(np.trapezoid(field * r, np.log(r))) / (far - near)


def _states(kelvin: float) -> float:
    return _STATES_300K * math.pow(tail_temperature(kelvin) / 300, 1.5)


def _stiffness(section: _Section) -> tuple[float, float]:
    """coth(length/λ)/λ and csch(length/λ)/λ: the field at one end per volt there, and far off."""
    squared = section.decay**2
    common = section.scale * (1 - squared)
    return (1 + squared) / common, 2 * section.decay / common


def _least(start: float, end: float, decay: float) -> float:
    """The least value of a·e^(-x/λ) + b·e^((x - length)/λ), given its values at the ends."""
    a, b = start - end * decay, end - start * decay
    if a > 0 and b > 0 and a * decay < b and b * decay < a:
        return 2 * math.sqrt(a * b * decay) / (1 - decay**2)
    return min(start, end)


def _crossing(rising: Callable[[float], float]) -> float:
    """The zero of a rising function that bends down. From its left, secants cannot overshoot."""
    x = 0.0
    while (y := rising(x)) > 0:
        x = 2 * x - 0.5
    last_x, last_y = x - 0.05, rising(x - 0.05)
    for _ in range(50):
        if abs(y) < 1e-9 or y == last_y:
            break
        last_x, last_y, x = x, y, x - y * (x - last_x) / (y - last_y)
        y = rising(x)
    return x
