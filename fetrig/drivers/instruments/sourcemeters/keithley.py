"""The Keithley 2400 and 2450 families."""

import re
from collections.abc import Mapping
from typing import ClassVar, Literal

from fetrig.data.sweep import Flag
from fetrig.drivers.bus.adapter import Framing
from fetrig.drivers.bus.link import InstrumentError, Link
from fetrig.drivers.instruments.ratings import Ratings, decades
from fetrig.drivers.instruments.scpi import flags_of
from fetrig.drivers.instruments.sourcemeters.output import Dialect, Output
from fetrig.drivers.instruments.sourcemeters.smu import Sample, ScpiSmu

_CORNERS = ((21, 1.05), (210, 0.105))
# Bit 4 is the overvoltage protection, and bit 16 a current held back by the meter's range.
_STATUS = {1 << 0: Flag.OVERFLOW, 1 << 3 | 1 << 16: Flag.COMPLIANCE, 1 << 4: Flag.INVALID}


class _Keithley(ScpiSmu):
    """`terminals` are left as they are unless given. `baud_rate` is for the 2400's RS-232."""

    def __init__(
        self,
        link: Link,
        model: str,
        *,
        four_wire: bool = False,
        terminals: Literal["front", "rear"] | None = None,
        baud_rate: int = 9600,
    ) -> None:
        super().__init__(link, model, four_wire=four_wire)
        if terminals is not None:
            self._wiring.append(f":ROUT:TERM {terminals[:4].upper()}")
        if link.is_serial:  # a menu chooses how a reply ends
            serial = {"baud_rate": baud_rate}
            self._framings = Framing("\r", "\r", serial), Framing("\r", "\n", serial)

    def _settings(self) -> Mapping[str, object]:
        found = self._link.ask(":ROUT:TERM?", re.compile("FRONT?|REAR"))[0]
        return {"terminals_found": "rear" if found == "REAR" else "front"}


class Keithley2400(_Keithley):
    """The 2400, 2401 and 2410, with the channel "SMU1"."""

    simulator = "fetrig.sims.instruments.sourcemeters:Simulated2400"
    hint = "In its COMMUNICATION menu choose GPIB with SCPI, or RS-232 at 9600 baud, 8N1."
    ratings: ClassVar[Mapping[str, Ratings]] = {
        "keithley-2400": Ratings("MODEL 2400", (2, 20, 200), decades(-6), _CORNERS),
        "keithley-2401": Ratings("MODEL 2401", (2, 20), decades(-6), _CORNERS[:1]),
        "keithley-2410": Ratings(
            "MODEL 2410",
            (2, 20, 1000),
            (*decades(-6, -3), 0.02, 0.1, 1),
            ((21, 1.05), (1100, 0.021)),
        ),
    }
    dialect = Dialect(
        compliance=":SENS:{limited}:PROT",
        four_wire=":SYST:RSEN",
        off_at_zero=":OUTP:SMOD NORM",
        stepped=(":SOUR:{forced}:MODE FIX", ":TRIG:COUN 1", ":ARM:COUN 1", ":SOUR:CLE:AUTO 0"),
        metering=(
            ":SENS:FUNC:CONC ON",
            ":SENS:FUNC 'VOLT','CURR'",
            ":SENS:AVER 0",
            ":FORM:ELEM VOLT,CURR,STAT",
        ),
    )

    def _sample(self, output: Output, takes: float) -> Sample:
        volts, amps, status = output.ask_fields(":READ?", 3, takes)
        return Sample(volts, amps, flags_of(status, _STATUS))


class Keithley2450(_Keithley):
    """The 2450, 2460 and 2470 in their own SCPI, with the channel "SMU1"."""

    simulator = "fetrig.sims.instruments.sourcemeters:Simulated2450"
    hint = (
        "Its command set must be SCPI. On Ethernet use port 5025; opening and closing port 5030 "
        "frees a dead connection."
    )
    ratings: ClassVar[Mapping[str, Ratings]] = {
        "keithley-2450": Ratings("MODEL 2450", (2, 20, 200), decades(-8), _CORNERS),
        "keithley-2460": Ratings("MODEL 2460", (2, 7, 10, 20, 100), decades(-6), ((105, 1.05),)),
        "keithley-2470": Ratings(
            "MODEL 2470", (2, 20, 200, 1000), decades(-8), (*_CORNERS, (1100, 0.01))
        ),
    }
    dialect = Dialect(
        compliance=":SOUR:{forced}:{limit}",
        four_wire=":SENS:{limited}:RSEN",
        off_at_zero=":OUTP:{forced}:SMOD NORM",
        stepped=(":SENS:COUN 1",),
        metering=(":SENS:FUNC '{limited}'", ":SENS:{limited}:AVER 0", ":SOUR:{forced}:READ:BACK 1"),
        plc=":SENS:{limited}:NPLC",
        interlock=(21, ":OUTP:INT:TRIP?", True),
    )

    def _require_language(self) -> None:
        language = self._link.ask("*LANG?", re.compile("SCPI|TSP|SCPI2400"))[0]
        if language != "SCPI":
            self._link.close()
            raise InstrumentError(
                f"{self._link.name} is set to the command set {language}; with the device "
                "disconnected, choose SCPI in its system settings and let it restart"
            )

    def _may_be_sweeping(self, output: Output) -> bool:
        """It has no sweep mode to ask about, but a sweep moves the level."""
        self._link.clock.sleep(0.1 * output.on)
        return output.ask_number(":SOUR:{forced}?") != output.level

    def _sample(self, output: Output, takes: float) -> Sample:
        forced, limited = output.ask_fields(':READ? "defbuffer1",SOUR,READ', 2, takes)
        flag = Flag.COMPLIANCE if output.ask_boolean(":SOUR:{forced}:{limit}:TRIP?") else Flag.NONE
        if output.forced == "VOLT":
            return Sample(forced, limited, flag)
        return Sample(limited, forced, flag)
