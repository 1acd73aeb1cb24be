"""The `[device]` table: what the device is, and what it may be subjected to."""

import contextlib
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from fetrig.data.device import SAMPLE_FACTS, Device, cox_from_eot, parse_die, parse_text
from fetrig.data.hints import LARGEST_AREA, parse_tags
from fetrig.data.terminals import Terminal
from fetrig.settings.fields import (
    BadKey,
    Count,
    Metres,
    SettingsTable,
    Switch,
    Unit,
    require_known,
    under,
)
from fetrig.settings.limits import Limits, TerminalLimits, TerminalName

_LARGEST_COX = 1.0  # F/m2, which is beyond even an electrolyte's double layer

ColumnAndRow = Annotated[tuple[int, int], BeforeValidator(parse_die)]
Pins = dict[Literal["gate", "drain", "source", "body"] | Terminal, Count]


class Specimen(SettingsTable):
    name: str | None = Field(None, max_length=200)
    polarity: Literal["n", "p"] | None = None
    W: Metres | None = Field(None, description="Mask width of one channel")
    L: Metres | None = Field(None, description="Mask length")
    EOT: Metres | None = Field(None, description="Equivalent oxide thickness")
    Cox: Annotated[float | None, Field(gt=0), Unit("F/m2")] = Field(
        None, description="Gate capacitance per area, in place of EOT"
    )
    tsi: Metres | None = Field(None, description="Film thickness")
    area: Annotated[float | None, Field(gt=0), Unit("m2")] = Field(
        None, description="A capacitor's area"
    )
    channels: Count = Field(1, description="Equal fins or devices in parallel")
    kind: str | None = Field(None, description="'junctionless' or 'capacitor' selects its methods")
    sample: Annotated[str, BeforeValidator(parse_text)] | None = Field(
        None, description="The wafer or chip"
    )
    die: ColumnAndRow | None = Field(None, description="The die's column and row")
    tags: Annotated[dict[str, str], BeforeValidator(parse_tags)] | None = Field(
        None, description="What else tells devices apart, such as anneal=400C; dose=5"
    )
    pins: Pins | None = Field(None, description="The matrix output that each terminal is bonded to")
    measure: tuple[str, ...] | None = Field(
        None, description="The names or kinds of the measurements that it gets; by default all"
    )
    mirror: Switch = Field(
        False, description="Biases and limits are for n-channel; p-channel gets their negatives"
    )
    terminals: dict[TerminalName, TerminalLimits] | None = Field(
        None, min_length=1, description="In place of gate, drain, source and body"
    )
    limits: Limits = Field(Limits(), validate_default=True)
    """As they hold for this device: mirrored, and with its terminals."""

    @field_validator("limits")
    @classmethod
    def _for_this_device(cls, limits: Limits, info: ValidationInfo) -> Limits:
        if terminals := info.data.get("terminals"):
            limits = limits.declaring(terminals)
        is_mirrored = info.data.get("mirror") and info.data.get("polarity") == "p"
        return limits.mirrored() if is_mirrored else limits

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        if self.EOT is not None and self.Cox is not None:
            raise BadKey(("Cox",), "give EOT or Cox, not both")
        for key, largest in (("W", 0.5), ("L", 0.02), ("EOT", 1e-4), ("tsi", 1e-2)):
            if (size := getattr(self, key) or 0) > largest:
                raise BadKey((key,), f'a bare number is in metres; did you mean "{size:g} um"?')
        if (self.area or 0) > LARGEST_AREA:
            raise BadKey(("area",), f'a bare number is in m2; did you mean "{self.area:g} um2"?')
        if (self.Cox or 0) > _LARGEST_COX:
            raise BadKey(("Cox",), f'a bare number is in F/m2; did you mean "{self.Cox:g} uF/cm2"?')
        with under("pins"):
            require_known(self.pins or (), self.limits.terminals)
        return self

    @property
    def device(self) -> Device:
        cox = self.Cox if self.EOT is None else cox_from_eot(self.EOT)
        same = ("name", "polarity", "W", "L", "tsi", "area", "channels", "kind", *SAMPLE_FACTS)
        return Device(cox=cox, **{key: v for key in same if (v := getattr(self, key)) is not None})

    @property
    def is_mirrored(self) -> bool:
        """Whether it gets the negatives of a measurement's biases."""
        if self.mirror and self.polarity is None:
            raise BadKey((), f"mirror needs the polarity of {self.label}")
        return self.mirror and self.polarity == "p"

    @property
    def label(self) -> str:
        return self.device.label or "the device"


def inherit(shared: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """One of several devices: its own keys, over those that all share."""
    merged = {**shared, **own}
    if "EOT" in own or "Cox" in own:
        merged = {k: v for k, v in merged.items() if k in own or k not in ("EOT", "Cox")}
    for key in ("limits", "terminals"):
        if isinstance(shared.get(key), Mapping) and isinstance(own.get(key), Mapping):
            merged[key] = {**shared[key], **own[key]}
    if shared.get("tags") and "tags" in own:
        with contextlib.suppress(ValueError):  # which validation reports, with its place
            merged["tags"] = parse_tags(shared["tags"]) | parse_tags(own["tags"])
    return merged
