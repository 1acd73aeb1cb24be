"""The Stanford SR570 current pre-amplifier, which listens on RS-232 and never answers."""

from collections.abc import Mapping, Sequence

from pyvisa.constants import Parity, StopBits

from fetrig.data.errors import InputError
from fetrig.data.units import format_quantity
from fetrig.drivers.bus.adapter import Framing
from fetrig.drivers.bus.link import InstrumentError, Link, NoReply
from fetrig.drivers.noise_roles import Gain
from fetrig.drivers.roles import ChannelKind

_FRAMING = Framing(
    write_end="\r\n",
    serial={"baud_rate": 9600, "data_bits": 8, "parity": Parity.none, "stop_bits": StopBits.two},
)
_MOST_BIAS = 5.0
_ECHO_TIME = 0.3

# From 1 pA/V up, a row a decade: the input resistance, then the bandwidth and the noise
# [A/√Hz] in each mode. The 2 and 5 steps are not specified, and take their decade's row.
_DECADES = (
    (1e6, (10.0, 5e-15), (10.0, 5e-15)),
    (1e6, (10.0, 5e-15), (20.0, 10e-15)),
    (1e6, (10.0, 5e-15), (100.0, 10e-15)),
    (1e6, (15.0, 10e-15), (200.0, 60e-15)),
    (1e4, (200.0, 60e-15), (2e3, 100e-15)),
    (1e4, (2e3, 100e-15), (20e3, 600e-15)),
    (100.0, (20e3, 600e-15), (200e3, 2e-12)),
    (100.0, (200e3, 2e-12), (800e3, 60e-12)),
    (1.0, (500e3, 60e-12), (1e6, 100e-12)),
    (1.0, (1e6, 150e-12), (1e6, 150e-12)),
)
_MODES = ("low_noise", "high_bandwidth")


def _gain(step: int, mode: int) -> Gain:
    resistance, *by_mode = _DECADES[step // 3]
    bandwidth, noise = by_mode[mode]
    sensitivity = float(f"{(1, 2, 5)[step % 3]}e{step // 3 - 12}")
    # The resistance changes somewhere between two rows, and nothing says where.
    is_in_doubt = step % 3 > 0 and _DECADES[step // 3 + 1][0] != resistance
    return Gain(sensitivity, _MODES[mode], bandwidth, resistance, noise**2, is_in_doubt)


_CODES = {_gain(step, mode): (step, mode) for mode in range(2) for step in range(28)}

# The front panel may have changed anything, and *RST would drop a live bias in one step.
_PLAIN_SETTINGS = ("IOON 0", "SUCM 0", "FLTT 5", "INVT 0", "BLNK 0")


class SR570:
    """The driver of the SR570.

    `pause` is the time [s] left between commands. The default `voltage_noise` is a guess.
    The port's wiring sends every byte back. By default, an echo that is heard once must then
    confirm every command, which shows a cut cable. `echo` true insists on it; false ignores it.
    """

    simulator = "fetrig.sims.instruments.sr570:SimulatedSR570"
    hint = "It only listens, on RS-232 at 9600 baud; all that can be checked is the port."

    gains: Sequence[Gain] = tuple(_CODES)
    bias_step = 1e-3
    linear_volts = 4.0

    def __init__(
        self,
        link: Link,
        model: str = "sr570",
        *,
        echo: bool | None = None,
        pause: float = 0.1,
        voltage_noise: float = 5e-9,
    ) -> None:
        if not 0 <= pause <= 1:
            raise InputError(f"{link.name}: pause must be from 0 to 1 s, found {pause:g}")
        if not 0 <= voltage_noise <= 1e-6:
            raise InputError(
                f"{link.name}: voltage_noise must be from 0 to 1e-6 V/√Hz, found {voltage_noise:g}"
            )
        self.voltage_noise = voltage_noise
        self._link = link
        self._echo = echo
        self._pause = pause
        self._next_command = 0.0
        self._bias_on = False
        self._gain: Gain | None = None

    @classmethod
    def channels(cls, model: str) -> Mapping[str, ChannelKind]:
        return {"input": "bias"}

    def connect(self) -> Mapping[str, object]:
        self._bias_on, self._gain = False, None
        self._link.open(_FRAMING)
        self._link.drain()
        self._listen_for_echo()
        self._send("ROLD")  # harmless, and puts out the ERROR lamp that *IDN? lit
        return {"identity": "SR570 (assumed: it cannot answer)", "echo": bool(self._echo)}

    def close(self) -> None:
        self._link.close()

    def require_output(self, channel: str, volts: float, compliance: float) -> None:
        if channel != "input":
            raise InputError(f"{self._link.name}: an SR570 has no '{channel}', only 'input'")
        if not abs(volts) <= _MOST_BIAS:
            raise InputError(
                f"{self._link.name}: an SR570's bias reaches ±{_MOST_BIAS:g} V, "
                f"not {format_quantity(volts, 'V')}"
            )

    def take_control(self) -> None:
        """It has no sweep to stop."""

    def present_level(self, channel: str) -> float | None:
        return None

    def force(self, channel: str, volts: float, compliance: float) -> None:
        self.require_output(channel, volts, compliance)
        # The level first, or switching on would apply whichever one was left in the unit.
        self._send(f"BSLV {round(volts * 1000)}")
        if not self._bias_on:
            self._send("BSON 1")
            self._bias_on = True

    def release(self, channel: str) -> None:
        self.require_output(channel, 0.0, 0.0)
        self._bias_on = False
        self._send("BSON 0")
        self._send("BSLV 0")

    def set_gain(self, gain: Gain) -> Mapping[str, object]:
        if gain not in _CODES:
            raise InputError(
                f"{self._link.name}: an SR570 has no {gain.mode} sensitivity of "
                f"{format_quantity(gain.sensitivity, 'A/V')}"
            )
        if gain != self._gain:
            step, mode = _CODES[gain]
            plain = _PLAIN_SETTINGS if self._gain is None else ()
            self._gain = None
            for command in (*plain, f"GNMD {mode}", f"SENS {step}", "ROLD"):
                self._send(command)
            self._gain = gain
        return {
            "model": "sr570",
            "sensitivity": gain.sensitivity,
            "gain_mode": gain.mode,
            "bandwidth": gain.bandwidth,
            "input_resistance": gain.input_resistance,
            "voltage_noise": self.voltage_noise,
            "filter": "none",
            "offset_current": 0.0,
            "inverted": False,
        }

    def _listen_for_echo(self) -> None:
        """*IDN? unmasks another instrument, and spoils any half command left in an SR570."""
        self._wait_for_turn()
        try:
            reply = self._link.query("*IDN?", timeout=None if self._echo else _ECHO_TIME)
        except NoReply:
            if self._echo:
                raise
            self._link.open(_FRAMING)
            return
        finally:
            self._next_command = self._link.clock.now() + self._pause
        if reply.strip().endswith("*IDN?"):
            self._echo = self._echo is not False
        elif reply.isascii() and "," in reply:
            self._link.close()
            raise InstrumentError(
                f"{self._link.name}: {self._link.resource} answers as {reply.strip()[:80]!r}, "
                "but an SR570 never answers; check the address in the bench file"
            )
        else:
            raise self._link.garbled("*IDN?", reply)

    def _send(self, command: str) -> None:
        self._wait_for_turn()
        self._next_command = self._link.clock.now() + self._pause
        if not self._echo:
            self._link.write(command)
            self._link.drain()
        elif (reply := self._link.query(command)).strip() != command:
            raise self._link.garbled(command, reply)

    def _wait_for_turn(self) -> None:
        self._link.clock.sleep(self._next_command - self._link.clock.now())
