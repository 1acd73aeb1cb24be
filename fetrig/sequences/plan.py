"""What a run is to do: a recipe, or a Python script with a `sequence(run)`."""

import contextlib
import sys
import traceback
import types
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from fetrig.bench.session import BenchSession
from fetrig.data.errors import FetrigError, InputError
from fetrig.data.terminals import Terminal
from fetrig.engine.engine import Engine
from fetrig.engine.faults import OnFault
from fetrig.sequences.recipe import Recipe, require_formulas
from fetrig.sequences.script import Run
from fetrig.settings.document import Document
from fetrig.settings.fields import SettingsTable, validate
from fetrig.settings.specimen import Specimen, inherit


@dataclass(frozen=True)
class Plan:
    document: Document | None
    """None where the caller drives the run itself, as in a notebook."""
    specimens: Sequence[Specimen]
    on_fault: OnFault
    perform: Callable[[Engine], None] = lambda engine: None
    require_bench: Callable[[BenchSession], None] = lambda session: None
    gate_span: Callable[[Specimen], tuple[float, float] | None] = lambda specimen: None
    """A device's lowest and highest gate voltage, where they are known in advance."""
    coldest: float | None = None
    """The lowest set point, likewise."""
    given: Mapping[str, Any] = field(default_factory=dict)
    """The sample, the die and the tags that options put in place of the document's."""
    warnings: Sequence[str] = ()
    """Where `given` contradicts the document."""
    define: Mapping[str, str] = field(default_factory=dict)
    """The formulas, which are kept with the run."""

    @property
    def terminals(self) -> Sequence[Terminal]:
        """Those of all its devices."""
        return list(dict.fromkeys(t for each in self.specimens for t in each.limits.terminals))


class Preamble(SettingsTable):
    """A script's module-level `device`, `on_fault` and `define`."""

    device: Specimen
    on_fault: OnFault = OnFault()
    define: dict[str, str] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_formulas(self) -> Self:
        require_formulas(self.define, [self.device])
        return self


def parse_plan(document: Document, given: Mapping[str, Any] | None = None) -> Plan:
    """The plan of a recipe or a script. `given` replaces keys of its `device`."""
    given = given or {}
    if document.path.lower().endswith(".py"):
        return _script(document, given)
    tables = document.toml()
    recipe = validate(Recipe, tables, document.place)
    warnings = _contradictions(recipe.device, given, "replaces the recipe's")
    if given:
        shared = dict(given)
        if recipe.dies and (die := shared.pop("die", None)):
            tables = _on_one_die(tables, recipe, tuple(die), document)
        tables = {**tables, "device": inherit(tables.get("device", {}), shared)}
        recipe = validate(Recipe, tables, document.place)
        for own in recipe.devices:
            warnings += _contradictions(
                own, given, f"is not used for {own.name}, which has its own"
            )
    return Plan(
        document,
        recipe.specimens,
        recipe.on_fault,
        recipe.perform,
        lambda session: recipe.require_bench(session, document),
        recipe.gate_span,
        recipe.coldest,
        given,
        warnings,
        define=recipe.define,
    )


def _on_one_die(
    tables: dict[str, Any], recipe: Recipe, die: tuple[int, ...], document: Document
) -> dict[str, Any]:
    """The tables of a recipe, without its other dies and the devices that are only on those."""
    chosen = [t for t, each in zip(tables["dies"], recipe.dies, strict=True) if each.die == die]
    devices = zip(tables.get("devices", ()), recipe.devices, strict=True)
    kept = [table for table, each in devices if each.die in (None, die)]
    if not chosen or (recipe.devices and not kept):
        raise InputError(f"{document.place(('dies',))}: the recipe measures nothing on die {die}")
    return {**tables, "dies": chosen, "devices": kept}


def _contradictions(device: Specimen, given: Mapping[str, Any], outcome: str) -> list[str]:
    facts = [(key, given.get(key), getattr(device, key)) for key in ("sample", "die")]
    facts += [
        (key, given.get("tags", {}).get(key), old) for key, old in (device.tags or {}).items()
    ]
    return [
        f"{key} = {new} from the option {outcome} {old}"
        for key, new, old in facts
        if new and old and tuple(new) != tuple(old)
    ]


def _script(document: Document, given: Mapping[str, Any]) -> Plan:
    module = types.ModuleType("fetrig_script")
    module.__file__ = document.path
    sys.modules[module.__name__] = module  # where dataclasses and pickle look for it
    with _blaming_the_script(document, InputError):
        exec(compile(document.text, document.path, "exec"), vars(module))
    names: Mapping[str, Any] = vars(module)
    if not callable(names.get("sequence")):
        raise InputError(f"{document.path}: a script needs a function `sequence(run)`")
    tables = {key: names[key] for key in Preamble.model_fields if key in names}
    if callable(tables.get("define")):  # a function of the script's own
        del tables["define"]
    preamble = validate(Preamble, tables, document.place)
    warnings = _contradictions(preamble.device, given, "replaces the script's")
    if given:
        tables["device"] = inherit(tables["device"], given)
        preamble = validate(Preamble, tables, document.place)

    def perform(engine: Engine) -> None:
        with _blaming_the_script(document, FetrigError), engine.session.control.in_script(True):
            names["sequence"](Run(engine, tables["device"], preamble.define))

    return Plan(
        document,
        [preamble.device],
        preamble.on_fault,
        perform,
        given=given,
        warnings=warnings,
        define=preamble.define,
    )


@contextlib.contextmanager
def _blaming_the_script(document: Document, as_error: type[FetrigError]) -> Iterator[None]:
    """Run a script's code with its folder importable, and tell its errors by their line."""
    folder = str(Path(document.path).resolve().parent)
    sys.path.append(folder)  # last, so that a user's own `random.py` cannot break a library
    try:
        yield
    except SyntaxError as error:
        raise as_error(f"{error.filename}, line {error.lineno}: {error.msg}") from error
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == document.path]
        place = f"{document.path}, line {lines[-1]}" if lines else document.path
        if isinstance(error, InputError):
            raise InputError(f"{place}: {error}") from error
        kind = "" if isinstance(error, FetrigError) else f"{type(error).__name__}: "
        raise as_error(f"{place}: {kind}{error}") from error
    finally:
        with contextlib.suppress(ValueError):
            sys.path.remove(folder)
