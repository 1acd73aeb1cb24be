"""A recipe: TOML that lists built-in sequences and their settings."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from fetrig.data.errors import FetrigError
from fetrig.sequences.document import Document
from fetrig.sequences.engine import Engine
from fetrig.sequences.faults import OnFault
from fetrig.sequences.fields import BadKey, Key, SettingError, Table, validate
from fetrig.sequences.kinds import parse_measure
from fetrig.sequences.measure import Measure
from fetrig.sequences.progress import Workload
from fetrig.sequences.rig import Rig
from fetrig.sequences.screen import Screen
from fetrig.sequences.specimen import Specimen, inherit
from fetrig.sequences.temperature import ROOM, SetPoint, Temperature
from fetrig.sequences.thermostat import require_temperatures


class _Item(NamedTuple):
    """A measurement of one device, with the key in the recipe that asked for it."""

    key: Key
    specimen: Specimen
    measure: Measure


class Recipe(Table):
    order: Literal["temperature", "setup"] = Field(
        "temperature",
        description="temperature: everything at each temperature; setup: a pass for each cabling",
    )
    device: Specimen = Specimen()
    devices: tuple[Specimen, ...] = ()
    screen: Screen | None = None
    temperature: Temperature | None = None
    on_fault: OnFault = OnFault()
    measure: tuple[Annotated[Measure, BeforeValidator(parse_measure)], ...]

    @model_validator(mode="before")
    @classmethod
    def _share_the_device(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        for key in ("measure", "devices"):
            if isinstance(given.get(key), Mapping):
                raise BadKey((key,), f"write it as [[{key}]], with two brackets")
        shared, devices = given.get("device", {}), given.get("devices")
        if not isinstance(shared, Mapping) or not isinstance(devices, list):
            return given
        own = [inherit(shared, d) if isinstance(d, Mapping) else d for d in devices]
        return {**given, "devices": own}

    @model_validator(mode="after")
    def _is_safe_and_finite(self) -> Self:
        if not self.measure:
            raise BadKey(("measure",), "there is nothing to measure")
        names: set[str | None] = {None}
        for index, specimen in enumerate(self.devices if len(self.devices) > 1 else ()):
            if specimen.name in names:
                raise BadKey(("devices", index, "name"), "each device needs a name of its own")
            names.add(specimen.name)
        repeats = len(self.specimens) * len(self._set_points())
        loads = [measure.workload() for measure in self.measure]
        curves, points = sum(load.curves for load in loads), sum(load.points for load in loads)
        Workload("recipe", 0.0, curves, points).require_bounded(repeats)
        for key, specimen, measure in self._distinct_items():
            try:
                measure.require_within(specimen)
            except BadKey as error:
                whose = f" for {specimen.label}" if self.devices else ""
                raise BadKey((*key, *error.key), f"{error}{whose}") from None
        return self

    @property
    def specimens(self) -> Sequence[Specimen]:
        return self.devices or (self.device,)

    @property
    def gate_span(self) -> tuple[float, float] | None:
        swept = [vg for measure in self.measure if (vg := measure.biases().get("vg"))]
        return (min(map(min, swept)), max(map(max, swept))) if swept else None

    @property
    def coldest(self) -> float | None:
        return min((point.kelvin for point in self._set_points() if point), default=None)

    def require_bench(self, rig: Rig, document: Document) -> None:
        """Raise `InputError` for what the bench cannot do, before any voltage is applied."""
        for key, specimen, measure in self._distinct_items():
            try:
                measure.require_bench(rig, specimen)
            except BadKey as error:
                raise SettingError([((*key, *error.key), str(error))], document.place) from None
        if self.temperature is not None:
            kelvins = [point.kelvin for point in self.temperature.set_points()]
            at_end = [] if isinstance(self.temperature.at_end, str) else [self.temperature.at_end]
            try:
                require_temperatures(rig, [*kelvins, *at_end], self.temperature)
            except BadKey as error:
                raise SettingError([(("temperature",), str(error))], document.place) from None

    def perform(self, engine: Engine) -> None:
        engine.rig.cabling.several_devices = len(self.specimens) > 1
        engine.progress.plan(load for _, load in self._agenda())
        for entry, load in self._agenda():
            with engine.progress.part(load, live=engine.journal.live):
                if isinstance(entry, SetPoint):
                    self._require_a_survivor(engine)
                    engine.go_to(entry)
                else:
                    engine.specimen = entry.specimen
                    entry.measure.perform(engine)
        if self.temperature is not None:
            engine.thermostat.leave(self.temperature.at_end, self.temperature)

    def _require_a_survivor(self, engine: Engine) -> None:
        if engine.thermostat.wanted is None and all(map(engine.is_skipping, self.specimens)):
            raise FetrigError("no device passed the screen, so the temperature was left alone")

    def _agenda(self) -> Iterator[tuple[SetPoint | _Item, Workload]]:
        """Everything that the run does, in order."""
        if any(self._set_points()):
            yield from ((item, item.measure.workload()) for item in self._screens())
        kelvin = ROOM
        for index, measures in enumerate(self._passes()):
            # The screen needs the I-V cabling, which later passes are there to avoid.
            screens = self._screens() if index == 0 else []
            for point in self._set_points():
                if point is not None:
                    yield point, point.workload(kelvin)
                    kelvin = point.kelvin
                for place, specimen in enumerate(self.specimens):
                    own = [_Item(key, specimen, measure) for key, measure in measures]
                    for item in (*screens[place : place + 1], *own):
                        yield item, item.measure.workload()

    def _passes(self) -> list[list[tuple[Key, Measure]]]:
        keyed: list[tuple[Key, Measure]] = [(("measure", i), m) for i, m in enumerate(self.measure)]
        if self.order == "temperature":
            return [keyed]
        by_setup: dict[str, list[tuple[Key, Measure]]] = {"iv": []}
        for key, measure in keyed:
            for piece in measure.by_setup():
                by_setup.setdefault(piece.setups()[-1], []).append((key, piece))
        return [measures for measures in by_setup.values() if measures]

    def _set_points(self) -> Sequence[SetPoint | None]:
        return (self.temperature.set_points() if self.temperature else ()) or [None]

    def _screens(self) -> list[_Item]:
        if self.screen is None:
            return []
        ends = self.gate_span or ()
        try:
            return [_Item(("screen",), s, self.screen.test(s, ends)) for s in self.specimens]
        except BadKey as error:
            raise BadKey(("screen", *error.key), str(error)) from None

    def _distinct_items(self) -> Iterator[_Item]:
        for (index, measure), specimen in itertools.product(
            enumerate(self.measure), self.specimens
        ):
            yield _Item(("measure", index), specimen, measure)
        yield from self._screens()


def parse_recipe(document: Document) -> Recipe:
    return validate(Recipe, document.toml(), document.place)
