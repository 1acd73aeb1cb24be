"""Switching the outputs on at 0 V, so that a refused setting stops the run before any bias."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import cast

from fetrig.data.sweep import Flag
from fetrig.data.terminals import Terminal, TerminalQuantity
from fetrig.data.units import format_quantity
from fetrig.drivers.bus.link import InstrumentError
from fetrig.drivers.roles import CheckedAnalyzer, Integration, Reading
from fetrig.engine.context import StepContext

_TEST_VOLTS = 2e-3
_Biases = Mapping[str, Sequence[float]]


class _Proven(set[object]):
    """The ports that were seen to take a compliance, each with the limits that gave it."""


def switch_on(context: StepContext, biases: _Biases, reads: Mapping[Terminal, Integration]) -> None:
    """Before a measurement that applies `biases`, and `reads` these terminals' currents."""
    context.outputs.restart({})  # in case one was switched off since the last curve
    context.outputs.set()
    for terminal, integration in reads.items():
        if found := _analyzer_on(context, terminal):
            with naming(terminal):
                found[0].set_integration(found[1], integration)
    prove_compliances(context, biases, own_sweep=False)


def prove_compliances(context: StepContext, biases: _Biases, *, own_sweep: bool) -> None:
    """Where a refusal is silent, see each compliance accepted, once at each temperature.

    An output that stayed off reads 0 V too, so only a small test level shows that it is on.
    """
    proven = context.notes(_Proven)
    outputs = context.outputs
    levels = {
        TerminalQuantity.parse(bias).terminal: math.copysign(
            min(abs(furthest), _TEST_VOLTS), furthest
        )
        for bias, values in biases.items()
        if abs(furthest := max(values, key=abs, default=0.0)) >= _TEST_VOLTS / 2
    }
    driven = [terminal for terminal, mode in outputs.modes.items() if mode == "voltage"]
    stand_in = "drain" if "drain" in levels else next(iter(levels), "")
    for terminal in sorted(driven, key=lambda terminal: (terminal == "gate", terminal != "drain")):
        found, key = _analyzer_on(context, terminal), (outputs.port(terminal), outputs.limits)
        if not found or key in proven or not found[0].hides_refusals(own_sweep=own_sweep):
            continue
        # A terminal that is to stay at 0 V has its compliance tried on another's SMU.
        tested = terminal if terminal in levels else stand_in
        on = _analyzer_on(context, tested)
        if tested not in levels or on is None or on[0] is not found[0]:
            continue
        compliance = outputs.limits.compliance(terminal)
        if not any(_is_accepted(context, tested, levels[tested], compliance) for _ in range(2)):
            raise InstrumentError(
                f"the {terminal}: {outputs.port(terminal)} does not take a compliance of "
                f"{format_quantity(compliance, 'A')}, which follows from "
                f"{outputs.limits.compliance_key(terminal)}; only the analyzer's screen says why"
            )
        proven.add(key)


@contextlib.contextmanager
def naming(terminal: Terminal) -> Iterator[None]:
    """Say which terminal an instrument's refusal is about."""
    try:
        yield
    except InstrumentError as error:
        raise InstrumentError(f"the {terminal}: {error}") from error


def _is_accepted(context: StepContext, terminal: Terminal, volts: float, compliance: float) -> bool:
    """Whether an output goes to `volts` with its own compliance, and back to 0 V with this one."""
    outputs = context.outputs
    analyzer, channel = context.instrument_on(terminal, CheckedAnalyzer)
    outputs.set(**{TerminalQuantity("v", terminal).name: volts})
    there = analyzer.read_output(channel)
    if compliance != outputs.limits.compliance(terminal):
        context.wait(abs(volts) / (outputs.limits.slew or math.inf))
        try:
            analyzer.force(channel, 0.0, compliance)
        except InstrumentError:
            outputs.zero()
            return False
    else:
        outputs.zero()
    back = analyzer.read_output(channel)
    outputs.restart({terminal: 0.0})
    if not isinstance(there, Reading) or not isinstance(back, Reading):
        return False
    # A difference, since the meter's offset may be as large as the level.
    return bool(Flag.COMPLIANCE & there.flag) or (there.value - back.value) / volts > 0.5


def _analyzer_on(context: StepContext, terminal: Terminal) -> tuple[CheckedAnalyzer, str] | None:
    port = context.outputs.port(terminal)
    if (
        port
        and context.instruments.fills(port.instrument, CheckedAnalyzer)
        and context.instruments.bench.kind_of(port) == "smu"
    ):
        return cast(CheckedAnalyzer, context.instruments.drivers[port.instrument]), port.channel
    return None
