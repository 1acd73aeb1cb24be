"""`transfer`: Id against Vg, at fixed levels or at those that a quick look calls for."""

from functools import partial
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fetrig.data.sweep import Sweep
from fetrig.drivers.roles import Integration
from fetrig.engine.context import StepContext
from fetrig.engine.journal import Recording
from fetrig.sequences.measurements.contact import ContactWatch
from fetrig.sequences.measurements.iv import CurrentSweep
from fetrig.sequences.measurements.outline import LOOK_PLC, Outline, Span, plan
from fetrig.sequences.measurements.output_watch import require_outputs
from fetrig.sequences.measurements.routes import USUAL_POINTS, Guided, Look
from fetrig.settings.fields import AutoRange, BadKey, Unit

_LOOK_GATE_PLC = 0.02


class _Outlines(dict[tuple[float, ...], Outline]):
    """A device's last curve by its range, Vd and Vb, as kept by `StepContext.notes`."""


class Transfer(CurrentSweep):
    """Id against Vg, at each Vd and Vb."""

    swept = "vg"
    stepped = "vd"
    kind: Literal["transfer"] = "transfer"
    vg: Annotated[tuple[float, ...], Unit("V", many=True, auto_step=True)] = Field(
        description="Gate voltages. A range's step may be auto"
    )

    @model_validator(mode="after")
    def _can_choose(self) -> Self:
        if self._is_auto() and self.sweep == "instrument":
            raise BadKey(("vg", "step"), 'auto needs sweep = "host"')
        return self

    def arguments(self) -> dict[str, object]:
        return super().arguments() | ({"step": "auto"} if self._is_auto() else {})

    def timing(self) -> dict[str, object]:
        return super().timing() | ({"step": "auto"} if self._is_auto() else {})

    def mirrored(self) -> Self:
        mirrored = super().mirrored()
        return mirrored.replace(vg=AutoRange(mirrored.vg)) if self._is_auto() else mirrored

    def remember(self, context: StepContext, sweep: Sweep) -> None:
        super().remember(context, sweep)
        if self._is_auto():
            vg, ids = (sweep.columns[name][sweep.legs()[0]] for name in ("vg", "id"))
            context.notes(_Outlines)[*self.vg, sweep.at["vd"], sweep.at["vb"]] = Outline.of(vg, ids)

    def _is_auto(self) -> bool:
        return isinstance(self.vg, AutoRange)

    def _point_count(self) -> int:
        return USUAL_POINTS if self._is_auto() else super()._point_count()

    def _by_route(self, context: StepContext, fixed: dict[str, float]) -> None:
        if not self._is_auto():
            return super()._by_route(context, fixed)
        start, stop = self.vg
        span = Span(start, stop, partial(self.applied, context.instruments, context.specimen, "vg"))
        earlier = context.notes(_Outlines).get((start, stop, fixed["vd"], fixed["vb"]))
        done = context.progress.curves
        outline = self._quick_look().follow(context, fixed, partial(Look, span, earlier)).outline
        context.progress.curves = done
        self.follow(context, fixed, partial(Guided, self.path(plan(span, outline)), span, outline))
        return None

    def _quick_look(self) -> "_QuickLook":
        return _QuickLook(
            vg=tuple(self.vg),
            vd=self.vd,
            setup=self.setup,
            delay=self.delay,
            integration=LOOK_PLC,
            range=self.range if self.fixed_range else "auto",
            fixed_range=self.fixed_range,
        )


class _QuickLook(CurrentSweep):
    swept = "vg"
    stepped = "vd"
    has_trend = False
    kind: Literal["screen"] = "screen"

    def timing(self) -> dict[str, object]:
        return super().timing() | {"step": "auto"}

    def integration_of(self, *, is_main: bool) -> Integration:
        """Ig is read only to guard the gate."""
        usual = super().integration_of(is_main=is_main)
        return usual if is_main else Integration(_LOOK_GATE_PLC, usual.range)

    def _conclude(self, context: StepContext, recording: Recording, watch: ContactWatch) -> None:
        """Its readings are too rough to call a faint device dead. The curve that follows can."""
        require_outputs(context, recording)
        if watch.lost:
            watch.conclude(recording)
