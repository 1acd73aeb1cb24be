"""The options of extraction."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from fetrig.analysis.estimate import Window
from fetrig.data.errors import suggest
from fetrig.data.options import OptionError, Wording, flag, option, positive, switch, two_parts
from fetrig.data.units import parse_quantity

if TYPE_CHECKING:
    from fetrig.analysis.questions.expression import Formula
    from fetrig.analysis.questions.where import Where

GROUP_KEYS = ("name", "polarity", "W", "L", "file", "folder")
"""The facts that `Options.group_by` can name."""


def _window(value: Any) -> tuple[str, Window]:
    from fetrig.analysis.table import quantities  # the methods import this module

    shape = "NAME=LOW:HIGH, such as vth_y=0.7:1.3"
    name, ends = two_parts(value, shape)
    if len(ends := ends.split(":") if isinstance(ends, str) else ends) != 2:
        raise ValueError(f"expected {shape}, found {value!r}")
    if name not in quantities():
        raise ValueError(f"no result is named '{name}'; {suggest(name, quantities())}")
    if (unit := quantities()[name].window) is None:
        raise ValueError(f"{name} has no fit window")
    low, high = sorted(parse_quantity(end, unit) for end in ends)
    if low == high:
        raise ValueError(f"the window {value!r} has no width")
    return name, (low, high)


def _group_keys(value: Any) -> tuple[str, ...]:
    known = {key.lower(): key for key in GROUP_KEYS}
    words = [str(word).strip() for word in (value.split(",") if isinstance(value, str) else value)]
    for word in words:
        if word.lower() not in known:
            raise ValueError(f"cannot group by '{word}'; {suggest(word, GROUP_KEYS)}")
    return tuple(known[word.lower()] for word in words)


def _gate_correction(value: object) -> str:
    word = ("on" if value else "off") if isinstance(value, bool) else str(value).lower()
    if word not in ("auto", "on", "off"):
        raise ValueError(f"expected auto, on or off, found {value!r}")
    return word


def _exponent(value: object) -> float | Literal["fit"]:
    if str(value).lower() == "fit":
        return "fit"
    if not 1.2 <= (exponent := parse_quantity(value, "")) <= 5:
        raise ValueError(f"expected 'fit' or a number from 1.2 to 5, found {value!r}")
    return exponent


def _where(value: Any) -> "Where":
    from fetrig.analysis.questions.where import Where

    return Where.parse(value)


def parse_definition(value: Any) -> "tuple[str, Formula]":
    """From "NAME=FORMULA", or a pair. Raises `ValueError`."""
    from fetrig.analysis.questions.expression import AS_PRINTED, CONSTANTS, Formula
    from fetrig.analysis.questions.keys import CONDITIONS, FACTS

    name, text = two_parts(value, "NAME=FORMULA, such as 'ratio=ion/ioff'")
    if not re.fullmatch(r"[^\W\d]\w{0,39}", name):
        raise ValueError(f"a name is up to 40 letters, digits and _, found {name!r:.60}")
    if name in (
        *FACTS,
        *CONDITIONS,
        *CONSTANTS,
        *AS_PRINTED,
        *AS_PRINTED.values(),
        "flag",
        "flags",
    ):
        raise ValueError(f"the name {name} is taken; choose another, such as my_{name}")
    return name, Formula.parse(text)


def _names(value: Any) -> tuple[str, ...]:
    words = re.split(r"[,;\s]+", value) if isinstance(value, str) else map(str, value)
    return tuple(dict.fromkeys(word for word in words if word))


@dataclass(frozen=True, kw_only=True)
class Selection:
    """The option that every reading command has."""

    where: "tuple[Where, ...]" = option(
        "Only where",
        "KEY=VALUE,...",
        "Only the sweeps and results that match, as in 'T<100, vd=50mV, name=M*'.",
        _where,
        repeated=tuple,
    )


@dataclass(frozen=True, kw_only=True)
class Question(Selection):
    """A selection, with the user's own results and columns."""

    define: "Mapping[str, Formula]" = option(
        "Formulas",
        "NAME=FORMULA",
        "A result or a column of your own, in SI, as in 'ion_w=ion/W' or 'j=abs(id)/W'.",
        parse_definition,
        repeated=dict,
    )


@dataclass(frozen=True)
class Options(Question):
    """Choices for `extract`, in SI. The defaults take everything from the data."""

    windows: Mapping[str, Window] = option(
        "Fit windows",
        "NAME=LOW:HIGH",
        "A result's fit window, such as vth_y=0.7:1.3.",
        _window,
        repeated=dict,
        name="window",
    )
    saved_windows: Mapping[tuple[str, int, str], Window] = field(default_factory=dict)
    """Windows by source, sweep id and result name. `windows` overrides them."""
    pair: tuple[tuple[str, str], ...] = option(
        "C-V and I-V pairs",
        "CV=IV",
        "Use this C-V with this I-V: file names, device names or globs.",
        partial(two_parts, shape="CV=IV, such as 'cgc.csv=idvg*.csv'"),
        repeated=tuple,
    )
    group_by: tuple[str, ...] = option(
        "Group by",
        "KEY,...",
        f"What the sweeps of one device share, from {', '.join(GROUP_KEYS)}. "
        "Default: name,polarity,W,L.",
        _group_keys,
        default=("name", "polarity", "W", "L"),
    )
    vth_cc_level: float = option(
        "Threshold current",
        "CURRENT",
        "vth_cc is read at this current times W/L. Default: 100nA.",
        positive("A"),
        default=1e-7,
    )
    gate_correction: str = option(
        "Gate leak correction",
        "auto|on|off",
        "Add Ig/2 to Id. Default: auto, only where the leak reaches the drain.",
        _gate_correction,
        default="auto",
    )
    y_exponent: float | Literal["fit"] | None = option(
        "Y exponent", "N|fit", "The cold Y-function's exponent; 2 is the plain form.", _exponent
    )
    """By default it is 2, unless a cold curve clearly follows a larger one."""
    tangent: bool = switch("Tangent", "Take the Y-function's tangent in place of a fit.")
    mclarty: bool = switch("McLarty's fit", "Take vth_y, beta and theta1 from the fit with theta2.")
    theta0: float | None = option(
        "θ0",
        "1/V",
        "Intrinsic mobility degradation, for rsd_vs_vg.",
        partial(parse_quantity, unit="1/V"),
    )
    cd: float = option(
        "Depletion capacitance",
        "C/AREA",
        "Depletion capacitance, for dit, such as '0.3 uF/cm2'.",
        positive("F/m2"),
        default=0.0,
    )
    nd: float | None = option(
        "Doping", "DOPING", "A junctionless film's doping, such as '1e19 /cm3'.", positive("1/m3")
    )
    tbox: float | None = option(
        "Buried oxide",
        "LENGTH",
        "The buried oxide's thickness, for lateral_b. Implies `corrections`.",
        positive("m"),
    )
    corrections: bool = switch("Mobility corrections", "Add the split C-V mobility's corrections.")
    results: tuple[str, ...] = option(
        "Only these results",
        "NAME,...",
        "Only these results, such as vth_lin,ss.",
        _names,
        default=(),
    )
    """Empty for all. `extract` may give others too; `questions.answers` picks, and selects."""
    lifetime_shift: float = option(
        "Lifetime's shift",
        "VOLTS",
        "lifetime is the stress time to this shift of threshold. Default: 50mV.",
        positive("V"),
        default=0.05,
    )
    lifetime_drift: float = option(
        "Lifetime's drift",
        "SHARE",
        "Where only a current is known, lifetime is the time to this change of it. Default: 10%.",
        positive(""),
        default=0.1,
    )
    saved_define: "Mapping[str, Mapping[str, Formula]]" = field(default_factory=dict)
    """The formulas that are kept with the files, by source. `define` overrides them."""
    workers: int = 1
    """How many processes may share many curves. Above 1, a script needs a `__main__` guard."""
    progress: Callable[[int, int], None] | None = field(default=None, compare=False)
    """Called with the steps done and the steps in all."""
    wording: Wording = field(default=flag, compare=False)
    """How the results' warnings spell the options that they name."""

    def __post_init__(self) -> None:
        if self.tangent + self.mclarty + (self.y_exponent not in (None, 2)) > 1:
            raise OptionError("give only one of `tangent`, `mclarty` and `y_exponent`")
