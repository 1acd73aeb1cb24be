"""One instrument's link is lost while another holds a bias, or while nothing is measured."""

import numpy as np
import pytest

from fetrig.sims.instruments.base import BusFault
from tests.bench.test_endings import DRAIN, GATE
from tests.engine.test_faults import assert_true_readings
from tests.processes import wait_for
from tests.rehearsal import (
    SPLIT_CV,
    TRANSFER,
    Rehearsal,
    assert_gentle,
    bench_with,
    complete,
    logged,
    recipe,
    two_analyzers,
)
from tests.relay import Relay

SATURATED = TRANSFER | {"vd": 1.0, "delay": 1}
RETRY = {"link": "retry"}


def unplug(rehearsal, instrument, seconds):
    """Make it deaf and mute for a time."""
    unit = rehearsal.simulator.instruments[instrument]
    rehearsal.at(seconds[0], lambda: setattr(unit, "receive", lambda data: None))
    return rehearsal.at(seconds[1], lambda: delattr(unit, "receive"))


def level_at(rehearsal, seconds, column):
    return np.nan_to_num(rehearsal.volts[np.searchsorted(rehearsal.times, seconds) - 1][column])


@pytest.mark.parametrize(("lost", "other"), [("analyzer", DRAIN), ("second", GATE)])
@pytest.mark.parametrize("policy", ["retry", "skip", "stop"])
def test_what_can_be_reached_is_ramped_down_first(tmp_path, lost, other, policy):
    text = recipe(SATURATED, on_fault={"link": policy})
    rehearsal = unplug(Rehearsal(tmp_path, text, bench=bench_with(two_analyzers)), lost, (20, 50))
    run = rehearsal.run()
    assert level_at(rehearsal, 20, other) > 0.3 and level_at(rehearsal, 26, other) == 0
    assert run.status == ("failed" if policy == "stop" else "finished")
    if policy == "retry":
        (sweep,) = run.sweeps
        assert len(sweep) == 25 and "bias was taken off" in sweep.warnings[0]
        assert_true_readings(rehearsal, run)
    if policy != "stop":
        rehearsal.assert_gentle()


def test_no_bias_waits_for_a_lost_thermometer(tmp_path):
    text = recipe(SATURATED, on_fault=RETRY)
    rehearsal = unplug(Rehearsal(tmp_path, text), "cryostat", (20, 70))
    run = rehearsal.run()
    assert level_at(rehearsal, 20, DRAIN) == 1 and level_at(rehearsal, 45, DRAIN) == 0
    assert [len(sweep) for sweep in complete(run)] == [25] and not run.sweeps[0].warnings


@pytest.mark.parametrize(("policy", "status"), [({}, "finished"), ({"link": "stop"}, "failed")])
def test_a_controller_that_drops_out_in_a_wait_is_reached_again(tmp_path, policy, status):
    rehearsal = Rehearsal(tmp_path, recipe(temperature={"points": [280]}, on_fault=policy))
    rehearsal.simulator.instruments["cryostat"].faults.append(BusFault("cut", r"KRDG", 20))
    assert rehearsal.run().status == status


@pytest.mark.slow
def test_connections_that_are_dropped_in_a_temperature_wait_are_opened_again(serve):
    served = serve("--speed", 100)
    with (
        Relay(served.bench, "analyzer") as analyzer,
        Relay(served.bench, "bridge") as bridge,
        Relay(served.bench, "cryostat") as cryostat,
    ):
        short = {"vg": [0, 0.5, 1]}
        measure = TRANSFER | short, SPLIT_CV | short | {"compensation": "none"}
        process = served.run(recipe(*measure, temperature={"points": [300, 290], "hold": 5}))
        wait_for(lambda: (run := served.stored()) and "heading for 290 K" in logged(run, "info"))
        cryostat.is_down = True  # which holds the run in its wait
        for relay in (analyzer, bridge, cryostat):
            relay.drop()
        wait_for(lambda: "reconnecting" in "".join(logged(served.stored(), "fault")))
        cryostat.is_down = False
        assert process.wait() == 0, process.stderr.read()
    assert len(complete(served.stored())) == 4
    assert_gentle(served.volts())
