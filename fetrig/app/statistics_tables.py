"""Statistics as rows of text, for the terminal and the report alike."""

from collections.abc import Sequence
from dataclasses import replace

from fetrig.analysis.questions import keys
from fetrig.analysis.questions.statistics import Statistic
from fetrig.analysis.table import quantities
from fetrig.app import display
from fetrig.app.arranging import overview_names, split
from fetrig.data.result import Result

HEADINGS = ("n", "left out", "median", "mean", "σ")


def telling(statistics: Sequence[Statistic]) -> list[Statistic]:
    """The statistics of the results that sum a device up, and of the user's own.

    Where there are none of the first, as for diodes, it is all of them.
    """
    usual = {*overview_names([member for each in statistics for member in each.members]), "a_vth"}
    if not any(each.name in usual for each in statistics):
        return list(statistics)
    return [each for each in statistics if each.name in usual or each.name not in quantities()]


def by_result(statistics: Sequence[Statistic]) -> list[list[Statistic]]:
    """The groups of each result that any device gives, the most telling result first."""
    parts = split(sorted(statistics, key=lambda each: display.rank(each.name)), lambda s: s.name)
    return [part for part in parts if any(each.n for each in part)]


def key_columns(groups: Sequence[Statistic], without: Sequence[str] = ()) -> dict[str, list[str]]:
    """The values of each key that any group has, by the key's label."""
    names = dict.fromkeys(k for each in groups for k, v in each.group.items() if v is not None)
    return {
        keys.label_of_key(key): [keys.format_value(key, each.group.get(key)) for each in groups]
        for key in names
        if key not in without
    }


def shared_conditions(groups: Sequence[Statistic]) -> str:
    """The conditions that are the same for all groups, such as "T 300 K, Vd 0.05 V"."""
    member = next((member for each in groups for member in each.members), None)
    at = {k: v for k, v in member.at.items() if k not in groups[0].group} if member else {}
    if "id" in groups[0].group or "id" in at:
        at.pop("vg", None)  # it may be a reading of each device
    return display.describe_conditions({k: v for k, v in at.items() if v or k != "vb"})


def figures(statistic: Statistic) -> list[str]:
    """The cells under `HEADINGS`."""
    reasons = ", ".join(f"{count} {reason}" for reason, count in statistic.reasons.items())
    numbers = [number(statistic, value) for value in (statistic.median, statistic.mean)]
    return [str(statistic.n), reasons, *numbers, sigma(statistic)]


def number(statistic: Statistic, value: float | None) -> str:
    """A value of the result with its unit, or a dash."""
    if value is None:
        return "–"
    return display.format_result(replace(_any_member(statistic), value=value), error=False)


def sigma(statistic: Statistic) -> str:
    """σ with its unit, or a dash."""
    return small_number(statistic, statistic.sigma)


def small_number(statistic: Statistic, value: float | None) -> str:
    """As `number`, for a spread or a difference: volts are in mV, with three digits."""
    if statistic.unit == "V" and value is not None and abs(value) < 0.9995:
        return f"{value * 1e3:#.3g}".rstrip(".") + " mV"
    return number(statistic, value)


def remarks(statistics: Sequence[Statistic]) -> list[str]:
    """What a reader must know of how the groups were formed."""
    texts = []
    if pooled := dict.fromkeys(k for s in statistics for k in s.pooled if k not in keys.CONDITIONS):
        texts.append(f"Groups hold devices that differ in {', '.join(pooled)}.")
    texts += dict.fromkeys(
        f"{display.label(each.name)} pools different ranges of {keys.label_of_key(key)}."
        for each in statistics
        for key in each.pooled
        if key in keys.CONDITIONS
    )
    if any(each.repeats for each in statistics):
        texts.append("A device that was measured repeatedly counts once, with its median.")
    if any("bound" in each.reasons for each in statistics):
        texts.append("Values that are only bounds are left out, so the rest lean the other way.")
    return texts


def _any_member(statistic: Statistic) -> Result:
    return replace(statistic.members[0], stderr=None)
