import numpy as np
import pytest

from tests.rehearsal import TRANSFER, Rehearsal, bench_with, complete, logged, recipe

COOL = {"points": [280], "rate": "10 K/min", "hold": "1 min"}
SLOW = TRANSFER | {"delay": 4}


def kelvins(run):
    return [sweep.at["T"] for sweep in complete(run)]


def test_nothing_is_biased_until_the_sample_has_stayed_in_its_band(tmp_path):
    rehearsal = Rehearsal(
        tmp_path, recipe(temperature=COOL | {"points": [200, 4], "hold": "5 min"})
    )
    seen = []
    for seconds in range(0, 3000, 5):
        rehearsal.at(
            seconds, lambda t=seconds: seen.append((t, rehearsal.simulator.circuit.kelvin()))
        )
    run = rehearsal.run()
    assert kelvins(run) == pytest.approx([200, 4], abs=0.1)
    began = run.sweeps[0].columns["t"][0]
    assert began > 900 and all(abs(k - 200) <= 0.1 for t, k in seen if began - 295 < t < began)


def test_a_sample_that_settles_beside_the_stage_is_labelled_with_its_own_temperature(tmp_path):
    rehearsal = Rehearsal(tmp_path, recipe(temperature=COOL | {"points": [10]}))
    rehearsal.simulator.cryostat._offset = 2.0
    run = rehearsal.run()
    assert kelvins(run) == pytest.approx([11.9], abs=0.1)
    assert "the sample has settled at 11.9" in logged(run, "warning")[0]
    assert not run.sweeps[0].warnings


def test_a_continuous_ramp_measures_every_so_many_kelvin_without_stopping(tmp_path):
    ramp = {"from": 300, "to": 255, "every": 10, "rate": "2 K/min", "hold": 10}
    run = Rehearsal(tmp_path, recipe(temperature=ramp)).run()
    assert kelvins(run) == pytest.approx([300, 290, 280, 270, 260, 255], abs=0.3)
    starts = [sweep.columns["t"][0] for sweep in run.sweeps]
    assert np.diff(starts)[1:4] == pytest.approx(300, rel=0.02)


def test_a_sweep_that_is_too_slow_for_its_ramp_is_flagged(tmp_path):
    ramp = {"from": 300, "to": 280, "every": 10, "rate": "2 K/min", "hold": 10}
    run = Rehearsal(tmp_path, recipe(SLOW, temperature=ramp)).run()
    assert not run.sweeps[0].warnings and "drifted from 290" in run.sweeps[1].warnings[0]


@pytest.mark.parametrize(("at_end", "after"), [("hold", 280), ("295 K", 295), ("off", 3.5)])
def test_the_cryostat_is_left_as_asked(tmp_path, at_end, after):
    rehearsal = Rehearsal(tmp_path, recipe(temperature=COOL | {"at_end": at_end}))
    rehearsal.run()
    rehearsal.clock.sleep(10 * 3600)
    rehearsal.simulator.circuit.scheduler.catch_up()
    assert rehearsal.simulator.circuit.kelvin() == pytest.approx(after, abs=0.1)


def test_monitor_mode_follows_a_dewar_and_sets_nothing(tmp_path):
    rehearsal = Rehearsal(tmp_path, recipe(temperature={"points": [290, 270], "mode": "monitor"}))
    controller, sent = rehearsal.simulator.instruments["cryostat"], []
    respond = controller.respond
    controller.respond = lambda message: sent.append(message) or respond(message)
    assert kelvins(rehearsal.run()) == pytest.approx([290, 270], abs=0.3)
    assert sent and not any(message.startswith(("SETP ", "RANGE ", "RAMP ")) for message in sent)


def test_manual_mode_asks_and_needs_no_thermometer(tmp_path):
    bench = bench_with(lambda tables: tables["instruments"].pop("cryostat"))
    run = Rehearsal(
        tmp_path, recipe(temperature={"points": [300, 77], "mode": "manual"}), bench=bench
    ).run()
    assert kelvins(run) == [300, 77] and run.sweeps[1].origins["T"] == "operator"
    assert "Bring the sample to 77 K" in logged(run, "question")[-1]
    assert run.sweeps[1].columns["id"][-1] > 1.2 * run.sweeps[0].columns["id"][-1]


def test_probes_are_lifted_for_a_change_of_temperature(tmp_path):
    text = recipe(temperature=COOL | {"points": [300, 280], "lift_probes": True})
    run = Rehearsal(tmp_path, text).run()
    assert [text.split()[0] for text in logged(run, "question")] == ["Cable", "Lift", "Land"]
    assert run.sweeps[1].columns["id"][-1] > 1e-5


@pytest.mark.parametrize("policy", [None, "skip"])
def test_a_cryostat_that_cannot_reach_its_target_says_so_and_gives_no_data(tmp_path, policy):
    temperature = COOL | {"points": [2, 20], "timeout": "1 h"}
    text = recipe(temperature=temperature, on_fault={"temperature": policy} if policy else {})
    run = Rehearsal(tmp_path, text).run()
    assert "did not settle at 2 ± 0.1 K within 1 h" in logged(run, "fault")[0]
    assert "cannot reach it" in logged(run, "fault")[0]
    assert (run.status, np.round(kelvins(run)).tolist()) == (
        ("finished", [20]) if policy else ("failed", [])
    )


@pytest.mark.parametrize(("fault", "message"), [("sensor", "sensor"), ("heater", "heater")])
def test_a_faulty_sensor_or_heater_stops_the_run(tmp_path, fault, message):
    run = Rehearsal(tmp_path, recipe(temperature=COOL)).fault(f"{fault}@60").run()
    assert (run.status, run.sweeps) == ("failed", ()) and message in run.facts["reason"]


def test_a_run_that_asks_for_no_temperature_does_without_a_faulty_sensor(tmp_path):
    run = Rehearsal(tmp_path, recipe()).fault("sensor@0").run()
    assert run.status == "finished" and "T" not in run.sweeps[0].at
    assert "temperature will not be recorded" in logged(run, "warning")[0]


@pytest.mark.parametrize(
    ("policy", "status", "kept"),
    [(None, "finished", 2), ("skip", "finished", 0), ("stop", "failed", 0)],
)
def test_a_temperature_that_leaves_its_band_is_a_fault(tmp_path, policy, status, kept):
    on_fault = {"temperature": policy} if policy else {}
    text = recipe(SLOW, SLOW, temperature={"points": [300], "hold": 5}, on_fault=on_fault)
    rehearsal = Rehearsal(tmp_path, text).fault("warming@30")
    run = rehearsal.run()
    assert (run.status, len(complete(run))) == (status, kept)
    assert "drifted" in logged(run, "fault")[0] and all(s.warnings for s in run.sweeps)
    rehearsal.assert_gentle()


def test_a_retry_settles_again_before_it_measures(tmp_path):
    text = recipe(SLOW, temperature={"points": [300], "hold": 5}, on_fault={"temperature": "retry"})
    rehearsal = Rehearsal(tmp_path, text).fault("warming@30")
    run = rehearsal.at(150, lambda: rehearsal.simulator.cryostat.drift(300, 1)).run()
    assert [(s.complete, s.excluded) for s in run.sweeps] == [(False, True), (True, False)]
    assert kelvins(run) == pytest.approx([300], abs=0.1)


@pytest.mark.parametrize(
    "marks",
    [{"from": 305, "to": 285, "every": 10}, {"points": [300, 290, 289]}],
    ids=["past the start", "past the last"],
)
def test_monitor_mode_does_not_wait_for_a_dewar_to_turn_back(tmp_path, marks):
    temperature = marks | {"mode": "monitor", "timeout": "1 h"}
    rehearsal = Rehearsal(tmp_path, recipe(SLOW, temperature=temperature))
    rehearsal.simulator.carry_out = lambda effect: None
    rehearsal.simulator.cryostat.drift(200, 2 / 60)
    run = rehearsal.run()
    assert (run.status, len(complete(run))) == ("finished", 3)


def test_monitor_mode_alone_measures_once_at_whatever_temperature(tmp_path):
    run = Rehearsal(tmp_path, recipe(temperature={"mode": "monitor"})).run()
    assert kelvins(run) == pytest.approx([300], abs=0.1)


def test_the_default_time_out_spares_a_slow_cryostat_that_is_getting_there(tmp_path):
    rehearsal = Rehearsal(tmp_path, recipe(temperature={"points": [290]}))
    rehearsal.simulator.cryostat.drift(290, 4 / 3600)
    assert kelvins(rehearsal.run()) == pytest.approx([290], abs=0.1)
    assert rehearsal.clock.now() > 2.4 * 3600


def test_a_resume_has_the_probes_landed_that_were_lifted_when_it_stopped(tmp_path):
    temperature = COOL | {"hold": "20 min", "lift_probes": True}
    rehearsal = Rehearsal(tmp_path, recipe(temperature=temperature))
    assert rehearsal.at(900, rehearsal.stop).run().sweeps == ()
    assert rehearsal.run().sweeps[0].columns["id"][-1] > 1e-5
