"""The commented bench file that `init` writes, for the user's models."""

import itertools
import re
import textwrap
from collections.abc import Sequence

from fetrig.app.templates import template
from fetrig.data.errors import InputError
from fetrig.drivers.models import DRIVERS, analyzers, controllers, suggest_model

_USUAL = "keithley-4200"
_PORTS = [f"SMU{n}" for n in (1, 2, 3, 4)]
_FIRST_ADDRESS = 24  # above those of the template's other instruments


def bench_text(models: Sequence[str] = (), controller: str | None = None) -> str:
    """The terminals take the SMUs of `models` in turn. The last is repeated until all have one."""
    text = template("bench.toml").text
    models = [_known("analyzer", model, analyzers()) for model in models]
    if models and models != [_USUAL]:
        text = _with_analyzers(text, models)
    if controller is not None:
        model = _known("controller", controller, controllers())
        start = text.index("# [instruments.cryostat]")
        end = text.index("\n\n", start)
        # The heater's range is for the user to choose.
        table = re.sub("(?m)^# (?!heater_range)", "", text[start:end])
        table = re.sub("(?m)^model = .*", lambda _: f'model = "{model}"', table)
        text = text[:start] + table + text[end:]
    return text


def _known(role: str, model: str, known: Sequence[str]) -> str:
    if model.lower() not in known:
        raise InputError(f"unknown {role} {model!r}; {suggest_model(model, known)}")
    return model.lower()


def _with_analyzers(text: str, models: Sequence[str]) -> str:
    tables: list[str] = []
    ports: list[str] = []
    for index, model in enumerate(itertools.chain(models, itertools.repeat(models[-1]))):
        if index >= len(models) and len(ports) >= len(_PORTS):
            break
        name, smus = f"analyzer{index + 1}" if index else "analyzer", _smus(model)
        address = 17 if not index and len(smus) >= len(_PORTS) else _FIRST_ADDRESS + index
        hint = "" if model in models[:index] else getattr(DRIVERS[model], "hint", "")
        tables.append(
            "".join(f"# {line}\n" for line in textwrap.wrap(hint, 90))
            + f'[instruments.{name}]\nmodel = "{model}"\nresource = "GPIB0::{address}::INSTR"\n'
        )
        # Each one that was named gets a terminal, as far as they go.
        room = max(len(_PORTS) - len(ports) - len(models[index + 1 :]), 1)
        ports += [f"{name}.{smu}" for smu in smus[:room]]
    if len(tables) > 1:
        tables.append(
            '# With fewer instruments, put the source and the body on "ground" below,\n'
            "# and delete the tables of those that you lack.\n"
        )
    start = text.index("[instruments.analyzer]")
    end = text.index("\n\n", start) + 1
    rest = re.sub(r"analyzer\.SMU([1-4])", lambda port: ports[int(port[1]) - 1], text[end:])
    return text[:start] + "\n".join(tables) + rest


def _smus(model: str) -> list[str]:
    driver = DRIVERS[model]
    channels = driver.channels(model) if hasattr(driver, "channels") else {}
    return [channel for channel, kind in channels.items() if kind == "smu"] or _PORTS
