"""The gradual-channel current of any charge law."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fetrig.data.constants import Q
from fetrig.data.device import Device
from fetrig.sims.devices.fermi import ramp, tail_temperature, thermal_voltage
from fetrig.sims.devices.model import Terminals
from fetrig.sims.devices.parameters import parameter
from fetrig.sims.devices.transistor import (
    ChannelLaw,
    PlainChannel,
    Transistor,
    TransistorParameters,
)

_ROUNDING = 0.005
"""|Vds| is rounded over this many volts, so that Id(Vd) is smooth through zero."""
_TABLE_LENGTHS = np.log([20e-9, 40e-9, 60e-9, 90e-9, 240e-9, 1000e-9])

ChargeLaw = Callable[[float], tuple[float, float, float, float]]
"""From the gate's voltage against a point of the channel to what is there.

That is: the mobile charge per length; the same, weighted by each carrier's share of µ0; the
integral of the weighted charge over the voltage; and the overdrive of the surface layer.
"""


@dataclass(frozen=True)
class GradualParameters(TransistorParameters):
    theta0: float = parameter(0.3, "1/V", -0.5, 20)
    dtheta0_dt: float = parameter(0.0, "1/(V K)", -0.01, 0.01)
    theta2: float = parameter(0.0, "1/V2", 0, 20)


class GradualChannel(Transistor):
    """Drift and diffusion together: Id = (µ/L)·∫Q dV from source to drain."""

    def __init__(self, parameters: GradualParameters, device: Device) -> None:
        super().__init__(parameters, device)
        self._transport = parameters

    @abstractmethod
    def _electrostatics(self, volts: Terminals, kelvin: float) -> tuple[ChargeLaw, float]:
        """The charge law under these biases, and the swing over its ideal value."""

    def _law(self, volts: Terminals, kelvin: float) -> ChannelLaw:
        charges, ideality = self._electrostatics(volts, kelvin)
        gate, length = volts.gate, self._length
        mu0 = self._at(kelvin)[1]
        theta0 = self._transport.theta0 + self._transport.dtheta0_dt * (
            tail_temperature(kelvin) - 300
        )
        theta2 = self._transport.theta2

        def channel(source: float, drain: float) -> PlainChannel:
            lower = _lower(source, drain)
            qs, weighted_s, flow_s, over_s = charges(gate - lower - ideality * (source - lower))
            qd, weighted_d, flow_d, over_d = charges(gate - lower - ideality * (drain - lower))
            over = (over_s + over_d) / 2
            slowing = 1 + over * (theta0 + theta2 * over)
            if theta0 < 0:
                # A negative θ is a fit over a range; beyond it, stop short of the pole.
                slowing = 0.03 + 0.003 * ramp((slowing - 0.03) / 0.003)
            mobility = mu0 / slowing
            amps = mobility * (flow_s - flow_d) / (ideality * length)
            share = (weighted_s + weighted_d) / (qs + qd) if qs + qd > 0 else 1.0
            return amps, qs, qd, mobility * share

        return channel


@dataclass(frozen=True)
class CompactParameters(GradualParameters):
    dit: float = parameter(1e16, "1/(m2 eV)", 0, 1e18)
    dibl: float = parameter(0.005, "V/V", 0, 0.4)
    short_dibl: float = parameter(0.2, "V/V", 0, 0.5)
    short_swing: float = parameter(0.3, "", 0, 5)
    roll_off: float = parameter(0.15, "V", -2, 2)
    decay_length: float = parameter(35e-9, "m", 1e-9, 1e-5)


class CompactChannel(GradualChannel):
    """A long channel's charges, with short-channel effects that fade as e^(-L/decay_length)."""

    def __init__(self, parameters: CompactParameters, device: Device) -> None:
        super().__init__(parameters, device)
        shortness = math.exp(-self._length / parameters.decay_length)
        self._dibl = parameters.dibl + parameters.short_dibl * shortness
        self._roll_off = parameters.roll_off * shortness
        uncontrolled = self._back_capacitance + Q * parameters.dit
        self._ideality = 1 + uncontrolled / self._cox + parameters.short_swing * shortness

    @abstractmethod
    def _charges(self, vb: float, kelvin: float, lowering: float, spread: float) -> ChargeLaw:
        """The law, moved down by `lowering` volts. Below threshold it goes as e^(V/spread)."""

    def _electrostatics(self, volts: Terminals, kelvin: float) -> tuple[ChargeLaw, float]:
        _, drain, source, body = volts
        lower = _lower(source, drain)
        lowering = self._roll_off + self._dibl * (source + drain - 2 * lower)
        spread = self._ideality * thermal_voltage(kelvin)
        return self._charges(body - lower, kelvin, lowering, spread), self._ideality

    def _by_length(self, mobilities: Sequence[float]) -> float:
        """This length's value [m2/(V s)] in a row of Jeon's table, which is in cm2/(V s)."""
        found = np.interp(math.log(self._length), _TABLE_LENGTHS, np.log(mobilities))
        return 1e-4 * math.exp(found)


def _lower(source: float, drain: float) -> float:
    """The potential of whichever end acts as the source."""
    bias = drain - source
    return (drain + source - bias * math.tanh(bias / _ROUNDING)) / 2
