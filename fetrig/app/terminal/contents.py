"""The text of `fetrig show`: a file's devices and sweeps, and a run's record."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from fetrig.data.dataset import Dataset
from fetrig.data.device import format_area, format_cox
from fetrig.data.runfile.reader import documents_of
from fetrig.data.sweep import UNITS, Sweep, unit_of
from fetrig.data.units import counted, format_quantity

_LENGTHS = ("W", "L", "tsi")
_RUN_FACTS = {"reason": "reason", "question": "waiting for", "created": "started", "ended": "ended"}
_LIMIT_UNITS = {**UNITS, "max_step": "V", "slew": "V/s"}


def describe_contents(dataset: Dataset, *, with_facts: bool, full: bool) -> Iterator[str]:
    count = len(dataset.sweeps)
    yield dataset.source
    yield f"  {dataset.format}, {dataset.status}, {counted(count, 'sweep')}"
    for _, group in groupby(dataset.sweeps, key=lambda sweep: sweep.device):
        sweeps = list(group)
        yield ""
        yield from _aligned(_fact_rows(sweeps))
        yield ""
        yield from _aligned(_sweep_rows(sweeps))
        yield from _sweep_warnings(sweeps)
    if with_facts and dataset.format == "run":
        yield from _about_run(dataset, full=full)
    elif with_facts:
        facts = [[name, _in_words(value)] for name, value in dataset.facts.items()]
        yield from _section("The file also says", [row for row in facts if row[1]])


def _fact_rows(sweeps: Sequence[Sweep]) -> list[list[str]]:
    """The device's facts and the fixed conditions, each with where it came from."""
    device = sweeps[0].device
    values = {"name": device.name, "polarity": device.polarity, "kind": device.kind}
    for name in _LENGTHS:
        values[name] = (size := getattr(device, name)) and format_quantity(size, "m")
    values["channels"] = str(device.channels) if device.channels > 1 else None
    values |= {"sample": device.sample, "die": device.die and "{}, {}".format(*device.die)}
    values["tags"] = "; ".join(map("=".join, device.tags.items()))
    if device.area:
        values["area"] = format_area(device.area)
    if device.cox:
        values["cox"] = format_cox(device.cox)
    for name in dict.fromkeys(name for sweep in sweeps for name in sweep.at):
        levels = list(
            dict.fromkeys(_condition(sweep, name) for sweep in sweeps if name in sweep.at)
        )
        values[name] = ", ".join(levels) if len(levels) <= 3 else f"{len(levels)} values"
    for sweep in sweeps:
        if "cv" in sweep.origins:
            values["cv"] = ", ".join(name for name in sweep.columns if UNITS.get(name) == "F")
        if "vs" in sweep.origins:
            values.setdefault("vs", "0 V")
    rows = [["fact", "value", "from"]]
    for name, value in values.items():
        origins = dict.fromkeys(sweep.origins[name] for sweep in sweeps if name in sweep.origins)
        if value or (name in ("polarity", "W", "L") and device.kind != "capacitor"):
            rows.append([name, value or "unknown", ", ".join(origins)])
    return rows if "T" in values else [*rows, ["T", "unknown", ""]]


def _condition(sweep: Sweep, name: str) -> str:
    if name not in sweep.at:
        return ""
    if name == "T" or name not in UNITS:
        return f"{sweep.at[name]:.5g} {UNITS.get(name, '')}".strip()
    return format_quantity(sweep.at[name], UNITS[name])


def _sweep_rows(sweeps: Sequence[Sweep]) -> list[list[str]]:
    names = dict.fromkeys(name for sweep in sweeps for name in sweep.at)
    varied = [name for name in names if len({_condition(sweep, name) for sweep in sweeps}) > 1]
    rows = [["sweep", "kind", "points", "swept", *varied, "columns", ""]]
    for sweep in sweeps:
        others = [name for name in sweep.columns if name != sweep.axis]
        shown = ", ".join(others[:6]) + (f" and {len(others) - 6} more" if len(others) > 6 else "")
        conditions = [_condition(sweep, name) for name in varied]
        start = [str(sweep.id), sweep.kind, str(len(sweep)), _span(sweep)]
        rows.append([*start, *conditions, shown, _remarks(sweep)])
    return rows


def _span(sweep: Sweep) -> str:
    name = sweep.axis
    if name not in sweep.columns or not len(sweep):
        return ""
    legs = sweep.legs()
    ends = sweep.columns[name][legs[0] if len(legs) == 2 else slice(None)][[0, -1]]
    start, stop = (format_quantity(float(end), sweep.unit(name)) for end in ends)
    return f"{name} {start} to {stop}" + " and back" * (len(legs) == 2)


def _remarks(sweep: Sweep) -> str:
    flagged = int((sweep.flags != 0).sum())
    remarks = {
        "incomplete": not sweep.complete,
        "excluded": sweep.excluded,
        f"{flagged} flagged": flagged,
    }
    return ", ".join(text for text, applies in remarks.items() if applies)


def _sweep_warnings(sweeps: Sequence[Sweep]) -> Iterator[str]:
    for warning in dict.fromkeys(warning for sweep in sweeps for warning in sweep.warnings):
        numbers = ", ".join(str(sweep.id) for sweep in sweeps if warning in sweep.warnings)
        yield f"  Warning, sweep {numbers}: {warning}"


def _about_run(run: Dataset, *, full: bool) -> Iterator[str]:
    facts: Mapping[str, Any] = run.facts
    documents = documents_of(run)
    rows = [[label, _in_words(facts.get(key))] for key, label in _RUN_FACTS.items()]
    rows += [[label, str(document.get("path", ""))] for label, document in documents]
    rows += [["simulation", _in_words(facts.get("simulation"))]]
    rows += [["program", _in_words(facts.get("program"))]]
    if isinstance(kept := facts.get("results"), Mapping):
        rows += [["results", f"kept by {kept.get('program')}; `fetrig list RUN --kept` shows them"]]
    yield from _section("About the run", [row for row in rows if row[1]])
    limits = facts.get("limits") or {}
    yield from _section("Limits", [[name, _limits(own)] for name, own in limits.items()])
    yield from _section("Instruments", list(_instruments(facts.get("instruments") or {}, full)))
    yield from _section("Log", [[event.time, event.level, event.text] for event in run.log])
    if full:
        for label, document in documents:
            lines = str(document.get("text", "")).expandtabs().splitlines()
            yield from _section(f"The {label}: {document.get('path')}", [[line] for line in lines])
    elif documents:
        yield from ("", "  --full adds the text of the recipe and the bench file.")


def _limits(limits: Mapping[str, Any]) -> str:
    parts = []
    for name, limit in limits.items():
        if limit is not None:
            ends = limit if isinstance(limit, list) else [limit]
            texts = (format_quantity(end, _LIMIT_UNITS.get(name) or unit_of(name)) for end in ends)
            parts.append(f"{name} {' to '.join(texts)}")
    return ", ".join(parts)


def _instruments(instruments: Mapping[str, Mapping[str, Any]], full: bool) -> Iterator[list[str]]:
    brief = ("model", "resource", "identity")
    for name, facts in instruments.items():
        yield [name, *(_in_words(facts.get(key)) for key in brief)]
        for key, value in facts.items():
            if full and key not in brief and (text := _in_words(value)):
                yield ["", "", "", f"{key}: {text}"]


def _in_words(value: object) -> str:
    if isinstance(value, Mapping):
        entries = ((name, _in_words(item)) for name, item in value.items())
        return ", ".join(f"{name} {text}" for name, text in entries if text)
    if isinstance(value, list):
        return ", ".join(map(_in_words, value))
    return "" if value is None else " ".join(str(value).split())


def _section(title: str, rows: list[list[str]]) -> Iterator[str]:
    if rows:
        yield from ("", f"  {title}")
        yield from _aligned([["", *row] for row in rows])


def _aligned(rows: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield ("  " + "  ".join(map(str.ljust, row, widths))).rstrip()
