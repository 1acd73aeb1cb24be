"""The saturation line, the on/off ratio and the Dirac point of one transfer curve.

They are tried on every device. Where one does not apply it is left out, and is refused only if
the user has reason to expect it.
"""

from dataclasses import replace

from fetrig.analysis.estimate import Estimate, ExtractionError, Window
from fetrig.analysis.iv import thin_film, transfer
from fetrig.analysis.iv.apply_transfer import biased_curve, turn_on
from fetrig.analysis.iv.channel import branch_doubts, is_ambipolar
from fetrig.analysis.pipeline.context import Context, Findings, attempt, dimensions
from fetrig.analysis.pipeline.grouping import Group
from fetrig.analysis.pipeline.method import method
from fetrig.analysis.pipeline.quantity import MOBILITY, Quantity
from fetrig.data.messages import Code, has_code
from fetrig.data.sweep import Sweep

_HIGH_VD = 5.5  # V: beyond the supply of silicon logic, saturation is what a curve is taken for
_FAST = 2e4  # m/s: a fifth of the saturation velocity of electrons in silicon


@method("transfer", Quantity("on_off", "", "On/off", 5, window=None, log=True, optional=True))
def on_off_ratio(group: Group, context: Context) -> Findings:
    sweep = group.sweep
    curve = biased_curve(sweep, context)
    ratio = thin_film.on_off_ratio(curve.x, curve.measured)
    cut_short = not sweep.complete and len(sweep.legs()) == 1
    if cut_short or has_code(curve.warnings, Code.COMPLIANCE):
        ratio = replace(ratio, bound="lower")
    yield "on_off", ratio


@method("transfer", Quantity("v_dirac", "V", "V Dirac", 1, signed=True, optional=True))
def dirac_point(group: Group, context: Context) -> Findings:
    curve, window = biased_curve(group.sweep, context), context.window(group, "v_dirac")
    if window or is_ambipolar(group.sweep, context):
        yield "v_dirac", attempt(thin_film.dirac_point, curve.x, curve.measured, window=window)


@method(
    "transfer",
    Quantity("vth_sat", "V", "Vth sat", 2, signed=True),
    Quantity("mu_sat", MOBILITY, "µsat", 12, fit="vth_sat"),
)
def saturation_line(group: Group, context: Context) -> Findings:
    sweep, window = group.sweep, context.window(group, "vth_sat")
    if sweep.device.kind == "junctionless" and window is None:
        return
    expected = window or sweep.device.kind == "thin-film" or abs(sweep.at.get("vd", 0)) > _HIGH_VD
    law = attempt(_square_law, sweep, context, window)
    if isinstance(law, ExtractionError) and expected:
        raise law
    if isinstance(law, thin_film.SquareLaw):
        yield "vth_sat", law.vth
        mobility = attempt(_mobility, law, sweep, context)
        if expected or isinstance(mobility, Estimate):
            yield "mu_sat", mobility


def _square_law(
    sweep: Sweep, context: Context, window: Window | None
) -> thin_film.SquareLaw | None:
    """The fit, or None for a curve in the linear region."""
    curve = biased_curve(sweep, context)
    overdrive = curve.x[-1] - turn_on(sweep, context).knee
    high = attempt(transfer.require_linear, curve.vd, overdrive=overdrive)
    if not isinstance(high, ExtractionError) and (window is None or curve.vd <= transfer.LOW_VD):
        return None
    doubts = branch_doubts(sweep, context)
    law = thin_film.square_law(curve.x, curve.y, vd=curve.vd, window=window)
    return thin_film.SquareLaw(law.vth.warned(*doubts), law.beta.warned(*doubts))


def _mobility(law: thin_film.SquareLaw, sweep: Sweep, context: Context) -> Estimate:
    (width, length), cox = dimensions(sweep.device), context.cox(sweep)
    found = transfer.mobility(law.beta, cox=cox, width=width, length=length, silicon=False)
    overdrive = law.vth.window[1] - law.vth.value if law.vth.window else 0.0
    if found.value * overdrive / length > _FAST:
        return found.warned(Code.APPROXIMATION("velocity saturation holds this below the mobility"))
    return found
