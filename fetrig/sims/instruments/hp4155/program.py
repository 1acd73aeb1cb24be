"""Turns the set-up pages into the steps of a run, or refuses them as SINGle does."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from fetrig.sims.circuit import Current, Voltage
from fetrig.sims.instruments.hp4155.hardware import (
    VMUS,
    VSUS,
    Hardware,
    Ranging,
    staircase,
    there_and_back,
    voltage_step,
)
from fetrig.sims.instruments.hp4155.pages import Pages
from fetrig.sims.instruments.scpi import Rejected

Outputs = dict[str, Voltage | Current]
_BUFFER = 15200


class Variable(NamedTuple):
    unit: str
    is_current: bool
    forced: bool
    ranging: Ranging


@dataclass(frozen=True)
class Program:
    curves: list[list[Outputs]]
    """A list of steps for each value of VAR2. Sampling has a single step."""
    variables: dict[str, Variable]
    """Every forced quantity, and the measured ones that are displayed."""

    @property
    def points(self) -> int:
        return sum(map(len, self.curves))


def compile_pages(pages: Pages, hardware: Hardware) -> Program:
    pages.require_numbers_in_range()
    _require_consistent(pages)
    variables = _variables(pages)
    measured = sum(not variable.forced for variable in variables.values())
    if pages.words["CHAN:MODE"] == "SAMP":
        _require_room(round(pages.numbers["SAMP:POIN"]), measured + 1)
        curves = [[_outputs(pages, 0.0, 0.0)]]
    else:
        firsts, seconds = _var1_levels(pages, hardware), _var2_levels(pages)
        _require_room(len(firsts) * len(seconds), measured)
        curves = [[_outputs(pages, first, second) for first in firsts] for second in seconds]
    for unit, source in {pair for curve in curves for step in curve for pair in step.items()}:
        try:
            hardware.require_possible(unit, source)
        except Rejected as refusal:
            raise Rejected(-222, refusal.text) from None
    return Program(curves, variables)


def _require_room(points: int, measured: int) -> None:
    if points * measured > _BUFFER:
        raise Rejected(7, "DATA buffer full. Too many points.")


def _require_consistent(pages: Pages) -> None:
    channels = list(pages.enabled().values())
    varied = {channel.function: channel for channel in channels if channel.function != "CONS"}
    names = [name for channel in channels for name in (channel.vname, channel.iname) if name]
    if pages.words["CHAN:MODE"] == "SAMP":
        functions_fit = not varied
    else:
        functions_fit = (
            "VAR1" in varied
            and len(varied) == sum(channel.function != "CONS" for channel in channels)
            and varied.get("VARD", varied["VAR1"]).mode == varied["VAR1"].mode
            and all(channel.mode != "COMM" for channel in varied.values())
        )
    if not functions_fit or len(set(names)) < len(names):
        raise Rejected(-221)


def _variables(pages: Pages) -> dict[str, Variable]:
    forced: dict[str, Variable] = {}
    measurable: dict[str, Variable] = {}
    for unit, channel in pages.enabled().items():
        for name, is_current in ((channel.vname, False), (channel.iname, True)):
            is_forced = unit not in VMUS and is_current == (channel.mode == "I")
            if name:
                (forced if is_forced else measurable)[name] = Variable(
                    unit, is_current, is_forced, pages.ranging(unit)
                )
    return forced | {name: measurable[name] for name in pages.displayed() if name in measurable}


def _var1_levels(pages: Pages, hardware: Hardware) -> list[float]:
    start, stop, step = (pages.numbers[f"VAR1:{key}"] for key in ("STAR", "STOP", "STEP"))
    spacing = pages.words["VAR1:SPAC"]
    if spacing == "LIN":
        if abs(step) < _resolution(pages, max(abs(start), abs(stop))) * 0.999:
            raise Rejected(-222)
        steps = math.floor((stop - start) / step + 1e-6)
        last = start + steps * step
    else:
        if start * stop <= 0:
            raise Rejected(-221)
        decades = math.log10(abs(stop)) - math.log10(abs(start))
        steps = math.floor(abs(decades) * int(spacing[1:]) + 1e-6)
        last = start * 10 ** math.copysign(min(steps, 1000) / int(spacing[1:]), decades)
    if not 1 <= steps <= 1000:
        raise Rejected(-221, "Settings conflict; VAR1 needs 2 to 1001 steps")
    levels = staircase(start, last, steps + 1, logarithmic=spacing != "LIN")
    return (
        there_and_back(levels, hardware.profile) if pages.words["VAR1:MODE"] == "DOUB" else levels
    )


def _resolution(pages: Pages, reach: float) -> float:
    if any(ch.function == "VAR1" and ch.mode == "I" for ch in pages.enabled().values()):
        return 1e-14
    return voltage_step(reach)


def _var2_levels(pages: Pages) -> list[float]:
    if all(channel.function != "VAR2" for channel in pages.enabled().values()):
        return [0.0]
    start, step, points = (pages.numbers[f"VAR2:{key}"] for key in ("STAR", "STEP", "POIN"))
    return [start + index * step for index in range(round(points))]


def _outputs(pages: Pages, first: float, second: float) -> Outputs:
    numbers = pages.numbers
    follower = first * numbers["VARD:RAT"] + numbers["VARD:OFFS"]
    levels = {"VAR1": first, "VAR2": second, "VARD": follower}
    outputs: Outputs = {}
    for unit, channel in pages.enabled().items():
        if channel.mode == "COMM":
            level, compliance = 0.0, 0.1
        elif channel.function == "CONS":
            level, compliance = pages.constant(unit)
        else:
            level, compliance = levels[channel.function], numbers[f"{channel.function}:COMP"]
        if unit not in VMUS:
            kind = Current if channel.mode == "I" else Voltage
            outputs[unit] = kind(level, 0.1 if unit in VSUS else abs(compliance))
    return outputs
