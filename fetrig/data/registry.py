"""The registry of drivers, sequences, methods and formats: fetrig's own, and those of plug-ins.

Each is registered as a name and a "module:attribute", and is imported when it is first needed.
A plug-in registers through the entry-point group "fetrig.KINDs". fetrig's own are listed in the
code, so that making a bench safe does not depend on any package's metadata.
"""

import logging
import pkgutil
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import NamedTuple, TypeVar

from fetrig.data.errors import InputError

_Item = TypeVar("_Item")


class BrokenPlugin(InputError):
    """Something that is registered cannot be used."""


class Registration(NamedTuple):
    kind: str
    name: str
    package: str
    target: str


class Registry(Mapping[str, _Item]):
    """All of one kind, by name. Looking a broken one up raises `BrokenPlugin`.

    `accept` gets what was imported, and returns it, or raises if it is not of this kind.
    """

    def __init__(
        self, kind: str, accept: Callable[[object], _Item], built_in: Mapping[str, str]
    ) -> None:
        self.kind = kind
        self._accept = accept
        self._built_in = {n: Registration(kind, n, "fetrig", t) for n, t in built_in.items()}
        self._loaded: dict[Registration, _Item | BrokenPlugin] = {}
        self._reported: set[Registration] = set()

    def registrations(self) -> list[Registration]:
        """fetrig's own first, then the plug-ins'. Nothing is imported."""
        plug_ins = [found for found in _entry_points() if found.kind == self.kind]
        return [*self._built_in.values(), *plug_ins]

    def is_built_in(self, name: str) -> bool:
        return name in self._built_in

    def working(self) -> dict[str, _Item]:
        """Import all. A broken one is left out, with a warning in the log the first time."""
        items = {}
        for registration in self.registrations():
            try:
                items[registration.name] = self.load(registration)
            except BrokenPlugin as error:
                if registration not in self._reported:
                    self._reported.add(registration)
                    logging.getLogger("fetrig").warning("%s", error)
        return items

    def load(self, registration: Registration) -> _Item:
        if registration not in self._loaded:
            self._loaded[registration] = self._import(registration)
        if isinstance(found := self._loaded[registration], BrokenPlugin):
            raise found
        return found

    def __getitem__(self, name: str) -> _Item:
        return self.load(self._built_in.get(name) or self._by_name()[name])

    def __contains__(self, name: object) -> bool:
        return name in self._built_in or name in self._by_name()

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name())

    def __len__(self) -> int:
        return len(self._by_name())

    def _by_name(self) -> dict[str, Registration]:
        first: dict[str, Registration] = {}
        for registration in self.registrations():
            first.setdefault(registration.name, registration)
        return first

    def _import(self, registration: Registration) -> _Item | BrokenPlugin:
        kind, name, package, target = registration
        first = self._built_in.get(name) or self._by_name()[name]
        cause = f"{first.package} has that name already"
        if first == registration:
            try:
                return self._accept(pkgutil.resolve_name(target))
            except (Exception, SystemExit) as error:  # a plug-in's import may do anything
                if name in self._built_in:
                    raise
                cause = f"{type(error).__name__}: {error}"
        return BrokenPlugin(f"the {kind} {name!r} of the plug-in {package} is broken: {cause}")


def instance_of(kind: type[_Item]) -> Callable[[object], _Item]:
    """An `accept` for a registry of instances of one class."""

    def accept(found: object) -> _Item:
        if not isinstance(found, kind):
            raise TypeError(f"expected a {kind.__name__}, found {found!r:.60}")
        return found

    return accept


@cache
def _entry_points() -> list[Registration]:
    from importlib import metadata  # slow to import

    found = set()
    for package in metadata.distributions():
        try:
            for point in package.entry_points:
                if point.group.startswith("fetrig."):
                    kind = point.group.removeprefix("fetrig.").removesuffix("s")
                    found.add(Registration(kind, point.name, str(package.name), point.value))
        except Exception as error:  # damaged metadata must not hide the other packages'
            logging.getLogger("fetrig").warning("a package's entry points are damaged: %s", error)
    return sorted(found)
