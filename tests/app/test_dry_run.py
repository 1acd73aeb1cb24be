"""A dry run with its shortcuts says what one without them does."""

import pytest

from fetrig.app import dry_run as module
from fetrig.app.simulation import Simulation, build_simulator, simulated_bench
from fetrig.drivers.bus.link import InstrumentError, Link
from fetrig.drivers.instruments.keithley4200 import Keithley4200
from fetrig.sequences.plan import parse_plan
from fetrig.settings.document import Document
from tests.rehearsal import TRANSFER, bench_with, recipe, two_analyzers

CURVES = TRANSFER | {"vg": {"start": 0, "stop": 1.2, "step": 0.06}, "vd": [0.3, 0.1, 0.2, 0.4]}
SCRIPT = """
device = {"W": "10 um", "L": "1 um", "polarity": "n", "limits": {"vg": [-1, 30], "vd": [0, 1]}}

def sequence(run):
    for stop in (0.8, 0.6, 0.7, 2.5):
        (curve,) = run.transfer(vg={"start": 0, "stop": stop, "step": 0.05}, vd=0.05)
        if not 1e-7 < curve.data["id"].max() < 1e-3:
            run.ask("Look at the probes.")
    run.ask("Done.")
"""


def both(monkeypatch, text, analyzer, name="r.toml", source="inversion", within=1e-3):
    """The forecasts with shortcuts and without, and the share of messages that the first sent."""
    sent, ready = [], Link._ready

    def counting(link, *arguments, **options):
        sent.append(link.name)
        return ready(link, *arguments, **options)

    def without_noise(*arguments, **options):
        simulator = build_simulator(*arguments, **options)
        simulator.circuit.noisy = False  # or the two would draw different numbers
        return simulator

    monkeypatch.setattr(Link, "_ready", counting)
    monkeypatch.setattr(module, "build_simulator", without_noise)
    plan, bench = parse_plan(Document(name, text)), simulated_bench(analyzer=analyzer)
    quick = module.dry_run(plan, bench, source and Simulation(source))
    few = len(sent)
    monkeypatch.setattr(module, "take_shortcuts", lambda *_: None)
    full = module.dry_run(plan, bench, source and Simulation(source))
    assert quick.seconds == pytest.approx(full.seconds, rel=within)
    assert (quick.terminals, quick.points) == (full.terminals, full.points)
    assert (quick.warnings, quick.failure) == (full.warnings, full.failure)
    assert quick.questions == [(pytest.approx(t, rel=within), text) for t, text in full.questions]
    return quick, few / (len(sent) - few)


@pytest.mark.parametrize(
    ("analyzer", "settings"),
    [
        ("keithley-4200", {"integration": 0.01}),
        ("hp-4156b", {"integration": "auto"}),
        ("hp-4155a", {"double": True}),
        ("keithley-2400", {"vb": [0.0, -0.2], "vd": [0.3, 0.1]}),
        ("keysight-b1500", {"range": "10 uA", "fixed_range": True}),
    ],
)
def test_shortcuts_change_nothing_but_the_messages(monkeypatch, analyzer, settings):
    text = recipe(CURVES | settings, limits={"vb": [-1, 0]})
    forecast, share = both(monkeypatch, text, analyzer)
    assert forecast.sweeps == 4
    assert share < 1


@pytest.mark.parametrize("analyzer", ["keithley-4200", "hp-4155b"])
def test_an_analyzers_own_sweeps_are_left_out_once_their_time_is_known(monkeypatch, analyzer):
    own = CURVES | {"sweep": "instrument", "vd": [step / 10 for step in range(1, 11)]}
    forecast, share = both(monkeypatch, recipe(own, TRANSFER), analyzer, within=0.01)
    assert forecast.terminals["drain"].jump == 1.0
    assert share < 1


def test_own_sweeps_are_left_out_although_polling_scatters_their_times(monkeypatch):
    own = {"kind": "output", "vd": {"start": 0, "stop": 1, "step": 0.05}, "sweep": "instrument"}
    own["vg"] = [0.1 + step * 7 % 30 / 100 for step in range(30)]
    _, share = both(monkeypatch, recipe(own), "hp-4156b", within=0.01)
    assert share < 0.6


def test_a_script_gets_the_devices_currents_and_a_wider_range(monkeypatch):
    forecast, _ = both(monkeypatch, SCRIPT, "keithley-2636", "s.py")
    assert forecast.terminals["gate"].high == 2.5
    assert "Look at the probes." not in [text for _, text in forecast.questions]


def test_a_gate_at_its_compliance_in_a_late_curve_ends_the_run(monkeypatch):
    late = CURVES | {"vd": [1.0, 0.9, 0.8, 0.0]}
    forecast, _ = both(monkeypatch, recipe(late, limits={"ig": "20 pA"}), "hp-4156b")
    assert forecast.sweeps == 3
    assert "gate" in forecast.failure


@pytest.mark.parametrize("analyzer", ["keithley-4200", "hp-4155a"])
def test_each_curve_may_go_to_a_level_that_none_has_had(monkeypatch, analyzer):
    rising = TRANSFER | {"vg": [0.8, 0.9, 1.0], "vd": [0.1, 0.2, 0.3, 0.4, 0.5, 1.9, 2.1, 2.5]}
    forecast, _ = both(monkeypatch, recipe(rising, limits={"vd": [0, 3]}), analyzer)
    assert forecast.terminals["drain"].high == 2.5


def test_a_level_that_is_refused_in_a_late_curve_ends_the_run(monkeypatch):
    force = Keithley4200.force

    def refusing(driver, channel, volts, compliance):
        if channel == "SMU2" and volts > 0.55:
            raise InstrumentError("too high")
        force(driver, channel, volts, compliance)

    monkeypatch.setattr(Keithley4200, "force", refusing)
    rising = TRANSFER | {"vg": [0.8, 0.9, 1.0], "vd": [step / 10 for step in range(1, 8)]}
    forecast, _ = both(monkeypatch, recipe(rising), "keithley-4200")
    assert (forecast.sweeps, forecast.terminals["drain"].high) == (5, 0.5)
    assert "too high" in forecast.failure


@pytest.mark.parametrize("has_body", [True, False])
def test_only_the_terminals_that_are_cabled_are_listed(has_body):
    bench = simulated_bench() if has_body else bench_with(two_analyzers)
    forecast = module.dry_run(parse_plan(Document("r.toml", recipe())), bench, None)
    listed = [line.split()[0] for line in forecast.describe().splitlines() if line.endswith(" V")]
    assert listed == ["gate", "drain", "source", *["body"] * has_body]
    assert forecast.unconnected == ["body"] * (not has_body)
    assert forecast.terminals["body"].high == 0  # which programs read from 0.1.0's JSON


def test_most_messages_of_many_curves_are_left_out(monkeypatch):
    many = CURVES | {"vd": [0.5 - step / 100 for step in range(12)]}
    _, share = both(monkeypatch, recipe(many), "keithley-4200", source=None)
    assert share < 0.5
