"""The wiring check and the probe-landing test, which run outside a run."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from fetrig.bench.operator import Question
from fetrig.bench.session import BenchSession
from fetrig.data.errors import FetrigError, InputError
from fetrig.data.sweep import Flag
from fetrig.data.terminals import USUAL_TERMINALS, Terminal
from fetrig.data.units import format_quantity
from fetrig.drivers.roles import Integration, Reading, SourceMeasure
from fetrig.settings.limits import TERMINALS, Limits
from fetrig.settings.specimen import Specimen

_TEST_VOLTS = 0.05
_LEAST_TEST_CURRENT = 2e-9  # 50 mV across 25 MΩ
_LEAST_CONTACT_CURRENT = 2e-12
_GATE_SHORT_CURRENT = 1e-8
_SHORT_OHMS = 5.0
_PROBE_COMPLIANCE = 10e-3


def check_wiring(session: BenchSession, ohms: float | None, allowed: Sequence[Limits] = ()) -> str:
    """Test the I-V cabling against a resistor, and say what it read. Raises if it is wrong.

    It keeps within all the limits `allowed`, in case a device is still connected.
    """
    span = -_TEST_VOLTS, _TEST_VOLTS
    limits = _tightest(Limits(vg=span, vd=span, vb=span, ig=1e-3), *allowed)
    volts = {bias: max(reversed(getattr(limits, bias)), key=abs) for bias in TERMINALS}
    if not volts["vd"]:
        raise InputError("device.limits.vd allows only 0 V, at which no resistor can be read")
    session.get_ready()
    session.cabling.use("iv", Specimen(limits=limits))
    text = "Put a resistor of 100 Ω to 1 MΩ between the drain and source probes, with no device."
    session.ask(Question(text, {"probes": "resistor"}))
    drawn = {}
    for bias, terminal in TERMINALS.items():
        if session.outputs.port(terminal) and volts[bias]:
            session.outputs.set(**{bias: volts[bias]})
            drawn[terminal] = {
                t: _read(session, t) for t in (terminal, "source") if session.outputs.port(t)
            }
            session.outputs.zero()
    session.ask(Question("Take the resistor out.", {"probes": "down"}))
    conducting = [
        t
        for t, amps in drawn.items()
        if amps[t].flag & Flag.COMPLIANCE or not abs(amps[t].value) < _LEAST_TEST_CURRENT
    ]
    if conducting != ["drain"]:
        found = " and the ".join(conducting)
        raise FetrigError(
            f"the resistor draws current from the {found}, not from the drain alone: check the "
            "cables against [setups.iv]"
            if conducting
            else "no current flows from the drain: a cable is open, or on the wrong port"
        )
    if drawn["drain"]["drain"].flag & Flag.COMPLIANCE:
        most = format_quantity(limits.id, "A")
        raise FetrigError(f"the resistor draws more than the {most} allowed: use a larger one")
    out, back = drawn["drain"]["drain"].value, drawn["drain"].get("source")
    if back is not None and not abs(out + back.value) < 0.02 * abs(out):
        raise FetrigError("the drain's current does not return through the source: check its cable")
    read = format_quantity(volts["vd"] / out, "Ω")
    if ohms is not None and abs(volts["vd"] / out - ohms) > 0.05 * ohms:
        raise FetrigError(f"the resistor reads {read}, not {format_quantity(ohms, 'Ω')}")
    return f"the resistor reads {read} between drain and source, and nothing else conducts"


class Touch(NamedTuple):
    id: float
    ig: float
    verdict: Literal["open", "contact", "short", "gate short", "compliance"]


def probe(
    session: BenchSession,
    vg: float,
    vd: float,
    allowed: Sequence[Limits] = (),
) -> Iterator[Touch]:
    """Drain and gate current, again and again, within all the limits `allowed`."""
    own = Limits(vg=(0, vg), vd=(0, vd), id=_PROBE_COMPLIANCE, ig=1e-7)
    limits = _tightest(own, *allowed)
    tells_a_short = limits.id >= min(_PROBE_COMPLIANCE, abs(vd) / _SHORT_OHMS)
    session.get_ready()
    session.cabling.use("iv", Specimen(limits=limits))
    session.outputs.set(vg=vg, vd=vd)
    while True:
        drain, gate = _read(session, "drain"), _read(session, "gate")
        if gate.flag & Flag.COMPLIANCE or abs(gate.value) > _GATE_SHORT_CURRENT:
            yield Touch(drain.value, gate.value, "gate short")
        elif drain.flag & Flag.COMPLIANCE or abs(drain.value) * _SHORT_OHMS > abs(vd):
            yield Touch(drain.value, gate.value, "short" if tells_a_short else "compliance")
        else:
            conducts = abs(drain.value) > _LEAST_CONTACT_CURRENT
            yield Touch(drain.value, gate.value, "contact" if conducts else "open")
        session.control.wait(0.2)


def _tightest(*limits: Limits) -> Limits:
    """What every one of them allows."""
    for each in limits:
        for terminal, own in each.terminals.items():
            if own.only_senses and terminal in USUAL_TERMINALS:
                raise InputError(f"this would drive the {terminal}, which only senses")
    merged: dict[str, object] = {}
    for key in Limits.model_fields:
        values = [value for each in limits if (value := getattr(each, key)) is not None]
        if key in TERMINALS:
            merged[key] = max(low for low, _ in values), min(high for _, high in values)
        elif values:
            merged[key] = min(values)
    return Limits.model_validate(merged)


def _read(session: BenchSession, terminal: Terminal) -> Reading:
    analyzer, channel = session.instrument_on(terminal, SourceMeasure)
    return analyzer.measure_current(channel, Integration())
