"""What a device may be subjected to: `[device.limits]` and `[device.terminals]`."""

import functools
from collections.abc import Iterable, Mapping
from typing import Annotated, Self

from pydantic import AfterValidator, Field, PrivateAttr, model_validator

from fetrig.data.errors import suggest
from fetrig.data.terminals import TERMINAL_NAME, USUAL_TERMINALS, Terminal, TerminalQuantity
from fetrig.data.units import format_quantity
from fetrig.settings.fields import BadKey, PositiveAmps, SettingsTable, Unit, Volts

TERMINALS: Mapping[str, Terminal] = {"vg": "gate", "vd": "drain", "vb": "body"}
"""The terminal that each of a transistor's biases is applied to. The source stays at 0 V."""

_LARGEST_SOURCE_CURRENT = 0.1


def _with_zero(span: tuple[float, float]) -> tuple[float, float]:
    if not min(span) <= 0 <= max(span):
        raise ValueError("the range must include 0 V, where every ramp starts and ends")
    return min(span), max(span)


def _well_named(name: str) -> str:
    if not TERMINAL_NAME.fullmatch(name):
        raise ValueError("a terminal's name is a letter, then up to 31 letters, digits or _")
    return name


Span = Annotated[tuple[Volts, Volts], AfterValidator(_with_zero)]
TerminalName = Annotated[str, AfterValidator(_well_named)]


class BadLimit(BadKey):
    """A mistake in a device's limits that only a measurement's instruments show."""

    def __init__(self, key: tuple[str, ...], cause: str) -> None:
        super().__init__(("device", *key), cause)


class TerminalLimits(SettingsTable):
    v: Span = Field(description="The voltages allowed")
    i: PositiveAmps | None = Field(None, description="The largest current; none only senses")

    @model_validator(mode="after")
    def _can_follow(self) -> Self:
        if self.only_senses and not any(self.v):
            raise BadKey(("i",), "missing; a terminal that stays at 0 V does not only sense")
        return self

    @property
    def only_senses(self) -> bool:
        return self.i is None


class Limits(SettingsTable):
    vg: Span = Field((-2.0, 2.0), description="The gate voltages allowed")
    vd: Span = Field((-2.0, 2.0), description="The drain voltages allowed")
    vb: Span = Field((-2.0, 2.0), description="The body voltages allowed")
    max_step: Annotated[float, Field(ge=0.001), Unit("V")] = Field(
        0.1, description="The largest change of a voltage at once"
    )
    slew: Annotated[float | None, Field(ge=1e-4), Unit("V/s")] = Field(
        None, description="The fastest change of a voltage"
    )
    id: PositiveAmps = Field(10e-3, description="Drain compliance; reaching it flags the point")
    ig: PositiveAmps = Field(1e-6, description="Gate compliance; reaching it is a fault")
    ib: PositiveAmps = Field(1e-3, description="Body compliance; reaching it flags the point")
    _declared: Mapping[Terminal, TerminalLimits] | None = PrivateAttr(None)

    @property
    def terminals(self) -> Mapping[Terminal, TerminalLimits]:
        """Each terminal of the device, with what it may take."""
        if self._declared is not None:
            return self._declared
        # With room for all the others, so that it is never the source that gives way.
        room = max(self.id, min(1.1 * (self.id + self.ig + self.ib), _LARGEST_SOURCE_CURRENT))
        usual = (self.vg, self.ig), (self.vd, self.id), ((0.0, 0.0), room), (self.vb, self.ib)
        return dict(zip(USUAL_TERMINALS, map(_terminal_limits, usual), strict=True))

    def declaring(self, terminals: Mapping[Terminal, TerminalLimits]) -> Self:
        """With these in place of the usual terminals. `vg`, `id` and the like follow from them."""
        changes: dict[str, object] = {}
        for bias, terminal in TERMINALS.items():
            current = f"i{bias[1]}"
            for key in {bias, current} & self.model_fields_set:
                raise BadKey(
                    (key,), f"with [device.terminals], give this there, for the {terminal}"
                )
            own = terminals.get(terminal)
            changes |= {bias: own.v, current: own.i} if own and own.i else {bias: (0.0, 0.0)}
        limits = self.replace(**changes)
        limits._declared = terminals
        return limits

    def mirrored(self) -> Self:
        """For the other polarity."""
        written = self.model_fields_set & TERMINALS.keys()
        limits = self.replace(**{bias: _mirrored(getattr(self, bias)) for bias in written})
        if self._declared is not None:
            limits._declared = {t: e.replace(v=_mirrored(e.v)) for t, e in self._declared.items()}
        return limits

    def stored(self) -> dict[str, object]:
        """By quantity, as a run keeps them."""
        if self._declared is None:
            return self.model_dump()
        each = {
            TerminalQuantity(letter, terminal).name: getattr(own, letter)
            for terminal, own in self._declared.items()
            for letter in ("v", "i")
        }
        return each | {"max_step": self.max_step, "slew": self.slew}

    def require(self, name: str, values: Iterable[float]) -> None:
        """Raise `BadKey` unless a quantity, such as "vg" or "i_hi", may take all `values`."""
        quantity, values = TerminalQuantity.parse(name), list(values)
        terminal, unit = quantity.terminal, quantity.unit
        own = self.terminals.get(terminal)
        if not any(values) and (own or (name == "vb" and values)):
            return
        if own is None:
            hint = suggest(terminal, self.terminals)
            raise BadKey((name,), f"the device has no terminal {terminal!r}; {hint}")
        if own.i is None:
            raise BadKey((name,), f"the {terminal} only senses: device.terminals gives it no i")
        low, high = own.v if unit == "V" else (-own.i, own.i)
        if not all(low <= value <= high for value in values):
            worst = max(values, key=lambda value: max(value - high, low - value))
            beyond = f"{worst:g} V" if unit == "V" else format_quantity(worst, unit)
            raise BadKey((name,), f"{beyond} is beyond {self._describe(quantity, own)}")
        if unit == "A" and any(amps and not own.v[amps > 0] for amps in values):
            allowed = self._describe(TerminalQuantity("v", terminal), own)
            raise BadKey((name,), f"a current of that sign needs room in {allowed}")

    def compliance(self, terminal: Terminal) -> float:
        """For a voltage on a terminal. One that it cannot drive, but is found on, gets `id`."""
        own = self.terminals.get(terminal)
        return own.i if own and own.i else self.id

    def key(self, quantity: TerminalQuantity) -> tuple[str, ...]:
        """Where in `[device]` a limit is written. The source's current follows the largest."""
        if self._declared is not None:
            return "terminals", quantity.terminal, quantity.letter
        if quantity.name == "is":
            return "limits", max(("id", "ib", "ig"), key=lambda key: getattr(self, key))
        return "limits", quantity.name

    def compliance_key(self, terminal: Terminal) -> str:
        """The whole key that sets a terminal's compliance."""
        return ".".join(("device", *self.key(TerminalQuantity("i", terminal))))

    def _describe(self, quantity: TerminalQuantity, own: TerminalLimits) -> str:
        key = self.key(quantity)
        if key == ("limits", "vs"):
            return "the source's 0 V; to bias the source, declare [device.terminals]"
        is_default = self._declared is None and key[-1] not in self.model_fields_set
        limit = f"[{own.v[0]:g}, {own.v[1]:g}] V"
        if quantity.letter == "i":
            limit = format_quantity(self.compliance(quantity.terminal), "A")
        return f"device.{'.'.join(key)}, which is {limit}{' by default' * is_default}"


def _mirrored(span: tuple[float, float]) -> tuple[float, float]:
    return 0.0 - span[1], 0.0 - span[0]


@functools.lru_cache
def _terminal_limits(limits: tuple[tuple[float, float], float]) -> TerminalLimits:
    return TerminalLimits.model_construct(v=limits[0], i=limits[1])
