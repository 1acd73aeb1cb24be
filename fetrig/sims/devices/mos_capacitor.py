"""A MOS capacitor on a uniform substrate, from Poisson's equation, with interface traps."""

import cmath
import math
from dataclasses import dataclass

from fetrig.data.constants import BOLTZMANN, EPS_OX, EPS_SI, Q
from fetrig.data.device import Device
from fetrig.sims.devices.model import GateAdmittance, Model, Terminals
from fetrig.sims.devices.parameters import Parameters, parameter

_AREA = 4e-8  # m2
_BAND_GAP = 1.12  # volts
_INTRINSIC = 1e16  # 1/m3 at 300 K
_THERMAL_SPEED = 1e5  # m/s at 300 K
_GENERATION_TIME = 1e-5  # seconds
_FAR = 100.0  # thermal voltages of band bending, which no oxide can supply the charge for


@dataclass(frozen=True)
class MosCapacitorParameters(Parameters):
    """Of a p-type substrate."""

    n_sub: float = parameter(3e22, "1/m3", 1e19, 1e26)
    vfb: float = parameter(-0.85, "V", -30, 30)
    eot: float = parameter(20e-9, "m", 0.3e-9, 2e-6)
    dit: float = parameter(2e15, "1/(m2 eV)", 0, 1e19)
    cross_section: float = parameter(2.47e-20, "m2", 1e-26, 1e-16)
    """Of a trap, for majority carriers."""
    stretch_out: float = parameter(0.0, "", 0, 1)
    """The share of the traps' charge that the gate's bias has to supply."""
    r_series: float = parameter(0.0, "ohm", 0, 1e9)
    g_leak: float = parameter(0.0, "S", 0, 1)
    """Across the oxide."""


class MosCapacitor(Model):
    """Between gate and body. Polarity "p" is its mirror image, on an n-type substrate.

    The band bending u is in thermal voltages, and positive towards inversion.
    """

    def __init__(self, parameters: MosCapacitorParameters, device: Device) -> None:
        self.parameters = parameters
        self.area = device.gate_area or _AREA
        self._sign = -1 if device.polarity == "p" else 1
        self._cox = EPS_OX / parameters.eot

    def currents(self, volts: Terminals, kelvin: float) -> Terminals:
        p = self.parameters
        amps = (volts.gate - volts.body) * p.g_leak / (1 + p.g_leak * p.r_series)
        return Terminals(amps, 0.0, 0.0, -amps)

    def admittance(self, volts: Terminals, kelvin: float, hertz: float) -> GateAdmittance:
        p, omega = self.parameters, 2 * math.pi * hertz
        across = volts.gate - volts.body - self.currents(volts, kelvin).gate * p.r_series
        silicon = self._silicon(self._bending(self._sign * across, kelvin), kelvin, omega)
        stack = self.area / (1 / (1j * omega * self._cox) + 1 / silicon) + p.g_leak
        return GateAdmittance(0j, stack / (1 + stack * p.r_series))

    def _bending(self, gate: float, kelvin: float) -> float:
        from scipy.optimize import brentq  # slow to import

        p, thermal = self.parameters, BOLTZMANN * kelvin / Q
        onset, scale = self._onset(kelvin), self._flat_band(kelvin) * thermal * math.sqrt(2)

        def excess(u: float) -> float:
            charge = math.copysign(scale * math.sqrt(_majority(u) + _minority(u, onset)), u)
            charge += p.stretch_out * Q * p.dit * thermal * u
            return p.vfb + thermal * u + charge / self._cox - gate

        return float(brentq(excess, -_FAR, max(onset, 0.0) + _FAR, xtol=1e-10))

    def _silicon(self, u: float, kelvin: float, omega: float) -> complex:
        """The admittance per area under the oxide: majority carriers, traps, minority carriers."""
        p, flat, onset = self.parameters, self._flat_band(kelvin), self._onset(kelvin)
        majority = flat if abs(u) < 1e-4 else flat * abs(math.expm1(-u)) / _root(_majority(u))
        # Traps at every energy, which trade majority carriers with the band at the surface.
        capture = p.cross_section * _THERMAL_SPEED * math.sqrt(kelvin / 300) * p.n_sub
        tau = math.exp(min(u, _FAR)) / capture
        traps = Q * p.dit * _log1p_imaginary(omega * tau) / tau
        total = 1j * omega * majority + traps
        if u > 1 and (minority := _minority(u, onset)) > 1e-12:
            whole = flat * (minority - math.expm1(-u)) / _root(_majority(u) + minority)
            # The inversion layer is fed by generation in the depleted width alone.
            intrinsic, width = p.n_sub * math.exp(-onset / 2), EPS_SI / majority
            feed = Q * Q * intrinsic * width / (_GENERATION_TIME * BOLTZMANN * kelvin)
            if feed and whole > majority:
                layer = 1j * omega * (whole - majority)
                total += layer * feed / (layer + feed)
        return total

    def _flat_band(self, kelvin: float) -> float:
        """The silicon's capacitance per area at flat band."""
        return Q * math.sqrt(EPS_SI * self.parameters.n_sub / (BOLTZMANN * kelvin))

    def _onset(self, kelvin: float) -> float:
        """The bending of strong inversion. From logarithms, since ni underflows in the cold."""
        log_intrinsic = math.log(_INTRINSIC) + 1.5 * math.log(kelvin / 300)
        log_intrinsic += Q * _BAND_GAP / (2 * BOLTZMANN) * (1 / 300 - 1 / kelvin)
        return 2 * (math.log(self.parameters.n_sub) - log_intrinsic)


def _majority(u: float) -> float:
    """The majority carriers' and the dopants' part in the square of the surface field."""
    return max(math.expm1(-u) + u, 0.0)


def _minority(u: float, onset: float) -> float:
    return max(math.exp(u - onset) - (u + 1) * math.exp(-onset), 0.0)


def _root(field_squared: float) -> float:
    return math.sqrt(2 * field_squared)


def _log1p_imaginary(x: float) -> complex:
    """ln(1 + jx), whose real part `cmath.log` would round away for a small x."""
    return cmath.log(1 + 1j * x) if x > 1 else complex(math.log1p(x * x) / 2, math.atan(x))
