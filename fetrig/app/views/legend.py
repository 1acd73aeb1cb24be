"""Which colour each curve gets, and the few words that tell the curves apart."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import PurePath
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fetrig.analysis.pipeline.grouping import same_condition
from fetrig.app import display
from fetrig.app.views.model import Series, Style
from fetrig.data.device import Device
from fetrig.data.units import format_quantity

_T = TypeVar("_T")

# All of middling lightness, so that they stand out from white and from a dark screen.
PALETTE = ("#2f7fe0", "#e0701a", "#2a9d55", "#dc4458", "#9a66dd", "#159fae", "#b08a12", "#d457b0")
GREY = "#85898f"
_COLD_TO_WARM = ("#3a72ea", "#149db5", "#45a03c", "#cc8a00", "#e23d36")
_NO_TEMPERATURE = (GREY, "#9a66dd", "#d457b0", "#a0785a", "#6f7fb8", "#c98f9b")
_LOW_TO_HIGH = ("#8367e8", "#c653b8", "#e0603c", "#a8900f", "#2a9d70")
_MOST_ENTRIES = 8
_CONTEXT = 7  # letters that are kept on either side of those in which long names differ
_LONGEST_NAME = 24
_NONE = np.empty(0)
_MOST_PATTERNS = 4
_OTHER_CONDITIONS = ("f", "stress_time", "recovery_time", "sweep_rate")
_CONDITIONS = ("T", "vd", "vg", "vb", *_OTHER_CONDITIONS)
_DEVICE = ("sample", "die", "polarity", "W", "L", "name")


class Facts(NamedTuple):
    """What may tell one curve from another."""

    T: float | None
    sample: str | None
    """With the tags."""
    die: tuple[int, int] | None
    polarity: str | None
    W: float | None
    L: float | None
    name: str | None
    part: str | None
    vd: float | None
    vg: float | None
    vb: float | None
    f: float | None
    stress_time: float | None
    recovery_time: float | None
    sweep_rate: float | None
    file: str | None
    number: int | None


@dataclass(frozen=True)
class Key:
    """A colour and a label for each curve. Only one curve of those alike has the label."""

    colours: tuple[str, ...]
    labels: tuple[str, ...]
    order: tuple[str, ...]
    caption: str
    patterns: tuple[int, ...]
    pattern_names: tuple[str, ...] = ()
    """What each pattern stands for, where the labels do not say."""

    @property
    def looks(self) -> list[tuple[str, str, int]]:
        """The colour, the label and the pattern of each curve."""
        return list(zip(self.colours, self.labels, self.patterns, strict=True))

    def pattern_entries(self, style: Style) -> list[Series]:
        return pattern_entries(self.pattern_names, style)


def pattern_entries(names: Sequence[str], style: Style) -> list[Series]:
    """Series with no points, which say in the legend what each pattern stands for."""
    return [Series(_NONE, _NONE, GREY, style, name, pattern=n) for n, name in enumerate(names)]


def facts_of(
    device: Device, at: Mapping[str, float], origin: tuple[str, int] | None = None, part: str = ""
) -> Facts:
    width, length = (size and float(f"{size:.5g}") for size in (device.total_width, device.L))
    file, number = origin or (None, None)
    vd, vg, vb = (at.get(name) for name in ("vd", "vg", "vb"))
    sample = ", ".join(words for words in device.sample_parts if words != f"die {device.die}")
    named = sample or None, device.die, device.polarity, width, length, device.name
    f, stress, recovery, rate = map(at.get, _OTHER_CONDITIONS)
    held = vd, vg, vb or 0.0, f, stress, recovery, rate
    return Facts(at.get("T"), *named, part or None, *held, file, number)


def levelled(curves: Sequence[Facts]) -> list[Facts]:
    """The facts with one value for all temperatures, or biases, that differ only by scatter."""
    columns: dict[str, Sequence[Any]] = dict(
        zip(Facts._fields, zip(*curves, strict=True), strict=False)
    )
    for name in _CONDITIONS if curves else ():
        clusters: list[list[float]] = []
        for value in sorted(set(columns[name]) - {None}):
            if not clusters or not same_condition(name, clusters[-1][0], value):
                clusters.append([])
            clusters[-1].append(value)
        levels = {value: same[len(same) // 2] for same in clusters for value in same}
        columns[name] = [levels.get(value) for value in columns[name]]
    return [Facts(*row) for row in zip(*columns.values(), strict=True)]


@lru_cache(maxsize=32)
def key_for(measured: tuple[Facts, ...], excluded: tuple[Facts, ...] = ()) -> Key:
    """Colours by temperature where that differs, else by device or bias.

    Where there are too many curves to name each, a few samples or runs are still named.
    Curves that are `excluded` keep their colours unused, so that the others keep theirs.
    """
    curves = _with_short_files(levelled([*measured, *excluded]))
    differing = _differing(curves)
    crowded = len(_levels(curves, differing)) > _MOST_ENTRIES
    named = _foremost(curves, differing) if crowded else differing
    origin = _few_origins(curves, differing, by_device=named == ["T"])
    if origin and "T" not in named and len(_levels(curves, named)) > _MOST_ENTRIES:
        named = origin
    dashed = [name for name in origin if name not in named]
    patterns = _levels(curves, dashed)
    levels = _levels(curves, named)
    colours = dict(zip(levels, colours_for(levels, named), strict=True))
    curves = curves[: len(measured)]
    own = [tuple(getattr(curve, name) for name in named) for curve in curves]
    levels = list(filter(set(own).__contains__, levels))
    texts = {level: _label(named, level) for level in spread(levels, _MOST_ENTRIES)}
    unused = {text: text for text in texts.values()}
    labels = [unused.pop(texts.get(level, ""), "") for level in own]
    caption = _caption(curves, [name for name in differing if name not in named + dashed])
    known = [name for name in Facts._fields[:-2] if name in differing]
    if "file" not in named + dashed and _files_repeat(curves, known):
        caption = ", ".join(filter(None, (caption, "a colour spans several files")))
    return Key(
        tuple(map(colours.__getitem__, own)),
        tuple(labels),
        tuple(texts.values()),
        caption,
        tuple(patterns.index(tuple(getattr(c, name) for name in dashed)) for c in curves),
        tuple(_label(dashed, level) for level in patterns) if dashed else (),
    )


def shared_and_unnamed(measured: Sequence[Facts], named: Collection[str]) -> str:
    """The caption for curves whose legend gives the facts `named`."""
    curves = levelled(measured)
    return _caption(curves, [name for name in _differing(curves) if name not in named])


def _files_repeat(curves: Sequence[Facts], known: Sequence[str]) -> bool:
    """Whether curves from different files agree in all the facts `known`."""
    return len(_levels(curves, known)) < len(_levels(curves, [*known, "file"]))


def _few_origins(
    curves: Sequence[Facts], differing: Sequence[str], *, by_device: bool
) -> list[str]:
    """The fact that tells a few samples apart, or else a few runs or devices; none if many."""
    names = ["sample", *["file"] * _files_repeat(curves, differing)]
    if by_device and any(name in _DEVICE for name in differing):
        names += ["name", "file", "polarity"]
    return [name for name in names if 1 < len(_levels(curves, [name])) <= _MOST_PATTERNS][:1]


def _with_short_files(curves: list[Facts]) -> list[Facts]:
    """The facts with each file's name for its path, or with its folder too if names repeat."""
    paths = {curve.file: PurePath(curve.file).parts for curve in curves if curve.file}
    depth = 1 if len({parts[-1] for parts in paths.values()}) == len(paths) else 2
    return [c._replace(file="/".join(paths[c.file][-depth:])) if c.file else c for c in curves]


def spread(items: Sequence[_T], most: int) -> list[_T]:
    """At most `most` of the items, evenly spaced, with the first and the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(step * (len(items) - 1) / (most - 1))] for step in range(most)]


def _levels(curves: Sequence[Facts], names: Sequence[str]) -> list[tuple[Any, ...]]:
    def size(name: str, value: Any) -> tuple[object, ...]:
        value = value or 0.0 if name == "recovery_time" else value  # stress comes before recovery
        return (value is None, *((abs(value), value) if isinstance(value, float) else (value,)))

    found = {tuple(getattr(curve, name) for name in names) for curve in curves}
    if names == ["vg"] or names == ["vb"]:
        return sorted(found, key=lambda level: (level[0] is None, level[0]))
    return sorted(found, key=lambda level: [*map(size, names, level)])


def _differing(curves: Sequence[Facts]) -> list[str]:
    names = [name for name in Facts._fields[:-2] if len({getattr(c, name) for c in curves}) > 1]
    others = [name for name in names if name != "name"]
    if len(_levels(curves, others)) == len(_levels(curves, names)):
        names = others  # Sizes say more than names do.
    if (
        names
        and len(_levels(curves, names)) < len(_levels(curves, [*names, "file"])) <= _MOST_ENTRIES
    ):
        return [*names, "file"]  # Two files at one condition may be of two devices.
    if names or len(curves) < 2:
        return names
    return ["file"] if len({curve.file for curve in curves}) > 1 else ["number"]


def _foremost(curves: Sequence[Facts], differing: Sequence[str]) -> list[str]:
    """What to colour by, where there are too many curves to name each."""
    if "T" in differing:
        return ["T"]
    device = [name for name in differing if name in _DEVICE]
    return device or [max(differing, key=lambda name: len(_levels(curves, [name])))]


def colours_for(levels: Sequence[tuple[Any, ...]], names: Sequence[str]) -> list[str]:
    """A colour for each of the sorted `levels`, which are values of the facts `names`."""
    if "T" not in names:
        if len(levels) <= len(PALETTE):
            return list(PALETTE[: len(levels)])
        return [_along(_LOW_TO_HIGH, place / (len(levels) - 1)) for place in range(len(levels))]
    # Levels are sorted by temperature first, so those at one temperature get neighbouring hues.
    known = sum(level[0] is not None for level in levels)
    hues = [_along(_COLD_TO_WARM, place / max(known - 1, 1)) for place in range(known)]
    return hues + [_NO_TEMPERATURE[n % len(_NO_TEMPERATURE)] for n in range(len(levels) - known)]


def _along(stops: Sequence[str], fraction: float) -> str:
    position = fraction * (len(stops) - 1)
    index = min(int(position), len(stops) - 2)
    low, high = (bytes.fromhex(stop[1:]) for stop in stops[index : index + 2])
    mixed = (round(a + (b - a) * (position - index)) for a, b in zip(low, high, strict=True))
    return f"#{bytes(mixed).hex()}"


def short(text: str, most: int = _LONGEST_NAME) -> str:
    """A user's text on one line, with its middle cut out if it is long."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-most // 2 :]}"


def short_names(texts: Sequence[str]) -> tuple[str, ...]:
    """Each text `short`. If that would make two alike, all are cut where they agree instead."""
    names = tuple(map(short, texts))
    if len(set(names)) == len(set(texts)):
        return names
    start = max(_shared_start(texts) - _CONTEXT, 0)
    end = max(_shared_start([text[start:][::-1] for text in texts]) - _CONTEXT, 0)
    cut = ["…" * bool(start) + text[start : len(text) - end] + "…" * bool(end) for text in texts]
    names = tuple(map(short, cut))
    if len(set(names)) == len(set(texts)):
        return names
    return tuple(f"{name} ({place})" for place, name in enumerate(names, 1))


def _shared_start(texts: Sequence[str]) -> int:
    """How many first letters all the texts have in common."""
    columns = enumerate(zip(*texts, strict=False))
    return next((n for n, letters in columns if len({*letters}) > 1), min(map(len, texts)))


def _volts(value: float) -> str:
    value = round(value, 4) + 0.0
    return f"{value * 1e3:.3g} mV" if 0 < abs(value) < 0.1 else f"{value:.3g} V"


_WORDS: Mapping[str, tuple[str, Callable[[Any], str]]] = {
    "name": ("", short),
    "sample": ("", short),
    "die": ("die ", str),
    "polarity": ("", "{}-channel".format),
    "W": ("W ", lambda size: format_quantity(size, "m")),
    "L": ("L ", lambda size: format_quantity(size, "m")),
    "part": ("", str),
    "T": ("", lambda kelvin: f"{display.format_kelvin(kelvin)} K"),
    "vd": ("Vd ", _volts),
    "vg": ("Vg ", _volts),
    "vb": ("Vb ", _volts),
    "f": ("f ", partial(format_quantity, unit="Hz", digits=3)),
    "stress_time": ("stress ", partial(format_quantity, unit="s", digits=3)),
    "recovery_time": ("recovery ", partial(format_quantity, unit="s", digits=3)),
    "sweep_rate": ("", partial(format_quantity, unit="V/s", digits=3)),
    "file": ("", short),
    "number": ("sweep ", str),
}


def _words(name: str, value: object) -> str:
    lead, write = _WORDS[name]
    return "" if value is None else lead + write(value)


def words_for(name: str, value: object) -> str | None:
    """A fact's value as a legend has it, such as "Vd 50 mV". None for a fact not of `Facts`."""
    return _words(name, value) if name in _WORDS else None


def _label(names: Sequence[str], level: Sequence[object]) -> str:
    words = ", ".join(filter(None, map(_words, names, level)))
    return words or ("other" if names and names != ["number"] else "")


def _caption(curves: Sequence[Facts], unnamed: Sequence[str]) -> str:
    """What all the curves share, and the range of what differs but is not in the legend."""
    parts = []
    for name, (_, write) in list(_WORDS.items())[:-2]:
        values = {getattr(curve, name) for curve in curves}
        known = sorted(values - {None})
        if len(values) == 1 and (name != "vb" or known != [0.0]):
            parts.append(_words(name, values.pop()))
        elif name in unnamed and name == "name":
            parts.append(f"{len(_levels(curves, _DEVICE))} devices")
        elif name in unnamed and name in ("sample", "die"):
            parts.append(f"{len(values)} {name}s")
        elif name in unnamed and name in ("part", "polarity"):
            parts.append(" and ".join(map(write, known)))
        elif name in unnamed and len(known) > 1:
            joint = "and" if len(known) == 2 else "to"
            parts.append(f"{_words(name, known[0])} {joint} {write(known[-1])}")
    return ", ".join(filter(None, parts))
