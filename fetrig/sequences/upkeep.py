"""Work on a bench outside a run: testing its cables, and watching probes land."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from fetrig.data.errors import FetrigError
from fetrig.data.sweep import Flag
from fetrig.data.units import format_quantity
from fetrig.drivers.roles import Integration, Reading, SourceMeasure
from fetrig.sequences.operator import Task
from fetrig.sequences.rig import Rig
from fetrig.sequences.specimen import TERMINALS, Limits, Specimen, Terminal

_TEST_VOLTS = 0.05
_LEAST_TEST_CURRENT = 2e-9  # 50 mV across 25 MΩ
_LEAST_CONTACT_CURRENT = 2e-12
_GATE_SHORT_CURRENT = 1e-8
_SHORT_OHMS = 5.0


def check_wiring(rig: Rig, ohms: float | None) -> str:
    """Test the I-V cabling against a resistor, and say what it read. Raises if it is wrong."""
    specimen = Specimen(limits=Limits(vg=(-0.1, 0.1), vd=(-0.1, 0.1), vb=(-0.1, 0.1), ig=1e-3))
    rig.get_ready()
    rig.cabling.use("iv", specimen)
    text = "Put a resistor of 100 Ω to 1 MΩ between the drain and source probes, with no device."
    rig.ask(Task(text, {"probes": "resistor"}))
    drawn = {}
    for bias, terminal in TERMINALS.items():
        if rig.outputs.port(terminal):
            rig.outputs.set(**{bias: _TEST_VOLTS})
            drawn[terminal] = {
                t: _read(rig, t).value for t in (terminal, "source") if rig.outputs.port(t)
            }
            rig.outputs.zero()
    rig.ask(Task("Take the resistor out.", {"probes": "down"}))
    conducting = [t for t, amps in drawn.items() if not abs(amps[t]) < _LEAST_TEST_CURRENT]
    if conducting != ["drain"]:
        found = " and the ".join(conducting)
        raise FetrigError(
            f"the resistor draws current from the {found}, not from the drain alone: check the "
            "cables against [setups.iv]"
            if conducting
            else "no current flows from the drain: a cable is open, or on the wrong port"
        )
    out, back = drawn["drain"]["drain"], drawn["drain"].get("source")
    if back is not None and not abs(out + back) < 0.02 * abs(out):
        raise FetrigError("the drain's current does not return through the source: check its cable")
    read = format_quantity(_TEST_VOLTS / out, "Ω")
    if ohms is not None and abs(_TEST_VOLTS / out - ohms) > 0.05 * ohms:
        raise FetrigError(f"the resistor reads {read}, not {format_quantity(ohms, 'Ω')}")
    return f"the resistor reads {read} between drain and source, and nothing else conducts"


class Touch(NamedTuple):
    id: float
    ig: float
    verdict: Literal["open", "contact", "short", "gate short"]


def probe(rig: Rig, vg: float, vd: float) -> Iterator[Touch]:
    """Drain and gate current, again and again, at a bias too small to harm anything that lands."""
    limits = Limits(vg=(min(vg, 0), max(vg, 0)), vd=(min(vd, 0), max(vd, 0)), id=10e-3, ig=1e-7)
    rig.get_ready()
    rig.cabling.use("iv", Specimen(limits=limits))
    rig.outputs.set(vg=vg, vd=vd)
    while True:
        drain, gate = _read(rig, "drain"), _read(rig, "gate")
        if gate.flag & Flag.COMPLIANCE or abs(gate.value) > _GATE_SHORT_CURRENT:
            yield Touch(drain.value, gate.value, "gate short")
        elif drain.flag & Flag.COMPLIANCE or abs(drain.value) * _SHORT_OHMS > abs(vd):
            yield Touch(drain.value, gate.value, "short")
        else:
            conducts = abs(drain.value) > _LEAST_CONTACT_CURRENT
            yield Touch(drain.value, gate.value, "contact" if conducts else "open")
        rig.control.wait(0.2)


def _read(rig: Rig, terminal: Terminal) -> Reading:
    analyzer, channel = rig.instrument_on(terminal, SourceMeasure)
    return analyzer.measure_current(channel, Integration())
