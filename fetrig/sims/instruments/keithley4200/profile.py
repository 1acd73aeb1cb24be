"""How one 4200 differs from another, and each way that it may behave where nobody is sure."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Profile:
    """By default a 4200A with Clarius V1.14, four SMUs with preamps, and a 4210-CVU."""

    generation: Literal["4200-SCS", "V1.12", "V1.14", "V1.15"] = "V1.14"
    cards: str = "SMUPA1,SMUPA2,SMUPA3,SMUPA4,CVU1,PMU1,PMU2,PMU3"
    """The answer to *OPT?. Every slot is filled, since PyMeasure fails on an empty one."""
    cvu: Literal["4210", "4215"] = "4210"
    interlock: Literal["closed", "open, refusing", "open, clamping"] = "closed"
    """What becomes of a request for more than 20 V."""

    # Settings in KCon.
    emulates_4145: bool = False
    terminator: str | None = None
    """What ends a data reply. None: LF on GPIB, and nothing on a socket."""
    delimiter: str = ","

    # The layout of replies.
    ack: str = "ACK"
    acks_without_socket: bool = False
    """For HiSLIP, which is simulated on the "gpib" bus: whether commands are acknowledged."""
    quoted_options: bool = False
    trailing_delimiter: bool = False
    engineering_exponents: bool = True
    no_error_reply: str = ""
    joins_error_query: bool = True
    """Whether :ERROR:LAST:GET may follow another command in the same frame."""
    carries_on_after_error: bool = True
    """Whether the rest of a frame is carried out after one of its commands was refused."""

    # Commands that a 4200-SCS may lack.
    has_idn_and_rst: bool = True
    has_rd: bool = True

    # The status byte.
    argument_errors_set_bit: bool = False
    page_errors_set_bit: bool = True
    busy_after: float = 0.0
    """Seconds from the start of a test until the busy bit shows it."""
    ready_after_abort: bool = False

    # Outputs.
    off_is_open: bool = True
    """Else an output that is off, or on standby, is held at 0 V."""
    standby_by_default: bool = False
    standby_on_abort: bool = False
    last_channel_first: bool = False
    """The order in which a test switches its channels on and off."""
    voltmeter_when_off: Literal["reads zero", "refuses", "switches on"] = "reads zero"
    needs_source_repeated: bool = False
    """Whether going from TI to TV, or back, is refused without a DV or DI in between."""

    # Tests.
    predefined_channels: bool = True
    exits_on_compliance: bool = False
    lists_add_up: bool = False
    """Whether a second LI adds to the first."""
    step_needs_sign: bool = False
    fixed_range_holds: bool = True
    """Whether the range of RI lasts into a test."""
    clear_resets_setup: bool = False
    pads_unmeasured: bool = True
    """Whether DO gives zeros for the points that a stopped test never reached."""
    timestamps_from: Literal["start", "first point", "power on"] = "start"
    low_range_seconds: float = 0.0
    """What a reading on a range below 1 nA takes, on top of its integration."""
    abort_spoils_cv: bool = False
