"""Runs on a simulated bench in this process, judged by what the device saw."""

import copy
import itertools

import numpy as np
import tomlkit

from fetrig.app.simulation import Simulation, build_simulator, in_process, simulated_bench
from fetrig.bench.bench_file import parse_bench
from fetrig.data.clock import VirtualClock
from fetrig.data.runfile import read_run
from fetrig.engine.journal import Listener
from fetrig.sequences.acquire import RunEnded, acquire
from fetrig.sequences.plan import parse_plan
from fetrig.settings.document import Document
from fetrig.sims.mishaps import Mishap, schedule

DEVICE = {
    "name": "D1",
    "polarity": "n",
    "W": "10 um",
    "L": "1 um",
    "EOT": "1.2 nm",
    "limits": {"vg": [-1.5, 1.5], "vd": [-0.1, 1.2], "id": "10 mA", "ig": "1 uA"},
}
TRANSFER = {"kind": "transfer", "vg": {"start": 0, "stop": 1.2, "step": 0.05}, "vd": 0.05}
SPLIT_CV = {"kind": "split_cv", "vg": {"start": -0.2, "stop": 1.3, "step": 0.05}}


def recipe(*measure, device=None, limits=None, **tables):
    """A recipe's text: one short transfer curve, unless told otherwise."""
    merged = copy.deepcopy(DEVICE) | (device or {})
    merged["limits"] |= limits or {}
    return tomlkit.dumps({**tables, "device": merged, "measure": list(measure or [TRANSFER])})


def bench_with(change, analyzer=None):
    """The simulated bench, after `change` has edited its tables."""
    tables = simulated_bench(analyzer=analyzer).document.toml()
    change(tables)
    return parse_bench(Document("bench.toml", tomlkit.dumps(tables)))


def without_matrix(tables):
    del tables["matrix"], tables["instruments"]["matrix"]


def two_analyzers(tables):
    """The drain is on an instrument of its own."""
    without_matrix(tables)
    tables["instruments"]["second"] = {"model": "hp-4156b", "resource": "GPIB0::17::INSTR"}
    tables["setups"] = {"iv": {"gate": "analyzer.SMU1", "drain": "second.SMU2"}}


def own_cv_unit(tables):
    without_matrix(tables)
    tables["setups"]["cgc"].update(
        gate="analyzer.high", drain="analyzer.low", source="analyzer.low"
    )


def assert_gentle(volts, *, max_step=0.1, vg=(-1.5, 1.5), vd=(-0.1, 1.2), vb=(0, 0)):
    """Rows of gate, drain, source and body voltages stay in limits, move in steps, and end at 0."""
    volts = np.nan_to_num(np.array(volts, dtype=float))
    for column, (low, high) in zip(volts.T, (vg, vd, (0, 0), vb), strict=True):
        assert low - 1e-9 <= column.min() and column.max() <= high + 1e-9
    assert np.abs(np.diff(volts, axis=0)).max(initial=0) <= max_step + 1e-9
    assert not volts[-1].any()


class Rehearsal:
    def __init__(self, folder, text, *, bench=None, source="inversion", name="recipe.toml", **sim):
        self.path = folder / "run.fetrig"
        self.plan = parse_plan(Document(name, text))
        self.bench = bench or simulated_bench()
        self.clock = VirtualClock()
        chip = sim.pop("chip", None) or Simulation(source, sim).chip()
        self.simulator = build_simulator(
            self.bench, chip, self.plan.specimens[0].device, self.clock, seed=1
        )
        self.times, self.volts = [], []
        self.simulator.circuit.watch(self._witness)
        self.engine = self.ended = None

    def _witness(self, seconds, volts):
        self.times.append(seconds)
        self.volts.append([np.nan if level is None else level for level in volts])

    def fault(self, text):
        schedule(self.simulator, Mishap.parse(text))
        return self

    def at(self, seconds, action):
        def activity():
            yield seconds - self.simulator.circuit.scheduler.now
            action()

        self.simulator.circuit.scheduler.start(activity())
        return self

    def stop(self):
        if self.engine is not None:
            self.engine.session.control.stop("the test")

    def run(self, listener=None):
        """Start, or resume. Returns what the file then holds."""
        earlier = read_run(self.path) if self.path.exists() else None
        access = in_process(self.simulator, self.bench)
        self.ended = None
        try:
            with acquire(
                self.plan, access, self.path, listener or Listener(), resume=earlier
            ) as engine:
                self.engine = engine
                self.plan.perform(engine)
        except RunEnded as ended:
            self.ended = ended
        finally:
            self.engine = None
        return read_run(self.path)

    def assert_gentle(self, **limits):
        assert_gentle(self.volts, **limits)

    def assert_never_biased(self):
        assert not np.nan_to_num(self.volts).any()


def complete(run, kind=None):
    return [s for s in run.sweeps if s.complete and kind in (None, s.kind)]


def logged(run, level):
    return [event.text for event in run.log if event.level == level]


def runs_of(values):
    """Without repeats in a row."""
    return [value for value, _ in itertools.groupby(values)]
