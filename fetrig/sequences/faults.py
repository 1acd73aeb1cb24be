"""What can go wrong with a device or a cryostat, and what the user wants done about it."""

from typing import Literal

from pydantic import Field

from fetrig.data.errors import FetrigError
from fetrig.sequences.fields import Table

Policy = Literal["retry", "skip", "stop"]
Skip = Literal["curve", "device", "device at this temperature", "temperature"]
"""What is given up when a fault is skipped."""


class OnFault(Table):
    """A fault whose policy is not given stops the run. A mere suspicion then only warns."""

    link: Policy | None = Field(None, description="A late, garbled or lost reply")
    compliance: Policy | None = Field(None, description="The gate current reaches its limit")
    contact: Policy | None = Field(None, description="A dead device, or a probe that has lifted")
    temperature: Policy | None = Field(
        None, description="A set point is not reached, or its band is left"
    )
    notify: tuple[str, ...] = Field(
        (), description="A command, as a list of words, for faults, questions and the end"
    )


class Fault(FetrigError):
    def __init__(
        self, kind: Literal["compliance", "contact", "temperature"], message: str, skip: Skip
    ) -> None:
        super().__init__(message)
        self.kind = kind
        self.skip = skip


def lost_contact(message: str) -> Fault:
    return Fault("contact", message, "device at this temperature")
