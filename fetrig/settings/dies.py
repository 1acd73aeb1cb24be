"""A recipe's `dies`: the places on a sample at which its devices are measured."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import Field, model_validator

from fetrig.data.device import parse_die
from fetrig.settings.fields import BadKey, SettingsTable, require_known, under
from fetrig.settings.specimen import ColumnAndRow, Pins, Specimen

MOST_DIES = 2000


class Die(SettingsTable):
    """One of the dies that the run steps through."""

    die: ColumnAndRow = Field(description="The die's column and row")
    pins: Pins | None = Field(
        None, description="For a bonded die, the matrix output of each terminal"
    )

    @model_validator(mode="before")
    @classmethod
    def _from_a_pair(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping) else {"die": parse_die(given)}


def require_consistent(dies: Sequence[Die], shared: Specimen, devices: Sequence[Specimen]) -> None:
    """Raise `BadKey` where a recipe's `dies` contradict each other or its devices."""
    if dies and shared.die:
        raise BadKey(("device", "die"), "give die or dies, not both")
    listed = set()
    for index, each in enumerate(dies):
        if each.die in listed:
            raise BadKey(("dies", index), f"die {each.die} is listed twice")
        listed.add(each.die)
        if each.pins and len(devices) > 1:
            cause = "one die's pins cannot serve several devices; give each device its die and pins"
            raise BadKey(("dies", index, "pins"), cause)
        with under("dies", index, "pins"):
            require_known(each.pins or (), (devices or [shared])[0].limits.terminals)
    for index, device in enumerate(devices if dies else ()):
        if device.die and device.die not in listed:
            raise BadKey(("devices", index, "die"), f"die {device.die} is not among the dies")


def on_dies(devices: Sequence[Specimen], dies: Sequence[Die]) -> list[tuple[int, Specimen]]:
    """Each device on each die, die by die, with its index in `devices`.

    A device that has a `die` of its own is only on that one.
    """
    if not dies:
        return list(enumerate(devices))
    return [
        (index, device.replace(die=each.die, pins=each.pins or device.pins))
        for each in dies
        for index, device in enumerate(devices)
        if device.die in (None, each.die)
    ]


def share_pins(specimens: Sequence[Specimen]) -> bool:
    """Whether the same matrix outputs lead to different dies, as those of a probe card do."""
    places: dict[object, set[object]] = {}
    for each in specimens:
        if each.pins:
            places.setdefault(frozenset(each.pins.values()), set()).add((each.sample, each.die))
    return any(len(found) > 1 for found in places.values())
