"""A Stanford SR570: a bias behind an input resistance, a gain, and an echo for an answer."""

import math
import re
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from fetrig.data.sweep import FloatArray
from fetrig.sims.circuit import Circuit, Voltage
from fetrig.sims.instruments.base import Bus, SimulatedInstrument
from fetrig.sims.instruments.noise_signal import Signal

# Each setting's least and greatest argument, and its value after *RST.
_SETTINGS = {
    "SENS": (0, 27, 18),
    "SUCM": (0, 1, 0),
    "SUCV": (0, 100, 100),
    "IOON": (0, 1, 0),
    "IOLV": (0, 29, 0),
    "IOSN": (0, 1, 1),
    "IOUC": (0, 1, 0),
    "IOUV": (-1000, 1000, 0),
    "BSON": (0, 1, 0),
    "BSLV": (-5000, 5000, 0),
    "FLTT": (0, 5, 5),
    "LFRQ": (0, 15, 15),
    "HFRQ": (0, 11, 0),
    "GNMD": (0, 2, 0),
    "INVT": (0, 1, 0),
    "BLNK": (0, 1, 0),
}
_COMMAND = re.compile(r"([A-Z]{4}) *([-+]?\d{1,9})(?:\.0*)?")

# By decade, from 1 pA/V to 1 mA/V.
_INPUT_OHMS = (1e6, 1e6, 1e6, 1e6, 1e4, 1e4, 100.0, 100.0, 1.0, 1.0)
_QUIET_HERTZ = (10, 10, 10, 15, 200, 2e3, 2e4, 2e5, 5e5, 1e6)
_FAST_HERTZ = (10, 20, 100, 200, 2e3, 2e4, 2e5, 8e5, 1e6, 1e6)
_QUIET_FEMTOAMPS = (5, 5, 5, 10, 60, 100, 600, 2e3, 6e4, 1.5e5)
_FAST_FEMTOAMPS = (5, 10, 10, 60, 100, 600, 2e3, 6e4, 1e5, 1.5e5)
# By filter type: the poles of the high-pass and of the low-pass.
_POLES = ((1, 0), (2, 0), (1, 1), (0, 1), (0, 2), (0, 0))
_HARMONICS = {1: 1.0, 2: 0.15, 3: 0.5, 5: 0.25, 7: 0.12, 9: 0.06}


@dataclass(frozen=True)
class Profile:
    """The behaviours that no source confirms, or that differ between laboratories."""

    echo: bool = True
    output_sign: int = -1
    """Of the output, for a current that flows from the input into the device."""
    positive_offset: int = 1
    """The argument of IOSN that means positive."""
    bias_step: float = 1e-3
    """The bias converter's resolution [V]."""
    rail: float = 5.0
    bandwidth_scale: float = 1.0
    """Cable capacitance makes it less than 1."""
    voltage_noise: float = 5e-9
    """[V/√Hz] at the input, which the device's conductance turns into a current."""
    mains: float = 50.0
    mains_pickup: float = 20e-12
    """The rms current [A] of the first harmonic."""


class SimulatedSR570(SimulatedInstrument):
    def __init__(
        self, circuit: Circuit, name: str, bus: Bus, profile: Profile | None = None
    ) -> None:
        super().__init__(circuit, name, bus)
        self.profile = profile or Profile()
        self.port = f"{name}.input"
        self.settings: dict[str, int] = {}
        self.error_lamp = False
        self._obey("*RST")

    def respond(self, message: str) -> Generator[float, None, bytes]:
        yield from ()
        for part in filter(None, map(str.strip, message.split(";"))):
            self.error_lamp = not self._obey(part)
        return self._echo(message)

    def refuse(self, message: str) -> bytes:
        self.error_lamp = True
        return self._echo(message)

    @property
    def sensitivity(self) -> float:
        """[A/V]"""
        vernier = max(self.settings["SUCV"], 1) / 100 if self.settings["SUCM"] else 1.0
        return _ladder(self.settings["SENS"]) / vernier

    @property
    def offset_current(self) -> float:
        settings = self.settings
        amps = _ladder(settings["IOLV"]) * settings["IOON"]
        if settings["IOUC"]:
            return amps * settings["IOUV"] / 1000
        return amps if settings["IOSN"] == self.profile.positive_offset else -amps

    def signal(self) -> Signal:
        """What is at the output now."""
        settings, profile = self.settings, self.profile
        if settings["BLNK"]:
            return Signal()
        gain = profile.output_sign * (-1 if settings["INVT"] else 1) / self.sensitivity
        amps = self.circuit.state(self.port).amps
        dc = gain * (amps + self.offset_current)
        high_pass = _POLES[settings["FLTT"]][0]
        if abs(dc) >= profile.rail:
            # The first stage is pinned, and passes nothing: the output is quiet, not absurd.
            return Signal(
                0.0 if high_pass else math.copysign(profile.rail, dc),
                lambda hertz: np.full_like(hertz, 1e-15),
            )
        model, kelvin = self.circuit.model, self.circuit.kelvin()
        volts = self.circuit.operating_point().volts
        conductance = self._channel_conductance()
        divider = 1 + self._input_ohms() * (conductance or 0.0)
        share = 0.0 if conductance is None else 1 / divider
        floor = self._current_noise() + (profile.voltage_noise * (conductance or 0.0) * share) ** 2
        trap = model.telegraph(volts, kelvin) if share else None
        if trap is not None:
            trap = trap._replace(amplitude=trap.amplitude * share * gain * math.copysign(1, amps))
        return Signal(
            dc=0.0 if high_pass else dc,
            noise=lambda hertz: gain**2 * (share**2 * model.noise(volts, kelvin, hertz) + floor),
            lines={
                n * profile.mains: abs(gain) * size * profile.mains_pickup
                for n, size in _HARMONICS.items()
            },
            telegraph=trap,
            response=self._response,
            rail=profile.rail,
        )

    def _obey(self, text: str) -> bool:
        if text == "*RST":
            self.settings = {name: preset for name, (_, _, preset) in _SETTINGS.items()}
        elif text != "ROLD":
            match = _COMMAND.fullmatch(text)
            if match is None or match[1] not in _SETTINGS:
                return False
            least, most, _ = _SETTINGS[match[1]]
            if not least <= int(match[2]) <= most:
                return False
            self.settings[match[1]] = int(match[2])
        step = self.profile.bias_step
        asked = self.settings["BSLV"] * self.settings["BSON"] / 1000
        source = Voltage(round(round(asked / step) * step, 9), series=self._input_ohms())
        if source != self.circuit.driven(self.port):
            self.circuit.drive(self.port, source)
        return True

    def _echo(self, message: str) -> bytes:
        return f"{message}\r\n".encode("latin-1") if self.profile.echo else b""

    def _channel_conductance(self) -> float | None:
        """What the input looks into, or None unless that is one end of a connected channel."""
        circuit = self.circuit
        ends = {"drain", "source"}
        mine = ends.intersection(circuit.terminals_on(self.port))
        if len(mine) != 1 or any(not circuit.driven(circuit.wiring.get(end, "")) for end in ends):
            return None
        (end,) = mine
        volts, step = circuit.operating_point().volts, 1e-4
        below, above = (
            circuit.model.currents(
                volts._replace(**{end: getattr(volts, end) + shift}), circuit.kelvin()
            )
            for shift in (-step, step)
        )
        return max(float(getattr(above, end) - getattr(below, end)) / (2 * step), 0.0)

    def _input_ohms(self) -> float:
        return _INPUT_OHMS[self.settings["SENS"] // 3]

    def _current_noise(self) -> float:
        table = _FAST_FEMTOAMPS if self.settings["GNMD"] == 1 else _QUIET_FEMTOAMPS
        return (table[self.settings["SENS"] // 3] * 1e-15) ** 2

    def _response(self, hertz: FloatArray) -> FloatArray:
        settings = self.settings
        table = _FAST_HERTZ if settings["GNMD"] == 1 else _QUIET_HERTZ
        bandwidth = table[settings["SENS"] // 3] * self.profile.bandwidth_scale
        high_pass, low_pass = _POLES[settings["FLTT"]]
        loss = 1 + (hertz / bandwidth) ** 2
        loss *= (1 + (_corner(settings["HFRQ"]) / hertz) ** 2) ** high_pass
        loss *= (1 + (hertz / _corner(settings["LFRQ"])) ** 2) ** low_pass
        return np.asarray(1 / loss)


def _ladder(n: int) -> float:
    return (1, 2, 5)[n % 3] * 10.0 ** (n // 3 - 12)


def _corner(n: int) -> float:
    return (0.03, 0.1)[n % 2] * 10.0 ** (n // 2)
