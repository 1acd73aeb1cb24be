"""What is known about the transistor under test."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from fetrig.data.constants import EPS_OX
from fetrig.data.units import format_quantity

Polarity = Literal["n", "p"]
SAMPLE_FACTS = ("sample", "die", "tags")
"""The facts that say which piece a device is on. Nothing is combined across them."""
FORMAT_1_FACTS = ("name", "polarity", "W", "L", "cox", "tsi", "channels", "kind")
"""The facts that run format 1 has."""

_LONGEST_TEXT = 200


@dataclass(frozen=True)
class Device:
    """A transistor's facts, in SI. What nobody has told us is None."""

    name: str | None = None
    polarity: Polarity | None = None
    W: float | None = None
    """Mask width of one channel [m]."""
    L: float | None = None
    """Mask length [m]."""
    cox: float | None = None
    """Gate capacitance per area [F/m2]."""
    tsi: float | None = None
    """Film thickness [m]."""
    channels: int = 1
    """Equal fins or devices in parallel."""
    kind: str | None = None
    """"junctionless" and "thin-film" select methods, as do "capacitor", "diode" and "resistor"."""
    sample: str | None = None
    """The wafer or chip that it is on."""
    die: tuple[int, int] | None = None
    """The die's column and row on the sample."""
    tags: Mapping[str, str] = field(default_factory=dict, hash=False)
    """Whatever else tells it from its like, such as {"anneal": "400C"}."""
    area: float | None = None
    """A capacitor's area [m2]."""

    def __post_init__(self) -> None:
        # JSON gives a list for a tuple, and tags in any order.
        object.__setattr__(self, "die", self.die and tuple(self.die))
        object.__setattr__(self, "tags", dict(sorted(self.tags.items())))

    @property
    def sample_parts(self) -> tuple[str, ...]:
        """The sample, the die and each tag in words, such as ("W7", "die (3, -2)", "dose=5")."""
        tags = (f"{name}={value}" for name, value in self.tags.items())
        return tuple(filter(None, (self.sample, self.die and f"die {self.die}", *tags)))

    @property
    def label(self) -> str:
        """The name with the sample, the die and the tags. It is empty if there are none."""
        return ", ".join(filter(None, (self.name, *self.sample_parts)))

    def stored(self) -> dict[str, Any]:
        """The facts as a run holds them, and as a resume compares them.

        Facts that run format 1 lacks are left out at their defaults, so that its runs resume.
        """
        facts, defaults = {**vars(self), "tags": dict(self.tags)}, vars(Device())
        return {k: v for k, v in facts.items() if k in FORMAT_1_FACTS or v != defaults[k]}

    @property
    def eot(self) -> float | None:
        """Equivalent oxide thickness [m]."""
        return None if self.cox is None else EPS_OX / self.cox

    @property
    def total_width(self) -> float | None:
        """Mask width of all channels together [m]."""
        return None if self.W is None else self.W * self.channels

    @property
    def is_capacitor(self) -> bool:
        """By its kind, or else because it has an area and neither W nor L."""
        sized_as_one = bool(self.area) and not (self.W or self.L)
        return self.kind == "capacitor" if self.kind else sized_as_one

    @property
    def gate_area(self) -> float | None:
        """The stated area, or else the mask area of all channels together [m2]."""
        width = self.total_width
        return self.area or (width * self.L if width and self.L else None)


def parse_text(value: object) -> str:
    """A sample's name or a tag's value. A number is taken as its text."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f"expected text, found {value!r:.60}")
    if not 0 < len(text := str(value).strip()) <= _LONGEST_TEXT:
        raise ValueError(f"expected 1 to {_LONGEST_TEXT} characters, found {len(text)}")
    return text


def parse_die(value: object) -> tuple[int, int]:
    """Two integers, from a pair or from text such as "3,-2"."""
    number = r"([-+]?[0-9]{1,9})"
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    if not (match := re.fullmatch(rf"{number}(?: *[,;] *|\s+){number}", text.strip("()[] "))):
        raise ValueError(f"expected two whole numbers, such as 3,-2, found {value!r:.60}")
    return int(match[1]), int(match[2])


def parse_tag(name: object, value: object) -> tuple[str, str]:
    """A tag's name and its value."""
    if not re.fullmatch(r"\w[\w .-]{0,39}", text := str(name).strip()):
        raise ValueError(
            f"a tag's name is up to 40 letters, digits, spaces and _ . -, found {name!r:.60}"
        )
    return text, parse_text(value)


def cox_from_eot(eot: float) -> float:
    """Gate capacitance per area [F/m2] of an equivalent oxide thickness [m]."""
    return EPS_OX / eot


def format_area(area: float) -> str:
    """An area [m2] in µm², or from a square millimetre on in mm²."""
    return f"{1e12 * area:.6g} µm²" if area < 1e-6 else f"{1e6 * area:.6g} mm²"


def format_cox(cox: float) -> str:
    """A gate capacitance per area [F/m2] in the field's unit, with its equivalent thickness."""
    return f"{100 * cox:.4g} µF/cm² (EOT {format_quantity(EPS_OX / cox, 'm')})"
