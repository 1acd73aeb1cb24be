"""What a user can choose about extraction."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from fetrig.analysis.estimate import Window

GROUP_KEYS = ("name", "polarity", "W", "L", "file", "folder")
"""The facts that `Options.group_by` can name."""


@dataclass(frozen=True)
class Options:
    """Choices for `extract`, in SI. The defaults take everything from the data."""

    windows: Mapping[str, Window] = field(default_factory=dict)
    """Fit windows by result name: real signed values, in either order."""
    saved_windows: Mapping[tuple[str, int, str], Window] = field(default_factory=dict)
    """Windows by source, sweep id and result name. `windows` overrides them."""
    vth_cc_level: float = 1e-7
    """The current per square at which `vth_cc` is read [A]."""
    y_exponent: float | Literal["fit"] | None = None
    """The n for which (Id²/gm)^(1/n) is straight. By default it is 2, the plain Y-function,
    unless a cold curve clearly follows a larger one."""
    tangent: bool = False
    """Take the Y-function's tangent at its largest slope, in place of a fit."""
    mclarty: bool = False
    """Take the Y-function's results from McLarty's fit, which has a θ2 term."""
    theta0: float | None = None
    """The intrinsic mobility degradation [1/V], for `rsd_vs_vg`."""
    cd: float = 0.0
    """Depletion capacitance per area [F/m2], for `dit`."""
    nd: float | None = None
    """The doping of a junctionless film [1/m3]."""
    tbox: float | None = None
    """The buried oxide's thickness [m], for `lateral_b`."""
    corrections: bool = False
    """Show the split C-V mobility with its further corrections, beside the plain one."""
    pair: tuple[tuple[str, str], ...] = ()
    """Which C-V goes with which I-V, each as a file name, a device name or a glob of either."""
    group_by: tuple[str, ...] = ("name", "polarity", "W", "L")
    """The facts that the sweeps of one device share, from `GROUP_KEYS`."""
    workers: int = 1
    """How many processes may share many curves. Above 1, a script needs a `__main__` guard."""
    progress: Callable[[int, int], None] | None = field(default=None, compare=False)
    """Called with the steps done and the steps in all."""
