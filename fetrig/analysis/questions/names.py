"""What tables, figures and selections call a device that has no name of its own."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

from fetrig.analysis.pipeline.name_words import own_words
from fetrig.analysis.questions import keys
from fetrig.data.device import Device
from fetrig.data.result import changed
from fetrig.data.sweep import Sweep

_Item = TypeVar("_Item", bound=keys.Item)
Names = Mapping[tuple[str, int], tuple[str, Device]]
"""By a sweep's source and number: the name, and the device that it is for."""

_POLARITY = re.compile(r"(?i)[np]?(mos(fet)?|fet)")


def names_from_files(sweeps: Iterable[Sweep]) -> Names:
    """For each device with no name, the words that its files' names share and not all others."""
    devices: dict[object, list[Sweep]] = {}
    for sweep in sweeps:
        if not sweep.device.name:
            key = sweep.device.sample_parts, keys.polarity_of(sweep), _sizes(sweep.device)
            devices.setdefault(key, []).append(sweep)
    words = []
    for own in devices.values():
        first, *others = map(own_words, dict.fromkeys(sweep.source for sweep in own))
        words.append(
            [w for w in first if not _POLARITY.fullmatch(w) and all(w in each for each in others)]
        )
    everywhere = set.intersection(*map(set, words)) if words else set()
    names: dict[tuple[str, int], tuple[str, Device]] = {}
    for own, shared in zip(devices.values(), words, strict=True):
        telling = [word for word in shared if word not in everywhere]
        # Plain words in lower case more often describe the measurement than the device.
        if name := "_".join([w for w in telling if not (w.isalpha() and w.islower())] or telling):
            names |= {(sweep.source, sweep.id): (name, sweep.device) for sweep in own}
    return names


def named(items: Sequence[_Item], names: Names) -> list[_Item]:
    """The sweeps, or the results, each with its device's name if it is of one device."""
    devices: dict[tuple[int, tuple[str, int]], Device | None] = {}
    found = []
    for item in items:
        origins = [(item.source, item.id)] if isinstance(item, Sweep) else item.sweeps
        device = None
        if origins and origins[0] in names and not item.device.name:
            if (key := (id(item.device), origins[0])) not in devices:
                devices[key] = _with_name(item.device, *names[origins[0]])
            device = devices[key]
        found.append(_on_device(item, device) if device else item)
    return found


def _on_device(item: _Item, device: Device) -> _Item:
    return replace(item, device=device) if isinstance(item, Sweep) else changed(item, device=device)


@lru_cache(maxsize=1024)
def _with_name(device: Device, name: str, owner: Device) -> Device | None:
    is_same = _sizes(owner) == _sizes(device) and owner.die == device.die
    return replace(device, name=name) if is_same else None


def _sizes(device: Device) -> tuple[object, ...]:
    return device.channels, *(size and f"{size:.5g}" for size in (device.W, device.L))
