"""Telling devices apart where their stated facts do not, and doubting what is joined on trust.

What is told apart gets a tag, or a name, so that everything downstream keeps it apart too.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import PurePath
from typing import Protocol
from weakref import WeakKeyDictionary, ref

import numpy as np

from fetrig.analysis.numerics import quick
from fetrig.analysis.pipeline.name_words import (
    device_in,
    file_words,
    piece_in,
    telling_words,
    unexplained,
)
from fetrig.data.device import SAMPLE_FACTS, Device
from fetrig.data.hints import CAPACITANCES
from fetrig.data.history import is_from_run
from fetrig.data.messages import Code
from fetrig.data.sweep import FloatArray, Sweep

CONFLICT_TAGS = ("folder", "run", "file")
"""The tags of curves that are kept apart because they differ at one condition."""
EVIDENCE = "told apart from the other files"
"""The origin of a tag or a name that is given here."""

_REPEATABLE = 0.03  # how far two readings of one device may differ, where its signal is large
_DISAGREE: WeakKeyDictionary[Sweep, dict[tuple[ref[Sweep], ...], bool]] = WeakKeyDictionary()
_SCOPE = (*SAMPLE_FACTS, "polarity")


class _Catalog(Protocol):
    sweeps: list[Sweep]

    def split(self, sweeps: Iterable[Sweep], *keys: str) -> list[list[Sweep]]: ...

    def relabel(self, devices: Mapping[Sweep, Device]) -> None: ...


def tell_apart(catalog: _Catalog, *, by_name: bool) -> None:
    """Label the sweeps that their names or their curves show to be of different devices."""
    if len({sweep.source for sweep in catalog.sweeps}) < 2:
        return
    steps = [_by_piece, _by_folder, _by_file]
    for step in [_by_device_number, *steps, _by_file_on_one_sample] if by_name else steps[:2]:
        devices: dict[Sweep, Device] = {}
        for scope in catalog.split(catalog.sweeps, *_SCOPE):
            devices |= step(catalog, scope)
        catalog.relabel(devices)


def _by_device_number(catalog: _Catalog, scope: list[Sweep]) -> dict[Sweep, Device]:
    devices: dict[Sweep, Device] = {}
    for part in catalog.split((s for s in scope if not s.device.name), "W", "L"):
        names = {source: device_in(source) for source in {sweep.source for sweep in part}}
        if len({name.lower() for name in names.values()} - {""}) > 1:
            devices |= _named(part, names)
    return devices


def _by_piece(catalog: _Catalog, scope: list[Sweep]) -> dict[Sweep, Device]:
    pieces = {source: piece_in(source) for source in {sweep.source for sweep in scope}}
    keys = {key for piece in pieces.values() for key in piece}
    differing = {k for k in keys if len({piece.get(k) for piece in pieces.values()} - {None}) > 1}
    return {
        sweep: _tagged(sweep, tags)
        for sweep in scope
        if (tags := {k: v for k, v in pieces[sweep.source].items() if k in differing})
    }


def _by_folder(catalog: _Catalog, scope: list[Sweep]) -> dict[Sweep, Device]:
    folders = {source: _folder(source) for source in {sweep.source for sweep in scope}}
    if scope[0].device.sample or len(set(folders.values())) < 2:
        return {}
    conflicts = _conflicts(catalog, scope, lambda sweep: folders[sweep.source])
    conflicts += _rival_series(catalog, scope, lambda sweep: folders[sweep.source])
    labels = telling_words(conflicts, set(folders.values()), lambda path: PurePath(path).parts)
    return {s: _tagged(s, {"folder": text}) for s in scope if (text := labels[folders[s.source]])}


def _by_file(catalog: _Catalog, scope: list[Sweep]) -> dict[Sweep, Device]:
    if scope[0].device.sample:
        return {}
    conflicts = _conflicts(catalog, scope, _source)
    conflicts += _rival_series(catalog, scope, _source)
    if not conflicts:
        return {}
    labels = telling_words(conflicts, set(map(_source, scope)), file_words)
    tag = "run" if all(is_from_run(sweep) for sweep in scope if labels[sweep.source]) else "file"
    return {s: _tagged(s, {tag: labels[s.source]}) for s in scope if labels[s.source]}


def _by_file_on_one_sample(catalog: _Catalog, scope: list[Sweep]) -> dict[Sweep, Device]:
    """On a stated sample, unnamed curves that conflict are two devices of the same family."""
    devices: dict[Sweep, Device] = {}
    unnamed = [sweep for sweep in scope if sweep.device.sample and not sweep.device.name]
    for part in catalog.split(unnamed, "W", "L"):
        if conflicts := _conflicts(catalog, part, _source):
            names = telling_words(
                conflicts,
                set(map(_source, part)),
                lambda source: (*PurePath(_folder(source)).parts, *file_words(source)),
            )
            devices |= _named(part, names)
    return devices


def _conflicts(
    catalog: _Catalog, sweeps: list[Sweep], place: Callable[[Sweep], str]
) -> list[set[str]]:
    """The sets of places that hold differing curves for one device at one condition."""
    parts = catalog.split(sweeps, "device", "condition")
    return [places for part in parts if len(places := set(map(place, part))) > 1 and disagree(part)]


def _rival_series(
    catalog: _Catalog, sweeps: list[Sweep], place: Callable[[Sweep], str]
) -> list[set[str]]:
    """The sets of places that differ at two or more sizes, whatever their devices are called."""
    sizes: dict[frozenset[str], set[Hashable]] = {}
    for part in catalog.split(sweeps, "W", "L", "area", "channels", "condition"):
        if len(places := frozenset(map(place, part))) > 1 and disagree(part):
            sizes.setdefault(places, set()).add((part[0].device.W, part[0].device.L))
    return [set(places) for places, found in sizes.items() if len(found) > 1]


def disagree(sweeps: Sequence[Sweep]) -> bool:
    """Whether curves taken at one condition differ by more than a repeat would."""
    if len(sweeps) < 2 or sweeps[0].kind not in ("transfer", "output", "cv"):
        return False
    # Several rules ask about the same curves. The answer is forgotten with the first of them.
    known, rest = _DISAGREE.setdefault(sweeps[0], {}), tuple(map(ref, sweeps[1:]))
    if rest not in known:
        known[rest] = _differ(sweeps)
    return known[rest]


def _differ(sweeps: Sequence[Sweep]) -> bool:
    (x, y), *others = sorted(map(_signal, sweeps), key=lambda curve: -len(curve[0]))
    for other_x, other_y in others:
        if len(x) and (shared := (other_x >= x[0]) & (other_x <= x[-1])).any():
            first, second = np.interp(other_x[shared], x, y), other_y[shared]
            size = np.maximum(first, second)
            large = size > 0.1 * max(quick.largest(y), quick.largest(other_y))
            gaps = np.abs(first - second)[large] / size[large]
            if len(gaps) and quick.quantile(gaps, 0.8) > _REPEATABLE:
                return True
    return False


def _signal(sweep: Sweep) -> tuple[FloatArray, FloatArray]:
    """The good points of the first leg, by rising voltage."""
    x = sweep.columns.get(sweep.axis)
    names = (*CAPACITANCES, "c") if sweep.kind == "cv" else ("id",)
    y = next((sweep.columns[name] for name in names if name in sweep.columns), None)
    if x is None or y is None:
        return np.empty(0), np.empty(0)
    leg = sweep.legs()[0]
    good = np.isfinite(x[leg]) & np.isfinite(y[leg]) & (sweep.flags[leg] == 0)
    x, y = x[leg][good], y[leg][good]
    order = x.argsort()
    return x[order], np.abs(y[order])


def joined_on_trust(sweeps: Sequence[Sweep], *, one_device: bool) -> list[str]:
    """The warning of a result that joins sweeps which nothing states to be of one sample."""
    sources = {sweep.source: sweep for sweep in sweeps}
    if len(sources) < 2 or all(sweep.device.sample for sweep in sweeps):
        return []
    runs = [source for source, sweep in sources.items() if is_from_run(sweep)]
    folders = {_folder(source) for source in sources if source not in runs}
    if len(runs) + len(folders) > 1:
        kinds = " and ".join(["runs"] * bool(runs) + ["folders"] * bool(folders))
        return [
            Code.JOINED_ON_TRUST(
                f"it joins curves from different {kinds} ({_listed([*runs, *folders])}), taken on"
                " trust to be of one sample; give each its `sample`"
            )
        ]
    unlike = len(set(map(unexplained, sources))) > 1
    if one_device and unlike and not all(sweep.device.name for sweep in sweeps):
        return [
            Code.JOINED_ON_TRUST(
                f"it joins files with unlike names ({_listed(sources)}), taken on trust to be of"
                " one device; give each its `name`"
            )
        ]
    return []


def _listed(paths: Iterable[str]) -> str:
    names = sorted(map(_name, paths))
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def _source(sweep: Sweep) -> str:
    return sweep.source


@lru_cache(maxsize=4096)
def _name(path: str) -> str:
    return PurePath(path).name or path


@lru_cache(maxsize=4096)
def _folder(source: str) -> str:
    return str(PurePath(source).parent)


def with_label(sweep: Sweep, device: Device) -> Sweep:
    """The sweep with the name and the tags of `device`."""
    changed = {
        k: v for k in ("name", "tags") if (v := getattr(device, k)) != getattr(sweep.device, k)
    }
    if not changed:
        return sweep
    origins = {**sweep.origins, **dict.fromkeys(changed, EVIDENCE)}
    return replace(sweep, device=replace(sweep.device, **changed), origins=origins)


def stated_apart(first: Device, second: Device) -> bool:
    """Whether both state a sample, a die or a tag, and differ in it."""
    pairs = [(first.sample, second.sample), (first.die, second.die)]
    pairs += [(value, second.tags.get(name)) for name, value in first.tags.items()]
    return any(one and other and one != other for one, other in pairs)


def _tagged(sweep: Sweep, tags: Mapping[str, str]) -> Device:
    """The device with more tags. A stated one keeps its value, and has the new one added."""
    own = sweep.device.tags
    added = {k: f"{own[k]} {v}" if own.get(k, v) != v else v for k, v in tags.items()}
    return replace(sweep.device, tags={**own, **added})


def _named(sweeps: Iterable[Sweep], names: Mapping[str, str]) -> dict[Sweep, Device]:
    return {s: replace(s.device, name=names[s.source]) for s in sweeps if names[s.source]}
