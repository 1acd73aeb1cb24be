"""A recipe: TOML that lists built-in sequences and their settings."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from fetrig.bench.session import BenchSession
from fetrig.data.errors import FetrigError, suggest
from fetrig.engine.engine import Engine
from fetrig.engine.faults import OnFault
from fetrig.engine.progress import Workload
from fetrig.engine.set_points import ROOM, SetPoint, Temperature
from fetrig.engine.thermostat import require_temperatures
from fetrig.sequences.kinds import parse_measure
from fetrig.sequences.measure import Measure
from fetrig.sequences.measurements.screen import Screen
from fetrig.settings.dies import MOST_DIES, Die, on_dies, require_consistent, share_pins
from fetrig.settings.document import Document
from fetrig.settings.fields import BadKey, Key, SettingError, SettingsTable, spell, under, validate
from fetrig.settings.limits import BadLimit
from fetrig.settings.specimen import Specimen, inherit

_NEAR_ZERO_KELVIN = 1e-3  # a target that is under every upper limit


class _Item(NamedTuple):
    """A measurement of one device, with the key in the recipe that asked for it."""

    key: Key
    specimen: Specimen
    measure: Measure


def require_formulas(define: Mapping[str, str], specimens: Sequence[Specimen]) -> None:
    """Refuse a formula that cannot be read, or that names what these devices will not give."""
    if not define:
        return
    # Only such a recipe waits for the methods to be imported.
    from fetrig.analysis.options import parse_definition
    from fetrig.analysis.questions.definitions import first_mistake

    defined = {}
    for name, text in define.items():
        try:
            defined[name] = parse_definition((name, text))[1]
        except ValueError as error:
            raise BadKey(("define", name), str(error)) from None
    own = [f"{letter}_{t}" for s in specimens for t in s.limits.terminals for letter in "vi"]
    own += [tag for specimen in specimens for tag in specimen.tags or ()]
    if mistake := first_mistake(defined, own):
        raise BadKey(("define", mistake[0]), mistake[1])


class Recipe(SettingsTable):
    order: Literal["temperature", "setup"] = Field(
        "temperature",
        description="temperature: everything at each temperature; setup: a pass for each cabling",
    )
    device: Specimen = Specimen()
    devices: tuple[Specimen, ...] = ()
    dies: tuple[Die, ...] = Field((), max_length=MOST_DIES)
    screen: Screen | None = None
    temperature: Temperature | None = None
    on_fault: OnFault = OnFault()
    define: dict[str, str] = Field(
        default_factory=dict, description="Results and columns of your own: NAME = FORMULA"
    )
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
        if isinstance(shared, Mapping) and "dies" in shared:
            raise BadKey(("device", "dies"), "write it at the top of the recipe, above [device]")
        if not isinstance(shared, Mapping) or not isinstance(devices, list):
            return given
        own = [inherit(shared, d) if isinstance(d, Mapping) else d for d in devices]
        return {**given, "devices": own}

    @model_validator(mode="after")
    def _is_safe_and_finite(self) -> Self:
        if not self.measure:
            raise BadKey(("measure",), "there is nothing to measure")
        require_consistent(self.dies, self.device, self.devices)
        Workload("recipe", 0.0, 1, 1).require_bounded(len(self.dies) * len(self.devices))
        labels: set[str] = set()
        for index, specimen in self._placed if len(self.devices) > 1 else ():
            if not specimen.name or specimen.label in labels:
                raise BadKey(
                    ("devices", index, "name"), "each device needs a name of its own on its die"
                )
            labels.add(specimen.label)
        self._require_choices()
        require_formulas(self.define, self.specimens)
        repeats = len(self.specimens) * len(self._set_points())
        loads = [measure.workload() for measure in self.measure]
        curves, points = sum(load.curves for load in loads), sum(load.points for load in loads)
        Workload("recipe", 0.0, curves, points).require_bounded(repeats)
        for key, specimen, measure in self._distinct_items(self._as_written):
            try:
                measure.require_within(specimen)
            except BadKey as error:
                whose = f" for {specimen.label}" if self.devices else ""
                raise BadKey((*key, *error.key), f"{error}{whose}") from None
        return self

    @cached_property
    def specimens(self) -> Sequence[Specimen]:
        """Each device on each die, in the order in which they are measured."""
        return [specimen for _, specimen in self._placed]

    @property
    def _as_written(self) -> Sequence[Specimen]:
        return self.devices or (self.device,)

    @property
    def _placed(self) -> list[tuple[int, Specimen]]:
        return on_dies(self._as_written, self.dies)

    def gate_span(self, specimen: Specimen) -> tuple[float, float] | None:
        own = (item.measure for item in self._items(specimen))
        swept = [vg for measure in own if (vg := measure.biases().get("vg"))]
        return (min(map(min, swept)), max(map(max, swept))) if swept else None

    @property
    def coldest(self) -> float | None:
        return min((point.kelvin for point in self._set_points() if point), default=None)

    def require_bench(self, session: BenchSession, document: Document) -> None:
        """Raise `InputError` for what the bench cannot do, before any voltage is applied."""
        for key, specimen, measure in self._distinct_items(self.specimens):
            try:
                measure.require_bench(session, specimen)
            except BadLimit as error:
                written = self._where_written(error.key, specimen, document)
                raise SettingError([(written, str(error))], document.place) from None
            except BadKey as error:
                raise SettingError([((*key, *error.key), str(error))], document.place) from None
        if self.temperature is not None:
            try:
                _require_temperature(session, self.temperature)
            except BadKey as error:
                key = ("temperature", *error.key)
                raise SettingError([(key, str(error))], document.place) from None

    def perform(self, engine: Engine) -> None:
        for key, specimen, measure in self._distinct_items(self._as_written):
            engine.give_cautions(spell(key), measure.cautions(engine.session, specimen))
        engine.session.cabling.several_devices = len(self.specimens) > 1 or bool(self.dies)
        is_probed = any(not die.pins for die in self.dies)
        engine.session.cabling.has_probe_card = is_probed or share_pins(self.specimens)
        engine.progress.plan(load for _, load in self._agenda())
        for entry, load in self._agenda():
            with engine.progress.part(load, live=engine.journal.live):
                if isinstance(entry, SetPoint):
                    self._require_a_survivor(engine)
                    engine.go_to(entry)
                else:
                    engine.specimen = entry.specimen
                    entry.measure.perform(engine.context)
        if self.temperature is not None:
            engine.thermostat.leave(self.temperature.at_end, self.temperature)

    def _where_written(self, key: Key, specimen: Specimen, document: Document) -> Key:
        """A key of `[device]`'s limits or terminals, or the device's own if it has one."""
        if self.devices:
            index = next(index for index, each in self._placed if each == specimen)
            if key[2] in document.toml()["devices"][index].get(key[1], ()):
                return ("devices", index, *key[1:])
        return key

    def _require_choices(self) -> None:
        known = dict.fromkeys(word for each in self.measure for word in (each.name, each.kind))
        for index, specimen in enumerate(self._as_written):
            key: Key = ("devices", index) if self.devices else ("device",)
            if specimen.mirror and specimen.polarity is None:
                raise BadKey((*key, "polarity"), "missing; mirror needs it")
            for word in specimen.measure or ():
                if word not in known:
                    hint = suggest(word, filter(None, known))
                    raise BadKey((*key, "measure"), f"no measurement is called {word!r}; {hint}")

    def _require_a_survivor(self, engine: Engine) -> None:
        if engine.thermostat.wanted is None and all(map(engine.is_skipping, self.specimens)):
            raise FetrigError("no device passed the screen, so the temperature was left alone")

    def _agenda(self) -> Iterator[tuple[SetPoint | _Item, Workload]]:
        """Everything that the run does, in order."""
        if any(self._set_points()):
            yield from ((item, item.measure.workload()) for item in self._screens(self.specimens))
        kelvin = ROOM
        for index, own in enumerate(self._passes()):
            # The screen needs the I-V cabling, which later passes are there to avoid.
            screens = {id(s.specimen): [s] for s in self._screens(self.specimens) if index == 0}
            for point in self._set_points():
                if point is not None:
                    yield point, point.workload(kelvin)
                    kelvin = point.kelvin
                for specimen, items in zip(self.specimens, own, strict=True):
                    for item in (*screens.get(id(specimen), ()), *items):
                        yield item, item.measure.workload()

    def _passes(self) -> list[list[list[_Item]]]:
        """For each pass through the temperatures, each device's measurements."""
        own = [self._items(specimen) for specimen in self.specimens]
        if self.order == "temperature":
            return [own]
        by_setup: dict[str, list[list[_Item]]] = {"iv": [[] for _ in own]}
        for place, items in enumerate(own):
            for item in items:
                for piece in item.measure.by_setup():
                    in_setup = by_setup.setdefault(piece.setups()[-1], [[] for _ in own])
                    in_setup[place].append(item._replace(measure=piece))
        return [each for each in by_setup.values() if any(each)]

    def _items(self, specimen: Specimen) -> list[_Item]:
        """The measurements that a device has chosen, as it gets them."""
        items = []
        for index, measure in enumerate(self.measure):
            if specimen.measure is None or {measure.name, measure.kind} & set(specimen.measure):
                with under("measure", index):
                    items.append(_Item(("measure", index), specimen, measure.for_device(specimen)))
        return items

    def _set_points(self) -> Sequence[SetPoint | None]:
        return (self.temperature.set_points() if self.temperature else ()) or [None]

    def _screens(self, specimens: Sequence[Specimen]) -> list[_Item]:
        if self.screen is None:
            return []
        transistors = [s for s in specimens if {"gate", "drain"} <= s.limits.terminals.keys()]
        if not transistors:
            raise BadKey(("screen",), "it tests transistors, and no device has a gate and a drain")
        with under("screen"):
            return [
                _Item(("screen",), s, self.screen.test(s, self.gate_span(s) or ()))
                for s in transistors
            ]

    def _distinct_items(self, specimens: Sequence[Specimen]) -> Iterator[_Item]:
        items = (item for specimen in specimens for item in self._items(specimen))
        yield from sorted(items, key=lambda item: item.key)
        yield from self._screens(specimens)


def _require_temperature(session: BenchSession, table: Temperature) -> None:
    """Raise `BadKey` at the key whose value the controller cannot take."""
    asked = {"points": table.points, "from": table.start, "to": table.to, "at_end": table.at_end}
    kelvins = {
        key: value if isinstance(value, tuple) else (value,)
        for key, value in asked.items()
        if isinstance(value, tuple | float)
    }
    try:
        require_temperatures(session, [k for values in kelvins.values() for k in values], table)
    except BadKey:
        at_once = table.replace(rate=None)
        require_temperatures(session, [_NEAR_ZERO_KELVIN], at_once)  # or it is no key's fault
        trials = [(key, values, at_once) for key, values in kelvins.items()]
        for key, values, approach in (*trials, ("rate", (_NEAR_ZERO_KELVIN,), table)):
            try:
                require_temperatures(session, values, approach)
            except BadKey as error:
                raise BadKey((key,), str(error)) from None
        raise


def parse_recipe(document: Document) -> Recipe:
    return validate(Recipe, document.toml(), document.place)
