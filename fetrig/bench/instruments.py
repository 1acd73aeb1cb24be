"""The drivers of a bench's instruments, each connected when it is first needed."""

import inspect
import math
import os
import weakref
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, TypeVar, cast, get_type_hints

from pydantic import TypeAdapter, ValidationError

from fetrig.bench.bench_file import Bench, InstrumentEntry
from fetrig.data.clock import Clock
from fetrig.data.errors import InputError, suggest
from fetrig.drivers.bus.adapter import Opener
from fetrig.drivers.bus.link import Link
from fetrig.drivers.roles import Instrument
from fetrig.settings.fields import mistakes_in

_Role = TypeVar("_Role")
_all_instruments: "weakref.WeakSet[Instruments]" = weakref.WeakSet()


class Instruments:
    """The drivers and links of all the bench's instruments, or `only` of some."""

    def __init__(
        self,
        bench: Bench,
        clock: Clock,
        opener: Opener,
        *,
        only: Iterable[str] | None = None,
        on_connect: Callable[[str], None] = lambda name: None,
        before_wait: Callable[[float], None] = lambda seconds: None,
        transcript: Callable[[str], None] | None = None,
    ) -> None:
        def note_use(name: str, seconds: float) -> None:
            self._last_use[name] = clock.now()
            before_wait(seconds)

        self.bench = bench
        self._last_use: dict[str, float] = {}
        self.links: dict[str, Link] = {}
        for name in bench.instruments if only is None else only:
            resource, hook = bench.instruments[name].resource, partial(note_use, name)
            self.links[name] = Link(
                name, resource, clock, opener, before_wait=hook, transcript=transcript
            )
        self.drivers = {name: self._build(name) for name in self.links}
        """The driver of each instrument. It may not be connected yet."""
        self.facts: dict[str, Mapping[str, object]] = {}
        """What each instrument that was connected said of itself."""
        self._on_connect = on_connect
        self._in_step: set[str] = set()
        self._roles: dict[tuple[str, object], bool] = {}
        _all_instruments.add(self)

    def get(self, name: str, role: Callable[..., _Role]) -> _Role:
        """The connected driver of an instrument, which must fill the `role`."""
        if not self.fills(name, role):
            model = self.bench.instruments[name].model
            raise self.bench.mistake(
                ("instruments", name), f"a {model} cannot serve as {role.__name__} here"
            )
        self.connect(name)
        return cast(_Role, self.drivers[name])

    def names_of(self, role: Callable[..., object]) -> list[str]:
        return [name for name in self.drivers if self.fills(name, role)]

    def fills(self, name: str, role: Callable[..., object]) -> bool:
        """Remembered, since `isinstance` takes as long over a role as a whole point does."""
        if (name, role) not in self._roles:
            self._roles[name, role] = isinstance(self.drivers[name], cast(type, role))
        return self._roles[name, role]

    def find(self, role: Callable[..., _Role], purpose: str) -> _Role:
        """The first instrument that fills a `role`, connected."""
        for name in self.names_of(role):
            return self.get(name, role)
        raise InputError(f"{self.bench.document.path}: no instrument serves as {purpose}")

    def connect(self, name: str) -> None:
        if name in self._in_step:
            return
        entry = self.bench.instruments[name]
        first = name not in self.facts
        facts = self.drivers[name].connect()
        self._in_step.add(name)
        if first:
            self.facts[name] = {"model": entry.model, "resource": entry.resource, **facts}
            self._on_connect(name)

    def is_connected(self, name: str) -> bool:
        return name in self._in_step

    def forget(self, name: str) -> None:
        """Have an instrument connected again on its next use."""
        self._in_step.discard(name)

    def broken(self) -> list[str]:
        """The instruments whose link has failed."""
        return [name for name in self.facts if not self.links[name].is_open]

    def silent_since(self, moment: float) -> list[str]:
        """The instruments on a network that have not been spoken to after a time of the clock."""
        return [
            name
            for name in self.facts
            if "TCPIP" in self.links[name].resource.upper()
            and self._last_use.get(name, math.inf) <= moment
        ]

    def dismiss(self, name: str) -> None:
        """Do without an instrument from now on."""
        self.drivers.pop(name).close()
        self.facts.pop(name, None)

    def close(self) -> None:
        self._in_step.clear()
        for driver in self.drivers.values():
            driver.close()

    def _build(self, name: str) -> Instrument:
        entry = self.bench.instruments[name]
        driver = self.bench.driver_of(name)
        parameters = inspect.signature(driver).parameters.values()
        known = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
        options = {}
        for key, value in entry.options.items():
            place = ("instruments", name, key)
            if key not in known:
                hint = suggest(key, [*InstrumentEntry.model_fields, *known])
                raise self.bench.mistake(place, f"unknown key; {hint}")
            kind = get_type_hints(cast(Any, driver).__init__).get(key, Any)
            try:
                options[key] = TypeAdapter(kind).validate_python(value)
            except ValidationError as error:
                raise self.bench.mistake(place, mistakes_in(error)[0][1]) from None
        try:
            return driver(self.links[name], entry.model, **options)
        except InputError as error:
            raise self.bench.mistake(("instruments", name), str(error)) from None


def _let_go_in_child() -> None:
    """A script's forked child must not hold an instrument's one connection against the guardian."""
    for instruments in _all_instruments:
        for link in instruments.links.values():
            if link.is_socket:
                link.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go_in_child)
