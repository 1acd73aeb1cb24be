import json
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fetrig.app.simulation import simulated_bench
from fetrig.data.errors import FetrigError
from fetrig.data.sweep import Flag
from fetrig.sims.devices.model import Terminals
from fetrig.sims.instruments.base import BusFault
from tests.processes import wait_for
from tests.rehearsal import (
    SPLIT_CV,
    TRANSFER,
    Rehearsal,
    bench_with,
    complete,
    logged,
    own_cv_unit,
    recipe,
)

ANALYZERS = ["keithley-4200", "hp-4155a", "hp-4156b"]
SPOILED = ["late", "garbled", "half", "lost", "cut", "dead"]
READING = r"^TI"
OWN = {"sweep": "instrument"}


def spoil(rehearsal, kind, on=READING, skip=30, instrument="analyzer", **more):
    rehearsal.simulator.instruments[instrument].faults.append(BusFault(kind, on, skip, **more))
    return rehearsal


def assert_true_readings(rehearsal, run):
    model = rehearsal.simulator.circuit.model
    for sweep in (s for s in run.sweeps if s.kind in ("transfer", "output")):
        for index in np.flatnonzero(sweep.flags == 0):
            point = {**sweep.at, **{name: c[index] for name, c in sweep.columns.items()}}
            truth = model.currents(
                Terminals(point["vg"], point["vd"], 0.0, point["vb"]), point["T"]
            )
            assert point["id"] == pytest.approx(truth.drain, rel=5e-3, abs=2e-12)


@pytest.mark.parametrize("analyzer", ANALYZERS)
@pytest.mark.parametrize("kind", SPOILED)
@pytest.mark.parametrize("on", [READING, r"^DV"])
def test_with_retry_a_spoiled_reply_costs_no_point(tmp_path, analyzer, kind, on):
    text = recipe(on_fault={"link": "retry"})
    rehearsal = spoil(
        Rehearsal(tmp_path, text, bench=simulated_bench(analyzer=analyzer)), kind, on, 20
    )
    run = rehearsal.run()
    assert (run.status, [len(sweep) for sweep in run.sweeps]) == ("finished", [25])
    assert on != READING or "reconnecting" in logged(run, "fault")[0]
    assert_true_readings(rehearsal, run)
    rehearsal.assert_gentle()


@pytest.mark.parametrize("analyzer", ANALYZERS)
@pytest.mark.parametrize("kind", [*SPOILED, "refused"])
def test_without_retry_the_run_stops_at_zero_with_its_points(tmp_path, analyzer, kind):
    rehearsal = Rehearsal(tmp_path, recipe(), bench=simulated_bench(analyzer=analyzer))
    run = spoil(rehearsal, kind, seconds=7).run()
    assert (run.status, len(run.sweeps[0]), run.sweeps[0].complete) == ("failed", 15, False)
    assert "analyzer" in logged(run, "fault")[-1]
    assert_true_readings(rehearsal, run)
    rehearsal.assert_gentle()


@pytest.mark.parametrize("analyzer", ANALYZERS)
def test_a_refused_level_stops_the_run_even_with_retry(tmp_path, analyzer):
    text = recipe(on_fault={"link": "retry"})
    rehearsal = Rehearsal(tmp_path, text, bench=simulated_bench(analyzer=analyzer))
    run = spoil(rehearsal, "refused", r"^DV ?1,.*0\.8", 0).run()
    assert run.status == "failed" and run.sweeps[0].columns["vg"][-1] == 0.75
    rehearsal.assert_gentle()


def test_link_skip_gives_up_one_curve(tmp_path):
    text = recipe(TRANSFER | {"vd": [0.05, 1]}, on_fault={"link": "skip"})
    run = spoil(Rehearsal(tmp_path, text), "garbled").run()
    assert [(s.at["vd"], s.complete, s.excluded) for s in run.sweeps] == [
        (0.05, False, True),
        (1, True, False),
    ]


def test_an_instrument_that_stays_dead_is_given_a_minute_and_its_outputs_are_reported(tmp_path):
    rehearsal = spoil(Rehearsal(tmp_path, recipe(on_fault={"link": "retry"})), "dead", seconds=1e6)
    run = rehearsal.run()
    assert "output state unknown" in run.facts["reason"] and "SMU1 at 0.75 V" in run.facts["reason"]
    noticed = next(event.t for event in run.log if event.level == "fault")
    assert noticed - run.sweeps[0].columns["t"][-1] < 10
    assert 60 < run.log[-1].t - noticed < 90


def test_an_analyzer_that_was_switched_off_and_on_is_ramped_up_again(tmp_path):
    rehearsal = spoil(Rehearsal(tmp_path, recipe(on_fault={"link": "retry"})), "dead", seconds=10)
    analyzer = rehearsal.simulator.instruments["analyzer"]

    def power_cycle():
        for activity in (analyzer.respond(f"US;DV{smu}") for smu in "2143"):
            list(activity)
        del rehearsal.volts[:-1]

    run = rehearsal.at(8, power_cycle).run()
    assert [len(sweep) for sweep in run.sweeps] == [25]
    assert_true_readings(rehearsal, run)
    rehearsal.assert_gentle()


@pytest.mark.parametrize("analyzer", ANALYZERS)
def test_a_ten_minute_sweep_needs_no_time_out_setting(tmp_path, analyzer):
    slow = TRANSFER | {
        "sweep": "instrument",
        "delay": 6,
        "vg": {"start": 0, "stop": 1, "points": 101},
    }
    rehearsal = Rehearsal(tmp_path, recipe(slow), bench=simulated_bench(analyzer=analyzer))
    assert rehearsal.run().status == "finished" and rehearsal.clock.now() > 600


@pytest.mark.parametrize(
    ("instrument", "on"),
    [("bridge", "OUTPDTRC|OUTPDATA"), ("cryostat", "KRDG"), ("matrix", "CLOS")],
)
def test_the_other_instruments_are_reconnected_too(tmp_path, instrument, on):
    tables = {"on_fault": {"link": "retry"}, "temperature": {"points": [295], "hold": 10}}
    rehearsal = Rehearsal(tmp_path, recipe(TRANSFER, SPLIT_CV, device={"L": "10 um"}, **tables))
    run = spoil(rehearsal, "cut", on, 3, instrument).run()
    assert [(s.kind, len(s)) for s in run.sweeps] == [("transfer", 25), ("cv", 31)]
    assert instrument in logged(run, "fault")[0]
    rehearsal.assert_gentle()


def cut_short(instrument, on, lost):
    """The first reply to a command that starts with `on` loses its last bytes, but not its end."""
    respond = instrument.respond

    def once(message):
        reply = yield from respond(message)
        if not message.startswith(on):
            return reply
        instrument.respond = respond
        body = reply.rstrip(b"\r\n\0")
        return body[:-lost] + reply[len(body) :]

    instrument.respond = once


@pytest.mark.parametrize(
    ("bench", "measure", "instrument", "on", "lost"),
    [
        (simulated_bench(), SPLIT_CV, "bridge", "OUTPDATA?", 1),
        (simulated_bench(), SPLIT_CV, "bridge", "POWE?", 4),
        (simulated_bench(), TRANSFER | OWN, "analyzer", "DO 'CH1T'", 4),
        (simulated_bench(analyzer="hp-4156b"), TRANSFER | OWN, "analyzer", ":DATA? 'I2", 1),
        (bench_with(own_cv_unit), SPLIT_CV, "analyzer", ":CVU:MEASZ?", 4),
        (bench_with(own_cv_unit), SPLIT_CV | OWN, "analyzer", ":CVU:DATA:Z?", 5),
    ],
)
def test_a_number_that_lost_its_exponent_is_not_stored(
    tmp_path, bench, measure, instrument, on, lost
):
    text = recipe(measure | {"vg": [0.6, 0.7, 0.8]}, on_fault={"link": "retry"})
    rehearsal = Rehearsal(tmp_path, text, bench=bench)
    cut_short(rehearsal.simulator.instruments[instrument], on, lost)
    (sweep,) = complete(rehearsal.run())
    largest = {"t": sweep.columns["t"][0] + 5, "id": 1e-3, "g": 1e-6, "cgc": 1e-11}
    assert all(np.abs(c).max() < largest.get(name, 1) for name, c in sweep.columns.items())


@pytest.mark.parametrize(
    ("analyzer", "on"), [("keithley-4200", "DO 'I2"), ("hp-4156b", ":DATA? 'I2")]
)
def test_a_list_that_lost_whole_points_is_a_link_fault(tmp_path, analyzer, on):
    text = recipe(TRANSFER | OWN, on_fault={"link": "retry"})
    rehearsal = Rehearsal(tmp_path, text, bench=simulated_bench(analyzer=analyzer))
    cut_short(rehearsal.simulator.instruments["analyzer"], on, lost=10 * len(",+1.000000E-003"))
    run = rehearsal.run()
    assert [len(sweep) for sweep in complete(run)] == [25]
    assert "reconnecting" in logged(run, "fault")[0]


def test_a_list_of_cards_that_is_cut_short_on_reconnecting_loses_no_smu(tmp_path):
    rehearsal = spoil(Rehearsal(tmp_path, recipe(on_fault={"link": "retry"})), "lost")
    analyzer = rehearsal.simulator.instruments["analyzer"]
    assert rehearsal.at(2, lambda: cut_short(analyzer, "*OPT?", 30)).run().status == "finished"
    rehearsal.assert_gentle()


def test_one_lost_reply_at_the_very_end_does_not_fail_the_run(tmp_path):
    rehearsal = spoil(Rehearsal(tmp_path, recipe()), "lost", r"^DV4(;|$)", 1)
    assert rehearsal.run().status == "finished"
    assert not rehearsal.simulator.instruments["analyzer"].faults
    rehearsal.assert_gentle()


SLOW = TRANSFER | {"delay": 1, "vd": [0.05, 0.1]}


@pytest.mark.parametrize(
    ("policy", "status", "tries"),
    [(None, "failed", 1), ("retry", "failed", 3), ("skip", "finished", 1)],
)
def test_after_gate_breakdown_the_gate_goes_no_higher(tmp_path, policy, status, tries):
    text = recipe(SLOW, on_fault={"compliance": policy} if policy else {})
    rehearsal = Rehearsal(tmp_path, text).fault("breakdown@12")
    run = rehearsal.run()
    assert (run.status, len(run.sweeps), complete(run)) == (status, tries, [])
    assert run.sweeps[0].flags[-1] & Flag.COMPLIANCE and "gate current" in logged(run, "fault")[0]
    rehearsal.assert_gentle(vg=(0, run.sweeps[0].columns["vg"][-1]))


@pytest.mark.parametrize("when", [20, 28], ids=["in a curve", "between curves"])
@pytest.mark.parametrize(("policy", "status"), [(None, "failed"), ("retry", "finished")])
def test_a_lost_contact_is_noticed_and_a_retry_has_the_probes_landed(
    tmp_path, when, policy, status
):
    text = recipe(SLOW, on_fault={"contact": policy} if policy else {})
    rehearsal = Rehearsal(tmp_path, text).fault(f"open@{when}")
    run = rehearsal.run()
    assert run.status == status and "lost contact" in logged(run, "fault")[0]
    assert all(sweep.columns["id"][-1] > 1e-5 for sweep in complete(run))
    assert policy is None or (len(complete(run)), logged(run, "question")[-1]) == (
        2,
        "Land the probes on D1.",
    )
    rehearsal.assert_gentle()


def test_notify_gets_the_message_as_one_word_and_never_meets_a_shell(tmp_path):
    heard = tmp_path / "heard"
    code = "import json, sys; open(sys.argv[1], 'w').write(json.dumps(sys.argv[2:]))"
    notify = [sys.executable, "-c", code, str(heard), "$(echo no); a b"]
    text = recipe(SLOW, device={"name": "`x`; $HOME"}, on_fault={"notify": notify})
    Rehearsal(tmp_path, text).fault("breakdown@12").run()
    word, message = json.loads(wait_for(lambda: heard.exists() and heard.read_text()))
    assert word == "$(echo no); a b" and "failed: the gate current of `x`; $HOME" in message


def test_a_notify_command_that_is_missing_does_not_spoil_the_run(tmp_path):
    assert (
        Rehearsal(tmp_path, recipe(on_fault={"notify": ["no-such-program"]})).run().status
        == "finished"
    )


def volts(low, high):
    return st.integers(round(low * 100), round(high * 100)).map(lambda centivolts: centivolts / 100)


@st.composite
def measures(draw):
    def some(low, high, most=2):
        return draw(st.lists(volts(low, high), min_size=1, max_size=most, unique=True))

    ends = draw(st.tuples(volts(-0.5, 0.2), volts(0.8, 1.5)))[:: draw(st.sampled_from([1, -1]))]
    vg = {"start": ends[0], "stop": ends[1], "points": draw(st.integers(2, 9))}
    vd = {"start": -0.1, "stop": draw(volts(0.1, 1.2)), "points": draw(st.integers(2, 6))}
    kinds = [
        {"kind": "transfer", "vg": vg, "vd": some(0.01, 1.2)},
        {"kind": "output", "vd": vd, "vg": some(0.6, 1.5)},
        {"kind": "split_cv", "vg": vg},
    ]
    return draw(st.sampled_from(kinds)) | {"vb": some(-2, 2), "double": draw(st.booleans())}


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.lists(measures(), min_size=1, max_size=3),
    st.sampled_from(ANALYZERS),
    st.sampled_from([0.05, 0.1, 0.25]),
    st.sampled_from(["retry", "stop"]),
    st.lists(
        st.tuples(
            st.sampled_from([*SPOILED, "refused"]),
            st.sampled_from(["analyzer", "analyzer", "bridge", "cryostat", "matrix"]),
            st.integers(0, 150),
        ),
        max_size=3,
    ),
    st.lists(st.floats(0, 15), max_size=3),
)
def test_any_recipe_with_any_faults_and_stops_is_gentle_and_resumes_to_its_end(
    tmp_path_factory, measure, analyzer, max_step, link, faults, stops
):
    limits = {"vb": [-2, 2], "max_step": max_step, "id": "2 mA"}
    text = recipe(*measure, limits=limits, on_fault={"link": link})
    rehearsal = Rehearsal(
        tmp_path_factory.mktemp("run"), text, bench=simulated_bench(analyzer=analyzer)
    )
    for kind, instrument, skip in faults:
        spoil(rehearsal, kind, "", skip, instrument, seconds=4)
    for seconds in stops:
        rehearsal.at(seconds, rehearsal.stop)
    for _ in range(len(faults) + len(stops) + 1):
        try:
            run = rehearsal.run()
        except FetrigError:  # the fault came before the run could begin
            run = None
        rehearsal.assert_gentle(max_step=max_step, vb=(-2, 2))
        if run is not None and run.status == "finished":
            break
        rehearsal.clock.sleep(10)
    assert run.status == "finished"
    fixed = [
        len(m["vb"]) * len(next((v for v in (m["vg"], m.get("vd")) if isinstance(v, list)), [0]))
        for m in measure
    ]
    assert len(complete(run)) == sum(fixed)
    assert all(sweep.excluded for sweep in run.sweeps if not sweep.complete)
    if all("T" in sweep.at for sweep in run.sweeps):
        assert_true_readings(rehearsal, run)


def test_link_skip_also_covers_the_ramp_down_after_a_curve(tmp_path):
    text = recipe(TRANSFER | {"vg": [0, 1.2], "vd": [0.05, 1]}, on_fault={"link": "skip"})
    rehearsal = spoil(Rehearsal(tmp_path, text), "cut", r"^DV ?1,.*0\.6", 1)
    run = rehearsal.run()
    assert (run.status, len(complete(run)), len(logged(run, "fault"))) == ("finished", 2, 1)
    rehearsal.assert_gentle()


def test_a_driver_that_raises_anything_does_not_keep_the_others_outputs_on(tmp_path):
    rehearsal = Rehearsal(tmp_path, recipe(SPLIT_CV | {"vb": 1, "delay": 1}))

    def spoil_the_bridge():
        rehearsal.engine.session.instruments.drivers["bridge"].force = lambda *_: 1 / 0
        rehearsal.stop()

    run = rehearsal.at(20, spoil_the_bridge).run()
    assert run.status == "failed" and "output state unknown" in run.facts["reason"]
    assert rehearsal.volts[-1][0] > 0 == rehearsal.volts[-1][3]


@pytest.mark.parametrize(
    "how", [{"integration": 100}, {"integration": "auto", "precision": [0, "3 fA"]}]
)
def test_a_stop_does_not_wait_for_a_slow_point(tmp_path, how):
    text = recipe(TRANSFER | {"vg": [-0.5, -0.4]} | how)
    rehearsal = Rehearsal(tmp_path, text, bench=simulated_bench(analyzer="hp-4156b"))
    assert rehearsal.at(1.5, rehearsal.stop).run().status == "aborted"
    assert rehearsal.times[-1] < 4
