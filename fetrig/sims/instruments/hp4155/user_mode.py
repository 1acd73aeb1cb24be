"""The user mode of the 4145 command set. It has no error queue: a refusal is silence or ERROR."""

from fetrig.sims.circuit import Current, Voltage
from fetrig.sims.instruments.base import Slow, command
from fetrig.sims.instruments.hp4155.hardware import Converter, Hardware, Ranging
from fetrig.sims.instruments.scpi import Rejected, nr3, number

_COMMA = r"\s*,\s*"
_VALUE = r"[-+.\dE]+"


class UserMode:
    def __init__(self, hardware: Hardware) -> None:
        self._hardware = hardware
        self._profile = hardware.profile
        self._active = False

    def reset(self) -> None:
        self._active = False
        self._hardware.converter = Converter()

    def _require_active(self) -> None:
        if not self._active:
            raise Rejected(-221)

    @command(r"US")
    def enter(self) -> None:
        if self._profile.repeats_reset_outputs:
            self._hardware.switch_off()
        self._active = True

    @command(r"ID")
    def identify(self) -> str | None:
        return self._profile.identity if self._profile.answers_id else None

    @command(r"IT\s*(?P<speed>[123])")
    def set_speed(self, speed: str) -> None:
        self._hardware.converter.speed = ("SHOR", "MED", "LONG")[int(speed) - 1]

    @command(
        rf"D(?P<kind>V)\s*(?P<n>[1-4]){_COMMA}(?:-1|[0-3])"
        rf"{_COMMA}(?P<level>{_VALUE}){_COMMA}(?P<compliance>{_VALUE})"
    )
    @command(
        rf"D(?P<kind>I)\s*(?P<n>[1-4]){_COMMA}-?\d"
        rf"{_COMMA}(?P<level>{_VALUE}){_COMMA}(?P<compliance>{_VALUE})"
    )
    def force(self, kind: str, n: str, level: str, compliance: str) -> None:
        source = (Voltage if kind in "Vv" else Current)(number(level), abs(number(compliance)))
        self._apply(f"SMU{n}", source)

    @command(rf"DS\s*(?P<n>[12]){_COMMA}(?P<volts>{_VALUE})")
    def force_vsu(self, n: str, volts: str) -> None:
        self._apply(f"VSU{n}", Voltage(number(volts), 0.1))

    def _apply(self, unit: str, source: Voltage | Current) -> None:
        self._require_active()
        self._hardware.require_possible(unit, source)
        self._hardware.drive(unit, source)

    @command(r"D[VI]\s*(?P<n>[1-4])")
    def switch_off(self, n: str) -> None:
        self._require_active()
        self._hardware.drive(f"SMU{n}", None)

    @command(r"T(?P<kind>[IV])\s*(?P<n>[1-4])")
    def measure(self, kind: str, n: str) -> Slow:
        self._require_active()
        unit, kind = f"SMU{n}", kind.upper()
        if self._hardware.driven(unit) is None and not self._profile.reads_off_channel:
            raise Rejected(-221)
        if kind == "I":
            sample = yield from self._hardware.measure_current(unit, Ranging())
        else:
            sample = yield from self._hardware.measure_voltage(unit)
        status = "C" if sample.in_compliance else "T" if sample.other_in_compliance else "N"
        value = (
            nr3(sample.value, 4) if self._profile.long_exponent else f"{sample.value + 0.0:+.4E}"
        )
        return f"{status}{'ABCD'[int(n) - 1]}{kind}{value}"
