"""From the charge in a channel to what the terminals show: currents, admittance and noise.

Everything is worked out for an n-channel device; a p-channel one is its mirror image.
"""

import cmath
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fetrig.data.constants import BOLTZMANN, EPS_OX, EPS_SI, Q
from fetrig.data.device import Device
from fetrig.data.errors import InputError
from fetrig.data.sweep import FloatArray
from fetrig.data.units import format_quantity
from fetrig.sims.devices.aging import Aging
from fetrig.sims.devices.fermi import tail_temperature
from fetrig.sims.devices.model import GateAdmittance, Model, Telegraph, Terminals
from fetrig.sims.devices.parameters import Parameters, parameter

_STEP = 1e-4
"""The gate step [V] of a small-signal derivative."""
_TUNNELLING_DEPTH = 1e-10
_EDGE_LEAKAGE = 0.002
"""What the gate's edges leak, against the whole channel when it is on."""
_SINGLE_TRAP_AREA = 1e-14
"""Below this gate area [m2], one trap stands out from the 1/f noise."""


@dataclass(frozen=True)
class TransistorParameters(Parameters):
    """What every transistor has, in SI. docs/simulated-devices.md says what each one does."""

    eot: float = parameter(1.2e-9, "m", 0.3e-9, 1e-6)
    tsi: float = parameter(9.4e-9, "m", 1e-9, 1e-6)
    tbox: float = parameter(145e-9, "m", 5e-9, 1e-5)
    delta_l: float = parameter(10e-9, "m", -1e-6, 1e-5)
    delta_w: float = parameter(57e-9, "m", -1e-6, 1e-5)
    rsd_w: float = parameter(620e-6, "ohm m", 0, 1e4)
    rsd_exponent: float = parameter(0.0, "", -5, 5)
    vth_radial: float = parameter(0.0, "V", -0.1, 0.1)
    a_vth: float = parameter(0.0, "V m", 0, 1e-7)
    mu0: float | None = parameter(None, "m2/(V s)", 1e-9, 10)
    mu_phonon: float = parameter(260e-4, "m2/(V s)", 1e-9, 1e6)
    mu_coulomb: float | None = parameter(None, "m2/(V s)", 1e-9, 1e6)
    mu_neutral: float | None = parameter(None, "m2/(V s)", 1e-9, 1e6)
    mu_exponent: float = parameter(0.0, "", -5, 5)
    overlap: float = parameter(2e-10, "F/m", 0, 1e-6)
    gate_leakage: float = parameter(2.0, "A/m2", 0, 1e8)
    off_leakage: float = parameter(1e-7, "S/m", 0, 1e3)
    nt: float = parameter(1e24, "1/(m3 eV)", 0, 1e29)
    alpha_coulomb: float = parameter(3e3, "V s/C", 0, 1e7)
    gamma: float = parameter(1.0, "", 0.5, 2)
    s_rsd: float = parameter(0.0, "ohm2/Hz", 0, 1e6)
    rts_amplitude: float | None = parameter(None, "", 0, 1)
    tau_high: float = parameter(20e-3, "s", 1e-6, 1e4)
    tau_low: float = parameter(10e-3, "s", 1e-6, 1e4)
    bti_shift: float = parameter(0.0, "V", -10, 10)
    bti_exponent: float = parameter(0.17, "", 0.05, 1)
    bti_activation: float = parameter(0.0, "", 0, 1)


class Channel(NamedTuple):
    """The channel at one bias, inside the series resistance."""

    amps: float
    """From drain to source."""
    source_charge: float
    """Mobile charge per length [C/m] at the source's end."""
    drain_charge: float
    mobility: float
    """Of all that charge together [m2/(V s)]."""


PlainChannel = tuple[float, float, float, float]
"""The fields of a `Channel`. Every reading needs several, and a plain tuple is quicker to make."""
ChannelLaw = Callable[[float, float], PlainChannel]
"""The channel as a function of the potentials at its source and drain ends."""


class Transistor(Model, ABC):
    """A field-effect transistor. A subclass says what its channel holds and carries."""

    def __init__(self, parameters: TransistorParameters, device: Device) -> None:
        if device.channels < 1:
            raise InputError(f"channels must be 1 or more, found {device.channels}")
        self._shared = parameters
        self._sign = -1.0 if device.polarity == "p" else 1.0
        self._channels = device.channels
        self._length = _effective("L", device.L, parameters.delta_l)
        self._width = _effective("W", device.W, parameters.delta_w) * device.channels
        self._area = self._width * self._length
        self.has_trap = parameters.rts_amplitude is not None or self._area < _SINGLE_TRAP_AREA
        self.ages = bool(parameters.bti_shift)
        self._aging = Aging(
            parameters.bti_shift, parameters.bti_exponent, parameters.bti_activation
        )
        self._cox = EPS_OX / parameters.eot
        self._back_capacitance = 1 / (parameters.tsi / EPS_SI + parameters.tbox / EPS_OX)
        self._remembered = (-1.0, 0.0, 0.0, 0.0)
        coulomb, neutral = self._scattering()
        self._mu_coulomb = parameters.mu_coulomb or coulomb
        self._mu_neutral = parameters.mu_neutral or neutral
        self._mu_scale = 1.0
        if parameters.mu0 is not None:
            self._mu_scale = parameters.mu0 / self.low_field_mobility(300.0)

    @abstractmethod
    def _law(self, volts: Terminals, kelvin: float) -> ChannelLaw:
        """The channel under these n-channel biases."""

    def _scattering(self) -> tuple[float, float]:
        """The Coulomb and the neutral-defect mobility at 300 K, unless the user gave them."""
        return math.inf, math.inf

    def low_field_mobility(self, kelvin: float) -> float:
        """The true µ0 [m2/(V s)], by Matthiessen's rule."""
        t = tail_temperature(kelvin) / 300
        inverse = t / self._shared.mu_phonon + 1 / (t * self._mu_coulomb) + 1 / self._mu_neutral
        return self._mu_scale * math.pow(t, self._shared.mu_exponent) / inverse

    def series_resistance(self, kelvin: float) -> float:
        """The true Rsd [ohm], half of it at each end."""
        warming = math.pow(tail_temperature(kelvin) / 300, self._shared.rsd_exponent)
        return self._shared.rsd_w / self._width * warming

    def _at(self, kelvin: float) -> tuple[float, float, float, float]:
        """A temperature with its µ0, Rsd and off conductance, which a whole curve shares."""
        if kelvin != self._remembered[0]:
            mu0, rsd = self.low_field_mobility(kelvin), self.series_resistance(kelvin)
            self._remembered = kelvin, mu0, rsd, self._off_conductance(kelvin)
        return self._remembered

    def age(self, volts: Terminals, kelvin: float, seconds: float) -> None:
        volts = self._mirrored(volts)
        self._aging.advance(volts.gate - min(volts.source, volts.drain), kelvin, seconds)

    def currents(self, volts: Terminals, kelvin: float) -> Terminals:
        sign, (_, _, rsd, off_conductance) = self._sign, self._at(kelvin)
        gate, drain, source, _ = volts = volts if sign > 0 else self._mirrored(volts)
        amps, source_charge, drain_charge, _ = self._behind(rsd, volts, kelvin)
        to_source = self._gate_leak(gate - source, source_charge)
        to_drain = self._gate_leak(gate - drain, drain_charge)
        amps += off_conductance * (drain - source)
        return Terminals(
            sign * (to_source + to_drain), sign * (amps - to_drain), -sign * (amps + to_source), 0.0
        )

    def admittance(self, volts: Terminals, kelvin: float, hertz: float) -> GateAdmittance:
        volts = self._mirrored(volts)
        below, above = self._either_side(volts, kelvin)
        gained = _mean_charge(above) - _mean_charge(below)
        capacitance = max(gained, 0.0) * self._length / (2 * _STEP)
        j_omega = 2j * math.pi * hertz
        conductance = _mean_charge(above) * above.mobility / self._length
        # The channel is an RC line that is fed from both ends, through half of Rsd at each.
        line = j_omega * capacitance
        if conductance > 0 and line:
            half = cmath.sqrt(line / conductance) / 2
            line *= cmath.tanh(half) / half
        line /= 1 + line * self.series_resistance(kelvin) / 4
        leak = self._gate_current(volts, above, _STEP) - self._gate_current(volts, below, -_STEP)
        overlap = 2 * self._shared.overlap * self._width
        # The channel screens the back gate as it forms.
        unscreened = max(1 - capacitance / (self._cox * self._area), 0.0)
        to_body = unscreened * self._area / (1 / self._cox + 1 / self._back_capacitance)
        return GateAdmittance(line + j_omega * overlap + leak / (2 * _STEP), j_omega * to_body)

    def noise(self, volts: Terminals, kelvin: float, hertz: FloatArray) -> FloatArray:
        shared = self._shared
        volts = self._mirrored(volts)
        channel = self._solve(volts, kelvin)
        amps, vds = abs(channel.amps), volts.drain - volts.source
        # A trap shifts the flat band, and scatters the carriers that remain.
        kt_in_ev = BOLTZMANN * kelvin / Q
        svfb = Q**2 * kt_in_ev * _TUNNELLING_DEPTH * shared.nt / (self._area * self._cox**2 * 10)
        scattering = shared.alpha_coulomb * channel.mobility * self._cox * amps
        at_10_hz = svfb * (self._gm(volts, kelvin) + scattering) ** 2
        if vds:
            at_10_hz += shared.s_rsd * (amps * amps / vds) ** 2
        # An analyzer's first line is at 0 Hz, where 1/f has no value.
        flicker = at_10_hz * (10 / np.maximum(hertz, 1e-6)) ** shared.gamma
        return np.asarray(flicker + self._thermal_noise(channel, kelvin), dtype=np.float64)

    def telegraph(self, volts: Terminals, kelvin: float) -> Telegraph | None:
        if not self.has_trap:
            return None
        shared = self._shared
        volts = self._mirrored(volts)
        amps = abs(self._solve(volts, kelvin).amps)
        if shared.rts_amplitude is not None:
            step = shared.rts_amplitude * amps
        else:
            step = min(self._gm(volts, kelvin) * Q / (self._cox * self._area), amps)
        return Telegraph(step, shared.tau_high, shared.tau_low) if step > 0 else None

    def _mirrored(self, volts: Terminals) -> Terminals:
        if self._sign > 0:
            return volts
        return Terminals(-volts.gate, -volts.drain, -volts.source, -volts.body)

    def _solve(self, volts: Terminals, kelvin: float) -> Channel:
        return Channel(*self._behind(self._at(kelvin)[2], volts, kelvin))

    def _behind(self, rsd: float, volts: Terminals, kelvin: float) -> PlainChannel:
        """The channel once its own current has dropped some of the bias across Rsd."""
        if self.ages:
            volts = volts._replace(gate=volts.gate - self._aging.volts)
        law = self._law(volts, kelvin)
        _, drain, source, _ = volts
        channel, bias, tolerance = law(source, drain), drain - source, self.tolerance
        # Even in the cold, the current changes e-fold in no less than 4 mV.
        if abs(channel[0]) * rsd <= tolerance * min(abs(bias), 4e-3) or not bias:
            return channel
        # The unknown is the share of Vds that Rsd takes. Secant steps, kept inside a bracket.
        low, high = 0.0, 1.0
        last_share, last_excess = 0.0, channel[0] * rsd / bias
        share = last_excess / (1 + last_excess)
        for _ in range(60):
            drop = share * bias / 2
            channel = law(source + drop, drain - drop)
            excess = channel[0] * rsd / bias - share
            if excess == last_excess:
                break
            step = excess * (last_share - share) / (excess - last_excess)
            # A short step takes the current from `share + excess` to `share + step`.
            if abs(excess - step) < tolerance * share and abs(excess) < share / 10:
                break
            low, high = (share, high) if excess > 0 else (low, share)
            guess = share + step
            last_share, last_excess = share, excess
            share = guess if low < guess < high else (low + high) / 2
        return channel

    def _either_side(self, volts: Terminals, kelvin: float) -> tuple[Channel, Channel]:
        """The channel a small gate step below the bias, and a step above."""
        return (
            self._solve(volts._replace(gate=volts.gate - _STEP), kelvin),
            self._solve(volts._replace(gate=volts.gate + _STEP), kelvin),
        )

    def _gm(self, volts: Terminals, kelvin: float) -> float:
        below, above = self._either_side(volts, kelvin)
        return (abs(above.amps) - abs(below.amps)) / (2 * _STEP)

    def _gate_leak(self, across: float, charge: float) -> float:
        """Tunnelling into one end: it grows with the field and with the carriers on offer."""
        supply = charge / (self._cox * self._width) + _EDGE_LEAKAGE * across * across
        return self._shared.gate_leakage * self._area / 2 * supply * across * abs(across)

    def _gate_current(self, volts: Terminals, channel: Channel, step: float) -> float:
        to_source = self._gate_leak(volts.gate + step - volts.source, channel.source_charge)
        return to_source + self._gate_leak(volts.gate + step - volts.drain, channel.drain_charge)

    def _off_conductance(self, kelvin: float) -> float:
        return self._shared.off_leakage * self._width * (kelvin / 300) ** 6

    def _thermal_noise(self, channel: Channel, kelvin: float) -> float:
        """4kT·g at Vd = 0; in saturation 2/3 of that above threshold, and shot noise below."""
        kt = BOLTZMANN * kelvin
        tilt = channel.source_charge - channel.drain_charge
        mean = _mean_charge(channel)
        charge = mean + tilt**2 / (12 * (mean + self._cox * self._width * kt / Q) or 1.0)
        conductance = channel.mobility * charge / self._length
        conductance /= 1 + conductance * self.series_resistance(kelvin)
        return 4 * kt * (conductance + self._off_conductance(kelvin))


def _mean_charge(channel: Channel) -> float:
    return (channel.source_charge + channel.drain_charge) / 2


def _effective(name: str, mask: float | None, loss: float) -> float:
    if mask is None or not max(loss, 0.0) < mask < math.inf:
        found = "none" if mask is None else format_quantity(mask, "m")
        raise InputError(
            f"{name} must be more than {format_quantity(max(loss, 0.0), 'm')} "
            f"(delta_{name.lower()}, which the process takes off the mask), found {found}"
        )
    return mask - loss
