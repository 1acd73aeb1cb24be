"""What the 4294A makes of a measured impedance: its two traces, and its fixture compensation."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

# What traces A and B show for each `MEAS` code. The first is the preset.
PARAMETERS = {
    "IMPH": ("|Z|", "phase Z"),
    "IRIM": ("Rs", "X"),
    "AMPH": ("|Y|", "phase Y"),
    "ARIM": ("G", "B"),
    "COMP": ("Z", "Y"),
    "CPG": ("Cp", "G"),
    "CPD": ("Cp", "D"),
    "CPQ": ("Cp", "Q"),
    "CPR": ("Cp", "Rp"),
    "CSR": ("Cs", "Rs"),
    "CSD": ("Cs", "D"),
    "CSQ": ("Cs", "Q"),
    "LSR": ("Ls", "Rs"),
    "LSQ": ("Ls", "Q"),
    "LPG": ("Lp", "G"),
    "LPQ": ("Lp", "Q"),
    "LPR": ("Lp", "Rp"),
    **{f"IM{name.upper()}": ("|Z|", name) for name in ("Ls", "Cs", "Lp", "Cp", "Rs", "Q", "D")},
}
_TINY = 1e-30
_LOAD_OHMS = 100.0


def inverse(value: complex) -> complex:
    """1/value, kept finite, as every number on the instrument is."""
    return 1 / (value if abs(value) > _TINY else _TINY)


def trace_pair(quantity: str, z: complex, hertz: float) -> tuple[float, float]:
    """A point of a trace. Its second number is zero unless the quantity is complex."""
    if not z:
        return 0.0, 0.0
    y, omega = inverse(z), 2 * math.pi * hertz
    loss = y.real * inverse(abs(y.imag))
    value = {
        "Z": z,
        "Y": y,
        "|Z|": abs(z),
        "|Y|": abs(y),
        "phase Z": math.degrees(cmath.phase(z)),
        "phase Y": math.degrees(cmath.phase(y)),
        "Rs": z.real,
        "X": z.imag,
        "G": y.real,
        "B": y.imag,
        "Cp": y.imag / omega,
        "Rp": inverse(y.real),
        "Cs": -inverse(omega * z.imag),
        "Ls": z.imag / omega,
        "Lp": -inverse(omega * y.imag),
        "D": loss,
        "Q": inverse(loss),
    }[quantity]
    return value.real, value.imag


class Standard:
    """A measured open (as G + jB), or a short or a load (as R + jX), against frequency."""

    def __init__(self, hertz: Sequence[float], values: Sequence[complex]) -> None:
        self.values = list(values)
        self.on = True
        self._hertz = np.array(hertz)
        self._real = np.real(values)
        # A capacitance or an inductance varies slowly with frequency; its reactance does not.
        self._reactive = np.imag(values) / self._hertz

    def at(self, hertz: float) -> complex:
        real, reactive = (np.interp(hertz, self._hertz, y) for y in (self._real, self._reactive))
        return complex(real, reactive * hertz)


def compensated(z: complex, hertz: float, standards: dict[str, Standard]) -> complex:
    """`z` corrected by those of the standards "A" (open), "B" (short), "C" (load) that are on."""
    used = {letter: standard.at(hertz) for letter, standard in standards.items() if standard.on}
    short = used.get("B", 0j)
    stray = inverse(inverse(used["A"]) - short) if "A" in used else 0j

    def corrected(measured: complex) -> complex:
        return inverse(inverse(measured - short) - stray)

    return corrected(z) * (_LOAD_OHMS * inverse(corrected(used["C"])) if "C" in used else 1)
