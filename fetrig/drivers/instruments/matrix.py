"""The E5250A and B2200A switch matrices."""

import itertools
import re
from collections.abc import Mapping
from typing import NamedTuple

from fetrig.data.errors import InputError, suggest
from fetrig.drivers.bus.link import InstrumentError, Link
from fetrig.drivers.instruments import scpi
from fetrig.drivers.roles import Route


class _Mainframe(NamedTuple):
    pattern: str
    name: str
    inputs: int
    modes: tuple[str, ...]
    """Each of these closes relays that no route asks for."""
    shared_paths: tuple[frozenset[int], ...] = ()
    """Groups of inputs that have one path between them on each card."""


_MAINFRAMES = {
    "e5250a": _Mainframe(
        "E5250A", "an E5250A", 10, ("BIAS", "COUP"), (frozenset({5, 7, 9}), frozenset({6, 8, 10}))
    ),
    "b2200a": _Mainframe("B220[01]A", "a B2200A or B2201A", 14, ("BIAS", "AGND", "COUP")),
}
_SLOTS = (1, 2, 3, 4)
_OUTPUTS_PER_CARD = 12
_SWITCHING_SECONDS = 2.0
_SETTLING_SECONDS = 0.02

_CONFIGURATION = re.compile("[AN]CON")
_CARD_TYPE = re.compile(r"(?:(?P<type>[ -~]*);)?\+?1")
_MATRIX_CARD = re.compile("E5252|B221[01]", re.I)
_EMPTY_SLOT = re.compile("^$|NO.?CARD", re.I)
_CHANNELS = re.compile(r"\(?@?(?P<channels>[0-9]+(?:, ?[0-9]+)*)?\)?")


class SwitchMatrix:
    """A `Switch`. It uses the free rule, so that one input can reach both source and drain.

    Under that rule the instrument protects nothing, so every routing is checked here.
    """

    simulator = "fetrig.sims.instruments.matrix:SimulatedMatrix"
    hint = "The GPIB address is set on an E5250A's rear panel, and in a B2200A's front menu."

    def __init__(self, link: Link, model: str) -> None:
        if model not in _MAINFRAMES:
            raise InputError(f"{link.name}: unknown model '{model}'; {suggest(model, _MAINFRAMES)}")
        self._link = link
        self._mainframe = _MAINFRAMES[model]
        self._cards: dict[int, str] = {}
        """Each slot's own description. In auto configuration there is only card 0."""

    def connect(self) -> Mapping[str, object]:
        self._cards = {}
        identity = scpi.open_and_identify(self._link, self._mainframe.pattern, self._mainframe.name)
        self._find_cards(auto=self._is_auto())
        return {"identity": identity, "cards": list(self._cards.values())}

    def close(self) -> None:
        self._link.close()

    def require_routes(self, routes: frozenset[Route]) -> None:
        name, mainframe = self._link.name, self._mainframe
        outputs = _OUTPUTS_PER_CARD * len(_SLOTS)
        for port, output in sorted(routes):
            if not 1 <= port <= mainframe.inputs:
                raise InputError(f"{name} has inputs 1 to {mainframe.inputs}, not {port}")
            if not 1 <= output <= outputs:
                raise InputError(f"{name} has outputs 1 to {outputs} at most, not {output}")
            slot = _slot(output)
            if slot in self._cards and _EMPTY_SLOT.search(self._cards[slot]):
                raise InputError(f"{name}: output {output} needs a card in slot {slot}")
        for (first, one), (second, other) in itertools.combinations(sorted(routes), 2):
            if one == other:
                raise InputError(
                    f"{name}: inputs {first} and {second} are both routed to output {one}, "
                    "which would short two instruments together"
                )
            shared = any({first, second} <= group for group in mainframe.shared_paths)
            if shared and first != second and _slot(one) == _slot(other):
                raise InputError(
                    f"{name}: inputs {first} and {second} share one path on each card, so "
                    f"outputs {one} and {other} cannot use both; move one to another input"
                )

    def set_routes(self, routes: frozenset[Route]) -> None:
        self.require_routes(routes)
        self._open_all()
        if self._is_auto():
            self._switch(":ROUT:FUNC NCON")
            self._find_cards(auto=False)
            self.require_routes(routes)
            self._open_all()
        elif 0 in self._cards:
            self._find_cards(auto=False)
        self._switch(":ROUT:CONN:RULE ALL,FREE")
        # A slot whose description means nothing to us may be empty, and would not answer.
        slots = {slot for slot, text in self._cards.items() if _MATRIX_CARD.search(text)}
        slots |= {_slot(output) for _, output in routes}
        self._confirm(slots, set())
        if routes:
            self._close(slots, {_channel(route) for route in routes})

    def _is_auto(self) -> bool:
        return self._link.ask(":ROUT:FUNC?", _CONFIGURATION)[0] == "ACON"

    def _find_cards(self, *, auto: bool) -> None:
        link = self._link
        # *OPC? makes sure of a reply, in case asking about an empty slot is an error.
        self._cards = {
            slot: link.ask(f":SYST:CTYP? {slot};*OPC?", _CARD_TYPE)["type"] or ""
            for slot in ((0,) if auto else _SLOTS)
        }
        scpi.read_errors(link)
        if any("E5255" in text.upper() for text in self._cards.values()):
            link.close()
            raise InstrumentError(
                f"{link.name} holds an E5255A multiplexer card, which numbers its channels "
                "differently; only E5252A matrix cards are supported"
            )

    def _open_all(self) -> None:
        # With bias or ground mode on, an output that is opened gets tied to another input.
        self._switch(";".join(f":ROUT:{mode} ALL,OFF" for mode in self._mainframe.modes))
        self._switch(":ROUT:OPEN:CARD ALL")

    def _close(self, slots: set[int], channels: set[int]) -> None:
        try:
            self._switch(f":ROUT:CLOS (@{_listed(channels)})")
            self._confirm(slots, channels)
        except InstrumentError:
            self._switch(":ROUT:OPEN:CARD ALL")
            raise
        self._link.clock.sleep(_SETTLING_SECONDS)

    def _switch(self, command: str) -> None:
        self._link.write(command)
        scpi.ask_integer(self._link, "*OPC?", takes=_SWITCHING_SECONDS)
        scpi.require_no_error(self._link, command)

    def _confirm(self, slots: set[int], wanted: set[int]) -> None:
        closed: set[int] = set()
        for slot in sorted(slots):
            listed = self._link.ask(f":ROUT:CLOS:CARD? {slot}", _CHANNELS)["channels"]
            closed.update(map(int, listed.split(",")) if listed else ())
        if closed != wanted:
            raise InstrumentError(
                f"{self._link.name} has closed {_listed(closed) or 'nothing'}, "
                f"but should have closed {_listed(wanted) or 'nothing'}"
            )


def _slot(output: int) -> int:
    return (output - 1) // _OUTPUTS_PER_CARD + 1


def _channel(route: Route) -> int:
    """Five digits: the card, the input, and the output on that card."""
    port, output = route
    return _slot(output) * 10000 + port * 100 + (output - 1) % _OUTPUTS_PER_CARD + 1


def _listed(channels: set[int]) -> str:
    return ",".join(map(str, sorted(channels)))
