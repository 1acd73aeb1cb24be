"""The `[temperature]` table: where the cryostat goes, and when it counts as being there."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from fetrig.engine.progress import Workload
from fetrig.settings.fields import BadKey, Kelvin, Seconds, SettingsTable, Switch, Unit

MOST_TEMPERATURES = 10_000
ROOM = 300.0
_USUAL_RATE = 5 / 60


class Approach(SettingsTable):
    """How a temperature is reached."""

    mode: Literal["controlled", "monitor", "manual"] = Field(
        "controlled",
        description="controlled: by the controller; monitor: wait for the thermometer; "
        "manual: ask the operator",
    )
    rate: Annotated[float | None, Field(gt=0), Unit("K/s")] = Field(
        None, description="How fast the set point moves; at once if left out"
    )
    within: Kelvin = Field(0.1, description="The band around the set point")
    hold: Seconds = Field(60.0, description="How long the sample must stay in the band")
    timeout: Annotated[float | None, Field(gt=0), Unit("s")] = Field(
        None, description="The longest wait for one temperature"
    )
    lift_probes: Switch = Field(False, description="Ask to lift the probes for each change")

    @model_validator(mode="after")
    def _rate_is_plausible(self) -> Self:
        if self.rate is not None and self.rate > 100 / 60:
            raise BadKey(("rate",), 'over 100 K/min. A bare number is K/s; write it as "5 K/min"')
        return self

    def travel_time(self, start: float, end: float) -> float:
        return abs(end - start) / (self.rate or _USUAL_RATE)


class SetPoint(NamedTuple):
    kelvin: float
    approach: Approach
    ramp_to: float | None = None
    """In a continuous ramp, its end: `kelvin` is then only passed through."""
    starts_ramp: bool = False

    def workload(self, start: float) -> Workload:
        holds = self.ramp_to is None or self.starts_ramp
        seconds = self.approach.travel_time(start, self.kelvin) + holds * self.approach.hold
        return Workload("temperature", seconds)


class Temperature(Approach):
    points: Annotated[tuple[Kelvin, ...] | None, Unit("K", many=True)] = Field(
        None, description="Set points, at each of which everything is measured"
    )
    start: Kelvin | None = Field(None, alias="from", description="A continuous ramp's start")
    to: Kelvin | None = Field(None, description="A continuous ramp's end")
    every: Kelvin | None = Field(None, description="Measure each time this much has been passed")
    at_end: Annotated[Literal["hold", "off"] | Kelvin, Unit("K", words=("hold", "off"))] = Field(
        "hold", description="hold, off (the heater), or a temperature to head for"
    )

    @model_validator(mode="after")
    def _points_or_a_ramp(self) -> Self:
        ramp = {"from": self.start, "to": self.to, "every": self.every}
        missing = [key for key, value in ramp.items() if value is None]
        if self.points is not None and len(missing) < 3:
            raise BadKey(("points",), "give points, or from, to and every; not both")
        only_records = self.mode == "monitor" and len(missing) == 3
        if self.points is None and missing and not only_records:
            key = "points" if len(missing) == 3 else missing[0]
            raise BadKey((key,), "missing; give points, or from, to and every")
        if self.points is None and self.mode == "controlled" and self.rate is None:
            raise BadKey(("rate",), "missing; a continuous ramp needs one")
        if self.at_end != "hold" and self.mode != "controlled":
            raise BadKey(("at_end",), 'only mode = "controlled" can change the temperature')
        if self._count() > MOST_TEMPERATURES:
            key = "points" if self.points else "every"
            raise BadKey((key,), f"more than the {MOST_TEMPERATURES:,} temperatures allowed")
        return self

    def set_points(self) -> list[SetPoint]:
        approach = Approach.model_construct(**{k: getattr(self, k) for k in Approach.model_fields})
        if self.start is None or self.to is None or self.every is None:
            return [SetPoint(kelvin, approach) for kelvin in self.points or ()]
        step = self.every if self.to > self.start else -self.every
        marks = [round(self.start + index * step, 6) for index in range(int(self._count()))]
        if abs(marks[-1] - self.to) > 1e-6:
            marks.append(self.to)
        return [SetPoint(mark, approach, self.to, mark == marks[0]) for mark in marks]

    def _count(self) -> float:
        if self.start is None or self.to is None or self.every is None:
            return len(self.points or ())
        return abs(self.to - self.start) / self.every + 1 + 1e-9
