"""The registry of instrument models. A new driver is one module and one line here.

A driver is a class that is built as `Driver(link, model, **options)`, and fills some `roles`.
It may name its `simulator` as "module:Class", and give a `hint` for when it is silent.
"""

import difflib
import re
from collections.abc import Collection
from typing import Any

from fetrig.data.errors import suggest
from fetrig.data.registry import Registry
from fetrig.drivers.roles import CapacitanceMeter, Instrument, SourceMeasure, TemperatureController

_BUILT_IN = {
    "keithley-4200": "keithley4200:Keithley4200",
    **{f"hp-{n}{letter}": "hp4155:HP4155" for n in (4155, 4156) for letter in "abc"},
    **{f"keithley-{n}": "sourcemeters:Keithley2400" for n in (2400, 2401, 2410)},
    **{f"keithley-{n}": "sourcemeters:Keithley2450" for n in (2450, 2460, 2470)},
    **{f"keysight-b{n}": "sourcemeters:KeysightB2900" for n in (2901, 2902, 2911, 2912)},
    **{
        f"keithley-{n}": "keithley2600:Keithley2600"
        for n in (2601, 2602, 2611, 2612, 2634, 2635, 2636)
    },
    "keysight-b1500": "b1500:KeysightB1500",
    "hp-4294a": "hp4294a:HP4294A",
    "keysight-e4980": "lcr:LcrMeter",
    "hp-4284a": "lcr:LcrMeter",
    "sr570": "sr570:SR570",
    "hp-35670a": "hp35670a:HP35670A",
    "sr785": "sr785:SR785",
    "lakeshore-335": "lakeshore:LakeShore33x",
    "lakeshore-336": "lakeshore:LakeShore33x",
    "lakeshore-340": "lakeshore:LakeShore340",
    "e5250a": "matrix:SwitchMatrix",
    "b2200a": "matrix:SwitchMatrix",
}


def _driver(found: object) -> type[Any]:
    if not (isinstance(found, type) and issubclass(found, Instrument)):
        raise TypeError(f"expected a class with `connect` and `close`, found {found!r:.60}")
    return found


DRIVERS = Registry(
    "driver", _driver, {m: f"fetrig.drivers.instruments.{at}" for m, at in _BUILT_IN.items()}
)


def is_analyzer(model: str) -> bool:
    """Whether a model has SMUs."""
    return model in DRIVERS and issubclass(DRIVERS[model], SourceMeasure)


def analyzers() -> list[str]:
    return [model for model in DRIVERS.working() if is_analyzer(model)]


def controllers() -> list[str]:
    """The models that control a temperature."""
    return [m for m, d in DRIVERS.working().items() if issubclass(d, TemperatureController)]


def suggest_model(word: str, known: Collection[str]) -> str:
    """`suggest`, for a model. Its number says more than the maker's name or a letter after it."""
    number = _number(word)
    shared = {
        model: sum(_number(model).startswith(number[: n + 1]) for n in range(len(number)))
        for model in known
        if len(_number(model)) == len(number)
    }
    most = max(shared.values(), default=0)
    if most < 2:
        return suggest(word, known)
    nearest = max(
        (model for model in shared if shared[model] == most),
        key=lambda model: difflib.SequenceMatcher(a=word.lower(), b=model).ratio(),
    )
    return f"did you mean '{nearest}'?"


def _number(model: str) -> str:
    return str(max(re.findall("[0-9]+", model), key=len, default=""))


def simulated_analyzers() -> list[str]:
    """The models with SMUs that have a simulator."""
    return [m for m, d in DRIVERS.working().items() if is_analyzer(m) and hasattr(d, "simulator")]


def is_bridge(model: str) -> bool:
    """Whether a model can measure a capacitance."""
    return model in DRIVERS and issubclass(DRIVERS[model], CapacitanceMeter)


def simulated_bridges() -> list[str]:
    """The models that measure a capacitance and have a simulator; those with SMUs come last."""
    models = [m for m, d in DRIVERS.working().items() if is_bridge(m) and hasattr(d, "simulator")]
    return sorted(models, key=is_analyzer)
