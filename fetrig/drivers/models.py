"""The table of instrument models. A new driver is one module and one line here."""

import pkgutil
from collections.abc import Callable

from fetrig.drivers.roles import Instrument

ANALYZERS = ("keithley-4200", *(f"hp-{n}{letter}" for n in (4155, 4156) for letter in "abc"))

MODELS = {
    "keithley-4200": "keithley4200:Keithley4200",
    **dict.fromkeys(ANALYZERS[1:], "hp4155:HP4155"),
    "hp-4294a": "hp4294a:HP4294A",
    "sr570": "sr570:SR570",
    "hp-35670a": "hp35670a:HP35670A",
    "sr785": "sr785:SR785",
    "lakeshore-335": "lakeshore:LakeShore33x",
    "lakeshore-336": "lakeshore:LakeShore33x",
    "e5250a": "matrix:SwitchMatrix",
    "b2200a": "matrix:SwitchMatrix",
}


def driver_class(model: str) -> Callable[..., Instrument]:
    """The class to call with a link, the model's name, and the bench file's options."""
    driver: Callable[..., Instrument] = pkgutil.resolve_name(f"fetrig.drivers.{MODELS[model]}")
    return driver
