"""Faults of a device or a cryostat, and the `[on_fault]` table."""

from typing import Literal

from pydantic import Field

from fetrig.bench.session import Policy
from fetrig.data.errors import FetrigError
from fetrig.data.units import format_quantity
from fetrig.settings.fields import SettingsTable
from fetrig.settings.specimen import Specimen

Skip = Literal["curve", "device", "device at this temperature", "temperature"]
"""What is given up when a fault is skipped."""


class OnFault(SettingsTable):
    """The `[on_fault]` table. With no policy a fault stops the run, and a suspicion warns."""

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


def gate_fault(specimen: Specimen, vg: float, vd: float | None) -> Fault:
    at = f"Vg = {vg:g} V" + ("" if vd is None else f" and Vd = {vd:g} V")
    return Fault(
        "compliance",
        f"the gate current of {specimen.label} reached its compliance, "
        f"{specimen.limits.compliance_key('gate')} = "
        f"{format_quantity(specimen.limits.ig, 'A')}, at {at}: "
        "the gate leaks, has broken down, or is cabled wrongly",
        "device",
    )


def lost_contact(message: str) -> Fault:
    return Fault("contact", message, "device at this temperature")
