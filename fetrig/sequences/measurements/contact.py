"""Telling an open contact from a transistor that is merely off."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fetrig.data.messages import Code
from fetrig.data.sweep import Sweep
from fetrig.data.units import format_quantity
from fetrig.drivers.roles import Reading
from fetrig.engine.context import StepContext
from fetrig.engine.faults import lost_contact
from fetrig.engine.journal import Recording

_CONDUCTING = 1e-7
_FAINT = 1e-9  # all that a very resistive device may ever carry
_NOTHING = 5e-11
_LARGEST_OFFSET = 2e-12
_COLLAPSE = 1e4
_LEAST_VD = 1e-3
SIGNS = {"n": 1.0, "p": -1.0, None: 0.0}
"""Of a gate step that turns a device on, by its polarity; 0 if that is unknown."""


@dataclass(slots=True)
class Conduction:
    """A bias at which a device was seen to conduct."""

    amps: float
    vg: float
    vd: float
    vb: float

    @property
    def is_a_channel(self) -> bool:
        return self.amps > _CONDUCTING


class Conductions(dict[float, Conduction]):
    """A device's latest at each Vb, as kept by `StepContext.notes`."""


class ContactWatch:
    """Follows the drain current along one curve.

    A current that collapses at a bias no weaker than one at which the device conducted is
    suspect. An ambipolar device does that too, so `read_at` goes back to that bias to tell.
    Without it, as in an instrument's own sweep, the suspicion stays one.
    """

    def __init__(
        self,
        context: StepContext,
        swept: str,
        fixed: Mapping[str, float],
        read_at: Callable[[Conduction], Reading] | None,
    ) -> None:
        self.currents: list[float] = []
        self.lost: str | None = None
        self._context = context
        self._swept = swept
        self._fixed = fixed
        self._read_at = read_at
        self._sign = SIGNS[context.specimen.polarity]
        self._is_strict = context.on_fault.contact is not None
        self._was_biased = self._passed_a_test = False
        self._earlier = context.notes(Conductions).get(fixed["vb"])
        self._last: Conduction | None = None
        self._last_vg = 0.0
        self._doubt: str | None = None

    @staticmethod
    def remember(context: StepContext, sweep: Sweep) -> None:
        """Keep where a finished curve was most on, for the next curve's watch."""
        amps = np.where(sweep.flags == 0, np.abs(sweep.columns["id"]), 0.0)
        sign = SIGNS[context.specimen.polarity]
        if sign and "vg" in sweep.columns:
            # Not simply the largest current, which may be leakage or the other carrier's.
            best = int(np.argmax(np.where(sweep.flags == 0, sign * sweep.columns["vg"], -np.inf)))
        else:
            best = int(np.argmax(amps))
        vg, vd = (sweep.at[b] if b in sweep.at else sweep.columns[b][best] for b in ("vg", "vd"))
        known, vb = context.notes(Conductions), sweep.at["vb"]
        if amps[best] > (_CONDUCTING if vb in known else _FAINT):
            known[vb] = Conduction(float(amps[best]), float(vg), float(vd), vb)

    def see(self, volts: float, ids: float, *, is_flagged: bool) -> None:
        amps = abs(ids)
        fixed = self._fixed
        vg, vd = (volts, fixed["vd"]) if self._swept == "vg" else (fixed["vg"], volts)
        if abs(vd) >= _LEAST_VD and not is_flagged and self.lost is None:
            self._was_biased = True
            for before in (self._last, self._earlier):
                if (
                    before
                    and amps * _COLLAPSE <= before.amps
                    and self._is_no_weaker(vg, vd, before)
                ):
                    self._suspect(Conduction(amps, vg, vd, before.vb), before)
                    break
            # Only a current that the gate turns on counts: leakage rightly falls again.
            rising = self.currents and amps > abs(self.currents[-1])
            stronger = (vg - self._last_vg) * self._sign > 0 or not self._sign
            if amps > _CONDUCTING and ((rising and stronger) or self._swept == "vd"):
                self._last = Conduction(amps, vg, vd, fixed["vb"])
        self._last_vg = vg
        self.currents.append(ids)

    def conclude(self, recording: Recording) -> None:
        """Raise the fault that the curve shows, or warn of one that it may."""
        is_explained = self.lost or self._doubt or self._passed_a_test or self._is_held_off()
        if self._was_biased and not (is_explained or any(abs(i) > _NOTHING for i in self.currents)):
            self._doubt = Code.CONTACT(
                "no drain current anywhere in the sweep: the contact is open, the cabling is "
                "wrong, or the device never turns on"
            )
            if self._is_strict and self._swept == "vg" and self._seems_open():
                self.lost = f"{self._context.specimen.label}: {self._doubt}"
        if self.lost:
            recording.heading.warnings.append(Code.CONTACT(self.lost))
            raise lost_contact(self.lost)
        if self._doubt and not self._passed_a_test:
            self._context.warn(recording, self._doubt)

    def _suspect(self, now: Conduction, before: Conduction) -> None:
        self._last = self._earlier = None
        if self._still_conducts(before):
            return
        symptom = (
            f"at Vg = {now.vg:g} V and Vd = {now.vd:g} V it carries "
            f"{format_quantity(now.amps, 'A', 2)}, where it carried "
            f"{format_quantity(before.amps, 'A', 2)} before"
        )
        if self._read_at is not None or self._is_strict:
            self.lost = f"{self._context.specimen.label} has lost contact: {symptom}"
        else:
            self._doubt = Code.CONTACT(f"it may have lost contact: {symptom}")

    def _is_held_off(self) -> bool:
        """Whether this is an output curve at a weaker gate than the device is known to need."""
        if self._swept != "vd" or self._earlier is None:
            return False
        return (self._fixed["vg"] - self._earlier.vg) * self._sign < 0

    def _seems_open(self) -> bool:
        """Whether a curve with next to no current is not just one of the off state."""
        if _is_above_noise(self.currents):
            return False
        before = next(iter(self._context.notes(Conductions).values()), None)
        return before is None or not self._still_conducts(before)

    def _still_conducts(self, before: Conduction) -> bool:
        if self._read_at is None:
            return False
        self._context.log(
            "info",
            f"going back to Vg = {before.vg:g} V and Vd = {before.vd:g} V, to test the contact "
            f"of {self._context.specimen.label}",
        )
        amps = abs(self._read_at(before).value)  # an overflow, which is NaN, conducts
        self._passed_a_test = not amps <= max(before.amps / _COLLAPSE, _NOTHING)
        return self._passed_a_test

    def _is_no_weaker(self, vg: float, vd: float, before: Conduction) -> bool:
        # Without a polarity, only the same gate voltage is known to be no weaker.
        gate_is = (vg - before.vg) * self._sign > 0 or vg == before.vg
        return gate_is and vd * before.vd > 0 and abs(vd) >= abs(before.vd)


def _is_above_noise(currents: Sequence[float]) -> bool:
    amps = np.nan_to_num(currents)
    scatter = np.median(np.abs(np.diff(amps)))
    return bool(np.abs(amps).max() > max(_LARGEST_OFFSET, 10 * scatter))
