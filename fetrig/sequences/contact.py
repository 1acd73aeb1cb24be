"""Telling an open contact from a transistor that is merely off."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fetrig.data.sweep import Sweep
from fetrig.data.units import format_quantity
from fetrig.drivers.roles import Reading
from fetrig.sequences.engine import Engine
from fetrig.sequences.faults import lost_contact
from fetrig.sequences.journal import Recording

_CONDUCTING = 1e-7
_NOTHING = 5e-11
_COLLAPSE = 1e4
_LEAST_VD = 1e-3


class _Conduction(NamedTuple):
    amps: float
    vg: float
    vd: float


class ContactWatch:
    """Follows the drain current along one curve.

    Contact is lost if the current collapses at a bias no weaker than one at which the device
    conducted: at the last such point of this curve, or at the best of the curve before it.
    """

    def __init__(self, engine: Engine, swept: str, fixed: Mapping[str, float]) -> None:
        self.currents: list[float] = []
        self.lost: str | None = None
        self._engine = engine
        self._swept = swept
        self._fixed = fixed
        self._sign = {"n": 1.0, "p": -1.0, None: 0.0}[engine.specimen.polarity]
        self._was_biased = False
        self._earlier: _Conduction | None = engine.memory.get(_key(engine, fixed["vb"]))
        self._last: _Conduction | None = None

    @staticmethod
    def remember(engine: Engine, sweep: Sweep) -> None:
        """Keep a finished curve's largest current and its bias, for the next curve's watch."""
        amps = np.where(sweep.flags == 0, np.abs(sweep.columns["id"]), 0.0)
        best = int(np.argmax(amps))
        vg, vd = (sweep.at[b] if b in sweep.at else sweep.columns[b][best] for b in ("vg", "vd"))
        if amps[best] > _CONDUCTING:
            engine.memory[_key(engine, sweep.at["vb"])] = _Conduction(amps[best], vg, vd)

    def see(self, volts: float, drain: Reading) -> None:
        amps = abs(drain.value)
        vg, vd = (volts, self._fixed["vd"]) if self._swept == "vg" else (self._fixed["vg"], volts)
        if abs(vd) >= _LEAST_VD and not drain.flag and self.lost is None:
            self._was_biased = True
            for before in (self._last, self._earlier):
                if (
                    before
                    and amps * _COLLAPSE <= before.amps
                    and self._is_no_weaker(vg, vd, before)
                ):
                    self.lost = (
                        f"{self._engine.specimen.label} has lost contact: at Vg = {vg:g} V and "
                        f"Vd = {vd:g} V it carries {format_quantity(amps, 'A', 2)}, where it "
                        f"carried {format_quantity(before.amps, 'A', 2)} before"
                    )
            # Leakage in the off state is no conduction: the current rightly falls from there.
            rising = self.currents and amps > abs(self.currents[-1])
            if amps > _CONDUCTING and (rising or self._swept == "vd"):
                self._last = _Conduction(amps, vg, vd)
        self.currents.append(drain.value)

    def conclude(self, recording: Recording) -> None:
        """Raise the fault that the curve shows, or warn of one that it may."""
        if self.lost:
            recording.heading.warnings.append(self.lost)
            raise lost_contact(self.lost)
        if self._was_biased and not any(abs(amps) > _NOTHING for amps in self.currents):
            doubt = (
                "no drain current anywhere in the sweep: the contact is open, the cabling is "
                "wrong, or the device never turns on"
            )
            if self._engine.on_fault.contact is not None and self._swept == "vg":
                recording.heading.warnings.append(doubt)
                raise lost_contact(f"{self._engine.specimen.label}: {doubt}")
            self._engine.warn(recording, doubt)

    def _is_no_weaker(self, vg: float, vd: float, before: _Conduction) -> bool:
        # Without a polarity, only the same gate voltage is known to be no weaker.
        gate_is = (vg - before.vg) * self._sign > 0 or vg == before.vg
        return gate_is and vd * before.vd > 0 and abs(vd) >= abs(before.vd)


def _key(engine: Engine, vb: float) -> tuple[object, ...]:
    return "conducted", engine.specimen.device, vb
