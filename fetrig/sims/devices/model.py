"""What a circuit asks of the device between its probes."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, get_args

import numpy as np

from fetrig.data.errors import FetrigError
from fetrig.data.sweep import FloatArray
from fetrig.data.terminals import USUAL_TERMINALS

Part = Literal["cgc", "cgb"]


class Terminals(NamedTuple):
    """One number a terminal: volts against ground, or amperes into the device."""

    gate: float
    drain: float
    source: float
    body: float
    """The body, or the back gate of a device on insulator."""

    @classmethod
    def of(cls, volts: Mapping[str, float]) -> "Terminals":
        """From the voltages of the terminals that do not float."""
        # With an open end the channel carries nothing, so that end follows the other.
        drain = volts.get("drain", volts.get("source", 0.0))
        return cls(
            volts.get("gate", 0.0), drain, volts.get("source", drain), volts.get("body", 0.0)
        )


class GateAdmittance(NamedTuple):
    """Small-signal admittances G + jωC [S] from the gate."""

    channel: complex
    """To source and drain tied together."""
    body: complex


class Telegraph(NamedTuple):
    """A single trap's two-level signal in the drain current."""

    amplitude: float
    tau_high: float
    tau_low: float


class NoData(FetrigError):
    """A replayed measurement has nothing at this bias, and a reading would be invented."""


class Model:
    """A device at any bias and temperature. By itself: four probes in the air."""

    terminals: tuple[str, ...] = USUAL_TERMINALS
    """A device with others than these gives its `flow`, in place of `currents`."""
    has_trap = False
    """Whether `telegraph` gives a signal at any bias, so that a reading need not ask."""
    ages = False
    """Whether it changes with time, so that `age` must be called."""
    tolerance = 1e-9
    """The relative error allowed in a current that must be solved for."""

    def age(self, volts: Terminals, kelvin: float, seconds: float) -> None:
        """Let time pass at a bias."""

    def flow(self, volts: Mapping[str, float], kelvin: float) -> Mapping[str, float]:
        """`currents` by terminal. One that floats has no voltage, and one left out no current."""
        gate, drain, source, body = self.currents(Terminals.of(volts), kelvin)
        return {"gate": gate, "drain": drain, "source": source, "body": body}

    def currents(self, volts: Terminals, kelvin: float) -> Terminals:
        """Noise-free DC currents, which sum to zero. Defined and continuous at every bias."""
        return Terminals(0.0, 0.0, 0.0, 0.0)

    def admittance(self, volts: Terminals, kelvin: float, hertz: float) -> GateAdmittance:
        """What a bridge sees of the device alone."""
        return GateAdmittance(0j, 0j)

    def whole_gate(self, volts: Terminals, kelvin: float, hertz: float) -> complex:
        """The gate's admittance to all the other terminals. Raises `NoData` if it is unknown."""
        for part in get_args(Part):
            self.require_known_part(part, volts, kelvin, hertz)
        return sum(self.admittance(volts, kelvin, hertz), 0j)

    def noise(self, volts: Terminals, kelvin: float, hertz: FloatArray) -> FloatArray:
        """Drain current noise [A2/Hz], thermal part included, without the telegraph signal."""
        return np.zeros_like(hertz)

    def telegraph(self, volts: Terminals, kelvin: float) -> Telegraph | None:
        return None

    def require_known(self, volts: Terminals, kelvin: float) -> None:
        """Raise `NoData` if a current must not be read at this bias."""

    def require_known_part(self, part: Part, volts: Terminals, kelvin: float, hertz: float) -> None:
        """Raise `NoData` if this part of the gate's admittance must not be read at this bias."""
