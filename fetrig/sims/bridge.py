"""What any capacitance bridge sees between its two ports: the device, through the cabling."""

import math
import zlib
from typing import NamedTuple

from fetrig.sims.circuit import Circuit
from fetrig.sims.devices.model import GateAdmittance, Model, NoData, Part, Terminals

_FACING: dict[Part, set[str]] = {"cgc": {"source", "drain"}, "cgb": {"body"}}
_STEP = 1e-4
"""The voltage step [V] that finds the DC conductance."""
_PAD_SIEMENS = 1e3
"""Between each probe and the metal pad that it stands on."""


class Strays(NamedTuple):
    """A cabling's own admittance across the device, and its impedance in series with both."""

    farads: float = 0.0
    siemens: float = 0.0
    ohms: float = 0.0
    henries: float = 0.0


class Short(Model):
    """All four probes on one metal pad, for a short correction."""

    def currents(self, volts: Terminals, kelvin: float) -> Terminals:
        pad = sum(volts) / 4
        return Terminals(*(_PAD_SIEMENS * (level - pad) for level in volts))

    def admittance(self, volts: Terminals, kelvin: float, hertz: float) -> GateAdmittance:
        return GateAdmittance(complex(_PAD_SIEMENS / 2), complex(_PAD_SIEMENS / 4))


def seen_admittance(
    circuit: Circuit, high_port: str, low_port: str, hertz: float, strays: Strays | None = None
) -> complex:
    """The noise-free G + jωC [S] from one port to the other, at the present operating point.

    Unless `strays` are given, they are the cabling's usual ones, or none in a circuit that is not
    noisy. Raises `NoData`, after telling the circuit, where a replayed device lacks that C-V.
    """
    high, low = set(circuit.terminals_on(high_port)), set(circuit.terminals_on(low_port))
    if strays is None:
        strays = _usual_strays(high, low) if circuit.noisy else Strays()
    try:
        device = _device_admittance(circuit, high, low, hertz)
    except NoData as refusal:
        circuit.on_refusal(refusal)
        raise
    omega = 2 * math.pi * hertz
    across = device + complex(strays.siemens, omega * strays.farads)
    return across / (1 + across * complex(strays.ohms, omega * strays.henries))


def _device_admittance(circuit: Circuit, high: set[str], low: set[str], hertz: float) -> complex:
    if not high or not low:
        return 0j
    volts, kelvin = circuit.operating_point().volts, circuit.kelvin()
    facing_gate = low if "gate" in high else high if "gate" in low else set()
    parts = [part for part, terminals in _FACING.items() if terminals <= facing_gate]
    seen = 0j
    if len(parts) > 1:
        seen = circuit.model.whole_gate(volts, kelvin, hertz)
    elif parts:
        circuit.model.require_known_part(parts[0], volts, kelvin, hertz)
        gate = circuit.model.admittance(volts, kelvin, hertz)
        seen = gate.channel if parts == ["cgc"] else gate.body
    # A gate's admittance already holds its leakage, which must not count twice.
    conduction = _conductance(circuit.model, volts, kelvin, high, low)
    return complex(max(seen.real, conduction), seen.imag)


def _conductance(
    model: Model, volts: Terminals, kelvin: float, high: set[str], low: set[str]
) -> float:
    def out_of_low(step: float) -> float:
        moved = volts._replace(**{name: getattr(volts, name) + step for name in high})
        amps = model.currents(moved, kelvin)
        return -math.fsum(getattr(amps, name) for name in low)

    return (out_of_low(_STEP) - out_of_low(-_STEP)) / (2 * _STEP)


def _usual_strays(high: set[str], low: set[str]) -> Strays:
    """Within 20 % of typical values, and always the same for one cabling."""
    cabling = f"{sorted(high)} to {sorted(low)}".encode()
    draws = zlib.crc32(cabling).to_bytes(4, "big")
    typical = Strays(farads=0.3e-12, siemens=2e-9, ohms=3.0, henries=400e-9)
    return Strays(*(x * (0.8 + 0.4 * draw / 255) for x, draw in zip(typical, draws, strict=True)))
