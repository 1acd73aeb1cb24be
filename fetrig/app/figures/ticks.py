"""The ticks and the heading of an axis."""

import math
from typing import Any

from matplotlib.axis import Axis as Ruler
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from fetrig.app.figures.style import printable, typeset
from fetrig.app.views import Axis, axis_runs
from fetrig.app.views.axes import power_of_ten
from fetrig.app.views.legend import spread

_MOST_CATEGORIES = 24


def set_ticks(ruler: Ruler, axis: Axis, most: float, *, whole: bool = False) -> None:
    """Head the axis, and give it about `most` ticks: at whole numbers only, if `whole`."""
    typeset(ruler.label, axis_runs(axis))
    count = max(3, round(most))
    if axis.categories:
        _name_categories(ruler, axis, count)
        return
    if not axis.log:
        ruler.set_major_locator(
            MaxNLocator(count, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=2 - whole)
        )
        return
    low, high = ruler.get_view_interval()
    decades = math.log10(high / low)
    plain = low > 1e-3 and high < 2e3
    if decades < 0.7:
        ruler.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    else:
        ruler.set_major_locator(
            LogLocator(
                subs=(1, 2, 5) if decades < (2.3 if plain else 1.7) else (1,), numticks=count + 2
            )
        )
    ruler.set_major_formatter(FuncFormatter(lambda v, _: f"{v:g}" if plain else _scientific(v)))
    ruler.set_minor_formatter(NullFormatter())
    if decades > 7:
        ruler.set_ticks([], minor=True)


def _scientific(value: float) -> str:
    mantissa, exponent = f"{value:.3e}".split("e")
    power = power_of_ten(int(exponent))
    return power if float(mantissa) == 1 else f"{float(mantissa):g}×{power}"


def _name_categories(ruler: Ruler, axis: Axis, count: int) -> None:
    places = spread(range(len(axis.categories)), _MOST_CATEGORIES)
    names = [printable(axis.categories[place]) for place in places]
    crowded = ruler is ruler.axes.xaxis and max(map(len, names)) * len(names) > 6.5 * count
    turned: dict[str, Any] = (
        {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    )
    ruler.set_ticks(places, names, parse_math=False, **turned)
