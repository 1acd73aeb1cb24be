"""An E5250A or B2200A switch matrix. It only moves relays; the bench turns them into wiring."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Self, cast

from fetrig.sims.circuit import Circuit
from fetrig.sims.instruments.base import Bus, Slow, Surroundings
from fetrig.sims.instruments.scpi import (
    Parser,
    Rejected,
    ScpiInstrument,
    Status,
    boolean,
    choice,
    integer,
    scpi,
)

Crosspoint = tuple[int, int]
"""An input, and an output numbered on across the cards."""

_OUTPUTS_PER_CARD = 12
_RELAY_SECONDS = 0.02
_TIED_INPUTS = {"AGND": 12, "BIAS": 10}
"""The input that each of these modes ties the unused outputs to."""
_BAD_CARD = (2000, "Invalid card number")
_BAD_CHANNEL = (2001, "Invalid channel number")
_PATH_IN_USE = (3000, "Input path is in use")
_LIST = re.compile(r"\(@(?P<entries>[0-9:, ]{1,9999})\)")


@dataclass(frozen=True)
class Profile:
    """The mainframe and its cards, and each behaviour that no manual confirms."""

    model: Literal["b2200a", "e5250a"] = "b2200a"
    cards: int = 4
    card_type: str | None = None
    """In place of the mainframe's usual card, such as "E5255A"."""
    auto: bool | None = None
    """Whether it starts in auto configuration. By default only the B2200A does."""
    configuring_opens: bool = True
    """Whether a change of configuration opens every relay."""
    reset_opens: bool = True
    empty_slot_answers: bool = True
    """Whether the type of an empty slot is "no card", or else an error."""
    list_format: Literal["bare", "brackets", "terse"] = "bare"
    """As in @00101, as in (@00101), or as in 101 with nothing at all for an empty list."""
    shared_path_displaces: bool = False
    """Whether an E5250A input takes a shared path from another, or else is refused."""
    signed: bool = False


class SimulatedMatrix(ScpiInstrument):
    """A matrix. `on_switch` gets the closed crosspoints at each change; `closed` is the start."""

    def __init__(
        self,
        circuit: Circuit,
        name: str,
        bus: Bus,
        profile: Profile,
        on_switch: Callable[[frozenset[Crosspoint]], None],
        closed: frozenset[Crosspoint] = frozenset(),
    ) -> None:
        super().__init__(circuit, name, bus)
        self.profile = profile
        self.closed = closed
        """What is connected, by a route or by the bias and ground modes."""
        self._routes = closed
        self._on_switch = on_switch
        self._is_b2200 = profile.model == "b2200a"
        self._slots = range(1, profile.cards + 1)
        self._status = Status(self, signed=profile.signed)
        self._status.events = 128  # power on
        self._parser = Parser(self._status, self)
        self._use_defaults()

    @classmethod
    def on_bench(cls, bench: Surroundings, name: str, model: str, bus: Bus) -> Self:
        return cls(bench.circuit, name, bus, Profile(cast(Any, model)), bench.switch, bench.routes)

    def _use_defaults(self) -> None:
        self._auto = self._is_b2200 if self.profile.auto is None else self.profile.auto
        self._words = {
            "RULE": dict.fromkeys(self._slots, "FREE"),
            "SEQ": dict.fromkeys(self._slots, "BBM"),
        }
        modes = ["BIAS", "COUP", "AGND"] if self._is_b2200 else ["BIAS", "COUP"]
        self._modes: dict[str, set[int]] = {mode: set() for mode in modes}

    # Relays

    def _move(self, routes: frozenset[Crosspoint]) -> Slow:
        self._routes = routes
        used = {output for _, output in routes}
        tied = {
            output: port
            for mode, port in _TIED_INPUTS.items()
            for output in range(1, _OUTPUTS_PER_CARD * len(self._slots) + 1)
            if _card(output) in self._modes.get(mode, ()) and output not in used
        }
        closed = routes | {(port, output) for output, port in tied.items()}
        if closed != self.closed:
            self.closed = closed
            self._on_switch(closed)
            yield _RELAY_SECONDS
        return None

    def _displaced(self, new: Crosspoint, routes: frozenset[Crosspoint]) -> set[Crosspoint]:
        """The routes that must make way for a new one."""
        card = _card(new[1])
        others = routes - {new}
        on_card = {route for route in others if _card(route[1]) == card}
        displaced = set()
        if self._words["RULE"][card] == "SROU":
            rivals = others if self._auto else on_card
            displaced = {route for route in rivals if route[0] == new[0] or route[1] == new[1]}
        if not self._is_b2200 and new[0] >= 5:
            sharing = {port for port in range(5, 11) if port != new[0] and port % 2 == new[0] % 2}
            blocking = {route for route in on_card if route[0] in sharing} - displaced
            if blocking and not self.profile.shared_path_displaces:
                raise Rejected(*_PATH_IN_USE)
            displaced |= blocking
        return displaced

    def _coupled(self, routes: list[Crosspoint]) -> list[Crosspoint]:
        """In couple mode an odd input brings its neighbour, on the next output."""
        return routes + [
            (port + 1, output + 1)
            for port, output in routes
            if _card(output) in self._modes["COUP"] and port % 2 and output % _OUTPUTS_PER_CARD
        ]

    # Channel numbers

    def _cards(self, text: str, *, or_all: bool = False) -> range:
        if or_all and text.upper() == "ALL":
            return self._slots
        card = integer(text)
        if card not in ([0] if self._auto else self._slots):
            raise Rejected(*_BAD_CARD)
        return self._slots if self._auto else range(card, card + 1)

    def _crosspoint(self, text: str) -> Crosspoint:
        if not re.fullmatch("[0-9]{3,5}", text.strip()):
            raise Rejected(*_BAD_CHANNEL)
        card, rest = divmod(int(text), 10000)
        port, output = divmod(rest, 100)
        cards = self._cards(str(card))
        inputs = 14 if self._is_b2200 else 10
        if not (1 <= port <= inputs and 1 <= output <= _OUTPUTS_PER_CARD * len(cards)):
            raise Rejected(*_BAD_CHANNEL)
        return port, output + _OUTPUTS_PER_CARD * (cards[0] - 1)

    def _channel(self, route: Crosspoint) -> int:
        port, output = route
        card = 0 if self._auto else _card(output)
        return card * 10000 + port * 100 + output - _OUTPUTS_PER_CARD * max(card - 1, 0)

    def _listed(self, text: str) -> list[Crosspoint]:
        match = _LIST.fullmatch(text)
        if match is None:
            raise Rejected(-104)
        routes = []
        outputs = range(1, _OUTPUTS_PER_CARD * len(self._slots) + 1)
        for entry in match["entries"].split(","):
            first, is_range, last = entry.partition(":")
            if not is_range:
                routes.append(self._crosspoint(first))
                continue
            low, high = (self._channel(self._crosspoint(end)) for end in (first, last))
            every = ((p, o) for p in range(1, 15 if self._is_b2200 else 11) for o in outputs)
            routes += sorted(
                (r for r in every if low <= self._channel(r) <= high), key=self._channel
            )
        return routes

    # Commands

    @scpi("*IDN?")
    def _identity(self) -> str:
        return "AGILENT,B2200A,0,A.01.00" if self._is_b2200 else "HEWLETT-PACKARD,E5250A,0,A.01.00"

    @scpi("*RST")
    def _reset(self) -> Slow:
        self._use_defaults()
        return (yield from self._move(frozenset() if self.profile.reset_opens else self._routes))

    @scpi(":SYSTem:ERRor?")
    def _error(self) -> str:
        return self._status.next_error()

    @scpi(":SYSTem:CTYPe?")
    def _card_type(self, card: str) -> str:
        empty = not self._auto and self.profile.cards < integer(card) <= 4
        if empty and self.profile.empty_slot_answers:
            return "NO_CARD,No Card,0,0"
        self._cards(card)
        usual = "B2210A" if self._is_b2200 else "E5252A"
        return f"AGILENT,{self.profile.card_type or usual},0,1"

    @scpi("[:ROUTe]:FUNCtion")
    def _configure(self, word: str) -> Slow:
        self._auto = choice(word, "ACONfig", "NCONfig") == "ACON"
        opens = self.profile.configuring_opens
        return (yield from self._move(frozenset() if opens else self._routes))

    @scpi("[:ROUTe]:FUNCtion?")
    def _configuration(self) -> str:
        return "ACON" if self._auto else "NCON"

    @scpi("[:ROUTe]:CONNection:<name:RULE|SEQuence>")
    def _set_word(self, card: str, word: str, *, name: str) -> None:
        words = ("FREE", "SROUte") if name == "RULE" else ("BBM", "MBBR", "NSEQ")
        cards = self._cards(card, or_all=True)
        self._words[name].update(dict.fromkeys(cards, choice(word, *words)))

    @scpi("[:ROUTe]:CONNection:<name:RULE|SEQuence>?")
    def _word(self, card: str, *, name: str) -> str:
        return self._words[name][self._cards(card)[0]]

    @scpi("[:ROUTe]:<mode:BIAS|COUPle|AGND>[:STATe]")
    def _set_mode(self, card: str, state: str, *, mode: str) -> Slow:
        if mode not in self._modes:
            raise Rejected(-113)
        cards, before = set(self._cards(card, or_all=True)), self._modes[mode]
        self._modes[mode] = before | cards if boolean(state) else before - cards
        return (yield from self._move(self._routes))

    @scpi("[:ROUTe]:<mode:BIAS|COUPle|AGND>[:STATe]?")
    def _mode(self, card: str, *, mode: str) -> str:
        if mode not in self._modes:
            raise Rejected(-113)
        return f"{self._cards(card)[0] in self._modes[mode]:d}"

    @scpi("[:ROUTe]:CLOSe[:LIST]")
    def _close(self, channels: str) -> Slow:
        listed, routes = self._coupled(self._listed(channels)), self._routes
        for new in listed:
            routes = routes - self._displaced(new, routes) | {new}
        makes_first = any(self._words["SEQ"][_card(output)] == "MBBR" for _, output in listed)
        yield from self._move(self._routes | routes if makes_first else self._routes & routes)
        return (yield from self._move(routes))

    @scpi("[:ROUTe]:OPEN[:LIST]")
    def _open(self, channels: str) -> Slow:
        return (yield from self._move(self._routes - set(self._coupled(self._listed(channels)))))

    @scpi("[:ROUTe]:OPEN:CARD")
    def _open_card(self, card: str) -> Slow:
        cards = self._cards(card, or_all=True)
        kept = frozenset(route for route in self._routes if _card(route[1]) not in cards)
        return (yield from self._move(kept))

    @scpi("[:ROUTe]:<state:CLOSe|OPEN>[:LIST]?")
    def _states(self, channels: str, *, state: str) -> str:
        wanted = state == "CLOS"
        return ",".join(f"{(route in self.closed) == wanted:d}" for route in self._listed(channels))

    @scpi("[:ROUTe]:CLOSe:CARD?")
    def _closed_on_card(self, card: str) -> str:
        cards = self._cards(card)
        channels = sorted(self._channel(route) for route in self.closed if _card(route[1]) in cards)
        if self.profile.list_format == "terse":
            return ",".join(map(str, channels))
        listed = "@" + ",".join(f"{channel:05d}" for channel in channels)
        return f"({listed})" if self.profile.list_format == "brackets" else listed


def _card(output: int) -> int:
    return (output - 1) // _OUTPUTS_PER_CARD + 1
