"""Completing and correcting a dataset with facts from outside the file."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fetrig.data.dataset import Dataset
from fetrig.data.device import format_area, format_cox
from fetrig.data.errors import InputError
from fetrig.data.hints import AGES, ANY_CAPACITANCE, BIASES, CAPACITANCES, DEVICE_FACTS, Hints
from fetrig.data.messages import Code
from fetrig.data.sweep import Sweep
from fetrig.data.units import format_quantity

OWN_FORMATS = ("run", "export")
"""They state all that is known, and their voltages are already against the source."""

PER_WIDTH = "per width"
"""The origin of a current that is still in A/m, until the width is settled."""

_UNITS = {"W": "m", "L": "m", "tsi": "m", "area": "m2", "cox": "F/m2", "T": "K"}
_UNITS |= dict.fromkeys(BIASES, "V") | dict.fromkeys(AGES, "s")
_HELD = {"transfer": "vd", "output": "vg"}  # the bias that each kind of I-V sweep needs


def complete(
    dataset: Dataset, from_name: Mapping[str, Any], layers: Sequence[tuple[str, Hints]]
) -> Dataset:
    """Apply facts from outside the file.

    `from_name` fills gaps. Each of `layers`, an origin and its hints, overrides all before.
    """
    warnings = list(dataset.warnings)
    sweeps = [_fill(sweep, from_name) for sweep in dataset.sweeps]
    gain = None
    for origin, hints in layers:
        given = hints.given()
        gain = given.pop("gain", gain)
        stepped = _check_against_file(sweeps, given, origin, warnings)
        sweeps = [_override(sweep, given, stepped, origin, warnings) for sweep in sweeps]
    sweeps = [_times_width(_as_capacitor(sweep)) for sweep in sweeps]
    if dataset.format not in OWN_FORMATS:
        unstated = [s for s in dataset.sweeps if _HELD.get(s.kind) not in s.at]
        sweeps = _doubt_shared_bias(sweeps, {sweep.id for sweep in unstated})
        sweeps = [_doubt_offset(sweep) for sweep in sweeps]
    if dataset.format not in OWN_FORMATS or any(hints.vs is not None for _, hints in layers):
        sweeps = [_from_source(sweep) for sweep in sweeps]
    sweeps = [_with_gain(sweep, gain, warnings) for sweep in sweeps]
    if dataset.format != "run":
        warnings += [Code.MISSING_FACT(gap) for sweep in sweeps if (gap := _gap(sweep))]
    return replace(dataset, sweeps=tuple(sweeps), warnings=tuple(dict.fromkeys(warnings)))


def _stated(sweep: Sweep, name: str) -> Any:
    if name == "cv":
        return "+".join(sorted(sweep.columns.keys() & CAPACITANCES)) or None
    if name == "channels":
        return sweep.device.channels if sweep.device.W is not None else None
    return getattr(sweep.device, name) if name in DEVICE_FACTS else sweep.at.get(name)


def _fill(sweep: Sweep, facts: Mapping[str, Any]) -> Sweep:
    gaps = {name: value for name, value in facts.items() if _stated(sweep, name) is None}
    return _set(sweep, gaps, "file name")


def _check_against_file(
    sweeps: Sequence[Sweep], given: Mapping[str, Any], origin: str, warnings: list[str]
) -> set[str]:
    """Warn where `given` contradicts the file. Returns the conditions that the file steps."""
    stepped = set()
    for name in given.keys() & {*BIASES, *AGES, "T", "cv", "sample", "die"}:
        values = {_stated(sweep, name) for sweep in sweeps} - {None}
        if name == "T" and values and max(values) - min(values) < 1:
            values = {max(values)}
        if len(values) > 1:
            stepped.add(name)
            warnings.append(
                Code.LEFT_OUT(
                    f"{name} from the {origin} does not replace the file's several values"
                )
            )
    if "W" in given and "channels" not in given:
        for device in {sweep.device for sweep in sweeps if sweep.device.channels > 1}:
            if not math.isclose(device.total_width or 0, given["W"], rel_tol=0.01):
                warnings.append(
                    Code.ASSUMED(
                        f"W from the {origin} is taken as the total of all {device.channels}"
                        " channels; give the number of channels too if it is the width of one"
                    )
                )
    return stepped


def _override(
    sweep: Sweep, given: Mapping[str, Any], stepped: set[str], origin: str, warnings: list[str]
) -> Sweep:
    facts = {k: v for k, v in given.items() if k not in stepped or _stated(sweep, k) is None}
    for name, new, old in _contradictions(sweep, facts):
        # One fetrig.toml may give the default that a nearer one refines.
        if origin == "option" or not sweep.origins.get(name, "").endswith(".toml"):
            warnings.append(Code.ASSUMED(f"{name} = {new} from the {origin} replaces {old}"))
            # An option goes to every file, perhaps unmeant, so the numbers say so too.
            if origin == "option" and name in ("T", *BIASES):
                sweep = _warned(sweep, warnings[-1])
    if "W" in facts and sweep.device.channels > 1:
        facts.setdefault("channels", 1)
    return _set(sweep, facts, origin)


def _contradictions(sweep: Sweep, facts: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    """Each fact that the sweep has another value of, with the new and the old one in words."""
    for name, new in facts.items():
        old = _stated(sweep, name)
        if name == "W" and "channels" not in facts:
            old = sweep.device.total_width
        if name == "tags":
            tags = ((key, text, old.get(key, text)) for key, text in new.items())
            yield from (tag for tag in tags if tag[1] != tag[2])
        elif old is not None and name in _UNITS:
            near = 1e-4 if name in BIASES else min(1.0, 0.05 * old) if name == "T" else 0.005 * old
            if abs(new - old) > near:
                yield name, _in_words(name, new), _in_words(name, old)
        elif old not in (None, new) and "+" not in (old if name == "cv" else ""):
            yield name, str(new), str(old)


def _in_words(name: str, value: float) -> str:
    if name == "area":
        return format_area(value)
    if _UNITS[name] == "m":
        return format_quantity(value, "m")
    return format_cox(value) if name == "cox" else f"{value:.4g} {_UNITS[name]}"


def _set(sweep: Sweep, facts: Mapping[str, Any], origin: str) -> Sweep:
    device = {name: value for name, value in facts.items() if name in DEVICE_FACTS}
    held = {*BIASES, *AGES} - sweep.columns.keys()
    at = {k: v for k, v in facts.items() if k == "T" or k in held}
    changed = [*device, *at]
    if "tags" in device:
        device["tags"] = {**sweep.device.tags, **device["tags"]}
    columns = sweep.columns
    capacitances = columns.keys() & ANY_CAPACITANCE
    if "cv" in facts and len(capacitances) == 1:
        columns = {facts["cv"] if k in capacitances else k: v for k, v in columns.items()}
        changed.append("cv")
    if not changed:
        return sweep
    return replace(
        sweep,
        device=replace(sweep.device, **device),
        at={**sweep.at, **at},
        columns=columns,
        origins={**sweep.origins, **dict.fromkeys(changed, origin)},
    )


def _as_capacitor(sweep: Sweep) -> Sweep:
    """A capacitor has one capacitance, so its file need not say which."""
    if sweep.device.is_capacitor and "c" in sweep.columns:
        return _set(sweep, {"cv": "cgg"}, "device's kind")
    return sweep


def _times_width(sweep: Sweep) -> Sweep:
    """The sweep with the currents that its file gives per width in amperes."""
    roles = [role for role, origin in sweep.origins.items() if origin == PER_WIDTH]
    if not roles:
        return sweep
    if (width := sweep.device.total_width) is None:
        raise InputError(
            f"{sweep.source}: {roles[0]} is a current per width, and the width is not in the file;"
            " give it with --W, or --W 1um for the results of one micrometre"
        )
    origin = f"column per width, times {format_quantity(width, 'm')}"
    return replace(
        sweep,
        at={k: v * width if k in roles else v for k, v in sweep.at.items()},
        columns={k: v * width if k in roles else v for k, v in sweep.columns.items()},
        origins={**sweep.origins, **dict.fromkeys(roles, origin)},
    )


def _doubt_shared_bias(sweeps: Sequence[Sweep], unstated: set[int]) -> list[Sweep]:
    """Warn where one bias from outside the file went to curves that seem to step it."""
    alike: dict[object, list[Sweep]] = {}
    for sweep in sweeps:
        if sweep.id in unstated and sweep.complete and _HELD.get(sweep.kind) in sweep.at:
            conditions = (sweep.kind, sweep.device, frozenset(sweep.at.items()))
            alike.setdefault(conditions, []).append(sweep)
    doubted: dict[int, Sweep] = {}
    for group in alike.values():
        peaks = [np.abs(np.nan_to_num(sweep.columns.get("id", 0.0))).max() for sweep in group]
        if max(peaks) > 1.25 * min(peaks):
            name = _HELD[group[0].kind]
            doubt = Code.ASSUMED(
                f"{name} from the {group[0].origins[name]} went to {len(group)} curves whose"
                " currents differ; it may be right for only one of them"
            )
            doubted |= {sweep.id: _warned(sweep, doubt) for sweep in group}
    return [doubted.get(sweep.id, sweep) for sweep in sweeps]


def _doubt_offset(sweep: Sweep) -> Sweep:
    """Warn where a pMOS may have had its source at the supply, which no file records."""
    known: dict[str, Any] = {**sweep.at, **sweep.columns}
    if sweep.device.polarity != "p" or sweep.kind not in _HELD or "vs" in known:
        return sweep
    volts = np.hstack([known[name] for name in ("vg", "vd") if name in known])
    if (volts < -0.01).any():
        return sweep
    return _warned(
        sweep,
        Code.ASSUMED(
            "no voltage of this p-channel device is negative; if its source was at the supply,"
            " give that voltage with --vs"
        ),
    )


def _warned(sweep: Sweep, warning: str) -> Sweep:
    return replace(sweep, warnings=(*sweep.warnings, warning))


def _from_source(sweep: Sweep) -> Sweep:
    """The sweep with its voltages measured from the source."""
    if "vs" not in sweep.at:
        return sweep
    at, columns, origins = dict(sweep.at), dict(sweep.columns), dict(sweep.origins)
    source = at.pop("vs")
    origin = origins.pop("vs", "file")
    if source:
        for name in BIASES:
            if name in at:
                at[name] = round(at[name] - source, 12) + 0.0
            if name in columns:
                columns[name] = np.round(columns[name] - source, 12) + 0.0
        origins["vs"] = f"{origin}; its {source:g} V is subtracted from the other voltages"
    return replace(sweep, at=at, columns=columns, origins=origins)


def _with_gain(sweep: Sweep, gain: float | None, warnings: list[str]) -> Sweep:
    if gain is None or "sv" not in sweep.columns:
        return sweep
    if "sid" in sweep.columns:
        warnings.append(
            Code.LEFT_OUT("the gain is not used, since the file already has the current noise")
        )
        return sweep
    columns = {**sweep.columns, "sid": sweep.columns["sv"] / gain**2}
    if "sv_background" in columns:
        columns["sid_floor"] = columns["sv_background"] / gain**2
    return replace(sweep, columns=columns, settings={**sweep.settings, "gain": gain})


def _gap(sweep: Sweep) -> str | None:
    """What the user must add before the sweep is of much use."""
    known = sweep.at.keys() | sweep.columns.keys()
    if "vs" in sweep.columns:
        return "the source's voltage varies, so the other voltages are left against ground"
    if _HELD.get(sweep.kind) in sweep.columns:
        return (
            f"{_HELD[sweep.kind]} varies along the curve, so it is no fixed bias; if the rows go"
            " through its steps in turn, say --column step=NAME"
        )
    if sweep.kind == "transfer" and "vd" not in known:
        return "the drain bias is not in the file; give it with --vd"
    if sweep.kind == "output" and "vg" not in known:
        return "the gate bias is not in the file; give it with --vg, or --column vg=NAME"
    if sweep.kind == "cv" and "c" in known:
        return (
            "the file does not say which capacitance it holds; give --cv cgc, cgb or cgg,"
            " and --column vg=-NAME if the bias was not on the gate"
        )
    if sweep.kind == "noise" and not known & {"sid", "sv"}:
        return (
            "the file does not give the spectrum's unit; give it as in"
            ' --column "sv=NAME [V/rtHz]" or --column "sid=NAME [A2/Hz]"'
        )
    if sweep.kind == "noise" and "sid" not in known:
        return "the spectrum is a voltage; give the amplifier's --gain to get the current noise"
    return None
