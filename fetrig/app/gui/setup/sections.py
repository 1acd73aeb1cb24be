"""The tables of a recipe, as its models describe them, and the mistakes in them."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from fetrig.app.gui.key_titles import kind_title, title_of
from fetrig.app.gui.setup.draft import Draft
from fetrig.app.gui.setup.shapes import Setting, Shape, settings_of
from fetrig.sequences.kinds import SEQUENCES
from fetrig.sequences.measure import Measure
from fetrig.sequences.recipe import Recipe, parse_recipe
from fetrig.settings.dies import Die
from fetrig.settings.document import Document
from fetrig.settings.fields import Key, SettingError, parse_values

Mistake = tuple[Key, str]


@dataclass(frozen=True)
class Section:
    key: Key
    title: str
    model: type[BaseModel] | None
    """None for a measurement of an unknown kind."""
    optional: bool = False
    depth: int = 0


def sections_of(draft: Draft) -> list[Section]:
    return [*_inner_sections(draft, (), Recipe, 0), Section((), "General", Recipe)]


def additions() -> list[tuple[str, str, dict[str, Any]]]:
    """What can be added to a recipe: its title, its array of tables, and its first values."""
    found: list[tuple[str, str, dict[str, Any]]] = []
    for setting in reversed(settings_of(Recipe)):
        if (model := _repeated_model(setting.shape)) is Measure:
            found += [(kind_title(k), setting.name, {"kind": k}) for k in SEQUENCES.working()]
        elif model not in (None, Die):
            found.append((f"One of several {setting.name}", setting.name, {}))
    return found


def mistakes_of(document: Document) -> list[Mistake]:
    """Each at the key where it was written: what several devices share is wrong only once."""
    try:
        parse_recipe(document)
    except SettingError as error:
        draft = Draft(document)
        return list(dict.fromkeys((_written_at(draft, key), why) for key, why in error.mistakes))
    return []


def device_value(draft: Draft, device: Key, name: str) -> Any:
    """A device's own value, or else the one that all share."""
    own = draft.get((*device, name))
    return draft.get(("device", name)) if own is None else own


def needs_mirror(draft: Draft, device: Key) -> bool:
    """Whether a p-channel device would get biases that are written for an n-channel one."""
    if device_value(draft, device, "polarity") != "p" or device_value(draft, device, "mirror"):
        return False
    tables = draft.get(("measure",))
    for table in tables if isinstance(tables, list) else ():
        with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError):
            sweep = table.get("sense", table)
            bias = sweep["vd"] if "vd" in sweep else sweep["vg"]
            ends = [bias["start"], bias["stop"]] if isinstance(bias, dict) else bias
            if max(parse_values(ends, "V"), key=abs) > 0:
                return True
    return False


def has_sections(key: Key, setting: Setting, value: object) -> bool:
    """False too for something other than a table in a table's place, which is edited as text."""
    if setting.shape.model is not None:
        return value is None or isinstance(value, dict)
    if _repeated_model(setting.shape) is Die and not value:
        return False  # plain dies are one list, and only bonded ones have a table each
    if not key and _repeated_model(setting.shape):
        return value is None or (type(value) is list and all(type(v) is dict for v in value))
    return False


def _written_at(draft: Draft, key: Key) -> Key:
    if key[:1] == ("devices",) and len(key) > 2:
        own = key[: 4 if key[2] in ("limits", "terminals") else 3]
        if draft.get(own) is None and draft.get(("device", *own[2:])) is not None:
            return ("device", *key[2:])
    return key


def _repeated_model(shape: Shape) -> type[BaseModel] | None:
    return shape.parts[0].model if shape.repeats else None


def _inner_sections(
    draft: Draft, key: Key, model: type[BaseModel] | None, depth: int
) -> Iterator[Section]:
    for setting in settings_of(model) if model else ():
        inner = (*key, setting.name)
        if not has_sections(key, setting, value := draft.get(inner)):
            continue
        if setting.shape.model is not None:
            optional = setting.default is None and not setting.required
            title = setting.title or title_of(setting.name)
            found = [Section(inner, title, setting.shape.model, optional, depth)]
        else:
            found = [_entry((*inner, i), table, setting) for i, table in enumerate(value or ())]
        for section in found:
            yield section
            yield from _inner_sections(draft, section.key, section.model, depth + 1)


def _entry(key: tuple[Any, ...], table: Mapping[str, Any], setting: Setting) -> Section:
    if (model := _repeated_model(setting.shape)) is Measure:
        kind = str(table.get("kind", "no kind"))
        return Section(key, f"{key[-1] + 1}. {kind_title(kind)}", SEQUENCES.working().get(kind))
    title = f"{setting.name.removesuffix('s').capitalize()} {key[-1] + 1}"
    return Section(key, f"{title}: {table['name']}" if "name" in table else title, model)
