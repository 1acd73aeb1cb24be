"""Grouping of sweeps: one device, a series, or C-V with its I-V.

Each public function that takes a `Catalog` yields groups, for a method to take.
"""

import fnmatch
import statistics
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import PurePath

from fetrig.analysis.options import Options
from fetrig.analysis.pipeline import evidence
from fetrig.analysis.pipeline.curves import with_polarity
from fetrig.analysis.pipeline.subjects import FRESH, Age, Subject, ages, subject_of
from fetrig.data.device import SAMPLE_FACTS, Device
from fetrig.data.errors import InputError
from fetrig.data.hints import AGES, ANY_CAPACITANCE
from fetrig.data.messages import Code
from fetrig.data.sweep import Sweep, SweepKind

_CONDITIONS = ("T", "vb", "vd", "vg")
_OFFSETS = {"vd": 2e-4, "vg": 1e-3, "vb": 1e-3, "vs": 1e-3}
_PROCESS = (*SAMPLE_FACTS, "polarity", "kind", "cox", "tsi")
"""What the members of any family share."""
_WHERE_GIVEN = ("name", "kind", "cox", "tsi", "area")
"""Facts that keep sweeps apart only where both state them."""


@dataclass(frozen=True, eq=False)
class Group:
    """Sweeps that a method takes together, with what they share."""

    sweeps: tuple[Sweep, ...]
    device: Device
    at: Mapping[str, float]

    @classmethod
    def of(cls, sweeps: Iterable[Sweep]) -> "Group":
        members = tuple(sweeps)
        if len(members) == 1:
            return cls(members, members[0].device, members[0].at)
        return cls(members, _shared_device(members), _shared_conditions(members))

    @property
    def sweep(self) -> Sweep:
        """The first sweep, which is the only one of a single curve."""
        return self.sweeps[0]

    def only(self, kind: SweepKind) -> list[Sweep]:
        return [sweep for sweep in self.sweeps if sweep.kind == kind]


def same_condition(name: str, first: float, second: float) -> bool:
    """Whether two values of a bias or of the temperature differ by no more than scatter."""
    size = max(abs(first), abs(second))
    if name == "T":
        return abs(first - second) <= min(0.05 * size, max(1.0, 0.005 * size))
    return abs(first - second) <= _OFFSETS.get(name, 0.0) + 0.002 * size


class Catalog:
    """The sweeps to be analysed, each with a polarity, and the facts by which they are grouped."""

    def __init__(self, sweeps: Iterable[Sweep], options: Options) -> None:
        wanted = [s for s in sweeps if not s.excluded and s.kind not in ("screen", "other")]
        self.sweeps = with_polarity(wanted)
        self.options = options
        self.given = {sweep: sweep.device for sweep in self.sweeps}
        """Each sweep's device before it was told apart from others."""
        self._known: dict[str, dict[Sweep, Hashable]] = defaultdict(dict)
        self._indexes: dict[Hashable, dict[Hashable, list[Sweep]]] = {}
        evidence.tell_apart(self, by_name="name" in options.group_by)

    def of_kind(self, *kinds: Subject) -> list[Sweep]:
        """The sweeps of each of these kinds in turn."""
        return [sweep for kind in kinds for sweep in self._by_subject.get(kind, ())]

    def like(self, model: Sweep, kinds: tuple[Subject, ...], *keys: str) -> list[Sweep]:
        """The sweeps of these kinds that agree with `model` in all `keys`."""
        if (kinds, keys) not in self._indexes:
            index = self._indexes[kinds, keys] = {}
            for sweep in self.of_kind(*kinds):
                index.setdefault(self._facts(sweep, keys), []).append(sweep)
        return list(self._indexes[kinds, keys].get(self._facts(model, keys), ()))

    def fresh(self, kind: Subject) -> list[Sweep]:
        """The sweeps of this kind that were taken before any stress."""
        return [sweep for sweep in self.of_kind(kind) if self._ages[sweep] == FRESH]

    def fact(self, sweep: Sweep, key: str) -> Hashable:
        """A value that is equal for sweeps which agree in `key`.

        The keys are "device", "file", "folder", "T", "vb", "vd", "vg", the fields of `Device`,
        "age" under stress, and "condition": the kind of curve with all that is fixed along it.
        """
        known = self._known[key]
        if sweep not in known:
            known[sweep] = self._fact(sweep, key)
        return known[sweep]

    def family_facts(self, sweep: Sweep) -> Hashable:
        """All that decides which family a sweep is of."""
        folder = ("folder",) if "folder" in self.options.group_by else ()
        return self._facts(sweep, (*_PROCESS, *folder, "other terminals"))

    def _facts(self, sweep: Sweep, keys: Iterable[str]) -> Hashable:
        return tuple([self.fact(sweep, key) for key in keys])

    def _fact(self, sweep: Sweep, key: str) -> Hashable:
        if key == "device":
            return self._devices[sweep]
        if key == "condition":
            # Against a fixed Vg, a spectrum's current is a reading and no setting.
            elsewhere = (*_CONDITIONS, *AGES, "id")
            rest = {k: f"{v:.3g}" for k, v in sweep.at.items() if k not in elsewhere}
            levels = tuple(self.fact(sweep, name) for name in (*_CONDITIONS, "age"))
            parts = frozenset(sweep.columns.keys() & ANY_CAPACITANCE)
            # A stress test's quick look is no repeat of a careful sweep.
            return sweep.kind, "stress_time" in sweep.at, parts, levels, frozenset(rest.items())
        if key == "age":
            return self._ages[sweep]
        if key in _CONDITIONS:
            return self._levels[key].get(_condition(sweep, key))
        if key == "other terminals":  # such as a transistor's second gate, which no series varies
            at = sweep.at if sweep.kind in ("transfer", "output") else {}
            return frozenset((k, v) for k, v in at.items() if v and k.startswith(("v_", "i_")))
        if key in ("file", "folder"):
            return sweep.source if key == "file" else PurePath(sweep.source).parent
        if key == "tags":
            return tuple(sweep.device.tags.items())
        value: Hashable = getattr(sweep.device, key)
        return float(f"{value:.5g}") if isinstance(value, float) else value

    def split(self, sweeps: Iterable[Sweep], *keys: str) -> list[list[Sweep]]:
        """The sweeps in sets that agree in all `keys`, in order of first appearance."""
        parts = [list(sweeps)]
        for key in sorted([*keys, "other terminals"], key=_WHERE_GIVEN.__contains__):
            parts = [piece for part in parts for piece in self._split_by(part, key)]
        return parts

    def families(self, sweeps: Iterable[Sweep], *keys: str) -> list[list[Sweep]]:
        """As `split`, for sets of several devices, which must also come from one process."""
        folder = ("folder",) if "folder" in self.options.group_by else ()
        return self.split(sweeps, *_PROCESS, *folder, *keys)

    def count(self, sweeps: Iterable[Sweep], key: str) -> int:
        """How many different known values of `key` the sweeps have."""
        return len({self.fact(sweep, key) for sweep in sweeps} - {None})

    def one_each(self, sweeps: Iterable[Sweep], key: str) -> list[Sweep]:
        """For each value of `key` the last complete sweep, or else the longest.

        A stress test's quick look at the device gives way to a sweep in its own right.
        """

        def merit(sweep: Sweep) -> tuple[int, ...]:
            return sweep.complete, "stress_time" not in sweep.at, sweep.complete or len(sweep)

        return [max(reversed(part), key=merit) for part in self.split(sweeps, key)]

    def at_lowest_vd(self, sweeps: Iterable[Sweep]) -> list[Sweep]:
        """The sweeps at the least drain bias other than zero; those with none if none is known."""
        parts = [part for part in self.split(sweeps, "vd") if part and not at_zero_vd(part[0])]
        return min(parts, key=lambda part: abs(part[0].at.get("vd", float("inf"))), default=[])

    def partners(self, sweep: Sweep) -> list[Sweep]:
        """The C-V sweeps that go with an I-V sweep: its device's own, where it has any."""
        for cv_pattern, iv_pattern in self.options.pair:
            if matches(sweep, iv_pattern):
                named = [cv for cv in self.like(sweep, ("cv",), "age") if matches(cv, cv_pattern)]
                named = self._agreeing(named, sweep, *SAMPLE_FACTS) or [
                    cv
                    for cv in named
                    if not evidence.stated_apart(self.given[cv], self.given[sweep])
                ]
                return self._agreeing(named, sweep, "T", "vb") or (
                    self._agreeing(named, sweep, "vb")
                )
        folder = ("folder",) if "folder" in self.options.group_by else ()
        keys = (*SAMPLE_FACTS, "polarity", "L", "T", "vb", "age", *folder)
        return self.like(sweep, ("cv",), *keys, "device") or self.like(sweep, ("cv",), *keys)

    def doubts(self, sweeps: Sequence[Sweep]) -> list[str]:
        """The warnings of a result for resting on these sweeps together."""
        if len(sweeps) < 2:
            return []
        sweeps = [sweep for sweep in sweeps if sweep in self.given]
        sources = {sweep.source for sweep in sweeps}
        paired = any(
            any(matches(s, cv) for s in sweeps) and any(matches(s, iv) for s in sweeps)
            for cv, iv in self.options.pair
        )
        one_device = self.count(sweeps, "device") == 1
        doubts = [] if paired else evidence.joined_on_trust(sweeps, one_device=one_device)
        for rivals in (self._rivals.get(sweep, ()) for sweep in sweeps):
            if (len(sources) > 1 and rivals) or sum(s.source in sources for s in rivals) > 1:
                used = "all are" if set(rivals) <= set(sweeps) else "only one is"
                doubts.append(
                    Code.AMBIGUOUS(
                        f"the device has curves that differ at one condition, and {used} used;"
                        " exclude those that do not belong"
                    )
                )
        if not one_device and self._lacks_a_conflicting_size(sweeps):
            doubts.append(
                Code.LEFT_OUT(
                    "a size whose files conflict with each other was left out;"
                    " give each file its `sample`"
                )
            )
        return doubts

    def _lacks_a_conflicting_size(self, series: Sequence[Sweep]) -> bool:
        """Whether a series lacks a size that only curves which were set apart from it have."""
        first, sizes = series[0], {(s.device.W, s.device.L) for s in series}
        widths, lengths = map(set, zip(*sizes, strict=True))
        if first.device.tags.keys() & evidence.CONFLICT_TAGS or len(sizes) < 2:
            return False
        return any(
            (s.device.W, s.device.L) not in sizes
            and (widths == {s.device.W} or lengths == {s.device.L})
            and not evidence.stated_apart(s.device, first.device)
            for s in self._agreeing(self._in_conflict, first, "polarity", "condition")
        )

    def relabel(self, devices: Mapping[Sweep, Device]) -> None:
        """Give sweeps the names and tags that tell them apart."""
        if devices:
            labelled = {s: evidence.with_label(s, devices.get(s, s.device)) for s in self.sweeps}
            self.sweeps = list(labelled.values())
            self.given = {labelled[sweep]: device for sweep, device in self.given.items()}
            for name in ("_devices", "_ages", "_by_subject"):
                vars(self).pop(name, None)
            self._known.clear()
            self._indexes.clear()

    @cached_property
    def _by_subject(self) -> dict[Subject, list[Sweep]]:
        found: dict[Subject, list[Sweep]] = {}
        for sweep in self.sweeps:
            found.setdefault(subject_of(sweep), []).append(sweep)
        return found

    @cached_property
    def _ages(self) -> dict[Sweep, Age]:
        return ages(self.sweeps)

    @cached_property
    def _in_conflict(self) -> list[Sweep]:
        return [s for s in self.sweeps if s.device.tags.keys() & evidence.CONFLICT_TAGS]

    @cached_property
    def _rivals(self) -> dict[Sweep, list[Sweep]]:
        """For a sweep, all of its device's curves at its condition, where these differ."""
        parts = self.split(self.sweeps, "device", "condition")
        return {sweep: part for part in parts if evidence.disagree(part) for sweep in part}

    def _agreeing(self, sweeps: list[Sweep], model: Sweep, *keys: str) -> list[Sweep]:
        return [s for s in sweeps if all(self.fact(s, k) == self.fact(model, k) for k in keys)]

    def _split_by(self, sweeps: list[Sweep], key: str) -> list[list[Sweep]]:
        if len(sweeps) == 1:
            return [sweeps]
        known = self._known[key]
        parts: dict[Hashable, list[Sweep]] = defaultdict(list)
        for sweep in sweeps:
            parts[known[sweep] if sweep in known else self.fact(sweep, key)].append(sweep)
        if key in _WHERE_GIVEN and None in parts and len(parts) == 2:
            return [sweeps]
        return list(parts.values())

    @cached_property
    def _devices(self) -> dict[Sweep, int]:
        parts = self.split(self.sweeps, *_PROCESS, "area", "channels", *self.options.group_by)
        return {sweep: number for number, part in enumerate(parts) for sweep in part}

    @cached_property
    def _levels(self) -> dict[str, dict[float | None, float]]:
        """For each condition, the lowest value that each value met is the same as."""
        levels: dict[str, dict[float | None, float]] = {}
        for name in _CONDITIONS:
            values = sorted({v for s in self.sweeps if (v := _condition(s, name)) is not None})
            levels[name] = {}
            level = None
            for value in values:
                if level is None or not same_condition(name, level, value):
                    level = value
                levels[name][value] = level
        return levels


def labelled(sweeps: Iterable[Sweep], options: Options | None = None) -> list[Sweep]:
    """The sweeps, with the names and tags by which extraction tells their devices apart."""
    sweeps = tuple(sweeps)
    if len({sweep.source for sweep in sweeps}) < 2:
        return list(sweeps)
    given = {(sweep.source, sweep.id): sweep.device for sweep in sweeps}
    catalog = Catalog(sweeps, options or Options())
    # By device, so that a sweep which extraction leaves out stays with its fellows.
    found = {(s.source, given[s.source, s.id]): s.device for s in catalog.sweeps}
    return [evidence.with_label(s, found.get((s.source, s.device), s.device)) for s in sweeps]


Grouper = Callable[[Catalog], Iterable[Group]]


def per_device(*kinds: Subject, same: Sequence[str] = ("T", "vb")) -> Grouper:
    """A device's sweeps of these kinds that agree in the conditions `same`."""
    return lambda catalog: map(
        Group.of, catalog.split(catalog.of_kind(*kinds), "device", "age", *same)
    )


def drain_series(catalog: Catalog) -> Iterator[Group]:
    """One device's transfer curves at several Vd other than zero, by rising |Vd|."""
    biased = [s for s in catalog.of_kind("transfer") if "vd" in s.at and not at_zero_vd(s)]
    for part in catalog.split(biased, "device", "T", "vb", "age"):
        yield from _bias_series(catalog, part, "vd")


def body_series(catalog: Catalog) -> Iterator[Group]:
    """One device's transfer curves at its lowest Vd and several Vb, by rising |Vb|."""
    for part in catalog.split(catalog.of_kind("transfer"), "device", "T", "age"):
        yield from _bias_series(catalog, catalog.at_lowest_vd(part), "vb")


def _bias_series(catalog: Catalog, sweeps: list[Sweep], bias: str) -> Iterator[Group]:
    # Files that each hold a whole series are repeats, and are not mixed with each other.
    whole = [part for part in catalog.split(sweeps, "file") if catalog.count(part, bias) > 1]
    counts, total = [catalog.count(part, bias) for part in whole], catalog.count(sweeps, bias)
    repeats = sum(counts) > total or total in counts
    for part in whole if repeats else [sweeps]:
        if catalog.count(part, bias) > 1:
            chosen = catalog.one_each(part, bias)
            yield Group.of(sorted(chosen, key=lambda sweep: abs(sweep.at.get(bias, 0.0))))


def length_series(catalog: Catalog) -> Iterator[Group]:
    """Transfer curves of one W, T and Vb at several L, by rising L."""
    return _size_series(catalog, "L", "W", "channels")


def width_series(catalog: Catalog) -> Iterator[Group]:
    """Transfer curves of one L, T and Vb at several W, by rising W."""
    return _size_series(catalog, "W", "L")


def _size_series(catalog: Catalog, size: str, *fixed: str) -> Iterator[Group]:
    """A transfer curve for each device, at the lowest Vd that most sizes have."""
    curves = catalog.fresh("transfer")
    sized = [s for s in curves if getattr(s.device, size) and not at_zero_vd(s)]
    for family in catalog.families(sized, *fixed, "T", "vb"):
        parts = catalog.split(_at_common_vd(catalog, family, size), size)
        if len(parts) > 1:
            chosen = [sweep for part in parts for sweep in catalog.one_each(part, "device")]
            yield Group.of(sorted(chosen, key=lambda sweep: getattr(sweep.device, size)))


def _at_common_vd(catalog: Catalog, sweeps: list[Sweep], varied: str) -> list[Sweep]:
    parts = catalog.split(sweeps, "vd")
    most = max((catalog.count(part, varied) for part in parts), default=0)
    enough = [part for part in parts if catalog.count(part, varied) >= min(most, 3)]
    return catalog.at_lowest_vd(sweep for part in enough for sweep in part)


def temperature_series(catalog: Catalog) -> Iterator[Group]:
    """One device's transfer curves at one Vb, its lowest Vd and several T, by rising T."""
    known = [s for s in catalog.fresh("transfer") if "T" in s.at and not at_zero_vd(s)]
    for part in catalog.split(known, "device", "vb"):
        series = _at_common_vd(catalog, part, "T")
        if catalog.count(series, "T") > 1:
            yield Group.of(sorted(series, key=lambda sweep: sweep.at["T"]))


def equal_devices(catalog: Catalog, sweeps: Iterable[Sweep]) -> Iterator[list[list[Sweep]]]:
    """For each die and size that has several devices, each one's curves, in order of name."""
    for part in catalog.split(sweeps, "die", "W", "L", "channels"):
        if len(devices := catalog.split(part, "device")) > 1:
            yield sorted(devices, key=lambda own: own[0].device.name or "")


def matched_pairs(catalog: Catalog) -> Iterator[Group]:
    """One sample's transfer curves at one condition, of devices that have a twin on their die."""
    placed = [s for s in catalog.of_kind("transfer") if s.device.die and not at_zero_vd(s)]
    sized = [sweep for sweep in placed if sweep.device.W and sweep.device.L]
    for part in catalog.split(sized, *(key for key in _PROCESS if key != "die"), "condition"):
        sets = equal_devices(catalog, part)
        if twins := [sweep for devices in sets for own in devices for sweep in own]:
            yield Group.of(twins)


def cv_with_iv(catalog: Catalog) -> Iterator[Group]:
    """One device's transfer curves at one T and Vb, followed by the C-V sweeps that go with them.

    The group's device and conditions are those of the transfer curves.
    """
    for part in catalog.split(catalog.of_kind("transfer"), "device", "T", "vb", "age"):
        if partners := list(dict.fromkeys(cv for iv in part for cv in catalog.partners(iv))):
            yield replace(Group.of(part), sweeps=(*part, *partners))


def at_zero_vd(sweep: Sweep) -> bool:
    """Whether this is a transfer curve with no drain bias, and so with no channel current."""
    return sweep.kind == "transfer" and same_condition("vd", sweep.at.get("vd", 1.0), 0.0)


def matches(sweep: Sweep, pattern: str) -> bool:
    """Whether `pattern` is, or as a glob fits, the sweep's path, file name or device name."""
    names = (sweep.source, PurePath(sweep.source).name, sweep.device.name or "")
    return pattern in names or any(fnmatch.fnmatch(name, pattern) for name in names)


def require_pairs(options: Options, sweeps: Sequence[Sweep]) -> None:
    """Refuse a pair that names a curve which is not among `sweeps`."""
    for pair in options.pair:
        for pattern, kind, word in zip(pair, ("cv", "transfer"), ("C-V", "transfer"), strict=True):
            if not any(sweep.kind == kind and matches(sweep, pattern) for sweep in sweeps):
                cause = f"no {word} curve has the file or device name {pattern!r}"
                raise InputError(f"{options.wording('pair')}: {cause}")


def _condition(sweep: Sweep, name: str) -> float | None:
    return sweep.at.get(name, 0.0 if name == "vb" else None)


def _shared_device(sweeps: Sequence[Sweep]) -> Device:
    if sweeps and all(sweep.device == sweeps[0].device for sweep in sweeps):
        return sweeps[0].device
    shared = {}
    for fact in (field.name for field in fields(Device)):
        given = [value for s in sweeps if (value := getattr(s.device, fact)) is not None]
        texts = (f"{value:.5g}" if isinstance(value, float) else str(value) for value in given)
        if given and (given.count(given[0]) == len(given) or len(set(texts)) == 1):
            shared[fact] = given[0]
    return Device(**shared)


def _shared_conditions(sweeps: Sequence[Sweep]) -> dict[str, float]:
    shared = {}
    for name in dict.fromkeys(name for sweep in sweeps for name in sweep.at):
        values = [value for sweep in sweeps if (value := _condition(sweep, name)) is not None]
        if len(values) == len(sweeps) and same_condition(name, min(values), max(values)):
            shared[name] = statistics.median_low(values)
    return shared
