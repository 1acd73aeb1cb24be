"""The cycles of a stress, which go on from their last checkpoint and never begin again."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence

from fetrig.data.messages import Code
from fetrig.data.sweep import Flag, SweepKind
from fetrig.data.units import format_quantity
from fetrig.drivers.bus.link import LinkError
from fetrig.drivers.roles import Reading, SourceMeasure
from fetrig.engine.context import StepContext
from fetrig.engine.faults import Fault, gate_fault
from fetrig.engine.journal import Recording
from fetrig.sequences.measurements.contact import ContactWatch
from fetrig.sequences.measurements.iv import combined
from fetrig.sequences.measurements.output_watch import require_outputs
from fetrig.sequences.measurements.stress.settings import Cycles, Levels
from fetrig.sequences.measurements.stress.state import State
from fetrig.sequences.measurements.stress.stopping import Change, Curve, Reference
from fetrig.sequences.measurements.switch_on import switch_on

# By default a sample follows another after this share of the time so far, within these bounds.
_SAMPLE_SHARE, _SHORTEST_INTERVAL, _LONGEST_INTERVAL = 0.02, 0.05, 30.0
_LOOK_INTERVAL = 2.0  # at least, between two looks at the outputs and the thermometer
_FLUSH_SECONDS = 10.0  # of stress that must remain, to wait until the disk has the sweeps so far
_STALL = 0.1  # seconds by which a busy computer may delay a look
_NO_TIME = 1e-6
_MARGIN = 1.5  # on the time that a sample or a look took before


def sample_count(cycles: Cycles) -> int:
    """About how many samples a stress takes."""
    if cycles.interval:
        return math.ceil(min(cycles.times[-1] / cycles.interval, 1e18))
    early = math.log1p(cycles.times[-1] * _SAMPLE_SHARE / _SHORTEST_INTERVAL) / _SAMPLE_SHARE
    return math.ceil(early + cycles.times[-1] / _LONGEST_INTERVAL)


class Cycling:
    """One attempt at a stress, in the present cabling.

    Between the stress and a sense nothing is sent but levels and the sense's readings. The
    thermometer and the outputs are read under stress, where that costs the device nothing.
    """

    def __init__(
        self, context: StepContext, cycles: Cycles, biases: Mapping[str, Sequence[float]]
    ) -> None:
        self._context = context
        self._cycles = cycles
        self._how = cycles.sense.reading()
        self._kelvin: float | None = None
        switch_on(context, biases, {"drain": self._how, "gate": self._how})
        self._levels = dict.fromkeys(cycles.bias, 0.0)
        self._state = State()
        self._since = context.now()  # when the state's times were last brought up to date
        self._interruption = 0.0
        self._sample_seconds = self._look_seconds = self._next_look = 0.0

    def run(self) -> State:
        context, cycles = self._context, self._cycles
        # At 0 V, learn how long these take, so that none is begun too near the end of a stress.
        self._look(None)
        self._read()  # which sends the settings
        start = context.now()
        self._read()
        self._sample_seconds = context.now() - start
        state = self._carry_on()
        if state.sensed is None:
            self._sense()
        for time in cycles.times:
            if state.stopped or time <= state.reached:
                continue
            if time - state.total > _NO_TIME:
                self._stress_until(time)
            # An interruption may have let the stress run past a time, and one sense is enough.
            if not state.has_broken_down and state.total != state.sensed:
                self._sense()
            state.reached = time
        state.is_over = True
        self._save()
        if state.stopped:
            told = f"the stress of {context.specimen.label} ended after {state.total:.4g} s"
            is_planned = state.total and not state.has_broken_down
            context.log("info" if is_planned else "warning", f"{told}: {state.stopped}")
        if state.total and not state.has_broken_down:
            require_outputs(context)
            self._recover()
        return state

    def _carry_on(self) -> State:
        context = self._context
        if checkpoint := context.checkpoints.load():
            state = self._state = State.after(checkpoint)
            self._since = context.now()
            if state.trace is not None:
                context.keep(state.trace)  # its samples cannot be taken again
                state.trace = None
            self._save()
            for warning in (*state.warnings(), *state.doubts.values()):
                context.log("warning", f"{context.specimen.label}: {warning}")
        return self._state

    def _stress_until(self, total: float) -> None:
        """Returns with the stress still on, unless the gate broke down."""
        context, state, bias = self._context, self._state, self._cycles.bias
        is_first = not state.total
        state.is_on = True
        # Before the bias, so that no crash can leave a stress that the file does not know of.
        context.checkpoints.save(vars(state), to_disk=is_first)
        self._move(bias)
        self._interruption = 0.0 if is_first else state.off_for + context.now() - self._since
        self._since, state.off_for = context.now(), 0.0
        end = self._since + total - state.total
        with self._trace() as recording:
            self._save(to_disk=end - context.now() > context.on_the_bus(_FLUSH_SECONDS))
            due = context.now()
            while due + _MARGIN * self._sample_seconds < end and not state.has_broken_down:
                context.wait(due - context.now())
                due = self._sample(recording, end)
            state.trace = None
        if not state.has_broken_down:
            context.wait(end - context.now())

    def _sample(self, recording: Recording, end: float) -> float:
        """Read and store the currents, and say when the next sample is due."""
        context, state = self._context, self._state
        start = context.now()
        drain, gate = self._read()
        self._tick()
        self._sample_seconds = context.now() - start
        self._store_sample(recording, drain, gate)
        state.trace = recording.id
        if self._is_breakdown(gate):
            self._break_down(recording, gate, self._cycles.bias)
            return end
        state.has_held = True
        if Flag.COMPLIANCE in drain.flag:
            text = "the drain was in compliance under stress, so its bias was less than asked"
            self._doubt(recording, Code.COMPLIANCE, text)
        self._save()
        context.progress.activity = f"stress of {context.specimen.label}, {state.total:.0f} s"
        if self._next_look <= context.now() and self._has_time_to_look(end):
            self._look(recording)
            self._check_temperature(recording)
        usual = min(max(_SAMPLE_SHARE * state.total, _SHORTEST_INTERVAL), _LONGEST_INTERVAL)
        return max(start + (self._cycles.interval or usual), context.now())

    def _has_time_to_look(self, end: float) -> bool:
        context = self._context
        return context.now() + _MARGIN * self._look_seconds + context.on_the_bus(_STALL) < end

    def _look(self, recording: Recording | None) -> None:
        """Read the thermometer, and the outputs back."""
        context = self._context
        start, zeroed_at = context.now(), context.outputs.zeroed_at
        self._kelvin = context.read_kelvin()
        if context.outputs.zeroed_at != zeroed_at:
            raise LinkError("the bias was taken off while the thermometer was away")
        require_outputs(context, recording)
        self._look_seconds, self._next_look = context.now() - start, start + _LOOK_INTERVAL

    def _check_temperature(self, recording: Recording) -> None:
        """A stretch may last for days, so its two ends tell too little, and too late."""
        context, kelvin = self._context, self._kelvin
        if kelvin is not None and (drift := context.temperature_drift(kelvin, kelvin)):
            self._doubt(recording, Code.TEMPERATURE, f"under stress, {drift}")
            if context.on_fault.temperature is not None:
                raise Fault("temperature", drift, "temperature")

    def _doubt(self, recording: Recording, code: Code, text: str) -> None:
        """Warn once that the stress is not as asked, and again in each of its later sweeps."""
        if code.name not in self._state.doubts:
            self._state.doubts[code.name] = text
            self._context.warn(recording, code(text))
            self._save()

    def _is_breakdown(self, gate: Reading) -> bool:
        level = self._cycles.breakdown_ig or math.inf
        return Flag.COMPLIANCE in gate.flag or abs(gate.value) >= level

    def _break_down(self, recording: Recording, gate: Reading, levels: Levels) -> None:
        """End the stress. A gate that never bore it leaks, which is a fault and not a result."""
        context, state = self._context, self._state
        is_destroyed = Flag.COMPLIANCE in gate.flag
        self._tick()
        context.outputs.zero()
        if is_destroyed and not state.has_held:
            leak = gate_fault(context.specimen, levels["vg"], levels["vd"])
            recording.heading.warnings.append(Code.GATE_LEAK(str(leak)))
            raise leak
        if not state.has_held:
            text = "the gate current was over breakdown_ig from the first sample on"
            context.warn(recording, Code.GATE_LEAK(text))
        recording.heading.settings["breakdown"] = True
        state.is_on, state.has_broken_down, state.is_destroyed = False, True, is_destroyed
        state.stopped = f"the gate broke down, and carries {format_quantity(gate.value, 'A', 3)}"

    def _recover(self) -> None:
        context, state, recovery = self._context, self._state, self._cycles.recovery
        times = [time for time in recovery.times if time > state.rested] if recovery else []
        for time, following in zip(times, [*times[1:], math.inf], strict=False):
            assert recovery is not None
            self._tick()
            if following <= state.off_for or state.has_broken_down:
                continue  # that time has passed
            context.progress.activity = f"recovery of {context.specimen.label}"
            if state.off_for < time:
                due = self._since + time - state.off_for
                self._move(recovery.bias)
                if self._has_time_to_look(due):
                    self._look(None)
                context.wait(due - context.now())
            self._sense(is_recovery=True)
            require_outputs(context)
            state.rested = time
            self._save()

    def _sense(self, *, is_recovery: bool = False) -> None:
        context, state, curves = self._context, self._state, []
        for fixed in self._cycles.sense.curves():
            curves.append(self._curve(fixed, is_recovery))
            if state.has_broken_down:
                return
        first, is_fresh = curves[0], state.sensed is None
        if is_fresh:
            require_outputs(context)
            state.reference = list(Reference.of(first, context.specimen.device)) if first else None
        state.sensed = state.total
        change = Reference(*state.reference).change(first) if state.reference else Change()
        if not is_recovery:
            state.stopped = change.reason_to_stop(self._cycles)
        if not is_fresh:
            phase, time = ("recovery", state.off_for) if is_recovery else ("stress", state.total)
            context.log("info", f"{context.specimen.label} after {time:.4g} s of {phase}: {change}")

    def _curve(self, fixed: Levels, is_recovery: bool) -> Curve:
        context, state, sense = self._context, self._state, self._cycles.sense
        path, curve = sense.path(), []
        self._tick()
        was_on, state.is_on = state.is_on, False
        self._move(dict.fromkeys(self._levels, 0.0) | {**fixed, "vg": path[0]})
        if was_on:
            self._save()
        context.wait(sense.hold)
        self._tick()
        at = {**fixed, "stress_time": state.total}
        at |= {"recovery_time": state.off_for} if is_recovery else {}
        settings: dict[str, object] = {"double": sense.double, "delay": sense.delay}
        settings |= {"hold": sense.hold, "stress_bias": self._cycles.bias}
        watch = ContactWatch(context, "vg", fixed, None)
        with self._recording("transfer", ("t", "vg", "id", "ig"), at, settings) as recording:
            for vg in path:
                self._move({"vg": vg})
                context.wait(sense.delay)
                drain, gate = self._read()
                flag = combined(drain.flag, gate.flag)
                if state.total and recording.id is None:
                    self._tick()
                    recording.heading.settings["delay_after_stress"] = state.off_for
                recording.add(context.now(), vg, drain.value, gate.value, flag=flag)
                if Flag.COMPLIANCE in gate.flag:
                    leak = gate_fault(context.specimen, vg, fixed["vd"])
                    recording.heading.warnings.append(Code.GATE_LEAK(str(leak)))
                    if not state.has_held:
                        raise leak
                    break
                watch.see(vg, drain.value, is_flagged=bool(flag))
                if not flag and drain.value:
                    curve.append((vg, abs(drain.value)))
            else:
                watch.conclude(recording)
        if Flag.COMPLIANCE in gate.flag:
            with self._trace() as recording:
                self._store_sample(recording, drain, gate)
                self._break_down(recording, gate, {**fixed, "vg": vg})
                text = "the breakdown was found in a sense, whose bias this reading has"
                context.warn(recording, Code.GATE_LEAK(text))
        elif state.sensed is None and recording.id is not None:
            ContactWatch.remember(context, context.stored_sweep(recording.id))
        return curve

    def _trace(self) -> contextlib.AbstractContextManager[Recording]:
        return self._recording("trace", ("t", "stress_time", "id", "ig"), self._cycles.bias, {})

    def _store_sample(self, recording: Recording, drain: Reading, gate: Reading) -> None:
        flag = combined(drain.flag, gate.flag)
        recording.add(self._context.now(), self._state.total, drain.value, gate.value, flag=flag)

    @contextlib.contextmanager
    def _recording(
        self, kind: SweepKind, columns: Sequence[str], at: Levels, settings: Mapping[str, object]
    ) -> Iterator[Recording]:
        context, state = self._context, self._state
        analyzer, channel = context.instrument_on("drain", SourceMeasure)
        used = analyzer.nearest_integration(channel, self._how)
        shared: dict[str, object] = {"integration": used.plc, "range": used.range}
        shared |= {"interruption": self._interruption} if self._interruption else {}
        shared |= {"unplanned_interruptions": state.interruptions} if state.interruptions else {}
        with context.recording(
            kind, columns, at, {**settings, **shared}, planned=1, thermometer=lambda: self._kelvin
        ) as recording:
            recording.heading.warnings += state.warnings()
            recording.heading.warnings += [Code[name](text) for name, text in state.doubts.items()]
            if state.was_recovery_interrupted:
                text = "the recovery was interrupted, and its time ran on with the outputs at zero"
                recording.heading.warnings.append(Code.STRESS_INTERRUPTED(text))
            if context.history().was_stressed:
                text = "the device had another stress before, so it was not fresh at 0 s of this"
                recording.heading.warnings.append(Code.STRESSED_BEFORE(text))
            yield recording

    def _move(self, levels: Levels) -> None:
        """Straight there. What falls goes first, so that no bias on the way is harsher."""
        falling = {name: v for name, v in levels.items() if abs(v) < abs(self._levels[name])}
        for name in sorted(falling, key=lambda name: name != "vd"):
            self._context.outputs.set(**{name: falling[name]})
        self._context.outputs.set(**levels)
        self._levels |= levels

    def _read(self) -> tuple[Reading, Reading]:
        read = self._context.read_current
        return read("drain", self._how), read("gate", self._how)

    def _tick(self) -> None:
        now, state = self._context.now(), self._state
        if state.is_on:
            state.total += now - self._since
        else:
            state.off_for += now - self._since
        self._since = now

    def _save(self, *, to_disk: bool = False) -> None:
        self._tick()
        self._context.checkpoints.save(vars(self._state), to_disk=to_disk)
