"""The Keysight B2900 family."""

from collections.abc import Mapping
from typing import ClassVar

from fetrig.data.sweep import Flag
from fetrig.drivers.instruments import scpi
from fetrig.drivers.instruments.ratings import Ratings, decades
from fetrig.drivers.instruments.sourcemeters.output import Dialect, Output
from fetrig.drivers.instruments.sourcemeters.smu import Sample, ScpiSmu

# Two channels share 4 A up to 6 V and 2.5 A up to 21 V, so each gets half of that.
_CORNERS = {1: ((6, 3.03), (21, 1.515), (210, 0.105)), 2: ((6, 2), (21, 1.25), (210, 0.105))}
# Bits 3 to 5 are overvoltage, overcurrent and overheating.
_STATUS = {0b110: Flag.COMPLIANCE, 0b111000: Flag.INVALID, 1 << 13: Flag.OVERFLOW}


class KeysightB2900(ScpiSmu):
    """The B2901 and B2911 with the channel "SMU1", and the B2902 and B2912 with "SMU2" too."""

    simulator = "fetrig.sims.instruments.sourcemeters:SimulatedB2900"
    hint = "It must be set to its own command set, and not to imitate a Keithley 2400."
    ratings: ClassVar[Mapping[str, Ratings]] = {
        f"keysight-b{series}{channels}": Ratings(
            f"B{series}{channels}[AB]",
            (2, 20, 200),
            (*decades(lowest), 1.5, 3),
            _CORNERS[channels],
            (0.0005, 100),
            channels,
        )
        for series, lowest in ((290, -7), (291, -8))
        for channels in (1, 2)
    }
    dialect = Dialect(
        compliance=":SENS{s}:{limited}:PROT",
        four_wire=":SENS{s}:REM",
        off_at_zero=":OUTP{s}:OFF:MODE ZERO",
        stepped=(
            ":OUTP{s}:ON:AUTO 0",
            ":OUTP{s}:PROT 0",
            ":SOUR{s}:{forced}:MODE FIX",
            ":SOUR{s}:FUNC DC",
            ":FORM ASC",
        ),
        unconfirmed=(":OUTP{s}:OFF:AUTO 0", ":SENS{s}:CURR:NPLC:AUTO 0"),
        metering=(
            ":SENS{s}:FUNC:OFF:ALL",
            ':SENS{s}:FUNC "VOLT","CURR"',
            ":FORM:ELEM:SENS VOLT,CURR,STAT",
        ),
        has_suffix=True,
        function=":SOUR{s}:FUNC:MODE",
        plc=":SENS{s}:CURR:NPLC",
        abort=":ABOR (@{n})",
        interlock=(42, ":SYST:INT:TRIP?", False),
    )

    def _settings(self) -> Mapping[str, object]:
        return {"line_frequency": scpi.ask_number(self._link, ":SYST:LFR?")}

    def _sample(self, output: Output, takes: float) -> Sample:
        volts, amps, status = output.ask_fields(":MEAS? (@{n})", 3, takes)
        return Sample(volts, amps, scpi.flags_of(status, _STATUS))
