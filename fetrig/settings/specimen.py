"""The `[device]` table: what the transistor is, and what it may be subjected to."""

import contextlib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from fetrig.data.device import SAMPLE_FACTS, Device, cox_from_eot, parse_die, parse_text
from fetrig.data.hints import parse_tags
from fetrig.settings.fields import (
    BadKey,
    Count,
    Metres,
    PositiveAmps,
    SettingsTable,
    Unit,
    Volts,
)

Terminal = Literal["gate", "drain", "source", "body"]
TERMINALS: Mapping[str, Terminal] = {"vg": "gate", "vd": "drain", "vb": "body"}
"""The terminal that each bias is applied to. The source stays at 0 V."""

_LARGEST_SOURCE_CURRENT = 0.1
_LARGEST_COX = 1.0  # F/m2, which is beyond even an electrolyte's double layer


class BadLimit(BadKey):
    """A mistake in `[device.limits]` that only a measurement's instruments show."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(("device", "limits", name), cause)


class Limits(SettingsTable):
    vg: tuple[Volts, Volts] = Field((-2.0, 2.0), description="The gate voltages allowed")
    vd: tuple[Volts, Volts] = Field((-2.0, 2.0), description="The drain voltages allowed")
    vb: tuple[Volts, Volts] = Field((-2.0, 2.0), description="The body voltages allowed")
    max_step: Annotated[float, Field(ge=0.001), Unit("V")] = Field(
        0.1, description="The largest change of a voltage at once"
    )
    slew: Annotated[float | None, Field(ge=1e-4), Unit("V/s")] = Field(
        None, description="The fastest change of a voltage"
    )
    id: PositiveAmps = Field(10e-3, description="Drain compliance; reaching it flags the point")
    ig: PositiveAmps = Field(1e-6, description="Gate compliance; reaching it is a fault")
    ib: PositiveAmps = Field(1e-3, description="Body compliance; reaching it flags the point")

    @field_validator("vg", "vd", "vb")
    @classmethod
    def _include_zero(cls, span: tuple[float, float]) -> tuple[float, float]:
        if not min(span) <= 0 <= max(span):
            raise ValueError("the range must include 0 V, where every ramp starts and ends")
        return min(span), max(span)

    def require(self, bias: str, values: Iterable[float]) -> None:
        """Raise `BadKey` if a value of the bias "vg", "vd" or "vb" is not allowed."""
        low, high = getattr(self, bias)
        for volts in values:
            if not low <= volts <= high:
                default = "" if bias in self.model_fields_set else " by default"
                raise BadKey(
                    (bias,),
                    f"{max(values, key=lambda v: max(v - high, low - v)):g} V is beyond "
                    f"device.limits.{bias}, which is [{low:g}, {high:g}] V{default}",
                )

    def compliance(self, terminal: Terminal) -> float:
        if terminal == "source":
            # With room for all the others, so that it is never the source that gives way.
            room = 1.1 * (self.id + self.ig + self.ib)
            return max(self.id, min(room, _LARGEST_SOURCE_CURRENT))
        return float(getattr(self, self.compliance_key(terminal)))

    def compliance_key(self, terminal: Terminal) -> str:
        """The key that sets a terminal's compliance. The source's follows the largest."""
        if terminal == "source":
            return max(("id", "ib", "ig"), key=lambda key: getattr(self, key))
        return {"gate": "ig", "drain": "id", "body": "ib"}[terminal]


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
    channels: Count = Field(1, description="Equal fins or devices in parallel")
    kind: str | None = Field(None, description="'junctionless' selects that family's methods")
    sample: Annotated[str, BeforeValidator(parse_text)] | None = Field(
        None, description="The wafer or chip"
    )
    die: Annotated[tuple[int, int], BeforeValidator(parse_die)] | None = Field(
        None, description="The die's column and row"
    )
    tags: Annotated[dict[str, str], BeforeValidator(parse_tags)] | None = Field(
        None, description="What else tells devices apart, such as anneal=400C; dose=5"
    )
    pins: dict[Terminal, Count] | None = Field(
        None, description="The matrix output that each terminal is bonded to"
    )
    limits: Limits = Limits()

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        if self.EOT is not None and self.Cox is not None:
            raise BadKey(("Cox",), "give EOT or Cox, not both")
        for key, largest in (("W", 0.5), ("L", 0.02), ("EOT", 1e-4), ("tsi", 1e-2)):
            if (size := getattr(self, key) or 0) > largest:
                raise BadKey((key,), f'a bare number is in metres; did you mean "{size:g} um"?')
        if (self.Cox or 0) > _LARGEST_COX:
            raise BadKey(("Cox",), f'a bare number is in F/m2; did you mean "{self.Cox:g} uF/cm2"?')
        return self

    @property
    def device(self) -> Device:
        cox = self.Cox if self.EOT is None else cox_from_eot(self.EOT)
        same = ("name", "polarity", "W", "L", "tsi", "channels", "kind", *SAMPLE_FACTS)
        return Device(cox=cox, **{key: v for key in same if (v := getattr(self, key)) is not None})

    @property
    def label(self) -> str:
        return self.device.label or "the device"


def inherit(shared: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """One of several devices: its own keys, over those that all share."""
    merged = {**shared, **own}
    if "EOT" in own or "Cox" in own:
        merged = {k: v for k, v in merged.items() if k in own or k not in ("EOT", "Cox")}
    if isinstance(shared.get("limits"), Mapping) and isinstance(own.get("limits"), Mapping):
        merged["limits"] = {**shared["limits"], **own["limits"]}
    if shared.get("tags") and "tags" in own:
        with contextlib.suppress(ValueError):  # which validation reports, with its place
            merged["tags"] = parse_tags(shared["tags"]) | parse_tags(own["tags"])
    return merged
