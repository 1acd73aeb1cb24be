"""Which model is simulated, how it was left, and which side of each unconfirmed fact it takes."""

import re
from dataclasses import dataclass
from typing import Literal

from fetrig.data.errors import InputError

CommandSet = Literal["scpi", "flex", "4145"]

_FIRMWARE = {"A": "01.04:01.04:01.00", "B": "02.20:03.03:01.00", "C": "03.04:04.05:01.00"}


@dataclass(frozen=True)
class Profile:
    model: str = "4156C"
    maker: str = "HEWLETT-PACKARD"
    command_set: CommandSet = "scpi"
    """The set in use at the start. The 4145 set starts outside user mode."""
    binary: bool = False
    """Start with binary data formats."""
    interlock_closed: bool = False

    always_answers_cmd: bool = False
    """CMD? is answered on an A and in 4145 mode too."""
    other_signs: bool = False
    """*OPC? gives "+1" and CMD? "0", in place of "1" and "+0"."""
    start_lag: float = 0.0
    """Seconds after SINGle for which the state is still IDLE, and the old data still there."""
    standby_reads_idle: bool = False
    turning_point_twice: bool = True
    """A double sweep has 2N points, not 2N - 1."""
    pads_lists: bool = True
    """After an early stop the lists keep their full length."""
    has_status_list: bool = True
    late_setup_errors: bool = False
    """A value out of range is refused only at SINGle."""
    refills_display: bool = False
    """Defining a channel puts its variables on the display list."""
    auto_zero: bool = False
    """Every reading takes twice as long."""

    marks_spot_as_last: bool = False
    """A FLEX spot reading has 128 in its status."""
    page_leaves_flex: bool = True
    repeats_reset_outputs: bool = True
    """US in FLEX or user mode switches outputs off, and CN takes a live one to 0 V."""
    clear_resets_outputs: bool = False
    """A device clear switches FLEX and user mode outputs off."""
    reads_off_channel: bool = True
    """A channel that is off reads zero. Otherwise the reading is refused."""

    reset_leaves_4145: bool = True
    answers_id: bool = True
    answers_error: bool = False
    """In 4145 mode a refused command is answered ERROR, not with silence."""
    omits_eoi: bool = False
    """In 4145 mode a reply ends in LF alone."""
    long_exponent: bool = False
    """4145 readings have a three-digit exponent."""
    deaf_while_switching: bool = False
    """Commands sent during the change to or from the 4145 set are lost, not held."""

    def __post_init__(self) -> None:
        if not re.fullmatch("415[56][ABC]", self.model):
            raise InputError(f"unknown analyzer '{self.model}'; expected 4155A to 4156C")
        if self.command_set == "flex" and not self.has_flex:
            raise InputError(f"a {self.model} has no FLEX command set")

    @property
    def has_flex(self) -> bool:
        return not self.model.endswith("A")

    @property
    def high_resolution(self) -> bool:
        return self.model.startswith("4156")

    @property
    def identity(self) -> str:
        return f"{self.maker},{self.model},0,{_FIRMWARE[self.model[-1]]}"
