import numpy as np
import pytest

from fetrig.analysis.extraction import extract
from fetrig.sims.devices.model import Model
from fetrig.sims.devices.presets import build_preset
from tests.rehearsal import (
    SPLIT_CV,
    TRANSFER,
    Rehearsal,
    bench_with,
    complete,
    logged,
    own_cv_unit,
    recipe,
    without_matrix,
)

TWO = [{"name": "short", "L": "0.5 um"}, {"name": "long", "L": "5 um"}]
LARGE = {"L": "10 um"}


def eot(run):
    return [result.value for result in extract(run.sweeps) if result.name == "eot"]


def test_the_matrix_never_switches_under_bias(tmp_path):
    cv = SPLIT_CV | {"parts": ["cgc", "cgb"]}
    rehearsal = Rehearsal(tmp_path, recipe(TRANSFER, cv, TRANSFER, device=LARGE))
    circuit, connect, switched = (
        rehearsal.simulator.circuit,
        rehearsal.simulator.circuit.connect,
        [],
    )

    def watched(model, wiring):
        ports = [f"analyzer.SMU{n}" for n in "1234"] + ["bridge.high"]
        switched.append([source.volts for port in ports if (source := circuit.driven(port))])
        connect(model, wiring)

    circuit.connect = watched
    run = rehearsal.run()
    assert [list(s.columns)[2] for s in run.sweeps] == ["id", "cgc", "cgb", "id"]
    assert len(switched) >= 8 and not any(any(levels) for levels in switched)
    assert len(logged(run, "question")) == 1
    rehearsal.assert_gentle()


@pytest.mark.parametrize(("order", "questions"), [("temperature", 6), ("setup", 2)])
def test_without_a_matrix_the_order_decides_how_often_the_operator_is_asked(
    tmp_path, order, questions
):
    temperature = {"points": [300, 290, 280], "hold": 5}
    text = recipe(TRANSFER, SPLIT_CV, device=LARGE, order=order, temperature=temperature)
    run = Rehearsal(tmp_path, text, bench=bench_with(without_matrix)).run()
    assert len(logged(run, "question")) == questions
    assert "gate to bridge.high" in logged(run, "question")[1]
    assert sorted((s.kind, round(s.at["T"])) for s in run.sweeps) == [
        (kind, kelvin) for kind in ("cv", "transfer") for kelvin in (280, 290, 300)
    ]


@pytest.mark.parametrize("bonded", [False, True])
def test_each_device_is_reached_by_its_probes_or_by_its_pins(tmp_path, bonded):
    terminals = "gate", "drain", "source", "body"
    pins = [{"pins": dict(zip(terminals, range(n, n + 4), strict=True))} for n in (5, 13)]
    devices = [device | (own if bonded else {}) for device, own in zip(TWO, pins, strict=True)]
    run = Rehearsal(tmp_path, recipe(devices=devices)).run()
    short, long = (sweep.columns["id"][-1] for sweep in run.sweeps)
    assert 4 < short / long < 10
    assert sum("Land the probes" in text for text in logged(run, "question")) == (
        0 if bonded else 2
    )


def chip_with_a_dead_one(device):
    return Model() if device.name == "short" else build_preset("inversion", device)


@pytest.mark.parametrize("screen", [{}, {"screen": {"min_on_off": 1e4}}])
def test_one_dead_device_is_skipped_at_each_temperature(tmp_path, screen):
    tables = {"on_fault": {"contact": "skip"}, "temperature": {"points": [300, 280], "hold": 5}}
    text = recipe(devices=TWO, **tables, **screen)
    run = Rehearsal(tmp_path, text, chip=chip_with_a_dead_one).run()
    assert run.status == "finished"
    assert [s.device.name for s in complete(run, "transfer")] == ["long", "long"]
    assert len(logged(run, "fault")) == (3 if screen else 2)
    assert {result.device.name for result in extract(run.sweeps)} == {"long"}


@pytest.mark.parametrize(
    ("on_fault", "message"), [({}, "failed the screen"), ({"contact": "skip"}, "no device passed")]
)
def test_a_chip_that_fails_its_screen_is_not_cooled(tmp_path, on_fault, message):
    text = recipe(screen={"max_ig": "0.1 pA"}, temperature={"points": [77]}, on_fault=on_fault)
    rehearsal = Rehearsal(tmp_path, text)
    assert message in rehearsal.run().facts["reason"]
    assert rehearsal.simulator.cryostat.sample_kelvin() == pytest.approx(300, abs=0.1)


@pytest.mark.parametrize(
    ("measure", "wrong", "message"),
    [
        (SPLIT_CV, {"gate": "analyzer.SMU1", "drain": "analyzer.SMU2"}, "Cgc does not change"),
        (SPLIT_CV, {"gate": "bridge.high", "body": "bridge.low", "source": "ground"}, "Cgc"),
        (
            TRANSFER,
            {"drain": "analyzer.SMU1", "gate": "analyzer.SMU2", "source": "analyzer.SMU3"},
            "cabl",
        ),
    ],
    ids=["still cabled for iv", "cabled for cgb", "gate and drain swapped"],
)
def test_a_wrong_cabling_gives_a_message_and_no_clean_result(tmp_path, measure, wrong, message):
    rehearsal = Rehearsal(tmp_path, recipe(measure, device=LARGE), bench=bench_with(without_matrix))
    carry_out = rehearsal.simulator.carry_out
    rehearsal.simulator.carry_out = lambda effect: carry_out({**effect, "cabling": wrong})
    run = rehearsal.run()
    assert any(message in warning for warning in run.sweeps[0].warnings)
    assert all(result.warnings for result in extract(run.sweeps))


@pytest.mark.parametrize("change", [without_matrix, own_cv_unit])
@pytest.mark.parametrize("mode", ["host", "instrument"])
def test_either_meter_gives_the_oxide_at_each_frequency_and_back_gate_bias(tmp_path, change, mode):
    cv = SPLIT_CV | {
        "frequency": ["100 kHz", "500 kHz"],
        "vb": [0, 2],
        "sweep": mode,
        "double": True,
    }
    rehearsal = Rehearsal(tmp_path, recipe(cv, device=LARGE), bench=bench_with(change))
    run = rehearsal.run()
    assert [(s.at["vb"], s.at["f"]) for s in run.sweeps] == [(0, 1e5), (0, 5e5), (2, 1e5), (2, 5e5)]
    assert eot(run) == pytest.approx([1.2e-9] * 4, rel=0.08)
    assert np.nanmax(np.array(rehearsal.volts)[:, 3]) == 2
    assert all("compensation is missing" in s.warnings[0] for s in run.sweeps)
    rehearsal.assert_gentle(vb=(0, 2), max_step=0.1 if mode == "host" else 1.3)


def test_a_fresh_open_correction_takes_the_cables_off(tmp_path):
    text = recipe(SPLIT_CV, SPLIT_CV | {"compensation": "fresh"}, device=LARGE)
    raw, corrected = Rehearsal(tmp_path, text).run().sweeps
    assert raw.columns["cgc"].min() > 300e-15 > 20e-15 > abs(corrected.columns["cgc"].min())
    assert not corrected.warnings
