"""What a user asks to have drawn, for the command line, Python and the dashboard."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fetrig.analysis.questions.expression import Formula
from fetrig.app.views.table import VIEWS
from fetrig.data.options import OptionError, option, switch

TYPES = ("lines", "points", "box", "cumulative", "wafer")


def _one_of(*words: str) -> Callable[[object], str]:
    def parse(value: object) -> str:
        if (word := str(value).strip().lower()) not in words:
            raise ValueError(f"expected {', '.join(words[:-1])} or {words[-1]}, found {value!r}")
        return word

    return parse


def _keys(value: Any) -> tuple[str, ...]:
    words = (str(word).strip() for word in (value.split(",") if isinstance(value, str) else value))
    return tuple(dict.fromkeys(filter(None, words)))


def _ends(value: Any) -> tuple[Any, Any]:
    """An axis's ends as they were given: None, a number in SI, or text with a unit."""
    ends = [end.strip() or None for end in value.split(":")] if isinstance(value, str) else [*value]
    if len(ends) != 2:
        raise ValueError(f"expected LOW:HIGH, such as 1nA:1mA or 0:, found {value!r}")
    return ends[0], ends[1]


def _height(value: Any) -> Formula:
    """A formula for y. No sweep has both gm and gds, so their ratio is the result `gain`."""
    return Formula.parse("gain" if str(value).replace(" ", "") == "gm/gds" else value)


def _by(title: str, help: str) -> Any:
    return option(title, "KEY,...", help, _keys, default=())


def _scale(name: str) -> Any:
    help = f"The scale of {name}. Default: to suit the quantity."
    return option(f"Scale of {name}", "log|linear", help, _one_of("log", "linear"), default="")


def _limits(name: str) -> Any:
    help = f"The range of {name}, in SI or with units. An end may be left out."
    return option(f"Range of {name}", "LOW:HIGH", help, _ends, default=(None, None))


@dataclass(frozen=True)
class Drawing:
    """What to draw. With neither views nor formulas, it is the views that the data has."""

    views: tuple[str, ...] = option(
        "Views",
        "NAME",
        f"A panel: {', '.join(VIEWS)}; a number against a key, as in ss-vs-T; a curve, as in "
        "ns_vs_vg; or how a number was found, as in fit:vth_y. "
        "Default: the views that the data has.",
        str,
        repeated=tuple,
        name="view",
    )
    x: Formula | None = option(
        "x",
        "FORMULA",
        "A column, result, fact, tag or condition, or a formula of them. Default: what was swept.",
        Formula.parse,
    )
    y: tuple[Formula, ...] = option(
        "y",
        "FORMULA",
        "What to draw against `x`, such as 'abs(id)/W' or vth_lin.",
        _height,
        repeated=tuple,
    )
    z: Formula | None = option(
        "z", "FORMULA", "The colour of a map over `x` and `y`, such as gm.", Formula.parse
    )
    type: str = option(
        "Type",
        "TYPE",
        "lines, points, or for a result over many devices: box, cumulative or wafer.",
        _one_of(*TYPES),
        default="",
    )
    color_by: tuple[str, ...] = _by("Colour by", "A colour for each value of these keys.")
    style_by: tuple[str, ...] = _by("Line style by", "Dashes and a marker for each value.")
    panel_by: tuple[str, ...] = _by("Panels by", "A panel for each value.")
    xscale: str = _scale("x")
    yscale: str = _scale("y")
    zscale: str = _scale("z")
    xlim: tuple[Any, Any] = _limits("x")
    ylim: tuple[Any, Any] = _limits("y")
    zlim: tuple[Any, Any] = _limits("z")
    no_fits: bool = switch("No fits", "Draw no tangents or fits on the measured curves.")
    all_curves: bool = switch("All curves", "Draw every curve, however many there are.")

    def __post_init__(self) -> None:
        if self.type in ("box", "cumulative", "wafer"):
            others = {"box": (self.z,), "cumulative": (self.z,), "wafer": (self.x,)}[self.type]
            if self.value is None or len(self.y) > 1 or any(others) or self.views:
                raise OptionError(f"`type` {self.type} takes one result, as `y`")
        elif self.x and not (self.y or self.z):
            raise OptionError("`x` needs `y`, or `z` for a colour map")
        elif self.z and len(self.y) > 1:
            raise OptionError("a colour map takes only one `y`")
        if not (self.z or self.type == "wafer") and (self.zscale or self.zlim != (None, None)):
            raise OptionError("`zscale` and `zlim` are for a map; give `z`")

    @property
    def formulas(self) -> list[Formula]:
        return [formula for formula in (self.x, *self.y, self.z) if formula]

    @property
    def value(self) -> Formula | None:
        """The result that a box plot, a cumulative plot or a wafer map shows."""
        return self.z or next(iter(self.y), self.x if self.type == "cumulative" else None)
