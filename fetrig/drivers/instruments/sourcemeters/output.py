"""One channel of a SCPI SMU: taking it over, switching it on and stepping it, in any dialect."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, Self

from fetrig.data.units import format_quantity
from fetrig.drivers.bus.link import InstrumentError, Link
from fetrig.drivers.instruments import scpi
from fetrig.drivers.instruments.rated_smu import require_zero_to_change
from fetrig.drivers.instruments.ratings import Ratings, range_for
from fetrig.drivers.roles import Integration

Quantity = Literal["VOLT", "CURR"]

_BOOLEAN = re.compile(r"\+?([01])")
_QUANTITY = re.compile(r"VOLT|CURR")


class Dialect(NamedTuple):
    """A family's commands.

    In each, {n} is the channel's number and {s} its suffix. {forced} is the quantity that it
    forces, {limited} the other one, and {limit} is ILIM or VLIM.
    """

    compliance: str
    four_wire: str
    off_at_zero: str
    """Makes the output hold 0 V when it is off, so that no gate floats."""
    stepped: Sequence[str]
    """Undo whatever would sweep, pulse or switch the output unasked."""
    metering: Sequence[str]
    """Set what a reading holds."""
    unconfirmed: Sequence[str] = ()
    """Like `stepped`, but the instrument may not know them."""
    has_suffix: bool = False
    """Whether the channel's number follows :SOUR, :SENS and :OUTP."""
    function: str = ":SOUR:FUNC"
    plc: str = ":SENS:CURR:NPLC"
    abort: str = ":ABOR"
    interlock: tuple[float, str, bool] | None = None
    """The voltage above which it must be closed, its query, and the answer that means closed."""


class Output:
    """Remembers what it last read or set. Make a new one when that is in doubt.

    `wiring` holds the settings whose change switches an output off.
    """

    def __init__(
        self, link: Link, dialect: Dialect, ratings: Ratings, number: int, wiring: Sequence[str]
    ) -> None:
        self._link = link
        self._dialect = dialect
        self._ratings = ratings
        self._wiring = wiring
        self.number = number
        self.label = f"{link.name}.SMU{number}"
        self.on = False
        self.forced: Quantity = "VOLT"
        self.level = 0.0
        self.compliance = math.nan
        self.span = 0.0
        """The range of a voltage source."""
        self.metered: tuple[float, float] | None = None
        """The integration time and the floor of autoranging."""
        self._is_adopted = False
        """Whether it was found on, and may still have another program's ranging."""

    def take_over(self, may_be_sweeping: Callable[[Self], bool]) -> None:
        """Learn what a channel does, and make it obey the host, with its output left as it is."""
        dialect = self._dialect
        scpi.read_errors(self._link)
        self.refresh()
        # An abort is not known to leave the output on, so it is sent only where it is needed.
        if may_be_sweeping(self) or self._try(*dialect.stepped):
            self.send("to stop its sweep", dialect.abort, *dialect.stepped)
        self._try(*dialect.unconfirmed)
        self.refresh()
        if not self.on:
            return
        self._is_adopted = True
        self.send("to be taken over", *dialect.metering, dialect.off_at_zero)
        self.compliance = self.ask_number(f"{dialect.compliance}?")
        if self.forced == "VOLT":
            self.send("to keep its range", ":SOUR{s}:VOLT:RANG:AUTO 0")
            span = self.ask_number(":SOUR{s}:VOLT:RANG?")
            self.span = min(span, range_for(span, self._ratings.voltage_ranges))  # 2.1 is 2

    def refresh(self) -> None:
        self.on = self.ask_boolean(":OUTP{s}?")
        function = self._link.ask(self.spell(f"{self._dialect.function}?"), _QUANTITY)
        self.forced = "VOLT" if function[0] == "VOLT" else "CURR"
        self.level = self.ask_number(":SOUR{s}:{forced}?")

    def drive(self, forced: Quantity, level: float, compliance: float, span: float = 0.0) -> None:
        """Go to a level. A voltage comes with the range for every level that it will need."""
        if not level and self.on:
            self.refresh()  # it may have been switched off from outside
        if not self.on or abs(level) > abs(self.level):
            self.require_interlock(level if forced == "VOLT" else compliance)
        changes_function = self.forced != forced
        if self.on and changes_function:
            require_zero_to_change(self.label, self.level, level, to_current=forced == "CURR")
        needs_range = span > self.span and not level and not self.level
        if not self.on or changes_function or needs_range:
            self._switch_on(forced, compliance, span)
        self._step(level, compliance, span)

    def switch_off(self) -> None:
        self.send("to switch off", ":SOUR{s}:{forced} 0", ":OUTP{s} 0")
        self.on, self.level = False, 0.0

    def set_metering(self, used: Integration) -> None:
        # A range above the compliance's own may be refused, and would gain nothing.
        floor = min(used.range, range_for(self.compliance, self._ratings.current_ranges))
        if self.metered != (used.plc, floor):
            commands = [f"{self._dialect.plc} {used.plc:g}"]
            if self.on and self.forced == "VOLT" and not self._is_adopted:
                commands.append(f":SENS{{s}}:CURR:RANG:AUTO:LLIM {floor:g}")
            self.metered = None
            self.send(f"an integration time of {used.plc:g} PLC", *commands)
            self.metered = used.plc, floor

    def _switch_on(self, forced: Quantity, compliance: float, span: float) -> None:
        """At zero, since an output that is off keeps its last level."""
        self.switch_off()
        self.forced, self.span = forced, span
        dialect = self._dialect
        self.send(
            "its settings",
            f"{dialect.function} {forced}",
            ":SOUR{s}:{forced} 0",
            *dialect.stepped,
            *dialect.metering,
            *self._wiring,
            dialect.off_at_zero,
        )
        ranging = f":SOUR{{s}}:VOLT:RANG {span:g}" if span else ":SOUR{s}:CURR:RANG:AUTO 1"
        # A high range may be refused with the old compliance, and a high compliance on the old one.
        if self._try(ranging):
            self._limit(compliance)
            self.send("its source range", ranging)
        self._limit(compliance)
        self.send("to switch on", ":OUTP{s} 1")
        if not self.ask_boolean(":OUTP{s}?"):
            raise InstrumentError(f"{self.label} does not switch on; see its front panel")
        self.on = True

    def _step(self, level: float, compliance: float, span: float) -> None:
        is_falling = abs(level) <= abs(self.level)
        if span and not is_falling and abs(level) > 1.05 * self.span and span > self.span:
            self.send("its source range", f":SOUR{{s}}:VOLT:RANG {span:g}")
            self.span = span
            self._limit(compliance)
        # A tighter compliance comes before the level, and a looser one after it.
        if compliance < self.compliance and not self._is_adopted:
            self._limit(compliance)
        if level != self.level:
            errors = self._try(f":SOUR{{s}}:{{forced}} {level + 0.0:.7g}")
            # An open interlock may draw a complaint at each level, also on the way down.
            if errors and not (is_falling and span and self._is_locked_out(level)):
                asked = format_quantity(level, "V" if span else "A")
                raise InstrumentError(f"{self.label} refused {asked}: {errors}")
            self.level = level
        if compliance != self.compliance or self._is_adopted:
            self._limit(compliance)

    def _limit(self, compliance: float) -> None:
        """Set the compliance with the meter autoranging, and read it back."""
        header, unit = self._dialect.compliance, "A" if self.forced == "VOLT" else "V"
        commands = [":SENS{s}:{limited}:RANG:AUTO 1", f"{header} {compliance:.7g}"]
        if self.forced == "VOLT":
            lowest = self._ratings.current_ranges[0]
            commands.insert(1, f":SENS{{s}}:CURR:RANG:AUTO:LLIM {lowest:g}")
        asked = f"a compliance of {format_quantity(compliance, unit)}"
        self.send(asked, *commands)
        found = self.ask_number(f"{header}?")
        if not math.isclose(found, compliance, rel_tol=0.01):
            raise InstrumentError(
                f"{self.label} has {format_quantity(found, unit)} in place of {asked}"
            )
        self.compliance, self._is_adopted, self.metered = compliance, False, None

    def _is_locked_out(self, volts: float) -> bool:
        if self._dialect.interlock is None:
            return False
        limit, query, closed = self._dialect.interlock
        return abs(volts) > limit and self.ask_boolean(query) != closed

    def require_interlock(self, volts: float) -> None:
        if self._dialect.interlock and self._is_locked_out(volts):
            raise InstrumentError(
                f"{self.label}: the interlock is open, and must be closed above "
                f"{self._dialect.interlock[0]:g} V"
            )

    def ask_fields(self, query: str, count: int, takes: float) -> list[float]:
        query = self.spell(query)
        fields = scpi.ask_numbers(self._link, query, takes=takes)
        if len(fields) != count:
            raise self._link.garbled(query, ",".join(map(str, fields)))
        return fields

    def ask_boolean(self, query: str) -> bool:
        return self._link.ask(self.spell(query), _BOOLEAN)[1] == "1"

    def ask_number(self, query: str) -> float:
        return scpi.ask_number(self._link, self.spell(query))

    def _try(self, *commands: str) -> str:
        """Send commands, and return the errors that they caused."""
        for command in commands:
            self._link.write(self.spell(command))
        return "; ".join(dict.fromkeys(scpi.read_errors(self._link, takes=1.0)))

    def send(self, doing: str, *commands: str) -> None:
        if errors := self._try(*commands):
            raise InstrumentError(f"{self.label} refused {doing}: {errors}")

    def spell(self, command: str) -> str:
        return command.format(
            n=self.number,
            s=self.number if self._dialect.has_suffix else "",
            forced=self.forced,
            limited="CURR" if self.forced == "VOLT" else "VOLT",
            limit="ILIM" if self.forced == "VOLT" else "VLIM",
        )
